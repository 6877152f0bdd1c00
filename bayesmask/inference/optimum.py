"""Turning the highest mode of a likelihood or a posterior into an estimate, or into the reason why there is none."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayesmask.data.rows import LEFT
from bayesmask.inference.laplace import ZERO_LOG_SD, MarginalObjective, effects_and_sds
from bayesmask.inference.marginal_modes import LARGEST_GROUP_SD, capped_sds, marginal_mode, marginal_modes, sd_biases
from bayesmask.inference.modes import DISTINCT, RIVAL_GAP, ModeSearch, flag_degenerate
from bayesmask.inference.objective import Objective, objective_of
from bayesmask.inference.optimize import Mode, laplace_approximation, maximize
from bayesmask.inference.subsampling import modes_of
from bayesmask.likelihood.curves import Curves
from bayesmask.model.parameters import EFFECT, SD, SYMPTOM
from bayesmask.model.problem import Problem

RUNAWAY = 3.0  # an unconverged search that has moved a coordinate this far, a factor of 20, is heading for infinity
TO_INFINITY = 8.0  # so far along a flat direction, a factor of 3,000, a parameter is taken to be at its limit
NO_FAILURES = 1e-4  # a component that is expected to cause fewer failures in all the data has no hazard


@dataclass(frozen=True)
class Optimum:
    """An estimate and the curvature around it. Arrays run over the free parameters first, and are unconstrained.

    Normal effects are at their conditional modes, and the axes include their conditional uncertainty.
    """

    centre: np.ndarray  # NaN if there is no estimate
    axes: np.ndarray  # the covariance is axes @ axes.T
    flat: np.ndarray  # directions in which the objective does not change
    limits: np.ndarray  # where a parameter is on a boundary, its value there; otherwise NaN
    discontinuous: np.ndarray  # the parameters in which the likelihood is not smooth
    vanished: np.ndarray  # by component: whether the estimate gives it no hazard at all

    def draws(self, n: int) -> np.ndarray:
        """Draw free parameters x n from the normal approximation. They are the same on every call."""
        return self.centre[:, None] + self.axes @ np.random.default_rng(0).standard_normal((self.axes.shape[1], n))


class Drift(NamedTuple):
    """The free parameter that a maximization moved furthest, and which way."""

    parameter: int
    grows: bool


@dataclass(frozen=True)
class Outcome:
    """An estimate with all that qualifies it, or the reason why there is none."""

    optimum: Optimum
    loglik: float = np.nan
    approximation: dict[str, float] = field(default_factory=dict)
    # Why there is no estimate: "no failures", "all left-censored", "no start", "runaway", "flat", "unsettled",
    # or "laplace" if the effects could not be integrated out.
    failure: str | None = None
    drift: Drift | None = None  # of a runaway; or beside an estimate, towards a higher but degenerate mode
    undetermined: tuple[int, ...] = ()  # the free parameters in which the mode is flat for no known reason
    at_limit: tuple[int, ...] = ()  # those on a boundary, other than a vanished component's
    rival: tuple[np.ndarray, float] | None = None  # a distant mode that is nearly as high, and how much lower
    sd_biases: dict[int, float] = field(default_factory=dict)  # from Laplace's approximation, in standard errors


def find_optimum(problem: Problem, kind: str, starts: int, may_compress: bool, show: bool) -> Outcome:
    """Find the highest mode, verify it against the exact likelihood, and interpret it."""
    objective = objective_of(problem, kind, may_compress, show)
    if kind == "mle" and (failure := _why_no_mle(problem)):
        return Outcome(_no_estimate(objective), failure=failure)
    search = (marginal_modes if problem.parameters.effect_blocks else modes_of)(objective, starts)
    objective, best = search.objective, search.modes[0]
    while best.converged:
        check = objective.check(best.around(5), best.around(64, wider=1.0))
        if check.remedy is None:
            return _interpret(objective, best, search, check.loglik, check.approximation)
        objective = check.remedy()
        best = _mode_near(objective, best.position)
    ran_away = kind == "mle" and _travel(objective, best).max() > RUNAWAY
    if isinstance(objective, MarginalObjective) and not ran_away:
        return Outcome(_no_estimate(objective), failure="laplace")
    if any(one.takes_shortcuts for one in objective.likelihoods) or objective.control_variate:
        return find_optimum(problem, kind, starts, False, show)  # no such verdict should rest on an approximation
    if not np.isfinite(best.value):
        return Outcome(_no_estimate(objective), failure="no start")
    if ran_away:
        return Outcome(_no_estimate(objective), failure="runaway", drift=_drift(objective, best))
    return Outcome(_no_estimate(objective), failure="unsettled")


def _mode_near(objective: Objective, position: np.ndarray) -> Mode:
    if isinstance(objective, MarginalObjective):
        return marginal_mode(objective, position)
    return flag_degenerate(objective, laplace_approximation(objective, maximize(objective, position)[0]))


def _why_no_mle(problem: Problem) -> str | None:
    """Name the reason, if the kinds of row alone show that there is no MLE."""
    rows = problem.pooled.rows
    if not rows.set_counts().any():
        return "no failures"
    seen_working = (rows.status != LEFT) & (rows.last_alive > rows.entry) & (rows.count > 0)
    return "all left-censored" if not seen_working.any() and (rows.status[rows.failed] >= LEFT).all() else None


def _no_estimate(objective: Objective) -> Optimum:
    d, m = len(objective.start), len(objective.problem.components)
    nothing = np.full(d, np.nan)
    return Optimum(nothing, np.zeros((d, 0)), np.zeros((d, 0)), nothing, objective.discontinuous, np.zeros(m, bool))


def _travel(objective: Objective, mode: Mode) -> np.ndarray:
    """Say how far each coordinate has moved from its start. Effects, symptoms and a shrunken sd do not count."""
    parameters, change = objective.problem.parameters, mode.position - objective.start
    return abs(change) * ~(
        parameters.free_with(EFFECT) | parameters.free_with(SYMPTOM) | (parameters.free_with(SD) & (change < 0))
    )


def _drift(objective: Objective, mode: Mode) -> Drift:
    coordinates = objective.coordinates
    travel = _travel(objective, mode)
    travel[list(coordinates.located)] /= 10  # a risk follows wherever a shape runs
    furthest = int(travel.argmax())
    before, after = coordinates.free(np.column_stack([objective.start, mode.position]))[furthest]
    return Drift(furthest, bool(after > before))


def _interpret(
    objective: Objective, best: Mode, search: ModeSearch, loglik: float, approximation: dict[str, float]
) -> Outcome:
    """Convert a mode from the coordinates to the parameters, and work out what its flat directions mean."""
    problem, coordinates, d = objective.problem, objective.coordinates, len(best.position)
    (centre, axes, flat), start = _in_parameters(objective, best), coordinates.free(objective.start[:, None])[:, 0]
    limits, vanished = np.full(d, np.nan), np.zeros(len(problem.components), bool)
    of_vanished = np.zeros(d, bool)
    of_symptoms = problem.parameters.free_with(SYMPTOM)  # it is usual for a cause never to show some of them
    if flat.size:
        units, vanished = coordinates.arrays()["units"], _expected_failures(objective, centre) < NO_FAILURES
        of_vanished = problem.parameters.owned_by(vanished)
        undetermined = (abs(flat) / units[:, None] > 1e-4).any(axis=1) & ~of_vanished
        undetermined &= ~problem.parameters.free_with(EFFECT)
        travel = np.where(undetermined, (centre - start) / units, 0.0)
        limits = np.array([_limit(objective, i, centre[i], of_vanished[i], travel[i]) for i in range(d)])
        unexplained = undetermined & np.isnan(limits) & ~of_symptoms & problem.identifiability.identified
        if vanished.any() or not np.isnan(limits).all():
            # Beside a boundary, scales, coefficients and masking can be left undetermined; a shape cannot.
            free = map(problem.parameters.free_parameter, range(d))
            unexplained &= [p.owner >= 0 and p.column < 0 and i not in coordinates.scales for i, p in enumerate(free)]
        if unexplained.any():
            return Outcome(_no_estimate(objective), np.nan, approximation, "flat", undetermined=_indices(unexplained))
    biases = {}
    if isinstance(objective, MarginalObjective):
        capped = capped_sds(objective) & ~of_vanished & (centre == np.log(LARGEST_GROUP_SD))
        limits[capped], biases = centre[capped], sd_biases(objective, best)
    optimum = Optimum(centre, axes, flat, limits, objective.discontinuous, vanished)
    height, others = search.modes[0].value, search.modes[1:]
    higher = next((_drift(objective, other) for other in others if other.value > height + 1e-3), None)
    rival = next(
        (
            (coordinates.free(other.position[:, None])[:, 0], max(height - other.value, 0))
            for other in others
            if other.converged and not other.spike and other.value > height - RIVAL_GAP
            if best.distance(other.position) > DISTINCT
        ),
        None,
    )
    at_limit = _indices(~np.isnan(limits) & ~of_vanished & ~of_symptoms)
    return Outcome(optimum, loglik, approximation, drift=higher, at_limit=at_limit, rival=rival, sd_biases=biases)


def _in_parameters(objective: Objective, mode: Mode) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Convert a mode's position, axes and flat directions to the free parameters."""
    conditional = np.zeros((len(mode.position), 0))
    if isinstance(objective, MarginalObjective):
        mode, conditional = objective.with_effects(mode)
    position, directions = mode.position[:, None], np.hstack([mode.axes, mode.flat])
    steps = 1e-5 / np.linalg.norm(directions, axis=0)
    ends = objective.coordinates.free(
        np.hstack([position, position + steps * directions, position - steps * directions])
    )
    centre, (up, down) = ends[:, 0], np.split(ends[:, 1:], 2, axis=1)
    slopes = (up - down) / (2 * steps)
    if conditional.size:  # an sd of 0 leaves no effects at all
        effects, sd_rows = effects_and_sds(objective.problem.parameters)
        absent = effects[objective.problem.parameters.values(centre[:, None])[sd_rows, 0, 0] <= ZERO_LOG_SD]
        centre[absent] = slopes[absent] = conditional[absent] = 0.0
        conditional = conditional[:, abs(conditional).max(axis=0) > 10 * np.exp(ZERO_LOG_SD)]
    axes, flat = np.split(slopes, [mode.axes.shape[1]], axis=1)
    return centre, np.hstack([axes, conditional]), flat


