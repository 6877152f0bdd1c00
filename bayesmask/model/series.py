"""The model: data, families, priors and masking."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from bayesmask import families
from bayesmask import masking as mechanisms
from bayesmask.data import MaskedData
from bayesmask.data.records import Records
from bayesmask.families import Family
from bayesmask.families.formulas import EFFECTS
from bayesmask.families.snapshot import snapshot
from bayesmask.likelihood.covariates import Column, columns_of, design
from bayesmask.likelihood.formula import Formula
from bayesmask.likelihood.parts import shape_of
from bayesmask.likelihood.system import Part, Structure
from bayesmask.likelihood.terms import Points, Terms
from bayesmask.masking import mechanism
from bayesmask.model import description, pymc_form
from bayesmask.model.assignment import assign, lay_out
from bayesmask.model.centring import Centring
from bayesmask.model.chart import Chart
from bayesmask.model.extrapolation import Watched
from bayesmask.model.identifiability import Identifiability
from bayesmask.model.layout import Layout, shared_groups, slots_of
from bayesmask.model.prior_builder import Builder, Defaults, confounded_blocks
from bayesmask.model.separation import examine
from bayesmask.priors import Block, Pool
from bayesmask.priors.defaults import Pilot, spread_of
from bayesmask.reading.reader import read_data
from bayesmask.text import Printable, listing, unknown

SETTINGS = ("data", "family", "priors", "blocks", "shared", "covariates", "effect", "masking")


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
        ``"pump.reliability(500)"``. Values are PyMC ``.dist()``s, PreliZ distributions or those of
        `bm.priors`; a number fixes the parameter. Whatever is left out gets a default.
    blocks
        `priors.Block` and `priors.Pool` objects. Components that the data never tell apart get a default block.
    shared
        Parameters with one value for all components, ``["shape"]``, or for groups of them,
        ``{"shape": [["A", "B"], ["C", "D"]]}``.
    covariates
        Columns of the data, for every component, or a mapping from component to columns. Text and
        categorical columns get a coefficient for each level but the first.
    effect
        ``"ph"`` (proportional hazards) or ``"aft"`` (accelerated failure time), or a mapping by component.
    masking
        A mechanism from `bm.masking`. By default masking is ignorable.

    Attributes
    ----------
    components
        The components' names. Each argument is an attribute too.
    identifiability
        What the data can separate: an `Identifiability`.
    """

    data: MaskedData
    family: Mapping[str, Family]
    priors: Mapping[Any, Any]
    blocks: tuple[Block | Pool, ...]
    shared: Any
    covariates: Mapping[str, tuple[str, ...]]
    effect: Mapping[str, str]
    masking: mechanisms.Mechanism
    identifiability: Identifiability

    def __init__(
        self,
        data: Any,
        family: str | Family | Mapping[str, str | Family] = "weibull",
        *,
        priors: Mapping[Any, Any] | None = None,
        blocks: Sequence[Block | Pool] = (),
        shared: Sequence[str] | Mapping[str, Any] = (),
        covariates: Sequence[str] | Mapping[str, Sequence[str]] = (),
        effect: str | Mapping[str, str] = "ph",
        masking: mechanisms.Mechanism | None = None,
    ) -> None:
        self._build(
            dict(zip(SETTINGS, (data, family, priors, blocks, shared, covariates, effect, masking), strict=True))
        )

    def replace(self, **changes: Any) -> "SeriesModel":
        """A model with these arguments changed. Default priors are set afresh from its data."""
        for name in changes.keys() - SETTINGS:
            raise unknown("argument", name, SETTINGS)
        return SeriesModel(**{**self._settings, **changes})

    def to_pymc(self) -> Any:
        """The same model as a `pm.Model`: its priors, its parameters by name, and the data as ``records``."""
        return pymc_form.to_pymc(self._snapshot())

    def __setattr__(self, name: str, value: Any) -> None:
        if hasattr(self, "_prior"):
            raise AttributeError(f"A SeriesModel is immutable. Use model.replace({name}=...).")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return SeriesModel._restore, (self._settings, self._defaults, self._columns)

    @classmethod
    def _restore(cls, settings: dict[str, Any], defaults: Defaults, columns: Sequence[Column] | None) -> "SeriesModel":
        """The model with its default priors as they were, whatever its data."""
        model = cls.__new__(cls)
        model._build(settings, defaults, columns)
        return model

    def _with_data(self, data: Records) -> "SeriesModel":
        """The same parameters and priors, for resampled or simulated data."""
        return self._restore({**self._settings, "data": MaskedData(data)}, self._defaults, self._columns)

    def _varied(self, changes: Mapping[str, Any]) -> "SeriesModel":
        """A variant for comparison. Unless its masking changes what is confounded, its default priors are these."""
        variant = self.replace(**changes)
        if "masking" in changes:
            return variant
        kept = {key: numbers for key, numbers in variant._defaults.items() if key.startswith("confounded|")}
        return self._restore(variant._settings, kept | self._defaults, self._columns)

    def _snapshot(self) -> "SeriesModel":
        """The model with the user's own families and masking function as they stand now, never to change."""
        now, masking = {name: snapshot(own) for name, own in self.family.items()}, mechanism.snapshot(self.masking)
        if now == self.family and masking is self.masking:
            return self
        family = now if isinstance(self._settings["family"], dict) else now[self.components[0]]
        return self._restore({**self._settings, "family": family, "masking": masking}, self._defaults, self._columns)

    def _build(
        self, settings: dict[str, Any], frozen: Defaults | None = None, columns: Sequence[Column] | None = None
    ) -> None:
        self._read(settings)
        data, names = self.data, self.components
        sources = dict.fromkeys(source for own in self.covariates.values() for source in own)
        self._columns = tuple(
            columns or (c for source in sources for c in columns_of(data.records.extra, source, data.records.where))
        )
        self._x = design(data.records.extra, self._columns, data.records.where)
        uses = {
            name: tuple(i for i, c in enumerate(self._columns) if c.source in self.covariates[name]) for name in names
        }
        parts = tuple(Part(snapshot(self.family[name]), self.effect[name], uses[name]) for name in names)
        unknowns = self.masking.unknowns(names)
        slots = slots_of(names, parts, self._columns, unknowns)
        self._layout, given = lay_out(slots, shared_groups(slots, self.shared), assign(self.priors, slots, parts))
        structure = Structure(parts, _proportional(parts, self._layout))
        self._formula = Formula(structure, mechanism.snapshot(self.masking), names)
        self._terms = Terms.of(self._formula, data.records, self._x)
        ordered = [name for block in self.blocks if getattr(block, "ordered", None) for name in block.components]
        self.identifiability = examine(self._terms, self._layout, ordered, self._columns)

        self._pilot, self._defaults = Pilot.of(data.records.rows), dict(frozen or {})
        moments = [
            self._defaults.setdefault(f"covariate|{c.label}", _moments(x, data))
            for c, x in zip(self._columns, self._x, strict=True)
        ]
        means, self._scales = np.reshape(moments, (-1, 2)).T.copy()
        confounded = self.identifiability.blocks if frozen is None else confounded_blocks(frozen)
        builder = Builder(
            Centring(self._formula.structure, self._layout, means), names, self._pilot, self._scales, self._defaults
        )
        self._prior = builder.build(given, self.blocks, unknowns, confounded)

    def _read(self, settings: dict[str, Any]) -> None:
        """Check the arguments, and keep copies that the caller cannot change."""
        data, family, priors, blocks, shared, covariates, effect, masking = (settings[name] for name in SETTINGS)
        self.data = data if isinstance(data, MaskedData) else read_data(data)
        self.components = names = self.data.components
        if isinstance(family, Mapping) and (missing := [name for name in names if name not in family]):
            _by_component(family, names, None)
            raise ValueError(f"family gives no family for {listing(missing)}.")
        self.family = MappingProxyType({n: families.resolve(f) for n, f in _by_component(family, names, None).items()})
        self.covariates = MappingProxyType({n: _names(own) for n, own in _by_component(covariates, names, ()).items()})
        self.effect = MappingProxyType(_by_component(effect, names, "ph"))
        for kind in set(self.effect.values()) - set(EFFECTS):
            raise unknown("effect", kind, EFFECTS)
        self.priors = MappingProxyType(dict(priors or {}))
        self.blocks = (blocks,) if isinstance(blocks, Block | Pool) else tuple(blocks or ())
        self.shared = MappingProxyType(deepcopy(dict(shared))) if isinstance(shared, Mapping) else _names(shared)
        self.masking = mechanisms.resolve(masking)
        # What was said of all components stays so, and still holds when `replace` brings other ones.
        self._settings = {
            "data": self.data,
            "family": dict(self.family) if isinstance(family, Mapping) else self.family[names[0]],
            "priors": dict(self.priors),
            "blocks": self.blocks,
            "shared": dict(self.shared) if isinstance(shared, Mapping) else self.shared,
            "covariates": dict(self.covariates) if isinstance(covariates, Mapping) else _names(covariates),
            "effect": dict(self.effect) if isinstance(effect, Mapping) else effect,
            "masking": self.masking,
        }

    @cached_property
    def _collapsed(self) -> dict[str, Points]:
        return self._terms.collapsed()

    @cached_property
    def _watched(self) -> Watched:
        return Watched.of(self.data.records.rows)

    @cached_property
    def _spreads(self) -> np.ndarray:
        centred = self._x - self._prior.centring.means[:, None]
        return np.array([spread_of(x, self.data.records.rows.count) for x in centred]).reshape(len(centred), 2, 8)

    def _chart(self, bounded: bool) -> Chart:
        """Coordinates for a fit: within the priors' limits, or for maximum likelihood without them."""
        groups = [*self.identifiability.blocks, *self.identifiability.nearly_confounded, *self.identifiability.sums]
        ridges = [[self.components.index(name) for name in group] for group in groups]
        bounds = self._prior.bounds() if bounded else {}
        # A coefficient's MLE may be infinite, which is plainest to see if the level's coordinate ignores it.
        spreads = self._spreads if bounded else np.zeros((len(self._x), 2, 1))
        return Chart(self._prior.centring, self._pilot, self._scales, spreads, ridges, self._prior.orders, bounds)

    def _sections(self) -> list[Any]:
        return description.sections(self)


