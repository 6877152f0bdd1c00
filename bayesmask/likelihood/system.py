"""A series system's hazards as graphs.

Parameter values travel as one array, ``values``: unconstrained, with the parameters along the first axis.
Each component's family parameters come first, then its coefficients, and then for each grouping an sd and
the groups' effects. Unknown masking parameters follow the last component. The last axis runs over rows,
with length 1 where all rows share the values, and any axes between run over draws.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import accumulate
from math import prod
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayesmask.engine.maths import TINY, Tensor, capped, log, log_or_zero, times_exp
from bayesmask.engine.stacks import take
from bayesmask.families import Exponential, Family, formulas
from bayesmask.families.kinks import Kinks, kinks_of, moves_a_jump

LARGEST_LOG_ACCELERATION = 40.0  # between two of a part's periods; beyond it, an age could overflow


class Grouping(NamedTuple):
    """Lots, sites or the like, each with its own effect on a part's hazard."""

    column: int  # of the design matrix, which holds each row's level
    levels: int  # the last is a new one, which no row has


@dataclass(frozen=True)
class Part:
    """One component's form: its family, and how covariates act on it."""

    family: Family
    effect: str = "ph"
    design_columns: tuple[int, ...] = ()  # those of the design matrix that act on this part
    copies: int = 1  # identical and independent, so that the hazard is this many times one copy's
    groups: tuple[Grouping, ...] = ()

    @property
    def size(self) -> int:
        return len(self.family.parameters) + len(self.design_columns) + sum(1 + group.levels for group in self.groups)

    @property
    def sd_offsets(self) -> list[int]:
        """Where each grouping's sd is among its parameters. The effects follow it."""
        first = len(self.family.parameters) + len(self.design_columns)
        return list(accumulate((1 + group.levels for group in self.groups), initial=first))[:-1]

    @property
    def accelerated(self) -> bool:
        return bool(self.design_columns) and self.effect == "aft"

    @property
    def accumulates(self) -> bool:
        """Whether its hazard depends on the covariates that it had earlier (`exposure.py`)."""
        return self.accelerated and self.family is not Exponential

    @property
    def origin(self) -> tuple[float, ...]:
        """The values of its covariates at which the family's parameters hold, if those are not 0."""
        return self.family.traits.bends.origin if self.family.traits.bends else ()

    @cached_property
    def kinks(self) -> Kinks:
        """Where the hazard is not smooth. Covariates that stretch the life move the family's kinks."""
        kinks = kinks_of(self.family)
        return kinks.moved() if self.accelerated else kinks

    @cached_property
    def discontinuous(self) -> list[bool]:
        """For each of the part's parameters, whether it moves a jump of the hazard, so that the likelihood jumps."""
        flags = moves_a_jump(self.family) + [self.accelerated and self.kinks.jumps] * len(self.design_columns)
        return flags + [False] * (self.size - len(flags))


@dataclass(frozen=True)
class Structure:
    """A system's form, without its values."""

    parts: tuple[Part, ...]
    proportional: bool = False  # whether the hazards keep constant ratios
    has_head_starts: bool = False  # whether each part's head start (`data/history.py`) follows the covariates
    exposure_shape: tuple[int, int] = (0, 0)  # fields and levels of the past exposure that precedes the head starts
    first_rows: tuple[int, ...] = ()  # the `starts`, if its parts read their values from among another system's

    def with_head_starts(self) -> "Structure":
        """Return the structure for parts that differ in age, with no past exposure. A constant hazard has no age."""
        single = len(self.parts) == 1
        if self.memoryless or (single and not self.parts[0].accumulates):
            return self
        return Structure(self.parts, proportional=single, has_head_starts=True)

    @property
    def accumulates(self) -> bool:
        """Whether each row comes with its past exposure (`exposure.py`)."""
        return self.has_head_starts and self.exposure_shape[1] > 0

    def history_rows(self, members: np.ndarray) -> np.ndarray:
        """Locate the history of these components among the covariates, counting from the end.

        Each column of the result is one component's: the durations of its past exposure, level by level; the
        differences in each of its covariates, likewise; and last its head start.
        """
        size = (1 + prod(self.exposure_shape)) * self.has_head_starts
        return np.arange(-size, 0)[:, None] * len(self.parts) + members

    @cached_property
    def starts(self) -> np.ndarray:
        """The index of each component's first parameter, and then the index after them all."""
        return np.array(self.first_rows) if self.first_rows else np.cumsum([0, *(part.size for part in self.parts)])

    @cached_property
    def forms(self) -> dict[Part, list[int]]:
        """The components that have each form."""
        return {part: [j for j, other in enumerate(self.parts) if other == part] for part in dict.fromkeys(self.parts)}

    @cached_property
    def kinks(self) -> Kinks:
        """Where the system's hazard is not smooth. Head starts move every kink."""
        kinks = Kinks.union(part.kinks for part in self.parts)
        return kinks.moved() if self.has_head_starts else kinks

    @property
    def discontinuous(self) -> np.ndarray:
        """The indices of the parameters in which the likelihood jumps."""
        return np.flatnonzero([flag for part in self.parts for flag in part.discontinuous])

    @property
    def memoryless(self) -> bool:
        return all(part.family is Exponential for part in self.parts)


