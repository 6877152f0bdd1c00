"""Forecast the failures of repaired systems, and the parts that they will take, by Monte Carlo simulation.

Each system goes on from its last row, with its parts at their present ages. Its future is simulated once for each draw
of the parameters, and it is inspected, diagnosed and repaired as the log shows. Where no part is ever renewed, the
counts are Poisson, and no event has to be drawn.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.stats import poisson

from bayesmask.data.history import in_order, last_rows
from bayesmask.families.ages import log_time
from bayesmask.likelihood.curves import over_draws
from bayesmask.likelihood.simulate_logs import MOST_FAILURES, Events, Segments, draw_events, log_acceleration
from bayesmask.model.problem import Problem
from bayesmask.model.simulation.effects import with_one_effect_each
from bayesmask.model.simulation.inspections import ROUNDING
from bayesmask.model.simulation.maintenance import Maintenance
from bayesmask.model.simulation.replication import diagnosis_of, stand_in_masking
from bayesmask.progress import Progress
from bayesmask.reading.columns.candidates import identity
from bayesmask.reading.grid import as_text
from bayesmask.text import listing, number, unknown

FUTURES = 1_000_000  # of single systems in one forecast, each event of which takes a few microseconds
FEWEST_DRAWS, MOST_DRAWS = 200, 4000  # the least that gives a 95% interval, and the most that improves one
BATCH = 2_000_000  # parameter values that are held at once
MOST_EVENTS = 200_000_000  # in all the futures together; so many take about ten minutes
CHECKPOINT_RATIO = 1.1  # so a future is simulated at most a tenth beyond the longest period
NEVER = 1e12  # times the first checkpoint: the age at which a system that never fails is left
RUNAWAYS = 0.025  # the share of futures that may run away, beyond which a 95% interval has no upper limit
SAMPLED_SYSTEMS = 30  # enough to show how a forecast moves with the parameters


@dataclass(frozen=True, eq=False)
class Fleet:
    """The systems that are still in service, as their log ends."""

    problem: Problem
    maintenance: Maintenance
    systems: np.ndarray  # their numbers in the log
    age: np.ndarray
    births: np.ndarray  # systems x components
    x: np.ndarray  # covariates x systems

    @classmethod
    def of(cls, problem: Problem, serials: object) -> "Fleet":
        """Take the systems with these serials, or all that were not retired."""
        data = problem.data
        assert data.history is not None
        last, births = last_rows(data.history.system, data.rows), data.history.births_after(data.rows)
        names = data.extra[data.history.column].iloc[last]
        chosen = np.flatnonzero(data.history.in_service) if serials is None else _indices(names, serials)
        if not len(chosen):
            raise ValueError(
                "Every system was retired, so none has a future. To forecast as if some had stayed in service, list "
                "their serials in survivors=."
            )
        age, x = data.rows.last_seen[last[chosen]], problem.x[:, last[chosen]]
        return cls(problem, Maintenance.of(data), chosen, age, births[chosen], x)

    @property
    def draws(self) -> int:
        return int(np.clip(FUTURES // len(self.age), FEWEST_DRAWS, MOST_DRAWS))

    @property
    def time_between_failures(self) -> float:
        rows = self.problem.data.rows
        return float((rows.last_seen - rows.entry).sum() / max(rows.failed.sum(), 1))

    @property
    def inspection_step(self) -> float:
        """The shortest time between inspections, or 0 if any failures are seen at once."""
        schedules = self.maintenance.schedules
        return float(schedules.steps[np.isin(schedules.knots.real, self.maintenance.schedule)].min())

    def origins(self, values: np.ndarray) -> np.ndarray:
        """Return the parts' origins (see `draw_events`), as draws x systems x components."""
        data, structure = self.problem.data, self.problem.structure
        origins = np.tile(self.births, (values.shape[1], 1, 1))
        if not any(part.accelerated for part in structure.parts):
            return origins
        assert data.births is not None
        order = in_order(data.units.of_row, data.rows)
        order = order[np.isin(data.units.of_row[order], self.systems)]
        system, end = np.searchsorted(self.systems, data.units.of_row[order]), data.rows.last_seen[order]
        duration = end - np.where(np.diff(system, prepend=-1) == 0, np.roll(end, 1), 0)
        exposure = duration[:, None] * (data.births[order] == self.births[system])
        change = self.x[:, system] - self.problem.x[:, order]
        earlier = change.any(axis=0) & exposure.any(axis=1)
        for draw, origin in enumerate(origins if earlier.any() else ()):
            stretch = np.expm1(log_acceleration(structure, values[:, draw], change[:, earlier]))
            np.subtract.at(origin, system[earlier], exposure[earlier] * stretch)
        return origins

    def hazard_growth(self, values: np.ndarray, times: np.ndarray, some: slice = slice(None)) -> np.ndarray:
        """Return how much each part's cumulative hazard grows in these ``times`` if it is not renewed.

        ``times`` is periods x (1 or systems), and the result is components x periods x draws x systems.
        """
        curves = self.problem.curves(values, self.x[:, some])
        origins = self.origins(values) if self.problem.structure.accumulates else self.births[None]
        ages = np.maximum(self.age[:, None] - origins, 0)[:, some].transpose(2, 0, 1)
        times = np.broadcast_to(times, (len(times), len(self.age)))[:, some]
        hazards = np.array(
            [[curves.only([j]).total(log_time(age + time)) for time in (0, *times)] for j, age in enumerate(ages)]
        )
        return np.maximum(hazards[:, 1:] - hazards[:, :1], 0)

    @property
    def sampled(self) -> slice:
        """A few of the systems, evenly spread."""
        return slice(None, None, -(-len(self.age) // SAMPLED_SYSTEMS))

    def ageing(self, replacement_ages: np.ndarray) -> np.ndarray:
        """Say which parts are never renewed. The failures of such a part are a Poisson process with its hazard."""
        return ~self.maintenance.repairs.renews & np.isinf(replacement_ages)

    def first_failure_risks(self, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return each part's mean chance of failing in each period, as (components x periods) x draws.

        It moves with the parameters as the forecast does, but has no simulation noise, so a forecast takes its notes.
        """

        def risks(batch: np.ndarray) -> np.ndarray:
            growth = self.hazard_growth(batch, times, self.sampled)
            return -np.expm1(-growth).mean(axis=-1).reshape(-1, batch.shape[1])

        return over_draws(risks, values, 1000)


def _indices(names: Sequence[str], serials: object) -> np.ndarray:
    if np.ndim(serials) != 1 or not len(wanted := [as_text(serial) for serial in np.asarray(serials, object)]):  # type: ignore[arg-type]
        raise ValueError("For a log of repairs, survivors is a list of the serials that are still in service.")
    index = {identity(name): i for i, name in enumerate(names)}
    if absent := [name for name in wanted if identity(name) not in index]:
        raise unknown("serial among the survivors", absent[0], names)
    return np.unique([index[identity(name)] for name in wanted])


class Futures(NamedTuple):
    """Counts as components x periods x draws. Parts are counted in pieces, so one with four copies counts as four."""

    failures: np.ndarray
    repaired: np.ndarray  # the parts that repairs take
    planned: np.ndarray  # the parts that planned replacements take
    extrapolated: np.ndarray  # components x periods: whether the part mostly ends far older than any that was watched
    abandoned: np.ndarray  # components x periods: whether the part takes some system to MOST_FAILURES


class _Outlook(NamedTuple):
    """What the hazards of the parts that are never renewed show of the futures, before any event is drawn."""

    means: np.ndarray  # components x periods x draws: the expected failures, up to MOST_FAILURES in each system
    runaways: np.ndarray  # likewise, the number of systems that are expected to pass that limit
    followed: np.ndarray  # draws x systems: the longest period before a future runs away; infinite if it does not


def simulate_futures(
    fleet: Fleet, values: np.ndarray, periods: np.ndarray, until: float, replacement_ages: np.ndarray
) -> Futures:
    """Simulate one future of the fleet for each draw of the values.

    ``periods`` holds times from now, as periods x (1 or systems). No system is followed beyond the age ``until``. A
    failure and its repair count in the period in which it occurs, even if an inspection finds it only later.
    """
    problem, (n, m), draws = fleet.problem, fleet.births.shape, values.shape[1]
    times = np.clip(until - fleet.age, 0, periods)
    ageing = fleet.ageing(replacement_ages)
    is_poisson = ageing.all() and not fleet.maintenance.schedules.steps.any()
    _check_size(fleet, values, times.max(axis=0), replacement_ages, np.inf if is_poisson else MOST_EVENTS)
    outlook = _outlook(fleet, values, times, ageing & (not fleet.inspection_step))
    _refuse_runaways(fleet, outlook, times.max())
    if is_poisson:
        return _poisson_futures(fleet, outlook, times)
    limits = np.where(times > 0, (fleet.age + times) * (1 + ROUNDING), -np.inf)
    counts, beyond, abandoned = (
        np.zeros((3, len(limits), draws, m)),
        np.zeros((len(limits), m)),
        outlook.runaways.any(axis=2),
    )
    for future, events in _events(fleet, values, times.max(), until, replacement_ages, outlook.followed):
        (draw, system), rows = np.divmod(future, n), events.rows
        kinds = [
            (events.cause[:, None] == np.arange(m), events.failed_at),
            (events.repaired, events.failed_at),
            (events.planned, rows.last_seen),
        ]
        for total, (parts, age) in zip(counts, kinds, strict=True):
            row, part = np.nonzero(parts & (age <= limits.max(axis=0)[system])[:, None])
            for k, limit in enumerate(limits):
                total[k] += np.bincount(draw[row] * m + part, age[row] <= limit[system[row]], draws * m).reshape(-1, m)
        for k, limit in enumerate(limits[:, system] / (1 + ROUNDING)):
            spanning = (rows.entry < limit) & (limit <= rows.last_seen)
            ages = log_time(limit[spanning, None] - events.births[spanning])
            beyond[k] += [problem.watched.of_part(j).misses_age(ages[:, j]).sum() for j in range(m)]
        for row in np.flatnonzero(events.abandoned):
            abandoned[events.cause[row]] |= events.failed_at[row] <= limits[:, system[row]]
    failures, repaired, planned = counts.transpose(0, 3, 1, 2)
    copies = np.array([part.copies for part in problem.structure.parts])[:, None, None]
    failures = failures + MOST_FAILURES * outlook.runaways
    return Futures(failures, repaired * copies, planned * copies, n * draws / 2 < beyond.T, abandoned)


def _outlook(fleet: Fleet, values: np.ndarray, times: np.ndarray, parts: np.ndarray) -> _Outlook:
    """Integrate the hazards of these parts, to find the futures that run away and would take long to simulate."""
    (n, m), draws = fleet.births.shape, values.shape[1]
    means, runaways = np.zeros((2, m, len(times), draws))
    followed, size = np.full((draws, n), np.inf), max(1, BATCH // (n * m * len(times)))
    for batch in (slice(first, first + size) for first in range(0, draws if parts.any() else 0, size)):
        with np.errstate(all="ignore"):
            growth = np.fmin(fleet.hazard_growth(values[:, batch], times), MOST_FAILURES) * parts[:, None, None, None]
        means[..., batch], runaways[..., batch] = growth.sum(axis=-1), (growth == MOST_FAILURES).sum(axis=-1)
        if not (bounded := (growth < MOST_FAILURES).all(axis=0)).all():
            followed[batch] = np.where(bounded.all(axis=0), np.inf, (times[:, None] * bounded).max(axis=0))
    return _Outlook(means, runaways, followed)


def _poisson_futures(fleet: Fleet, outlook: _Outlook, times: np.ndarray) -> Futures:
    """Draw the counts by inversion, with the same random numbers for every period."""
    (m, _, draws), watched = outlook.means.shape, fleet.problem.watched
    strata = np.tile((np.arange(draws) + 0.5) / draws, (m, 1))
    failures = poisson.ppf(np.random.default_rng(0).permuted(strata, axis=1)[:, None], outlook.means)
    ends = log_time(fleet.age + times - fleet.births.T[:, None])
    beyond = np.array([(watched.of_part(j).misses_age(ends[j]) & (times > 0)).mean(axis=-1) for j in range(m)])
    return Futures(failures, 0 * failures, 0 * failures, beyond > 0.5, outlook.runaways.any(axis=2))


def _events(
    fleet: Fleet, values: np.ndarray, horizon: float, until: float, replacement_ages: np.ndarray, followed: np.ndarray
) -> Iterator[tuple[np.ndarray, Events]]:
    """Yield the events of all futures, each with the number of its future, which is draw * systems + system.

    The ``horizon`` decides only when to stop. The random numbers up to any time are the same whatever it is, so the
    forecast for a period is the same alone and among others, unless a future runs away and is ``followed`` no further.
    """
    problem, (n, m), draws = fleet.problem, fleet.births.shape, values.shape[1]
    shortest = min(fleet.time_between_failures, fleet.age.mean() / 2, replacement_ages.min()) / 4 or horizon or 1.0
    steps = np.ceil(np.log(max(horizon * (1 + 1e-6) / shortest, 1)) / np.log(CHECKPOINT_RATIO))
    checkpoints = shortest * CHECKPOINT_RATIO ** np.arange(steps + 1)
    end = np.clip(until, fleet.age, fleet.age + max(NEVER * shortest, horizon))
    structure, parameter, x = with_one_effect_each(problem.structure, fleet.x)
    masking, size = stand_in_masking(problem), max(1, BATCH // (n * len(parameter)))
    with Progress("Forecasting") as progress:
        for first in range(0, draws, size):
            batch, rng = values[:, first : first + size], np.random.default_rng(first)
            draw, system = np.divmod(np.arange(batch.shape[1] * n), n)
            ends = np.minimum(end, fleet.age + followed[first : first + size]).ravel()
            segments = Segments.one_each(fleet.age[system], ends, x[:, system], m)
            diagnose = diagnosis_of(problem, masking, batch, rng, draw)
            policy = fleet.maintenance.policy(fleet.systems[system], diagnose, replacement_ages, rng)
            parts = fleet.births[system], fleet.origins(batch).reshape(-1, m)
            by_future = batch[parameter[:, system], draw, 0][:, None]
            for events in draw_events(structure, by_future, segments, policy, *parts, rng, checkpoints):
                yield first * n + events.segment, events
            progress.update(first + size, draws)


def _check_size(
    fleet: Fleet, values: np.ndarray, times: np.ndarray, replacement_ages: np.ndarray, most_events: float
) -> None:
    """Refuse at once a forecast that would have to simulate too many events.

    Parts that are renewed are taken to fail as often as in the log, and the others to follow their hazard.
    """
    rows, ageing = fleet.problem.data.rows, fleet.ageing(replacement_ages)
    with np.errstate(all="ignore"):
        growth = fleet.hazard_growth(np.median(values, axis=1, keepdims=True), times[None])[ageing]
    failures = np.nan_to_num(growth, nan=np.inf).sum(axis=(0, 1, 2))
    failures += times / fleet.time_between_failures * (rows.failed.any() and not ageing.all())
    if fleet.inspection_step:  # an inspection finds at most one failure
        failures = np.minimum(failures, times / fleet.inspection_step)
    events = float(np.mean(failures + times * (1 / replacement_ages).sum()))
    most = min(MOST_FAILURES, most_events / (len(times) * values.shape[1]))
    if events > most:
        raise ValueError(
            f"In the next {number(times.max())}, each system would have about {events:.3g} failures and planned "
            f"replacements. Each one is simulated, and the limit for this fleet is {most:,.0f} a system. Check that "
            "the period is in the data's unit of time. Otherwise ask for a shorter period, or for fewer systems with "
            "survivors=."
        )


def _refuse_runaways(fleet: Fleet, outlook: _Outlook, period: float) -> None:
    """Refuse a forecast in which a flexible part runs away so often that the interval would have no upper limit."""
    problem = fleet.problem
    runaway = outlook.runaways.any(axis=1) & np.isin(problem.components, problem.flexible)[:, None]
    if (share := runaway.any(axis=0).mean()) > RUNAWAYS:
        names = listing(np.array(problem.components)[runaway.any(axis=1)].tolist())
        raise ValueError(
            f"The flexible hazard of {names} bends so sharply that nothing bounds it beyond the ages watched: in "
            f"{share:.0%} of the futures a system would fail over {MOST_FAILURES:,} times in the next "
            f"{number(period)}. Failures that come in bursts do this. Ask for a shorter period, or fit with a tighter "
            "prior on bend_sd or with another family."
        )
