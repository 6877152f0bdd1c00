"""Read an export of work orders, which dates each event and says nothing of the time in which none occurred."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmask.data.records import Records, spare_column
from bayesmask.data.rows import RIGHT, Rows, index_sets
from bayesmask.errors import DataError
from bayesmask.reading.cells.dates import read_dates, seconds_in
from bayesmask.reading.columns.candidates import Cells
from bayesmask.reading.columns.roles import Layout
from bayesmask.reading.columns.status import FAILED, NOT_FAILED, OTHER, START
from bayesmask.reading.columns.vocabulary import work_type
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import Grid, quoted
from bayesmask.reading.logs import lines, periods
from bayesmask.reading.logs.reader import LogReader
from bayesmask.reading.logs.recognition import WINDOW_ADVICE, order_numbers
from bayesmask.reading.logs.roster import Roster
from bayesmask.reading.logs.settings import Given, LogSettings
from bayesmask.reading.logs.window import ONE_DAY, Window, day_of, is_after
from bayesmask.text import counted, listing

FEWEST_RENEWALS = 10  # of a part in the window, before their rate says anything of the time before it
# The share of a part's watched time that may be at a wrong age before the reader warns. In a simulated fleet, a shape
# of 2.5 was fitted as 2.45 at this share, and as 2.15 at 5%.
MOST_MISAGED = 0.02
UNKNOWN_RENEWALS = "The export does not show what was replaced before"


def roles_of_orders(given: Given) -> Given:
    """Make the date the time. An export's quantities and hours of labour get no role, and the roster has the rest."""
    kept = {role: name for role, name in given.items() if role not in ("start", "end")}
    return {**kept, "time": given["date"], "upper": "", "entry": "", "count": ""}


