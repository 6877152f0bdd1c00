"""Point fits with the effects integrated out by Laplace's approximation."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize, special, stats

import bayesmask as bm
from bayesmask import diagnostics
from bayesmask.cli import main
from bayesmask.inference.laplace import marginal_at
from bayesmask.inference.objective import objective_of
from bayesmask.likelihood.pointwise import by_row
from tests.populations.test_groups import PARTS, lots
from tests.support import PUBLISHED, needs_published, quiet

ONE = {"A": bm.Exponential(1.0)}


def exponential(data, **settings):
    return bm.SeriesModel(data, "exponential", groups=["lot"], **settings)


def by_quadrature(data):
    """Give the exact marginal log-likelihood of (log rate, log sd), with each lot's effect integrated on a grid."""
    totals = data.to_frame().assign(failed=lambda f: f["status"] == "exact").groupby("lot")[["failed", "time"]].sum()
    failures, exposure = totals.to_numpy(float).T[..., None]
    z = np.linspace(-8, 8, 1601)

    def loglik(at):
        own = at[0] + np.exp(at[1]) * z
        terms = failures * own - exposure * np.exp(own) + stats.norm.logpdf(z) + np.log(z[1] - z[0])
        return special.logsumexp(terms, axis=1).sum()

    return loglik


def maximum(function, start=(0.0, -0.5)):
    found = optimize.minimize(lambda at: -function(at), start, method="Nelder-Mead", options={"xatol": 1e-6})
    return found.x, -found.fun


def second_derivatives(function, at, step=1e-3):
    moves = step * np.eye(len(at))
    return np.array(
        [[sum(s * t * function(at + s * a + t * b) for s in (1, -1) for t in (1, -1)) for a in moves] for b in moves]
    ) / (4 * step**2)


@pytest.fixture(scope="module")
def fit():
    return bm.fit_mle(exponential(lots(8, 100, 0.7, ONE)))


def test_the_mle_its_errors_and_its_likelihood_are_those_of_quadrature(fit):
    exact = by_quadrature(fit.model.data)
    at, top = maximum(exact)
    covariance = np.linalg.inv(-second_derivatives(exact, at)) * np.outer(np.exp(at), np.exp(at))
    np.testing.assert_allclose(fit.summary()["estimate"], np.exp(at), rtol=2e-3)
    np.testing.assert_allclose(fit.covariance(), covariance, rtol=0.01, atol=1e-5)
    np.testing.assert_allclose(diagnostics.observed_information(fit).covariance, covariance, rtol=0.01, atol=1e-5)
    assert fit.loglik == pytest.approx(top, abs=0.03) and fit.aic == pytest.approx(4 - 2 * fit.loglik)
    assert "Laplace's approximation" in str(fit) and fit.info["effects"] == "laplace"


def test_the_map_is_the_mode_of_the_grid(fit):
    priors, exact = (
        {"rate": pm.LogNormal.dist(1, 0.3), "sd(lot)": pm.HalfNormal.dist(0.5)},
        by_quadrature(fit.model.data),
    )
    at, _ = maximum(
        lambda x: exact(x) + stats.norm.logpdf(x[0], 1, 0.3) + stats.norm.logpdf(np.exp(x[1]), 0, 0.5) + x[1]
    )
    with quiet():
        mode = bm.fit_map(fit.model.replace(priors=priors))
    np.testing.assert_allclose(mode.summary()["estimate"], np.exp(at), rtol=2e-3)
    assert mode.loglik == pytest.approx(exact(at), abs=0.03)


def test_an_sd_on_the_boundary_is_said_to_be_and_the_rest_is_the_fit_without_groups():
    frame = lots(2, 40, 0.0, ONE).to_frame()
    data = bm.read_data(pd.concat([frame.assign(lot=name) for name in "abc"]))
    with pytest.warns(bm.FitWarning, match=r"boundary, with A\.sd\(lot\) at 0"):
        pooled = bm.fit_mle(exponential(data))
    plain, sd = bm.fit_mle(bm.SeriesModel(data, "exponential")), pooled.summary().loc["A", "sd(lot)"]
    assert sd["estimate"] == 0 and np.isnan(sd["upper"]) and sd["note"] == "on the boundary"
    assert pooled.loglik == pytest.approx(plain.loglik, abs=1e-6)
    pd.testing.assert_frame_equal(pooled.quantile(0.1), plain.quantile(0.1), rtol=1e-4)
    assert (pooled.group_effects()["estimate"] == 1).all() and pooled.group_effects()["p_worst"].isna().all()
    exact, (lower, upper) = by_quadrature(data), diagnostics.intervals(pooled, "profile").iloc[1][["lower", "upper"]]
    assert lower == 0
    assert maximum(lambda x: exact([x[0], np.log(upper)]), [0.0])[1] == pytest.approx(plain.loglik - 1.92, abs=0.01)


