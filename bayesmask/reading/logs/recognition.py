"""Recognise a log that was given as a plain table, and the columns that only logs have."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesmask.data.rows import RIGHT
from bayesmask.errors import DataError
from bayesmask.reading.cells.dates import holds_dates
from bayesmask.reading.columns.candidates import Cells
from bayesmask.reading.columns.roles import Layout
from bayesmask.reading.columns.status import CODES, LOG_STATUSES, WORDS, StatusCodes
from bayesmask.reading.columns.vocabulary import (
    CAUSE_NAMES,
    MOST_WORK_TYPES,
    NAMES,
    REPLACED,
    TIME_NAMES,
    key,
    words,
    work_type,
)
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import MISSING, Grid, RawColumn, as_text, fold, quoted
from bayesmask.reading.logs.gaps import named_as_gap
from bayesmask.reading.logs.serials import may_be_serial
from bayesmask.reading.logs.settings import Given, LogSettings
from bayesmask.text import listing

_ORDER = re.compile(r"((work|maintenance|service|repair)?order|wo|job|ticket|notification)(id|no|nr|num|number)?")
_WORK_TYPE = re.compile(r"(work|workorder|wo|order|job|maintenance|maint|activity)(type|class|category)")
_PARTS = re.compile(r"(failed|suspect|suspected)?parts?(name|used)?")
_ASSET = re.compile(r"tag(id|no|number)?|functionallocation|(asset|equipment)(code|name)")
IN_SERVICE = re.compile(r"(date)?(inservice|install(ed|ation)?|commission(ed|ing)?)(date|on|since)?")
RETIRED = re.compile(r"(date)?(retired|retirement|decommission(ed|ing)?|scrapped|disposed|disposal)(date|on)?")
_GLANCE = 500  # rows that are enough to pass over most columns, so that large tables cost little
LEAST_UPTIME = 0.2  # periods in service cover most of a system's life, and its repairs only a little
WINDOW_ADVICE = f"the first and last days that the export covers as {remedy('window')}"
ROSTER_ADVICE = f"a table of all systems, with the dates on which they entered service, as {remedy('systems')}"


def order_numbers(columns: list[RawColumn]) -> RawColumn | None:
    """Find the column that numbers the work orders."""
    return next((column for column in columns if _ORDER.fullmatch(key(column.name))), None)


def with_log_columns(grid: Grid, given: Given, settings: LogSettings) -> Given:
    """Add to the caller's columns those that are recognised only in a log. Refuse a log that is not read as one."""
    names = {fold(as_text(name)) for name in given.values()}
    spare = [column for column in grid.columns if fold(column.name) not in names]
    if given.get("serial") != "" and not given.keys() & {"time", "start", "end", "date"}:
        _refuse_export(grid, given, settings)
    if not given.get("serial"):
        return given

    def called(test: Callable[[str], object]) -> list[RawColumn]:
        return [column for column in spare if test(key(column.name))]

    inferred: dict[str, list[RawColumn]] = {}
    if "status" not in given and not _has_status(called("status".__eq__) if given.get("date") else spare):
        by_name = called(_WORK_TYPE.fullmatch) if given.get("date") else []
        inferred["status"] = _with_codes(spare, settings.status_codes) or _work_types(spare) or by_name
    if not given.keys() & {"time", "start", "end", "date"} and (settings.gaps or not called(TIME_NAMES.__contains__)):
        inferred["time"] = [column for column in spare if named_as_gap(column.name)]
    if given.get("date") and not given.keys() & {"candidates", "cause"} and not called(CAUSE_NAMES.__contains__):
        inferred["candidates"] = called(_PARTS.fullmatch) or called(REPLACED.fullmatch)
    for role, columns in inferred.items():
        if len(columns) > 1:
            choices = listing((remedy(role, column.name) for column in columns), "or")
            raise DataError(f"Several columns may be the {role}. Say {choices}.")
        grid.notes += [f"Read column {quoted(column.name)} as {role}." for column in columns]
    return {**given, **{role: columns[0].name for role, columns in inferred.items() if columns}}


def _has_status(columns: list[RawColumn]) -> bool:
    """Tell whether a column would be read as the status in any table. An order's state, such as CLOSED, would not."""
    codes, names = CODES | {"planned", "start", "end"}, NAMES["status"][0] + NAMES["status"][1]
    return any(c.among(codes).mean() > 0.5 if key(c.name) in names else c.holds_only(WORDS) for c in columns)


def _with_codes(columns: list[RawColumn], codes: StatusCodes | None) -> list[RawColumn]:
    """Find the only column that mostly holds the caller's words for the statuses. Numbers could be in any."""
    cells = [pair.partition("=")[0] for pair in codes.split(",")] if isinstance(codes, str) else codes or ()
    wanted = {fold(as_text(cell)) for cell in cells} - CODES
    matches = [c for c in columns if wanted and RawColumn("", c.values.iloc[:_GLANCE]).among(wanted).mean() > 0.5]
    return matches if len(matches) == 1 else []


