"""Join records from several sources into one table."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from bayesmask.data.history import History
from bayesmask.data.records import Records
from bayesmask.data.rows import RIGHT, Rows, index_sets
from bayesmask.data.units import SECONDS
from bayesmask.errors import DataError


def join_rows(several: Sequence[Rows]) -> Rows:
    """Put rows that have the same components one after another."""
    index, sets = index_sets(np.vstack([rows.sets for rows in several]))
    firsts = np.cumsum([0, *(len(rows.sets) for rows in several)])
    listed = np.concatenate([index[first + rows.listed] for first, rows in zip(firsts, several, strict=False)])
    others = (field.name for field in fields(Rows) if field.name not in ("listed", "sets"))
    return Rows(**{n: np.concatenate([getattr(rows, n) for rows in several]) for n in others}, listed=listed, sets=sets)


def join_columns(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Put frames one after another. A column that is categorical in the first keeps the order of its levels."""
    joined = pd.concat(frames, ignore_index=True).reindex(pd.RangeIndex(sum(map(len, frames))))
    for name, column in frames[0].items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = dict.fromkeys([*column.cat.categories, *joined[name].dropna().unique()])
            joined[name] = pd.Categorical(joined[name].astype(object), list(levels), column.cat.ordered)
    return joined


def join_independent(several: Sequence[Records]) -> Records:
    """Join records of different units, without their other columns. Beside a log, any other row is a system."""
    rows, history = join_rows([data.rows for data in several]), None
    if any(data.history for data in several):
        histories = [data.history or _never_repaired(data) for data in several]
        firsts = np.cumsum([0, *(one.system.max() + 1 for one in histories)])
        system = np.concatenate([first + one.system for first, one in zip(firsts, histories, strict=False)])
        history = History(
            "", system, np.vstack([h.replaced for h in histories]), np.vstack([h.births for h in histories])
        )
    return Records(several[0].components, rows, pd.DataFrame(index=pd.RangeIndex(len(rows))), history=history)


def _never_repaired(data: Records) -> History:
    shape = len(data), len(data.components)
    return History("", np.arange(len(data)), np.zeros(shape, bool), np.zeros(shape))


def converted(data: Records, unit: str | None, name: str) -> Records:
    """Convert all ages to ``unit``. If either unit is not known, they stay as they are. ``name`` is for an error."""
    if unit is None or data.unit is None or unit == data.unit:
        return data
    if not {unit, data.unit} <= SECONDS.keys():
        raise DataError(f"The ages of {name} are in {data.unit}, which cannot be converted to the model's {unit}.")
    factor, rows = SECONDS[data.unit] / SECONDS[unit], data.rows
    return replace(
        data,
        rows=replace(rows, time=rows.time * factor, upper=rows.upper * factor, entry=rows.entry * factor),
        unit=unit,
        warranty=data.warranty and data.warranty * factor,
        history=data.history and replace(data.history, births=data.history.births * factor),
        shipments=tuple(shipment._replace(delay=shipment.delay * factor) for shipment in data.shipments),
    )


def censored(rows: Rows, which: np.ndarray) -> Rows:
    """Turn these rows into survivors, at the last age at which each is known to have worked."""
    index, sets = index_sets(np.vstack([rows.sets, np.zeros(rows.sets.shape[1], bool)]))
    return Rows(
        np.where(which, rows.last_alive, rows.time),
        np.where(which, np.nan, rows.upper),
        np.where(which, RIGHT, rows.status).astype(np.int8),
        rows.entry,
        rows.count,
        np.where(which, -1, rows.cause).astype(np.int16),
        index[np.where(which, -1, rows.listed)],
        sets,
    )
