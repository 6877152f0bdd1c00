"""Second-order Taylor control variates for a subsample's log-likelihood (Quiroz et al., 2019).

Unlike theirs, the subsample is chosen once and kept, so the fit is approximate and its error is checked. There is one
expansion for each mode. All positions here are in coordinates in which any normal effects are not standardized.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayesmask.compression.compressed import Compressed
from bayesmask.engine.graph import run
from bayesmask.engine.maths import Tensor, logsumexp
from bayesmask.engine.program import Program
from bayesmask.inference.duration import expect_calls
from bayesmask.inference.effect_curvature import EffectLayout, coloured_hessian
from bayesmask.parallel import in_threads

SUBSAMPLE_TOLERANCE = 0.02  # of `Error.marginal`; it moves no figure by more than its Monte Carlo error
RESAMPLING_TOLERANCE = 0.5  # of `Error.joint`; importance weights with this sd of their logs keep 78% of the ESS
FEW_PARAMETERS = 10  # whatever its slopes say, an error is taken to fall on no more than one parameter in so many
PROBING_WORK = 1e9  # multiplications that a check may take: about half a second
BLOCK = 256  # positions in one thread's task


class Evaluated(NamedTuple):
    positions: np.ndarray  # coordinates x draws
    values: np.ndarray
    gradients: np.ndarray


@dataclass(frozen=True, eq=False)
class ChunkedLoglik:
    """Some kinds of term of the log-likelihood, summed over the rows a chunk at a time."""

    chunks: Sequence[Program]
    rows: int = 0  # counted only for the full data

    @property
    def n_probes(self) -> int:
        """The number of positions that a check can afford. The more rows, the fewer, but the smaller the error too."""
        return int(np.clip(PROBING_WORK / sum(chunk.work for chunk in self.chunks), 12, 64))

    def __call__(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values at these positions, and the gradients as coordinates x draws."""
        total = self._summed(lambda chunk, position: np.append(*chunk(position)), positions)
        return total[:, 0], total[:, 1:].T

    def evaluated(self, positions: np.ndarray) -> Evaluated:
        return Evaluated(positions, *self(positions))

    def values(self, positions: np.ndarray) -> np.ndarray:
        return self._summed(Program.value, positions)

    def expansion(self, centre: np.ndarray, layout: EffectLayout) -> "Expansion":
        return Expansion(centre, *coloured_hessian(self, centre, layout))

    def _summed(self, function: Callable[[Program, np.ndarray], object], positions: np.ndarray) -> np.ndarray:
        blocks = np.array_split(positions.T, -(-positions.shape[1] // BLOCK))
        parts = in_threads(
            lambda task: np.array([function(task[0], position) for position in task[1]]),
            list(product(self.chunks, blocks)),
        )
        return np.concatenate([np.sum(parts[i :: len(blocks)], axis=0) for i in range(len(blocks))])


class Expansion(NamedTuple):
    """The Taylor expansion of a log density about a centre."""

    centre: np.ndarray
    value: float
    gradient: np.ndarray
    hessian: np.ndarray

    def plus(self, other: "Expansion", times: float = 1.0) -> "Expansion":
        """Add a multiple of another expansion about the same centre."""
        value, gradient = self.value + times * other.value, self.gradient + times * other.gradient
        return Expansion(self.centre, value, gradient, self.hessian + times * other.hessian)


class Error(NamedTuple):
    """The size of the error in a subsample's log-likelihood, across a posterior."""

    joint: float  # its sd
    marginal: float  # the most that it moves any one parameter, in posterior sds


@dataclass(frozen=True, eq=False)
class ControlVariate:
    """The quadratics that give a subsample the full data's value, gradient and Hessian at each mode."""

    differences: Sequence[Expansion]  # the full data's less the subsample's
    roots: np.ndarray  # modes x coordinates x coordinates: symmetric square roots of the modes' covariances
    full_data: ChunkedLoglik
    subsample: ChunkedLoglik  # the same terms, over the subsample alone
    larger: "Callable[[], tuple[Compressed, ControlVariate | None]]"  # an accurate subsample, or else all the rows

    def arrays(self) -> dict[str, np.ndarray]:
        """Name the coefficients as `correction` reads them."""
        arrays: dict[str, np.ndarray] = {}
        for k, (difference, root) in enumerate(zip(self.differences, self.roots, strict=True)):
            fields = difference._asdict() | ({"whitener": np.linalg.pinv(root)} if len(self.roots) > 1 else {})
            arrays |= {f"control_variate.{name}.{k}": np.asarray(array) for name, array in fields.items()}
        return arrays

    def at(self, positions: np.ndarray) -> np.ndarray:
        """Evaluate the correction at coordinates x draws."""
        return run("control variate", lambda s: [correction(s["at"], s)], at=positions.T, **self.arrays())[0]

    def log_weights(self, positions: np.ndarray, exact: Evaluated) -> tuple[np.ndarray, float]:
        """Weight draws by the smallest larger subsample that is accurate at some of them, or else by all the rows.

        That takes one value for each draw, where NUTS takes a dozen gradients. Also give the error that is left.
        """
        reference, error = self.larger()[1], 0.0
        while reference and not (error := reference.error(exact).marginal) < SUBSAMPLE_TOLERANCE:
            reference, error = reference.larger()[1], 0.0
        terms = reference.subsample if reference else self.full_data
        expect_calls(terms.chunks[0], positions[:, 0], len(terms.chunks) * positions.shape[1] / 2)
        accurate = terms.values(positions) + (reference.at(positions) if reference else 0)
        return accurate - self.subsample.values(positions) - self.at(positions), error

    def error(self, exact: Evaluated) -> Error:
        """Measure the error at typical positions, at which the full data have been evaluated.

        The error's sd bounds how far it moves any figure. With many parameters it is spread over them all, and bears
        little on each. By Stein's lemma a standardized coordinate moves by the mean of the error's slope along it. For
        a remainder of the third degree that is at most 1 / sqrt(3) of the slope's root mean square.
        """
        positions, values, slopes = exact
        rough_values, rough_slopes = self.subsample(positions)
        joint, slopes = float(np.std(values - rough_values - self.at(positions))), slopes - rough_slopes
        offsets = np.array([positions - difference.centre[:, None] for difference in self.differences])
        nearest = np.linalg.norm(np.linalg.pinv(self.roots, hermitian=True) @ offsets, axis=1).argmin(axis=0)
        for k, (_, _, gradient, hessian) in enumerate(self.differences):
            at = nearest == k
            slopes[:, at] = self.roots[k] @ (slopes[:, at] - gradient[:, None] - hessian @ offsets[k][:, at])
        largest, spread = np.sqrt((slopes**2).mean(axis=1).max() / 3), max(len(slopes) / FEW_PARAMETERS, 1)
        return Error(joint, float(np.clip(largest, joint / np.sqrt(spread), joint)))


def correction(positions: Tensor, symbols: Mapping[str, Tensor]) -> Tensor:
    """Build a control variate at draws x coordinates. Each mode's quadratic counts by how near that mode is."""
    quadratics, nearness = [], []
    for k in range(sum(name.startswith("control_variate.centre") for name in symbols)):
        centre, value, gradient, hessian = (symbols[f"control_variate.{name}.{k}"] for name in Expansion._fields)
        offsets = positions - centre
        quadratics.append(value + ((gradient + pt.dot(offsets, hessian) / 2) * offsets).sum(axis=-1))
        if (whitener := symbols.get(f"control_variate.whitener.{k}")) is not None:
            nearness.append(-(pt.dot(offsets, whitener) ** 2).sum(axis=-1) / 2)
    if not nearness:
        return quadratics[0]
    log_shares = pt.stack(nearness)
    return (pt.exp(log_shares - logsumexp(log_shares)) * pt.stack(quadratics)).sum(axis=0)
