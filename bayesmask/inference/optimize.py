"""Finding a maximum, and judging whether it is one."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayesmask.data.rows import EXACT
from bayesmask.engine.maths import IMPOSSIBLE
from bayesmask.inference.objective import Objective
from bayesmask.progress import Progress

REACH = 35.0  # how far from its start a coordinate may go
FLAT = 1e-4  # a curvature below this, in the chart, is a standard error above 100 on the log scale


class Optimum(NamedTuple):
    point: np.ndarray
    value: float
    settled: bool  # whether the gradient vanishes and no direction curves upwards
    axes: np.ndarray  # principal axes of the normal approximation, each one standard error long
    flat: np.ndarray  # unit directions without curvature

    def around(self, draws: int) -> np.ndarray:
        """The point, and others as scattered around it as a posterior would be, or a little more."""
        axes = self.axes * np.minimum(1, 1 / np.linalg.norm(self.axes, axis=0))
        scatter = 1.3 * np.random.default_rng(0).standard_normal((axes.shape[1], draws - 1))
        return self.point[:, None] + np.column_stack([np.zeros(len(axes)), axes @ scatter])


def maxima(objective: Objective, starts: int) -> list[Optimum]:
    """The distinct results of climbing from several starts: settled ones first, and then the highest."""
    rng, first = np.random.default_rng(0), objective.start
    points = [first, *(first + rng.normal(0, 0.7, len(first)) * ~objective.jumpy for _ in range(starts - 1))]
    climbed = []
    with Progress("Optimizing", objective.show) as progress:
        for i, point in enumerate(points):
            climbed.append(
                climb(objective, search_jumps(objective, point, i / starts) if objective.jumpy.any() else point)
            )
            progress.update(i + 1, starts)
    climbed.sort(key=lambda pair: -pair[1])
    if objective.jumpy.any() and np.isfinite(climbed[0][1]):  # the peak may lie along an edge between coordinates
        climbed[0] = _direct_search(objective, climbed[0][0], 0.05 * np.eye(len(first)))[:2]
    found: list[Optimum] = []
    for i, (point, value) in enumerate(climbed):
        repeated = (
            i
            and climbed[i - 1][1] - value < 1e-4
            and (objective.kind != "nuts" or abs(point - climbed[i - 1][0]).max() < 0.05)
        )
        if not repeated and not any(known.settled and known.value - value > 5 for known in found):
            found.append(polish(objective, point))
    if not any(optimum.settled for optimum in found) and objective.start_from_prior():
        found += maxima(objective, starts)
    return sorted(found, key=lambda optimum: (not optimum.settled, -optimum.value))


def climb(objective: Objective, point: np.ndarray, steps: int = 2000) -> tuple[np.ndarray, float]:
    """L-BFGS-B over the smooth coordinates."""
    scale, moving = max(objective.model.data.n_failures, 1), ~objective.jumpy
    best, highest = point, _value(objective, point)

    def loss(at: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best, highest
        value, gradient = objective(at)
        if not (value > IMPOSSIBLE and np.isfinite(value + gradient.sum())):  # a finite loss makes it step back
            return 1e3 - highest / scale if np.isfinite(highest) else 1e10, np.zeros(len(at))
        if value > highest:
            best, highest = at.copy(), value
        return -value / scale, -gradient * moving / scale

    bounds = np.column_stack([np.minimum(objective.start - REACH, point), np.maximum(objective.start + REACH, point)])
    minimize(
        loss,
        point,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"ftol": 1e-13, "gtol": 1e-3 / scale, "maxcor": 20, "maxiter": steps},
    )
    return best, highest


def polish(objective: Objective, point: np.ndarray) -> Optimum:
    """Newton's method over the smooth coordinates, which also yields the curvature."""
    basis = np.eye(len(point))[:, ~objective.jumpy]
    value, gradient = objective(point)
    for _ in range(80):
        information = -basis.T @ hessian(objective, point, basis)
        if not np.isfinite(information).all() or not value > IMPOSSIBLE:
            return Optimum(point, _value(objective, point), False, basis[:, :0], basis[:, :0])
        curvature, directions = np.linalg.eigh((information + information.T) / 2)
        directions = basis @ directions
        largest, noise = curvature.max(initial=0), 1e-15 * (abs(value) + objective.model.data.n_failures)
        slope = directions.T @ gradient
        steps = slope / np.maximum(abs(curvature), 1e-11 * largest + 1e-13)
        if slope @ steps < max(1e-11, 10 * noise):
            break
        for length in min(1, 4 / abs(steps).max()) * 0.3 ** np.arange(12):
            trial = point + length * directions @ steps
            if abs(trial - objective.start).max() < 2 * REACH and (found := objective(trial))[0] > value:
                point, (value, gradient) = trial, found
                break
        else:
            break
    flat = abs(curvature) < FLAT + 1e-9 * largest
    axes = directions[:, ~flat] / np.sqrt(abs(curvature[~flat]))
    still = (slope**2 / np.maximum(abs(curvature), FLAT)).sum() < max(1e-6, 1e3 * noise)
    if not still and objective.model.masking._kinked and axes.size:  # the peak may be a corner
        point, value, still = _direct_search(objective, point, axes / 2)
    # Curvature this large, beside the number of failures, is a density collapsing onto single points.
    sound = (curvature[~flat] > 0).all() and largest < 1e8 * (objective.model.data.n_failures + 1)
    return Optimum(point, value, bool(still and sound), axes, directions[:, flat])


