"""What makes records a log of repaired systems: whose each row is, and which parts were renewed after it.

Times are the system's age, and a row's ``entry`` is the start of the period that it ends. The likelihood counts a
row's times from the system's latest renewal instead. Each part then has a *head start*: its age at that renewal.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from bayesmask.data.rows import EXACT, RIGHT, Rows


@dataclass(frozen=True, eq=False)
class History:
    """One element, or one row of a matrix, for each row of the records."""

    column: str  # of the other columns, the one that holds the serials
    system: np.ndarray  # a number for each serial, from 0
    replaced: np.ndarray  # bool, rows x components: renewed once the row is over
    births: np.ndarray  # rows x components: the system's age when each part was last renewed before the row
    retired: tuple[int, ...] = ()  # the numbers of the systems that left service as their rows end

    @classmethod
    def of(
        cls, column: str, system: np.ndarray, rows: Rows, replaced: np.ndarray, retired: Iterable[int] = ()
    ) -> "History":
        """Work out each part's births. Events at one age have no order, so a part is new only after them all."""
        order = in_order(system, rows)
        serial, ends, index = system[order], rows.last_seen[order], np.arange(len(order))
        opens = np.append(True, serial[1:] != serial[:-1])
        first = np.maximum.accumulate(index * opens)
        before = np.maximum.accumulate(index * (opens | np.append(True, ends[1:] != ends[:-1]))) - 1
        latest = np.maximum.accumulate(np.where(replaced[order], index[:, None], -1), axis=0)[before]
        births = np.empty(replaced.shape)
        births[order] = np.where((latest >= first[:, None]) & (before >= first)[:, None], ends[latest], 0.0)
        return cls(column, system, replaced, births, tuple(map(int, retired)))

    def take(self, index: np.ndarray) -> "History":
        return replace(self, system=self.system[index], replaced=self.replaced[index], births=self.births[index])

    def of_components(self, indices: np.ndarray) -> "History":
        """Keep these components, by their old indices. The index -1 adds one that is never renewed."""
        replaced, births = (np.pad(matrix, ((0, 0), (0, 1)))[:, indices] for matrix in (self.replaced, self.births))
        return replace(self, replaced=replaced, births=births)

    @property
    def in_service(self) -> np.ndarray:
        """Whether each system, in the order of their numbers, is still in service as the log ends."""
        return ~np.isin(np.unique(self.system), self.retired)

    def births_after(self, rows: Rows) -> np.ndarray:
        """Return the system's age at each part's latest renewal as the log ends, as systems x components."""
        births = np.zeros((self.system.max() + 1, self.births.shape[1]))
        np.maximum.at(births, self.system, np.where(self.replaced, rows.last_seen[:, None], self.births))
        return births[np.unique(self.system)]


def in_order(system: np.ndarray, rows: Rows) -> np.ndarray:
    """Sort the rows by system and by age. At one age an inspection comes first, then failures, then a closing row."""
    return np.lexsort([(rows.status == EXACT) + 2 * (rows.status == RIGHT), rows.last_seen, system])


def last_rows(system: np.ndarray, rows: Rows) -> np.ndarray:
    """Find the index of each system's last row."""
    order = in_order(system, rows)
    return order[np.diff(system[order], append=-1) != 0]


def split_births[T: np.ndarray](births: T) -> tuple[T, T]:
    """Split births (components x rows, as numbers or as a graph) into each row's latest renewal and the head starts."""
    latest = births.max(axis=0)
    return latest, latest - births  # type: ignore[return-value]


def earlier(rows: Rows, by: np.ndarray) -> Rows:
    """Subtract ``by`` from every age of the rows."""
    return replace(rows, time=rows.time - by, upper=rows.upper - by, entry=np.maximum(rows.entry - by, 0))
