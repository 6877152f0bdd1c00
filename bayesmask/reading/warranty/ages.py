"""Work out the age that each cell of a warranty chart stands for, and how long each cohort was watched."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmask.errors import DataError
from bayesmask.reading.cells.periods import unit_in
from bayesmask.reading.columns.vocabulary import words
from bayesmask.reading.warranty.cells import Chart
from bayesmask.reading.warranty.extract import FEW, Window, ages_before, check_opening_zeros, find_window
from bayesmask.reading.warranty.wording import AGE_WORDS, setting

ZERO = f"If a blank means no returns, say {setting('blanks', 'zero')}"
_BY_AGE = setting("columns", "ages")
_MANY_STEPS = 10  # with no fall among so many, the cells look like running totals


class Ages(NamedTuple):
    of_cells: np.ndarray  # k for the k-th period of service, which holds ages (k - 1, k]
    watched: np.ndarray  # the last such period of each batch, which may lie beyond the warranty
    window: Window
    unit: str


def find_ages(
    chart: Chart, above: str, columns: str | None, lag: int | None, zero: bool, limit: float, before: str | None
) -> Ages:
    """Work out the cells' ages. ``above`` is the text over the chart, and ``zero`` reads a blank as no returns."""
    if not chart.filled.any():
        raise DataError("The chart has no returns, not even a 0, so it does not show how long units were watched.")
    roles, cohorts, periods = chart.roles, chart.cohorts, chart.periods
    headings = " ".join([above, *(column.name for column in [*roles.returns, roles.period] if column)])
    hint = AGE_WORDS.search(headings)
    by_age = columns == "ages" if columns else _holds_ages(chart, bool(hint))
    if by_age and not periods.numbered:
        raise DataError("With columns='ages', the periods of return must be numbers: 1, 2, 3 and so on.")
    if not by_age and (periods.numbered != cohorts.numbered or len({periods.unit, cohorts.unit} - {""}) > 1):
        raise DataError("The cohorts and the periods of return cannot be matched. Label both alike, such as 2024-01.")
    unit = periods.unit or (unit_in(words(hint[0])) if hint and by_age else "") or cohorts.unit
    if not unit and cohorts.numbered:
        unit = unit_in(words(" ".join(column.name for column in (roles.cohort, roles.period) if column)))
    if by_age:
        chart.grid.notes.append("The periods of return are read as ages, counted from each cohort's shipment.")

    offset = periods.index - (0 if by_age else cohorts.index[:, None])
    why = "{} units came back before they were shipped"
    if periods.numbered:
        why += f". If the periods are ages, say {_BY_AGE}"
    if roles.cohort is None:
        why += f". If the cohorts do not start with the first period, add a {chart.grid.COLUMN} that labels them"
    chart.reject((offset < 0) & (chart.returns > 0), why)
    long = roles.period is not None
    lag = _lag(chart, offset, by_age, sparse=zero or long) if lag is None else lag
    chart.reject((offset < lag) & (chart.returns > 0), f"{{}} units came back before service began, with lag={lag}")
    age = offset - lag + 1
    last, rank = chart.latest(age).clip(0), chart.ranks
    one_clock = not by_age or cohorts.unit in ("", unit)  # or one cohort says nothing of when another was watched
    listed = ages_before(chart, age, chart.filled | (zero and not long)) * one_clock
    if not long:
        starts = age.min(axis=1, keepdims=True)
        gaps = (age == starts) & (starts > listed[chart.batch][:, None] + 1)
        chart.reject(gaps, "there is a gap in the periods before this. Add the earlier ones")

    if not one_clock:
        if zero or long:
            raise DataError(
                f"The cohorts are {cohorts.unit} and the ages are {unit}, so it is not known how long each cohort was "
                "watched. Give a wide chart, with 0 for every period that was watched and had no returns."
            )
        due = last
    else:
        due = ((last + rank)[last > 0].max(initial=0) - rank).clip(0, age.max() if by_age else None)
    reached = due if zero or long else np.maximum(last, listed)
    watched = np.minimum(reached, limit)
    _check_blanks(chart, age, listed, watched, np.minimum(due, limit), zero)
    window = find_window(chart, age, listed, watched, limit, before)
    if one_clock and before != "zero":
        check_opening_zeros(chart, age, window, watched)
    _check_sudden_end(chart, age, window.entry, watched)
    _check_future(chart, age, by_age, trusted=columns is not None, limit=limit)
    _check_running_totals(chart, age, headings)
    return Ages(age, reached, window, unit)


