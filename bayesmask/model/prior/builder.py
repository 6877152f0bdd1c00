"""Assemble a model's prior from the terms that its user asked for, and defaults for everything else."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bayesmask.families import Exponential, Family
from bayesmask.families.definition import FRACTION
from bayesmask.likelihood.symptoms import Symptom
from bayesmask.masking import BySet
from bayesmask.masking.mechanism import Unknown
from bayesmask.model.coordinates.centring import Centring
from bayesmask.model.parameters import SD, SYMPTOM
from bayesmask.model.prior.assignment import Given
from bayesmask.model.prior.joint import Prior
from bayesmask.model.symptom_levels import frequency_key
from bayesmask.priors import Block, Pool, terms
from bayesmask.priors.by_set import by_set
from bayesmask.priors.defaults import (
    COEFFICIENT_SD,
    DEFECT_WIDTH,
    FRACTION_BETA,
    MASKING_SPREAD,
    MEAN_GROUP_SD,
    PIECE_WEIGHT,
    VAGUE_WIDTH,
    RoughFit,
)
from bayesmask.priors.dist import Dist
from bayesmask.priors.symptoms import logit_centres, on_symptoms
from bayesmask.priors.terms import Term
from bayesmask.priors.transforms import Member
from bayesmask.priors.variables import Scalars
from bayesmask.text import listing, require_known

# The numbers that the data gave the default priors, under keys that docs/saving.md lists. A saved fit keeps
# them, and so does a refit to simulated or resampled data.
type Defaults = dict[str, list[float]]


def confounded_blocks(defaults: Defaults) -> tuple[tuple[str, ...], ...]:
    """List the sets of components that were given a block prior because the data never told them apart."""
    return tuple(tuple(key.split("|")[1:]) for key in defaults if key.startswith("confounded|"))


@dataclass
class PriorBuilder:
    """A collector of terms, until every free parameter has exactly one. It fills in any missing ``defaults``."""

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
        blocks: Sequence[Block | Pool],
        unknowns: Sequence[Unknown],
        confounded: Sequence[Sequence[str]],
        symptoms: Sequence[Symptom] = (),
    ) -> Prior:
        """Add the user's priors first, and then the defaults, from the most specific to the most general."""
        self._add_given(given)
        self._add_masking(unknowns)
        for block in blocks:
            self._add_block_or_pool(block)
        defaulted = frozenset(self._uncovered())
        for members in confounded:
            if all(self._scale_index(name) in self._uncovered() for name in members):
                self._add_block(Block(members), automatic=True)
        self._add_symptoms(symptoms)
        self._add_effects()
        self._add_standardized_scales()
        self._add_root_risks()
        self._add_fractions()
        self._add_vague()
        self._add_normals()
        return Prior(self.centring, tuple(self._terms), tuple(self._orders), self._blocks, defaulted)

    def _uncovered(self) -> list[int]:
        """List the free parameters that have no term yet."""
        covered = {i for term in self._terms for i in term.indices}
        return [i for i in range(len(self.centring.parameters.free)) if i not in covered]

    def _awaiting_default(self) -> list[int]:
        """List the free parameters that have no term yet, and no normal default on record either."""
        return [i for i in self._uncovered() if self._key("parameter", i) not in self.defaults]

    def _key(self, kind: str, i: int) -> str:
        parameter = self.centring.parameters.free_parameter(i)
        return f"{kind}|{parameter.component}|{parameter.name}"

    def _add(self, term: Term) -> None:
        if twice := set(term.indices).difference(self._uncovered()):
            labels = listing(map(self.centring.parameters.label, sorted(twice)))
            raise ValueError(f"{labels} would have two priors, from priors= or blocks=. Keep one.")
        self._terms.append(term)

    def _member(self, j: int) -> Member:
        part = self.centring.structure.parts[j]
        return Member(part.family, int(self.centring.structure.starts[j]), part.copies)

    def _scale_index(self, name: str) -> int | None:
        """Find the index of the component's scale parameter, if it has one that is free and not shared."""
        parameters, j = self.centring.parameters, self.names.index(name)
        family = self._member(j).family
        if family.traits.scale is None or family.traits.threshold or family.traits.wraps:
            return None
        i = int(parameters.row_to_free[parameters.find(j, family.traits.scale.name)])
        return i if i >= 0 and len(parameters.free[i]) == 1 else None

    def _indices(self, components: Sequence[str], parameter: str) -> tuple[int, ...]:
        """Find the index of this parameter in each component, where it must be free and not shared."""
        parameters, indices = self.centring.parameters, []
        for name in components:
            rows = {p.name: row for row, p in enumerate(parameters.all) if p.component == name}
            require_known(f"parameter of {name}", [parameter], rows)
            indices.append(int(parameters.row_to_free[rows[parameter]]))
        units = {(parameters.free_parameter(i).link, parameters.free_parameter(i).power) for i in indices}
        if -1 in indices or len(set(indices)) < len(indices) or len(units) > 1:
            raise ValueError(f"The {parameter} of {listing(components)} must be free, separate and in one unit.")
        return tuple(indices)

    def _add_given(self, given: Mapping[int, Given]) -> None:
        direct: dict[tuple[Dist, str], list[int]] = {}
        for i, (dist, answer, *_) in given.items():
            assert isinstance(dist, Dist)
            parameter = self.centring.parameters.free_parameter(i)
            if answer is None:
                direct.setdefault((dist, parameter.link), []).append(i)
            else:
                member = self._member(parameter.owner)
                self._add(terms.on_answer(i, member, dist, answer.kind, answer.log_at, answer.label))
        for (dist, link), indices in direct.items():
            self._add(terms.direct(tuple(indices), dist, link))

    def _add_masking(self, unknowns: Sequence[Unknown]) -> None:
        parameters = self.centring.parameters
        first = int(parameters.row_to_free[self.centring.structure.starts[-1]]) if unknowns else 0
        alike: dict[Hashable, list[int]] = {}
        for i, u in enumerate(unknowns, first):
            alike.setdefault((id(u.source), u.element, u.link, u.pooled), []).append(i)
        for tied in alike.values():
            u, indices = unknowns[tied[0] - first], tuple(tied)
            if isinstance(u.source, BySet):
                self._add(by_set(indices, u.source.memberships(self.names), u.source.spread))
                continue
            dist = Dist.of(u.source, u.link, u.element)
            dist.bounds(u.link, f"the masking's {u.name}")
            if u.pooled and len(indices) > 1:
                self._add(terms.pooled(indices, dist, u.link, MASKING_SPREAD))
            else:
                self._add(terms.direct(indices, dist, u.link))

    def _add_block_or_pool(self, block: Block | Pool) -> None:
        if not isinstance(block, Block | Pool):
            raise TypeError(f"blocks takes bm.priors.Block and bm.priors.Pool objects, not {block!r}.")
        require_known("component in a block", block.components, self.names)
        if isinstance(block, Block):
            self._add_block(block)
        else:
            self._add_pool(block)

    def _add_pool(self, pool: Pool) -> None:
        indices = self._indices(pool.components, pool.parameter)
        link = self.centring.parameters.free_parameter(indices[0]).link
        dist = Dist.normal_on(link, *self._normal(indices[0])) if pool.centre is None else Dist.of(pool.centre, link)
        dist.bounds(link, "a pool's centre")
        self._add(terms.pooled(indices, dist, link, pool.spread, default=pool.centre is None))

    def _add_block(self, block: Block, automatic: bool = False) -> None:
        names = tuple(block.components)
        indices = [i for i in map(self._scale_index, names) if i is not None]
        if len(indices) < len(names) and block.ordered and block.total is None and set(block.split or ()) == {1.0}:
            self._orders.append(self._indices(names, block.ordered))  # all that it says, and all that they allow
            return
        if len(indices) < len(names):
            raise ValueError(
                f"A block prior for {listing(names)} needs each to have its own free scale or rate, "
                "and a built-in family other than Pareto, piecewise or a defective one. Give priors on their "
                "parameters instead."
            )
        members = {i: self._member(self.names.index(name)) for i, name in zip(indices, names, strict=True)}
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
            self._orders.append(self._indices(names, block.ordered))

    def _add_symptoms(self, symptoms: Sequence[Symptom]) -> None:
        centres = []
        for symptom in symptoms:
            shares = np.array([self.defaults[frequency_key(symptom.source, level)][0] for level in symptom.levels])
            centres += [logit_centres(shares)] * len(self.names)
        if centres:
            indices = np.flatnonzero(self.centring.parameters.free_with(SYMPTOM))
            self._add(on_symptoms(tuple(indices.tolist()), np.concatenate(centres)))

    def _add_effects(self) -> None:
        """Add each block of normal effects, and the default prior on its sd."""
        parameters, uncovered = self.centring.parameters, self._uncovered()
        sds: dict[str, list[int]] = {}
        for i in np.intersect1d(np.flatnonzero(parameters.free_with(SD)), uncovered).tolist():
            sds.setdefault(parameters.free_parameter(i).name, []).append(i)
        for name, indices in sds.items():
            mean = self.defaults.setdefault(f"group|{name}", [MEAN_GROUP_SD])[0]
            self._add(terms.direct(tuple(indices), Dist("Exponential", (np.array(mean),)), "log", default=True))
        for block in parameters.effect_blocks:
            sd, source = parameters.all[block.sd_row].name, parameters.free_parameter(block.indices[0]).source
            self._add(terms.normal_effects(block.indices, block.sd_row, sd, source))

    def _add_standardized_scales(self) -> None:
        """Add the default priors on scales that a fit saved in format 1 has on record."""
        by_family: dict[Family, dict[int, Member]] = {}
        for j, name in enumerate(self.names):
            member, i = self._member(j), self._scale_index(name)
            if f"level|{member.family.name}" in self.defaults and i is not None and i in self._uncovered():
                by_family.setdefault(member.family, {})[i] = member
        for family, members in by_family.items():
            self._add(terms.on_standardized_scales(members, *self.defaults[f"level|{family.name}"]))

    def _add_root_risks(self) -> None:
        """Add one default prior for all the scales and rates of the built-in families."""
        parameters, scales = self.centring.parameters, []
        late = self.rough.late
        log_age, scale = self.defaults.get("root risks") or [late, self.rough.root_risk_scale(late)]
        at = f"{math.exp(log_age):.4g}"
        for i in self._awaiting_default():
            parameter = parameters.free_parameter(i)
            family, as_rate = self._member(parameter.owner).family, Member(Exponential, parameters.free[i][0])
            if i == self._scale_index(parameter.component):
                scales.append((i, self._member(parameter.owner), log_age, f"H({at})"))
            elif parameter.column < 0 and (family is Exponential or family.traits.breaks):
                scales.append((i, as_rate, log_age, f"{parameter.name} x {at}"))
            elif family.traits.threshold and family.traits.is_scale(parameter.name) and not family.traits.wraps:
                scales.append((i, as_rate, 0.0, parameter.name))  # a Pareto's alpha is its H at e times x_min
        if scales:
            self.defaults["root risks"] = [log_age, scale]
            indices, members, log_ages, labels = zip(*scales, strict=True)
            by_index = dict(zip(indices, members, strict=True))
            # A part's pieces add up, so at a full weight each they would keep the part's own risk away from 0.
            owners = [self._member(parameters.free_parameter(i).owner) for i in indices]
            weights = np.array([PIECE_WEIGHT if owner.family.traits.breaks else 1.0 for owner in owners])
            self._add(terms.on_root_risks(by_index, np.array(log_ages), scale * len(scales) ** 0.5, weights, labels))

    def _add_fractions(self) -> None:
        """Make the square root of each defective fraction uniform, as that of a part's risk nearly is."""
        for i in self._awaiting_default():
            parameter = self.centring.parameters.free_parameter(i)
            if parameter.name == FRACTION and self._member(parameter.owner).family.traits.wraps:
                shapes = self.defaults.setdefault(self._key("fraction", i), list(FRACTION_BETA))
                self._add(terms.direct((i,), Dist("Beta", tuple(map(np.array, shapes))), "logit", default=True))

    def _add_vague(self) -> None:
        """Add defaults for the other scales and rates: shared ones, and those of a defective or custom family."""
        for i in self._awaiting_default():
            if self._is_scale(i):
                parameter = self.centring.parameters.free_parameter(i)
                width = DEFECT_WIDTH if self._member(parameter.owner).family.traits.wraps else VAGUE_WIDTH
                numbers = self.defaults.setdefault(self._key("vague", i), [self._typical(i)[0], width])
                self._add(terms.vague(i, parameter.name, parameter.link, *numbers))

    def _add_normals(self) -> None:
        """Add defaults for shapes and coefficients, which are normal on the link scale."""
        alike: dict[tuple[str, str], list[int]] = {}
        for i in self._uncovered():
            parameter = self.centring.parameters.free_parameter(i)
            alike.setdefault((parameter.name, parameter.link), []).append(i)
        for (_, link), indices in alike.items():
            dist = Dist.normal_on(link, *np.transpose([self._normal(i) for i in indices]))
            self._add(terms.direct(tuple(indices), dist, link, default=True))

    def _is_scale(self, i: int) -> bool:
        """Tell whether it is a scale parameter, which says how soon a part fails, and not a shape."""
        parameter = self.centring.parameters.free_parameter(i)
        traits = self._member(parameter.owner).family.traits
        return traits.is_scale(parameter.name) if traits.scale else bool(parameter.power)

    def _typical(self, i: int) -> tuple[float, float]:
        """Work out the centre and sd of a parameter's default prior, on the link scale."""
        parameter = self.centring.parameters.free_parameter(i)
        if parameter.column >= 0:
            return 0.0, COEFFICIENT_SD / self.steps[parameter.column]
        centre, sd = self._member(parameter.owner).family.default_priors(self.rough.for_priors())[parameter.name]
        return float(centre), 2 * VAGUE_WIDTH if self._is_scale(i) else float(sd)

    def _normal(self, i: int) -> list[float]:
        if (key := self._key("parameter", i)) not in self.defaults:
            self.defaults[key] = list(map(float, self._typical(i)))
        return self.defaults[key]
