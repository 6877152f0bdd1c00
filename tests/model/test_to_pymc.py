"""`to_pymc` is the model that `sample` draws from. Every new kind of model joins KINDS."""

import numpy as np
import pymc as pm
import pytensor
import pytest

import bayesmask as bm
from bayesmask.engine.graph import Graph
from bayesmask.likelihood.pointwise import by_row
from bayesmask.model.pymc_models.draws import ModelDraws
from bayesmask.priors import Block, Pool, between
from bayesmask.priors.variables import Shares
from tests.support import EVERY_ROW, LIVES, quiet

TWO = {"A": bm.Weibull(0.9, 3.0), "B": bm.Weibull(2.5, 2.0)}
THREE = {**TWO, "C": bm.Weibull(1.5, 3.0)}
COVARIATES = {"load": np.linspace(5, 8, 120), "site": np.resize(["east", "north", "west"], 120)}


def simulated(parts=TWO, n=120, **design):
    design = {"masking": bm.masking.Bernoulli(0.25), "censoring": 2.5, "second_stage": 0.3} | design
    return bm.simulate(parts, n, **design, random_seed=4)


def of_family(name):
    parts = {"A": LIVES[name], "B": bm.Exponential(0.3)}
    fixed = {"A.x_min": 0.5} if name == "pareto" else {}
    return bm.SeriesModel(simulated(parts), {part: life.family for part, life in parts.items()}, priors=fixed)


def with_counts():
    frame = simulated().to_frame()
    return bm.SeriesModel(frame.assign(count=1 + np.arange(len(frame)) % 3))


KINDS = {name: lambda name=name: of_family(name) for name in LIVES} | {
    "the README's": lambda: bm.SeriesModel(bm.load_example("pumps"), "weibull"),
    "given priors": lambda: bm.SeriesModel(
        simulated(THREE),
        priors={
            "shape": pm.Gamma.dist(4, 2),
            "A.B10": between(0.05, 1),
            "B.reliability(1)": between(0.5, 0.95),
            "C.mean_life": between(1, 9),
        },
    ),
    "limits and a fixed value": lambda: bm.SeriesModel(
        simulated(),
        priors={"A.shape": 1.0, "scale": pm.Uniform.dist(1, 9), "B.shape": pm.TruncatedNormal.dist(2, 1, lower=1)},
    ),
    "a block": lambda: bm.SeriesModel(simulated(THREE), blocks=[Block(["A", "C"], [3, 5])]),
    "a confounded pair": lambda: bm.SeriesModel(
        simulated(THREE, masking=bm.masking.Table({"A|C": {"A": 1, "C": 1}, "B": {"B": 1}}), second_stage=0),
        "exponential",
    ),
    "an ordered block": lambda: bm.SeriesModel(simulated(), blocks=[Block(["A", "B"], ordered="shape")]),
    "symptoms": lambda: bm.SeriesModel(
        simulated(symptoms={"code": {"A": {"x": 0.6, "y": 0.2, "": 0.2}, "B": {"y": 0.4, "z": 0.4, "": 0.2}}}),
        symptoms=["code"],
    ),
    "a pool": lambda: bm.SeriesModel(simulated(THREE), blocks=[Pool(["A", "B", "C"], "shape")]),
    "a shared shape": lambda: bm.SeriesModel(simulated(THREE), shared={"shape": ["A", "C"]}),
    "covariates": lambda: bm.SeriesModel(
        simulated(covariates=COVARIATES), covariates={"A": ["load", "site"], "B": ["load"]}, effect={"B": "aft"}
    ),
    "every type of row": lambda: bm.SeriesModel(simulated(censoring=EVERY_ROW)),
    "late entry": lambda: bm.SeriesModel(simulated(entry=np.resize([0, 0, 0.3], 120))),
    "counts": with_counts,
    "unknown masking": lambda: bm.SeriesModel(simulated(), masking=bm.masking.Bernoulli(pm.Beta.dist(2, 4))),
    "masking by set": lambda: bm.SeriesModel(simulated(THREE), masking=bm.masking.BySet()),
    "copies": lambda: bm.SeriesModel(simulated(), copies={"A": 3}),
    "a log of repairs": lambda: bm.SeriesModel(
        simulated(n=30, repair="candidates", planned={"B": 1.0}, covariates={"load": np.linspace(0, 1, 30)}),
        covariates={"A": ["load"]},
    ),
    "a stress that changes": lambda: bm.SeriesModel(
        bm.read_data(
            (frame := simulated(n=12, repair="candidates").to_frame()).assign(load=np.arange(len(frame)) % 3),
            serial="serial",
        ),
        covariates={"A": ["load"]},
        effect="aft",
    ),
    "groups": lambda: bm.SeriesModel(
        simulated(covariates=COVARIATES),
        covariates={"B": ["load"]},
        groups=["site"],
        priors={"A.sd(site)": between(0.1, 1)},
    ),
    "a flexible part": lambda: bm.SeriesModel(
        simulated(), {"A": bm.Flexible(4), "B": "weibull"}, priors={"A.B10": between(0.05, 1)}
    ),
    "a defective family": lambda: bm.SeriesModel(
        simulated({**TWO, "A": bm.Defective("weibull")(1.5, 0.3, 0.3)}), {"A": bm.Defective("weibull"), "B": "weibull"}
    ),
    "earlier records": lambda: bm.SeriesModel(
        simulated(),
        earlier=[
            bm.priors.Earlier(simulated(THREE, censoring=EVERY_ROW), 0.5),
            bm.priors.Earlier(bm.simulate({"B": TWO["B"]}, 10, censoring=2.5, repair="candidates", random_seed=1)),
        ],
    ),
    "pooled masking": lambda: bm.SeriesModel(
        simulated(), masking=bm.masking.Bernoulli(between(0.1, 0.6), structure="pooled")
    ),
}


