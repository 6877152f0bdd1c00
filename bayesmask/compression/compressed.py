"""The likelihood that a fit runs on, and how far it is from the exact one."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from bayesmask.compression.binning import binned
from bayesmask.compression.gauss import Panels
from bayesmask.likelihood import evaluation, overlapping_spans, sparse_sets
from bayesmask.likelihood.formula import Formula
from bayesmask.likelihood.mesh import Arrays, with_mesh
from bayesmask.likelihood.nodes import Likelihood, Nodes
from bayesmask.likelihood.quadrature import ORDER, PANELS

TOLERANCE = 1e-3  # how much the error in the log-likelihood may vary across a posterior
FEWEST = 40  # so few nodes are not worth compressing
OLDEST = 4  # units that are kept as they are, since they alone limit how steep a hazard can be
FIRST_PANELS = 6  # of the windowed rule; each refinement doubles them
MANY_HAZARDS = 2500  # from here on, exact failures are laid out in tiles
ROUGH_ORDER, ROUGH_TOLERANCE = 3, 1e-4  # of the quadrature of a subsample, whose control variate corrects it
MOST_SPANS = 2000  # more are checked against a finer rule, as integrating each would outlast the fit


@dataclass(frozen=True, eq=False)
class Compressed:
    """A likelihood with few nodes in place of many, made by `compress`.

    Each mapping holds the three kinds of term, where the data have them.
    """

    likelihood: Likelihood
    formula: Formula  # the likelihood's, with this fit's number of quadrature panels
    exact: dict[str, Nodes]
    panels: dict[str, Panels]  # for the kinds that are compressed
    nodes: dict[str, Nodes]
    finer: dict[str, Nodes]  # a more accurate rule, for cheap checks
    mesh_values: np.ndarray  # the parameter values for which any quadrature mesh is chosen
    mesh_tolerance: float = 1e-5
    fast_layouts: bool = False  # whether `sparse_sets.py` and `overlapping_spans.py`, in likelihood/, may be used

    @property
    def takes_shortcuts(self) -> bool:
        """Whether it takes any shortcut that ``compress=False`` forbids."""
        return bool(self.panels) or self._tiled or "origin" in self._columns.get("span", ())

    @property
    def approximate(self) -> bool:
        """Whether compression, tiles or quadrature are in use."""
        return bool(self.panels) or self._tiled or ("span" in self.exact and not self.formula.structure.proportional)

    def arrays(self) -> Arrays:
        """Return the columns, named as `Formula.total` takes them."""
        return {f"{kind}.{name}": column for kind, columns in self._columns.items() for name, column in columns.items()}

    def tuned(self, values: np.ndarray, strictness: float = 1.0) -> "Compressed":
        """Choose the nodes and the mesh for parameter values like these. ``strictness`` divides the tolerances."""
        nodes, finer = dict(self.exact), dict(self.exact)
        for kind, panels in self.panels.items():
            if strictness > 4:  # any bins may be too wide
                panels = _panels(kind, self.likelihood.collapsed(kind), self.formula)
            evaluate = partial(evaluation.each, self.likelihood, kind, values=values)
            nodes[kind], finer[kind] = panels.choose(evaluate, TOLERANCE / 5 / strictness)
        spans = self.exact["span"].weight.sum() if "span" in self.exact else 1
        tolerance = ROUGH_TOLERANCE if self._rough else np.clip(TOLERANCE / 10 / spans / strictness, 1e-11, 1e-6)
        formula = replace(self.formula, panels=round(FIRST_PANELS * strictness**0.5))
        tuned = replace(self, formula=formula, nodes=nodes, finer=finer, mesh_values=values, mesh_tolerance=tolerance)
        if (
            strictness > 1 and self.fast_layouts
        ):  # a check has failed, perhaps because a term is beyond a layout's range
            plain = replace(tuned, fast_layouts=False)
            return tuned if np.ptp(tuned.total(values) - plain.total(values)) < TOLERANCE / 5 else plain
        return tuned

    def uncompressed(self, values: np.ndarray) -> "Compressed":
        """Go back to the exact rows, integrated as finely as is reasonable."""
        exact = self.exact | {kind: self.likelihood.collapsed(kind) for kind in self.panels}
        return replace(self, exact=exact, panels={}, fast_layouts=False).tuned(values, 256)

    def with_nodes(self, nodes: dict[str, Nodes]) -> "Compressed":
        """Let these nodes stand for all the rows, in the kinds of term that they name."""
        panels = {kind: kept for kind, kept in self.panels.items() if kind not in nodes}
        exact, in_use, finer = (
            {kind: of_kind for kind, of_kind in (old | nodes).items() if len(of_kind)}
            for old in (self.exact, self.nodes, self.finer)
        )
        return replace(self, exact=exact, panels=panels, nodes=in_use, finer=finer)

    def subsampled(self, nodes: dict[str, Nodes]) -> "Compressed":
        """Do likewise for a subsample. Its spans are integrated roughly, since it is checked against all the rows."""
        if "span" not in nodes or not self.formula.needs_mesh:
            return self.with_nodes(nodes)
        rough = replace(self.formula, order=ROUGH_ORDER)
        return replace(self.with_nodes(nodes), formula=rough, mesh_tolerance=ROUGH_TOLERANCE)

    def only(self, nodes: dict[str, Nodes]) -> "Compressed":
        """Keep the terms of these nodes, and no others."""
        return replace(self, exact={}, panels={}, nodes={}, finer={}).with_nodes(nodes)

    def thinned(self, share: float) -> "Compressed":
        """Keep a random share of the nodes, weighted to stand for them all. That is a rough likelihood, but cheap."""
        rng, kept = np.random.default_rng(0), {}
        for kind, nodes in self.nodes.items():
            some = nodes.take(rng.choice(len(nodes), min(max(FEWEST, int(share * len(nodes))), len(nodes)), False))
            kept[kind] = replace(some, weight=some.weight * len(nodes) / len(some))
        return self.only(kept)

    def total(self, values: np.ndarray) -> np.ndarray:
        """Compute the log-likelihood as the fit sees it, for each draw."""
        sums = (evaluation.summed(self.formula, kind, columns, values) for kind, columns in self._columns.items())
        return sum(sums, np.zeros(values.shape[1]))

    def error_estimate(self, values: np.ndarray) -> np.ndarray:
        """Estimate the error in each draw's log-likelihood, from the finer rule. This is cheaper than `check`."""
        in_use, finer = ({kind: nodes[kind] for kind in self.panels} for nodes in (self.nodes, self.finer))
        return abs(evaluation.total(self.likelihood, in_use, values) - evaluation.total(self.likelihood, finer, values))

    def check(self, values: np.ndarray) -> tuple[float, float]:
        """Return the range of the log-likelihood's error over these draws, and the first draw's exact value."""
        if self._rough:
            others = self.with_nodes({"span": self.nodes["span"].take(slice(0))})
            error, loglik = others.check(values)
            return error, loglik + (self.total(values[:, :1]) - others.total(values[:, :1]))[0]
        approximate = self.total(values)
        if not self.approximate:
            return 0.0, approximate[0]
        accurate = replace(self.likelihood, formula=replace(self.formula, panels=max(2 * self.formula.panels, PANELS)))
        exact = dict(self.exact)
        if "span" in self.panels and len(exact["span"]) > MOST_SPANS:
            exact["span"] = self.finer["span"]
        if self.panels and sum(map(len, exact.values())) * values.shape[1] > 2e5 and values.shape[1] > 3:
            # The finer rule shows cheaply where the error is greatest and least. Check those exactly.
            error = approximate - evaluation.total(accurate, self.finer, values)
            chosen = list(dict.fromkeys([0, error.argmin(), error.argmax()]))
            approximate, values = approximate[chosen], values[:, chosen]
        truth = evaluation.total(accurate, exact, values)
        return float(np.ptp(approximate - truth)), truth[0]

    @property
    def _rough(self) -> bool:
        return self.formula.order < ORDER and "span" in self.nodes

    @property
    def _tiled(self) -> bool:
        hazards = len(self.nodes.get("exact", ())) * len(self.formula.names)
        constant_weights = not (self.formula.weights_vary or self.formula.symptoms)
        return self.fast_layouts and constant_weights and len(self.formula.names) > 1 and hazards >= MANY_HAZARDS

    @cached_property
    def _columns(self) -> dict[str, Arrays]:
        by_kind = {}
        for kind, nodes in self.nodes.items():
            columns = self.likelihood.columns(kind, nodes)
            if kind == "exact" and self._tiled:
                columns = sparse_sets.in_tiles(self.formula.structure, columns)
            elif kind == "span":
                meshed = partial(with_mesh, self.formula, values=self.mesh_values, tolerance=self.mesh_tolerance)
                may_share = self.fast_layouts and self.formula.needs_mesh
                columns = (
                    overlapping_spans.shared(columns, nodes.covariate_pattern, meshed) if may_share else None
                ) or meshed(columns)
            by_kind[kind] = columns | {"weight": nodes.weight}
        return by_kind


