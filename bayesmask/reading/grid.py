"""The raw cells of a file or frame, before they have a meaning, and the problems found in them."""

import datetime as dt
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesmask.errors import DataError
from bayesmask.reading import limits
from bayesmask.text import counted, listing

# Cells that stand for no value, as `fold` leaves them.
MISSING = frozenset({"", "na", "n/a", "n.a", "nan", "nat", "<na>", "null", "none", "-", "--", "\u2013", "\u2014", "*"})
TRUE = frozenset({"1", "true", "t", "yes", "y"})
FALSE = frozenset({"0", "false", "f", "no", "n"})
EPOCH_1900 = dt.date(1899, 12, 30)  # day 0 of a spreadsheet's serial dates, unless the workbook says otherwise
MERGED_COUNT = "{} is in a merged cell, and may count once or in each row. Unmerge it, and give each row its number"
_WHOLE = re.compile(r"([-+]?\d+)[.,]0{1,2}")
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00\u200b\ufeff]")
_MOST_SHOWN = 50  # problems listed in one error; the rest are only counted


def as_text(value: object) -> str:
    """Convert a cell to trimmed text. 1.0 is "1", and a list is its members, each closed by a bar."""
    if isinstance(value, str):
        return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", value)).split())
    if isinstance(value, bytes):
        return as_text(value.decode(errors="replace"))
    if isinstance(value, list | tuple | set | frozenset | np.ndarray):
        return "".join(f"{as_text(member)}|" for member in value)
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def fold(text: str) -> str:
    """Normalize a keyword or code for comparison: lower case, no closing period, and 1 for 1.0."""
    text = unicodedata.normalize("NFKC", text).casefold().rstrip(".")
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text


def quoted(text: str) -> str:
    """Quote a cell for a message, shortened and with control characters escaped."""
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


@dataclass(eq=False)
class RawColumn:
    """One named column, as the file or frame holds it."""

    name: str
    values: pd.Series

    @cached_property
    def distinct(self) -> tuple[np.ndarray, list[str]]:
        """Each row's index into the distinct cells. The last cell is blank, and may be unused."""
        if isinstance(self.values.dtype, pd.CategoricalDtype):
            codes, cells = self.values.array.codes.astype(np.intp), self.values.dtype.categories
            if not (used := np.bincount(codes + 1, minlength=len(cells) + 1)[1:] > 0).all():
                codes, cells = np.append(used.cumsum() - 1, -1)[codes], cells[used]
        else:
            try:
                codes, cells = pd.factorize(self.values)
            except (TypeError, NotImplementedError):  # lists and sets
                codes, cells = pd.factorize(np.array([as_text(cell) for cell in self.values], dtype=object))
        texts = [*map(as_text, cells.tolist()), ""]
        if max(map(len, texts)) > limits.MAX_CELL_LENGTH:
            raise too_long(f"Column {quoted(self.name)}")
        if codes.min(initial=0) < 0:
            codes = np.where(codes < 0, len(cells), codes)
        return codes, texts

    def holds_only(self, words: Iterable[str]) -> bool:
        """Tell whether the column has values, and all of them are among these folded words."""
        allowed = MISSING.union(words)
        if any(fold(as_text(cell)) not in allowed for cell in self.values.iloc[:20]):
            return False
        present = set(map(fold, self.distinct[1]))
        return present <= allowed and not present <= MISSING

    def passes(self, test: Callable[[str], object]) -> np.ndarray:
        """Mark the rows whose text passes a test, which is run once for each distinct cell."""
        codes, cells = self.distinct
        return np.array([bool(test(cell)) for cell in cells])[codes]

    def among(self, words: Iterable[str]) -> np.ndarray:
        """Mark the rows that hold one of these folded words."""
        wanted = set(words)
        return self.passes(lambda cell: fold(cell) in wanted)

    def cell(self, row: int) -> str:
        """Return one cell, as text."""
        return as_text(self.values.iloc[row])


def too_long(location: str) -> DataError:
    """Return the error for a cell past the limit."""
    return DataError(
        f"{location} has a cell of more than {limits.MAX_CELL_LENGTH:,} characters, which is the limit. "
        "Look for a quotation mark that is never closed."
    )


