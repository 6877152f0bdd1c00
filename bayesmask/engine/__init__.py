"""Running PyTensor graphs without compiling each one.

Every formula in the package is a PyTensor graph. Compiling one with Numba takes tens of seconds, and
each change of family or prior makes a new one. So `graph` runs them on NumPy, and `lowering` turns a
log density and its gradient into instructions for `machine`, which is compiled once for all models.
"""
