"""Conflict between the earlier records and the new ones, by the same likelihood-ratio check as in `conflict.py`.

Find the mode with the new records alone, with the earlier ones alone, and with both. The statistic is twice the
log-likelihood that the two lose by having to agree, with the earlier one at its weight. For normal likelihoods it is
(the difference of the estimates)^2 / (the sum of their variances), and a weight below 1 inflates the earlier variance.

Each part is also tested by itself, by letting only its parameters differ. No further fit is made for that, so the
statistic is a lower bound. Effects and the masking stay as the joint fit has them, since lots are allowed to differ.
"""

from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from bayesmask.compression.compressed import Compressed
from bayesmask.inference.objective import Objective, objective_of
from bayesmask.inference.optimize import maximize
from bayesmask.inference.subsampling import centred_modes
from bayesmask.likelihood.nodes import Likelihood
from bayesmask.model.earlier.sources import Source, possible_causes
from bayesmask.model.earlier.terms import EarlierTerm
from bayesmask.model.parameters import NUISANCE
from bayesmask.model.problem import Problem
from bayesmask.results.caveats.conflict import JOINT_LEVEL, SINGLE_LEVEL, STARTS, Conflict, rounded_figure
from bayesmask.text import listing

LISTED_TOGETHER = 0.1  # a conflict moves a part if this share of its possible failures may be the contradicted part's


def find_earlier_conflicts(problem: Problem, compress: bool = True) -> tuple[Conflict, ...]:
    """Test each set of earlier records against the new ones. It takes one point fit, and two short ones for each."""
    if not problem.earlier:
        return ()
    whole, parameters = objective_of(problem, "map", compress), problem.parameters
    objective, (mode, *_) = centred_modes(whole, STARTS)
    if not np.isfinite(mode.value):
        return ()
    objective = replace(objective, held=~(_of_part(problem).any(axis=0) | parameters.free_with(NUISANCE)))

    def mode_of(*likelihoods: Likelihood) -> np.ndarray:
        position = maximize(_only(objective, likelihoods), mode.position)[0]
        return objective.coordinates.free(position[:, None])[:, 0]

    new, in_full = mode_of(problem.likelihood), {one.likelihood: one for one in whole.likelihoods}
    conflicts = []
    for term in problem.earlier:
        both, earlier = mode_of(problem.likelihood, term.likelihood), mode_of(term.likelihood)
        sides = (in_full[problem.likelihood], new), (in_full[term.likelihood], earlier)
        if names := _contradicted(problem, term, both, sides):
            statement = _statement(problem, term.source, names, new, earlier)
            conflicts.append(Conflict(statement, names, _moved(problem, names), of_earlier=True))
    return tuple(conflicts)


def _only(objective: Objective, likelihoods: tuple[Likelihood, ...]) -> Objective:
    """Keep the prior and these sets of records."""
    first, *others = kept = [one for one in objective.likelihoods if one.likelihood in likelihoods]
    if len(kept) == len(objective.likelihoods):
        return objective
    control_variate = objective.control_variate if first is objective.likelihood else None
    return replace(objective, likelihood=first, others=tuple(others), control_variate=control_variate)


def _of_part(problem: Problem) -> np.ndarray:
    """Mark each component's free parameters, other than effects and their sds, as components x free parameters."""
    parameters = problem.parameters
    marked = np.zeros((len(problem.components), len(parameters.free)), bool)
    for parameter, i in zip(parameters.all, parameters.row_to_free, strict=True):
        if i >= 0 and parameter.owner >= 0 and not parameter.role:
            marked[parameter.owner, i] = True
    return marked


def _contradicted(
    problem: Problem, term: EarlierTerm, both: np.ndarray, sides: tuple[tuple[Compressed, np.ndarray], ...]
) -> list[str]:
    """Name the parts on which the ``sides``, each a likelihood and its mode, disagree. ``both`` is their joint mode."""
    by_part = _of_part(problem)[[problem.components.index(name) for name in term.source.parts]]
    names, by_part = np.array(term.source.parts, object)[by_part.any(axis=1)], by_part[by_part.any(axis=1)]
    if not len(names):
        return []
    may_differ = np.vstack([np.zeros(len(both), bool), np.ones(len(both), bool), by_part]).T
    statistics = np.zeros(1 + len(names))
    for likelihood, alone in sides:
        values = problem.parameters.values(np.where(may_differ, alone[:, None], both[:, None]))
        loglik = likelihood.tuned(values[:, :2]).total(values)
        statistics += 2 * np.fmax(loglik[1:] - loglik[0], 0)
    joint, *each = len(problem.earlier) * stats.chi2.sf(statistics, [by_part.any(axis=0).sum(), *by_part.sum(axis=1)])
    if len(names) == 1:
        return list(names) if joint < SINGLE_LEVEL + JOINT_LEVEL else []
    if (singly := np.array(each) < SINGLE_LEVEL / len(names)).any():
        return list(names[singly])
    return list(names[statistics[1:] >= statistics[1:].max() / 2]) if joint < JOINT_LEVEL else []


def _moved(problem: Problem, contradicted: list[str]) -> list[str]:
    """List the other parts that gain or lose masked failures with the contradicted ones."""
    rows, subjects = problem.pooled.rows, np.isin(problem.components, contradicted)
    possible = possible_causes(rows)
    together = (rows.count * possible[:, subjects].any(axis=1)) @ possible
    return list(
        np.array(problem.components, object)[~subjects & (together > LISTED_TOGETHER * (rows.count @ possible))]
    )


def _statement(problem: Problem, source: Source, names: list[str], new: np.ndarray, earlier: np.ndarray) -> str:
    """Give each part's risk by each side, at whichever of an early and a late age they differ more."""
    ages = np.array([float(f"{np.exp(age):.2g}") for age in (problem.rough.age, problem.rough.late)])
    curves = problem.curves(problem.parameters.values(np.column_stack([earlier, new])), problem.means[:, None])
    log_risks, verdict, claims = curves.log_cumulative(np.log(ages)[None]), problem.identifiability, []
    for name in names:
        j = problem.components.index(name)
        block = next((group for group in (*verdict.details.separated_by_earlier, *verdict.blocks) if name in group), ())
        then, now = log_risks[j] - np.log(1 if block else problem.structure.parts[j].copies)
        if block:  # the new records give only its total
            now = logsumexp(log_risks[np.isin(problem.components, block), 1], axis=0)
        k = int(abs(then - now).argmax())
        before, after = (f"{rounded_figure(-100 * np.expm1(-np.exp(min(risk[k], 10))))}%" for risk in (then, now))
        claims.append(
            f"the earlier ones alone put the {name}'s risk of failing by age {rounded_figure(ages[k])}"
            f"{f' {problem.data.unit}' if problem.data.unit else ''} at {before}, and the new ones put "
            f"{f'that of {listing(block)} together' if block else 'it'} at {after}"
        )
    return f"The new records contradict the {source.name}: {'; '.join(claims)}."
