"""The systems that an export of work orders is about: when each entered and left service, and its covariates."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmask.errors import DataError
from bayesmask.reading.cells.dates import holds_dates, read_dates
from bayesmask.reading.columns.candidates import identity
from bayesmask.reading.columns.numeric import read_numbers
from bayesmask.reading.columns.roles import Layout
from bayesmask.reading.columns.vocabulary import NAMES, key
from bayesmask.reading.files.sources import open_source
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import MISSING, Grid, RawColumn, as_text, fold, quoted
from bayesmask.reading.logs.recognition import IN_SERVICE, RETIRED, ROSTER_ADVICE
from bayesmask.reading.logs.serials import Serials
from bayesmask.reading.logs.settings import Given, LogSettings
from bayesmask.text import counted, listing

_MEANINGS = {"start": "entered service", "end": "was retired"}


@dataclass(frozen=True, eq=False)
class Roster:
    """One element, or one row of the covariates, for each system."""

    names: np.ndarray
    start: np.ndarray | None  # None where no column gives it
    end: np.ndarray  # infinite for a system in service
    covariates: pd.DataFrame
    lines: np.ndarray
    noun: str  # what the lines are called: "line", "row", or nothing if there is no roster but the orders

    @classmethod
    def of_orders(cls, grid: Grid, layout: Layout, serials: Serials, given: Given, settings: LogSettings) -> "Roster":
        """Take the systems that the orders name, with any dates of service that they repeat."""
        grid.warnings.append(
            f"The orders name {counted(len(serials.names), 'system')}. Any that had no work in the window are missing, "
            f"which makes lives look too short. Give {ROSTER_ADVICE}."
        )
        plain = pd.Series([_without_zeros(name) for name in serials.names])
        if (alike := plain.duplicated(keep=False).to_numpy()[serials.system]).any():
            grid.warnings.append(
                f"In column {quoted(serials.column.name)}, {serials.shown(alike)} ({grid.where(alike)}) differ only "
                "in leading zeros, but are read as different systems. If they are the same, spell them alike."
            )
        start, end = _service_dates(grid, layout, serials, given, settings, in_roster=False)
        n = len(serials.names)
        return cls(serials.names, start, end, pd.DataFrame(index=range(n)), np.zeros(n, np.int64), "")

    @classmethod
    def read(cls, orders: Grid, wanted: Serials, given: Given, settings: LogSettings) -> "Roster":
        """Read the caller's table of systems. Its notes and warnings join those of the orders."""
        with _about_the_roster():
            grid = _open(wanted.column.name, given, settings)
            column = _serial_column(grid, wanted)
            layout = Layout({"serial": column}, others=[other for other in grid.columns if other is not column])
            serials = Serials.of(grid, column)
            start, end = _service_dates(grid, layout, serials, given, settings, in_roster=True)
            covariates = read_numbers(grid, layout, None, {}, settings.dayfirst)
            first = np.unique(serials.system, return_index=True)[1]
            for other in layout.others if len(first) < len(grid) else ():
                cells = np.array(other.distinct[1], object)[other.distinct[0]]
                _reject_conflicts(grid, serials, other, cells != cells[first][serials.system])
            grid.raise_problems()
        _check_retirements(grid, layout.others, np.isinf(end)[serials.system])
        if (again := first[serials.system] != np.arange(len(grid))).any():
            grid.notes.append(f"Skipped {grid.where(again)}, where {serials.shown(again)} is listed again.")
        orders.notes += [f"In the roster: {note}" for note in grid.notes]
        orders.warnings += [f"In the roster: {warning}" for warning in grid.warnings]
        covariates = covariates.iloc[first].reset_index(drop=True)
        return cls(serials.names, start, end, covariates, grid.row_numbers[first], "line" if grid.in_file else "row")

    def matched(self, grid: Grid, serials: Serials) -> Serials:
        """Number the orders' systems as the roster does. A spreadsheet may have stripped either of leading zeros."""
        exact = {identity(name): i for i, name in enumerate(self.names)}
        index = np.array([exact.get(identity(name), -1) for name in serials.names])
        if (unmatched := index < 0).any():
            plain = pd.Series(range(len(self.names)), [_without_zeros(name) for name in self.names])
            plain = plain[~plain.index.duplicated(keep=False)]
            index[unmatched] = plain.reindex(map(_without_zeros, serials.names[unmatched]), fill_value=-1)
        why = "{} is not on the roster; add it there with the date on which it entered service, or correct the cell"
        grid.reject(index[serials.system] < 0, serials.column, why)
        grid.raise_problems()
        if unmatched.any():
            pairs = zip(serials.names[unmatched], self.names[index[unmatched]], strict=True)
            readings = listing((f"{quoted(name)} as {quoted(listed)}" for name, listed in pairs), most=5)
            grid.notes.append(f"Serials that differ from the roster's only in leading zeros are read so: {readings}.")
        return replace(serials, system=index[serials.system].astype(np.int32), names=self.names)


def _without_zeros(name: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", identity(name))


@contextmanager
def _about_the_roster() -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"In the roster: {error}") from None


def _open(serial: str, given: Given, settings: LogSettings) -> Grid:
    named = [str(given[role]) for role in _MEANINGS if given.get(role)]
    try:
        grid = open_source(settings.systems, [serial, *named], None, settings.encoding, None)
    except DataError:
        # The orders' encoding may not apply, and in a workbook that holds both, their sheet has the serials too.
        grid = open_source(settings.systems, named, None, None, None)
    if not len(grid):
        grid.raise_problems()
        raise DataError("The table has no rows of data.")
    return grid


