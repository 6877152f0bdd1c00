"""The mean number of failures that the systems of a log have had by each age: as counted, and as a fit expects.

Both add up, from age to age, the failures divided by the number of systems that were watched (Nelson's estimate). The
fit's failures are each part's cumulative hazard along the real histories, so it allows for every repair that was made.
"""

from dataclasses import replace

import numpy as np

from bayesmask.data.rows import EXACT, LEFT, Rows
from bayesmask.families.ages import log_time
from bayesmask.likelihood.curves import over_draws
from bayesmask.model.problem import Problem

MOST_PIECES = 20_000  # of periods, over which the hazards are summed


def counted_by(rows: Rows, shares: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Kinds x ages, where ``shares`` (rows x kinds) says how much of each row's failure is of each kind."""
    rows = _as_exact(rows)
    failures = np.flatnonzero(rows.failed)
    failures = failures[np.argsort(rows.time[failures])]
    at = rows.time[failures]
    watched = _reached(rows.entry, rows.count, at) - _reached(rows.time, rows.count, at)
    steps = shares[failures] * (rows.count[failures] / np.maximum(watched, 1))[:, None]
    return np.vstack([np.zeros(shares.shape[1]), steps.cumsum(axis=0)])[np.searchsorted(at, ages, side="right")].T


def expected_by(problem: Problem, ages: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(Components x ages) x draws, counted from the first of the ages."""
    rows, births = _as_exact(problem.data.rows), problem.data.births
    assert births is not None
    first, last = np.searchsorted(ages, rows.entry, side="right") - 1, np.searchsorted(ages, rows.time)
    first, last = np.maximum(first, 0), np.minimum(last, len(ages) - 1)
    spanned = np.maximum(last - first, 0)
    row = np.repeat(np.arange(len(rows)), spanned)
    cell = first[row] + np.arange(len(row)) - np.repeat(spanned.cumsum() - spanned, spanned)
    chosen = np.random.default_rng(0).random(len(row)) * np.bincount(cell)[cell] < MOST_PIECES / len(ages)
    row, cell = row[chosen], cell[chosen]
    start, end = np.maximum(rows.entry[row], ages[cell]), np.minimum(rows.time[row], ages[cell + 1])
    watched = np.bincount(cell, rows.count[row] * (end - start), len(ages) - 1) / np.diff(ages)
    weights = (rows.count[row] / np.maximum(watched[cell], 1e-300))[:, None] * (cell[:, None] < np.arange(len(ages)))

    def cumulative(own: np.ndarray) -> np.ndarray:
        curves, found = problem.curves(own, problem.x[:, row]), []
        for j, born in enumerate(births[row].T):
            before, after = (curves.only([j]).total(log_time(age - born)[None]) for age in (start, end))
            found.append(((after - before) @ weights).T)
        return np.vstack(found)

    return over_draws(cumulative, values, 50)


def _as_exact(rows: Rows) -> Rows:
    """With each failure that an inspection found put in the middle of its interval."""
    found = rows.status >= LEFT
    return replace(rows, time=(rows.last_alive + rows.last_seen) / 2, status=np.where(found, EXACT, rows.status))


def _reached(ages: np.ndarray, count: np.ndarray, at: np.ndarray) -> np.ndarray:
    """How many of the ages come before each of those ``at``."""
    order = np.argsort(ages)
    return np.append(0, count[order].cumsum())[np.searchsorted(ages[order], at)]
