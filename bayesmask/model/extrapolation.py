"""Decide which figures are extrapolated, because they rest on ages at which no unit was watched."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesmask.data.records import Records
from bayesmask.data.rows import Rows
from bayesmask.families.ages import log_time
from bayesmask.likelihood.curves import Curves

FAR = np.log(2.0)  # an age is far outside if it is over twice the last that was watched, or under half the first
FEW_UNITS = 5  # an age counts as watched only beyond this many units, or 1% of them if that is fewer


class Watched(NamedTuple):
    """The logs of the first and the last age at which units were watched."""

    first: float
    last: float
    parts: tuple["Watched", ...] = ()  # the same for each component, where they differ in age

    @classmethod
    def of(cls, data: Records) -> "Watched":
        if data.history is None:
            return cls.of_rows(data.rows)
        return cls.of_parts([cls.of_rows(data.of_part(j)) for j in range(len(data.components))])

    @classmethod
    def of_parts(cls, parts: Sequence["Watched"]) -> "Watched":
        return cls(max(part.first for part in parts), min(part.last for part in parts), tuple(parts))

    def with_earlier(self, components: Sequence[str], earlier: Sequence[Records]) -> "Watched":
        """Widen each part's span by the ages at which it was watched in these records."""
        parts = {name: self.of_part(j) for j, name in enumerate(components)}
        for data in earlier:
            watched = Watched.of(data)
            for name in parts.keys() & data.components:
                then = watched.of_part(data.components.index(name))
                parts[name] = Watched(min(parts[name].first, then.first), max(parts[name].last, then.last))
        return Watched.of_parts(list(parts.values())) if earlier else self

    @classmethod
    def ending_at(cls, log_age: float) -> "Watched":
        """Give the span that misses exactly the figures which rest on ages beyond this one."""
        return cls(float(log_time(0.0)), log_age - FAR + 1e-9)

    def of_part(self, j: int) -> "Watched":
        return self.parts[j] if self.parts else self

    @classmethod
    def of_rows(cls, rows: Rows) -> "Watched":
        few = min(FEW_UNITS / rows.count.sum(), 0.01)
        first = np.quantile(rows.entry, few, weights=rows.count, method="inverted_cdf")
        last = np.quantile(rows.last_seen, 1 - few, weights=rows.count, method="inverted_cdf")
        return cls(*log_time([first, last]).tolist())

    def misses_age(self, log_t: np.ndarray) -> np.ndarray:
        """Judge a figure that depends on the hazard at these ages alone."""
        return (log_t > self.last + FAR) | (log_t < self.first - FAR)

    def misses_span(self, curves: Curves, log_end: np.ndarray, log_start: np.ndarray | None = None) -> np.ndarray:
        """Judge a figure that depends on the hazard from one age, by default 0, up to another.

        It is extrapolated if the span ends far out, or if most of its risk comes before any unit was watched.
        """
        unwatched, whole = curves.total(np.minimum(log_end, self.first)), curves.total(np.minimum(log_end, 300))
        before = 0.0 if log_start is None else curves.total(log_start)
        return (log_end > self.last + FAR) | (log_end < self.first) | (unwatched - before > (whole - before) / 2)

    def misses_life(self, curves: Curves, log_start: np.ndarray | None = None) -> np.ndarray:
        """Judge a figure that depends on the whole life from one age on, by the ages up to where 63% have failed."""
        before = 0.0 if log_start is None else curves.total(log_start)
        return self.misses_span(curves, curves.log_age(np.atleast_2d(np.log1p(before))), log_start)
