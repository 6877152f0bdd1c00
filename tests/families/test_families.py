import math
import pickle
import pydoc

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

import bayesmask as bm
from tests.support import BATHTUB, EVERY_ROW, LINEAR, LIVES, assert_within_sds, quiet, records, rescaled

SCIPY = {
    "exponential": stats.expon(scale=1 / 0.7),
    "weibull": stats.weibull_min(1.8, scale=1.5),
    "lognormal": stats.lognorm(0.7, scale=np.exp(0.2)),
    "gamma": stats.gamma(2.5, scale=1 / 1.6),
    "pareto": stats.pareto(1.4, scale=0.5),
    "loglogistic": stats.fisk(2.5, scale=1.2),
    "gompertz": stats.gompertz(0.25 / 1.1, scale=1 / 1.1),
}
BY_HAND = {
    "piecewise": lambda t: np.interp(t, [0, 0.5, 1.2, 101.2], [0, 0.15, 0.85, 60.85]),
    "linear": lambda t: 0.3 * t + 0.3 * t**2,
    "bathtub": lambda t: (t / 9) ** 0.5 + (t / 1.6) ** 4,
}
T, P = np.array([0.01, 0.3, 0.7, 1.0, 2.5, 4.0]), np.array([1e-6, 0.1, 0.5, 0.999])
families = pytest.mark.parametrize("name", LIVES)


@pytest.mark.parametrize("name", SCIPY)
def test_against_scipy(name):
    life, theirs = LIVES[name], SCIPY[name]
    np.testing.assert_allclose(life.reliability(T), theirs.sf(T), rtol=1e-10)
    np.testing.assert_allclose(life.hazard(T), theirs.pdf(T) / theirs.sf(T), rtol=1e-9)
    np.testing.assert_allclose(life.quantile(P), theirs.ppf(P), rtol=1e-9)


@pytest.mark.parametrize("name", BY_HAND)
def test_against_a_closed_form(name):
    life, H = LIVES[name], BY_HAND[name]
    np.testing.assert_allclose(-np.log(life.reliability(T)), H(T), rtol=1e-9)
    np.testing.assert_allclose(life.hazard(T), (H(T + 1e-7) - H(T - 1e-7)) / 2e-7, rtol=1e-6)
    np.testing.assert_allclose(H(life.quantile(P)), -np.log1p(-P), rtol=1e-8)


@families
def test_simulated_lives_follow_the_distribution(name):
    times = bm.simulate({"A": LIVES[name]}, 3000, random_seed=1).to_frame()["time"]
    cdf = SCIPY[name].cdf if name in SCIPY else lambda t: -np.expm1(-BY_HAND[name](t))
    assert stats.kstest(times, cdf).pvalue > 0.01


@families
def test_an_interval_against_adaptive_quadrature(name):
    parts = {"A": LIVES[name], "B": bm.Weibull(0.6, 3.0)}

    def density(t):
        return float(parts["A"].hazard(t) * parts["A"].reliability(t) * parts["B"].reliability(t))

    found = bm.log_likelihood(records((0.3, "interval", "A", 1, 2.0), components=["A", "B"]), parts)
    assert found[0] == pytest.approx(np.log(integrate.quad(density, 0.3, 2.0, points=[0.5, 1.2])[0]), abs=1e-7)


def system(name, n=600):
    parts = {"A": LIVES[name], "B": bm.Weibull(0.8, 4.0)}
    entry = np.random.default_rng(0).choice([0, 0, 0.2], n)
    return parts, bm.simulate(
        parts, n, masking=bm.masking.Bernoulli(0.3), censoring=EVERY_ROW, entry=entry, random_seed=2
    )


@families
@pytest.mark.slow
def test_every_method_recovers_the_truth_from_every_kind_of_row(name):
    parts, data = system(name)
    model = bm.SeriesModel(data, {key: life.family for key, life in parts.items()})
    with quiet():
        post = bm.sample(model, draws=250, tune=200, chains=2, random_seed=1)
    assert_within_sds(post.summary(), parts)
    assert post.summary()["r_hat"].max() < 1.05
    for fit in (bm.fit_mle(model), bm.fit_map(model)):
        np.testing.assert_array_less(
            abs(fit.summary()["estimate"] - post.summary()["estimate"]), 1.5 * post.summary()["sd"]
        )
    assert bm.fit_mle(model).loglik >= bm.log_likelihood(data, parts).sum()


@pytest.mark.slow
@families
def test_results_are_free_of_the_unit_of_time(name):
    data, found = system(name, 200)[1], []
    for factor in (1, 1e-9, 1e12):
        family = bm.PiecewiseConstant([0.5 * factor, 1.2 * factor]) if name == "piecewise" else LIVES[name].family
        model = bm.SeriesModel(rescaled(data, factor), {"A": family, "B": "weibull"})
        exact = (data.to_frame()["status"] == "exact").sum()
        for fit in (bm.fit_mle(model), bm.fit_map(model)):
            lives = fit.quantile(0.3)[["estimate", "lower", "upper"]].to_numpy() / factor
            found.append([fit.loglik + exact * np.log(factor), *lives.ravel()])
    np.testing.assert_allclose(found[2:], found[:2] * 2, rtol=2e-4)


