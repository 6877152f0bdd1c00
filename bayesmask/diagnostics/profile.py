"""Profile-likelihood intervals: the range of a quantity over all fits that the data do not reject."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.stats import chi2

from bayesmask.answers.quantity import Quantity
from bayesmask.families.formulas import INVERSE_LINKS, LINKS
from bayesmask.inference.likelihood_region import (
    PositionFunction,
    Region,
    Surface,
    best_branches,
    explore_coordinate,
    region_around,
    surface_of,
)
from bayesmask.inference.marginal_region import LEAST_VARIANCE, MarginalSurface, marginal_region
from bayesmask.inference.objective import Objective
from bayesmask.inference.optimize import laplace_approximation
from bayesmask.progress import Progress
from bayesmask.results.caveats.notes import Flag, Note, flag_where, joined
from bayesmask.results.summaries.point import PointResult
from bayesmask.results.tables.table import tails

BRANCHES, MODES = 4, 5  # how many of the region's branches and modes the search for each limit starts from
STILL_RISING = 0.05  # on the link scale: a limit that a wider search moves by more than 5% is open-ended


def profile_limits(result: PointResult, wanted: Quantity, prob: float, show: bool) -> tuple[np.ndarray, list[Note]]:
    """Find each quantity's lower and upper limit, with a note.

    The limits are the least and the greatest value of the quantity in the likelihood region, where
    ``2 * (max loglik - loglik) <= chi2.ppf(prob, 1)``. If the region has several islands, the interval spans them all.
    A side on which the data set no limit is the end of the quantity's range: 0, 1 or infinite.
    """
    if result.method != "mle":
        raise ValueError("A profile likelihood needs the MLE. Use bm.fit_mle.")
    tails(prob)
    if result.problem.parameters.effect_blocks:
        return _marginal_limits(result, wanted, prob, show)
    surface, n = surface_of(result.problem, result.info["compress"]), len(wanted.index)
    if surface.objective.discontinuous.any():
        return np.full((n, 2), np.nan), [Note.of(Flag.PROFILE_DISCONTINUOUS)] * n
    by_parameter = result.problem.parameters.row_to_free[result.problem.parameters.reported]
    free = by_parameter[by_parameter >= 0].tolist()  # the parameters are the first rows
    limits, converged, d = np.empty((n, 2)), np.ones((n, 2), bool), len(surface.low)
    with Progress("Profiling", show) as progress, np.errstate(all="ignore"):  # the search steps over walls
        position = _locate(surface, result.optimum.centre)
        region = _accurate_region(surface.enlarged_around(position), position, chi2.ppf(prob, 1) / 2)
        branches = [[mode.position] for mode in region.modes if region.contains(mode)]
        for i, end in np.ndindex(d, 2):
            explore_coordinate(region, i, 2 * end - 1, branches)
            progress.update(2 * i + end, 2 * (d + n))
        for row, end in np.ndindex(n, 2):
            side = 2 * end - 1
            if row >= len(free):
                extreme = _extreme(region, partial(_derived, surface.objective, wanted, row, side), branches)
            elif region.spikes[free[row]] == side:
                extreme = np.inf, True
            else:
                extreme = _extreme(region, partial(_parameter, surface.objective, free[row], side), branches)
            limits[row, end], converged[row, end] = side * extreme[0], extreme[1]
            progress.update(2 * (d + row) + end, 2 * (d + n))
        top = region.surface.objective.check(region.modes[0].position[:, None]).loglik
        natural = np.array([INVERSE_LINKS[link](pair) for link, pair in zip(wanted.links, limits, strict=True)])
    return natural, joined(
        flag_where(np.isinf(limits).any(axis=1), Flag.OPEN_ENDED),
        flag_where(~(converged.all(axis=1) & (top > result.loglik - 0.05)), Flag.SEARCH_UNSETTLED),
        flag_where([region.spikes.any()] * n, Flag.SPIKES_LEFT_OUT),
        flag_where([top > result.loglik + 0.01] * n, Flag.HIGHER_MAXIMUM),
    )


def _marginal_limits(result: PointResult, wanted: Quantity, prob: float, show: bool) -> tuple[np.ndarray, list[Note]]:
    """Find the parameters' limits with the effects integrated out. No other island of the region is sought."""
    parameters, n = result.problem.parameters, len(wanted.index)
    free = [i for i in parameters.row_to_free[parameters.reported].tolist() if i >= 0]
    if n > len(free):
        raise ValueError(
            "With groups= or a flexible part, only the parameters have profile limits, since any other figure depends "
            "on effects that the likelihood has integrated out. Leave out quantities=, or use the 'wald' or "
            "'parametric' method, or bm.sample."
        )
    if result.optimum.discontinuous.any():
        return np.full((n, 2), np.nan), [Note.of(Flag.PROFILE_DISCONTINUOUS)] * n
    limits, converged = np.empty((n, 2)), np.ones((n, 2), bool)
    with Progress("Profiling", show) as progress, np.errstate(all="ignore"):
        region = marginal_region(result.problem, result.optimum.centre, result.info["compress"], chi2.ppf(prob, 1) / 2)
        for row, end in np.ndindex(n, 2):
            limits[row, end], converged[row, end] = _marginal_limit(region, free[row], 2 * end - 1)
            progress.update(2 * row + end, 2 * n)
        natural = np.array([INVERSE_LINKS[link](pair) for link, pair in zip(wanted.links, limits, strict=True)])
    return natural, joined(
        flag_where(np.isinf(limits).any(axis=1), Flag.OPEN_ENDED),
        flag_where(~converged.all(axis=1), Flag.SEARCH_UNSETTLED),
    )


