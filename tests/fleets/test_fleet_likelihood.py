"""The one formula, with each part at its own age."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate

import bayesmask as bm
from bayesmask.engine.graph import value_of
from bayesmask.families import resolve
from tests.support import LIVES, PUBLISHED, assert_within_sds, needs_published, quiet, reference

PARTS = {"A": bm.Weibull(2.5, 700, copies=3), "B": bm.Weibull(0.6, 1500), "C": bm.Exponential(1e-3)}
SETS = bm.masking.Bernoulli(0.3)


def log_of(parts=PARTS, n=40, **design):
    design = {"masking": SETS, "censoring": 2000, "repair": "candidates", "random_seed": 1} | design
    return bm.simulate(parts, n, **design)


def model_of(data, parts=PARTS, **options):
    copies = {name: life.copies for name, life in parts.items()}
    return bm.SeriesModel(data, {name: life.family for name, life in parts.items()}, copies=copies, **options)


@pytest.mark.filterwarnings("ignore:For .* the last row is a failure")
@pytest.mark.parametrize("case", reference("fleets"))
def test_the_reference_rows_in_every_form(case):
    parts = {
        name: resolve(own["family"])(**{k: own[k] for k in own.keys() - {"family"}})
        for name, own in case["components"].items()
    }
    rows = pd.DataFrame(case["rows"]).sample(frac=1, random_state=0)
    expected, data = rows.pop("loglik").to_numpy(), bm.read_data(rows, serial="serial")
    np.testing.assert_allclose(bm.log_likelihood(data, parts), expected, atol=1e-6)
    backwards, rows = dict(reversed(parts.items())), bm.MaskedSeries.pack(data)
    np.testing.assert_allclose(value_of(pm.logp(bm.MaskedSeries.dist(backwards, data=data), rows)), expected, atol=1e-6)
    with pm.Model() as built:
        bm.MaskedSeries("y", parts, observed=pm.Data("rows", rows))
    np.testing.assert_allclose(value_of(built.logp(sum=False)[0]), expected, atol=1e-6)


@pytest.mark.parametrize("family", LIVES)
def test_every_family_against_direct_integration(family):
    parts = {"A": LIVES[family], "B": bm.Weibull(1.5, 2.0, copies=2)}
    watch = bm.censoring.Mixture([3.0, bm.censoring.Periodic(0.4, 3.0)])
    data = log_of(parts, 4, censoring=watch, planned={"B": 1.1})
    frame, expected = data.to_frame(), []
    for row, births in zip(frame.itertuples(), data.records.births, strict=True):
        lives = [(life, born, name in row.candidates) for (name, life), born in zip(parts.items(), births, strict=True)]

        def survival(t, lives=lives, row=row):
            return np.prod([(a.reliability(t - b) / a.reliability(row.entry - b)) ** a.copies for a, b, _ in lives])

        def density(t, lives=lives, survival=survival):
            return survival(t) * sum(a.copies * a.hazard(t - b) for a, b, listed in lives if listed)

        if row.status in ("left", "interval"):
            low, high = (row.entry, row.time) if row.status == "left" else (row.time, row.upper)
            kinks = [b + age for b in births for age in (0.5, 1.2) if low < b + age < high]
            edges = np.sqrt(np.array([low, *sorted(kinks), high]) - low)  # by the root, for a hazard singular at 0
            pieces = pairwise(edges)
            each = np.vectorize(lambda u, low=low, density=density: 2 * u * density(low + u**2))
            expected.append(sum(integrate.fixed_quad(each, a, b, n=10)[0] for a, b in pieces))
        else:
            expected.append((survival if row.status == "right" else density)(row.time))
    assert {"exact", "right"} < set(frame["status"])
    np.testing.assert_allclose(bm.log_likelihood(data, parts), np.log(expected), atol=2e-4)


def test_with_every_part_replaced_the_periods_are_independent_units():
    data = log_of(repair="all")
    frame = data.to_frame()
    units = frame[["status", "candidates"]].assign(time=frame["time"] - frame["entry"])
    np.testing.assert_allclose(bm.log_likelihood(data, PARTS), bm.log_likelihood(units, PARTS), atol=1e-9)


def test_one_weibull_under_minimal_repair_is_the_power_law_process():
    data = log_of({"A": bm.Weibull(1.7, 400)}, 10, repair="minimal", masking=None)
    ages = data.to_frame().query("status == 'exact'")["time"]
    shape = len(ages) / np.log(2000 / ages).sum()  # Crow's closed form
    found = bm.fit_mle(bm.SeriesModel(data)).summary()["estimate"]
    np.testing.assert_allclose(found, [shape, 2000 * (10 / len(ages)) ** (1 / shape)], rtol=1e-5)


@needs_published
def test_the_valve_seats():
    fit = bm.fit_mle(bm.SeriesModel(bm.read_data(PUBLISHED / "valve_seats.csv", serial="engine")))
    assert fit.loglik == pytest.approx(-346.49030, abs=1e-5)
    np.testing.assert_allclose(fit.summary()["estimate"], [1.39958, 553.643], rtol=1e-5)


DESIGNS = {
    "planned replacement and late entry": {"planned": {"A": 350}, "entry": np.resize([0, 300.0], 150)},
    "inspections": {"censoring": bm.censoring.Periodic(100, 1000)},
    "minimal repair and confirmed causes": {"repair": "minimal", "censoring": 700, "second_stage": 0.3},
    "informative masking": {"masking": bm.masking.Bernoulli([0.1, 0.3, 0.7])},
}


@pytest.mark.parametrize("design", DESIGNS)
def test_a_simulated_log_gives_back_its_lives(design):
    masking = DESIGNS[design].get("masking")
    assert_within_sds(bm.fit_mle(model_of(log_of(n=150, **DESIGNS[design]), masking=masking)).summary(), PARTS)


def test_a_covariate_holds_for_the_period_that_its_row_ends():
    life = {"A": bm.Weibull(2, 100, coefficients={"load": 0.7}), "B": bm.Exponential(0.01)}
    rows = {"id": 1, "time": [40, 90, 120], "status": ["right", "exact", "right"], "candidates": ["", "B", ""]}
    data = bm.read_data(pd.DataFrame(rows | {"load": [0, 1, 2]}), serial="id", components=["A", "B"])
    expected = [-0.16 - 0.4, -(0.81 - 0.16) * np.exp(0.7) - 0.5 + np.log(0.01), -(1.44 - 0.81) * np.exp(1.4) - 0.3]
    np.testing.assert_allclose(bm.log_likelihood(data, life), expected)


def test_the_fit_is_free_of_the_unit_of_time_and_the_order_of_rows_and_parts():
    data = log_of(planned={"A": 500})
    frame = data.to_frame().sample(frac=1, random_state=0)
    frame[["time", "entry"]] *= 60
    other = bm.read_data(frame, serial="serial", components=["C", "A", "B"])
    ours, theirs = (bm.fit_map(model_of(own)).quantile(0.1)["estimate"].sort_index() for own in (data, other))
    np.testing.assert_allclose(theirs, 60 * ours, rtol=1e-4)


def test_copies_change_the_parts_answers_and_not_the_systems():
    data = bm.simulate(PARTS, 300, masking=SETS, censoring=600, random_seed=1)
    three, one = bm.fit_mle(model_of(data)), bm.fit_mle(model_of(data).replace(copies=None))
    assert three.loglik == pytest.approx(one.loglik, abs=1e-5)
    ours, theirs = (fit.reliability(400)["estimate"] for fit in (three, one))
    np.testing.assert_allclose(ours ** np.array([1, 3, 1, 1]), theirs, rtol=1e-4)
    np.testing.assert_allclose(three.cause_probability()["estimate"], one.cause_probability()["estimate"], rtol=1e-4)
    assert_within_sds(three.summary(), PARTS)
    for bad in (0, 2.5, True):
        with pytest.raises(ValueError, match="whole number"):
            bm.SeriesModel(data, copies={"A": bad})


def test_parts_that_are_listed_together_but_renewed_apart_are_not_mirrored():
    parts, both = {"A": bm.Weibull(2.5, 700), "B": bm.Weibull(2.5, 900)}, bm.masking.Groups([["A", "B"]])
    assert not bm.SeriesModel(log_of(parts, masking=both)).identifiability.identified
    assert bm.SeriesModel(log_of(parts, masking=both, planned={"A": 200})).identifiability.identified


def test_a_blocks_total_and_split_count_every_copy():
    parts = {"a": bm.Exponential(1e-3, copies=4), "b": bm.Exponential(2e-3)}
    data = bm.simulate(parts, 100, masking=bm.masking.Groups([["a", "b"]]), random_seed=1)
    block = bm.priors.Block(["a", "b"], split=[500, 500], total=bm.priors.between(0.00599, 0.00601))
    with quiet():
        totals = bm.fit_map(bm.SeriesModel(data, "exponential", copies={"a": 4}, blocks=[block])).totals()
    assert totals["estimate"].tolist() == pytest.approx([0.006, 0.5, 0.5], rel=0.002)
