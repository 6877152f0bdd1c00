"""Read numbers under the one decimal convention that a file follows."""

import re
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesmask.errors import DataError
from bayesmask.parallel import in_threads
from bayesmask.reading.cells.durations import as_durations
from bayesmask.reading.columns.candidates import identity
from bayesmask.reading.columns.vocabulary import words
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import MISSING, Grid, RawColumn, as_text, fold, is_text, quoted

_ALMOST_NUMBER = re.compile(r"[-+]?[\d.,]*\d( ?[^\d\s]{1,4})?")
_LABELS = {"lot", "batch", "site", "model", "group", "serial", "code", "version", "revision", "firmware", "id"}
_SAMPLE = 1000  # cells that are looked at to tell what a column holds
_MISSING = pa.array(sorted(MISSING | {"."}))
_OTHER = {".": ",", ",": "."}
_GROUPED = r"^[-+]?[1-9]\d{{0,2}}[{}]\d{{3}}$"


def _pattern(mark: str) -> str:
    group = _OTHER[mark]
    whole = rf"(\d+|[1-9]\d{{0,2}}([{group} ']\d{{3}})+|[1-9]\d?([{group}]\d\d)+[{group}]\d{{3}})"
    return rf"^[-+]?(({whole}([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?|inf|infinity)$"


def _is_number(cell: object) -> bool:
    return isinstance(cell, int | float | np.integer | np.floating | Decimal) and not isinstance(cell, bool)


def _cast(text: pa.Array) -> np.ndarray | None:
    for part in (text[:100], text):  # the head first, because a cast that fails is slow
        if pc.min(pc.binary_length(part)).as_py() in (0, 1, 2):
            blank = pc.equal(part, "")
            for word in ("NA", "*"):
                blank = pc.or_(blank, pc.equal(part, word))
            if pc.any(blank).as_py():
                part = pc.if_else(blank, None, part)
        try:
            chunks = getattr(part, "chunks", [part])
            values = pa.chunked_array(in_threads(lambda chunk: pc.cast(chunk, pa.float64()), chunks), pa.float64())
        except pa.ArrowInvalid:
            return None
    return np.array(values, dtype=float)


def _swap_marks(text: pa.Array) -> pa.Array:
    """Swap commas and points, working on the bytes for speed."""
    swap = bytes.maketrans(b".,", b",.")
    chunks = []
    for chunk in text.chunks if isinstance(text, pa.ChunkedArray) else [text]:
        valid, offsets, data = chunk.buffers()
        buffers = [valid, offsets, pa.py_buffer(bytes(data or b"").translate(swap))]
        chunks.append(pa.Array.from_buffers(chunk.type, len(chunk), buffers, offset=chunk.offset))
    return pa.chunked_array(chunks, text.type)