def compress(likelihood: Likelihood, allowed: bool, values: np.ndarray) -> Compressed:
    """Make a first, rough compression, wherever one is allowed and would save work."""
    formula, kinks = replace(likelihood.formula, panels=FIRST_PANELS), likelihood.formula.structure.kinks
    # Hazards that cross at an age that moves would put a corner on a node that stands for many rows.
    smooth = not kinks.moving_jumps and (formula.structure.proportional or not formula.masking.kinked)
    allowed_here = allowed and smooth and not likelihood.all_unlike
    exact, panels, rough, finer = {}, {}, {}, {}
    for kind in likelihood.kinds:
        nodes, bins = likelihood.counted(kind), None
        if allowed_here and not formula.structure.memoryless:
            bins = binned(nodes, kinks.fixed, OLDEST * (kind == "survival"))
        exact[kind] = nodes = nodes if bins else likelihood.collapsed(kind)
        if bins or (allowed_here and len(nodes) > FEWEST):
            candidate = _panels(kind, bins or nodes, formula)
            rules = candidate.rough()
            if len(candidate.kept) < 0.9 * len(nodes) and not (kind == "span" and _on_a_schedule(nodes, rules[0])):
                panels[kind], (rough[kind], finer[kind]) = candidate, rules
    return Compressed(likelihood, formula, exact, panels, exact | rough, exact | finer, values, fast_layouts=allowed)


def _on_a_schedule(spans: Nodes, rule: Nodes) -> bool:
    """Tell whether spans share their few ends, so that they cost less than a rule's nodes, which would share none."""
    return len(spans) < 4 * len(rule) and 2 * len(np.unique(spans.log_t + 1j * spans.covariate_pattern)) < len(rule)


def _panels(kind: str, nodes: Nodes, formula: Formula) -> Panels:
    return Panels.of(nodes, formula.structure.kinks.fixed, OLDEST * (kind == "survival"))