def _marginal_limit(region: Region, i: int, side: int) -> tuple[float, bool]:
    """Return a free parameter's limit on one side, and whether the search for it converged."""
    surface = region.surface
    assert isinstance(surface, MarginalSurface)
    position, value, converged = region.maximize_within(
        lambda positions: side * surface.parameter(i, positions), region.modes[0].position
    )
    if surface.variances[i]:
        is_open = side * value < 10 * LEAST_VARIANCE if side < 0 else surface.at_edge(position)[i] > 0
        return side * np.inf if is_open else np.log(side * value) / 2, converged
    return side * (np.inf if surface.at_edge(position)[~surface.variances].any() else value), converged


def _locate(surface: Surface, free: np.ndarray) -> np.ndarray:
    """Find the position of these free parameters, with any shape that ran off brought back into the box."""
    position = surface.objective.locate(free)
    return np.where(surface.shapes, np.clip(position, surface.low, surface.high), position)


def _accurate_region(surface: Surface, position: np.ndarray, drop: float) -> Region:
    """Find the region, with any compression and quadrature fitted to it and checked at each of its modes."""
    objective = surface.objective
    if not any(one.approximate for one in objective.likelihoods):
        return region_around(surface, position, drop)
    around = laplace_approximation(objective, position).around(16)
    objective = objective.tuned(around)
    while True:
        region = region_around(replace(surface, objective=objective), position, drop)
        modes = [
            mode.position for mode in region.modes if region.contains(mode) and not surface.at_edge(mode.position).any()
        ]
        if (remedy := objective.check(np.column_stack([around, *modes])).remedy) is None:
            return region
        objective = remedy()


def _extreme(region: Region, function: PositionFunction, branches: list[list[np.ndarray]]) -> tuple[float, bool]:
    """Return the greatest value of a function in the region, and whether the search for it converged."""
    starts = [
        branch[int(np.nan_to_num(function(np.column_stack(branch)), nan=-np.inf).argmax())]
        for branch in best_branches(branches, function, BRANCHES)
    ]
    # A branch's furthest position may lie in a dead end, which a search from its mode passes by.
    modes = {round(mode.loglik, 3): mode.position for mode in region.modes if region.contains(mode)}
    maxima = []
    for start in [*starts, *list(modes.values())[:MODES]]:
        maxima.append(region.maximize_within(function, start))
        if maxima[-1][1] == np.inf:
            break
    position, value, converged = max(maxima, key=lambda result: result[1])
    # At the edge of the search, the side is open if the function is still rising: if a wider search gets further.
    if region.surface.at_edge(position).any():
        further = region.widened().maximize_within(function, position)[1]
        return (np.inf, True) if further > value + STILL_RISING else (further, converged)
    return value, converged


def _parameter(objective: Objective, i: int, side: int, positions: np.ndarray) -> np.ndarray:
    return side * objective.coordinates.free(positions)[i]


def _derived(objective: Objective, wanted: Quantity, row: int, side: int, positions: np.ndarray) -> np.ndarray:
    return side * LINKS[wanted.links[row]](wanted.function(objective.coordinates.values(positions))[row])
