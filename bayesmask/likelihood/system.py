"""A series system's hazards as graphs.

Parameter values travel as one array, ``values``: unconstrained, with the parameters along the first axis.
Each component's family parameters come first and its coefficients next; unknown masking parameters
follow the last component. The last axis runs over rows, with length 1 where all rows share the values,
and any axes between run over draws.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from numbers import Real

import numpy as np
import pytensor.tensor as pt

from bayesmask.engine.maths import Tensor, capped, log, log_or_zero, times_exp
from bayesmask.engine.stacks import take
from bayesmask.families import Exponential, Family, formulas


@dataclass(frozen=True)
class Part:
    """One component's form: its family, and how covariates act on it."""

    family: Family
    effect: str = "ph"
    uses: tuple[int, ...] = ()  # columns of the design matrix

    @property
    def size(self) -> int:
        return len(self.family.parameters) + len(self.uses)

    @property
    def accelerated(self) -> bool:
        return bool(self.uses) and self.effect == "aft"

    @cached_property
    def fixed_kinks(self) -> tuple[float, ...] | None:
        """The ages at which the hazard jumps, or None if they move with the parameters."""
        if self.family.kinks is None:
            return ()
        kinks = self.family.kinks(**{name: pt.scalar(name) for name in self.family.parameters})
        return None if self.accelerated or not all(isinstance(k, Real) for k in kinks) else tuple(kinks)


@dataclass(frozen=True)
class Structure:
    """A system's form, without its values."""

    parts: tuple[Part, ...]
    proportional: bool = False  # whether the hazards keep constant ratios

    @cached_property
    def starts(self) -> np.ndarray:
        """Each component's first position among the parameters, and then the position after them all."""
        return np.cumsum([0, *(part.size for part in self.parts)])

    @cached_property
    def fixed_kinks(self) -> tuple[float, ...] | None:
        kinks = [part.fixed_kinks for part in self.parts]
        return None if None in kinks else tuple(sorted({age for ages in kinks for age in ages or ()}))

    @property
    def memoryless(self) -> bool:
        return all(part.family is Exponential for part in self.parts)


@dataclass(frozen=True)
class System:
    """A structure with symbolic values and covariates (columns x rows). Results have components first."""

    structure: Structure
    values: Tensor
    x: Tensor

    def deeper(self) -> "System":
        """The same system with an axis before the rows, for quadrature nodes."""
        return replace(self, values=self.values[..., None, :])

    def at(self, rows: Tensor) -> "System":
        """The system for these rows, whose values must be shared."""
        return replace(self, x=self.x[:, rows])

    def total(self, log_t: Tensor, cap: bool = False) -> Tensor:
        """The system's cumulative hazard."""
        return sum((capped(H) if cap else H).sum(axis=0) for _, H in self._each(_cumulative, log_t))

    def log_cumulative(self, log_t: Tensor) -> Tensor:
        return self._stack([(members, log_or_zero(H)) for members, H in self._each(_cumulative, log_t)])

    def log_hazard(self, log_t: Tensor) -> Tensor:
        return self._stack(list(self._each(_log_hazard, log_t)))

    def log_kinks(self) -> list[Tensor]:
        """The log ages at which some component's hazard jumps."""
        found: list[Tensor] = []
        for part, members, named, predictor in self._groups():
            if part.fixed_kinks is not None:
                found += [pt.constant(np.log(age)) for age in part.fixed_kinks]
            elif part.family.kinks:
                for kink in part.family.kinks(**named):
                    age = log(pt.as_tensor_variable(kink).astype("float64")) + (predictor if part.accelerated else 0.0)
                    found += [age[i] for i in range(len(members))]
        return found

    def _groups(self) -> Iterator[tuple[Part, list[int], dict[str, Tensor], Tensor]]:
        """Components of the same form are evaluated together, so the graph does not grow with their number."""
        parts = self.structure.parts
        for part in dict.fromkeys(parts):
            members = [j for j, other in enumerate(parts) if other == part]
            first, n = self.structure.starts[members], len(part.family.parameters)
            named = formulas.natural(part.family, [take(self.values, first + i) for i in range(n)])
            terms = [take(self.values, first + n + i) * self.x[column] for i, column in enumerate(part.uses)]
            yield part, members, named, reduce(pt.add, terms) if terms else None

    def _each(self, formula: Callable[..., Tensor], log_t: Tensor) -> Iterator[tuple[list[int], Tensor]]:
        log_t = pt.atleast_Nd(log_t, n=self.values.ndim)
        return ((members, formula(part, log_t, *rest)) for part, members, *rest in self._groups())

    @staticmethod
    def _stack(groups: list[tuple[list[int], Tensor]]) -> Tensor:
        if len(groups) == 1:
            return groups[0][1]
        like = sum(result[:1] for _, result in groups)
        stacked = pt.concatenate([pt.second(like, result) for _, result in groups])
        order = np.argsort(np.concatenate([members for members, _ in groups]))
        return stacked if (np.diff(order) > 0).all() else stacked[order]


def _cumulative(part: Part, log_t: Tensor, named: dict[str, Tensor], predictor: Tensor) -> Tensor:
    H = formulas.cumulative_hazard(part.family, log_t - predictor if part.accelerated else log_t, named)
    return times_exp(H, predictor) if part.uses and not part.accelerated else H


def _log_hazard(part: Part, log_t: Tensor, named: dict[str, Tensor], predictor: Tensor) -> Tensor:
    if part.accelerated:
        return formulas.log_hazard(part.family, log_t - predictor, named) - predictor
    log_h = formulas.log_hazard(part.family, log_t, named)
    return log_h + predictor if part.uses else log_h
