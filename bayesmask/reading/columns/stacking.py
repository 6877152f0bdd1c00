"""Tables that hold failures and survivors side by side, restacked so that each row has one status."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmask.errors import DataError
from bayesmask.reading.cells.durations import holds_durations, read_durations
from bayesmask.reading.cells.numbers import Numbers, decimal_mark, holds_numbers
from bayesmask.reading.columns import hints
from bayesmask.reading.columns.times import checked_counts
from bayesmask.reading.columns.vocabulary import CAUSE_NAMES, NAMES, key, words
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import FALSE, TRUE, Grid, RawColumn, is_empty, quoted

_TIME_NAMES = frozenset([*NAMES["time"][0], *NAMES["time"][1]])
_FILLER = frozenset({"n", "no", "nr", "num", "number", "of", "count", "qty", "total", "units", "items", "right"})
_INSPECTED = frozenset({"inspected", "tested", "examined", "checked"})


@dataclass(frozen=True)
class _Part:
    """The records of one status, with a value for each row of the table. A count of 0 is no record."""

    status: str
    time: np.ndarray
    count: np.ndarray


def restack(grid: Grid, decimal: str | None, time: object) -> Grid:
    """Give a side-by-side table status and count columns. Any other table is returned as it is.

    ``time`` is the name that the caller gave for the time column, or None.
    """
    if not len(grid) or any(key(column.name) in ("status", "upper") for column in grid.columns):
        return grid
    stacked = _two_lists(grid, decimal) if time is None else None
    if stacked is None:
        stacked = _tallies(grid, decimal, time)
    return grid if stacked is None else stacked


def _only(grid: Grid, test: Callable[[str], bool]) -> RawColumn | None:
    """Return the one column whose name passes the test, if there is exactly one."""
    matches = [column for column in grid.columns if test(column.name)]
    return matches[0] if len(matches) == 1 else None


def _core(name: str) -> str:
    """Return what a name says is counted: ``failed`` for ``Number of units failed``."""
    core = [word for word in words(name) if word not in _FILLER]
    return core[0] if len(core) == 1 else ""


def _counts(name: str, *endings: str) -> bool:
    """Tell whether a name reads as a number of units: ``n event`` and ``failures`` do, but ``event`` does not."""
    return hints.of_number(name) or (_core(name).endswith(endings) and _core(name) != "cens")


def _two_lists(grid: Grid, decimal: str | None) -> Grid | None:
    """Restack a list of failure times beside a list of survivors' times, each perhaps with counts."""

    def pair(kind: Callable[[str], bool]) -> tuple[RawColumn | None, RawColumn | None]:
        ages = _only(grid, lambda name: kind(name) and not hints.of_number(name))
        return ages, _only(grid, lambda name: kind(name) and hints.of_number(name))

    if any(word in ("left", "interval") for column in grid.columns for word in words(column.name)):
        return None
    (failures, n_failures), (survivors, n_survivors) = pair(hints.of_failure), pair(hints.of_survival)
    used = [column for column in (failures, n_failures, survivors, n_survivors) if column is not None]
    if failures is None or survivors is None or len(used) < len(grid.columns):
        return None
    if survivors.holds_only(TRUE | FALSE | {"-1", "2"}) or failures.holds_only(TRUE | FALSE):
        return None  # a time and a status
    timed = holds_durations(failures) and holds_durations(survivors)
    if not (timed or (holds_numbers(failures) and holds_numbers(survivors))):
        return None
    if hints.of_time(failures.name) and not _are_lists(~is_empty(failures.values), ~is_empty(survivors.values)):
        return None

    values = _read(grid, used, decimal, [failures, survivors] if timed else [])
    parts = []
    for status, ages, counts in (("exact", failures, n_failures), ("right", survivors, n_survivors)):
        time, count = values[ages], np.ones(len(grid))
        if counts is not None:
            grid.reject(np.isnan(time) & (values[counts] > 0), ages, "the time is missing")
            count = checked_counts(grid, counts, values[counts])
        parts.append(_Part(status, time, np.where(np.isnan(time), 0, count)))
        _check_ages(grid, ages, parts[-1])
    grid.notes.append(
        f"Read column {quoted(failures.name)} as a list of failure times, and {quoted(survivors.name)} as a list of "
        "the ages of survivors."
    )
    meanings = ("times of failures", "counts of failures", "times of survivors", "counts of survivors")
    columns = (failures, n_failures, survivors, n_survivors)
    grid.consumed |= {column.name: meaning for column, meaning in zip(columns, meanings, strict=True) if column}
    return _stack(grid, parts, [], np.arange(2 * len(grid)), "time", timed)


def _are_lists(first: np.ndarray, second: np.ndarray) -> bool:
    """Tell whether two columns with these cells filled are separate lists, and not two times of the same units.

    They are if no row has both, or if each runs down from the top without a gap and their lengths differ.
    """
    has_gaps = any((filled[1:] & ~filled[:-1]).any() for filled in (first, second))
    return not (first & second).any() or not (has_gaps or (first & second).all())


