"""The speed targets, each as a ratio within this one run.

`make bench` runs them all, or choose some: `run.py [targets] [workloads] [answers] [tail]`.
Run it on a quiet machine. docs/performance.md gives the method and the latest figures.
"""

import gc
import json
import re
import resource
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import workload

REPEATS = 3
PUBLISHED = Path(__file__).parents[3] / "shared" / "published"
PATIENCE = 5  # yardsticks, after which a random problem is stopped
MILLION, TAIL_TARGETS = 10**6, {"Median": (50, 0.1), "95th percentile": (95, 1), "Worst": (100, 3)}
unlike = partial(workload.frame, unlike=True)
# Each has the function that gives its frame from a seed, any settings of its model, and its number of seeds.
WORKLOADS = {
    "20 parts, 1,000 rows": (partial(unlike, 1000, 20), {}, REPEATS),
    "50 parts, 5,000 rows": (partial(unlike, 5000, 50, listed=0.04), {}, REPEATS),
    "3 continuous covariates, 30,000 rows": (partial(unlike, 30_000, covariates=3), {}, REPEATS),
    "3 continuous covariates, 1,000,000 rows": (partial(unlike, MILLION, covariates=3), {}, 20),
    "The same, heavily masked, 300,000 rows": (partial(unlike, 300_000, covariates=3, listed=0.9), {}, REPEATS),
    "The same, with two parts never apart": (partial(unlike, 300_000, covariates=3, board=True), {}, REPEATS),
    "40 lots and a covariate, 30,000 rows": (partial(unlike, 30_000, covariates=1, lots=40), {"groups": ["lot"]}, 2),
    "The same, 1,000,000 rows": (partial(unlike, MILLION, covariates=1, lots=40), {"groups": ["lot"]}, 2),
    "One inspection at a random age, 100,000 rows": (partial(unlike, 10**5, inspected="once"), {}, REPEATS),
    "Periodic inspections, 1,000,000 rows": (partial(unlike, MILLION, inspected="periodic"), {}, REPEATS),
    "A log of 100,000 events": (partial(workload.log, 100_000), {}, REPEATS),
    "Flexible parts, 1,000 rows": (partial(unlike, 1000), {"family": "flexible"}, 2),
    "Flexible parts, 1,000,000 rows": (partial(unlike, MILLION), {"family": "flexible"}, 2),
    "Symptoms, 1,000,000 rows": (partial(unlike, MILLION, coded=True), {"symptoms": ["code"]}, 2),
    "`BySet`, 1,000,000 rows": (partial(unlike, MILLION), {"masking": "by set"}, 2),
}


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - start, result


def refits(n, first=0, **kind):
    """The time and smallest bulk ESS for each of a few new data sets, after a first fit of the same form."""
    workload.posterior(workload.frame(300, **kind), draws=10)
    runs = (timed(workload.posterior, workload.frame(n, seed=first + i, **kind)) for i in range(REPEATS))
    return [(seconds, ess) for seconds, (ess, _) in runs]


def in_turns(rounds, *contenders):
    """Each one's median time and ESS. They take turns, because a shared machine's speed drifts."""
    runs = [[contender(REPEATS * k) for contender in contenders] for k in range(rounds)]
    return [np.median(np.vstack(own), axis=0) for own in zip(*runs, strict=True)]


def in_new_process(who, n):
    """The wall time of a new process that fits n rows, and what it reports."""
    command = [sys.executable, __file__, "child", who, str(n)]
    seconds, done = timed(subprocess.run, command, capture_output=True, text=True, check=True)
    return seconds, json.loads(done.stdout)


def peak():
    """In GB. Linux's getrusage would count the peak of the process that started this one."""
    if (status := Path("/proc/self/status")).exists():
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


def once(records, **options):
    gc.collect()  # so that the peak is that of one fit
    seconds, (ess, post) = timed(workload.posterior, records, **options)
    draws = post.result.draws
    mixing = {"divergences": draws.stats["diverging"].sum(), "r_hat": draws.r_hat.max()}
    return seconds, ess, post.info["approximation"] | mixing


