"""The default priors, on systems whose parts are not alike."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmask as bm
from bayesmask.model.prior.sampling import prior_draws
from tests.support import LIVES, counted, may_misfit, quiet, records


def sampled(data, *settings, **more):
    with quiet():
        return bm.sample(bm.SeriesModel(data, *settings, **more), random_seed=1)


@pytest.mark.parametrize("seed", range(3))
def test_a_part_that_hardly_fails_is_not_given_an_equal_share(seed):
    parts = {"A": bm.Weibull(1.5, 1000), "B": bm.Weibull(1, 1e6)}
    data = bm.simulate(parts, 2000, masking=bm.masking.Bernoulli(0.1), censoring=1500, random_seed=seed)
    table = sampled(data).quantile(0.1)
    assert table.loc["B", "lower"] < parts["B"].quantile(0.1) < table.loc["B", "upper"]
    assert table.loc["B", "note"]
    assert table.loc["A", "note"] == table.loc["system", "note"] == ""


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in LIVES if name != "bathtub"])
def test_in_any_family_a_part_that_never_fails_is_left_free_to(name):
    parts = {"A": bm.Exponential(1), "B": bm.Exponential(1e-9)}
    data = bm.simulate(parts, 1000, masking=bm.masking.Bernoulli(0.2), censoring=2, random_seed=1)
    priors = {"x_min": 0.01} if name == "pareto" else None
    post = sampled(data, {"A": "exponential", "B": LIVES[name].family}, priors=priors)
    failures = post.cumulative_incidence(2).loc["B"]
    assert 1000 * failures["lower"] < 0.15
    assert 0.8 < 1000 * failures["upper"] < 8
    assert "prior" in failures["note"]


def test_many_parts_add_no_failures_that_never_happened():
    names = [f"part{j}" for j in range(20)]
    spread = sampled(counted(dict.fromkeys(names[:18], 1), 1000, names), "exponential").hazard(1)
    assert spread.loc["system", "estimate"] == pytest.approx(18 / 1000, rel=0.05)
    one_weak = sampled(counted({"part0": 18}, 1000, names), "exponential").hazard(1)
    assert one_weak.loc["system", "estimate"] == pytest.approx(18 / 1000, rel=0.05)
    assert one_weak.loc["part0", "lower"] < 18 / 1000 < one_weak.loc["part0", "upper"]


@pytest.mark.parametrize("failures", [0, 1, 10])
def test_one_rate_has_nearly_the_posterior_of_jeffreys_prior(failures):
    rows = [(1, "right", "", 500 - failures), *[(1, "exact", "A", 1)] * failures]
    row = sampled(records(*rows, components=["A"]), "exponential").summary().iloc[0]
    assert row["upper"] == pytest.approx(stats.gamma.ppf(0.975, failures + 0.5, scale=1 / 500), rel=0.1)
    assert row["estimate"] == pytest.approx((failures + 0.5) / 500, rel=0.1)


def test_the_roots_of_the_risks_have_a_half_cauchy_sum_and_a_uniform_split():
    model = bm.SeriesModel(bm.load_example("pumps"), {"board": "lognormal", "pump": "weibull", "valve": "gompertz"})
    mu, sigma, shape, scale, rate, growth = model.problem.parameters.natural(
        model.problem.parameters.values(prior_draws(model.problem.prior, 2000, np.random.default_rng(0)))
    )
    log_age, width = model.problem.defaults["root risks"]
    t = np.exp(log_age)
    roots = np.sqrt([-stats.norm.logsf(log_age, mu, sigma), (t / scale) ** shape, rate * np.expm1(growth * t) / growth])
    assert stats.kstest(roots.sum(axis=0), stats.halfcauchy(scale=width * 3**0.5).cdf).pvalue > 0.001
    assert stats.kstest(roots[0] / roots.sum(axis=0), stats.beta(1, 2).cdf).pvalue > 0.001


@may_misfit
def test_the_order_of_rows_and_components_and_the_use_of_counts_change_no_default():
    frame = bm.load_example("pumps").to_frame()
    counted_twice, repeated = frame.assign(count=2), pd.concat([frame, frame]).sample(frac=1, random_state=1)
    fits = [
        bm.fit_map(bm.SeriesModel(bm.read_data(own, components=order))).summary().sort_index()["estimate"]
        for own, order in [(counted_twice, ["board", "pump", "valve"]), (repeated, ["valve", "board", "pump"])]
    ]
    np.testing.assert_allclose(*fits, rtol=1e-5)
