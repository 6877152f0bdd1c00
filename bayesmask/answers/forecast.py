"""Predict how many of the working units will fail in a coming period (Escobar and Meeker, 1999)."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import betainc, logsumexp, ndtri

from bayesmask.answers.frailty import given_hazards
from bayesmask.answers.survivors import AtRisk
from bayesmask.compression.gauss import Panels
from bayesmask.data.records import Records
from bayesmask.data.rows import INTERVAL, Rows
from bayesmask.families.ages import log_time
from bayesmask.likelihood import evaluation
from bayesmask.likelihood.nodes import Likelihood, Nodes
from bayesmask.masking import Ignorable
from bayesmask.model.problem import Problem

TOLERANCE = 1e-3  # in the expected number of failures, when survivors of many ages are compressed
STRATUM = 0.05  # in log(1 + H). Within it, survival says nearly the same of a new group's effect.
STRATUM_SAMPLE = 8  # units, whose mean cumulative hazard stands for their stratum's


def failure_moments(problem: Problem, working: AtRisk, ends: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sum p and p squared over the units, where p is a unit's chance of failing before its end age.

    ``ends`` is periods x rows. The result is 2 x periods x causes x draws, with the system as the first cause.
    """
    total = np.zeros((2, len(ends), 1 + len(problem.components), values.shape[1]))
    for rows, conditioned in _strata(problem, working, values):
        for k, end in enumerate(ends):
            if len(exposed := rows[end[rows] > working.age[rows]]):
                total[:, k] += _moments(problem, working.take(exposed), end[exposed], conditioned)
    return total


