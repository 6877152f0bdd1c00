"""Raking a subsample's weights (Deville and Särndal, 1992), so that it matches the full data beyond second order.

A control variate leaves only the remainder of each row's Taylor expansion to be estimated. Those remainders are smooth
functions of a row's age and covariates, and so are much alike from one position to another. Weights that give their
true total at a few positions therefore give nearly the true total at all the others.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve

from bayesmask.inference.control_variates import Expansion
from bayesmask.likelihood import evaluation
from bayesmask.likelihood.nodes import Likelihood, Nodes

TOTALS = 600  # that the weights are to match, if the positions suffice
MOST_HAZARDS = 1.2e8  # to be evaluated for those totals, which takes up to ten seconds
STEP = 2e-3  # of the finite differences, in standard errors
SLACK = 3e-3  # the ridge penalty, as a share of a total's sampling variance, so that no weight need move far
NEWTON_STEPS = 6


class Probes(NamedTuple):
    """Positions around one mode, with the full data's log-likelihood there."""

    loglik: Expansion  # at the mode
    axes: np.ndarray  # of the mode's normal approximation
    positions: np.ndarray
    gradients: np.ndarray

    def remainders(self) -> np.ndarray:
        """Give the slopes along the axes that the expansion does not account for, as positions x axes."""
        offsets = self.positions - self.loglik.centre[:, None]
        return (self.gradients - self.loglik.gradient[:, None] - self.loglik.hessian @ offsets).T @ self.axes

    def remainders_by_node(self, terms: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Give the same for each node, from a function that evaluates the nodes' terms as positions x nodes."""
        centre, k = self.loglik.centre[:, None], self.positions.shape[1]
        points = np.hstack([centre, centre + STEP * (self.positions - centre), self.positions])
        moved = points[:, :, None] + STEP * np.pad(self.axes, ((0, 0), (1, 0)))[:, None]
        values = terms(moved.reshape(len(moved), -1)).reshape(*moved.shape[1:], -1)
        slopes = (values[:, 1:] - values[:, :1]) / STEP
        changes = slopes[1:] - slopes[0]
        return (changes[k:] - changes[:k] / STEP).reshape(-1, values.shape[-1])


def raked(
    likelihood: Likelihood,
    nodes: Mapping[str, Nodes],
    to_values: Callable[[np.ndarray], np.ndarray],
    probes: Sequence[Probes],
) -> dict[str, Nodes] | None:
    """Multiply each node's weight by a positive factor. Return None if that would take too long, or fails."""
    positions = sum((2 * one.positions.shape[1] + 1) * one.axes.shape[1] for one in probes)
    hazards = sum(len(of_kind) * evaluation.cost(likelihood.formula, kind) for kind, of_kind in nodes.items())
    if positions * hazards * len(likelihood.formula.names) > MOST_HAZARDS:
        return None

    def terms(positions: np.ndarray) -> np.ndarray:
        values = to_values(positions)
        return np.hstack([evaluation.each(likelihood, kind, of_kind, values) for kind, of_kind in nodes.items()])

    features = np.vstack([one.remainders_by_node(terms) for one in probes])
    totals = np.concatenate([one.remainders().ravel() for one in probes])
    if not np.isfinite(features.sum() + totals.sum()) or not features.any():
        return None
    factors = np.split(_factors(features, totals), np.cumsum([len(of_kind) for of_kind in nodes.values()]))
    return {
        kind: replace(old, weight=old.weight * new) for (kind, old), new in zip(nodes.items(), factors, strict=False)
    }


def _factors(features: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Find the factors nearest to 1 in entropy for which ``features @ factors`` is nearly ``totals``."""
    ridge, multipliers = SLACK * (features**2).sum() / len(features), np.zeros(len(totals))

    def dual(trial: np.ndarray) -> float:
        return np.exp(np.minimum(trial @ features, 50)).sum() - trial @ totals + ridge * trial @ trial / 2

    for _ in range(NEWTON_STEPS):
        factors = np.exp(multipliers @ features)
        scaled, gap = features * np.sqrt(factors), totals - features @ factors - ridge * multipliers
        step = solve(scaled @ scaled.T + ridge * np.eye(len(totals)), gap, assume_a="pos")
        multipliers = min((multipliers + length * step for length in (1, 0.5, 0.25, 0.1, 0)), key=dual)
    return np.exp(multipliers @ features)
