"""Divide a chart's cohorts by its other columns, such as a plant or a model, and keep those columns.

A batch is the part of a cohort that has its own number shipped. In most charts it is the whole cohort.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmask.data.records import spare_column
from bayesmask.reading.cells.dates import without_serials
from bayesmask.reading.cells.numbers import Numbers, decimal_mark, other_column
from bayesmask.reading.columns.candidates import identity
from bayesmask.reading.columns.vocabulary import words
from bayesmask.reading.grid import MISSING, Grid, RawColumn, is_empty
from bayesmask.reading.warranty.roles import Roles
from bayesmask.reading.warranty.transposed import titles
from bayesmask.reading.warranty.wording import ORIGINS, setting

MOST_TRIED, MOST_COMBINED = 8, 3  # columns in the search for those that divide the cohorts; more are named with by=


class Batches(NamedTuple):
    of_rows: np.ndarray  # each row's index among the batches, which are in the order of their cohorts
    by: Sequence[RawColumn]  # the columns that divide the cohorts


def find_batches(grid: Grid, roles: Roles, cohort: np.ndarray, shipped: np.ndarray, cell: np.ndarray) -> Batches:
    """Find the fewest columns that give each batch one number shipped, and each of its cells one row.

    ``cell`` numbers the rows' periods and candidate sets together, with -1 for a row that has no returns written.
    """
    codes = {column: _codes(column).ffill().fillna(-1).to_numpy() for column in roles.others}

    def divided(by: Sequence[RawColumn]) -> np.ndarray:
        return np.unique(np.column_stack([cohort, *(codes[column] for column in by)]), axis=0, return_inverse=True)[1]

    def fits(by: Sequence[RawColumn]) -> bool:
        rows = pd.DataFrame({"batch": divided(by), "shipped": shipped, "cell": cell})
        numbers = rows.groupby("batch")["shipped"].nunique()
        return bool((numbers == 1).all()) and not rows[cell >= 0].duplicated(["batch", "cell"]).any()

    def shown_by_shipments(by: Sequence[RawColumn]) -> bool:
        """Tell whether most batches of a cohort differ in the number shipped, and not merely from period to period."""
        batches, cohorts = divided(by).max() + 1, cohort.max() + 1
        numbers = pd.Series(shipped).groupby(cohort).nunique().sum()
        return bool(2 * (numbers - cohorts) >= batches - cohorts > 0 and (roles.period is None or batches < len(cell)))

    by = roles.by
    if by is None:
        varying = sorted(
            (column for column in roles.others if _varies(column, cohort)),
            key=lambda column: (not _is_origin(column), len(column.distinct[1])),
        )[:MOST_TRIED]
        choices = (choice for size in range(MOST_COMBINED + 1) for choice in combinations(varying, size))
        origins = list(filter(_is_origin, varying))
        by = next((c for c in choices if fits(c) and (all(map(_is_origin, c)) or shown_by_shipments(c))), origins)
        if by and fits(by) and not shown_by_shipments(by):
            grid.warnings.append(
                f"The {grid.ROW}s of a cohort mostly repeat one number shipped. It is read as the number for each "
                f"value of {titles(grid, by)}, and so counts several times. If that is right, say "
                f"{setting('by', [column.name for column in by])}. If it is the whole cohort's, merge those "
                f"{grid.ROW}s and add up their returns."
            )
    if by:
        grid.notes.append(f"Within a cohort, each value of {titles(grid, by)} has its own number shipped.")
    for column in by:
        if (blank := column.among(MISSING)).any():
            grid.reject(codes[column] < 0, column, "{} does not say which part of the cohort this is")
            grid.notes.append(f"A blank in {titles(grid, [column])} ({grid.where(blank)}) repeats the value before it.")
    return Batches(divided(by), by)


def other_columns(grid: Grid, roles: Roles, batches: Batches, decimal: str | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the other columns' values for each row's returns, and for each batch's survivors.

    A column that varies within a batch describes the returns alone, and is blank for the survivors.
    """
    filled = []
    for column in roles.others:
        values = column.values.reset_index(drop=True).astype(object)
        source = pd.Series(np.arange(len(grid))).mask(column.among(MISSING))
        if column in batches.by:
            source = source.ffill()
        if not _varies(column, batches.of_rows):
            source = source.groupby(batches.of_rows).transform("first")
        values = values.iloc[source.fillna(pd.Series(np.arange(len(grid)))).astype(int)].reset_index(drop=True)
        filled.append(RawColumn(column.name, values.mask(is_empty(values), None)))

    if grid.in_file:
        numbers = [Numbers(without_serials(column, grid.epoch)) for column in filled]
        mark = decimal or decimal_mark(grid, [], [each for each in numbers if each.looks_numeric()])
        typed = [other_column(each, mark, grid.notes) for each in numbers]
    else:
        typed = [column.values.infer_objects() for column in filled]
    of_rows, of_returns = pd.DataFrame(index=pd.RangeIndex(len(grid))), {}
    for column, values in zip(roles.others, typed, strict=True):
        of_rows[name := spare_column(column.name, ["cohort", *of_rows])] = values
        if name != column.name:
            grid.notes.append(f"The {titles(grid, [column])} is kept as {name!r}.")
        if _varies(column, batches.of_rows):
            of_returns[name] = column
    if of_returns:
        grid.notes.append(
            f"The values of {titles(grid, list(of_returns.values()))} differ among {grid.ROW}s that share one number "
            f"shipped, so they are kept for the returns only. If each value has its own number, say {setting('by')}."
        )
    of_batches = of_rows.iloc[np.unique(batches.of_rows, return_index=True)[1]]
    return of_rows, of_batches.drop(columns=list(of_returns)).reset_index(drop=True)


def _codes(column: RawColumn) -> pd.Series:
    """Number a column's values, whatever their case and spacing, with NaN for a blank."""
    codes, cells = column.distinct
    return pd.Series(pd.factorize(np.array([identity(cell) for cell in cells]))[0][codes]).mask(column.among(MISSING))


def _varies(column: RawColumn, groups: np.ndarray) -> bool:
    return bool((_codes(column).groupby(groups).nunique() > 1).any())


def _is_origin(column: RawColumn) -> bool:
    parts = set(words(column.name))
    return bool(parts & ORIGINS) and not parts & {"claim", "failure", "repair", "defect", "fault", "return"}
