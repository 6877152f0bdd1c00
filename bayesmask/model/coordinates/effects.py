"""Partial non-centring of normal effects (Papaspiliopoulos, Roberts and Sköld, 2007), so that NUTS meets no funnel.

Suppose that the data tell of an effect u with precision n, and pull it towards r / n. Then u is about normal, with
precision p = n + 1 / sd ** 2 and mean r / p, and its coordinate is the standard score under that normal. Where the data
say much this is the centred form, and where they say little the non-centred form.

Groups have rows of their own, so their effects are independent given the other parameters, on which r depends. A part's
overall level is rescaled likewise, since the groups tell of it only as well as the sd allows. The bends of a flexible
hazard all act on the same rows, so they are first rotated to the principal axes of what the data say of them.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayesmask.engine.maths import Tensor, log_rate_from_sqrt

LEVEL_PRECISION = 0.1  # stands in for the prior on a part's level
SHAPE_PRECISION = 1.0  # that of the default prior on a log shape, which the data can only add to
LARGEST_CHANGE = 10.0  # of a log shape from the centre; it only keeps the gradient finite
TYPICAL_VARIANCE = 0.25  # of group effects; at this value a level's coordinate is not rescaled


class Scores(NamedTuple):
    """The normal approximation to one block of effects, and their linear links to other coordinates."""

    indices: np.ndarray
    sd_row: int
    precision: np.ndarray  # n
    pull: np.ndarray  # r, at the centre
    linked: np.ndarray  # the indices of the other coordinates
    # Effects x linked. For groups, how fast r falls as each of those rises; for bends, how far each follows an axis.
    links: np.ndarray


class ShapeLink(NamedTuple):
    """How the principal axes of all the bends trade against their parts' shapes."""

    shape: np.ndarray  # for each axis, the index of its part's log shape
    coupling: np.ndarray  # for each axis, how fast its pull falls as that shape grows
    centre: np.ndarray  # for each axis, the bends' component along it
    precision: np.ndarray  # for each coordinate, that of a log shape given the bends; for any other, SHAPE_PRECISION
    marginal: np.ndarray  # the same with the bends integrated out, at the centre


class Level(NamedTuple):
    """The overall level of the parts on which a coarsest grouping acts: their weighted mean, if it is shared."""

    indices: np.ndarray  # of each part's level
    weights: np.ndarray  # which sum to 1
    groups: Scores


