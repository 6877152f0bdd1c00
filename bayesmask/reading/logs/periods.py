"""Work out the period that each row of a log ends, and so when each system was watched."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmask.data.history import in_order
from bayesmask.data.rows import INTERVAL, LEFT, Rows
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import Grid
from bayesmask.reading.logs.serials import Serials


def before_entry(system: np.ndarray, time: np.ndarray, entry: np.ndarray, renews: np.ndarray) -> np.ndarray:
    """Give each renewal that precedes its row's entry a period of no length, and hand that entry on to later rows."""
    if not (early := renews & (entry > time)).any():
        return entry
    order, pending = np.lexsort([time, system]), np.empty(len(time))
    pending[order] = pd.Series(np.where(early, entry, 0)[order]).groupby(system[order]).cummax()
    entry = np.where(entry > 0, entry, pending)
    return np.where(renews, np.minimum(entry, time), entry)


def with_watches(grid: Grid, serials: Serials, rows: Rows, starts: np.ndarray, closing: np.ndarray) -> Rows:
    """Begin a watch at each start. Work between a closing row and the next start is done outside any watch."""
    if not starts.any():
        return rows
    system, age = serials.system, rows.last_seen
    moment = system + 1j * age
    at_closing = np.isin(moment, moment[closing]) & (age > serials.earliest(age))
    starts = starts & ~at_closing  # one watch runs on into the next
    order = np.lexsort([closing, ~starts, age, system])
    marks = pd.Series(np.select([starts, closing, rows.failed], [1, 2, 3], np.nan)[order])
    previous, following = np.empty((2, len(rows)))
    previous[order] = marks.groupby(system[order]).ffill().groupby(system[order]).shift().fillna(2)
    following[order] = marks.groupby(system[order]).bfill()
    if (unclosed := starts & (previous != 2)).any():
        grid.warnings.append(
            f"A watch starts ({grid.where(unclosed)}) although the one before it has no closing row, so that one is "
            "taken to end at its last event, and lives look too short. Add a right-censored row at the age at which "
            "it ended. A repair that was made while the system was not watched needs the status 'planned'."
        )
    unwatched = ((previous == 2) & (following == 1) & ~at_closing) | np.isin(moment, moment[starts])
    return replace(rows, entry=np.where(unwatched & (rows.status < LEFT), age, rows.entry))


def refuse_found_together(grid: Grid, serials: Serials, rows: Rows) -> None:
    """Refuse the rows that give one system several failures at one inspection."""
    inspected = rows.status >= LEFT
    repeated = pd.DataFrame({"system": serials.system, "age": rows.last_seen})[inspected].duplicated(keep=False)
    several = inspected & (rows.count > 1)
    several[inspected] |= repeated.to_numpy()
    serials.refuse(
        grid,
        several,
        "One inspection can find only one failure of a system, because a failed system is taken to stand still until "
        "it is found and repaired.",
        "Write one row, with every part that was found failed among its candidates and its parts replaced. If the "
        "system ran on after the first failure, give each failure its own age or interval.",
    )


def with_periods(grid: Grid, serials: Serials, rows: Rows, columns: str) -> Rows:
    """Start each period where the previous one ended, or at a later entry. An entry may be repeated in later rows.

    ``columns`` names those that hold the ages.
    """
    order = in_order(serials.system, rows)
    ordered, system = rows.take(order), serials.system[order]
    opens = np.diff(system, prepend=-1) != 0
    before = np.where(opens, ordered.entry, np.roll(ordered.last_seen, 1))
    stated = ordered.entry > 0
    stated[stated] = ~pd.DataFrame({"system": system, "entry": ordered.entry})[stated].duplicated()
    start = np.where(stated, ordered.entry, before)
    overlaps = (start < before * (1 - 1e-12)) | ((ordered.status == INTERVAL) & (ordered.time < start))
    overlaps |= (ordered.status == LEFT) & (ordered.time <= start)
    bad, gaps, starts = np.zeros(len(order), bool), np.zeros(len(order), bool), np.empty(len(order))
    bad[order], starts[order] = overlaps | np.roll(overlaps, -1), np.maximum(start, before)
    serials.refuse(
        grid,
        bad,
        "Some periods overlap: a row starts before the system's previous one has ended.",
        f"Correct column {columns}, whose ages are counted from when the system was new. If they are counted from its "
        f"previous row, say {remedy('gaps', True)}.",
    )
    later = start > before * (1 + 1e-12)
    if later.any():
        watched = pd.Series(ordered.last_seen > start).groupby(system).cummax().to_numpy()
        gaps[order] = later & np.roll(watched, 1)
    if gaps.any():
        grid.notes.append(
            f"Some periods start after the previous one ended ({grid.where(gaps)}). In such a gap the parts are taken "
            "to keep ageing, with no record of failures and no replacements."
        )
    return replace(rows, entry=starts)
