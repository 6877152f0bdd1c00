"""R-hat and the effective sample size where ArviZ alone would give none."""

import numpy as np
import pytest
from arviz_stats.base import array_stats

from bayesmask.inference.draws import MAX_R_HAT, Draws


def test_a_single_chain_that_drifts_has_a_high_r_hat():
    noise = np.random.default_rng(0).standard_normal((1, 1, 1001))
    steady, drifting = Draws(np.concatenate([noise, noise + np.linspace(0, 2, 1001)]), {}).r_hat
    assert steady < MAX_R_HAT < 1.1 < drifting


@pytest.mark.parametrize("chains", [1, 4])
def test_chains_too_short_to_judge_give_nan_quietly(chains, caplog):
    draws = Draws(np.random.default_rng(0).standard_normal((2, chains, 3)), {})
    assert np.isnan([draws.r_hat, draws.ess]).all()
    assert not caplog.records


@pytest.mark.parametrize("shape", [(20, 4, 300), (3, 3, 101), (2, 2, 4), (2, 2, 7)])
def test_the_figures_are_those_of_arviz_also_with_repeated_draws(shape):
    rng = np.random.default_rng(1)
    chains = rng.standard_t(3, shape).cumsum(axis=2) * 0.1 + rng.standard_normal(shape)
    chains[0] = chains[0].round()
    draws = Draws(chains, {})
    np.testing.assert_allclose([draws.ess, draws.r_hat], [array_stats.ess(chains), array_stats.rhat(chains)], rtol=1e-9)
