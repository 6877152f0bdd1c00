"""Find the modes of a model with normal effects, in coordinates that suit both strong data and weak.

With the sds held, the joint mode is found as for any model. The curvature there says how much the data tell of each
effect, and `model/coordinates/effects.py` standardizes the effects by that. In those coordinates the sds can be set
free: their mode is that of the posterior with the effects integrated out, and does not collapse to 0.
"""

from dataclasses import replace

import numpy as np

from bayesmask.inference.modes import ModeSearch, modes_from
from bayesmask.inference.objective import Objective
from bayesmask.inference.optimize import hessian, maximize
from bayesmask.model.coordinates.effects import (
    LEVEL_PRECISION,
    SHAPE_PRECISION,
    Level,
    Scores,
    ShapeLink,
    Standardization,
)
from bayesmask.model.coordinates.reparameterization import Coordinates
from bayesmask.model.parameters import EFFECT, SD, EffectBlock

# Added to what the data say of each axis of the bends. An axis that is free at the mode meets a wall further out, where
# it would make failures that did not happen. This keeps a large sd from driving it there, which NUTS reports as
# divergences. It changes the coordinates only, and not the posterior.
WALL_PRECISION = 0.25
ROUNDS = 2  # the curvature is measured at the first sds, and again at those that the data favour


def hierarchical_modes(search: ModeSearch, final: Coordinates) -> ModeSearch:
    """Go from the modes at which the effects are their own coordinates, to those in the ``final`` ones standardized."""
    (centred, modes), parameters = search, search.objective.problem.parameters
    if not np.isfinite(modes[0].value):
        return ModeSearch(centred, modes)
    effects, position = parameters.free_with(EFFECT), modes[0].position
    for _ in range(ROUNDS):
        coordinates = replace(final, standardization=_standardization(centred, position))
        start = final.with_set_rates(np.where(effects, 0.0, position))
        pooled = replace(centred, coordinates=coordinates, held=None, start=start)
        best = maximize(pooled, pooled.start)[0]
        position = maximize(centred, coordinates.unstandardized(best[:, None])[:, 0])[0]
    others = [final.with_set_rates(np.where(effects, 0.0, mode.position)) for mode in modes[1:] if mode.converged]
    return modes_from(pooled, [best, *others])


def _standardization(centred: Objective, position: np.ndarray) -> Standardization:
    """Eliminate one block after another from the curvature at this position: the finest first, and bends last."""
    parameters = centred.problem.parameters
    bends = [block for block in parameters.effect_blocks if parameters.all[block.sd_row].column < 0]
    groupings = sorted(set(parameters.effect_blocks) - set(bends), key=lambda block: (len(block.indices), block))
    ordinary = ~(parameters.free_with(SD) | parameters.free_with(EFFECT) | centred.discontinuous)
    owners = [{parameters.all[row].owner for row in rows} for rows in parameters.free]

    # A block is linked to the other parameters of its parts, and to the earlier blocks that act on any of those parts.
    linked: dict[EffectBlock, np.ndarray] = {}
    depth: dict[EffectBlock, int] = dict.fromkeys(bends, -1)
    for block in (*bends, *groupings):
        earlier = [other for other in linked if set(other.owners) & set(block.owners)]
        depth.setdefault(block, max((depth[other] + 1 for other in earlier), default=0))
        others = np.flatnonzero(ordinary & [not parts.isdisjoint(block.owners) for parts in owners])
        linked[block] = np.concatenate([others, *(other.indices for other in earlier)])

    dense = np.unique(np.concatenate([*linked.values(), *(block.indices for block in bends)]))
    curvature = _Curvature(centred, position, dense, [block for block in groupings if block.indices[0] not in dense])
    by_depth: list[list[Scores]] = [[] for _ in range(max(depth.values()) + 1)]
    levels: list[Level] = []
    for block in reversed(groupings):
        by_depth[depth[block]].insert(0, scores := curvature.eliminate_groups(block, linked[block]))
        moved = [centred.coordinates.level_of(j) for j in block.owners]
        if not depth[block] and None not in moved:
            failures = np.maximum([scores.links[:, scores.linked == i].sum() for i in moved], 1e-6)  # of each part
            levels.insert(0, Level(np.array(moved), failures / failures.sum(), scores))
    shapes = [i for i in np.flatnonzero(ordinary).tolist() if parameters.free_parameter(i).name == "shape"]
    shapes = [i for i in shapes if centred.coordinates.is_log(i)]
    return Standardization.of(position, levels, *curvature.rotate_bends(bends, linked, shapes), by_depth)


