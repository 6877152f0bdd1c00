"""Coordinates in which a posterior with several modes looks like one standard normal.

This is the Warp-U transformation of Wang, Jones and Meng (2022). Each mode k has a map x_k(z) that takes a
standard normal z to roughly that mode. With shares r_k(x) that sum to 1 at every x, NUTS samples

    q(z) = sum_k r_k(x_k) p(x_k) |dx_k / dz|,

and each z then becomes x_k with a probability in proportion to the k-th term. The result is a draw from p
itself, however rough the maps are, so every mode gets its right weight. With one mode it is plain whitening.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad

from bayesmask.engine.graph import run, trace
from bayesmask.engine.maths import TINY, Tensor, logsumexp
from bayesmask.engine.program import Program
from bayesmask.inference.objective import Objective

WIDEST_BENT = 2.5  # a log rate with a larger sd than this is not held in by a count of failures
_BEND = np.log(2.0)  # at which `_bend` has a slope of 1 at 0


@dataclass(frozen=True, eq=False)
class Warp:
    """A normal approximation at each mode."""

    centres: np.ndarray  # modes x coordinates
    roots: np.ndarray  # modes x coordinates x coordinates: symmetric square roots of the covariances
    log_weights: np.ndarray  # the modes' rough probabilities
    bent: np.ndarray  # modes x coordinates: 1 where `_bend` applies, and otherwise 0

    @classmethod
    def of(
        cls, centres: Sequence[np.ndarray], axes: Sequence[np.ndarray], log_weights: np.ndarray, log_rates: np.ndarray
    ) -> "Warp":
        """Each covariance is ``axes @ axes.T``. Its symmetric root stays closest to the original coordinates."""
        roots = [(left * lengths) @ left.T for left, lengths, _ in (np.linalg.svd(own, False) for own in axes)]
        bent = log_rates & (np.linalg.norm(roots, axis=-1) < WIDEST_BENT)
        return cls(np.array(centres), np.array(roots), log_weights - log_weights.max(), bent * 1.0)

    @property
    def size(self) -> int:
        return len(self.log_weights)

    def arrays(self) -> dict[str, np.ndarray]:
        return {
            "warp.centres": self.centres,
            "warp.roots": self.roots,
            "warp.inverses": np.linalg.inv(self.roots),
            "warp.log_volumes": np.linalg.slogdet(self.roots)[1],
            "warp.log_weights": self.log_weights,
            "warp.bent": self.bent,
        }

    def program(self, objective: Objective) -> Program:
        """log q(z), with its gradient."""
        d, several = self.centres.shape[1], self.size > 1
        arrays = {"point": np.zeros(d), **objective.arrays(), **self.arrays()}

        def build(symbols: dict[str, Tensor]) -> list[Tensor]:
            points, log_factors = _map(pt.specify_shape(symbols["point"], d)[None], symbols, several)
            terms = objective.log_density(pt.specify_shape(points[0].T, (d, None)), symbols) + log_factors[0]
            value = logsumexp(terms) if several else terms[0]
            return [value, grad(value, symbols["point"])]

        return Program(trace((objective.key, "warped", several), build, arrays), arrays)

    def back(self, objective: Objective, z: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """From draws of z (draws x coordinates) to points (coordinates x draws), and the mode of each."""
        arrays, several = self.arrays(), self.size > 1
        points, modes = [], []
        for some in np.array_split(z, 1 + len(z) * self.roots.size * self.size // 2**19):
            options, terms = run(("warp", several), lambda s: _map(s["z"], s, several), z=some, **arrays)
            if several:
                terms = terms + np.array([[objective(point)[0] for point in own] for own in options])
            # The Gumbel-max trick draws in proportion to exp(terms).
            modes.append((np.nan_to_num(terms, nan=-np.inf) + rng.gumbel(size=terms.shape)).argmax(axis=1))
            points.append(options[np.arange(len(some)), modes[-1]])
        return np.concatenate(points).T, np.concatenate(modes)


def _map(z: Tensor, symbols: Mapping[str, Tensor], several: bool) -> tuple[Tensor, Tensor]:
    """x_k(z) as draws x modes x coordinates, and log(r_k |dx_k / dz|) as draws x modes."""
    centres, bent, log_volumes = symbols["warp.centres"], symbols["warp.bent"], symbols["warp.log_volumes"]
    offsets = (symbols["warp.roots"] * z[:, None, None]).sum(axis=-1)
    curved, log_slopes = _bend(offsets * bent)
    points = centres + offsets * (1 - bent) + curved
    log_factors = log_slopes.sum(axis=-1) + log_volumes
    if not several:
        return points, log_factors
    # The shares are those of the normal approximations: normal[:, k, l] is that of mode l at the point x_k.
    apart = points[:, :, None] - centres
    distances = ((symbols["warp.inverses"] * apart[..., None, :]).sum(axis=-1) ** 2).sum(axis=-1)
    normal = symbols["warp.log_weights"] - log_volumes - distances / 2
    own = pt.arange(log_volumes.shape[0])
    return points, log_factors + normal[:, own, own] - logsumexp(normal.transpose(2, 0, 1))


def _bend(x: Tensor) -> tuple[Tensor, Tensor]:
    """A log rate from a value that is like its square root above the mode, and the log of the slope.

    With few failures, the posterior of a log rate has a long tail on the left and a wall on the right, against
    which NUTS diverges. That of the square root has no wall.
    """
    log_root = pt.log(pt.softplus(_BEND * x) / _BEND + TINY)
    return 2 * log_root, _BEND - pt.softplus(-_BEND * x) - log_root
