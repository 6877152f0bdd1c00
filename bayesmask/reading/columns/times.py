"""Read and check the ages and counts."""

from collections.abc import Callable

import numpy as np

from bayesmask.data.rows import EXACT, INTERVAL, LEFT, RIGHT
from bayesmask.errors import DataError
from bayesmask.reading import limits
from bayesmask.reading.cells.dates import holds_dates, read_dates, seconds_in, unit_in_name, unit_named
from bayesmask.reading.cells.durations import holds_durations, read_durations
from bayesmask.reading.columns.status import FAILED, UNREAD
from bayesmask.reading.columns.vocabulary import key
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import MERGED_COUNT, Grid, RawColumn, quoted


def read_calendar(
    grid: Grid,
    roles: dict[str, RawColumn],
    unit: str | None,
    dayfirst: bool | None,
    earliest: Callable[[np.ndarray], np.ndarray] | None = None,
) -> dict[str, np.ndarray]:
    """Read the ages that are written as dates or durations, by role. The end date gives the time.

    In a log, ages run from the ``earliest`` start of each system, and a later start is that of a period.
    """
    ages: dict[str, np.ndarray] = {}
    present = [role for role in ("time", "upper", "entry") if role in roles]
    for role in present:
        if holds_durations(roles[role]):
            ages[role] = read_durations(grid, roles[role], seconds_in(unit))
    if "start" in roles:
        length = seconds_in(unit) * 1e6
        dated = ["end", *(role for role in present if holds_dates(roles[role]))]
        start, *dates = read_dates(grid, [roles[role] for role in ("start", *dated)], dayfirst)
        if earliest:
            resumed, start = start, earliest(start)
            if (resumed > start).any() and "entry" in roles:
                grid.reject(
                    resumed > start, roles["start"], "{} differs from the date on which this system entered service"
                )
            elif (resumed > start).any():
                ages["entry"] = (resumed - start) / length
                first = earliest(np.where(dates[0] == earliest(dates[0]), resumed, np.nan))
                grid.reject(resumed < first, roles["start"], "{} is before the start in the system's first row")
        ages |= {role: (date - start) / length for role, date in zip(dated, dates, strict=True)}
        ages["time"] = ages.pop("end")
        grid.reject(np.isnan(start), roles["start"], "the date is missing")
        why = "the date is missing; for a unit still in service, write the last date it was seen working"
        if not roles.keys() & {"status", "candidates"}:  # the blank is then all that marks a survivor
            why += ", and add a column 'status' with right for such units and exact for the failures"
        grid.reject(np.isnan(dates[0]), roles["end"], why)
        grid.reject(ages["time"] < 0, roles["end"], "{} is before the start")
        ages["time"][np.isnan(start)] = 1.0  # reported above, and not again under the end date
        if "entry" in dated:
            ages["entry"] = np.maximum(ages["entry"], 0)  # watched since before it was installed
    elif "time" not in ages and holds_dates(roles["time"]):
        raise DataError(
            f"Column {quoted(roles['time'].name)} holds dates, not ages. Name two columns of dates with "
            f"{remedy('start')} and {remedy('end')}, and give {remedy('unit')}. If the rows are work orders, name the "
            f"column with {remedy('date')} instead, and that of the systems with {remedy('serial')}."
        )
    return ages


def unit_of(grid: Grid, roles: dict[str, RawColumn], unit: str | None, converted: bool) -> str | None:
    """Return the unit of the ages: as given, or as the time column's name states it.

    Plain numbers are never converted.
    """
    stated = None if converted else unit_in_name(roles["time"].name)
    if unit is None:
        return stated
    if stated not in (None, unit_named(unit)):
        raise DataError(
            f"Column {quoted(roles['time'].name)} holds plain numbers of {stated}, and only dates and durations are "
            f"converted. Say {remedy('unit', stated)}, or leave the unit out."
        )
    if not converted:
        grid.notes.append(f"The times are plain numbers, taken to be in {unit_named(unit)} already.")
    return unit_named(unit)


def is_open(upper: np.ndarray) -> np.ndarray:
    """Mark the upper ends that are open: a blank, infinity, or WeibullR's -1."""
    return ~(upper < np.inf) | (upper == -1)


def refuse_start_stop(roles: dict[str, RawColumn], time: np.ndarray, upper: np.ndarray, status: np.ndarray) -> None:
    """Refuse "start" and "stop" beside a status, which may be a period of watching or an interval."""
    low, high = roles["time"].name, roles["upper"].name
    plain = (is_open(upper) | (time == upper) | (status == INTERVAL)).any()
    if key(low) in ("start", "tstart", "starttime", "from") and not plain:
        interval = f"say {remedy('time', low)} and {remedy('upper', high)}"
        if (status == RIGHT).any():
            interval = f"leave {quoted(high)} blank for the survivors, with their last age in {quoted(low)}"
        raise DataError(
            f"Columns {quoted(low)} and {quoted(high)} may be the ages between which a unit was watched, or "
            f"between which it failed. For the first say {remedy('entry', low)} and {remedy('time', high)}. "
            f"For the second, {interval}."
        )