class _Curvature:
    """The gradient and part of the information matrix at a position, from which blocks are eliminated in turn.

    It holds whole columns for the ``dense`` coordinates. One group's effect does not bear on another's rows, so for
    each of the ``finest`` groupings a single column gives the whole diagonal.
    """

    def __init__(self, centred: Objective, position: np.ndarray, dense: np.ndarray, finest: list[EffectBlock]) -> None:
        self.position, self.gradient = position, centred(position)[1]
        self.values = centred.coordinates.values(position[:, None])[:, 0, 0]
        self.column = np.full(len(position), -1)  # the direction in which each coordinate is moved
        self.column[dense] = np.arange(len(dense))
        for k, block in enumerate(finest, len(dense)):
            self.column[list(block.indices)] = k
        directions = 1.0 * (self.column[:, None] == np.arange(len(dense) + len(finest)))
        self.information = -hessian(centred.program, position, directions, centred.step)

    def _between(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self.information[np.ix_(rows, self.column[columns])]

    def eliminate_groups(self, block: EffectBlock, linked: np.ndarray) -> Scores:
        """Describe a grouping's effects given the linked coordinates, and integrate them out (a Schur complement)."""
        indices, prior = np.array(block.indices), np.exp(-2 * self.values[block.sd_row])
        diagonal = np.maximum(self.information[indices, self.column[indices]], prior)
        links, slope = self._between(indices, linked), self.gradient[indices]
        self.information[np.ix_(linked, self.column[linked])] -= links.T @ (links / diagonal[:, None])
        self.gradient[linked] -= links.T @ (slope / diagonal)
        return Scores(indices, block.sd_row, diagonal - prior, diagonal * self.position[indices] + slope, linked, links)

    def rotate_bends(
        self, blocks: list[EffectBlock], linked: dict[EffectBlock, np.ndarray], shapes: list[int]
    ) -> tuple[list[Scores], ShapeLink | None]:
        """Describe the principal axes of each part's bends given its shape, with its other parameters eliminated."""
        rotated, by_axis = [], []
        marginal_precision = np.full(len(self.position), SHAPE_PRECISION)
        for block in blocks:
            indices, prior = np.array(block.indices), np.exp(-2 * self.values[block.sd_row])
            shape, others = np.intersect1d(linked[block], shapes), np.setdiff1d(linked[block], shapes)
            kept, n = np.append(indices, shape).astype(int), len(indices)
            sizes, directions = np.linalg.eigh(self._between(others, others))
            follows = -(directions / np.maximum(sizes, LEVEL_PRECISION)) @ directions.T @ self._between(others, kept)
            information = self._between(kept, kept) + self._between(kept, others) @ follows
            precision, axes = np.linalg.eigh(information[:n, :n])
            precision, centre = np.maximum(precision, prior), self.position[indices] @ axes
            follows_shape = information[n:, :n].sum(axis=0) @ axes / precision
            marginal = np.diag(information)[n:] - follows_shape**2 @ precision
            marginal_precision[kept[n:]] = np.maximum(marginal, SHAPE_PRECISION)
            precision += WALL_PRECISION
            links, pull = np.vstack([axes, follows[:, :n] @ axes]).T, precision * centre + self.gradient[indices] @ axes
            rotated.append(Scores(indices, block.sd_row, precision - prior, pull, np.append(indices, others), links))
            by_axis.append((np.full(n, kept[-1]), follows_shape * precision, centre, follows_shape**2 * precision))
        if not blocks:
            return [], None
        index, coupling, centre, explained = map(np.concatenate, zip(*by_axis, strict=True))
        conditional = marginal_precision + np.bincount(index, explained, len(self.position))
        return rotated, ShapeLink(index, coupling, centre, conditional, marginal_precision)
