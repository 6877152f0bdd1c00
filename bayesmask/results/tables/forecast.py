"""Tabulate a forecast of failures, for units that fail once or for a repaired fleet."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmask.answers.forecast import failure_moments, predict_count, with_drawn_effects
from bayesmask.answers.quantity import Quantity
from bayesmask.answers.questions import Ages
from bayesmask.answers.repairs import Fleet, simulate_futures
from bayesmask.answers.shipments import Shipments
from bayesmask.answers.survivors import AtRisk, Survivors, at_risk
from bayesmask.data.units import in_unit
from bayesmask.families.ages import log_time
from bayesmask.likelihood.simulate_logs import MOST_FAILURES
from bayesmask.model.parameters import spare_name
from bayesmask.model.simulation.maintenance import replacement_ages_of
from bayesmask.results.caveats.notes import MEDIANS, Flag, Note, flag_where, joined
from bayesmask.results.summaries.base import Result
from bayesmask.results.summaries.point import PointResult
from bayesmask.results.tables.table import FIGURES, Table, percent, tails
from bayesmask.text import counted, duration, listing, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SWAPPED = ["swapped", "swapped_lower", "swapped_upper"]
MOST_PERIODS = 1000  # in one table; each takes memory for every part and draw
EFFECT_DRAWS = 2000  # of each new group's effect, in a point fit's forecast


def coming_failures(
    result: Result,
    period: Ages,
    survivors: Survivors,
    until: Ages | None,
    prob: float,
    planned: Mapping[str, Ages] | None = None,
    shipments: Shipments = None,
) -> Table:
    """Give the expected counts, with intervals that allow both for chance and for the unknown parameters."""
    data, names = result.problem.data, result.problem.components
    tails(prob)
    lengths = np.asarray(in_unit(period, data.unit), float)
    if not lengths.size or not ((lengths > 0) & (lengths < np.inf)).all():
        raise ValueError(f"period must be a positive length of time, or a list of them; got {period!s}.")
    if len(periods := pd.unique(lengths.ravel())) > MOST_PERIODS:
        raise ValueError(
            f"A forecast takes at most {MOST_PERIODS:,} periods; got {len(periods):,}. Use a coarser grid."
        )
    limit = (data.warranty or np.inf) if until is None else np.asarray(in_unit(until, data.unit), float).item()
    if not limit > 0:
        raise ValueError(f"until is the age at which to stop counting, such as the end of a warranty; got {until!s}.")
    index = pd.MultiIndex.from_product([[spare_name("system", names), *names], periods], names=["component", "period"])
    if data.history and shipments is not None:
        raise ValueError(
            "shipments= is for units that fail at most once. A log's forecast follows the systems that it lists."
        )
    if data.history:
        frame, among, notes = _of_fleet(result, index, survivors, limit, prob, planned)
    elif planned:
        raise ValueError(
            "planned= is for a log of repaired systems, read with serial=. These units fail at most once. If they are "
            "retired at some age, give that age as until=."
        )
    else:
        frame, among, notes = _of_units(result, index, survivors, shipments, limit, prob)
    if np.isfinite(limit):
        notes.append(
            f"Only failures up to age {duration(limit, data.unit)} are counted; until=float('inf') counts them all."
        )
    if limit > (data.warranty or np.inf) and survivors is None:
        notes.append(f"A unit whose warranty has ended is taken to be of age {number(data.warranty or 0)} now.")
    when = f"in the next {listing(f'{length:g}' for length in periods)}"
    caption = f"Failures among {among} {when}: expected number and {percent(prob)} prediction interval."
    title = f"Forecast for {among}, with {percent(prob)} prediction intervals"
    draw = partial(_draw, frame.astype({"note": str}), names, title, data.unit)
    return Table.of(frame if lengths.ndim else frame.droplevel("period"), caption, notes, draw)


def _of_units(
    result: Result, index: pd.MultiIndex, survivors: Survivors, shipments: Shipments, until: float, prob: float
) -> tuple[pd.DataFrame, str, list[str]]:
    """Forecast for units that fail at most once. Return the figures, the units in words, and the notes."""
    problem, (working, notes) = result.problem, at_risk(result.problem, survivors, shipments)
    units, causes = working.units.sum(), len(index.unique("component"))
    ends = np.minimum(working.age + index.unique("period").to_numpy()[:, None] - working.delay, until)
    exposed = working.units * (ends > working.age)

    # The delta method knows only one new group, near an effect of 0. So it gives the notes, and draws give the figures.
    by_draws = isinstance(result, PointResult) and result.converged and bool((working.new_group >= 0).any())
    stand_in = working._replace(new_group=working.new_group.clip(max=0)) if by_draws else working

    def moments(values: np.ndarray, rows: AtRisk = stand_in) -> np.ndarray:
        return failure_moments(problem, rows, ends, values).swapaxes(1, 2).reshape(2, len(index), -1)

    extrapolated = (problem.watched.misses_age(log_time(ends.clip(0))) * exposed).sum(axis=1) > exposed.sum(axis=1) / 2
    fraction = Quantity(
        index,
        lambda values: moments(values)[0] / units,
        ["logit"] * len(index),
        involves=[problem.components] * len(index),  # the causes compete
        **_ages_reached(np.tile(extrapolated, causes), np.tile(ends.max(axis=1), causes)),
    )
    means, squares = moments(result.values)
    frame = result.frame(fraction, prob, means / units)
    frame["estimate"] *= units
    if by_draws:
        values, centres = with_drawn_effects(problem, result.scenarios(EFFECT_DRAWS), result.central_values)
        known = frame[FIGURES].notna().to_numpy()
        frame["estimate"] = np.where(known[:, 0], moments(centres, working)[0].mean(axis=1), np.nan)
        means, squares = np.where(known.all(axis=1)[:, None], moments(values, working), np.nan)
    for row, (mean, ratio) in enumerate(zip(means, squares / np.maximum(means**2, 1e-300), strict=True)):
        draws = mean if by_draws else units * result.plausible(mean / units, "logit")
        squared = draws**2 * (ratio if len(ratio) == len(draws) else ratio[0])
        frame.loc[index[row], FIGURES[1:]] = predict_count(draws, squared, tails(prob))
    return frame, f"{units:,.0f} {'working units' if shipments is None else 'units, working or to be shipped,'}", notes


def _of_fleet(
    result: Result,
    index: pd.MultiIndex,
    survivors: Survivors,
    until: float,
    prob: float,
    planned: Mapping[str, Ages] | None,
) -> tuple[pd.DataFrame, str, list[str]]:
    """Forecast for systems that are repaired and may fail again, as `_of_units` does."""
    problem, periods = result.problem, index.unique("period").to_numpy()[:, None]
    replacement_ages = replacement_ages_of({} if planned is None else planned, problem.components, problem.data.unit)
    fleet = Fleet.of(problem, survivors)
    among, columns = counted(len(fleet.age), "repaired system"), [*FIGURES, *SWAPPED, *(["planned"] if planned else [])]
    if not result.converged:
        return pd.DataFrame(np.nan, index, columns).assign(note=Note.of(Flag.NO_ESTIMATE)), among, []
    futures = simulate_futures(fleet, result.scenarios(fleet.draws), periods, until, replacement_ages)

    def with_system(by_part: np.ndarray) -> np.ndarray:
        each = by_part.reshape(len(problem.components), len(periods), -1)
        return np.vstack([each.sum(axis=0), *each])

    def risks(values: np.ndarray) -> np.ndarray:
        return with_system(fleet.first_failure_risks(periods, values))

    oldest = np.minimum(np.minimum(fleet.age[:, None] - fleet.births + periods[..., None], until), replacement_ages)
    oldest = np.vstack([oldest.max(axis=(1, 2)), oldest.max(axis=1).T]).ravel()
    ages = _ages_reached(with_system(futures.extrapolated)[:, 0] > 0, oldest)
    proxy = result.frame(Quantity(index, risks, ["log"] * len(index), **ages), prob)

    failures, swapped = with_system(futures.failures), with_system(futures.repaired + futures.planned)
    limits = [np.quantile(counts, tails(prob), axis=1, method="inverted_cdf") for counts in (failures, swapped)]
    # Where the data cannot say whose the failures are, they still show which parts the repairs take.
    by_cause = np.where(proxy["estimate"].notna(), [failures.mean(axis=1), failures.std(axis=1), *limits[0]], np.nan)
    figures = [*by_cause, swapped.mean(axis=1), *limits[1], with_system(futures.planned).mean(axis=1)]
    frame = pd.DataFrame(dict(zip(columns, figures, strict=False)), index)
    runaways = flag_where(with_system(futures.abandoned)[:, 0], Flag.RUNAWAY)
    frame["note"] = joined((note.without(*MEDIANS) for note in proxy["note"]), runaways)
    notes = [
        "The estimate counts failures by their true cause, repeats included. The swapped columns count the parts that "
        "will be replaced, sound ones too, so stock to those.",
        *_planned_work(fleet, replacement_ages, planned is not None),
        f"Each system goes on from its last row. The figures are from {failures.shape[1]:,} simulated futures.",
    ]
    if survivors is None and (retired := problem.data.n_units - len(fleet.age)):
        notes.append(f"This leaves out {counted(retired, 'retired system')}.")
    if fleet.maintenance.schedules.steps.any():
        notes.append(
            "Inspections keep to the log's schedule. A failure and its repair count in the period in which it occurs, "
            "and the system then stands still until an inspection finds it."
        )
    if futures.abandoned.any():
        notes.append(
            f"In some futures a system failed {MOST_FAILURES:,} times and was followed no further, so the expected "
            "numbers are too low. Shorten the period, or give priors that you believe."
        )
    return frame, among, notes


def _planned_work(fleet: Fleet, replacement_ages: np.ndarray, stated: bool) -> list[str]:
    """Say which planned replacements the forecast makes, and which of those in the log it does not."""
    names, logged = fleet.problem.components, fleet.maintenance
    rules = [f"{name} at age {age:g}" for name, age in zip(names, replacement_ages, strict=True) if age < np.inf]
    notes = []
    if rules:
        notes.append(
            f"Planned replacement renews {listing(rules)}, and at once where a part is older. The planned column is "
            "the expected number of parts for that, and swapped includes them."
        )
    by_age = np.isfinite(logged.replacement_ages)
    omitted = np.flatnonzero((by_age.any(axis=0) | logged.dated.any(axis=0)) & np.isinf(replacement_ages))
    if len(omitted) and (rules or not stated):
        usual = {
            names[j]: float(f"{np.median(logged.replacement_ages[by_age[:, j], j]):.6g}")
            for j in omitted
            if by_age[:, j].any()
        }
        advice = f"To keep to the log's rule, give planned={usual}." if usual else "To make them, give planned=."
        which = listing(names[j] for j in omitted)
        notes.append(f"The log shows planned replacements of {which}, but this forecast assumes none. {advice}")
    return notes


def _ages_reached(extrapolated: np.ndarray, oldest: np.ndarray) -> dict[str, Any]:
    """Give the fields of a `Quantity` that say which ages its figures rest on. They are the same in every draw."""
    return {
        "outside": lambda _: extrapolated[:, None],
        "beyond": lambda _, log_age: log_time(oldest.clip(0))[:, None] > log_age,
    }


def _draw(frame: pd.DataFrame, components: Sequence[str], title: str, unit: str | None) -> "Figure":
    from bayesmask.plots import counts, style

    return counts.forecast(frame, style.Colours(components), title, unit)
