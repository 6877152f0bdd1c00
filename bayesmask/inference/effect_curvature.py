"""The Hessian of a log density in its normal effects, by finite differences with colouring (Curtis et al., 1974).

No row belongs to two levels of one grouping. So all the levels of a grouping can be moved at once, and the information
matrix is block diagonal, with a dense border for the other effects. It is factored through its Schur complement.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesmask.model.parameters import EffectBlock, Parameters

type LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]

STEP = 1e-4  # in conditional sds, at which the errors of truncation and of rounding are both near 1e-10
FORWARD_STEP = 3e-7  # in a coordinate; on a million rows, truncation and rounding then each put 1e-3 into a Hessian
LEAST_CURVATURE = 1e-2  # keeps a search direction finite; the prior alone gives a standard score a curvature of 1


class EffectLayout(NamedTuple):
    """The indices of the effects in a position."""

    levels: np.ndarray  # of the largest grouping, as levels x its blocks, which masked failures tie together
    border: np.ndarray  # all the others

    @classmethod
    def of(cls, parameters: Parameters, blocks: Sequence[EffectBlock]) -> "EffectLayout":
        by_column: dict[int, list[tuple[int, ...]]] = {}
        for block in blocks:
            if (column := parameters.all[block.sd_row].column) >= 0:
                by_column.setdefault(column, []).append(block.indices)
        levels = np.array(max(by_column.values(), key=np.size, default=np.zeros((0, 0))), int).T
        return cls(levels, np.setdiff1d([i for block in blocks for i in block.indices], levels).astype(int))


@dataclass(frozen=True, eq=False)
class Curvature:
    """A square root W of the effects' conditional covariance, which is the inverse of their information matrix."""

    layout: EffectLayout
    within: np.ndarray  # levels x blocks x axes: the columns of W that move one level alone
    across: np.ndarray  # coordinates x axes: the columns that move the border, with the levels following
    log_determinant: float  # of the information matrix; NaN unless that is positive definite

    @classmethod
    def of_prior(cls, layout: EffectLayout, size: int) -> "Curvature":
        """Make the curvature of standard scores on which there are no data, in a position of this size."""
        n, k = layout.levels.shape
        return cls(layout, np.tile(np.eye(k), (n, 1, 1)), 1.0 * (np.arange(size)[:, None] == layout.border), 0.0)

    def measured_at(self, density: LogDensity, position: np.ndarray) -> "Curvature":
        """Measure the curvature at a position, with steps that are scaled by the sds of this one."""
        (levels, border), steps = self.layout, STEP * self.sds()

        def column(moved: np.ndarray) -> np.ndarray:
            move = np.zeros(len(position))
            move[moved] = steps[moved]
            return (density(position - move)[1] - density(position + move)[1]) / 2

        changes = np.reshape([column(moved) for moved in (*levels.T, *border)], (-1, len(position))).T
        if not np.isfinite(changes).all():
            return Curvature(self.layout, self.within, self.across, np.nan)
        of_levels, of_border = np.split(changes, [levels.shape[1]], axis=1)
        of_border = of_border / steps[border]
        within, log_within = _inverse_root(of_levels[levels] / steps[levels][:, None, :])
        follows = -within @ (within.swapaxes(1, 2) @ of_border[levels])
        root, log_across = _inverse_root(of_border[border] + np.tensordot(of_border[levels], follows, ([0, 1], [0, 1])))
        across = np.zeros((len(position), len(border)))
        across[border], across[levels] = root, follows @ root
        return Curvature(self.layout, within, across, log_within + log_across)

    def sds(self) -> np.ndarray:
        """Give each coordinate's conditional sd, which is 0 for any that is not an effect."""
        variances = (self.across**2).sum(axis=1)
        variances[self.layout.levels] += (self.within**2).sum(axis=2)
        return np.sqrt(variances)

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        """Multiply a vector by the conditional covariance, which turns a gradient into a step of Newton's method."""
        levels, step = self.layout.levels, self.across @ (gradient @ self.across)
        step[levels] += (self.within @ (gradient[levels][:, None, :] @ self.within).swapaxes(1, 2))[..., 0]
        return step

    def summed_axes(self) -> np.ndarray:
        """Give the columns of W, with those of different levels added together."""
        summed = np.zeros((len(self.across), self.within.shape[2]))
        summed[self.layout.levels] = self.within
        return np.hstack([summed, self.across])

    def axes(self) -> np.ndarray:
        """Give W in full, as coordinates x effects."""
        levels = self.layout.levels
        separate = np.zeros((len(self.across), levels.size))
        separate[levels[:, :, None], np.arange(levels.size).reshape(levels.shape)[:, None, :]] = self.within
        return np.hstack([separate, self.across])


def coloured_hessian(
    density: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], position: np.ndarray, layout: EffectLayout
) -> tuple[float, np.ndarray, np.ndarray]:
    """Give the value, the gradient and the dense Hessian in the layout's coordinates, by forward differences.

    ``density`` takes all the positions at once, as coordinates x draws.
    """
    (levels, border), size = layout, len(position)
    moves = np.column_stack([np.isin(np.arange(size), moved) for moved in (border[:0], *levels.T, *border)])
    values, gradients = density(position[:, None] + FORWARD_STEP * moves)
    of_levels, of_border = np.split((gradients[:, 1:] - gradients[:, :1]) / FORWARD_STEP, [levels.shape[1]], axis=1)
    hessian = np.zeros((size, size))
    hessian[border], hessian[:, border] = of_border.T, of_border
    hessian[levels[:, :, None], levels[:, None, :]] = of_levels[levels]
    return float(values[0]), gradients[:, 0], (hessian + hessian.T) / 2


def _inverse_root(information: np.ndarray) -> tuple[np.ndarray, float]:
    """Give a square root of the inverse of each matrix, and the sum of their log determinants."""
    sizes, directions = np.linalg.eigh((information + information.swapaxes(-1, -2)) / 2)
    log_determinant = np.log(sizes).sum() if (sizes > LEAST_CURVATURE).all() else np.nan
    return directions / np.sqrt(np.maximum(abs(sizes), LEAST_CURVATURE))[..., None, :], float(log_determinant)
