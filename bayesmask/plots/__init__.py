"""Figures from plain labelled arrays."""
