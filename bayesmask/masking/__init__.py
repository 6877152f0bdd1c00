"""Masking mechanisms: each class holds its weights and its sampler, side by side."""

from bayesmask.masking.bernoulli import Bernoulli
from bayesmask.masking.fixed_size import FixedSize
from bayesmask.masking.generators import Correlated, kl_constrained
from bayesmask.masking.hazard_weighted import HazardWeighted
from bayesmask.masking.ignorable import Ignorable
from bayesmask.masking.mechanism import Mechanism
from bayesmask.masking.rank_based import RankBased
from bayesmask.masking.table import Groups, Table

__all__ = [
    "Bernoulli",
    "Correlated",
    "FixedSize",
    "Groups",
    "HazardWeighted",
    "Ignorable",
    "Mechanism",
    "RankBased",
    "Table",
    "kl_constrained",
]


def resolve(masking: Mechanism | None) -> Mechanism:
    """The mechanism that a call was given; ignorable masking if none."""
    if masking is None:
        return Ignorable()
    if not isinstance(masking, Mechanism):
        raise TypeError(f"masking must be a mechanism, such as bm.masking.Bernoulli(0.3); got {masking!r}.")
    return masking
