"""Families in which only a fraction of the units can fail."""

import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, special, stats

import bayesmask as bm
from tests.support import (
    BATHTUB,
    EVERY_ROW,
    LINEAR,
    LIVES,
    PUBLISHED,
    assert_within_sds,
    may_misfit,
    needs_published,
    rescaled,
)

WEIBULL = bm.Defective("weibull")
PARTS = {"early": WEIBULL(1.5, 0.2, 0.15), "wear": bm.Weibull(4, 2.5)}
FAMILIES = {"early": WEIBULL, "wear": "weibull"}
SETS = bm.masking.Bernoulli(0.3)


@pytest.mark.parametrize("name", LIVES)
@pytest.mark.parametrize("fraction", [1e-6, 0.3, 0.999])
def test_it_wraps_every_family(name, fraction):
    inner, t = LIVES[name], np.array([0.01, 0.6, 1.3, 4.0])
    life = bm.Defective(inner.family)(*inner.values.values(), fraction)
    alive = 1 - fraction * (1 - inner.reliability(t))
    np.testing.assert_allclose(life.reliability(t), alive, rtol=1e-9)
    np.testing.assert_allclose(life.hazard(t), fraction * inner.hazard(t) * inner.reliability(t) / alive, rtol=1e-7)
    np.testing.assert_allclose(
        life.quantile([0.4 * fraction, (1 + fraction) / 2]), [inner.quantile(0.4), np.inf], rtol=1e-6
    )


def test_it_has_a_name_and_refuses_what_it_cannot_do():
    assert bm.SeriesModel(bm.load_example("pumps"), "defective-weibull").family["pump"] is WEIBULL
    assert pickle.loads(pickle.dumps(WEIBULL)) is WEIBULL
    with pytest.raises(ValueError, match="strictly between 0 and 1"):
        WEIBULL(1, 1, 1.2)
    with pytest.raises(ValueError, match="already has"):
        bm.Defective(WEIBULL)
    with pytest.raises(ValueError, match="Put priors on shape, scale and fraction"):
        bm.SeriesModel(bm.load_example("pumps"), WEIBULL, priors={"B10": bm.priors.between(1, 2)})


@pytest.mark.parametrize("until", [3.0, 0.4])
def test_the_posterior_is_that_of_a_grid_whether_or_not_the_test_was_long_enough(until, recwarn):
    family = bm.Defective("exponential")
    data = bm.simulate({"A": family(1.5, 0.2)}, 400, censoring=until, random_seed=1)
    priors = {"rate": pm.LogNormal.dist(0, 1.5), "fraction": pm.Beta.dist(1, 2)}
    post = bm.sample(bm.SeriesModel(data, family, priors=priors), random_seed=1)
    ages = data.to_frame().query("status == 'exact'")["time"]
    log_rate, logit = np.meshgrid(np.linspace(-5, 3, 400), np.linspace(-4, 7, 500), indexing="ij")
    rate, p = np.exp(log_rate), special.expit(logit)
    grid = len(ages) * np.log(p * rate) - rate * ages.sum() + (400 - len(ages)) * np.log1p(p * np.expm1(-rate * until))
    weights = special.softmax(grid + stats.norm.logpdf(log_rate, 0, 1.5) + np.log(p * (1 - p) ** 2))
    for found, values, mass in zip(
        post.result.draws.flat, (log_rate[:, 0], logit[0]), (weights.sum(1), weights.sum(0)), strict=True
    ):
        reached = np.interp(np.quantile(found, [0.05, 0.5, 0.95]), values, mass.cumsum() - mass / 2)
        np.testing.assert_allclose(reached, [0.05, 0.5, 0.95], atol=0.035)
    assert post.result.draws.ess.min() > 1000
    assert ["too short" in note for note in post.summary()["note"]] == [until < 1] * 2
    assert any("too short to tell a small fraction" in note for note in post.warnings) == (until < 1)


def test_infinite_lives_say_so_and_shares_are_those_of_an_integral(tmp_path):
    data = bm.simulate(PARTS, 800, masking=SETS, censoring=EVERY_ROW, entry=np.resize([0, 0.05], 800), random_seed=1)
    fit = bm.fit_mle(bm.SeriesModel(data, FAMILIES))
    assert_within_sds(fit.summary(), PARTS)
    for table in (fit.mean_life(), fit.quantile(0.5)):
        assert table.loc["early", "estimate"] == np.inf and "infinite" in table.loc["early", "note"]
        assert np.isfinite(table.loc["system", "estimate"])
    found = fit.summary()["estimate"]
    early, wear = WEIBULL(*found["early"]), bm.Weibull(*found["wear"])
    t = np.linspace(0, np.sqrt(8), 4001) ** 2
    alive = early.reliability(t) * wear.reliability(t)
    assert fit.cause_probability().loc["early", "estimate"] == pytest.approx(
        integrate.simpson(early.hazard(t) * alive, t), rel=1e-4
    )
    assert fit.mean_life().loc["system", "estimate"] == pytest.approx(integrate.simpson(alive, t), rel=1e-5)
    assert fit.replacement_age("early", planned=1, failure=5).iloc[0]["estimate"] == np.inf
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bm.load(tmp_path / "fit.nc").summary(), fit.summary())


def test_where_most_units_never_fail_the_shares_are_of_those_that_do():
    parts = {"A": WEIBULL(1.0, 0.01, 0.1), "B": WEIBULL(5, 30, 0.2)}
    fit = bm.fit_mle(bm.SeriesModel(bm.simulate(parts, 500, censoring=100, random_seed=1), WEIBULL))
    a, b = fit.summary().xs("fraction", level="parameter")["estimate"]
    np.testing.assert_allclose(
        fit.cause_probability()["estimate"], np.array([a, (1 - a) * b]) / (a + b - a * b), rtol=1e-4
    )


