"""Multistart optimization, which finds the modes of a log density that matter."""

from typing import NamedTuple

import numpy as np

from bayesmask.inference.label_switching import MAX_STARTS, has_spike, has_zero_shape, other_starts
from bayesmask.inference.objective import Objective
from bayesmask.inference.optimize import Mode, laplace_approximation, maximize, nelder_mead
from bayesmask.inference.thresholds import search_thresholds
from bayesmask.progress import Progress

NEGLIGIBLE = 12.0  # in log density; a mode this far below the highest has under 1e-5 of its height
MAX_HEIGHT_ERROR = 0.1  # a larger error in the log-likelihood may have made a false mode, or misranked a true one
DISTINCT = 5.0  # standard errors between two modes that are reported as two: their 99% intervals barely meet
RIVAL_GAP = 1.92  # half the 95% point of chi-squared with one degree of freedom
MAX_RESTARTS = 150  # maximizations in the search for other modes, which bounds its time with dozens of parts
START_SD = 0.7  # of the random starts, which doubles or halves a shape or a risk
SHORT_RUN = 200  # iterations from each restart; Newton's method finishes any that are promising


class ModeSearch(NamedTuple):
    """The modes, and the objective on which they were located, which may be finer than the one given."""

    objective: Objective
    modes: list[Mode]  # the best first


def find_modes(objective: Objective, starts: int, depth: float = NEGLIGIBLE) -> ModeSearch:
    """Find the distinct modes that are reached from several starts, and from relabellings of the parts.

    Compressed data can show a false mode where a hazard is very steep, so the search is repeated on a finer
    compression until its modes hold up. Modes more than ``depth`` below the highest are passed over.
    """
    modes, tried = _multistart(objective, starts, depth), [objective.start]
    if objective.kind != "mle" and not modes[0].converged:
        objective = objective.from_prior()
        modes = _ranked(modes + _multistart(objective, starts, depth))
    while any(one.panels for one in objective.likelihoods) and np.isfinite(modes[0].value):
        high = [mode.position for mode in modes if mode.value > modes[0].value - NEGLIGIBLE]
        values = objective.coordinates.values(np.transpose(high))
        if all((one.error_estimate(values) < MAX_HEIGHT_ERROR).all() for one in objective.likelihoods):
            break
        tried += high
        objective = objective.refined(np.transpose(tried))
        modes = _multistart(objective, starts, depth)
    return ModeSearch(objective, modes)


def modes_from(objective: Objective, positions: list[np.ndarray]) -> ModeSearch:
    """Maximize from each of these positions, and return the distinct modes."""
    modes: list[Mode] = []
    for position in positions:
        modes += _new_mode(objective, *maximize(objective, position), modes)
    return ModeSearch(objective, _ranked(modes))


def _multistart(objective: Objective, starts: int, depth: float) -> list[Mode]:
    """Maximize from the objective's start and from random starts around it, and then from relabellings."""
    rng, first, jumps = np.random.default_rng(0), objective.start, objective.discontinuous.any()
    spread = START_SD * (objective.optimized & ~objective.prescaled)
    maxima = []
    with Progress("Optimizing", objective.show) as progress:
        for i in range(starts):
            position = first + spread * rng.standard_normal(len(first)) if i else first
            if jumps:
                position = search_thresholds(objective, position, i / starts)
            maxima.append(maximize(objective, position))
            progress.update(i + 1, starts)
    maxima.sort(key=lambda pair: -pair[1])
    if jumps and np.isfinite(maxima[0][1]):  # the mode may lie along an edge between coordinates
        maxima[0] = nelder_mead(objective, maxima[0][0], 0.05 * np.eye(len(first)))[:2]
    modes: list[Mode] = []
    for position, value in maxima:
        if _may_matter(value, modes, depth):
            modes = _ranked(modes + _new_mode(objective, position, value, modes))
    return modes if jumps else relabelled(objective, modes, depth)


def relabelled(objective: Objective, modes: list[Mode], depth: float) -> list[Mode]:
    """Maximize from the relabellings of each mode that matters, the highest first, until no new mode turns up."""
    waiting, restarts = [mode for mode in modes if mode.converged] or modes[:1], 0
    with Progress("Looking for other modes", objective.show) as progress:
        while waiting and restarts < MAX_RESTARTS:
            mode, *waiting = _ranked(waiting)
            if not mode.value > modes[0].value - depth:
                break
            for start in other_starts(objective, mode.position, mode.value):
                position, value = maximize(objective, start, SHORT_RUN, known=modes)
                progress.update(restarts := restarts + 1, MAX_RESTARTS + MAX_STARTS)
                new = _new_mode(objective, position, value, modes) if _may_matter(value, modes, depth) else []
                modes, waiting = _ranked(modes + new), waiting + [other for other in new if other.converged]
    return modes


def _may_matter(value: float, modes: list[Mode], depth: float) -> bool:
    """Say whether a maximum of this height is worth the cost of its Hessian."""
    return not modes or not modes[0].converged or modes[0].spike or value > modes[0].value - depth


def _new_mode(objective: Objective, position: np.ndarray, value: float, modes: list[Mode]) -> list[Mode]:
    """Return a list of the mode near this position, or an empty list if it is one of those known."""
    if any(known.contains(position, value) for known in modes):
        return []
    mode = laplace_approximation(objective, position)
    if any(known.contains(mode.position, mode.value) for known in modes):
        return []
    return [flag_degenerate(objective, mode)]


def flag_degenerate(objective: Objective, mode: Mode) -> Mode:
    """Mark the mode if a part's life distribution has degenerated there."""
    spike, zero_shape = has_spike(objective, mode.position), has_zero_shape(objective, mode.position)
    return mode._replace(converged=mode.converged and not zero_shape, spike=spike, zero_shape=zero_shape)


def _ranked(modes: list[Mode]) -> list[Mode]:
    """Sort by height, with proper modes first. But a shape of 0 leads if the data clearly prefer it."""
    ranked = sorted(modes, key=lambda mode: (not mode.converged, mode.spike, -mode.value))
    return sorted(ranked, key=lambda mode: not (mode.zero_shape and mode.value > ranked[0].value + RIVAL_GAP))
