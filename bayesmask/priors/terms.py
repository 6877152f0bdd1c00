"""The factors of a prior. Each gives its log density on the link scale, and a way to draw from it."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pytensor.tensor as pt

from bayesmask.engine.graph import value_of
from bayesmask.engine.maths import Tensor, log, log_or_zero, logsumexp
from bayesmask.families import Family, formulas
from bayesmask.priors.defaults import WIDEST_SPREAD
from bayesmask.priors.distribution import Dist

POOL_DEGREES = 4.0  # of freedom in the prior on a pool's variance


class Values(NamedTuple):
    """The parameters on the link scale, with draws along the last axis."""

    free: Tensor
    table: Tensor  # by slot, fixed ones included


class Source(Protocol):
    """Supplies random values on the natural scale, as (how many) x draws: PyMC variables, or numbers."""

    def scalars(self, dist: Dist, entries: tuple[int, ...], role: str | None = None) -> Tensor: ...

    def given(self, centre: Tensor, sd: Tensor, link: str, entries: tuple[int, ...]) -> Tensor:
        """Normal values on the link scale, and returned on it, whose parameters depend on earlier ones."""

    def normals(self, entries: tuple[int, ...], role: str) -> Tensor: ...

    def shares(self, concentration: np.ndarray, entries: tuple[int, ...]) -> Tensor: ...


class Member(NamedTuple):
    """A component whose level parameter a term is about."""

    family: Family
    start: int  # its first slot

    def values(self, table: Tensor, level: Tensor | None = None) -> dict[str, Tensor]:
        """Its parameters, optionally with the level parameter replaced."""
        assert self.family._level is not None
        own = [
            level if level is not None and name == self.family._level.name else table[self.start + i]
            for i, name in enumerate(self.family.parameters)
        ]
        return formulas.natural(self.family, own)

    def log_level(self, table: Tensor, log_t: Tensor) -> tuple[Tensor, Tensor]:
        """log H(t), and the log of the size of its derivative in the level parameter."""
        assert self.family._level is not None
        log_H = log_or_zero(formulas.cumulative_hazard(self.family, log_t, self.values(table)))
        return log_H, 0 * log_H if self.family._level.multiplies else self.log_slope(table, log_t, log_H)

    def log_slope(self, table: Tensor, log_t: Tensor, log_H: Tensor) -> Tensor:
        """log of the slope of log H against log t."""
        return log_t + formulas.log_hazard(self.family, log_t, self.values(table)) - log_H

    def solve(self, table: Tensor, log_t: Tensor, log_H: Tensor) -> Tensor:
        """The level parameter at which log H(t) is as given."""
        assert self.family._level is not None and self.family.inverse is not None
        unit = self.values(table, pt.zeros_like(log_H))
        if self.family._level.multiplies:
            return log_H - log(formulas.cumulative_hazard(self.family, log_t, unit))
        return (log_t - log(self.family.inverse(pt.exp(log_H), **unit))) * self.family._power(self.family._level.name)


@dataclass(frozen=True, eq=False)
class Term:
    """A prior on the free parameters in ``entries``: as such, unless a subclass says otherwise."""

    entries: tuple[int, ...]
    dist: Dist
    link: str
    default: bool  # a default prior holds at the covariates' means, and any other where they are 0

    @property
    def key(self) -> Hashable:
        return type(self), self.entries, self.dist.key, self.link, self.default

    @property
    def numbers(self) -> list[np.ndarray]:
        return self.dist.numbers

    def logp(self, values: Values, numbers: Iterator[Tensor]) -> Tensor:
        return self.dist.logp(values.free[list(self.entries)], self.link, numbers).sum(axis=0)

    def generate(self, table: Tensor, source: Source) -> Tensor:
        """Values for the entries, given a table in which all other kinds of parameter are set."""
        return formulas.SYMBOLIC_LINKS[self.link](source.scalars(self.dist, self.entries))

    def revealed(self, values: Values, rng: np.random.Generator) -> dict[str | None, Tensor]:
        """The inverse of `generate`: what it must have drawn from its source, by role."""
        return {None: formulas.SYMBOLIC_INVERSE_LINKS[self.link](values.free[list(self.entries)])}

    def describe(self, position: int) -> str:
        return self.dist.pick(position).describe()

    def _one(self, source: Source, role: str) -> Tensor:
        return formulas.SYMBOLIC_LINKS[self.link](source.scalars(self.dist, self.entries, role))[0]


@dataclass(frozen=True, eq=False)
class OnLevel(Term):
    """The default prior on a scale given the shape: ``dist`` is on the risk of failing by a late age.

    Independent priors on a Weibull's shape and scale say that a steep part almost surely either never fails
    or always does, so a part with a few failures has its shape pulled down. Here log H at that age has
    about the same prior whatever the shape. At small shapes it is the log scale's spread that levels off
    instead, which keeps the scale's mean finite.
    """

    family: Family
    starts: tuple[int, ...]  # each component's first slot
    log_t: float

    @property
    def key(self) -> Hashable:
        return super().key, self.family, self.starts

    @property
    def numbers(self) -> list[np.ndarray]:
        return [np.array([self.log_t]), *self.dist.numbers]

    def logp(self, values: Values, numbers: Iterator[Tensor]) -> Tensor:
        anchor, spread = self._locate(values.table, next(numbers))
        standard = (values.free[list(self.entries)] - anchor) / spread
        return (self.dist.logp(standard, "identity", numbers) - pt.log(abs(spread))).sum(axis=0)

    def generate(self, table: Tensor, source: Source) -> Tensor:
        (anchor, spread), (centre, sd) = (
            self._locate(table, pt.constant([self.log_t], dtype="float64")),
            self.dist.params,
        )
        zero = pt.zeros_like(table[list(self.starts)])
        return source.given(zero + anchor + spread * centre, zero + abs(spread) * sd, self.link, self.entries)

    def describe(self, position: int) -> str:
        centre, sd = self.dist.params
        if self.multiplies:  # the parameter itself follows the others over many decades
            return f"through H({np.exp(self.log_t):.4g}): {Dist.normal_on('log', centre, sd).describe()}"
        at_one = pt.zeros((max(self.starts) + len(self.family.parameters), 1))
        anchor, spread = (value_of(part).flat[0] for part in self._locate(at_one, pt.constant(np.array([self.log_t]))))
        other = next(name for name in self.family.parameters if name != getattr(self.family._level, "name", None))
        return f"{Dist.normal_on(self.link, anchor + spread * centre, abs(spread) * sd).describe()} at {other} 1"

    @property
    def multiplies(self) -> bool:
        return self.family._level is not None and self.family._level.multiplies

    def _locate(self, table: Tensor, log_t: Tensor) -> tuple[Tensor, Tensor]:
        anchor, spread = formulas.locate(self.family, table, np.array(self.starts), log_t)
        return anchor, spread if self.multiplies else spread / pt.sqrt(1 + (spread / WIDEST_SPREAD) ** 2)


@dataclass(frozen=True, eq=False)
class OnAnswer(Term):
    """A prior on B10, mean life or reliability at an age, in place of the level parameter."""

    member: Member
    answer: str  # "quantile", "mean_life" or "reliability"
    at: float  # log of the cumulative hazard, or of the age
    label: str

    @property
    def key(self) -> Hashable:
        return super().key, self.member, self.answer, self.at

    def logp(self, values: Values, numbers: Iterator[Tensor]) -> Tensor:
        answer, jacobian = self._answer(values.table)
        return self.dist.logp(answer, self.link, numbers) + jacobian

    def revealed(self, values: Values, rng: np.random.Generator) -> dict[str | None, Tensor]:
        return {self.label: formulas.SYMBOLIC_INVERSE_LINKS[self.link](self._answer(values.table)[0])}

    def _answer(self, table: Tensor) -> tuple[Tensor, Tensor]:
        """The answer on its link scale, and the log of the size of its derivative in the level parameter."""
        member, family, at = self.member, self.member.family, pt.constant([self.at], dtype="float64")
        if self.answer == "reliability":
            log_H, jacobian = member.log_level(table, at)
            log_failed = pt.log(-pt.expm1(-pt.exp(log_H)))
            return -pt.exp(log_H) - log_failed, jacobian + log_H - log_failed
        if self.answer == "mean_life":
            assert family._mean is not None
            return log(family._mean(**member.values(table))), 0.0
        assert family.inverse is not None and family._level is not None
        log_t = log(family.inverse(pt.exp(at), **member.values(table)))
        return log_t, -member.log_slope(table, log_t, at) if family._level.multiplies else 0.0

    def generate(self, table: Tensor, source: Source) -> Tensor:
        member, family, drawn = self.member, self.member.family, self._one(source, self.label)
        at = pt.full_like(drawn, self.at)
        if self.answer == "mean_life":
            assert family._mean is not None and family._level is not None
            unit = log(family._mean(**member.values(table, 0 * at)))
            return ((drawn - unit) * family._power(family._level.name))[None]
        log_t, log_H = (drawn, at) if self.answer == "quantile" else (at, pt.log(pt.softplus(-drawn)))
        return member.solve(table, log_t, log_H)[None]

    def describe(self, position: int) -> str:
        return f"through {self.label}: {self.dist.describe()}"


@dataclass(frozen=True, eq=False)
class OnBlock(Term):
    """A prior on the members' total cumulative hazard at one age, and a Dirichlet on its split."""

    members: tuple[Member, ...]
    names: tuple[str, ...]
    split: np.ndarray
    time: float | None  # None for exponential members, whose rates are summed

    @property
    def key(self) -> Hashable:
        return super().key, self.members

    @property
    def numbers(self) -> list[np.ndarray]:
        return [self.split, np.log([self.time or 1.0]), *self.dist.numbers]

    def logp(self, values: Values, numbers: Iterator[Tensor]) -> Tensor:
        split, log_t = next(numbers), next(numbers)
        levels, jacobians = zip(*(member.log_level(values.table, log_t) for member in self.members), strict=True)
        total = logsumexp(pt.stack(levels))
        dirichlet = (split[:, None] * (pt.stack(levels) - total)).sum(axis=0)
        return self.dist.logp(total, "log", numbers) + dirichlet + sum(jacobians)

    def revealed(self, values: Values, rng: np.random.Generator) -> dict[str | None, Tensor]:
        log_t = pt.constant(np.log([self.time or 1.0]))
        each = pt.exp(pt.stack([member.log_level(values.table, log_t)[0] for member in self.members]))
        return {"total": each.sum(axis=0), "split": each / each.sum(axis=0)}

    def generate(self, table: Tensor, source: Source) -> Tensor:
        levels = self._one(source, "total") + pt.log(source.shares(self.split, self.entries))
        log_t = pt.constant(np.log([self.time or 1.0]))
        return pt.stack([member.solve(table, log_t, levels[i]) for i, member in enumerate(self.members)])

    def describe(self, position: int) -> str:
        if position:
            return f"in the block {'+'.join(self.names)}"
        total = "rate" if self.time is None else f"H({self.time:.4g})"
        split = ", ".join(f"{a:g}" for a in self.split)
        return f"block {'+'.join(self.names)}: split Dirichlet({split}); total {total} {self.dist.describe()}"


