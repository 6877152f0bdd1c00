"""Decide which rows are failures, from whichever columns tell, and check that their causes agree."""

from collections.abc import Sequence

import numpy as np

from bayesmask.data.rows import RIGHT
from bayesmask.errors import DataError
from bayesmask.reading.columns import times
from bayesmask.reading.columns.candidates import Cells
from bayesmask.reading.columns.roles import MARKED, Layout
from bayesmask.reading.columns.status import FAILED, NOT_FAILED, UNREAD, StatusCodes, read_cause_codes, read_status
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import Grid, quoted


def read_kinds(
    grid: Grid,
    layout: Layout,
    codes: StatusCodes | None,
    values: dict[str, np.ndarray],
    sets: Cells,
    causes: Cells,
    known: Sequence[str],
) -> np.ndarray:
    """Read each row's status from its column, or else from open ends, or else from having candidates."""
    zeros = sets.zeros() & ("0" not in known) & (sets.column is not None)
    named = sets.rows("named", "unknown") | causes.rows("named")
    status = layout.roles.get("status")
    if sharing := [cells for cells in (sets, causes) if status is not None and cells.column is status]:
        kinds = read_cause_codes(grid, layout.roles["status"], codes)
        for cells in sharing:
            cells.clear(np.isin(kinds, NOT_FAILED))
    elif status is not None:
        evidence = (sets.rows("named") | causes.rows("named")) & ~zeros & ~causes.zeros()
        kinds = read_status(grid, status, codes, evidence, "upper" in values, in_log="serial" in layout.roles)
    elif "upper" in values and not (np.isnan(values["upper"]).all() and named.any()):
        kinds = times.status_from_ends(values["upper"])
        grid.notes.append(
            "There is no status column: a row whose lower and upper times are equal is read as a failure at that "
            "time, and a row that lacks one of them as censored."
        )
    elif sets.column is None and not layout.indicators:
        kinds = np.full(len(grid), FAILED, dtype=np.int8)
        grid.notes.append(
            "Every row is read as a failure. If some units are still working, name the status column with "
            f"{remedy('status')}."
        )
    else:
        if sets.column is not None and zeros.any() and not known:
            raise DataError(
                f"With no status column, 0 in column {quoted(sets.column.name)} may be a component or mean "
                f"no failure. List the components, with or without 0, in {remedy('components')}."
            )
        kinds = np.where(named & ~zeros, FAILED, RIGHT).astype(np.int8)
        grid.notes.append(
            "There is no status column: rows with candidates are read as failures, and the others as still working. "
            f"If that is wrong, name the status column with {remedy('status')}."
        )
    for cells in (sets, causes):
        if (
            cells.column
            and "0" not in known
            and (zeros := cells.zeros()).any()
            and np.isin(kinds[zeros], NOT_FAILED).all()
        ):
            cells.clear(zeros)
            grid.notes.append(f"In column {quoted(cells.column.name)}, 0 means no failure.")
    return kinds


def check_agreement(grid: Grid, layout: Layout, kinds: np.ndarray, sets: Cells, causes: Cells, trusted: bool) -> None:
    """Reject survivors that have a cause, and failures whose cause says that they survived."""
    right = kinds == RIGHT
    for cells in (sets, causes):
        if cells.column is not None and "survived" in cells.kinds:
            grid.reject(cells.rows("survived") & ~right & (kinds != UNREAD), cells.column, "{} contradicts a failure")
        named = cells.rows("named")
        if not (clash := right & named).any():
            continue
        why = "{} names a cause, but the unit is right-censored; empty the cell or correct the status"
        if cells.column is not None:
            grid.reject(clash, cells.column, why)
        elif trusted and (named & ~right).any():
            # Simulations often draw marks for every unit, and censor afterwards.
            grid.notes.append(f"Ignored the candidates marked for right-censored units ({grid.where(clash)}).")
        else:
            why = f"{{}} marks a cause on a right-censored unit; clear it, or give {remedy('status_codes')}"
            for column in layout.indicators.values():
                grid.reject(here := clash & column.among(MARKED), column, why)
                clash = clash & ~here
