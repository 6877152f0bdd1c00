"""Draws from all that a model knows before its new records: the prior, and any earlier records at their weights."""

from dataclasses import replace

import numpy as np

from bayesmask.model.prior.sampling import prior_draws
from bayesmask.model.problem import Problem
from bayesmask.results.caveats.fit_warnings import of_sampling
from bayesmask.results.sampling import posterior_of

CHAINS, LEAST_DRAWS = 4, 1000  # for each chain
THINNING = 4  # the least number of draws for each that is kept, so that those are nearly independent


def draws_before_data(problem: Problem, draws: int, rng: np.random.Generator) -> tuple[np.ndarray, list[str]]:
    """Draw free parameters x draws, and give any remarks. A parameter with an improper prior is NaN.

    Earlier records make this a posterior, so it is sampled as one, with the new records given no weight.
    """
    free = prior_draws(problem.prior, draws, rng)
    if not problem.earlier or np.isnan(free).any():
        return free, []
    nodes = {kind: replace(of_kind, weight=0 * of_kind.weight) for kind, of_kind in problem.likelihood.nodes.items()}
    unseen = replace(problem, likelihood=replace(problem.likelihood, nodes=nodes))
    result = posterior_of(unseen, max(LEAST_DRAWS, draws * THINNING // CHAINS), chains=CHAINS, random_seed=rng)
    remarks = ["The priors include the earlier records, at their weights."]
    if of_sampling(problem.parameters, result.draws, result.info["complete"], result.info["target_accept"]):
        remarks.append("The sampler had trouble with those priors, so their tails are rough.")
    flat = result.draws.flat
    return flat[:, np.linspace(0, flat.shape[1] - 1, draws).round().astype(int)], remarks
