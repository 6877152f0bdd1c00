"""Past a stated limit, work is refused at once rather than attempted. The reader's limits are under tests/data."""

import subprocess
import sys

import pytest

SCRIPT = """
import resource, pandas as pd, bayesmask as bm

def parts(m):
    return {f"c{j}": bm.Exponential(1.0) for j in range(m)}

def fleet(count):
    frame = pd.DataFrame({"time": [1, 2], "status": ["exact", "right"], "candidates": ["A", ""], "count": count})
    return bm.SeriesModel(frame, "exponential")

post, mle = bm.sample(fleet(10**9), random_seed=1), bm.fit_mle(fleet(10**9))
used = resource.getrusage(resource.RUSAGE_SELF)
resource.setrlimit(resource.RLIMIT_CPU, [int(used.ru_utime + used.ru_stime) + 60] * 2)
resource.setrlimit(resource.RLIMIT_DATA, [2**31] * 2)
for work in [
    lambda: bm.diagnostics.expected_information(parts(40), masking=bm.masking.Bernoulli(0.3)),
    lambda: bm.diagnostics.expected_information(parts(15), masking=bm.masking.Bernoulli(0.3)),
    lambda: bm.SeriesModel(bm.simulate(parts(30), 9, masking=(m := bm.masking.RankBased())), "exponential", masking=m),
    lambda: post.compute_log_likelihood(),
    lambda: bm.diagnostics.goodness_of_fit(mle),
]:
    try:
        work()
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
@pytest.mark.slow
def test_each_limit_refuses_under_a_cap_on_memory_and_time():
    lines = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    expected = ["16 components", "2,000,000 kinds of record", "12 components", "diagnostics.loo", "5,000,000 units"]
    assert [words in line for words, line in zip(expected, lines, strict=True)] == [True] * 5
