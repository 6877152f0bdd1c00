"""Which parameters a model has, and which of them are free, shared or fixed."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayesmask.engine.maths import Tensor
from bayesmask.families.formulas import INVERSE_LINKS
from bayesmask.likelihood.covariates import Column
from bayesmask.likelihood.system import Part
from bayesmask.masking.mechanism import Unknown
from bayesmask.text import listing, unknown


class Parameter(NamedTuple):
    """One row of a summary."""

    component: str
    name: str
    link: str
    owner: int  # the component's position; -1 for a masking parameter
    power: float = 0.0  # of time in its unit
    column: int = -1  # of the design matrix, for a coefficient
    source: str = ""  # the covariate behind that column

    @property
    def label(self) -> str:
        return f"{self.component}.{self.name}"

    def answers_to(self, name: str) -> bool:
        return name in (self.name, self.source or self.name)


def spare_name(name: str, components: Sequence[str]) -> str:
    """``name``, in as many brackets as it takes to differ from every component."""
    return spare_name(f"({name})", components) if name in components else name


def list_parameters(
    names: Sequence[str], parts: Sequence[Part], columns: Sequence[Column], unknowns: Sequence[Unknown]
) -> tuple[Parameter, ...]:
    """The slots, in the order of the likelihood's table."""
    slots = []
    for j, (component, part) in enumerate(zip(names, parts, strict=True)):
        family = part.family
        slots += [Parameter(component, name, family.link(name), j, family.power(name)) for name in family.parameters]
        slots += [Parameter(component, columns[c].label, "identity", j, 0.0, c, columns[c].source) for c in part.uses]
    parameters = {slot.name for slot in slots if slot.column < 0}
    for column in columns:
        if column.source in parameters:
            raise ValueError(f"The covariate {column.source!r} has the name of a parameter. Rename the column.")
    return (*slots, *(Parameter(spare_name("masking", names), u.name, u.link, -1) for u in unknowns))


def shared_groups(slots: Sequence[Parameter], shared: Any) -> list[tuple[int, ...]]:
    """The slots that take one value: from ``["shape"]``, or ``{"shape": [["A", "B"], ["C", "D"]]}``."""
    components = list(dict.fromkeys(slot.component for slot in slots if slot.owner >= 0))
    groups: list[tuple[int, ...]] = []
    for name, named in (shared if isinstance(shared, Mapping) else dict.fromkeys(shared)).items():
        having = [i for i, slot in enumerate(slots) if slot.owner >= 0 and slot.answers_to(name)]
        if not having:
            raise unknown("parameter to share", name, dict.fromkeys(s.name for s in slots if s.owner >= 0))
        able = list(dict.fromkeys(slots[i].component for i in having))
        lists = [able] if named is None else [named] if all(isinstance(n, str) for n in named) else named
        for members in lists:
            for member in members:
                if member not in able:
                    raise unknown(f"component with a {name}" if member in components else "component", member, able)
            for label in dict.fromkeys(slots[i].name for i in having):
                groups.append(tuple(i for i in having if slots[i].name == label and slots[i].component in members))
    taken = [i for group in groups for i in group]
    if len(set(taken)) < len(taken):
        raise ValueError("A component can be in only one group for each shared parameter.")
    for group in groups:
        if len({(slots[i].link, slots[i].power) for i in group}) > 1:
            raise ValueError(f"Cannot share {listing(slots[i].label for i in group)}: their units differ.")
    return groups


@dataclass(frozen=True, eq=False)
class Parameters:
    """From the vector of free parameters, or *entries*, to the table of slots. All on the link scale."""

    all: tuple[Parameter, ...]
    free: tuple[tuple[int, ...], ...]  # the slots of each entry
    fixed: Mapping[int, float]  # by slot

    @cached_property
    def free_position(self) -> np.ndarray:
        """Each slot's entry, or -1 if it is fixed."""
        entry = np.full(len(self.all), -1)
        for i, slots in enumerate(self.free):
            entry[list(slots)] = i
        return entry

    @cached_property
    def key(self) -> Hashable:
        return self.free, tuple(self.fixed)

    @cached_property
    def index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_tuples([slot[:2] for slot in self.all], names=["component", "parameter"])

    @cached_property
    def representatives(self) -> list[int]:
        """The slot that stands for each entry."""
        return [slots[0] for slots in self.free]

    @cached_property
    def free_index(self) -> pd.MultiIndex:
        return self.index[self.representatives]

    @cached_property
    def _position(self) -> np.ndarray:
        position = self.free_position.copy()
        position[list(self.fixed)] = len(self.free) + np.arange(len(self.fixed))
        return position

    def free_parameter(self, entry: int) -> Parameter:
        return self.all[self.free[entry][0]]

    def label(self, entry: int) -> str:
        return f"{'+'.join(self.all[i].component for i in self.free[entry])}.{self.free_parameter(entry).name}"

    def find(self, owner: int, name: str) -> int:
        """The slot of a component's parameter."""
        return next(i for i, slot in enumerate(self.all) if slot.owner == owner and slot.name == name)

    def owned_by(self, components: np.ndarray) -> np.ndarray:
        """Which free parameters belong to none but the components that are marked."""
        marked = np.append(components, False)  # the last stands for the masking
        return np.array([all(marked[self.all[i].owner] for i in group) for group in self.free])

    def fixed_values(self) -> np.ndarray:
        return np.array(list(self.fixed.values()), float)

    def symbolic_values(self, free: Tensor, fixed: Tensor) -> Tensor:
        """Slots x draws, from entries x draws and a placeholder for `fixed_values`."""
        return (pt.concatenate([free, pt.second(free[:1], fixed[:, None])]) if self.fixed else free)[self._position]

    def values(self, free: np.ndarray) -> np.ndarray:
        """Slots x draws x 1, from entries x draws."""
        fixed = np.broadcast_to(self.fixed_values()[:, None], (len(self.fixed), free.shape[1]))
        return np.vstack([free, fixed])[self._position, :, None]

    def natural(self, tables: np.ndarray) -> np.ndarray:
        """Slots x draws, as users know them."""
        with np.errstate(over="ignore"):
            return np.array([INVERSE_LINKS[slot.link](row) for slot, row in zip(self.all, tables[..., 0], strict=True)])
