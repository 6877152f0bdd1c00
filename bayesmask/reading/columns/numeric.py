"""Read the columns of numbers, which share one decimal mark, and give the columns with no role their types."""

import numpy as np
import pandas as pd

from bayesmask.data.records import spare_column
from bayesmask.reading.cells.dates import in_day_order, without_serials
from bayesmask.reading.cells.numbers import Numbers, decimal_mark, other_column
from bayesmask.reading.columns.roles import Layout
from bayesmask.reading.grid import Grid, numpy_backed, quoted


def read_numbers(
    grid: Grid, layout: Layout, decimal: str | None, values: dict[str, np.ndarray], dayfirst: bool | None
) -> pd.DataFrame:
    """Add the numeric roles to ``values``, and return the columns that have no role."""
    wanted = [role for role in ("time", "upper", "entry", "count") if role in layout.roles and role not in values]
    needed = [Numbers(layout.roles[role]) for role in wanted]
    # A frame's other columns already have the types that its owner chose.
    others = [Numbers(without_serials(column, grid.epoch)) for column in layout.others] if grid.in_file else []
    mark = decimal or decimal_mark(grid, needed, [numbers for numbers in others if numbers.looks_numeric()])
    for role, numbers in zip(wanted, needed, strict=True):
        values[role], bad = numbers.read(mark or ".")
        hint = " with a decimal comma" if mark == "," else ""
        grid.reject(bad, numbers.column, f"{{}} is not a number{hint}")

    extra: dict[str, pd.Series] = {}
    for index, column in enumerate(layout.others):
        if (name := spare_column(column.name, extra)) != column.name:
            grid.notes.append(f"The extra column {quoted(column.name)} is kept as {quoted(name)}.")
        extra[name] = other_column(others[index], mark, grid.notes) if others else numpy_backed(column.values)
    if dayfirst is not None:
        extra = {name: in_day_order(column, dayfirst) for name, column in extra.items()}
    return pd.DataFrame(extra or None, index=pd.RangeIndex(len(grid)), copy=True)
