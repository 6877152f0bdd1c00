"""Find the table among the titles, units and totals that surround it in a file."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmask.reading.columns.vocabulary import ALL_NAMES, TIME_NAMES, UNIT_WORDS, key
from bayesmask.reading.grid import Grid, RawColumn, as_text, fold, is_empty, quoted

_ALSO_VALUES = frozenset({"left", "right", "failed", "failure", "fail", "censored", "suspended", "t", "s", "x"})
_NUMBER = re.compile(r"[-+]?[\d.,]*\d")
_DATE = re.compile(r"\d+\W+\w+\W+\d\d|[a-z]{3} \d\d?,? \d{4}")
_TOTALS = frozenset({"total", "totals", "sum", "grand total"})

Score = tuple[bool, int, int]


def find_header(rows: Sequence[Sequence[object]], named: Sequence[str]) -> tuple[Score, int]:
    """Find the likeliest header, and return its score and index.

    A score is whether the row names a time, its number of known names, and its number of cells.
    """
    wanted = {fold(as_text(name)) for name in named}

    def score(row: Sequence[object]) -> Score:
        cells = [text for cell in row if (text := as_text(cell))]
        worded = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
        keys = set(map(key, worded)) & ALL_NAMES
        given = wanted and wanted.intersection(map(fold, cells))
        if len(worded) < len(cells) and keys <= _ALSO_VALUES:
            keys = set()
        return bool(given or keys & TIME_NAMES), 2 * len(given) + len(keys), len(cells)

    scores = [score(row) for row in rows] or [(False, 0, 0)]
    # A title such as "Hours" must not beat a header whose time column alone is unknown.
    best = max(scores, key=lambda each: (each[1], each[0], each[2]))
    return best, scores.index(best)


def make_grid(header: Sequence[object], columns: Sequence[pd.Series], lines: np.ndarray, notes: list[str]) -> Grid:
    """Name a file's columns, and drop what is not data."""
    grid = Grid([], lines, in_file=True, notes=notes)
    for index, (cell, values) in enumerate(zip(header, columns, strict=True)):
        if name := as_text(cell):
            grid.columns.append(RawColumn(name, values))
        elif not is_empty(values).all():
            grid.columns.append(RawColumn(f"column {index + 1}", values))
    grid.drop_empty_rows()
    if grid.columns and grid.columns[0].name == "column 1" and _numbers_rows(grid.columns[0]):
        grid.consumed[grid.columns.pop(0).name] = "row numbers, skipped"
    if len(grid) > 1 and _is_units(grid):
        notes.append(f"Skipped line {grid.row_numbers[0]}, which gives units.")
        grid.keep(np.arange(len(grid)) > 0)
    if len(grid) > 1:
        first = next(filter(None, (column.cell(-1) for column in grid.columns)), "")
        if fold(first).rstrip(":") in _TOTALS:
            notes.append(f"Skipped line {grid.row_numbers[-1]}, which starts with {quoted(first)}.")
            grid.keep(np.arange(len(grid)) < len(grid) - 1)
    return grid


def _numbers_rows(column: RawColumn) -> bool:
    """Tell whether this is the row index that R and pandas write."""
    return all(as_text(cell).isdigit() for cell in column.values.iloc[:100])


def _is_units(grid: Grid) -> bool:
    """Tell whether the first row holds units, and nothing that could be a record."""
    cells = [(key(column.name), cell) for column in grid.columns if (cell := fold(column.cell(0)))]
    cells = [(name, cell) for name, cell in cells if cell != "-"]
    if any(_NUMBER.fullmatch(cell) or _DATE.search(cell) for _, cell in cells):
        return False
    units = [name for name, cell in cells if cell in UNIT_WORDS or re.fullmatch(r"[(\[]\D+[)\]]", cell)]
    in_roles = ALL_NAMES.intersection(name for name, _ in cells)
    return bool(TIME_NAMES.intersection(units)) or (in_roles.issubset(units) and bool(units or not cells))
