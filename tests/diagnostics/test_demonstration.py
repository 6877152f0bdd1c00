"""Demonstration plans, against the closed forms of a Gamma posterior and a simulated test."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesmask as bm
from bayesmask.diagnostics import demonstration
from bayesmask.diagnostics.assurance import Assurance
from bayesmask.diagnostics.classical_plans import binomial_units
from tests.support import ROOT

RATE, LIMIT = stats.gamma(3, scale=1 / 20_000), -np.log(0.9) / 1000


def words(plan):
    return " ".join(str(plan).split())


def exact(units, failures):
    """The probability of a pass in 1,500 hours, and that R(1000) > 0.9 given one."""

    def joint(rate):
        return RATE.pdf(rate) * stats.binom.cdf(failures, units, -np.expm1(-1500 * rate))

    met, unmet = (integrate.quad(joint, *span)[0] for span in [(0, LIMIT), (LIMIT, 2e-3)])
    return met + unmet, met / (met + unmet)


@pytest.mark.parametrize("failures", [0, 1, 4])
def test_the_search_finds_the_least_size_that_quadrature_does(failures):
    rates = RATE.ppf((np.arange(20_000) + 0.5) / 20_000)
    plan = Assurance(rates < LIMIT, -np.expm1(-1500 * rates), failures, 20_000).smallest(0.9)
    assert exact(plan.units - 1, failures)[1] < 0.9 <= exact(plan.units, failures)[1]
    assert plan[1:3] == pytest.approx(exact(plan.units, failures), rel=1e-3)
    assert failures or (plan.units, round(plan.pass_probability, 4)) == (21, 0.0586)


@pytest.mark.parametrize(
    ("reliability", "confidence", "failures", "units"),
    [(0.999, 0.95, 0, 2995), (0.9, 0.9, 0, 22), (0.9, 0.9, 1, 38), (0.95, 0.95, 0, 59), (0.5, 0.75, 0, 2)],
)
def test_the_classical_plan_is_that_of_the_binomial_tables(reliability, confidence, failures, units):
    assert binomial_units(1 - reliability, confidence, failures) == units


def test_a_plan_from_draws_holds_the_exact_one_within_its_stated_error(gamma_post):
    plan = demonstration(gamma_post, "reliability(1000)", above=0.9, prob=0.9, duration=1500, failures=0)
    assert abs(plan.units - 21) <= 1 and plan.pass_probability == pytest.approx(exact(plan.units, 0)[0], rel=0.08)
    low, high = map(int, re.search(r"from (\d+) to (\d+)", words(plan)).groups())
    assert low <= 21 <= high <= low + 3 and "more likely to fail than to pass" in words(plan)
    assert plan.table["units"].tolist() == [plan.units, 22, 15] and plan.classical_units == 22
    assert plan.table["duration"].tolist() == [1500, 1000, 1500]
    for quantity, side in [("B10", {"above": 1000}), ("mean_life", {"above": 1 / LIMIT}), ("rate", {"below": LIMIT})]:
        same = demonstration(gamma_post, quantity, **side, duration=1500, component="A")
        assert (same.units, same.table["units"].iloc[-1]) == (plan.units, 15)
    ax = plan.plot()
    assert ax.lines[0].get_ydata()[0] == gamma_post.probability("B10", above=1000).loc["A", "estimate"]
    assert f"Bayesian: {plan.units} units" in [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("component", [None, "valve"])
def test_simulated_tests_pass_and_show_the_requirement_as_often_as_planned(component, pumps_post):
    limit = pumps_post.bound("B10", prob=0.7).loc[component or "system", "estimate"]
    duration = pd.Timedelta(hours=limit)
    plan = demonstration(pumps_post, "B10", above=limit, prob=0.8, duration=duration, failures=3, component=component)
    draws = pumps_post.idata["posterior"].sel(component=[component] if component else slice(None))
    shape, scale = (draws[name].values.reshape(4000, 1, -1) for name in ("shape", "scale"))
    lives = (scale * np.random.default_rng(1).weibull(shape, (4000, plan.units, shape.shape[-1]))).min(axis=-1)
    passed, met = (lives < limit).sum(axis=1) <= 3, ((limit / scale) ** shape).sum(axis=(1, 2)) < -np.log(0.9)
    assert abs(passed.mean() - plan.pass_probability) < 4 * (passed.var() / 4000) ** 0.5
    assert abs(met[passed].mean() - 0.8) < 4 * 0.4 / passed.sum() ** 0.5


def test_it_says_when_the_requirement_is_already_shown(gamma_post):
    plan = demonstration(gamma_post, "B10", above=200, duration=1500)
    assert (plan.units, plan.pass_probability, "already shown at 90%" in words(plan)) == (0, 1, True)
    plan.plot()


def test_it_says_when_no_test_of_that_length_can_show_it(pumps_post):
    """Few early failures point to a steep wear-out, which is no evidence of a long life."""
    median = pumps_post.bound("B50", prob=0.5).loc["board", "estimate"]
    plan = demonstration(pumps_post, "B50", above=median, duration=50, component="board")
    assert plan.units is None and np.isnan(plan.pass_probability) and "Bayesian" not in plan.table.index
    assert "No test of 50 hours can show it" in words(plan) and "Test for longer" in words(plan)
    plan.plot()


def test_a_probability_that_is_still_rising_is_not_called_out_of_reach(pumps_post):
    median = pumps_post.bound("B50", prob=0.5).loc["pump", "estimate"]
    plan = demonstration(pumps_post, "B50", above=median, prob=0.97, duration=50, component="pump")
    assert "Too few draws" in words(plan) and "No test" not in words(plan)


def test_it_says_when_too_few_draws_carry_the_answer(gamma_post):
    """With one exponential part, a large enough test of any length would do."""
    rough, none, hopeless = (
        demonstration(gamma_post, "rate", below=RATE.ppf(p), duration=100, component="A") for p in (0.015, 0.001, 1e-9)
    )
    assert rough.units > 0 and "Too few draws carry this answer" in words(rough)
    assert none.units is None and "Too few draws carry the answer" in words(none)
    assert hopeless.units is None and "No draw meets it" in words(hopeless)


def test_a_plan_carries_its_notes_and_says_which_lot_it_is_for():
    post = bm.load(ROOT / "tests" / "results" / "format_4" / "lots_posterior.nc")
    lot = post.model.data.to_frame()["lot"].iloc[0]
    for covariates, phrase in [(None, "for a new lot"), (pd.DataFrame({"lot": [lot]}), f"for lot {lot}")]:
        limit = post.bound("B10", prob=0.5, covariates=covariates)["estimate"].iloc[0]
        text = words(demonstration(post, "B10", above=limit, duration=1e6, covariates=covariates))
        assert phrase in text and "extrapolated" in text and "all come from one lot" in text
    with pytest.raises(ValueError, match="one case"):
        demonstration(post, "B10", above=1, duration=1, covariates={"lot": [lot, lot]})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"duration": 0}, "duration"),
        ({"duration": [1, 2]}, "duration"),
        ({"failures": 0.5}, "whole number"),
        ({"failures": -1}, "whole number"),
        ({"prob": 90}, "between 0 and 1"),
        ({"component": "valv"}, "Did you mean 'valve'"),
        ({"quantity": "shape"}, "system has no shape"),
    ],
)
def test_mistakes_are_named(change, message, pumps_post):
    with pytest.raises(ValueError, match=message):
        demonstration(pumps_post, **{"quantity": "B10", "above": 100, "duration": 100, **change})


def test_a_point_fit_is_refused(pumps_mle):
    with pytest.raises(TypeError, match="needs a posterior"):
        demonstration(pumps_mle, "B10", above=100, duration=100)