def checked_times(
    grid: Grid, roles: dict[str, RawColumn], time: np.ndarray, upper: np.ndarray | None, status: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Reject every bad time, and return the final times, upper ends and statuses."""
    column = roles.get("time") or roles["end"]
    if (merged := grid.merged(column) & (status != RIGHT)).any():
        grid.warnings.append(
            f"The time in column {quoted(column.name)} is merged over several rows ({grid.where(merged)}), and each is "
            "read as a separate failure. If they are one failure, write it in one row, with its candidates as A|B. "
            "If not, unmerge the cells and repeat the time."
        )
    if upper is None:
        why = f"an interval needs an upper end; name its column with {remedy('upper')}"
        grid.reject(status == INTERVAL, roles.get("status", column), why)
        upper = np.full(len(time), np.nan)
    else:
        if key(roles["upper"].name) == "stateendtime":  # in Weibull++, a survivor's age is the end of its state
            time = np.where((status == RIGHT) & (upper > time), upper, time)
        time, upper, status = _two_ends(grid, roles["upper"], time, upper, status)
    status[status == FAILED] = EXACT
    if not (time.min() > 0 and time.max() < np.inf):
        grid.reject(np.isnan(time), column, "the time is missing")
        grid.reject(np.isinf(time), column, "{} is not finite")
        grid.reject(time < 0, column, "{} is negative")
        why = (
            "{} puts a failure at age 0; for one found at the first inspection, give the age at that inspection, "
            "with the status 'left'"
        )
        grid.reject((time == 0) & ((status == EXACT) | (status == LEFT)), column, why)
    return time, upper, status


def _two_ends(
    grid: Grid, column: RawColumn, time: np.ndarray, upper: np.ndarray, status: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    closed = ~is_open(upper)
    apart = closed & (upper != time)
    interval = status == INTERVAL
    grid.reject(interval & ~closed, column, "an interval needs a finite upper end, not {}")
    status[interval & closed & ~apart] = EXACT
    if apart.any():
        no_lower = np.isnan(time) | (time == -np.inf)
        vague = status == FAILED
        left = apart & (((vague | (status == LEFT)) & (no_lower | (time == 0))) | (interval & no_lower))
        status[apart & vague] = INTERVAL
        status[left] = LEFT
        time = np.where(left, upper, time)
        interval = status == INTERVAL
        grid.reject(interval & (upper < time), column, "{} is below the lower end")
        why = "{} differs from the time, but the row is not an interval"
        grid.reject(
            apart & (status == RIGHT),
            column,
            f"{why}; for a survivor, leave this cell blank and give its last age as the time",
        )
        advice = "if the unit failed between the two, write interval as its status"
        grid.reject(apart & ~left & ~interval & (status != UNREAD), column, f"{why}; {advice}")
    return time, np.where(status == INTERVAL, upper, np.nan), status


def status_from_ends(upper: np.ndarray) -> np.ndarray:
    """Infer the statuses where no column gives them: an open upper end marks a survivor."""
    return np.where(is_open(upper), RIGHT, FAILED).astype(np.int8)


def checked_entries(
    grid: Grid, column: RawColumn, entry: np.ndarray, time: np.ndarray, status: np.ndarray
) -> np.ndarray:
    """Reject bad entry ages, and read a blank as 0."""
    entry = np.where(np.isnan(entry), 0.0, entry)
    if entry.any():
        grid.reject(entry < 0, column, "{} is negative")
        grid.reject((entry > time) & (entry > 0), column, "{} is after the row's time")
        why = "{} leaves no time in which a left-censored unit could fail"
        grid.reject((entry == time) & (entry > 0) & (status == LEFT), column, why)
    return entry


def check_truncation_type(grid: Grid, column: RawColumn, entry: np.ndarray) -> None:
    """Refuse right truncation. Only truncation on the left gives an entry age."""
    if (right := column.among({"right", "r"})).any():
        raise DataError(
            f"Column {quoted(column.name)} gives right truncation ({grid.where(right)}): only units that failed "
            "before an age were recorded. That cannot be fitted, and ignoring it makes lives look too short. "
            f"To ignore all truncation nonetheless, say {remedy('entry', '')}."
        )
    left = column.among({"left", "l"})
    grid.reject(~left & (entry > 0), column, "{} does not say whether the truncation is left or right")


def checked_counts(grid: Grid, column: RawColumn, count: np.ndarray) -> np.ndarray:
    """Reject bad counts, and read a blank as 1."""
    grid.reject(grid.merged(column) & (count > 0), column, MERGED_COUNT)
    if (count == 1).all():
        return count
    count = np.where(np.isnan(count), 1.0, count)
    grid.reject((count < 0) | (count != np.floor(count)), column, "{} is not a whole number of units, 0 or more")
    grid.reject(count > limits.MAX_COUNT, column, f"{{}} is past the limit of {limits.MAX_COUNT:.0e} units")
    return count