def _tallies(grid: Grid, decimal: str | None, time_name: object) -> Grid | None:
    """Restack rows of an age, the number that failed, and the number inspected or withdrawn."""
    ages = _only(grid, lambda name: key(name) in _TIME_NAMES if time_name is None else key(name) == key(str(time_name)))
    failed = _only(grid, lambda name: hints.of_failure(_core(name)) and _counts(name, "s", "ed"))
    inspected = _only(grid, lambda name: _core(name) in _INSPECTED)
    withdrawn = _only(grid, lambda name: hints.of_withdrawal(_core(name)) and _counts(name, "s", "ed"))
    other = inspected or withdrawn
    if ages is None or failed is None or other is None or (inspected and withdrawn):
        return None
    if any(key(column.name) in NAMES["count"][0] for column in grid.columns):
        return None
    timed = holds_durations(ages)
    if not ((timed or holds_numbers(ages)) and holds_numbers(failed) and holds_numbers(other)):
        return None
    if failed.holds_only(TRUE | FALSE) and not _counts(failed.name, "s"):
        return None  # a yes or a no, for one unit

    values = _read(grid, [ages, failed, other], decimal, [ages] if timed else [])
    for column in (failed, other):
        if inspected:
            grid.reject(np.isnan(values[column]), column, "the number is missing")
        values[column] = checked_counts(grid, column, np.nan_to_num(values[column], posinf=np.inf))
    time = values[ages]
    if inspected:
        grid.reject(values[failed] > values[other], failed, "{} is more than the number inspected")
        _refuse_one_batch(other, values[other], values[failed])
        parts = [_Part("left", time, values[failed]), _Part("right", time, values[other] - values[failed])]
        meaning = f"a separate batch, inspected once: of those in {quoted(other.name)}, the number in "
        meaning += f"{quoted(failed.name)} had failed by that age, and the rest were still working"
    else:
        parts = [_Part("exact", time, values[failed]), _Part("right", time, values[other])]
        meaning = f"the numbers that failed ({quoted(failed.name)}) and that were withdrawn still working "
        meaning += f"({quoted(other.name)}) at that age"
    for part in parts:
        _check_ages(grid, ages, part)
    grid.notes.append(f"Each row is read as {meaning}. If not, name the status column with {remedy('status')}.")
    counted = "units inspected" if inspected else "survivors"
    grid.consumed |= {ages.name: "time", failed.name: "counts of failures", other.name: f"counts of {counted}"}
    spare = [column for column in grid.columns if column not in (ages, failed, other)]
    return _stack(grid, parts, spare, np.arange(2 * len(grid)).reshape(2, -1).T.ravel(), ages.name, timed)


def _refuse_one_batch(column: RawColumn, inspected: np.ndarray, failed: np.ndarray) -> None:
    """Refuse repeated inspections of the same units, which would be counted once for each inspection."""
    if np.count_nonzero(failed[:-1]) > 1 and np.array_equal(inspected[1:], (inspected - failed)[:-1]):
        raise DataError(
            f"Column {quoted(column.name)} falls by each row's failures, so these seem to be the same units at each "
            "inspection. Write them under the names lower, upper and count: a row for the failures between each two "
            "inspections, and a last row, with no upper end, for the survivors."
        )


def _read(
    grid: Grid, columns: Sequence[RawColumn], decimal: str | None, durations: Sequence[RawColumn]
) -> dict[RawColumn, np.ndarray]:
    """Read these columns as numbers. Those of them that are ``durations`` are read in seconds."""
    needed = [Numbers(column) for column in columns if column not in durations]
    mark = decimal or decimal_mark(grid, needed, []) or "."
    values = {column: read_durations(grid, column, 1.0) for column in durations}
    for numbers in needed:
        values[numbers.column], bad = numbers.read(mark)
        grid.reject(bad, numbers.column, "{} is not a number")
    return values


def _check_ages(grid: Grid, column: RawColumn, part: _Part) -> None:
    """Reject bad ages while they still have their own column's name."""
    used = part.count > 0
    grid.reject(used & np.isnan(part.time), column, "the time is missing")
    grid.reject(used & (np.isinf(part.time) | (part.time < 0)), column, "{} is not a finite age, 0 or more")
    if part.status != "right":
        grid.reject(used & (part.time == 0), column, "{} puts a failure at age 0")


def _stack(
    grid: Grid, parts: Sequence[_Part], spare: Sequence[RawColumn], order: np.ndarray, time_name: str, timed: bool
) -> Grid:
    """Make one row for each record. ``order`` sorts the parts' rows, laid end to end. ``timed`` ages are in seconds."""
    grid.raise_problems()
    count = np.concatenate([part.count for part in parts])
    order = order[count[order] > 0]
    source = order % len(grid)
    status = pd.Categorical.from_codes(order // len(grid), [part.status for part in parts])
    ages = np.concatenate([part.time for part in parts])[order]
    columns = [
        RawColumn(time_name, pd.Series(pd.to_timedelta(ages, unit="s") if timed else ages)),
        RawColumn("status", pd.Series(status)),
        RawColumn("count", pd.Series(count[order])),
    ]
    for column in spare:
        values = column.values.iloc[source].reset_index(drop=True)
        if key(column.name) in CAUSE_NAMES:  # a row's cause is that of its failures
            values = values.astype(object).where(status != "right", None)
        columns.append(RawColumn(column.name, values))
    return replace(grid, columns=columns, row_numbers=grid.row_numbers[source], n_derived=len(columns) - len(spare))
