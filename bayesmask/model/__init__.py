"""The model: its parameters, priors and coordinates, what the data can separate, and simulation."""
