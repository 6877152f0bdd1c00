import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize, stats

import bayesmask as bm
from bayesmask.priors import Earlier
from tests.support import assert_same_posterior, counted, may_misfit, quiet, records, rescaled

pytestmark = may_misfit
RESTS = "rests on earlier records"
GAMMA = {"rate": pm.Gamma.dist(1, 1000)}
FIELD, BENCH = counted({"A|B": 40}, 100_000), counted({"A": 2}, 40_000)
LIVES = {"A": bm.Weibull(2.0, 1000), "B": bm.Weibull(1.0, 2500)}
MASKED = {"masking": bm.masking.Bernoulli(0.4), "censoring": 1200}


def estimates(model):
    return bm.fit_mle(model).summary()["estimate"]


def joined(*several, **arguments):
    return bm.read_data(pd.concat([data.to_frame() for data in several], ignore_index=True), **arguments)


@pytest.fixture(scope="module")
def bench_post():
    return bm.sample(bm.SeriesModel(FIELD, "exponential", priors=GAMMA, earlier=Earlier(BENCH)), random_seed=1)


@pytest.fixture(scope="module")
def new():
    return bm.simulate(LIVES, 80, **MASKED, random_seed=1)


@pytest.fixture(scope="module")
def old():
    """The last design, which also had a part D."""
    return bm.simulate(LIVES | {"D": bm.Weibull(3.0, 1100)}, 300, **MASKED, random_seed=2)


@pytest.fixture(scope="module")
def redesign(new, old):
    return bm.fit_mle(bm.SeriesModel(new, earlier=Earlier(old, 0.5)))


def test_one_exponential_part_has_the_conjugate_posterior():
    earlier = [Earlier(counted({"A": 30}, 60_000), 0.4), Earlier(counted({"A": 5}, 9_000), 1)]
    post = bm.sample(
        bm.SeriesModel(counted({"A": 4}, 10_000), "exponential", priors=GAMMA, earlier=earlier), random_seed=1
    )
    truth = stats.gamma(1 + 12 + 5 + 4, scale=1 / (1000 + 24_000 + 9_000 + 10_000))
    assert_same_posterior(post.summary(), [truth.mean()], [truth.std()])
    assert post.summary()["note"].tolist() == [RESTS] == list(set(post.quantile(0.1)["note"]))
    before = bm.diagnostics.prior_predictive(post.model, quantities=(), random_seed=1).loc[("A", "rate")]
    np.testing.assert_allclose(before, stats.gamma(18, scale=1 / 34_000).ppf([0.5, 0.025, 0.975]), rtol=0.06)


def test_a_bench_test_separates_a_confounded_block(bench_post):
    summary = bench_post.summary()
    assert_same_posterior(summary, [7.498e-5, 3.310e-4], [4.32e-5, summary["sd"].iloc[1]])
    assert bench_post.model.identifiability.identified and not bench_post.warnings
    assert all(RESTS in note and "driven by the prior" not in note for note in summary["note"])
    assert RESTS not in bench_post.quantile(0.1).loc["system", "note"]
    assert "They are of A, and say nothing of B." in " ".join(str(bench_post.model).split())


@pytest.mark.parametrize("family", ["exponential", "weibull"])
def test_the_warning_of_a_block_offers_a_test(family):
    assert "supplier's test" in bm.SeriesModel(FIELD, family).identifiability.findings[0]


def test_a_test_without_failures_counts_only_if_it_was_long_enough():
    def identified(hours, **arguments):
        bench = records((hours, "right", "", 10), components=["A"])
        return bm.SeriesModel(FIELD, "exponential", earlier=Earlier(bench), **arguments).identifiability.identified

    assert identified(5000) and not identified(5)
    assert identified(5000, masking=bm.masking.Groups([["A", "B"]]))


