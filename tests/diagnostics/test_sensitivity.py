import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayesmask as bm
from bayesmask import diagnostics as D
from bayesmask import masking as M
from bayesmask.diagnostics import refit
from bayesmask.diagnostics.reweighting import Reweighter
from bayesmask.priors import Block, between
from tests.support import counted, quiet

DATA, PRIOR, CONFLICT = "informed by the data", "driven by the prior", "in conflict with the prior"


def posterior(failures, time, draws=1000, **settings):
    with quiet():
        return bm.sample(bm.SeriesModel(counted(failures, time), "exponential", **settings), draws=draws, random_seed=1)


def test_separating_rows_move_the_verdict_from_the_prior_to_the_data():
    for extra, verdict in [({}, PRIOR), ({"A": 1}, PRIOR), ({"A": 30, "B": 70}, DATA)]:
        table = D.prior_sensitivity(posterior({"A|B": 300, **extra}, 100, blocks=[Block(["A", "B"], [2, 6])]))
        assert table.loc[("A+B", "share of A"), "verdict"] == verdict
        assert table.loc[("A+B", "rate"), "verdict"] == table.loc[("system", "B10"), "verdict"] == DATA
        if not extra:
            assert table.loc[("A", "B10"), "verdict"] == PRIOR
            assert table.loc[("A+B", "share of A"), "contraction"] == pytest.approx(0, abs=0.15)


@pytest.mark.parametrize(
    ("prior", "verdict"),
    [(between(0.1, 10), DATA), (between(0.95, 1.1), PRIOR), (between(0.1, 0.3), CONFLICT), (between(2, 2.5), CONFLICT)],
)
def test_each_verdict(prior, verdict):
    assert (
        D.prior_sensitivity(posterior({"A": 40}, 40, priors={"rate": prior})).loc[("A", "rate"), "verdict"] == verdict
    )


def test_power_scaling_agrees_with_real_refits_and_with_the_closed_form():
    post = posterior({"A": 10}, 10, 8000, priors={"rate": pm.Gamma.dist(10, 30)})
    row = D.prior_sensitivity(post).loc["A", "rate"]
    refits = D.compare_priors(post, {str(p): {"rate": pm.Gamma.dist(10 * p, 30 * p)} for p in (0.8, 1.25)})["estimate"]
    exact = [(10 + 10 * p) / (10 + 30 * p) for p in (0.8, 1.25)]
    assert [row["weaker"], row["stronger"]] == pytest.approx(exact, abs=0.005)
    assert refits.tolist()[1:] == pytest.approx(exact, abs=0.005)
    assert exact[0] - exact[1] > 0.05


def test_unreliable_importance_sampling_is_said():
    table = D.prior_sensitivity(posterior({"A": 40}, 40, priors={"rate": between(0.1, 0.2)}), power=50)
    assert table["weaker"].isna().all()
    assert "Importance sampling is unreliable" in repr(table)


def test_a_grid_of_priors_and_other_blocks_in_one_table():
    post = posterior({"A|B": 300, "C": 5}, 100)
    grid = {"C.rate": [0.5, between(0.001, 0.002)], "A.rate": {"low": 0.5, "high": 2.5}}
    table = D.compare_priors(post, {"mostly B": [Block(["A", "B"], [1, 9])]}, grid=grid, quantities=["B10"])
    assert len(table.index.unique("prior")) == 6
    assert table.loc[("mostly B", "A+B", "share of A"), "estimate"] == pytest.approx(0.1, abs=0.01)
    assert table.loc[("C.rate ~ 0.5, A.rate ~ high", "B", "rate"), "estimate"] == pytest.approx(0.5, abs=0.08)
    assert table.plot().axes


def test_the_prior_predictive_check_notices_a_prior_in_the_wrong_unit(pumps):
    assert D.prior_predictive(pumps, random_seed=1).notes == ()
    table = D.prior_predictive(pumps.replace(priors={"B10": between(5, 40)}), draws=4000, random_seed=1)
    assert table.loc[("pump", "B10"), ["lower", "upper"]].tolist() == pytest.approx([5, 40], rel=0.1)
    assert "outside what the priors expect" in table.notes[0]


@pytest.fixture(scope="module")
def close_call():
    return bm.fit_mle(bm.SeriesModel(counted({"A": 330, "B": 370, "A|B": 300}, 1000), "exponential"))


def test_the_smallest_departure_from_c2_that_changes_the_weakest_part(close_call):
    found = D.masking_sensitivity(close_call, "C2", watch=[("A", "rate")], tolerance=0.1)
    assert found.tipping["weakest_changes"].notna().to_dict() == {
        "A listed more": False,
        "A listed less": True,
        "B listed more": True,
        "B listed less": False,
    }

    def rates(factor):
        odds = 3 / 7 * factor
        return (
            bm.fit_mle(close_call.model.replace(masking=M.Bernoulli([0.3, odds / (1 + odds)])))
            .summary()["estimate"]
            .to_numpy()
        )

    swap, shift = found.tipping.loc["B listed more"]
    assert np.diff(rates(swap)) < 0 < np.diff(rates(swap - 0.07))
    assert rates(shift - 0.07)[0] < 1.1 * rates(1)[0] < rates(shift)[0]
    assert found.table.xs(1, level="departure")["change"].eq(0).all()


