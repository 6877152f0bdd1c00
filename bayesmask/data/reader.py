"""Read records from a file or a frame."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesmask.data.rows import RIGHT, STATUSES, Rows, index_sets
from bayesmask.data.table import COLUMNS, NONE_LISTED, MaskedData


def read_data(source: Any, components: Sequence[str] | None = None) -> MaskedData:
    """Read the standard columns from a CSV file or a pandas frame."""
    if isinstance(source, MaskedData):
        return source if components is None else read_data(source.to_frame(), components)
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, float_precision="round_trip")
    frame = frame.reset_index(drop=True)

    def numbers(name: str, blank: float) -> np.ndarray:
        return (
            frame[name].astype(float).fillna(blank).to_numpy()
            if name in frame
            else np.full(len(frame), blank)
        )

    def words(name: str) -> pd.Series:
        return frame[name].fillna("").astype(str) if name in frame else pd.Series([""] * len(frame))

    status = pd.Index(STATUSES).get_indexer(words("status")).astype(np.int8)
    codes, cells = pd.factorize(words("candidates"))
    found = {name for cell in [*cells, *words("cause").unique()] for name in cell.split("|")}
    names = tuple(components or sorted(found - {"", NONE_LISTED}) or ["unit"])
    sets = np.array([[not cell or name in cell.split("|") for name in names] for cell in cells])
    listed, sets = index_sets(sets[codes] & (status != RIGHT)[:, None])
    cause = pd.Index(names).get_indexer(words("cause")).astype(np.int16)
    time, upper = numbers("time", np.nan), numbers("upper", np.nan)
    rows = Rows(time, upper, status, numbers("entry", 0.0), numbers("count", 1.0), cause, listed, sets)
    return MaskedData(names, rows, frame.drop(columns=list(COLUMNS), errors="ignore"))
