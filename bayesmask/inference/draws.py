"""Draws from a posterior, with the convergence diagnostics of Vehtari et al. (2021) as ArviZ computes them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import ndtri

MAX_R_HAT, MIN_ESS = 1.01, 400  # Vehtari et al. (2021), for four chains
MIN_DRAWS = 4  # in each chain, below which ArviZ computes neither
BATCH = 16  # parameters at a time, which stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Draws:
    """The draws of the free parameters, with the sampler's statistics."""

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

    @property
    def ess(self) -> np.ndarray:
        """The bulk effective sample size of each free parameter."""
        return self._convergence[0]

    @property
    def r_hat(self) -> np.ndarray:
        """The rank-normalized split R-hat of each free parameter. A single chain's halves stand in for two chains."""
        return self._convergence[1]

    @cached_property
    def _convergence(self) -> np.ndarray:
        if self.free.shape[2] < MIN_DRAWS or not self.free.size:
            return np.full((2, len(self.free)), np.nan)
        return np.hstack([_ess_and_r_hat(self.free[i : i + BATCH]) for i in range(0, len(self.free), BATCH)])

    def step_for(self, most: int) -> int:
        """Return the thinning interval that leaves about ``most`` draws."""
        return math.ceil(self.flat.shape[1] / most)

    def thinned(self, most: int) -> "Draws":
        """Keep about ``most`` draws, evenly spaced along each chain."""
        step = self.step_for(most)
        return Draws(self.free[..., ::step], {name: values[:, ::step] for name, values in self.stats.items()})


def _ess_and_r_hat(chains: np.ndarray) -> np.ndarray:
    """Give ArviZ's figures. It would rank each parameter three times and alone, which takes three times as long."""
    half = chains.shape[2] // 2
    chains = np.concatenate([chains[..., :half], chains[..., -half:]], axis=2)  # as splitting drops a middle draw
    scores, folded = map(_normal_scores, (chains, abs(chains - np.median(chains, axis=(1, 2), keepdims=True))))
    ess, shape = array_stats.ess(scores, method="mean"), (len(chains), max(chains.shape[1], 2), -1)
    if chains.reshape(shape).shape[2] < MIN_DRAWS:
        return np.array([ess, np.nan * ess])
    with np.errstate(all="ignore"):
        r_hats = [array_stats.rhat(each.reshape(shape), method="split") for each in (scores, folded)]
    return np.array([ess, np.fmax(*r_hats)])


def _normal_scores(chains: np.ndarray) -> np.ndarray:
    """Replace each parameter's draws by the normal scores of their ranks. Equal draws share their mean rank."""
    draws = chains.reshape(len(chains), -1)
    n, order = draws.shape[1], draws.argsort(axis=1)
    differs = np.diff(np.take_along_axis(draws, order, axis=1), axis=1, prepend=np.nan, append=np.nan) != 0
    first = np.maximum.accumulate(np.arange(n) * differs[:, :-1], axis=1)
    last = n - 1 - np.maximum.accumulate(np.arange(n) * differs[:, :0:-1], axis=1)[:, ::-1]
    by_twice_rank, scores = ndtri((np.arange(2 * n - 1) / 2 + 5 / 8) / (n + 1 / 4)), np.empty_like(draws)
    np.put_along_axis(scores, order, by_twice_rank[first + last], axis=1)
    return scores.reshape(chains.shape)
