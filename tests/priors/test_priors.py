import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logit

import bayesmask as bm
from bayesmask.answers.questions import Questions
from bayesmask.answers.requested import wanted_of
from bayesmask.model.prior.sampling import prior_draws
from bayesmask.priors import Block, Pool, between, experience, handbook
from tests.support import LIVES, counted, quiet, records, slow

# One unit that worked for an instant says nothing, so a posterior is its prior.
NOTHING = records((1e-9, "right", ""), components=["A", "B"])
SHAPES = {"shape": between(1.5, 4), "sigma": between(0.3, 0.8), "growth": between(0.005, 0.02), "x_min": 1.0}


def prior_by_nuts(family="exponential", priors=None, **settings):
    family = bm.families.resolve(family)
    shapes = {name: prior for name, prior in SHAPES.items() if name in family.parameters}
    with quiet():
        return bm.sample(
            bm.SeriesModel(NOTHING, family, priors=shapes | (priors or {}), **settings), draws=1500, random_seed=1
        )


def assert_follows(draws, distribution):
    assert stats.kstest(np.ravel(draws)[::6], distribution.cdf).pvalue > 0.001


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "distribution"),
    [
        (between(2, 8, 0.9), stats.lognorm(np.log(2) / stats.norm.ppf(0.95), scale=4)),
        (handbook(3e-3, 10), stats.lognorm(np.log(10) / stats.norm.ppf(0.95), scale=3e-3)),
        (experience(3, 1000), stats.gamma(3, scale=1e-3)),
        (experience(0, 1000), stats.gamma(0.5, scale=1e-3)),
        (pz.Gamma(mu=2, sigma=1), stats.gamma(4, scale=0.5)),
        (pm.Uniform.dist(1, 3), stats.uniform(1, 2)),
        (pm.HalfNormal.dist(2), stats.halfnorm(scale=2)),
        (pm.Exponential.dist(4), stats.expon(scale=0.25)),
        (pm.Weibull.dist(2, 3), stats.weibull_min(2, scale=3)),
        (pm.InverseGamma.dist(3, 2), stats.invgamma(3, scale=2)),
        (pm.HalfCauchy.dist(2), stats.halfcauchy(scale=2)),
        (pm.Pareto.dist(3, 2), stats.pareto(3, scale=2)),
        (pm.TruncatedNormal.dist(1, 2, lower=0), stats.truncnorm(-0.5, np.inf, 1, 2)),
        (pm.Truncated.dist(pm.Exponential.dist(1), upper=2), stats.truncexpon(2)),
        (pm.Mixture.dist([0.5, 0.5], [pm.Gamma.dist(1, 1), pm.Exponential.dist(1)]), stats.expon()),
        (pm.math.exp(pm.Normal.dist(1, 0.5)), stats.lognorm(0.5, scale=np.e)),
    ],
    ids=lambda value: getattr(getattr(value, "dist", None), "name", "") if hasattr(value, "cdf") else "",
)
def test_each_kind_of_prior_is_sampled_and_drawn_as_itself(prior, distribution):
    post = prior_by_nuts(priors={"rate": prior})
    for draws in (post.idata.posterior["rate"][..., 0], np.exp(post.result.prior_free[1])):
        assert_follows(draws, distribution)
    assert "95% in" in repr(post.model)
    assert len(post.model.to_pymc().free_RVs) in (1, 2)


@pytest.mark.parametrize("key", ["B10", "mean_life", "reliability(150)"])
@pytest.mark.parametrize(
    "family", ["exponential", "weibull", slow("lognormal"), "loglogistic", "gompertz", "pareto", slow("gamma")]
)
def test_a_prior_on_an_answer_holds_for_that_answer(family, key):
    if key == "mean_life" and family in ("loglogistic", "gompertz", "pareto"):
        with pytest.raises(ValueError, match="not available"):
            prior_by_nuts(family, {key: between(1, 2)})
        return
    prior, distribution = (
        (pm.Beta.dist(8, 3), stats.beta(8, 3)) if "(" in key else (pm.Gamma.dist(9, 0.1), stats.gamma(9, scale=10))
    )
    post = prior_by_nuts(family, {key: prior})
    wanted = wanted_of(post.result.problem, [key])
    for tables in (post.result.values, post.model.problem.parameters.values(post.result.prior_free)):
        assert_follows(wanted.function(tables[:, :3000])[wanted.index.get_loc(("B", key))], distribution)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["exponential", "weibull", "lognormal", "gamma", "loglogistic", "gompertz"])
