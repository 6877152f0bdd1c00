"""Default-prior posteriors against Wald, profile and bootstrap intervals, in small and heavily masked samples.

`python examples/studies/coverage.py [--quick] [FOLDER]`. It resumes from checkpoints in the folder, by default
`results`. docs/studies.md reports the output.
"""

import sys
from pathlib import Path

import pandas as pd

import bayesmask as bm
from bayesmask.studies import Estimator, grid, run

SYSTEMS = [
    ("exponential", {"A": bm.Exponential(1), "B": bm.Exponential(1.5), "C": bm.Exponential(2)}),
    ("weibull", {"A": bm.Weibull(0.8, 2.0), "B": bm.Weibull(1.5, 1.2), "C": bm.Weibull(3, 1.0)}),
]
DESIGNS = grid(
    parts=SYSTEMS, n=[15, 30, 50, 200], masking=bm.masking.Bernoulli(0.5), censoring=bm.censoring.Fraction(0.4)
)
# Each group of estimators, with its replications. The costly ones see the first of the same data sets.
GROUPS = {
    "cheap": ({"posterior": Estimator("nuts", options={"chains": 1, "draws": 2000}), "wald": Estimator()}, 500),
    "profile": ({"profile": Estimator(interval="profile")}, 200),
    "bootstrap": ({"bootstrap": Estimator(interval="percentile", options={"resamples": 100})}, 60),
}


def main(arguments):
    quick = "--quick" in arguments
    folder = Path(next((a for a in arguments if a != "--quick"), "results"))
    folder.mkdir(exist_ok=True)
    tables = [
        run(DESIGNS[3:4], estimators, 2, random_seed=1)
        if quick
        else run(DESIGNS, estimators, replications, random_seed=1, checkpoint=folder / f"coverage_{name}.jsonl")
        for name, (estimators, replications) in GROUPS.items()
    ]
    table = pd.concat(tables)
    table.to_csv(folder / "coverage.csv", index=False)
    for measure in ("coverage", "failure_rate", "median_width", "rmse"):
        wide = table.pivot(index=["parts", "n", "component", "parameter"], columns="estimator", values=measure)
        print(f"\n{measure}\n{wide.to_string(float_format='{:.3g}'.format)}")


if __name__ == "__main__":
    main(sys.argv[1:])
