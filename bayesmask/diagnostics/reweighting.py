"""Importance resampling in place of refits, checked by Pareto's k (Vehtari et al., 2024).

Two posteriors that differ only in their masking have densities in the ratio of their failures' likelihoods. So the
draws of one, resampled by that ratio, are draws of the other, provided that the two overlap well. Where no posterior at
hand does, the variant is sampled, and its draws then serve its neighbours.
"""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from bayesmask import parallel
from bayesmask.answers.questions import Questions
from bayesmask.answers.requested import Quantities, wanted_of
from bayesmask.diagnostics.comparison import pareto_k_limit
from bayesmask.diagnostics.refit import estimates_of, no_estimates, try_refit
from bayesmask.errors import DataError
from bayesmask.inference.draws import MIN_ESS, Draws
from bayesmask.inference.importance import efficiency, resampled
from bayesmask.likelihood import evaluation
from bayesmask.likelihood.nodes import Likelihood, Nodes
from bayesmask.model.problem import Problem
from bayesmask.results.caveats import fit_warnings
from bayesmask.results.caveats.notes import MEDIANS, Flag, flag_where, has_flag, joined
from bayesmask.results.summaries.posterior import SampledResult
from bayesmask.results.tables.table import Table

LEAST_EFFICIENCY = 0.25  # of the weights (Kish), so that the Monte Carlo error is at most about twice a refit's
NEARLY_EQUAL = 1.0  # a range of log weights so small that their tail cannot matter, whatever its shape
PILOT_DRAWS = 50  # of each posterior, from which the nearest is chosen
MOST_HAZARDS = 1e7  # to store for one posterior, which takes 40 MB; with more failures the weights are seldom even


