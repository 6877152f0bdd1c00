"""Look again at the columns that were given no role.

A status, a count or an entry age that is kept as a covariate changes the records without any sign of it. So a
column that looks like one is refused where the reading is probably wrong, and warned of where it may be right.
Giving the role's argument, even as ``""``, silences the warning.
"""

from collections.abc import Collection

import numpy as np

from bayesmask.data.rows import Rows
from bayesmask.errors import DataError
from bayesmask.reading.cells.numbers import holds_numbers, numbers_in
from bayesmask.reading.columns import hints
from bayesmask.reading.columns.roles import Layout
from bayesmask.reading.columns.status_checks import holds_codes, warning_if_contradicts_status, warning_if_status
from bayesmask.reading.columns.vocabulary import NAMES, key
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import FALSE, TRUE, Grid, RawColumn, quoted
from bayesmask.reading.logs.serials import warning_if_serial

_MOST_GROUPED_ROWS = 1000  # a longer table is unlikely to be a tally of identical units
_TALLIES = (
    "For batches that were each inspected once, call the columns 'number inspected' and 'number failed'. For the "
    "failures and withdrawals at each age, call them 'number failed' and 'number suspended'."
)


def check_spare_columns(grid: Grid, layout: Layout, rows: Rows, given: Collection[str]) -> None:
    """Refuse or warn of each spare column that looks as if it had a role. ``given`` are the caller's arguments."""
    open_roles = {role for role in NAMES if role not in given and role not in layout.roles}
    if "time" not in given and "time" in layout.roles and not layout.standard:
        open_roles.add("time")
    if "entry" not in given:
        _refuse_right_truncation(layout)
    for column in layout.others:
        warning = _as_number(column, layout, rows, open_roles)
        could_be_status = "status" in open_roles and (warning is None or not _is_tally(column, layout))
        if could_be_status and (as_status := warning_if_status(column, layout, rows, may_refuse=warning is None)):
            grid.warnings.append(as_status)
        elif "status" not in given:
            warning = warning or warning_if_contradicts_status(column, layout, rows)
        if "cause" in open_roles and layout.standard and key(column.name) in NAMES["cause"][0]:
            warning = warning or _may_be(column, "cause", "the cause confirmed afterwards")
        if "serial" not in given:
            warning = warning or warning_if_serial(column, rows)
        elif "serial" in layout.roles and not {"replaced"} & {*given, *layout.roles} and hints.of_renewal(column.name):
            warning = warning or _may_be(column, "replaced", "the parts that were renewed")
        if warning:
            grid.warnings.append(warning)


def _may_be(column: RawColumn, role: str, meaning: str) -> str:
    return (
        f"Column {quoted(column.name)} is kept as a covariate. If it is {meaning}, say {remedy(role, column.name)}. "
        f"If not, say {remedy(role, '')}."
    )


def _refuse_right_truncation(layout: Layout) -> None:
    for column in layout.others:
        if not hints.of_right_truncation(column.name) or (values := numbers_in(column)) is None:
            continue
        if (np.isfinite(values) & (values > 0)).any():
            entry = layout.roles["entry"].name if "entry" in layout.roles else ""
            raise DataError(
                f"Column {quoted(column.name)} seems to give right truncation: only units that failed before an age "
                "were recorded. That cannot be fitted, and ignoring it makes lives look too short. If the column is "
                f"something else, say {remedy('entry', entry)}."
            )


