"""A model's whole prior: the terms that its user asked for, and defaults for everything else."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayesmask.engine.maths import Tensor
from bayesmask.families import Exponential, Family
from bayesmask.masking.mechanism import Unknown
from bayesmask.model.assignment import Given
from bayesmask.model.centring import Centring
from bayesmask.priors import Block, Pool
from bayesmask.priors.defaults import Pilot
from bayesmask.priors.distribution import Dist
from bayesmask.priors.terms import Member, OnAnswer, OnBlock, OnLevel, Pooled, Term, Values
from bayesmask.text import listing, unknown

COEFFICIENT_SD = 1.5  # on the effect of one standard deviation of a covariate, or of a level
MASKING_SPREAD = 0.7  # of pooled listing probabilities, on the logit scale

# The numbers that the data gave the default priors, by parameter or block. A saved fit keeps them, and so
# does a refit to simulated or resampled data.
type Defaults = dict[str, list[float]]


def confounded_blocks(defaults: Defaults) -> tuple[tuple[str, ...], ...]:
    """The groups that were given a block prior because the data never told them apart."""
    return tuple(tuple(key.split("|")[1:]) for key in defaults if key.startswith("confounded|"))


@dataclass(frozen=True, eq=False)
class Prior:
    centring: Centring
    terms: tuple[Term, ...]
    orders: tuple[tuple[int, ...], ...]  # entries that must increase

    @cached_property
    def key(self) -> Hashable:
        return self.centring.key, *(term.key for term in self.terms)

    def arrays(self) -> dict[str, np.ndarray]:
        numbers = [number.ravel() for term in self.terms for number in term.numbers]
        return {**self.centring.arrays(), "prior": np.concatenate([np.empty(0), *numbers])}

    def logp(self, free: Tensor, symbols: Mapping[str, Tensor]) -> Tensor:
        """The log density of entries x draws, on the link scale and up to a constant."""
        values, numbers = self.values(free, symbols), self._placeholders(symbols["prior"])
        return sum(term.logp(values[term.default], numbers) for term in self.terms)

    def values(self, free: Tensor, symbols: Mapping[str, Tensor]) -> dict[bool, Values]:
        """The parameters as a term sees them, by whether it is a default."""
        centred = free - self.centring.shift(free, symbols) if self.centring.moved else free
        return {
            default: Values(at, self.centring.table(at, symbols)) for default, at in [(False, free), (True, centred)]
        }

    def bounds(self) -> dict[int, tuple[float, float]]:
        """The limits, on the link scale, of the entries whose priors have any."""
        direct = [
            (entry, term.dist.bounds(term.link, ""))
            for term in self.terms
            if type(term) is Term
            for entry in term.entries
        ]
        return {entry: limits for entry, limits in direct if np.isfinite(limits).any()}

    def _placeholders(self, vector: Tensor) -> Iterator[Tensor]:
        start = 0
        for number in (number for term in self.terms for number in term.numbers):
            yield (
                pt.specify_shape(vector[start : start + number.size], number.shape) if number.ndim else vector[start]
            )
            start += number.size


@dataclass
class Builder:
    """Gathers terms until every entry has exactly one."""

    centring: Centring
    names: tuple[str, ...]
    pilot: Pilot
    scales: np.ndarray  # of the design columns
    defaults: Defaults
    terms: list[Term] = field(default_factory=list)
    orders: list[tuple[int, ...]] = field(default_factory=list)

    def build(
        self,
        given: Mapping[int, Given],
        groups: Sequence[Block | Pool],
        unknowns: Sequence[Unknown],
        confounded: Sequence[Sequence[str]],
    ) -> Prior:
        layout = self.centring.layout
        self._add_given(given)
        self._add_masking(unknowns)
        for group in groups:
            if not isinstance(group, Block | Pool):
                raise TypeError(f"blocks takes bm.priors.Block and bm.priors.Pool objects, not {group!r}.")
            for name in set(group.components) - set(self.names):
                raise unknown("component in a block", name, self.names)
            self._add_block(group) if isinstance(group, Block) else self._add_pool(group)
        for members in confounded:
            able = [name for name in members if self._level_entry(name) not in (None, *self._covered())]
            if len(able) == len(members):
                self._add_block(Block(members), automatic=True)
        self._add_levels()
        rest = [entry for entry in range(len(layout.free)) if entry not in self._covered()]
        for kind in dict.fromkeys(layout.first(entry)[1:3] for entry in rest):
            entries = tuple(entry for entry in rest if layout.first(entry)[1:3] == kind)
            self.terms.append(
                Term(
                    entries, Dist.normal_on(kind[1], *np.transpose([self._default(e) for e in entries])), kind[1], True
                )
            )
        return Prior(self.centring, tuple(self.terms), tuple(self.orders))

    def _covered(self) -> set[int]:
        return {entry for term in self.terms for entry in term.entries}

    def _add(self, term: Term) -> None:
        if twice := self._covered() & set(term.entries):
            labels = listing(map(self.centring.layout.label, sorted(twice)))
            raise ValueError(f"{labels} would have two priors, from priors= or blocks=. Keep one.")
        self.terms.append(term)

    def _default(self, entry: int) -> list[float]:
        slot = self.centring.layout.first(entry)
        if slot.column >= 0:
            numbers = 0.0, COEFFICIENT_SD / self.scales[slot.column]
        else:
            numbers = self.centring.structure.parts[slot.owner].family._default_priors(self.pilot.for_priors())[
                slot.name
            ]
        return self.defaults.setdefault(f"parameter|{slot.component}|{slot.name}", list(map(float, numbers)))

    def _member(self, j: int) -> Member:
        return Member(self.centring.structure.parts[j].family, int(self.centring.structure.starts[j]))

    def _level_entry(self, name: str) -> int | None:
        """The component's level parameter, if it has one that is free and its own."""
        layout, j = self.centring.layout, self.names.index(name)
        family = self._member(j).family
        if family._level is None or family._threshold:
            return None
        entry = int(layout.entry[layout.find(j, family._level.name)])
        return entry if entry >= 0 and len(layout.free[entry]) == 1 else None

    def _entries(self, components: Sequence[str], parameter: str) -> tuple[int, ...]:
        layout, found = self.centring.layout, []
        for name in components:
            own = {slot.name: i for i, slot in enumerate(layout.slots) if slot.component == name}
            if parameter not in own:
                raise unknown(f"parameter of {name}", parameter, own)
            found.append(int(layout.entry[own[parameter]]))
        if -1 in found or len(set(found)) < len(found) or len({layout.first(e)[2::2] for e in found}) > 1:
            raise ValueError(f"The {parameter} of {listing(components)} must be free, separate and in one unit.")
        return tuple(found)

    def _add_given(self, given: Mapping[int, Given]) -> None:
        layout = self.centring.layout
        direct: dict[tuple[Dist, str], list[int]] = {}
        for entry, (dist, answer, *_) in given.items():
            assert isinstance(dist, Dist)
            slot = layout.first(entry)
            if answer is None:
                direct.setdefault((dist, slot.link), []).append(entry)
            else:
                self._add(
                    OnAnswer(
                        (entry,),
                        dist,
                        answer.link,
                        False,
                        self._member(slot.owner),
                        answer.kind,
                        answer.log_at,
                        answer.label,
                    )
                )
        for (dist, link), entries in direct.items():
            self._add(Term(tuple(entries), dist, link, False))

    def _add_masking(self, unknowns: Sequence[Unknown]) -> None:
        first = len(self.centring.layout.free) - len(unknowns)
        alike: dict[Hashable, list[int]] = {}
        for i, u in enumerate(unknowns):
            alike.setdefault((id(u.source), u.element, u.link, u.pooled), []).append(i)
        for positions in alike.values():
            u, entries = unknowns[positions[0]], tuple(first + i for i in positions)
            dist = Dist.of(u.source, u.link, u.element)
            dist.bounds(u.link, f"the masking's {u.name}")
            self._add(
                Pooled(entries, dist, u.link, False, MASKING_SPREAD) if u.pooled else Term(entries, dist, u.link, False)
            )

    def _add_levels(self) -> None:
        """Default priors for the scales and rates that have a shape beside them."""
        by_family: dict[Family, dict[int, int]] = {}
        for j, name in enumerate(self.names):
            (family, start), entry = self._member(j), self._level_entry(name)
            if entry is not None and entry not in self._covered() and len(family.parameters) > 1:
                by_family.setdefault(family, {})[entry] = start
        for family, starts in by_family.items():
            centre, sd, log_t = self.defaults.setdefault(
                f"level|{family.name}", self.pilot.for_levels(getattr(family._level, "multiplies", False))
            )
            link, dist = self.centring.layout.first(min(starts)).link, Dist.normal_on("identity", centre, sd)
            self._add(OnLevel(tuple(starts), dist, link, True, family, tuple(starts.values()), log_t))

    def _add_pool(self, pool: Pool) -> None:
        entries = self._entries(pool.components, pool.parameter)
        link = self.centring.layout.first(entries[0]).link
        dist = Dist.normal_on(link, *self._default(entries[0])) if pool.centre is None else Dist.of(pool.centre, link)
        dist.bounds(link, "a pool's centre")
        self._add(Pooled(entries, dist, link, pool.centre is None, pool.spread))

    def _add_block(self, block: Block, automatic: bool = False) -> None:
        entries = [entry for entry in map(self._level_entry, block.components) if entry is not None]
        if len(entries) < len(block.components):
            raise ValueError(
                f"A block prior for {listing(block.components)} needs each to have its own free scale or rate, "
                "and a built-in family other than Pareto or piecewise. Give priors on their parameters instead."
            )
        owners = [self.names.index(name) for name in block.components]
        members = tuple(map(self._member, owners))
        rates = block.time is None and all(member.family is Exponential for member in members)
        if block.total is not None and block.time is None and not rates:
            raise ValueError("total= is a cumulative hazard for these families, so the Block needs time= too.")
        log_t = self.pilot.late if block.time is None else math.log(block.time)
        centre = (self.pilot.rate if rates else float(self.pilot.log_level(log_t))) + math.log(len(members))
        key = "|".join(["confounded" if automatic else "block", *block.components])
        centre, sd, log_t = self.defaults.setdefault(key, [centre, 1.5 if rates else 2.0, log_t])
        dist = Dist.normal_on("log", centre, sd) if block.total is None else Dist.of(block.total, "log")
        dist.bounds("log", "a block's total")
        time = None if rates else block.time or math.exp(log_t)
        self._add(
            OnBlock(
                tuple(entries),
                dist,
                "log",
                block.total is None,
                members,
                tuple(block.components),
                np.array(block.split),
                time,
            )
        )
        if block.ordered is not None:
            self.orders.append(self._entries(block.components, block.ordered))
