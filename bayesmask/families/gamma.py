"""H(t) = -log Q(shape, rate * t)."""

import pytensor.tensor as pt

from bayesmask.engine.maths import Tensor, log
from bayesmask.engine.special import log_gamma_age, log_gamma_q
from bayesmask.families.family import Level, Typical, built_in


def _scaled(t: Tensor, rate: Tensor) -> Tensor:
    return pt.exp(pt.maximum(log(rate) + log(t), -700.0))


def _hazard(t: Tensor, shape: Tensor, rate: Tensor) -> Tensor:
    x = _scaled(t, rate)
    # Far out, the density and the tail cancel to no digits at all, but the hazard has long since settled.
    x = pt.exp(pt.minimum(log(x), log(shape) + 20.0))
    return pt.exp(log(rate) + (shape - 1) * log(x) - x - pt.gammaln(shape) - log_gamma_q(shape, x))


def _priors(typical: Typical) -> dict[str, tuple[float, float]]:
    shape = 2 * typical.shape  # the spread of log T is about 1 / sqrt(shape), a Weibull's 1 / shape
    return {"shape": (shape, 1.5), "rate": (shape - typical.life, 1.5)}


Gamma = built_in(
    "gamma",
    {"shape": "number", "rate": "1/time"},
    cumulative_hazard=lambda t, shape, rate: -log_gamma_q(shape, _scaled(t, rate)),
    hazard=_hazard,
    inverse=lambda H, shape, rate: pt.exp(log_gamma_age(shape, log(H)) - log(rate)),
    _mean=lambda shape, rate: pt.exp(log(shape) - log(rate)),
    _priors=_priors,
    _level=Level("rate", lambda log_t, shape: (log(shape) - log_t, pt.sqrt(1 + shape) / shape)),
)