@dataclass(frozen=True)
class System:
    """A structure with symbolic values and covariates (columns x rows). Results have components first."""

    structure: Structure
    values: Tensor
    x: Tensor

    def with_node_axis(self) -> "System":
        """Add an axis before the rows, for quadrature nodes."""
        return replace(self, values=self.values[..., None, :])

    def at(self, rows: Tensor) -> "System":
        """Keep only these rows. All rows must share the values."""
        return replace(self, x=self.x[:, rows])

    def total(self, log_t: Tensor, cap: bool = False) -> Tensor:
        """Build the system's cumulative hazard. ``cap`` holds it below overflow."""
        return sum((capped(H) if cap else H).sum(axis=0) for _, H in self._each(Batch.cumulative, log_t))

    def log_cumulative(self, log_t: Tensor) -> Tensor:
        return self._stack([(members, log_or_zero(H)) for members, H in self._each(Batch.cumulative, log_t)])

    def log_hazard(self, log_t: Tensor) -> Tensor:
        return self._stack(list(self._each(Batch.log_hazard, log_t)))

    def head_starts(self) -> Tensor:
        """Return each part's age at time 0, as if it had always had the present covariates. It may be negative."""
        return self._stack([(members, batch.head_start) for members, batch in self._batches()])

    def log_moving_jumps(self) -> list[Tensor]:
        """Return the log times of the hazard's jumps, apart from those in ``structure.kinks.fixed``."""
        return [jump for members, batch in self._batches() for jump in batch.log_moving_jumps(len(members))]

    def _batches(self) -> Iterator[tuple[list[int], "Batch"]]:
        for part, members in self.structure.forms.items():
            history = self.x[self.structure.history_rows(np.array(members))] if self.structure.has_head_starts else None
            yield members, Batch.of(self.structure, part, self.values, self.structure.starts[members], self.x, history)

    def _each(self, formula: Callable[..., Tensor], log_t: Tensor) -> Iterator[tuple[list[int], Tensor]]:
        log_t = pt.atleast_Nd(log_t, n=self.values.ndim)
        return ((members, formula(batch, log_t)) for members, batch in self._batches())

    @staticmethod
    def _stack(groups: list[tuple[list[int], Tensor]]) -> Tensor:
        if len(groups) == 1:
            return groups[0][1]
        like = sum(result[:1] for _, result in groups)
        stacked = pt.concatenate([pt.second(like, result) for _, result in groups])
        order = np.argsort(np.concatenate([members for members, _ in groups]))
        return stacked if (np.diff(order) > 0).all() else stacked[order]


