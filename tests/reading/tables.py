"""Simulated tables outside the standard layout: with ordinary covariates, or with a role under a nonsense name."""

import numpy as np
import pandas as pd

COVARIATES = {
    "temperature": lambda rng, n: rng.normal(rng.uniform(20, 90), 8, n).round(1),
    "celsius": lambda rng, n: rng.choice([85, 105, 125], n),
    "humidity": lambda rng, n: rng.integers(30, 91, n),
    "load": lambda rng, n: rng.lognormal(rng.uniform(-1, 4), 0.4, n).round(2),
    "voltage": lambda rng, n: rng.choice([12, 24, 48], n),
    "rpm": lambda rng, n: rng.normal(1800, 200, n).round(),
    "duty": lambda rng, n: rng.uniform(0.1, 1, n).round(2),
    "coated": lambda rng, n: rng.integers(0, 2, n),
    "shift": lambda rng, n: rng.integers(1, 4, n),
    "lot": lambda rng, n: rng.integers(1, 13, n),
    "year built": lambda rng, n: rng.integers(2005, 2024, n),
    "tag": lambda rng, n: rng.permutation(n) + rng.choice([1, 1001]),
    "starts": lambda rng, n: rng.poisson(rng.uniform(3, 60), n),
    "thickness": lambda rng, n: np.where(rng.random(n) < 0.1, np.nan, rng.normal(4, 0.3, n).round(2)),
}


def units(rng, risk=1.0, n=None):
    """One row for each unit, with Weibull lives on a scale of 10 to 100,000, and fixed or random censoring."""
    n, scale = n or len(risk), 10 ** rng.uniform(1, 5)
    life = scale * (rng.exponential(size=n) / risk) ** (1 / rng.uniform(0.7, 4))
    end = np.quantile(life, rng.uniform(0.3, 1)) * (rng.uniform(0.3, 1.5, n) if rng.random() < 0.5 else 1)
    return pd.DataFrame({"life": np.minimum(life, end).round(2) + 0.01, "failed": (life <= end).astype(int)})


def size(rng):
    return round(10 ** rng.uniform(1, 3))


def with_covariates(rng, named=True):
    """Return a table with three covariates, the first of which shortens life, and the kind of each column."""
    n, kinds = size(rng), rng.choice(list(COVARIATES), 3, replace=False).tolist()
    names = kinds if named else ["qa", "qb", "qc"]
    columns = {name: COVARIATES[kind](rng, n) for name, kind in zip(names, kinds, strict=True)}
    risk = np.exp(pd.Series(columns[names[0]]).rank(pct=True).fillna(0.5).to_numpy())
    return units(rng, risk).assign(**columns), dict(zip(names, kinds, strict=True))


def tallied(rng):
    table = units(rng, n=10 * size(rng))
    step = table["life"].max() / rng.integers(5, 30)
    return table.assign(life=np.ceil(table["life"] / step) * step).value_counts().rename("qzx").reset_index()


def in_batches(rng):
    table = units(rng, n=size(rng))
    return table.assign(qzx=rng.integers(1, rng.choice([10, 30, 100]), len(table)))


def entered_late(rng):
    table = units(rng, n=2 * size(rng))
    entry = rng.uniform(0, table["life"].median(), len(table)) * (rng.random(len(table)) < rng.uniform(0.3, 1))
    return table.assign(qzx=entry.round(2))[entry < table["life"]]


def inspected(rng):
    table = units(rng, n=size(rng))
    step = table["life"].median() / rng.integers(2, 10)
    lower = np.floor(table["life"] / step) * step
    return table.assign(life=lower, qzx=(lower + step).where(table["failed"] == 1))[lower > 0]


def last_inspected(rng):
    table = inspected(rng)
    return table.assign(life=table["qzx"].fillna(table["life"]), qzx=table["life"])


HIDDEN_ROLES = {make.__name__: make for make in (tallied, in_batches, entered_late, inspected, last_inspected)}
