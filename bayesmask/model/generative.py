"""The prior run forwards."""

import numpy as np
import pytensor.tensor as pt

from bayesmask.engine.graph import value_of
from bayesmask.engine.maths import Tensor
from bayesmask.model.prior import Prior
from bayesmask.priors.distribution import Dist
from bayesmask.priors.terms import OnAnswer, OnBlock, OnLevel, Source, Term


def generate(prior: Prior, source: Source, draws: int) -> Tensor:
    """Entries x draws. Coefficients come first and level parameters last, as each may need those before."""
    centring = prior.centring
    symbols = {name: pt.constant(array) for name, array in centring.arrays().items()}
    free = pt.zeros((len(centring.layout.free), draws))

    def stage(term: Term) -> int:
        return 2 if isinstance(term, OnAnswer | OnBlock | OnLevel) else int(bool(centring.moved.keys() & term.entries))

    for term in sorted(prior.terms, key=stage):
        entries = list(term.entries)
        shift = centring.shift(free, symbols) if term.default and stage(term) else pt.zeros_like(free)
        free = free[entries].set(term.generate(centring.table(free - shift, symbols), source) + shift[entries])
    return free


class _Numbers:
    def __init__(self, draws: int, rng: np.random.Generator) -> None:
        self.draws, self.rng = draws, rng

    def scalars(self, dist: Dist, entries: tuple[int, ...], role: str | None = None) -> Tensor:
        return pt.constant(dist.draw((self.draws, 1 if role else len(entries)), self.rng).T.astype(float))

    def given(self, centre: Tensor, sd: Tensor, link: str, entries: tuple[int, ...]) -> Tensor:
        return centre + sd * self.normals(entries, "")

    def normals(self, entries: tuple[int, ...], role: str) -> Tensor:
        return pt.constant(self.rng.standard_normal((len(entries), self.draws)))

    def shares(self, concentration: np.ndarray, entries: tuple[int, ...]) -> Tensor:
        return pt.constant(np.maximum(self.rng.dirichlet(concentration, self.draws).T, 1e-300))


def prior_draws(prior: Prior, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Entries x draws from the prior, on the link scale; NaN for an entry whose prior is improper."""
    kept: list[np.ndarray] = []
    for _ in range(200):
        free = value_of(generate(prior, _Numbers(draws, rng), draws))
        for order in prior.orders:
            free = free[:, ~(np.diff(free[list(order)], axis=0) <= 0).any(axis=0)]
        kept.append(free)
        if sum(part.shape[1] for part in kept) >= draws:
            return np.hstack(kept)[:, :draws]
    raise ValueError("The priors almost never satisfy the ordering that the block asks for. Reverse or drop it.")
