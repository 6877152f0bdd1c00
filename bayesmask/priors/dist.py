"""A prior distribution as a name and numbers, which can be saved, and changed without a new graph."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions import Distribution, continuous
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import IntervalTransform, LogOddsTransform, LogTransform
from pymc.logprob.utils import CheckParameterValue
from pymc.pytensorf import rvs_in_graph
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Variable
from pytensor.graph.op import Op
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.random.op import RandomVariable
from scipy.special import ndtri

from bayesmask.engine.graph import value_of
from bayesmask.engine.maths import Tensor
from bayesmask.engine.recording import frozen, stabilized
from bayesmask.families.formulas import INVERSE_LINKS, LINKS, SYMBOLIC_INVERSE_LINKS
from bayesmask.priors.preliz_forms import FORMS
from bayesmask.text import rounded_range

# The distribution that is normal on each link's scale, and the values that the link allows.
NORMAL_ON = {"log": "LogNormal", "identity": "Normal", "logit": "LogitNormal"}
SUPPORTS = {"log": (0.0, np.inf), "identity": (-np.inf, np.inf), "logit": (0.0, 1.0)}
_LINK_OF = {kind: link for link, kind in NORMAL_ON.items()}
_STABLE = ("Normal", "HalfNormal", "Exponential", "Uniform", "Flat", "HalfFlat")  # densities that need no rewriting


@dataclass(frozen=True, eq=False)
class Dist:
    """A scalar PyMC distribution. ``params`` are those of its op, as numbers or further `Dist`s.

    One that is no plain PyMC distribution is kept whole, as ``graph``, and cannot be saved.
    """

    kind: str
    params: tuple[Any, ...] = ()
    graph: Tensor = None

    @classmethod
    def normal_on(cls, link: str, centre: ArrayLike, sd: ArrayLike) -> "Dist":
        """Make a normal on the link's scale. ``centre`` and ``sd`` may be vectors, for several parameters."""
        return cls(NORMAL_ON[link], (np.asarray(centre, float), np.asarray(sd, float)))

    @classmethod
    def of(cls, prior: object, link: str, index: tuple[int, ...] = ()) -> "Dist":
        """Convert whatever a user gave as a prior; ``index`` picks from one that has a shape."""
        if isinstance(prior, Dist):
            return prior
        if hasattr(prior, "on"):
            return prior.on(link)
        rv = as_pymc(prior)
        if not rv.dtype.startswith("float") or rv.ndim != len(index):
            raise ValueError("A prior must be a continuous distribution of a single number.")
        dist = convert(rv, index)
        dist.check()
        return dist

    @cached_property
    def key(self) -> Hashable:
        """What the graph of its density depends on, which is everything but its `numbers`."""
        parts = [p.key if isinstance(p, Dist) else p.shape if self._is_input(p) else p.tobytes() for p in self.params]
        return self.kind, self.graph, *parts

    @cached_property
    def numbers(self) -> list[np.ndarray]:
        """The parameters that a graph takes as inputs, so that other values need no other graph."""
        nested = [p.numbers if isinstance(p, Dist) else [p] if self._is_input(p) else [] for p in self.params]
        return [array for arrays in nested for array in arrays]

    def rv(self, numbers: Iterator[Tensor] | None = None, size: Sequence[int] | None = None) -> Tensor:
        """Make the PyMC distribution, with placeholders for its numbers if they are given."""
        if self.graph is not None:
            if size is None:
                return self.graph.copy()
            return pt.stack([_fresh(self.graph) for _ in range(math.prod(size))]).reshape(size)
        params = [
            p.rv(numbers) if isinstance(p, Dist) else next(numbers) if numbers and self._is_input(p) else p
            for p in self.params
        ]
        if self.kind == "Truncated":
            return pm.Truncated.dist(*params, size=size)
        if self.kind == "Mixture":
            return pm.Mixture.dist(params[0], params[1:], size=size)
        if self.kind in ("LogitNormal", "Interpolated"):
            return getattr(pm, self.kind).dist(*params, size=size)
        op = _classes()[self.kind].rv_op
        if isinstance(op, RandomVariable):
            return op(*params, size=size, rng=pt.random.shared_rng(seed=None), return_next_rng=True)[1]
        return op(*params, size=size)

    def logp(self, linked: Tensor, link: str, numbers: Iterator[Tensor]) -> Tensor:
        """Build the log density, on the link's scale, of values whose last axis runs over draws."""
        if self.kind == NORMAL_ON[link]:
            centre, sd = next(numbers)[..., None], next(numbers)[..., None]
            return -0.5 * ((linked - centre) / sd) ** 2 - pt.log(sd * math.sqrt(2 * math.pi))
        jacobian = {"log": linked, "identity": 0.0, "logit": -pt.softplus(linked) - pt.softplus(-linked)}[link]

        def density(at: Tensor, *params: Tensor) -> Tensor:
            return pm.logp(self.rv(iter(params)), SYMBOLIC_INVERSE_LINKS[link](at))

        inputs = [linked, *(next(numbers) for _ in self.numbers)]
        return (density(*inputs) if self.kind in _STABLE else stabilized((self.key, link), density, inputs)) + jacobian

    def draw(self, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Draw on the natural scale. An improper prior gives NaN."""
        if self.kind in _LINK_OF:
            return INVERSE_LINKS[_LINK_OF[self.kind]](rng.normal(self.params[0], self.params[1], size))
        if self.kind in ("Flat", "HalfFlat"):
            return np.full(size, np.nan)
        if self.graph is not None:
            return pm.draw(self.graph, math.prod(size), random_seed=rng, mode="FAST_COMPILE").reshape(size)
        return pm.draw(self.rv(size=size), random_seed=rng, mode="FAST_COMPILE")

    @cached_property
    def central(self) -> np.ndarray:
        """The central 95% range, along the last axis."""
        if self.kind in _LINK_OF:
            centre, sd = (p[..., None] for p in self.params)
            return INVERSE_LINKS[_LINK_OF[self.kind]](centre + sd * ndtri([0.025, 0.975]))
        draws = self.draw((20_000 if self.graph is None else 2000,), np.random.default_rng(0))
        return np.quantile(draws, [0.025, 0.975])

    @cached_property
    def support(self) -> tuple[float, float]:
        if self.kind in _LINK_OF:
            return SUPPORTS[_LINK_OF[self.kind]]
        if self.kind == "Mixture":
            lows, highs = zip(*(part.support for part in self.params[1:]), strict=True)
            return min(lows), max(highs)
        if self.kind == "Truncated":
            (low, high), lower, upper = self.params[0].support, *self.params[1:]
            return max(low, float(lower)), min(high, float(upper))
        if self.graph is not None:  # nothing is declared, so judge by where it puts its draws
            draws = self.draw((2000,), np.random.default_rng(0))
            return 0.0 if draws.min() > 0 else -np.inf, 1.0 if 0 < draws.min() < draws.max() < 1 else np.inf
        if self.kind == "VonMises":
            return -math.pi, math.pi
        if self.kind == "Wald":  # its last parameter shifts it
            return float(self.params[-1]), np.inf
        rv = self.rv()
        transform = _default_transform(rv.owner.op, rv)
        if isinstance(transform, IntervalTransform):
            low, high = transform.args_fn(*rv.owner.inputs)
            return -np.inf if low is None else float(value_of(low)), np.inf if high is None else float(value_of(high))
        return SUPPORTS[{LogTransform: "log", LogOddsTransform: "logit"}.get(type(transform), "identity")]

    def bounds(self, link: str, what: str) -> tuple[float, float]:
        """Give the support on the link's scale, and refuse one that goes beyond what the link allows."""
        (low, high), (least, most) = self.support, SUPPORTS[link]
        if low < least or high > most:
            valid = {
                "log": "positive, so use LogNormal, Gamma, HalfNormal, TruncatedNormal(lower=0)",
                "logit": "between 0 and 1, so use Beta, LogitNormal, Uniform(0, 1)",
            }[link]
            raise ValueError(
                f"The prior {self} for {what} allows values from {low:g} to {high:g}. "
                f"It must be {valid} or bm.priors.between(low, high)."
            )
        with np.errstate(divide="ignore"):
            return (-np.inf, np.inf) if self.graph is not None else (float(LINKS[link](low)), float(LINKS[link](high)))

    def pick(self, i: int) -> "Dist":
        """Take the i-th of several distributions that were given as vectors."""
        several = self.kind in _LINK_OF and self.params[0].ndim > 0
        return Dist(self.kind, tuple(p[i] for p in self.params)) if several else self

    def _is_input(self, param: np.ndarray) -> bool:
        """PyMC must see an infinite limit, or the points that it interpolates, to build the density."""
        return self.kind != "Interpolated" and bool(np.isfinite(param).all())

    def check(self) -> None:
        """Refuse parameters for which PyMC's density would be minus infinity or NaN everywhere."""
        limits = 2 if self.kind.startswith("Truncated") else 0  # the last two parameters may be infinite
        for i, param in enumerate(self.params[::-1]):
            if isinstance(param, Dist):
                param.check()
            elif np.isnan(param).any() or (i >= limits and np.isinf(param).any()):
                raise ValueError(f"The prior {self} is not a distribution: its parameters must be finite numbers.")
        if need := _failed_check(self.rv()):
            raise ValueError(f"The prior {self} is not a distribution: it needs {need}.")
        if self.graph is None and not self.support[0] < self.support[1]:
            raise ValueError(f"The prior {self} allows no range of values. To fix a parameter, give a number.")

    def __str__(self) -> str:
        if self.kind == "Interpolated":
            return f"Interpolated({len(self.params[0])} points)"
        params = list(self.params)
        if self.kind in ("Gamma", "Exponential"):  # the ops take a scale, and PyMC's users a rate
            with np.errstate(divide="ignore"):
                params[-1] = 1 / params[-1]
        shown = [str(p) if isinstance(p, Dist) else ", ".join(f"{x:.3g}" for x in np.ravel(p)) for p in params]
        return f"{self.kind}({', '.join(shown)})" if self.graph is None else "a custom distribution"

    def describe(self) -> str:
        low, high = self.central
        if np.isnan(low):
            return f"{self}, flat over all values (improper)"
        return f"{self}, {rounded_range(low, high)}"


def as_pymc(prior: object) -> Tensor:
    """Convert a prior from PyMC, PreliZ or pymc-extras to a PyMC distribution."""
    if hasattr(prior, "create_variable") or hasattr(prior, "to_pymc"):
        with pm.Model(model=None):
            prior = prior.create_variable("prior") if hasattr(prior, "create_variable") else _from_preliz(prior)
    if not isinstance(prior, Variable) or not rvs_in_graph(prior):
        raise TypeError(
            f"{prior!r} is not a prior. Give a number, a PyMC distribution such as pm.LogNormal.dist(0, 1), "
            "a PreliZ distribution, or one from bm.priors."
        )
    return prior


def _from_preliz(prior: Any) -> Tensor:  # noqa: ANN401
    """Convert anything with a ``to_pymc`` method, which PreliZ's distributions have even where PyMC lacks them."""
    kind = type(prior).__name__ if type(prior).__module__.startswith("preliz.") else None
    if kind in FORMS:
        return FORMS[kind].rv_op(*prior.params)
    if kind == "AsymmetricLaplace":  # b is a scale in PreliZ and a rate in PyMC, which `to_pymc` overlooks
        return pm.AsymmetricLaplace.dist(kappa=prior.kappa, mu=prior.mu, b=1 / prior.b)
    if kind == "Truncated":
        return pm.Truncated.dist(as_pymc(prior.dist), float(prior.lower), float(prior.upper))
    if kind == "Mixture":
        return pm.Mixture.dist(prior.weights, [as_pymc(part) for part in prior.dist])
    return prior.to_pymc(name="prior")


def _failed_check(rv: Tensor) -> str | None:
    """Find the first of PyMC's conditions on the distribution's parameters that does not hold."""
    value = rv.type()
    try:
        density = pm.logp(rv, value)
    except NotImplementedError:  # maximum likelihood does without it, and other fits will say so
        return None
    for node in toposort([density]):
        if isinstance(node.op, CheckParameterValue):
            conditions = [x for x in node.inputs[1:] if value not in ancestors([x])]
            if not all(value_of(condition).all() for condition in conditions):
                return node.op.msg
    return None


@cache
def _classes() -> dict[str, type[Distribution]]:
    return {name: getattr(continuous, name) for name in continuous.__all__} | FORMS


def _is_logit_normal(op: Op) -> bool:
    """PyMC makes a new class for each of these, so it is known by its name and its inner graph."""
    if type(op).__name__ != "LogitNormal" or not isinstance(op, OpFromGraph):
        return False
    last = op.inner_outputs[op.default_output].owner
    normal = last.inputs[0].owner if last.op == pt.sigmoid else None
    return normal is not None and isinstance(normal.op, pm.Normal.rv_type)


def _fresh(rv: Tensor) -> Tensor:
    return change_dist_size(rv, ()) if hasattr(rv.owner.op, "ndim_supp") else rv


def convert(rv: Tensor, index: tuple[int, ...]) -> Dist:
    """Convert one element of a PyMC distribution, or with no index the whole of it."""
    op, inputs = rv.owner.op, rv.owner.inputs

    def fixed(param: Tensor) -> np.ndarray:
        if rvs_in_graph(param):
            advice = "For a hierarchy, see bm.priors.Pool or bm.MaskedSeries."
            raise ValueError(f"A prior's own parameters must be numbers. {advice}")
        value = value_of(param).astype(float)
        from_the_end = [i if n > 1 else 0 for i, n in zip(index[::-1], value.shape[::-1], strict=False)]
        return np.asarray(value[tuple(reversed(from_the_end))])

    if type(op) is pm.Interpolated.rv_type:
        return Dist(
            "Interpolated", tuple(value_of(points).astype(float).ravel() for points in op.dist_params(rv.owner)[:2])
        )
    if _is_logit_normal(op):
        return Dist("LogitNormal", tuple(map(fixed, op.dist_params(rv.owner))))
    for name, candidate in _classes().items():
        if type(op) is getattr(candidate, "rv_type", candidate):
            return Dist(name, tuple(map(fixed, rv.owner.op.dist_params(rv.owner))))
    if type(op) is pm.Truncated.rv_type:
        base = convert(op.base_rv_op.make_node(*inputs[:-2]).default_output(), index)
        if base.graph is None:
            return Dist("Truncated", (base, *map(fixed, inputs[-2:])))
    if type(op) is pm.Mixture.rv_type and not index:
        weights, *parts = inputs[1:]
        if len(parts) == 1 and parts[0].ndim == 1:
            mixed = [convert(parts[0], (i,)) for i in range(len(fixed(weights)))]
        else:
            mixed = [convert(part, ()) for part in parts]
        if all(part.graph is None for part in mixed):
            return Dist("Mixture", (fixed(weights), *mixed))
    return Dist("custom", graph=frozen(rv[index] if index else rv))
