"""Read records from a file or a frame."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmask.data import MaskedData
from bayesmask.data.records import COLUMNS, NONE_LISTED, Records
from bayesmask.data.rows import RIGHT, Rows
from bayesmask.errors import DataError, DataWarning
from bayesmask.reading.cells.dates import unit_in_name
from bayesmask.reading.cells.durations import holds_durations
from bayesmask.reading.columns import times, unused
from bayesmask.reading.columns.candidates import (
    candidate_sets,
    check_number,
    confirmed_causes,
    find_components,
    read_cells,
)
from bayesmask.reading.columns.numeric import read_numbers
from bayesmask.reading.columns.outcomes import check_agreement, read_kinds
from bayesmask.reading.columns.roles import find_layout
from bayesmask.reading.columns.stacking import restack
from bayesmask.reading.columns.status import UNREAD
from bayesmask.reading.columns.status_checks import check_components
from bayesmask.reading.files.sources import open_source
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import as_text, quoted
from bayesmask.reading.logs.orders import OrderReader, roles_of_orders
from bayesmask.reading.logs.reader import LogReader
from bayesmask.reading.logs.recognition import refuse_events, with_log_columns
from bayesmask.reading.logs.settings import Given, LogSettings
from bayesmask.reading.warranty.hint import pointing_to_charts
from bayesmask.text import listing

_PACKAGE = str(Path(__file__).parents[1]) + os.sep  # a warning points at the first line outside it


type DataSource = MaskedData | pd.DataFrame | str | os.PathLike[str]  # or anything else that `read_data` reads


@pointing_to_charts
def read_data(
    source: str | os.PathLike[str] | MaskedData | pd.DataFrame | object,
    components: Iterable[str] | None = None,
    *,
    time: str | None = None,
    upper: str | None = None,
    status: str | None = None,
    candidates: str | Sequence[str] | None = None,
    entry: str | None = None,
    count: str | None = None,
    cause: str | None = None,
    start: str | None = None,
    end: str | None = None,
    serial: str | None = None,
    replaced: str | None = None,
    repair: str | None = None,
    gaps: bool | None = None,
    date: str | None = None,
    window: Sequence[object] | str | None = None,
    systems: str | os.PathLike[str] | pd.DataFrame | object | None = None,
    unit: str | None = None,
    dayfirst: bool | None = None,
    status_codes: Mapping[Any, str] | str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    set_separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> MaskedData:
    """Read failure records. What was inferred is in the result's ``notes``; what is ambiguous is refused.

    Parameters
    ----------
    source
        The path of a CSV, TSV, Excel, OpenDocument or Parquet file, which may be packed with gzip or zip; a pandas
        or polars frame; or a `MaskedData`.
    components
        All components, in the order of the results. By default those in the data, in natural order.
    time, upper, status, candidates, entry, count, cause
        The column for each role, where its name is not recognised; ``""`` says that there is none.
        ``candidates`` may be a list of indicator columns, one for each component.
    start, end
        Columns of dates, in place of ``time``: entering service, and failing or last seen working. For work
        orders, the columns of ``systems`` that say when each entered service and when it was retired.
    serial
        For a log of systems that are repaired and returned: the column that says which system a row is about. Each
        row is then an event, in any order, and times are the system's age.
    replaced
        In such a log, the column of parts renewed after each event. ``(none)`` is a minimal repair, and a blank
        leaves it to ``repair``.
    repair
        What the repair of a failure renews: its ``"candidates"``, which is the default; nothing, if it is
        ``"minimal"``; or ``"all"`` parts.
    gaps
        True if each time in a log runs from the system's previous row in the table. False says that the times are
        ages, even if they look like such gaps.
    date
        For an export of work orders, in place of ``time``: the column with the date of each. It needs ``serial`` and
        ``unit``. The rows that close each system's watch are then implied.
    window
        The first and last days that the export covers, such as ``("2023-01-01", "2024-12-31")``. The first may be
        None, if it goes back to each system's start.
    systems
        The export's roster, as a path or a frame, with a row for each system: its serial, the dates on which it
        entered service and was retired, and any covariates or groups. A system with no order is a survivor.
    unit
        The unit of time, from ``"seconds"`` to ``"years"``. Dates and durations are converted to it, and plain
        numbers are taken to be in it. A fit whose unit is known accepts a timedelta as an age.
    dayfirst
        Whether 01/02/2024 is in February.
    status_codes
        A mapping such as ``{1: "exact", 0: "right"}``, or a convention: ``"lifelines"``, ``"r"``,
        ``"surpyval"``, ``"brms"``, ``"reliability"`` or ``"smrd"``. Where one column is both ``status`` and
        ``candidates``, give only the survivors' code, ``{0: "right"}``: every other value names the cause. A log
        also has ``"planned"``, for a replacement of the parts that the row names; ``"start"``, where a watch begins;
        and ``"other"``, for work that is neither a failure nor a renewal.
    decimal
        The decimal mark, ``"."`` or ``","``. The other one then separates thousands.
    separator, encoding
        The character between a text file's cells, and its encoding.
    set_separator
        The text between the names in a candidate set.
    sheet
        A workbook's sheet, by name or by position from 0.

    Returns
    -------
    MaskedData
        The records. Print them to see the numbers of failures and survivors, and what was inferred.

    Raises
    ------
    DataError
        With all bad rows, by file line or by position in the frame; or with the argument that settles an
        ambiguity.
    FileNotFoundError
        If there is no such file.

    Warns
    -----
    DataWarning
        If a column that was given no role looks as if it had one. Giving that role's argument silences it. For a
        count, an entry age or an end of an interval, the warning comes from a `SeriesModel` that leaves it unused.

    Examples
    --------
    >>> table = pd.DataFrame({"hours": [110, 130, 500], "status": ["F", "F", "S"], "cause": ["pump|valve", "pump", ""]})
    >>> data = bm.read_data(table)
    >>> data.components, data.n_failures
    (('pump', 'valve'), 2)

    Work orders, with a roster that also has a pump that needed no work:

    >>> orders = pd.DataFrame({"pump": "P1", "done": ["2024-02-01", "2024-06-01"], "job": ["CM", "PM"], "part": "seal"})
    >>> roster = pd.DataFrame({"pump": ["P1", "P2"], "installed": "2024-01-01"})
    >>> log = bm.read_data(orders, serial="pump", date="done", systems=roster, window=("2024-01-01", "2024-12-31"),
    ...                    unit="days", status_codes={"CM": "exact", "PM": "planned"})
    >>> log.to_frame()["time"].tolist()
    [31.0, 152.0, 365.0, 365.0]
    """
    known = given_components(components)
    columns = dict(zip(COLUMNS, (time, upper, status, candidates, entry, count, cause), strict=True))
    columns |= {"start": start, "end": end, "serial": serial, "replaced": replaced, "date": date}
    given: Given = {role: name for role, name in columns.items() if name is not None}
    if isinstance(source, MaskedData):
        options = (unit, dayfirst, status_codes, decimal, separator, set_separator, encoding, sheet)
        if given or any(option is not None for option in (*options, repair, gaps, window, systems)):
            raise DataError("This data is already read, so components= is the only argument that applies to it.")
        return _reordered(source, known) if known else source
    settings = LogSettings(repair, gaps, window, systems, unit, dayfirst, status_codes, set_separator, encoding)
    settings.check(given)
    if decimal not in (None, ".", ","):
        raise DataError(f"{remedy('decimal')} must be '.' or ',', not {decimal!r}.")

    named = [str(n) for name in given.values() for n in ([name] if isinstance(name, str | int) else name) if n]
    grid = open_source(source, named, separator, encoding, sheet)
    if status_codes is None and not serial and not given.keys() & {"status", "count", "upper", "start", "end"}:
        grid = restack(grid, decimal, given.get("time"))
    if not len(grid):
        grid.raise_problems()
        raise DataError("The table has no rows of data.")
    given = with_log_columns(grid, given, settings)
    layout = find_layout(grid, roles_of_orders(given) if date else given, known, has_unit=unit is not None)
    roles = layout.roles
    if status_codes is not None and "status" not in roles:
        raise DataError(f"{remedy('status_codes')} needs a status column. Name it with {remedy('status')}.")

    log = (OrderReader if date else LogReader)(grid, layout, settings, given) if serial else None
    given = roles_of_orders(given) if date else given
    if unit is None and "time" in roles and holds_durations(roles["time"]):
        unit = unit_in_name(roles["time"].name)
    values = log.calendar(unit) if log else times.read_calendar(grid, roles, unit, dayfirst)
    unit = times.unit_of(grid, roles, unit, converted="time" in values)
    extra = read_numbers(grid, layout, decimal, values, dayfirst)
    sets, causes = (read_cells(grid, layout, role, set_separator, known) for role in ("candidates", "cause"))
    kinds = read_kinds(grid, layout, status_codes, values, sets, causes, known)
    if log:
        kinds = log.sort_events(kinds, values, sets, causes)
    else:
        refuse_events(grid, layout, given, kinds, sets)
    if "upper" in roles and "status" in roles and "time" in roles and "upper" not in given:
        times.refuse_start_stop(roles, values["time"], values["upper"], kinds)
    check_agreement(grid, layout, kinds, sets, causes, trusted=status_codes is not None)
    failed = (kinds != RIGHT) & (kinds != UNREAD)

    ages, uppers, kinds = times.checked_times(grid, roles, values["time"], values.get("upper"), kinds)
    entries, counts = np.zeros(len(grid)), np.ones(len(grid))
    if "truncation type" in roles:
        times.check_truncation_type(grid, roles["truncation type"], values.get("entry", entries))
    if "entry" in values:
        entries = times.checked_entries(grid, roles.get("entry") or roles["start"], values["entry"], ages, kinds)
    if "count" in roles:
        counts = times.checked_counts(grid, roles["count"], values["count"])
    if log and not known:  # a part that was only ever replaced as planned is a component too
        names, indices = find_components(
            grid, layout, [sets, causes, log.planned], failed | log.planned.rows("named"), ()
        )
    else:
        names, indices = find_components(grid, layout, [sets, causes], failed, known)
    confirmed = confirmed_causes(grid, causes, failed, indices)
    grid.raise_problems()

    listed, distinct = candidate_sets(grid, sets, failed, indices, len(names))
    rows = Rows(ages, uppers, kinds, entries, counts, confirmed, listed, distinct)
    settled = {*given, *(("time", "upper", "entry") if gaps else ())}  # gaps are no ages to compare a column with
    headings = unused.check_spare_columns(grid, layout, rows, settled, extra)
    if not known and "status" not in roles and "status" not in given:
        check_components(grid, layout, names)
    records = Records(
        names, rows, extra, lines=grid.row_numbers if grid.in_file else None, unit=unit, headings=headings
    )
    if log:
        records = log.records(records)
    warn_of(grid.warnings)
    return MaskedData(replace(records, notes=(*grid.warnings, *grid.notes), warnings=tuple(grid.warnings)))


def warn_of(messages: Iterable[str]) -> None:
    """Raise a `DataWarning` for each message, at the caller's line."""
    for message in messages:
        warnings.warn(message, DataWarning, skip_file_prefixes=(_PACKAGE,))


