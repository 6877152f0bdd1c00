"""Draws of a quantity, the probability of a requirement, and one-sided bounds."""

from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmask as bm
from bayesmask.answers.requirement import parse_requirements
from bayesmask.results.tables.one_sided import requirement_table
from tests.support import ROOT, counted, quiet

RATE = stats.gamma(3, scale=1 / 20_000)
ANSWERS = {
    "B10": lambda fit, **options: fit.quantile(0.1, **options),
    "mean_life": lambda fit, **options: fit.mean_life(**options),
    "reliability(20000)": lambda fit, **options: fit.reliability(20000, **options),
    "reliability(500)": lambda fit, **options: fit.reliability(500, **options),
    "shape": lambda fit, **options: fit.summary(**options).xs("shape", level="parameter"),
}


@cache
def saved(name):
    return bm.load(ROOT / "tests" / "results" / "format_4" / f"{name}.nc")


def test_a_conjugate_posterior_gives_the_gamma_probabilities_within_their_stated_errors(gamma_post):
    assert RATE.cdf(-np.log(0.9) / 1000) == pytest.approx(0.3523, abs=1e-4)
    for table, exact in [
        (gamma_post.probability("reliability(1000)", above=0.9), 0.3523),
        (gamma_post.probability("B10", below=1000), 1 - 0.3523),
        (gamma_post.probability("rate", above=3e-4), RATE.sf(3e-4)),
        (gamma_post.bound("mean_life", prob=0.9), 1 / RATE.ppf(0.9)),
        (gamma_post.bound("rate", prob=0.8, side="upper"), RATE.ppf(0.8)),
    ]:
        row = table.loc["A"]
        assert abs(row["estimate"] - exact) < 4 * row["mcse"] < 0.15 * exact


def test_a_point_fit_gives_the_textbook_confidence_and_says_what_it_is():
    fit = bm.fit_mle(bm.SeriesModel(counted({"A": 25}, 5000), "exponential"))  # log rate has a standard error of 1/5
    table = fit.probability("mean_life", above=150)
    assert table.loc["A", "estimate"] == pytest.approx(stats.norm.cdf(5 * np.log(200 / 150)), rel=1e-4)
    assert fit.bound("rate", prob=0.9, side="upper").loc["A", "estimate"] == pytest.approx(
        np.exp(stats.norm.ppf(0.9) / 5) / 200, rel=1e-4
    )
    assert table.caption == "Confidence at which mean_life is shown to be above 150."
    assert "point fit" in table.notes[0]


@pytest.mark.parametrize("name", ANSWERS)
@pytest.mark.parametrize("which", ["pumps_post", "pumps_mle"])
def test_bounds_are_the_ends_of_the_intervals_with_the_same_notes(which, name, request):
    fit = request.getfixturevalue(which)
    table = ANSWERS[name](fit, prob=0.8)
    for side in ("lower", "upper"):
        bound = fit.bound(name, prob=0.9, side=side)
        pd.testing.assert_series_equal(bound["estimate"], table[side], check_names=False)
        assert list(bound["note"].str.contains("extrapolated")) == list(table["note"].str.contains("extrapolated"))
        assert not bound["note"].str.contains("median").any()


@pytest.mark.parametrize("name", ["B10", "reliability(500)", "shape"])
@pytest.mark.parametrize(("which", "tolerance"), [("pumps_post", 1e-3), ("pumps_mle", 1e-9)])
def test_probability_is_the_inverse_of_bound(which, tolerance, name, request):
    fit = request.getfixturevalue(which)
    for prob, side, word in [(0.9, "lower", "above"), (0.5, "lower", "above"), (0.3, "upper", "below")]:
        limit = fit.bound(name, prob=prob, side=side).loc["valve", "estimate"]
        assert fit.probability(name, **{word: limit}).loc["valve", "estimate"] == pytest.approx(prob, abs=tolerance)


