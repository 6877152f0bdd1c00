"""Coordinate search over thresholds, in which the likelihood jumps."""

import numpy as np

from bayesmask.data.rows import EXACT
from bayesmask.inference.objective import Objective
from bayesmask.inference.optimize import feasible_value, maximize, with_coordinate

EARLIEST = 200  # exact failures whose ages are all tried, since a threshold usually lies among the first
QUANTILES = np.linspace(0, 0.9, 100)  # of the ages of failure, which stand for the rest
REFITTED = 4  # ages at which the other parameters are refitted, at many times the cost of trying one
MAX_SWEEPS = 8  # over all the thresholds; the search ends sooner once a sweep gains nothing


def search_thresholds(objective: Objective, position: np.ndarray, start_quantile: float) -> np.ndarray:
    """Maximize over coordinates in which the likelihood jumps, where gradients say nothing.

    Between failures the likelihood rises with a threshold, so its maxima are at the ages of failure. Those
    are tried, with the other parameters refitted at the most promising, and then small steps around the best.
    Each threshold starts at ``start_quantile`` of the ages that the data allow it.
    """
    rows, discontinuous = objective.problem.pooled.rows, np.flatnonzero(objective.discontinuous).tolist()
    ages = np.log(np.unique(rows.last_seen[rows.failed]))
    exact = np.log(np.unique(rows.time[rows.status == EXACT]))[:-1]
    ages = np.union1d(exact[:EARLIEST], np.quantile(ages, QUANTILES, method="lower")) if len(ages) else ages
    steps = np.outer([-1, 1], 2.0 ** np.arange(-34, 2)).ravel()
    is_age = {
        k: objective.problem.parameters.free_parameter(k).power == 1 and k not in objective.coordinates.bounds
        for k in discontinuous
    }
    for k in discontinuous:  # later starts begin at later thresholds, as far as the data allow
        allowed = [
            age for age in ages if is_age[k] and feasible_value(objective, with_coordinate(position, k, age)) > -np.inf
        ]
        position = with_coordinate(position, k, allowed[int(start_quantile * len(allowed))]) if allowed else position
    position, value = maximize(objective, position, 50)
    for _ in range(MAX_SWEEPS):
        before = value
        for k in discontinuous:
            trials = [with_coordinate(position, k, to) for to in (*(ages if is_age[k] else ()), *(position[k] + steps))]
            ranked = np.argsort([-feasible_value(objective, trial) for trial in trials])
            chosen = {ranked[0], *[i for i in ranked if is_age[k] and i < len(ages)][:REFITTED]}
            maxima = [maximize(objective, trials[i], 15) for i in sorted(chosen)]
            position, value = max([(position, value), *maxima], key=lambda pair: pair[1])
        if value - before < 1e-6:
            break
    return position