@dataclass(frozen=True, eq=False)
class Standardization:
    """The map from standard scores to effects. It sets the levels, the bends, and the groupings from coarse to fine."""

    depth: int
    arrays: dict[str, np.ndarray]

    @classmethod
    def of(
        cls,
        centre: np.ndarray,
        levels: Sequence[Level],
        bends: Sequence[Scores],
        shapes: ShapeLink | None,
        by_depth: Sequence[Sequence[Scores]],
    ) -> "Standardization":
        """Lay the blocks out as arrays."""
        arrays = {"effects.centre": centre}
        if levels:
            each = np.arange(len(levels))
            arrays |= _side_by_side([level.groups for level in levels], "level")
            arrays["effects.levels"] = np.concatenate([level.indices for level in levels])
            arrays["effects.levels.weight"] = np.concatenate([level.weights for level in levels])
            arrays["effects.levels.of"] = np.repeat(each, [len(level.indices) for level in levels])
            arrays["effects.levels.first"] = np.array([level.indices[0] for level in levels])
            arrays["effects.level.of"] = np.repeat(each, [len(level.groups.indices) for level in levels])
        if shapes is not None:
            arrays |= _side_by_side(bends, "bends")
            arrays |= {f"effects.link.{field}": array for field, array in shapes._asdict().items()}
        for k, blocks in enumerate(by_depth):
            arrays |= _side_by_side(blocks, k)
        return cls(len(by_depth), arrays)

    @property
    def key(self) -> Hashable:
        return tuple(self.arrays)

    def forward(self, position: Tensor, values: Tensor, symbols: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """Build the position with the effects as they are, and the log Jacobian. ``values`` supplies the sds."""
        steps = [_levels] * ("effects.levels" in symbols) + [_bends] * ("effects.link.shape" in symbols)
        jacobian = 0.0
        for step in steps:
            position, log_slope = step(position, values, symbols)
            jacobian += log_slope
        for k in range(self.depth):
            position, log_slope = _groups(position, values, _block(symbols, k), symbols["effects.centre"][:, None])
            jacobian += log_slope
        return position, jacobian


def _precision(block: Scores, values: Tensor) -> Tensor:
    return block.precision[:, None] + pt.exp(-2 * values[block.sd_row])


def _groups(position: Tensor, values: Tensor, block: Scores, centre: Tensor) -> tuple[Tensor, Tensor]:
    """A group with few failures has a wall on its right, so its score is rescaled as a log rate is."""
    pull = block.pull[:, None] - (block.links[..., None] * (position - centre)[block.linked]).sum(axis=0)
    precision = _precision(block, values)
    log_width = -pt.log(precision) / 2
    wall = -pt.log(pt.clip(block.precision, 1e-20, 1.0))[:, None]  # how far up the group would have one failure
    offset, log_slope = log_rate_from_sqrt(position[block.indices] * pt.exp(log_width) - wall)
    base, log_base_slope = log_rate_from_sqrt(-wall)
    effects = pull / precision + (offset - base) * pt.exp(-log_base_slope)
    return position[block.indices].set(effects), (log_width + log_slope).sum(axis=0)


def _bends(position: Tensor, values: Tensor, symbols: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
    """Set the log shapes with the bends integrated out, then the bends given the shapes, and then what follows both.

    Bends can stand in for much of a shape. They do so along a line in the shape itself, but the shape is kept as its
    log, because the likelihood falls off a cliff where a low shape would give early failures that did not happen.
    """
    axes, centre = _block(symbols, "bends"), symbols["effects.centre"][:, None]
    link = ShapeLink(*(symbols[f"effects.link.{field}"] for field in ShapeLink._fields))
    precision, coupling = _precision(axes, values), link.coupling[:, None]

    def totals(each: Tensor) -> Tensor:
        return pt.zeros_like(position)[link.shape].inc(each)

    marginal = pt.maximum(link.precision[:, None] - totals(coupling**2 / precision), SHAPE_PRECISION)
    shape_width, log_width = pt.sqrt(link.marginal[:, None] / marginal), -pt.log(precision) / 2
    shift = totals(coupling * (link.centre[:, None] - axes.pull[:, None] / precision)) / marginal
    change = shift + (position - centre) * shape_width
    growth = pt.expm1(pt.minimum(change[link.shape], LARGEST_CHANGE))
    along = (axes.pull[:, None] - coupling * growth) / precision + position[axes.indices] * pt.exp(log_width)
    moved = (centre + change)[axes.linked].inc(axes.links[..., None] * (along - link.centre[:, None]))
    moved = moved[axes.indices].inc(-change[axes.indices])
    return moved, log_width.sum(axis=0) + pt.log(shape_width).sum(axis=0)


def _levels(position: Tensor, values: Tensor, symbols: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
    """With the effects integrated out, a group tells of its part's level with precision n / (1 + n sd ** 2)."""
    levels, level_of, groups = symbols["effects.levels"], symbols["effects.levels.of"], _block(symbols, "level")
    n, centre = groups.precision[:, None], symbols["effects.centre"][:, None]
    zeros = pt.zeros_like(position[symbols["effects.levels.first"]])

    def totals(each: Tensor, variance: Tensor) -> Tensor:
        return zeros[symbols["effects.level.of"]].inc(each / (1 + n * variance))

    variance = pt.exp(2 * values[groups.sd_row])
    precision = totals(n, variance) + LEVEL_PRECISION
    typical = totals(pt.second(variance, n), TYPICAL_VARIANCE) + LEVEL_PRECISION
    log_width = pt.log(typical / precision) / 2
    mean = zeros[level_of].inc((position - centre)[levels] * symbols["effects.levels.weight"][:, None])
    shift = totals(groups.pull[:, None], variance) / precision + mean * (pt.exp(log_width) - 1)
    return position[levels].inc(shift[level_of]), log_width.sum(axis=0)


def _block(symbols: Mapping[str, Tensor], name: str | int) -> Scores:
    return Scores(*(symbols[f"effects.{name}.{field}"] for field in Scores._fields))


def _side_by_side(blocks: Sequence[Scores], name: str | int) -> dict[str, np.ndarray]:
    """Join blocks into one array for each field, with the effects along the last axis. Short links are padded."""
    width = max(1, *(len(block.linked) for block in blocks))

    def columns(block: Scores) -> tuple[np.ndarray, ...]:
        n, spare = len(block.indices), (0, width - len(block.linked))
        linked, links = np.tile(np.pad(block.linked, spare)[:, None], n), np.pad(block.links.T, (spare, (0, 0)))
        return block.indices, np.full(n, block.sd_row), block.precision, block.pull, linked, links

    fields = zip(Scores._fields, zip(*map(columns, blocks), strict=True), strict=True)
    return {f"effects.{name}.{field}": np.concatenate(arrays, axis=-1) for field, arrays in fields}
