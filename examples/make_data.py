"""Simulate the example data sets that `bm.load_example` loads: `python examples/make_data.py [FOLDER]`."""

import sys
from pathlib import Path

import numpy as np

import bayesmask as bm


def simulate_all() -> dict[str, bm.MaskedData]:
    """The data sets by name. The lifetimes here are the truth against which the lessons check their fits."""
    rng = np.random.default_rng(30)
    conditions = {"temperature": rng.uniform(30, 70, 600).round(), "site": rng.choice(["coast", "inland"], 600)}
    return {
        "pumps": bm.simulate(
            {"board": bm.Weibull(0.9, 4000), "pump": bm.Weibull(2.5, 1500), "valve": bm.Weibull(1.4, 2400)},
            n=150,
            masking=bm.masking.Bernoulli(0.35),
            censoring=1500,
            random_seed=1,
        ),
        "board": bm.simulate(
            {"capacitor": bm.Exponential(3e-4), "fan": bm.Exponential(2e-4), "regulator": bm.Exponential(1e-4)},
            n=400,
            masking=bm.masking.Groups([["capacitor", "regulator"]]),
            censoring=2000,
            random_seed=2,
        ),
        "field": bm.simulate(
            {
                "bearing": bm.Weibull(2.5, 12_000, coefficients={"temperature": 0.04}),
                "seal": bm.Weibull(1.3, 6000, coefficients={"site[inland]": -0.8}),
            },
            covariates=conditions,
            masking=bm.masking.Bernoulli(0.3),
            censoring=bm.censoring.Mixture([bm.censoring.Periodic(500, until) for until in (2000, 3000, 4000)]),
            random_seed=3,
        ),
        "teardown": bm.simulate(
            {"controller": bm.Exponential(1e-3), "motor": bm.Exponential(2e-3)},
            n=400,
            masking=bm.masking.Bernoulli({"controller": 0.8, "motor": 0.1}),
            censoring=1000,
            second_stage=1 / 3,
            random_seed=4,
        ),
        "compressors": bm.simulate(
            {"bearing": bm.Weibull(1.5, 30_000, copies=2), "seal": bm.Weibull(3, 5000), "sensor": bm.Exponential(8e-5)},
            n=60,
            masking=bm.masking.Bernoulli(0.3),
            censoring=rng.uniform(6000, 20_000, 60).round(-1),
            repair="candidates",
            random_seed=5,
        ),
        "lots": bm.simulate(
            {
                "fan": bm.Weibull(3, 16_000),
                "solder": bm.Defective("weibull")(1.2, 600, 0.04, coefficients={"lot[L07]": 1.4, "lot[L02]": -0.6}),
            },
            covariates={"lot": np.repeat([f"L{i + 1:02}" for i in range(12)], rng.integers(25, 130, 12))},
            groups={"lot": 0.2},
            masking=bm.masking.Bernoulli(0.3),
            censoring=8000,
            random_seed=6,
        ),
    }


def write(folder: Path) -> None:
    """Write each as a CSV file, without the optional columns that it does not use."""
    for name, data in simulate_all().items():
        frame = data.to_frame().round(1).drop(columns=["entry", "count"]).replace("", np.nan)
        if "serial" in frame:
            frame.insert(0, "serial", frame.pop("serial"))
        frame.dropna(axis=1, how="all").to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "bayesmask" / "data" / "simulated")
