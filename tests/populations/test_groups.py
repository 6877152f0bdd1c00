"""Partially pooled effects of lots."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import bayesmask as bm
from bayesmask.answers.fleet import fleet_reliability
from tests.support import EVERY_ROW, PUBLISHED, assert_within_sds, besides_misfit, may_misfit, needs_published, quiet

PARTS = {"A": bm.Weibull(2.2, 1.5), "B": bm.Weibull(0.9, 2.0)}


def lots(count, size, sd=0.5, parts=PARTS, **design):
    design = {"masking": bm.masking.Bernoulli(0.3), "censoring": 1.0, "random_seed": 1} | design
    return bm.simulate(parts, covariates={"lot": np.repeat(np.arange(count), size)}, groups={"lot": sd}, **design)


@pytest.fixture(scope="module")
def post():
    parts = {**PARTS, "A": bm.Weibull(2.2, 1.5, coefficients={"lot[3]": 1.5})}
    return bm.sample(bm.SeriesModel(lots(8, 80, 0.2, parts), groups=["lot"]), draws=500, random_seed=1)


@pytest.mark.parametrize(("count", "size"), [(4, 300), (25, 4)])
def test_the_posterior_of_the_rate_and_sd_is_that_of_a_grid(count, size):
    data = lots(count, size, 0.7, {"A": bm.Exponential(1.0)})
    priors = {"rate": pm.LogNormal.dist(0, 1), "sd(lot)": pm.HalfNormal.dist(1)}
    draws = bm.sample(bm.SeriesModel(data, "exponential", groups=["lot"], priors=priors), random_seed=1).result.draws
    frame = data.to_frame()
    log_rate, sd, own = np.linspace(-3, 3, 151), np.linspace(0.015, 4, 134), np.linspace(-10, 5, 751)
    grid = stats.norm.logpdf(log_rate)[:, None] + stats.halfnorm.logpdf(sd)
    likelihoods = [
        (lot["status"] == "exact").sum() * own - lot["time"].sum() * np.exp(own) for _, lot in frame.groupby("lot")
    ]
    for k, spread in enumerate(sd):  # each lot's own log rate is integrated out
        each = stats.norm.pdf(own, log_rate[:, None], spread) @ special.softmax(likelihoods, axis=1).T
        grid[:, k] += np.log(each + 1e-300).sum(axis=1)
    weights = special.softmax(grid)
    for found, ess, values, mass in zip(
        draws.flat, draws.ess, (log_rate, np.log(sd)), (weights.sum(1), weights.sum(0)), strict=False
    ):
        levels = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
        reached = np.interp(np.quantile(found, levels), values, mass.cumsum() - mass / 2)
        np.testing.assert_array_less(abs(reached - levels), 0.002 + 5 * np.sqrt(levels * (1 - levels) / min(ess, 4000)))


@pytest.mark.slow
@pytest.mark.parametrize(("count", "size", "sd"), [(5, 4000, 0.5), (5, 4000, 0.0), (200, 6, 0.5)])
def test_it_mixes_at_the_first_attempt_with_large_lots_and_with_small(count, size, sd):
    parts = PARTS if count < 100 else {"B": PARTS["B"]}
    post = bm.sample(bm.SeriesModel(lots(count, size, sd, parts), groups=["lot"]), target_accept=0.8, random_seed=1)
    assert post.result.draws.ess.min() > 800 and not post.result.draws.stats["diverging"].any()
    assert_within_sds(post.summary(), parts)
    assert abs(post.summary().loc["B", "sd(lot)"]["estimate"] - sd) < 3.5 * post.summary().loc["B", "sd(lot)"]["sd"]


def test_the_table_and_the_plot_name_the_bad_lot_and_its_part(post):
    table = post.group_effects()
    assert table.index[0] == ("A", "3") and table["p_worst"].iloc[0] > 0.95 and len(table) == 16
    assert table.loc["B", "p_worst"].sum() == pytest.approx(1)
    assert table.plot().axes[0].get_yticklabels()[0].get_text() == "3"
    assert list(post.summary().loc["A"].index) == ["shape", "scale", "sd(lot)"]


def test_answers_are_for_a_new_lot_or_a_named_one_and_say_which(post):
    draws = post.idata.posterior.sel(component="A")
    risk, new, named = (
        (0.5 / draws["scale"]) ** draws["shape"],
        post.reliability(0.5),
        post.reliability(0.5, covariates={"lot": 3}),
    )
    assert named.loc["A", "estimate"] == pytest.approx(
        float(np.exp(-risk * np.exp(draws["A.effect(lot)"].sel(lot_level="3"))).mean())
    )
    fresh = np.exp(-risk * np.exp(draws["sd(lot)"] * np.random.default_rng(0).standard_normal(risk.shape)))
    np.testing.assert_allclose(
        new.loc["A", ["lower", "upper"]].astype(float), np.quantile(fresh, [0.025, 0.975]), atol=0.04
    )
    assert "for a new lot" in new.notes[0] and named.notes == ("The figures are for lot 3.",)
    with pytest.raises(ValueError, match=r"Unknown level of 'lot' '33'.*write '\(new\)'"):
        post.quantile(0.1, covariates={"lot": 33})
    ages = {"age": [0.5], "count": [1000]}
    assert (
        post.forecast(0.5, ages | {"lot": [3]}).loc["A", "estimate"]
        > 1.5 * post.forecast(0.5, ages).loc["A", "estimate"]
    )


@pytest.mark.slow
def test_diagnostics_work(post, tmp_path):
    assert ("A", "sd(lot)") in bm.diagnostics.prior_sensitivity(post).index
    assert bm.diagnostics.posterior_predictive(post, draws=40, random_seed=1)["p_value"].median() > 0.2
    assert post.model.identifiability.identified
    assert post.attribution().groupby("row")["estimate"].sum().to_numpy() == pytest.approx(1)
    assert len(post.plot.probability(components=True).axes) == 2
    assert bm.fit_map(post.model).summary().index.equals(post.summary().index)
    post.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.group_effects(), post.group_effects())
    assert loaded.model.groups == {"A": ("lot",), "B": ("lot",)}


@pytest.mark.slow
def test_crossed_groups_by_component_with_every_row_a_covariate_and_a_shared_sd():
    rng = np.random.default_rng(0)
    columns = {
        "lot": rng.integers(12, size=1500),
        "site": rng.choice(list("pqr"), 1500),
        "load": rng.choice([5.0, 6], 1500),
    }
    parts = {"A": bm.Exponential(0.05, coefficients={"load": 0.4}), "B": bm.Exponential(0.5)}
    design = {"masking": bm.masking.Bernoulli(0.3), "censoring": EVERY_ROW, "entry": 0.1, "random_seed": 1}
    data = bm.simulate(parts, covariates=columns, groups={"lot": 0.5, "site": {"A": 0.5}}, **design)
    groups = {"A": ["lot", "site"], "B": ["lot"]}
    model = bm.SeriesModel(data, "exponential", covariates={"A": ["load"]}, groups=groups, shared=["sd(lot)"])
    post = bm.sample(model, random_seed=1, target_accept=0.99)
    assert_within_sds(post.summary(), parts)
    assert len(post.group_effects("site")) == 3
    assert post.quantile(0.1, covariates={"site": "p"}).notes[0].count(".") == 3  # the means, a new lot, and site p
    with pytest.raises(ValueError, match="Say which"):
        post.group_effects()


@pytest.mark.slow
def test_a_frailty_for_each_serial_of_a_log():
    design = {"repair": "candidates", "censoring": 12.0}
    model = bm.SeriesModel(lots(15, 1, 0.6, **design), groups=["serial"], priors={"B.sd(serial)": 0.6})
    post = bm.sample(model, random_seed=1)
    assert_within_sds(post.summary(), PARTS)
    worst, best = (post.forecast(3, [post.group_effects().loc["B"].index[i]]).loc["B", "estimate"] for i in (0, -1))
    assert worst > 2 * best


def test_bad_groups_are_refused():
    frame = lots(3, 10).to_frame()
    with pytest.raises(bm.DataError, match="Grouping 'lot' is blank in row 4"):
        bm.SeriesModel(frame.assign(lot=frame["lot"].where(frame.index != 4)), groups=["lot"])
    with pytest.raises(bm.DataError, match="two or more"):
        bm.SeriesModel(frame.assign(lot="a"), groups=["lot"])
    with pytest.raises(ValueError, match="Did you mean 'lot'"):
        bm.SeriesModel(frame, groups=["lots"])
    with pytest.raises(ValueError, match="Choose one"):
        bm.SeriesModel(frame, groups=["lot"], covariates=["lot"])


@pytest.mark.slow
def test_calibration():
    priors = {"rate": bm.priors.between(0.3, 3), "sd(lot)": pm.HalfNormal.dist(0.7)}
    model = bm.SeriesModel(lots(6, 15), "exponential", groups=["lot"], priors=priors)
    assert bm.diagnostics.calibrate(model, 60, random_seed=1, workers=1).passed


@pytest.mark.slow
@needs_published
@may_misfit
def test_the_published_fleets_converge():
    titan = bm.SeriesModel(PUBLISHED / "titan_gpus.csv", covariates=["batch", "cage"], groups=["cabinet"])
    summary = bm.sample(titan, random_seed=1).summary()
    assert summary.loc["memory", "sd(cabinet)"]["estimate"] == pytest.approx(0.64, abs=0.03)
    drives = bm.read_data(PUBLISHED / "backblaze.csv").merge({"drive": ["early", "wear"]})
    with quiet():
        post = bm.sample(bm.SeriesModel(drives, groups=["model"]), random_seed=1)
    assert not besides_misfit(post) and len(post.group_effects()) == 44


def test_a_forecast_for_survivors_of_no_stated_lot_says_so(post):
    assert not post.forecast(0.2).notes and not post.forecast(0.2, {"age": [1.0], "lot": [3]}).notes
    assert "one new lot" in post.forecast(0.2, {"age": [1.0], "Lot": [3]}).notes[0]


@pytest.mark.parametrize("shift", [0, 1, 2])
def test_the_fleets_reliability_weighs_a_few_bad_lots_among_many_however_they_are_numbered(shift):
    problem = bm.SeriesModel(lots(240, 2, parts={"A": bm.Exponential(1)}), "exponential", groups=["lot"]).problem
    effects = np.roll(np.append([4.5, 4, 5], np.random.default_rng(0).normal(0, 0.3, 237)), shift)
    values = np.concatenate([np.log([0.01, 1]), effects, [0]])[:, None, None]
    failed = 1 - fleet_reliability(problem, np.array([0.1, 1.0])).function(values)[:, 0]
    assert failed == pytest.approx(-np.expm1(-0.01 * np.outer([0.1, 1], np.exp(effects))).mean(axis=1), rel=0.01)


@pytest.mark.parametrize("labels", [("1.1", "1.10", "1.2"), ("0412", "412", "0500"), ("24E1", "24E2", "25E1")])
def test_lots_that_look_like_numbers_stay_apart(labels, tmp_path):
    (tmp_path / "lots.csv").write_text("time,status,Lot no\n" + "".join(f"5,failed,{label}\n" for label in labels))
    assert set(bm.SeriesModel(tmp_path / "lots.csv", groups=["Lot no"]).problem.columns[0].levels[:-1]) == set(labels)
