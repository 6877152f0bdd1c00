"""Leverage sampling of the rows, with Horvitz-Thompson weights, for data that Gauss rules cannot compress.

Its gradient and Hessian are corrected to the whole data's (`inference/subsampling.py`), so only the third derivatives
carry its error. A row adds to those in proportion to its leverage to the power 3/2, and is chosen in that proportion.
So the rows of a rare level, and the failures of a part that has few, are all kept.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bayesmask.likelihood.curves import Curves
from bayesmask.likelihood.nodes import Likelihood, Nodes

EVENLY = 0.1  # the share of the sample that is chosen without regard to leverage


def importance(likelihood: Likelihood, values: np.ndarray) -> np.ndarray:
    """Compute each row's share of the sample, at one draw of the parameters.

    For each part, a row has a mass: its cumulative hazard, and its chance of being the cause. Its leverage is that of a
    regression on the log of that hazard and the covariates, weighted by the masses.
    """
    n, structure, log_w = likelihood.size, likelihood.formula.structure, likelihood.generic_log_weights()
    kinds = [(kind, nodes, likelihood.rows[kind]) for kind, nodes in likelihood.nodes.items() if len(nodes)]
    diagnosis, failures, watched = np.zeros(n, int), np.zeros(n), np.zeros(n)
    log_t, entry = np.full(n, max(nodes.log_t.max() for _, nodes, _ in kinds)), np.full(n, np.nan)
    for kind, nodes, rows in kinds:
        enters = (nodes.diagnosis == 1) & (kind == "survival")
        log_t[rows[~enters]], entry[rows[enters]] = nodes.log_t[~enters], nodes.log_t[enters]
        if kind == "survival":
            watched[rows] = abs(nodes.weight)
        else:
            diagnosis[rows], failures[rows] = nodes.diagnosis, nodes.weight
    x, late = likelihood.covariate_patterns, ~np.isnan(entry)
    x = x if likelihood.all_unlike else x[:, _pattern_by_row(likelihood)]
    curves, entered = (Curves.of(structure, values, columns) for columns in (x, x[:, late]))

    def weighted_hazard(j: int) -> np.ndarray:
        log_hazard = curves.only([j]).log_hazard(log_t[None])[0, 0]
        return np.exp((log_hazard + log_t).clip(-600, 600)) * np.exp(log_w[j])[diagnosis] if log_w.size else 0 * log_t

    parts, scores = range(len(structure.parts)), np.zeros(n)
    per_hazard = failures / (sum(map(weighted_hazard, parts)) + 1e-300)
    for j in parts:
        log_H = curves.only([j]).log_cumulative(log_t[None])[0, 0].clip(-30, 30)
        mass = np.exp(log_H)
        mass[late] -= np.exp(entered.only([j]).log_cumulative(entry[late][None])[0, 0].clip(-30, 30))
        mass = abs(mass) * watched + weighted_hazard(j) * per_hazard
        scores += mass * _leverage(np.vstack([log_H, x[list(structure.parts[j].design_columns)]]), mass) ** 1.5
    counts = np.maximum(watched, failures)
    scores = np.nan_to_num(scores)
    return (1 - EVENLY) * scores / (scores.sum() or 1) + EVENLY * counts / counts.sum()


def _leverage(features: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Compute each column's leverage, beside an intercept. One failure's worth of mass stands in for a prior."""
    features -= (features @ mass / (mass.sum() + 1e-300))[:, None]
    variance = np.einsum("ij,ij->i", features, features) / len(mass) + 1e-300
    root = np.linalg.inv(np.linalg.cholesky((features * mass) @ features.T + np.diag(variance)))
    whitened = root @ features
    return 1 / (mass.sum() + 1) + np.einsum("ij,ij->j", whitened, whitened)


def _pattern_by_row(likelihood: Likelihood) -> np.ndarray:
    patterns = np.zeros(likelihood.size, int)
    for kind, nodes in likelihood.nodes.items():
        patterns[likelihood.rows[kind]] = nodes.covariate_pattern
    return patterns


def sampled(likelihood: Likelihood, kinds: Collection[str], shares: np.ndarray, size: int) -> dict[str, Nodes]:
    """Choose the nodes of about ``size`` rows, each weighted by one over its chance of being chosen."""
    order = np.argsort(-shares)
    ranked = shares[order]
    rest = np.cumsum(ranked[::-1])[::-1][:size]
    certain = int(np.argmax((size - np.arange(size)) * ranked[:size] <= rest))
    chance = np.minimum(ranked * (size - certain) / max(rest[certain], 1e-300), 1.0)
    # Each group of the largest grouping then gets its due share of the rows.
    if groupings := [group for part in likelihood.formula.structure.parts for group in part.groups]:
        levels = likelihood.covariate_patterns[max(groupings, key=lambda group: group.levels).column].astype(np.int16)
        by_level = np.argsort(levels[_pattern_by_row(likelihood)[order]], kind="stable")
        order, chance = order[by_level], chance[by_level]
    chosen = np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0  # systematically, so that it has all sorts
    factor = np.zeros(len(shares))
    factor[order[chosen]] = 1 / chance[chosen]
    by_kind = {}
    for kind in kinds:
        of_node = factor[likelihood.rows[kind]]
        nodes = likelihood.nodes[kind].take(np.flatnonzero(of_node))
        by_kind[kind] = replace(nodes, weight=nodes.weight * of_node[of_node > 0])
    return by_kind
