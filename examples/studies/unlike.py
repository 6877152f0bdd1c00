"""Do the default priors' intervals hold when the parts are unlike? A study of random simulated systems.

`python examples/studies/unlike.py [--quick] [--seed N] [--systems N] [--folder F] [KIND ...]`. Each kind's
figures are kept in the folder, and are not computed again. docs/studies.md reports the output.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayesmask as bm
from bayesmask import parallel

END, MIDWAY = 1000.0, 500.0  # the age at which units are censored, and at which reliability is judged
FAMILIES = ["weibull", "exponential", "lognormal", "gamma", "loglogistic", "gompertz"]
KINDS = [*FAMILIES, "piecewise", "mixed", "inspections", "late entry", "covariates", "given priors", "many parts"]
CELLS = {"under 0.3": 0.3, "0.3 to 3": 3, "3 to 30": 30, "over 30": np.inf}
PATTERNS = ("shape", "sigma", "growth")  # each is reported as "shape"


def life(family, shape, risk, **effects):
    """A life about as steep as a Weibull of this shape, whose cumulative hazard at END is `risk`."""
    failed = -np.expm1(-risk)
    if family == "weibull":
        return bm.Weibull(shape, END / risk ** (1 / shape), **effects)
    if family == "exponential":
        return bm.Exponential(risk / END)
    if family == "lognormal":
        return bm.LogNormal(np.log(END) - 1.3 / shape * stats.norm.ppf(failed), 1.3 / shape)
    if family == "gamma":
        return bm.Gamma(shape**1.5, stats.gamma.ppf(failed, shape**1.5) / END)
    if family == "loglogistic":
        return bm.LogLogistic(shape, END / np.expm1(risk) ** (1 / shape))
    if family == "gompertz":
        return bm.Gompertz(risk * shape / END / np.expm1(shape), shape / END)
    early = 0.4 ** min(shape, 5)
    return bm.PiecewiseConstant([0.4 * END], [risk * early / (0.4 * END), risk * (1 - early) / (0.6 * END)])


def random_system(kind, rng):
    """The true lives, simulated records of them, and the model's settings."""

    def log_uniform(low, high, size=None):
        return np.exp(rng.uniform(np.log(low), np.log(high), size))

    m = rng.integers(8, 13) if kind == "many parts" else rng.integers(2, 5)
    n = round(log_uniform(15, 5000 if kind == "weibull" else 1000))
    names, shapes, risks = [f"part{j + 1}" for j in range(m)], log_uniform(0.3, 12, m), log_uniform(1e-4, 1, m)
    risks *= -np.log(rng.uniform(0.05, 0.99)) / risks.sum()
    families = rng.choice(FAMILIES, m) if kind == "mixed" else [kind if kind in KINDS[:7] else "weibull"] * m
    listed = rng.uniform(0.05, 0.4) if kind == "many parts" else rng.uniform(0.1, 0.9)
    design, settings, effects = {"masking": bm.masking.Bernoulli(listed), "censoring": END}, {}, [{}] * m
    if kind == "inspections":
        design["censoring"] = bm.censoring.Periodic(END / 5, END)
    elif kind == "late entry":
        design["entry"] = rng.uniform(0, 0.9) * END * rng.uniform(0.5, 1, n)
    elif kind == "covariates":
        design["covariates"] = {"load": rng.standard_normal(n), "coastal": np.arange(n) % 2}
        effects = [{"coefficients": dict(zip(["load", "coastal"], rng.normal(0, 0.7, 2), strict=True))} for _ in names]
        settings["covariates"] = ["load", "coastal"]
    parts = {name: life(*own, **more) for name, *own, more in zip(names, families, shapes, risks, effects, strict=True)}
    if kind == "given priors":  # an engineer who is right to within the stated range 95% of the time
        guesses = np.array([shapes[0], parts["part2"].quantile(0.1)]) * 3 ** (rng.standard_normal(2) / 1.96)
        ranges = [bm.priors.between(guess / 3, guess * 3) for guess in guesses]
        settings["priors"] = dict(zip(["part1.shape", "part2.B10"], ranges, strict=True))
    data = bm.simulate(parts, n, **design, random_seed=rng)
    return parts, data, settings | {"family": {name: own.family for name, own in parts.items()}}


