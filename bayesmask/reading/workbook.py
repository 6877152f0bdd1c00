"""Read the cells of an Excel workbook."""

import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice
from typing import IO

import numpy as np
import pandas as pd
from openpyxl import load_workbook
from openpyxl.worksheet.worksheet import Worksheet

from bayesmask.errors import DataError
from bayesmask.reading import limits
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import Grid, fold, too_long
from bayesmask.reading.header import find_header, make_grid
from bayesmask.text import counted, listing


def read_workbook(file: IO[bytes], sheet: str | int | None, named: Sequence[str]) -> Grid:
    """Read one sheet. Its row numbers serve as line numbers."""
    notes: list[str] = []
    try:
        with zipfile.ZipFile(file) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > limits.MAX_WORKBOOK_BYTES:
            raise DataError(
                f"The workbook unpacks to {size / 1e6:,.0f} MB; the limit is "
                f"{limits.MAX_WORKBOOK_BYTES / 1e6:,.0f} MB. Save the sheet as CSV."
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            rows = _read_rows(file, sheet, named, notes)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # a damaged archive surfaces as any of a dozen types
        raise DataError(
            f"The file is damaged, or is not an Excel workbook ({error}). Save it again as .xlsx or CSV."
        ) from error

    if not any(rows):
        raise DataError("The sheet is empty.")
    _, index = find_header(rows[: limits.HEADER_SEARCH_ROWS], named)
    if any(rows[:index]):
        notes.append(f"The header is on line {index + 1}; what is above it was skipped.")
    lines = [number for number, row in enumerate(rows, 1) if row and number > index + 1]
    body = [rows[line - 1] for line in lines]
    used = sorted({position for row in rows[index:] for position, cell in enumerate(row) if cell is not None})
    header = [rows[index][p] if p < len(rows[index]) else None for p in used]
    columns = [pd.Series([row[p] if p < len(row) else None for row in body], dtype=object) for p in used]
    return make_grid(header, columns, np.array(lines, dtype=np.int64), notes)


def _read_rows(file: IO[bytes], sheet: str | int | None, named: Sequence[str], notes: list[str]) -> list[list]:
    with closing(load_workbook(file, read_only=True, keep_links=False)) as book:
        title = _choose(book.worksheets, sheet, named, notes)
        rows = list(_values(book[title]))
    if not any(map(_is_formula, (cell for row in rows for cell in row))):
        return rows
    # A formula that was never calculated must not pass for a blank, so it stays as its text.
    uncalculated = 0
    with closing(load_workbook(file, read_only=True, keep_links=False, data_only=True)) as book:
        book[title].reset_dimensions()
        for row, results in zip(rows, book[title].iter_rows(), strict=False):
            for position, cell in enumerate(row):
                if _is_formula(cell):
                    result = results[position]
                    if result.value is not None or result.data_type == "str":
                        row[position] = result.value
                    else:
                        uncalculated += 1
    if uncalculated:
        notes.append(f"Read {counted(uncalculated, 'formula')} with no saved result as text.")
    return rows


def _is_formula(cell: object) -> bool:
    return cell.startswith("=") if isinstance(cell, str) else type(cell).__name__.endswith("Formula")


def _values(sheet: Worksheet) -> Iterator[list]:
    sheet.reset_dimensions()  # some writers declare a wrong size
    for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
        row = list(cells)
        while row and row[-1] is None:
            row.pop()
        limits.check_size(number, len(row))
        if any(isinstance(cell, str) and len(cell) > limits.MAX_CELL_LENGTH for cell in row):
            raise too_long(f"Line {number}")
        yield row


def _choose(sheets: list[Worksheet], wanted: str | int | None, named: Sequence[str], notes: list[str]) -> str:
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        if isinstance(wanted, int) and 0 <= wanted < len(titles):
            return titles[wanted]
        for title in titles:
            if fold(title.strip()) == fold(str(wanted).strip()):
                return title
        raise DataError(f"{remedy('sheet', str(wanted))} is not among the sheets: {listing(map(repr, titles))}.")
    if len(titles) == 1:
        return titles[0]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    scores = {s.title: find_header(list(islice(_values(s), limits.HEADER_SEARCH_ROWS)), named)[0] for s in visible}
    found = [title for title, score in scores.items() if score[0]] or [t for t, s in scores.items() if s[2]]
    if len(found) > 1:
        raise DataError(
            f"The records may be on sheet {listing(map(repr, found), 'or')}. Choose with {remedy('sheet')}."
        )
    title = (found or titles)[0]
    notes.append(f"Read sheet {title!r}, of {len(titles)}.")
    return title
