"""The rough picture of the data from which default priors and starting values are set.

One Weibull is fitted to the system's failures, ignoring their causes, and each component is expected to
take an equal share of them. Everything scales with the unit of time, so the priors do too.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from bayesmask.data.rows import EXACT, Rows
from bayesmask.families.family import Typical

_BINS = 256
_LOG_SHAPES = np.linspace(-2.5, 5.5, 161)


@dataclass(frozen=True)
class Pilot:
    """The figures are logarithms, and those of a life are for one component."""

    shape: float
    life: float
    rate: float
    age: float
    first: float
    ages: np.ndarray  # for each component, a central age of the failures that may be its own
    shares: np.ndarray  # and their number, relative to an equal share

    @classmethod
    def of(cls, rows: Rows) -> "Pilot":
        m, failed = rows.sets.shape[1], rows.failed
        t = (
            rows.time
            if not (failed & (rows.status != EXACT)).any()
            else (rows.last_alive + rows.last_seen) / 2
        )
        used = (rows.count > 0) & (t > 0)
        if not used.any():
            raise ValueError("No unit was watched beyond age 0, so the data say nothing about life.")
        if not used.all():
            rows, t, failed = rows.take(used), t[used], failed[used]
        log_t, late = np.log(t), rows.entry > 0
        on_failures = rows.count * failed if failed.any() else rows.count
        failures = max(on_failures.sum() * failed.any(), 0.5)  # none at all counts as half of one
        age = on_failures @ log_t / on_failures.sum()

        # The exposure sum(t ** shape - entry ** shape) for each trial shape, from a fine histogram.
        x = np.append(log_t, np.log(rows.entry[late])) - age
        weight = np.append(rows.count, -rows.count[late])
        low, high = x.min(), x.max() + 1e-9
        position = (x - low) * ((_BINS - 1) / (high - low))
        cell = position.astype(np.intp)
        upper = np.bincount(cell, weight * (position - cell), _BINS + 1)
        mass = np.bincount(cell, weight, _BINS + 1) - upper + np.roll(upper, 1)

        def log_exposure(shape: np.ndarray) -> np.ndarray:
            powers = np.exp(np.multiply.outer(shape, np.linspace(low - high, 0, _BINS)))
            return shape * high + np.log(
                np.maximum(powers @ mass[:_BINS], 1e-9 * (powers @ abs(mass[:_BINS])))
            )

        profile = (
            failures * failed.any() * (_LOG_SHAPES - log_exposure(np.exp(_LOG_SHAPES))) - _LOG_SHAPES**2 / 2
        )
        shape = softmax(profile) @ _LOG_SHAPES if failed.any() else 0.0
        excess = math.log(failures / m)
        life = age + (log_exposure(np.exp(shape)) - excess) / math.exp(shape)
        rate = excess - age - log_exposure(np.array(1.0))

        shares = rows.sets / np.maximum(rows.sets.sum(axis=1, keepdims=True), 1)
        counts, sums = (
            np.bincount(rows.listed, w, len(shares)) @ shares
            for w in (on_failures, on_failures * (log_t - age))
        )
        first = log_t[failed].min() if failed.any() else log_t.min()
        figures = (float(value) for value in (shape, life, rate, age, first))
        return cls(*figures, age + sums / (counts + 1), np.log((counts + 1) / (counts.mean() + 1)))  # type: ignore[call-arg]

    def for_priors(self) -> Typical:
        """Shapes are centred halfway to the system's own, and lives are less sure the further they extrapolate."""
        life_sd = math.hypot(LIFE_SD, (self.life - self.age) / 3)
        return Typical(self.life, life_sd, self.shape / 2, self.rate, self.age, self.first)

    def for_starts(self) -> Typical:
        return self.for_priors()._replace(shape=self.shape)

    def log_level(self, log_t: np.ndarray | float) -> np.ndarray:
        """log of one component's cumulative hazard."""
        return math.exp(self.shape) * (np.asarray(log_t) - self.life)


LIFE_SD = 1.0
