"""Bands of age that each hold about as many of the failures."""

from itertools import pairwise

import numpy as np

from bayesmask.data.rows import EXACT, Rows
from bayesmask.text import number


def band_edges(rows: Rows, bands: int) -> np.ndarray:
    """The ages between the bands; fewer than asked for if many failures share an age.

    An edge is an age of inspection, or lies midway between two exact failures, where rounded ages do no harm.
    """
    failures = rows.take(rows.failed & (rows.count > 0))
    ages, position = np.unique(failures.last_seen, return_inverse=True)
    reached = np.bincount(position, failures.count).cumsum()
    last = np.unique(np.searchsorted(reached, reached[-1] * np.arange(1, bands) / bands))
    exact = np.bincount(position, failures.status == EXACT)[last] > 0
    edges = np.where(exact, (ages[last] + np.append(ages, np.inf)[last + 1]) / 2, ages[last])
    return edges[edges < rows.last_seen.max()]


def band_labels(edges: np.ndarray) -> list[str]:
    """``up to 10``, ``10 to 25``, ``over 25``."""
    ages = [number(edge) for edge in edges]
    if len(set(ages)) < len(ages):
        ages = [f"{edge:.10g}" for edge in edges]
    return [f"up to {ages[0]}", *map(" to ".join, pairwise(ages)), f"over {ages[-1]}"] if ages else ["any"]
