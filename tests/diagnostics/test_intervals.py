import numpy as np
import pymc as pm
import pytest
from scipy import optimize, stats

import bayesmask as bm
from bayesmask import diagnostics as D
from tests.diagnostics.weibull_profile import judge, unlike_parts
from tests.support import counted, quiet, records, six_rows

Z = stats.norm.ppf([0.025, 0.975])
LIMITS = ["lower", "upper"]


@pytest.fixture(scope="module")
def sixteen():
    times = stats.expon(scale=4).rvs(16, random_state=3)
    return times, bm.fit_mle(bm.SeriesModel(records(*[(t, "exact", "A") for t in times]), "exponential"))


def test_wald_intervals_on_both_scales_from_both_informations(sixteen):
    rate, fit = 1 / sixteen[0].mean(), sixteen[1]
    design = D.expected_information({"A": bm.Exponential(rate)}, 4)
    expected = {
        "wald": np.exp(Z / 4),
        "wald_natural": 1 + Z / 4,
        "expected": np.exp(Z / 2),
        "expected_natural": 1 + Z / 2,
    }
    for method, factors in expected.items():
        np.testing.assert_allclose(D.intervals(fit, method, information=design)[LIMITS], [rate * factors], rtol=1e-4)
    with pytest.raises(ValueError, match="information="):
        D.intervals(fit, "expected")


def test_the_profile_of_a_rate_and_of_a_derived_quantity(sixteen):
    roots = [optimize.brentq(lambda r: 32 * (r - 1 - np.log(r)) - Z[1] ** 2, *side) for side in [(0.1, 1), (1, 9)]]
    rates = np.array(roots) / sixteen[0].mean()
    np.testing.assert_allclose(
        D.intervals(sixteen[1], "profile", quantities=["mean_life"])[LIMITS][:2], [rates, 1 / rates[::-1]], rtol=1e-5
    )


def test_profile_limits_are_where_a_refit_with_the_parameter_fixed_drops_enough(pumps, pumps_mle):
    for key, limits in D.intervals(pumps_mle, "profile")[LIMITS].iterrows():
        for limit in limits:
            assert pumps_mle.loglik - bm.fit_mle(pumps.replace(priors={key: limit})).loglik == pytest.approx(
                Z[1] ** 2 / 2, abs=5e-3
            )


@pytest.mark.parametrize("failures", [{"A|B": 2, "A|C": 3, "B|C": 10}, {"A|B": 12, "C": 5}], ids=["boundary", "ridge"])
def test_a_profile_works_where_wald_does_not(failures):
    model = bm.SeriesModel(counted(failures, 30), "exponential")
    with quiet():
        fit = bm.fit_mle(model)
        lower, upper, note = D.intervals(fit, "profile").loc[("A", "rate"), [*LIMITS, "note"]]
        assert fit.loglik - bm.fit_mle(model.replace(priors={"A.rate": upper})).loglik == pytest.approx(
            Z[1] ** 2 / 2, abs=5e-3
        )
    assert lower == 0
    assert "open-ended" in note


@pytest.mark.parametrize("seed", [6, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (3, 7, 9))])
def test_profile_limits_of_unlike_parts_are_those_of_a_grid_over_shapes_with_em_inside(seed):
    data = unlike_parts(seed)
    with quiet():
        limits = D.intervals(bm.fit_mle(bm.SeriesModel(data)), "profile")
    verdicts = list(judge(data, limits, Z[1] ** 2 / 2).values())
    assert set(verdicts) <= {"right", "wide"}
    assert verdicts.count("wide") <= 1  # the grid can step over a sharp peak that the search finds


def test_the_profile_of_a_strongly_accelerated_life_test_is_close_to_wald():
    life = {"A": bm.Weibull(12, 1000, coefficients={"stress": -3.0}, effect="aft")}
    data = bm.simulate(life, covariates={"stress": np.arange(1500) % 3}, random_seed=1)
    fit = bm.fit_mle(bm.SeriesModel(data, covariates=["stress"], effect="aft"))
    profile, wald = D.intervals(fit, "profile"), fit.summary()
    np.testing.assert_array_less(abs(profile[LIMITS] - wald[LIMITS]).max(axis=1), 0.1 * wald["sd"])
    assert not profile["note"].any()


def test_a_profile_spans_both_mirrored_modes():
    parts = {"A": bm.Weibull(0.7, 3), "B": bm.Weibull(5, 1.5)}
    data = bm.simulate(parts, 1000, masking=bm.masking.Groups([["A", "B"]]), censoring=1.7, random_seed=1)
    with quiet():
        limits = D.intervals(bm.fit_mle(bm.SeriesModel(data)), "profile")[LIMITS]
    np.testing.assert_allclose(limits.loc["A"], limits.loc["B"], rtol=1e-3)
    assert limits.loc[("A", "shape"), "lower"] < 0.7 < 5 < limits.loc[("A", "shape"), "upper"] < 8


