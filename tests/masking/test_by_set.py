"""Masking by set: closed forms, an independent posterior, mixing on the ridge, and use with the other features."""

import json
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesmask as bm
from bayesmask.cli import main
from bayesmask.masking import Bernoulli, BySet, Groups
from bayesmask.model.prior.sampling import prior_draws

RESTS = "rests on the masking's spread"
QUICK = {"draws": 300, "tune": 200, "chains": 2, "random_seed": 1, "progressbar": False}
CONFIRMED = [
    *[("A", "", 30), ("B", "", 12), ("C", "", 20)],
    *[("A|B", "", 40), ("A|B", "A", 2), ("A|B", "B", 8)],
    *[("A|B|C", "", 50), ("A|B|C", "A", 3), ("A|B|C", "B", 5), ("A|B|C", "C", 2)],
]
UNCONFIRMED = [("A", "", 300), ("B", "", 200), ("A|B", "", 500)]
WEIBULLS = {"A": bm.Weibull(0.8, 2.0), "B": bm.Weibull(2.0, 1.0), "C": bm.Weibull(2.0, 1.2)}


def counts(rows, time=1.0):
    return pd.DataFrame(rows, columns=["candidates", "cause", "count"]).assign(time=time, status="exact")


def exponential(rows, masking=None, **options):
    return bm.SeriesModel(counts(rows), "exponential", masking=masking or BySet(), **options)


@pytest.fixture(scope="module")
def ridge():
    priors = {"rate": pm.Gamma.dist(1, 1)}
    return bm.sample(exponential(UNCONFIRMED, priors=priors), random_seed=1, progressbar=False)


def test_the_mle_shares_each_set_as_its_confirmed_causes_do_whatever_the_order_and_the_unit():
    failures = np.array([30 + 50 * 0.2 + 60 * 0.3, 12 + 50 * 0.8 + 60 * 0.5, 20 + 60 * 0.2])
    fit = bm.fit_mle(exponential(CONFIRMED))
    assert fit.summary().index.tolist() == [(name, "rate") for name in "ABC"]
    np.testing.assert_allclose(fit.summary()["estimate"], failures / 172, rtol=1e-6)
    data = bm.read_data(counts(CONFIRMED[::-1], time=1000.0), components=["C", "A", "B"])
    other = bm.fit_mle(bm.SeriesModel(data, "exponential", masking=BySet()))
    np.testing.assert_allclose(other.summary()["estimate"], failures[[2, 0, 1]] / 172_000, rtol=1e-6)
    for summary in (bm.diagnostics.masking_summary(each, refit=False) for each in (fit, other)):
        assert summary.mechanism.weights(["A", "B"], list("ABC")) == pytest.approx([10 / 58, 40 / 82, 0], rel=1e-5)


def test_a_part_that_is_never_listed_alone_or_never_confirmed_in_a_set_keeps_the_closed_form():
    rows = [("A", "", 30), ("C", "", 9), ("A|B", "", 40), ("A|B", "A", 2), ("A|B", "B", 8), ("A|C", "A", 4)]
    with pytest.warns(bm.FitWarning, match="boundary"):
        fit = bm.fit_mle(exponential(rows))
    np.testing.assert_allclose(fit.summary()["estimate"].sort_index(), np.array([44, 40, 9]) / 93, rtol=1e-4)


def test_the_prior_has_the_stated_spread_and_is_centred_on_ignorable_masking():
    for spread in (1.0, 0.2):
        problem = exponential(CONFIRMED, BySet(spread)).problem
        pairs = problem.formula.masking.memberships(problem.components)
        log_p = np.log(pairs.probabilities(prior_draws(problem.prior, 4000, np.random.default_rng(0))[3:]))
        for one, other in [(0, 1), (2, 3), (2, 4), (3, 4)]:
            assert stats.kstest(log_p[one] - log_p[other], stats.norm(0, spread).cdf).pvalue > 0.001


def test_the_posterior_on_the_ridge_is_that_of_importance_sampling(ridge):
    # With p and q the parts' probabilities of being masked, the rates integrate out to a total and A's share s.
    rng = np.random.default_rng(0)
    alone_a, _, both = rng.dirichlet([301, 201, 501], 400_000).T
    split = rng.random(len(both))
    s = alone_a + both * split
    p, q = both * split / s, both * (1 - split) / (1 - s)
    odds = p / (1 - p) + q / (1 - q)
    slope = (p / (1 - p) ** 2 + q / (1 - q) ** 2) / odds
    prior = stats.norm.pdf(np.log(p / q)) * stats.logistic.pdf(np.log(odds / 2)) * slope / (p * q)
    weights = prior * both / (s * (1 - s))  # the Jacobian from (s, p, q) to the draws above
    mean = np.average(s, weights=weights)
    share = ridge.cause_probability().loc["A"]
    assert share["estimate"] == pytest.approx(mean, abs=0.008)
    assert share["sd"] == pytest.approx(np.average((s - mean) ** 2, weights=weights) ** 0.5, rel=0.05)


