from itertools import pairwise

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import bayesmask as bm
from bayesmask import diagnostics as D
from bayesmask import masking as M
from bayesmask.data import nonparametric
from bayesmask.diagnostics.age_bands import band_edges
from bayesmask.model.simulation.replication import Replicator
from tests.support import EVERY_ROW, counted, may_misfit, quiet, records

PARTS = {"A": bm.Weibull(1.0, 3), "B": bm.Weibull(4, 1.5)}


@pytest.mark.parametrize("entry", [0.0, np.tile([0, 0.5], 3000)], ids=["from new", "truncated"])
@pytest.mark.parametrize(
    "censoring",
    [bm.Exponential(0.5), EVERY_ROW, bm.censoring.Inspection(np.tile([0.6, 1.0, 1.5], 2000))],
    ids=["random", "mixed", "once"],
)
def test_the_nonparametric_estimate_finds_the_truth(censoring, entry):
    found, t = (
        nonparametric.reliability(
            bm.simulate(PARTS, 6000, censoring=censoring, entry=entry, random_seed=1).records.rows
        ),
        np.array([1.0, 1.5]),
    )
    np.testing.assert_allclose(found.at(t), np.exp(-t / 3 - (t / 1.5) ** 4), atol=0.03)


def test_counts_give_scipys_kaplan_meier_estimate_of_the_repeated_rows():
    frame = (
        bm.load_example("pumps")
        .to_frame()
        .assign(count=np.arange(150) % 3 + 1, time=lambda f: f["time"].round(-1) + 10)
    )
    counted_, repeated = (
        nonparametric.reliability(bm.read_data(f).records.rows)
        for f in (frame, frame.loc[frame.index.repeat(frame["count"])].assign(count=1))
    )
    np.testing.assert_allclose(counted_.at(repeated.ages), repeated.reliability, atol=1e-9)


@pytest.mark.parametrize(
    "censoring",
    [
        1.2,
        bm.Exponential(0.5),
        bm.censoring.Periodic(0.4, 1.6),
        bm.censoring.Inspection(np.linspace(0.2, 2, 8000)),
        bm.censoring.Mixture([1.6, bm.censoring.Periodic(0.4, 1.6)]),
    ],
    ids=["fixed", "random", "periodic", "once", "mixed"],
)
def test_replicates_are_watched_and_masked_like_the_data(censoring):
    data = bm.simulate(PARTS, 8000, censoring=censoring, masking=M.Bernoulli(0.4), second_stage=0.2, random_seed=1)
    fit = bm.fit_mle(bm.SeriesModel(data))
    real, fake = (
        data.to_frame(),
        Replicator(fit.result.problem)(fit.result.values[:, :1], np.random.default_rng(0)).to_frame(),
    )
    for column in ("status", "candidates", "cause"):
        assert fake[column].value_counts(normalize=True).to_dict() == pytest.approx(
            real[column].value_counts(normalize=True).to_dict(), abs=0.03
        )
    assert fake["time"].mean() == pytest.approx(real["time"].mean(), rel=0.03)


@may_misfit
def test_the_posterior_predictive_check_passes_the_right_family_and_fails_a_wrong_one():
    model = bm.SeriesModel(
        bm.simulate(PARTS, 400, masking=M.Bernoulli(0.3), censoring=bm.Exponential(0.3), random_seed=1)
    )
    right, wrong = (
        D.posterior_predictive(bm.sample(model.replace(family=f), random_seed=1), draws=200, random_seed=1)
        for f in ("weibull", "exponential")
    )
    assert right["p_value"].min() >= 0.01  # the least of some twenty
    assert (wrong["p_value"].groupby("check").min() < 0.01).all()
    assert "does not reproduce" in wrong.notes[0]


def test_the_set_frequencies_reveal_a_wrong_masking_model(pumps):
    table = D.posterior_predictive(
        bm.sample(pumps.replace(masking=M.Bernoulli(0.1)), random_seed=1), draws=100, random_seed=1
    )
    assert (
        table.loc["reliability", "p_value"].min() > 0.05 > table.loc[("early failures", "board|pump|valve"), "p_value"]
    )


def test_loo_agrees_with_exact_leave_one_out_on_a_conjugate_case():
    rows = [
        (0.3, "exact", "A", 3),
        (1.1, "exact", "A", 1),
        (2.4, "exact", "A", 5),
        (0.8, "exact", "A", 4),
        (3.0, "right", "", 6),
        (0, "right", "", 1),
    ]
    post = bm.sample(
        bm.SeriesModel(records(*rows), "exponential", priors={"rate": pm.Gamma.dist(2, 3)}), draws=4000, random_seed=1
    )
    t, failed, count = np.array([(row[0], row[1] == "exact", row[3]) for row in rows], float).T
    a, b = 2 + count @ failed, 3 + count @ t
    exact = special.gammaln(a) - a * np.log(b) - special.gammaln(a - failed) + (a - failed) * np.log(b - t)
    found = D.loo(post)
    np.testing.assert_allclose(found.pointwise, exact, atol=0.015)
    assert found.elpd == pytest.approx(count @ exact, abs=0.05)


