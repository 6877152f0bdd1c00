import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesmask as bm
from tests.support import LIVES, PUBLISHED, counted, may_misfit, needs_published, quiet, records, rescaled, six_rows

FITS = json.loads((PUBLISHED / "fits.json").read_text()) if PUBLISHED.is_dir() else [None]
SHAPED = ["weibull", "lognormal", "gamma", "loglogistic", "gompertz"]


def test_the_six_row_example():
    fit = bm.fit_mle(bm.SeriesModel(six_rows(), "exponential"))
    outer, middle = (7 - 17**0.5) / 74.8, (1 + 17**0.5) / 37.4
    np.testing.assert_allclose(fit.summary()["estimate"], [outer, middle, outer], rtol=1e-6)
    loglik = np.log((outer + middle) ** 2 * middle * 2 * outer) - 4
    assert (fit.loglik, fit.aic, fit.bic) == pytest.approx((loglik, 6 - 2 * loglik, 3 * np.log(6) - 2 * loglik))


@needs_published
@pytest.mark.parametrize(
    "entry", FITS, ids=lambda e: e and f"{e['file']}-{next(iter(e['components'].values()))['family']}"
)
@may_misfit
def test_published_fits(entry):
    families = {name: own["family"] for name, own in entry["components"].items()}
    fit = bm.fit_mle(bm.SeriesModel(PUBLISHED / entry["file"], families, covariates=entry["covariates"]))
    assert fit.converged
    assert fit.loglik == pytest.approx(entry["loglik"], abs=1e-5)
    for (component, parameter), value in fit.summary()["estimate"].items():
        assert value == pytest.approx(entry["components"][component][parameter], rel=1e-4)


@needs_published
@pytest.mark.slow
@pytest.mark.parametrize("entry", FITS, ids=lambda e: e and e["file"])
@may_misfit
def test_the_default_posterior_of_published_data_is_clean_and_holds_the_reference_fit(entry):
    families = {name: own["family"] for name, own in entry["components"].items()}
    post = bm.sample(bm.SeriesModel(PUBLISHED / entry["file"], families, covariates=entry["covariates"]), random_seed=1)
    for (component, parameter), row in post.summary().iterrows():
        assert row["lower"] < entry["components"][component][parameter] < row["upper"]


@needs_published
def test_published_standard_errors():
    fit = bm.fit_mle(bm.SeriesModel(PUBLISHED / "guo_2013.csv"))
    expected = [0.34898, 327.29, 0.30616, 305.52, 0.26805, 264.07]
    np.testing.assert_allclose(fit.summary()["sd"], expected, rtol=5e-5)
    np.testing.assert_allclose(bm.diagnostics.observed_information(fit).standard_errors, expected, rtol=5e-5)


@needs_published
def test_an_unbounded_likelihood_is_never_passed_off_as_a_fit():
    frame = pd.read_csv(PUBLISHED / "nelson_class_h_3modes.csv")
    frame["arrhenius"] = 11605 / (frame["celsius"] + 273.15)
    with pytest.warns(bm.FitWarning, match="no finite|no single finite|boundary"):
        bm.fit_mle(bm.SeriesModel(frame, "lognormal", covariates=["arrhenius"], effect="aft"))


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([*[(t, "exact", "A", 1) for t in range(1, 6)], (6, "right", "", 100)], [1.21554, 71.8322]),
        ([(a, "interval", "A", 1, 10 * a) for a in (1, 10, 100)], [0.65306, 73.3931]),
    ],
)
def test_data_that_break_other_optimizers(rows, expected):
    model = bm.SeriesModel(records(*rows))
    np.testing.assert_allclose(bm.fit_mle(model).summary()["estimate"], expected, rtol=1e-5)
    assert all(bm.fit_mle(model.replace(family=family)).converged for family in ("lognormal", "gamma", "loglogistic"))


DEGENERATE = {
    "the last unit fails": (
        [(900, "exact", "A"), (400, "right", ""), (650, "right", ""), (880, "right", "")],
        "no finite MLE",
    ),
    "all at one age": ([(10, "exact", "A")] * 3, "no finite MLE"),
    "no failure": ([(10, "right", ""), (20, "right", "")], "no unit has failed"),
    "all left-censored": ([(10, "left", "A"), (20, "left", "A"), (35, "left", "A")], "one side only"),
    "one interval": ([(10, "interval", "A", 4, 20)], "finite MLE"),
}


