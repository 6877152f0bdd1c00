"""Judge by its values whether a column with no role may be a count, an entry age or an end of an interval.

Many a covariate is a whole number, or is below every age, so values that merely could have such a role are not
enough. They must also be tied to the records as that role's values are, unless the column's name hints at it.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmask.data.rows import Rows
from bayesmask.errors import DataError
from bayesmask.reading.cells.dates import holds_dates, read_dates
from bayesmask.reading.cells.numbers import numbers_in
from bayesmask.reading.columns import hints
from bayesmask.reading.columns.roles import Layout
from bayesmask.reading.columns.times import is_open
from bayesmask.reading.columns.vocabulary import words
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import Grid, RawColumn, quoted
from bayesmask.text import listing

_SAMPLE = 1000  # failures that are looked at, and as many survivors, so that a long table costs no more
_BY_CHANCE = 0.05  # an order that shuffled rows would keep more often than this shows nothing
_ENTRY_SHARE = 0.1  # of the total time; entry ages that take off less hardly move a fit
_LOWER_SHARE = 0.5  # of the upper ends; a column that is further above the ages is on another scale
_MOST_LEVELS = 5  # a column that keeps repeating so few values holds codes or test levels
_SPREAD = 5  # the largest count is at least so many times the smallest, and a measurement seldom is


class Guess(NamedTuple):
    """A role that a column's values would fit."""

    role: str  # the argument that rules it out
    noun: str
    advice: str