def hessian(objective: Objective, point: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The Hessian times each direction, by central differences of the exact gradient."""
    with np.errstate(all="ignore"):
        columns = [objective(point + d)[1] - objective(point - d)[1] for d in objective.step * directions.T]
        return np.reshape(columns, (-1, len(point))).T / (2 * objective.step)


def _direct_search(objective: Objective, point: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, float, bool]:
    """Nelder and Mead's search along the axes, which needs no gradient. Also says whether it came to rest."""
    value, n = _value(objective, point), axes.shape[1]
    options = {"initial_simplex": -np.eye(n + 1, n, -1), "fatol": 1e-8, "xatol": 1e-4, "adaptive": True}
    for _ in range(4):  # a fresh simplex frees one that has collapsed against an edge
        found = minimize(
            lambda u, at: -max(_value(objective, at + axes @ u), IMPOSSIBLE),
            np.zeros(n),
            (point,),
            "Nelder-Mead",
            options=options,
        )
        if -found.fun < value + 1e-6:
            return point, value, True
        point, value = point + axes @ found.x, -found.fun
    return point, value, False


def search_jumps(objective: Objective, point: np.ndarray, lateness: float) -> np.ndarray:
    """Maximize over coordinates in which the likelihood jumps, where gradients say nothing.

    Between failures the likelihood rises with a threshold, so its peaks are at the ages of failure. Those
    are tried, with the other parameters refitted at the most promising, and then small steps around the best.
    """
    rows, jumpy = objective.model.data._rows, np.flatnonzero(objective.jumpy).tolist()
    ages = np.log(np.unique(rows.last_seen[rows.failed]))
    exact = np.log(np.unique(rows.time[rows.status == EXACT]))[:-1]
    ages = np.union1d(exact[:200], np.quantile(ages, np.linspace(0, 0.9, 100), method="lower")) if len(ages) else ages
    steps = np.outer([-1, 1], 2.0 ** np.arange(-34, 2)).ravel()

    def moved(entry: int, to: float) -> np.ndarray:
        return np.where(np.arange(len(point)) == entry, to, point)

    is_age = {
        entry: objective.model._layout.first(entry).power == 1 and entry not in objective.chart.bounds
        for entry in jumpy
    }
    for entry in jumpy:  # later starts begin at later thresholds, as far as the data allow
        allowed = [age for age in ages if is_age[entry] and _value(objective, moved(entry, age)) > -np.inf]
        point = moved(entry, allowed[int(lateness * len(allowed))]) if allowed else point
    point, value = climb(objective, point, 50)
    for _ in range(8):
        before = value
        for entry in jumpy:
            trials = [moved(entry, to) for to in (*(ages if is_age[entry] else ()), *(point[entry] + steps))]
            ranked = np.argsort([-_value(objective, trial) for trial in trials])
            chosen = {ranked[0], *[i for i in ranked if is_age[entry] and i < len(ages)][:4]}
            point, value = max(
                [(point, value), *(climb(objective, trials[i], 15) for i in sorted(chosen))], key=lambda pair: pair[1]
            )
        if value - before < 1e-6:
            break
    return point


def _value(objective: Objective, point: np.ndarray) -> float:
    value = objective(point)[0]
    return value if IMPOSSIBLE < value < np.inf else -np.inf