def _as_number(column: RawColumn, layout: Layout, rows: Rows, open_roles: Collection[str]) -> str | None:
    """Word a warning if a column's name and numbers both fit an entry age, an upper end, a count or a time."""
    name = column.name
    tests = (hints.of_entry, hints.of_upper, hints.of_count, hints.of_time)
    known = {role for role in ("entry", "upper", "count") if key(name) in NAMES[role][0]}
    if "count" in open_roles and _is_shaped_like_counts(column, rows):
        known.add("count")
    if not (known or any(test(name) for test in tests)) or (values := numbers_in(column)) is None:
        return None
    present = np.isfinite(values)
    values, time = values[present], rows.time[present]
    if not len(values) or values.min() < 0:
        return None

    if "entry" in known or hints.of_truncation(name):
        is_entry = bool(values.any())
    else:
        is_entry = hints.of_entry(name) and bool((values <= time).all() and ((values > 0) & (values < time)).any())
    if is_entry and column.holds_only(TRUE | FALSE) and hints.of_truncation(name) and "entry" in open_roles:
        return (
            f"Column {quoted(name)} seems to mark truncated rows, but no column gives the ages at which observation "
            f"began. Name that column with {remedy('entry')}, or say {remedy('entry', '')}."
        )
    if is_entry and not column.holds_only(TRUE | FALSE):
        return _may_be(column, "entry", "the age at which observation began") if "entry" in open_roles else None
    if ("upper" in known or hints.of_upper(name)) and (values >= time).all() and (values > time).any():
        return _may_be(column, "upper", "the upper end of an interval") if "upper" in open_roles else None
    if ("count" in known or hints.of_count(name)) and (values == np.floor(values)).all() and values.max() > 1:
        if "status" in open_roles and hints.of_status(name) and _is_tally(column, layout):
            _refuse_tallies(column, layout, rows)
        status = layout.roles.get("status")
        if "count" in open_roles and status and hints.of_failure(status.name) and hints.of_batch(name):
            return f"{_may_be(column, 'count', 'the number of identical units in each row')} {_TALLIES}"
        return _may_be(column, "count", "the number of units in each row") if "count" in open_roles else None
    if "time" in open_roles and hints.of_time(name) and not column.holds_only(TRUE | FALSE):
        return _second_time(column, layout.roles["time"], values, rows, "status" in open_roles)
    return None


def _is_shaped_like_counts(column: RawColumn, rows: Rows) -> bool:
    """Tell whether failures have small numbers and survivors a far larger one, as the counts of grouped data do."""
    if len(rows) > _MOST_GROUPED_ROWS or rows.failed.all() or not rows.failed.any() or hints.of_label(column.name):
        return False
    if (values := numbers_in(column)) is None or not (values >= 1).all():
        return False
    return bool(values[rows.failed].min() <= 3 and values[~rows.failed].max() >= 5 * values[rows.failed].max() + 5)


def _is_tally(column: RawColumn, layout: Layout) -> bool:
    """Tell whether a column of numbers is less likely to hold status codes than to count something."""
    plural = key(column.name).endswith(("failures", "events", "deaths", "suspensions", "survivors"))
    return plural or hints.of_number(column.name) or not holds_codes(column, layout)


def _refuse_tallies(column: RawColumn, layout: Layout, rows: Rows) -> None:
    """Refuse a count of survivors, or of failures out of a total, since each row has only one status."""
    totals = [other for other in layout.others if other is not column and hints.of_count(other.name)]
    has_total = "count" in layout.roles or any(holds_numbers(other) for other in totals)
    if hints.of_survival(column.name) or (has_total and rows.failed.all()):
        raise DataError(
            f"Column {quoted(column.name)} seems to count some of the units in each row. {_TALLIES} "
            f"If the column is a covariate, say {remedy('status', '')}."
        )


def _second_time(column: RawColumn, time: RawColumn, values: np.ndarray, rows: Rows, no_status: bool) -> str | None:
    is_year = "year" in key(column.name) and values.min() >= 1900 and values.max() <= 2200
    if is_year or key(column.name) == "age":  # the commonest covariates of all
        return None
    choice = f"Choose with {remedy('time', column.name)} or {remedy('time', time.name)}."
    if key(time.name) == "age" and hints.is_time_unit(column.name):
        raise DataError(f"The time column may be {quoted(column.name)} or {quoted(time.name)}. {choice}")
    if no_status and rows.failed.all() and hints.of_survival(column.name):
        raise DataError(
            f"Column {quoted(column.name)} seems to hold the ages of survivors, which would be left out. If the two "
            "columns are separate lists, call them 'failures' and 'suspensions'. If every unit failed, say "
            f"{remedy('status', '')}."
        )
    return f"Column {quoted(time.name)} is read as the time, but {quoted(column.name)} may be a time too. {choice}"
