"""The level and the power of each test that the package offers, on simulated data.

`python examples/studies/checks.py [--quick] [TEST ...]`, where a test is a key of STUDIES. Each line gives the share of
data sets in which the test raised its alarm, with the Monte Carlo standard error. Where the assumption holds that is
the test's level, and where it fails its power. docs/diagnostics.md reports the output.
"""

import sys
import warnings
import zlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm

import bayesmask as bm
from bayesmask import diagnostics
from bayesmask.masking import Bernoulli

UNLIKE = {"A": bm.Weibull(0.8, 3), "B": bm.Weibull(4, 1.5)}
CONSTANT = {"A": bm.Exponential(0.3), "B": bm.Exponential(0.6)}


class Case(NamedTuple):
    name: str
    holds: bool  # whether the assumption under test is true
    alarm: Callable[[np.random.Generator], bool | None]  # None if there was no fit to test
    runs: int


def watched(parts, design, rng):
    """Records of 150 units under one of four designs, and the covariates to fit."""
    settings = {"censoring": 1.6}
    if design == "late entry":  # units of all ages, each watched for a short time
        entry = rng.uniform(0, 1.6, 150)
        settings = {"entry": entry, "censoring": entry + 0.3}
    elif design == "inspections":
        settings = {"censoring": bm.censoring.Periodic(0.2, 1.6)}
    elif design == "covariate":
        parts = {name: life.family(**life.values, coefficients={"load": 0.5}) for name, life in parts.items()}
        settings["covariates"] = {"load": rng.normal(size=150)}
    data = bm.simulate(parts, 150, masking=Bernoulli(0.3), random_seed=rng, **settings)
    return data, list(settings.get("covariates", ()))


def c2(m, n, listing, confirmed, rng):
    parts = {f"part {j}": bm.Exponential(1 + j / 2) for j in range(m)}
    data = bm.simulate(parts, n, masking=Bernoulli(listing), second_stage=confirmed, random_seed=rng)
    return diagnostics.check_c2(data, resamples=199, random_seed=rng).p_value <= 0.05


def goodness(design, shared, rng):
    data, covariates = watched(UNLIKE, design, rng)
    fit = bm.fit_mle(bm.SeriesModel(data, shared=shared, covariates=covariates), progressbar=False)
    if not fit.converged:
        return None
    return diagnostics.goodness_of_fit(fit, 19, random_seed=rng, workers=1, progressbar=False).p_value <= 0.05


def likelihood_ratio(row, shapes, n, rng):
    parts = {name: bm.Weibull(shape, scale) for name, shape, scale in zip("AB", shapes, (2, 1.5), strict=True)}
    data = bm.simulate(parts, n, masking=Bernoulli(0.3), censoring=1.6, random_seed=rng)
    p_value = diagnostics.compare_models(data, bayesian=False, progressbar=False).loc[row, "p_value"]
    return None if np.isnan(p_value) else p_value <= 0.05


def predictive(design, shared, rng):
    model = bm.SeriesModel(watched(UNLIKE, design, rng)[0], shared=shared)
    post = bm.sample(model, draws=200, tune=250, chains=1, random_seed=rng, progressbar=False)
    table = diagnostics.posterior_predictive(post, draws=200, random_seed=rng, workers=1, progressbar=False)
    return "does not reproduce" in table.notes[0]


def calibration(listing, rng):
    data = bm.simulate(CONSTANT, 60, masking=Bernoulli(0.4), censoring=2, random_seed=rng)
    model = bm.SeriesModel(data, "exponential", priors={"rate": pm.Gamma.dist(4, 8)})
    found = diagnostics.calibrate(model, 30, masking=Bernoulli(listing), random_seed=rng, workers=1, progressbar=False)
    return not found.passed


def c2_cases():
    for m, n, p, confirmed in [(5, 400, 0.6, 0.3), (3, 60, 0.5, 0.3), (8, 200, 0.4, 0.5), (3, 1500, 0.4, 0.4)]:
        name = f"{m} parts, {n} failures, listed {p}, {confirmed:.0%} confirmed"
        yield Case(name, True, partial(c2, m, n, p, confirmed), 600)
        yield Case(name, False, partial(c2, m, n, list(np.linspace(p + 0.2, p - 0.2, m)), confirmed), 100)


def goodness_cases():
    for design in ("censored", "late entry", "inspections", "covariate"):
        yield Case(design, True, partial(goodness, design, ()), 120)
        yield Case(design, False, partial(goodness, design, ["shape"]), 40)


def likelihood_ratio_cases():
    for row, null, alternative in [("common shape", (1, 1), (1.4, 1.4)), ("weibull", (2, 2), (1.5, 3))]:
        for n in (30, 150):
            yield Case(f"{row}, {n} units", True, partial(likelihood_ratio, row, null, n), 400)
            yield Case(f"{row}, {n} units", False, partial(likelihood_ratio, row, alternative, n), 100)


def predictive_cases():
    for design in ("censored", "late entry"):
        yield Case(design, True, partial(predictive, design, ()), 80)
        yield Case(design, False, partial(predictive, design, ["shape"]), 30)


def calibration_cases():
    yield Case("30 simulations of 60 units", True, partial(calibration, 0.4), 100)
    yield Case("30 simulations of 60 units", False, partial(calibration, [0.6, 0.2]), 30)


STUDIES = {
    "check_c2": c2_cases,
    "goodness_of_fit": goodness_cases,
    "compare_models": likelihood_ratio_cases,
    "posterior_predictive": predictive_cases,
    "calibrate": calibration_cases,
}


def main(arguments):
    quick = "--quick" in arguments
    warnings.simplefilter("ignore", bm.FitWarning)
    for test in [name for name in arguments if name != "--quick"] or STUDIES:
        for case in list(STUDIES[test]())[: 2 if quick else None]:
            seed = zlib.crc32(f"{test} {case.name} {case.holds}".encode())
            results = [case.alarm(np.random.default_rng([seed, run])) for run in range(2 if quick else case.runs)]
            alarms = [result for result in results if result is not None]
            rate = np.mean(alarms)
            print(
                f"{test:21}{case.name:52}{'level' if case.holds else 'power'} {rate:6.1%} "
                f"± {np.sqrt(rate * (1 - rate) / len(alarms)):.1%} of {len(alarms)}",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:])
