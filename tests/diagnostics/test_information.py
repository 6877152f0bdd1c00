import numpy as np
import pandas as pd
import pytest
from scipy import differentiate

import bayesmask as bm
from bayesmask import diagnostics as D
from bayesmask import masking as M
from tests.support import EVERY_ROW, counted, quiet, six_rows

RATES = {"1": 2.0, "2": 3.0, "3": 4.0}
PARTS = {name: bm.Exponential(rate) for name, rate in RATES.items()}
COVARIANCE = [[0.081, -0.036, -0.027], [-0.036, 0.081, -0.018], [-0.027, -0.018, 0.081]]


def test_the_covariance_for_pairs_at_rates_2_3_4():
    np.testing.assert_allclose(D.exponential.covariance(RATES, 1000, masking=M.FixedSize(2)), COVARIANCE, rtol=1e-10)
    found = D.expected_information(PARTS, 1000, masking=M.FixedSize(2))
    np.testing.assert_allclose(found.covariance, COVARIANCE, rtol=1e-6)
    np.testing.assert_allclose(found.efficiency, np.array([2, 3, 4]) / 9, rtol=1e-6)
    np.testing.assert_allclose(found.eigenvalues, np.linalg.eigvalsh(np.linalg.inv(COVARIANCE)), rtol=1e-6)
    assert found.condition_number == pytest.approx(np.linalg.cond(COVARIANCE), rel=1e-6)
    assert D.exponential.mse(RATES, 1000) == pytest.approx(D.exponential.mse(RATES, 1000, masking=M.FixedSize(2)) / 3)


@pytest.mark.parametrize(
    "masking", [M.Bernoulli([0.1, 0.3, 0.7]), M.FixedSize(1, 0.9), M.Bernoulli(0.3, accuracy=0.8)], ids=repr
)
def test_the_closed_form_and_the_numerical_route_agree_under_censoring(masking):
    design = {"masking": masking, "censoring": 0.1}
    np.testing.assert_allclose(
        D.expected_information(PARTS, 50, **design).matrix, D.exponential.information(RATES, 50, **design), rtol=1e-6
    )


def test_expected_information_of_one_weibull_against_its_closed_form():
    covariance = D.expected_information({"A": bm.Weibull(2, 100)}).covariance
    np.testing.assert_allclose(
        covariance, [[0.607927 * 4, 0.257022 * 100], [0.257022 * 100, 1.108665 * 2500]], rtol=1e-5
    )


@pytest.mark.parametrize(
    "censoring", [EVERY_ROW, bm.Exponential(0.5), bm.censoring.Fraction(0.4)], ids=["mixture", "random", "fraction"]
)
def test_expected_information_is_what_a_large_sample_observes(censoring):
    parts = {"A": bm.Weibull(2, 2, coefficients={"x": 0.5}), "B": bm.LogNormal(0.5, 1)}
    design = {"masking": M.Bernoulli([0.2, 0.5]), "censoring": censoring}
    data = bm.simulate(parts, covariates={"x": np.tile([0, 1], 30_000)}, random_seed=1, **design)
    fit = bm.fit_mle(
        bm.SeriesModel(data, {"A": "weibull", "B": "lognormal"}, covariates={"A": ["x"]}, masking=design["masking"])
    )
    np.testing.assert_allclose(
        D.expected_information(parts, 60_000, covariates={"x": [0, 1]}, **design).standard_errors,
        fit.summary()["sd"],
        rtol=0.04,
    )


def test_a_design_that_confounds_has_no_standard_errors_for_the_block():
    found = D.expected_information(PARTS, 100, masking=M.Groups([["1", "2"]]))
    assert found.standard_errors.isna().tolist() == [True, True, False]
    assert (found.condition_number, found.efficiency.tolist()) == (np.inf, pytest.approx([0, 0, 1]))
    assert D.sample_size(PARTS, 0.1, masking=M.Groups([["1", "2"]]))["units"].tolist()[:2] == [np.inf, np.inf]


