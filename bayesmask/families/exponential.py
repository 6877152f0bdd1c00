"""A constant hazard."""

import pytensor.tensor as pt

from bayesmask.engine.maths import log
from bayesmask.families.family import Level, built_in

Exponential = built_in(
    "exponential",
    {"rate": "1/time"},
    cumulative_hazard=lambda t, rate: pt.exp(log(rate) + log(t)),
    hazard=lambda t, rate: rate,
    inverse=lambda H, rate: pt.exp(log(H) - log(rate)),
    _mean=lambda rate: pt.exp(-log(rate)),
    _priors=lambda typical: {"rate": (typical.rate, 1.5)},
    _level=Level("rate", lambda log_t: (-log_t, 1.0), multiplies=True, exact=True),
)
