"""Moving the modes of a subsample to those of the full data, in few passes over the rows."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayesmask.engine.maths import IMPOSSIBLE
from bayesmask.inference.control_variates import ChunkedLoglik, Expansion
from bayesmask.inference.duration import expect_calls
from bayesmask.inference.effect_curvature import EffectLayout
from bayesmask.inference.modes import NEGLIGIBLE
from bayesmask.inference.objective import Objective
from bayesmask.inference.optimize import Mode

MOST_MODES = 8  # each takes a pass over all the rows for every parameter
LEAST_CURVATURE = 1.0  # further than one unit from a mode, its curvature says little
NEAR = 0.15  # standard errors in each coordinate; an expansion that near to the mode is as good as one at it
HESSIANS, PASSES = 3, 30  # the most that one mode may take: Hessians of the full data, and passes before each


class Located(NamedTuple):
    """A mode of the objective on all the rows."""

    loglik: Expansion  # of the terms that are subsampled, over all the rows
    mode: Mode


class ModeLocator(NamedTuple):
    """The objective on all the rows, which is a subsample's with some of its terms exchanged for the full data's."""

    rough: Objective  # on a subsample
    subsample: ChunkedLoglik  # its terms that stand for the full data's
    full_data: ChunkedLoglik
    layout: EffectLayout

    def __call__(self, candidates: list[Mode]) -> list[Located]:
        """Return the modes that matter, the highest first, or none if they are too many or the highest is not found."""
        whole, chunks = ChunkedLoglik([self.rough.program]), self.full_data.chunks
        passes = len(candidates) * PASSES / 2 + len(self.layout.border) + 2 * self.full_data.n_probes
        expect_calls(chunks[0], candidates[0].position, passes * len(chunks))
        maxima = [self._maximize(self._mode(whole.expansion(mode.position, self.layout))) for mode in candidates]
        located: list[Located] = []
        for mode in sorted(maxima, key=lambda mode: -mode.value):
            if located and mode.value < located[0].mode.value - NEGLIGIBLE:
                break
            for _ in range(HESSIANS):
                if any(known.mode.distance(mode.position) < 3 * self._radius for known in located):
                    break
                loglik = self.full_data.expansion(mode.position, self.layout)
                rest = whole.expansion(mode.position, self.layout)
                mode = self._mode(rest.plus(self.subsample.expansion(mode.position, self.layout), -1).plus(loglik))
                if mode.converged:
                    located.append(Located(loglik, mode))
                    break
                mode = self._maximize(mode)
            if not 0 < len(located) <= MOST_MODES:
                return []
        return sorted(located, key=lambda one: -one.mode.value)

    @property
    def _radius(self) -> float:
        return NEAR * np.sqrt(self.rough.optimized.sum() + 4)

    def _mode(self, expansion: Expansion) -> Mode:
        """Give the normal approximation, which has converged if its centre is NEAR the mode."""
        moved = np.flatnonzero(self.rough.optimized)
        curvature, directions = np.linalg.eigh(-np.nan_to_num(expansion.hessian[np.ix_(moved, moved)]))
        axes = np.zeros((len(expansion.centre), len(moved)))
        axes[moved] = directions / np.sqrt(np.maximum(abs(curvature), LEAST_CURVATURE))
        converged = np.linalg.norm(expansion.gradient @ axes) < self._radius and curvature.min() > -LEAST_CURVATURE / 10
        return Mode(expansion.centre, expansion.value, bool(converged), axes, axes[:, :0])

    def _maximize(self, mode: Mode) -> Mode:
        """Run L-BFGS on all the rows, in the coordinates in which this normal approximation is standard."""

        def loss(scores: np.ndarray) -> tuple[float, np.ndarray]:
            position = mode.position + mode.axes @ scores
            (added,), added_slope = self.full_data(position[:, None])
            (removed,), removed_slope = self.subsample(position[:, None])
            value, gradient = self.rough(position)
            value, gradient = value + added - removed, gradient + (added_slope - removed_slope)[:, 0]
            if not (value > IMPOSSIBLE and np.isfinite(value + gradient.sum())):  # a finite loss makes it step back
                return 1e3 * self.full_data.rows - mode.value, np.zeros(len(scores))
            return -value, -gradient @ mode.axes

        n = mode.axes.shape[1]
        options = {"ftol": 0, "gtol": NEAR, "maxfun": PASSES, "maxcor": PASSES}
        with np.errstate(all="ignore"):
            result = minimize(loss, np.zeros(n), jac=True, method="L-BFGS-B", options=options)
        return mode._replace(position=mode.position + mode.axes @ result.x, value=-result.fun)
