"""Each shortcut for data that Gauss rules do not compress gives the posterior of the exact rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesmask as bm
from bayesmask.compression import binning, subsample
from bayesmask.compression.compressed import compress
from bayesmask.inference import nuts, subsampling
from bayesmask.inference.modes import ModeSearch
from bayesmask.inference.objective import objective_of
from bayesmask.likelihood import evaluation
from tests.support import LIVES, assert_same_posterior, quiet, slow

RNG = np.random.default_rng(0)
SETS = bm.masking.Bernoulli(0.25)
EFFECTS = {
    "A": bm.Weibull(0.8, 3, coefficients={"u": 0.5}),
    "B": bm.Weibull(2.5, 2, coefficients={"u": -0.3}),
    "C": bm.LogNormal(0.7, 0.6, coefficients={"u": 0.2}, effect="aft"),
}


def model_of(parts, n, data=None, **design):
    if any(life.coefficients for life in parts.values()):
        design.setdefault("covariates", {"u": np.random.default_rng(1).normal(size=n)})
    return bm.SeriesModel(
        data or bm.simulate(parts, n, **{"masking": SETS, "censoring": 1.5, "random_seed": 1} | design),
        {name: life.family for name, life in parts.items()},
        covariates={name: [key.split("[")[0] for key in life.coefficients] for name, life in parts.items()},
        effect={name: life.effect for name, life in parts.items()},
    )


def errors_at_the_draws(objective, count=150):
    """The log-likelihood that the sampler saw, less the exact one, which would reweight its draws."""
    problem, positions = objective.problem, objective.drawn[:, :: objective.drawn.shape[1] // count]
    values = objective.coordinates.values(positions)
    ours = objective.likelihood.total(values) + (
        objective.control_variate.at(objective.coordinates.unstandardized(positions))
        if objective.control_variate
        else 0
    )
    return ours - evaluation.total(
        problem.likelihood, {k: problem.likelihood.counted(k) for k in problem.likelihood.kinds}, values
    )


@pytest.fixture
def sampled(monkeypatch):
    """Samples a model, and gives also the objective that was used, with the positions that were drawn."""
    seen, check = [], nuts.Objective.check

    def recording(objective, extremes, typical):
        seen.append(replace(objective))
        vars(seen[-1])["drawn"] = typical
        return check(objective, extremes, typical)

    monkeypatch.setattr(nuts.Objective, "check", recording)

    def sample(model, **options):
        with quiet():  # the chains are short
            return bm.sample(model, random_seed=1, target_accept=0.8, **options), seen[-1]

    return sample


def test_tiles_give_the_posterior_of_all_rows_for_many_unlike_parts():
    parts = {f"p{j}": bm.Weibull(shape, 4) for j, shape in enumerate(np.linspace(0.8, 2.5, 12))}
    model = model_of(parts, 400, masking=bm.masking.Bernoulli(0.1))
    assert "exact.row_0" in compress(model.problem.likelihood, True, np.zeros((24, 1, 1))).arrays()
    quick, exact = bm.sample(model, random_seed=1), bm.sample(model, 400, tune=200, compress=False, random_seed=2)
    ours, theirs = (post.result.draws for post in (quick, exact))
    below = (ours.flat[:, None] < np.quantile(theirs.flat, [0.1, 0.5, 0.9], axis=1).T[..., None]).mean(axis=-1)
    np.testing.assert_array_less(abs(below - [0.1, 0.5, 0.9]).max(axis=1), 2.2 * np.sqrt(1 / ours.ess + 1 / theirs.ess))


@pytest.mark.parametrize("design", [{}, {"masking": bm.masking.Bernoulli(0.2, accuracy=0.9)}, {"repair": "candidates"}])
def test_tiles_give_the_plain_value_and_gradient_for_every_family(design):
    parts = {name: life for name, life in LIVES.items() if name not in ("pareto", "bathtub")} | EFFECTS
    problem = model_of(parts, 400, **{"censoring": 0.5} | design).replace(masking=design.get("masking")).problem
    plain = objective_of(problem, "mle", False)
    tiled = replace(plain, likelihood=replace(plain.likelihood, fast_layouts=True))
    assert "exact.row_0" in tiled.likelihood.arrays()
    position = plain.start + RNG.normal(0, 0.2, len(plain.start))
    np.testing.assert_allclose(np.append(*tiled(position)), np.append(*plain(position)), rtol=1e-9, atol=1e-8)


def test_a_term_beyond_the_range_of_tiles_brings_the_plain_form_back():
    parts = {"A": bm.Weibull(150, 1), "B": bm.Weibull(150, 1)}
    frame = bm.simulate(parts, 1500, masking=SETS, covariates={"u": RNG.normal(size=1500)}, random_seed=1).to_frame()
    frame.loc[0, "time"] = 1e-4  # its t h(t) is exp(-1400)
    model = bm.SeriesModel(frame, priors={"shape": 150.0}, covariates=["u"])
    quick, exact = bm.fit_mle(model), bm.fit_mle(model, compress=False)
    assert quick.loglik == pytest.approx(exact.loglik, abs=1e-6)
    np.testing.assert_allclose(quick.summary()["estimate"], exact.summary()["estimate"], rtol=1e-5)


INSPECTIONS = {
    "once": {"censoring": bm.censoring.Inspection(RNG.uniform(0.05, 2, 3000))},
    "periodic, with late entry and sites": {
        "censoring": bm.censoring.Periodic(0.25, 2),
        "entry": RNG.choice([0, 0.3, 1.0], 3000),
        "covariates": {"u": RNG.choice([0.0, 1, 2], 3000)},
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("design", INSPECTIONS)
def test_inspections_share_a_running_integral(design, sampled):
    parts = (
        EFFECTS if "sites" in design else {"A": bm.Weibull(0.5, 5), "B": bm.Weibull(6, 1.5), "C": LIVES["piecewise"]}
    )
    _, objective = sampled(model_of(parts, 3000, **INSPECTIONS[design]), draws=100, tune=100)
    assert "span.origin" in objective.likelihood.arrays()
    assert np.ptp(errors_at_the_draws(objective, 12)) < 1e-3


SUBSAMPLED = {
    "a continuous covariate": (EFFECTS, 20_000, {}),
    "late entry": (EFFECTS, 20_000, {"entry": RNG.uniform(0, 1, 20_000)}),
    "inspections with a covariate": (EFFECTS, 12_000, {"censoring": bm.censoring.Periodic(0.25, 1.5)}),
    "a log of repairs": ({"A": bm.Weibull(0.8, 1), "B": bm.Weibull(2.5, 0.6)}, 4000, {"repair": "candidates"}),
}


@pytest.mark.parametrize("case", [slow(case) if case.startswith(("insp", "late")) else case for case in SUBSAMPLED])
def test_a_subsample_has_the_likelihood_of_all_rows_across_the_posterior(case, sampled):
    parts, n, design = SUBSAMPLED[case]
    model = model_of(parts, n, **design)
    post, objective = sampled(model, draws=100, tune=100)
    record, errors = post.info["approximation"], errors_at_the_draws(objective)
    assert record["compressed"] and record["terms"] < record["rows"] / 2
    assert max(record["subsample_error"], errors.std()) < 0.02
    quick, exact = bm.fit_mle(model), bm.fit_mle(model, compress=False, starts=1)
    assert quick.loglik == pytest.approx(exact.loglik, abs=1e-4)
    ours, theirs = quick.summary(), exact.summary()
    np.testing.assert_array_less(abs(ours["estimate"] - theirs["estimate"]), 0.01 * theirs["sd"])
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["a continuous covariate", "inspections"])
def test_the_posterior_is_that_of_compress_false(case):
    once = {"censoring": bm.censoring.Inspection(np.random.default_rng(1).uniform(0.05, 2, 300))}
    two = {"A": bm.Weibull(0.8, 2), "B": bm.Weibull(2.5, 1.5)}
    model = model_of(EFFECTS, 8000) if case != "inspections" else model_of(two, 300, **once)
    quick, exact = bm.sample(model, random_seed=1), bm.sample(model, 500, tune=200, compress=False, random_seed=2)
    assert ("subsample_error" in quick.info["approximation"]) == (case != "inspections")
    # On the link scale, since a summary may give the mean of a long tail in one fit and its median in the other.
    ours, theirs = (
        pd.DataFrame(fit.result.values[:, :, 0].T).loc[:, lambda draws: draws.std() > 0] for fit in (quick, exact)
    )
    assert_same_posterior(pd.DataFrame({"estimate": ours.mean(), "sd": ours.std()}), theirs.mean(), theirs.std(), 800)


def test_a_rare_level_and_a_part_with_few_failures_keep_their_rows():
    n = 30_000
    covariates = {"u": RNG.normal(size=n), "site": np.where(np.arange(n) < 40, "rare", "usual")}
    parts = {"A": bm.Weibull(1.5, 2, coefficients={"u": 0.3, "site[rare]": 0.5}), "B": bm.Weibull(1.2, 500)}
    model = model_of(parts, n, covariates=covariates, masking=None)
    fit, likelihood = bm.fit_mle(model), model.problem.likelihood
    shares = subsample.importance(likelihood, fit.result.values[:, :1])
    frame, kept = model.data.to_frame(), subsample.sampled(likelihood, ["exact"], shares, 1500)["exact"]
    wanted = frame.query("status == 'exact' and (site == 'rare' or candidates == 'B')")["time"]
    assert len(wanted) > 30
    assert np.isin(np.log(wanted), kept.log_t[kept.weight == 1]).all()
    assert kept.weight.sum() == pytest.approx(model.data.n_failures, rel=0.05)


def test_a_subsample_that_fails_its_check_grows(monkeypatch, sampled):
    monkeypatch.setattr(subsampling, "FIRST_SIZE", 400)
    monkeypatch.setattr(subsampling, "MARGIN", 1e3)  # so that the first is used, however poor
    monkeypatch.setattr("bayesmask.inference.objective.SUBSAMPLE_TOLERANCE", 0.009)
    monkeypatch.setattr("bayesmask.inference.objective.RESAMPLING_TOLERANCE", 0)
    post, objective = sampled(model_of(EFFECTS, 12_000), draws=100, tune=100)
    assert 1000 < post.info["approximation"]["terms"] < 8000  # the first has under 800
    assert errors_at_the_draws(objective).std() < 0.03


@pytest.mark.slow
def test_mirrored_modes_each_get_a_control_variate(sampled):
    parts = {"A": bm.Weibull(0.7, 2, coefficients={"u": 0.3}), "B": bm.Weibull(4, 1.2, coefficients={"u": 0.3})}
    model = model_of(parts, 20_000, masking=bm.masking.Groups([["A", "B"]]))
    post, objective = sampled(model, draws=200, tune=100)
    assert len(objective.control_variate.differences) == 2 and post.info["approximation"]["terms"] < 5000
    assert errors_at_the_draws(objective).std() < 0.02
    assert (post.idata.posterior["shape"].sel(component="A") > 2).mean() == pytest.approx(0.5, abs=0.07)
    with quiet():
        quick, exact = bm.fit_map(model), bm.fit_map(model, compress=False, starts=1)
    assert quick.converged and quick.loglik == pytest.approx(exact.loglik, abs=1e-4)


def test_raking_makes_a_small_subsample_accurate_under_heavy_masking(monkeypatch):
    parts = {
        name: bm.Weibull(shape, 3, coefficients={"u": shape / 4 - 0.4})
        for name, shape in zip("ABC", (0.9, 1.5, 2.4), strict=True)
    }
    problem = model_of(parts, 40_000, masking=bm.masking.Bernoulli(0.92)).problem
    monkeypatch.setattr(subsampling, "RESAMPLING_TOLERANCE", 0)
    objective, (mode, *_) = subsampling.modes_of(objective_of(problem, "nuts"), 1)
    vars(objective)["drawn"] = mode.position[:, None] + mode.axes @ np.random.default_rng(4).normal(size=(9, 150))
    assert errors_at_the_draws(objective).std() < 0.03
    monkeypatch.setattr(subsampling, "raked", lambda *_: None)
    unraked = subsampling.modes_of(objective_of(problem, "nuts"), 1).objective
    sizes = [len(one.likelihood.nodes["survival"]) for one in (objective, unraked)]
    assert 3 * sizes[0] < sizes[1]


def with_lots(n):
    rng = np.random.default_rng(2)
    columns, parts = {"u": rng.normal(size=n), "lot": rng.integers(8, size=n)}, {name: EFFECTS[name] for name in "AB"}
    data = bm.simulate(parts, covariates=columns, groups={"lot": 0.4}, masking=SETS, censoring=1.5, random_seed=3)
    return bm.SeriesModel(data, covariates=["u"], groups=["lot"])


def test_lots_with_a_continuous_covariate_are_subsampled(sampled):
    model = with_lots(40_000)
    post, objective = sampled(model, draws=100, tune=100)
    assert post.info["approximation"]["terms"] < 8000 and "resampled" not in post.info["approximation"]
    assert errors_at_the_draws(objective).std() < 0.04  # over 26 parameters; the limit of 0.02 is on each one's share


@pytest.mark.slow
def test_a_point_fit_of_lots_on_a_subsample_is_that_of_all_rows():
    model = with_lots(15_000)
    quick, exact = bm.fit_mle(model), bm.fit_mle(model, compress=False, starts=1)
    assert "subsample_error" in quick.info["approximation"] and quick.loglik == pytest.approx(exact.loglik, abs=0.02)
    ours, theirs = quick.summary(), exact.summary()
    np.testing.assert_array_less(abs(ours["estimate"] - theirs["estimate"]), 0.02 * theirs["sd"])
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.02)


@pytest.mark.parametrize("n", [4000, 12_000], ids=["by all the rows", "by a larger subsample"])
def test_resampling_removes_a_subsamples_bias(n, monkeypatch):
    """The control variate is spoiled on purpose. One rate's posterior given a covariate is known on a grid."""
    search, model = (
        subsampling.modes_of,
        model_of({"A": bm.Exponential(1, coefficients={"u": 0.5})}, n, masking=None),
    )

    def spoiled(objective, starts):
        objective, modes = search(objective, starts)
        (difference,), (root,) = objective.control_variate.differences, objective.control_variate.roots
        tilted = difference._replace(gradient=difference.gradient + np.linalg.solve(root, [0.25, 0.25]))
        return ModeSearch(
            replace(objective, control_variate=replace(objective.control_variate, differences=[tilted])), modes
        )

    monkeypatch.setattr("bayesmask.results.sampling.modes_of", spoiled)
    post, frame = bm.sample(model, random_seed=1), model.data.to_frame()
    assert (post.info["approximation"]["subsample_error"] > 0) == (n > 4000)
    assert post.info["approximation"]["resampled"] == pytest.approx(np.exp(-2 * 0.25**2), abs=0.03)
    draws, failed = post.result.draws.flat, (frame["status"] == "exact").to_numpy()
    log_rate, slope = (row.mean() + row.std() * np.linspace(-6, 6, 61) for row in draws)
    exposure = np.exp(np.outer(slope, frame["u"])) @ frame["time"]
    loglik = failed.sum() * log_rate[:, None] + frame["u"][failed].sum() * slope - np.outer(np.exp(log_rate), exposure)
    weights = np.exp(loglik - loglik.max())  # beside 3,000 failures the prior is flat
    exact = np.array([weights.sum(axis=1) @ log_rate, weights.sum(axis=0) @ slope]) / weights.sum()
    np.testing.assert_array_less(abs(draws.mean(axis=1) - exact), 0.08 * draws.std(axis=1))  # and not 0.25