class OrderReader(LogReader):
    """Reads work orders as a log. Each system's watch is the part of the window in which it was in service."""

    dates: np.ndarray  # of each line
    kept: np.ndarray  # whether each line becomes part of a record
    # The next three are by system.
    start: np.ndarray  # the date of age 0
    watch: np.ndarray  # 2 x systems: the dates on which each watch begins and ends
    retired: np.ndarray

    def __init__(self, grid: Grid, layout: Layout, settings: LogSettings, given: Given) -> None:
        super().__init__(grid, layout, settings, given)
        self.column = layout.roles["date"]
        self.unit_length = seconds_in(settings.unit) * 1e6
        if settings.systems is None:
            self.roster = Roster.of_orders(grid, layout, self.serials, given, settings)
        else:
            self.roster = Roster.read(grid, self.serials, given, settings)
            self.serials = self.roster.matched(grid, self.serials)

    def calendar(self, unit: str | None) -> dict[str, np.ndarray]:
        """Read the dates and settle each system's watch. The ages follow in `sort_events`."""
        (self.dates,) = read_dates(self.grid, [self.column], self.settings.dayfirst)
        self.grid.raise_problems()
        if np.isnan(self.dates).all():
            raise DataError(f"Column {quoted(self.column.name)}, which {remedy('date')} names, holds no date.")
        self.window, end = self._window(), self.roster.end
        self.start = self._starts()
        self.retired = ~is_after(end, self.window.last)
        # Where orders have a time of day, the window runs to the end of its last day.
        timed = self.window.last % ONE_DAY == 0 and bool(np.nansum(self.dates % ONE_DAY))
        last = np.minimum(end, self.window.last + timed * ONE_DAY)
        self.watch = np.array([np.maximum(self.start, self.window.first), last])
        return {"time": np.ones(len(self.grid))}

    def sort_events(self, kinds: np.ndarray, values: dict[str, np.ndarray], sets: Cells, causes: Cells) -> np.ndarray:
        """Set aside the orders that the watch does not cover, and join the lines of each event."""
        grid, system = self.grid, self.serials.system
        if "status" not in self.layout.roles:
            kinds = np.full(len(grid), FAILED, np.int8)
            (grid.notes if "status" in self.given else grid.warnings).append(
                f"Every order is read as a failure. If a column gives the type of work, name it with {remedy('status')}"
                f". If all are failures, say {remedy('status', '')}."
            )
        self.kept = self._select(kinds)
        kinds = np.where(self.kept, kinds, OTHER).astype(np.int8)
        elapsed = np.where(self.kept, self.dates - self.start[system], 0).clip(0)
        if (at_once := (elapsed == 0) & ~np.isin(kinds, NOT_FAILED)).any():
            elapsed[at_once] = ONE_DAY / 2
            grid.notes.append(
                f"A failure on the day on which its system entered service ({grid.where(at_once)}) is put at the age "
                "of half a day."
            )
        values["time"] = elapsed / self.unit_length
        lines.check_states(grid, self.layout.others, kinds)
        self._check_endings(kinds)
        numbers = order_numbers(self.layout.others)
        self.event = lines.events(grid, numbers, self.column, system, self.dates, kinds)
        for cells in (sets, causes):
            lines.join_cells(cells, self.event)
        return super().sort_events(kinds, values, sets, causes)

    def records(self, records: Records) -> Records:
        """Make one record of each event, and close each system's watch."""
        replaced = lines.join_rows(self._renewals(records.rows, records.components), self.event)
        chosen = self.kept & ~pd.Series(self.event).duplicated().to_numpy()
        grid = replace(self.grid, row_numbers=self.grid.row_numbers[chosen])
        serials = replace(self.serials, system=self.serials.system[chosen])
        rows, kinds, replaced = records.rows.take(chosen), self.kinds[chosen], replaced[chosen]
        entry, end = (self.watch - self.start) / self.unit_length
        rows = _as_suspensions(rows, self.dates[chosen] < self.window.first)
        lines.check_same_moment(grid, self.column, serials.system, rows)
        periods.refuse_found_together(grid, serials, rows)
        rows = periods.with_watches(grid, serials, rows, kinds == START, kinds == RIGHT)
        rows = periods.with_periods(grid, serials, rows, quoted(self.column.name))
        rows = replace(rows, entry=np.clip(entry[serials.system], rows.entry, rows.time))

        last = entry.copy()
        np.maximum.at(last, serials.system, rows.time)
        watched = np.flatnonzero(self._watched)
        rows = _with_closing_rows(rows, last[watched], np.maximum(end, last)[watched])
        system = np.append(serials.system, watched).astype(np.int32)
        replaced = np.pad(replaced, ((0, len(watched)), (0, 0)))
        records = replace(
            self._with_other_columns(records, chosen, watched),
            rows=rows,
            lines=np.append(grid.row_numbers, -1 - self.roster.lines[watched]),
            line_nouns=("line" if grid.in_file else "row", self.roster.noun),
        )
        records = self._with_history(records, system, replaced, watched[self.retired[watched]].tolist())
        idle = len(watched) - len(np.unique(serials.system))
        grid.notes.append(
            f"Each system is watched until {day_of(self.window.last)}, or until it was retired. Of the "
            f"{counted(len(watched), 'system')}, {idle:,} had no order and {self.retired[watched].sum():,} retired."
        )
        self._explain_unknown_ages(records, entry)
        return records

    @property
    def _watched(self) -> np.ndarray:
        """Whether each system was in service at some time in the window."""
        return (self.roster.end >= self.window.first) & ~is_after(self.start, self.window.last)

    def _window(self) -> Window:
        """Take the caller's window, and for what it leaves open the dates of the orders."""
        given, first, last = self.settings.window, np.nanmin(self.dates), np.nanmax(self.dates)
        seen = Window(first - first % ONE_DAY, last - last % ONE_DAY)
        window = Window(seen.first, np.inf) if given is None else Window.of(given, self.settings.dayfirst)
        if window.last == np.inf:
            span = f"to run from its first order, on {day_of(first)}, to" if given is None else "to end with"
            self.grid.warnings.append(
                f"The export is taken {span} its last order, on {day_of(last)}. Any quiet time beyond is not counted, "
                f"which makes lives look too short. Give {WINDOW_ADVICE}."
            )
            return window._replace(last=seen.last)
        return window

    def _starts(self) -> np.ndarray:
        """Give the date from which each system's age is counted."""
        if self.roster.start is not None:
            return self.roster.start
        if self.window.first == -np.inf:
            raise DataError(
                f"Ages need a date to run from. Give the first day of {remedy('window')}, or name the column of dates "
                f"on which the systems entered service with {remedy('start')}."
            )
        (self.grid.notes if "start" in self.given else self.grid.warnings).append(
            f"No column says when the systems entered service, so all are taken as new on {day_of(self.window.first)}. "
            f"If they were older, only exponential parts are fitted rightly. Name such a column with {remedy('start')}"
            f", in the roster or among the orders. If they were new then, say {remedy('start', '')}."
        )
        return np.full(len(self.roster.names), self.window.first)

    def _select(self, kinds: np.ndarray) -> np.ndarray:
        """Mark the lines that are kept, and account for all others."""
        grid, dates, system, window = self.grid, self.dates, self.serials.system, self.window
        name, matters, failed = quoted(self.column.name), kinds != OTHER, ~np.isin(kinds, NOT_FAILED)
        late, early = is_after(dates, window.last), dates < window.first
        retired = is_after(dates, self.roster.end[system])
        before_start = dates < self.start[system] - self.start[system] % ONE_DAY
        if self.roster.start is not None:
            why = "{} is before the system entered service; correct one of the dates, or delete the line"
            grid.reject(before_start & matters, self.column, why)
        why = "{} is after the system was retired; correct one of the dates, or delete the line"
        grid.reject(retired & matters & ~late, self.column, why)
        if not (watched := self._watched).any():
            raise DataError(f"No system was in service between the dates of {remedy('window')}.")
        if not watched.all():
            names = listing(map(quoted, self.roster.names[~watched]), most=5)
            grid.notes.append(f"Systems that were not in service during the window are left out: {names}.")
        kept = ~(np.isnan(dates) | late | retired | before_start) & watched[system] & (matters | ~early)

        def say(which: np.ndarray, when: str, outcome: str) -> None:
            """Note orders outside the window, and warn if a failure goes uncounted."""
            text = f"Orders dated {when} the window in column {name} ({grid.where(which)}) {outcome}."
            if (which & failed).any():
                grid.warnings.append(f"{text} If the export is complete for those dates too, widen {remedy('window')}.")
            elif which.any():
                grid.notes.append(text)

        if (undated := np.isnan(dates) & matters).any():
            grid.warnings.append(
                f"Orders with no date in column {name} ({grid.where(undated)}) are left out. If the failure has "
                "occurred or the work was done, write its date."
            )
        say(late & matters, "after", "are left out")
        say(early & matters & ~kept, "before", "are left out")
        say(early & kept, "before", "only set the ages of the parts that they renewed")
        if not matters.all():
            grid.notes.append(f"Other work ({grid.where(~matters)}) counts as neither a failure nor a renewal.")
        return kept

    def _check_endings(self, kinds: np.ndarray) -> None:
        """Warn of a last order such as "retired", since only a date of retirement ends a watch."""
        if (column := self.layout.roles.get("status")) is None:
            return
        endings = (kinds == RIGHT) & column.passes(lambda cell: work_type(cell) == "right")
        endings &= (self.dates == -self.serials.earliest(-self.dates)) & ~self.retired[self.serials.system]
        if endings.any():
            self.grid.warnings.append(
                f"The last order of some systems says that they ended, as with "
                f"{quoted(column.cell(int(endings.argmax())))} in column {quoted(column.name)} "
                f"({self.grid.where(endings)}), but they are taken to have run to the end of the window. Write the "
                "dates in a column 'retired' of the roster."
            )

    def _with_other_columns(self, records: Records, chosen: np.ndarray, watched: np.ndarray) -> Records:
        """Join the orders' other columns and the roster's, for these lines and then these systems' closing rows."""
        extra, covariates, system = records.extra, self.roster.covariates, self.serials.system
        if len(extra.columns) and (np.bincount(self.event) > 1).any():
            extra = extra.groupby(self.event).transform("first")
        line_of = np.full(len(covariates), -1)  # one for each system that has any
        line_of[system] = np.arange(len(system))
        repeats = len(system) > (line_of >= 0).sum()
        columns: dict[str, pd.Series] = {}
        names: dict[str, str] = {}
        for name, values in extra.items():
            # A closing row repeats only what describes its whole system.
            of_system = values.iloc[line_of[system]].reset_index(drop=True)
            constant = repeats and values.notna().all() and values.equals(of_system)
            closing = line_of[watched] if constant else np.full(len(watched), -1)
            names[str(name)] = kept_as = spare_column(str(name), [*covariates, *columns])
            if kept_as != name:
                self.grid.notes.append(f"The orders' column {quoted(str(name))} is kept as {quoted(kept_as)}.")
            columns[kept_as] = values.reindex(np.append(np.flatnonzero(chosen), closing)).reset_index(drop=True)
        by_system = covariates.iloc[np.append(system[chosen], watched)].reset_index(drop=True)
        headings = [
            h._replace(role="date" if h.name == self.column.name else h.role, kept_as=names.get(h.kept_as, h.kept_as))
            for h in records.headings
        ]
        extra = pd.concat([pd.DataFrame(columns, index=by_system.index), by_system], axis=1)
        return replace(records, extra=extra, headings=tuple(headings))

    def _explain_unknown_ages(self, records: Records, entry: np.ndarray) -> None:
        """Say what is assumed of the parts in older systems, and warn if many were probably renewed unseen."""
        history, rows = records.history, records.rows
        assert history is not None
        if not (older := self._watched & (entry > 0)).any():
            return
        before, watched = entry[history.system], rows.time - rows.entry
        renewals = history.replaced[rows.time >= before].sum(axis=0)
        # Each system's chance of having had a part renewed before the window, at the rate seen in the window.
        chance = -np.expm1(-np.outer(entry * older, renewals / (watched.sum() or np.inf)))
        at_wrong_age = watched @ (chance[history.system] * (history.births == 0))
        is_listed = 2 * history.replaced[rows.time < before].sum(axis=0) >= chance.sum(axis=0)
        misaged = (renewals >= FEWEST_RENEWALS) & (at_wrong_age > MOST_MISAGED * watched.sum()) & ~is_listed
        text = (
            f"{UNKNOWN_RENEWALS} {day_of(self.window.first)} in "
            f"{counted(older.sum(), 'older system')}, so their parts are taken to be the originals, unless an earlier "
            "order renews them."
        )
        if not misaged.any():
            self.grid.notes.append(text)
            return
        self.grid.warnings.append(
            f"{text} That is doubtful for {listing(np.array(records.components)[misaged].tolist())}, going by the "
            "renewals since. Parts that are taken to be too old hide wear-out, and make lives look too long. Export "
            "the orders back to each system's start, or add each part's last earlier renewal as a planned order. An "
            "exponential part is not affected."
        )


def _as_suspensions(rows: Rows, which: np.ndarray) -> Rows:
    """Make these rows right-censored."""
    listed, sets = index_sets(rows.sets[rows.listed] & ~which[:, None])
    status, cause = np.where(which, RIGHT, rows.status), np.where(which, -1, rows.cause)
    return replace(rows, status=status.astype(np.int8), cause=cause.astype(np.int16), listed=listed, sets=sets)


def _with_closing_rows(rows: Rows, entry: np.ndarray, time: np.ndarray) -> Rows:
    """Append right-censored rows for these periods."""

    def padded(values: np.ndarray, fill: float) -> np.ndarray:
        return np.append(values, np.full(len(time), fill, values.dtype))

    listed, sets = index_sets(np.pad(rows.sets[rows.listed], ((0, len(time)), (0, 0))))
    return Rows(
        np.append(rows.time, time),
        padded(rows.upper, np.nan),
        padded(rows.status, RIGHT),
        np.append(rows.entry, entry),
        padded(rows.count, 1),
        padded(rows.cause, -1),
        listed,
        sets,
    )
