import argparse
import inspect
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bayesmask import DataError, DataWarning, read_data
from bayesmask.reading.flags import add_reading_flags, reading_options

HEADER = "time,upper,status,candidates,entry,count,cause\n"


def column(data, name):
    return data.to_frame()[name].tolist()


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("T,event\n1,1\n2,0", {}, "exact right"),
        ("time,censored\n1,True\n2,False", {}, "right exact"),
        ("time,failed\n1,F\n2,F", {}, "right right"),
        ("time,status\n1,F\n2,F", {}, "exact exact"),
        ("time,Zustand\n1,FAIL\n2,SUSP", {}, "exact right"),
        ("time,status,cause\n1,2,A\n2,1,\n3,2,", {}, "exact right exact"),
        ("time,status,cause\n1,1,2\n2,0,0", {}, "exact right"),
        ("time,status\n1,2\n2,1", {"status_codes": "R"}, "exact right"),
        ("time,status\n1,1\n2,2\n3,3", {"status_codes": "smrd"}, "exact right left"),
        ("time,status\n1,yes\n2,no", {"status_codes": {True: "right", False: "exact"}}, "right exact"),
        ("time,status\n1,kaputt\n2,right", {"status_codes": "kaputt=exact"}, "exact right"),
        ("xl,xr,c\n1,1,0\n2,2,1\n3,3,-1\n4,5,2", {"status_codes": "surpyval"}, "exact right left interval"),
        ("left,right,qty\n1,1,1\n2,-1,5\n0,3,1\n4,5,1", {}, "exact right left interval"),
        ("time1,time2\nNA,3\n2,Inf\n*,1", {}, "left right left"),
        ("time,cause\n1,A\n2,\n3,unknown\n4,Censored", {}, "exact right exact right"),
        ("time,cause\n1,1\n2,0", {"components": ["1"]}, "exact right"),
        ("time,cause\n1,1\n2,0", {"components": ["0", "1"]}, "exact exact"),
        ("time\n1,5\n2,5", {}, "exact exact"),
        (HEADER + "2,2,interval,A\n0,2,interval,A\n,2,left,A\n0,,right,none", {}, "exact interval left right"),
    ],
)
def test_statuses(read, text, options, expected):
    assert column(read(text, **options), "status") == expected.split()


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("time,status\n1,1\n2,0", "--status-codes"),
        ("time,cens\n1,1\n2,0", "--status-codes"),
        ("time,event\n1,1\n2,0\n3,2", "--status-codes"),
        ("time,Failed (0 = yes)\n1,1\n2,0", "--status-codes"),
        ("time,status,candidates\n1,1,\n2,1,", "--status-codes"),
        ("time,cause\n1,1\n2,0", "--components"),
        ("start,stop,event\n0,5,1\n2,7,0", "--entry"),
        ("installed,removed\n2024-01-01,2024-02-01", "--unit"),
        ("time,status\n2024-01-01,exact", "--start"),
    ],
)
def test_an_ambiguity_names_its_flag(refusal, text, flag):
    assert flag in refusal(text)


@pytest.mark.parametrize(
    ("row", "name"),
    [
        ("0,,left,A,,,", "time"),
        ("inf,,right,,,,", "time"),
        (",,exact,A,,,", "time"),
        ("2,1,interval,A,,,", "upper"),
        ("2,,interval,A,,,", "upper"),
        ("2,3,exact,A,,,", "upper"),
        ("2,,,A,,,", "status"),
        ("2,,exact,censored,,,", "candidates"),
        ("2,,exact,A,3,,", "entry"),
        ("2,,left,A,2,,", "entry"),
        ("2,,exact,A,-1,,", "entry"),
        ("2,,exact,A,,1.5,", "count"),
        ("2,,exact,A,,-1,", "count"),
        ("2,,exact,A,,inf,", "count"),
        ("2,,right,,,,A", "cause"),
        ("2,,exact,A|B,,,A|B", "cause"),
    ],
)
def test_invalid_rows(refusal, row, name):
    (problem,) = refusal(f"{HEADER}1,,exact,A,,,\n{row}").splitlines()[1:]
    assert problem.startswith(f"  line 3, column '{name}'")


def test_blank_unknown_and_none_listed(read):
    data = read(HEADER + "1,,exact,,,,\n1,,exact,Unknown,,0,\n1,,exact,(none),,3,\n1,,exact,A,1,,B")
    assert column(data, "candidates") == ["A|B", "A|B", "(none)", "A"]
    assert column(data, "count") == [1, 0, 3, 1]
    assert column(data, "cause") == ["", "", "", "B"]


@pytest.mark.parametrize("text", ["time,status,candidates\n1,right,", "time,status\n1,exact"])
def test_with_no_names_there_is_one_component(read, text):
    assert read(text).components == ("unit",) and "'unit'" in read(text).notes[0]
    assert read(text, ["B", "A"]).components == ("B", "A")


def test_component_order_and_spelling(read, refusal):
    text = "time,status,candidates\n1,exact,part 10\n2,exact,Part 2\n3,exact,part2|Part 2"
    data = read(text)
    assert data.components == ("Part 2", "part 10")
    assert data.notes == ("Read 'part2' as component 'Part 2'.",)
    assert "line 2, column 'candidates'" in refusal(text, ["Part 2"])

    order = ["spare", "part 10", "Part 2"]
    assert read_data(data) is data
    assert read_data(data, order).components == tuple(order)
    assert_frame_equal(read_data(data, order).to_frame(), read(text, order).to_frame())
    with pytest.raises(DataError, match="line 2"):
        read_data(data, ["Part 2"])