def test_a_former_part_shares_the_masked_failures(new, old, redesign):
    def loglik(data, shapes, scales):
        frame = data.to_frame()
        t, failed = frame["time"].to_numpy()[:, None], (frame["status"] == "exact").to_numpy()
        listed = np.array([[name in cell.split("|") for name in data.components] for cell in frame["candidates"]])
        H = (t / scales) ** shapes
        return np.log((H * shapes / t * listed).sum(axis=1)[failed]).sum() - H.sum()

    def loss(logs):
        shapes, scales = np.exp(logs).reshape(3, 2).T
        return -loglik(new, shapes[:2], scales[:2]) - 0.5 * loglik(old, shapes, scales)

    best = optimize.minimize(loss, np.log([2, 1000, 1, 2500, 3, 1100]))
    np.testing.assert_allclose(redesign.summary()["estimate"], np.exp(best.x[:4]), rtol=1e-3)
    assert redesign.loglik == pytest.approx(-best.fun, abs=1e-3) and not redesign.warnings
    assert "The model has no D" in " ".join(str(redesign).split())


def test_a_former_part_of_known_failures_only_censors():
    old = records((100, "exact", "A", 3), (200, "exact", "D", 4), (300, "right", "", 5))
    model = bm.SeriesModel(counted({"A": 2}, 1000), "exponential", earlier=Earlier(old, 0.5))
    assert estimates(model).item() == pytest.approx((2 + 1.5) / (1000 + 2600 / 2))


def test_a_weight_of_one_pools_the_records_and_of_zero_drops_them(new):
    more = bm.simulate(LIVES, 60, **MASKED, random_seed=3)
    pooled, fit = bm.fit_mle(bm.SeriesModel(joined(new, more))), bm.fit_mle(bm.SeriesModel(new, earlier=Earlier(more)))
    np.testing.assert_allclose(fit.summary()[["estimate", "sd"]], pooled.summary()[["estimate", "sd"]], rtol=1e-3)
    table = bm.diagnostics.compare_priors(fit, weights=[0, 0.5], workers=1)
    assert table.index.unique("prior").tolist() == ["current", "weight 0", "weight 0.5"]
    np.testing.assert_allclose(table.loc["weight 0", "estimate"], estimates(bm.SeriesModel(new)), rtol=1e-3)


def test_units_are_converted_and_names_matched():
    field = bm.read_data(FIELD.to_frame(), unit="hours")
    bench = bm.read_data(rescaled(BENCH, 1 / 24).merge({"a": ["A"]}).to_frame(), unit="days")
    model = bm.SeriesModel(field, "exponential", earlier=Earlier(bench))
    np.testing.assert_allclose(estimates(model), [5e-5, 3.5e-4], rtol=1e-4)
    assert "converted from days to hours" in " ".join(str(model).split())


def test_the_copies_on_a_bench_must_be_given():
    with pytest.raises(ValueError, match=r"copies=\{'A': 1\}"):
        bm.SeriesModel(FIELD, "exponential", copies={"A": 4}, earlier=Earlier(BENCH))
    model = bm.SeriesModel(FIELD, "exponential", copies={"A": 4}, earlier=Earlier(BENCH, copies={"A": 1}))
    np.testing.assert_allclose(estimates(model), [5e-5, 2e-4], rtol=1e-4)


def test_an_accelerated_test_gives_the_effect_of_a_covariate_that_is_constant_in_the_field():
    field = counted({"A": 10, "B": 20}, 100_000).to_frame().assign(heat=40.0)
    bench = counted({"A": 16}, 10_000).to_frame()
    model = bm.SeriesModel(field, "exponential", covariates={"A": ["heat"]}, earlier=Earlier(bench.assign(heat=80.0)))
    assert estimates(model)["A", "heat"] == pytest.approx(np.log(16) / 40, rel=1e-4)
    with pytest.raises(bm.DataError, match="no column 'heat'"):
        model.replace(earlier=Earlier(bench))
    with pytest.raises(bm.DataError, match="row 0 of the earlier records"):
        model.replace(earlier=Earlier(bench.assign(heat=np.nan)))


def test_earlier_lots_join_the_new_ones():
    frame = bm.load_example("lots").to_frame()
    late = frame["lot"].isin(sorted(frame["lot"].unique())[::2])
    whole = bm.SeriesModel(frame, "exponential", groups=["lot"], shared=["lot"])
    split = whole.replace(data=frame[late], earlier=Earlier(frame[~late]))
    with quiet():
        np.testing.assert_allclose(estimates(split), estimates(whole), rtol=2e-3)
    assert "count as one group" in " ".join(
        str(split.replace(earlier=Earlier(frame[~late].drop(columns="lot")))).split()
    )


