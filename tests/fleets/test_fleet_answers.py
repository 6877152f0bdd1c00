"""Forecasts, diagnostics and saving, with a serial as the unit."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmask as bm
from bayesmask.answers import recurrence
from bayesmask.diagnostics import resampling
from bayesmask.model.simulation.replication import Replicator
from tests.fleets.test_fleet_likelihood import PARTS, log_of, model_of
from tests.support import may_misfit, quiet


@pytest.fixture(scope="module")
def post():
    return bm.sample(model_of(log_of(n=30, planned={"A": 500})), draws=500, random_seed=1)


def fixed(data, parts, free="C.rate"):
    """A fit with all but one parameter at its true value."""
    priors = {f"{name}.{key}": value for name, life in parts.items() for key, value in life.values.items()}
    return bm.fit_mle(model_of(data, parts, priors={key: value for key, value in priors.items() if key != free}))


def test_constant_hazards_forecast_poisson_counts_and_swap_the_innocent_too():
    parts = {"A": bm.Exponential(1e-3, copies=2), "B": bm.Exponential(5e-4), "C": bm.Exponential(1e-3)}
    fit = fixed(log_of(parts, 400, censoring=5000), parts)
    table = fit.forecast([100, 300], [f"S{i}" for i in range(1, 51)])
    for period in (100, 300):
        mean, row = 50 * period * 2e-3, table.loc["A", period]
        assert row["estimate"] == pytest.approx(mean, rel=0.02)
        np.testing.assert_allclose(row[["lower", "upper"]].astype(float), stats.poisson.interval(0.95, mean), atol=1)
        assert row["swapped"] == pytest.approx(2 * 50 * period * (2e-3 + 0.3 * 1.5e-3), rel=0.04)
    assert table.loc["system", 300]["swapped"] == pytest.approx(table.xs(300, level="period")["swapped"][1:].sum())
    assert len(table.plot().axes) == 4


def test_a_forecast_starts_from_the_present_ages_and_can_stop_at_an_age():
    parts = {"A": bm.Weibull(3, 500), "C": bm.Exponential(1e-3)}
    fit = fixed(log_of(parts, 30, repair="minimal", censoring=600), parts)
    for until, end in ((None, 800), (700, 700), (500, 600)):
        table = fit.forecast(200, until=until)
        assert table.loc["A", "estimate"] == pytest.approx(30 * ((end / 500) ** 3 - 1.2**3), rel=0.02)
        assert (table["swapped"] == 0).all()
    assert "extrapolated" in fit.forecast(900).loc["A", "note"]
    with pytest.raises(ValueError, match="Unknown serial among the survivors 'S99'"):
        fit.forecast(200, ["S1", "S99"])


def test_a_forecast_counts_renewals():
    parts = {"A": bm.Gamma(2, 0.02), "C": bm.Exponential(1e-4)}
    data = log_of(parts, 40, masking=None, censoring=1000, planned={"A": 1000})
    frame = data.to_frame()
    fit = fixed(bm.read_data(frame.assign(replaced=frame["replaced"].replace("", "A")), serial="serial"), parts)
    renewals = 0.02 * 150 / 2 - (1 - np.exp(-2 * 0.02 * 150)) / 4  # of a gamma life with shape 2, from new
    assert fit.forecast(150).loc["A", "estimate"] == pytest.approx(40 * renewals, rel=0.01)


def test_several_horizons_for_units_that_fail_once(pumps_mle):
    table = pumps_mle.forecast([100, 400], until=1700)
    pd.testing.assert_frame_equal(table.xs(100.0, level="period"), pd.DataFrame(pumps_mle.forecast(100)))
    pd.testing.assert_frame_equal(table.xs(400.0, level="period"), pd.DataFrame(pumps_mle.forecast(200)), rtol=1e-6)
    assert (pumps_mle.forecast(100, until=1000)[["estimate", "upper"]] == 0).all(axis=None)
    assert len(table.plot().axes) == 4


def test_the_mean_cumulative_function(post):
    rows = {"id": [1, 1, 1, 2, 2], "time": [2, 6, 10, 3, 5], "status": ["exact", "exact", "right", "exact", "right"]}
    small = bm.read_data(pd.DataFrame(rows), serial="id").records.rows
    assert recurrence.counted_by(small, np.ones((5, 1)), np.array([1, 2, 4, 7])).tolist() == [[0, 0.5, 1, 2]]
    for ax in post.plot.mean_cumulative().axes:
        fitted, seen = (line.get_ydata()[-1] for line in ax.lines)
        assert fitted == pytest.approx(seen, rel=0.03)  # a fit expects as many failures as there were
    assert len(post.plot.probability(components=True).axes) == 3


def test_a_replicate_keeps_the_watch_and_the_planned_work(post):
    data = post.result.problem.data
    again = Replicator(post.result.problem)(post.result.values[:, :1], np.random.default_rng(0))
    ours, theirs = (log.to_frame().groupby("serial")["time"].max() for log in (data, again))
    assert ours.equals(theirs)
    planned = again.history.replaced[:, 0] & ~again.rows.failed
    assert planned.any() and np.allclose((again.rows.time - again.births[:, 0])[planned], 500)
    assert again.n_failures == pytest.approx(data.n_failures, rel=0.3)


def test_replicates_that_are_drawn_together_each_follow_their_own_draw():
    log = bm.simulate({"seal": bm.Exponential(1.0)}, 4, censoring=[50, 100, 150, 200], repair="minimal", random_seed=1)
    rates, replicator = np.array([0.3, 1.0, 4.0]), Replicator(bm.SeriesModel(log, "exponential").problem)
    replicates = replicator.several(np.log(rates)[None, :, None], np.random.default_rng(0))
    assert (abs(np.array([again.n_failures for again in replicates]) - 500 * rates) < 4 * np.sqrt(500 * rates)).all()
    for again in replicates:
        assert again.to_frame().groupby("serial")["time"].max().tolist() == [50, 100, 150, 200]


@may_misfit
def test_checks_pass_the_true_model_and_fail_a_wrong_one(post):
    check = bm.diagnostics.posterior_predictive(post, draws=60, random_seed=1)
    assert check.loc["failures per system", "p_value"].min() > 0.01
    assert len(check.plot().axes) == 2
    worn = log_of({"A": bm.Weibull(3, 400), "B": bm.Weibull(3, 500)}, 20, censoring=1000, planned={"B": 300})
    assert (
        bm.diagnostics.goodness_of_fit(bm.fit_mle(bm.SeriesModel(worn, "exponential")), 30, random_seed=1).p_value
        < 0.05
    )


@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
def test_loo_and_the_bootstrap_take_whole_systems(post):
    ours, theirs = bm.diagnostics.loo(post), az.loo(post.compute_log_likelihood(), pointwise=True)
    assert len(ours.pointwise) == post.idata.log_likelihood.sizes["unit"] == 30
    np.testing.assert_allclose(ours.pointwise, theirs.elpd_i, atol=0.02)
    fit = bm.fit_mle(post.model)
    counts = resampling.refit_resampled(fit.result, None, 1).problem.data.to_frame().groupby("serial")["count"]
    assert (counts.nunique() == 1).all() and counts.first().sum() == 30 and counts.first().max() > 1
    spread = bm.diagnostics.bootstrap(fit, 40, random_seed=1).summary("bca")["sd"] / fit.summary()["sd"]
    assert spread.between(0.5, 2).all()


def test_a_log_is_saved_whole(post, tmp_path):
    post.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.model.data.to_frame().equals(post.model.data.to_frame())
    assert loaded.model.copies == {"A": 3, "B": 1, "C": 1}
    pd.testing.assert_frame_equal(loaded.forecast(50, ["S1"]), post.forecast(50, ["S1"]))


def test_a_warranty_is_saved_and_ends_the_forecast(tmp_path):
    chart = pd.DataFrame(
        {"period": [1, 2, 3], "shipped": [100, 140, 150], 2: [3, None, None], 3: [3, 2, None], 4: [5, 4, 4]}
    )
    bm.fit_mle(bm.SeriesModel(bm.read_warranty(chart, limit=3))).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    alive = fit.reliability([1, 2, 3]).loc["system", "estimate"].to_numpy()
    assert fit.forecast(12).loc["system", "estimate"] == pytest.approx(
        [146, 134] @ (1 - alive[2] / alive[:2]), rel=1e-4
    )
    assert fit.forecast(1, until=np.inf).loc["system", "estimate"] == pytest.approx(15.40, abs=0.005)


def test_what_has_no_meaning_for_a_fleet_refuses(post, pumps_mle):
    data = post.model.data
    with pytest.raises(ValueError, match="no meaning for a log"):
        bm.diagnostics.dependence_sensitivity(post)
    with pytest.raises(ValueError, match="do not join up"):
        bm.MaskedSeries.unpack(bm.MaskedSeries.pack(data), data)
    with pytest.raises(ValueError, match="give no censoring"):
        bm.diagnostics.calibrate(post.model, censoring=100)
    with pytest.raises(ValueError, match="Fix it under priors"):
        bm.SeriesModel(data, "pareto")
    with pytest.raises(ValueError, match="log of repairs"):
        pumps_mle.plot.mean_cumulative()
    with pytest.raises(ValueError, match="runs for ever"):
        bm.simulate(PARTS, 3, repair="all")


def test_a_part_that_is_always_replaced_young_is_extrapolated_however_old_the_systems():
    with quiet():
        notes = bm.fit_mle(model_of(log_of(n=60, planned={"A": 250}))).reliability(600)["note"]
    assert ["extrapolated" in note for note in notes] == [True, True, False, False]


def workshop_log(repair, confirmed=False):
    """Sixty systems of two parts with constant hazards, four in five of whose failures are masked."""
    rng, rows = np.random.default_rng(0), []
    for serial in range(60):
        for time in np.sort(rng.uniform(0, 1000, rng.poisson(10))):
            cause = rng.choice(["a", "b"], p=[0.3, 0.7])
            listed = cause if rng.random() < 0.2 else "a|b"
            replaced = "(none)" if rng.random() < 0.2 else repair(cause, listed)
            rows.append((serial, time, "exact", listed, cause if confirmed else "", replaced))
        rows.append((serial, 1000, "right", "", "", ""))
    return pd.DataFrame(rows, columns=["serial", "time", "status", "candidates", "cause", "replaced"])


@pytest.mark.slow
@pytest.mark.parametrize("confirmed", [False, True])
@pytest.mark.parametrize("repair", [lambda cause, _: cause, lambda _, listed: listed[0]], ids=["cause", "cheapest"])
def test_the_same_time_again_takes_as_many_parts_as_the_log_did(repair, confirmed):
    log = workshop_log(repair, confirmed)
    fit = bm.fit_mle(bm.SeriesModel(bm.read_data(log, serial="serial"), "exponential"))
    logged = log["replaced"].value_counts()[["a", "b"]].to_numpy()
    assert fit.forecast(1000).loc[["a", "b"], "swapped"].to_numpy() == pytest.approx(logged, rel=0.12)


def test_under_inspections_a_system_fails_at_most_once_between_visits():
    parts, visits = {"a": bm.Exponential(1 / 200), "b": bm.Exponential(1 / 400)}, bm.censoring.Periodic(200, until=2000)
    log = bm.simulate(parts, 40, censoring=visits, repair="candidates", random_seed=1)
    fit = bm.fit_mle(bm.SeriesModel(log, "exponential"))
    expected = 40 * 10 * -np.expm1(-200 * fit.summary()["estimate"].sum())
    assert fit.forecast(2000).loc["system", "estimate"] == pytest.approx(expected, rel=0.02)
    ends = [line.get_ydata()[-1] for line in fit.plot.mean_cumulative().axes[0].lines]
    assert ends == pytest.approx([log.n_failures / 40] * 2, rel=0.02)
