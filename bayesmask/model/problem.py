"""`Problem`: a model with its data, parameters, likelihood and prior, as fits, answers and diagnostics use it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesmask.data.records import Records
from bayesmask.families import Family, Weibull
from bayesmask.likelihood.covariates import Column, design
from bayesmask.likelihood.curves import Curves
from bayesmask.likelihood.exposure import structure_for, typical_spells, with_past_exposure
from bayesmask.likelihood.formula import Formula
from bayesmask.likelihood.nodes import Likelihood
from bayesmask.likelihood.system import Part, Structure
from bayesmask.masking import BySet, Ignorable
from bayesmask.model.by_set import along_ridge, with_sets, with_unconfirmed
from bayesmask.model.coordinates.centring import Centring
from bayesmask.model.coordinates.reparameterization import Coordinates
from bayesmask.model.design import checked_columns, moments_of, parts_of
from bayesmask.model.earlier.pooling import evidence, pooled
from bayesmask.model.earlier.sources import sources_of
from bayesmask.model.earlier.terms import EarlierTerm, design_of, earlier_term, former_parameters
from bayesmask.model.extrapolation import Watched
from bayesmask.model.identifiability.candidate_sets import examine
from bayesmask.model.identifiability.findings import Identifiability, credit_earlier
from bayesmask.model.identifiability.undiagnosed import symptom_findings
from bayesmask.model.knots import with_knots
from bayesmask.model.log_summaries import by_typical_age, covariate_weights
from bayesmask.model.parameters import Parameters, list_parameters, proportional, shared_rows
from bayesmask.model.prior.assignment import assign, lay_out
from bayesmask.model.prior.builder import Defaults, PriorBuilder, confounded_blocks
from bayesmask.model.prior.joint import Prior
from bayesmask.model.prior.sampling import prior_draws
from bayesmask.model.specification import Specification
from bayesmask.model.symptom_levels import symptoms_of
from bayesmask.priors.defaults import RoughFit, spread_of

# A key of the defaults. It marks a fit of formats 1 to 3 that can open only with the likelihood that it was made with.
NO_CUMULATIVE_EXPOSURE = "no cumulative exposure"


class Subset(NamedTuple):
    whole: "Problem"
    rows: np.ndarray  # indices in its data


@dataclass(frozen=True, eq=False)
class Problem:
    """A model and its data, ready to fit. `build_problem` makes it."""

    data: Records
    specification: Specification
    columns: tuple[Column, ...]  # of the design matrix
    x: np.ndarray  # the design matrix, as columns x rows
    steps: np.ndarray  # a typical step in each of its columns
    parameters: Parameters
    likelihood: Likelihood
    identifiability: Identifiability
    rough: RoughFit
    defaults: Defaults
    prior: Prior
    earlier: tuple[EarlierTerm, ...] = ()  # those that have any weight
    subset: Subset | None = None  # set where the data are only some rows of another problem's

    def __reduce__(self) -> tuple[Callable[..., "Problem"], tuple[object, ...]]:
        if self.subset:
            return Problem.of_rows, self.subset
        return build_problem, (self.data, self.specification, self.defaults, self.columns)

    @property
    def components(self) -> tuple[str, ...]:
        return self.data.components

    @property
    def formula(self) -> Formula:
        return self.likelihood.formula

    @property
    def structure(self) -> Structure:
        return self.formula.structure

    @property
    def families(self) -> dict[str, Family]:
        return {name: part.family for name, part in zip(self.components, self.structure.parts, strict=True)}

    @property
    def means(self) -> np.ndarray:
        """The means of the design columns. For a grouping it is the index of a new group."""
        return self.prior.centring.means

    @property
    def covariates(self) -> list[Column]:
        """The columns that have coefficients. Those of groups follow them."""
        return [column for column in self.columns if not column.grouped]

    @property
    def flexible(self) -> list[str]:
        """The components of the flexible family."""
        return [name for name, family in self.families.items() if family.traits.bends]

    @property
    def groupings(self) -> list[str]:
        """The names of the groupings, with the outer ones of any that is nested."""
        return [column.source for column in self.columns if column.grouped]

    @cached_property
    def watched(self) -> Watched:
        if self.subset:
            return self.subset.whole.watched
        return Watched.of(self.data).with_earlier(self.components, [term.data for term in self.earlier])

    @cached_property
    def pooled(self) -> Records:
        """The new and the earlier records as one table, at their weights. It is no basis for a likelihood."""
        return pooled(self.data, [term.source for term in self.earlier])

    @property
    def likelihoods(self) -> list[Likelihood]:
        """The likelihood of the new records, and then those of the earlier ones, at their weights."""
        return [self.likelihood, *(term.likelihood for term in self.earlier)]

    @cached_property
    def n_failures(self) -> float:
        """The number of failures on which a fit rests, with earlier ones at their weights."""
        return self.data.n_failures + sum(one.source.given.weight * one.source.data.n_failures for one in self.earlier)

    def curves(self, values: np.ndarray, x: np.ndarray) -> Curves:
        """Give the lives of new parts, at these parameter values and covariates."""
        return Curves.of(replace(self.structure, has_head_starts=False), values, x)

    def curves_by_row(self, values: np.ndarray, rows: np.ndarray | slice = slice(None)) -> Curves:
        """Return the lives in these rows, each by its part's age, given the covariates that the part has had."""
        if not self.structure.accumulates:
            return self.curves(values, self.x[:, rows])
        x = self._with_past_exposure[:, rows]
        return Curves.of(self.structure, values, np.pad(x, ((0, len(self.components)), (0, 0))))

    @cached_property
    def _with_past_exposure(self) -> np.ndarray:
        return with_past_exposure(self.structure, self.data, self.x)

    def coordinates(self, bounded: bool) -> Coordinates:
        """Choose coordinates for a fit: within the priors' limits, or for maximum likelihood without them."""
        verdict = self.identifiability
        groups = [*verdict.blocks, *verdict.nearly_confounded, *verdict.sums, *verdict.details.separated_by_earlier]
        ridges = [[self.components.index(name) for name in group] for group in groups]
        bounds, spread = self.prior.bounds() if bounded else {}, np.zeros((len(self.x), 2, 1))
        if bounded and len(self.x):  # a coefficient's MLE may be infinite, which is plainer without this
            spread = np.array([spread_of(x, covariate_weights(self.data)) for x in self.x - self.means[:, None]])
        coordinates = Coordinates(
            self.prior.centring, self.rough, self.steps, spread, ridges, self.prior.orders, bounds
        )
        given = {i: j for i, j in coordinates.scales.items() if bounded and i not in self.prior.defaulted}
        by_prior = [i for i, j in given.items() if self.components[j] in verdict.unnamed or self._set_by_prior[j]]
        terms = {i: term for term in self.prior.terms for i in term.indices if i in by_prior}
        spells = typical_spells(self.structure, self.data, self.x - self.means[:, None]) if bounded else {}
        coordinates = replace(coordinates, by_prior=terms, spells=spells)
        return along_ridge(coordinates, self.prior, self.formula.masking, self.data, bounded)

    @cached_property
    def _set_by_prior(self) -> np.ndarray:
        """The components that have no failure known to be theirs, and of which the prior expects none either.

        The data hardly touch such a part's prior, so what that prior is about is a better coordinate than its risk.
        """
        without = self.pooled.rows.known_cause_counts() == 0
        if not without.any():
            return without
        values = self.parameters.values(prior_draws(self.prior, 200, np.random.default_rng(0)))
        with np.errstate(all="ignore"):
            log_risks = self.curves(values, self.means[:, None]).log_cumulative(np.array([[self.rough.late]]))
        return without & (np.mean(log_risks[..., 0] + np.log(self.data.n_units) < 0, axis=1) > 0.6)

    def with_data(self, data: Records) -> "Problem":
        """Apply the same parameters and priors to resampled or simulated data."""
        return build_problem(data, self.specification, self.defaults, self.columns)

    def of_rows(self, rows: np.ndarray) -> "Problem":
        """Restrict the answers to some of the rows. What the data can tell is still judged from them all."""
        some = self.with_data(self.data.take(rows))
        return replace(some, identifiability=self.identifiability, subset=Subset(self, rows))

    def varied(self, **changes: object) -> "Problem":
        """Build a variant to compare with. It keeps these default priors, unless its masking confounds other parts."""
        specification = Specification.of(self.components, **{**vars(self.specification), **changes}).snapshot()
        variant = build_problem(self.data, specification)
        if "masking" in changes:
            return variant
        blocks = {key: numbers for key, numbers in variant.defaults.items() if key.startswith("confounded|")}
        return build_problem(self.data, specification, blocks | self.defaults, self.columns)