def _by_component(setting: Any, names: tuple[str, ...], default: Any) -> dict[str, Any]:
    if not isinstance(setting, Mapping):
        return dict.fromkeys(names, setting)
    for name in setting.keys() - names:
        raise ValueError(
            f"{unknown('component', name, names)} To add one that no set names, use read_data(components=...)."
        )
    return {name: setting.get(name, default) for name in names}


def _names(given: str | Sequence[str] | None) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(dict.fromkeys(given or ()))


def _moments(x: np.ndarray, data: MaskedData) -> list[float]:
    """A design column's mean, and its standard deviation; or for a two-valued one the step between them."""
    mean = np.average(x, weights=data.records.rows.count)
    two_valued = ((x == x.min()) | (x == x.max())).all()
    scale = np.ptp(x) if two_valued else np.average((x - mean) ** 2, weights=data.records.rows.count) ** 0.5
    return [float(mean), float(scale) or 1.0]


def _proportional(parts: Sequence[Part], layout: Layout) -> bool:
    shapes = set()
    for j, part in enumerate(parts):
        slot = layout.find(j, next(iter(part.family.parameters)))
        shapes.add(
            shape_of(part.family, np.exp(layout.fixed[slot]) if slot in layout.fixed else ("free", layout.entry[slot]))
        )
    return len(parts) == 1 or (len(shapes) == 1 and None not in shapes)
