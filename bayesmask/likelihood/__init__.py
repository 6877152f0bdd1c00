"""The one formula, its quadrature, and the PyMC distribution."""
