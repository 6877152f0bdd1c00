import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmask as bm
from bayesmask import censoring as C

PARTS = {"A": bm.Exponential(1.0), "B": bm.Exponential(3.0)}
E = np.exp


@pytest.mark.parametrize(
    ("censoring", "shares"),
    [
        (None, {"exact": 1}),
        (0.25, {"exact": 1 - E(-1), "right": E(-1)}),
        (bm.Exponential(2.0), {"exact": 2 / 3, "right": 1 / 3}),
        (C.Fraction(0.2), {"exact": 0.8, "right": 0.2}),
        (C.Inspection(0.25), {"left": 1 - E(-1), "right": E(-1)}),
        (C.Periodic(0.25, 0.6), {"left": 1 - E(-1), "interval": E(-1) - E(-2.4), "right": E(-2.4)}),
        (
            C.Mixture([C.Fraction(0.2), C.Inspection(0.25)], [3, 1]),
            {"exact": 0.6, "left": (1 - E(-1)) / 4, "right": 0.15 + E(-1) / 4},
        ),
    ],
    ids=repr,
)
def test_each_scheme_gives_its_kinds_of_row_and_reads_back(censoring, shares):
    data = bm.simulate(PARTS, 40_000, censoring=censoring, masking=bm.masking.Bernoulli(0.3), random_seed=1)
    frame = data.to_frame()
    assert frame["status"].value_counts(normalize=True).to_dict() == pytest.approx(shares, abs=0.01)
    pd.testing.assert_frame_equal(bm.read_data(frame).to_frame(), frame)
    np.testing.assert_allclose(bm.fit_mle(bm.SeriesModel(data, "exponential")).summary()["estimate"], [1, 3], rtol=0.04)


def test_the_true_cause_is_given_on_request_without_unmasking_the_data():
    frame = bm.simulate(PARTS, 9000, masking=bm.masking.Bernoulli(1), true_cause=True, random_seed=1).to_frame()
    assert (frame["true_cause"] == "B").mean() == pytest.approx(0.75, abs=0.02)
    assert not bm.SeriesModel(frame, "exponential").identifiability.identified


def test_units_that_enter_late_have_survived_to_then():
    times = bm.simulate({"A": bm.Weibull(2, 1)}, 3000, entry=1.5, random_seed=1).to_frame()["time"]
    assert stats.kstest(times**2 - 1.5**2, "expon").pvalue > 0.01


def test_a_censored_fraction_allows_for_covariates():
    parts = {"A": bm.Weibull(2, 1, coefficients={"x": 3.0})}
    frame = bm.simulate(
        parts, covariates={"x": np.tile([0, 1], 10_000)}, censoring=C.Fraction(0.3), random_seed=1
    ).to_frame()
    assert (frame["status"] == "right").mean() == pytest.approx(0.3, abs=0.01)


def test_a_seed_repeats_it():
    one, same, other = (bm.simulate(PARTS, 20, random_seed=seed).to_frame() for seed in (1, 1, 2))
    assert one.equals(same)
    assert not one.equals(other)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "whole number"),
        ({"censoring": -1}, "positive"),
        ({"n": 6, "censoring": [1, 2]}, "one for each"),
        ({"entry": 2, "censoring": 1}, "after"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        bm.simulate(PARTS, **{"n": 5, **options})
