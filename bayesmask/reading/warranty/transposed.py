"""Read a chart whose cohorts are columns, and name its cells as they stand in the user's file."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayesmask.reading import limits
from bayesmask.reading.cells.periods import label_of, period_in
from bayesmask.reading.grid import MISSING, Grid, RawColumn, as_text, fold, quoted
from bayesmask.reading.warranty.wording import (
    NUMBER,
    RETURNING,
    SHIPPING,
    bare_period,
    is_total,
    names_shipments,
)
from bayesmask.text import listing

type Rows = Sequence[tuple[int, Sequence[object]]]  # each with its line or row number

FRAME_HEADINGS = -1  # the row number of a frame's headings
COHORT, SHIPPED = "cohort", "shipped"  # the names of those rows, where the file gives them none


@dataclass(eq=False)
class TransposedGrid(Grid):
    """A grid whose rows are the source's columns. Its ``row_numbers`` count those from 1."""

    ROW: ClassVar[str] = "column"
    COLUMN: ClassVar[str] = "row"

    headings: dict[int, str] = field(default_factory=dict)  # of the source's columns, as messages name them
    lines: dict[str, int] = field(default_factory=dict)  # for each of the grid's columns, its line or row in the source
    has_periods: bool = True  # whether the source labels its rows of returns

    def where(self, which: np.ndarray) -> str:
        numbers = np.unique(self.row_numbers[which]).tolist()
        return f"column{'s' if len(numbers) > 1 else ''} {listing((self.headings[n] for n in numbers), most=8)}"

    def line(self, column: RawColumn) -> str:
        """Name the source's line that one of the grid's columns came from."""
        number = self.lines[column.name]
        return "the headings" if number == FRAME_HEADINGS else f"{'line' if self.in_file else 'row'} {number}"

    def locate(self, column: RawColumn, row: int) -> str:
        return f"{self.line(column)}, {self.where(np.array([row]))}"

    def cite(self, column: RawColumn, row: int) -> str:
        return f"{quoted(column.cell(row))} ({self.locate(column, row)})"


class Transposed(NamedTuple):
    """Where a transposed chart lies, by the indices of the source's rows and columns."""

    first: int  # its first row
    has_cohorts: bool  # whether that row labels the cohorts
    stub: int | None  # the column that labels the rows, if there is one
    width: int


def titles(grid: Grid, columns: Sequence[RawColumn], last: str = "and") -> str:
    """Name some of a chart's columns as they stand in the source: ``column 'Total'``, or ``'Total' (line 5)``."""
    if isinstance(grid, TransposedGrid):
        return "row " + listing((f"{quoted(column.name)} ({grid.line(column)})" for column in columns), last)
    return "column " + listing((quoted(column.name) for column in columns), last)


def find_transposed(rows: Rows, shipped: str | None, header: int | None) -> Transposed | None:
    """Look for a row of shipments under the cohorts' headings. Its label, the headings or its size may show it.

    ``header`` is the index of a row that could head an ordinary chart. No transposed one begins below that.
    """
    texts = [[as_text(cell) for cell in cells] for _, cells in rows]
    tops = range(len(texts) if header is None else header + 1)
    for i, row in enumerate(texts):
        filled = [j for j, cell in enumerate(row) if fold(cell) not in MISSING]
        numbers = [j for j in filled if NUMBER.fullmatch(row[j])]
        if i in tops and i + 1 < len(texts) and _names_each_shipment(row):
            return Transposed(i, True, None, len(filled))
        if len(numbers) < max(2, len(filled) / 2):
            continue
        if filled == numbers and header is None:
            top = max((k for k in range(i) if any(texts[k])), default=None)
            if top is not None and _opens_with_shipments(texts[top], texts[i:], numbers[0]):
                return Transposed(top, True, None, len(filled))
        elif names_shipments(row[stub := filled[0]], shipped):
            if headed := [k for k in tops[:i] if _heads_cohorts(texts[k][stub + 1 :], shipped)]:
                return Transposed(headed[0], True, stub, len(filled))
            if header is None and any(period_in(other[stub]) for other in texts[i + 1 :] if len(other) > stub):
                return Transposed(i, False, stub, len(filled))
    return None


def _names_each_shipment(row: list[str]) -> bool:
    """Tell whether a row begins with several headings such as ``Shipped 2022``, and has no other periods."""
    parts = [period_in(cell) for cell in row if cell]
    shipments = [bool(part[1] & SHIPPING) and not part[1] & RETURNING for part in parts if part]
    return len(shipments) > 1 and all(shipments) and parts[0] is not None


def _heads_cohorts(row: list[str], shipped: str | None) -> bool:
    """Tell whether these cells are mostly periods, and are not the header of an ordinary chart."""
    cells = [cell for cell in row if cell and not is_total(cell)]
    others = [cell for cell in cells if not period_in(cell)]
    return len(cells) > max(1, 2 * len(others)) and not any(names_shipments(cell, shipped) for cell in others)


def _opens_with_shipments(headings: list[str], body: list[list[str]], start: int) -> bool:
    """Tell whether the first row under some periods dwarfs the rows below it, as shipments do and returns do not."""
    labels = [cell for cell in headings if cell and not is_total(cell)]
    if len(labels) < 2 or not all(map(period_in, labels)) or headings.index(labels[0]) != start:
        return False
    first, *others = (
        sum(float("".join(filter(str.isdecimal, cell))) for cell in row if NUMBER.fullmatch(cell)) for row in body
    )
    return 0 < 2 * sum(others) < first and len(others) > 1


def transpose(rows: Rows, place: Transposed) -> TransposedGrid:
    """Make a grid with a row for each of the source's columns."""
    body = [(line, list(cells)) for line, cells in rows[place.first :]]
    start = 0 if place.stub is None else place.stub + 1
    width = max(len(cells) for _, cells in body)
    limits.check_size(columns=len(body))
    body = [(line, cells + [None] * (width - len(cells))) for line, cells in body]
    grid = TransposedGrid([], np.arange(start, width) + 1, has_periods=place.stub is not None)
    for number, cell in enumerate(body[0][1], 1):
        grid.headings[number] = quoted(as_text(cell)) if place.has_cohorts and as_text(cell) else str(number)

    for index, (line, cells) in enumerate(body):
        values = cells[start:]
        if index == 0 and place.has_cohorts:
            name, values = COHORT, [cell if label_of(text := as_text(cell)) else bare_period(text) for cell in values]
        elif not any(map(as_text, values)) and (place.stub is None or not period_in(as_text(cells[place.stub]))):
            continue
        elif place.stub is None:
            name = str(len(grid.columns) - 1) if len(grid.columns) > 1 else SHIPPED
        else:
            name = as_text(cells[place.stub]) or f"row {line}"
        grid.columns.append(RawColumn(name, pd.Series(values, dtype=object)))
        grid.lines[name] = line
    return grid
