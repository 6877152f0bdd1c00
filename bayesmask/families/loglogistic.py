"""H(t) = log(1 + (t / scale) ** shape)."""

import pytensor.tensor as pt

from bayesmask.engine.maths import log, log_expm1
from bayesmask.families.definition import Scale, Traits
from bayesmask.families.family import built_in
from bayesmask.families.weibull import log_power, shape_and_scale

LogLogistic = built_in(
    "loglogistic",
    {"shape": "number", "scale": "time"},
    cumulative_hazard=lambda t, shape, scale: pt.softplus(log_power(t, shape, scale)),
    hazard=lambda t, shape, scale: pt.exp(log(shape) - log(t) - pt.softplus(-log_power(t, shape, scale))),
    inverse=lambda H, shape, scale: pt.exp(log(scale) + log_expm1(H) / shape),
    traits=Traits(
        priors=shape_and_scale,
        scale=Scale("scale", lambda log_t, shape: (log_t, -1 / shape)),
    ),
)
