"""The questions that a user puts to a report, checked before any work is done."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from bayesmask.answers.questions import Ages
from bayesmask.answers.requirement import Requirement, parse_requirements
from bayesmask.data.units import in_unit
from bayesmask.model.problem import Problem
from bayesmask.text import require_known

type Costs = Mapping[str, tuple[float, float]]  # by part: that of a planned replacement, and that of a failure


class Asked(NamedTuple):
    """The periods to forecast, the parts to find a replacement age for, and the requirements to judge."""

    periods: tuple[float, ...] = ()  # from the shortest
    costs: tuple[tuple[str, float, float], ...] = ()
    requirements: tuple[Requirement, ...] = ()
    shipments: tuple[float, ...] | None = None  # the units to be shipped in each coming period, for the forecast

    @classmethod
    def of(
        cls, problem: Problem, forecast: Ages | None, replace: Costs | None, require: str | Sequence[str] | None
    ) -> "Asked":
        """Check the arguments of `WritableFit.report`, so that a mistake is not taken for a refusal by the fit."""
        return cls(
            _periods(problem, forecast), _costs(problem, replace), tuple(parse_requirements(problem, require or ()))
        )


def _periods(problem: Problem, forecast: Ages | None) -> tuple[float, ...]:
    if forecast is None:
        return ()
    lengths = np.asarray(in_unit(forecast, problem.data.unit)).ravel()
    if lengths.dtype.kind not in "fiu" or not ((lengths > 0) & (lengths < np.inf)).all():
        raise ValueError(f"forecast is a positive length of time, or a list of them, such as 8760; got {forecast!r}.")
    return tuple(np.unique(lengths).astype(float).tolist())


def _costs(problem: Problem, replace: Costs | None) -> tuple[tuple[str, float, float], ...]:
    if replace is None:
        return ()
    example = f"{{{problem.components[0]!r}: (1, 5)}}"
    form = f"replace maps each part to the cost of a planned replacement and that of a failure, as in {example}"
    if not isinstance(replace, Mapping):
        raise TypeError(f"{form}; got {replace!r}.")
    require_known("component", replace, problem.components)
    for name, pair in replace.items():
        if np.shape(pair) != (2,) or not all(isinstance(cost, Real) and 0 < cost < np.inf for cost in pair):
            raise ValueError(f"{form}. Both must be positive; got {pair!r} for {name}.")
    return tuple((name, float(planned), float(failure)) for name, (planned, failure) in replace.items())
