"""Priors from what an engineer knows."""

import math
from dataclasses import dataclass

import pymc as pm
from scipy.special import ndtri

from bayesmask.engine.maths import Tensor
from bayesmask.families.formulas import LINKS
from bayesmask.priors.dist import SUPPORTS, Dist


@dataclass(frozen=True)
class Range:
    """A range that holds a value with some probability, as `between` returns it."""

    low: float
    high: float
    prob: float

    def on(self, link: str) -> Dist:
        least, most = SUPPORTS[link]
        if not least < self.low < self.high < most:
            given = f"between({self.low:g}, {self.high:g})"
            raise ValueError(f"{given} must lie strictly between {least:g} and {most:g} here.")
        low, high = LINKS[link](self.low), LINKS[link](self.high)
        return Dist.normal_on(link, (low + high) / 2, (high - low) / 2 / ndtri((1 + self.prob) / 2))

    def to_pymc(self, name: str | None = None, **options: object) -> Tensor:
        """For your own PyMC model: log-normal if the range is positive, otherwise normal."""
        dist = self.on("log" if self.low > 0 else "identity")
        kind = getattr(pm, dist.kind)
        return kind.dist(*dist.params, **options) if name is None else kind(name, *dist.params, **options)


def between(low: float, high: float, prob: float = 0.95) -> Range:
    """The value lies between ``low`` and ``high`` with probability ``prob``, and is as likely below as above.

    It is log-normal for a positive quantity, logit-normal for a probability, and normal otherwise.
    """
    if not (-math.inf < low < high < math.inf and 0 < prob < 1):
        raise ValueError(f"between needs low < high and 0 < prob < 1; got {low}, {high} and {prob}.")
    return Range(float(low), float(high), float(prob))


def handbook(rate: float, error_factor: float) -> Tensor:
    """A log-normal prior with median ``rate``, whose 95th percentile is ``error_factor`` times that."""
    if not (rate > 0 and error_factor > 1):
        raise ValueError(f"handbook needs a positive rate and an error factor above 1; got {rate} and {error_factor}.")
    return pm.LogNormal.dist(math.log(rate), math.log(error_factor) / ndtri(0.95))


def experience(failures: float, time: float) -> Tensor:
    """A prior on a rate worth ``failures`` earlier failures in ``time`` of operation: Gamma(failures, time).

    No failure at all counts as half of one, as under Jeffreys' prior. To give the earlier experience less
    weight, scale both numbers down.
    """
    if not (failures >= 0 and 0 < time < math.inf):
        raise ValueError(f"experience needs 0 or more failures and a positive time; got {failures} and {time}.")
    return pm.Gamma.dist(alpha=float(failures) or 0.5, beta=float(time))
