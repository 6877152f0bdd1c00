"""The span of dates that an export of work orders covers."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmask.data.units import DAY
from bayesmask.errors import DataError
from bayesmask.reading.cells.dates import read_dates
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import Grid, RawColumn, as_text

ONE_DAY = DAY * 1e6  # dates are microseconds since 1970


class Window(NamedTuple):
    """The first and last dates. The first is minus infinity if the export goes back to each system's start."""

    first: float
    last: float

    @classmethod
    def of(cls, given: object, dayfirst: bool | None) -> "Window":
        """Read the caller's pair of dates, in which an end that is left out is infinite."""
        ends = re.split(r"\.\.|,(?! \d{4}(?:,|$))", given) if isinstance(given, str) else given
        example = remedy("window", ("2023-01-01", "2024-12-31"))
        if not isinstance(ends, Sequence | np.ndarray | pd.Index) or len(ends) != 2:
            raise DataError(f"The window is a first and a last date, as in {example}, and not {given!r}.")
        column = RawColumn("window", pd.Series([as_text(end) for end in ends], dtype=object))
        try:
            grid = Grid([column], np.arange(2))
            ((first, last),) = read_dates(grid, [column], dayfirst)
            grid.raise_problems()
        except DataError:
            raise DataError(f"The window {given!r} is not two clear dates. Write them as in {example}.") from None
        if first >= last:
            raise DataError(f"In {remedy('window')}, the last date must come after the first; got {given!r}.")
        return cls(-np.inf if np.isnan(first) else first, np.inf if np.isnan(last) else last)


def is_after(dates: np.ndarray, last: np.ndarray | float) -> np.ndarray:
    """Mark the dates beyond a last one. If that has no time of day, its whole day is included."""
    return np.where(np.floor(last / ONE_DAY) * ONE_DAY == last, dates >= last + ONE_DAY, dates > last)


def day_of(date: float) -> str:
    """Write a date as 2024-01-31."""
    return str(np.datetime64(int(date // ONE_DAY), "D"))
