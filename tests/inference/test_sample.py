import os
import signal
import subprocess
import sys
import threading

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import bayesmask as bm
from bayesmask import progress
from bayesmask.inference import nutpie_sampler
from tests.support import (
    PUBLISHED,
    assert_same_posterior,
    besides_misfit,
    counted,
    may_misfit,
    needs_published,
    quiet,
    reference,
    rescaled,
    six_rows,
)


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
@pytest.mark.parametrize("case", reference("posteriors"), ids=lambda case: case["name"])
def test_exact_posteriors(case, sampler):
    priors = {f"{name}.rate": pm.Gamma.dist(*numbers) for name, numbers in case["gamma_priors"].items()}
    model = bm.SeriesModel(counted(case["failures"], case["total_time"]), "exponential", priors=priors)
    with quiet():
        post = bm.sample(model, draws=4000 if sampler == "nutpie" else 700, sampler=sampler, random_seed=1)
    exact = case["posterior_rate"].values()
    assert_same_posterior(post.summary(), [own["mean"] for own in exact], [own["sd"] for own in exact])
    assert {"diverging", "energy", "lp", "tree_depth", "step_size"} <= set(post.idata.sample_stats.data_vars)


@needs_published
def test_the_published_weibull_posterior():
    priors = {"shape": pm.LogNormal.dist(0, 0.5), "scale": pm.LogNormal.dist(7, 1)}
    post = bm.sample(bm.SeriesModel(PUBLISHED / "guo_2013.csv", priors=priors), draws=10_000, random_seed=1)
    assert_same_posterior(
        post.summary(), [1.145, 1257, 1.089, 1145, 1.055, 1035], [0.283, 599, 0.260, 549, 0.232, 457], 20_000
    )


@needs_published
@pytest.mark.parametrize("family", ["weibull", "lognormal", "gamma"])
@pytest.mark.parametrize("file", ["byar_prostate.csv", "menopause.csv"])
@pytest.mark.slow
@may_misfit
def test_inspection_data_sample_cleanly(file, family):
    post = bm.sample(bm.SeriesModel(PUBLISHED / file, family), draws=600, random_seed=1)
    assert besides_misfit(post) == []
    assert post.summary()["ess_bulk"].min() > 1000


def test_a_seed_reproduces_a_run_on_any_number_of_cores(pumps, pumps_post):
    assert bm.sample(pumps, random_seed=1, cores=1).idata.posterior.equals(pumps_post.idata.posterior)
    unseeded = bm.sample(pumps)
    assert not unseeded.idata.posterior.equals(pumps_post.idata.posterior)
    assert bm.sample(pumps, random_seed=unseeded.info["random_seed"]).idata.posterior.equals(unseeded.idata.posterior)


def test_hours_or_seconds_give_the_same_posterior(pumps, pumps_post):
    seconds = bm.sample(pumps.replace(data=rescaled(pumps.data, 3600)), random_seed=1)
    for name, factor in (("shape", 1), ("scale", 3600)):
        logs = np.log(seconds.idata.posterior[name] / factor), np.log(pumps_post.idata.posterior[name])
        np.testing.assert_array_less(
            abs((logs[0] - logs[1]).mean(["chain", "draw"])), 0.1 * logs[1].std(["chain", "draw"])
        )


@pytest.mark.parametrize("seed", range(4))
def test_default_priors_do_not_distort_a_steep_system(seed):
    parts = {"A": bm.Weibull(40, 2), "B": bm.Weibull(10, 3), "C": bm.Weibull(30, 2)}
    model = bm.SeriesModel(bm.simulate(parts, 500, masking=bm.masking.Bernoulli(0.2), censoring=2.05, random_seed=seed))
    post, mle = bm.sample(model, random_seed=1).summary(), bm.fit_mle(model).summary()
    np.testing.assert_array_less(abs(post["estimate"] - mle["estimate"])[["A", "C"]], 0.3 * mle["sd"][["A", "C"]])
    assert ((post["lower"] < mle["estimate"]) & (mle["estimate"] < post["upper"])).all()


def test_idata_works_with_arviz(pumps):
    model = pumps.replace(
        family={"board": "exponential", "pump": "weibull", "valve": "weibull"}, priors={"pump.shape": 2.5}
    )
    for post, names in [
        (bm.sample(pumps, random_seed=1), ["board", "pump", "valve"]),
        (bm.sample(model, random_seed=1), ["pump", "valve"]),
    ]:
        table = az.summary(post.idata, round_to="none")
        assert table.loc["scale[valve]", "mean"] == pytest.approx(post.summary().loc[("valve", "scale"), "estimate"])
        assert post.idata.posterior["shape"].shape == (4, 1000, len(names))
        for plot in (az.plot_trace_dist, az.plot_forest, az.plot_energy):
            assert plot(post.idata).viz["figure"].item().axes


