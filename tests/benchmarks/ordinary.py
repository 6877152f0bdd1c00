"""Random ordinary problems that mix the package's features, for the tail of the time that a fit takes."""

import numpy as np

import bayesmask as bm

END = 1000.0  # the age at which the watch ends
FEWEST, MOST = 50, 1_000_000  # rows
# The chance of each feature. They are drawn independently, so most problems have two or three.
CHANCES = {
    "continuous covariates": 0.3,
    "a categorical covariate": 0.2,
    "accelerated life": 0.25,  # of those with covariates
    "lots": 0.2,
    "a shared effect": 0.5,  # of those with lots
    "a log of repairs": 0.15,
    "late entry": 0.15,  # of those that are not logs
    "inspections": 0.15,  # likewise
    "mixed families": 0.25,
    "a flexible part": 0.12,
    "a defective part": 0.08,
    "copies": 0.1,
    "symptoms": 0.12,
    "masking by set": 0.1,
    "confirmed causes": 0.2,
    "a prior": 0.2,
    "earlier records": 0.08,
}


def life(family, shape, risk, **effects):
    """A life about as steep as a Weibull of this shape, with about this cumulative hazard at END."""
    scale = END / risk ** (1 / shape)
    if family == "exponential":
        return bm.Exponential(risk / END, **effects)
    if family == "lognormal":
        return bm.LogNormal(np.log(scale), 1.3 / shape, **effects)
    if family == "loglogistic":
        return bm.LogLogistic(shape, scale, **effects)
    if family == "defective":
        return bm.Defective("weibull")(fraction=min(risk, 0.3), shape=shape, scale=END / 8, **effects)
    return bm.Weibull(shape, scale, **effects)


def problem(seed):
    """A description, the simulated records, and the model's settings."""
    rng = np.random.default_rng(seed)
    has = {feature for feature, chance in CHANCES.items() if rng.random() < chance}
    has -= {"late entry", "inspections", "a defective part"} if "a log of repairs" in has else set()
    has -= set() if "lots" in has else {"a shared effect"}
    has -= set() if has & {"continuous covariates", "a categorical covariate"} else {"accelerated life"}
    rows, m = round(np.exp(rng.uniform(np.log(FEWEST), np.log(MOST)))), int(rng.integers(2, 7))
    names, repaired = [f"c{j + 1}" for j in range(m)], "a log of repairs" in has
    n = max(rows // 4, 10) if repaired else rows
    families = list(rng.choice(["weibull", "exponential", "lognormal", "loglogistic"], m))
    families = families if "mixed families" in has else ["weibull"] * m
    families[-1] = "defective" if "a defective part" in has else families[-1]
    risks = rng.dirichlet(np.full(m, 2.0)) * (2.5 if repaired else -np.log(rng.uniform(0.15, 0.85)))

    columns, design, model = {}, {"censoring": END}, {}
    if "continuous covariates" in has:
        columns |= {f"z{i + 1}": rng.standard_normal(n) for i in range(rng.integers(1, 4))}
    if "a categorical covariate" in has:
        columns["coastal"] = rng.integers(2, size=n)
    model["covariates"], model["effect"] = list(columns), "aft" if "accelerated life" in has else "ph"
    coefficients = [{name: rng.normal(0, 0.3) for name in columns} for _ in names]
    if "lots" in has:
        lots = int(min(rng.integers(5, 41), max(n // 10, 3)))
        columns["lot"], model["groups"] = np.char.add("L", rng.integers(lots, size=n).astype(str)), ["lot"]
        model["shared"] = ["lot"] if "a shared effect" in has else []
        design |= {"groups": {"lot": rng.uniform(0.1, 0.6)}, "shared": model["shared"]}
    shapes = rng.uniform(0.8, 3, m)
    parts = {
        name: life(family, shape, risk, **({"coefficients": own, "effect": model["effect"]} if own else {}))
        for name, family, shape, risk, own in zip(names, families, shapes, risks, coefficients, strict=True)
    }
    model["family"] = {name: own.family for name, own in parts.items()}
    model["family"] |= {names[0]: "flexible"} if "a flexible part" in has else {}

    design["masking"] = bm.masking.Bernoulli(rng.uniform(0.05, 0.5))
    if repaired:
        design["repair"] = rng.choice(["candidates", "minimal"])
    if "inspections" in has:
        design["censoring"] = bm.censoring.Periodic(END / 10, END)
    if "late entry" in has:
        design["entry"] = END / 10 * rng.integers(5, size=n) if "inspections" in has else rng.uniform(0, END / 2, n)
    if "copies" in has:
        model["copies"] = {names[0]: 2}  # the least of two lives, which is of the same family if it is a Weibull
    if "symptoms" in has:
        design["symptoms"] = {"code": {name: dict(zip("xyz", rng.dirichlet([2, 2, 2]), strict=True)) for name in names}}
        model["symptoms"] = ["code"]
    if has & {"masking by set", "confirmed causes"}:
        design["second_stage"] = 0.2
    if "masking by set" in has:
        model["masking"] = bm.masking.BySet()
    if "a prior" in has and families[0] == "weibull":
        model["priors"] = {f"{names[0]}.shape": bm.priors.between(shapes[0] / 2, shapes[0] * 2)}
    if "earlier records" in has and not columns:
        bench = bm.simulate({names[1]: parts[names[1]]}, 30, censoring=3 * END, random_seed=rng)
        model["earlier"] = bm.priors.Earlier(bench, weight=0.5)
    else:
        has -= {"earlier records"}
    data = bm.simulate(parts, n, covariates=columns or None, random_seed=rng, **design)
    return f"{len(data):,} rows, {m} parts; {', '.join(sorted(has)) or 'plain'}", data, model
