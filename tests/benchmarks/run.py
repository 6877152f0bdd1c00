"""The speed targets, each as a ratio within this one run: `make bench`, or `run.py [targets] [others]`.

Run it on a quiet machine. docs/performance.md gives the method and the latest figures.
"""

import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd
import workload

REPEATS = 3


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def refits(n, repeats=REPEATS, **kind):
    """The median time and smallest bulk ESS over new data sets, after a first fit of the same form."""
    workload.posterior(workload.frame(300, **kind), draws=10)
    runs = [timed(workload.posterior, workload.frame(n, seed=seed, **kind)) for seed in range(repeats)]
    return statistics.median(run[0] for run in runs), statistics.median(run[1][0] for run in runs), runs[0][1][1]


def in_new_process(who, n):
    """The wall time of a new process that fits n rows, and what it reports."""
    command = [sys.executable, __file__, "child", who, str(n)]
    seconds, done = timed(subprocess.run, command, capture_output=True, text=True, check=True)
    return seconds, json.loads(done.stdout)


def child(who, n):
    records = workload.frame(n)
    if n > 10**5:
        workload.posterior(workload.frame(300), draws=10)
    seconds = timed(getattr(workload, who), records)[0]
    print(json.dumps({"seconds": seconds, "peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20}))


def row(measure, ours, baseline, ratio, target, met):
    print(f"| {measure} | {ours} | {baseline} | {ratio:.3g} | {target} | {'met' if met else 'MISSED'} |", flush=True)


def efficiency(label, n, target, **kind):
    seconds, ess, _ = refits(n, **kind)
    if n <= 1000:  # fills the baseline's disk cache; on more rows its compiling is a small part of its time
        workload.baseline_posterior(workload.frame(n, **kind))
    their_seconds, their_ess = timed(workload.baseline_posterior, workload.frame(n, **kind))
    ratio = ess / seconds / (their_ess / their_seconds)
    ours, theirs = f"{ess:.0f} in {seconds:.2f} s", f"{their_ess:.0f} in {their_seconds:.1f} s"
    row(label, ours, theirs, ratio, f"{target} or more", ratio >= target)
    return seconds


def targets():
    print("| Measure | bayesmask | Against | Ratio | Target | |\n|---|---|---|---|---|---|")
    small = efficiency("Smallest bulk ESS per second, refit, 1,000 rows", 1000, 20)
    efficiency("The same at 10,000 rows", 10_000, 150)
    large = refits(10**6)[0]
    row(
        "Time at 1e6 rows over time at 1e3",
        f"{large:.2f} s",
        f"{small:.2f} s",
        large / small,
        "5 or less",
        large <= 5 * small,
    )

    ours, theirs = (in_new_process(who, 1000)[0] for who in ("posterior", "baseline_posterior"))
    row(
        "New process to first posterior, 1,000 rows",
        f"{ours:.1f} s",
        f"{theirs:.1f} s",
        ours / theirs,
        "0.5 or less",
        ours <= theirs / 2,
    )

    records = workload.frame(10_000)
    (ours, peak), (theirs, their_peak) = (
        sorted(timed(fit, records) for _ in range(5))[2] for fit in (workload.mle, workload.baseline_mle)
    )
    label = f"`fit_mle` at 10,000 rows (log-likelihood higher by {peak - their_peak:.1g})"
    row(
        label,
        f"{ours:.3f} s",
        f"{theirs:.2f} s",
        theirs / ours,
        "10 or more",
        theirs >= 10 * ours and peak >= their_peak - 1e-6,
    )

    efficiency("ESS per second with a continuous covariate, 1,000 rows", 1000, 3, covariate=True)

    million, ten = (in_new_process("posterior", n)[1] for n in (10**6, 10**7))
    row(
        "Peak memory at 1e6 rows",
        f"{million['peak']:.2f} GB",
        "1.5 GB",
        million["peak"] / 1.5,
        "under 1",
        million["peak"] < 1.5,
    )
    for label, key, unit in [("Time", "seconds", "s"), ("Memory", "peak", "GB")]:
        ratio = ten[key] / million[key]
        row(
            f"{label} at 1e7 rows over 1e6",
            f"{ten[key]:.1f} {unit}",
            f"{million[key]:.2f} {unit}",
            ratio,
            "about 10",
            ratio < 11,
        )

    import bayesmask as bm

    with tempfile.TemporaryDirectory() as folder:
        workload.frame(10**6).to_csv(path := Path(folder) / "records.csv", index=False)
        ours, theirs = (min(timed(read, path)[0] for _ in range(3)) for read in (bm.read_data, pd.read_csv))
    row(
        "Reading a million-row CSV, against pandas",
        f"{ours:.2f} s",
        f"{theirs:.2f} s",
        ours / theirs,
        "4 or less",
        ours <= 4 * theirs,
    )


def others():
    print("\n| Workload | Rows | Likelihood | Time | Smallest bulk ESS | Error |\n|---|---|---|---|---|---|")
    for label, n, kind in [
        ("5 components", 10**6, {}),
        ("20 components", 1000, {"m": 20}),
        ("20 components", 10_000, {"m": 20}),
        ("50 components", 1000, {"m": 50}),
        ("Periodic inspections", 1000, {"inspected": "periodic"}),
        ("Periodic inspections", 10**6, {"inspected": "periodic"}),
        ("One inspection at a random age", 100_000, {"inspected": "once"}),
    ]:
        seconds, ess, post = refits(n, 1, **kind)
        record = post.info["approximation"]
        print(
            f"| {label} | {n:,} | {record['terms']:,} | {seconds:.1f} s | {ess:.0f} | {record['error']:.0e} |",
            flush=True,
        )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The (chains|effective)")  # of the ten-draw fits that only warm up
    if sys.argv[1:2] == ["child"]:
        child(sys.argv[2], int(sys.argv[3]))
    else:
        for part in sys.argv[1:] or ["targets", "others"]:
            {"targets": targets, "others": others}[part]()