def build_problem(
    data: Records, specification: Specification, defaults: Defaults | None = None, columns: Sequence[Column] = ()
) -> Problem:
    """Build a problem. An earlier one's ``defaults`` and ``columns`` keep its priors and its coding."""
    names, masking, matched = data.components, specification.masking, sources_of(data, specification)
    sources = [source for source in matched if source.given.weight]
    if not (columns := tuple(columns)):  # a saved fit opens whatever its size
        columns = checked_columns(data, specification, matched)
    x, parts = design(data.extra, columns, data.where), parts_of(specification, names, columns)

    fresh, defaults = defaults is None, dict(defaults or {})
    designs = [
        design_of(source, dict(zip(names, parts, strict=True)), columns, x[:, 0], data.extra) for source in sources
    ]
    for i, column in enumerate(columns):
        if not column.grouped:
            moments = moments_of(x[i], covariate_weights(data), [design[i] for design in designs])
            defaults.setdefault(f"covariate|{column.label}", moments)
    by_column = [[len(c.levels) - 1.0, 1.0] if c.grouped else defaults[f"covariate|{c.label}"] for c in columns]
    means, steps = np.reshape(by_column, (-1, 2)).T.copy()
    everything, masked_alike = pooled(data, sources), pooled(data, [one for one in sources if one.masking is None])
    parts, masking = with_knots(parts, everything, means, defaults), with_sets(masking, masked_alike, defaults)

    first_logit = sum(part.size for part in parts) + len(masking.unknowns(names))
    symptoms = symptoms_of(data, specification.symptoms, first_logit, defaults)
    listed = list_parameters(names, parts, columns, masking.unknowns(names), symptoms)
    former, fixed = former_parameters(sources, names, len(listed), defaults)
    ties = shared_rows(listed, specification.shared, columns)
    parameters, given = lay_out(listed + former, ties, assign(specification.priors, listed, parts) | fixed)
    history = np.zeros_like(x) if NO_CUMULATIVE_EXPOSURE in defaults else x
    structure = structure_for(_structure(parts, parameters), data, history)
    if data.clock[1] is not None:
        _check_thresholds(structure, parameters)
    likelihood = Likelihood.of(Formula(structure, masking, names, symptoms=symptoms), data, x)
    pairs = zip(sources, designs, strict=True)
    earlier = tuple(earlier_term(source, likelihood.formula, parameters, design, defaults) for source, design in pairs)
    for term in earlier:
        _check_thresholds(term.likelihood.formula.structure, parameters)
    rough = RoughFit.of(by_typical_age(data))
    if isinstance(masking, BySet):  # it is judged at the centre of its prior, and then by the confirmed causes
        ignorable = build_problem(data, replace(specification, masking=Ignorable()), defaults, columns)
        identifiability = with_unconfirmed(ignorable.identifiability, data)
    else:
        identifiability = _identifiability(likelihood, data, specification, parameters, columns, x)
        if earlier:
            records, design_matrix = evidence(data, x, earlier, masking, rough)
            together = _identifiability(likelihood, data, specification, parameters, columns, design_matrix, records)
            identifiability = credit_earlier(together, identifiability)

    confounded = identifiability.blocks if fresh else confounded_blocks(defaults)
    builder = PriorBuilder(Centring(structure, parameters, means), names, rough, steps, defaults)
    prior = builder.build(given, specification.blocks, masking.unknowns(names), confounded, symptoms)
    if sources and (everything.n_failures > 2 * data.n_failures or len(structure.discontinuous)):
        rough = RoughFit.of(by_typical_age(everything))  # a fit starts from the records that have most of the failures
    return Problem(
        data, specification, columns, x, steps, parameters, likelihood, identifiability, rough, defaults, prior, earlier
    )