def _holds_ages(chart: Chart, hinted: bool) -> bool:
    """Tell whether numbered periods count from each cohort's shipment, and not along the calendar."""
    periods, cohorts = chart.periods, chart.cohorts
    if not periods.numbered or periods.index.min() > 1:
        return hinted and periods.numbered and not cohorts.numbered
    suggested = hinted or not cohorts.numbered
    if not chart.cohort.any():
        return suggested or bool(cohorts.index[0] > 1)
    # By age, the rows start together and each is one shorter than the last. By the calendar, they end together.
    column = periods.index - periods.index.min()
    last = chart.latest(column)
    last, rank = last[last >= 0], chart.ranks[last >= 0]
    stairs = np.minimum((last + rank).max() - rank, column.max())
    staircase = np.array_equal(last, stairs) and stairs[-1] < stairs[0]
    if ((column < chart.cohort[:, None]) & (chart.returns > 0)).any():  # too early for the calendar
        return suggested or staircase
    if staircase and hinted:
        return True
    if suggested or staircase:
        raise DataError(
            f"The periods of return may be ages or periods of the calendar. If they are ages, say {_BY_AGE}. "
            f"Otherwise label the cohorts and the periods alike, and say {setting('columns', 'calendar')}."
        )
    return False


def _lag(chart: Chart, offset: np.ndarray, by_age: bool, sparse: bool) -> int:
    """Infer whether service starts in the period of shipping (0) or the next (1). A sparse chart omits zeros."""
    choice = (
        f"Say {setting('lag', 0)} if service starts in the period of shipping, or {setting('lag', 1)} if it starts in "
        "the next."
    )
    when_shipped = chart.filled & (offset == 0)
    if when_shipped.any() and not (chart.returns[when_shipped] > 0).any():
        if (chart.filled & (offset < 0)).any() and offset.min(axis=1).max() == 1:
            lag = 1  # zeros pad the chart, whose first column follows its first cohort
        elif by_age or (chart.filled & (offset < 0)).any() or offset.min(axis=1).max() > 0:
            raise DataError(
                f"The zeros in the period of shipping ({chart.where(when_shipped)}) may mean no returns, or may only "
                f"fill cells from before service began. {choice}"
            )
        else:
            lag = 0
    else:
        lag = int(offset[chart.filled & (offset >= 0)].min(initial=2))
    if lag > 1:
        raise DataError(
            f"There is a gap: no cohort has a number for its period of shipping or the next. {choice} If units wait "
            "longer in stock, give that number of periods as the lag."
        )
    if not by_age:
        start = "the one after its shipment" if lag else "that of its shipment"
        # If the next period has hardly any returns, the period of shipping may have had none by chance.
        unsure = lag and sparse and 0 < np.nansum(chart.returns[offset == 1]) < FEW
        # Nor does an extract show it if every cohort was shipped before it begins.
        unsure = unsure or (chart.cohort.any() and chart.periods.index.min() > chart.cohorts.index.max())
        text = (
            f"A cohort's first period of service is taken to be {start}. If that is wrong, say "
            f"{setting('lag', 1 - lag)}."
        )
        (chart.grid.warnings if unsure else chart.grid.notes).append(text)
    return lag


