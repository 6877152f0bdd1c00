"""The steps that `read_data` adds for a log whose times are the systems' ages."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmask.data.history import History, last_rows
from bayesmask.data.records import NONE_LISTED, Records, spare_column
from bayesmask.data.rows import RIGHT, Rows
from bayesmask.reading.columns import times
from bayesmask.reading.columns.candidates import Cells
from bayesmask.reading.columns.roles import Layout
from bayesmask.reading.columns.status import LOG_STATUSES, OTHER, PLANNED, START, codes_with
from bayesmask.reading.columns.vocabulary import work_type
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import MISSING, Grid, fold, quoted
from bayesmask.reading.logs import gaps, periods, renewals
from bayesmask.reading.logs.recognition import event_dates, refuse_spans_of_work
from bayesmask.reading.logs.serials import Serials
from bayesmask.reading.logs.settings import Given, LogSettings
from bayesmask.text import counted, listing


class LogReader:
    """Reads a log in three steps, between those that every table takes: `calendar`, `sort_events` and `records`."""

    kinds: np.ndarray  # each row's status, with the log's own statuses kept apart
    planned: Cells  # the parts that the planned rows name

    def __init__(self, grid: Grid, layout: Layout, settings: LogSettings, given: Given) -> None:
        self.grid, self.layout, self.settings, self.given = grid, layout, settings, given
        self.serials = Serials.of(grid, layout.roles["serial"])
        self.event = np.arange(len(grid))  # the same for all lines of one event

    def calendar(self, unit: str | None) -> dict[str, np.ndarray]:
        """Read the ages that are written as dates or durations, by role."""
        roles = self.layout.roles
        ages = times.read_calendar(self.grid, roles, unit, self.settings.dayfirst, self.serials.earliest)
        if "start" in roles and "start" not in self.given and "entry" in ages and "entry" not in roles:
            refuse_spans_of_work(roles["start"], roles["end"], self.serials.system, ages["entry"], ages["time"])
        return ages

    def sort_events(self, kinds: np.ndarray, values: dict[str, np.ndarray], sets: Cells, causes: Cells) -> np.ndarray:
        """Set aside what only a log has, so that the rows can be checked like any others. Return their statuses."""
        grid, replaced = self.grid, self.layout.roles.get("replaced")
        self.kinds, planned = kinds, kinds == PLANNED
        self._check_suspensions(sets)
        self.planned = replace(sets, names=list(sets.names), kinds=list(sets.kinds))
        keywords = sets.column.among(renewals.NOTHING | renewals.EVERYTHING) if sets.column and planned.any() else False
        self.planned.clear(~planned | keywords)
        if (idle := planned | (kinds == OTHER)).any():
            sets.clear(idle)
            causes.clear(idle)
        if self.settings.gaps:
            gaps.add_up(grid, self.layout, self.serials.system, values)
        elif self.settings.gaps is None and "date" not in self.layout.roles:
            gaps.reject_ties(grid, self.layout, self.serials.system, values, kinds)
        if "entry" in values:
            renews = idle | ((kinds == RIGHT) & (~replaced.among(MISSING) if replaced else False))
            values["entry"] = periods.before_entry(self.serials.system, values["time"], values["entry"], renews)
        return np.where(np.isin(kinds, LOG_STATUSES), RIGHT, kinds).astype(np.int8)

    def records(self, records: Records) -> Records:
        """Give the records their periods and their history."""
        grid, serials, rows = self.grid, self.serials, records.rows
        periods.refuse_found_together(grid, serials, rows)
        serials.refuse(
            grid,
            rows.count != 1,
            f"A row of a log is one event of one system, but column {self._name('count')} gives a count other than 1.",
            f"Write a row for each event. If the column counts something else, such as parts, say "
            f"{remedy('count', '')}.",
        )
        replaced = self._renewals(rows, records.components)
        closing = (self.kinds == RIGHT) & ~replaced.any(axis=1)
        rows = periods.with_watches(grid, serials, rows, self.kinds == START, closing)
        rows = periods.with_periods(grid, serials, rows, f"{self._name('time')} or {self._name('entry')}")
        if serials.earliest(np.where(rows.last_seen > rows.entry, rows.entry, np.inf)).any(where=rows.entry > 0):
            grid.notes.append(
                "A system whose records start after age 0 is taken to have had its original parts until then, apart "
                "from any earlier renewals that the log lists."
            )
        if warning := self._warning_of_order(rows, closing) or self._warning_if_unclosed(rows):
            grid.warnings.append(warning)
        return self._with_history(replace(records, rows=rows), serials.system, replaced)

    def _name(self, role: str) -> str:
        return quoted(self.layout.roles[role].name) if role in self.layout.roles else repr(role)

    def _with_history(
        self, records: Records, system: np.ndarray, replaced: np.ndarray, retired: Sequence[int] = ()
    ) -> Records:
        name = spare_column(self.serials.column.name, records.extra)
        extra = records.extra.assign(**{name: pd.array(self.serials.names[system], "str")})
        return replace(records, extra=extra, history=History.of(name, system, records.rows, replaced, retired))

    def _in_any_line(self, which: np.ndarray) -> np.ndarray:
        """Spread a mask over all lines of each event."""
        return np.bincount(self.event, which)[self.event] > 0

    def _renewals(self, rows: Rows, names: Sequence[str]) -> np.ndarray:
        """Read the parts renewed after each row, as rows x components."""
        grid, layout, settings = self.grid, self.layout, self.settings
        replaced, blank = renewals.stated_renewals(grid, layout, self.serials, rows, names, settings.set_separator)
        blank = ~self._in_any_line(~blank)
        replaced |= renewals.repair_renewals(grid, layout, rows, blank & rows.failed, settings.repair)
        if (planned := blank & (self.kinds == PLANNED)).any():
            replaced |= renewals.planned_renewals(grid, layout, self.planned, planned, names)
            column = self.planned.column or layout.roles.get("replaced")
            said = (
                replaced.any(axis=1)
                | self.planned.rows("named")
                | (column.among(renewals.NOTHING) if column else False)
            )
            if (unsaid := planned & ~self._in_any_line(said)).any():
                grid.warnings.append(
                    f"Some planned work names no part{f' in column {quoted(column.name)}' if column else ''} "
                    f"({grid.where(unsaid)}), and is taken to have renewed none. Name the parts that were replaced, "
                    f"write 'all' for an overhaul, or write {NONE_LISTED} if none was."
                )
        return replaced

    def _check_suspensions(self, sets: Cells) -> None:
        """Refuse right-censored rows that name a part, and warn of those whose word says that a watch starts."""
        grid, column, right = self.grid, self.layout.roles.get("status"), self.kinds == RIGHT
        if column is None:
            return

        def spelt(which: np.ndarray) -> list[str]:
            return [column.distinct[1][code] for code in pd.unique(column.distinct[0][which])]

        def advice(cells: list[str], status: str) -> str:
            return codes_with(column, self.settings.status_codes, dict.fromkeys(cells, status))

        if (starts := right & column.passes(lambda cell: work_type(cell) == "start")).any():
            grid.warnings.append(
                f"In column {quoted(column.name)}, {listing(map(quoted, spelt(starts)))} ({grid.where(starts)}) is "
                "read as a system seen working, so the time before it counts as watched. If a watch begins there, say "
                f"{advice(spelt(starts), 'start')}."
            )
        named = right & sets.rows("named")
        if sets.column is None:  # simulations often mark candidates in every row
            named &= column.passes(lambda cell: work_type(cell) == "planned")
        if not named.any():
            return
        cells = spelt(named)
        if (column.among(map(fold, cells)) & ~named).any() and not all(work_type(c) for c in cells):
            # The same word also closes the watches, so its meaning cannot be changed as a whole.
            remedies = (
                "If that part was replaced, write 'planned' as the row's status. If it had failed, write 'exact'. "
                "Only if neither is so, empty the cell."
            )
        else:
            remedies = (
                f"If those parts were replaced, say {advice(cells, 'planned')}. If they were only inspected or "
                f"serviced, say {advice(cells, 'other')}."
            )
        self.serials.refuse(
            grid,
            named,
            f"{f'Column {quoted(sets.column.name)}' if sets.column else 'A mark'} names a part, but "
            f"{listing(map(quoted, cells))} in column {quoted(column.name)} says only that the system was seen "
            "working.",
            remedies,
        )

    def _warning_of_order(self, rows: Rows, closing: np.ndarray) -> str | None:
        """Return a warning if ages look like gaps, or gaps seem to be in the wrong order."""
        grid, system, column = self.grid, self.serials.system, self.layout.roles.get("time")
        if self.settings.gaps:
            return gaps.warning_if_newest_first(grid, system, closing)
        if self.settings.gaps is not None or column is None or self.layout.verbatim:
            return None
        date = next(iter(event_dates(self.layout.others)), None)
        return gaps.warning_if_gaps(grid, column.name, date, system, rows, closing)

    def _warning_if_unclosed(self, rows: Rows) -> str | None:
        last = last_rows(self.serials.system, rows)
        if not (unclosed := last[rows.failed[last]]).size:
            return None
        return (
            f"For {len(unclosed):,} of {counted(len(last), 'serial')} ({self.serials.shown(unclosed)}) the last row is "
            "a failure, so their records are taken to end there. That is right if each was taken out of use when it "
            "failed, as in a life test. If any was repaired and ran on, add a right-censored row (a suspension) with "
            "its latest age: without it, lives look too short."
        )