def test_profile_limits_are_where_the_exact_profile_has_fallen_by_chi_squared(fit):
    exact, limits = by_quadrature(fit.model.data), np.log(diagnostics.intervals(fit, "profile")[["lower", "upper"]])
    heights = [maximum(lambda x, held=held: exact([held, x[0]]), [0.0])[1] for held in limits.iloc[0]]
    heights += [maximum(lambda x, held=held: exact([x[0], held]), [0.0])[1] for held in limits.iloc[1]]
    np.testing.assert_allclose(maximum(exact)[1] - np.array(heights), 1.92, atol=0.01)


def test_a_new_lot_is_less_sure_by_the_sd_and_a_known_one_is_as_sure_as_its_own_failures(fit):
    (rate, rate_error), (sd, _) = fit.summary()[["estimate", "sd"]].to_numpy()
    new, known = (fit.quantile(0.1, covariates=lot).loc["A"] for lot in (None, {"lot": 3}))
    assert new["sd"] / new["estimate"] == pytest.approx(np.hypot(sd, rate_error / rate), rel=1e-3)
    failures = (fit.model.data.to_frame().query("lot == 3")["status"] == "exact").sum()
    assert known["sd"] / known["estimate"] == pytest.approx(failures**-0.5, rel=0.1)
    assert known["estimate"] == pytest.approx(-np.log(0.9) / rate / fit.group_effects().loc["A", "3"]["estimate"])


def test_it_is_saved_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.group_effects(), fit.group_effects())
    assert str(loaded) == str(fit)


def test_what_cannot_be_done_is_refused_with_the_remedy(fit):
    with pytest.raises(ValueError, match="parametric=True"):
        diagnostics.bootstrap(fit)
    with pytest.raises(ValueError, match="only the parameters have profile limits"):
        diagnostics.intervals(fit, "profile", quantities="B10")
    with pytest.raises(ValueError, match="Use the 'wald' method"):
        diagnostics.intervals(fit, "expected")
    with pytest.raises(ValueError, match="leave out at="):
        diagnostics.observed_information(fit.model, at=ONE)


@pytest.mark.slow
def test_a_warning_gives_the_bias_where_the_lots_are_too_small():
    data = lots(600, 2, 1.5, ONE, censoring=0.1)
    with pytest.warns(bm.FitWarning, match="too few failures each") as caught:
        sd = bm.fit_mle(exponential(data)).summary().iloc[1]
    bias = (np.log(sd["estimate"]) - maximum(by_quadrature(data))[0][1]) / (sd["sd"] / sd["estimate"])
    said = float(str(caught[0].message).split("too high by roughly ")[1].split()[0])
    assert said == pytest.approx(bias, rel=0.5)


def crossed():
    rng = np.random.default_rng(0)
    columns = {
        name: rng.choice(list(levels), 300) for name, levels in {"lot": "kmx", "site": "pz", "line": "ft"}.items()
    }
    design = {"masking": bm.masking.Bernoulli(0.4), "censoring": 1.5, "random_seed": 1}
    return bm.simulate(PARTS, covariates=columns, groups={"lot": 0.5, "site": 0.5}, **design)


@pytest.mark.parametrize(
    "settings",
    [
        {"groups": ["site/lot"], "shared": ["site"]},
        pytest.param({"groups": {"A": ["lot", "line"], "B": ["lot"]}, "shared": ["sd(lot)"]}, marks=pytest.mark.slow),
        pytest.param({"family": {"A": bm.Flexible(3), "B": "weibull"}, "groups": ["lot"]}, marks=pytest.mark.slow),
    ],
    ids=["nested", "crossed", "bends"],
)
def test_the_approximation_and_its_gradient_are_those_of_a_dense_hessian(settings):
    problem = bm.SeriesModel(crossed(), **settings).problem
    parameters, objective = problem.parameters, objective_of(problem, "mle", may_compress=False)
    free = objective.coordinates.free(objective.start[:, None])[:, 0]
    marginal = marginal_at(objective, free)
    (value, gradient), effects = marginal(marginal.start), marginal.effects
    free = marginal.coordinates.free(marginal.completed(marginal.start)[:, None])[:, 0]

    def joint(moves):
        values = parameters.values(free[:, None] + np.eye(len(free))[:, effects] @ moves)
        rows = np.array(parameters.representatives)
        priors = [
            stats.norm.logpdf(values[rows[list(b.indices)]], 0, np.exp(values[b.sd_row]))
            for b in parameters.effect_blocks
        ]
        return by_row(problem.likelihood, len(problem.data), values).sum(axis=1) + np.vstack(priors).sum(axis=0)[:, 0]

    n, steps = effects.sum(), 1e-3 * np.eye(effects.sum())
    corners = [
        s * t * joint((s * steps[:, None] + t * steps[..., None]).reshape(n, -1)) for s in (1, -1) for t in (1, -1)
    ]
    information = -np.sum(corners, axis=0).reshape(n, n) / 4e-6
    np.testing.assert_allclose((joint(steps) - joint(-steps)) / 2e-3, 0, atol=1e-3)
    dense = joint(np.zeros((n, 1)))[0] - np.linalg.slogdet(information / (2 * np.pi))[1] / 2
    assert value == pytest.approx(dense, abs=1e-4)
    moves = 1e-4 * np.eye(len(free))[~effects]
    differences = [(marginal(marginal.start + move)[0] - marginal(marginal.start - move)[0]) / 2e-4 for move in moves]
    np.testing.assert_allclose(gradient[~effects], differences, atol=2e-4)