def test_draws_follow_the_formula_and_go_to_arviz(pumps_post, tmp_path):
    b10, posterior = pumps_post.draws("B10"), pumps_post.idata["posterior"]
    assert (b10.name, list(b10["component"].values)) == ("B10", ["system", *pumps_post.model.components])
    np.testing.assert_allclose(b10[..., 1:], posterior["scale"] * (-np.log(0.9)) ** (1 / posterior["shape"]))
    np.testing.assert_allclose(
        ((b10[..., 0] / posterior["scale"]) ** posterior["shape"]).sum("component"), -np.log(0.9)
    )
    np.testing.assert_array_equal(pumps_post.draws("shape"), posterior["shape"])
    assert az.summary(b10, round_to="none").loc["B10[system]", "mean"] == pytest.approx(float(b10[..., 0].mean()))
    assert (az.rhat(b10) < 1.01).all() and az.hdi(b10).shape == (4, 2)
    az.plot_dist(b10.to_dataset())
    b10.to_netcdf(tmp_path / "b10.nc", engine="h5netcdf")
    assert "extrapolated" in pumps_post.draws("reliability(20000)").sel(component="valve")["note"].item()


def test_covariates_and_lots_are_taken_as_the_other_answers_take_them():
    post = saved("lots_posterior")
    (source,) = post.model.problem.groupings
    lots = post.model.data.to_frame()[source].unique()[:3]
    cases = pd.DataFrame({source: lots}, index=["x", "y", "x"])
    table, draws = post.quantile(0.1, covariates=cases, prob=0.8), post.draws("B10", covariates=cases)
    assert (draws.dims, list(draws["case"].values)) == (("chain", "draw", "case", "component"), ["x", "y", "x"])
    np.testing.assert_allclose(np.quantile(draws, 0.1, (0, 1), method="nearest").ravel(), table["lower"])
    bound = post.bound("B10", prob=0.9, covariates=cases)
    pd.testing.assert_series_equal(bound["estimate"], table["lower"], check_names=False)
    limit = float(draws.median())
    chances = post.probability("B10", above=limit, covariates=cases)["estimate"]
    np.testing.assert_allclose(chances, (draws > limit).mean(["chain", "draw"]).values.ravel())
    assert f"for a new {source}" in post.probability("B10", above=limit).notes[0]
    assert f"for a new {source}" in post.draws("B10").attrs["notes"]
    assert post.bound(f"sd({source})", side="upper")["estimate"].gt(0).all()


def test_draws_that_all_agree_are_not_called_a_certainty(pumps_post):
    always, never = pumps_post.probability("B10", above=1), pumps_post.probability("B10", below=1)
    assert (always.loc["system", "estimate"], never.loc["system", "estimate"]) == (1, 0)
    assert 0.99 < float(always.loc["system", "note"].removeprefix("in every draw: at least ")) < 1 - 3 / 4000
    assert 3 / 4000 < float(never.loc["system", "note"].removeprefix("in no draw: at most ")) < 0.01
    assert "not a certainty" in always.notes[-1] and always["mcse"].isna().all()
    assert pumps_post.bound("B10", prob=0.9999).loc["system", "note"] == "rests on few draws"
    assert pumps_post.bound("B10", prob=0.95).loc["system", "note"] == ""


def test_a_point_fit_gives_no_confidence_for_what_it_cannot_identify():
    with quiet():
        fit = bm.fit_mle(bm.SeriesModel(counted({"A|B": 40}, 1000), "exponential"))
    for table in (fit.probability("B10", above=2), fit.bound("B10"), fit.bound("rate", side="upper")):
        assert np.isnan(table.loc["A", "estimate"]) and table.loc["A", "note"] == "not identified"
        assert "bm.sample" in table.notes[-1]
    assert 0.9 < fit.probability("B10", above=2).loc["system", "estimate"] < 1
    table = requirement_table(fit.result, parse_requirements(fit.result.problem, ["A.B10>2", "B10>1"]), 0.95)
    assert list(table["verdict"]) == ["no answer", "met"]


def test_infinite_lives_meet_any_lower_limit_and_are_noted():
    family = bm.Defective("exponential")
    data = bm.simulate({"d": family(rate=1, fraction=0.5)}, 200, censoring=8, random_seed=1)
    model = bm.SeriesModel(data, family)
    post, mle = bm.sample(model, 400, random_seed=1), bm.fit_mle(model)
    never = float((post.draws("fraction") < 0.5).mean())
    table = post.probability("B50", above=1e6).loc["d"]
    assert 0.05 < never < 0.95 and table["estimate"] == never and f"infinite in {never:.1%} of draws" in table["note"]
    assert post.bound("B50", side="upper").loc["d", "estimate"] == np.inf
    assert np.isfinite(post.bound("B50").loc["d", "estimate"])
    for name in ("B50", "B90"):
        row = mle.probability(name, above=3).loc["d"]
        assert np.isnan(row["estimate"]) and "infinite" in row["note"]


