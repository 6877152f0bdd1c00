"""The benchmark's data, and what a user would write by hand to fit them."""

import numpy as np
import pandas as pd

LISTED, CENSORED = 0.215, 0.175


def frame(n, m=5, seed=0, covariates=0, inspected=None, unlike=False, listed=LISTED, lots=0, board=False, coded=False):
    """Simulated records of m Weibull parts with scales near 900, made without bayesmask.

    Shapes are near 1.2, or if `unlike` drawn from 0.8 to 2.5.
    `inspected` is "periodic" for inspections every 25 hours, or "once" for one at a random age.
    `lots` have effects with an sd of 0.3. On a `board`, the first two parts are always listed together.
    If `coded`, each failure has one of m error codes, which is its cause's own at least half the time.
    """
    rng = np.random.default_rng(seed)
    shape, scale = np.resize([1.26, 1.16, 1.13, 1.18, 1.2], m), np.resize([994, 909, 840, 940, 923], m)
    x = rng.standard_normal((max(covariates, 1), n))[:covariates]
    if unlike:
        shape = rng.uniform(0.8, 2.5, m)
    effects = rng.uniform(-0.5, 0.5, (m, covariates)) if unlike else np.full((m, covariates), 0.3)
    time, cause, sets = np.full(n, np.inf), np.zeros(n, int), np.zeros(n, np.int64)
    lot = rng.integers(lots, size=n) if lots else None
    for j in range(m):
        log_factor = effects[j] @ x + (rng.normal(0, 0.3, lots)[lot] if lots else 0)
        life = scale[j] * (rng.standard_exponential(n) * np.exp(-log_factor)) ** (1 / shape[j])
        cause[life < time], time = j, np.minimum(time, life)
        sets |= (rng.random(n) < listed).astype(np.int64) << j
    until = rng.uniform(20, 500, n) if inspected == "once" else np.quantile(time, 1 - CENSORED)
    until = 25 * np.round(until / 25) if inspected == "periodic" else until
    failed = time <= until
    sets |= 1 << cause
    codes, distinct = pd.factorize((sets | 3 * (board & (sets & 3 > 0))) * failed)
    labels = ["|".join(f"c{j + 1}" for j in range(m) if code >> j & 1) for code in distinct]
    columns = {"time": np.minimum(time, until)}
    if inspected == "periodic":
        start = 25 * np.floor(time / 25)
        columns = {"time": np.where(failed, start, until), "upper": np.where(failed, start + 25, np.nan)}
    elif inspected == "once":
        columns = {"time": until}
    kind = {None: "exact", "periodic": "interval", "once": "left"}[inspected]
    columns["status"] = pd.array(["right", kind], "str").take(failed.astype(int))
    columns["candidates"] = pd.array(labels, "str").take(codes)
    if coded:
        code = np.where(rng.random(n) < 0.5, cause, rng.integers(m, size=n))
        columns["code"] = pd.array(["", *(f"E{j + 1}" for j in range(m))], "str").take((code + 1) * failed)
    return pd.DataFrame(columns | ({"lot": lot} if lots else {}) | {f"z{i + 1}": own for i, own in enumerate(x)})


def log(events, seed=0):
    """A simulated log of about so many events: systems of five unlike Weibull parts, whose candidates are replaced."""
    rng = np.random.default_rng(seed)
    shape, scale, n = rng.uniform(0.8, 2.5, 5), np.array([994, 909, 840, 940, 923]), events // 20
    now, births, rounds = np.zeros((n, 1)), np.zeros((n, 5)), []
    for k in range(20):  # the twentieth event of each system is the end of its watch
        ends = births + scale * (((now - births) / scale) ** shape + rng.standard_exponential((n, 5))) ** (1 / shape)
        failure = ends.min(axis=1, keepdims=True)
        sets = (ends == failure) | (rng.random((n, 5)) < LISTED)
        labels = ["|".join(f"c{j + 1}" for j in np.flatnonzero(own)) for own in sets] if k < 19 else ""
        now = failure if k < 19 else now
        status = "exact" if k < 19 else "right"
        rounds.append(pd.DataFrame({"serial": np.arange(n), "time": now[:, 0], "status": status, "candidates": labels}))
        births = np.where(sets, now, births)
    return pd.concat(rounds, ignore_index=True)


def arrays(records):
    """Times, which rows failed, and the candidate matrix."""
    codes, labels = pd.factorize(records["candidates"])
    listed = pd.Series(labels).str.get_dummies("|").to_numpy(float)[codes]
    return records["time"].to_numpy(), (records["status"] == "exact").to_numpy(), listed


def baseline_posterior(records, seed=1):
    """One Potential over all rows, sampled by nutpie. Gives the smallest bulk ESS."""
    import arviz as az
    import pymc as pm

    t, failed, listed = arrays(records)
    m = listed.shape[1]
    with pm.Model():
        shape = pm.LogNormal("shape", 0, 0.8, shape=m)
        scale = pm.LogNormal("scale", np.log(900), 1, shape=m)
        H = (t[:, None] / scale) ** shape
        if "z1" in records:
            H = H * pm.math.exp(records["z1"].to_numpy()[:, None] * pm.Normal("beta", 0, 1.5, shape=m))
        hazard = (listed * shape * H / t[:, None]).sum(axis=1)
        pm.Potential("loglik", pm.math.log(hazard[failed]).sum() - H.sum())
        trace = pm.sample(
            1000,
            chains=4,
            cores=2,
            nuts_sampler="nutpie",
            random_seed=seed,
            progressbar=False,
            compute_convergence_checks=False,
        )
    return min(float(ess.min()) for ess in az.ess(trace).data_vars.values())


def baseline_mle(records):
    """SciPy's L-BFGS-B on a NumPy likelihood in log parameters, with standard errors. Gives the maximum."""
    from scipy.optimize import minimize

    t, failed, listed = arrays(records)
    m = listed.shape[1]

    def loss(point):
        shape, scale = np.exp(point[:m]), np.exp(point[m:])
        H = (t[:, None] / scale) ** shape
        return H.sum() - np.log((listed * shape * H / t[:, None]).sum(axis=1)[failed]).sum()

    found = minimize(loss, np.repeat([0, np.log(m * t.mean())], m), method="L-BFGS-B")
    np.sqrt(np.diag(found.hess_inv.todense()))  # the optimizer's own rough ones, which cost it nothing
    return -found.fun


def posterior(records, seed=1, model=None, **options):
    """From a frame to a summary with bayesmask. Gives the smallest bulk ESS and the fit."""
    import bayesmask as bm

    data, model = records, model or {}
    if isinstance(records, pd.DataFrame):
        data = bm.read_data(records, serial="serial" if "serial" in records else None)
        model = {"covariates": [name for name in records if name[0] == "z" and name[1:].isdigit()]} | model
    post = bm.sample(bm.SeriesModel(data, **model), random_seed=seed, progressbar=False, **options)
    post.summary()
    return post.result.draws.ess.min(), post


def mle(records):
    """From a frame to estimates and standard errors with bayesmask. Gives the maximum."""
    import bayesmask as bm

    fit = bm.fit_mle(bm.SeriesModel(bm.read_data(records), "weibull"))
    fit.summary()
    return fit.loglik
