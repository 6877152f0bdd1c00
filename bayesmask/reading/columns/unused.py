"""Look again at the columns that were given no role.

A status, a count or an entry age that is kept as a covariate changes the records without any sign of it. So a
column that looks like one is refused where the reading is probably wrong, and warned of where it may be right.
Giving the role's argument, even as ``""``, silences the warning.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bayesmask.data.records import Heading
from bayesmask.data.rows import Rows
from bayesmask.errors import DataError
from bayesmask.reading.cells.numbers import holds_numbers, numbers_in
from bayesmask.reading.columns import hints
from bayesmask.reading.columns.by_values import SpareValues, warning_of
from bayesmask.reading.columns.roles import Layout
from bayesmask.reading.columns.status_checks import holds_codes, warning_if_contradicts_status, warning_if_status
from bayesmask.reading.columns.vocabulary import NAMES, key
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import FALSE, TRUE, Grid, RawColumn, quoted
from bayesmask.reading.logs.serials import warning_if_serial

_TALLIES = (
    "For batches that were each inspected once, call the columns 'number inspected' and 'number failed'. For the "
    "failures and withdrawals at each age, call them 'number failed' and 'number suspended'."
)


def check_spare_columns(
    grid: Grid, layout: Layout, rows: Rows, given: Collection[str], extra: pd.DataFrame
) -> tuple[Heading, ...]:
    """Refuse or warn of each spare column that looks as if it had a role, and say what became of every column.

    ``given`` are the caller's arguments, and ``extra`` opens with the spare columns as they are kept. A warning about
    a column's numbers goes with its heading, because only a model can tell whether the column is used.
    """
    open_roles = _open_roles(grid, layout, given)
    if "entry" not in given:
        _refuse_right_truncation(layout)
    spare = SpareValues(layout, rows, extra, open_roles) if layout.others else None
    kept = {}
    for j, column in enumerate(layout.others):
        assert spare is not None
        guesses, values = spare.guesses(j), spare.values[j]
        roles = {guess.role for guess in guesses}
        warning = warning_of(column.name, guesses, layout) if guesses else ""
        is_count = "count" in roles and hints.of_count(column.name)
        if values is not None and "status" in open_roles:
            _refuse_tallies(column, values, layout, rows)
        if "time" in roles:
            _refuse_second_time(column, layout, "status" in open_roles and bool(rows.failed.all()))
        if "count" in roles and _may_count_some_units(column, layout, spare):
            warning += f" If another column counts other units of the same row, rename the two. {_TALLIES}"

        as_status = None
        if "status" in open_roles and not (is_count and _is_tally(column, layout)):
            as_status = warning_if_status(column, layout, rows, may_refuse=not is_count)
        if as_status:
            grid.warnings.append(as_status)
            warning = ""
        elif layout.standard and any(key(column.name) in NAMES[role][0] for role in roles):
            grid.warnings.append(warning)  # in any other layout, this name would have had the role
            warning = ""
        elif "status" not in given and not is_count and (other := warning_if_contradicts_status(column, layout, rows)):
            grid.warnings.append(other)
        if other := _by_name(column, layout, rows, given, open_roles):
            grid.warnings.append(other)
        kept[column] = Heading(column.name, "", str(extra.columns[j]), warning)
    return headings_of(grid, layout, kept)


def headings_of(grid: Grid, layout: Layout, kept: dict[RawColumn, Heading]) -> tuple[Heading, ...]:
    """List every column of the source with its role. ``kept`` are the headings of those that have none."""
    headings = [Heading(name, role) for name, role in grid.consumed.items()]
    for column in grid.columns[grid.n_derived :]:
        roles = [role for role, other in layout.roles.items() if other is column]
        roles += [f"candidate {name}" for name, other in layout.indicators.items() if other is column]
        headings.append(kept.get(column) or Heading(column.name, " and ".join(roles)))
    return tuple(headings)


def _open_roles(grid: Grid, layout: Layout, given: Collection[str]) -> set[str]:
    """List the roles that an argument could still give to a spare column."""
    open_roles = {role for role in NAMES if role not in given and role not in layout.roles}
    if "time" not in given and "time" in layout.roles and not layout.standard:
        open_roles.add("time")
    if "serial" in layout.roles:
        open_roles.discard("count")
    return open_roles - {"upper"} if grid.n_derived else open_roles


def _by_name(
    column: RawColumn, layout: Layout, rows: Rows, given: Collection[str], open_roles: Collection[str]
) -> str | None:
    """Return a warning if a column's name suggests a role that holds no numbers."""
    name = column.name
    is_flag = hints.of_truncation(name) and column.holds_only(TRUE | FALSE)
    if "entry" in open_roles and is_flag and column.among(TRUE).any():
        return (
            f"Column {quoted(name)} seems to mark truncated rows, but no column gives the ages at which "
            f"observation began. Name that column with {remedy('entry')}, or say {remedy('entry', '')}."
        )
    if "cause" in open_roles and layout.standard and key(name) in NAMES["cause"][0]:
        return _may_be(column, "cause", "the cause confirmed afterwards")
    if "serial" not in given:
        return warning_if_serial(column, rows)
    if "serial" in layout.roles and not {"replaced"} & {*given, *layout.roles} and hints.of_renewal(name):
        return _may_be(column, "replaced", "the parts that were renewed")
    return None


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


