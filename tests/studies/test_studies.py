import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import bayesmask as bm
from bayesmask import studies

PARTS = {"A": bm.Exponential(1.0), "B": bm.Exponential(2.0)}
DESIGNS = studies.grid(
    parts=PARTS, n=[30, 60], masking=[("light", bm.masking.Bernoulli(0.1)), ("heavy", bm.masking.Bernoulli(0.6))]
)
ESTIMATORS = {"mle": studies.Estimator(), "posterior": studies.Estimator("nuts", options={"draws": 100, "tune": 100})}


def small(**options):
    return pd.DataFrame(studies.run(DESIGNS, ESTIMATORS, **{"replications": 3, "random_seed": 1, **options}))


@pytest.fixture(scope="module")
def serial():
    return small(workers=1)


def test_the_table_is_tidy(serial):
    assert list(serial.columns[:6]) == ["n", "masking", "estimator", "component", "parameter", "truth"]
    assert len(serial) == 4 * 2 * 2
    assert serial.notna().all(axis=None)


@pytest.mark.slow
def test_the_figures_match_the_exact_sampling_distribution():
    row = studies.run(studies.Design({"A": bm.Exponential(2.0)}, 10), replications=500, random_seed=1, workers=1).iloc[
        0
    ]
    exact = {
        "bias": 2 / 9,
        "rmse": 2 * (12 / 72) ** 0.5,
        "coverage": 0.9416,
        "width": 20 / 9 * 2 * np.sinh(1.96 / 10**0.5),
    }
    for name, value in exact.items():
        assert abs(row[name] - value) < 3.5 * row[f"{name}_mcse"] < 0.7 * value
    assert row["failure_rate"] == 0


def test_fits_that_fail_are_counted():
    row = studies.run(
        studies.Design({"A": bm.Exponential(0.1)}, 5, censoring=1.0), replications=200, random_seed=1, workers=1
    ).iloc[0]
    assert row["failure_rate"] == pytest.approx(np.exp(-0.5), abs=3 * row["failure_rate_mcse"])


def test_estimators_may_know_the_masking_or_be_functions():
    def closed_form(data, seed):
        return pd.concat({"rate": bm.diagnostics.exponential.mle(data).to_frame("estimate")}).swaplevel()

    design = studies.Design(PARTS, 2000, masking=bm.masking.Bernoulli([0.8, 0.1]))
    estimators = {"ignorable": closed_form, "known": studies.Estimator(known_masking=True, interval="profile")}
    bias = studies.run(design, estimators, 8, random_seed=1).set_index(["estimator", "component"])["bias"]
    assert (bias["ignorable", "A"], bias["known", "A"]) == pytest.approx((1.077, 0), abs=0.08)


@pytest.mark.slow
def test_results_do_not_depend_on_the_number_of_workers(serial):
    pd.testing.assert_frame_equal(small(workers=2), serial, check_exact=True)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results(serial, pumps_mle):
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        pd.testing.assert_frame_equal(small(workers=client), serial, check_exact=True)
        there = bm.diagnostics.bootstrap(pumps_mle, 6, quantities=["B10"], random_seed=1, workers=client)
        assert any(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    pd.testing.assert_frame_equal(
        there.replicates,
        bm.diagnostics.bootstrap(pumps_mle, 6, quantities=["B10"], random_seed=1, workers=1).replicates,
    )


def test_a_study_resumes_after_an_interruption(serial, tmp_path, monkeypatch):
    path, calls, replicate = tmp_path / "study.jsonl", [], studies.runner._replicate

    def counting(*arguments):
        calls.append(arguments[-1])
        if len(calls) == 6:
            raise KeyboardInterrupt
        return replicate(*arguments)

    monkeypatch.setattr(studies.runner, "_replicate", counting)
    with pytest.raises(KeyboardInterrupt):
        small(workers=1, checkpoint=path)
    path.write_bytes(path.read_bytes()[:-20])  # as if cut off while writing
    pd.testing.assert_frame_equal(small(workers=1, checkpoint=path), serial, check_exact=True)
    assert len(calls) == 6 + 12 - 4
    before = path.read_bytes()
    for other in ({"random_seed": 2}, {"prob": 0.9}):
        with pytest.raises(ValueError, match="not a checkpoint of this study"):
            small(checkpoint=path, **other)
    assert path.read_bytes() == before