def test_figures_that_rest_on_the_spread_say_so_beside_the_bounds(ridge):
    assert ridge.summary()["ess_bulk"].min() > 1000
    for fit in (ridge, bm.fit_map(ridge.model)):
        table = fit.quantile(0.1)
        assert [RESTS in note for note in table["note"]] == [
            name != "system" for name in table.index.get_level_values("component")
        ]
        assert "A caused 30% to 80% and B caused 20% to 70%" in " ".join(table.notes)
    many = [(*row[:2], 20 * row[2]) for row in CONFIRMED]
    assert not bm.fit_map(exponential(many)).summary()["note"].any()
    with pytest.warns(bm.FitWarning, match="No cause was confirmed"):
        assert (bm.fit_mle(ridge.model).summary()["note"] == "not identified").all()


def test_a_small_spread_gives_the_ignorable_posterior(ridge):
    share = bm.sample(ridge.model.replace(masking=BySet(0.001)), **QUICK | {"draws": 1000}).cause_probability()
    expected = stats.beta(301, 201)
    assert share.loc["A", "estimate"] == pytest.approx(expected.mean(), abs=0.003)
    assert share.loc["A", "sd"] == pytest.approx(expected.std(), rel=0.1)
    assert not share["note"].any()


def test_a_fit_is_saved_replicated_and_simulated_from(ridge, tmp_path):
    ridge.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bm.load(tmp_path / "fit.nc").summary(), ridge.summary())
    check = bm.diagnostics.posterior_predictive(ridge, draws=40, random_seed=0, workers=1, progressbar=False)
    middles = np.array([check.xs(label, level=-1)[["lower", "upper"]].iloc[0].mean() for label, *_ in UNCONFIRMED])
    assert middles / middles.sum() == pytest.approx([0.3, 0.2, 0.5], abs=0.03)
    parts = {name: bm.Exponential(rate) for (name, _), rate in ridge.summary()["estimate"].items()}
    data = bm.simulate(parts, 5000, masking=bm.diagnostics.masking_summary(ridge).mechanism, random_seed=0)
    assert (data.to_frame()["candidates"] == "A|B").mean() == pytest.approx(0.5, abs=0.05)
    with pytest.raises(ValueError, match=r"masking_summary\(fit\).mechanism"):
        bm.simulate(parts, 10, masking=BySet())


@pytest.mark.parametrize("spread", [0, -1, np.inf, np.nan, "3", True])
def test_a_spread_must_be_a_positive_number(spread):
    with pytest.raises(ValueError, match="spread must be a positive number"):
        BySet(spread)


def test_data_with_no_masked_set_give_the_ignorable_fit():
    fit = bm.fit_mle(exponential(UNCONFIRMED[:2]))
    np.testing.assert_allclose(fit.summary()["estimate"], [0.6, 0.4], rtol=1e-6)


def test_groups_take_a_probability_of_resolving_each_cause():
    board = Groups([["A", "B"]], resolve={"A": 0.2, "B": 0.7})
    assert board.weights(["A", "B"], list("ABC")) == pytest.approx([0.8, 0.3, 0])
    assert board.weights(["C"], list("ABC")) == pytest.approx([0, 0, 1])
    assert not board.conditions["C2"]
    with pytest.raises(ValueError, match="no probability for B"):
        Groups([["A", "B"]], resolve={"A": 0.2})
    with pytest.raises(ValueError, match="BySet"):
        Groups([["A", "B"]], resolve=pm.Beta.dist(1, 1))


@pytest.mark.parametrize(("masked", "survives"), [(40, True), (2000, False)])
def test_the_weakest_part_survives_only_light_masking(masked, survives):
    rows = [*UNCONFIRMED[:2], ("A|B", "", masked)]
    summary = bm.diagnostics.masking_summary(bm.fit_mle(bm.SeriesModel(counts(rows), "exponential")))
    assert (summary.weakest, summary.survives) == ("A", survives)
    assert summary.masked == pytest.approx(masked / (500 + masked))
    bounds = summary.shares.loc["A", ["least", "most"]].tolist()
    assert bounds == pytest.approx(np.array([300, 300 + masked]) / (500 + masked))
    assert ("more than any other part" in summary.findings[-1]) == survives


