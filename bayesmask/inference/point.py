"""Maximum likelihood and maximum a posteriori."""

from typing import Any

import numpy as np

from bayesmask.data.rows import LEFT
from bayesmask.inference.objective import Objective
from bayesmask.inference.optimize import APART, RIVAL_GAP, Optimum, climb, maxima, polish
from bayesmask.likelihood.accuracy import inaccuracies
from bayesmask.likelihood.curves import Curves
from bayesmask.likelihood.reduced import TOLERANCE
from bayesmask.model.series import SeriesModel
from bayesmask.results.modes import rival_maximum
from bayesmask.results.point import Estimate, PointFit
from bayesmask.text import listing

_INSTEAD = "Use bm.sample, whose priors keep the answer finite, or fix or share a shape, or fit a simpler family."


def fit_mle(model: SeriesModel, *, starts: int = 5, compress: bool = True, progressbar: bool = True) -> PointFit:
    """Maximize the likelihood. Priors play no part, except that fixed parameters stay fixed.

    If there is no finite maximum, ``converged`` is False, the estimates are NaN and a warning says why.

    Parameters
    ----------
    starts
        How many starting points to climb from. They are the same on every call. The search then tries other
        ways to share the masked failures among the parts, such as two parts trading lives.
    compress
        Whether large data may be compressed; ``fit.info["approximation"]`` records the error.
    progressbar
        Whether long work reports on standard error.
    """
    return optimize(model, "mle", starts, compress, progressbar)._warn()


def fit_map(model: SeriesModel, *, starts: int = 5, compress: bool = True, progressbar: bool = True) -> PointFit:
    """Find the posterior mode. The arguments are those of `fit_mle`.

    A mode depends on the parametrisation. This is the mode of the density of the logarithms of the positive
    parameters, the logits of probabilities, and the rest as they are, so it is free of the unit of time.
    """
    return optimize(model, "map", starts, compress, progressbar)._warn()


def optimize(model: SeriesModel, method: str, starts: int = 5, compress: bool = True, show: bool = False) -> PointFit:
    """A point fit that carries its warnings without raising them."""
    if starts < 1:
        raise ValueError("starts must be 1 or more.")
    objective = Objective(model, method, compress, show=show)
    model = objective.model  # a snapshot, so that the fit's answers never change
    info: dict[str, Any] = {"starts": starts, "compress": compress}
    if method == "mle" and (reason := _obviously_none(model)):
        return _nothing(objective, [f"There is no MLE: {reason} Use bm.sample with priors that you believe."], info)
    best, *others = maxima(objective, starts)
    repeat, height = best.settled, best.value
    while repeat:
        info["approximation"], loglik, repeat = objective.verify(best.around(5))
        if repeat:
            best = polish(objective, climb(objective, best.point)[0])
    if not best.settled:
        if objective.reduced.compressed:  # no such verdict should rest on an approximation
            return optimize(model, method, starts, False, show)
        return _nothing(objective, [_runaway(objective, best)], info)
    estimate, notes = _interpret(objective, best)
    if np.isnan(estimate.centre).any():
        return _nothing(objective, notes, info)
    if higher := [other for other in others if other.value > height + 1e-3]:
        notes.append(
            f"This is the best maximum that has a meaning, but no finite global one does: the likelihood is higher as "
            f"{_moving(objective, higher[0])}, which fits a few failures exactly and means nothing. Compare with "
            "bm.sample."
        )
    if (rival := _rival(best, height, others)) and model.identifiability.identified:
        errors, theirs = np.linalg.norm(estimate.axes, axis=1), objective.chart.entries(rival.point[:, None])[:, 0]
        notes.append(rival_maximum(model._layout, estimate.centre, theirs, errors, max(height - rival.value, 0)))
    notes += standing_notes(model, model._layout.tables(estimate.centre[:, None]), info)
    return PointFit(model, method, estimate, loglik, notes, info)


def _rival(best: Optimum, height: float, others: list[Optimum]) -> Optimum | None:
    """Another peak that a likelihood-ratio test would not reject, though it lies far outside the Wald intervals."""
    near = (other for other in others if other.settled and not other.spike and other.value > height - RIVAL_GAP)
    return next((other for other in near if best.distance(other.point) > APART), None)


def standing_notes(model: SeriesModel, tables: np.ndarray, info: dict[str, Any]) -> list[str]:
    """The warnings that any kind of fit must carry."""
    found = model.identifiability
    notes = list(found._findings) if not found.identified or found.nearly_confounded else []
    if not (error := info["approximation"]["error"]) < TOLERANCE:
        notes.append(
            "The quadrature for left- and interval-censored rows falls short: its error in the log-likelihood "
            "varies by "
            f"{error:.1g} around the fit. If a hazard of your own jumps, give its family kinks=; otherwise "
            "tighten the priors."
        )
    return notes + inaccuracies(model._formula, model.data.records, tables)


def _obviously_none(model: SeriesModel) -> str | None:
    rows = model.data.records.rows
    if not model.data.n_failures:
        return "no unit has failed, so the likelihood keeps rising as life grows."
    if (
        not ((rows.status != LEFT) & (rows.last_alive > rows.entry) & (rows.count > 0)).any()
        and (rows.status[rows.failed] >= LEFT).all()
    ):
        return "every row is left-censored, so the data bound life from one side only."
    return None


