"""Power-scaling sensitivity (Kallioinen et al., 2024): how much a figure owes to the prior.

Raising the prior to a power a reweights the draws, and the derivative of any posterior mean E[f] in log a is
Cov(f, log prior). With z the figure's normal scores,

    pull = Cov(z, log prior)        is how far the prior shifts it, in standard deviations, and
    share = -Cov(z^2, log prior)    is the part of its precision that the prior supplies.

Together they move a limit of the 95% interval by about |pull| + share standard deviations.
"""

import numpy as np
from scipy.special import ndtri

from bayesmask.families.formulas import LINKS
from bayesmask.model.parameters import SD
from bayesmask.model.prior.joint import Prior
from bayesmask.priors.terms import Density
from bayesmask.priors.variables import Scalars
from bayesmask.results.caveats.notes import Flag, Note, first_flag, flag_where

DRIVEN_SHARE = 0.5  # from here on the prior supplies more of the precision than the data do
DRIVEN_MOVE, SENSITIVE_MOVE = 1.2, 0.7  # of a limit, in standard deviations
BETWEEN_MODES = 0.15  # the share of a figure's variance that, between modes, earns a note


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Turn each row's ranks into standard normal values, and 0 for a row that hardly varies."""
    n = values.shape[1]
    scores = np.empty(values.shape)
    np.put_along_axis(scores, values.argsort(axis=1), ndtri((np.arange(n) + 0.5) / n)[None], axis=1)
    with np.errstate(invalid="ignore"):
        scores[np.ptp(values, axis=1) <= 1e-12 * abs(values).min(axis=1)] = 0.0
    return scores


def scaled_factors(prior: Prior, densities: list[Density], free: np.ndarray) -> np.ndarray:
    """Give the factors of the log prior that power-scaling acts on, as factors x draws.

    The groups' own distribution is part of the model, and is left out. Their sd is taken on its natural scale, where 0
    is a value like any other; on the log scale the data could never be said to have found it small.
    """
    sds, factors = prior.centring.parameters.free_with(SD), [np.zeros((1, free.shape[1]))]
    for term, density in zip(prior.terms, densities, strict=True):
        indices = list(term.indices)
        if not term.latent:
            factors.append(density.factors - (free[indices] if sds[indices].all() and not term.transforms else 0))
    return np.vstack(factors)


def prior_factors(prior: Prior, free: np.ndarray) -> np.ndarray:
    """Give the factors of the log prior at entries x draws, as factors x draws.

    A power does nothing to the edge of a prior's range. So a variable that is pressed against such an edge gets
    a further factor, under which it counts as wholly the prior's.
    """
    densities = prior.evaluate(free)
    factors = [scaled_factors(prior, densities, free)]
    for term, density in zip(prior.terms, densities, strict=True):
        for variable, natural in zip(term.variables, density.variables, strict=True):
            if isinstance(variable, Scalars) and np.isfinite(edges := variable.dist.bounds(variable.link, "")).any():
                x = LINKS[variable.link](natural)
                room = abs(np.median(x, axis=1)[:, None] - edges).min(axis=1)
                factors.append(-(normal_scores(x[room < 2 * x.std(axis=1)]) ** 2) / 2)
    return stacked_factors(factors)


def stacked_factors(factors: list[np.ndarray]) -> np.ndarray:
    """Stack all the rows in one array. A factor that is not finite at every draw is left out, as zeros."""
    stacked = np.vstack(factors)
    return np.where(np.isfinite(stacked).all(axis=1, keepdims=True), stacked, 0.0)


def pull_and_share(scores: np.ndarray, factors: np.ndarray, effective_draws: float) -> tuple[np.ndarray, np.ndarray]:
    """Measure what each figure owes to some factors of the log density (x draws), from its normal scores."""
    centred = factors - factors.mean(axis=1, keepdims=True)
    error = centred.std(axis=1) / effective_draws**0.5

    def covariance(values: np.ndarray, sd: float) -> np.ndarray:
        # Most factors have no bearing on a given figure, and with dozens of parts their noise would add up.
        each = values @ centred.T / values.shape[1]
        return (each * (abs(each) > 2.5 * sd * error)).sum(axis=1)

    return covariance(scores, 1.0), -covariance(scores**2, 2**0.5)


def prior_notes(scores: np.ndarray, factors: np.ndarray, effective_draws: float) -> list[Note]:
    """Flag each figure that rests on the prior, from its normal scores (figures x draws) and the `prior_factors`."""
    pull, share = pull_and_share(scores, factors, effective_draws)
    move = abs(pull) + np.maximum(share, 0)
    driven = (share > DRIVEN_SHARE) | (move > DRIVEN_MOVE)
    return first_flag({Flag.PRIOR_DRIVEN: driven, Flag.PRIOR_SENSITIVE: move > SENSITIVE_MOVE})


def mode_notes(scores: np.ndarray, modes: np.ndarray) -> list[Note]:
    """Flag each figure that differs between modes, from its normal scores and the mode of each draw."""
    between = sum(np.mean(modes == k) * scores[:, modes == k].mean(axis=1) ** 2 for k in np.unique(modes))
    return flag_where(np.asarray(between) > BETWEEN_MODES, Flag.MULTIMODAL)
