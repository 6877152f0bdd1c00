"""The numbers of a warranty chart, wide or long, as one list of cells."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from bayesmask.errors import DataError
from bayesmask.reading import limits
from bayesmask.reading.cells.numbers import Numbers
from bayesmask.reading.cells.periods import Periods, after_gaps, label_of, read_periods
from bayesmask.reading.files.merged import report_merged
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import MERGED_COUNT, MISSING, Grid, RawColumn
from bayesmask.reading.warranty.batches import Batches, find_batches
from bayesmask.reading.warranty.roles import Roles
from bayesmask.reading.warranty.transposed import TransposedGrid, titles
from bayesmask.reading.warranty.wording import bare_period, setting
from bayesmask.text import listing


@dataclass(frozen=True)
class Chart:
    """Its cells are arrays of rows x columns of returns. In long form there is one such column."""

    grid: Grid
    roles: Roles
    cohorts: Periods  # of each row
    periods: Periods  # of each cell
    returns: np.ndarray  # of each cell; NaN where it is blank
    batches: Batches
    shipped: np.ndarray  # of each batch, from the earliest on
    labels: list[str]  # of each batch's cohort

    @property
    def batch(self) -> np.ndarray:
        """Each row's index among the batches."""
        return self.batches.of_rows

    @property
    def first_rows(self) -> np.ndarray:
        """The index of each batch's first row."""
        return np.unique(self.batch, return_index=True)[1]

    @property
    def ranks(self) -> np.ndarray:
        """Each batch's index among the cohorts."""
        return self.cohort[self.first_rows]

    @property
    def cohort(self) -> np.ndarray:
        """Each row's index among the cohorts."""
        return self.cohorts.index - self.cohorts.index.min()

    @property
    def filled(self) -> np.ndarray:
        return ~np.isnan(self.returns)

    def latest(self, values: np.ndarray) -> np.ndarray:
        """Return, for each batch, the greatest of these values among its filled cells."""
        greatest = np.full(len(self.shipped), -np.inf)
        np.maximum.at(greatest, self.batch, np.where(self.filled, values, -np.inf).max(axis=1))
        return greatest

    def reject(self, which: np.ndarray, why: str) -> None:
        """Raise an error that names these cells, if there are any."""
        for column, rows in zip(self.roles.returns, which.T, strict=True):
            self.grid.reject(rows, column, why)
        self.grid.raise_problems()

    def where(self, which: np.ndarray) -> str:
        """Name some cells."""
        cells = [self.grid.locate(self.roles.returns[column], row) for row, column in np.argwhere(which)[:3]]
        return "; ".join(cells) + (f"; and {which.sum() - 3:,} more" if which.sum() > 3 else "")


def read_chart(grid: Grid, roles: Roles, dayfirst: bool | None, decimal: str | None) -> Chart:
    """Read the periods and the counts, and check that each makes sense by itself."""
    shipped, *columns = _counts(grid, [roles.shipped, *roles.returns], decimal)
    returns = np.column_stack(columns)
    report_merged(grid)
    for column, counts in zip(roles.returns, columns, strict=True):
        grid.reject(grid.merged(column) & (counts > 0), column, MERGED_COUNT)
    names = _cohort_labels(grid, roles, roles.cohort) if roles.cohort else _cohorts_in_order(grid, roles, shipped)
    if roles.period and roles.cohort:
        headings = _labels(grid, roles.period)
        undated = headings.isna().to_numpy()
        why = f"{{}} is not a period, but the {grid.ROW} has returns"
        grid.reject(undated & ((returns[:, 0] > 0) | undated.all()), roles.period, why)
        for column, labels in [(roles.cohort, names), (roles.period, headings)]:
            yearless = [
                text for text in labels.dropna().unique() if (label := label_of(text)) and label.kind == "yearless"
            ]
            grid.reject(labels.isin(yearless[:1]).to_numpy(), column, "{} needs its year")
        returns[undated] = np.nan
        headings = headings.ffill().bfill()
    else:
        headings = pd.Series([bare_period(column.name) for column in roles.returns])
    grid.raise_problems()

    cohorts, periods = _read_periods(grid, roles, names.tolist(), headings.tolist(), dayfirst)
    _check_gaps(grid, roles, cohorts, periods)
    index = np.broadcast_to(periods.index[:, None] if roles.period else periods.index, returns.shape)
    sets = roles.candidates.distinct[0] if roles.candidates else np.zeros(len(grid), int)
    cell = np.unique(np.column_stack([index[:, 0], sets]), axis=0, return_inverse=True)[1]
    cell[np.isnan(returns).all(axis=1)] = -1
    batches = find_batches(grid, roles, cohorts.index - cohorts.index.min(), shipped, cell)
    each = _shipped_by_batch(grid, roles, batches, shipped)
    if roles.total:
        _check_totals(grid, roles.total, returns, decimal)
    periods = Periods(index, periods.unit, periods.numbered)
    return Chart(grid, roles, cohorts, periods, returns, batches, each, names.groupby(batches.of_rows).first().tolist())


