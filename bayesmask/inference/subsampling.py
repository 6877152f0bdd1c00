"""Subsampling with control variates (Quiroz et al., 2019), for many rows that do not compress.

The modes are sought on a small subsample, and then on a larger one. A few passes over all the rows locate each in the
full data, with its gradient and Hessian. Those correct larger and larger subsamples, with their weights raked if need
be, until one is accurate around the modes, or is near enough for its draws to be resampled by one that is.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from bayesmask.compression.compressed import Compressed
from bayesmask.compression.subsample import importance, sampled
from bayesmask.inference.control_variates import (
    RESAMPLING_TOLERANCE,
    SUBSAMPLE_TOLERANCE,
    ChunkedLoglik,
    ControlVariate,
    Error,
)
from bayesmask.inference.effect_curvature import EffectLayout
from bayesmask.inference.full_data_modes import Located, ModeLocator
from bayesmask.inference.hierarchical import hierarchical_modes
from bayesmask.inference.modes import NEGLIGIBLE, ModeSearch, find_modes, flag_degenerate, modes_from, relabelled
from bayesmask.inference.objective import Objective
from bayesmask.inference.optimize import Mode, laplace_approximation
from bayesmask.inference.raking import TOTALS, Probes, raked
from bayesmask.likelihood.evaluation import cost
from bayesmask.likelihood.nodes import Nodes
from bayesmask.model.parameters import SD
from bayesmask.progress import say

FIRST_SIZE = 1000  # rows in the first subsample; below this a gradient's cost is mostly overhead
SEARCH_SIZE = 12_000  # rows in the subsample that confirms the modes, and seeks any that the first missed
GROWTH = 2.0, 8.0  # the least and the most, from one subsample to the next
MIN_SAVING = 3  # all the rows over a subsample's; a smaller saving does not repay the passes over the full data
FEW_NODES = 500  # a kind of term that has no more than these, compressed or not, is left as it is
MOST_COORDINATES = 600  # with more, the control variate would cost more than a subsample's rows do
CHUNK = 2**18  # hazards in one piece of the full data, which bounds the memory
MARGIN = 0.75  # of the tolerances, which a subsample must meet before it is used, so that few fits are repeated


def modes_of(objective: Objective, starts: int) -> ModeSearch:
    """Find the modes, with any normal effects standardized, and on a subsample if the rows are many."""
    search = centred_modes(objective, starts)
    return hierarchical_modes(search, objective.coordinates) if objective.problem.parameters.effect_blocks else search


def centred_modes(objective: Objective, starts: int) -> ModeSearch:
    """Find the modes with any normal effects as their own coordinates, and their sds held."""
    objective = _centred(objective)
    return subsampled_modes(objective, starts) or find_modes(objective.initialized(), starts)


def subsampled_modes(objective: Objective, starts: int) -> ModeSearch | None:
    """Find the `centred_modes` on a subsample. Return None if the rows are few, or no subsample will do."""
    likelihood = objective.likelihood
    kinds = [kind for kind, nodes in likelihood.nodes.items() if len(nodes) > FEW_NODES]
    # Where Gauss rules apply, tuning them will leave about a third of their nodes.
    rows = max((len(likelihood.nodes[kind]) // (3 if kind in likelihood.panels else 1) for kind in kinds), default=0)
    smooth = not objective.discontinuous.any() and not likelihood.formula.masking.kinked
    if not (likelihood.fast_layouts and smooth and rows >= MIN_SAVING * FIRST_SIZE):
        return None
    small = len(objective.start) <= MOST_COORDINATES
    search = _Subsampler(_centred(objective), kinds, rows).search(starts) if small else None
    if not (search and search.objective.control_variate):
        say("No subsample is accurate enough for these data, so all their rows are used.", objective.show)
    return search


def _centred(objective: Objective) -> Objective:
    parameters, coordinates = objective.problem.parameters, objective.coordinates
    if not parameters.effect_blocks:
        return objective
    if coordinates.set_rates:  # the effects are standardized against each part's whole risk
        start = coordinates.unstandardized(objective.start[:, None])[:, 0]
        objective = replace(objective, coordinates=replace(coordinates, set_rates=None), start=start)
    return replace(objective, held=parameters.free_with(SD))


class _Corrected(NamedTuple):
    likelihood: Compressed  # a subsample's
    control_variate: ControlVariate
    error: Error  # with the MARGIN
    next_size: int  # at which a subsample should be accurate, if this is not


@dataclass(frozen=True, eq=False)
class _Subsampler:
    """The steps from an objective on all the rows to one on a corrected subsample."""

    objective: Objective  # on all the rows
    kinds: list[str]  # the kinds of term to subsample
    rows: int

    def search(self, starts: int) -> ModeSearch | None:
        """Return the modes and an objective that is accurate around them, or None if they could not be located."""
        rough, candidates = self._candidates(starts)
        if not candidates:
            return None
        full_data = self._full_data(candidates[0].position)
        if not (located := ModeLocator(rough, self._terms(rough), full_data, self._layout)(candidates)):
            return None
        objective = self._smallest_subsample(rough, full_data, located)
        modes = [flag_degenerate(objective, laplace_approximation(objective, one.mode.position)) for one in located]
        # A point fit's verdict that the data do not determine something should not rest on an approximation.
        undetermined = objective.kind != "nuts" and (modes[0].flat.size or modes[0].spike)
        return ModeSearch(objective, modes) if modes[0].converged and not undetermined else None

    def _candidates(self, starts: int) -> tuple[Objective, list[Mode]]:
        """Find the modes of a subsample. They differ in height by far more than the full data's may."""
        shares = self._importance([self.objective.start])
        rough = self._subsample(self.objective, shares, FIRST_SIZE).initialized()
        size = max(FIRST_SIZE, min(SEARCH_SIZE, self.rows // MIN_SAVING))
        depth, confirms = NEGLIGIBLE * self.rows / size, size > FIRST_SIZE
        rough, modes = find_modes(rough, starts, NEGLIGIBLE if confirms else depth)
        if confirms and np.isfinite(modes[0].value):
            rough = self._subsample(rough, shares, size)
            modes = relabelled(*modes_from(rough, [modes[0].position]), depth)
        return rough, [mode for mode in modes if mode.converged and mode.value > modes[0].value - depth]

    def _smallest_subsample(self, rough: Objective, full_data: ChunkedLoglik, located: list[Located]) -> Objective:
        """Grow a subsample until its error is within tolerance, or resampling will cure it, or it is all the rows."""
        modes, checked = [one.mode for one in located], full_data.n_probes // len(located) + 2
        fitted = int(np.clip(TOTALS / len(rough.start) / len(modes), 3, 20))
        around = np.stack([mode.around(checked + fitted, wider=1.0) for mode in modes], axis=-1)
        checks, shares = around[:, :checked].reshape(len(around), -1), self._importance([m.position for m in modes[:3]])
        exact, roots = full_data.evaluated(checks), np.array([_symmetric_root(mode.axes) for mode in modes])

        @cache
        def probes() -> list[Probes]:
            by_mode = zip(located, around[:, checked:].transpose(2, 0, 1), strict=True)
            return [Probes(one.loglik, one.mode.axes, at, full_data(at)[1]) for one, at in by_mode]

        def corrected(subsample: Objective, size: int) -> _Corrected:
            terms = self._terms(subsample)
            differences = [one.loglik.plus(terms.expansion(one.loglik.centre, self._layout), -1) for one in located]
            control_variate = ControlVariate(differences, roots, full_data, terms, lambda: first_accurate(next_size))
            error = Error(*np.nan_to_num(np.divide(control_variate.error(exact), MARGIN), nan=np.inf))
            next_size = round(size * np.clip((error.marginal / SUBSAMPLE_TOLERANCE) ** 2, *GROWTH))
            return _Corrected(subsample.likelihood, control_variate, error, next_size)

        def first_accurate(size: int, may_resample: bool = False) -> tuple[Compressed, ControlVariate | None]:
            # Importance weights from all the rows would not be compressed, so they have more rows to save.
            if size * MIN_SAVING > (full_data.rows if rough.kind == "nuts" and not may_resample else self.rows):
                return self.objective.tuned(checks[:, :16]).likelihood, None
            best = corrected(subsample := self._subsample(rough, shares, size).tuned(checks[:, :16]), size)
            if not best.error.marginal < SUBSAMPLE_TOLERANCE:
                nodes = raked(rough.likelihood.likelihood, self._nodes(subsample), rough.coordinates.values, probes())
                if nodes:
                    other = corrected(replace(subsample, likelihood=subsample.likelihood.with_nodes(nodes)), size)
                    best = min(best, other, key=lambda one: one.error.marginal)
            if best.error.marginal < SUBSAMPLE_TOLERANCE or (may_resample and best.error.joint < RESAMPLING_TOLERANCE):
                return best.likelihood, best.control_variate
            return first_accurate(min(best.next_size, 3 * size) if may_resample else best.next_size, may_resample)

        likelihood, control_variate = first_accurate(FIRST_SIZE, may_resample=rough.kind == "nuts")
        return replace(rough, likelihood=likelihood, control_variate=control_variate)

    @cached_property
    def _layout(self) -> EffectLayout:
        """The levels of the largest grouping, with every other coordinate that moves as the border."""
        parameters = self.objective.problem.parameters
        levels = EffectLayout.of(parameters, parameters.effect_blocks).levels
        return EffectLayout(levels, np.setdiff1d(np.flatnonzero(self.objective.optimized), levels))

    def _importance(self, positions: list[np.ndarray]) -> np.ndarray:
        values = (self.objective.coordinates.values(position[:, None]) for position in positions)
        return np.mean([importance(self.objective.likelihood.likelihood, one) for one in values], axis=0)

    def _subsample(self, objective: Objective, shares: np.ndarray, size: int) -> Objective:
        nodes = sampled(objective.likelihood.likelihood, self.kinds, shares, size)
        return replace(objective, likelihood=objective.likelihood.subsampled(nodes))

    def _full_data(self, position: np.ndarray) -> ChunkedLoglik:
        """Split the terms that are subsampled into chunks that cover all the rows."""
        likelihood = self.objective.likelihood
        likelihood = replace(likelihood, mesh_values=self.objective.coordinates.values(position[:, None]))
        hazards = len(likelihood.formula.names) * max(cost(likelihood.formula, kind) for kind in self.kinds)
        rows = max(len(likelihood.exact[kind]) for kind in self.kinds)
        n = -(-rows * hazards // CHUNK)
        pieces = ({kind: likelihood.exact[kind].take(slice(i, None, n)) for kind in self.kinds} for i in range(n))
        return ChunkedLoglik([self.objective.terms(likelihood.only(piece)).program for piece in pieces], rows)

    def _terms(self, objective: Objective) -> ChunkedLoglik:
        """Take the same kinds of term from a subsample."""
        return ChunkedLoglik([objective.terms(objective.likelihood.only(self._nodes(objective))).program])

    def _nodes(self, objective: Objective) -> dict[str, Nodes]:
        return {kind: nodes for kind, nodes in objective.likelihood.nodes.items() if kind in self.kinds}


def _symmetric_root(axes: np.ndarray) -> np.ndarray:
    return (axes / np.linalg.norm(axes, axis=0)) @ axes.T
