"""The one formula, its quadrature, its compression, and the PyMC distribution."""
