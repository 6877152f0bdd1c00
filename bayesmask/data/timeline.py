"""Cut records at an earlier time, to give what was known then."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmask.data.records import Records
from bayesmask.data.rows import EXACT, INTERVAL, LEFT, RIGHT, Rows, index_sets


@dataclass(frozen=True, eq=False)
class Timeline:
    """The clock on which records are cut: the units' age, or the calendar of a warranty chart."""

    data: Records
    starts: np.ndarray | None  # in a chart, the calendar period after which each row's cohort entered service
    inspections: np.ndarray  # the times at which all units were inspected, if they share a schedule
    inspected_once: bool  # whether nothing was known of a unit until its one inspection (current-status data)

    @classmethod
    def of(cls, data: Records) -> "Timeline":
        rows = data.rows
        if (starts := _cohort_starts(data)) is not None:
            return cls(data, starts, np.arange(1, (starts + rows.last_seen).max() + 1), False)
        spans = rows.take(rows.failed & (rows.status != EXACT))
        ends = np.union1d(spans.last_alive, spans.last_seen)
        shared = (np.searchsorted(ends, spans.last_seen) - np.searchsorted(ends, spans.last_alive) <= 1).all()
        once = not shared and data.history is None and bool((rows.status[rows.failed] == LEFT).all())
        return cls(data, None, ends if shared and len(spans) == rows.failed.sum() else np.empty(0), once)

    @property
    def name(self) -> str:
        return "age" if self.starts is None else "period"

    @property
    def times(self) -> np.ndarray:
        """The time at which each row ends."""
        return self.data.rows.last_seen + (0.0 if self.starts is None else self.starts)

    def time_of_share(self, share: float) -> float:
        """Find when this share of the failures was known, or else the last failure's time that has any after it."""
        rows, times = self.data.rows, self.times
        target = np.quantile(times[rows.failed], share, weights=rows.count[rows.failed], method="inverted_cdf")
        if not len(possible := times[rows.failed & (times <= target) & (times < times.max())]):
            raise ValueError("No failure was found before the records end, so there is no earlier time to cut them at.")
        return float(possible.max())

    def rounded_up(self, time: float) -> float:
        """Move a time on to the next inspection that all units share, if there is one."""
        return float(next(iter(self.inspections[self.inspections >= time * (1 - 1e-12)]), time))

    def ages_at(self, time: float) -> np.ndarray:
        """Give the age up to which each row could have been known at this time."""
        rows = self.data.rows
        if self.inspected_once:
            return np.where(rows.last_seen <= time, rows.last_seen, rows.entry)
        return np.full(len(rows), time) if self.starts is None else time - self.starts

    def failed_by(self, time: float) -> np.ndarray:
        """Say which rows had failed. A failure between two inspections that the time divides goes by their midpoint."""
        rows = self.data.rows
        return rows.failed & ((rows.last_alive + rows.last_seen) / 2 <= self.ages_at(time))

    def divided_by(self, time: float) -> np.ndarray:
        """Say which failures may have come before this time or after it."""
        rows, ages = self.data.rows, self.ages_at(time)
        return rows.failed & (rows.last_alive < ages) & (ages < rows.last_seen)

    def known_at(self, time: float) -> Records:
        """Censor the records at this time, and drop the rows that had not begun."""
        rows, ages, failed = self.data.rows, self.ages_at(time), self.failed_by(time)
        end, over = np.minimum(rows.last_seen, ages), failed | (rows.last_seen <= ages)
        status = np.where(failed, rows.status, RIGHT).astype(np.int8)
        listed, sets = index_sets(rows.sets[rows.listed] & failed[:, None])
        times = np.where(status == INTERVAL, rows.time, end), np.where(status == INTERVAL, end, np.nan)
        cause = np.where(failed, rows.cause, -1).astype(np.int16)
        censored = Rows(*times, status, rows.entry, rows.count, cause, listed, sets)
        history = self.data.history and replace(self.data.history, replaced=self.data.history.replaced & over[:, None])
        cut = replace(self.data, rows=censored, history=history, shipments=())
        return cut.take(np.flatnonzero(over | (rows.entry < ages)))


def _cohort_starts(data: Records) -> np.ndarray | None:
    """Place each row's cohort on the calendar, if the records are a chart's or have the form of a plain one.

    That form is a column ``cohort``, oldest first, with whole ages, no late entry, and at most one row of survivors in
    each cohort.
    """
    rows = data.rows
    if data.history or "cohort" not in data.extra or (rows.last_seen % 1).any():
        return None
    cohort, labels = pd.factorize(data.extra["cohort"], use_na_sentinel=False)
    watched = np.zeros(len(labels))
    np.maximum.at(watched, cohort, rows.last_seen)
    plain = not rows.entry.any() and np.bincount(cohort, ~rows.failed).max() <= 1
    if len(labels) < 2 or (np.diff(cohort) < 0).any() or not (plain or data.is_chart):
        return None
    # A cohort began at least as long ago as it was watched, and at least one period before the next.
    rank = np.arange(len(labels))
    ago = np.maximum.accumulate((watched + rank)[::-1])[::-1] - rank
    return (ago[0] - ago)[cohort] if watched[0] >= watched[-1] else None