def _are_whole(values: np.ndarray | None) -> bool:
    """Tell whether these are whole numbers, 0 or more, and not only flags."""
    present = np.zeros(0) if values is None else values[np.isfinite(values)]
    return bool((present >= 0).all() and (present % 1 == 0).all() and (present > 1).any())


def _is_tally(column: RawColumn, layout: Layout) -> bool:
    """Tell whether a column of numbers is less likely to hold status codes than to count something."""
    plural = key(column.name).endswith(("failures", "events", "deaths", "suspensions", "survivors"))
    return plural or hints.of_number(column.name) or not holds_codes(column, layout)


def _may_count_some_units(column: RawColumn, layout: Layout, spare: SpareValues) -> bool:
    """Tell whether each row may hold both failures and survivors, so that one count would give them one status."""
    if status := layout.roles.get("status"):
        return hints.of_failure(status.name) and hints.of_batch(column.name)
    return bool(spare.rows.failed.all()) and sum(map(_are_whole, spare.values)) > 1


def _refuse_tallies(column: RawColumn, values: np.ndarray, layout: Layout, rows: Rows) -> None:
    """Refuse a count of survivors, or of failures out of a total, since each row has only one status."""
    name = column.name
    if not (hints.of_status(name) and hints.of_count(name) and _are_whole(values) and _is_tally(column, layout)):
        return
    totals = [other for other in layout.others if other is not column and hints.of_count(other.name)]
    has_total = "count" in layout.roles or any(holds_numbers(other) for other in totals)
    if hints.of_survival(name) or (has_total and rows.failed.all()):
        raise DataError(
            f"Column {quoted(name)} seems to count some of the units in each row. {_TALLIES} "
            f"If the column is a covariate, say {remedy('status', '')}."
        )


def _refuse_second_time(column: RawColumn, layout: Layout, taken_as_failed: bool) -> None:
    time = layout.roles["time"].name
    if key(time) == "age" and hints.is_time_unit(column.name):
        raise DataError(
            f"The time column may be {quoted(column.name)} or {quoted(time)}. Choose with "
            f"{remedy('time', column.name)} or {remedy('time', time)}."
        )
    if taken_as_failed and hints.of_survival(column.name):
        alone = ", and remove the other columns" if len(layout.others) + len(layout.roles) > 2 else ""
        raise DataError(
            f"Column {quoted(column.name)} seems to hold the ages of survivors, which would be left out. If the two "
            f"columns are separate lists, call them 'failures' and 'suspensions'{alone}. If every unit failed, say "
            f"{remedy('status', '')}."
        )