@pytest.mark.slow
def test_the_parametric_bootstrap_draws_new_lots(fit):
    wanted = {"known": lambda f: f.quantile(0.1, covariates={"lot": 3}), "new": lambda f: f.quantile(0.1)}
    replicates = diagnostics.bootstrap(fit, 40, parametric=True, quantities=wanted, random_seed=1, workers=1).replicates
    wald = diagnostics.intervals(fit, quantities=wanted)
    ratios = (np.log(replicates).std() * wald["estimate"] / wald["sd"]).drop(("A", "sd(lot)"))
    np.testing.assert_allclose(ratios, 1, rtol=0.3)
    assert replicates["A", "sd(lot)"].std() == pytest.approx(wald.loc[("A", "sd(lot)"), "sd"], rel=0.3)


@pytest.mark.slow
def test_nested_lots_agree_with_the_posterior_whose_report_shows_both(tmp_path):
    columns = {"site": np.repeat(np.arange(8), 200), "lot": np.repeat(np.arange(32), 50)}
    design = {"masking": bm.masking.Bernoulli(0.3), "censoring": 1.5, "random_seed": 1}
    data = bm.simulate(PARTS, covariates=columns, groups={"site": 0.5, "lot": 0.5}, **design)
    with quiet():
        post = bm.sample(model := bm.SeriesModel(data, groups=["site/lot"]), draws=400, random_seed=1)
        mle = bm.fit_mle(model)
    table = diagnostics.compare_intervals(post)
    inside = table["mle"].between(table["posterior_lower"], table["posterior_upper"])
    assert (inside | ((table["mle"] == 0) & (table["posterior_lower"] < 0.05))).all(), table.iloc[:, :4].to_string()
    assert table.xs("shape", level=1)["wald_ratio"].between(0.8, 1.25).all()
    for answer in (lambda f: f.cause_probability(0.5), lambda f: f.hazard(0.5), lambda f: f.forecast(0.3)):
        widths = [answer(f)["upper"] - answer(f)["lower"] for f in (mle, post)]
        np.testing.assert_allclose(*widths, rtol=0.5)
    post.report(tmp_path / "report.html")
    assert "from the point fit (mle)" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_command_line_and_masking_sensitivity(tmp_path, capsys):
    (data := lots(6, 60, 0.8)).to_frame().to_csv(tmp_path / "lots.csv", index=False)
    main(["fit", str(tmp_path / "lots.csv"), "--groups", "lot", "--method", "mle", "--json"])
    record = json.loads(capsys.readouterr().out)
    with quiet():
        mle = bm.fit_mle(bm.SeriesModel(data, groups=["lot"]))
        refits = diagnostics.masking_sensitivity(mle, departures=[2], workers=1).table
    assert refits.xs("shape", level="parameter")["estimate"].notna().all()
    assert record["loglik"] == pytest.approx(mle.loglik) and len(record["group_effects"]["lot"]) == 12
    mle.report(tmp_path / "report.html")
    assert "Laplace" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_flexible_fit_finds_a_bathtub_whatever_the_unit_of_time():
    bathtub = {"early": bm.Weibull(0.4, 30.0), "late": bm.Weibull(5.0, 1.0)}
    frame = bm.simulate(bathtub, 500, censoring=1.1, random_seed=1).to_frame()[["time", "status"]]
    frame["candidates"] = np.where(frame["status"] == "exact", "A", "")
    days, hours = (bm.fit_mle(bm.SeriesModel(frame.assign(time=frame["time"] * k), "flexible")) for k in (1, 24))
    ages = np.array([0.01, 0.3, 0.9])
    hazard = days.hazard(ages).loc["A"]
    truth = 0.4 / 30 * (ages / 30) ** -0.6 + 5 * ages**4
    assert (abs(np.log(hazard["estimate"] / truth)) < 3 * hazard["sd"] / hazard["estimate"]).all()
    np.testing.assert_allclose(24 * hours.hazard(24 * ages).loc["A", "estimate"], hazard["estimate"], rtol=1e-3)
    assert days.summary().index.get_level_values(1).tolist() == ["shape", "scale", "bend_sd"]


@pytest.mark.slow
@needs_published
def test_the_gpu_servers_have_a_shared_frailty_and_too_few_faults_for_one_in_each_part():
    data = bm.read_data(PUBLISHED / "gpu_servers.csv", serial="serial")
    with quiet():
        shared, separate = (bm.fit_mle(bm.SeriesModel(data, groups=["serial"], shared=s)) for s in (["serial"], []))
    assert shared.summary().loc["gpu", "sd(serial)"]["lower"] > 0.5
    assert not separate.converged and "Laplace's approximation" in separate.warnings[0]