@pytest.mark.slow
@pytest.mark.parametrize("family", SHAPED)
@pytest.mark.parametrize("case", DEGENERATE)
def test_where_there_is_no_mle_it_says_why_and_the_posterior_works(case, family):
    rows, reason = DEGENERATE[case]
    model = bm.SeriesModel(records(*rows, components=["A"]), family)
    with pytest.warns(bm.FitWarning, match=reason):
        fit = bm.fit_mle(model)
    assert not fit.converged
    assert fit.summary()["estimate"].isna().all()
    assert np.isnan([fit.loglik, *fit.quantile(0.1)["estimate"]]).all()
    # Nothing bounds H from above here, and for these families H = 10,000 means a scale beyond what a float holds.
    unbounded = case == "all left-censored" and family in ("gamma", "loglogistic")
    with quiet():
        post, mode = bm.sample(model, random_seed=1, target_accept=0.8 if unbounded else None), bm.fit_map(model)
    assert mode.converged
    if unbounded:
        assert "tighter priors" in post.warnings[0]
    else:
        assert post.summary()["r_hat"].max() < 1.05
        assert post.idata.sample_stats["diverging"].mean() < 0.01
    assert "There is no MLE" in bm.diagnostics.compare_intervals(post, fit)["reason"].iloc[0]
    if case == "no failure":
        assert post.summary()["note"].str.contains("driven by the prior").all()


@pytest.mark.parametrize("family", [life.family for life in LIVES.values()], ids=LIVES)
def test_a_unit_censored_at_zero_adds_nothing_and_an_interval_may_start_there(family):
    rows = [(t, "exact", "A") for t in (0.6, 0.7, 0.9, 1.4, 1.5, 2.2)]
    one, other = (records(*rows, (1, "left", "A")), records(*rows, (0, "interval", "A", 1, 1), (0, "right", "")))
    with quiet():
        assert bm.fit_map(bm.SeriesModel(one, family)).loglik == pytest.approx(
            bm.fit_map(bm.SeriesModel(other, family)).loglik
        )


@pytest.mark.parametrize("time", [0, -1])
def test_an_impossible_failure_time_names_the_row(time):
    with pytest.raises(bm.DataError, match=r"row 1.*time"):
        records((1, "exact", "A"), (time, "exact", "A"))


def test_one_component_against_scipy():
    times = stats.weibull_min(1.7, scale=1000).rvs(80, random_state=1)
    data = records(*[(min(t, 1200), "exact" if t < 1200 else "right", "A" * int(t < 1200)) for t in times])
    shape, _, scale = stats.weibull_min.fit(
        stats.CensoredData.right_censored(times.clip(max=1200), times >= 1200), floc=0
    )
    np.testing.assert_allclose(bm.fit_mle(bm.SeriesModel(data)).summary()["estimate"], [shape, scale], rtol=1e-5)


def test_the_map_is_the_mode_on_the_log_scale():
    fit = bm.fit_map(bm.SeriesModel(counted({"A": 7}, 20), "exponential", priors={"rate": pm.Gamma.dist(3, 5)}))
    assert fit.summary()["estimate"].item() == pytest.approx((3 + 7) / (5 + 20), rel=1e-6)
    assert "logarithms" in repr(fit)


def test_a_map_at_the_limit_of_its_prior_is_marked():
    with pytest.warns(bm.FitWarning, match="boundary"), pytest.warns(bm.FitWarning, match="contradict"):
        fit = bm.fit_map(
            bm.SeriesModel(counted({"A": 70}, 20), "exponential", priors={"rate": pm.Uniform.dist(0.5, 2)})
        )
    assert tuple(fit.summary().iloc[0][["estimate", "note"]]) == (
        pytest.approx(2),
        "in conflict with the prior; on the boundary",
    )


def test_the_mle_ignores_priors(pumps, pumps_mle):
    tight = pumps.replace(priors={"shape": pm.Uniform.dist(5, 6)})
    assert bm.fit_mle(tight).loglik == pytest.approx(pumps_mle.loglik)


