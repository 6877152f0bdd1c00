"""Parts that are never renewed: their Poisson counts, and the futures in which their hazards run away."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmask as bm
from bayesmask.answers.repairs import Fleet, simulate_futures
from bayesmask.likelihood.simulate_logs import MOST_FAILURES
from bayesmask.model.simulation.replication import Replicator

NEVER = np.full(2, np.inf)


def fleet_of(replaced, systems=10, **model):
    """Systems of age 100, whose part a is never renewed."""
    events = [
        (20, "exact", "a", "(none)"),
        (30, "exact", "a", "(none)"),
        (50, "exact", "b", replaced),
        (100, "right", "", ""),
    ]
    rows = [(serial, *event) for serial in range(systems) for event in events]
    data = bm.read_data(pd.DataFrame(rows, columns=["sn", "time", "status", "candidates", "replaced"]), serial="sn")
    return Fleet.of(bm.SeriesModel(data, "weibull", **model).problem, None)


def values_of(shapes):
    return np.log([[shape, 100, 1, 200] for shape in shapes]).T[..., None]


@pytest.mark.parametrize("replaced", ["(none)", "b"], ids=["counted", "simulated"])
def test_a_part_that_is_never_renewed_has_poisson_counts_whatever_the_other_periods(replaced):
    fleet, values = fleet_of(replaced), values_of([2] * 1000)
    both, alone = (simulate_futures(fleet, values, np.array(t), np.inf, NEVER) for t in ([[50.0], [100.0]], [[50.0]]))
    assert (both.failures[:, 0] == alone.failures[:, 0]).all() and not both.abandoned.any()
    for counts, mean in zip(both.failures[0], (10 * (1.5**2 - 1), 10 * (2**2 - 1)), strict=True):
        assert np.quantile(counts, [0.05, 0.5, 0.95]) == pytest.approx(
            stats.poisson(mean).ppf([0.05, 0.5, 0.95]), abs=1
        )


@pytest.mark.parametrize("replaced", ["(none)", "b"], ids=["counted", "simulated"])
def test_a_future_that_runs_away_is_capped_and_marked_in_that_period_alone(replaced):
    futures = simulate_futures(
        fleet_of(replaced), values_of([2] * 9 + [12]), np.array([[10.0], [100.0]]), np.inf, NEVER
    )
    assert futures.abandoned.tolist() == [[False, True], [False, False]]
    assert stats.poisson(10 * (1.1**12 - 1)).cdf(futures.failures[0, 0, -1]) == pytest.approx(0.5, abs=0.499)
    assert futures.failures[0, 1, -1] == pytest.approx(10 * MOST_FAILURES, rel=0.03)
    assert futures.failures[0, 1, -1] != 10 * MOST_FAILURES  # which is what drawing every event would give


def test_replicates_that_are_drawn_together_give_each_system_its_own_effect():
    problem = fleet_of("(none)", 3, groups=["sn"], shared=["sn"]).problem
    labels = [parameter.name for parameter in problem.parameters.all]
    values = np.zeros((len(labels), 2, 1))
    values[np.isin(labels, "scale")] = np.log(100)  # each part then fails exp(effect) times
    for draw, serial in enumerate((2, 0)):
        values[np.isin(labels, f"sn[{serial}]"), draw] = np.log(25)
    logs = Replicator(problem).several(values, np.random.default_rng(0))
    counts = [np.bincount(log.units.of_row, log.rows.failed) for log in logs]
    assert np.array(counts) == pytest.approx(np.array([[2, 2, 50], [50, 2, 2]]), abs=20)