class _Proposal:
    """A posterior whose draws may be reweighted, with what has to be computed only once for them."""

    def __init__(self, result: SampledResult, quantities: Quantities) -> None:
        self.result, self._quantities = result, quantities
        self._by_cause: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self.pilot = slice(None, None, -(-result.values.shape[1] // PILOT_DRAWS))

    def log_weights(self, problem: Problem, which: slice = slice(None)) -> np.ndarray:
        """Give the log of the ratio of a variant's density to this one's, at these draws."""
        return self._log_likelihood(problem, which) - self._log_likelihood_here[which]

    @cached_property
    def _log_likelihood_here(self) -> np.ndarray:
        return self._log_likelihood(self.result.problem, slice(None))

    def _log_likelihood(self, problem: Problem, which: slice) -> np.ndarray:
        """Sum the failures' terms. With constant masking weights, each is a weighted sum of stored ones."""
        values = self.result.values
        total = np.zeros(values[:, which].shape[1])
        for index, (likelihood, kind) in enumerate(_failure_terms(problem)):
            nodes = likelihood.collapsed(kind)
            if likelihood.formula.weights_vary:
                total += evaluation.each(likelihood, kind, nodes, values[:, which]).sum(axis=1)
                continue
            if index not in self._by_cause:
                self._by_cause[index] = _unweighted(likelihood, kind, nodes, values)
            (relative, offset), weights = self._by_cause[index], np.exp(likelihood.log_w[:, nodes.diagnosis])
            with np.errstate(divide="ignore"):
                terms = np.log(np.einsum("kdn,kn->dn", relative[:, which], weights.astype(np.float32)))
            total += terms @ nodes.weight + offset[which]
        return total

    @cached_property
    def figures(self) -> np.ndarray:
        return wanted_of(self.result.problem, self._quantities).function(self.result.values)

    @cached_property
    def shares(self) -> np.ndarray:
        return Questions(self.result.problem).cause_probability().function(self.result.values)


class Reweighter:
    """Tabulates a posterior under other maskings as `refit_variants` does, but samples only where it must.

    The tables have two more columns: each figure's ``median``, and whether its estimate ``is_median``.
    """

    def __init__(
        self, result: SampledResult, quantities: Quantities, prob: float, workers: parallel.Workers, show: bool
    ) -> None:
        result.require_model_prior("Refitting")
        self._result, self._quantities, self._prob, self._workers, self._show = result, quantities, prob, workers, show
        self._proposals = [_Proposal(result, quantities)] if _may_propose(result) else []
        self._medians: set[Hashable] | None = None  # the figures whose estimate is a median in the first variant

    def __call__[K: Hashable](self, variants: Mapping[K, Mapping[str, object]]) -> dict[K, pd.DataFrame]:
        tables = {key: self._reweighted(changes) for key, changes in variants.items()}
        pending = {key: variants[key] for key, table in tables.items() if table is None}
        refits = parallel.each(
            partial(try_refit, self._result), list(pending.values()), self._workers, "Refitting", self._show
        )
        sampled = dict(zip(pending, map(self._adopted, refits), strict=True))
        return {key: sampled[key] if table is None else table for key, table in tables.items()}

    def _adopted(self, refitted: object) -> pd.DataFrame:
        """Tabulate a refit, and keep its draws for later variants."""
        if not isinstance(refitted, SampledResult):
            return no_estimates(self._result.problem, self._quantities, refitted)
        proposal = _Proposal(refitted, self._quantities)
        if _may_propose(refitted):
            self._proposals.append(proposal)
        return self._table(refitted, proposal, slice(None))

    def _reweighted(self, changes: Mapping[str, object]) -> pd.DataFrame | None:
        """Resample the nearest posterior at hand, unless that would be unreliable."""
        problem = None
        with suppress(DataError):  # the refit reports it
            problem = self._result.problem.varied(**changes) if self._proposals else None
        if problem is None or (proposal := self._nearest(problem)) is None:
            return None
        source = proposal.result
        if (chosen := _resampled(proposal.log_weights(problem), source.draws)) is None:
            return None
        values, draws = (
            source.values[:, chosen],
            Draws(source.draws.flat[:, chosen].reshape(source.draws.free.shape), {}),
        )
        warnings = fit_warnings.of_any_fit(problem, evaluation.extreme_draws(values), 0.0)
        warnings += fit_warnings.of_defectives(problem, values)
        return self._table(SampledResult(problem, tuple(warnings), source.info, draws), proposal, chosen)

    def _nearest(self, problem: Problem) -> _Proposal | None:
        """Find the posterior with the same prior for which a few draws have the most even weights."""
        alike = [proposal for proposal in self._proposals if _same_prior(proposal.result.problem, problem)]
        with np.errstate(invalid="ignore"):
            spreads = [proposal.log_weights(problem, proposal.pilot).std() for proposal in alike]
        return alike[int(np.nan_to_num(spreads, nan=np.inf).argmin())] if alike else None

    def _table(self, result: SampledResult, proposal: _Proposal, chosen: np.ndarray | slice) -> pd.DataFrame:
        figures, wanted = proposal.figures[:, chosen], wanted_of(result.problem, self._quantities)
        frame = result.frame(wanted, self._prob, figures)
        # A mean beside a median would look like a change, so a figure that was a median at first stays one.
        is_median = has_flag(frame["note"], *MEDIANS)
        if self._medians is None:
            self._medians = set(frame.index[is_median])
        kept = np.array([label in self._medians for label in frame.index]) & ~is_median
        frame["median"] = np.median(figures, axis=1)
        frame["estimate"] = frame["estimate"].mask(kept, frame["median"])
        frame["note"] = pd.Series(joined(frame["note"], flag_where(kept, Flag.MEDIAN)), frame.index, object)
        frame["is_median"] = is_median | kept
        shares = pd.Series(proposal.shares[:, chosen].mean(axis=1), result.problem.components)
        return estimates_of(result, Table.of(frame, ""), shares)


def _may_propose(result: SampledResult) -> bool:
    """Tell whether a posterior is well sampled, has one smooth mode, and has few enough failures to reweight."""
    problem, draws = result.problem, result.draws
    nodes = sum(
        len(likelihood.nodes[kind]) * evaluation.cost(likelihood.formula, kind)
        for likelihood, kind in _failure_terms(problem)
    )
    return not (
        nodes * len(problem.components) * draws.flat.shape[1] > MOST_HAZARDS
        or draws.modes.any()
        or len(problem.structure.discontinuous)
        or fit_warnings.of_sampling(problem.parameters, draws, result.info["complete"], 1.0)
    )


def _same_prior(first: Problem, second: Problem) -> bool:
    if first.parameters.all != second.parameters.all or first.prior.key != second.prior.key:
        return False
    pairs = zip(first.prior.arrays().values(), second.prior.arrays().values(), strict=True)
    return first.parameters.fixed == second.parameters.fixed and all(np.array_equal(*pair) for pair in pairs)


def _failure_terms(problem: Problem) -> list[tuple[Likelihood, str]]:
    """List the kinds of term that the masking can change, in the new records and in any earlier ones."""
    return [(likelihood, kind) for likelihood in problem.likelihoods for kind in likelihood.kinds if kind != "survival"]


def _unweighted(likelihood: Likelihood, kind: str, nodes: Nodes, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each cause's term without its masking weight, as causes x draws x nodes, relative to the largest cause's.

    Also give the total of the largest causes' log terms, for each draw.
    """
    unmasked = replace(likelihood, log_w=np.zeros_like(likelihood.log_w))
    chunks = evaluation.in_chunks(unmasked, kind, nodes, values, by_cause=True)
    log_terms = np.concatenate([terms for _, terms in chunks], axis=-1)
    largest = log_terms.max(axis=0)
    return np.exp(log_terms - largest).astype(np.float32), largest @ nodes.weight


def _resampled(log_weights: np.ndarray, draws: Draws) -> np.ndarray | None:
    """Resample the draws, or give None if the weights are unreliable."""
    n, kept = len(log_weights), efficiency(log_weights)
    if kept < LEAST_EFFICIENCY or kept * draws.ess.min() < MIN_ESS:
        return None
    if np.ptp(log_weights) > NEARLY_EQUAL and not array_stats.psislw(-log_weights)[1] < pareto_k_limit(n):
        return None
    return resampled(log_weights)
