"""The table of records."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmask.data.history import History, earlier, split_births
from bayesmask.data.rows import EXACT, INTERVAL, LEFT, STATUSES, Rows, index_sets
from bayesmask.text import counted, listing, require_known

# A failure whose diagnosis listed nothing, which only a mechanism that can miss the cause produces.
# A blank cell means the opposite: any component may have been the cause.
NONE_LISTED = "(none)"
COLUMNS = ("time", "upper", "status", "candidates", "entry", "count", "cause")


def spare_column(name: str, taken: Container[str]) -> str:
    """Add underscores to a name until it differs from the standard columns and from those taken."""
    return spare_column(f"{name}_", taken) if name in COLUMNS or name in taken else name


def _numbered(noun: str, numbers: np.ndarray) -> str:
    return f"{noun}{'s' if len(numbers) > 1 else ''} {listing(numbers)}"


class UnitIndex(NamedTuple):
    """The independent units: rows, or in a log systems."""

    of_row: np.ndarray
    counts: np.ndarray

    def totals(self, by_row: np.ndarray) -> np.ndarray:
        """Sum figures for each unit. The rows lie along the first axis."""
        totals = np.zeros((len(self.counts), *by_row.shape[1:]))
        np.add.at(totals, self.of_row, by_row)
        return totals


class Shipment(NamedTuple):
    """A cohort that has not been watched yet. It tells a fit nothing, but a forecast counts its failures."""

    cohort: str
    units: float
    delay: float  # the time from the end of the data until it enters service
    columns: dict[str, object] | None = None  # its values in the chart's other columns, as numbers or text


class Heading(NamedTuple):
    """A column of the table that was read, and what became of it."""

    name: str
    role: str  # such as "time"; blank for a column that is only kept
    kept_as: str = ""  # its name among the other columns
    warning: str = ""  # what it earns if a model leaves it unused


@dataclass(frozen=True, eq=False)
class Records:
    """The record behind a `MaskedData`."""

    components: tuple[str, ...]
    rows: Rows
    extra: pd.DataFrame  # the other columns, on a RangeIndex, under names that are not in COLUMNS
    notes: tuple[str, ...] = ()
    lines: np.ndarray | None = None  # each row's line in its file; None for a frame
    warnings: tuple[str, ...] = ()  # the notes that the reader also raised as warnings
    unit: str | None = None  # of time, such as "hours", where it is known
    warranty: float | None = None  # the age beyond which no failure is reported, where there is one
    history: History | None = None  # where the rows are the events of repaired systems
    shipments: tuple[Shipment, ...] = ()
    is_simulated: bool = False
    # What `lines` count, in the table and in the roster of an export of work orders. A closing row that the export
    # only implies has the number -1 - n, where n is its system's line in the roster.
    line_nouns: tuple[str, str] = ("line", "")
    is_chart: bool = False  # whether the ages count the periods of a warranty chart, with its cohorts in order
    headings: tuple[Heading, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def n_units(self) -> int:
        """The number of units, counts included. In a log, a unit is a system."""
        return round(self.units.counts.sum())

    @cached_property
    def units(self) -> UnitIndex:
        if self.history is None:
            return UnitIndex(np.arange(len(self)), self.rows.count)
        _, first, index = np.unique(self.history.system, return_index=True, return_inverse=True)
        return UnitIndex(index, self.rows.count[first])

    @property
    def births(self) -> np.ndarray | None:
        return self.history.births if self.history else None

    @cached_property
    def clock(self) -> tuple[Rows, np.ndarray | None]:
        """The rows, timed from their latest renewal; and the head starts (components x rows), unless all are 0."""
        if self.history is None:
            return self.rows, None
        latest, head_starts = split_births(self.history.births.T)
        return earlier(self.rows, latest), head_starts if head_starts.any() else None

    def of_part(self, j: int) -> Rows:
        """Return the rows with their times as ages of one component."""
        return self.rows if self.history is None else earlier(self.rows, self.history.births[:, j])

    def while_new(self) -> Rows:
        """Return the rows in which all parts have one age, by that age. They show the life of a new system."""
        rows, head_starts = self.clock
        return rows if head_starts is None else rows.take(~head_starts.any(axis=0))

    @cached_property
    def n_failures(self) -> int:
        """The number of units that failed."""
        return round(self.rows.set_counts().sum())

    def unused_warnings(self, used: Container[str]) -> tuple[str, ...]:
        """Warn of the other columns that would fit a role, apart from those that a model uses."""
        return tuple(heading.warning for heading in self.headings if heading.warning and heading.kept_as not in used)

    def to_frame(self) -> pd.DataFrame:
        """Return the standard columns and then all others, in the input's row order."""
        rows = self.rows
        labels = np.array([*self.set_labels(), ""], dtype=object)
        standard = {
            "time": rows.time,
            "upper": rows.upper,
            "status": np.array(STATUSES, dtype=object)[rows.status],
            "candidates": labels[np.where(rows.failed, rows.listed, -1)],
            "entry": rows.entry,
            "count": rows.count.astype(np.int64),
            "cause": np.array([*self.components, ""], dtype=object)[rows.cause],
        }
        if self.history:
            index, sets = index_sets(self.history.replaced)
            renewed = np.array(self.set_labels(sets), dtype=object)[index]
            standard[spare_column("replaced", self.extra)] = np.where(
                rows.failed | sets[index].any(axis=1), renewed, ""
            )
        return pd.concat([pd.DataFrame(standard), self.extra], axis=1).copy()

    def merge(self, groups: Mapping[str, Sequence[str]]) -> "Records":
        target: dict[str, str] = {}
        for name, members in groups.items():
            if not name or "|" in name or (name in self.components and name not in members):
                raise ValueError(f"Cannot merge into {name!r}: the name must be new, and hold no '|'.")
            for member in members:
                require_known("component", [member], self.components)
                if target.setdefault(member, name) != name:
                    raise ValueError(f"Component {member!r} is in two groups.")
        renamed = [target.get(name, name) for name in self.components]
        components = tuple(dict.fromkeys(renamed))
        new_index = np.array([components.index(name) for name in renamed])
        if self.history:
            replaced, first = self.history.replaced, [renamed.index(name) for name in renamed]
            if (apart := (replaced != replaced[:, first]).any(axis=1)).any():
                raise ValueError(
                    f"Parts that were replaced at different times ({self.where(apart)}) differ in age, and so cannot "
                    "be merged."
                )
        notes = [f"Merged {listing(members)} into {name}." for name, members in groups.items()]
        return replace(self.relabelled(components, new_index), notes=(*self.notes, *notes))

    def relabelled(self, components: tuple[str, ...], new_index: np.ndarray) -> "Records":
        """Move each component to its index in a new list of components. An index of -1 drops it."""
        index, sets = index_sets(self.rows.sets @ (new_index[:, None] == np.arange(len(components))))
        cause = np.append(new_index, -1).astype(np.int16)[self.rows.cause]
        rows = replace(self.rows, sets=sets, listed=index[self.rows.listed], cause=cause)
        old_index = np.array([[*new_index, j].index(j) for j in range(len(components))])  # past the end if it is new
        history = self.history and self.history.of_components(old_index)
        return replace(self, components=components, rows=rows, history=history)

    def take(self, index: np.ndarray) -> "Records":
        """Select these rows, in this order."""
        lines = None if self.lines is None else self.lines[index]
        extra, history = self.extra.iloc[index].reset_index(drop=True), self.history and self.history.take(index)
        return replace(self, rows=self.rows.take(index), extra=extra, lines=lines, history=history)

    def simulated(self, rows: Rows) -> "Records":
        """Replace the rows by simulated ones for the same units."""
        return replace(self, rows=rows, notes=("Simulated data.",), lines=None, is_simulated=True, headings=())

    def set_labels(self, sets: np.ndarray | None = None) -> list[str]:
        names = np.array(self.components, dtype=object)
        return ["|".join(names[members]) or NONE_LISTED for members in (self.rows.sets if sets is None else sets)]

    def where(self, which: np.ndarray) -> str:
        """Name the rows of a boolean mask as their owner knows them: by file line, or by row from 0."""
        indices = np.flatnonzero(which)
        if self.lines is None:
            return _numbered("row", indices)
        (noun, roster_noun), lines = self.line_nouns, self.lines[indices]
        if self.history is None or not (implied := lines < 0).any():
            return _numbered(noun, lines)
        serials = self.extra[self.history.column].iloc[indices[implied]]
        closing = f"the end of the watch of {listing(map(repr, serials), most=5)}"
        if roster_noun:
            closing += f" ({_numbered(roster_noun, -1 - lines[implied])} of the roster)"
        return closing if implied.all() else f"{_numbered(noun, lines[~implied])}, and {closing}"

    def headline(self) -> str:
        rows = self.rows
        masked = rows.set_counts()[rows.sets.sum(axis=1) != 1].sum()
        kinds = np.bincount(rows.status, rows.count, minlength=4)
        words = {EXACT: "exact", LEFT: "left-censored", INTERVAL: "interval-censored"}
        by_status = ", ".join(f"{kinds[status]:,.0f} {word}" for status, word in words.items() if kinds[status])
        detail = f" ({by_status}; {masked:,.0f} with the cause masked)" if by_status else ""
        if self.history:
            planned = rows.count @ (self.history.replaced.any(axis=1) & ~rows.failed)
            return (
                f"{counted(self.n_units, 'repaired system')}, with {counted(self.n_failures, 'failure')}{detail} and "
                f"{counted(planned, 'planned replacement')}."
            )
        return (
            f"{counted(self.n_units, 'unit')}, with {counted(self.n_failures, 'failure')}{detail} and "
            f"{counted(self.n_units - self.n_failures, 'survivor')}."
        )
