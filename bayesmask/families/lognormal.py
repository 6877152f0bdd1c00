"""log T is normal, with mean mu and standard deviation sigma."""

import math

import pytensor.tensor as pt

from bayesmask.engine.maths import Tensor, log, log_normal_tail
from bayesmask.families.family import Level, built_in


def _hazard(t: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
    z = (log(t) - mu) / sigma
    return pt.exp(-(z**2) / 2 - math.log(2 * math.pi) / 2 - log(sigma) - log(t) - log_normal_tail(z))


LogNormal = built_in(
    "lognormal",
    {"mu": "log time", "sigma": "number"},
    cumulative_hazard=lambda t, mu, sigma: -log_normal_tail((log(t) - mu) / sigma),
    hazard=_hazard,
    inverse=lambda H, mu, sigma: pt.exp(mu - sigma * pt.ndtri_exp(-H)),
    _mean=lambda mu, sigma: pt.exp(mu + sigma**2 / 2),
    _priors=lambda typical: {"mu": (typical.life, 1.5), "sigma": (0.2 - typical.shape, 1.0)},
    _level=Level("mu", lambda log_t, sigma: (log_t, -sigma)),
)
