"""No column that looks as if it had a role is passed over in silence, and the advice given works.

All tables here, and those in files/field, are made up.
"""

from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bayesmask import DataWarning, read_data
from tests.reading.advice import complaint, follow, summary, without_covariates

FIELD = Path(__file__).parent / "files" / "field"
CLEAR = ["follow_up", "censor_code", "censor_as_level", "late_entry", "last_inspected", "two_lists", "inspected_failed"]


def table(tmp_path, text):
    if text.startswith("unclear_"):
        return FIELD / f"{text}.csv"
    (tmp_path / "table.csv").write_text(text.replace(";", "\n"), "utf-8")
    return tmp_path / "table.csv"


@pytest.mark.parametrize("name", CLEAR)
@pytest.mark.parametrize("as_frame", [False, True])
def test_tables_from_the_field(name, as_frame):
    def ordered(frame):
        return frame.fillna({"candidates": ""}).sort_values(["time", "status"], ignore_index=True)

    wanted = pd.read_csv(FIELD / f"{name}.want.csv")
    data = read_data(pd.read_csv(FIELD / f"{name}.csv") if as_frame else FIELD / f"{name}.csv")
    assert_frame_equal(ordered(data.to_frame()[wanted.columns]), ordered(wanted), check_dtype=False)
    assert data.notes


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("age,Number Tested,Number Failed;5,30,1;15,29,0", "5 left, 5 right x29, 15 right x29"),
        ("time,n.risk,n.event,n.censor;5,30,1,0;15,29,7,22", "5 exact, 15 exact x7, 15 right x22"),
        ("days,mode,failures,suspensions;5,seal,2,3", "5 exact seal x2, 5 right x3"),
        ("Failures,Suspensions;5,30;15,", "5 exact, 15 exact, 30 right"),
        ("failure times,censoring times;5,30;15,", "5 exact, 15 exact, 30 right"),
        ("Last Inspected,State F or S,State End Time;0,S,300;4,F,4", "300 right, 4 exact"),
        ("time,mode;1,seal;2,still running;3,Right-censored", "1 exact seal, 2 right, 3 right"),
        # Nothing here is in doubt.
        (
            "time,event,age,sex,wt.loss,year;3,1,74,1,5,2019;4,0,68,2,15,2020;5,1,60,2,3,2020",
            "3 exact, 4 right, 5 exact",
        ),
        ("time,event,serial number,number of starts,hours per day;5,1,3,7,8;9,0,2,4,6", "5 exact, 9 right"),
        ("time,event,starts,start voltage,upper temp;5,1,3,2,70.5;9,0,2,4,60", "5 exact, 9 right"),
        ("id,time;1,10;2,20;3,30", "10 exact, 20 exact, 30 exact"),
        ("time,cause,site;1,A,n;2,,s;3,A,x;4,,y;5,,z", "1 exact A, 2 right, 3 exact A, 4 right, 5 right"),
        ("time,cause,sex;1,A,m;2,,w;3,A,w;4,,m", "1 exact A, 2 right, 3 exact A, 4 right"),
        ("time,cause,kaputt;3,A,1;4,,0;5,,0", "3 exact A, 4 right, 5 right"),
        ("time,death,xyz;1,0,Failed;2,0,Running", "1 exact, 2 right"),
        ("time,side,xyz;1,left,Failed;2,right,Running", "1 exact, 2 right"),
    ],
)
def test_what_is_clear_is_read_in_silence(tmp_path, text, expected):
    assert summary(read_data(table(tmp_path, text))) == expected


