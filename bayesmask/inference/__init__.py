"""Sampling, optimization, profiles and the bootstrap."""
