"""The record that describes a family of lifetime distributions."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

from bayesmask.engine.maths import Tensor
from bayesmask.families.lifetime import Lifetime
from bayesmask.text import listing, unknown

BUILT_IN: dict[str, "Family"] = {}
_POWER = re.compile(r"(1/)?time(?:\^(-?\d+(?:\.\d+)?))?")


class Typical(NamedTuple):
    """Rough figures for one component, as logarithms, from which default priors and starts are set."""

    life: float  # the age at which its cumulative hazard reaches 1
    shape: float  # its Weibull shape
    rate: float  # its failures per unit of exposure
    age: float  # a central age of failure
    first: float  # the earliest age of failure


class Level(NamedTuple):
    """The one parameter of a family that says how soon it fails, as opposed to in what pattern.

    ``locate(log_t, **others)`` returns ``(anchor, spread)`` such that, with the parameter's logarithm (or
    ``mu``) at ``anchor + spread * u``, the risk of failing by t depends mostly on u. Fits work in u, which
    the data pin down independently of the other parameters.
    """

    name: str
    locate: Callable[..., tuple[Tensor, Tensor]]
    multiplies: bool = False  # it multiplies the hazard; otherwise it stretches time
    exact: bool = False  # u is log H(t)
    gain: float = 1.0  # about how fast log H(t) grows with u, for a part that seldom fails


@dataclass(frozen=True, eq=False, repr=False)
class Family:
    """A family of lifetime distributions. Calling it with values gives a `Lifetime`.

    Parameters
    ----------
    name
        What printed models and saved fits call it.
    parameters
        Each parameter's name and unit: ``"time"``, ``"1/time"``, ``"1/time^2"`` and so on, or ``"number"``,
        all of them positive; or ``"real"`` or ``"log time"``, which take any sign. The units set the
        default priors and keep results free of the unit of time.
    cumulative_hazard, hazard
        Functions ``f(t, **parameters)`` in ``pytensor.tensor`` or ``pm.math`` operations, element by
        element. Either is enough: the other follows by differentiation or by quadrature.
    inverse
        Optionally ``f(H, **parameters)``, the age at which the cumulative hazard reaches H. Without it,
        quantiles and simulation use root finding.
    kinks
        Optionally ``f(**parameters)``, the ascending list of ages at which the hazard jumps or bends.
    """

    name: str
    parameters: Mapping[str, str]
    _: KW_ONLY
    cumulative_hazard: Callable[..., Tensor] | None = None
    hazard: Callable[..., Tensor] | None = None
    inverse: Callable[..., Tensor] | None = None
    kinks: Callable[..., Sequence[Any]] | None = None
    _priors: Callable[[Typical], dict[str, tuple[float, float]]] | None = None  # normal, on the link scale
    _level: Level | None = None
    _mean: Callable[..., Tensor] | None = None  # only for a prior on mean life
    _threshold: str | None = None  # a parameter in which the likelihood jumps
    _breaks: tuple[float, ...] | None = None  # of a piecewise-constant family

    def __post_init__(self) -> None:
        if self.cumulative_hazard is None and self.hazard is None:
            raise ValueError(f"Family {self.name!r} needs cumulative_hazard= or hazard=.")
        if not isinstance(self.parameters, Mapping) or not self.parameters:
            raise ValueError("parameters maps each name to its unit, as in {'shape': 'number', 'scale': 'time'}.")
        object.__setattr__(self, "parameters", MappingProxyType(dict(self.parameters)))
        for name, unit in self.parameters.items():
            if not name.isidentifier() or name in ("t", "coefficients", "effect"):
                raise ValueError(f"{name!r} cannot name a parameter: use an identifier other than 't'.")
            if unit not in ("number", "real", "log time") and not _POWER.fullmatch(unit):
                raise unknown("unit", unit, ["time", "1/time", "1/time^2", "number", "real", "log time"])

    def __call__(
        self, *ordered: Any, coefficients: Mapping[str, Any] | None = None, effect: str = "ph", **named: Any
    ) -> Lifetime:
        """Give the parameters values: numbers, arrays with one value per row, or PyMC variables."""
        values = dict(zip(self.parameters, ordered, strict=False)) | named
        for name in named.keys() - self.parameters.keys():
            raise unknown(f"parameter of {self.name}", name, self.parameters)
        if not len(ordered) + len(named) == len(values) == len(self.parameters):
            raise TypeError(f"{self.name} takes one value each for {listing(self.parameters)}.")
        return Lifetime(self, {name: values[name] for name in self.parameters}, dict(coefficients or {}), effect)

    def __repr__(self) -> str:
        return f"Family({self.name!r}, {dict(self.parameters)})"

    def __reduce__(self) -> tuple[Any, ...]:
        # A family's identity keys its traced graphs, so the package's own keep theirs across processes.
        from bayesmask.families import PiecewiseConstant, resolve

        if self._breaks is not None:
            return PiecewiseConstant, (self._breaks,)
        if BUILT_IN.get(self.name) is self:
            return resolve, (self.name,)
        return _rebuild, ({**vars(self), "parameters": dict(self.parameters)},)

    def _link(self, name: str) -> str:
        """The scale on which the parameter is unconstrained."""
        return "identity" if self.parameters[name] in ("real", "log time") else "log"

    def _power(self, name: str) -> float:
        """How far the parameter moves on its link scale when time is stretched by a factor of e."""
        if found := _POWER.fullmatch(self.parameters[name]):
            return float(found[2] or 1) * (-1 if found[1] else 1)
        return float(self.parameters[name] == "log time")

    def _default_priors(self, typical: Typical) -> dict[str, tuple[float, float]]:
        """The centre and sd of each parameter's normal prior on its link scale."""
        if self._priors is not None:
            return self._priors(typical)
        powers = {name: self._power(name) for name in self.parameters}
        return {name: (p * typical.life, 1.5) for name, p in powers.items()}


def _rebuild(fields: dict[str, Any]) -> Family:
    return Family(**fields)


def built_in(name: str, parameters: Mapping[str, str], **fields: Any) -> Family:
    """Make a family that a model can ask for by name."""
    BUILT_IN[name] = Family(name, parameters, **fields)
    return BUILT_IN[name]
