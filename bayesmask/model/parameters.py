"""The parameters of a model, and which of them are free, shared or fixed."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayesmask.engine.maths import Tensor
from bayesmask.families.flexible import BEND
from bayesmask.families.formulas import INVERSE_LINKS
from bayesmask.likelihood.covariates import Column
from bayesmask.likelihood.parts import shape_of
from bayesmask.likelihood.symptoms import Symptom
from bayesmask.likelihood.system import Part
from bayesmask.masking.mechanism import Unknown
from bayesmask.model.specification import Shared
from bayesmask.text import listing, unknown

SD, EFFECT = "sd", "effect"  # the roles of the parameters of a block of normal effects
SYMPTOM = "symptom"  # the role of a logit behind the probabilities of a symptom
NUISANCE = "nuisance"  # the role of a parameter of a part that only earlier records have


class Parameter(NamedTuple):
    """One row of a summary."""

    component: str
    name: str
    link: str
    owner: int  # the component's index; -1 for a parameter of the masking, of a symptom or of a former part
    power: float = 0.0  # of time in its unit
    column: int = -1  # of the design matrix, for a coefficient or a grouping
    source: str = ""  # the covariate behind that column
    role: str = ""  # SD or EFFECT, for a grouping or a flexible family's bends; SYMPTOM; or NUISANCE
    reported: bool = True  # False keeps it out of summaries, as an EFFECT always is

    @property
    def label(self) -> str:
        """Name a free parameter, as ``"pump.shape"`` or, if it is shared, ``"pump+fan.shape"``."""
        return f"{self.component}.{self.name}"

    def answers_to(self, name: str) -> bool:
        """Tell whether this name, in ``priors=`` or ``shared=``, refers to the parameter."""
        return self.role != EFFECT and name in (self.name, self.source or self.name)


class EffectBlock(NamedTuple):
    """Free parameters that are independent and normal around 0, with one sd."""

    sd_row: int
    indices: tuple[int, ...]  # among the free parameters
    owners: tuple[int, ...]  # the components on which the effects act: several, if they are shared


def spare_name(name: str, components: Sequence[str]) -> str:
    """Put ``name`` in as many brackets as it takes to differ from every component."""
    return spare_name(f"({name})", components) if name in components else name


def list_parameters(
    names: Sequence[str],
    parts: Sequence[Part],
    columns: Sequence[Column],
    unknowns: Sequence[Unknown],
    symptoms: Sequence[Symptom] = (),
) -> tuple[Parameter, ...]:
    """List every parameter, in the order in which the likelihood reads their values."""
    listed = []
    for j, (component, part) in enumerate(zip(names, parts, strict=True)):
        family = part.family
        listed += [Parameter(component, name, family.link(name), j, family.power(name)) for name in family.scalars]
        if family.traits.bends:
            listed[-1] = listed[-1]._replace(role=SD)
            bends = list(family.parameters)[len(family.scalars) :]
            listed += [Parameter(component, name, "identity", j, source=BEND, role=EFFECT) for name in bends]
        listed += [
            Parameter(component, columns[c].label, "identity", j, 0.0, c, columns[c].source)
            for c in part.design_columns
        ]
        for c, _ in part.groups:
            source, levels = columns[c].source, columns[c].levels
            listed.append(Parameter(component, f"sd({source})", "log", j, 0.0, c, role=SD))
            listed += [
                Parameter(component, f"{source}[{level}]", "identity", j, 0.0, c, source, EFFECT) for level in levels
            ]
    taken = {name for p in listed if p.column < 0 for name in (p.name, p.source)}
    for column in columns:
        if column.source in taken:
            raise ValueError(f"The covariate {column.source!r} has the name of a parameter. Rename the column.")
    logits = [f"{s.source}[{name}, {level}]" for s in symptoms for name in names for level in s.levels[:-1]]
    return (
        *listed,
        *(Parameter(spare_name("masking", names), u.name, u.link, -1, reported=u.reported) for u in unknowns),
        *(Parameter(spare_name("symptoms", names), name, "logit", -1, role=SYMPTOM, reported=False) for name in logits),
    )


def grouping_indices(columns: Sequence[Column], sources: Sequence[str]) -> list[int]:
    """Find the design columns of these groupings, and of those within which they are nested."""
    nestings = [column.inputs for column in columns if column.grouped and column.source in sources]
    return [
        i
        for i, column in enumerate(columns)
        if column.grouped and any(nesting[: len(column.inputs)] == column.inputs for nesting in nestings)
    ]


def shared_rows(listed: Sequence[Parameter], shared: Shared, columns: Sequence[Column]) -> list[tuple[int, ...]]:
    """Find the rows that share a value, from ``["shape"]`` or ``{"shape": [["A", "B"], ["C", "D"]]}``.

    A grouping's name shares each of its effects, and therefore their sd.
    """
    components = list(dict.fromkeys(p.component for p in listed if p.owner >= 0))
    ties: list[tuple[int, ...]] = []
    of_groupings: dict[int, frozenset[int]] = {}  # one grouping may be shared under several names, which add up
    for name, given in (shared if isinstance(shared, Mapping) else dict.fromkeys(shared)).items():
        grouped = grouping_indices(columns, [name])
        matching = [i for i, p in enumerate(listed) if p.owner >= 0 and (p.answers_to(name) or p.column in grouped)]
        if not matching:
            known = [p.name for p in listed if p.owner >= 0 and p.role != EFFECT]
            error = unknown("parameter to share", name, dict.fromkeys(known + [c.source for c in columns if c.grouped]))
            raise ValueError(f"{error} To share a column's effects, name it under groups= too.")
        eligible = list(dict.fromkeys(listed[i].component for i in matching))
        lists = [eligible] if given is None else [given] if all(isinstance(n, str) for n in given) else given
        if sum(len(set(members)) for members in lists) > len(set().union(*lists)):
            raise ValueError("A component can be in only one group for each shared parameter.")
        for members in lists:
            for member in members:
                if member not in eligible:
                    raise unknown(f"component with a {name}" if member in components else "component", member, eligible)
            by_name: dict[str, list[int]] = {}
            for i in matching:
                if listed[i].component in members:
                    by_name.setdefault(listed[i].name, []).append(i)
            for rows in by_name.values():
                if listed[rows[0]].role:
                    merged = frozenset(rows).union(*(of_groupings.get(row, ()) for row in rows))
                    of_groupings |= dict.fromkeys(merged, merged)
                else:
                    ties.append(tuple(rows))
    ties += [tuple(sorted(rows)) for rows in dict.fromkeys(of_groupings.values())]
    taken = [i for tie in ties for i in tie]
    if len(set(taken)) < len(taken):
        raise ValueError("A component can be in only one group for each shared parameter.")
    for tie in ties:
        if len({(listed[i].link, listed[i].power) for i in tie}) > 1:
            raise ValueError(f"Cannot share {listing(listed[i].label for i in tie)}: their units differ.")
    return ties


@dataclass(frozen=True, eq=False)
class Parameters:
    """A model's parameters, and how the values of all follow from those of the free ones.

    A parameter's *row* is its place in ``all``, and a free parameter's *index* is its place in ``free``.
    Values are unconstrained: a positive parameter is held as its logarithm, and a probability as its logit.
    """

    all: tuple[Parameter, ...]
    free: tuple[tuple[int, ...], ...]  # the rows of each free parameter: several, if it is shared
    fixed: Mapping[int, float]  # by row

    @cached_property
    def row_to_free(self) -> np.ndarray:
        """Each row's index among the free parameters, or -1 if it is fixed."""
        indices = np.full(len(self.all), -1)
        for i, rows in enumerate(self.free):
            indices[list(rows)] = i
        return indices

    @cached_property
    def key(self) -> Hashable:
        return self.free, tuple(self.fixed)

    @cached_property
    def index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_tuples([(p.component, p.name) for p in self.all], names=["component", "parameter"])

    @cached_property
    def representatives(self) -> list[int]:
        """The first row of each free parameter."""
        return [rows[0] for rows in self.free]

    @cached_property
    def free_index(self) -> pd.MultiIndex:
        return self.index[self.representatives]

    @cached_property
    def _row_to_value(self) -> np.ndarray:
        """Each row's index in a vector of the free values followed by the fixed ones."""
        indices = self.row_to_free.copy()
        indices[list(self.fixed)] = len(self.free) + np.arange(len(self.fixed))
        return indices

    @cached_property
    def reported(self) -> np.ndarray:
        """Which parameters a summary shows. Group effects have a table of their own, and bends a sentence."""
        return np.array([p.reported and p.role != EFFECT for p in self.all])

    @cached_property
    def effect_blocks(self) -> tuple[EffectBlock, ...]:
        """Every block of normal effects: the EFFECT rows that follow an SD row. A shared block is listed once."""
        effects_of: dict[int, list[int]] = {}
        for row, parameter in enumerate(self.all):
            if parameter.role == SD:
                effects = effects_of[row] = []
            elif parameter.role == EFFECT:
                effects.append(int(self.row_to_free[row]))
        sd_rows: dict[tuple[int, ...], list[int]] = {}
        for row, indices in effects_of.items():
            sd_rows.setdefault(tuple(indices), []).append(row)
        return tuple(
            EffectBlock(rows[0], indices, tuple(self.all[row].owner for row in rows))
            for indices, rows in sd_rows.items()
        )

    def free_with(self, role: str) -> np.ndarray:
        """Mark the free parameters that have this role."""
        return np.array([self.all[row].role == role for row in self.representatives])

    def without_effects(self) -> "Parameters":
        """Drop every block of effects, with its sd, the logits of any symptoms, and any nuisance parameters."""
        kept = {old: new for new, old in enumerate(i for i, p in enumerate(self.all) if not p.role)}
        free = tuple(tuple(kept[row] for row in rows) for rows in self.free if rows[0] in kept)
        fixed = {kept[row]: value for row, value in self.fixed.items() if row in kept}
        return Parameters(tuple(self.all[row] for row in kept), free, fixed)

    def free_parameter(self, i: int) -> Parameter:
        return self.all[self.free[i][0]]

    def label(self, i: int) -> str:
        return f"{'+'.join(self.all[row].component for row in self.free[i])}.{self.free_parameter(i).name}"

    def find(self, owner: int, name: str) -> int:
        """Find the row of a component's parameter."""
        return next(i for i, p in enumerate(self.all) if p.owner == owner and p.name == name)

    def owned_by(self, components: np.ndarray) -> np.ndarray:
        """Mark the free parameters that belong only to the marked components."""
        marked = np.append(components, False)  # the last stands for the masking
        return np.array([all(marked[self.all[i].owner] for i in rows) for rows in self.free])

    def fixed_values(self) -> np.ndarray:
        return np.array(list(self.fixed.values()), float)

    def symbolic_values(self, free: Tensor, fixed: Tensor) -> Tensor:
        """Expand free parameters x draws to parameters x draws, given a placeholder for `fixed_values`."""
        return (pt.concatenate([free, pt.second(free[0], fixed[:, None])]) if self.fixed else free)[self._row_to_value]

    def values(self, free: np.ndarray) -> np.ndarray:
        """Expand free parameters x draws to parameters x draws x 1."""
        fixed = np.broadcast_to(self.fixed_values()[:, None], (len(self.fixed), free.shape[1]))
        return np.vstack([free, fixed])[self._row_to_value, :, None]

    def natural(self, values: np.ndarray) -> np.ndarray:
        """Convert unconstrained values to parameters x draws in their natural units."""
        with np.errstate(over="ignore"):
            return np.array([INVERSE_LINKS[p.link](row) for p, row in zip(self.all, values[..., 0], strict=True)])


def proportional(parts: Sequence[Part], first_rows: Sequence[int], parameters: Parameters) -> bool:
    """Tell whether the hazards keep constant ratios: all parts are exponential, or Weibull with one shape."""
    shapes = set()
    for part, row in zip(parts, first_rows, strict=False):
        shape = np.exp(parameters.fixed[row]) if row in parameters.fixed else ("free", parameters.row_to_free[row])
        shapes.add(shape_of(part.family, shape))
    return len(parts) == 1 or (len(shapes) == 1 and None not in shapes)
