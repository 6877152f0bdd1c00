"""Find a warranty chart among the titles and notes of a sheet. Its header is not the usual one, but holds periods."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmask.errors import DataError
from bayesmask.reading import limits
from bayesmask.reading.cells.periods import label_of
from bayesmask.reading.files.delimited import first_records, records_by_separator
from bayesmask.reading.files.merged import fill_merged
from bayesmask.reading.files.sources import WORKBOOK, content_of
from bayesmask.reading.files.workbook import HIDDEN_ERRORS, Worksheet, read_sheet
from bayesmask.reading.grid import EPOCH_1900, Grid, RawColumn, as_text, is_empty
from bayesmask.reading.warranty.transposed import FRAME_HEADINGS, Rows, Transposed, find_transposed, transpose
from bayesmask.reading.warranty.wording import NUMBER, names_shipments, setting


class Header(NamedTuple):
    names: list[str]
    first: int  # the indices of its rows
    last: int

    @property
    def width(self) -> int:
        return len(self.names)


def find_chart(
    source: object, shipped: str | None, separator: str | None, encoding: str | None, sheet: str | int | None
) -> tuple[Grid, str]:
    """Return the chart's cells under their headings, and the text above them."""
    content, notes = content_of(source, separator, encoding, sheet), list[str]()
    page = Worksheet([], [], EPOCH_1900, hides_errors=False)
    if isinstance(content, pd.DataFrame):
        rows = _frame_rows(content)
    elif content.startswith(WORKBOOK):
        page = read_sheet(content, sheet, lambda head: bool(_find_table(list(enumerate(head)), shipped)), notes)
        rows = list(enumerate(page.rows, 1))
    else:
        separator = _find_separator(content, separator, encoding, shipped)
        (records,) = records_by_separator(content, separator, encoding, notes).values()
        rows = [(line, cells) for line, _, cells in records]

    if (header := _find_table(rows[: limits.HEADER_SEARCH_ROWS], shipped)) is None:
        wanted = "the number shipped" if shipped is None else f"numbers under {shipped!r}"
        raise DataError(
            f"Found no table with {wanted}. A chart has a row for each cohort: its period, the number shipped, and "
            f"then its returns. Name the column of shipments with {setting('shipped')}. If the cohorts are columns, "
            "label the rows in a first column: 'Shipped', and then the periods."
        )
    if isinstance(header, Transposed):
        grid: Grid = transpose(rows, header)
        titles = [cells for _, cells in rows[: header.first]] + [rows[header.first][1][: (header.stub or 0) + 1]]
        first = "" if header.stub is not None else ", with the number shipped first and then each period's returns"
        notes.append(f"Each column is read as a cohort{first}.")
    else:
        merged = fill_merged(page.rows, page.merges, header.names, header.last + 1)
        body, titles = rows[header.last + 1 :], [cells for _, cells in rows[: header.last]]
        grid = Grid(_columns(header.names, (cells for _, cells in body)), np.array([number for number, _ in body]))
        grid.merged_down, grid.merged_across = merged
    grid.in_file, grid.separator = not isinstance(content, pd.DataFrame), separator
    grid.notes, grid.warnings = notes, [HIDDEN_ERRORS] if page.hides_errors else []
    grid.epoch = page.epoch
    grid.drop_empty_rows()
    return grid, " ".join(as_text(cell) for cells in titles for cell in cells)


def _find_separator(text: bytes, given: str | None, encoding: str | None, shipped: str | None) -> str:
    """Choose the separator that gives the widest header."""
    widths = {}
    for separator, records in records_by_separator(text, given, encoding, []).items():
        head = [(line, cells) for line, _, cells in first_records(records)]
        header = _find_table(head, shipped)
        widths[separator] = (header.width if header else 0, sum(len(cells) for _, cells in head))
    return max(widths, key=widths.__getitem__)


def _find_table(rows: Rows, shipped: str | None) -> Header | Transposed | None:
    header = _find_header(rows, shipped)
    return find_transposed(rows, shipped, header.first if header else None) or header


def _find_header(rows: Rows, shipped: str | None) -> Header | None:
    """Return the widest row that names shipments, with numbers below. Headings may spread over two rows."""
    texts = [[as_text(cell) for cell in cells] for _, cells in rows]
    headers = []
    for i, names in enumerate(texts[:-1]):
        for j in (p for p, name in enumerate(names) if names_shipments(name, shipped)):
            below = [row[j] if j < len(row) else "" for row in texts[i + 1 :]]
            if not any(map(NUMBER.fullmatch, below)):
                continue
            under = texts[i + 1]
            two = not any(under[: j + 1]) and any(map(label_of, under)) and sum(map(_is_period, names)) < 2
            merged = [b or a for a, b in zip_longest(names, under, fillvalue="")] if two else names
            headers.append(Header(merged, i, i + two))
    headers = [header for header in headers if sum(map(bool, header.names)) > 1 and len(header.names) > 2]
    return max(headers, key=lambda header: sum(map(bool, header.names)), default=None)


def _is_period(name: str) -> bool:
    """Tell whether a heading is a period, and not a year that stands above several."""
    return (label := label_of(name)) is not None and label.unit != "years"


def _frame_rows(frame: pd.DataFrame) -> Rows:
    """Return a frame with its headings as rows, and with its index as columns if that holds labels."""
    if any(frame.index.names) or not frame.index.equals(pd.RangeIndex(len(frame))):
        frame = frame.reset_index(allow_duplicates=True)
    names = [
        next((text for part in parts if (text := as_text(part)) and not text.startswith("Unnamed: ")), "")
        for parts in (name[::-1] if isinstance(name, tuple) else [name] for name in frame.columns)
    ]
    return [(FRAME_HEADINGS, names), *enumerate(frame.astype(object).to_numpy().tolist())]


def _columns(names: list[str], rows: Iterable[Sequence[object]]) -> list[RawColumn]:
    cells = list(zip_longest(names, *rows))
    limits.check_size(columns=len(cells))
    columns = [(name, pd.Series(values, dtype=object)) for name, *values in cells]
    return [
        RawColumn(as_text(name) or f"column {number}", values)
        for number, (name, values) in enumerate(columns, 1)
        if name or not is_empty(values).all()
    ]
