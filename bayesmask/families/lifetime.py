"""A family with values."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from pytensor.graph.basic import Variable

from bayesmask.data.units import in_unit
from bayesmask.families import numeric
from bayesmask.families.formulas import EFFECTS, LINKS
from bayesmask.families.snapshot import snapshot
from bayesmask.text import unknown

if TYPE_CHECKING:
    from bayesmask.families.family import Family


@dataclass(frozen=True, eq=False, repr=False)
class Lifetime:
    """One component's life distribution, made by calling a family: ``bm.Weibull(shape=1.3, scale=900)``.

    Attributes
    ----------
    family, values
        The family, and each parameter's value.
    coefficients
        Each covariate's coefficient; a level of a categorical one is named ``"site[B]"``. The methods
        here describe the baseline, at which all covariates are 0.
    effect
        ``"ph"`` multiplies the hazard by ``exp(x @ coefficients)``; ``"aft"`` multiplies the life by it.
    """

    family: "Family"
    values: Mapping[str, Any]
    coefficients: Mapping[str, Any] = field(default_factory=dict)
    effect: str = "ph"

    def __post_init__(self) -> None:
        if self.effect not in EFFECTS:
            raise unknown("effect", self.effect, EFFECTS)
        for name, value in [*self.values.items(), *self.coefficients.items()]:
            if isinstance(value, Variable):
                continue
            positive = name in self.values and self.family._link(name) == "log"
            numbers = np.asarray(value, float)
            if not np.isfinite(numbers).all() or (positive and (numbers <= 0).any()):
                need = "positive and finite" if positive else "finite"
                raise ValueError(f"The {name} of a {self.family.name} life must be {need}, not {value}.")

    def __repr__(self) -> str:
        shown = dict(self.values)
        if self.coefficients:
            shown |= {"coefficients": self.coefficients, "effect": repr(self.effect)}
        return f"{self.family.name}({', '.join(f'{name}={value}' for name, value in shown.items())})"

    def reliability(self, t: Any) -> np.ndarray:
        """The probability of surviving to age t."""
        log_h = numeric.log_cumulative_hazard(snapshot(self.family), log_time(t), self._linked())
        return np.exp(-np.exp(np.minimum(log_h, 700)))

    def hazard(self, t: Any) -> np.ndarray:
        """The failure rate at age t."""
        return np.exp(numeric.log_hazard(snapshot(self.family), log_time(t), self._linked()))

    def quantile(self, p: Any) -> np.ndarray:
        """The age by which a fraction p has failed."""
        return np.exp(numeric.log_age(snapshot(self.family), log_level(p), self._linked()))

    def _linked(self) -> list[np.ndarray]:
        if any(isinstance(value, Variable) for value in (*self.values.values(), *self.coefficients.values())):
            raise TypeError(f"{self} holds PyMC variables, and numbers are needed here. Use it in MaskedSeries.")
        return [LINKS[self.family._link(name)](np.asarray(value, float)) for name, value in self.values.items()]


def log_time(t: Any) -> np.ndarray:
    """log t for ages that a user gave, with age 0 as an age too small to matter."""
    t = np.asarray(in_unit(t, None), float)  # a life by itself has no unit, so a timedelta is refused
    if not (np.isfinite(t) & (t >= 0)).all():
        raise ValueError(f"Ages must be finite and not negative; got {t}.")
    return np.log(np.maximum(t, 1e-280))


def log_level(p: Any) -> np.ndarray:
    """The log cumulative hazard at which a fraction p has failed."""
    p = np.asarray(p, float)
    if not ((p > 0) & (p < 1)).all():
        raise ValueError(f"The fraction failed must lie between 0 and 1 (B10 is 0.1); got {p}.")
    return np.log(-np.log1p(-p))