def _strata(problem: Problem, working: AtRisk, values: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield rows that share their effects, each time with the parameter values that hold for them.

    Each new group gets draws of its own, which are then conditioned on the survival of its units to their ages.
    """
    is_new = (working.new_group >= 0).any(axis=0)
    if not is_new.all():
        yield np.flatnonzero(~is_new), values
    if not len(rows := np.flatnonzero(is_new)):
        return
    typical = problem.curves(np.median(values, axis=1, keepdims=True), working.x[:, rows])
    risk = typical.total(log_time(working.age[rows])[None])[0]
    keys = np.vstack([working.new_group[:, rows], np.round(np.log1p(risk) / STRATUM)])
    stratum = np.unique(keys, axis=1, return_inverse=True)[1]
    for label in range(stratum.max() + 1):
        members = rows[stratum == label][np.argsort(risk[stratum == label], kind="stable")]
        share = working.units[members].cumsum() / working.units[members].sum()
        sample = working.take(members[np.searchsorted(share, (np.arange(STRATUM_SAMPLE) + 0.5) / STRATUM_SAMPLE)])
        conditioned = _with_effects_of(problem, values, sample.new_group[:, 0])
        if sample.age.any():
            curves = problem.curves(conditioned, sample.x)
            log_mean = logsumexp(curves.log_cumulative(log_time(sample.age)[None]), -1, 1 / STRATUM_SAMPLE, True)
            parts = [part.values for part in given_hazards(curves, log_mean).components]
            conditioned[: problem.structure.starts[-1]] = np.concatenate(parts)
        yield members, conditioned


def _with_effects_of(problem: Problem, values: np.ndarray, new_group: np.ndarray) -> np.ndarray:
    """Give these new groups their own effects, by shuffling the standardized draws of the fit's one new group.

    All the parts are shuffled alike, so an effect that they share stays shared.
    """
    values = values.copy()
    for part, start in zip(problem.structure.parts, problem.structure.starts, strict=False):
        for group, offset in zip(part.groups, part.sd_offsets, strict=True):
            if new_group[group.column] > 0:
                order = np.random.default_rng([group.column, new_group[group.column]]).permutation(values.shape[1])
                sd, effect = np.exp(values[start + offset]).clip(1e-300), values[start + offset + group.levels]
                effect[:] = sd * (effect / sd)[order]
    return values


def with_drawn_effects(problem: Problem, values: np.ndarray, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give a point fit's new groups effects that follow its estimated sds, at evenly spaced probabilities.

    ``values`` are draws from its normal approximation. Return those, and its ``centre``, each with these effects.
    """
    values, centres = values.copy(), centre.repeat(values.shape[1], axis=1)
    for part, start in zip(problem.structure.parts, problem.structure.starts, strict=False):
        for group, offset in zip(part.groups, part.sd_offsets, strict=True):
            sd, new = start + offset, start + offset + group.levels
            ranks = values[new].argsort(axis=0).argsort(axis=0)
            values[sd] = centres[sd]
            values[new] = centres[new] = np.exp(centres[sd]) * ndtri((ranks + 0.5) / len(ranks))
    return values, centres


def _moments(problem: Problem, working: AtRisk, end: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Do as `failure_moments` for one period, in which each unit is a row that fails by its end from any cause."""
    n, any_cause = len(end), np.ones((1, len(problem.components)), bool)
    status, unconfirmed = np.full(n, INTERVAL, np.int8), np.full(n, -1, np.int16)
    rows = Rows(working.age, end, status, np.zeros(n), working.units, unconfirmed, np.zeros(n, int), any_cause)
    data = Records(problem.components, rows, pd.DataFrame(index=range(n)))
    likelihood = Likelihood.of(replace(problem.formula, masking=Ignorable(), symptoms=()), data, working.x)
    nodes = _compressed(likelihood, likelihood.nodes["span"].collapse()[0], evaluation.extreme_draws(values))
    total = np.zeros((2, 1 + len(problem.components), values.shape[1]))
    for chunk, log_p in evaluation.in_chunks(likelihood, "span", nodes, values, by_cause=True):
        p = np.exp(log_p)
        p = np.concatenate([p.sum(axis=0, keepdims=True), p])
        total += [p @ nodes.weight[chunk], p**2 @ nodes.weight[chunk]]
    return total


def _compressed(likelihood: Likelihood, nodes: Nodes, values: np.ndarray) -> Nodes:
    """Compress the survivors to a few weighted ages that give the same expected numbers of failures."""

    def expected(nodes: Nodes) -> np.ndarray:
        chunks = [np.exp(log_p) for _, log_p in evaluation.in_chunks(likelihood, "span", nodes, values, by_cause=True)]
        return np.vstack([np.concatenate(chunks, axis=-1).reshape(-1, len(nodes)) * nodes.weight, np.zeros(len(nodes))])

    return Panels.of(nodes).choose(expected, TOLERANCE)[0]


def predict_count(mean: np.ndarray, squares: np.ndarray, tails: np.ndarray) -> list[float]:
    """Return the sd and the prediction limits of a count, from draws of the two `failure_moments`.

    Given the parameters, the count is a sum of Bernoulli variables with mean ``sum(p)`` and variance
    ``sum(p) - sum(p**2)``. It is approximated by the binomial with those moments, which is exact for survivors of one
    age. The limits are quantiles of the mixture of these binomials over the draws.
    """
    if np.isnan(mean).any():
        return [np.nan] * 3
    size = np.maximum(np.round(mean**2 / np.maximum(squares, 1e-300)), np.ceil(mean - 1e-9)).clip(1)
    p = np.clip(mean / size, 0, 1)

    def cdf(count: float) -> float:
        """Use the incomplete beta function, because SciPy's `bdtr` holds the size in 32 bits."""
        return float(np.where(count < size, 1 - betainc(count + 1, np.maximum(size - count, 1), p), 1).mean())

    sd = float(np.sqrt(mean.var() + np.maximum(mean - squares, 0).mean()))
    return [sd, *count_quantiles(cdf, tails, int(size.max()))]


def count_quantiles(cdf: Callable[[float], float], levels: np.ndarray, largest: int) -> list[float]:
    """Find the quantiles of a count from its distribution function, by bisection."""
    limits = []
    for level in levels:
        low, high = -1, largest
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if cdf(float(middle)) >= level else (middle, high)
        limits.append(float(high))
    return limits
