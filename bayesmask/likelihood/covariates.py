"""From a frame's columns to the numbers that coefficients multiply."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmask.errors import DataError
from bayesmask.text import listing, unknown

type Locator = Callable[[np.ndarray], str]  # names the rows of a boolean mask


class Column(NamedTuple):
    """A numeric covariate, or the indicator of one level of a categorical one."""

    source: str
    level: str | None = None
    levels: tuple[str, ...] = ()  # all of them, the reference first, where they are known

    @property
    def label(self) -> str:
        return self.source if self.level is None else f"{self.source}[{self.level}]"


def as_frame(given: Any) -> pd.DataFrame:
    """From a pandas or polars frame, a mapping of columns, or one row as a mapping or a Series."""
    if type(given).__module__.startswith("polars"):
        given = given.to_dict(as_series=False)
    return pd.DataFrame([dict(given)] if is_one_row(given) else given)


def is_one_row(given: Any) -> bool:
    """Whether it holds a single value under each name."""
    return (
        isinstance(given, Mapping | pd.Series) and len(given) > 0 and not any(np.ndim(x) for x in dict(given).values())
    )


def by_position(which: np.ndarray) -> str:
    """Name rows by their position."""
    return f"row{'s' * (which.sum() > 1)} {listing(np.flatnonzero(which))}"


def columns_of(frame: pd.DataFrame, source: str, where: Locator) -> list[Column]:
    """The design columns for a covariate: itself if numeric, or one for each level but the first."""
    values = _values(frame, source, where)
    if len(distinct := values.unique()) < 2:
        raise DataError(f"Covariate {source!r} is the same in every row, so it has no effect to estimate. Drop it.")
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = tuple(map(str, values.cat.remove_unused_categories().cat.categories))
    elif pd.api.types.is_numeric_dtype(values):
        return [Column(source)]
    else:
        numeric = pd.to_numeric(pd.Series(distinct), errors="coerce").notna().to_numpy()
        if numeric.all() and not isinstance(distinct[0], str):
            return [Column(source)]
        if 0.5 < numeric.mean() < 1:
            raise DataError(
                f"Covariate {source!r} is numeric except in {where(values.isin(distinct[~numeric]).to_numpy())}. "
                "Correct those cells, or make the column a pandas Categorical if it holds labels."
            )
        levels = tuple(sorted(map(str, distinct)))
    return [Column(source, level, levels) for level in levels[1:]]


def column_named(frame: pd.DataFrame, label: str) -> Column:
    """The design column that a coefficient's name stands for: ``temperature``, or ``site[B]``."""
    for source in map(str, frame.columns):
        if label != source and label.startswith(f"{source}[") and label.endswith("]"):
            return Column(source, label[len(source) + 1 : -1])
    return Column(label)


def design(frame: pd.DataFrame, columns: Sequence[Column], where: Locator = by_position) -> np.ndarray:
    """The design matrix, as columns x rows."""
    x = np.empty((len(columns), len(frame)))
    for i, column in enumerate(columns):
        values = _values(frame, column.source, where)
        if column.level is None:
            x[i] = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
            if (bad := ~np.isfinite(x[i])).any():
                raise DataError(f"Covariate {column.source!r} is not a finite number in {where(bad)}.")
            continue
        codes, distinct = pd.factorize(values)
        seen = [str(value) for value in distinct]
        for level in seen:
            if column.levels and level not in column.levels:
                raise unknown(f"level of {column.source!r}", level, column.levels)
        x[i] = np.array([level == column.level for level in seen])[codes]
    return x


def _values(frame: pd.DataFrame, source: str, where: Locator) -> pd.Series:
    if source not in frame.columns:
        raise unknown("covariate", source, map(str, frame.columns))
    values = frame[source]
    if (blank := (values.isna() | values.isin([""])).to_numpy()).any():
        raise DataError(f"Covariate {source!r} is blank in {where(blank)}. Fill those cells in, or drop the rows.")
    return values