# A table, what happens to it, and then for each way of settling it: which pieces of the advice to follow, by their
# position in the message, and the records that this gives.
DOUBTFUL = [
    (
        "unclear_one_odd_word",
        "refused",
        {
            (0, 1): "410 exact, 900 right, 95 exact, 350 right, 900 right",
            (2,): "410 exact, 900 exact, 95 exact, 350 exact, 900 exact",
        },
    ),
    (
        "unclear_codes_0_1_2",
        "refused",
        {
            (0, 1, 2): "14.5 exact 1, 31 right, 8.2 exact 2, 22 exact 1, 31 right",
            (3, 4): "14.5 exact, 31 right, 8.2 left, 22 exact, 31 right",
        },
    ),
    (
        "unclear_side",
        "refused",
        {(0,): "410 left, 620 right, 95 left, 350 right", (1,): "410 exact, 620 exact, 95 exact, 350 exact"},
    ),
    ("unclear_right_truncated", "refused", {(0,): "2 exact x3, 15 exact x2, 60 exact"}),
    ("x,event,tl,tr;5,1,1,100", "refused", {(0,): "1..5 exact"}),
    ("hours,xyz;1,left;2,right", "warned", {(0,): "1 left, 2 right", (1,): "1 exact, 2 exact"}),
    (
        "futime,fustat;5,1;9,0",
        "warned",
        {(0, 1): "5 exact, 9 right", (0, 2): "5 right, 9 exact", (3,): "5 exact, 9 exact"},
    ),
    ("time,has_failed_yet;5,1;9,0", "refused", {(0, 1): "5 exact, 9 right", (3,): "5 exact, 9 exact"}),
    ("time,xyz;5,0;9,0", "warned", {(0, 2): "5 right, 9 right"}),
    ("time,Ausfall;1,ja;2,nein;3,ja", "warned", {(0, 1): "1 exact, 2 right, 3 exact"}),
    ("time,in use;1,TRUE;2,FALSE", "warned", {(0, 2): "1 right, 2 exact"}),
    ("time,tick;1,x;2,;3,x", "warned", {(0, 1): "1 exact, 2 right, 3 exact"}),
    (
        "hours,Befund;1,defekt;2,ausgebaut;3,defekt;9,läuft;9,läuft;9,läuft",
        "warned",
        {(0, 1): "1 exact, 2 right, 3 exact, 9 right, 9 right, 9 right"},
    ),
    ("time,cause,xyz;1,A,1;2,,0;3,,1", "warned", {(0, 1): "1 exact A, 2 right, 3 exact A"}),
    ("time,status;1,0;2,1;3,-1", "refused", {(0, 1): "1 exact, 2 right, 3 left"}),
    ("time,status;1,1;2,2", "refused", {(0, 1): "1 right, 2 exact", (3, 4): "1 exact 1, 2 exact 2"}),
    ("time,event;1,0;2,7;3,12", "refused", {}),
    ("time,mode;1,seal;2,OK", "warned", {(0, 1, 2): "1 exact seal, 2 right", (3,): "1 exact seal, 2 exact OK"}),
    ("time,mode;1,seal;2,suspension;3,", "warned", {(1,): "1 exact seal, 2 right, 3 right"}),
    ("time,event,weight;5,1,3;9,0,2", "warned", {(0,): "5 exact x3, 9 right x2", ("Otherwise",): "5 exact, 9 right"}),
    ("time,failures;5,3;9,2", "warned", {(0,): "5 exact x3, 9 exact x2"}),
    ("time,status,candidates,n;5,exact,A,3", "warned", {(0,): "5 exact A x3", (1,): "5 exact A"}),
    ("time,event,age_at_enrolment;5,1,3;9,0,0", "warned", {(0,): "3..5 exact, 9 right", (1,): "5 exact, 9 right"}),
    ("time,event,found by;5,1,8;9,0,", "warned", {(0, 1): "5 interval, 9 right", (2,): "5 exact, 9 right"}),
    (
        "time,event,run time 2;5,1,3;9,0,4",
        "warned",
        {("If it is the time",): "3 exact, 4 right", ("Otherwise",): "5 exact, 9 right"},
    ),
    ("time,event,kpl;5,1,2;9,0,70", "warned", {(0,): "5 exact x2, 9 right x70"}),
    ("time,event,group size;5,1,6;9,0,7", "warned", {(0,): "5 exact x6, 9 right x7"}),
    ("ageentry,age,death;1,5,1;2,9,0", "warned", {(0,): "1..5 exact, 2..9 right"}),
    ("time,event,truncated;5,1,1;9,0,0", "warned", {(1,): "5 exact, 9 right"}),
    ("time,event,left censored;5,1,1;9,0,0", "warned", {(0,): "5 exact, 9 right"}),
    ("time,status,censoring type;5,F,left;9,S,right", "warned", {(0,): "5 exact, 9 right"}),
    ("cycles,remark;5,cracked;9,did not fail;4,leak", "warned", {(0,): "5 exact, 9 exact, 4 exact"}),
    ("time,failure date;5,2024-01-01;9,;7,2024-03-01", "warned", {(0,): "5 exact, 9 exact, 7 exact"}),
    ("time,cause;5,seal;9,C;4,no fault", "warned", {(0, 1, 2): "5 exact seal, 9 right, 4 right"}),
    ("time,event;5,seal;9,censor", "refused", {("if it is a cause",): "5 exact seal, 9 right"}),
    ("hours,good,bad;5,20,3;9,10,4;11,8,7", "warned", {}),
    ("hours,n,failures;500,30,1;900,45,7", "refused", {}),
    ("time,failures,survivors;5,3,20;15,2,18", "refused", {}),
    ("failure time,suspension time;5,30;15,20", "refused", {}),
    ("hours,inspected,failed;1,30,2;2,28,3;3,25,1", "refused", {}),
    ("hours,inspected,failed;1,30,0;2,20,1", "warned", {("Otherwise",): "1 right, 2 exact"}),
    ("start,stop,event;0,5,1;2,7,0", "refused", {(0, 1): "5 exact, 2..7 right"}),
    ("start,stop,event;1,5,1;2,7,1", "refused", {(0, 1): "1..5 exact, 2..7 exact", (2, 3): "1 interval, 2 interval"}),
]