def expected_failures(parts, data):
    """Each part's own, by summing over a fine grid of ages, at the baseline of any covariates."""
    t = np.append(0, END * np.geomspace(1e-12, 1, 4000))
    hazards = -np.log([own.reliability(t) for own in parts.values()])
    alive, steps = np.exp(-hazards.sum(axis=0)), np.diff(hazards)
    entered = np.searchsorted(t, data.to_frame()["entry"])
    watched = np.bincount(entered, 1 / alive[entered], len(t)).cumsum()
    return dict(zip(parts, steps / (steps.sum(axis=0) + 1e-300) @ (-np.diff(alive) * watched[:-1]), strict=True))


def one_system(kind, seed, number):
    """A row for each figure of each part."""
    rng = np.random.default_rng([seed, KINDS.index(kind), number])
    parts, data, settings = random_system(kind, rng)
    with warnings.catch_warnings(action="ignore", category=bm.FitWarning):
        post = bm.sample(bm.SeriesModel(data, **settings), random_seed=rng, progressbar=False)
        wald = bm.fit_mle(post.model, progressbar=False).quantile(0.1) if kind == "weibull" else None
    at = {"covariates": dict.fromkeys(settings["covariates"], 0)} if "covariates" in settings else {}
    summary, expected, rows = post.summary(), expected_failures(parts, data), []
    fit = {"system": number, "mixed_poorly": summary["r_hat"].max() > 1.01 or summary["ess_bulk"].min() < 400}
    fit["diverged"] = bool(post.idata.sample_stats["diverging"].any())
    shapes, lives, reliabilities = (
        [answer(prob=prob) for prob in (0.95, 0.999)]
        for answer in (post.summary, partial(post.quantile, 0.1, **at), partial(post.reliability, MIDWAY, **at))
    )
    for name, own in parts.items():
        figures = [("B10", own.quantile(0.1), lives, name)]
        figures += [("reliability", own.reliability(MIDWAY), reliabilities, name)]
        figures += [("shape", value, shapes, (name, key)) for key, value in own.values.items() if key in PATTERNS]
        for figure, truth, tables, key in figures:
            covered, inside = (table.loc[key, "lower"] <= truth <= table.loc[key, "upper"] for table in tables)
            found = {"covered": covered, "far_out": not inside, "note": tables[0].loc[key, "note"]}
            if figure == "B10" and wald is not None:  # a missing interval covers nothing
                found["wald"] = wald.loc[name, "lower"] <= truth <= wald.loc[name, "upper"]
            rows.append({**fit, "figure": figure, "failures": expected[name], **found})
    return rows


def report(kind, rows):
    rows["cell"] = pd.cut(rows["failures"], [-1, *CELLS.values()], labels=list(CELLS))
    noted, fits = rows["note"].fillna("") != "", rows.groupby("system").first()
    coverage = 100 * rows.pivot_table("covered", "figure", "cell", observed=False)
    if "wald" in rows:
        coverage.loc["B10, Wald"] = 100 * rows["wald"].astype(float).groupby(rows["cell"], observed=False).mean()
    coverage.loc["parts"] = rows[rows["figure"] == "B10"]["cell"].value_counts()
    print(f"\n{kind}: coverage of 95% intervals (%), by the part's expected own failures\n{coverage.round(1)}")
    print(
        f"Without a note: {(~noted).sum()} figures, {rows['covered'][~noted].mean():.1%} covered, "
        f"{rows['far_out'][~noted].mean():.2%} outside the 99.9% interval. "
        f"Notes on {noted[rows['failures'] > 30].mean():.1%} of the figures of parts with over 30 failures. "
        f"Of {len(fits)} fits, {fits['mixed_poorly'].mean():.1%} mixed poorly and {fits['diverged'].mean():.1%} "
        "had a divergence."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=KINDS)
    parser.add_argument("--quick", action="store_true", help="three Weibull systems")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--systems", type=int, help="by default 500 of Weibull parts, and 40 of each other kind")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--folder", type=Path, default=Path("results"))
    options = parser.parse_args()
    options.folder.mkdir(exist_ok=True)
    for kind in ["weibull"] if options.quick else options.kinds:
        systems = 3 if options.quick else options.systems or (500 if kind == "weibull" else 40)
        path = options.folder / f"unlike_{kind}_{options.seed}_{systems}.csv"
        if not path.exists():
            found = parallel.each(partial(one_system, kind, options.seed), range(systems), options.workers, kind, True)
            pd.DataFrame([row for rows in found for row in rows]).to_csv(path, index=False)
        report(kind, pd.read_csv(path))


if __name__ == "__main__":
    main()