def test_loo_is_arvizs_own(pumps):
    post = bm.sample(pumps.replace(data=pumps.data.to_frame().assign(count=np.arange(150) % 2 + 1)), random_seed=1)
    ours, theirs = D.loo(post), az.loo(post.compute_log_likelihood())
    assert (ours.elpd, ours.se, ours.p) == pytest.approx((theirs.elpd, theirs.se, theirs.p), abs=0.02)


@pytest.mark.slow
def test_the_ladder_of_models_picks_the_true_one():
    parts = {"A": bm.Weibull(2, 3), "B": bm.Weibull(2, 1.5)}
    table = D.compare_models(
        bm.simulate(parts, 300, masking=M.Bernoulli(0.3), censoring=2, random_seed=1), random_seed=1
    )
    assert table["parameters"].tolist() == [2, 3, 4, 6]
    assert table.loc["flexible", "p_value"] > 0.05
    assert table["bic"].idxmin() == "common shape"
    assert table.loc["common shape", "p_value"] < 1e-9 < 0.05 < table.loc["weibull", "p_value"]
    assert table.loc["exponential", "elpd_diff"] < -4 * table.loc["exponential", "se_diff"]
    np.testing.assert_allclose(table["elpd_loo"][:3], -table["aic"][:3] / 2, atol=1)
    assert table.loc["flexible", "elpd_loo"] == pytest.approx(table.loc["weibull", "elpd_loo"], abs=2)


def test_one_model_that_fails_does_not_abort_the_rest():
    table = D.compare_models(records((900, "exact", "A"), (400, "right", "")), bayesian=False)
    assert table["aic"].notna().tolist() == [True, False, False]
    assert "no finite MLE" in table.loc["weibull", "note"]
    ranked = bm.SeriesModel(bm.load_example("pumps"), "exponential", masking=M.RankBased())
    assert D.compare_models(ranked, bayesian=False)["aic"].notna().tolist() == [True, True, False, False]


def test_likelihoods_that_are_not_comparable_are_refused(pumps):
    with pytest.raises(ValueError, match="not comparable: 'a' leaves out"):
        D.compare_models({"a": pumps, "b": pumps.replace(masking=M.Bernoulli(0.3))})
    with pytest.raises(ValueError, match="different records"):
        D.compare_models({"a": pumps, "b": pumps.replace(data=pumps.data.merge({"x": ["pump", "valve"]}))})


def staggered(n, seed):
    """Units of all ages, each watched for a short time."""
    entry = np.random.default_rng(seed).uniform(0, 1.6, n)
    return bm.simulate(PARTS, n, masking=M.Bernoulli(0.3), entry=entry, censoring=entry + 0.15, random_seed=seed)


@may_misfit
def test_expected_failures_are_the_rate_times_the_exposure_in_each_band():
    frame = staggered(300, 1).to_frame().assign(count=np.arange(300) % 3 + 1, hot=np.arange(300) % 2)
    fit = bm.fit_mle(bm.SeriesModel(frame, "exponential", covariates=["hot"]))
    table, estimate = D.goodness_of_fit(fit, 1, random_seed=1).table, fit.summary()["estimate"]
    rate = sum(estimate[name, "rate"] * np.exp(estimate[name, "hot"] * frame["hot"]) for name in "AB")
    for band, (low, high) in enumerate(pairwise([0, *band_edges(fit.model.data.records.rows, 6), np.inf])):
        exposure = frame["time"].clip(low, high) - frame["entry"].clip(low, high)
        failed = (frame["status"] == "exact") & frame["time"].between(low, high)
        assert table.iloc[band].tolist() == pytest.approx([frame["count"] @ failed, frame["count"] @ (rate * exposure)])


def test_a_failure_between_inspections_is_spread_over_its_interval():
    data = records((1.0, "interval", "A", 5, 4.0), (2.0, "left", "A", 5, None), (4.0, "right", "", 3, None))
    fit = bm.fit_mle(bm.SeriesModel(data, "exponential"))
    rate = fit.summary()["estimate"].item()
    lives = [stats.truncexpon((b - a) * rate, a, 1 / rate) for a, b in [(1, 4), (0, 2)]]
    observed = 5 * sum(life.cdf(2) for life in lives)
    exposure = 5 * sum(life.expect(lambda t: min(t, 2)) for life in lives) + 3 * 2
    table = D.goodness_of_fit(fit, 9, random_seed=1).table
    assert table.loc["up to 2"].tolist() == pytest.approx([observed, rate * exposure], rel=1e-5)


@pytest.mark.slow
@may_misfit
def test_both_checks_of_fit_have_power_under_staggered_entry():
    model = bm.SeriesModel(staggered(500, 3))
    wrong = model.replace(family="exponential")
    with quiet():
        p_values = [D.goodness_of_fit(bm.fit_mle(m), 39, random_seed=1, workers=1).p_value for m in (model, wrong)]
    assert p_values[0] > 0.05 > p_values[1]
    right_table, wrong_table = (
        D.posterior_predictive(bm.sample(m, random_seed=1), draws=100, random_seed=1, workers=1) for m in (model, wrong)
    )
    assert right_table.loc["failures at age", "p_value"].min() > 0.05
    assert "failures at age" in wrong_table.notes[0]