def _cohort_labels(grid: Grid, roles: Roles, column: RawColumn) -> pd.Series:
    """Read each row's cohort. One that has several rows may be named in its first row only."""
    names = _labels(grid, column)
    described = [~other.among(MISSING) for other in (roles.candidates, *roles.others) if other]
    names = names.fillna(names.ffill().where(np.any([np.full(len(grid), bool(roles.period)), *described], axis=0)))
    grid.reject(
        names.isna().to_numpy(), column, f"{{}} is not a period. If this {grid.ROW} holds totals, write 'Total' here"
    )
    return names


def _cohorts_in_order(grid: Grid, roles: Roles, shipped: np.ndarray) -> pd.Series:
    """Number the cohorts of a chart that does not name them. With candidate sets, a number shipped begins each."""
    begins = np.ones(len(grid), bool)
    if roles.candidates:
        begins[1:] = ~np.isnan(shipped[1:]) & ~grid.merged(roles.shipped)[1:]
        why = f"{{}} may begin a cohort, or repeat the number of the {grid.ROW} before. Add a {grid.COLUMN} of cohorts"
        grid.reject(begins & (np.diff(shipped, prepend=np.nan) == 0), roles.shipped, why)
    grid.notes.append(
        f"The cohorts are not labelled, so they are numbered from 1 in the order of their {grid.ROW}s, each shipped "
        "one period after the one before."
    )
    return pd.Series(begins.cumsum().astype(str), dtype=object)


def _read_periods(
    grid: Grid, roles: Roles, names: list[str], headings: list[str], dayfirst: bool | None
) -> tuple[Periods, Periods]:
    """Number the cohorts and the periods of return. Where one of the two has no labels, they start together."""
    if roles.cohort is None:
        periods = read_periods([headings, headings], dayfirst, grid)[1]
        return replace(periods, index=np.array(names, int) - 1 + periods.index.min()), periods
    cohorts, periods = read_periods([names, headings], dayfirst, grid)
    if isinstance(grid, TransposedGrid) and not grid.has_periods:
        cohorts = Periods(cohorts.index - cohorts.index.min() + 1, cohorts.unit, numbered=True)
    return cohorts, periods


def _check_gaps(grid: Grid, roles: Roles, cohorts: Periods, periods: Periods) -> None:
    if roles.cohort:
        why = f"there is a gap in the cohorts before {{}}. If none were shipped then, add a {grid.ROW} with 0"
        if roles.period:
            why += ". If some were, and none came back, give their number and leave the period blank"
        grid.reject(_first_of_each(cohorts.index) & after_gaps(cohorts.index), roles.cohort, why)
    if roles.period:
        why = f"there is a gap in the periods before {{}}. If none were returned then, add a {grid.ROW} with 0"
        grid.reject(_first_of_each(periods.index) & after_gaps(periods.index), roles.period, why)
    elif gaps := list(compress(roles.returns, after_gaps(periods.index))):
        raise DataError(
            f"There is a gap in the periods before {titles(grid, gaps)}. If none were returned then, add a "
            f"{grid.COLUMN} with 0 for each cohort that was in service."
        )
    elif repeats := list(compress(roles.returns, ~_first_of_each(periods.index))):
        raise DataError(f"The {titles(grid, repeats)} repeats a period. Correct its heading.")
    grid.raise_problems()