def unconstrained_values(built, posterior):
    """PyMC's value variables at some draws, as draws x values."""
    drawn, found = ModelDraws.of(built, posterior), []
    for rv in built.free_RVs:
        transform = built.rvs_to_transforms[rv]
        found.append(drawn.evaluate(rv if transform is None else transform.forward(rv, *rv.owner.inputs)))
    return found


def natural_log_prior(prior, free):
    """The sampler's prior density, taken back from its unconstrained scales to those of PyMC's variables."""
    total = 0
    for term, density in zip(prior.terms, prior.evaluate(free), strict=True):
        total += density.factors.sum(axis=0)
        for variable, x in zip(term.variables, density.variables, strict=True):
            link = "log" if isinstance(variable, Shares) else getattr(variable, "link", "identity")
            total -= np.log({"log": x, "logit": x * (1 - x), "identity": np.ones_like(x)}[link]).sum(axis=0)
    return total


def test_a_probability_is_sampled_on_the_logit_scale():
    built = KINDS["given priors"]().to_pymc()
    assert built.rvs_to_transforms[built["B.reliability(1)"]].name == "logodds"


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_its_density_and_gradient_are_those_of_the_sampled_model(kind):
    with quiet():
        post = bm.sample(KINDS[kind](), draws=4, tune=60, chains=1, target_accept=0.8, random_seed=1)
    built, problem = post.model.to_pymc(), post.result.problem
    points = list(zip(*unconstrained_values(built, post.idata.posterior.to_dataset()), strict=True))
    logp = built.logp(jacobian=False)
    inputs = {value.name: value for value in built.value_vars}
    graph = Graph(inputs, [logp, *pytensor.grad(logp, built.value_vars)])

    def at(point):
        return graph(dict(zip(inputs, map(np.asarray, point), strict=True)))

    likelihood = by_row(problem.likelihood, len(problem.data), post.result.values) @ problem.data.rows.count
    for term in problem.earlier:
        likelihood += by_row(term.likelihood, len(term.data), post.result.values) @ term.data.rows.count
    ours = likelihood + natural_log_prior(problem.prior, post.result.draws.flat)
    difference = np.array([at(point)[0] for point in points]) - ours
    assert np.ptp(ours) > 0.01
    assert np.ptp(difference) < 1e-4

    rng = np.random.default_rng(0)
    direction = [rng.standard_normal(np.shape(value)) for value in points[0]]
    up, down = (at([x + step * d for x, d in zip(points[0], direction, strict=True)])[0] for step in (1e-6, -1e-6))
    slope = sum((g * d).sum() for g, d in zip(at(points[0])[1:], direction, strict=True))
    assert slope == pytest.approx((up - down) / 2e-6, rel=1e-4, abs=1e-4)


