"""Finding a maximum, and judging whether it is one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayesmask.data.rows import EXACT
from bayesmask.engine.maths import IMPOSSIBLE
from bayesmask.inference.objective import Objective
from bayesmask.inference.relabelling import MOST_STARTS, has_faded, has_spike, other_starts
from bayesmask.progress import Progress

REACH = 35.0  # how far from its start a coordinate may go
FLAT = 1e-4  # a curvature below this, in the chart, is a standard error above 100 on the log scale
NEGLIGIBLE = 12.0  # a peak this far below the highest, in log density, does not matter
FALSE_HEIGHT = 0.1  # an error in the log-likelihood that may have made a peak, or misranked one
APART = 5.0  # standard errors between two peaks that are reported as two
RIVAL_GAP = 1.92  # half the 95% point of chi-squared with one degree of freedom
MOST_CLIMBS = 150  # in the search for other peaks


class Optimum(NamedTuple):
    point: np.ndarray
    value: float
    settled: bool  # whether the gradient vanishes and no direction curves upwards
    axes: np.ndarray  # principal axes of the normal approximation, each one standard error long
    flat: np.ndarray  # unit directions without curvature
    spike: bool = False  # whether a part's hazard has shrunk to a spike on a few failures that may not be its own
    faded: bool = False  # whether a shape has run off towards 0

    def distance(self, point: np.ndarray) -> float:
        """How many standard errors away a point is. Flat directions do not count."""
        return float(np.linalg.norm((point - self.point) @ self.axes / (self.axes**2).sum(axis=0)))

    def holds(self, point: np.ndarray, value: float) -> bool:
        """Whether a point, which has this value, is on this peak."""
        if not self.settled:
            return abs(value - self.value) < 1e-3
        return value < self.value + 1e-4 and self.distance(point) < 0.5

    def around(self, draws: int) -> np.ndarray:
        """The point, and others as scattered around it as a posterior would be, or a little more."""
        axes = self.axes * np.minimum(1, 1 / np.linalg.norm(self.axes, axis=0))
        scatter = 1.3 * np.random.default_rng(0).standard_normal((axes.shape[1], draws - 1))
        return self.point[:, None] + np.column_stack([np.zeros(len(axes)), axes @ scatter])


def maxima(objective: Objective, starts: int) -> list[Optimum]:
    """The distinct peaks that climbs from several starts and their relabellings reach: settled ones first, and
    then the highest.

    Compressed data can show a false peak where a hazard is very steep, so the search is repeated on a finer
    compression until its peaks stand.
    """
    found, tried = _search(objective, starts), [objective.start]
    while objective.reduced.compressed and np.isfinite(found[0].value):
        peaks = [optimum.point for optimum in found if optimum.value > found[0].value - NEGLIGIBLE]
        if (objective.reduced.doubt(objective.chart.tables(np.transpose(peaks))) < FALSE_HEIGHT).all():
            break
        objective.refine(np.transpose(tried := tried + peaks))
        found = _search(objective, starts)
    return found


def _search(objective: Objective, starts: int) -> list[Optimum]:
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
    for point, value in climbed:
        if not any(known.settled and not known.spike and known.value - value > NEGLIGIBLE for known in found):
            found += _if_new(objective, point, value, found)
    if not any(optimum.settled for optimum in found) and objective.start_from_prior():
        return _ranked(found + _search(objective, starts))
    return _ranked(found) if objective.jumpy.any() else _explore(objective, _ranked(found))


def revisit(objective: Objective, peaks: list[Optimum]) -> list[Optimum]:
    """The same peaks after the compression has changed."""
    found: list[Optimum] = []
    for peak in peaks:
        found += _if_new(objective, *climb(objective, peak.point), found)
    return _ranked(found)


def _ranked(found: list[Optimum]) -> list[Optimum]:
    """Sound peaks first. But none of them counts if the data clearly prefer a shape that has faded away."""
    ranked = sorted(found, key=lambda optimum: (not optimum.settled, optimum.spike, -optimum.value))
    return sorted(ranked, key=lambda optimum: not (optimum.faded and optimum.value > ranked[0].value + RIVAL_GAP))


def _if_new(objective: Objective, point: np.ndarray, value: float, found: list[Optimum]) -> list[Optimum]:
    """The peak near the end of a climb, unless it is one of those found."""
    if any(known.holds(point, value) for known in found):
        return []
    peak = polish(objective, point)
    return [] if any(known.holds(peak.point, peak.value) for known in found) else [peak]


def _explore(objective: Objective, found: list[Optimum]) -> list[Optimum]:
    """Climb from the relabellings of each peak that matters, the highest first, until no new one turns up."""
    waiting, climbs = [optimum for optimum in found if optimum.settled] or found[:1], 0
    with Progress("Looking for other modes", objective.show) as progress:
        while waiting and climbs < MOST_CLIMBS:
            peak, *waiting = _ranked(waiting)
            if not peak.value > found[0].value - NEGLIGIBLE:
                break
            for start in other_starts(objective, peak.point, peak.value):
                point, value = climb(objective, start, 200, known=found)
                progress.update(climbs := climbs + 1, MOST_CLIMBS + MOST_STARTS)
                if value > found[0].value - NEGLIGIBLE or not found[0].settled or found[0].spike:
                    new = _if_new(objective, point, value, found)
                    found, waiting = _ranked(found + new), waiting + [optimum for optimum in new if optimum.settled]
    return found


def climb(
    objective: Objective, point: np.ndarray, steps: int = 2000, known: Sequence[Optimum] = ()
) -> tuple[np.ndarray, float]:
    """L-BFGS-B over the smooth coordinates. It stops early on reaching a ``known`` peak."""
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

    def stop_if_known(_: np.ndarray) -> None:
        if any(peak.settled and 0 < peak.value - highest < 0.2 and peak.holds(best, highest) for peak in known):
            raise StopIteration

    bounds = np.column_stack([np.minimum(objective.start - REACH, point), np.maximum(objective.start + REACH, point)])
    minimize(
        loss,
        point,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        callback=stop_if_known if known else None,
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
        if slope @ steps < max(1e-12, 10 * noise):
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
    if not still and objective.model.masking.kinked and axes.size:  # the peak may be a corner
        point, value, still = _direct_search(objective, point, axes / 2)
    # Curvature this large, beside the number of failures, is a density collapsing onto single points.
    sound = (curvature[~flat] > 0).all() and largest < 1e8 * (objective.model.data.n_failures + 1)
    spike, faded = has_spike(objective, point), has_faded(objective, point)
    return Optimum(point, value, bool(still and sound) and not faded, axes, directions[:, flat], spike, faded)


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
    rows, jumpy = objective.model.data.records.rows, np.flatnonzero(objective.jumpy).tolist()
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
