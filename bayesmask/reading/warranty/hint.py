"""Point to `read_warranty` when a chart is given to `read_data`."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Any

import pandas as pd

from bayesmask.data import MaskedData
from bayesmask.errors import DataError, DataWarning
from bayesmask.reading import limits
from bayesmask.reading.cells.periods import label_of, period_in
from bayesmask.reading.columns.vocabulary import words
from bayesmask.reading.grid import MISSING
from bayesmask.reading.warranty.roles import find_roles
from bayesmask.reading.warranty.table import find_chart
from bayesmask.reading.warranty.transposed import TransposedGrid
from bayesmask.reading.warranty.wording import RETURNING, bare_period, names_shipments

HINT = "This looks like a chart of shipments and returns. If it is, read it with read_warranty (--warranty interval)."
LARGEST_FILE = 2_000_000  # bytes. A larger file is hardly a chart, and is not read a second time to find out.


def pointing_to_charts[**P](read: Callable[P, MaskedData]) -> Callable[P, MaskedData]:
    """Make a reader of tables say so when it is given a chart, whether it refuses the chart or misreads it."""

    @wraps(read)
    def pointing(*args: P.args, **options: P.kwargs) -> MaskedData:
        source = args[0] if args else options.get("source")
        try:
            data = read(*args, **options)
        except DataError as error:
            if is_chart(source, options):
                raise DataError(f"{HINT} As a table of units, it is refused: {error}") from None
            raise
        records = data.records
        if options.get("time") or not any(map(_may_head_a_chart, records.extra)) or not is_chart(source, options):
            return data
        text = f"{HINT} It is now read as a table of units, which does not count the units that were shipped."
        warnings.warn(text, DataWarning, skip_file_prefixes=(str(Path(__file__).parents[2]) + os.sep,))
        return MaskedData(replace(records, notes=(text, *records.notes), warnings=(text, *records.warnings)))

    return pointing


def _may_head_a_chart(name: str) -> bool:
    return bool(names_shipments(name, None) == 2 or RETURNING.intersection(words(name)) or period_in(name))


def _is_small_file(path: str) -> bool:
    """Tell whether a path can be read again at little cost. A pipe cannot."""
    return os.path.isfile(path) and os.path.getsize(path) <= LARGEST_FILE


def is_chart(source: object, options: Mapping[str, Any]) -> bool:
    """Tell whether a source has a chart's columns, and something that a table of units with counts would not have."""
    if type(source).__module__.partition(".")[0] in ("pandas", "polars") and hasattr(source, "head"):
        source = source.head(2 * limits.HEADER_SEARCH_ROWS)
    elif not isinstance(source, str | os.PathLike) or not _is_small_file(os.path.expanduser(source)):
        return False
    try:
        grid, _ = find_chart(source, None, options.get("separator"), options.get("encoding"), options.get("sheet"))
        roles = find_roles(grid, {"period": None, "returns": None})
    except DataError:
        return False
    if roles.period and roles.cohort:  # with one row for each lot, it may be a table of inspections
        if pd.Index(roles.cohort.distinct[0]).is_unique and not roles.cohort.among(MISSING).any():
            return False
        periods = roles.cohort.distinct[1]
    else:
        periods = [bare_period(column.name) for column in roles.returns]
    dated = any(label and label.kind != "number" for label in map(label_of, periods))
    return dated or isinstance(grid, TransposedGrid) or names_shipments(roles.shipped.name, None) == 2