def _indices(which: np.ndarray) -> tuple[int, ...]:
    return tuple(np.flatnonzero(which).tolist())


def _limit(objective: Objective, i: int, value: float, of_vanished: bool, travel: float) -> float:
    """Return the boundary that a free parameter has reached, or NaN. It moved by ``travel`` in flat directions."""
    parameter = objective.problem.parameters.free_parameter(i)
    if of_vanished:
        level = objective.problem.structure.parts[parameter.owner].family.traits.scale
        if level is None or parameter.name != level.name:
            return np.nan
        return -np.inf if level.multiplies or parameter.power < 0 else np.inf
    if parameter.role == SD and value <= ZERO_LOG_SD:
        return -np.inf
    for bound in objective.coordinates.bounds.get(i, ()):
        if abs(bound - value) < 1e-5:
            return bound
    is_shape = parameter.link == "log" and not parameter.power and parameter.owner >= 0  # whose limits are no life
    return np.sign(travel) * np.inf if abs(travel) > TO_INFINITY and not is_shape else np.nan


def _expected_failures(objective: Objective, free: np.ndarray) -> np.ndarray:
    """Sum each component's cumulative hazard over every age in the data."""
    problem, total = objective.problem, np.zeros(len(objective.problem.components))
    for one in objective.likelihoods:
        structure, matches = one.formula.structure, np.equal.outer(problem.components, one.formula.names)
        for kind, nodes in one.nodes.items():
            if kind != "exact" or not structure.memoryless:
                columns = one.likelihood.columns(kind, nodes)
                curves = Curves.of(structure, problem.parameters.values(free[:, None]), columns["x"])
                risks = np.exp(np.minimum(curves.log_cumulative(columns["log_t"])[:, 0], 100))
                total += matches @ risks @ abs(nodes.weight)
    return total
