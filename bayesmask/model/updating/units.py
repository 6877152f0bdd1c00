"""Add new records of units that fail once. A survivor that is reported again becomes one record with its later news.

It is recognized by its serial, or by an entry age equal to the age at which it was last seen working.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmask.data.joining import join_columns, join_rows
from bayesmask.data.records import Records
from bayesmask.data.rows import EXACT, INTERVAL, LEFT, Rows
from bayesmask.errors import DataError
from bayesmask.likelihood.symptoms import as_label
from bayesmask.model.updating.repeats import warnings_of_repeats
from bayesmask.reading.columns.candidates import identity
from bayesmask.reading.logs.serials import may_be_serial
from bayesmask.text import counted, listing, unknown

SAME_AGE = 1e-9  # the relative difference that rounding or a change of unit may make


def with_units(old: Records, new: Records, given: str | None, conditions: Sequence[str]) -> Records:
    """Join the records, with notes on what was done. ``conditions`` are the columns that act on a unit's life."""
    warnings: tuple[str, ...] = ()
    if serial := _serial_column(old, new, given):
        before, after = _by_serial(old, new, serial)
        unbroken = _unbroken(old.take(before), new.take(after), conditions)
        if not unbroken.all():
            warnings = (
                f"Some units are watched again after a gap, or under other conditions "
                f"({new.where(np.isin(np.arange(len(new)), after[~unbroken]))}), so each keeps two rows. The fit is "
                "right, but a forecast would count both: give it the units at risk with survivors=.",
            )
        before, after, counts = before[unbroken], after[unbroken], np.ones(unbroken.sum())
        note = f"{counted(len(before), 'unit')} of the new records had been reported before, by column {serial!r}."
    else:
        before, after, counts = _by_entry(old, new, conditions)
        note = (
            f"{counted(counts.sum(), 'unit')} of the new records entered at an age at which a survivor was last seen."
        )
    note += " Each counts once." if len(before) else ""
    (old_rest, old_extra), (new_rest, new_extra) = _without(old, before, counts), _without(new, after, counts)
    continued = _continued(old.rows.take(before), new.rows.take(after), counts)
    extra = new.extra.iloc[after].reset_index(drop=True)
    extra = old.extra.iloc[before].reset_index(drop=True).assign(**dict(extra.items()))
    return replace(
        old,
        rows=join_rows([old_rest, continued, new_rest]),
        extra=join_columns([old_extra, extra, new_extra]),
        notes=(note,) if serial or len(before) else (),
        warnings=warnings if serial or given == "" else warnings_of_repeats(old_rest, new_rest),
    )


def serials_in(column: pd.Series) -> pd.Series:
    """Write serials so that spellings such as ``E12`` and ``e12``, or 3 and 3.0, are equal. A blank is missing."""
    codes, distinct = pd.factorize(column)
    return pd.Series(np.array([*(identity(as_label(cell)) or None for cell in distinct), None], object)[codes])


def _serial_column(old: Records, new: Records, given: str | None) -> str | None:
    """Check the column that was named, or find one that is named like a serial and never repeats."""

    def repeats(data: Records, name: str) -> np.ndarray:
        serials = serials_in(data.extra[name])
        return (serials.notna() & (serials.duplicated(keep=False) | (data.rows.count > 1))).to_numpy()

    common = [name for name in old.extra.columns if name in new.extra]
    if given is None:
        named = (name for name in common if may_be_serial(name))
        return next((name for name in named if not (repeats(old, name).any() or repeats(new, name).any())), None)
    if given and given not in common:
        raise unknown("column that both sets of records have", given, common)
    for data, which in ((old, "fit's"), (new, "new")):
        if given and (twice := repeats(data, given)).any():
            raise DataError(
                f"Column {given!r} gives several units one serial in {data.where(twice)} of the {which} records."
            )
    return given or None