def child(who, n):
    if who == "workload":  # with no warming up of its own graphs, as a user would meet it
        workload.posterior(workload.frame(300), draws=10)
        frame, model, seeds = list(WORKLOADS.values())[n]
        if "masking" in model:
            model = {"masking": sys.modules["bayesmask"].masking.BySet()}
        seconds, ess, records = zip(*(once(frame(seed=i), model=model) for i in range(seeds)), strict=True)
        error = max(record.get("subsample_error", record["error"]) for record in records)
        print(json.dumps({"seconds": seconds, "ess": min(ess), "error": error, "peak": peak()}))
        return
    records = workload.frame(n)
    if n > 10**5:
        workload.posterior(workload.frame(300), draws=10)
    seconds = timed(getattr(workload, who), records)[0]
    print(json.dumps({"seconds": seconds, "peak": peak()}))


def row(measure, ours, baseline, ratio, target, met):
    print(f"| {measure} | {ours} | {baseline} | {ratio:.3g} | {target} | {'met' if met else 'MISSED'} |", flush=True)


def efficiency(label, n, target, rounds=1, **kind):
    def baseline(_):
        return [timed(workload.baseline_posterior, workload.frame(n, **kind))]

    if n <= 1000:  # fills the baseline's disk cache; on more rows its compiling is a small part of its time
        baseline(0)
    (seconds, ess), (their_seconds, their_ess) = in_turns(rounds, partial(refits, n, **kind), baseline)
    ratio = ess / seconds / (their_ess / their_seconds)
    ours, theirs = f"{ess:.0f} in {seconds:.2f} s", f"{their_ess:.0f} in {their_seconds:.1f} s"
    row(label, ours, theirs, ratio, f"{target} or more", ratio >= target)


