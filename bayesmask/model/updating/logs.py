"""Add new rows to a log of repairs. Each continues the system that has its serial, with its parts at their ages."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmask.data.history import History
from bayesmask.data.joining import join_columns, join_rows
from bayesmask.data.records import Records
from bayesmask.data.rows import LEFT
from bayesmask.errors import DataError
from bayesmask.model.updating.units import SAME_AGE, serials_in
from bayesmask.text import counted, listing


def with_events(old: Records, new: Records) -> Records:
    """Join two logs. Where the new one goes back over the old one's ages, an event that both have counts once."""
    assert old.history and new.history
    column, extra = old.history.column, new.extra.rename(columns={new.history.column: old.history.column})
    serials, system = numbered_systems(old, new)
    spelt = serials.groupby(system).transform("first")
    of_old, of_new = np.split(system, [len(old)])
    ends = np.full(system.max() + 1, -np.inf)
    np.maximum.at(ends, of_old, old.rows.last_seen)

    rows, end = new.rows, ends[of_new]
    twin = _twins(old, of_old, new, of_new)
    is_event = rows.failed | new.history.replaced.any(axis=1)
    goes_on = rows.last_seen > end * (1 + SAME_AGE)
    at_end = is_event & (twin < 0) & (rows.last_seen >= end * (1 - SAME_AGE)) & (rows.status < LEFT)
    if (unknown := is_event & (twin < 0) & ~goes_on & ~at_end).any():
        shown = listing(map(repr, extra[column][unknown].unique()), most=5)
        raise DataError(
            f"The new records have events ({new.where(unknown)}) that the fit's do not, at ages that those already "
            f"cover, for {column} {shown}. Ages must count from when each system was new. If the fit's records were "
            "incomplete, fit the whole log anew."
        )
    entry = np.where(twin >= 0, old.rows.entry[twin], np.maximum(rows.entry, end))
    rows = replace(rows, entry=entry, time=np.maximum(rows.time, entry))
    kept = np.append(~np.isin(np.arange(len(old)), twin), (twin >= 0) | goes_on | at_end)

    joined = join_rows([old.rows, rows]).take(kept)
    replaced = np.vstack([old.history.replaced, new.history.replaced])[kept]
    retired = np.append(
        np.setdiff1d(of_old[np.isin(old.history.system, old.history.retired)], of_new[goes_on]),
        of_new[np.isin(new.history.system, new.history.retired)],
    )
    continued, repeats = len(np.unique(of_new[goes_on & (end >= 0)])), int((twin >= 0).sum())
    note = f"They continue {counted(continued, 'system')}, and add {len(np.unique(of_new[end < 0])):,}."
    note += f" They repeat {counted(repeats, 'event')}, of which each counts once." if repeats else ""
    return replace(
        old,
        rows=joined,
        extra=join_columns([old.extra, extra]).assign(**{column: spelt})[kept].reset_index(drop=True),
        history=History.of(column, system[kept], joined, replaced, np.unique(retired)),
        notes=(note,),
        warnings=(),
    )


def numbered_systems(old: Records, new: Records) -> tuple[pd.Series, np.ndarray]:
    """Give the serial of each old row and then of each new one, and a number that is the same for the same system."""
    assert old.history and new.history
    serials = pd.concat([old.extra[old.history.column], new.extra[new.history.column]], ignore_index=True)
    return serials, pd.factorize(serials_in(serials))[0].astype(np.int32)


def _twins(old: Records, of_old: np.ndarray, new: Records, of_new: np.ndarray) -> np.ndarray:
    """Find, for each new event, the old row that has the same system, age and kind of event; or -1."""

    def events(data: Records, system: np.ndarray) -> pd.DataFrame:
        assert data.history
        with np.errstate(divide="ignore"):
            keys = pd.DataFrame(
                {"system": system, "age": np.log(data.rows.last_seen).round(9), "failed": data.rows.failed}
            )
        keys = keys[data.rows.failed | data.history.replaced.any(axis=1)]
        return keys.assign(rank=keys.groupby(list(keys)).cumcount(), row=keys.index)

    pairs = events(new, of_new).merge(events(old, of_old), on=["system", "age", "failed", "rank"])
    twin = np.full(len(new), -1)
    twin[pairs["row_x"]] = pairs["row_y"]
    return twin
