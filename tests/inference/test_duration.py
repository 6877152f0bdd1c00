"""A fit that will take long says so, once, whether or not it shows its progress. No test here waits for one."""

import numpy as np
import pytest

import bayesmask as bm
from bayesmask.inference import duration
from bayesmask.results.sampling import posterior_of
from tests.support import quiet


@pytest.fixture(scope="module")
def model():
    parts = {"A": bm.Weibull(1.5, 2, coefficients={"u": 0.3})}
    covariates = {"u": np.random.default_rng(0).normal(size=3500)}
    return bm.SeriesModel(bm.simulate(parts, covariates=covariates, censoring=1.5, random_seed=1), covariates=["u"])


@pytest.fixture
def every_fit_is_long(monkeypatch):
    monkeypatch.setattr(duration, "LONG", 0)
    monkeypatch.setattr(duration, "QUICK_WORK", 0)


@pytest.mark.usefixtures("every_fit_is_long")
def test_a_long_fit_says_so_once_with_remedies_that_suit_it(model, capsys):
    with quiet():
        bm.sample(model, 10, tune=10, chains=1, progressbar=False)
    (line,) = capsys.readouterr().err.splitlines()
    assert all(words in line for words in ("will take a minute or two", "round each continuous covariate", "fit_map"))
    bm.fit_mle(model, compress=False, progressbar=False)
    (line,) = capsys.readouterr().err.splitlines()
    assert "leave out compress=False" in line and "starts=" in line and "round" not in line


@pytest.mark.usefixtures("every_fit_is_long")
def test_a_refit_within_a_diagnostic_says_nothing(model, capsys):
    posterior_of(model.problem, 10, 10, 1)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(("per_second", "words"), [(200, None), (10, "about 9 minutes"), (0.7, "about 2 hours")])
def test_the_samplers_pace_gives_the_estimate(model, per_second, words, monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(duration, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    with duration.timed(model.problem, True, draws=5600):
        pace = duration.Pace(5600)
        for clock[0] in np.arange(0.25, 5, 0.25):
            pace.update(per_second * clock[0])
    said = capsys.readouterr().err
    assert said == "" if words is None else words in said and said.count("\n") == 1
