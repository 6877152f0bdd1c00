"""Times that run from a system's previous event, and the signs of them in a log that is read by age."""

import re

import numpy as np
import pandas as pd

from bayesmask.data.rows import EXACT, Rows
from bayesmask.errors import DataError
from bayesmask.reading.cells.dates import read_dates
from bayesmask.reading.columns.roles import Layout
from bayesmask.reading.columns.status import FAILED
from bayesmask.reading.columns.times import is_open
from bayesmask.reading.columns.vocabulary import words
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import Grid, RawColumn, quoted

_NAMED_AS_GAP = re.compile(
    r"since (the )?(last|prev|prior|repair|fail)|between (fail|repair|event)|^(gaps?|tbf)( time)?$|inter ?arrival"
)
MOST = 0.9  # the share of systems that makes a habit of the log
SOME = 0.2  # the share of systems in which a sign must show, so that a few slips of the pen do not count
CHANCE = 0.01  # gaps are ruled out if they would put every closing row last by age less often than this


def named_as_gap(name: str) -> bool:
    """Match names such as ``hours since last repair``."""
    return bool(_NAMED_AS_GAP.search(" ".join(words(name))))


def add_up(grid: Grid, layout: Layout, system: np.ndarray, values: dict[str, np.ndarray]) -> None:
    """Turn each row's times, which run from the end of its system's previous row in the table, into ages."""
    if "time" not in layout.roles:
        raise DataError(f"{remedy('gaps', True)} is for a column of times. Dates need no such argument: leave it out.")
    time = values["time"]
    closed = ~is_open(values["upper"]) if "upper" in values else np.zeros(len(time), bool)
    grid.reject(time < 0, layout.roles["time"], "{} is negative")
    length = np.nan_to_num(np.where(closed, values.get("upper", time), time), posinf=0).clip(0)
    before = pd.Series(length).groupby(system).cumsum().groupby(system).shift(fill_value=0.0).to_numpy()
    values["time"] = np.where(closed & (time == 0), 0, time + before)  # a lower end of 0 stays an open end
    if "upper" in values:
        values["upper"] = values["upper"] + before * closed
    if "entry" in values:
        values["entry"] = values["entry"] + before * (values["entry"] > 0)
    grid.notes.append("Each time runs from the system's previous row, and they are added up in the table's order.")


def reject_ties(
    grid: Grid, layout: Layout, system: np.ndarray, values: dict[str, np.ndarray], kinds: np.ndarray
) -> None:
    """Reject a failure at time 0 that follows another row of its system, as a tie does where the times are gaps."""
    if "time" in layout.roles and "upper" not in values and (zero := values["time"] == 0).any():
        why = f"{{}} puts a failure at age 0; if each time runs from the previous row, say {remedy('gaps', True)}"
        tied = zero & np.isin(kinds, (EXACT, FAILED)) & pd.Series(system).duplicated().to_numpy()
        grid.reject(tied, layout.roles["time"], why)


def warning_if_newest_first(grid: Grid, system: np.ndarray, closing: np.ndarray) -> str | None:
    """Return a warning if most systems open with their closing row, since gaps are added up in the table's order."""
    first, last = (~pd.Series(system).duplicated(keep=end).to_numpy() for end in ("first", "last"))
    closed = np.bincount(system, closing) > 0
    opening = first & closing & (np.bincount(system, last & ~closing) > 0)[system]
    if 2 * opening.sum() <= (closed & (np.bincount(system, ~closing) > 0)).sum():
        return None
    return (
        f"Most systems start with a right-censored row ({grid.where(opening)}) and do not end with one, so the table "
        "may be newest first. Gaps are added up from the top: put each system's rows in order of time, oldest first."
    )


def warning_if_gaps(
    grid: Grid, name: str, date: RawColumn | None, system: np.ndarray, rows: Rows, closing: np.ndarray
) -> str | None:
    """Return a warning if the times in the column of this name look like gaps. They are read as ages.

    ``date`` is a spare column that may date the events.
    """
    labour = ""
    if named_as_gap(name):
        sign = "its name says otherwise"
    elif date and (suspect := _rows_younger_than_before(date, system, rows)).any():
        sign = f"they fall while the dates in column {quoted(date.name)} rise ({grid.where(suspect)})"
        labour = (
            " If they are something else, such as hours of labour, read the table as work orders with "
            f"{remedy('date', date.name)} and {remedy('unit', 'days')}."
        )
    elif (suspect := _rows_unlike_ages(system, rows, closing)).any():
        sign = f"they do not rise from one event of a system to the next ({grid.where(suspect)})"
    else:
        return None
    return (
        f"The times in column {quoted(name)} are read as each system's age, but {sign}. If each runs from the "
        f"system's previous row, say {remedy('gaps', True)}. If they are ages, say {remedy('gaps', False)}.{labour}"
    )


def _rows_younger_than_before(date: RawColumn, system: np.ndarray, rows: Rows) -> np.ndarray:
    """Mark the rows whose time is below that of their system's previous date, if more than a few are."""
    try:
        (dates,) = read_dates(Grid([date], np.arange(len(rows))), [date], None)
    except DataError:  # the order of day and month is in doubt
        return np.zeros(len(rows), bool)
    dated = pd.DataFrame({"system": system, "date": dates, "time": rows.last_seen}).sort_values(["date", "time"])
    steps = dated.groupby("system").diff().sort_index()
    later = (steps["date"] > 0).to_numpy()
    falls = later & (steps["time"] < 0).to_numpy()
    return falls & (falls.sum() > SOME * later.sum())


def _rows_unlike_ages(system: np.ndarray, rows: Rows, closing: np.ndarray) -> np.ndarray:
    """Mark the rows that show times to be gaps. Ages may come in any order, so disorder alone is no such sign."""
    time, none = rows.last_seen, np.zeros(len(rows), bool)
    step = pd.Series(time).groupby(system).diff().to_numpy()
    falls, rises = step < 0, step > 0
    if not (falls.any() and rises.any()):
        return none

    def by_system(which: np.ndarray) -> np.ndarray:
        return np.bincount(system, which)

    events, closings = by_system(~closing), by_system(closing)
    if not closings[events > 0].any():
        # Rows that are gathered by system, and sorted neither by time nor by part and time, are in order of events.
        gathered = np.count_nonzero(np.diff(system)) < np.count_nonzero(events)
        by_part = pd.Series(time).groupby([system, rows.listed]).diff()
        mixed = (by_system(falls) > 0) & (by_system(rises) > 0)
        unsorted = (by_part < 0).any() and (by_part > 0).any() and mixed.sum() > SOME * (events > 2).sum()
        return falls if gathered and unsorted else none
    closed = (events > 0) & (closings == 1)
    if closed.sum() < MOST * np.count_nonzero(events):
        return none
    # A system's one closing row has its greatest age.
    early = closing & closed[system] & (time < pd.Series(time).groupby(system).transform("max").to_numpy())
    if early.sum() > SOME * closed.sum():
        return early
    # In a small log, the last gap of every system may be its longest by chance.
    closed_last = not (closing & pd.Series(system).duplicated(keep="last").to_numpy()).any()
    by_chance = np.log1p(events[closed]).sum() < -np.log(CHANCE)
    return falls if closed_last and by_chance and np.count_nonzero(by_system(falls)) > 1 else none
