"""Read which parts were renewed after each row of a log."""

from collections.abc import Sequence

import numpy as np

from bayesmask.data.records import NONE_LISTED
from bayesmask.data.rows import Rows
from bayesmask.errors import DataError
from bayesmask.reading.cells.sets import SetParser
from bayesmask.reading.columns.candidates import Cells, identity
from bayesmask.reading.columns.roles import Layout
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import Grid, fold, quoted
from bayesmask.reading.logs.serials import Serials
from bayesmask.text import listing

NOTHING = frozenset({NONE_LISTED, "none", "nothing", "no", "minimal", "minimal repair", "{}", "[]", "()"})
EVERYTHING = frozenset({"all", "everything", "overhaul"})
_BLANK = frozenset({"", "na", "nan", "<na>", "null"})
_IN_WORDS = {"candidates": "a failure's candidates are", "minimal": "no part is", "all": "all parts are"}


def _index_by_name(names: Sequence[str]) -> dict[str, int]:
    return {identity(name): j for j, name in enumerate(names)} | {name: j for j, name in enumerate(names)}


def _as_sets(cells: Sequence[Sequence[str]], names: Sequence[str]) -> tuple[np.ndarray, dict[str, list[int]]]:
    """Turn lists of names into rows of a matrix. Return also the lists that hold each name that is no component."""
    index_of, sets = _index_by_name(names), np.zeros((len(cells), len(names)), bool)
    unlisted: dict[str, list[int]] = {}
    for i, cell in enumerate(cells):
        for name in cell:
            if (j := index_of.get(name, index_of.get(identity(name)))) is None:
                unlisted.setdefault(name, []).append(i)
            else:
                sets[i, j] = True
    return sets, unlisted


def stated_renewals(
    grid: Grid, layout: Layout, serials: Serials, rows: Rows, names: Sequence[str], separator: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Read the column of parts replaced, as rows x components. Return also the rows that it leaves blank."""
    if (column := layout.roles.get("replaced")) is None:
        return np.zeros((len(rows), len(names)), bool), np.ones(len(rows), bool)
    codes, cells = column.distinct
    parser, index_of = SetParser(cells, separator, names, layout.verbatim), _index_by_name(names)
    keyword = np.array(
        [c not in index_of and bool(fold(c) in NOTHING | EVERYTHING or parser.keyword(c)) for c in cells]
    )
    sets, unlisted = _as_sets([[] if word else parser.names(c) for c, word in zip(cells, keyword, strict=True)], names)
    if unlisted and not (layout.indicators or "candidates" in layout.roles):
        spare = listing((quoted(other.name) for other in layout.others), "or")
        raise DataError(
            f"Column {quoted(column.name)} names the parts {listing(map(quoted, unlisted))}, but no column of causes "
            f"was recognised. If the parts replaced are the suspects, say {remedy('candidates', column.name)} and "
            f"{remedy('replaced', '')}."
            + (f" If {spare} holds the causes, name it with {remedy('candidates')}." if spare else "")
        )
    serials.refuse(
        grid,
        np.isin(codes, [i for uses in unlisted.values() for i in uses]),
        f"Column {quoted(column.name)} names {listing(map(quoted, unlisted))}, but the parts are {listing(names)}.",
        f"Correct it. If it is a part that never failed, say {remedy('components', [*names, *unlisted])}.",
    )
    nothing, everything, blank = (keyword & [fold(c) in each for c in cells] for each in (NOTHING, EVERYTHING, _BLANK))
    serials.refuse(
        grid,
        (keyword & ~nothing & ~everything & ~blank)[codes] & rows.failed,
        f"Column {quoted(column.name)} does not say which parts were replaced.",
        f"Name them, write {NONE_LISTED} for a minimal repair, or leave the cell empty if the candidates were "
        "replaced.",
    )
    return (sets | everything[:, None])[codes], (keyword & ~nothing & ~everything)[codes]


def repair_renewals(grid: Grid, layout: Layout, rows: Rows, which: np.ndarray, repair: str | None) -> np.ndarray:
    """Renew parts after these failures by the rule for the whole log."""
    if column := layout.roles.get("replaced"):
        if which.any():
            grid.notes.append(
                f"Where {quoted(column.name)} is blank, {_IN_WORDS[repair or 'candidates']} taken as replaced."
            )
    elif repair is None:
        grid.notes.append(
            "Each failure's candidates are taken to have been replaced with new parts. If repairs renew nothing, say "
            f"{remedy('repair', 'minimal')}. If they renew every part, say {remedy('repair', 'all')}. If a column "
            f"lists the parts, name it with {remedy('replaced')}."
        )
    else:
        grid.notes.append(f"At each repair, {_IN_WORDS[repair]} taken as replaced.")
    renewed = rows.sets if repair in (None, "candidates") else np.full(rows.sets.shape, repair == "all")
    return renewed[rows.listed] & which[:, None]


def planned_renewals(grid: Grid, layout: Layout, cells: Cells, which: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """Renew the parts that these planned rows name in the column of candidates. With no such column, renew all."""
    column = cells.column
    if column is None and not layout.indicators:
        return np.outer(which, np.full(len(names), "replaced" not in layout.roles))
    sets, unlisted = _as_sets(cells.names, names)
    used = cells.used(which) > 0
    if strangers := {name: uses for name, uses in unlisted.items() if used[uses].any()}:
        rows = which & np.isin(cells.codes, [i for uses in strangers.values() for i in uses])
        grid.warnings.append(
            f"The planned replacements of {listing(map(quoted, strangers))} ({grid.where(rows)}) are left out, because "
            f"the components are {listing(names)}. Correct any misspelt name. To include them, say "
            f"{remedy('components', [*names, *strangers])}."
        )
    everything = column.among(EVERYTHING) & ~cells.rows("named") if column else np.zeros(len(which), bool)
    return (sets[cells.codes] | everything[:, None]) & which[:, None]
