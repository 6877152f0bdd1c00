"""Draws from a posterior, and how well their chains mixed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import ndtri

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
        if self.free.shape[2] < 4:
            return np.full(len(self.free), np.nan)
        return array_stats.ess(self._scores, method="identity")

    @cached_property
    def r_hat(self) -> np.ndarray:
        """The larger of that of the ranks, and that of the ranks of the distances from the median."""
        if self._halves.shape[2] < (2 if self.free.shape[1] > 1 else 4):
            return np.full(len(self.free), np.nan)
        folded = _normal_ranks(abs(self._halves - np.median(self._halves, axis=(1, 2), keepdims=True)))
        return np.maximum(*(array_stats.rhat(own, method="identity") for own in (self._scores, folded)))

    @cached_property
    def _halves(self) -> np.ndarray:
        """Each chain as two, so that a drift shows as a disagreement."""
        half = self.free.shape[2] // 2
        return np.concatenate([self.free[..., :half], self.free[..., self.free.shape[2] - half :]], axis=1)

    @cached_property
    def _scores(self) -> np.ndarray:
        return _normal_ranks(self._halves)

    def step_for(self, most: int) -> int:
        """The thinning that leaves about ``most`` draws."""
        return math.ceil(self.flat.shape[1] / most)

    def thinned(self, most: int) -> "Draws":
        step = self.step_for(most)
        return Draws(self.free[..., ::step], {name: values[:, ::step] for name, values in self.stats.items()})


def _normal_ranks(draws: np.ndarray) -> np.ndarray:
    """ArviZ's rank normalization, with ties averaged, for all parameters at once. One at a time it outlasts a fit."""
    flat = draws.reshape(len(draws), -1)
    n, order = flat.shape[1], flat.argsort(axis=1)
    ties, position = np.diff(np.take_along_axis(flat, order, 1)) == 0, np.arange(n)
    first = np.maximum.accumulate(np.where(np.pad(ties, ((0, 0), (1, 0))), 0, position), axis=1)
    last = np.minimum.accumulate(np.where(np.pad(ties, ((0, 0), (0, 1))), n, position)[:, ::-1], axis=1)[:, ::-1]
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, ndtri((np.arange(2 * n - 1) / 2 + 0.625) / (n + 0.25))[first + last], 1)
    return scores.reshape(draws.shape)
