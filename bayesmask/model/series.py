"""`SeriesModel`, the public face of a `Problem`."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import pymc as pm

from bayesmask.data import MaskedData
from bayesmask.families import Family
from bayesmask.masking import Mechanism
from bayesmask.model import description
from bayesmask.model.column_uses import unused_warnings
from bayesmask.model.identifiability.findings import Identifiability
from bayesmask.model.nesting import nesting_warnings
from bayesmask.model.problem import NO_CUMULATIVE_EXPOSURE, Problem, build_problem
from bayesmask.model.pymc_models import export
from bayesmask.model.specification import CovariateNames, Families, Priors, Shared, Specification, by_component
from bayesmask.priors import Block, Earlier, Pool
from bayesmask.reading.reader import DataSource, read_data, warn_of
from bayesmask.text import Printable, Section, require_known


class SeriesModel(Printable):
    """A series system's life model for some data. Immutable; `replace` makes a variant.

    It prints as its components, its priors, and what the data can separate.

    Parameters
    ----------
    data
        A `MaskedData`, or anything that `read_data` reads.
    family
        A name (``"exponential"``, ``"weibull"``, ``"lognormal"``, ``"gamma"``, ``"pareto"``,
        ``"loglogistic"``, ``"gompertz"``) or a `Family`; or a mapping with one for each component.
    priors
        Keys are a parameter (``"shape"``), one component's (``"pump.shape"``, or ``("pump", "shape")``), a
        covariate, or in place of a scale or rate ``"pump.B10"``, ``"pump.mean_life"`` or
        ``"pump.reliability(500)"``. Values are PyMC ``.dist()`` objects, PreliZ distributions or those of
        `bm.priors`; a number fixes the parameter. Whatever is left out gets a default.
    blocks
        `priors.Block` and `priors.Pool` objects. Components that the data never tell apart get a default block.
    shared
        Parameters with one value for all components, ``["shape"]``, or for groups of them,
        ``{"shape": [["A", "B"], ["C", "D"]]}``. The name of a grouping, as in ``["serial"]``, gives each group one
        effect for all those components.
    covariates
        Columns of the data, for every component, or a mapping from component to columns. Text and
        categorical columns get a coefficient for each level but the first.
    effect
        ``"ph"`` (proportional hazards) or ``"aft"`` (accelerated failure time), or a mapping by component.
    masking
        A mechanism from `bm.masking`. By default masking is ignorable.
    copies
        The number of identical, independent copies of a component, as in ``{"bearing": 4}``. Its parameters and
        answers are for one copy, and the system's answers count them all.
    groups
        Columns such as lot, site or model, for every component, or a mapping from component to columns. Each group
        multiplies a component's hazard by ``exp(u)``, where u is normal with an sd that is estimated, as ``sd(lot)``.
        ``"site/lot"`` is for lots that are numbered within sites, and gives ``sd(site)`` and ``sd(site/lot)``.
    symptoms
        Columns that are recorded only of failures, such as an error code. Each cause has its own probabilities for
        their values, so they help to attribute the masked failures, and the masking may depend on them in any way.
        Blanks are allowed. Several columns are taken to be independent given the cause.
    earlier
        A `priors.Earlier`, or a list of them: other records that count at a weight, such as the last design's field
        data or a bench test of some parts. Every kind of fit uses them, and marks the figures that rest on them.

    Attributes
    ----------
    components
        The components' names. Each argument is an attribute too.
    identifiability
        What the data can separate: an `Identifiability`.

    Examples
    --------
    >>> model = bm.SeriesModel(bm.load_example("pumps"), "weibull", priors={"shape": bm.priors.between(0.5, 4)})
    >>> model.identifiability.identified
    True
    >>> lots = bm.SeriesModel(bm.load_example("lots"), groups=["lot"], shared=["lot"])
    >>> lots.groups["fan"]
    ('lot',)
    """

    data: MaskedData
    problem: Problem
    _specification: Specification  # as the user gave it; the problem has a snapshot of it

    def __init__(
        self,
        data: DataSource,
        family: Families = "weibull",
        *,
        priors: Priors | None = None,
        blocks: Sequence[Block | Pool] = (),
        shared: Shared = (),
        covariates: CovariateNames = (),
        effect: str | Mapping[str, str] = "ph",
        masking: Mechanism | None = None,
        copies: Mapping[str, int] | None = None,
        groups: CovariateNames = (),
        symptoms: Sequence[str] = (),
        earlier: Earlier | Sequence[Earlier] | None = (),
    ) -> None:
        data = data if isinstance(data, MaskedData) else read_data(data)
        settings = family, priors, blocks, shared, covariates, effect, masking, copies, groups, symptoms, earlier
        given = Specification.of(data.components, *settings)
        vars(self).update(data=data, problem=build_problem(data.records, given.snapshot()), _specification=given)
        warn_of([*unused_warnings(self.problem), *nesting_warnings(self.problem)])

    @classmethod
    def around(cls, problem: Problem) -> "SeriesModel":
        model = cls.__new__(cls)
        vars(model).update(data=MaskedData(problem.data), problem=problem, _specification=problem.specification)
        return model

    def replace(self, **changes: object) -> "SeriesModel":
        """Make a model with these arguments changed. Its default priors are set afresh from its data.

        Parameters
        ----------
        **changes
            Any arguments of `SeriesModel`, the data included.

        Returns
        -------
        SeriesModel
            A new model. This one is unchanged.

        Examples
        --------
        >>> pumps.replace(shared=["shape"]).shared
        ('shape',)
        """
        arguments: dict[str, Any] = {"data": self.data, **vars(self._specification)}
        require_known("argument", changes, arguments)
        return SeriesModel(**{**arguments, **changes})

    def to_pymc(self) -> pm.Model:
        """Write the same model in PyMC, to sample or extend it there.

        Returns
        -------
        pymc.Model
            The priors as random variables, the parameters under their names, and the data as ``records``.
            Any earlier records are potentials: ``earlier_1`` and so on.

        Examples
        --------
        >>> [variable.name for variable in pumps.to_pymc().observed_RVs]
        ['records']
        """
        return export.to_pymc(self.frozen().problem)

    def frozen(self) -> "SeriesModel":
        # A fit holds this, so that its answers stay the same when a global that the user's family reads changes.
        now, problem = self._specification.snapshot(), self.problem
        if now is self._specification:
            return self
        return SeriesModel.around(build_problem(problem.data, now, problem.defaults, problem.columns))

    @property
    def components(self) -> tuple[str, ...]:
        return self.data.components

    @property
    def identifiability(self) -> Identifiability:
        return self.problem.identifiability

    @property
    def family(self) -> Mapping[str, Family]:
        return MappingProxyType(by_component(self._specification.family, self.components))

    @property
    def priors(self) -> Priors:
        return MappingProxyType(self._specification.priors)

    @property
    def blocks(self) -> tuple[Block | Pool, ...]:
        return self._specification.blocks

    @property
    def shared(self) -> Shared:
        given = self._specification.shared
        return MappingProxyType(given) if isinstance(given, dict) else given

    @property
    def covariates(self) -> Mapping[str, tuple[str, ...]]:
        return MappingProxyType(by_component(self._specification.covariates, self.components))

    @property
    def effect(self) -> Mapping[str, str]:
        return MappingProxyType(by_component(self._specification.effect, self.components))

    @property
    def masking(self) -> Mechanism:
        return self._specification.masking

    @property
    def copies(self) -> Mapping[str, int]:
        return MappingProxyType(dict.fromkeys(self.components, 1) | self._specification.copies)

    @property
    def groups(self) -> Mapping[str, tuple[str, ...]]:
        return MappingProxyType(by_component(self._specification.groups, self.components))

    @property
    def symptoms(self) -> tuple[str, ...]:
        return self._specification.symptoms

    @property
    def earlier(self) -> tuple[Earlier, ...]:
        return self._specification.earlier

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A SeriesModel is immutable. Use model.replace({name}=...).")

    def _sections(self) -> Sequence[Section]:
        return description.sections(self.problem)


def as_fitted(model: SeriesModel) -> SeriesModel:
    """Check what a user passed as a model, and freeze it for a fit to hold."""
    if isinstance(model, pm.Model):
        raise TypeError("This is a PyMC model. Sample it with pm.sample, and give the draws to bm.from_pymc.")
    if not isinstance(model, SeriesModel):
        raise TypeError(
            f"Expected a SeriesModel, not a {type(model).__name__}. Make one with bm.SeriesModel(data, 'weibull')."
        )
    return (model.replace() if NO_CUMULATIVE_EXPOSURE in model.problem.defaults else model).frozen()
