"""Turn the lines of an export into events. A work order may list one part on each line."""

import re

import numpy as np
import pandas as pd

from bayesmask.data.rows import Rows
from bayesmask.reading.columns.candidates import Cells
from bayesmask.reading.columns.status import NOT_FAILED, OTHER, PLANNED
from bayesmask.reading.columns.vocabulary import key
from bayesmask.reading.grid import MISSING, Grid, RawColumn, quoted

_CANCELLED = re.compile(r"can|(cancel|void|reject|duplicat|delet)\w*")
_OPEN = re.compile(r"open|new|pending|planned|scheduled|deferred|skipped|onhold|inprogress|w?appr(oved)?|wsch|wmatl")


def events(
    grid: Grid, numbers: RawColumn | None, date: RawColumn, system: np.ndarray, dates: np.ndarray, kinds: np.ndarray
) -> np.ndarray:
    """Number the events. Lines are one event if they agree in system, date, type of work and any order number."""
    order = _order_codes(numbers) if numbers else np.full(len(grid), -1)
    failed, numbered = ~np.isin(kinds, NOT_FAILED), order >= 0
    keys = pd.DataFrame({"system": system, "order": order, "kind": kinds, "date": dates})
    event = keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
    joined = failed & (np.bincount(event)[event] > 1)
    if (joined & numbered).any():
        grid.notes.append(
            f"The lines of one order ({grid.where(joined & numbered)}) are read as one failure, with all their parts "
            "as its candidates."
        )
    if (joined & ~numbered).any():
        grid.warnings.append(
            f"Failures of one system with the same date in column {quoted(date.name)} and no order number "
            f"({grid.where(joined & ~numbered)}) are read as one failure, with all their parts as its candidates. To "
            f"confirm or change that, give each failure a number in a column "
            f"{quoted(numbers.name if numbers else 'order')}."
        )
    if numbers:
        several = keys[failed & numbered].drop_duplicates().duplicated(["system", "order"], keep=False)
        if several.any():
            grid.warnings.append(
                f"Lines with one number in column {quoted(numbers.name)} differ in column {quoted(date.name)} "
                f"({grid.where(several.index[several].to_numpy())}), and each date is read as a separate failure. If "
                "they are one failure, give all its lines the date on which it occurred."
            )
    return event


def _order_codes(numbers: RawColumn) -> np.ndarray:
    """Give each line a code for its order number, or -1 if it has none. Only the numbers that recur are tidied."""
    codes, cells = pd.factorize(numbers.values)
    recurring = np.flatnonzero(np.bincount(codes + 1)[1:] > 1)
    blank = recurring[RawColumn("", pd.Series(cells[recurring])).among(MISSING)]
    return np.where(np.isin(codes, blank), -1, codes)


def join_cells(cells: Cells, event: np.ndarray) -> None:
    """Give each line of an event the names in all of them. A blank line, such as one for labour, adds nothing."""
    pairs = np.unique(event * len(cells.names) + cells.codes)
    owner, code = np.divmod(pairs, len(cells.names))
    mixed = np.bincount(owner)[owner] > 1
    codes_of: dict[int, list[int]] = {}
    for number, each in zip(owner[mixed].tolist(), code[mixed].tolist(), strict=True):
        codes_of.setdefault(number, []).append(each)
    joined, new_code = np.full(event.max() + 1, -1), {}
    for number, codes in codes_of.items():
        if (members := tuple(codes)) not in new_code:
            new_code[members] = len(cells.names)
            kinds = {cells.kinds[each] for each in codes}
            cells.names.append(list(dict.fromkeys(name for each in codes for name in cells.names[each])))
            cells.kinds.append(next(kind for kind in ("survived", "unknown", "named", "blank") if kind in kinds))
        joined[number] = new_code[members]
    cells.codes = np.where(joined[event] >= 0, joined[event], cells.codes)


def join_rows(marks: np.ndarray, event: np.ndarray) -> np.ndarray:
    """Give each line of an event the marks (lines x components) of all of them."""
    return np.column_stack([np.bincount(event, column)[event] > 0 for column in marks.T])


def check_states(grid: Grid, columns: list[RawColumn], kinds: np.ndarray) -> None:
    """Warn of orders that are counted although their own state says that the work was not done."""
    for column in (column for column in columns if key(column.name).endswith(("status", "state"))):
        undone = (kinds != OTHER) & column.passes(lambda cell: _CANCELLED.fullmatch(key(cell)))
        undone |= (kinds == PLANNED) & column.passes(lambda cell: _OPEN.fullmatch(key(cell)))
        if undone.any():
            grid.warnings.append(
                f"Some orders are read as done, although column {quoted(column.name)} says otherwise, as with "
                f"{quoted(column.cell(int(undone.argmax())))} ({grid.where(undone)}). If nothing failed and nothing "
                "was replaced, delete those lines."
            )


def check_same_moment(grid: Grid, date: RawColumn, system: np.ndarray, rows: Rows) -> None:
    """Point out separate orders for failures of one system on one date, and warn if they may be duplicates."""
    keys = pd.DataFrame({"system": system, "time": rows.time, "failed": rows.failed, "set": rows.listed})
    twice = rows.failed & keys.duplicated(keep=False).to_numpy()
    together = rows.failed & keys.drop(columns="set").duplicated(keep=False).to_numpy()
    what = "Different orders for one system with the same date in column"
    if twice.any():
        grid.warnings.append(
            f"{what} {quoted(date.name)} name the same parts ({grid.where(twice)}), and each is read as a separate "
            "failure. If they are one failure, give them the same order number."
        )
    if (together & ~twice).any():
        grid.notes.append(f"{what} {quoted(date.name)} ({grid.where(together & ~twice)}) are separate failures.")
