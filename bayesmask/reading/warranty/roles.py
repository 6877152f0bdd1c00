"""Decide what each row and column of a warranty chart is for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmask.errors import DataError
from bayesmask.reading.cells.periods import label_of, period_in
from bayesmask.reading.columns.vocabulary import CAUSE_NAMES, key, words
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import MISSING, Grid, RawColumn, as_text, fold, quoted
from bayesmask.reading.warranty.transposed import titles
from bayesmask.reading.warranty.wording import (
    AGE_WORDS,
    AMOUNTS,
    COHORTS,
    MONEY,
    NUMBER,
    ORIGINS,
    RETURNING,
    SHIPPING,
    SUMMARIES,
    TIMES,
    TOTALS,
    is_total,
    names_shipments,
    setting,
)
from bayesmask.text import listing

_PARTS = frozenset({"part", "parts", "suspectparts", "partsreplaced", "replaced"})


@dataclass
class Roles:
    cohort: RawColumn | None  # without one, the rows are the cohorts in order
    shipped: RawColumn
    candidates: RawColumn | None
    returns: list[RawColumn]  # one for each period; in long form, just one
    period: RawColumn | None  # in long form
    total: RawColumn | None  # of each row's returns
    others: list[RawColumn]  # such as a plant or a model
    by: Sequence[RawColumn] | None  # those of them that the caller says divide a cohort


def find_roles(grid: Grid, given: Mapping[str, str | None], by: Sequence[str] | None = None) -> Roles:
    """Assign the columns, first as ``given`` and then by name, and drop the rows of totals and remarks."""
    left = list(grid.columns)
    taken = {role: _named(left, role, name) for role, name in given.items() if name is not None}
    dividing = [column for name in by or () if (column := _named(left, "by", name))]

    def take(role: str, *tests: Callable[[RawColumn], object]) -> RawColumn | None:
        for test in () if role in taken else tests:
            if len(matches := [column for column in left if test(column)]) > 1:
                argument = remedy(role) if role == "candidates" else setting(role)
                raise DataError(
                    f"The {titles(grid, matches, 'or')} may be the {role} {grid.COLUMN}. Say which with {argument}."
                )
            if matches:
                left.remove(matches[0])
                return matches[0]
        return taken.get(role)

    def says(column: RawColumn, *groups: frozenset[str]) -> bool:
        return not label_of(column.name) and all(group.intersection(words(column.name)) for group in groups)

    def shipments(sureness: int) -> Callable[[RawColumn], bool]:
        return lambda c: names_shipments(c.name, None) == sureness and _mostly(c, NUMBER.fullmatch)

    def dated(*groups: frozenset[str]) -> Callable[[RawColumn], bool]:
        return lambda c: says(c, *groups) and _mostly(c, label_of)

    shipped = take("shipped", shipments(2), shipments(1))
    candidates = take("candidates", lambda c: key(c.name) in CAUSE_NAMES | _PARTS)
    wide = [] if given["period"] or given["returns"] else _columns_of_periods(grid, left)
    leading = left[: left.index(wide[0])] if wide else []
    tests = [dated(COHORTS - {"lot", "batch"}), dated(SHIPPING, TIMES)]
    tests += [lambda c: dated(SHIPPING)(c) and not _mostly(c, _is_count), *([dated(TIMES)] if wide else [])]
    tests += [dated(SHIPPING), dated(COHORTS), lambda c: c in leading and _mostly(c, label_of)]
    cohort = take("cohort", *tests)
    period = None
    if not wide:
        ages = lambda c: AGE_WORDS.search(c.name)  # noqa: E731
        undated = lambda c: says(c, RETURNING) and not _mostly(c, NUMBER.fullmatch) and _mostly(c, label_of)  # noqa: E731
        period = take("period", dated(RETURNING, TIMES), ages, undated, dated(TIMES) if cohort else lambda _: False)
        cohort = cohort or take("cohort", dated(TIMES))
        returns = take("returns", lambda c: says(c, RETURNING) and not _is_summary(c), lambda c: says(c, AMOUNTS))
        wide = [returns] if returns and period else []
    in_order = bool(wide) and not period and ("cohort" in taken or not leading)
    if not (shipped and wide and (cohort or in_order)):
        raise DataError(_what_is_missing(grid, bool(shipped), bool(wide)))

    spare = [column for column in left if column not in wide]
    for column in spare if period is None else ():
        if column not in leading and not _is_summary(column) and _mostly(column, NUMBER.fullmatch):
            raise DataError(
                f"The {titles(grid, [column])} holds numbers ({grid.where(~column.among(MISSING))}), but its heading "
                "is neither a period nor a total. Correct the heading, or move it before the periods to keep it as "
                "a covariate."
            )
    if summaries := [column for column in spare if _is_summary(column) or _numbers_rows(column)]:
        grid.notes.append(f"Left out {titles(grid, summaries)}.")
    totals = [c for c in spare if says(c, TOTALS) and set(words(c.name)) <= TOTALS | RETURNING | {"grand"}]
    total = totals[0] if len(totals) == 1 and period is None and "%" not in totals[0].name else None
    others = [column for column in grid.columns if column in dividing + spare and column not in summaries]

    of_sets = candidates.passes(_sums_sets) if candidates else np.zeros(len(grid), bool)
    skipped = of_sets | _not_records(cohort, period, leading, [shipped, *wide])
    labels = [c for c in others if c in leading + dividing or ORIGINS.intersection(words(c.name))]
    for column in labels:
        skipped |= _subtotals(cohort, column) if cohort else False
    # A subtotal may stand above its rows, and be the only one to name their cohort and their number shipped.
    for column in (shipped, *labels):
        _hand_down(column, of_sets)
    if cohort:
        _hand_down(cohort, skipped & cohort.passes(label_of))
    if skipped.any():
        grid.notes.append(f"Skipped the totals or remarks on {grid.where(skipped)}.")
    if skipped.all():
        raise DataError("The chart has no cohorts.")
    before = grid.columns
    grid.keep(~skipped)
    kept = dict(zip(before, grid.columns, strict=True))
    cohort, candidates, period, total = (column and kept[column] for column in (cohort, candidates, period, total))
    wide, others, dividing = ([kept[column] for column in columns] for columns in (wide, others, dividing))
    return Roles(cohort, kept[shipped], candidates, wide, period, total, others, None if by is None else dividing)


def _columns_of_periods(grid: Grid, columns: list[RawColumn]) -> list[RawColumn]:
    """Find a wide chart's columns of returns: those headed by a period, alone or with words for returns.

    Failing those, they are the one run of headings that share some other words, as ``RMA 2023`` and ``RMA 2024`` do.
    """
    plain, by_words = [], dict[frozenset[str], list[RawColumn]]()
    for column in columns:
        if label_of(column.name):
            plain.append(column)
        elif (parts := period_in(column.name)) and "%" not in column.name:
            numeric = not _mostly(column, lambda cell: not NUMBER.fullmatch(cell))
            if numeric and parts[1] and not parts[1] & (SHIPPING | MONEY | SUMMARIES - {"cumulative"}):
                by_words.setdefault(parts[1], []).append(column)
    worded = [c for other, run in by_words.items() if other & RETURNING and "cumulative" not in other for c in run]
    if plain or worded:
        return [column for column in columns if column in plain + worded]
    runs = [run for run in by_words.values() if len(run) > 1]
    rest = [c for c in columns if not any(c in run for run in runs) and not _is_summary(c)]
    if len(runs) != 1 or any((RETURNING | AMOUNTS).intersection(words(column.name)) for column in rest):
        return []
    grid.notes.append(f"The numbers in {titles(grid, runs[0])} are read as returns.")
    return runs[0]


def _what_is_missing(grid: Grid, has_shipped: bool, has_returns: bool) -> str:
    among = f"among {listing(quoted(column.name) for column in grid.columns)}"
    if not has_shipped:
        return f"Found no {grid.COLUMN} for the number shipped {among}. Name it with {setting('shipped')}."
    if has_returns:
        return (
            f"Found no {grid.COLUMN} for the cohort's period {among}. Name it with {setting('cohort')}. If each "
            f"{grid.ROW} was shipped one period after the {grid.ROW} before it, say {setting('cohort', '')}."
        )
    return (
        f"Found no {grid.COLUMN} for the returns {among}. A chart has a {grid.COLUMN} for each period, headed like "
        f"2024-01, Jan 2024, 2024Q1, 2024-W05 or 1. For long form, name the {grid.COLUMN}s with {setting('cohort')}, "
        f"{setting('period')} and {setting('returns')}."
    )


def _named(columns: list[RawColumn], role: str, name: str) -> RawColumn | None:
    """Take out the column with this name. "" says that there is none."""
    for column in columns:
        if fold(column.name) == fold(as_text(name)):
            columns.remove(column)
            return column
    if name != "":
        raise DataError(f"{role}={name!r} is not among the columns: {listing(quoted(c.name) for c in columns)}.")
    return None


def _mostly(column: RawColumn, test: Callable[[str], object]) -> bool:
    """Tell whether a column has cells, and at least half of those that are not totals pass a test."""
    cells = [cell for cell in column.distinct[1][:200] if fold(cell) not in MISSING and not is_total(cell)]
    return bool(cells) and 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)


def _is_count(cell: str) -> bool:
    label = label_of(cell)
    return cell.isdecimal() and label is not None and label.kind == "number"


def _numbers_rows(column: RawColumn) -> bool:
    """Tell whether a column is the row index that pandas and R write."""
    return column.name in ("index", "column 1") and all(cell.isdecimal() for cell in column.distinct[1][:-1])


def _sums_sets(cell: str) -> bool:
    parts = set(words(cell))
    return bool(parts & TOTALS) and parts <= SUMMARIES | RETURNING


def _hand_down(column: RawColumn, rows: np.ndarray) -> None:
    """Copy the cells of these rows to the rows below, where those are blank. `Grid.keep` must follow."""
    if (below := np.append(False, rows[:-1]) & column.among(MISSING)).any():
        column.values = column.values.mask(below, column.values.shift())


def _is_summary(column: RawColumn) -> bool:
    return "%" in column.name or bool(SUMMARIES.intersection(words(column.name)))


def _not_records(
    cohort: RawColumn | None,
    period: RawColumn | None,
    leading: list[RawColumn],
    numbers: list[RawColumn],
) -> np.ndarray:
    """Mark the rows of totals, and those that have neither a period nor a number."""
    first = cohort or numbers[0]
    dated = first.passes(label_of) & (cohort is not None)
    labels = [column for column in (first, period, *leading) if column]
    totals = np.any([column.passes(is_total) & (~dated | (column is period)) for column in labels], axis=0)
    return totals | (~dated & ~np.any([column.passes(NUMBER.fullmatch) for column in numbers], axis=0))


def _subtotals(cohort: RawColumn, column: RawColumn) -> np.ndarray:
    """Mark the rows that say ``Total`` or ``All plants`` in a column, where their cohort has other rows."""
    allowed = TOTALS | {"all", "both", "combined", "grand"}
    names = {word + ending for word in words(column.name) for ending in ("", "s")}

    def sums(cell: str) -> bool:
        parts = words(cell)
        return bool(allowed.intersection(parts)) and (set(parts) <= allowed | names or parts[-1] in TOTALS)

    marked = pd.Series(column.passes(sums))
    of_cohort = pd.Series(cohort.distinct[0]).mask(cohort.among(MISSING)).ffill().fillna(-1)
    return (marked & ~marked.groupby(of_cohort).transform("all")).to_numpy()