def _work_types(columns: list[RawColumn]) -> list[RawColumn]:
    """Find the columns whose words tell failures from planned work, or from the start of a watch."""

    def qualifies(column: RawColumn) -> bool:
        if column.values.dtype.kind in "fiumMb":
            return False
        glance = set(map(as_text, column.values.iloc[:_GLANCE]))
        if len(glance) > MOST_WORK_TYPES or not any(map(work_type, glance)):
            return False
        guesses = {work_type(cell) for cell in column.distinct[1][: 2 * MOST_WORK_TYPES]}
        return "exact" in guesses and bool(guesses & {"planned", "start"})

    return [column for column in columns if qualifies(column)]


def event_dates(columns: list[RawColumn]) -> list[RawColumn]:
    """Find the columns that may date the events of a log."""
    return [
        column
        for column in columns
        if not (IN_SERVICE.fullmatch(key(column.name)) or RETIRED.fullmatch(key(column.name))) and holds_dates(column)
    ]


def _refuse_export(grid: Grid, given: Given, settings: LogSettings) -> None:
    """Refuse a table that is plainly a log, or an export of work orders, and say which arguments read it."""
    serials = [c for c in grid.columns if may_be_serial(c.name) or _ASSET.fullmatch(key(c.name))]
    has_ages = any((key(c.name) in TIME_NAMES or named_as_gap(c.name)) and not holds_dates(c) for c in grid.columns)
    if has_ages and not serials:
        return
    dates, types = event_dates(grid.columns), _work_types(grid.columns)
    has_ends = any(key(column.name) in NAMES["end"][0] + NAMES["end"][1] for column in dates)
    has_starts = any(key(column.name) in TIME_NAMES and holds_dates(column) for column in grid.columns)
    has_one_date = bool(dates) and not has_ages and not (has_starts and has_ends)
    unexplained = not given.keys() & {"status", "serial"} and settings.status_codes is None
    has_types = bool(types) and unexplained and not _has_status([c for c in grid.columns if c not in types])
    if not (has_one_date or has_types):
        return
    repeating = [column for column in serials if np.bincount(column.distinct[0]).max() > 1]
    if not (repeating or given.get("serial") or (has_one_date and (types or order_numbers(grid.columns)))):
        return
    # "Asset tag" says more than "item" or "unit", which in an export may be a part or a unit of measure.
    best = max(repeating or serials, key=lambda column: len(words(column.name)), default=None)
    name = given.get("serial") or (best and best.name)
    serial = remedy("serial", str(name)) if name else f"{remedy('serial')} with the column that names the systems"
    plain = f"If each row is a separate unit, say {remedy('serial', '')}."
    if not dates:
        raise DataError(
            f"Column {quoted(types[0].name)} holds the kinds of event in a log of repaired systems. To read the table "
            f"as such a log, say {serial}. {plain}"
        )
    others = listing((remedy("date", column.name) for column in dates[1:]), "or")
    raise DataError(
        f"The table looks like an export of work orders. To read it so, say {serial}, "
        f"{remedy('date', dates[0].name)} and {remedy('unit', settings.unit or 'days')}. "
        + (f"If another column is nearer to the day of the failure, say {others} instead. " if others else "")
        + f"Give also {WINDOW_ADVICE}, and {ROSTER_ADVICE}. If a column holds each system's age, name it with "
        f"{remedy('time')} in place of the date. {plain}"
    )


def refuse_events(grid: Grid, layout: Layout, given: Given, kinds: np.ndarray, sets: Cells) -> None:
    """Refuse planned work and the start of a watch in a table that is not read as a log."""
    if (which := kinds >= min(LOG_STATUSES)).any():
        raise DataError(
            f"The status of {grid.cite(layout.roles['status'], int(which.argmax()))} belongs to a log of repaired "
            f"systems. Name the column that says which system each row is about with {remedy('serial')}. If each row "
            "is a separate unit, one that was removed before it failed has the status 'right'."
        )
    if "serial" in given or sets.column is None or not (which := (kinds == RIGHT) & sets.rows("named")).any():
        return
    for column in layout.others:
        if may_be_serial(column.name) and np.bincount(column.distinct[0][~column.among(MISSING)]).max(initial=0) > 1:
            raise DataError(
                f"Column {quoted(sets.column.name)} names a part in right-censored rows ({grid.where(which)}), and "
                f"column {quoted(column.name)} repeats its values. If these are planned replacements in systems that "
                f"ran on, say {remedy('serial', column.name)}. If each row is a separate unit, say "
                f"{remedy('serial', '')}."
            )


def refuse_spans_of_work(
    start: RawColumn, end: RawColumn, system: np.ndarray, entry: np.ndarray, time: np.ndarray
) -> None:
    """Refuse two columns of dates that cover so little of the systems' lives that they must be those of the repairs."""
    if np.nansum(time - entry) < LEAST_UPTIME * pd.Series(time).groupby(system).max().sum():
        raise DataError(
            f"Columns {quoted(start.name)} and {quoted(end.name)} seem to say when each job began and ended. To read "
            f"the table as work orders, say {remedy('date', start.name)}. If they are the periods in which the "
            f"systems were watched, say {remedy('start', start.name)} and {remedy('end', end.name)}."
        )