@pytest.mark.parametrize(("text", "outcome", "ways"), DOUBTFUL, ids=[case[0] for case in DOUBTFUL])
def test_what_is_in_doubt_is_said_and_the_advice_works(tmp_path, text, outcome, ways):
    path = table(tmp_path, text)
    found, message = complaint(path, without_covariates)
    assert found == outcome
    for chosen, expected in ways.items():
        assert summary(follow(path, message, *chosen)) == expected


def test_two_times_are_settled_one_step_at_a_time():
    path = FIELD / "unclear_two_times.csv"
    assert complaint(path)[0] == "refused" and "time='week'" in complaint(path)[1]
    outcome, message = complaint(path, time="week")
    assert outcome == "warned" and "status='relapse'" in message and "status_codes={1: 'exact', 0: 'right'}" in message
    data = read_data(path, time="week", status="relapse", status_codes={1: "exact", 0: "right"})
    assert summary(data) == "20 exact, 52 right, 17 exact, 52 right"


@pytest.mark.parametrize(
    ("text", "names", "expected"),
    [
        ("hours,n,failures;5,30,0;9,4,3", ["number inspected", "number failed"], "5 right x30, 9 left x3, 9 right"),
        ("hours,inspected,failed;5,3,0;9,2,1", ["number inspected", "number failed"], "5 right x3, 9 left, 9 right"),
        ("time,failures,survivors;5,6,2", ["number failed", "number suspended"], "5 exact x6, 5 right x2"),
        ("failure time,suspension time;5,30", ["failures", "suspensions"], "5 exact, 30 right"),
    ],
)
def test_advice_to_rename_columns_works(tmp_path, text, names, expected):
    path = table(tmp_path, text)
    assert f"{names[0]!r} and {names[1]!r}" in complaint(path, without_covariates)[1]
    frame = pd.read_csv(path)
    assert summary(read_data(frame.set_axis([*frame.columns[:-2], *names], axis=1))) == expected


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("hours,inspected,failed;5,3,4", "line 2, column 'failed'"),
        ("hours,inspected,failed;5,3,2;6,,2", "line 3, column 'inspected'"),
        ("failures,number of failures,right censored;5,1,9;,2,8", "line 3, column 'failures'"),
        ("failures,right censored;5,9;6,-8", "line 3, column 'right censored'"),
        ("failures,right censored;5,9;6,8;soon,7", "line 4, column 'failures'"),
        ("failures,suspensions,period;5,9,Jan", "read only with no other columns"),
        ("time,event,truntime,truntype;5,1,2,Left;6,1,2,", "line 3, column 'truntype'"),
    ],
)
def test_bad_cells_are_named_as_the_file_has_them(tmp_path, text, place):
    assert place in complaint(table(tmp_path, text))[1]


def test_a_warning_points_at_the_caller_and_stays_with_the_data():
    with pytest.warns(DataWarning) as caught:
        data = read_data(pd.DataFrame({"time": [1, 2], "xyz": [0, 1]}))
    assert caught[0].filename == __file__
    assert str(caught[0].message) in data.notes


def test_the_note_on_status_words_says_in_plain_words_how_each_was_read():
    frame = pd.DataFrame({"time": [1, 2], "status": ["Failed", "Running"], "candidates": ["A", None]})
    assert "'Running' is read as a survivor (right-censored)" in " ".join(read_data(frame).notes)
