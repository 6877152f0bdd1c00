"""Profile-likelihood intervals: the range of a quantity over all fits that the data do not reject."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from bayesmask.families.formulas import INVERSE_LINKS, LINKS
from bayesmask.inference.objective import Objective
from bayesmask.inference.optimize import Optimum, maxima
from bayesmask.progress import Progress
from bayesmask.results.point import PointFit
from bayesmask.results.quantity import Quantity, tails

OPEN = 15.0  # a limit this far from the start, in the chart, means that the data set none


def profile_limits(fit: PointFit, wanted: Quantity, prob: float, show: bool) -> tuple[np.ndarray, list[str]]:
    """Each quantity's lower and upper limit, and a note.

    Each limit is found directly, as the extreme of the quantity subject to the log-likelihood staying
    within half a chi-squared quantile of its maximum (Wu and Neale, 2012).
    """
    if fit.method != "mle":
        raise ValueError("A profile likelihood needs the MLE. Use bm.fit_mle.")
    objective, n = Objective(fit.model, "mle", fit.info["compress"]), len(wanted.index)
    if objective.jumpy.any():
        return np.full((n, 2), np.nan), ["no profile: the likelihood jumps; use the bootstrap or bm.sample"] * n
    objective.tune(maxima(objective, 1)[0].around(16))
    best, limits = maxima(objective, fit.info["starts"])[0], np.empty((n, 2))
    layout, estimate = fit.model._layout, fit._estimate
    # A component with no hazard fits as well whatever its shape and coefficients.
    moot = [
        row
        for row, entry in enumerate(layout.entry[layout.entry >= 0])
        if np.isnan(estimate.limits[entry])
        and all(layout.slots[i].owner >= 0 and estimate.vanished[layout.slots[i].owner] for i in layout.free[entry])
        and fit.model.family[layout.first(entry).component]._level
    ]
    with Progress("Profiling", show) as progress, np.errstate(all="ignore"):  # the search steps over walls
        for row, side in np.ndindex(n, 2):
            sign = 2 * side - 1
            limits[row, side] = (
                sign * np.inf if row in moot else _limit(objective, best, wanted, row, sign, ndtri(tails(prob)[1]))
            )
            progress.update(2 * row + side, 2 * n)
    notes = np.select(
        [np.isnan(limits).any(axis=1), np.isinf(limits).any(axis=1)],
        ["a limit could not be found", "open-ended: the data set no limit"],
        "",
    )
    return np.array(
        [INVERSE_LINKS[link](pair) for link, pair in zip(wanted.links, limits, strict=True)]
    ), notes.tolist()


def _limit(objective: Objective, best: Optimum, wanted: Quantity, row: int, side: int, z: float) -> float:
    basis = np.hstack([best.axes * np.minimum(1, 1 / np.linalg.norm(best.axes, axis=0)), best.flat])
    d, inverse = len(basis), np.linalg.inv(basis)
    # Coordinates that ran off to a boundary are brought back to where the likelihood still has a slope.
    origin = np.clip(best.point, objective.start - OPEN - 1, objective.start + OPEN + 1)
    low, high = np.minimum(origin, objective.start - OPEN - 1), np.maximum(origin, objective.start + OPEN + 1)

    def quantity(u: np.ndarray) -> tuple[float, np.ndarray]:
        points = origin[:, None] + basis @ (u[:, None] + 1e-6 * np.eye(d, d + 1, 1))
        values = side * np.clip(
            LINKS[wanted.links[row]](wanted.function(objective.chart.tables(points))[row]), -1e300, 1e300
        )
        return values[0], np.nan_to_num((values[1:] - values[0]) / 1e-6)

    def room(u: np.ndarray) -> tuple[float, np.ndarray]:
        """Positive within the interval. The logarithm tames the likelihood's steep walls."""
        value, gradient = objective(origin + basis @ u)
        drop = best.value - value if np.isfinite(value + gradient.sum()) else 1e100
        return np.arcsinh(z**2 / 2) - np.arcsinh(drop), np.nan_to_num(gradient @ basis) / np.hypot(1, drop)

    centre, slope = quantity(np.zeros(d))
    if not (size := np.linalg.norm(slope)) or abs(centre) == 1e300:
        return side * centre if abs(centre) < 1e300 else np.nan
    constraints = [
        {"type": "ineq", "fun": lambda u: room(u)[0], "jac": lambda u: room(u)[1]},
        {
            "type": "ineq",
            "fun": lambda u: np.append(origin + basis @ u - low, high - origin - basis @ u),
            "jac": lambda _: np.vstack([basis, -basis]),
        },
    ]
    for start in (z * slope / size, 0.3 * slope / size, inverse @ (objective.start - origin)):
        found = minimize(
            lambda u: tuple(-part / size for part in quantity(u)),
            start,
            jac=True,
            method="SLSQP",
            constraints=constraints,
            options={"ftol": 1e-8, "maxiter": 150},
        )
        extreme, left = -found.fun * size, room(found.x)[0]
        far = abs(origin + basis @ found.x - objective.start).max() > OPEN
        if left > -1e-4 and extreme >= centre - 1e-6:
            # At the edge of the search it is open-ended only if the quantity is still on its way.
            outward = inverse @ (np.sign(offset := origin + basis @ found.x - objective.start) * (abs(offset) > OPEN))
            if extreme > 1e299 or (far and quantity(found.x)[1] @ outward > 1e-3 * size):
                return side * np.inf
            if found.success and left < 1e-3:
                return side * extreme
    return np.nan