def _shipped_by_batch(grid: Grid, roles: Roles, batches: Batches, shipped: np.ndarray) -> np.ndarray:
    batch, first = batches.of_rows, _first_of_each(batches.of_rows)
    grid.reject(grid.merged(roles.shipped) & first & (shipped > 0), roles.shipped, MERGED_COUNT)
    each = pd.Series(shipped).groupby(batch).first().to_numpy()
    why = "{} does not give the number shipped"
    if batches.by:
        why += f", which each value of {titles(grid, batches.by)} needs. Give it, or merge the cohort's {grid.ROW}s"
    grid.reject(np.isnan(each)[batch] & first, roles.shipped, why)
    same = listing(["cohort", *(column.name for column in batches.by)])
    why = f"{{}} differs from the number shipped on an earlier {grid.ROW} of this {same}. Give their total in each"
    if roles.candidates or len(roles.others) > len(batches.by):
        why += f", or name the {grid.COLUMN}s that divide a cohort with {setting('by')}"
    grid.reject(~np.isnan(shipped) & (shipped != each[batch]), roles.shipped, why)
    grid.raise_problems()
    return each


def _first_of_each(index: np.ndarray) -> np.ndarray:
    return ~pd.Index(index).duplicated()


def _labels(grid: Grid, column: RawColumn) -> pd.Series:
    """Read a column of periods as text, with None for a blank."""
    codes, cells = column.distinct
    blank = column.among(MISSING)
    grid.reject(~column.passes(label_of) & ~blank, column, "{} is not a period")
    return pd.Series(np.where(blank, np.array(None), np.array(cells, dtype=object)[codes]), dtype=object)


def _counts(grid: Grid, columns: list[RawColumn], decimal: str | None) -> list[np.ndarray]:
    """Read whole numbers. That they are whole mostly tells which mark separates thousands."""
    numbers = Numbers(RawColumn("", pd.concat([column.values for column in columns], ignore_index=True)))
    usual = decimal or ("," if grid.separator == ";" else ".")
    readings = {}
    for mark in [usual] if decimal else [usual, *{".", ","} - {usual}]:
        values, bad = numbers.read(mark)
        if numbers.text is not None:  # a number with an exponent has no thousands
            bad = bad | numbers.matches(r"\..*e" if mark == "," else ",.*e")
        whole = (values >= 0) & (values <= limits.MAX_COUNT) & (values == np.floor(values))
        readings[mark] = values, bad | ~(whole | np.isnan(values))
    mark = min(readings, key=lambda mark: readings[mark][1].sum())
    values, bad = readings[mark]
    # 1.000 is whole either way. It is a thousand only if its mark is the one that usually separates thousands.
    if len(readings) == 2 and not any(each.any() for _, each in readings.values()):
        if (larger := np.fmax(*(each for each, _ in readings.values())) > values).any():
            index, row = divmod(int(larger.argmax()), len(grid))
            raise DataError(
                f"{grid.cite(columns[index], row)} may have a thousands separator or a decimal mark. Give the decimal "
                f"mark: {remedy('decimal', '.')} or {remedy('decimal', ',')}."
            )
    elif mark != usual and not bad.any():
        grid.notes.append(f"Counts are whole, so {usual!r} is read as separating thousands.")
    for column, each in zip(columns, np.split(bad, len(columns)), strict=True):
        grid.reject(each, column, "{} is not a whole number of units")
    return np.split(values.copy(), len(columns))


def _check_totals(grid: Grid, column: RawColumn, returns: np.ndarray, decimal: str | None) -> None:
    totals = np.array([Numbers(column).read(mark)[0] for mark in decimal or ".,"])
    if (wrong := ~np.isnan(totals).all(axis=0) & (totals != np.nansum(returns, axis=1)).all(axis=0)).any():
        grid.warnings.append(
            f"The {titles(grid, [column])} is not the sum of the returns on {grid.where(wrong)}. Check that each cell "
            "holds one period's returns, and that no period is missing."
        )
