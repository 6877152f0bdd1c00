"""Lots nested within sites, and effects that the parts share."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib.text import Text
from scipy import special, stats

import bayesmask as bm
from bayesmask import cli
from tests.support import quiet


def units(labels, log_ratios, rates=(0.6, 0.3, 0.1), seed=1):
    """Exponential parts A, B and C watched to age 1, with log hazard ratios for each unit, or each unit and part."""
    rng, ratios = np.random.default_rng(seed), np.exp(np.reshape(log_ratios, (len(log_ratios), -1)))
    lives = rng.standard_exponential((len(ratios), len(rates))) / (ratios * rates)
    time, cause = lives.min(axis=1), np.array(list("ABC"))[lives.argmin(axis=1)]
    status, candidates = np.where(time < 1, "exact", "right"), np.where(time < 1, cause, "")
    return pd.DataFrame({"time": np.minimum(time, 1), "status": status, "candidates": candidates, **labels})


def in_lots(count, size, sd, seed=1):
    lot = np.repeat(np.arange(count), size)
    return units({"lot": lot}, np.random.default_rng(seed).normal(0, sd, count)[lot], seed=seed + 1)


def in_sites(sites=6, lots=4, size=30, seed=1):
    rng, lot = np.random.default_rng(seed), np.repeat(np.arange(sites * lots), size)
    effects = rng.normal(0, 0.7, sites)[lot // lots] + rng.normal(0, 0.5, sites * lots)[lot]
    return units({"site": [f"S{i}" for i in lot // lots], "lot": lot % lots + 1}, effects, seed=seed + 1)


@pytest.fixture(scope="module")
def post():
    model = bm.SeriesModel(in_sites(), "exponential", groups=["site/lot"], shared=["site/lot"])
    return bm.sample(model, random_seed=1)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "size", "sd"), [(5, 600, 0.5), (5, 600, 0.0), (60, 5, 0.8)])
def test_a_shared_effect_mixes_and_gives_the_posterior_of_a_grid(count, size, sd):
    # With Gamma(1, 1) priors on three rates, their total is Gamma(3, 1) and independent of its split.
    frame, priors = in_lots(count, size, sd), {"rate": pm.Gamma.dist(1, 1), "sd(lot)": pm.HalfNormal.dist(1)}
    model = bm.SeriesModel(frame, "exponential", groups=["lot"], shared=["lot"], priors=priors)
    fit = bm.sample(model, target_accept=0.8, random_seed=1)
    ess = fit.result.draws.ess.min()
    assert ess > 800 and not fit.result.draws.stats["diverging"].any()
    log_total, sds, log_rate = np.linspace(-3, 3, 601), np.linspace(0.005, 2.5, 250), np.linspace(-8, 4, 2401)
    lots = frame.assign(failed=frame["status"] == "exact").groupby("lot")[["failed", "time"]].sum()
    likelihoods = special.softmax(np.outer(lots["failed"], log_rate) - np.outer(lots["time"], np.exp(log_rate)), axis=1)
    grid = (3 * log_total - np.exp(log_total))[:, None] + stats.halfnorm.logpdf(sds)
    for k, spread in enumerate(sds):
        kernel = np.exp(-0.5 * ((log_rate - log_total[:, None]) / spread) ** 2) / spread
        grid[:, k] += np.log(kernel @ likelihoods.T + 1e-300).sum(axis=1)
    weights, draws, levels = special.softmax(grid), fit.idata.posterior, np.array([0.025, 0.25, 0.5, 0.75, 0.975])
    for drawn, values, mass in (
        (np.log(draws["rate"].sum("component")), log_total, weights.sum(axis=1)),
        (draws["sd(lot)"].sel(component="B"), sds, weights.sum(axis=0)),
    ):
        edges = np.append(values - 0.005, values[-1] + 0.005)  # an sd's lowest quantile may lie in the first cell
        reached = np.interp(np.quantile(drawn, levels), edges, np.append(0, mass.cumsum()))
        np.testing.assert_array_less(abs(reached - levels), 0.002 + 4 * np.sqrt(levels * (1 - levels) / ess))


def test_nested_lots_are_lots_with_labels_of_their_own():
    frame = in_sites()
    nested = bm.SeriesModel(frame, groups=["site/lot"]).problem
    relabelled = frame.assign(lot=frame["site"] + "-" + frame["lot"].astype(str))
    plain = bm.SeriesModel(relabelled, groups=["site", "lot"]).problem
    np.testing.assert_array_equal(nested.x, plain.x)
    assert nested.structure == plain.structure
    assert [p.name for p in nested.parameters.all if p.owner == 0 and p.role == "sd"] == ["sd(site)", "sd(site/lot)"]


def test_a_real_name_with_a_slash_is_not_split():
    frame = in_sites().rename(columns={"lot": "kg/h"}).assign(kg=1, h=2)
    assert bm.SeriesModel(frame.drop(columns="site"), groups=["kg/h"]).problem.groupings == ["kg/h"]
    columns = bm.SeriesModel(frame, groups=["site/kg/h"]).problem.columns
    assert [column.inputs for column in columns] == [("site",), ("site", "kg/h")]


def test_three_levels_and_an_outer_covariate():
    frame = in_sites().assign(plant=lambda frame: frame["site"] < "S3")
    assert bm.SeriesModel(frame, groups=["plant/site/lot"]).problem.groupings == [
        "plant",
        "plant/site",
        "plant/site/lot",
    ]
    assert bm.SeriesModel(frame, covariates=["site"], groups=["site/lot"]).problem.groupings == ["site/lot"]
    with pytest.raises(ValueError, match="covariate of B too"):
        bm.SeriesModel(frame, covariates={"A": ["site"]}, groups=["site/lot"])
    with pytest.raises(ValueError, match="Did you mean 'lot'"):
        bm.SeriesModel(frame, groups=["site/lots"])
    with pytest.raises(bm.DataError, match="Remove the slashes"):
        bm.SeriesModel(frame[:3].assign(site=["a/b", "a", "z"], lot=["c", "b/c", "d"]), groups=["site/lot"])
    with pytest.raises(ValueError, match="under groups= too"):
        bm.SeriesModel(frame, shared=["lot"])


@pytest.mark.parametrize("groups", [["lot"], ["site", "lot"], ["lot", "site"]])
@pytest.mark.parametrize("label", [int, "L{:02}".format, " ABCD".__getitem__])
def test_plain_labels_that_look_nested_are_warned_of(groups, label):
    frame = in_sites(size=3)
    with pytest.warns(bm.DataWarning, match="write 'site/lot' under groups=") as caught:
        model = bm.SeriesModel(frame.assign(lot=frame["lot"].map(label)), groups=groups)
    assert len(caught) == 1 and "start again" in " ".join(repr(model).split())


def test_other_labels_are_not_warned_of():
    frame = in_sites(size=3).assign(shift=lambda frame: frame.index % 3)
    unique = frame.assign(lot=frame.index // 3 + 1)
    for data in (unique, frame.assign(lot=frame["lot"] + 2400), frame.drop(columns="site")):
        assert "start again" not in " ".join(repr(bm.SeriesModel(data, groups=["lot"])).split())


def test_each_block_of_effects_is_listed_once():
    shared = {"site": None, "site/lot": ["A", "B"], "sd(site/lot)": None}
    parameters = bm.SeriesModel(in_sites(), groups=["site/lot"], shared=shared).problem.parameters
    blocks = [(parameters.all[b.sd_row].name, len(b.indices), b.owners) for b in parameters.effect_blocks]
    assert blocks == [("sd(site)", 7, (0, 1, 2)), ("sd(site/lot)", 25, (0, 1)), ("sd(site/lot)", 25, (2,))]
    assert parameters.free_with("sd").sum() == 2


def test_answers_name_a_site_or_a_lot_within_it(post):
    draws = post.idata.posterior
    rate, site = draws["rate"].sum("component"), draws["B.effect(site)"].sel(site_level="S2")
    lot = draws["C.effect(site_lot)"].sel(site_lot_level="S2/3")
    for named in ({"site": "S2", "lot": 3}, {"site": "s2", "lot": 3.0}, {"site/lot": "S2/3"}):
        table = post.reliability(0.5, covariates=named)
        assert table.loc["system", "estimate"] == pytest.approx(float(np.exp(-0.5 * rate * np.exp(site + lot)).mean()))
    new_lot = post.reliability(0.5, covariates={"site": "S2"})
    pd.testing.assert_frame_equal(new_lot, post.reliability(0.5, covariates={"site": "S2", "lot": "(new)"}))
    assert "new site/lot" in new_lot.notes[0] and new_lot.loc["system", "sd"] > table.loc["system", "sd"]
    with pytest.raises(bm.DataError, match="Give site and lot together"):
        post.reliability(0.5, covariates={"lot": 3})
    # A shared effect cancels from the shares of the parts, in a new lot too.
    shares = (draws["rate"] / rate).mean(["chain", "draw"]).to_numpy()
    assert post.cause_probability()["estimate"].to_numpy() == pytest.approx(shares, rel=1e-4)
    survivors = {"age": [1.0], "count": [100], "site": ["S2"], "lot": [3]}
    forecast = post.forecast(0.5, survivors)
    assert forecast.loc["system", "estimate"] == pytest.approx(100 * (1 - table.loc["system", "estimate"]), rel=0.02)
    assert not any("new" in note for note in (*forecast.notes, *post.forecast(0.5).notes))


def test_a_figure_says_which_groups_are_new(post):
    for named, new in (({"site": "S2", "lot": 3}, 0), ({"site/lot": "S2/3"}, 0), ({"site": "S2"}, 1)):
        ax = post.plot.reliability(covariates=named)
        titles = " ".join(text.get_text() for text in ax.figure.findobj(Text))
        assert " ".join(titles.split()).count("in a new site") == new


@pytest.mark.parametrize(("shared", "low", "high"), [(["site/lot"], 0.9, 1), ([], -0.5, 0.5)])
def test_simulated_parts_share_their_effects_only_if_asked(shared, low, high):
    labels = {"site": np.repeat(np.arange(40), 600), "lot": np.tile([1, 2], 12_000)}
    parts, groups = {"A": bm.Exponential(1), "B": bm.Exponential(1)}, {"site": 0.5, "site/lot": 0.5}
    frame = bm.simulate(parts, covariates=labels, groups=groups, shared=shared, random_seed=1).to_frame()
    lots = frame.assign(A=frame["candidates"] == "A", B=frame["candidates"] == "B").groupby(["site", "lot"])
    log_rates = np.log(lots[["A", "B"]].sum().div(lots["time"].sum(), axis=0))
    assert low < log_rates["A"].corr(log_rates["B"]) < high
    assert log_rates["A"].std() == pytest.approx(0.5**0.5, rel=0.25)


def test_a_shared_effect_is_tabulated_once(post):
    table = post.group_effects("site/lot")
    assert list(table.index.unique("component")) == ["system"] and len(table) == 24
    assert table["p_worst"].sum() == pytest.approx(1) and len(table.plot().axes) == 1


def test_saving_and_pymc_keep_the_nesting_and_the_sharing(post, tmp_path):
    post.save(tmp_path / "fit.nc")
    with quiet():
        imported = bm.from_pymc(post.idata, post.model.to_pymc())
    imported.save(tmp_path / "imported.nc")
    for other in (bm.load(tmp_path / "fit.nc"), imported, bm.load(tmp_path / "imported.nc")):
        assert other.model.problem.parameters.free == post.model.problem.parameters.free
        for question in (lambda f: f.group_effects("site/lot"), lambda f: f.mean_life(covariates={"site": "S1"})):
            pd.testing.assert_series_equal(question(other)["estimate"], question(post)["estimate"])


@pytest.mark.slow
@pytest.mark.parametrize("shared", [[], ["site"], {"site/lot": ["A", "B"]}])
def test_nested_effects_mix_however_they_are_shared(shared):
    model = bm.SeriesModel(in_sites(8, 5, 60, seed=3), groups=["site/lot"], shared=shared)
    assert bm.sample(model, random_seed=1).result.draws.ess.min() > 800


@pytest.mark.slow
def test_the_command_line_and_the_report(tmp_path, capsys):
    in_sites().to_csv(path := tmp_path / "lots.csv", index=False)
    flags = ["--family", "exponential", "--groups", "site/lot", "--shared", "site/lot", "--seed", "1"]
    assert cli.main(["fit", str(path), *flags, "--json", "--out", str(tmp_path / "out")]) == 0
    assert '"S2/3"' in json.dumps(json.loads(capsys.readouterr().out))
    assert "site/lot" in (tmp_path / "out" / "report.html").read_text()
