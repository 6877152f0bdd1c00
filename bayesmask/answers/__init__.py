"""Reliability, lives, causes and forecasts, as functions of the parameters, however those were found."""