def targets():
    print("| Measure | bayesmask | Against | Ratio | Target | |\n|---|---|---|---|---|---|")
    efficiency("Smallest bulk ESS per second, refit, 1,000 rows", 1000, 100, rounds=5)
    efficiency("The same at 10,000 rows", 10_000, 150)
    (small, _), (large, _) = in_turns(3, partial(refits, 1000), partial(refits, 10**6))
    row(
        "Time at 1e6 rows over time at 1e3",
        f"{large:.2f} s",
        f"{small:.2f} s",
        large / small,
        "3 or less",
        large <= 3 * small,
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
    (ours, top), (theirs, their_top) = (
        sorted(timed(fit, records) for _ in range(5))[2] for fit in (workload.mle, workload.baseline_mle)
    )
    label = f"`fit_mle` at 10,000 rows (log-likelihood higher by {top - their_top:.1g})"
    row(
        label,
        f"{ours:.3f} s",
        f"{theirs:.2f} s",
        theirs / ours,
        "10 or more",
        theirs >= 10 * ours and top >= their_top - 1e-6,
    )

    efficiency("ESS per second with a continuous covariate, 1,000 rows", 1000, 3, covariates=1)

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


@cache
def yardstick():
    """The time of the hand-written PyMC model on 1,000 plain rows, with its disk cache warm."""
    return min(timed(workload.baseline_posterior, workload.frame(1000))[0] for _ in range(2))


def workloads():
    print("\n| Workload | Seeds | Median | Slowest | In yardsticks | Smallest bulk ESS | Memory | Error | |")
    print("|---" * 9 + "|")
    for i, label in enumerate(WORKLOADS):
        runs = in_new_process("workload", i)[1]
        seconds, ratio = runs["seconds"], max(runs["seconds"]) / yardstick()
        met = "met" if ratio <= 1 and runs["ess"] > 1000 and runs["peak"] < 1.5 else "MISSED"
        times = f"{len(seconds)} | {np.median(seconds):.1f} s | {max(seconds):.1f} s | {ratio:.2f}"
        print(
            f"| {label} | {times} | {runs['ess']:.0f} | {runs['peak']:.2f} GB | {runs['error']:.1g} | {met} |",
            flush=True,
        )


def tail(first=1000, problems=100):
    """Random ordinary problems, one after another in one process. Nothing was tuned on these seeds."""
    import ordinary

    workload.posterior(workload.frame(300), draws=10)
    signal.signal(signal.SIGALRM, signal.default_int_handler)  # as if Ctrl-C were pressed
    runs = []
    for seed in range(first, first + problems):
        label, data, model = ordinary.problem(seed)
        seconds, ess, divergences = PATIENCE * yardstick(), 0, "stopped"
        with suppress(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, seconds)
            seconds, ess, record = once(data, model=model)
            divergences = f"{record['divergences']} divergences" if signal.alarm(0) else "stopped"
        runs.append((seconds / yardstick(), ess))
        print(f"{seed}: {seconds:.1f} s, ESS {ess:.0f}, {divergences}. {label}", flush=True)
    ratios, ess = np.transpose(runs)
    print(f"\n| Of {problems} problems | Time | In yardsticks | Target | |\n" + "|---" * 5 + "|")
    for label, (percentile, target) in TAIL_TARGETS.items():
        ratio = np.percentile(ratios, percentile)
        met = "met" if ratio <= target else "MISSED"
        print(f"| {label} | {ratio * yardstick():.1f} s | {ratio:.2f} | {target} | {met} |")
    print(f"\n{(ess > 1000).sum()} had an ESS above 1,000, and {(ess > 400).sum()} above 400. Peak: {peak():.2f} GB.")


def step(label, seconds, target, figures="| |", converged=True):
    met = "met" if seconds <= target * yardstick() and converged else "MISSED"
    print(f"| {label} | {seconds:.1f} s | {seconds / yardstick():.2f} | {target} | {figures} | {met} |", flush=True)


def answers():
    """Reports and diagnostics, and models with groups on published tables, which are not in the repository."""
    import bayesmask as bm

    def report(label, post, target, **questions):
        with tempfile.TemporaryDirectory() as folder:
            step(f"A report on {label}", timed(post.report, Path(folder) / "report.html", **questions)[0], target)

    def fit(label, name, target, least_ess, **model):
        seconds, (ess, post) = timed(workload.posterior, pd.read_csv(PUBLISHED / f"{name}.csv"), model=model)
        r_hat, divergences = post.result.draws.r_hat.max(), post.result.draws.stats["diverging"].sum()
        converged = ess > least_ess and r_hat <= 1.01 and not divergences
        step(label, seconds, target, f"{ess:.0f} | {r_hat:.3f} | {divergences}", converged)
        return post

    print("\n| Work | Time | In yardsticks | Target | Smallest bulk ESS | R-hat | Divergences | |\n" + "|---" * 8 + "|")
    pumps = workload.posterior(bm.load_example("pumps"))[1]
    report("the pumps", pumps, 0.2, forecast=500, replace={"pump": (1, 5)}, require=["system.B10>150"])
    seconds = timed(bm.diagnostics.masking_sensitivity, pumps, progressbar=False)[0]
    step("`masking_sensitivity` on the pumps", seconds, 0.2)
    if not PUBLISHED.is_dir():
        print(f"\nThe published tables are not in {PUBLISHED}, so their fits are left out.")
        return
    servers = fit("400 GPU servers, with a shared effect", "gpu_servers", 1, 1000, groups=["serial"], shared=["serial"])
    report("those servers", servers, 0.5, forecast=30, replace={"gpu": (1, 5)}, require=["system.B10>10"])
    fit("The same, with an effect for each part", "gpu_servers", 2, 1000, groups=["serial"])
    modes = {"early": bm.Defective("weibull"), "wear": "weibull"}
    ordered = [bm.priors.Block(["early", "wear"], ordered="shape")]
    fit("74,981 disk drives of 44 models", "backblaze", 5, 400, family=modes, blocks=ordered, groups=["model"])
    fit("30,207 GPUs of Titan, by cabinet", "titan_gpus", 5, 400, covariates=["batch", "cage"], groups=["cabinet"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # the tables show how the chains mixed
    if sys.argv[1:2] == ["child"]:
        child(sys.argv[2], int(sys.argv[3]))
    else:
        parts = {"targets": targets, "workloads": workloads, "answers": answers, "tail": tail}
        print(f"The yardstick is {yardstick():.1f} s.\n", flush=True)
        for part in sys.argv[1:] or parts:
            parts[part]()