def _identifiability(
    likelihood: Likelihood,
    data: Records,
    specification: Specification,
    parameters: Parameters,
    columns: Sequence[Column],
    x: np.ndarray,
    with_earlier: Records | None = None,
) -> Identifiability:
    """Judge identifiability without head starts, groups and bends, as nothing ensures that they make a difference.

    Nor are symptoms counted on to separate what the sets do not, but one that is never diagnosed counts against it.
    If the records ``with_earlier`` ones are given, the sets are judged from those, and ``x`` is their design matrix.
    """
    formula, covariates = likelihood.formula, [column for column in columns if not column.grouped]
    flexible = np.array([part.family.traits.bends is not None for part in formula.structure.parts])
    undiagnosed = symptom_findings(formula.symptoms, data)
    data = with_earlier or data
    if formula.structure.has_head_starts or any(p.role for p in parameters.all) or with_earlier:
        pairs, parameters = zip(formula.structure.parts, flexible, strict=True), parameters.without_effects()
        parts = tuple(replace(part, family=Weibull if bends else part.family, groups=()) for part, bends in pairs)
        formula = replace(formula, structure=_structure(parts, parameters), symptoms=())
        likelihood = Likelihood.of(formula, data, x[: len(covariates)])
    ordered = [name for block in specification.blocks if getattr(block, "ordered", None) for name in block.components]
    verdict = examine(likelihood, parameters, ordered, covariates, data.births, flexible & (data.clock[1] is None))
    details = verdict.details._replace(symptoms=undiagnosed)
    return replace(verdict, identified=verdict.identified and not undiagnosed, details=details)


def _structure(parts: tuple[Part, ...], parameters: Parameters) -> Structure:
    return Structure(parts, proportional(parts, Structure(parts).starts.tolist(), parameters))


def _check_thresholds(structure: Structure, parameters: Parameters) -> None:
    for part, start in zip(structure.parts if structure.has_head_starts else (), structure.starts, strict=False):
        name = part.family.traits.threshold
        if name and (row := start + list(part.family.parameters).index(name)) not in parameters.fixed:
            label = parameters.all[row].label
            raise ValueError(f"{label} cannot be estimated where parts differ in age. Fix it under priors=.")