def _nothing(objective: Objective, notes: list[str], info: dict[str, Any]) -> PointFit:
    d, m = len(objective.start), len(objective.model.components)
    blank = np.full(d, np.nan)
    estimate = Estimate(blank, np.zeros((d, 0)), np.zeros((d, 0)), blank, objective.jumpy, np.zeros(m, bool))
    return PointFit(objective.model, objective.kind, estimate, np.nan, notes, info)


def _moving(objective: Objective, optimum: Optimum) -> str:
    """The parameter that ran furthest, and which way."""
    travel = optimum.point - objective.start
    entry = int(np.argmax(abs(travel) * [0.1 if e in objective.chart._located else 1 for e in range(len(travel))]))
    ends = objective.chart.entries(np.column_stack([objective.start, optimum.point]))[entry]
    return f"{objective.model._layout.label(entry)} {'grows' if ends[1] > ends[0] else 'shrinks'}"


def _runaway(objective: Objective, best: Optimum) -> str:
    if not np.isfinite(best.value):
        return (
            "The fit did not start: the log density is not finite at any starting point. Check the priors' ranges "
            "and any family of your own."
        )
    if objective.kind == "mle" and abs(best.point - objective.start).max() > 3:
        return (
            f"There is no finite MLE: the likelihood keeps rising as {_moving(objective, best)}. That happens when a "
            f"component's failures are too few, all at one age, or watched over too narrow a range of ages. {_INSTEAD}"
        )
    return f"The optimizer did not converge from any start, so no estimate is given. Raise starts=. {_INSTEAD}"


def _interpret(objective: Objective, best: Optimum) -> tuple[Estimate, list[str]]:
    """Take the optimum from the chart to the parameters, and say what its flat directions mean."""
    model, layout, d = objective.model, objective.model._layout, len(best.point)
    point, moves = best.point[:, None], 1e-5 * np.eye(d)
    ends = objective.chart.entries(np.column_stack([point, objective.start, point + moves, point - moves]))
    centre, start, (up, down) = ends[:, 0], ends[:, 1], np.split(ends[:, 2:], 2, axis=1)
    jacobian = (up - down) / 2e-5
    flat, limits, vanished = jacobian @ best.flat, np.full(d, np.nan), np.zeros(len(model.components), bool)
    notes, slots = [], [layout.first(entry) for entry in range(d)]
    if flat.size:
        units, vanished = objective.chart.arrays()["units"], _expected_failures(objective, centre) < 1e-4
        gone = np.array(
            [
                slot.owner >= 0 and all(vanished[layout.slots[i].owner] for i in group)
                for slot, group in zip(slots, layout.free, strict=True)
            ]
        )
        loose = (abs(flat) / units[:, None] > 1e-4).any(axis=1) & ~gone
        limits = np.array(
            [_limit(objective, e, centre[e], gone[e], loose[e] * (centre[e] - start[e]) / units[e]) for e in range(d)]
        )
        unexplained = loose & np.isnan(limits) & model.identifiability.identified
        if bounded := vanished.any() or not np.isnan(limits).all():
            # Beside a boundary, levels, coefficients and masking can be left undetermined; a shape cannot.
            unexplained &= [
                slot.owner >= 0 and slot.column < 0 and e not in objective.chart._levels for e, slot in enumerate(slots)
            ]
        if unexplained.any():
            labels = listing(map(layout.label, np.flatnonzero(unexplained).tolist()))
            notes.append(
                f"There is no single finite {objective.kind.upper()}: the likelihood is flat in {labels}, which "
                f"the data do not determine. {_INSTEAD}"
            )
            centre = centre * np.nan
        elif bounded:
            found = [f"no hazard at all for {name}" for name in np.array(model.components)[vanished]]
            found += [f"{layout.label(e)} at its limit" for e in np.flatnonzero(~np.isnan(limits) & ~gone).tolist()]
            notes.append(
                f"The estimate is on the boundary, with {listing(found)}. There it has no Wald interval, and the "
                "other intervals take it as known, so they may be too narrow. Use bm.sample, or a profile interval."
            )
    return Estimate(centre, jacobian @ best.axes, flat, limits, objective.jumpy, vanished), notes


def _limit(objective: Objective, entry: int, value: float, gone: bool, drift: float) -> float:
    """The boundary that an entry has reached, on the link scale, or NaN. ``drift`` is how far it has
    moved from its start along flat directions."""
    slot = objective.model._layout.first(entry)
    if gone:
        level = objective.model._formula.structure.parts[slot.owner].family.traits.level
        if level is None or slot.name != level.name:
            return np.nan
        return -np.inf if level.multiplies or slot.power < 0 else np.inf
    for bound in objective.chart.bounds.get(entry, ()):
        if abs(bound - value) < 1e-5:
            return bound
    is_shape = slot.link == "log" and not slot.power and slot.owner >= 0  # whose limits are no distribution
    return np.sign(drift) * np.inf if abs(drift) > 8 and not is_shape else np.nan


def _expected_failures(objective: Objective, free: np.ndarray) -> np.ndarray:
    """Each component's cumulative hazard, summed over every age in the data."""
    model, total = objective.model, np.zeros(len(objective.model.components))
    for kind, points in objective.reduced.points.items():
        if kind != "exact" or not model._formula.structure.memoryless:
            columns = model._terms.columns(kind, points)
            curves = Curves.of(model._formula.structure, model._layout.tables(free[:, None]), columns["x"])
            total += np.exp(np.minimum(curves.log_cumulative(columns["log_t"])[:, 0], 100)) @ abs(points.weight)
    return total