def test_a_block_prior_holds_for_its_total_and_split(family):
    post = prior_by_nuts(family, blocks=[Block(["A", "B"], [2, 6], pm.Gamma.dist(5, 10), time=100)])
    wanted = Questions(post.result.problem).totals()
    for tables in (post.result.values, post.model.problem.parameters.values(post.result.prior_free)):
        total, share, _ = wanted.function(tables)
        assert_follows(total, stats.gamma(5, scale=0.1))
        assert_follows(share, stats.beta(2, 6))


def test_a_confounded_split_is_its_prior_and_the_total_is_conjugate():
    model = bm.SeriesModel(
        counted({"A|B": 500}, 100), "exponential", blocks=[Block(["A", "B"], [2, 6], pm.Gamma.dist(9, 2))]
    )
    with pytest.warns(bm.FitWarning, match="its split is the prior's"):
        post = bm.sample(model, random_seed=1)
    rates = post.idata.posterior["rate"].to_numpy()
    assert_follows(rates.sum(axis=-1), stats.gamma(509, scale=1 / 102))
    assert_follows(rates[..., 0] / rates.sum(axis=-1), stats.beta(2, 6))
    assert (post.summary()["note"] == "driven by the prior").all()
    assert post.totals()["note"].tolist() == ["", "driven by the prior", "driven by the prior"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "split"),
    [
        ({}, stats.uniform()),
        ({"blocks": [Block(["A", "B"], [2, 6])]}, stats.beta(2, 6)),
        ({"priors": {"A.rate": pm.Gamma.dist(2, 1), "B.rate": pm.Gamma.dist(6, 1)}}, stats.beta(2, 6)),
        ({"priors": {"A.rate": pm.Uniform.dist(0, 1), "B.rate": pm.Uniform.dist(0.5, 10)}}, stats.uniform(0, 0.25)),
        ({"priors": {"A.rate": between(0.1, 5), "B.mean_life": pm.HalfNormal.dist(1)}}, None),
        ({"family": "weibull", "priors": {"shape": 1.0, "scale": between(0.1, 5)}}, None),
    ],
    ids=["default", "block", "gammas", "bounded", "mixed", "weibull"],
)
def test_a_ridge_of_a_million_failures_samples_well(settings, split):
    model = bm.SeriesModel(counted({"A|B": 10**6, "C": 10**5}, 250_000), **{"family": "exponential", **settings})
    with pytest.warns(bm.FitWarning, match="No failure tells"):
        post = bm.sample(model, random_seed=1)
    assert post.summary()["ess_bulk"].min() > 1000
    assert not post.idata.sample_stats["diverging"].any()
    assert ("default block prior" in repr(model)) == (not settings)
    if split:
        rates = post.idata.posterior["rate"].to_numpy()
        assert_follows(rates[..., 0] / rates[..., :2].sum(axis=-1), split)


def test_pooling_shrinks_similar_parts_and_leaves_a_different_one():
    def rates(counts, blocks):
        return bm.sample(bm.SeriesModel(counted(counts, 10), "exponential", blocks=blocks), random_seed=1).summary()[
            "estimate"
        ]

    similar, pool = {"A": 2, "B": 9, "C": 5, "D": 6}, [Pool(list("ABCD"), "rate", spread=0.2)]
    assert rates(similar, pool).std() < rates(similar, []).std() / 2
    assert rates({**similar, "D": 600}, pool)["D", "rate"] == pytest.approx(60, rel=0.03)


def test_a_pools_density_is_that_of_its_hierarchy():
    post = prior_by_nuts(blocks=[Pool(["A", "B"], "rate", 0.5, between(1, 100))])
    for a, b in (post.result.draws.free.reshape(2, -1), post.result.prior_free):
        assert_follows(a - b, stats.t(4, scale=0.5 * 2**0.5))
        assert_follows((a + b) / 2, stats.norm(np.log(10), np.log(10) / 1.96))


def test_an_ordering_truncates_the_prior():
    post = prior_by_nuts("weibull", blocks=[Block(["A", "B"], total=between(0.1, 1), time=10, ordered="shape")])
    assert stats.ks_2samp(post.result.draws.free[2].ravel()[::6], post.result.prior_free[2]).pvalue > 0.001
    assert (post.result.draws.free[0] < post.result.draws.free[2]).all()


