"""Heavy masking, under which parts can nearly trade places."""

import re

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import softmax

import bayesmask as bm
from tests.support import quiet, reference

CASES = reference("modes")


def model_of(case, **settings):
    frame = pd.DataFrame({name: case[name] for name in ("time", "candidates")})
    frame["status"] = np.where(frame["candidates"] == "", "right", "exact")
    priors = {name: pm.LogNormal.dist(*numbers) for name, numbers in case["priors"].items()}
    return bm.SeriesModel(frame, **{"priors": priors, **settings})


def steepest(post):
    shapes = post.idata.posterior["shape"].to_numpy()
    return np.bincount(shapes.argmax(axis=-1).ravel(), minlength=shapes.shape[-1]) / shapes[..., 0].size


@pytest.mark.parametrize("number", range(len(CASES)))
def test_the_mle_is_the_highest_maximum(number):
    with quiet():
        assert bm.fit_mle(model_of(CASES[number])).loglik == pytest.approx(CASES[number]["loglik"], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(15))
def test_each_mode_has_its_weight(number):
    with quiet():
        post = bm.sample(model_of(CASES[number]), random_seed=2)
    np.testing.assert_allclose(steepest(post), list(CASES[number]["steepest"].values()), atol=0.05)
    assert post.summary()["ess_bulk"].min() > 400


@pytest.fixture(scope="module")
def close_call():
    """No failure is known to be either part's, but for one in the middle of life that slightly favours a reading."""
    case = CASES[8]
    middle = np.argmin(abs(np.array(case["time"]) - 700))
    return case | {"candidates": ["B" if i == middle else own for i, own in enumerate(case["candidates"])]}


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_modes_that_matter_are_named_with_their_probabilities(close_call, sampler):
    with pytest.warns(bm.FitWarning) as caught:
        post = bm.sample(model_of(close_call), draws=500, sampler=sampler, random_seed=1)
    (text,) = [str(own.message) for own in caught if "2 modes" in str(own.message)]
    # Importance sampling from a wide normal around both readings, with the likelihood written out.
    t, mine = np.array(close_call["time"]), np.array(close_call["candidates"]) == "B"
    rng, centre, sd = np.random.default_rng(0), [[-0.65, 2.05], [7.8, 6.9]], [[0.4, 0.35], [1.2, 0.06]]
    z = rng.standard_normal((100_000, 2, 2))
    log_shape, log_scale = (np.array(centre) + z * sd).transpose(1, 0, 2)
    H = np.exp(np.exp(log_shape)[..., None] * (np.log(t) - log_scale[..., None]))
    h = np.exp(log_shape)[..., None] * H / t
    log_weight = np.log(h.sum(axis=1))[:, ~mine].sum(axis=1) - H.sum(axis=(1, 2)) + (z**2).sum(axis=(1, 2)) / 2
    log_weight -= ((log_shape - 0.4) ** 2 + ((log_scale - 8) / 1.5) ** 2).sum(axis=1) / 2
    masses = softmax(log_weight) @ h[:, :, mine][..., 0]
    assert 0.1 < masses[0] / masses.sum() < 0.9
    np.testing.assert_allclose(steepest(post), masses / masses.sum(), atol=0.04)
    assert [int(share) for share in re.findall(r"(\d+)% near", text)] == pytest.approx(
        sorted(100 * steepest(post))[::-1], abs=1
    )
    assert "differs between modes" in post.quantile(0.1).loc["A", "note"]
    assert "modes" not in post.quantile(0.1).loc["system", "note"]


def test_a_point_fit_names_a_second_maximum_that_is_nearly_as_high(close_call):
    with pytest.warns(bm.FitWarning) as caught:
        bm.fit_mle(model_of(close_call))
    assert any(re.search("second maximum.*A.shape.*bm.sample", str(own.message)) for own in caught)


def test_parts_of_different_families_trade_places_too():
    families = [{"A": "weibull", "B": "loglogistic"}, {"A": "lognormal", "B": "weibull"}]
    for family in families:
        with quiet():
            fit = bm.fit_mle(model_of(CASES[7], family=family, priors=None))
        assert np.diff(fit.hazard([100, 1000])["estimate"]["B"]) > 0 > np.diff(fit.hazard([100, 1000])["estimate"]["A"])


def test_two_parts_among_dozens_trade_places():
    case, others = CASES[7], [f"other{j}" for j in range(28)]
    ages = np.random.default_rng(0).uniform(1, 900, 3 * len(others)).tolist()
    many = case | {"time": case["time"] + ages, "candidates": case["candidates"] + 3 * others}
    with quiet():
        shapes = bm.fit_mle(model_of(many)).summary().xs("shape", level="parameter")["estimate"]
    assert shapes["A"] < 1 < 5 < shapes["B"]


@pytest.mark.parametrize("seed", range(3))
def test_compression_makes_no_false_peak(seed):
    parts = {"A": bm.Weibull(0.5, 2500), "B": bm.Weibull(9, 1000), "C": bm.Weibull(1, 1e6)}
    model = bm.SeriesModel(bm.simulate(parts, 400, masking=bm.masking.Bernoulli(0.95), random_seed=seed))
    with quiet():
        assert bm.fit_mle(model).loglik == pytest.approx(bm.fit_mle(model, compress=False).loglik, abs=1e-3)
