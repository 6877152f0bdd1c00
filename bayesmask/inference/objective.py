"""A model's log density in its chart, ready to be optimized or sampled."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad
from pytensor.graph.traversal import ancestors
from scipy.optimize import least_squares

from bayesmask.engine.graph import trace
from bayesmask.engine.maths import IMPOSSIBLE, Tensor
from bayesmask.engine.program import Program
from bayesmask.errors import DataError
from bayesmask.inference.warm_up import prepare_machine
from bayesmask.likelihood.pointwise import by_row
from bayesmask.likelihood.reduced import TOLERANCE, Reduced
from bayesmask.model.generative import prior_draws
from bayesmask.model.series import SeriesModel
from bayesmask.progress import say
from bayesmask.text import listing

REFINEMENTS = 3  # of the compression, before the exact rows are used instead


class Objective:
    """Called with a point, it gives the value and its gradient.

    ``kind`` is ``"mle"`` for the log-likelihood; ``"map"`` adds the log prior of the entries on their link
    scales; and ``"nuts"`` adds the chart's Jacobian too. Given entries ``at`` which to start, the chart is
    the plain one.
    """

    def __init__(
        self, model: SeriesModel, kind: str, compress: bool = True, *, show: bool = False, at: np.ndarray | None = None
    ) -> None:
        if not isinstance(model, SeriesModel):
            raise TypeError(
                f"Expected a SeriesModel, not a {type(model).__name__}. Make one with bm.SeriesModel(data, 'weibull')."
            )
        model = model._snapshot()
        prepare_machine(show)
        self.show = show
        self.model, self.kind, self.chart = model, kind, model._chart(bounded=kind != "mle")
        if at is None:
            self.start = self.chart.start()
        else:
            self.chart = replace(self.chart, plain=True, orders=())
            self.start = at / self.chart.arrays()["units"]
        self.reduced = Reduced(model._terms, model._collapsed, compress, self.chart.tables(self.start[:, None]))
        self._refinements, self._from_prior = 0, False
        self._bind()
        slow = "Compiling with PyTensor, as a family or prior uses an operation that the fast engine lacks."
        say(slow, show and self.program.header is None)
        if self(self.start)[0] < IMPOSSIBLE:
            self._explain_impossible()

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        return self.program(point)

    def tune(self, points: np.ndarray) -> None:
        """Fit the compression and the quadrature to the region of these points (entries x draws)."""
        if self.reduced.approximate:
            self.reduced.tune(self.chart.tables(points), 4.0**self._refinements)
            self._bind()

    def verify(self, points: np.ndarray) -> tuple[dict[str, Any], float, bool]:
        """Check against the exact likelihood: a record of it, the exact value at the first point, and
        whether that check led to a refinement, after which the fit must be repeated."""
        tables = self.chart.tables(points)
        error, loglik = self.reduced.check(tables)
        record = {
            "compressed": self.reduced.compressed,
            "rows": len(self.model.data),
            "terms": sum(map(len, self.reduced.points.values())),
            "error": error,
        }
        if error < TOLERANCE or self._refinements > REFINEMENTS:
            return record, loglik, False
        self.refine(points)
        return record, loglik, True

    def refine(self, points: np.ndarray) -> None:
        """Compress and integrate more finely around these points, and in the end use the exact rows."""
        self._refinements += 1
        if self._refinements > REFINEMENTS:
            self.reduced.give_up(self.chart.tables(points))
            self._bind()
        else:
            self.tune(points)

    def start_from_prior(self) -> bool:
        """Move the start to the prior's centre, which the data's own rough figures may be very far from.
        False if there is no prior, or it was tried before."""
        if self.kind == "mle" or self._from_prior:
            return False
        self._from_prior = True
        centre = np.median(prior_draws(self.model._prior, 101, np.random.default_rng(0)), axis=1)
        known = np.isfinite(centre)

        def excess(point: np.ndarray) -> np.ndarray:
            return np.arcsinh(np.nan_to_num((self.chart.entries(point[:, None])[:, 0] - centre)[known]))

        if known.any():
            self.start = least_squares(excess, self.start, max_nfev=200).x
        return True

    @property
    def step(self) -> float:
        """For differences of the gradient. Across a corner a tiny step would see the corner's curvature alone."""
        return 0.3 / (self.model.data.n_failures + 10) ** 0.5 if self.model.masking.kinked else 1e-5

    @cached_property
    def jumpy(self) -> np.ndarray:
        """Which entries move an age at which a hazard jumps, and so make the likelihood jump."""
        layout, structure = self.model._layout, self.model._formula.structure
        jumpy = np.zeros(len(layout.free) + 1, bool)  # the last stands for fixed slots
        for part, start in zip(structure.parts, structure.starts, strict=False):
            if part.fixed_kinks is None and part.family.kinks is not None:
                symbols = {name: pt.scalar(name) for name in part.family.parameters}
                used = set(ancestors([kink for kink in part.family.kinks(**symbols) if not isinstance(kink, Real)]))
                moves = [symbol in used for symbol in symbols.values()] + [part.accelerated] * len(part.uses)
                jumpy[layout.entry[start : start + part.size][moves]] = True
        return jumpy[:-1]

    @property
    def key(self) -> Hashable:
        """Everything that `log_density` depends on, but for its `arrays`."""
        prior = None if self.kind == "mle" else self.model._prior.key
        return self.kind, self.reduced.formula.key, self.chart.key, prior

    def arrays(self) -> dict[str, np.ndarray]:
        prior = {} if self.kind == "mle" else self.model._prior.arrays()
        return {**self.chart.arrays(), **self.reduced.arrays(), **prior}

    def log_density(self, points: Tensor, symbols: Mapping[str, Tensor]) -> Tensor:
        """The value at each of several points (coordinates x points), as a graph."""
        free, jacobian = self.chart.forward(points, symbols)
        table = self.chart.centring.table(free, symbols)
        value = self.reduced.formula.total(table[..., None], symbols)
        if self.kind != "mle":
            value += self.model._prior.logp(free, symbols)
        return value + jacobian if self.kind == "nuts" else value

    def _bind(self) -> None:
        arrays = {"point": self.start, **self.arrays()}

        def build(symbols: dict[str, Tensor]) -> list[Tensor]:
            value = self.log_density(pt.specify_shape(symbols["point"], len(self.start))[:, None], symbols)[0]
            return [value, grad(value, symbols["point"])]

        self.program = Program(trace(self.key, build, arrays), arrays)

    def _explain_impossible(self) -> None:
        """Name the rows that fixed thresholds rule out, or move free ones below the first failure."""
        data = self.model.data
        for entry in np.flatnonzero(self.jumpy):
            self.start[entry] -= 40.0 * (entry in self.chart.bounds)
        impossible = np.isinf(by_row(self.model._terms, len(data), self.chart.tables(self.start[:, None]))[0]) & (
            data.records.rows.count > 0
        )
        thresholds = [
            f"{name}.{family.traits.threshold}" for name, family in self.model.family.items() if family.traits.threshold
        ]
        if impossible.any() and thresholds:
            raise DataError(
                f"The failures in {data.records.where(impossible)} come before any of their candidates can fail. "
                f"Lower {listing(thresholds, 'or')} under priors=, or correct the 'time' and 'candidates' columns."
            )