def _called(columns: list[RawColumn], name: object) -> list[RawColumn]:
    return [column for column in columns if fold(as_text(column.name)) == fold(as_text(name))]


def _inventory(grid: Grid) -> str:
    return f"The columns are {listing((quoted(column.name) for column in grid.columns), most=30)}."


def _serial_column(grid: Grid, wanted: Serials) -> RawColumn:
    """Find the column with the same name as the orders' serials, or else the only one that holds most of them."""
    if matches := _called(grid.columns, wanted.column.name):
        return matches[0]
    names = set(map(_without_zeros, wanted.names))
    matches = [c for c in grid.columns if 2 * len(names.intersection(map(_without_zeros, c.distinct[1]))) > len(names)]
    if len(matches) != 1:
        raise DataError(
            f"Call the column of serials {quoted(wanted.column.name)}, as in the orders. {_inventory(grid)}"
        )
    grid.notes.append(f"Read column {quoted(matches[0].name)} as the serial.")
    return matches[0]


def _take_date_column(grid: Grid, layout: Layout, role: str, given: Given, in_roster: bool) -> RawColumn | None:
    """Give the role to the column that the caller named, or that has a usual name."""
    if given.get(role) == "":
        return None
    if role in given:
        if not (matches := _called(layout.others, given[role])):
            raise DataError(f"There is no column {given[role]!r}, which {remedy(role)} names. {_inventory(grid)}")
    else:
        matches = [c for c in layout.others if (IN_SERVICE if role == "start" else RETIRED).fullmatch(key(c.name))]
        if in_roster and not matches:  # among orders, "start date" is that of the work
            matches = [c for c in layout.others if key(c.name) in NAMES[role][0] + NAMES[role][1]]
        if len(matches) > 1:
            choices = listing((remedy(role, column.name) for column in matches), "or")
            raise DataError(f"Several columns may say when a system {_MEANINGS[role]}. Say {choices}.")
        grid.notes += [
            f"Column {quoted(c.name)} is read as the date on which a system {_MEANINGS[role]}." for c in matches
        ]
    if not matches:
        return None
    layout.others = [column for column in layout.others if column is not matches[0]]
    layout.roles[f"service {role}"] = matches[0]
    return matches[0]


def _service_dates(
    grid: Grid, layout: Layout, serials: Serials, given: Given, settings: LogSettings, in_roster: bool
) -> tuple[np.ndarray | None, np.ndarray]:
    """Read when each system entered service, and when it was retired."""
    taken = {role: _take_date_column(grid, layout, role, given, in_roster) for role in _MEANINGS}
    spare = [column for column in layout.others if in_roster and _has_dates(column)]
    for role in [role for role, column in taken.items() if column is None and role not in given and spare]:
        message = (
            f"No column is known to say when each system {_MEANINGS[role]}. If one does, say "
            f"{listing((remedy(role, column.name) for column in spare), 'or')}. If none does, say {remedy(role, '')}."
        )
        if role == "start":
            raise DataError(message)
        if any(column.among(MISSING).any() for column in spare):  # as it would be for the systems still in service
            grid.warnings.append(message)
    columns = {role: column for role, column in taken.items() if column is not None}
    dates = dict(zip(columns, read_dates(grid, list(columns.values()), settings.dayfirst), strict=True))
    for role, column in columns.items():
        earliest = serials.earliest(dates[role])
        _reject_conflicts(
            grid, serials, column, (dates[role] > earliest) | (in_roster & np.isnan(dates[role]) & ~np.isnan(earliest))
        )
        dates[role] = earliest
    if "start" in columns:
        grid.reject(np.isnan(dates["start"]), columns["start"], "the date of entering service is missing")
    if len(columns) == 2:
        grid.reject(dates["end"] < dates["start"], columns["end"], "{} is before the system entered service")
    grid.raise_problems()
    first = np.unique(serials.system, return_index=True)[1]
    end = dates["end"][first] if "end" in dates else np.full(len(first), np.nan)
    return dates["start"][first] if "start" in dates else None, np.where(np.isnan(end), np.inf, end)


def _check_retirements(grid: Grid, columns: list[RawColumn], in_service: np.ndarray) -> None:
    """Warn of systems that the roster calls retired, but gives no date for."""
    for column in (column for column in columns if key(column.name).endswith(("status", "state"))):
        if (undated := in_service & column.passes(lambda cell: RETIRED.fullmatch(key(cell)))).any():
            grid.warnings.append(
                f"Column {quoted(column.name)} calls some systems retired ({grid.where(undated)}), but with no date "
                "they are taken to have run to the end of the window. Write the dates in a column 'retired'."
            )


def _has_dates(column: RawColumn) -> bool:
    """Tell whether a column holds dates, even if its first rows are blank."""
    return holds_dates(RawColumn(column.name, pd.Series(column.distinct[1], dtype=object)))


def _reject_conflicts(grid: Grid, serials: Serials, column: RawColumn, differs: np.ndarray) -> None:
    """Reject all rows of each system whose rows disagree in a column."""
    why = "{} differs from another row of the same system; correct one, or if the serial was reused, rename one"
    grid.reject(np.isin(serials.system, serials.system[differs]), column, why)