def test_the_log_likelihood_group_has_a_term_for_every_unit_and_only_on_request(pumps):
    post = bm.sample(pumps, draws=300, random_seed=1)
    assert "log_likelihood" not in post.idata.children
    terms, draw = (post.compute_log_likelihood().log_likelihood["records"], post.idata.posterior.isel(chain=1, draw=7))
    parts = {c: bm.Weibull(*(draw[p].sel(component=c).item() for p in ("shape", "scale"))) for c in pumps.components}
    np.testing.assert_allclose(terms[1, 7], bm.log_likelihood(pumps.data, parts))


def test_trouble_is_reported_with_a_remedy(pumps):
    with pytest.warns(bm.FitWarning) as caught:
        post = bm.sample(pumps, draws=40, tune=30, target_accept=0.05, random_seed=1)
    text = " ".join(post.warnings)
    assert len(caught) == 3
    assert all(
        words in text
        for words in ("divergence", "Raise target_accept", "R-hat", "effective sample size", "Raise draws=")
    )


def test_a_failed_sampler_points_to_the_point_fits_and_substitutes_nothing(pumps, monkeypatch):
    def panic(*_):
        raise BaseException("all initial points failed")

    monkeypatch.setattr(nutpie_sampler, "run", panic)
    with pytest.raises(bm.SamplingError, match=r"all initial points failed.*fit_map.*fit_mle"):
        bm.sample(pumps)


@pytest.mark.slow
def test_a_family_that_the_machine_cannot_run_still_samples():
    family = bm.Family("odd", {"rate": "1/time"}, cumulative_hazard=lambda t, rate: pt.tan(pt.arctan(rate)) * t)
    post = bm.sample(
        bm.SeriesModel(counted({"A": 30}, 60), family, priors={"rate": pm.Gamma.dist(2, 4)}), random_seed=1
    )
    assert_same_posterior(post.summary(), [32 / 64], [32**0.5 / 64])


def test_ctrl_c_keeps_the_draws_so_far(pumps, monkeypatch, capsys):
    update, pressed = progress.Progress.update, threading.Event()

    def interrupt(self, done, total):
        update(self, done, total)
        if done > 6000 and not pressed.is_set():
            pressed.set()
            os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress.Progress, "update", interrupt)
    with pytest.warns(bm.FitWarning, match="interrupted"):
        post = bm.sample(pumps, draws=300_000, random_seed=1)
    assert not post.complete
    assert 100 < post.idata.posterior.sizes["draw"] < 300_000
    assert np.isfinite(post.summary()["estimate"]).all()
    assert repr(post).startswith("Incomplete")
    assert "Sampling: " in capsys.readouterr().err


@pytest.mark.slow
def test_sampling_from_an_unguarded_script_under_spawn(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import multiprocessing, bayesmask as bm\n"
        "multiprocessing.set_start_method('spawn', force=True)\n"
        "model = bm.SeriesModel(bm.load_example('pumps'), 'exponential')\n"
        "print([bm.sample(model, draws=100, tune=100, sampler=s).idata.posterior['rate'].shape for s in "
        "('nutpie', 'pymc')])\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[(4, 100, 3), (4, 100, 3)]"


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_what_pymc_users_type_from_habit_is_accepted(sampler):
    model, settings = bm.SeriesModel(six_rows(), "exponential"), {"nuts_sampler": sampler, "tune": 50, "chains": 1}
    with quiet():
        one, same, other = (bm.sample(model, 20, random_seed=2**127 + k, **settings) for k in (0, 0, 2**70))
    assert (one.info["sampler"], one.info["random_seed"]) == (sampler, 2**127)
    assert one.idata.posterior["rate"].shape == (1, 20, 3)
    assert one.idata.posterior.equals(same.idata.posterior)
    assert not one.idata.posterior.equals(other.idata.posterior)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ({"init": "adapt_diag"}, "start near the posterior's modes"),
        ({"idata_kwargs": {"log_likelihood": True}}, "compute_log_likelihood"),
        ({"step": None}, "to_pymc"),
        ({"nuts_sampler": "numpyro"}, "to_pymc"),
        ({"nuts_sampler": "pymc", "sampler": "nutpie"}, "the same setting"),
        ({"chain": 2}, "chains"),
    ],
)
def test_other_habits_are_told_what_to_use_instead(pumps, arguments, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        bm.sample(pumps, **arguments)
