"""Moving between the parameters where the covariates are 0 and where they are at their means.

Results are reported at 0. Default priors and the sampler's coordinates belong at the means, where the
data are: a life at 0 kelvin is no place to be weakly informative about.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayesmask.engine.maths import Tensor
from bayesmask.families.formulas import locate
from bayesmask.likelihood.system import Structure
from bayesmask.model.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Centring:
    structure: Structure
    parameters: Parameters
    means: np.ndarray  # of the design columns

    @cached_property
    def key(self) -> Hashable:
        return self.structure, self.parameters.key

    def arrays(self) -> dict[str, np.ndarray]:
        return {"fixed": self.parameters.fixed_values(), "means": self.means}

    def values(self, free: Tensor, symbols: Mapping[str, Tensor]) -> Tensor:
        return self.parameters.symbolic_values(free, symbols["fixed"])

    @cached_property
    def moved(self) -> dict[int, int]:
        """The entries that depend on where the covariates are measured from, each with its component."""
        moved = {}
        for entry, (first, *others) in enumerate(self.parameters.free):
            slot = self.parameters.all[first]
            if others or slot.owner < 0 or slot.column >= 0 or not (part := self.structure.parts[slot.owner]).uses:
                continue
            is_level = slot.name == getattr(part.family.traits.scale, "name", None) or part.family.traits.breaks
            if (slot.power and not part.family.traits.breaks) if part.accelerated else is_level:
                moved[entry] = slot.owner
        return moved

    def shift(self, free: Tensor, symbols: Mapping[str, Tensor]) -> Tensor:
        """The entries at 0 less those at the means. It reads only entries that are the same at both."""
        table, shift = self.values(free, symbols), pt.zeros_like(free)
        for entry, j in self.moved.items():
            part, start = self.structure.parts[j], self.structure.starts[j : j + 1]
            first = start[0] + len(part.family.parameters)
            predictor = sum(table[first + i] * symbols["means"][column] for i, column in enumerate(part.uses))
            if part.accelerated:
                rate = self.parameters.free_parameter(entry).power
            else:
                rate = (
                    locate(part.family, table, start, pt.zeros_like(predictor))[1] if part.family.traits.scale else 1.0
                )
            shift = shift[entry : entry + 1].set(-rate * predictor[None])
        return shift
