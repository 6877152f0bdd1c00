"""Starting points for the modes that label switching (Stephens, 2000) gives a masked likelihood.

A masked failure does not name its cause. So exchanging two parts' life distributions may barely change the
likelihood, as in a mixture. And a part with few confirmed failures can explain the earliest masked ones, or the
latest, or none. Each of those readings of the data may be a separate mode.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.special import logsumexp

from bayesmask.inference.objective import Objective

FEW_CONFIRMED = 10  # with this many failures that it certainly caused, a part's shape is roughly known
OTHER_SHAPES = (0.35, 2.0, 10.0)  # Weibull shapes for early failure, gradual wear and sudden wear-out
WELL_APART = 100  # two parts cannot trade lives if each is listed without the other in this many failures
SPIKE_SHAPE, SPIKE_FAILURES = 100.0, 5.0  # a hazard steeper than this, on fewer failures than this, is a spike
ZERO_SHAPE = 1e-3  # below this, the cumulative hazard grows by under 1% while the age grows a thousandfold
MAX_STARTS = 24  # from any one mode, so that the search has restarts left for the next


def other_starts(objective: Objective, position: np.ndarray, value: float) -> list[np.ndarray]:
    """List starting positions for other modes than the one at ``position``, the most promising first."""
    problem = objective.problem
    if problem.structure.proportional and not problem.columns:  # the log-likelihood is concave in the rates
        return []
    scored = []
    for trial in _swaps(objective, position):
        drop = value - objective(trial)[0]
        # On the slope of the same mode, the halfway position would lose only a quarter as much.
        if value - objective((position + trial) / 2)[0] > 0.3 * drop + 1e-6:
            scored.append((drop, trial))
    scored += [(value - objective(trial)[0], trial) for trial in _other_roles(objective, position)]
    ranked = sorted((pair for pair in scored if np.isfinite(pair[0])), key=lambda pair: pair[0])
    return [trial for _, trial in ranked[:MAX_STARTS]]


def _swaps(objective: Objective, position: np.ndarray) -> Iterator[np.ndarray]:
    """Exchange the lives of each pair of components, as nearly as their families allow."""
    coordinates, problem = objective.coordinates, objective.problem
    parameters, parts = problem.parameters, problem.structure.parts
    named = [{parameters.free_parameter(k).name: k for k in coordinates.free_of(j)} for j in range(len(parts))]
    if len({part.family for part in parts}) > 1:
        lives = _weibull_equivalents(objective, position, problem.rough.age).T.clip([-2, -30], [4, 5])
    rows = problem.data.rows
    without = (rows.sets.T * rows.set_counts()) @ ~rows.sets
    for i, j in combinations(range(len(parts)), 2):
        if min(without[i, j], without[j, i]) >= WELL_APART:
            continue
        trial = position.copy()
        for name in named[i].keys() & named[j].keys():
            trial[[named[i][name], named[j][name]]] = position[[named[j][name], named[i][name]]]
        if parts[i].family is not parts[j].family:
            trial = coordinates.with_life(coordinates.with_life(trial, i, *lives[j]), j, *lives[i])
        yield trial


def has_spike(objective: Objective, position: np.ndarray) -> bool:
    """Say whether a part with no confirmed failure is made to explain the last few failures, and no others.

    The likelihood can gain from that however sound the part is, so such a mode says nothing about it.
    """
    data = objective.problem.pooled
    if objective.kind != "mle" or not (unproven := data.rows.known_cause_counts() == 0).any():
        return False
    log_shapes, log_risks = _weibull_equivalents(objective, position, objective.problem.rough.exposure[0, 0])
    failures = np.exp(np.minimum(log_risks, 5)) * data.rows.count.sum()
    return bool((unproven & (log_shapes > np.log(SPIKE_SHAPE)) & (failures > 0.01) & (failures < SPIKE_FAILURES)).any())


def has_zero_shape(objective: Objective, position: np.ndarray) -> bool:
    """Say whether a part's shape has run off towards 0, as it can when no unit was watched from new.

    Its hazard then tends to c / t, which fits the watched ages well and yet is no life at all.
    """
    if objective.kind != "mle" or not objective.problem.pooled.rows.entry.any():
        return False
    log_shapes, log_risks = _weibull_equivalents(objective, position, objective.problem.rough.age)
    return bool(((log_shapes < np.log(ZERO_SHAPE)) & (log_risks > 0)).any())


def _weibull_equivalents(objective: Objective, position: np.ndarray, log_t: float) -> np.ndarray:
    """Return each component's log shape (the slope of log H against log t at an age) and its log mean H."""
    problem, at = objective.problem, np.array([[log_t]])
    log_ages, log_weights = problem.rough.exposure
    curves = problem.curves(objective.coordinates.values(position[:, None]), problem.means[:, None])
    log_shapes = (log_t + curves.log_hazard(at) - curves.log_cumulative(at)).ravel()
    return np.array([log_shapes, logsumexp(curves.log_cumulative(log_ages[None])[:, 0] + log_weights, axis=1)])


def _other_roles(objective: Objective, position: np.ndarray) -> Iterator[np.ndarray]:
    """Make each part with few confirmed failures fail early, steadily or late."""
    data = objective.problem.data
    confirmed, possible = data.rows.known_cause_counts(), data.rows.set_counts() @ data.rows.sets
    for j in np.flatnonzero((confirmed < FEW_CONFIRMED) & (possible > confirmed)).tolist():
        failures = confirmed[j] + np.sqrt(possible[j] - confirmed[j])
        for shape in OTHER_SHAPES:
            yield objective.coordinates.with_life(position, j, np.log(shape), np.log(failures / data.rows.count.sum()))
