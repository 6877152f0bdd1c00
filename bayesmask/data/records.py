"""The table of records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmask.data.rows import EXACT, INTERVAL, LEFT, STATUSES, Rows, index_sets
from bayesmask.text import counted, listing, unknown

# A failure whose diagnosis listed nothing, which only a mechanism that can miss the cause produces.
# A blank cell means the opposite: any component may have been the cause.
NONE_LISTED = "(none)"
COLUMNS = ("time", "upper", "status", "candidates", "entry", "count", "cause")


@dataclass(frozen=True, eq=False)
class Records:
    """The record behind a `MaskedData`."""

    components: tuple[str, ...]
    rows: Rows
    extra: pd.DataFrame  # the other columns, on a RangeIndex, under names that are not in COLUMNS
    notes: tuple[str, ...] = ()
    lines: np.ndarray | None = None  # each row's line in its file; None for a frame
    doubts: tuple[str, ...] = ()  # those of the notes that were warned of
    unit: str | None = None  # of time, such as "hours", where it is known
    warranty: float | None = None  # the age beyond which no failure is reported, where there is one

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def n_units(self) -> int:
        """The number of units, counts included."""
        return round(self.rows.count.sum())

    @cached_property
    def n_failures(self) -> int:
        """The number of units that failed."""
        return round(self.rows.set_counts().sum())

    def to_frame(self) -> pd.DataFrame:
        """The standard columns and then all others, in the input's row order."""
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
        return pd.concat([pd.DataFrame(standard), self.extra], axis=1).copy()

    def merge(self, groups: Mapping[str, Sequence[str]]) -> "Records":
        target: dict[str, str] = {}
        for name, members in groups.items():
            if not name or "|" in name or (name in self.components and name not in members):
                raise ValueError(f"Cannot merge into {name!r}: the name must be new, and hold no '|'.")
            for member in members:
                if member not in self.components:
                    raise unknown("component", member, self.components)
                if target.setdefault(member, name) != name:
                    raise ValueError(f"Component {member!r} is in two groups.")
        renamed = [target.get(name, name) for name in self.components]
        components = tuple(dict.fromkeys(renamed))
        position = np.array([components.index(name) for name in renamed])
        index, sets = index_sets(self.rows.sets @ np.eye(len(components), dtype=bool)[position])
        cause = np.append(position, -1).astype(np.int16)[self.rows.cause]
        rows = replace(self.rows, sets=sets, listed=index[self.rows.listed], cause=cause)
        notes = [f"Merged {listing(members)} into {name}." for name, members in groups.items()]
        return replace(self, components=components, rows=rows, notes=(*self.notes, *notes))

    def take(self, index: np.ndarray) -> "Records":
        """These rows only, in this order."""
        lines = None if self.lines is None else self.lines[index]
        extra = self.extra.iloc[index].reset_index(drop=True)
        return replace(self, rows=self.rows.take(index), extra=extra, lines=lines)

    def simulated(self, rows: Rows) -> "Records":
        """Simulated rows for these same units."""
        return replace(self, rows=rows, notes=("Simulated data.",), lines=None)

    def set_labels(self) -> list[str]:
        names = np.array(self.components, dtype=object)
        return ["|".join(names[members]) or NONE_LISTED for members in self.rows.sets]

    def where(self, which: np.ndarray) -> str:
        """Name the rows of a boolean mask as their owner knows them: by file line, or by position."""
        found = np.flatnonzero(which)
        noun, numbers = ("row", found) if self.lines is None else ("line", self.lines[found])
        return f"{noun}{'s' if len(found) > 1 else ''} {listing(numbers)}"

    def headline(self) -> str:
        rows = self.rows
        masked = rows.set_counts()[rows.sets.sum(axis=1) != 1].sum()
        kinds = np.bincount(rows.status, rows.count, minlength=4)
        words = {EXACT: "exact", LEFT: "left-censored", INTERVAL: "interval-censored"}
        found = ", ".join(f"{kinds[status]:,.0f} {word}" for status, word in words.items() if kinds[status])
        detail = f" ({found}; {masked:,.0f} with the cause masked)" if found else ""
        return (
            f"{counted(self.n_units, 'unit')}, with {counted(self.n_failures, 'failure')}{detail} and "
            f"{counted(self.n_units - self.n_failures, 'survivor')}."
        )
