"""Families of lifetime distributions, one to a file."""

from bayesmask.families.constant_hazard import Exponential
from bayesmask.families.family import BUILT_IN, Family, Lifetime
from bayesmask.families.gamma import Gamma
from bayesmask.families.gompertz import Gompertz
from bayesmask.families.loglogistic import LogLogistic
from bayesmask.families.lognormal import LogNormal
from bayesmask.families.pareto import Pareto
from bayesmask.families.piecewise import PiecewiseConstant
from bayesmask.families.weibull import Weibull
from bayesmask.text import unknown

__all__ = [
    "Exponential",
    "Family",
    "Gamma",
    "Gompertz",
    "Lifetime",
    "LogLogistic",
    "LogNormal",
    "Pareto",
    "PiecewiseConstant",
    "Weibull",
]


def resolve(family: str | Family) -> Family:
    """The family that a model was given, by name or as itself."""
    if isinstance(family, Family):
        return family
    if isinstance(family, Lifetime):
        raise TypeError(f"Give the family without values, not {family}. A number under priors= fixes a parameter.")
    if family is PiecewiseConstant or family == "piecewise":
        raise ValueError("A piecewise-constant family needs its breaks: bm.PiecewiseConstant([100, 500]).")
    if (name := str(family).lower().replace("-", "").replace("_", "")) not in BUILT_IN:
        raise unknown("family", family, BUILT_IN)
    return BUILT_IN[name]
