"""Public names load on first use, so each must work whatever was, or was not, used before it.

Each order runs in a new interpreter. A use needs no other use, and checks its own answer against a closed form.
"""

import random

import pytest

from tests.released.interpreter import run_alone

PREAMBLE = """
from math import exp, isclose, log

import pandas as pd

import bayesmask as bm

# Three failures in 600 hours: the MLE of an exponential rate is 1/200.
ROWS = pd.DataFrame({"time": [100, 200, 300], "candidates": ["A", "A", "A"]})
LOGLIK = 3 * log(1 / 200) - 3
"""
USES = {
    "user_family": """
linear = bm.Family("linear", {"a": "1/time"}, cumulative_hazard=lambda t, a: a * t)
assert isclose(linear(a=0.01).reliability(50), exp(-0.5))
assert len(bm.simulate({"A": linear(a=0.01)}, 5, random_seed=1).to_frame()) == 5
assert isclose(bm.fit_mle(bm.SeriesModel(bm.read_data(ROWS), linear)).loglik, LOGLIK, rel_tol=1e-6)
""",
    "user_masking": """
habit = bm.masking.HazardWeighted(function=lambda share: share)
assert isclose(habit.weights(["A", "B"], ["A", "B"], hazards=[1, 3])[0], 0.75)
""",
    "lifetime": "assert isclose(bm.Weibull(2, 100).quantile(1 - exp(-1)), 100)",
    "log_likelihood": """
assert isclose(bm.log_likelihood(bm.read_data(ROWS), {"A": bm.Exponential(1 / 200)}).sum(), LOGLIK)
""",
    "pymc": """
import pymc as pm

model = bm.SeriesModel(bm.read_data(ROWS), "exponential", priors={"rate": pm.Gamma.dist(2, 400)})
assert isinstance(model.to_pymc(), pm.Model)
rate = bm.sample(model, random_seed=1, progressbar=False).summary()["estimate"].iloc[0]
assert isclose(rate, (2 + 3) / (400 + 600), rel_tol=0.1)
""",
    "priors": """
model = bm.SeriesModel(bm.read_data(ROWS), "exponential", priors={"rate": bm.priors.between(0.00499, 0.00501)})
assert isclose(bm.fit_map(model).summary()["estimate"].iloc[0], 0.005, rel_tol=0.01)
""",
    "diagnostics": "assert isclose(bm.diagnostics.exponential.mle(ROWS)['A'], 1 / 200)",
    "save_and_load": """
bm.fit_mle(bm.SeriesModel(bm.read_data(ROWS), "exponential")).save("fit.nc")
assert isclose(bm.load("fit.nc").loglik, LOGLIK, rel_tol=1e-6)
""",
    "every_name": """
for name in random.sample(bm.__all__, len(bm.__all__)):
    thing = getattr(bm, name)
    assert all(hasattr(thing, inner) for inner in getattr(thing, "__all__", ()))
""",
}


@pytest.mark.slow
@pytest.mark.parametrize("first", USES)
def test_the_public_names_work_in_any_order(first, tmp_path):
    others = [name for name in USES if name != first]
    order = [first, *random.Random(first).sample(others, len(others))]
    steps = [f"{USES[name]}\nprint({name!r})" for name in order]
    code = "\n".join([f"import random\nrandom.seed({first!r})", PREAMBLE, *steps])
    assert run_alone(code, tmp_path).split() == order