@pytest.mark.parametrize("effect", ["ph", "aft"])
def test_it_takes_covariates_and_is_free_of_the_unit_of_time(effect):
    parts = {**PARTS, "early": WEIBULL(1.5, 0.2, 0.15, coefficients={"load": 0.5}, effect=effect)}
    data = bm.simulate(
        parts, masking=SETS, covariates={"load": np.resize([0, 1, 2.0], 900)}, censoring=3, random_seed=1
    )
    ours, theirs = (
        bm.fit_map(bm.SeriesModel(own, FAMILIES, covariates={"early": ["load"]}, effect=effect)).summary()
        for own in (data, rescaled(data, 1000))
    )
    assert_within_sds(ours, parts)
    np.testing.assert_allclose(theirs["estimate"], ours["estimate"] * [1, 1000, 1, 1, 1, 1000], rtol=1e-4)


@pytest.mark.slow
def test_a_users_own_family_is_fitted_and_saved(tmp_path):
    parts = {"A": bm.Defective(LINEAR)(0.5, 2.0, 0.3)}
    post = bm.sample(
        bm.SeriesModel(bm.simulate(parts, 600, censoring=5, random_seed=1), parts["A"].family), random_seed=1
    )
    assert_within_sds(post.summary(), parts)
    assert bm.diagnostics.prior_sensitivity(post).loc[("A", "fraction"), "verdict"] == "informed by the data"
    post.save(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="your own family 'linear'"):
        bm.load(tmp_path / "fit.nc", families=[BATHTUB])
    pd.testing.assert_frame_equal(bm.load(tmp_path / "fit.nc", families=[LINEAR]).summary(), post.summary())


@needs_published
def test_the_circuits():
    fit = bm.fit_mle(bm.SeriesModel(PUBLISHED / "circuits.csv", WEIBULL))
    assert fit.loglik == pytest.approx(-293.03289, abs=1e-5)
    np.testing.assert_allclose(fit.summary()["estimate"], [0.49598, 28.367, 0.0067445], rtol=1e-4)


@pytest.mark.slow
@needs_published
@may_misfit
def test_the_drives_and_a_higher_maximum_in_which_the_modes_trade_places():
    drives = pd.read_csv(PUBLISHED / "backblaze.csv").query("model == 'm14'")
    model = bm.SeriesModel(drives, FAMILIES, blocks=[bm.priors.Block(["early", "wear"], ordered="shape")])
    fit, post = bm.fit_mle(model), bm.sample(model, random_seed=1).summary()
    assert fit.loglik == pytest.approx(-18700.61434, abs=1e-5)
    np.testing.assert_allclose(fit.summary()["estimate"], [1.24334, 3226.5, 0.052974, 4.70094, 25125.9], rtol=1e-4)
    assert post["ess_bulk"].min() > 1000
    np.testing.assert_allclose(post["estimate"].iloc[[0, 2, 3]], [1.13, 0.054, 4.70], rtol=0.1)

    with pytest.warns(bm.FitWarning, match="gives the later failures to the defective early"):
        free = bm.fit_mle(model.replace(blocks=()))
    a, s, p, b, u = free.summary()["estimate"]
    early, wear, failed = stats.weibull_min(a, scale=s), stats.weibull_min(b, scale=u), drives["status"] == "exact"
    t, entry = drives["time"], drives["entry"]
    density = p * early.pdf(t) * wear.sf(t) + (1 - p * early.cdf(t)) * wear.pdf(t)
    alive, entered = ((1 - p * early.cdf(age)) * wear.sf(age) for age in (t, entry))
    assert free.loglik == pytest.approx(np.log(np.where(failed, density, alive) / entered).sum(), abs=1e-5)
    assert free.loglik > fit.loglik + 60


@pytest.mark.slow
def test_calibration():
    data = bm.simulate(PARTS, 150, masking=SETS, censoring=2.0, random_seed=1)
    between = bm.priors.between
    priors = {
        "shape": between(0.7, 4),
        "early.scale": between(0.1, 3),
        "wear.scale": between(1.5, 5),
        "fraction": between(0.05, 0.6),
    }
    assert bm.diagnostics.calibrate(bm.SeriesModel(data, FAMILIES, priors=priors), 60, random_seed=1, workers=1).passed


def test_a_point_fit_gives_no_finite_limit_to_a_life_that_may_be_infinite():
    fit = bm.fit_mle(bm.SeriesModel(bm.simulate({"A": PARTS["early"]}, 1000, censoring=2, random_seed=1), WEIBULL))
    fraction = fit.summary().loc["A", "fraction"]
    sure, unsure = fit.quantile([0.05, fraction["estimate"] - fraction["sd"]]).loc["A"].itertuples()
    assert (sure.upper < 1, sure.note) == (True, "")
    assert (unsure.estimate < 1, unsure.upper, unsure.note) == (True, np.inf, "may be infinite")
    lives = pd.DataFrame({"time": stats.fisk(1.1).ppf((np.arange(60) + 0.5) / 60), "candidates": "A"})
    heavy = bm.fit_mle(bm.SeriesModel(lives, "loglogistic"))
    assert heavy.summary().loc["A", "shape"]["lower"] < 1 < heavy.summary().loc["A", "shape"]["estimate"]
    assert heavy.mean_life().loc["A", "upper"] == np.inf
