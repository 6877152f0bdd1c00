"""What a study simulates, and how it fits."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayesmask.data import MaskedData
from bayesmask.diagnostics.interval_comparison import METHODS, intervals
from bayesmask.families import Lifetime
from bayesmask.likelihood.parts import Parts
from bayesmask.model.series import SeriesModel
from bayesmask.model.simulation import simulate
from bayesmask.results.point_fit import PointFit, optimize
from bayesmask.results.sampling import posterior_of
from bayesmask.text import unknown

FITS = ("nuts", "mle", "map")


@dataclass(frozen=True, eq=False)
class Design:
    """The arguments of `simulate`. ``labels`` become columns of a study's table."""

    parts: Mapping[str, Lifetime]
    n: int
    _: KW_ONLY
    masking: Any = None
    censoring: Any = None
    covariates: Any = None
    entry: Any = 0.0
    second_stage: float = 0.0
    labels: Mapping[str, Any] = field(default_factory=dict)

    def _simulate(self, rng: np.random.Generator) -> MaskedData:
        return simulate(**{name: value for name, value in vars(self).items() if name != "labels"}, random_seed=rng)

    def _truth(self) -> dict[tuple[str, str], float]:
        return {
            (str(c), name): float(v)
            for c, life in self.parts.items()
            for name, v in {**life.values, **life.coefficients}.items()
        }


def grid(**arguments: Any) -> list[Design]:
    """A `Design` for every combination of the arguments that vary.

    An argument varies if it is a list, or a list of ``(label, value)`` pairs:
    ``grid(parts=parts, n=[30, 100], masking=[("light", Bernoulli(0.1)), ("heavy", Bernoulli(0.6))])``.
    """
    varied = {
        name: [v if isinstance(v, tuple) else (v if isinstance(v, int | float | str) else repr(v), v) for v in values]
        for name, values in arguments.items()
        if isinstance(values, list)
    }
    designs = []
    for chosen in product(*varied.values()):
        pairs = dict(zip(varied, chosen, strict=True))
        designs.append(
            Design(
                **arguments | {name: pair[1] for name, pair in pairs.items()},
                labels={name: pair[0] for name, pair in pairs.items()},
            )
        )
    return designs


@dataclass(frozen=True, eq=False)
class Estimator:
    """One way to fit each simulated data set.

    Parameters
    ----------
    method
        ``"nuts"``, ``"mle"`` or ``"map"``.
    interval
        For a point fit, a method of `diagnostics.intervals`.
    model
        Arguments of `SeriesModel`. By default the families and covariates are the true ones, and masking is ignorable.
    known_masking
        Fit with the design's own masking mechanism.
    options
        Further arguments of `sample`, such as ``draws``, or of `diagnostics.intervals`, such as ``resamples``.
    """

    method: str = "mle"
    _: KW_ONLY
    interval: str = "wald"
    model: Mapping[str, Any] = field(default_factory=dict)
    known_masking: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.method not in FITS:
            raise unknown("method", self.method, FITS)
        if self.interval not in METHODS:
            raise unknown("interval method", self.interval, METHODS)

    def _fit(self, design: Design, data: MaskedData, seed: int, prob: float) -> pd.DataFrame:
        lives = Parts.of(design.parts, data.records.extra)
        true = {
            "family": {name: life.family for name, life in zip(lives.names, lives.lifetimes, strict=True)},
            "effect": {name: part.effect for name, part in zip(lives.names, lives.structure.parts, strict=True)},
            "covariates": {
                name: [lives.columns[c].source for c in part.uses]
                for name, part in zip(lives.names, lives.structure.parts, strict=True)
            },
            "masking": design.masking if self.known_masking else None,
        }
        model = SeriesModel(data, **{**true, **self.model})
        if self.method == "nuts":
            return posterior_of(model.problem, **{"chains": 2, "cores": 1, **self.options}, random_seed=seed).summary(
                prob
            )
        fit = PointFit(optimize(model.problem, self.method), model)
        if not fit.converged or self.interval == "wald":
            return fit.summary(prob)
        return intervals(fit, self.interval, prob=prob, random_seed=seed, workers=1, progressbar=False, **self.options)
