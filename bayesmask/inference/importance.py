"""Importance resampling, which turns draws from one posterior into draws from a nearby one."""

import numpy as np


def efficiency(log_weights: np.ndarray) -> float:
    """Give the share of the effective sample size that these weights keep (Kish, 1965), or 0 if any is not finite."""
    if not np.isfinite(log_weights).all():
        return 0.0
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.mean() ** 2 / (weights**2).mean())


def resampled(log_weights: np.ndarray) -> np.ndarray:
    """Choose as many draws as there are, systematically (Kitagawa, 1996), which keeps their order."""
    weights = np.exp(log_weights - log_weights.max())
    return np.searchsorted(weights.cumsum(), (np.arange(len(weights)) + 0.5) * weights.mean())