@pytest.mark.slow
@pytest.mark.parametrize("effect", ["ph", "aft"])
@pytest.mark.parametrize("name", ["weibull", "lognormal", "gamma", "gompertz", "piecewise"])
def test_pymc_and_the_sampler_see_the_same_posterior(name, effect):
    """Importance weights on draws from the prior give the posterior by a route that has no coordinates."""
    frame = pd.DataFrame(
        {
            "time": [0.4, 0.9, 1.5, 2],
            "status": ["exact"] * 3 + ["right"],
            "candidates": ["A"] * 3 + [""],
            "x": [1, 3, 2, 3],
        }
    )
    model = bm.SeriesModel(frame, LIVES[name].family, covariates=["x"], effect=effect)
    free = prior_draws(model.problem.prior, 200_000, np.random.default_rng(0))
    weights = np.nan_to_num(
        np.exp(
            bm.likelihood.pointwise.by_row(model.problem.likelihood, 4, model.problem.parameters.values(free)).sum(
                axis=1
            )
        )
    )
    with quiet():
        post = bm.sample(model, draws=500 if name == "piecewise" else 2000, target_accept=0.9, random_seed=1)
    draws = post.result.draws
    error = np.sqrt(1 / draws.ess + (weights**2).sum() / weights.sum() ** 2)
    for p in (0.05, 0.25, 0.5, 0.75, 0.95):
        below = np.average(free < np.quantile(draws.flat, p, axis=1)[:, None], axis=1, weights=weights)
        np.testing.assert_array_less(abs(below - p), 4 * np.sqrt(p * (1 - p)) * error)


def test_to_pymc_has_the_same_priors(pumps):
    model = pumps.replace(
        priors={"pump.B10": between(300, 900), "shape": pm.Gamma.dist(4, 2)}, blocks=[Block(["board", "valve"], [3, 5])]
    )
    built = model.to_pymc()
    theirs = pm.draw(built["scale"], 500, random_seed=1, mode="FAST_COMPILE")
    ours = np.exp(prior_draws(model.problem.prior, 4000, np.random.default_rng(1))[1::2])
    assert all(stats.ks_2samp(a, b).pvalue > 0.001 for a, b in zip(theirs.T, ours, strict=True))


def test_one_prior_for_each_component_and_one_that_overrides_the_rest(pumps):
    model = pumps.replace(
        priors={"pump.shape": 3.0, "shape": pm.LogNormal.dist([0, 1, 2], 0.01), "scale": [1000, between(1, 2), 3000]}
    )
    medians = bm.diagnostics.prior_predictive(model, quantities=())["median"]
    np.testing.assert_allclose(medians, [1, 2**0.5, np.e**2], rtol=0.03)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"priors": {"pump.shap": 2}}, r"Did you mean 'pump.shape'\? Valid: 'shape', 'scale', 'B10'"),
        ({"priors": {"scale": pm.Normal.dist(900, 50)}}, "It must be positive, so use LogNormal, Gamma"),
        ({"priors": {"shape": -1}}, "must be positive"),
        ({"priors": {"shape": between(-1, 2)}}, "strictly between 0 and inf"),
        ({"priors": {"reliability(5)": pm.Gamma.dist(1, 1)}}, "between 0 and 1"),
        ({"priors": {"shape": pm.Poisson.dist(2)}}, "continuous"),
        ({"priors": {"shape": "wide"}}, "not a prior"),
        ({"priors": {"shape": pm.LogNormal.dist(pm.Normal.dist(), 1)}}, "must be numbers"),
        ({"priors": {"pump.B10": between(1, 2), "pump.scale": between(1, 2)}}, "Keep one"),
        ({"priors": {"pump.shape": 2, "valve.shape": 3}, "shared": ["shape"]}, "Keep one"),
        ({"priors": {"scale": between(1, 2)}, "blocks": [Block(["pump", "valve"])]}, "two priors"),
        ({"blocks": [Block(["pump", "valve"], total=between(1, 2))]}, "needs time="),
        ({"blocks": [Block(["pump", "fan"])]}, "Unknown component in a block 'fan'"),
    ],
)
def test_mistakes_are_named(pumps, settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pumps.replace(**settings)


@pytest.mark.parametrize("family", ["weibull", slow("lognormal"), slow("gamma"), "loglogistic", "gompertz"])
@pytest.mark.parametrize(
    ("key", "prior", "link", "limits"),
    [
        ("B.B10", between(1e7, 1e8), np.log, (1e7, 1e8)),
        ("B.reliability(10)", between(0.999999, 0.9999999), logit, (0.999999, 0.9999999)),
    ],
)
def test_a_part_that_its_prior_puts_beyond_the_data_keeps_that_prior(family, key, prior, link, limits):
    """It is listed now and then, so it might have failed. It is sampled through the answer that the prior is about."""
    parts = {"A": bm.Weibull(2, 5), "B": bm.Exponential(1e-12)}
    data = bm.simulate(parts, 50, masking=bm.masking.Bernoulli(0.3), censoring=8, random_seed=1)
    post = bm.sample(bm.SeriesModel(data, {"A": "weibull", "B": family}, priors={key: prior}), random_seed=1)
    low, high = link(np.array(limits))
    assert post.info["thinning"] == 1
    assert_follows(
        link(post.idata.posterior[key].to_numpy().ravel()), stats.norm((low + high) / 2, (high - low) / 3.92)
    )
