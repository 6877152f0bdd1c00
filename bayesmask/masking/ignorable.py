"""Masking that says nothing but that the cause is in the set."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesmask.engine.maths import LOG_ZERO, Tensor
from bayesmask.masking.mechanism import Failures, Mechanism, Names, with_cause


@dataclass(frozen=True, eq=False, repr=False)
class Ignorable(Mechanism):
    """Assume C1, C2 and C3, so that the mechanism drops out of the likelihood: w is 1 within the set.

    This is the default. An empty set carries no information on the cause. As it says nothing of how
    sets arise, simulating with it lists the cause alone.
    """

    @property
    def conditions(self) -> dict[str, bool]:
        return {"C1": True, "C2": True, "C3": True}

    def log_weights(self, names: Names, listed: Tensor, log_hazard: Tensor, values: Sequence[Tensor]) -> Tensor:
        return (listed.max(axis=0) - listed) * LOG_ZERO

    def draw(self, names: Names, failures: Failures, rng: np.random.Generator) -> np.ndarray:
        return with_cause(np.zeros(failures.lives.shape, bool), failures.cause)
