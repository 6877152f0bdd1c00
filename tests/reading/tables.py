"""Simulated tables outside the standard layout: with ordinary covariates, or with a role under a nonsense name.

``python -m tests.reading.tables`` prints the misses and false alarms that docs/data.md states.
"""

import warnings
from collections import Counter

import numpy as np
import pandas as pd

from bayesmask import DataWarning, read_data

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
    "pressure": lambda rng, n: rng.normal(6, 1, n).round(1),
    "altitude": lambda rng, n: rng.integers(0, 2500, n),
    "crew": lambda rng, n: rng.integers(1, 9, n),
    "price": lambda rng, n: rng.lognormal(6, 0.5, n).round(2),
}


def units(rng, risk=1.0, n=None):
    """One row for each unit, with Weibull lives on a scale of 10 to 100,000, and fixed or random censoring."""
    n, scale = n or len(risk), 10 ** rng.uniform(1, 5)
    life = scale * (rng.exponential(size=n) / risk) ** (1 / rng.uniform(0.7, 4))
    end = np.quantile(life, rng.uniform(0.3, 1)) * (rng.uniform(0.3, 1.5, n) if rng.random() < 0.5 else 1)
    return pd.DataFrame({"life": np.minimum(life, end).round(2) + 0.01, "failed": (life <= end).astype(int)})


def size(rng):
    return round(10 ** rng.uniform(1, 3))


def with_covariates(rng):
    """Return a table with three covariates, the first of which shortens life, and their names."""
    n, kinds = size(rng), rng.choice(list(COVARIATES), 3, replace=False).tolist()
    columns = {kind: COVARIATES[kind](rng, n) for kind in kinds}
    risk = np.exp(pd.Series(columns[kinds[0]]).rank(pct=True).fillna(0.5).to_numpy())
    table = units(rng, risk)
    if rng.random() < 0.25:  # each failure is found at an inspection of its own
        table = table.assign(upper=(table["life"] * rng.uniform(1.05, 1.5, n)).where(table["failed"] == 1))
    return table.assign(**columns), kinds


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


def warned_columns(source, **options):
    """List the columns that earn a warning from a model that does not use them."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return [heading.name for heading in read_data(source, **options).records.headings if heading.warning]


if __name__ == "__main__":
    for name, make in HIDDEN_ROLES.items():
        print(name, sum("qzx" in warned_columns(make(np.random.default_rng([77, i]))) for i in range(100)), "of 100")
    columns, alarms = Counter(), Counter()
    for i in range(400):
        table, kinds = with_covariates(np.random.default_rng([77, i]))
        columns.update(kinds)
        alarms.update(warned_columns(table))
    print(alarms.total(), "of", columns.total(), {kind: f"{n}/{columns[kind]}" for kind, n in alarms.most_common()})