@dataclass(frozen=True, eq=False)
class Pooled(Term):
    """A normal hierarchy with a scaled inverse chi-squared variance.

    The variance is integrated out, leaving a Student t on the deviations, so there is no funnel to sample.
    """

    spread: float

    @property
    def numbers(self) -> list[np.ndarray]:
        return [np.array(self.spread), *self.dist.numbers]

    def logp(self, values: Values, numbers: Iterator[Tensor]) -> Tensor:
        spread, own, k = next(numbers), values.free[list(self.entries)], len(self.entries)
        centre = own.sum(axis=0) / float(k)
        scatter = ((own - centre) ** 2).sum(axis=0) / (POOL_DEGREES * spread**2)
        return self.dist.logp(centre, self.link, numbers) - (POOL_DEGREES + k - 1) / 2 * pt.log1p(scatter)

    def revealed(self, values: Values, rng: np.random.Generator) -> dict[str | None, Tensor]:
        # What was integrated out is drawn given the values.
        own, k = value_of(values.free[list(self.entries)]), len(self.entries)
        deviations = own - own.mean(axis=0)
        squares = POOL_DEGREES * self.spread**2 + (deviations**2).sum(axis=0)
        variance = squares / rng.chisquare(POOL_DEGREES + k - 1, own.shape[1])
        scatter = deviations / np.sqrt(variance) + rng.normal(0, k**-0.5, own.shape[1])
        return {"centre": formulas.INVERSE_LINKS[self.link](own.mean(axis=0)), "variance": variance, "scatter": scatter}

    def generate(self, table: Tensor, source: Source) -> Tensor:
        prior = Dist("InverseGamma", (np.array(POOL_DEGREES / 2), np.array(POOL_DEGREES / 2 * self.spread**2)))
        scatter = pt.sqrt(source.scalars(prior, self.entries, "variance")) * source.normals(self.entries, "scatter")
        return self._one(source, "centre") + scatter - scatter.mean(axis=0)

    def describe(self, position: int) -> str:
        return "pooled, as above" if position else f"pooled with spread {self.spread:g}; centre {self.dist.describe()}"
