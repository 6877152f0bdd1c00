"""Do intervals and forecasts hold for repaired fleets? A study of random simulated logs.

`python examples/studies/fleets.py [--quick]`. Each fleet runs on beyond the log that is fitted, and the forecast is
judged by what then happens. docs/studies.md reports the output.
"""

import sys

import numpy as np
import pandas as pd

import bayesmask as bm
from bayesmask import parallel

END, AHEAD = 2000.0, 500.0  # the age at which the log ends, and the length of the forecast
NAMES = ["a", "b", "c"]


def one_fleet(task: tuple[int, int]) -> pd.DataFrame:
    """Whether each interval of one random fleet's fit holds the truth."""
    systems, seed = task
    rng = np.random.default_rng(seed)
    shapes, scales = np.exp(rng.uniform(np.log([[0.7], [700]]), np.log([[4], [3000]]), (2, len(NAMES))))
    parts = {name: bm.Weibull(shape, scale) for name, shape, scale in zip(NAMES, shapes, scales, strict=True)}
    masking = bm.masking.Bernoulli(rng.uniform(0.1, 0.6))
    whole = bm.simulate(
        parts, systems, masking=masking, censoring=END + AHEAD, repair="candidates", true_cause=True, random_seed=rng
    ).to_frame()[["serial", "time", "status", "candidates", "true_cause"]]
    closing = whole[whole["status"] == "right"].assign(time=END)
    log = bm.read_data(pd.concat([whole[whole["time"] < END], closing]), serial="serial", components=NAMES)
    later = whole[(whole["time"] >= END) & (whole["status"] == "exact")]

    post = bm.sample(bm.SeriesModel(log, "weibull"), draws=500, random_seed=rng, cores=1, progressbar=False)
    summary, forecast = post.summary(), post.forecast(AHEAD).loc[NAMES]
    swapped = forecast[["swapped_lower", "swapped_upper"]].set_axis(["lower", "upper"], axis=1)
    judged = {
        "shape": (summary.xs("shape", level="parameter"), shapes),
        "scale": (summary.xs("scale", level="parameter"), scales),
        "B10": (post.quantile(0.1).loc[NAMES], [life.quantile(0.1) for life in parts.values()]),
        "failures": (forecast, [(later["true_cause"] == name).sum() for name in NAMES]),
        "swapped": (swapped, [later["candidates"].str.contains(name).sum() for name in NAMES]),
    }
    held = {what: (table["lower"] <= truth) & (truth <= table["upper"]) for what, (table, truth) in judged.items()}
    return pd.DataFrame(held).assign(systems=systems, warned=bool(post.warnings))


def main() -> None:
    fleets = {30: 2, 100: 1} if "--quick" in sys.argv else {30: 200, 1000: 120}
    tasks = [(systems, seed) for systems, n in fleets.items() for seed in parallel.seeds(systems, n)]
    found = pd.concat(parallel.each(one_fleet, tasks, None, "Fleets", True)).groupby("systems")
    print("The percentage of 95% intervals that held the truth, and of fits with a warning:")
    print((100 * found.mean()).round(1).assign(intervals=found.size()).to_string())


if __name__ == "__main__":
    main()