def test_predictive_draws_are_watched_and_diagnosed_like_the_data(pumps, pumps_post):
    built, quick = pumps.to_pymc(), {"compile_kwargs": {"mode": "FAST_COMPILE"}, "random_seed": 1}
    draws = pumps_post.idata.isel(draw=slice(None, None, 100))
    found = pm.sample_posterior_predictive(draws, built, progressbar=False, **quick).posterior_predictive["records"]
    rows, seen = found.to_numpy().reshape(-1, found.shape[-1]), bm.MaskedSeries.pack(pumps.data)
    assert rows[:, 0].max() == seen[:, 0].max()
    np.testing.assert_allclose(rows[:, 2].mean(), seen[:, 2].mean(), atol=0.03)  # the share that is censored
    np.testing.assert_allclose(
        rows[:, 6:].mean(axis=0), seen[:, 6:].mean(axis=0), atol=0.04
    )  # how often each is listed


# Compiling takes PyMC half a minute for each, so only these are sampled. The density of every kind is tested above.
SAMPLED = ["the README's", "every type of row", "an ordered block", "a log of repairs", "groups", "a defective family"]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "sampler"), [*((kind, "nutpie") for kind in SAMPLED), ("unknown masking", "pymc")])
def test_pymc_samples_the_same_posterior(kind, sampler):
    model = KINDS[kind]()
    built = model.to_pymc()
    idata = pm.sample(600, tune=600, chains=2, model=built, nuts_sampler=sampler, random_seed=1, progressbar=False)
    with quiet():
        ours, theirs = bm.sample(model, random_seed=1), bm.from_pymc(idata, built)
    assert theirs.summary().index.equals(ours.summary().index)
    # Each of PyMC's medians has about half of our draws below it, to within four Monte Carlo errors.
    medians = np.median(theirs.result.draws.flat, axis=1)
    below = (ours.result.draws.flat < medians[:, None]).mean(axis=1)
    assert theirs.result.draws.ess.min() > 50
    np.testing.assert_array_less(abs(below - 0.5), 2 * np.sqrt(1 / theirs.result.draws.ess + 1 / ours.result.draws.ess))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_pymc_draws_records_from_the_prior_and_the_posterior(kind):
    model, quick = KINDS[kind](), {"compile_kwargs": {"mode": "FAST_COMPILE"}, "random_seed": 1}
    with quiet():
        built, idata = model.to_pymc(), bm.sample(model, 5, tune=50, chains=1, target_accept=0.8, random_seed=1).idata
    before = pm.sample_prior_predictive(5, built, **quick).prior_predictive["records"]
    after = pm.sample_posterior_predictive(idata, built, progressbar=False, **quick)
    for draw in (before[0, 0], after.posterior_predictive["records"][0, 0]):
        if model.data.records.history:  # each period is drawn again from its real start
            np.testing.assert_array_equal(draw[:, 3], model.data.to_frame()["entry"])
            assert (draw[:, 0] >= draw[:, 3]).all()
        else:
            assert bm.MaskedSeries.unpack(draw, model if model.symptoms else model.data).n_units == len(model.data)