def test_replicates_keep_a_watch_of_fixed_length_after_entry():
    fit = bm.fit_mle(bm.SeriesModel(staggered(500, 3)))
    frame = Replicator(fit.result.problem)(fit.result.values[:, :1], np.random.default_rng(0)).to_frame()
    watch = frame["time"] - frame["entry"]
    np.testing.assert_allclose(watch[frame["status"] == "right"], 0.15, rtol=1e-6)
    assert watch.max() < 0.150001


def sparse_teardown(listing, seed):
    parts = {name: bm.Exponential(1 + j / 2) for j, name in enumerate("ABCDE")}
    return bm.simulate(parts, 400, masking=M.Bernoulli(listing), second_stage=0.3, random_seed=seed)


@pytest.mark.slow
def test_the_check_of_c2_holds_its_level_in_sparse_tables_where_chi_squared_does_not():
    checks = [D.check_c2(sparse_teardown(0.6, seed), resamples=39, random_seed=seed) for seed in range(150)]
    assert np.mean([stats.chi2.sf(check.statistic, check.df) < 0.05 for check in checks]) > 0.13
    assert np.mean([check.p_value <= 0.05 for check in checks]) < 0.09
    assert 0.38 < np.mean([check.p_value <= 0.5 for check in checks]) < 0.62


def test_a_simulated_p_value_has_power_and_is_the_same_on_every_call():
    assert D.check_c2(sparse_teardown([0.8, 0.7, 0.6, 0.5, 0.4], 1), resamples=199).p_value < 0.02
    data = sparse_teardown(0.6, 1)
    assert D.check_c2(data).p_value == D.check_c2(data).p_value
    assert "from 1,999 simulated tables" in " ".join(repr(D.check_c2(data)).split())


@pytest.mark.slow
@pytest.mark.parametrize(
    "censoring", [bm.Exponential(0.4), bm.censoring.Periodic(0.3, 1.8)], ids=["censored", "inspected"]
)
@may_misfit
def test_goodness_of_fit_rejects_a_wrong_family(censoring):
    model = bm.SeriesModel(bm.simulate(PARTS, 300, masking=M.Bernoulli(0.3), censoring=censoring, random_seed=1))
    right, wrong = (
        D.goodness_of_fit(bm.fit_mle(model.replace(family=f)), 39, random_seed=1, workers=1)
        for f in ("weibull", "exponential")
    )
    assert right.p_value > 0.05 > wrong.p_value
    assert "does not fit" in repr(wrong)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["exponential", "weibull"])
def test_goodness_of_fit_holds_its_level_under_censoring(family):
    parts = {"A": bm.Exponential(0.5), "B": bm.Exponential(1)} if family == "exponential" else PARTS
    p = []
    for seed in range(60):
        data = bm.simulate(parts, 60, masking=M.Bernoulli(0.3), censoring=bm.Exponential(0.5), random_seed=seed)
        with quiet():
            fit = bm.fit_mle(bm.SeriesModel(data, family))
        p += [D.goodness_of_fit(fit, 19, random_seed=seed + 1000, workers=1).p_value] if fit.converged else []
    print(f"{family}: rejected {np.mean(np.array(p) <= 0.05):.3f} at 5% and {np.mean(np.array(p) <= 0.2):.3f} at 20%")
    for alpha in (0.05, 0.2, 0.5):
        assert stats.binomtest(int((np.array(p) <= alpha).sum()), len(p), alpha).pvalue > 0.003


@pytest.mark.parametrize("family", ["exponential", "weibull"])
@pytest.mark.slow
def test_calibration_passes_for_a_sound_model(family):
    data = bm.simulate(PARTS, 40, masking=M.Bernoulli(0.4), censoring=1.5, random_seed=1)
    priors = {
        "exponential": {"rate": pm.Gamma.dist(3, 6)},
        "weibull": {"shape": pm.LogNormal.dist(0.5, 0.5), "scale": pm.LogNormal.dist(0.7, 0.5)},
    }
    found = D.calibrate(bm.SeriesModel(data, family, priors=priors[family]), 150, random_seed=1, workers=1)
    assert found.passed
    assert found.failed == 0
    assert found.table["coverage"].between(0.82, 0.97).all()
    assert found.plot().axes


@pytest.mark.slow
def test_calibration_fails_when_informative_masking_is_ignored():
    model = bm.SeriesModel(
        counted({"A": 30, "B": 30, "A|B": 30}, 90), "exponential", priors={"rate": pm.Gamma.dist(3, 6)}
    )
    found = D.calibrate(model, 50, masking=M.Bernoulli([0.8, 0.1]), random_seed=1, workers=1)
    assert not found.passed
    assert "Calibration failed for A.rate" in repr(found)
