"""The small table of points that a fit runs on, and how far it is from the exact likelihood."""

from dataclasses import replace
from functools import partial

import numpy as np

from bayesmask.likelihood import evaluation
from bayesmask.likelihood.compression import Panels
from bayesmask.likelihood.mesh import Arrays, with_mesh
from bayesmask.likelihood.quadrature import PANELS
from bayesmask.likelihood.terms import Points, Terms

TOLERANCE = 1e-3  # how much the error in the log-likelihood may vary across a posterior
FEWEST = 40  # a table of points this small is not worth compressing
OLDEST = 4  # units that are kept as they are, since a steep hazard must answer to them
FIRST_PANELS = 6  # of the windowed rule; each refinement doubles them
MOST_SPANS = 2000  # more are checked against a finer rule, as integrating each would outlast the fit


class Reduced:
    """Collapsed points, compressed where that is allowed, with a quadrature mesh where spans need one."""

    def __init__(self, terms: Terms, collapsed: dict[str, Points], compress: bool, tables: np.ndarray) -> None:
        self.terms, self.formula, self.exact = terms, replace(terms.formula, panels=FIRST_PANELS), collapsed
        kinks = self.formula.structure.fixed_kinks
        # Hazards that cross at an age that moves would put a corner on a node that stands for many rows.
        compress &= self.formula.structure.proportional or not self.formula.masking.kinked
        self._panels = {
            kind: panels
            for kind, points in collapsed.items()
            if compress and kinks is not None and len(points) > FEWEST
            if len((panels := Panels.of(points, kinks, OLDEST if kind == "survival" else 0)).kept) < 0.9 * len(points)
        }
        self.points, self._finer = dict(collapsed), dict(collapsed)
        for kind, panels in self._panels.items():
            self.points[kind], self._finer[kind] = panels.rough()
        self._set_columns(tables, 1e-5)

    @property
    def compressed(self) -> bool:
        return bool(self._panels)

    @property
    def approximate(self) -> bool:
        """Whether compression or quadrature is in use."""
        return self.compressed or ("span" in self.exact and not self.formula.structure.proportional)

    def arrays(self) -> Arrays:
        """The columns, named as `Formula.total` takes them."""
        return {f"{kind}.{name}": column for kind, columns in self._columns.items() for name, column in columns.items()}

    def tune(self, tables: np.ndarray, strictness: float = 1.0) -> None:
        """Choose the nodes and the mesh for parameter values like these."""
        self.points, self._finer = dict(self.exact), dict(self.exact)
        self.formula = replace(self.formula, panels=round(FIRST_PANELS * strictness**0.5))
        for kind, panels in self._panels.items():
            evaluate = partial(evaluation.each, self.terms, kind, tables=tables)
            self.points[kind], self._finer[kind] = panels.choose(evaluate, TOLERANCE / 5 / strictness)
        spans = self.exact["span"].weight.sum() if "span" in self.exact else 1
        self._set_columns(tables, np.clip(TOLERANCE / 10 / spans / strictness, 1e-11, 1e-6))

    def give_up(self, tables: np.ndarray) -> None:
        """Stop compressing, and integrate as finely as is reasonable."""
        self._panels = {}
        self.tune(tables, 256)

    def total(self, tables: np.ndarray) -> np.ndarray:
        """The log-likelihood as the fit sees it, for each draw."""
        sums = (evaluation.on_columns(self.formula, kind, c, tables) @ c["weight"] for kind, c in self._columns.items())
        return sum(sums, np.zeros(tables.shape[1]))

    def doubt(self, tables: np.ndarray) -> np.ndarray:
        """How far a finer compression would move the log-likelihood of each draw. It is cheaper than `check`."""
        ours, finer = ({kind: own[kind] for kind in self._panels} for own in (self.points, self._finer))
        return abs(evaluation.total(self.terms, ours, tables) - evaluation.total(self.terms, finer, tables))

    def check(self, tables: np.ndarray) -> tuple[float, float]:
        """How much the error varies over these draws, and the exact log-likelihood of the first."""
        ours = self.total(tables)
        if not self.approximate:
            return 0.0, ours[0]
        finer = replace(self.terms, formula=replace(self.formula, panels=max(2 * self.formula.panels, PANELS)))
        exact = dict(self.exact)
        if "span" in self._panels and len(exact["span"]) > MOST_SPANS:
            exact["span"] = self._finer["span"]
        if self.compressed and sum(map(len, exact.values())) * tables.shape[1] > 2e5 and tables.shape[1] > 3:
            # The finer rule shows cheaply where the error is greatest and least. Check those exactly.
            error = ours - evaluation.total(finer, self._finer, tables)
            chosen = list(dict.fromkeys([0, error.argmin(), error.argmax()]))
            ours, tables = ours[chosen], tables[:, chosen]
        truth = evaluation.total(finer, exact, tables)
        return float(np.ptp(ours - truth)), truth[0]

    def _set_columns(self, tables: np.ndarray, tolerance: float) -> None:
        self._columns = {}
        for kind, points in self.points.items():
            columns = self.terms.columns(kind, points)
            if kind == "span":
                columns = with_mesh(self.formula, columns, tables, tolerance)
            self._columns[kind] = columns | {"weight": points.weight}