def test_score_and_observed_information_away_from_the_maximum(pumps):
    def parts(values):
        return {name: bm.Weibull(values[2 * j], 1000 * values[2 * j + 1]) for j, name in enumerate(pumps.components)}

    def loglik(points):
        return np.apply_along_axis(lambda values: bm.log_likelihood(pumps.data, parts(values)).sum(), 0, points)

    at, units = np.array([1.0, 3, 2, 1.4, 1.5, 2]), np.tile([1, 1000], 3)
    found, options = (D.observed_information(pumps, parts(at)), {"initial_step": 0.01, "maxiter": 1, "order": 4})
    np.testing.assert_allclose(found.score * units, differentiate.jacobian(loglik, at, **options).df, rtol=1e-3)
    np.testing.assert_allclose(
        found.matrix * np.outer(units, units), -differentiate.hessian(loglik, at, **options).ddf, rtol=5e-3, atol=5e-3
    )


def test_observed_information_at_the_mle_gives_its_covariance(pumps_mle):
    found = D.observed_information(pumps_mle)
    np.testing.assert_allclose(found.covariance, pumps_mle.covariance(), rtol=2e-3)
    np.testing.assert_array_less(abs(found.score * found.standard_errors), 1e-3)


def test_sufficient_statistics():
    failures, time = D.exponential.sufficient_statistics(six_rows())
    assert (failures.to_dict(), time) == ({"1|2": 1, "1|3": 1, "2|3": 1, "2": 1}, pytest.approx(18.7))
    with pytest.raises(ValueError, match="no closed form"):
        D.exponential.mle(six_rows())


@pytest.mark.parametrize(
    ("failures", "rates"),
    [
        ({"A|B": 5, "A|C": 6, "B|C": 7}, [0.4, 0.6, 0.8]),
        ({"A|B": 2, "A|C": 3, "B|C": 10}, [0, 0.6, 0.9]),
        ({"A": 2, "B": 3, "C": 5}, [0.2, 0.3, 0.5]),
        ({"A": 2, "B": 6, "A|B": 4}, [0.3, 0.9]),
    ],
)
def test_closed_form_mles_with_their_boundary_case(failures, rates):
    np.testing.assert_allclose(D.exponential.mle(counted(failures, 10)), rates, atol=1e-12)
    with quiet():
        np.testing.assert_allclose(
            bm.fit_mle(bm.SeriesModel(counted(failures, 10), "exponential")).summary()["estimate"], rates, atol=1e-6
        )


def test_sample_size_against_the_closed_form():
    table = D.sample_size(PARTS, 0.1, masking=M.FixedSize(2), quantities=["mean_life"])
    assert table.loc[("1", "rate"), "units"] == np.ceil(81 * (1.959964 / 0.2) ** 2)
    assert table.loc[("system", "mean_life"), "units"] == 385


def test_the_gain_from_resolving_a_set_is_what_resolving_it_gives():
    parts = {"A": bm.Weibull(0.8, 2), "B": bm.Weibull(3, 1), "C": bm.Weibull(1.5, 2)}
    frame = bm.simulate(parts, 8000, masking=M.Bernoulli(0.6), true_cause=True, random_seed=1).to_frame()
    fit = bm.fit_mle(bm.SeriesModel(frame))
    promised = D.gain_from_resolving(fit).loc["A|B"]
    frame["cause"] = frame["true_cause"].where(frame["candidates"] == "A|B", "")
    np.testing.assert_allclose(promised["sd_after"], bm.fit_mle(bm.SeriesModel(frame)).summary()["sd"], rtol=0.06)
    assert promised["ratio"].min() < 0.9


def test_on_a_ridge_the_board_is_what_to_take_apart():
    model = bm.SeriesModel(counted({"A|B": 60, "C": 30, "A|B|C": 10}, 13), "exponential")
    with quiet():
        fits = bm.fit_mle(model), bm.sample(model, random_seed=1)
    for fit in fits:
        table = pd.DataFrame(D.gain_from_resolving(fit))
        assert table.loc[("A|B", "A", "rate"), "sd_after"] < 0.8
        assert table.loc[("A|B", "C", "rate"), "ratio"] == pytest.approx(1, abs=0.01)