class SpareValues:
    """The columns with no role, in a sample of the rows. ``open_roles`` are those that nothing has settled."""

    def __init__(self, layout: Layout, rows: Rows, extra: pd.DataFrame, open_roles: Collection[str]) -> None:
        self.layout, self.open_roles = layout, open_roles
        spare = [extra.iloc[:, j] for j in range(len(layout.others))]
        self.index = _sample(rows, spare)
        self.rows, self.n_rows = rows.take(self.index), len(rows)
        self.columns = [self._sampled(c.name, values) for c, values in zip(layout.others, spare, strict=True)]
        self.values = [self._ages(column) if holds_dates(column) else numbers_in(column) for column in self.columns]

    def _sampled(self, name: str, values: pd.Series) -> RawColumn:
        return RawColumn(name, values.iloc[self.index].reset_index(drop=True))

    def _ages(self, dates: RawColumn) -> np.ndarray | None:
        """Convert dates to ages, in a table of units with a start date and an end date."""
        roles = self.layout.roles
        if not {"start", "end"} <= roles.keys() or "serial" in roles:
            return None
        columns = [*(self._sampled(role, roles[role].values) for role in ("start", "end")), dates]
        try:
            start, end, date = read_dates(Grid(columns, self.index), columns, None)
        except DataError:
            return None
        return self.rows.time * ((date - start) / np.where(end > start, end - start, np.nan))

    def guesses(self, j: int) -> list[Guess]:
        """List the open roles that the column with this index would fit."""
        values, name = self.values[j], self.columns[j].name
        if values is None or np.isin(values[np.isfinite(values)], (0, 1)).all():
            return []
        if (np.isfinite(values) & (values < 0) & (values != -1)).any():
            return []
        if self._as_interval(j - 1):
            return []  # the lower end's warning names this column too
        if interval := self._as_interval(j):
            return [interval] if "upper" in self.open_roles else []
        guesses = [*self._as_earlier_age(name, values), *self._as_later_age(name, values)]
        if self._fits_count(j, values):
            advice = f"If it is the number of units in each row, say {remedy('count', name)}."
            guesses.insert(0 if hints.of_count(name) else len(guesses), Guess("count", "a count", advice))
        if hints.of_second_time(name, values) and not (hints.of_entry(name) or hints.of_upper(name)):
            guesses.append(Guess("time", "the time", f"If it is the time, say {remedy('time', name)}."))
        return [guess for guess in guesses if guess.role in self.open_roles]

    def _fits_count(self, j: int, values: np.ndarray) -> bool:
        name, failed = self.columns[j].name, self.rows.failed
        counts = np.where(np.isnan(values), 1, values)
        if not (np.isfinite(counts) & (counts >= 0) & (counts == np.floor(counts))).all():
            return False
        if hints.of_count(name):
            return True
        # A symptom is blank for all survivors.
        is_symptom = not failed.all() and np.isnan(values[~failed]).all()
        if self.layout.standard or is_symptom or holds_dates(self.columns[j]) or self._numbers_rows(values):
            return False
        if 0 < failed.mean() < 1 and counts[~failed].max() >= _SPREAD * (counts[failed].max() + 1):
            return True
        if len(words(name)) <= 2 and (hints.of_label(name) or hints.of_time(name)):  # such as "lot no" or "month"
            return False
        levels = np.unique(counts)
        if _are_levels(counts):
            is_small = levels[0] <= _SPREAD and len(levels) > 2
            return bool(levels[-1] > 2 and ((counts == 1).mean() > 0.5 or (is_small and _is_grouped(self.rows))))
        if _is_grouped(self.rows):
            return len(levels) > 1
        is_spread = levels[-1] >= _SPREAD * levels[0] or levels[0] == 1
        return bool(is_spread and (counts == 0).mean() < 0.25 and len(levels) <= max(20, 0.9 * len(counts)))

    def _numbers_rows(self, values: np.ndarray) -> bool:
        """Tell whether these are whole numbers that differ in every row, with next to none left out."""
        return bool(
            len(np.unique(values)) == len(values) and (values % 1 == 0).all() and np.ptp(values) < 1.1 * self.n_rows
        )

    def _as_earlier_age(self, name: str, values: np.ndarray) -> list[Guess]:
        ages, time = np.nan_to_num(values, neginf=0), self.rows.time
        fits = ages.min() >= 0 and (ages <= time).all() and ((ages > 0) & (ages < time)).any()
        if fits and not hints.of_entry(name):
            share = 1 if _are_levels(ages) else _ENTRY_SHARE
            fits = not self.layout.standard and not self._numbers_rows(ages) and _is_tied(ages, time, share)
        if not (fits or hints.of_truncation(name)):
            return []
        advice = f"If it is the age at which observation began, say {remedy('entry', name)}."
        guesses, alive = [Guess("entry", "an entry age", advice)], ~self.rows.failed
        if "time" in self.layout.roles and not hints.of_entry(name) and ((ages == 0) | (ages == time))[alive].all():
            guesses.append(self._interval("lower", name, self.layout.roles["time"].name, values, time))
        return guesses

    def _as_later_age(self, name: str, values: np.ndarray) -> list[Guess]:
        time, closed = self.rows.time, ~is_open(values)
        if not _is_above(time, values):
            return []
        if not hints.of_upper(name) and (self.layout.standard or not _is_upper_end(time, values)):
            return []
        guesses, column = [], self.layout.roles.get("time")
        if not (closed & (values > time) & ~self.rows.failed).any():
            guesses.append(self._interval("upper", column.name if column else None, name, time, values))
        if column and closed.all():
            advice = (
                f"If each unit was watched from the age in {quoted(column.name)} to that in {quoted(name)}, say "
                f"{remedy('entry', column.name)} and {remedy('time', name)}."
            )
            guesses.append(Guess("entry", "the age at which observation ended", advice))
        return guesses

    def _as_interval(self, j: int) -> Guess | None:
        """Look for an interval in this column and the next, where some other column was taken for the time."""
        if "time" not in self.open_roles or not 0 <= j < len(self.values) - 1:
            return None
        (lower, upper), time = self.values[j : j + 2], self.rows.time
        if lower is None or upper is None or not (_is_above(lower, upper) and _is_upper_end(lower, upper)):
            return None
        after_entry = not (lower < time).any()
        # Two measurements, such as the least and the greatest temperature, have no open ends.
        if not (is_open(upper).any() or (after_entry and _is_tied(time, np.nan_to_num(lower), _ENTRY_SHARE))):
            return None
        guess = self._interval("lower", self.columns[j].name, self.columns[j + 1].name, lower, upper)
        if not after_entry or "entry" not in self.open_roles:
            return guess
        name = self.layout.roles["time"].name
        entry = f"If {quoted(name)} is then the age at which observation began, add {remedy('entry', name)}."
        return guess._replace(advice=f"{guess.advice} {entry}")

    def _interval(self, end: str, lower: str | None, upper: str, starts: np.ndarray, ends: np.ndarray) -> Guess:
        """Advise how to read two columns as an interval. With dates, the lower end has no column of ages."""
        arguments = f"{remedy('time', lower)} and {remedy('upper', upper)}" if lower else remedy("upper", upper)
        # Without a status column, equal ends would make a survivor a failure.
        as_survivor = (starts > 0) & (is_open(ends) | ((ends == starts) & ("status" in self.layout.roles)))
        edit = ""
        if not as_survivor[~self.rows.failed].all():
            edit = f"leave {quoted(upper)} blank for the survivors, "
            edit += f"with their age in {quoted(lower)}, and " if lower else "and "
        between = f"between {quoted(lower)} and {quoted(upper)}" if lower else f"by {quoted(upper)}"
        return Guess("upper", f"the {end} end of an interval", f"If units failed {between}, {edit}say {arguments}.")