def test_a_profile_says_when_a_spike_leaves_the_likelihood_without_a_bound():
    parts = {"A": bm.Weibull(1, 3), "B": bm.Weibull(4, 1.5)}
    data = bm.simulate(parts, 30, masking=bm.masking.Bernoulli(0.9), random_seed=5)
    with quiet():
        fit = bm.fit_mle(bm.SeriesModel(data))
    spike = {"A": bm.Weibull(1e9, data.to_frame()["time"].max()), "B": bm.Weibull(1.5, 1.2)}
    assert bm.log_likelihood(data, spike).sum() > fit.loglik
    table = D.intervals(fit, "profile")
    assert table.loc[("A", "shape"), "upper"] == np.inf
    assert table["note"].str.contains("spikes at one failure").all()


@pytest.mark.slow
def test_the_bootstrap_against_scipy(sixteen):
    times, fit = sixteen
    found = D.bootstrap(fit, 1200, random_seed=1, workers=1)
    for method in ("percentile", "bca"):
        theirs = stats.bootstrap([times], lambda t, axis: 1 / t.mean(axis), method=method, n_resamples=40_000, rng=1)
        np.testing.assert_allclose(found.summary(method)[LIMITS], [theirs.confidence_interval], rtol=0.06)
    errors, row = theirs.bootstrap_distribution - 1 / times.mean(), found.summary().iloc[0]
    assert (row["bias"], row["mse"]) == (
        pytest.approx(errors.mean(), abs=0.1 * errors.std()),
        pytest.approx((errors**2).mean(), rel=0.25),
    )
    centred = times - times.mean()
    assert found._acceleration[0] == pytest.approx(-(centred**3).sum() / 6 / (centred**2).sum() ** 1.5, rel=1e-4)


@pytest.mark.slow
def test_the_parametric_bootstrap_against_the_exact_sampling_distribution(sixteen):
    found = D.bootstrap(sixteen[1], 400, parametric=True, random_seed=1, workers=1)
    assert stats.kstest(found.replicates.iloc[:, 0], stats.invgamma(16, scale=16 / sixteen[0].mean()).cdf).pvalue > 0.01


def test_resamples_that_fail_are_counted_and_reported():
    fit = bm.fit_mle(bm.SeriesModel(records((1, "exact", "A", 1), (5, "right", "", 9)), "exponential"))
    found = D.bootstrap(fit, 200, random_seed=1, workers=1)
    assert found.failed == found.summary()["failed"].item() == pytest.approx(200 * 0.9**10, abs=20)
    assert f"{found.failed} gave no fit" in " ".join(repr(found).split())
    assert "gave no value" in found.summary()["note"].item()


@pytest.mark.slow
def test_with_plenty_of_data_all_intervals_agree_and_no_reason_is_given():
    parts = {"A": bm.Weibull(1, 3), "B": bm.Weibull(3, 2)}
    model = bm.SeriesModel(bm.simulate(parts, 2000, masking=bm.masking.Bernoulli(0.3), censoring=2.0, random_seed=1))
    post = bm.sample(model, random_seed=1)
    table = D.compare_intervals(
        post, methods=["wald", "wald_natural", "profile"], quantities={"h": lambda fit: fit.hazard([1, 2])}, prob=0.9
    )
    np.testing.assert_allclose(table.filter(like="_ratio"), 1, atol=0.08)
    assert (table["reason"] == "").all()
    assert table.loc[("system", "h(2)"), "posterior_lower"] == post.hazard(2, prob=0.9).loc["system", "lower"]
    resampled = D.compare_intervals(
        post, methods=["percentile", "bca", "parametric"], resamples=60, prob=0.8, random_seed=1, workers=1
    )
    np.testing.assert_allclose(resampled.filter(like="_ratio"), 1, atol=0.45)


@pytest.mark.parametrize(
    ("data", "priors", "method", "words"),
    [
        (counted({"A|B": 12, "C": 5}, 30), {}, "wald", "do not identify it"),
        (counted({"A|B": 2, "A|C": 3, "B|C": 10}, 30), {}, "wald", "on the boundary"),
        (six_rows(), {}, "wald_natural", "impossible values"),
        (counted({"A": 2}, 30), {}, "wald", "Few failures"),
        (counted({"A": 30}, 30), {"rate": pm.Gamma.dist(400, 400)}, "wald", "prior says more"),
    ],
)
def test_a_reason_is_given_where_they_disagree(data, priors, method, words):
    model = bm.SeriesModel(data, "exponential", priors=priors)
    with quiet():
        table = D.compare_intervals(bm.sample(model, random_seed=1), bm.fit_mle(model), methods=[method])
    assert words in table["reason"].iloc[0]
    assert words in " ".join(repr(table).split())


def test_fits_to_different_data_are_refused(pumps, pumps_post):
    with pytest.raises(ValueError, match="same data"):
        D.compare_intervals(pumps_post, bm.fit_mle(pumps.replace(data=pumps.data.to_frame()[1:])))


def test_the_shape_of_a_part_without_hazard_is_neither_limited_nor_counted(pumps, pumps_mle):
    with quiet():
        fit = bm.fit_mle(pumps.replace(data=bm.read_data(pumps.data, components=[*pumps.components, "case"])))
    assert D.intervals(fit, "profile").loc[("case", "shape"), LIMITS].tolist() == [0, np.inf]
    assert fit.aic == pytest.approx(pumps_mle.aic + 2)