def test_covariates_beside_the_standard_names_stay_covariates(read):
    names = ["x1", "x2", "age", "start", "end", "mode", "n", "event", "true_cause"]
    data = read(f"time,status,candidates,{','.join(names)}\n1,exact,A{',1' * len(names)}")
    assert (list(data.records.extra), data.notes) == (names, ())
    with pytest.warns(DataWarning, match="--count qty"):
        assert "--count qty" in read("time,status,candidates,qty\n1,exact,A,4").notes[0]


def test_named_indicators(read, refusal):
    text = "hours,state,pump,valve,cause\n1,F,x,,\n2,F,x,x,valve\n3,S,,,"
    for options in ({"candidates": ["pump", "valve"]}, {"components": ["pump", "valve"]}, {}):
        data = read(text, **options)
        assert column(data, "candidates") == ["pump", "pump|valve", ""]
        assert column(data, "cause") == ["", "valve", ""]
    assert "line 2, column 'x2'" in refusal("t,status,x1,x2\n1,right,0,1")
    assert list(read("t,status,x1,x2\n1,right,0,1", candidates="").records.extra) == ["x1", "x2"]


@pytest.mark.parametrize(
    ("dates", "options"),
    [
        ("2024-02-01,2024-03-02", {}),
        ("2024-02-01T05:30+05:30,2024-03-02 00:00Z", {}),
        ("2024/02/01,2 Mar 2024", {}),
        ("01.02.2024,02.03.24", {}),
        ("01/02/2024,02/03/2024", {"dayfirst": True}),
        ("2/1/2024 1:00 PM,3/2/2024 13:00", {"dayfirst": False}),
        ("1/1/2024,1/31/2024", {}),
        ("45323,45353", {}),
    ],
)
def test_dates(read, dates, options):
    assert column(read(f"installed,removed\n{dates}", unit="hours", **options), "time") == [720]


def test_bad_dates(refusal):
    assert "--no-dayfirst" in refusal("a,b\n01/02/2024,02/03/2024", start="a", end="b", unit="days")
    rows = ["2024-01-01,", "2024-02-30,2024-03-01", "2024-02-02,2024-02-01", "2024-13-01,2025-01-01"]
    message = refusal("start,end\n" + "\n".join(rows), unit="days")
    assert message.startswith("4 rows") and len(message.splitlines()) == 5


def test_typed_dates_and_durations():
    start = pd.to_datetime(["2024-01-01"])
    frame = pd.DataFrame({"start": start, "end": start + pd.Timedelta(days=14), "entry": ["2024-01-08"]})
    assert read_data(frame, unit="weeks").to_frame().loc[0, ["time", "entry"]].tolist() == [2, 1]
    assert column(read_data(pd.DataFrame({"time": frame["end"] - frame["start"]}), unit="days"), "time") == [14]


def test_a_frame_is_neither_changed_nor_shared():
    frame = pd.DataFrame({"time": [1.0, 2.0], "cause": [1.0, np.nan], "load": [3.0, 4.0]}, index=[7, 7])
    before = frame.copy()
    data = read_data(frame)
    assert_frame_equal(frame, before)
    frame.iloc[0] = -1.0
    assert (data.components, column(data, "time"), column(data, "load")) == (("1",), [1, 2], [3, 4])
    with pytest.raises(DataError, match="row 0, column 'time'"):
        read_data(frame)


@pytest.mark.parametrize("sets", [["A+B", "c, d", "{e}"], ["=SUM(A1)|<b>", "$x_{|a.b", "A/B|o-ring 2", "(none)"]])
def test_round_trip(read, sets):
    rng = np.random.default_rng(1)
    n = 200
    time = rng.lognormal(0, 8, n)
    status = rng.choice(["exact", "right", "left", "interval"], n)
    frame = pd.DataFrame(
        {
            "time": time,
            "upper": np.where(status == "interval", time * 1.1, np.nan),
            "status": status,
            "candidates": np.where(status == "right", "", rng.choice(sets, n)),
            "entry": time * rng.random(n),
            "count": rng.integers(0, 5, n),
            "cause": np.where(status == "exact", sets[0].split("|")[0], ""),
            "load": rng.normal(size=n),
            "whole": np.ones(n),
            "site": rng.choice(["north", "south"], n),
        }
    )
    data = read_data(frame)
    assert set(data.components) == set("|".join(sets).split("|")) - {"(none)"}
    for again in (read_data(data.to_frame()), read(data.to_frame().to_csv(index=False)), read(frame.to_csv())):
        assert_frame_equal(again.to_frame(), data.to_frame(), check_exact=True)
        assert again.notes == ()
    assert column(data, "time") == time.tolist()


def test_flags_cover_every_argument(read):
    parser = argparse.ArgumentParser()
    add_reading_flags(parser)
    assert set(vars(parser.parse_args([]))) == set(inspect.signature(read_data).parameters) - {"source"}
    assert reading_options(parser.parse_args([])) == {}
    flags = "--time a --status b --candidates p,q --components q,p --status-codes 1=exact,0=right --separator tab"
    data = read("a\tb\tp\tq\n1\t1\t1\t1\n2\t0\t0\t0", **reading_options(parser.parse_args(flags.split())))
    assert column(data, "candidates") == ["q|p", ""]


def test_flags_import_nothing_heavy():
    code = "import sys, bayesmask.reading.flags; print(sorted({'numpy', 'pandas'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