@pytest.mark.parametrize("condition", ["C1", "C3"])
def test_each_path_starts_at_the_ignorable_fit_and_moves_away(close_call, condition):
    found = D.masking_sensitivity(close_call, condition, departures=[1e-6, 0.3], quantities=["mean_life"])
    change = found.table["change"].loc[condition].abs()
    assert change[1e-6].max() < 1e-4 < 1e-3 < change[0.3]["A", "rate"]
    assert change[0.3]["system", "mean_life"] < 1e-5
    assert found.plot().axes


def test_named_mechanisms_are_refitted_as_the_fit_was(close_call):
    post = bm.sample(close_call.model, random_seed=1)
    found = D.masking_sensitivity(
        post, {"even": M.Bernoulli(0.3), "blames B": M.Bernoulli([0.1, 0.8]), "never masks": M.Bernoulli(0)}
    )
    assert found.tipping["weakest_changes"].to_dict() == {"even": False, "blames B": True, "never masks": False}
    assert found.table.loc["never masks", "estimate"].isna().all()
    assert "Impossible under" in repr(found)


def test_a_posterior_is_reweighted_where_that_gives_the_exact_answer_and_refitted_elsewhere(monkeypatch):
    post = posterior({"A": 12, "B": 9, "A|B": 20}, 50, priors={"rate": bm.priors.experience(1, 1)})
    refitted, sample = [], refit.posterior_of
    monkeypatch.setattr(refit, "posterior_of", lambda *a, **k: refitted.append(a[0].formula.masking) or sample(*a, **k))
    listed = {"near": (0.4, 0.55), "far": (0.01, 0.9), "by far": (0.012, 0.9)}
    mechanisms = {name: M.Bernoulli(list(p)) for name, p in listed.items()}
    reweighter = Reweighter(post.result, None, 0.95, 1, False)
    share = np.linspace(0, 1, 2001)  # A's, which is independent of the total rate, a Gamma(43, 51)
    for name, (a, b) in listed.items():
        (table,) = reweighter({name: {"masking": mechanisms[name]}}).values()
        density = share**12 * (1 - share) ** 9 * (b * share + a * (1 - share)) ** 20
        row = table.loc["A", "rate"]
        assert abs(row["estimate"] - 43 / 51 * np.average(share, weights=density)) < 4 * row["sd"] / 400**0.5
        assert row["sd"] ** 2 + row["estimate"] ** 2 == pytest.approx(
            43 * 44 / 51**2 * np.average(share**2, weights=density), rel=0.06
        )
    assert refitted == [mechanisms["far"]]


def test_a_long_tailed_figure_does_not_tip_by_turning_from_a_median_into_a_mean(pumps_post):
    def tilted(p):
        return M.Bernoulli({"board": p, "pump": 0.4, "valve": 0.4})

    result = D.masking_sensitivity(pumps_post, {p: tilted(p) for p in (0.38, 0.42, 0.45, 0.5)}, workers=1)
    scale = result.table.xs(("board", "scale"), level=["component", "parameter"])
    assert scale["note"].str.contains("median").all() and not result.tipping["tolerance_passed"].any()


def test_arviz_gives_the_same_sensitivity_on_the_log_scale_and_another_on_the_natural_scale():
    post = posterior({"A": 5}, 5, priors={"rate": between(0.2, 5)})
    ours, idata = D.prior_sensitivity(post).loc[("A", "rate"), "prior"], post.compute_log_prior()
    draws, density = idata.posterior.to_dataset(), idata.log_prior.to_dataset()
    logs = {"posterior": np.log(draws[["rate"]]), "log_prior": density + np.log(draws[list(density)])}
    assert az.psense(xr.DataTree.from_dict(logs))["rate"].item() == pytest.approx(ours)
    assert az.psense(idata, var_names="rate")["rate"].item() > 1.5 * ours


def test_compare_priors_notes_a_prior_that_the_data_contradict():
    frame = pd.DataFrame({"time": np.linspace(100, 1900, 30), "status": "exact", "candidates": "A"})
    with quiet():
        fit = bm.fit_map(bm.SeriesModel(frame, "exponential"))
    priors = {"right": {"rate": between(5e-4, 2e-3)}, "wrong": {"rate": between(1e-5, 2e-5)}}
    table = D.compare_priors(fit, priors, workers=1, progressbar=False)
    assert table["note"].str.contains("in conflict with the prior").tolist() == [False, False, True]
    assert "wrong: The data contradict a prior" in " ".join(str(table).split())
