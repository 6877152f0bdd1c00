"""The reliability of the units in the data as a group, for comparison with a nonparametric estimate."""

import numpy as np
import pandas as pd

from bayesmask.answers.quantity import Quantity
from bayesmask.data.records import Records
from bayesmask.data.rows import Rows
from bayesmask.families.ages import log_time
from bayesmask.likelihood.curves import over_draws
from bayesmask.model.problem import Problem

MOST_CASES = 60  # of covariate values to average over


def new_systems(data: Records) -> Rows:
    """The rows that show the life of a new system."""
    if not len(rows := data.while_new()):
        raise ValueError("No system of this log was watched while its parts were all of one age, as a new one's are.")
    return rows


def fleet_reliability(problem: Problem, t: np.ndarray) -> Quantity:
    """The system's reliability, averaged over the data's covariates, given survival to the earliest entry."""
    rows, log_t = problem.data.rows, log_time(t)[None]
    if len(problem.x):
        cases, which = np.unique(problem.x, axis=1, return_inverse=True)
    else:
        cases, which = problem.x[:, :1], np.zeros(len(rows), int)
    weights = np.bincount(which, rows.count) / rows.count.sum()
    if len(weights) > MOST_CASES:
        chosen = np.searchsorted(weights.cumsum(), (np.arange(MOST_CASES) + 0.5) / MOST_CASES)
        cases, weights = cases[:, chosen], np.full(MOST_CASES, 1 / MOST_CASES)
    start = log_time([[new_systems(problem.data).entry.min()]])

    def average(values: np.ndarray) -> np.ndarray:
        each = (problem.curves(values, x[:, None]) for x in cases.T)
        return np.tensordot(weights, [np.exp(np.minimum(c.total(start) - c.total(log_t), 0)).T for c in each], 1)

    return Quantity(pd.Index(t, name="time"), lambda values: over_draws(average, values), ["logit"] * len(t))