def test_a_boundary_estimate_is_marked():
    with pytest.warns(bm.FitWarning, match="no hazard at all for A"):
        fit = bm.fit_mle(bm.SeriesModel(counted({"A|B": 2, "A|C": 3, "B|C": 10}, 30), "exponential"))
    table = fit.summary()
    np.testing.assert_allclose(table["estimate"], [0, 0.2, 0.3], atol=1e-7)
    assert table["note"].tolist() == ["on the boundary", "", ""]
    assert table["sd"].isna().tolist() == [True, False, False]
    assert fit.attribution().loc[(0, "B"), "estimate"] == 1


@pytest.mark.parametrize("family", ["exponential", *SHAPED])
@may_misfit
def test_a_component_that_no_set_names_leaves_the_others_as_they_were(family):
    data = bm.simulate(
        {"A": bm.Weibull(2, 1), "B": bm.Weibull(3, 1.5)}, 80, masking=bm.masking.Bernoulli(0.3), random_seed=1
    )
    with pytest.warns(bm.FitWarning) as caught:
        fit = bm.fit_mle(bm.SeriesModel(bm.read_data(data, components=["A", "B", "C"]), family))
    assert any("No candidate set names C" in str(w.message) for w in caught)
    figures = ["estimate", "sd"]
    np.testing.assert_allclose(
        fit.summary().loc[["A", "B"], figures], bm.fit_mle(bm.SeriesModel(data, family)).summary()[figures], rtol=1e-4
    )
    assert fit.summary().loc["C", "sd"].isna().all()


@pytest.mark.parametrize("n", [1, 10_000])
def test_a_ridge_gives_its_total_and_no_arbitrary_point(n):
    with pytest.warns(bm.FitWarning, match="No failure tells A and B apart"):
        fit = bm.fit_mle(bm.SeriesModel(counted({"A|B": 60 * n, "C": 30 * n}, 12 * n), "exponential"))
    assert fit.converged
    assert fit.summary()["note"].tolist() == ["not identified", "not identified", ""]
    assert fit.summary()["estimate"].isna().tolist() == [True, True, False]
    assert tuple(fit.totals().loc[("A+B", "rate"), ["estimate", "sd"]]) == pytest.approx(
        (5, 5 / (60 * n) ** 0.5), rel=1e-4
    )
    assert fit.mean_life()["estimate"].isna().tolist() == [False, True, True, False]
    assert fit.aic == pytest.approx(4 - 2 * fit.loglik)


def test_overlapping_sets_give_their_sums():
    with quiet():
        fit = bm.fit_mle(bm.SeriesModel(counted({"A|B": 30, "C|D": 70, "A|C": 40, "B|D": 60}, 20), "exponential"))
    assert fit.summary()["estimate"].isna().all()
    assert fit.totals().xs("rate", level="parameter")["estimate"].to_dict() == pytest.approx(
        {"A+B": 3, "A+C": 4, "B+D": 6, "C+D": 7}
    )


@pytest.mark.parametrize("fitter", [bm.fit_mle, bm.fit_map])
@may_misfit
def test_order_and_counts_make_no_difference(fitter):
    rng = np.random.default_rng(0)
    frame = bm.load_example("pumps").to_frame().assign(count=rng.integers(0, 4, 150))
    repeated = frame.loc[rng.permutation(frame.index.repeat(frame["count"]))].assign(count=1)
    one, other = (
        fitter(bm.SeriesModel(frame)),
        fitter(bm.SeriesModel(bm.read_data(repeated, components=["valve", "board", "pump"]))),
    )
    figures = ["estimate", "sd", "lower", "upper"]
    np.testing.assert_allclose(other.summary().loc[one.summary().index, figures], one.summary()[figures], rtol=1e-4)
    assert (one.loglik, one.bic) == pytest.approx((other.loglik, other.bic))


def test_times_near_a_thousand_do_not_stall_the_optimizer(pumps, pumps_mle):
    small = bm.fit_mle(pumps.replace(data=rescaled(pumps.data, 1e-3)))
    assert pumps_mle.loglik == pytest.approx(small.loglik - pumps.data.n_failures * np.log(1000), abs=1e-6)
