"""Logs of repaired systems, kept by age or exported as dated work orders."""
