"""Gathering a model's prior: the terms that its user asked for, and defaults for everything else."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bayesmask.families import Exponential, Family
from bayesmask.masking.mechanism import Unknown
from bayesmask.model.assignment import Given
from bayesmask.model.centring import Centring
from bayesmask.model.prior import Prior
from bayesmask.priors import Block, Pool, terms
from bayesmask.priors.defaults import COEFFICIENT_SD, MASKING_SPREAD, VAGUE_WIDTH, RoughFit
from bayesmask.priors.dist import Dist
from bayesmask.priors.terms import Term
from bayesmask.priors.transforms import Member
from bayesmask.priors.variables import Scalars
from bayesmask.text import listing, unknown

# The numbers that the data gave the default priors, under keys that docs/saving.md lists. A saved fit keeps
# them, and so does a refit to simulated or resampled data.
type Defaults = dict[str, list[float]]


def confounded_blocks(defaults: Defaults) -> tuple[tuple[str, ...], ...]:
    """The groups that were given a block prior because the data never told them apart."""
    return tuple(tuple(key.split("|")[1:]) for key in defaults if key.startswith("confounded|"))


@dataclass
class Builder:
    """Gathers terms until every entry has exactly one. It adds to ``defaults`` whatever that lacks."""

    centring: Centring
    names: tuple[str, ...]
    rough: RoughFit
    steps: np.ndarray  # of the design columns
    defaults: Defaults
    _terms: list[Term] = field(default_factory=list)
    _orders: list[tuple[int, ...]] = field(default_factory=list)
    _blocks: dict[tuple[str, ...], float | None] = field(default_factory=dict)

    def build(
        self,
        given: Mapping[int, Given],
        groups: Sequence[Block | Pool],
        unknowns: Sequence[Unknown],
        confounded: Sequence[Sequence[str]],
    ) -> Prior:
        self._add_given(given)
        self._add_masking(unknowns)
        for group in groups:
            self._add_group(group)
        defaulted = frozenset(self._uncovered())
        for members in confounded:
            if all(self._level_entry(name) in self._uncovered() for name in members):
                self._add_block(Block(members), automatic=True)
        self._add_standardized_levels()
        self._add_root_risks()
        self._add_vague()
        self._add_normals()
        return Prior(self.centring, tuple(self._terms), tuple(self._orders), self._blocks, defaulted)

    def _uncovered(self) -> list[int]:
        covered = {entry for term in self._terms for entry in term.positions}
        return [entry for entry in range(len(self.centring.parameters.free)) if entry not in covered]

    def _undecided(self) -> list[int]:
        """The entries that have no term yet, and whose default is not already on record as a normal one."""
        return [entry for entry in self._uncovered() if self._key("parameter", entry) not in self.defaults]

    def _key(self, kind: str, entry: int) -> str:
        slot = self.centring.parameters.free_parameter(entry)
        return f"{kind}|{slot.component}|{slot.name}"

    def _add(self, term: Term) -> None:
        if twice := set(term.positions).difference(self._uncovered()):
            labels = listing(map(self.centring.parameters.label, sorted(twice)))
            raise ValueError(f"{labels} would have two priors, from priors= or blocks=. Keep one.")
        self._terms.append(term)

    def _member(self, j: int) -> Member:
        return Member(self.centring.structure.parts[j].family, int(self.centring.structure.starts[j]))

    def _level_entry(self, name: str) -> int | None:
        """The component's level parameter, if it has one that is free and its own."""
        parameters, j = self.centring.parameters, self.names.index(name)
        family = self._member(j).family
        if family.traits.scale is None or family.traits.threshold:
            return None
        entry = int(parameters.free_position[parameters.find(j, family.traits.scale.name)])
        return entry if entry >= 0 and len(parameters.free[entry]) == 1 else None

    def _entries(self, components: Sequence[str], parameter: str) -> tuple[int, ...]:
        parameters, found = self.centring.parameters, []
        for name in components:
            own = {slot.name: i for i, slot in enumerate(parameters.all) if slot.component == name}
            if parameter not in own:
                raise unknown(f"parameter of {name}", parameter, own)
            found.append(int(parameters.free_position[own[parameter]]))
        units = {(parameters.free_parameter(entry).link, parameters.free_parameter(entry).power) for entry in found}
        if -1 in found or len(set(found)) < len(found) or len(units) > 1:
            raise ValueError(f"The {parameter} of {listing(components)} must be free, separate and in one unit.")
        return tuple(found)

    def _add_given(self, given: Mapping[int, Given]) -> None:
        direct: dict[tuple[Dist, str], list[int]] = {}
        for entry, (dist, answer, *_) in given.items():
            assert isinstance(dist, Dist)
            slot = self.centring.parameters.free_parameter(entry)
            if answer is None:
                direct.setdefault((dist, slot.link), []).append(entry)
            else:
                self._add(
                    terms.on_answer(entry, self._member(slot.owner), dist, answer.kind, answer.log_at, answer.label)
                )
        for (dist, link), entries in direct.items():
            self._add(terms.direct(tuple(entries), dist, link))

    def _add_masking(self, unknowns: Sequence[Unknown]) -> None:
        first = len(self.centring.parameters.free) - len(unknowns)
        alike: dict[Hashable, list[int]] = {}
        for i, u in enumerate(unknowns):
            alike.setdefault((id(u.source), u.element, u.link, u.pooled), []).append(i)
        for positions in alike.values():
            u, entries = unknowns[positions[0]], tuple(first + i for i in positions)
            dist = Dist.of(u.source, u.link, u.element)
            dist.bounds(u.link, f"the masking's {u.name}")
            if u.pooled and len(entries) > 1:
                self._add(terms.pooled(entries, dist, u.link, MASKING_SPREAD))
            else:
                self._add(terms.direct(entries, dist, u.link))

    def _add_group(self, group: Block | Pool) -> None:
        if not isinstance(group, Block | Pool):
            raise TypeError(f"blocks takes bm.priors.Block and bm.priors.Pool objects, not {group!r}.")
        if strangers := [name for name in group.components if name not in self.names]:
            raise unknown("component in a block", strangers[0], self.names)
        if isinstance(group, Block):
            self._add_block(group)
        else:
            self._add_pool(group)

    def _add_pool(self, pool: Pool) -> None:
        entries = self._entries(pool.components, pool.parameter)
        link = self.centring.parameters.free_parameter(entries[0]).link
        dist = Dist.normal_on(link, *self._normal(entries[0])) if pool.centre is None else Dist.of(pool.centre, link)
        dist.bounds(link, "a pool's centre")
        self._add(terms.pooled(entries, dist, link, pool.spread, default=pool.centre is None))

    def _add_block(self, block: Block, automatic: bool = False) -> None:
        names = tuple(block.components)
        entries = [entry for entry in map(self._level_entry, names) if entry is not None]
        if len(entries) < len(names):
            raise ValueError(
                f"A block prior for {listing(names)} needs each to have its own free scale or rate, "
                "and a built-in family other than Pareto or piecewise. Give priors on their parameters instead."
            )
        members = {entry: self._member(self.names.index(name)) for entry, name in zip(entries, names, strict=True)}
        of_rates = block.time is None and all(member.family is Exponential for member in members.values())
        if block.total is not None and block.time is None and not of_rates:
            raise ValueError("total= is a cumulative hazard for these families, so the Block needs time= too.")
        log_age = self.rough.late if block.time is None else math.log(block.time)
        scale = self.rough.root_risk_scale(log_age) * (math.exp(-log_age / 2) if of_rates else 1.0)
        key = "|".join(["confounded" if automatic else "block", *names])
        log_age, scale = self.defaults.setdefault(key, [log_age, scale])
        if block.total is not None:
            total = Scalars(Dist.of(block.total, "log"), "log", role="total")
            total.dist.bounds("log", "a block's total")
        elif lognormal := self.defaults.get("|".join(["log-normal total", *names])):
            total = Scalars(Dist.normal_on("log", *lognormal), "log", role="total")
        else:
            total = Scalars(terms.half_cauchy(scale), "log", role="root_total")
        time = self._blocks[names] = None if of_rates else block.time or math.exp(log_age)
        self._add(terms.on_block(members, names, total, np.array(block.split), time, default=block.total is None))
        if block.ordered is not None:
            self._orders.append(self._entries(names, block.ordered))

    def _add_standardized_levels(self) -> None:
        """The default priors on scales that a fit saved in format 1 has on record."""
        by_family: dict[Family, dict[int, Member]] = {}
        for j, name in enumerate(self.names):
            member, entry = self._member(j), self._level_entry(name)
            if f"level|{member.family.name}" in self.defaults and entry is not None and entry in self._uncovered():
                by_family.setdefault(member.family, {})[entry] = member
        for family, members in by_family.items():
            self._add(terms.on_standardized_levels(members, *self.defaults[f"level|{family.name}"]))

    def _add_root_risks(self) -> None:
        """One default prior for all the scales and rates of the built-in families."""
        parameters, found = self.centring.parameters, []
        log_age, scale = self.defaults.get("root risks") or [
            self.rough.late,
            self.rough.root_risk_scale(self.rough.late),
        ]
        at = f"{math.exp(log_age):.4g}"
        for entry in self._undecided():
            slot = parameters.free_parameter(entry)
            family, as_rate = self._member(slot.owner).family, Member(Exponential, parameters.free[entry][0])
            if entry == self._level_entry(slot.component):
                found.append((entry, self._member(slot.owner), log_age, f"H({at})"))
            elif slot.column < 0 and (family is Exponential or family.traits.breaks):
                found.append((entry, as_rate, log_age, f"{slot.name} x {at}"))
            elif family.traits.threshold and family.traits.scale and slot.name == family.traits.scale.name:
                found.append((entry, as_rate, 0.0, slot.name))  # a Pareto's alpha is its H at e times x_min
        if found:
            self.defaults["root risks"] = [log_age, scale]
            entries, members, log_ages, labels = zip(*found, strict=True)
            by_entry = dict(zip(entries, members, strict=True))
            self._add(terms.on_root_risks(by_entry, np.array(log_ages), scale * len(found) ** 0.5, labels))

    def _add_vague(self) -> None:
        """Defaults for the other scales and rates: shared ones, and those of a user's own family."""
        for entry in self._undecided():
            if self._sets_the_level(entry):
                slot = self.centring.parameters.free_parameter(entry)
                numbers = self.defaults.setdefault(self._key("vague", entry), [self._typical(entry)[0], VAGUE_WIDTH])
                self._add(terms.vague(entry, slot.name, slot.link, *numbers))

    def _add_normals(self) -> None:
        """Defaults for shapes and coefficients, which are normal on the link scale."""
        alike: dict[tuple[str, str], list[int]] = {}
        for entry in self._uncovered():
            slot = self.centring.parameters.free_parameter(entry)
            alike.setdefault((slot.name, slot.link), []).append(entry)
        for (_, link), entries in alike.items():
            dist = Dist.normal_on(link, *np.transpose([self._normal(entry) for entry in entries]))
            self._add(terms.direct(tuple(entries), dist, link, default=True))

    def _sets_the_level(self, entry: int) -> bool:
        """Whether the parameter says how soon a part fails, which may be anything, rather than in what pattern."""
        slot = self.centring.parameters.free_parameter(entry)
        level = self._member(slot.owner).family.traits.scale
        return slot.name == level.name if level else bool(slot.power)

    def _typical(self, entry: int) -> tuple[float, float]:
        slot = self.centring.parameters.free_parameter(entry)
        if slot.column >= 0:
            return 0.0, COEFFICIENT_SD / self.steps[slot.column]
        centre, sd = self._member(slot.owner).family.default_priors(self.rough.for_priors())[slot.name]
        return float(centre), 2 * VAGUE_WIDTH if self._sets_the_level(entry) else float(sd)

    def _normal(self, entry: int) -> list[float]:
        return self.defaults.setdefault(self._key("parameter", entry), list(map(float, self._typical(entry))))