def _check_blanks(
    chart: Chart, age: np.ndarray, listed: np.ndarray, watched: np.ndarray, due: np.ndarray, zero: bool
) -> None:
    """Refuse or warn of blanks, which may mean no returns or no record. One filled row of a batch settles it."""
    grid, batch = chart.grid, np.broadcast_to(chart.batch[:, None], age.shape)
    known = np.zeros((len(watched), max(age.max(), int(watched.max())) + 1), bool)
    known[batch[chart.filled], age[chart.filled].clip(0)] = True
    blank = ~known[batch, age.clip(0)] & (age > listed[batch]) & (chart.shipped[batch] > 0)
    if not zero:
        dated = ~chart.roles.period.among({""})[:, None] if chart.roles.period else True
        gaps = blank & dated & (age <= watched[batch])
        chart.reject(gaps, f"{{}} leaves a gap in this cohort's periods. {ZERO}")
        if (short := blank & (age > watched[batch]) & (age <= due[batch])).any():
            grid.warnings.append(
                f"Some cohorts end before the chart does ({chart.where(short)}), and are taken as watched only up to "
                f"their last filled period. {ZERO}."
            )
    steps = np.arange(known.shape[1])
    if (zero or chart.roles.period) and (n := (~known & (steps > listed[:, None]) & (steps <= watched[:, None])).sum()):
        text = (
            f"Periods with no number for a cohort, {n:,} in all, are read as having no returns, up to the chart's last."
        )
        if not zero and (chart.returns == 0).sum() >= n:  # whoever writes most zeros may have lost these rows
            grid.warnings.append(
                f"{text} Elsewhere the chart writes 0 for no returns, so check for missing data, or say "
                f"{setting('blanks', 'zero')}."
            )
        else:
            grid.notes.append(text)
    if (empty := chart.periods.index > chart.periods.index[chart.filled].max()).any() and not chart.roles.period:
        text = (
            "The last periods are blank for every cohort, and are taken as not yet watched. If they have passed with "
            "no returns, write 0."
        )
        (grid.warnings if zero and (age[empty] <= due.max() + 1).any() else grid.notes).append(text)


def _check_sudden_end(chart: Chart, age: np.ndarray, entry: np.ndarray, watched: np.ndarray) -> None:
    """Warn if returns stop dead at an age, as at the end of a warranty, beyond which units only seem to survive."""
    positive = chart.returns > 0
    oldest = age[positive].max(initial=1)
    exposure = np.maximum(watched - np.maximum(entry, oldest), 0) @ chart.shipped
    rate = chart.returns[positive & (age == oldest)].sum() / max(
        ((watched >= oldest) & (entry < oldest)) @ chart.shipped, 1
    )
    if rate * exposure > 2 * FEW:
        chart.grid.warnings.append(
            f"No unit came back after age {oldest}, though some count as watched to age {watched.max():g}. If the "
            f"warranty ends there, say {setting('limit', int(oldest))}."
        )


def _check_future(chart: Chart, age: np.ndarray, by_age: bool, trusted: bool, limit: float) -> None:
    """Warn of zeros in periods that may be still to come, which would make lives look long."""
    when, positive = age + chart.cohort[:, None], chart.returns > 0
    if not positive.any():
        return
    latest = when[positive].max()
    zeros = chart.filled & (when > latest) & (age <= limit) & (age > 0)
    text = f"The last periods hold only zeros ({chart.where(zeros)}). If they are still to come, leave them blank"
    if by_age and zeros.any() and (chart.latest(age) == age.max()).all():
        if not trusted and (when[zeros].max() > latest + 1 or age.max() == 2):
            raise DataError(f"{text}; if they were watched, say {_BY_AGE}.")
        chart.grid.warnings.append(f"{text}.")
    elif zeros.any() and chart.returns[positive & (when == latest)].sum() * (when[zeros].max() - latest) >= FEW:
        chart.grid.warnings.append(f"{text}.")


def _check_running_totals(chart: Chart, age: np.ndarray, headings: str) -> None:
    by_cohort = pd.DataFrame({"cohort": np.repeat(chart.batch, age.shape[1]), "age": age.ravel()})
    by_cohort = by_cohort.assign(n=chart.returns.ravel())[(chart.filled & (age > 0)).ravel()]
    steps = by_cohort.groupby(["cohort", "age"])["n"].sum().groupby("cohort").diff().dropna()
    if (steps < 0).any() or not (steps > 0).any():
        return
    if re.search(r"(?i)cumul|\bcum\b|running.total", headings):
        raise DataError(
            "The chart seems to hold cumulative returns. Give the number returned in each period, not the running "
            "total, and take the words for it out of the title and the headings."
        )
    if len(steps) >= _MANY_STEPS:
        chart.grid.warnings.append(
            "No cohort's returns ever fall from one period to the next. They are read as the number returned in each "
            "period. If they are running totals, subtract from each the one before it."
        )
