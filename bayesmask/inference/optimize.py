"""Local maximization: L-BFGS-B (Byrd et al., 1995), then Newton's method and the Laplace approximation.

Where the log density has a corner or a jump, the simplex method of Nelder and Mead (1965) takes over.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayesmask.engine.maths import IMPOSSIBLE
from bayesmask.engine.program import Program
from bayesmask.inference.objective import Objective

MAX_TRAVEL = 35.0  # from a coordinate's start; a log risk 35 lower is lost in the rounding of a sum of hazards
FLAT_CURVATURE = 1e-4  # less than this is a standard error above 100 on the log scale
SINGULAR_CURVATURE = 1e8  # more than this for each failure is a density that collapses onto single ages
SAME_MODE = 0.5  # standard errors; a normal density falls by only 0.125 in that distance, so no other mode fits there
NEWTON_STEPS = 80  # enough for a coordinate to run to its limit, at about one unit a step
LONGEST_STEP = 4.0  # of Newton's method in any direction, since the curvature says little further out


class Mode(NamedTuple):
    """The end of a local maximization, with the normal approximation there."""

    position: np.ndarray
    value: float
    converged: bool  # whether the gradient vanishes and no direction curves upwards
    axes: np.ndarray  # principal axes of the normal approximation, each one standard error long
    flat: np.ndarray  # unit directions without curvature
    spike: bool = False  # whether a part's hazard has shrunk to a spike on a few failures that it may not have caused
    zero_shape: bool = False  # whether a shape has run off towards 0

    def distance(self, position: np.ndarray) -> float:
        """Return the Mahalanobis distance to a position, in standard errors. Flat directions do not count."""
        return float(np.linalg.norm((position - self.position) @ self.axes / (self.axes**2).sum(axis=0)))

    def contains(self, position: np.ndarray, value: float) -> bool:
        """Say whether a position, which has this log density, belongs to this mode."""
        if not self.converged:
            return abs(value - self.value) < 1e-3
        return value < self.value + 1e-4 and self.distance(position) < SAME_MODE

    def capped_axes(self, longest: float) -> np.ndarray:
        """Return the axes, with any that are longer than this shortened to it."""
        return self.axes * np.minimum(1, longest / np.linalg.norm(self.axes, axis=0))

    def around(self, draws: int, wider: float = 1.3) -> np.ndarray:
        """Return the mode, followed by fixed draws from its normal approximation made ``wider`` by a factor."""
        axes = self.capped_axes(1.0)
        scatter = wider * np.random.default_rng(0).standard_normal((axes.shape[1], draws - 1))
        return self.position[:, None] + np.column_stack([np.zeros(len(axes)), axes @ scatter])


def maximize(
    objective: Objective,
    position: np.ndarray,
    steps: int = 2000,
    known: Sequence[Mode] = (),
    box: np.ndarray | None = None,
    tolerances: tuple[float, float] = (1e-13, 1e-3),
) -> tuple[np.ndarray, float]:
    """Run L-BFGS-B over the objective's `optimized` coordinates, and return the best position met and its value.

    It stops early on reaching a ``known`` mode. ``box`` holds a lower and an upper bound for each coordinate, and
    ``tolerances`` are those of the relative change in the value and of the gradient.
    """
    scale, optimized = max(objective.problem.n_failures, 1), objective.optimized
    best, highest = position, feasible_value(objective, position)

    def loss(trial: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best, highest
        value, gradient = objective(trial)
        if not (value > IMPOSSIBLE and np.isfinite(value + gradient.sum())):  # a finite loss makes it step back
            return 1e3 - highest / scale if np.isfinite(highest) else 1e10, np.zeros(len(trial))
        if value > highest:
            best, highest = trial.copy(), value
        return -value / scale, -gradient * optimized / scale

    def stop_if_known(_: np.ndarray) -> None:
        if any(mode.converged and 0 < mode.value - highest < 0.2 and mode.contains(best, highest) for mode in known):
            raise StopIteration

    if box is None:
        low, high = objective.start - MAX_TRAVEL, objective.start + MAX_TRAVEL
        box = np.column_stack([np.minimum(low, position), np.maximum(high, position)])
    options = {"ftol": tolerances[0], "gtol": tolerances[1] / scale, "maxcor": 20, "maxiter": steps}
    callback = stop_if_known if known else None
    minimize(loss, position, jac=True, method="L-BFGS-B", bounds=box, callback=callback, options=options)
    return best, highest


def laplace_approximation(objective: Objective, position: np.ndarray) -> Mode:
    """Finish a maximization with damped Newton steps, and return the mode with the curvature there."""
    basis = 1.0 * (np.arange(len(position))[:, None] == np.flatnonzero(objective.optimized & ~objective.prescaled))
    value, gradient = objective(position)
    failures = objective.problem.n_failures
    for _ in range(NEWTON_STEPS):
        information = -basis.T @ hessian(objective, position, basis, objective.step)
        if not np.isfinite(information).all() or not value > IMPOSSIBLE:
            return Mode(position, feasible_value(objective, position), False, basis[:, :0], basis[:, :0])
        curvature, directions = np.linalg.eigh((information + information.T) / 2)
        directions = basis @ directions
        largest, rounding = curvature.max(initial=0), 1e-15 * (abs(value) + failures)
        slope = directions.T @ gradient
        steps = slope / np.maximum(abs(curvature), 1e-11 * largest + 1e-13)
        if slope @ steps < max(objective.negligible_gain, 10 * rounding):  # too small to see, so take it on trust
            position = position + directions @ np.where(curvature > FLAT_CURVATURE, steps, 0.0)
            break
        for length in min(1, LONGEST_STEP / abs(steps).max()) * 0.3 ** np.arange(12):  # a backtracking line search
            trial = position + length * directions @ steps
            if abs(trial - objective.start).max() < 2 * MAX_TRAVEL and (at_trial := objective(trial))[0] > value:
                position, (value, gradient) = trial, at_trial
                break
        else:
            break
    flat = abs(curvature) < FLAT_CURVATURE + 1e-9 * largest
    axes = directions[:, ~flat] / np.sqrt(abs(curvature[~flat]))
    stationary = (slope**2 / np.maximum(abs(curvature), FLAT_CURVATURE)).sum() < max(1e-6, 1e3 * rounding)
    if not stationary and objective.problem.formula.masking.kinked and axes.size:  # the mode may be a corner
        position, value, stationary = nelder_mead(objective, position, axes / 2)
    is_maximum = (curvature[~flat] > 0).all() and largest < SINGULAR_CURVATURE * (failures + 1)
    return Mode(position, value, bool(stationary and is_maximum), axes, directions[:, flat])


def hessian(program: Program | Objective, position: np.ndarray, directions: np.ndarray, step: float) -> np.ndarray:
    """Multiply the Hessian by each direction, using central differences of the exact gradient."""
    with np.errstate(all="ignore"):
        columns = [program(position + d)[1] - program(position - d)[1] for d in step * directions.T]
        return np.reshape(columns, (-1, len(position))).T / (2 * step)


def nelder_mead(objective: Objective, position: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, float, bool]:
    """Maximize along the axes without a gradient. Return the position, its value, and whether the search converged."""
    value, n = feasible_value(objective, position), axes.shape[1]
    options = {"initial_simplex": -np.eye(n + 1, n, -1), "fatol": 1e-8, "xatol": 1e-4, "adaptive": True}

    def loss(offset: np.ndarray, origin: np.ndarray) -> float:
        return -max(feasible_value(objective, origin + axes @ offset), IMPOSSIBLE)

    for _ in range(4):  # a fresh simplex frees one that has collapsed against an edge
        result = minimize(loss, np.zeros(n), (position,), "Nelder-Mead", options=options)
        if -result.fun < value + 1e-6:
            return position, value, True
        position, value = position + axes @ result.x, -result.fun
    return position, value, False


def feasible_value(objective: Objective, position: np.ndarray) -> float:
    """Evaluate the objective, giving minus infinity where it is impossible or not finite."""
    value = objective(position)[0]
    return value if IMPOSSIBLE < value < np.inf else -np.inf


def with_coordinate(position: np.ndarray, index: int, value: float) -> np.ndarray:
    """Copy a position, with one coordinate set to a new value."""
    return np.where(np.arange(len(position)) == index, value, position)