def warning_of(name: str, guesses: Sequence[Guess], layout: Layout) -> str:
    """Word the warning that a column earns if the model does not use it."""
    time = layout.roles["time"].name if "time" in layout.roles else ""
    denials = dict.fromkeys(remedy(guess.role, time if guess.role == "time" else "") for guess in guesses)
    return (
        f"Column {quoted(name)} is not used, and its values would fit {listing((g.noun for g in guesses), 'or')}. "
        f"{' '.join(guess.advice for guess in guesses)} Otherwise use it in the model, or stop this warning by reading "
        f"the data with {listing(denials)}."
    )


def _sample(rows: Rows, spare: Sequence[pd.Series]) -> np.ndarray:
    """Choose some failures, some survivors, and the row of each column's largest number, which may be a lone count."""
    rng, failed = np.random.default_rng(0), rows.failed
    parts = [rng.choice(p, min(len(p), _SAMPLE), replace=False) for p in map(np.flatnonzero, (failed, ~failed))]
    largest = [[values.fillna(0).argmax()] for values in spare if values.dtype.kind in "fiu"]
    return np.unique(np.concatenate([*parts, *largest]))


def _are_levels(values: np.ndarray) -> bool:
    return len(np.unique(values)) <= min(_MOST_LEVELS, len(values) / 2)


def _is_grouped(rows: Rows) -> bool:
    """Tell whether no two rows are alike, though the ages are those of common inspections or are evenly spaced."""
    if pd.DataFrame(np.column_stack([rows.time, rows.upper, rows.status, rows.listed, rows.entry])).duplicated().any():
        return False
    ages = np.append(rows.time, rows.upper[np.isfinite(rows.upper)])
    steps = np.diff(np.unique(ages))
    return bool(len(steps) < 0.7 * len(ages) - 1 or (len(steps) > 1 and np.isclose(steps, steps.min()).mean() > 0.5))


def _is_above(lower: np.ndarray, upper: np.ndarray) -> bool:
    closed = ~is_open(upper)
    return bool((upper > lower)[closed].any() and not (upper < lower)[closed].any())


def _is_upper_end(lower: np.ndarray, upper: np.ndarray) -> bool:
    closed = ~is_open(upper)
    return bool(np.isinf(upper).any()) or _is_tied(np.nan_to_num(lower[closed], neginf=0), upper[closed], _LOWER_SHARE)


def _is_tied(lower: np.ndarray, upper: np.ndarray, share: float) -> bool:
    """Tell whether values that lie below others in every row come near them, or could hardly do so by chance.

    The chance is that of a permutation test. Deal the lower values out at random to the upper ones, from the least
    upwards: each must get one of those left that do not exceed it.
    """
    dealt = np.arange(len(lower))
    chance = np.prod((np.searchsorted(np.sort(lower), np.sort(upper), "right") - dealt) / (len(lower) - dealt))
    return bool(chance < _BY_CHANCE or lower.sum() >= share * upper.sum())