def test_an_earlier_log_keeps_the_ages_of_its_parts(new):
    rows = [
        (s, t + 37 * s, "exact", c) for s in range(6) for t, c in [(500, "A"), (900, "A|B"), (1700, "A"), (2100, "B")]
    ]
    log = pd.DataFrame(rows, columns=["unit", "time", "status", "candidates"])
    once = new.to_frame()[["time", "status", "candidates"]].assign(unit=100 + np.arange(len(new)))
    with pytest.warns(bm.DataWarning, match="the last row is a failure"):
        log, both = (bm.read_data(frame, serial="unit") for frame in (log, pd.concat([log, once])))
    whole = bm.SeriesModel(both)
    with quiet():
        np.testing.assert_allclose(
            estimates(bm.SeriesModel(new, earlier=Earlier(log))),
            estimates(whole),
            rtol=1e-3,
        )


def test_records_that_are_masked_alike_share_the_unknown_masking(new):
    more = bm.simulate(LIVES, 60, **MASKED, random_seed=3)
    whole = bm.SeriesModel(
        joined(new, more), "exponential", masking=bm.masking.Bernoulli(pm.Beta.dist(1, 1), structure="single")
    )
    with quiet():
        np.testing.assert_allclose(
            estimates(whole.replace(data=new, earlier=Earlier(more))), estimates(whole), rtol=1e-3
        )


def test_symptoms_of_earlier_records_count():
    codes = {"code": {"A": {"x": 0.7, "y": 0.3}, "B": {"x": 0.4, "y": 0.6}}}
    new, old = (bm.simulate(LIVES, 80, **MASKED, symptoms=codes, random_seed=seed) for seed in (6, 7))
    whole = bm.SeriesModel(joined(new, old), "exponential", symptoms=["code"])
    with quiet():
        assert bm.fit_mle(whole.replace(data=new, earlier=Earlier(old))).loglik == pytest.approx(
            bm.fit_mle(whole).loglik
        )


def test_earlier_records_may_have_their_own_masking():
    old, masking = counted({"A": 10, "B": 10, "A|B": 20}, 100_000), bm.masking.Bernoulli([0.1, 0.7])
    nothing = records((1e-9, "right", ""), components=["A", "B"])
    np.testing.assert_allclose(
        estimates(bm.SeriesModel(nothing, "exponential", earlier=Earlier(old, masking=masking))),
        estimates(bm.SeriesModel(old, "exponential", masking=masking)),
        rtol=1e-4,
    )


def test_a_renamed_part_says_nothing_of_the_new_one():
    old = counted({"A": 900, "B": 22}, 100_000).merge({"old A": ["A"]})
    model = bm.SeriesModel(counted({"A": 20, "B": 18}, 100_000), "exponential", earlier=Earlier(old))
    np.testing.assert_allclose(estimates(model), [2e-4, 2e-4], rtol=1e-4)


def test_earlier_ages_are_not_extrapolated(new):
    longer = Earlier(bm.simulate({"B": LIVES["B"]}, 100, censoring=9000, random_seed=3))
    notes = bm.fit_mle(bm.SeriesModel(new, earlier=longer)).reliability(6000)["note"]
    assert ["extrapolated" in notes.loc[name] for name in ("A", "B", "system")] == [True, False, True]


def test_the_information_and_the_profile_count_the_weight():
    half = bm.fit_mle(
        bm.SeriesModel(counted({"A": 4}, 1000), "exponential", earlier=Earlier(counted({"A": 8}, 2000), 0.5))
    )
    same = bm.fit_mle(bm.SeriesModel(counted({"A": 8}, 2000), "exponential"))
    for ask in (
        lambda fit: bm.diagnostics.observed_information(fit).standard_errors,
        lambda fit: bm.diagnostics.intervals(fit, "profile")[["lower", "upper"]],
    ):
        np.testing.assert_allclose(ask(half), ask(same), rtol=1e-3)


