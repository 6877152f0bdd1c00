"""Forecasts for units that fail once: the latest shipments and those to come, and very large counts."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesmask as bm
from bayesmask.answers.survivors import at_risk
from bayesmask.cli import main

RETURNS = {"2024-02": [21, None, None, None], "2024-03": [19, 20, None, None], "2024-04": [22, 18, 20, None]}
CHART = pd.DataFrame({"Month": [f"2024-0{i}" for i in range(1, 5)], "Shipped": [1000, 1000, 1000, 3000], **RETURNS})


def test_the_units_just_shipped_are_counted_and_saved(tmp_path):
    bm.fit_mle(bm.SeriesModel(bm.read_warranty(CHART))).save(tmp_path / "fit.nc")
    table = bm.load(tmp_path / "fit.nc").forecast(1)
    assert table.loc["system", "estimate"] == pytest.approx(119.441, abs=0.005)  # by SciPy; 59.287 without them
    assert "includes the 3,000 units of cohort 2024-04" in table.notes[0]


def test_a_fit_from_a_format_that_dropped_them_says_so():
    notes = ("Left out cohort 2024-04, with no period watched yet.",)
    data = bm.MaskedData(replace(bm.read_warranty(CHART).records, shipments=(), notes=notes))
    assert "Read the chart and fit again" in bm.fit_mle(bm.SeriesModel(data)).forecast(1).notes[0]


def test_a_later_shipment_is_at_risk_only_once_it_enters_service():
    chart = pd.concat([CHART, pd.DataFrame({"Month": ["2024-05"], "Shipped": [500]})], ignore_index=True)
    fit = bm.fit_mle(bm.SeriesModel(bm.read_warranty(chart, limit=4)))
    shape, scale = fit.summary()["estimate"]
    ages, alive = np.array([3, 2, 1, 0, -1]), np.array([938, 962, 980, 3000, 500])
    risk = (np.clip(ages + np.array([[0], [1], [3]]), 0, 4) / scale) ** shape
    np.testing.assert_allclose(
        fit.forecast([1, 3]).loc["system", "estimate"], -np.expm1(risk[0] - risk[1:]) @ alive, 1e-4
    )


@pytest.mark.parametrize("count", [3e9, 1e15])
def test_a_huge_fleet_has_the_interval_of_its_fraction_failing(count, pumps_mle):
    row = pumps_mle.forecast(100, {"age": [0.0], "count": [count]}).loc["system"]
    reliability = pumps_mle.reliability(100).loc["system", ["estimate", "upper", "lower"]].astype(float)
    np.testing.assert_allclose(row[["estimate", "lower", "upper"]].astype(float), count * (1 - reliability), rtol=0.01)


@pytest.fixture(scope="module")
def chart_mle():
    return bm.fit_mle(bm.SeriesModel(bm.read_warranty(CHART, limit=4)))


def test_shipments_go_on_from_the_charts_last_cohort_and_end_with_the_warranty(chart_mle, tmp_path):
    shape, scale = chart_mle.summary()["estimate"]
    ages, alive = np.array([3, 2, 1, 0, -1, -2, -3]), np.array([938, 962, 980, 3000, 500, 0, 700])
    risk = (np.clip(ages + np.array([[0], [1], [3], [9]]), 0, 4) / scale) ** shape
    chances = -np.expm1(risk[0] - risk[1:])
    chart_mle.save(tmp_path / "fit.nc")
    for plan in ([500, 0, 700], {"count": [700, 500], "period": [3, 1]}, {"count": [500, 700], "delay": [1, 3]}):
        table = bm.load(tmp_path / "fit.nc").forecast([1, 3, 9], shipments=plan)
        np.testing.assert_allclose(table.loc["system", "estimate"], chances @ alive, 1e-4)
        assert "1,200 units still to be shipped, which enter service from 1 to 3 months from now" in table.notes[1]
    alone = chart_mle.forecast([1, 3, 9], [], shipments=[500, 0, 700])
    np.testing.assert_allclose(alone.loc["system", "estimate"], chances[:, 4:] @ alive[4:], 1e-4)


@pytest.mark.parametrize(("kept", "plan"), [(3, [3000, 0, 800]), (4, [0, 800]), (5, [800])])
def test_shipments_are_the_same_as_further_rows_of_the_chart(kept, plan):
    whole = pd.concat([CHART, pd.DataFrame({"Month": ["2024-05", "2024-06"], "Shipped": [0, 800]})], ignore_index=True)
    listed, short = (bm.fit_mle(bm.SeriesModel(bm.read_warranty(c), "exponential")) for c in (whole, whole[:kept]))
    pd.testing.assert_frame_equal(short.forecast([1, 4], shipments=plan), listed.forecast([1, 4]))


def test_shipments_of_other_data_need_their_delays(pumps_mle):
    with pytest.raises(ValueError, match="not a warranty chart"):
        pumps_mle.forecast(500, shipments=[300, 300])
    table = pumps_mle.forecast(1000, [], shipments={"count": [300, 200], "delay": [0, 720]})
    failing = 1 - pumps_mle.reliability([1000, 280]).loc["system", "estimate"].to_numpy()
    assert table.loc["system", "estimate"] == pytest.approx(failing @ [300, 200], rel=1e-4)


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (3000, "lists the units of each coming period"),
        ([], "is empty"),
        ([10, -1, 2.5, np.nan, "many"], "'count' is not a whole number of 0 or more in rows 1, 2, 3 and 4"),
        ({"units": [10]}, "needs a 'count' column"),
        ({"count": [10], "plant": ["A"]}, "'plant', which the model does not use"),
        ({"count": [10], "period": [0]}, "'period' is not a whole number of 1 or more in row 0"),
        ({"count": [10], "delay": [-1]}, "'delay' is not a time of 0 or more in row 0"),
        ({"count": [10], "delay": [1], "period": [1]}, "both 'period' and 'delay'"),
    ],
)
def test_a_plan_that_makes_no_sense_is_refused(chart_mle, plan, words):
    with pytest.raises(ValueError, match=words):
        chart_mle.forecast(3, shipments=plan)


def test_a_log_takes_no_shipments():
    log = pd.DataFrame({"pump": [1, 1, 2, 2], "time": [5, 9, 4, 8], "cause": ["seal", "", "seal", ""]})
    fit = bm.fit_mle(bm.SeriesModel(bm.read_data(log, serial="pump"), "exponential"))
    with pytest.raises(ValueError, match="shipments= is for units that fail at most once"):
        fit.forecast(3, shipments=[10])


def lots_chart(seed=0):
    """Simulate twelve cohorts from two plants. The South's hazard is twice the North's, and the cohorts differ."""
    rng, records = np.random.default_rng(seed), []
    for cohort, effect in enumerate(rng.normal(0, 0.5, 12), 1):
        for plant, units, rate in (("North", 1500, 0.01), ("South", 900, 0.02)):
            ages = np.ceil(rng.exponential(1 / (rate * np.exp(effect)), units))
            records += [[cohort, plant, units, t, (ages == t - cohort + 1).sum()] for t in range(cohort, 13)]
    return bm.read_warranty(pd.DataFrame(records, columns=["cohort", "plant", "shipped", "period", "returns"]))


def simulated_returns(rate, sd, factors, rng):
    """Draw the returns within 6 months of four shipments of 2,000, each a new lot, for each draw of the parameters."""
    hazard = rate[:, None] * factors * np.exp(sd[:, None] * rng.standard_normal((len(rate), 4)))
    return rng.binomial(2000, -np.expm1(-hazard * [6, 5, 4, 3])).sum(axis=1)


def test_a_point_fit_takes_each_shipment_as_a_new_lot_of_its_plant():
    fit = bm.fit_mle(bm.SeriesModel(lots_chart(), "exponential", covariates=["plant"], groups=["cohort"]))
    with pytest.raises(ValueError, match=r"Give shipments=\{'count': \[...\], 'plant': \[...\]\}"):
        fit.forecast(6, shipments=[2000])
    with pytest.raises(ValueError, match="In shipments: Unknown level of 'plant' 'East'"):
        fit.forecast(6, shipments={"count": [2000], "plant": ["East"]})
    table = fit.forecast(6, [], shipments={"count": [2000] * 4, "plant": ["North", "South"] * 2})
    assert "Each shipment is taken as a new cohort" in table.notes[1]

    summary, rng, n = fit.summary().droplevel(0), np.random.default_rng(0), 200_000
    (rate, rate_sd), sd = summary.loc["rate", ["estimate", "sd"]], summary.loc["sd(cohort)", "estimate"]
    factors = np.exp(summary.loc["plant[South]", "estimate"] * np.array([0, 1, 0, 1]))
    known = simulated_returns(np.full(n, rate), np.full(n, sd), factors, rng)
    uncertain = simulated_returns(rate * np.exp(rng.normal(0, rate_sd / rate, n)), np.full(n, sd), factors, rng)
    row = table.loc["system"]
    assert row["estimate"] == pytest.approx(known.mean(), rel=0.005)
    np.testing.assert_allclose([row["lower"], row["upper"]], np.quantile(uncertain, [0.025, 0.975]), rtol=0.05)


@pytest.mark.slow
def test_a_posterior_takes_each_shipment_as_a_new_lot():
    model = bm.SeriesModel(lots_chart(), "exponential", covariates=["plant"], groups=["cohort"])
    post = bm.sample(model, random_seed=1, progressbar=False, cores=1)
    row = post.forecast(6, [], shipments={"count": [2000] * 4, "plant": ["North", "South"] * 2}).loc["system"]
    rate, sd, south = (
        np.tile(post.draws(name).sel(component="unit").to_numpy().ravel(), 20)
        for name in ("rate", "sd(cohort)", "plant[South]")
    )
    counts = simulated_returns(rate, sd, np.exp(np.outer(south, [0, 1, 0, 1])), np.random.default_rng(0))
    expected = [counts.mean(), *np.quantile(counts, [0.025, 0.975])]
    np.testing.assert_allclose(row[["estimate", "lower", "upper"]].astype(float), expected, rtol=0.04)


def test_shipments_that_name_no_plant_share_one_new_plant():
    problem = bm.SeriesModel(lots_chart(), "exponential", groups=["plant/cohort"]).problem
    working, notes = at_risk(problem, [], [10, 20])
    assert (working.new_group.tolist(), "one new plant" in notes[1]) == ([[0, 0], [0, 1]], True)
    working, _ = at_risk(problem, [], {"count": [10, 20], "plant": ["North", "South"], "period": [1, 1]})
    assert working.new_group.tolist() == [[-1, -1], [0, 1]]


def test_shipments_on_the_command_line(chart_mle, tmp_path, capsys):
    chart_mle.save(path := str(tmp_path / "fit.nc"))
    assert main(["ask", path, "--forecast", "3", "--shipments", "500,700", "--json"]) == 0
    expected = chart_mle.forecast(3, shipments=[500, 700]).loc["system", "estimate"]
    assert f"{expected:.6f}"[:6] in json.dumps(json.loads(capsys.readouterr().out)["forecast"])
    for flags, words in [(["500"], "needs --forecast"), (["3,000", "--forecast", "3"], "no thousands separator")]:
        assert main(["ask", path, "--shipments", *flags]) == 2
        assert words in capsys.readouterr().err