class Numbers:
    """A column that may hold numbers: some typed as such, others written as text."""

    def __init__(self, column: RawColumn) -> None:
        self.column = column
        self.typed: np.ndarray | None = None
        values = column.values
        if values.dtype.kind in "fiu":
            self.typed = values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        elif not is_text(values):
            self.typed = np.array([cell if _is_number(cell) else np.nan for cell in values], dtype=float)

    @cached_property
    def text(self) -> pa.Array | None:
        """The cells that are not typed as numbers; None if the column's type allows none."""
        values = self.column.values
        if values.dtype.kind in "fiu":
            return None
        if self.typed is None:
            with suppress(UnicodeEncodeError):  # half of a surrogate pair, which Python's text may hold and Arrow's not
                text = pa.array(values)
                return text.cast(pa.large_string()) if pa.types.is_dictionary(text.type) else text
        cells = ("" if _is_number(cell) else as_text(cell) for cell in values)
        return pa.array([cell.encode(errors="replace") for cell in cells], pa.string())

    @cached_property
    def _plain(self) -> np.ndarray | None:
        """The values, if all are written as a program would write them."""
        return _cast(self.text)

    @cached_property
    def _plain_with_comma(self) -> np.ndarray | None:
        return _cast(_swap_marks(self.text))

    def head(self) -> "Numbers":
        return Numbers(RawColumn("", self.column.values.iloc[:_SAMPLE]))

    @cached_property
    def _clean(self) -> pa.Array:
        text = pc.fill_null(self.text, "")
        if not pc.all(pc.string_is_ascii(text)).as_py():
            text = pc.utf8_normalize(text, "NFKC")
            for sign, plain in [("\u2212", "-"), ("\u2019", "'"), ("\u221e", "inf")]:
                text = pc.replace_substring(text, sign, plain)
        text = pc.ascii_lower(pc.ascii_trim_whitespace(text))
        for last, accountants in [(")", r"^\(([\d., ]+)\)$"), ("-", r"^([\d., ]+)-$")]:
            if pc.any(pc.ends_with(text, last)).as_py():
                text = pc.replace_substring_regex(text, accountants, r"-\1")
        return text

    def matches(self, pattern: str) -> np.ndarray:
        return np.asarray(pc.match_substring_regex(self._clean, pattern))

    def evidence(self, mark: str) -> tuple[int, np.ndarray | None]:
        """Count the cells that need ``mark`` to be the decimal mark, and mark those that could go either way."""
        if self.text is None or (mark == "," and self._plain is not None):
            return 0, None
        if len(self.text) > _SAMPLE:
            if mark == "." and self._plain_with_comma is not None:
                return 0, None
            if decisive := self.head().evidence(mark)[0]:
                return decisive * len(self.text) // _SAMPLE, None
        if not (marked := np.asarray(pc.match_substring(self._clean, mark))).any():
            return 0, None
        either = self.matches(_GROUPED.format(mark))
        valid = marked if self._plain is not None else marked & self.matches(_pattern(mark))
        return int((valid & ~either).sum()), either if either.any() else None

    def count_grouped(self, mark: str) -> int:
        """Count the cells that have ``mark`` more than once, where it can only separate thousands."""
        return int(self.matches(rf"^\d{{1,3}}([{mark}]\d{{3}}){{2,}}$").sum())

    def read(self, mark: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the values, NaN where there is none, and which cells are not numbers."""
        bad = np.zeros(len(self.column.values), dtype=bool)
        if self.text is None:
            assert self.typed is not None
            return self.typed, bad
        values = self._plain if mark == "." else self._plain_with_comma
        if values is None:
            valid = self.matches(_pattern(mark))
            bad = ~valid & ~np.asarray(pc.is_in(self._clean, _MISSING))
            text = pc.if_else(valid, self._clean, None)
            for group in (" ", "'", _OTHER[mark]):
                text = pc.replace_substring(text, group, "")
            values = np.array(pc.cast(pc.replace_substring(text, ",", "."), pa.float64()), dtype=float)
        return values if self.typed is None else np.where(np.isnan(self.typed), values, self.typed), bad

    @property
    def is_plain(self) -> bool:
        """Whether every cell is a number with a decimal point and no thousands separators."""
        return self.text is None or self._plain is not None

    def looks_numeric(self) -> bool:
        """Tell whether the first cells are numbers under one convention or the other."""
        head = self.head()
        return not (head.read(".")[1] & head.read(",")[1]).any()


def holds_numbers(column: RawColumn) -> bool:
    """Tell whether most of a column's first cells are numbers, with either decimal mark."""
    head = Numbers(RawColumn("", column.values.iloc[:_SAMPLE]))
    return column.values.dtype.kind not in "bMm" and any(head.read(mark)[1].mean() < 0.5 for mark in ".,")


def numbers_in(column: RawColumn) -> np.ndarray | None:
    """Return a column's values if most are numbers, with NaN for the others."""
    if not holds_numbers(column):
        return None
    numbers = Numbers(column)
    values, bad = numbers.read(".")
    return np.where(bad, numbers.read(",")[0], values) if bad.any() else values


def decimal_mark(grid: Grid, needed: Sequence[Numbers], others: Sequence[Numbers]) -> str | None:
    """Infer the decimal mark from the ``needed`` columns, or failing that from the others.

    None means that nothing settles it, and that only the other columns depend on it.
    """
    if grid.separator in (",", None) and all(numbers.is_plain for numbers in (*needed, *others)):
        return "."
    ambiguous = []
    for group in (needed, others):
        votes = {".": 0, ",": 0}
        for numbers in group:
            for mark in votes:
                decisive, either = numbers.evidence(mark)
                votes[mark] += decisive
                votes[_OTHER[mark]] += numbers.count_grouped(mark) if either is not None else 0
                if either is not None:
                    ambiguous.append((mark, either, numbers))
        # A stray "1,2" in another column must not turn the times' decimal points into thousands.
        if group is others and grid.separator == "," and any(m == "." and n in needed for m, _, n in ambiguous):
            break
        if votes[","] > votes["."]:
            grid.notes.append("Numbers have a decimal comma.")
            return ","
        if votes["."]:
            if any(mark == "," for mark, _, _ in ambiguous):
                grid.notes.append("Numbers have a decimal point, so their commas separate thousands.")
            return "."
    for mark, either, numbers in sorted(ambiguous, key=lambda entry: (entry[2] not in needed, entry[0])):
        row = int(either.argmax())
        cell = numbers.column.cell(row)
        example = grid.cite(numbers.column, row)
        if mark == "." and grid.separator != ";":
            if grid.separator == "\t":
                grid.notes.append(
                    f"The point in {example} is read as decimal. If it separates thousands, say "
                    f"{remedy('decimal', ',')}."
                )
            return "."
        advice = (
            f"{example} may be {cell.replace(',', '.')} or {cell.replace(mark, '')}. "
            f"Give the decimal mark: {remedy('decimal', '.')} or {remedy('decimal', ',')}."
        )
        if numbers in needed:
            raise DataError(advice)
        grid.notes.append(f"Kept as text, because {advice}")
        return None
    return "."


def _are_labels(column: RawColumn, values: np.ndarray) -> bool:
    """Tell whether a column of lots or the like would lose by being numbers, as 1.1 beside 1.10 would, or 24E1."""
    if not _LABELS & set(words(column.name)):
        return False
    cells = {identity(cell) for cell in column.distinct[1] if fold(cell) not in MISSING}
    return len(cells) > pd.Series(values).nunique() or any(re.fullmatch(r"\d+e\d+", cell) for cell in cells)


def other_column(numbers: Numbers, mark: str | None, notes: list[str]) -> pd.Series:
    """Convert a file's spare column to numbers, durations, dates or booleans if all of it is, or else to text."""
    column = numbers.column
    if numbers.looks_numeric():
        values, bad = numbers.read(mark or ".")
        unsettled = mark is None and not np.array_equal(values, numbers.read(",")[0], equal_nan=True)
        if not bad.any() and not unsettled and not _are_labels(column, values):
            if not (np.abs(values) < np.inf).all() or (values != np.floor(values)).any():
                return pd.Series(values)
            if numbers.text is not None and numbers.head().matches(f"[{mark or '.'}e]").any():
                return pd.Series(values)
            if (np.abs(values) < 2**53).all():  # longer serial numbers stay text, which loses no digit
                return pd.Series(values.astype(np.int64))
    if (durations := as_durations(column)) is not None:
        return durations
    if column.values.dtype == object and pd.api.types.infer_dtype(column.values) == "datetime":
        return pd.Series(pd.to_datetime(column.values).to_numpy())
    if fold(column.cell(0)) in ("true", "false") and column.among({"true", "false"}).all():
        return pd.Series(column.among({"true"}))
    if numbers.typed is None and len(column.values) > _SAMPLE and numbers.head().column.values.is_unique:
        return pc.utf8_trim_whitespace(numbers.text).to_pandas()  # identifiers: too many to tidy one by one
    codes, cells = column.distinct
    head = [cell for cell in cells[:100] if fold(cell) not in MISSING]
    if mark and 2 * sum(bool(_ALMOST_NUMBER.fullmatch(cell)) for cell in head) > len(head):
        notes.append(f"Column {quoted(column.name)} is kept as text: not all its cells are plain numbers.")
    return pa.array([cell or None for cell in cells], pa.large_string()).take(codes).to_pandas()