def test_a_change_of_the_masked_share_is_found_where_it_is_and_nowhere_else():
    rng, n = np.random.default_rng(3), 600
    day, code = rng.integers(0, 1000, n), rng.choice(["x", "y"], n)
    masked = rng.random(n) < 0.1 + 0.3 * (day > 500) + 0.3 * (code == "y")
    frame = pd.DataFrame({"time": stats.expon.ppf((np.arange(n) + 0.5) / n), "status": "exact", "code": code})
    frame["candidates"] = np.where(masked, "A|B", np.resize(["A", "B"], n))
    frame["closed"] = (pd.Timestamp("2020-01-01") + pd.to_timedelta(day, "D")).strftime("%Y-%m-%d")
    fit = bm.fit_map(bm.SeriesModel(frame, "exponential", symptoms=["code"]))
    summary = bm.diagnostics.masking_summary(fit, refit=False)
    expected = stats.chi2_contingency(pd.crosstab(code, masked), correction=False).pvalue
    assert summary.trends.loc["code", "p_value"].iloc[0] == pytest.approx(expected)
    text = " ".join(summary.findings)
    assert all(words in text for words in ("changes with closed", "changes with code", "no clear change with age"))


def test_the_command_line_fits_by_set_and_tries_it_unasked(tmp_path, capsys):
    counts(CONFIRMED).to_csv(path := tmp_path / "counts.csv", index=False)
    common = [str(path), "--family", "exponential", "--method", "mle", "--json"]
    assert main(["fit", *common, "--masking", "by-set:spread=0.5"]) == 0
    assert json.loads(capsys.readouterr().out)["parameters"][0]["estimate"] == pytest.approx(58 / 172)
    assert main(["sensitivity", *common, "--try-masking", "by-set"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert "masked in 64% of the failures (110, of which 20 had" in printed["findings"][0]
    assert max(printed["masked_shares"], key=lambda row: row["p_weakest"])["component"] == "B"


@pytest.mark.slow
def test_weibull_parts_mix_well_with_many_failures_and_no_confirmed_cause():
    data = bm.simulate(WEIBULLS, 50_000, masking=Bernoulli(0.4), censoring=1.0, random_seed=2)
    post = bm.sample(bm.SeriesModel(data, masking=BySet()), random_seed=2, progressbar=False)
    assert post.info["approximation"]["compressed"]
    assert post.info["thinning"] == 1
    assert post.result.draws.ess.min() > 1000
    assert RESTS in post.summary().loc[("B", "scale"), "note"]


@pytest.mark.slow
def test_dozens_of_parts_and_a_hundred_sets_mix_well():
    rng, names = np.random.default_rng(0), [f"p{j:02}" for j in range(30)]
    sets = {"|".join(sorted(rng.choice(names, rng.integers(2, 5), replace=False))) for _ in range(105)}
    rows = [(label, "", rng.geometric(0.03)) for label in [*names, *sorted(sets)]]
    # At the default 1,000 draws, the smallest ESS is between 500 and a little over 1,000, depending on the seed.
    post = bm.sample(exponential(rows), draws=2000, random_seed=0, progressbar=False)
    assert len(sets) >= 100
    assert len(post.summary()) == 30
    assert post.summary()["ess_bulk"].min() > 1000


@pytest.mark.slow
def test_a_log_with_a_flexible_part_and_a_symptom_is_fitted_and_summarized():
    noise = {name: {"yes": p, "no": 1 - p} for name, p in zip("ABC", (0.8, 0.2, 0.2), strict=True)}
    options = {"masking": Bernoulli(0.3), "symptoms": {"noise": noise}, "censoring": 4.0, "repair": "candidates"}
    log = bm.simulate(WEIBULLS, 20, random_seed=1, **options)
    family = {"A": bm.Flexible(4), "B": "weibull", "C": "weibull"}
    with warnings.catch_warnings(action="ignore", category=bm.FitWarning):  # of so short a run
        post = bm.sample(bm.SeriesModel(log, family, masking=BySet(), symptoms=["noise"]), target_accept=0.9, **QUICK)
    assert post.result.draws.ess.min() > 150
    assert post.summary().loc[("B", "shape"), "lower"] < 2 < post.summary().loc[("B", "shape"), "upper"]
    variables = bm.diagnostics.masking_summary(post).trends.index.unique("variable")
    assert variables.tolist() == ["the time since the last replacement", "the system's age", "noise"]


@pytest.mark.slow
def test_a_report_says_how_much_is_masked_and_what_rests_on_the_spread(ridge, tmp_path):
    ridge.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    for words in ("masked in 50% of the failures", "A still leads", "A caused 30% to 80%", "given the cause"):
        assert words in page
