import warnings

import numpy as np
import pandas as pd
import pytest

import bayesmask as bm
from bayesmask.model.updating.problem import updated

ROSTER = pd.DataFrame(
    {"asset": ["P1", "P2", "P3"], "In Service": "2023-01-01", "Retired": ["2023-01-20", "2023-02-15", None]}
)
ORDERS = pd.DataFrame(
    [
        ["P1", "2023-01-09", "failed", "A", 2],
        ["P2", "2023-01-12", "failed", "B", 3],
        ["P3", "2023-01-17", "failed", "A", 1],
        ["P3", "2023-01-17", "planned", "B", 5],
        ["P3", "2023-01-31", "failed", "B", 1],
        ["P2", "2023-02-01", "failed", "A", 4],
        ["P3", "2023-02-20", "failed", "B", 2],
    ],
    columns=["asset", "done", "status", "candidates", "hours"],
)
LIVES = {"A": bm.Weibull(2.0, 30), "B": bm.Weibull(1.5, 40)}


def export(first, last, roster=ROSTER, orders=None):
    orders = ORDERS[ORDERS["done"].between(first, last)] if orders is None else orders
    settings = {"serial": "asset", "date": "done", "systems": roster, "window": (first, last), "unit": "days"}
    with warnings.catch_warnings(action="ignore", category=bm.DataWarning):
        return bm.read_data(orders[orders["asset"].isin(roster["asset"])], components=["A", "B"], **settings)


def after(old, new):
    return bm.MaskedData(updated(bm.SeriesModel(old, "exponential").problem, new, None).data)


@pytest.fixture(scope="module")
def january():
    return export("2023-01-01", "2023-01-31")


@pytest.mark.parametrize("orders", [None, ORDERS], ids=["of the window", "all"])
@pytest.mark.parametrize("first", ["2023-02-01", "2023-01-15", "2023-01-01"])
def test_a_second_export_gives_the_records_of_one_long_export(january, first, orders):
    data, whole = after(january, export(first, "2023-02-28", orders=orders)), export("2023-01-01", "2023-02-28")
    assert data.to_frame().eval("time - entry").sum() == 19 + 45 + 58
    assert bm.log_likelihood(data, LIVES).sum() == pytest.approx(bm.log_likelihood(whole, LIVES).sum())
    assert data.n_failures == 6 and data.records.history.in_service.tolist() == [False, False, True]


def test_a_gap_between_windows_stays_unwatched(january):
    data = after(january, export("2023-02-10", "2023-02-28"))
    assert data.to_frame().eval("time - entry").sum() == 19 + (30 + 5) + (30 + 18)


@pytest.mark.parametrize(
    ("roster", "message"),
    [
        (ROSTER.iloc[2:], r"not in the new export \('P2'\)"),
        (ROSTER.assign(Retired=[None, "2023-02-15", None]), r"in service later \('P1'\)"),
        (ROSTER.assign(Retired=["2023-01-15", "2023-02-15", None]), r"watch them beyond \('P1'\)"),
    ],
)
def test_a_roster_that_disagrees_with_the_fit_is_warned_of(january, roster, message):
    with pytest.warns(bm.DataWarning, match=message):
        after(january, export("2023-01-01", "2023-02-28", roster))


def test_unknown_renewals_are_not_warned_of_where_the_fit_has_them():
    days = pd.date_range("2023-01-03", "2023-04-28", freq="3D").strftime("%Y-%m-%d")
    orders = pd.DataFrame({"asset": "P3", "done": days, "status": "failed", "candidates": "A"})
    roster = ROSTER.iloc[2:].drop(columns="Retired")
    orders = pd.concat([orders, orders.iloc[[0, -1]].assign(candidates="B", done=["2023-01-04", "2023-04-29"])])
    old, new = (
        export(*window, roster, orders[orders["done"].between(*window)])
        for window in [("2023-01-01", "2023-02-26"), ("2023-02-27", "2023-04-30")]
    )
    assert "what was replaced before" in str(new.records.warnings)
    assert "what was replaced before" not in str(after(old, new).records.warnings)


@pytest.mark.filterwarnings("ignore::bayesmask.DataWarning")
def test_hours_of_labour_are_not_taken_for_ages(january):
    with pytest.raises(bm.DataError, match="These are work orders"):
        after(january, ORDERS.iloc[5:].assign(hours=[40, 50]))


def test_a_blank_covariate_in_earlier_orders_is_named(january):
    new = pd.DataFrame({"time": [5, 9, 12], "status": "exact", "candidates": ["A", "B", "A"], "hours": np.arange(3)})
    with pytest.raises(bm.DataError, match=r"the end of the watch of 'P1'.* of the earlier records"):
        bm.SeriesModel(new, "exponential", covariates=["hours"], earlier=bm.priors.Earlier(january))


def test_next_months_extract_is_read_as_the_fits_was():
    chart = pd.DataFrame(
        [
            [f"2024-0{cohort}", plant, shipped, *(returns if month > cohort else None for month in range(4, 8))]
            for cohort in range(1, 7)
            for plant, shipped, returns in [("North", 1000, 10), ("South", 600, 12)]
        ],
        columns=["Month", "Plant", "Shipped", *(f"2024-0{month}" for month in range(4, 8))],
    )
    data = after(bm.read_warranty(chart.iloc[:-2, :-1], before="unwatched"), chart)
    assert data.to_frame().equals(bm.read_warranty(chart, before="unwatched").to_frame())
