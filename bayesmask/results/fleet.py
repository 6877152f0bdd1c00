"""The reliability of the units in the data as a group, for comparison with a nonparametric estimate."""

import numpy as np
import pandas as pd

from bayesmask.families.ages import log_time
from bayesmask.likelihood.curves import Curves, over_draws
from bayesmask.model.series import SeriesModel
from bayesmask.results.quantity import Quantity

MOST_CASES = 60  # of covariate values to average over


def fleet_reliability(model: SeriesModel, t: np.ndarray) -> Quantity:
    """The system's reliability, averaged over the data's covariates, given survival to the earliest entry."""
    rows, log_t = model.data.records.rows, log_time(t)[None]
    cases, which = (
        np.unique(model._x, axis=1, return_inverse=True)
        if len(model._x)
        else (model._x[:, :1], np.zeros(len(rows), int))
    )
    weights = np.bincount(which, rows.count) / rows.count.sum()
    if len(weights) > MOST_CASES:
        chosen = np.searchsorted(weights.cumsum(), (np.arange(MOST_CASES) + 0.5) / MOST_CASES)
        cases, weights = cases[:, chosen], np.full(MOST_CASES, 1 / MOST_CASES)
    start = log_time([[rows.entry.min()]])

    def average(tables: np.ndarray) -> np.ndarray:
        each = (Curves.of(model._formula.structure, tables, x[:, None]) for x in cases.T)
        return sum(
            w * np.exp(np.minimum(c.total(start) - c.total(log_t), 0)).T for w, c in zip(weights, each, strict=True)
        )

    return Quantity(pd.Index(t, name="time"), lambda tables: over_draws(average, tables), ["logit"] * len(t))
