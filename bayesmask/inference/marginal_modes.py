"""Maximize the marginal density of `laplace.py`, with each sd kept from 0 to where the approximation fails."""

from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from bayesmask.inference.laplace import (
    ZERO_LOG_SD,
    JointObjective,
    MarginalObjective,
    ScoreCoordinates,
    effects_and_sds,
    fields_of,
)
from bayesmask.inference.modes import RIVAL_GAP, ModeSearch, find_modes, flag_degenerate, modes_from
from bayesmask.inference.objective import Objective
from bayesmask.inference.optimize import (
    MAX_TRAVEL,
    Mode,
    feasible_value,
    laplace_approximation,
    maximize,
    with_coordinate,
)
from bayesmask.inference.subsampling import subsampled_modes
from bayesmask.model.parameters import SD

SMALL_SDS = (0.2, 0.05, 0.01)  # where to look for a maximum that the search passed on its way towards 0
MOST_MODES = 3  # of those found with the sds held, from which the marginal density is maximized
# Where nearly every group has no failure, the approximation keeps rising with the sd, though the likelihood does not.
# At this sd, groups that are one sd either side of the typical one already differ 3,000-fold.
LARGEST_GROUP_SD = 4.0
SCORES = np.linspace(-6, 6, 61)  # in conditional sds: the grid on which the approximation is checked
# A search that ends with this slope, per square root of the failures, has met a jump from one mode of the effects to
# another. Newton's method would get no further.
STALLED = 0.1
CHECK_STEP = 0.2  # in standard errors, either side of the estimate


def marginal_modes(objective: Objective, starts: int) -> ModeSearch:
    """Find the modes of the marginal density, starting from those of the joint density with the sds held."""
    joint, candidates = _joint_modes(objective, starts)
    marginal, modes = replace(MarginalObjective(**fields_of(joint)), held=None), list[Mode]()
    for candidate in candidates[:MOST_MODES]:
        if not any(mode.converged for mode in modes) or (
            candidate.converged and candidate.value > candidates[0].value - 2 * RIVAL_GAP
        ):
            modes.append(marginal_mode(replace(marginal), candidate.position))
    return ModeSearch(marginal, sorted(modes, key=lambda mode: (not mode.converged, mode.spike, -mode.value)))


def _joint_modes(objective: Objective, starts: int) -> ModeSearch:
    """Find the modes of the joint density of the parameters and the effects' standard scores, with the sds held."""
    problem, coordinates = objective.problem, ScoreCoordinates(**fields_of(objective.coordinates))
    held = problem.parameters.free_with(SD)
    joint = replace(JointObjective(**fields_of(objective)), coordinates=coordinates, held=held)
    # Bends move their part's scale in other coordinates but not in these, so that no control variate carries over.
    if problem.flexible or not (search := subsampled_modes(replace(objective, kind="map"), starts)):
        return find_modes(joint.initialized(), starts)
    (effects, sd_rows), centred = effects_and_sds(problem.parameters), search.objective
    positions = np.transpose([objective.coordinates.with_set_rates(mode.position) for mode in search.modes])
    positions[effects] /= np.exp(objective.coordinates.values(positions)[sd_rows, :, 0])
    subsample = {name: getattr(centred, name) for name in ("likelihood", "control_variate", "others")}
    return modes_from(replace(joint, **subsample), list(positions.T))


