"""Draws from a posterior, and how well their chains mixed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from arviz_stats.base import array_stats

MAX_R_HAT, MIN_ESS = 1.01, 400  # Vehtari et al. (2021), for four chains


@dataclass(frozen=True, eq=False)
class Draws:
    free: np.ndarray  # free parameters x chains x draws, unconstrained
    stats: Mapping[str, np.ndarray]  # the sampler's statistics, chains x draws

    @property
    def flat(self) -> np.ndarray:
        """The free parameters x the draws of all chains."""
        return self.free.reshape(len(self.free), -1)

    @property
    def modes(self) -> np.ndarray:
        """The mode in which each draw lies."""
        return self.stats.get("mode", np.zeros(self.free.shape[1:], int)).ravel()

    @cached_property
    def ess(self) -> np.ndarray:
        """The bulk effective sample size of each free parameter. Like R-hat, it is computed from ranks."""
        return array_stats.ess(self.free) if self.free.shape[2] >= 4 else np.full(len(self.free), np.nan)

    @cached_property
    def r_hat(self) -> np.ndarray:
        """A single chain is judged by its two halves."""
        d, chains, draws = self.free.shape
        if draws < (4 if chains > 1 else 8):
            return np.full(d, np.nan)
        return array_stats.rhat(self.free if chains > 1 else self.free[..., : draws // 2 * 2].reshape(d, 2, -1))

    def step_for(self, most: int) -> int:
        """The thinning that leaves about ``most`` draws."""
        return math.ceil(self.flat.shape[1] / most)

    def thinned(self, most: int) -> "Draws":
        step = self.step_for(most)
        return Draws(self.free[..., ::step], {name: values[:, ::step] for name, values in self.stats.items()})