@dataclass(eq=False)
class Grid:
    """The columns, each row's place in its source, and the notes and problems gathered while reading."""

    ROW: ClassVar[str] = "row"  # what messages call a record and a field, which differs in a transposed source
    COLUMN: ClassVar[str] = "column"

    columns: list[RawColumn]
    row_numbers: np.ndarray  # lines of a file, counted from 1, or rows of a frame, counted from 0
    in_file: bool = False  # whether `row_numbers` are lines
    separator: str | None = None  # of a text file
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # about readings that may be wrong
    broken: list[tuple[int, str]] = field(default_factory=list)  # lines that could not be cut into cells
    epoch: dt.date = EPOCH_1900
    merged_down: dict[str, list[int]] = field(default_factory=dict)  # by column, the lines filled from the cell above
    merged_across: dict[str, list[int]] = field(default_factory=dict)  # likewise, those covered from the left
    consumed: dict[str, str] = field(default_factory=dict)  # the source's columns that are gone, and what each was
    n_derived: int = 0  # the first columns, which were made from those
    _problems: list[tuple[np.ndarray, RawColumn, str]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.row_numbers)

    def where(self, which: np.ndarray) -> str:
        """Name the rows of a mask: ``lines 3 and 7``."""
        numbers = np.unique(self.row_numbers[which])
        shown = [*numbers[:7], f"{len(numbers) - 7:,} more"] if len(numbers) > 8 else numbers
        return f"{'line' if self.in_file else 'row'}{'s' if len(numbers) > 1 else ''} {listing(shown)}"

    def cite(self, column: RawColumn, row: int) -> str:
        """Quote a cell and say where it is: ``'1,250' in column 'time' (line 3)``."""
        return f"{quoted(column.cell(row))} in column {quoted(column.name)} ({self.where(np.array([row]))})"

    def locate(self, column: RawColumn, row: int) -> str:
        """Say where a cell is: ``line 3, column 'time'``."""
        return f"{self.where(np.array([row]))}, column {quoted(column.name)}"

    def merged(self, column: RawColumn) -> np.ndarray:
        """Mark the rows whose cell in this column is merged with the one above."""
        lines = self.merged_down.get(column.name)
        return np.isin(self.row_numbers, lines) if lines else np.zeros(len(self), dtype=bool)

    def keep(self, which: np.ndarray) -> None:
        """Drop all rows but those of a mask."""
        self.columns = [RawColumn(column.name, column.values[which]) for column in self.columns]
        self.row_numbers = self.row_numbers[which]

    def drop_empty_rows(self) -> None:
        """Drop the rows with nothing in any cell."""
        empty = np.ones(len(self), dtype=bool)
        for column in sorted(self.columns, key=lambda column: column.values.dtype.kind != "f"):
            if empty.all():
                empty = is_empty(column.values).copy()
            else:
                empty[empty] = is_empty(column.values[empty])
            if not empty.any():
                return
        self.keep(~empty)

    def reject(self, which: np.ndarray, column: RawColumn, why: str) -> None:
        """Record bad cells. ``{}`` in the reason stands for the cell; a cell's first reason is reported."""
        if which.any():
            for earlier, other, _ in self._problems:
                if other is column:
                    which = which & ~earlier
            self._problems.append((which, column, why))

    def raise_problems(self) -> None:
        """Raise one error for all bad rows, if there are any."""
        if not self._problems and not self.broken:
            return
        problems = [(line, f"line {line}: {why}") for line, why in self.broken[:_MOST_SHOWN]]
        bad = np.zeros(len(self), dtype=bool)
        for which, column, why in self._problems:
            bad |= which
            for row in np.flatnonzero(which)[:_MOST_SHOWN]:
                cell = quoted(text) if (text := column.cell(row)) else "a blank"
                number = int(self.row_numbers[row])
                problems.append((number, f"{self.locate(column, row)}: {why.replace('{}', cell)}"))
        problems.sort(key=lambda problem: problem[0])
        lines = [text for _, text in problems[:_MOST_SHOWN]]
        total = len(self.broken) + sum(int(which.sum()) for which, _, _ in self._problems)
        if total > len(lines):
            lines.append(f"and {counted(total - len(lines), 'more problem')}")
        heading = f"{counted(bad.sum() + len(self.broken), self.ROW)} cannot be read:"
        raise DataError("\n  ".join([heading, *lines]))


def numpy_backed(values: pd.Series) -> pd.Series:
    """Put a column on a RangeIndex, with pandas' default dtype in place of a pyarrow one."""
    if isinstance(values.dtype, pd.ArrowDtype):
        return pa.array(values).to_pandas().rename(values.name)
    return values.reset_index(drop=True)


def is_text(values: pd.Series) -> bool:
    """Tell whether the type itself promises strings."""
    kind = values.dtype
    if isinstance(kind, pd.CategoricalDtype):
        return kind.categories.inferred_type == "string"
    return isinstance(kind, pd.StringDtype) or (isinstance(kind, pd.ArrowDtype) and kind.kind == "U")


def is_empty(values: pd.Series) -> np.ndarray:
    """Mark the cells that are null or white space."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return np.append(is_empty(pd.Series(values.dtype.categories)), True)[values.array.codes]
    if is_text(values):
        text = pa.array(values)
        return np.asarray(pc.fill_null(pc.or_(pc.equal(text, ""), pc.utf8_is_space(text)), True))
    if values.dtype == object:
        return values.isna().to_numpy() | np.array([isinstance(v, str) and not v.strip() for v in values], bool)
    return values.isna().to_numpy()