def given_components(components: Iterable[str] | None) -> tuple[str, ...]:
    """Check the caller's list of components."""
    if components is None:
        return ()
    if isinstance(components, str | set | frozenset):
        raise DataError(f"{remedy('components')} must be a list of names, in order, not {components!r}.")
    names = tuple(map(as_text, components))
    check_number(len(names), remedy("components"))
    if not names or any(not name or "|" in name or name == NONE_LISTED for name in names):
        raise DataError(f"{remedy('components')} needs names that are not blank or {NONE_LISTED!r}, with no '|'.")
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise DataError(f"{remedy('components')} names {listing(map(quoted, twice))} more than once.")
    return names


def _reordered(data: MaskedData, components: tuple[str, ...]) -> MaskedData:
    rows = data.records.rows
    new_index = np.array([components.index(name) if name in components else -1 for name in data.components])
    for old in np.flatnonzero(new_index < 0):
        if (naming := rows.sets[rows.listed, old] | (rows.cause == old)).any():
            name = quoted(data.components[old])
            raise DataError(f"{name} ({data.records.where(naming)}) is not among {remedy('components')}.")
    history = data.records.history
    if history and (lost := history.replaced[:, new_index < 0].any(axis=1)).any():
        raise DataError(f"A part replaced in {data.records.where(lost)} is not among {remedy('components')}.")
    return MaskedData(data.records.relabelled(components, new_index))