def marginal_mode(objective: MarginalObjective, position: np.ndarray) -> Mode:
    """Maximize locally. An sd that is best at 0 is put there, and becomes one of the mode's flat directions."""
    largest = np.where(capped_sds(objective), np.log(LARGEST_GROUP_SD), np.inf)
    low, high = np.minimum(objective.start - MAX_TRAVEL, position), np.maximum(objective.start + MAX_TRAVEL, position)
    box = np.column_stack([low, np.minimum(high, largest)])
    position, value = maximize(objective, position, box=box)
    slope = abs(objective(position)[1])[objective.optimized & (position < largest)].max(initial=0)
    if not np.isfinite(value) or slope > STALLED * (objective.problem.n_failures + 1) ** 0.5:
        return Mode(position, value, False, np.zeros((len(position), 0)), np.zeros((len(position), 0)))
    sds = np.flatnonzero(objective.problem.parameters.free_with(SD) & (objective.kind == "mle")).tolist()
    for i in sds:  # the density is flat in the log of a small sd, even where it rises with the sd itself
        trials = [with_coordinate(position, i, np.log(sd)) for sd in SMALL_SDS if np.log(sd) > position[i] + 1]
        if higher := [trial for trial in trials if feasible_value(objective, trial) > value + 1e-6]:
            position, value = maximize(objective, higher[0], box=box)
    at_zero = np.zeros(len(position), bool)
    for i in sds:
        if (at_trial := feasible_value(objective, trial := with_coordinate(position, i, ZERO_LOG_SD))) > value - 1e-6:
            position, value, at_zero[i] = trial, at_trial, True
    inside = replace(
        objective, held=at_zero | (position >= largest), start=np.where(at_zero, position, objective.start)
    )
    mode = laplace_approximation(inside, objective.completed(position))
    flat = np.hstack([mode.flat, 1.0 * (np.arange(len(position))[:, None] == np.flatnonzero(at_zero))])
    return flag_degenerate(objective, mode._replace(position=inside.completed(mode.position), flat=flat))


def capped_sds(objective: Objective) -> np.ndarray:
    """Mark the sds that may not exceed LARGEST_GROUP_SD. They are those of groups, where no prior restrains them."""
    parameters = objective.problem.parameters
    of_groups = np.array([parameters.all[row].column >= 0 for row in parameters.representatives])
    return parameters.free_with(SD) & of_groups & (objective.kind == "mle")


def sd_biases(objective: MarginalObjective, mode: Mode) -> dict[int, float]:
    """Estimate by how many standard errors the approximation overstates each sd of the finest grouping.

    That is the slope of the approximation's error, along the line on which the other parameters follow the sd.
    """
    parameters, biases = objective.problem.parameters, {}
    for i in np.flatnonzero(parameters.free_with(SD) & mode.axes.any(axis=1)).tolist():
        blocks = [b.indices for b in parameters.effect_blocks if parameters.row_to_free[b.sd_row] == i]
        if finest := [np.array(indices) for indices in blocks if indices[0] in objective.layout.levels]:
            move = mode.axes @ mode.axes[i] / np.linalg.norm(mode.axes[i])
            step = min(CHECK_STEP, CHECK_STEP / abs(move).max())
            above, below = (_error(objective, mode.position + side * step * move, finest) for side in (1, -1))
            biases[i] = (above - below) / (2 * step)
    return biases


@np.errstate(all="ignore")
def _error(objective: MarginalObjective, position: np.ndarray, blocks: list[np.ndarray]) -> float:
    """Sum the approximation's errors in the log integral over each of these effects, with the others at their modes.

    A group's own log density is the integral of its entry in the gradient, so one pass serves all of a block's groups.
    """
    if (mode := objective.conditional(position)) is None:
        return np.nan
    sds, total, middle = mode.curvature.sds(), 0.0, len(SCORES) // 2
    for indices in blocks:
        move = np.zeros(len(position))
        move[indices] = sds[indices]

        def slopes(scores: np.ndarray, move: np.ndarray = move) -> np.ndarray:
            return np.array([objective.joint(mode.position + score * move)[1] * move for score in scores])[:, move > 0]

        sides = (SCORES[middle:], SCORES[middle::-1])
        densities = [np.nan_to_num(np.exp(cumulative_trapezoid(slopes(side), side, axis=0))) for side in sides]
        integrals = (1 + np.sum(densities, axis=(0, 1))) * (SCORES[1] - SCORES[0])
        curvatures = np.subtract(*slopes(np.array([-1e-3, 1e-3]))) / 2e-3
        total += np.log(np.sqrt(2 * np.pi / curvatures) / integrals).sum()
    return total
