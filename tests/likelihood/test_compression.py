import numpy as np
import pymc as pm
import pytest

import bayesmask as bm
from bayesmask.compression import gauss
from bayesmask.compression.compressed import Compressed
from bayesmask.engine import graph, machine
from tests.support import assert_same_posterior

WIDE = {"A": bm.Weibull(0.5, 5), "B": bm.Weibull(8, 1.2), "C": bm.Weibull(2, 2)}
N, RNG = 30_000, np.random.default_rng(0)
BY_SITE = {**WIDE, "C": bm.Weibull(2, 2, coefficients={"site[b]": 0.5})}
CASES = {
    "shapes from 0.5 to 8": (WIDE, {"censoring": 1.3}),
    "truncation and random censoring": (WIDE, {"entry": RNG.uniform(0, 0.8, N), "censoring": bm.Exponential(0.5)}),
    "a categorical covariate": (BY_SITE, {"covariates": {"site": RNG.choice(["a", "b"], N)}}),
    "single inspections": (WIDE, {"censoring": bm.censoring.Inspection(RNG.uniform(0.1, 1.5, N))}),
    "mixed families": (
        {"A": bm.Gamma(0.7, 0.3), "B": bm.LogNormal(0, 0.2), "C": bm.PiecewiseConstant([0.5], [0.2, 1])},
        {},
    ),
}


def model_of(parts, n=N, **design):
    data = bm.simulate(parts, n, masking=bm.masking.Bernoulli(0.3), random_seed=1, **design)
    covariates = {"C": ["site"]} if "covariates" in design else ()
    return bm.SeriesModel(data, {name: life.family for name, life in parts.items()}, covariates=covariates)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_error_varies_by_less_than_a_thousandth_across_the_posterior(case, monkeypatch):
    seen, check = [], Compressed.check
    monkeypatch.setattr(Compressed, "check", lambda self, tables: seen.append(self) or check(self, tables))
    parts, design = CASES[case]
    model = model_of(parts, **design)
    post = bm.sample(model, draws=500, random_seed=1)
    record = post.info["approximation"]
    assert record["compressed"]
    assert record["terms"] < 600
    assert record["error"] < 1e-3
    # At draws that the fit's own check never saw, against the likelihood row by row.
    tables = post.result.values[:, 3::500]
    errors = []
    for ours, values in zip(seen[-1].total(tables), model.problem.parameters.natural(tables).T, strict=True):
        slots = iter(values)
        at = {
            name: life.family(
                *[next(slots) for _ in life.values], coefficients={k: next(slots) for k in life.coefficients}
            )
            for name, life in parts.items()
        }
        errors.append(ours - bm.log_likelihood(model.data, at).sum())
    assert np.ptp(errors) < 1e-3


def test_compression_can_be_switched_off_and_changes_nothing():
    model = model_of(WIDE, 600)
    small, whole = bm.fit_mle(model), bm.fit_mle(model, compress=False)
    assert (small.info["approximation"]["compressed"], whole.info["approximation"]["compressed"]) == (True, False)
    np.testing.assert_allclose(small.summary()[["estimate", "sd"]], whole.summary()[["estimate", "sd"]], rtol=5e-4)
    exact = bm.sample(model, compress=False, random_seed=1).summary()
    assert_same_posterior(bm.sample(model, random_seed=2).summary(), exact["estimate"], exact["sd"], 1500)


def test_it_falls_back_to_the_exact_rows_when_no_rule_is_good_enough(monkeypatch):
    model = model_of(WIDE, 2000)
    expected = bm.fit_mle(model, compress=False)
    monkeypatch.setattr(gauss, "ORDERS", (1,))
    monkeypatch.setattr(gauss.Panels, "choose", lambda self, *_: (self.rough()[0], self.rough()[0]))
    fit = bm.fit_mle(model)
    assert not fit.info["approximation"]["compressed"]
    np.testing.assert_allclose(fit.summary()["estimate"], expected.summary()["estimate"], rtol=1e-5)


def test_quadrature_that_falls_short_is_reported(monkeypatch):
    monkeypatch.setattr(
        "bayesmask.compression.compressed.with_mesh",
        lambda _, columns, *rest, **options: (
            columns
            | {
                "owner": np.arange(len(columns["depth"])),
                "low": columns["log_t"] - np.minimum(columns["depth"], 9),
                "width": np.minimum(columns["depth"], 9),
            }
        ),
    )
    with pytest.warns(bm.FitWarning, match="quadrature .* falls short"):
        bm.fit_map(model_of(WIDE, 500, censoring=bm.censoring.Periodic(0.7)))


def test_exponential_models_use_their_sufficient_statistics():
    fit = bm.fit_mle(model_of({name: bm.Exponential(1) for name in "ABC"}, censoring=0.5))
    assert fit.info["approximation"] == {"compressed": False, "rows": N, "terms": 7 + 1, "error": 0.0}


def test_new_data_priors_and_masking_need_no_new_graph_and_no_compiling():
    def fit(seed):
        data = model_of(WIDE, 300 * seed).data
        masking = bm.masking.Bernoulli(np.array([0.25, 0.3, 0.35]) + seed / 100)
        bm.sample(
            bm.SeriesModel(data, priors={"shape": pm.Gamma.dist(1 + seed, 0.5 * seed)}, masking=masking),
            random_seed=seed,
        )

    fit(1)
    densities, signatures = ({key for key in graph._TRACED if key[0][0] == "nuts"}, list(machine.evaluate.signatures))
    fit(2)
    assert {key for key in graph._TRACED if key[0][0] == "nuts"} <= densities
    assert machine.evaluate.signatures == signatures
