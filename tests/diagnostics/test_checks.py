import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import bayesmask as bm
from bayesmask import diagnostics as D
from bayesmask import masking as M
from bayesmask.data import nonparametric
from bayesmask.inference.replicate import Replicator
from tests.support import EVERY_ROW, counted, quiet, records

PARTS = {"A": bm.Weibull(1.0, 3), "B": bm.Weibull(4, 1.5)}


@pytest.mark.parametrize("entry", [0.0, np.tile([0, 0.5], 3000)], ids=["from new", "truncated"])
@pytest.mark.parametrize(
    "censoring",
    [bm.Exponential(0.5), EVERY_ROW, bm.censoring.Inspection(np.tile([0.6, 1.0, 1.5], 2000))],
    ids=["random", "mixed", "once"],
)
def test_the_nonparametric_estimate_finds_the_truth(censoring, entry):
    found, t = (
        nonparametric.reliability(bm.simulate(PARTS, 6000, censoring=censoring, entry=entry, random_seed=1)._rows),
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
        nonparametric.reliability(bm.read_data(f)._rows)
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
    real, fake = (data.to_frame(), Replicator(fit.model)(fit._tables[:, :1], np.random.default_rng(0)).to_frame())
    for column in ("status", "candidates", "cause"):
        assert fake[column].value_counts(normalize=True).to_dict() == pytest.approx(
            real[column].value_counts(normalize=True).to_dict(), abs=0.03
        )
    assert fake["time"].mean() == pytest.approx(real["time"].mean(), rel=0.03)


def test_the_posterior_predictive_check_passes_the_right_family_and_fails_a_wrong_one():
    model = bm.SeriesModel(
        bm.simulate(PARTS, 400, masking=M.Bernoulli(0.3), censoring=bm.Exponential(0.3), random_seed=1)
    )
    right, wrong = (
        D.posterior_predictive(bm.sample(model.replace(family=f), random_seed=1), draws=200, random_seed=1)
        for f in ("weibull", "exponential")
    )
    assert right["p_value"].min() > 0.02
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


def test_the_ladder_of_models_picks_the_true_one():
    parts = {"A": bm.Weibull(2, 3), "B": bm.Weibull(2, 1.5)}
    table = D.compare_models(
        bm.simulate(parts, 300, masking=M.Bernoulli(0.3), censoring=2, random_seed=1), random_seed=1
    )
    assert table["parameters"].tolist() == [2, 3, 4]
    assert table["bic"].idxmin() == "common shape"
    assert table.loc["common shape", "p_value"] < 1e-9 < 0.05 < table.loc["weibull", "p_value"]
    assert table.loc["exponential", "elpd_diff"] < -4 * table.loc["exponential", "se_diff"]
    np.testing.assert_allclose(table["elpd_loo"], -table["aic"] / 2, atol=1)


def test_one_model_that_fails_does_not_abort_the_rest():
    table = D.compare_models(records((900, "exact", "A"), (400, "right", "")), bayesian=False)
    assert table["aic"].notna().tolist() == [True, False]
    assert "no finite MLE" in table.loc["weibull", "note"]
    ranked = bm.SeriesModel(bm.load_example("pumps"), "exponential", masking=M.RankBased())
    assert D.compare_models(ranked, bayesian=False)["aic"].notna().tolist() == [True, True, False]


def test_likelihoods_that_are_not_comparable_are_refused(pumps):
    with pytest.raises(ValueError, match="not comparable: 'a' leaves out"):
        D.compare_models({"a": pumps, "b": pumps.replace(masking=M.Bernoulli(0.3))})
    with pytest.raises(ValueError, match="different records"):
        D.compare_models({"a": pumps, "b": pumps.replace(data=pumps.data.merge({"x": ["pump", "valve"]}))})


def test_the_statistic_is_scipys_when_nothing_is_censored():
    times = stats.expon.rvs(size=40, random_state=1)
    fit = bm.fit_mle(bm.SeriesModel(pd.DataFrame({"time": times, "status": "exact", "candidates": "A"}), "exponential"))
    assert D.goodness_of_fit(fit, 5, random_seed=1).statistic == pytest.approx(
        stats.cramervonmises(times, "expon", (0, times.mean())).statistic, rel=1e-5
    )


@pytest.mark.parametrize(
    "censoring", [bm.Exponential(0.4), bm.censoring.Periodic(0.3, 1.8)], ids=["censored", "inspected"]
)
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
    for seed in range(200):
        data = bm.simulate(parts, 60, masking=M.Bernoulli(0.3), censoring=bm.Exponential(0.5), random_seed=seed)
        with quiet():
            fit = bm.fit_mle(bm.SeriesModel(data, family))
        p += [D.goodness_of_fit(fit, 19, random_seed=seed + 1000, workers=1).p_value] if fit.converged else []
    print(f"{family}: rejected {np.mean(np.array(p) <= 0.05):.3f} at 5% and {np.mean(np.array(p) <= 0.2):.3f} at 20%")
    for alpha in (0.05, 0.2, 0.5):
        assert stats.binomtest(int((np.array(p) <= alpha).sum()), len(p), alpha).pvalue > 0.003


@pytest.mark.parametrize("family", ["exponential", "weibull"])
def test_calibration_passes_for_a_sound_model(family):
    data = bm.simulate(PARTS, 40, masking=M.Bernoulli(0.4), censoring=1.5, random_seed=1)
    found = D.calibrate(bm.SeriesModel(data, family), 150, random_seed=1, workers=1)
    assert found.passed
    assert found.failed == 0
    assert found.table["coverage"].between(0.82, 0.97).all()
    assert found.plot().axes


def test_calibration_fails_when_informative_masking_is_ignored():
    model = bm.SeriesModel(counted({"A": 30, "B": 30, "A|B": 30}, 90), "exponential")
    found = D.calibrate(model, 50, masking=M.Bernoulli([0.8, 0.1]), random_seed=1, workers=1)
    assert not found.passed
    assert "Calibration failed for A.rate" in repr(found)
