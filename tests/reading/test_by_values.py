"""A column whose values would fit a role earns a warning, unless the model uses it. All tables are made up."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pandas.testing import assert_frame_equal

import bayesmask as bm
from bayesmask.cli import main
from tests.reading import tables
from tests.reading.advice import complaint, follow, summary, without_covariates
from tests.reading.tables import warned_columns
from tests.support import PUBLISHED, may_misfit, needs_published

COUNTS = "Start time,End time,{}\n0,1,7\n1,2,5\n2,3,9\n3,4,6\n1,*,799\n2,*,795\n3,*,791\n4,*,788\n"
ENDS = "L,U,T\n110,125,12\n40,inf,14\n130,138,18\n150,170,11\n95,120,20\n160,inf,9\n140,152,16\n"


@pytest.fixture
def table(tmp_path):
    def table(text):
        (tmp_path / "table.csv").write_text(text.replace(";", "\n"))
        return tmp_path / "table.csv"

    return table


def weibull(data):
    return bm.fit_mle(bm.SeriesModel(data), progressbar=False).summary()["estimate"].tolist()


def test_counts_under_any_name(table):
    assert bm.read_data(table(COUNTS.format("Frequencies"))).n_units == 3200
    path = table(COUNTS.format("qzx"))
    with pytest.warns(bm.DataWarning, match="'qzx' is not used, and its values would fit a count") as caught:
        bm.SeriesModel(path)
    assert [warning.filename for warning in caught] == [__file__]
    data = follow(path, str(caught[0].message), "If it is the number")
    assert data.n_units == 3200 and weibull(data) == pytest.approx([1.625, 50.00], rel=1e-3)


def test_an_entry_age_that_was_taken_for_the_time(table):
    path = table(ENDS)
    message = complaint(path, without_covariates)[1]
    data = follow(path, message, "If units failed between 'L' and 'U'", "If 'T' is then")
    assert data.to_frame()["entry"].iloc[0] == 12 and weibull(data) == pytest.approx([7.192, 148.83], rel=1e-3)
    assert warned_columns(path, time="L", upper="U") == ["T"]


@pytest.mark.parametrize(
    ("text", "given", "words", "expected"),
    [
        ("time,event,q;5.5,1,4.5;9,0,0;20,1,12.5", {}, "If it is the age", "4.5..5.5 exact, 9 right, 12.5..20 exact"),
        ("time,event,q;5,1,7.5;9,0,;20,1,22", {}, "If units failed", "5 interval, 9 right, 20 interval"),
        ("time,q;5,7.5;9,inf;20,20", {"status": ""}, "If units failed", "5 interval, 9 right, 20 exact"),
        ("time,event,q;5,1,4.5;9,0,9;3,1,0", {}, "If units failed", "4.5 interval, 9 right, 3 left"),
        ("t,event,q;5,1,7.5;9,0,12", {}, "If each unit was watched", "5..7.5 exact, 9..12 right"),
        ("time,event,q;5,1,;7,1,;9,0,40", {}, "If it is the number", "5 exact, 7 exact, 9 right x40"),
        ("hours,event,q;1,1,12;2,1,30;3,0,25", {}, "If it is the number", "1 exact x12, 2 exact x30, 3 right x25"),
        ("time,status,candidates,units;5,exact,A,3", {}, "If it is the number", "5 exact A x3"),
        ("time,failures,suspensions,q;5,2,0,3.5;9,0,1,0", {}, "If it is the age", "3.5..5 exact x2, 9 right"),
        (
            "installed,removed,event,q;2024-01-01,2024-01-11,1,2024-01-05;2024-02-01,2024-02-21,0,2024-02-01",
            {"unit": "days"},
            "If it is the age",
            "4..10 exact, 20 right",
        ),
        (
            "installed,removed,event,q;2024-01-01,2024-01-11,1,2024-01-15;2024-02-01,2024-02-21,0,",
            {"unit": "days"},
            "If units failed by",
            "10 interval, 20 right",
        ),
    ],
)
def test_each_reading_and_the_way_to_stop_the_warning(table, text, given, words, expected):
    path = table(text)
    message = complaint(path, without_covariates, **given)[1]
    assert summary(follow(path, message, words, given=given, reader=without_covariates)) == expected
    silenced = follow(path, message, "Otherwise", given=given, reader=without_covariates)
    assert_frame_equal(silenced.to_frame(), bm.read_data(path, **given).to_frame())


def test_survivors_that_must_be_rewritten_before_two_columns_are_an_interval(table):
    # With no status column, equal ends would turn the survivor into a failure.
    message = complaint(table("time,cause,q;5,A,4.5;9,,9;20,A,12.5"), without_covariates, status="")[1]
    assert "leave 'time' blank for the survivors, with their age in 'q'" in message
    data = follow(table("time,cause,q;5,A,4.5;,,9;20,A,12.5"), message, "If units failed")
    assert summary(data) == "4.5 interval A, 9 right, 12.5 interval A"


def test_failures_and_survivors_counted_in_one_row(table):
    message = complaint(table("hours,good,bad;5,20,3;9,10,4;11,8,7"), without_covariates)[1]
    assert "call them 'number failed' and 'number suspended'" in message


@pytest.mark.parametrize("use", ["covariates", "groups", "symptoms"])
def test_a_column_that_the_model_uses_earns_none(use):
    frame = pd.DataFrame({"hours": np.arange(1.0, 13), "cause": ["A", "B", "A|B"] * 4, "weight": [2, 2, 3, 3] * 3})
    model = bm.SeriesModel(bm.read_data(frame, status=""), "exponential", **{use: ["weight"]})
    assert "is not used" not in str(model)
    with pytest.warns(bm.DataWarning, match="'weight' is not used"):
        model.replace(**{use: ()})


def test_a_symptom_is_not_taken_for_a_count():
    rng = np.random.default_rng(0)
    frame = tables.units(rng, n=200)
    assert warned_columns(frame.assign(q=np.where(frame["failed"], rng.integers(1, 20, 200), np.nan))) == []


def test_the_warning_stays_with_the_fit(table, tmp_path):
    data = bm.read_data(table(COUNTS.format("qzx")))
    with pytest.warns(bm.DataWarning):
        fit = bm.fit_mle(bm.SeriesModel(data, "exponential"), progressbar=False)
    fit.save(tmp_path / "fit.nc")
    for printed in (data, fit, bm.load(tmp_path / "fit.nc")):
        assert "'qzx' is not used" in " ".join(str(printed).split())


def test_a_likelihood_outside_a_model_warns_too(table):
    with pytest.warns(bm.DataWarning, match="'qzx' is not used"):
        bm.log_likelihood(table(COUNTS.format("qzx")), {"unit": bm.Exponential(0.1)})
    with pm.Model(), pytest.warns(bm.DataWarning, match="'qzx' is not used"):
        bm.MaskedSeries("y", {"unit": bm.Exponential(0.1)}, observed=bm.read_data(table(COUNTS.format("qzx"))))


@may_misfit
def test_new_and_earlier_records_are_judged_too(table):
    old, new = bm.read_data(table(COUNTS.format("count"))), bm.read_data(table("time,event,q;5,1,2;9,0,70"))
    with pytest.warns(bm.DataWarning, match="earlier records. Column 'q' is not used"):
        bm.SeriesModel(old, "exponential", earlier=bm.priors.Earlier(new, weight=0.5))
    fit = bm.fit_mle(bm.SeriesModel(old, "exponential"), progressbar=False)
    with pytest.warns(bm.DataWarning, match="'q' is not used"):
        fit.update(new, progressbar=False)


@pytest.mark.parametrize("name", ["q", "Units on test"])
def test_small_counts_in_grouped_rows(name):
    frame = pd.DataFrame({"hours": np.arange(100, 900, 100), "event": [1] * 7 + [0], name: [2, 3, 2, 4, 3, 2, 3, 4]})
    assert warned_columns(frame) == [name]


def test_a_lone_count_in_a_long_table():
    frame = tables.units(np.random.default_rng(0), n=20_000).assign(q=1)
    frame.loc[len(frame)] = [frame["life"].max(), 0, 50_000]
    assert warned_columns(frame) == ["q"]


def test_the_unit_of_time_and_the_order_of_rows_change_nothing():
    for seed, make in enumerate([tables.entered_late, tables.inspected, tables.last_inspected]):
        frame = make(np.random.default_rng(seed))
        other = frame.assign(life=frame["life"] / 1024, qzx=frame["qzx"] / 1024).sample(frac=1, random_state=0)
        assert warned_columns(frame) == warned_columns(other) == ["qzx"]


@pytest.mark.slow
def test_misses_and_false_alarms_on_simulated_tables():
    for name, make in tables.HIDDEN_ROLES.items():
        assert sum("qzx" in warned_columns(make(np.random.default_rng([2, i]))) for i in range(30)) >= 27, name
    alarms = [warned_columns(tables.with_covariates(np.random.default_rng([2, i]))[0]) for i in range(100)]
    assert sum(map(len, alarms)) <= 0.18 * 300


@needs_published
@pytest.mark.slow
def test_no_false_alarm_on_the_published_tables():
    for path in sorted(PUBLISHED.glob("*.csv")):
        frame = pd.read_csv(path).rename(columns={"time": "life"})  # out of the standard layout
        serial = next((name for name in ("serial", "engine") if name in frame), None)
        assert warned_columns(frame, serial=serial) == [], path.name


def checked(capsys, *arguments):
    assert main(["check", *map(str, arguments), "--json"]) == 0
    out, err = capsys.readouterr()
    return json.loads(out), err


def test_check_lists_every_column(table, capsys):
    path = table(",Hours,State,x1,x2,load,kpl,remark;1,5,F,1,0,9.5,2,a;2,7,F,0,1,1.5,1,b;3,9,S,0,0,3.5,70,z")
    record, err = checked(capsys, path, "--covariates", "load")
    roles = [
        "row numbers, skipped",
        "time",
        "status",
        "candidate 1",
        "candidate 2",
        "covariate",
        "not used",
        "not used",
    ]
    assert [column["role"] for column in record["columns"]] == roles
    assert [column["name"] for column in record["columns"] if column["warning"]] == ["kpl"]
    assert err == f"Warning: {record['warnings'][0]}\n" and "--count kpl" in err
    main(["check", str(path), "--covariates", "kpl"])
    out, err = capsys.readouterr()
    assert ["kpl", "covariate"] in map(str.split, out.splitlines()) and "is not used" not in out + err


@pytest.mark.parametrize(
    ("text", "flags", "roles"),
    [
        ("age,tested,failed,rig;5,30,2,a", [], ["time", "counts of failures", "counts of units inspected", "not used"]),
        ("failures,suspensions;5,9", [], ["times of failures", "times of survivors"]),
        ("pump,time,status;P1,5,F;P1,9,S", ["--serial", "pump"], ["serial", "time", "status"]),
        (
            "month,shipped,plant,2024-01,2024-02;2024-01,100,A,1,2;2024-02,100,B,,1",
            ["--warranty", "interval", "--groups", "cohort"],
            ["cohort and group", "shipped", "not used", "returns", "returns"],
        ),
    ],
)
def test_check_lists_the_columns_of_other_layouts(table, capsys, text, flags, roles):
    columns = checked(capsys, table(text), *flags)[0]["columns"]
    assert [column["role"] for column in columns] == roles
    assert {column["name"] for column in columns} == set(text.split(";")[0].split(","))
