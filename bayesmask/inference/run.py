"""What a sampler is given, and what it gives back."""

from typing import NamedTuple

import numpy as np

from bayesmask.engine.program import Program

STATS = ("diverging", "energy", "lp", "tree_depth", "n_steps", "step_size", "acceptance_rate")


class Target(NamedTuple):
    """A log density, to be sampled in whitened coordinates: the point is ``centre + basis @ position``."""

    program: Program
    centre: np.ndarray
    basis: np.ndarray
    modes: np.ndarray  # positions, one to a row, near which chains may start
    jumpy: np.ndarray

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.program(self.centre + self.basis @ position)
        return value, gradient @ self.basis

    def start(self, seed: int) -> np.ndarray:
        """A chain's first position: at one of the modes, and more scattered than the posterior."""
        rng = np.random.default_rng(seed)
        mode, scatter = rng.choice(self.modes), rng.uniform(-2, 2, len(self.centre)) * ~self.jumpy
        lowest = self(mode)[0] - 20 * len(mode)
        return next((mode + scatter / 2**i for i in range(12) if self(mode + scatter / 2**i)[0] > lowest), mode)


class Settings(NamedTuple):
    draws: int
    tune: int
    chains: int
    cores: int | None
    target_accept: float
    seed: int
    progressbar: bool


class Run(NamedTuple):
    positions: np.ndarray  # chains x draws x entries
    stats: dict[str, np.ndarray]  # the STATS, chains x draws
    complete: bool