def _by_serial(old: Records, new: Records, serial: str) -> tuple[np.ndarray, np.ndarray]:
    """Pair the rows that have one serial, as indices in each, and refuse any that disagree."""
    known = serials_in(old.extra[serial]).dropna()
    index = pd.Index(known).get_indexer(serials_in(new.extra[serial]))
    after = np.flatnonzero(index >= 0)
    before = known.index.to_numpy()[index[after]]
    then, now = old.rows.take(before), new.rows.take(after)
    same_failure = now.failed & ((now.status == EXACT) | (then.status != EXACT))
    same_failure &= np.isclose(now.last_seen, then.last_seen, SAME_AGE, 0)
    # A failure may come at the very age at which the unit was last seen, but cannot be found in a span that ends there.
    later = now.last_seen > then.time * np.where(now.status >= LEFT, 1, 1 - SAME_AGE)
    if (contradicts := np.where(then.failed, ~same_failure, ~later)).any():
        rows = np.isin(np.arange(len(new)), after[contradicts])
        shown = listing(map(repr, new.extra[serial][rows].tolist()), most=5)
        raise DataError(
            f"The new records contradict the fit's for {serial} {shown} "
            f"({new.where(rows)}): each had failed at another age, or was seen working at a later one. Ages must count "
            "from new. If failed units are repaired and go on, read all the records as a log, with read_data(..., "
            f"serial={serial!r}). If these are different units, say update(..., serial='')."
        )
    return before, after


def _unbroken(then: Records, now: Records, conditions: Sequence[str]) -> np.ndarray:
    """Say which pairs of rows can be one. A later watch that follows a gap, or has other conditions, cannot."""
    changed = np.zeros(len(now), bool)
    for name in conditions:
        changed |= (serials_in(then.extra[name]) != serials_in(now.extra[name])).to_numpy(bool)
    entry, end = now.rows.entry, then.rows.time
    return then.rows.failed | (entry < end * (1 - SAME_AGE)) | ((entry <= end * (1 + SAME_AGE)) & ~changed)


def _by_entry(old: Records, new: Records, conditions: Sequence[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pair survivors with the new rows that enter at their age under the same conditions, as far as the counts go."""
    before, after = np.flatnonzero(~old.rows.failed), np.flatnonzero(new.rows.entry > 0)
    if not (len(before) and len(after)):
        return before[:0], after[:0], np.zeros(0)
    with np.errstate(divide="ignore"):
        ages = np.log(np.append(old.rows.time[before], new.rows.entry[after])).round(9)
    both = pd.concat([old.extra.iloc[before], new.extra.iloc[after]])
    keys = pd.DataFrame(dict(enumerate([ages, *(serials_in(both[name]) for name in conditions)])))
    old_key, new_key = np.split(keys.groupby(list(keys), dropna=False).ngroup().to_numpy(), [len(before)])
    sides = [(before, old_key, old.rows.count[before]), (after, new_key, new.rows.count[after])]
    matched = np.minimum(*(np.bincount(key, count, len(keys)) for _, key, count in sides))
    # Lay each side's matched units along one line, in the order of the keys. A pair is a stretch between two row ends.
    lines = []
    for index, key, count in sides:
        order = np.argsort(key, kind="stable")
        within = pd.Series(count[order]).groupby(key[order]).cumsum().to_numpy()
        lines.append((index[order], (matched.cumsum() - matched)[key[order]] + np.minimum(within, matched[key[order]])))
    ends = np.unique(np.concatenate([[0.0], *(line for _, line in lines)]))
    before, after = (index[np.searchsorted(line, ends[1:])] for index, line in lines)
    return before, after, np.diff(ends)


def _without(data: Records, index: np.ndarray, counts: np.ndarray) -> tuple[Rows, pd.DataFrame]:
    """Take these units out of their rows, and drop the rows that are left empty."""
    left = data.rows.count - np.bincount(index, counts, len(data))
    rest = replace(data, rows=replace(data.rows, count=left)).take(np.flatnonzero(left > 0))
    return rest.rows, rest.extra


def _continued(then: Rows, now: Rows, counts: np.ndarray) -> Rows:
    """Make one record of each unit's two. A failure that was found later came after it was last known to work."""
    alive, found = np.maximum(then.last_alive, now.last_alive), now.status >= LEFT
    interval = found & (alive > then.entry)
    return replace(
        now,
        time=np.where(interval, alive, now.last_seen),
        upper=np.where(interval, now.last_seen, np.nan),
        status=np.where(found, np.where(interval, INTERVAL, LEFT), now.status).astype(np.int8),
        entry=then.entry,
        count=counts,
        cause=np.where((now.cause < 0) & now.sets[now.listed, then.cause], then.cause, now.cause),
    )
