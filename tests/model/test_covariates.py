"""Covariates and ages as frames bring them. The data are simulated."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

import bayesmask as bm
from bayesmask.answers.survivors import at_risk
from bayesmask.data.units import in_unit
from bayesmask.likelihood.covariates import cases, index_by_case

N = 60
DAYS = np.arange(N) * 7 % 400


def cases_of(model, covariates):
    return cases(covariates, model.problem.columns, model.problem.data.extra, model.problem.means)


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(1)
    failed = rng.random(N) < 0.7
    return pd.DataFrame(
        {
            "time": rng.exponential(100, N).round(1) + 1,
            "status": np.where(failed, "exact", "right"),
            "candidates": np.where(failed, "seal", ""),
            "load": rng.normal(size=N).round(2),
            "starts": rng.integers(0, 9, N),
            "new": rng.random(N) < 0.5,
            "site": ["East", "West", "East"] * (N // 3),
            "built": pd.Timestamp("2021-03-04") + pd.to_timedelta(DAYS, "D"),
            "stored": pd.to_timedelta(rng.integers(0, 90, N), "D"),
        }
    )


def model_of(data, *covariates):
    return bm.SeriesModel(data, "exponential", covariates=covariates)


def said(printable):
    return " ".join(repr(printable).split())


@pytest.mark.slow
@pytest.mark.parametrize(
    "convert",
    [
        lambda f: f.convert_dtypes(),
        lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
        lambda f: pa.Table.from_pandas(f.astype({"site": "category"})).to_pandas(types_mapper=pd.ArrowDtype),
        lambda f: f.astype(object),
        pl.from_pandas,
    ],
    ids=["nullable", "pyarrow", "dictionary", "object", "polars"],
)
def test_every_dtype_backend_gives_the_same_fit(frame, convert, tmp_path):
    names = frame.columns[3:]
    wanted, found = (bm.fit_mle(model_of(f, *names)) for f in (frame, convert(frame)))
    assert_frame_equal(pd.DataFrame(found.summary()), pd.DataFrame(wanted.summary()))
    at = frame[names].head(2)
    found.save(tmp_path / "fit.nc")
    for fit in (found, bm.load(tmp_path / "fit.nc")):
        assert fit.quantile(0.1, covariates=convert(at)).equals(wanted.quantile(0.1, covariates=at))
        assert said(fit) == said(wanted)


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.astype("datetime64[s]"),
        lambda d: d.astype("datetime64[ns]"),
        lambda d: d.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        lambda d: d.dt.date,
        lambda d: d.astype("date32[pyarrow]"),
        lambda d: d.dt.strftime("%Y-%m-%d"),
        lambda d: d.dt.strftime("%m/%d/%Y"),
        lambda d: d.dt.strftime("%d %b %Y"),
    ],
)
def test_a_date_is_days_since_the_earliest_from_every_source(frame, convert, tmp_path):
    changed = frame.assign(built=convert(frame["built"]))
    changed.to_csv(tmp_path / "records.csv", index=False)
    for source in (changed, tmp_path / "records.csv"):
        model = model_of(source, "built")
        assert model.problem.x[0].tolist() == DAYS.tolist()
        assert "built is counted in days since 2021-03-04" in said(model)


def test_a_date_at_prediction_is_counted_from_the_fitted_origin(frame):
    dated, plain = (bm.fit_mle(model_of(f, "built")) for f in (frame, frame.assign(built=DAYS)))
    wanted = plain.mean_life(covariates={"built": 31})
    for date in ("2021-04-04", dt.date(2021, 4, 4), np.datetime64("2021-04-04T00:00:00")):
        assert dated.mean_life(covariates={"built": date}).equals(wanted)
    with pytest.raises(bm.DataError, match="takes dates"):
        dated.mean_life(covariates={"built": 31})
    with pytest.raises(bm.DataError, match="is a number in the data"):
        cases_of(plain.model, {"built": pd.Timestamp("2021-04-04")})


def test_doubtful_dates_are_refused_until_settled(frame):
    either = frame.assign(built=["01/02/2024", "01/03/2024"] * (N // 2))
    with pytest.raises(bm.DataError, match="dayfirst=True"):
        model_of(either, "built")
    assert [model_of(bm.read_data(either, dayfirst=order), "built").problem.x.max() for order in (True, False)] == [
        29,
        1,
    ]
    with pytest.raises(bm.DataError, match="'built' holds dates, except in row 2"):
        model_of(frame.assign(built=frame["built"].astype(str).mask(frame.index == 2, "soon")), "built")
    versions = model_of(frame.assign(built=["1.2.10", "1.3.11"] * (N // 2)), "built")
    assert [column.label for column in versions.problem.columns] == ["built[1.3.11]"]


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize(("east", "other", "west"), [("East", "east ", "West"), ("40", "40.0", "60")])
def test_spellings_of_a_level_are_one_level(frame, dtype, east, other, west):
    sites = pd.Series([east, west, east, other, west, east] * (N // 6), dtype=dtype)
    model = model_of(frame.assign(site=sites), "site")
    assert [column.label for column in model.problem.columns] == [f"site[{west}]"]
    assert model.problem.x.tolist() == model_of(frame, "site").problem.x.tolist()
    assert f"{other!r} is read as the level {east!r}" in said(model)


def test_a_level_is_found_at_prediction_however_it_is_typed(frame):
    model = model_of(frame.assign(site=pd.Categorical([40, 60, 40] * (N // 3))), "site")
    assert cases_of(model, {"site": [60.0, 40.0]})[1].tolist() == [[1], [0]]
    with pytest.raises(ValueError, match=r"Unknown level of 'site' '50'.*row 1"):
        cases_of(model, {"site": [60, 50]})


def test_a_calendar_year_comes_with_the_way_to_a_readable_baseline(frame):
    years = 2015 + frame["starts"]
    far = bm.fit_mle(bm.SeriesModel(frame.assign(year=years), covariates=["year"]))
    assert "subtract 2019 from that column" in said(far)
    near = bm.fit_mle(bm.SeriesModel(frame.assign(year=years - 2019), covariates=["year"]))
    assert 50 < near.summary().loc[("seal", "scale"), "estimate"] < 300 and "subtract" not in said(near)
    np.testing.assert_allclose(far.quantile(0.1)["estimate"], near.quantile(0.1)["estimate"], rtol=1e-4)


def test_an_identifier_is_no_covariate(frame):
    serials = [f"SN{number}" for number in range(N)]
    with pytest.raises(bm.DataError, match="60 different values in 60 rows"):
        model_of(frame.assign(serial=serials), "serial")
    assert len(model_of(frame.head(12).assign(serial=pd.Categorical(serials[:12])), "serial").problem.columns) == 11


@pytest.mark.parametrize("blank", [None, np.nan, pd.NA, "", " "])
@pytest.mark.parametrize("name", ["load", "site", "built"])
def test_a_blank_at_prediction_is_named(frame, name, blank):
    model = model_of(frame, name)
    for given, row in (({name: [frame[name][0], blank]}, 1), ({name: blank}, 0)):
        with pytest.raises(bm.DataError, match=f"'{name}' is blank in row {row}"):
            cases_of(model, given)


def test_a_blank_among_the_survivors_is_named_by_its_own_row(frame):
    model = model_of(frame, "load")
    with pytest.raises(bm.DataError, match="'load' is blank in row 2"):
        at_risk(model.problem, {"age": [5, 6, 7], "count": [0, 1, 1], "load": [1, 1, None]})
    with pytest.warns(bm.DataWarning, match="call that column 'count'"):
        at_risk(model.problem, {"age": [5], "qty": [9], "load": [1]})


@pytest.mark.parametrize("labels", [pd.Index([7, 7, 3]), pd.MultiIndex.from_tuples([("b", 1), ("a", 2), ("b", 1)])])
def test_cases_keep_their_order_and_their_labels(frame, labels):
    model = model_of(frame, "load")
    found, x = cases_of(model, pd.DataFrame({"load": [3.0, 1.0, 2.0]}, labels))
    index = index_by_case(found, pd.Index(["system", "seal"], name="component"))
    assert x.ravel().tolist() == [3, 1, 2]
    assert list(index.droplevel("component")) == list(labels.repeat(2))
    assert list(index.get_level_values("component")) == ["system", "seal"] * 3


@pytest.mark.parametrize(
    ("ages", "hours"),
    [
        (dt.timedelta(days=2), 48),
        (pd.Timedelta(minutes=90), 1.5),
        (np.timedelta64(2, "D"), 48),
        ([dt.timedelta(days=1), 5], [24, 5]),
        (pd.to_timedelta([1, 2], "D"), [24, 48]),
        (pd.Series(pd.to_timedelta([1], "D")).astype("duration[ms][pyarrow]"), [24]),
        (pl.Series([dt.timedelta(days=1)]), [24]),
    ],
)
def test_durations_become_the_datas_unit(ages, hours):
    assert np.array_equal(in_unit(ages, "hours"), hours)
    with pytest.raises(ValueError, match="unit='hours'"):
        in_unit(ages, None)


def test_a_date_is_no_age():
    with pytest.raises(ValueError, match="cannot be a date"):
        in_unit(pd.Timestamp("2024-01-01"), "hours")


@pytest.mark.parametrize(
    ("name", "given", "unit"),
    [
        ("time", None, None),
        ("time", "h", "hours"),
        ("Time (h)", None, "hours"),
        ("days to failure", None, "days"),
        ("hours (thousands)", None, None),
        ("hours (x1000)", None, None),
        ("s", None, None),
    ],
)
def test_the_unit_is_given_or_stated_in_the_name(name, given, unit):
    assert bm.read_data(pd.DataFrame({name: [1.0]}), unit=given).records.unit == unit


def test_plain_numbers_are_not_converted():
    with pytest.raises(bm.DataError, match="unit='hours'"):
        bm.read_data(pd.DataFrame({"hours": [1.0]}), unit="days")


def test_survivors_may_have_durations_as_ages(frame):
    fit = bm.fit_mle(model_of(bm.read_data(frame, unit="days")))
    assert fit.forecast(30, pd.to_timedelta([48, 96], "h")).equals(fit.forecast(30, [2, 4]))