def test_hazards_keep_their_digits_far_out():
    assert bm.LogNormal(0, 1e-12).hazard(np.e) == pytest.approx(1e24 / np.e)  # z / (sigma t), as z grows
    log_x = -750  # at which x underflows, though x ** shape does not
    failed = 1 - bm.Gamma(0.01, np.exp(log_x / 2)).reliability(np.exp(log_x / 2))
    assert failed == pytest.approx(np.exp(0.01 * log_x) / math.gamma(1.01))


def test_the_pareto_threshold_is_the_first_failure_and_has_no_wald_interval():
    times = stats.pareto(2.0, scale=3.0).rvs(40, random_state=1)
    table = bm.fit_mle(bm.SeriesModel(records(*[(t, "exact", "A") for t in times]), "pareto")).summary().loc["A"]
    np.testing.assert_allclose(table["estimate"], [40 / np.log(times / times.min()).sum(), times.min()], rtol=1e-6)
    assert table.loc["x_min", ["sd", "lower", "upper"]].isna().all()
    assert "jumps" in table.loc["x_min", "note"]


def test_the_pareto_posterior_across_jumps_matches_a_grid():
    parts = {"A": bm.Pareto(2.0, 1.0), "B": bm.Exponential(0.7)}
    data = bm.simulate(parts, 40, masking=bm.masking.Bernoulli(0.7), random_seed=3)
    priors = {"A.x_min": bm.priors.between(0.3, 3), "A.alpha": 2.0, "B.rate": 0.7}
    post = bm.sample(bm.SeriesModel(data, {"A": "pareto", "B": "exponential"}, priors=priors), random_seed=1)
    frame, x = data.to_frame(), np.linspace(0.2, 3, 20001)[:, None]
    t, a, b = frame["time"].to_numpy(), *(frame["candidates"].str.contains(c).to_numpy() for c in "AB")
    density = ((a * (t >= x) * 2 / t + b * 0.7) * np.minimum(x / t, 1) ** 2).prod(axis=1)
    density *= stats.lognorm(np.log(10) / 2 / 1.96, scale=0.9**0.5).pdf(x[:, 0])
    mean, row = np.average(x[:, 0], weights=density), post.summary().loc["A", "x_min"]
    assert row["estimate"] == pytest.approx(mean, abs=4 * row["sd"] / row["ess_bulk"] ** 0.5)
    assert row["sd"] == pytest.approx(np.average((x[:, 0] - mean) ** 2, weights=density) ** 0.5, rel=0.1)


def test_a_fixed_threshold_after_a_failure_names_the_row():
    model = bm.SeriesModel(records((3, "exact", "A"), (1, "exact", "A")), "pareto", priors={"x_min": 2.0})
    with pytest.raises(bm.DataError, match=r"row 1 .* A\.x_min"):
        bm.fit_mle(model)


def test_a_hazard_close_to_one_over_t_keeps_its_whole_integral():
    for steepness in (1e-4, 0.2, 40):
        assert BATHTUB(1e12, 2.0, steepness).reliability(1.9) == pytest.approx(np.exp(-(0.95**steepness)), rel=2e-3)


def test_a_hazard_with_an_undeclared_jump_is_reported():
    def hazard(t, rate):
        return rate * pt.switch(t > 1, 5.0, 1.0)

    data = records((0.5, "exact", "A"), (1.7, "exact", "A"))
    with pytest.warns(bm.FitWarning, match="kinks="):
        bm.fit_mle(bm.SeriesModel(data, bm.Family("step", {"rate": "1/time"}, hazard=hazard)))
    declared = bm.Family("step", {"rate": "1/time"}, hazard=hazard, kinks=lambda rate: [1.0])
    assert bm.fit_mle(bm.SeriesModel(data, declared)).summary()["estimate"].item() == pytest.approx(2 / 5.0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bm.Weibull(shape=-1, scale=2), "positive"),
        (lambda: bm.Weibull(shap=1, scale=2), "Did you mean 'shape'"),
        (lambda: bm.Weibull(1), "one value each"),
        (lambda: bm.PiecewiseConstant([2, 1]), "ascending"),
        (lambda: bm.Family("f", {"a": "hours"}, hazard=abs), "Valid: 'time'"),
        (lambda: bm.Family("f", {"a": "time"}), "needs cumulative_hazard"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_built_in_families_keep_their_identity_across_processes():
    for family in (bm.Weibull, bm.PiecewiseConstant([1, 2])):
        assert pickle.loads(pickle.dumps(family)) is family
    assert "linear" in repr(LINEAR)


@pytest.mark.parametrize("name", ["Exponential", "Weibull", "LogNormal", "Gamma", "Pareto", "LogLogistic", "Gompertz"])
def test_help_shows_the_formula_and_each_parameter(name):
    family = getattr(bm, name)
    lines = [line.strip() for line in pydoc.render_doc(family, renderer=pydoc.plaintext).splitlines()]
    assert any("R(t) = " in line for line in lines)
    assert set(family.parameters) <= set(lines)