def test_a_fixed_parameter_is_certain_and_a_limit_may_be_a_duration(pumps_mle):
    fit = bm.fit_mle(pumps_mle.model.replace(priors={"pump.shape": 2.0}))
    assert fit.probability("shape", above=1).loc["pump"].tolist() == [1, "fixed"]
    assert fit.bound("shape").loc["pump"].tolist() == [pytest.approx(2), "fixed"]
    assert fit.probability("B10", above=pd.Timedelta(days=10)).equals(fit.probability("B10", above=240))


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda fit: fit.probability("B10"), "either above= or below="),
        (lambda fit: fit.probability("B10", above=1, below=2), "either above= or below="),
        (lambda fit: fit.probability("B10", above=[1, 2]), "one finite number"),
        (lambda fit: fit.probability("B10", above=np.nan), "one finite number"),
        (lambda fit: fit.probability("reliability(500)", above=95), "between 0 and 1"),
        (lambda fit: fit.probability("shap", above=1), "Did you mean 'shape'"),
        (lambda fit: fit.bound("B100"), "between 0 and 1"),
        (lambda fit: fit.bound("B10", prob=90), "such as 0.9"),
        (lambda fit: fit.bound("B10", side="left"), "'lower' or 'upper'"),
        (lambda fit: fit.bound("shape", covariates={"load": 1}), "is a parameter"),
    ],
)
def test_a_mistaken_question_is_named(ask, words, pumps_mle):
    with pytest.raises(ValueError, match=words):
        ask(pumps_mle)


@cache
def awkward():
    names = ["seal", "seal.v2", "main pump", "a>b", "system"]
    return bm.SeriesModel(counted(dict.fromkeys(names, 3), 100), "exponential").problem


@pytest.mark.parametrize(
    ("text", "parsed"),
    [
        ("seal.B10>5000", ("seal", "B10", (5000, True))),
        ("seal.v2.B0.1 < 1e3", ("seal.v2", "B0.1", (1000, False))),
        (" main pump.reliability(2.5) >= 95% ", ("main pump", "reliability(2.5)", (0.95, True))),
        ("a>b.rate<0.1", ("a>b", "rate", (0.1, False))),
        ("system.mean_life>3", ("system", "mean_life", (3, True))),
        ("mean_life>3", ("(system)", "mean_life", (3, True))),
    ],
)
def test_a_requirement_is_parsed_whatever_the_names_hold(text, parsed):
    assert parse_requirements(awkward(), text) == [parsed]
    (requirement,) = parse_requirements(awkward(), [text, text])
    assert parse_requirements(awkward(), requirement.label) == [parsed]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("seal.B10", "keep the quotes"),
        ("seel.B10>5", "Unknown component 'seel'. Did you mean 'seal'"),
        ("seal.v3.B0.1>5", "Unknown"),
        ("seal.b10>5", "Unknown quantity 'b10'"),
        ("seal.B10>5,000", "not a number"),
        ("seal.B10>50%", "not a probability"),
        ("seal.B10>-1", "positive"),
        ("seal.B10>nan", "finite"),
        ("seal.reliability(10)>95", "between 0 and 1"),
        ("(system).rate<1", "component with a rate"),
        ("rate<1", "names no component"),
    ],
)
def test_a_bad_requirement_is_named(text, words):
    with pytest.raises(ValueError, match=words):
        parse_requirements(awkward(), [text])


@pytest.mark.parametrize("which", ["pumps_post", "pumps_mle"])
def test_a_table_of_requirements_agrees_with_the_single_questions(which, request):
    fit = request.getfixturevalue(which)
    middle = round(fit.quantile(0.1).loc["system", "estimate"])
    texts = [f"system.B10>{middle}", "pump.shape>1", "valve.reliability(500)<0.5"]
    table = requirement_table(fit.result, parse_requirements(fit.result.problem, texts), 0.9)
    assert (list(table.index), list(table["verdict"])) == (texts, ["not shown", "met", "not met"])
    assert table["probability"].iloc[0] == fit.probability("B10", above=middle).loc["system", "estimate"]
    assert table["bound"].iloc[2] == fit.bound("reliability(500)", prob=0.9, side="upper").loc["valve", "estimate"]
    assert table["estimate"].iloc[1] == fit.summary().loc[("pump", "shape"), "estimate"]
