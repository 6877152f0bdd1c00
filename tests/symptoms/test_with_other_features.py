"""Symptoms together with simulation, logs, masking, compression, PyMC, saving and the diagnostics."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesmask as bm
from bayesmask.cli import main
from bayesmask.likelihood.pointwise import by_row
from bayesmask.model.simulation.replication import Replicator

PARTS = {"disk": bm.Weibull(0.9, 1500), "fan": bm.Weibull(3, 1300), "cpu": bm.Weibull(1.5, 2000)}
TABLE = {
    "disk": {"io": 0.8, "hot": 0.15, "parity": 0.05},
    "fan": {"io": 0.1, "hot": 0.8, "parity": 0.1},
    "cpu": {"io": 0.1, "hot": 0.2, "parity": 0.7},
}
UNKNOWN = "disk|fan|cpu"
MASKING = {"parity": bm.masking.Groups([list(PARTS)], 0.3), "hot": bm.masking.Groups([list(PARTS)], 0.8)}


def model_of(n=600, family="weibull", **design):
    design = {"masking": MASKING, "censoring": 1000, "random_seed": 1, **design}
    return bm.SeriesModel(bm.simulate(PARTS, n, symptoms={"code": TABLE}, **design), family, symptoms=["code"])


def masked_by_code(frame):
    failures = frame[frame["status"] != "right"]
    return (failures["candidates"] == UNKNOWN).groupby(failures["code"]).mean()


def assert_recovers_the_truth(fit):
    lives, table = fit.quantile(0.1, prob=0.999), fit.symptom_probability(0.999).loc["code"]
    for name, part in PARTS.items():
        assert lives.loc[name, "lower"] < part.quantile(0.1) < lives.loc[name, "upper"]
        for value, chance in TABLE[name].items():
            assert table.loc[(name, value), "lower"] < chance < table.loc[(name, value), "upper"]


@pytest.fixture(scope="module")
def post():
    return bm.sample(model_of(), random_seed=1)


@pytest.mark.parametrize("design", [{"n": 20_000}, {"n": 3000, "repair": "candidates", "censoring": 3000}])
def test_simulated_symptoms_follow_the_cause_and_the_masking_follows_them(design):
    frame = model_of(**design, true_cause=True).data.to_frame()
    assert (frame.loc[frame["status"] == "right", "code"] == "").all()
    failures = frame[frame["status"] != "right"]
    shares = pd.crosstab(failures["code"], failures["true_cause"], normalize="columns")
    np.testing.assert_allclose(shares, pd.DataFrame(TABLE).loc[shares.index, shares.columns], atol=0.03)
    np.testing.assert_allclose(masked_by_code(frame)[["io", "hot", "parity"]], [0, 0.2, 0.7], atol=0.03)


def test_a_posterior_recovers_the_truth_and_draws_its_table(post):
    assert_recovers_the_truth(post)
    assert len(post.summary()) == 6
    means = post.idata["posterior"]["symptom(code)"].mean(["chain", "draw"]).to_series()
    table = post.symptom_probability()
    np.testing.assert_allclose(means[table.loc["code"].index], table["estimate"])
    assert [label.get_text() for label in table.plot().axes[0].get_xticklabels()] == list(PARTS)


def test_a_new_failure_like_a_past_one_is_attributed_alike(post):
    frame = post.model.data.to_frame()
    row = frame.index[frame["candidates"] == UNKNOWN][0]
    new = post.attribution(age=frame.loc[row, "time"], candidates=UNKNOWN, symptoms=frame.loc[row, "code"])
    np.testing.assert_allclose(new["estimate"], post.attribution().loc[row]["estimate"][new.index])


def test_a_saved_fit_keeps_its_symptoms(post, tmp_path):
    post.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").symptom_probability().equals(post.symptom_probability())


def test_replicates_mask_each_symptom_as_the_data_do(post):
    replicator, rng = Replicator(post.result.problem), np.random.default_rng(0)
    frame = pd.concat([replicator(post.result.values[:, [i]], rng).to_frame() for i in range(20)], ignore_index=True)
    np.testing.assert_allclose(masked_by_code(frame), masked_by_code(post.model.data.to_frame()), atol=0.04)


def test_loo_tells_apart_rows_that_differ_only_in_their_symptom(post):
    model = post.model.replace(
        data=post.model.data.to_frame().assign(time=lambda frame: np.ceil(frame["time"] / 20) * 20)
    )
    post = bm.sample(model, random_seed=1)
    left_out = -np.log(np.exp(-by_row(model.problem.likelihood, 600, post.result.values)).mean(axis=0))
    np.testing.assert_allclose(bm.diagnostics.loo(post).pointwise, left_out, atol=0.3)
    with pytest.raises(ValueError, match="same symptoms="):
        bm.diagnostics.compare_models([model, model.replace(symptoms=[])])


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        {"n": 150, "repair": "candidates", "censoring": 4000},
        {"n": 1500, "censoring": bm.censoring.Periodic(200, 1000)},
        {"n": 1_000_000},
    ],
    ids=["log", "inspections", "a million rows"],
)
def test_the_mle_recovers_the_truth(design):
    fit = bm.fit_mle(model_of(**design))
    assert_recovers_the_truth(fit)
    if len(fit.model.data) > 10_000:
        assert fit.info["approximation"]["terms"] < 1000
    exact = by_row(fit.model.problem.likelihood, len(fit.model.data), fit.result.values[:, :1]).sum()
    assert fit.loglik == pytest.approx(exact, abs=1e-3)
    assert fit.forecast(100).loc["system", "estimate"] > 0


@pytest.mark.slow
def test_an_unknown_mechanism_is_estimated_beside_the_symptoms():
    model = model_of(2000, masking=bm.masking.Bernoulli(0.3))
    fit = bm.fit_mle(model.replace(masking=bm.masking.Bernoulli(pm.Beta.dist(1, 1), structure="single")))
    assert_recovers_the_truth(fit)
    assert fit.summary().loc["masking", "estimate"].item() == pytest.approx(0.3, abs=0.03)


@pytest.mark.slow
def test_a_flexible_part():
    family = {"disk": "weibull", "fan": bm.Flexible(5), "cpu": "weibull"}
    assert_recovers_the_truth(bm.sample(model_of(family=family), draws=600, tune=250, chains=2, random_seed=1))


@pytest.mark.slow
def test_pymc_gives_the_posterior_back_and_predicts_symptoms(post):
    model = post.model.to_pymc()
    imported = bm.from_pymc(post.idata, model)
    np.testing.assert_allclose(imported.symptom_probability()["estimate"], post.symptom_probability()["estimate"])
    few = post.idata.isel(draw=slice(10))
    drawn = pm.sample_posterior_predictive(few, model, random_seed=1, progressbar=False)["posterior_predictive"]
    code, status = (drawn["records"].sel(records_field=field).to_numpy() for field in ("symptom[code]", "status"))
    observed = post.model.data.to_frame()["code"].value_counts()[list(model.coords["code_value"])]
    assert not code[status == 1].any()
    np.testing.assert_allclose(
        np.bincount(code.ravel().astype(int))[1:] / len(few.posterior["chain"]) / 10, observed, rtol=0.1
    )


@pytest.mark.slow
def test_the_bootstrap_and_the_profile_agree_with_the_wald_intervals(post):
    mle = bm.fit_mle(post.model)
    for parametric in (False, True):
        resampled = bm.diagnostics.bootstrap(mle, 40, parametric=parametric, random_seed=1, workers=1)
        np.testing.assert_allclose(resampled.summary()["sd"], mle.summary()["sd"], rtol=0.5)
    wald, profile = (bm.diagnostics.intervals(mle, method, quantities=["B10"]) for method in ("wald", "profile"))
    np.testing.assert_allclose(profile[["lower", "upper"]], wald[["lower", "upper"]], rtol=0.1)
    assert "look like" in bm.diagnostics.posterior_predictive(post, draws=100, random_seed=1, workers=1).notes[0]
    gains = bm.diagnostics.gain_from_resolving(mle)
    assert set(gains["failures"]) == {(post.model.data.to_frame()["candidates"] == UNKNOWN).sum()}


def test_the_command_line(post, tmp_path, capsys):
    post.model.data.to_frame().to_csv(tmp_path / "data.csv", index=False)
    assert main(["fit", str(tmp_path / "data.csv"), "--symptoms", "code", "--method", "mle", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["loglik"] == pytest.approx(bm.fit_mle(post.model).loglik)
    assert sum(row["estimate"] for row in record["symptoms"]) == pytest.approx(len(PARTS))


@pytest.mark.slow
def test_the_report_shows_the_symptoms(post, tmp_path):
    bm.fit_mle(post.model).report(tmp_path / "report.html")
    assert "How often each cause shows each symptom." in (tmp_path / "report.html").read_text("utf-8")


def test_packed_rows_give_their_symptoms_back(post):
    model = post.model.to_pymc()
    frame = bm.MaskedSeries.unpack(model.rvs_to_values[model["records"]].data, like=post.model).to_frame()
    assert frame["code"].tolist() == post.model.data.to_frame()["code"].tolist()
