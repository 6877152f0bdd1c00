"""The rough picture of the data from which default priors and starting values are set.

One Weibull is fitted to the system's failures, ignoring their causes, and each component is expected to
take an equal share of them. Everything scales with the unit of time, so the priors do too.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from bayesmask.data.rows import LEFT, Rows
from bayesmask.families.family import Typical

LEVEL_SD = 1.8  # of a component's log cumulative hazard late in the data
WIDEST_SPREAD = 2 / 3  # so the sd of a log scale levels off at 1.2: a factor of ten either way
_BINS = 256
_LOG_SHAPES = np.linspace(-2.5, 5.5, 161)


@dataclass(frozen=True)
class Pilot:
    """The figures are logarithms, and those of a life are for one component."""

    shape: float
    life: float  # the age at which its cumulative hazard reaches 1
    rate: float
    age: float  # a central age of failure
    first: float  # the earliest
    late: float  # the age that a tenth of the records pass
    ages: np.ndarray  # for each component, a central age of the failures that may be its own
    shares: np.ndarray  # and their number, relative to an equal share

    @classmethod
    def of(cls, rows: Rows) -> "Pilot":
        used = (rows.count > 0) & (rows.last_seen > 0)
        if not used.any():
            raise ValueError("No unit was watched beyond age 0, so the data say nothing about life.")
        rows = rows if used.all() else rows.take(used)
        m, failed, inspected = rows.sets.shape[1], rows.failed, (rows.status >= LEFT).any()
        log_t = np.log((rows.last_alive + rows.last_seen) / 2 if inspected else rows.time)
        on_failures = rows.count * failed if failed.any() else rows.count
        failures = max(on_failures.sum() * failed.any(), 0.5)  # none at all counts as half of one
        age, entered = on_failures @ log_t / on_failures.sum(), rows.entry > 0
        x, mass = _histogram(np.append(log_t, np.log(rows.entry[entered])), np.append(rows.count, -rows.count[entered]))

        def log_exposure(shape: np.ndarray) -> np.ndarray:
            """log of the sum of t ** shape - entry ** shape, with ages measured in the central one."""
            powers = np.exp(np.multiply.outer(shape, x - x[-1]))
            return shape * (x[-1] - age) + np.log(np.maximum(powers @ mass, 1e-9 * (powers @ abs(mass))))

        profile = failures * (_LOG_SHAPES - log_exposure(np.exp(_LOG_SHAPES))) - _LOG_SHAPES**2 / 2
        shape = float(softmax(profile) @ _LOG_SHAPES) if failed.any() else 0.0
        life = age + (log_exposure(np.exp(shape)) - math.log(failures / m)) / math.exp(shape)
        rate = math.log(failures / m) - age - log_exposure(np.array(1.0))
        ends, ending = _histogram(np.log(rows.last_seen), rows.count) if inspected or entered.any() else (x, mass)
        late = np.interp(0.9, ending.cumsum() / ending.sum() + 1e-12 * np.arange(_BINS), ends)

        split = rows.sets / np.maximum(rows.sets.sum(axis=1, keepdims=True), 1)
        counts, sums = (
            np.bincount(rows.listed, w, len(split)) @ split for w in (on_failures, on_failures * (log_t - age))
        )
        first = log_t[failed].min() if failed.any() else log_t.min()
        ages, shares = age + sums / (counts + 1), np.log((counts + 1) / (counts.mean() + 1))
        return cls(shape, float(life), float(rate), float(age), float(first), float(late), ages, shares)

    def for_priors(self) -> Typical:
        """Shapes are centred halfway to the system's own, and lives are less sure the further they extrapolate."""
        life_sd = math.hypot(1.0, (self.life - self.age) / 3)
        return Typical(self.life, life_sd, self.shape / 2, self.rate, self.age, self.first)

    def for_starts(self) -> Typical:
        return self.for_priors()._replace(shape=self.shape)

    def for_levels(self, multiplies: bool) -> list[float]:
        """The centre, sd and log age of `terms.OnLevel`. It too is less sure the further it extrapolates."""
        centre = float(self.log_level(self.late))
        if not multiplies:
            centre *= math.hypot(1, math.exp(-self.shape) / WIDEST_SPREAD)
        return [centre, math.hypot(LEVEL_SD, centre / 3), self.late]

    def log_level(self, log_t: np.ndarray | float) -> np.ndarray:
        """log of one component's cumulative hazard."""
        return math.exp(self.shape) * (np.asarray(log_t) - self.life)


def _histogram(x: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A grid and its weights. Each value is shared between its two neighbours, so nothing jumps with rounding."""
    low, high = x.min(), x.max() + 1e-9
    position = (x - low) * ((_BINS - 1) / (high - low))
    cell = position.astype(np.intp)
    upper = np.bincount(cell, weight * (position - cell), _BINS + 1)
    return np.linspace(low, high, _BINS), (np.bincount(cell, weight, _BINS + 1) - upper + np.roll(upper, 1))[:_BINS]
