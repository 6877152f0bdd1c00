"""The table of records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmask.data.rows import EXACT, INTERVAL, LEFT, STATUSES, Rows, index_sets
from bayesmask.text import Printable, counted, listing, number, unknown

# A failure whose diagnosis listed nothing, which only a mechanism that can miss the cause produces.
# A blank cell means the opposite: any component may have been the cause.
NONE_LISTED = "(none)"
COLUMNS = ("time", "upper", "status", "candidates", "entry", "count", "cause")


@dataclass(frozen=True, eq=False, repr=False)
class MaskedData(Printable):
    """Failure and censoring records with candidate sets. Immutable; made by `read_data` or `simulate`.

    Attributes
    ----------
    components
        The component names, in the order that every result uses.
    notes
        What the reader inferred about the file, in plain sentences.
    """

    components: tuple[str, ...]
    _rows: Rows
    _extra: pd.DataFrame  # the other columns, on a RangeIndex, under names that are not in COLUMNS
    notes: tuple[str, ...] = ()
    _lines: np.ndarray | None = None  # each row's line in its file; None for a frame
    _doubts: tuple[str, ...] = ()  # those of the notes that were warned of
    _unit: str | None = None  # of time, such as "hours", where it is known

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def n_units(self) -> int:
        """The number of units, counts included."""
        return round(self._rows.count.sum())

    @cached_property
    def n_failures(self) -> int:
        """The number of units that failed."""
        return round(self._rows.set_counts().sum())

    def to_frame(self) -> pd.DataFrame:
        """The standard columns and then all others, in the input's row order."""
        rows = self._rows
        labels = np.array([*self._set_labels(), ""], dtype=object)
        standard = {
            "time": rows.time,
            "upper": rows.upper,
            "status": np.array(STATUSES, dtype=object)[rows.status],
            "candidates": labels[np.where(rows.failed, rows.listed, -1)],
            "entry": rows.entry,
            "count": rows.count.astype(np.int64),
            "cause": np.array([*self.components, ""], dtype=object)[rows.cause],
        }
        return pd.concat([pd.DataFrame(standard), self._extra], axis=1).copy()

    def merge(self, groups: Mapping[str, Sequence[str]]) -> "MaskedData":
        """Treat each group of components as one, under a new name: ``merge({"board": ["A", "B"]})``."""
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
        index, sets = index_sets(self._rows.sets @ np.eye(len(components), dtype=bool)[position])
        cause = np.append(position, -1).astype(np.int16)[self._rows.cause]
        rows = replace(self._rows, sets=sets, listed=index[self._rows.listed], cause=cause)
        notes = [f"Merged {listing(members)} into {name}." for name, members in groups.items()]
        return replace(self, components=components, _rows=rows, notes=(*self.notes, *notes))

    def _take(self, index: np.ndarray) -> "MaskedData":
        """These rows only, in this order."""
        lines = None if self._lines is None else self._lines[index]
        extra = self._extra.iloc[index].reset_index(drop=True)
        return replace(self, _rows=self._rows.take(index), _extra=extra, _lines=lines)

    def _set_labels(self) -> list[str]:
        names = np.array(self.components, dtype=object)
        return ["|".join(names[members]) or NONE_LISTED for members in self._rows.sets]

    def _where(self, which: np.ndarray) -> str:
        """Name the rows of a boolean mask as their owner knows them: by file line, or by position."""
        found = np.flatnonzero(which)
        noun, numbers = ("row", found) if self._lines is None else ("line", self._lines[found])
        return f"{noun}{'s' if len(found) > 1 else ''} {listing(numbers)}"

    def _headline(self) -> str:
        rows = self._rows
        masked = rows.set_counts()[rows.sets.sum(axis=1) != 1].sum()
        kinds = np.bincount(rows.status, rows.count, minlength=4)
        words = {EXACT: "exact", LEFT: "left-censored", INTERVAL: "interval-censored"}
        found = ", ".join(f"{kinds[status]:,.0f} {word}" for status, word in words.items() if kinds[status])
        detail = f" ({found}; {masked:,.0f} with the cause masked)" if found else ""
        return (
            f"{counted(self.n_units, 'unit')}, with {counted(self.n_failures, 'failure')}{detail} and "
            f"{counted(self.n_units - self.n_failures, 'survivor')}."
        )

    def _sections(self) -> list[Any]:
        rows = self._rows
        counts = pd.Series(rows.set_counts().round().astype(int), pd.Index(self._set_labels(), name="candidates"))
        counts = counts[counts > 0].sort_values(ascending=False, kind="stable")
        unit = f" {self._unit}" if self._unit else ""
        facts = [
            f"Components: {listing(self.components, most=50)}.",
            f"Times run from {number(rows.time.min())} to {number(rows.last_seen.max())}{unit}.",
        ]
        if late := rows.count[rows.entry > 0].sum():
            facts.append(f"{counted(late, 'unit')} came under watch after age 0.")
        if confirmed := rows.count[rows.cause >= 0].sum():
            facts.append(f"{counted(confirmed, 'failure')} had the cause confirmed afterwards.")
        if len(self._extra.columns):
            facts.append(f"Other columns: {listing(self._extra.columns)}.")
        if len(counts) > 15:
            facts.append(f"The table shows the commonest 15 of {len(counts):,} candidate sets.")
        return [f"MaskedData: {self._headline()}", facts + list(self.notes), counts.head(15).to_frame("failures")]