@pytest.mark.slow
def test_large_earlier_records_are_subsampled():
    lives = {name: bm.Weibull(2, 1000, coefficients={"load": 0.5}) for name in "AB"}
    new, old = (
        bm.simulate(lives, n, **MASKED, covariates={"load": np.random.default_rng(n).normal(size=n)}, random_seed=n)
        for n in (50, 40_000)
    )
    model = bm.SeriesModel(new, covariates=["load"], earlier=Earlier(old, 0.5))
    fit, exact = bm.fit_mle(model), bm.fit_mle(model, starts=1, compress=False).summary()
    assert fit.info["approximation"]["terms"] < 15_000 and set(fit.summary()["note"]) == {RESTS}
    np.testing.assert_array_less(abs(fit.summary()["estimate"] - exact["estimate"]), 0.02 * exact["sd"])
    np.testing.assert_allclose(fit.summary()["sd"], exact["sd"], rtol=0.01)


@pytest.mark.slow
def test_calibration_draws_the_truth_given_the_earlier_records():
    data = bm.simulate({"A": bm.Exponential(1e-3)}, 20, censoring=1500, random_seed=1)
    model = bm.SeriesModel(data, "exponential", earlier=Earlier(counted({"A": 40}, 40_000), 0.5))
    assert bm.diagnostics.calibrate(model, 20, random_seed=1, workers=1).passed


@pytest.mark.slow
def test_the_report_says_what_was_brought_in(bench_post, tmp_path):
    bench_post.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "The earlier records count in full" in page and RESTS in page


def test_a_conflict_is_warned_of_and_names_the_part():
    earlier = Earlier(counted({"A": 90, "B": 30}, 100_000))
    with pytest.warns(
        bm.FitWarning, match="contradict the earlier records: the earlier ones alone put the A's risk"
    ) as caught:
        fit = bm.fit_mle(bm.SeriesModel(counted({"A": 20, "B": 30}, 100_000), "exponential", earlier=earlier))
    assert "B's" not in str(caught[0].message)
    assert ["in conflict with earlier records" in note for note in fit.summary()["note"]] == [True, False]


def test_slight_earlier_records_mark_nothing():
    model = bm.SeriesModel(
        counted({"A": 50}, 100_000), "exponential", earlier=Earlier(counted({"A": 50}, 100_000), 0.1)
    )
    assert bm.fit_mle(model).summary()["note"].tolist() == [""]


def test_saving_and_pickling_keep_the_earlier_records(redesign, bench_post, tmp_path):
    for fit in (redesign, bench_post):
        fit.save(tmp_path / "fit.nc")
        for again in (bm.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
            assert str(again) == str(fit) and str(again.model) == str(fit.model)


def test_the_log_prior_holds_the_earlier_records(bench_post):
    rate = bench_post.idata.posterior["rate"].sel(component="A")
    np.testing.assert_allclose(bench_post.compute_log_prior().log_prior["earlier_1"], 2 * np.log(rate) - 40_000 * rate)
    assert bm.diagnostics.prior_sensitivity(bench_post).loc[("B", "rate"), "verdict"] == RESTS


def test_the_bootstrap_resamples_the_earlier_records():
    bench = records((500, "exact", "A", 25), (500, "right", "", 975))
    fit = bm.fit_mle(bm.SeriesModel(FIELD, "exponential", earlier=Earlier(bench)))
    rates = bm.diagnostics.bootstrap(fit, 20, random_seed=1, workers=1).summary()
    assert rates.loc[("A", "rate"), "sd"] == pytest.approx(1e-5, rel=0.4)


def test_models_with_other_earlier_records_have_no_comparable_aic(bench_post):
    models = {"with": bench_post.model, "without": bench_post.model.replace(earlier=None)}
    assert bm.diagnostics.compare_models(models, bayesian=False)["aic"].isna().all()


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Earlier(BENCH, 1.5), ValueError, "from 0 to 1"),
        (lambda: Earlier(BENCH, np.nan), ValueError, "from 0 to 1"),
        (lambda: Earlier(BENCH, copies={"B": 1}), ValueError, "component of the earlier records"),
        (lambda: Earlier(BENCH, masking=bm.masking.BySet()), ValueError, "parameters to estimate"),
        (lambda: bm.SeriesModel(FIELD, earlier=BENCH), TypeError, "bm.priors.Earlier"),
        (
            lambda: bm.SeriesModel(FIELD, earlier=Earlier(counted({"C": 1}, 9))),
            bm.DataError,
            "none of the model's parts",
        ),
    ],
)
def test_mistakes_are_refused(make, error, message):
    with pytest.raises(error, match=message):
        make()