def test_entries_cancel_exits_where_repairs_renew_nothing():
    parts = {"A": bm.Weibull(0.8, 1), "B": bm.Weibull(2.5, 0.6)}
    likelihood = model_of(parts, 30, repair="minimal").problem.likelihood
    fewest, every = likelihood.collapsed("survival"), likelihood.counted("survival")
    values = RNG.normal(0, 0.3, (4, 3, 1))
    assert (len(fewest), fewest.weight.sum()) == (1, 30) and len(every) > 300
    np.testing.assert_allclose(*(evaluation.total(likelihood, {"survival": one}, values) for one in (fewest, every)))


def test_bins_keep_three_moments_and_the_oldest_units():
    times = np.append(RNG.weibull(0.7, 60_000), RNG.choice([0.5, 1.0], 20_000))
    frame = pd.DataFrame({"time": times, "status": "exact", "candidates": RNG.choice(["A", "B", "A|B"], len(times))})
    nodes = bm.SeriesModel(frame).problem.likelihood.counted("exact")
    bins = binning.binned(nodes, (0.5,), 4)
    assert len(bins) < 6200
    assert np.isin(np.sort(nodes.log_t)[-4:], bins.log_t).all()
    for pattern in range(3):
        ours, theirs = (own.take((own.diagnosis == pattern) & (own.log_t > np.log(0.5))) for own in (bins, nodes))
        np.testing.assert_allclose(
            *([own.weight @ own.log_t**k for k in range(4)] for own in (ours, theirs)), rtol=1e-9
        )