class Batch(NamedTuple):
    """Components of one form. They are evaluated together, so the graph does not grow with their number."""

    part: Part
    parameters: dict[str, Tensor]  # the family's parameters
    log_stretch: Tensor | None  # of the life, by covariates
    log_factor: Tensor | None  # on the hazard, by covariates, groups and copies
    head_start: Tensor | None

    @classmethod
    def of(
        cls,
        structure: Structure,
        part: Part,
        values: Tensor,
        first: np.ndarray | Tensor,
        x: Tensor,
        history: Tensor | None,
    ) -> "Batch":
        """Gather the components whose parameters start at the indices ``first``.

        ``x`` may have a row for each of them. ``history`` holds their `Structure.history_rows`, if they have any.
        """
        n = len(part.family.parameters)
        parameters = formulas.read(part.family, values, first)
        coefficients = [take(values, first + n + i) for i in range(len(part.design_columns))]
        terms = [
            beta * with_draw_axes(x[column], values)
            for beta, column in zip(coefficients, part.design_columns, strict=True)
        ]
        terms += [-beta * value for beta, value in zip(coefficients, part.origin, strict=False)]
        stretches, factors = (terms, []) if part.accelerated else ([], terms)
        for group, offset in zip(part.groups, part.sd_offsets, strict=True):
            factors.append(_by_row(values, pt.shape_padright(first + offset + 1) + x[group.column].astype("int64")))
        if part.copies > 1:
            factors.append(np.log(part.copies))
        log_stretch, log_factor = (reduce(pt.add, logs) if logs else None for logs in (stretches, factors))
        head_start = None if history is None else with_draw_axes(history[-1], values)
        if structure.accumulates and part.accumulates:
            head_start += _age_gain(history, structure.exposure_shape[1], coefficients)
        return cls(part, parameters, log_stretch, log_factor, head_start)

    def cumulative(self, log_t: Tensor) -> Tensor:
        H = formulas.cumulative_hazard(self.part.family, self._log_age(log_t), self.parameters)
        return H if self.log_factor is None else times_exp(H, self.log_factor)

    def log_hazard(self, log_t: Tensor) -> Tensor:
        log_h = formulas.log_hazard(self.part.family, self._log_age(log_t), self.parameters)
        log_h = log_h if self.log_stretch is None else log_h - self.log_stretch
        return log_h if self.log_factor is None else log_h + self.log_factor

    def log_moving_jumps(self, count: int) -> list[Tensor]:
        """Return the log times at which the hazards of these ``count`` components jump, unless those are fixed."""
        if not (self.part.kinks if self.head_start is None else self.part.kinks.moved()).moving_jumps:
            return []
        kinks = self.part.family.kinks(**self.parameters) if self.part.family.kinks else []
        ages = [log(pt.as_tensor_variable(kink).astype("float64")) for kink in kinks]
        if self.log_stretch is not None:
            ages = [age + self.log_stretch for age in ages]
        if self.head_start is not None:
            ages = [pt.log(pt.maximum(pt.exp(age) - self.head_start, TINY)) for age in ages]
        return [age[i] for age in ages for i in range(count)]

    def _log_age(self, log_t: Tensor) -> Tensor:
        """Build the age at which to read the family's formulas. Rounding never takes it past a kink that it is on."""
        if self.head_start is not None:
            log_t = log_t + pt.log1p(pt.maximum(self.head_start * (1 - 1e-13) * pt.exp(-log_t), 1e-16 - 1))
        return log_t if self.log_stretch is None else log_t - self.log_stretch


def _age_gain(history: Tensor, levels: int, coefficients: list[Tensor]) -> Tensor:
    """Compute how much older each part is for the time that it spent at other covariates (`exposure.py`)."""
    history = history.dimshuffle(0, 1, *["x"] * (coefficients[0].ndim - 2), 2)
    duration, *differences = (history[i * levels : (i + 1) * levels] for i in range(1 + len(coefficients)))
    log_acceleration = -reduce(pt.add, map(pt.mul, coefficients, differences))
    return (duration * pt.expm1(pt.minimum(log_acceleration, LARGEST_LOG_ACCELERATION))).sum(axis=0)


def _by_row(values: Tensor, index: Tensor) -> Tensor:
    """Gather the parameter at each index, which has one for each component and row."""
    if values.broadcastable[-1]:
        return pt.moveaxis(values[..., 0][index], 1, -1)
    return pt.moveaxis(pt.moveaxis(values, -1, 1)[index, pt.arange(values.shape[-1])], 1, -1)


def with_draw_axes(column: Tensor, values: Tensor) -> Tensor:
    """Insert, between the components and the rows of a column, the axes for draws that ``values`` has."""
    return column if column.ndim < 2 else column.dimshuffle(0, *["x"] * (values.ndim - 2), 1)
