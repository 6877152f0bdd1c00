"""Which figures rest on earlier records, by power-scaling their likelihood as `influence.py` does the prior."""

import numpy as np

from bayesmask.compression.compressed import compress
from bayesmask.likelihood.evaluation import cost, extreme_draws
from bayesmask.model.earlier.terms import EarlierTerm
from bayesmask.model.problem import Problem
from bayesmask.results.caveats.influence import SENSITIVE_MOVE, pull_and_share, stacked_factors
from bayesmask.results.caveats.notes import Flag, Note, flag_where

EARLIER_SHARE = 1 / 3  # of a figure's precision; without that much, its interval would be over a fifth wider
MOST_HAZARDS = 10_000  # evaluated at each draw; records that need more are thinned


def earlier_factors(problem: Problem, free: np.ndarray) -> np.ndarray:
    """Give the weighted log-likelihood of each set of earlier records at free parameters x draws, as sets x draws."""
    with np.errstate(all="ignore"):
        return stacked_factors(
            [np.zeros((0, free.shape[1])), *(_factor(one, problem, free) for one in problem.earlier)]
        )


def earlier_notes(scores: np.ndarray, factors: np.ndarray, effective_draws: float) -> list[Note]:
    """Flag each figure that rests on earlier records, from its normal scores and the `earlier_factors`."""
    pull, share = pull_and_share(scores, factors, effective_draws)
    return flag_where((share > EARLIER_SHARE) | (abs(pull) + np.maximum(share, 0) > SENSITIVE_MOVE), Flag.EARLIER)


def separated_by_earlier(problem: Problem) -> dict[str, Note]:
    """Flag each component that only the earlier records tell from another, however precise it is then."""
    return dict.fromkeys(sum(problem.identifiability.details.separated_by_earlier, ()), Note.of(Flag.EARLIER))


def _factor(term: EarlierTerm, problem: Problem, free: np.ndarray) -> np.ndarray:
    """Compute the log-likelihood at each draw, or for large records that do not compress only its curvature."""
    values, formula = problem.parameters.values(free), term.likelihood.formula
    compressed = compress(term.likelihood, True, extremes := extreme_draws(values)).tuned(extremes)
    hazards = len(formula.names) * sum(len(nodes) * cost(formula, kind) for kind, nodes in compressed.nodes.items())
    if hazards <= MOST_HAZARDS or len(free) > free.shape[1] / 4:
        return compressed.total(values)
    thinned = compressed.thinned(MOST_HAZARDS / hazards).total(values)
    linear = np.vstack([free, np.ones(free.shape[1])]).T  # thinning keeps the curvature, but its slope is mostly noise
    return thinned - linear @ np.linalg.lstsq(linear, np.nan_to_num(thinned))[0]
