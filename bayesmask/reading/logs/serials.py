"""The column that makes a table a log of repaired systems: the serial."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmask.data.rows import RIGHT, Rows
from bayesmask.errors import DataError
from bayesmask.reading.columns.candidates import identity
from bayesmask.reading.columns.vocabulary import key, words
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import MISSING, Grid, RawColumn, quoted
from bayesmask.text import counted, listing

_SYSTEM = r"unit|system|asset|engine|machine|vehicle|truck|aircraft|device|equipment|item|turbine|tail|chassis"
_SERIAL = re.compile(rf"\w*serial\w*|sn|vin|id|({_SYSTEM})(id|no|nr|num|number|tag)")
_MOST_SHOWN = 10  # serials listed in one error, so that it fits on a screen


@dataclass(frozen=True, eq=False)
class Serials:
    """The system that each row of a log belongs to."""

    column: RawColumn
    system: np.ndarray  # each row's index into the names
    names: np.ndarray

    @classmethod
    def of(cls, grid: Grid, column: RawColumn) -> "Serials":
        """Read the column of serials. Spellings such as ``E12`` and ``e12`` are one serial."""
        codes, cells = column.distinct
        grid.reject(column.among(MISSING), column, "the serial is missing; write it in every row of a system")
        merged, _ = pd.factorize(np.array(list(map(identity, cells)), object))
        system, used = pd.factorize(merged[codes])
        names = np.array(cells, object)[np.unique(merged, return_index=True)[1][used]]
        if respelt := [cells[i] for i in np.unique(codes[names[system] != np.array(cells, object)[codes]])]:
            grid.notes.append(
                "Serials that differ only in case or spaces are read as the same system: "
                f"{listing(map(quoted, respelt))}."
            )
        return cls(column, system.astype(np.int32), names)

    def earliest(self, values: np.ndarray) -> np.ndarray:
        """Return, for each row, the least value in its system, or NaN if all are blank."""
        return pd.Series(values).groupby(self.system).transform("min").to_numpy(copy=True)

    def shown(self, which: np.ndarray) -> str:
        """Name the systems of these rows."""
        return listing(map(quoted, self.names[pd.unique(self.system[which])]), most=5)

    def refuse(self, grid: Grid, bad: np.ndarray, what: str, advice: str) -> None:
        """Raise one error that names each serial with bad rows, and those rows."""
        if bad.any():
            systems = pd.unique(self.system[bad])
            lines = [
                f"serial {quoted(self.names[system])}: {grid.where(bad & (self.system == system))}"
                for system in systems[:_MOST_SHOWN]
            ]
            more = [f"and {counted(len(systems) - _MOST_SHOWN, 'more serial')}"] if len(systems) > _MOST_SHOWN else []
            raise DataError("\n  ".join([f"{what} {advice}", *lines, *more]))


def may_be_serial(name: str) -> bool:
    """Match names such as ``asset tag`` or ``vehicle``."""
    return bool(_SERIAL.fullmatch(key(name)) or (len(words(name)) == 1 and re.fullmatch(_SYSTEM, key(name))))


def warning_if_serial(column: RawColumn, rows: Rows) -> str | None:
    """Return a warning if a column may hold the serials of a log, when none was named."""
    if not may_be_serial(column.name):
        return None
    named_as_serial = _SERIAL.fullmatch(key(column.name))
    codes, cells = column.distinct
    named = ~column.among(MISSING)
    uses, survivors = np.bincount(codes[named]), (named & (rows.status == RIGHT)).sum()
    # A covariate such as the kind of engine has few values, and many survivors with each.
    like_systems = np.count_nonzero(uses) >= 5 and survivors <= 1.5 * np.count_nonzero(uses)
    if uses.max(initial=0) < 2 or (rows.count != 1).any() or not (named_as_serial or like_systems):
        return None
    return (
        f"Column {quoted(column.name)} repeats {quoted(cells[uses.argmax()])}, yet each row is read as a new unit. If "
        f"the rows are events of systems that were repaired, say {remedy('serial', column.name)}. If not, say "
        f"{remedy('serial', '')}."
    )
