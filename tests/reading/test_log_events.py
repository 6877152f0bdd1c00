"""Planned work, watches, rules of repair and gap times; and that the advice about each leads to the right reading.

The files in files/logs are made up. Their fitted values were computed independently of the package.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmask as bm
from tests.reading.advice import arguments_in, complaint, follow, summary
from tests.support import PUBLISHED, needs_published

LOGS = Path(__file__).parent / "files" / "logs"
CODES = {"CM": "exact", "PM": "planned"}


@pytest.fixture
def write(tmp_path):
    """Write a table whose lines are separated by semicolons."""

    def write(text):
        (path := tmp_path / "log.csv").write_text(text.replace(";", "\n"))
        return path

    return write


def weibull(data):
    return bm.fit_mle(bm.SeriesModel(data), progressbar=False).summary()["estimate"].tolist()


def renewed(data):
    return data.to_frame()["replaced"].tolist()


def test_corrective_and_preventive_work_is_read_step_by_step():
    path, given = LOGS / "corrective_and_preventive.csv", {}
    outcome, message = complaint(path)
    assert outcome == "refused" and "serial='asset'" in message
    outcome, message = complaint(path, **(given := {"serial": "asset"}))
    assert outcome == "refused" and "'PM' (lines 2, 3, 6" in message
    assert weibull(follow(path, message, given=given)) == pytest.approx([2.486, 1203.0], rel=3e-4)


def test_planned_work_that_is_called_a_suspension_is_not_dropped():
    path = LOGS / "corrective_and_preventive.csv"
    given = {"serial": "asset", "status_codes": {"CM": "exact", "PM": "right"}}
    outcome, message = complaint(path, **given)
    assert outcome == "refused" and "empty the cell" not in message and "serial 'A0': lines 2, 3" in message
    right = bm.read_data(path, serial="asset", status_codes=CODES)
    assert follow(path, message, "If those parts were replaced", given=given).to_frame().equals(right.to_frame())
    inspected = follow(path, message, "If they were only inspected", given=given)
    assert f"{right.n_failures} failures" in repr(inspected) and "0 planned" in repr(inspected)


def test_planned_work_is_not_dropped_for_want_of_a_serial_or_among_marks(write):
    given = {"status": "work type", "status_codes": {"CM": "exact", "PM": "right", "END": "right"}}
    outcome, message = complaint(LOGS / "corrective_and_preventive.csv", **given)
    assert outcome == "refused" and "empty the cell" not in message
    assert arguments_in(message, "If these are planned")[0][:2] == ("serial", "'asset'")  # which leads to the above
    path = write("id,time,status,x1,x2;1,2,CM,1,0;1,3,PM,0,1;1,9,right,0,0")
    outcome, message = complaint(path, **(given := {"serial": "id", "status_codes": {"CM": "exact", "PM": "right"}}))
    assert outcome == "refused" and renewed(follow(path, message, "If those parts", given=given)) == ["1", "2", ""]


def test_a_status_that_also_closes_the_watches_is_corrected_in_the_row(write):
    text = "id,time,status,candidates;1,5,exact,A;1,7,{},B;1,9,right,"
    outcome, message = complaint(write(text.format("right")), serial="id")
    assert outcome == "refused" and "write 'planned' as the row's status" in message and "line 3" in message
    assert renewed(bm.read_data(write(text.format("planned")), serial="id")) == ["A", "B", ""]


def test_only_the_miles_between_a_start_and_an_end_are_watched():
    path = LOGS / "watch_windows.csv"
    outcome, message = complaint(path)
    assert outcome == "refused"
    data = follow(path, message, "To read the table", given={"repair": "minimal"})
    assert weibull(data) == pytest.approx([1.600, 966.9], rel=4e-4)
    given = {"serial": "vehicle", "repair": "minimal", "status_codes": {"Start": "right"}}
    outcome, message = complaint(path, **given)
    assert outcome == "warned" and follow(path, message, given=given).to_frame().equals(data.to_frame())
    shuffled = bm.read_data(pd.read_csv(path).sample(frac=1, random_state=0), serial="vehicle", repair="minimal")
    assert sorted(summary(shuffled).split(", ")) == sorted(summary(data).split(", "))
    assert bm.read_data(data.to_frame(), serial="vehicle").to_frame().equals(data.to_frame())


@pytest.mark.parametrize(
    ("events", "watched", "births"),
    [
        ("10 start,10 exact,30 end", 20, 10),
        ("0 start,20 end,20 start,30 end", 30, 0),
        ("20 exact,20 end,50 start,60 end", 30, 20),
        ("5 planned,10 start,30 end", 20, 5),
        ("0 start,20 end,25 planned,40 start,50 end", 30, 25),
        ("0 start,20 planned,20 end,40 start,50 end", 30, 20),
        ("0 start,20 end,40 planned,40 start,50 end", 30, 40),
    ],
)
def test_the_time_watched_and_the_last_renewal_do_not_depend_on_the_order_of_rows(events, watched, births):
    log = pd.DataFrame([event.split() for event in events.split(",")], columns=["time", "status"]).assign(id=1)
    for table in (log, log[::-1]):
        records = bm.read_data(table, serial="id").records
        assert ((records.rows.time - records.rows.entry).sum(), records.births.max()) == (watched, births)


def test_a_watch_with_no_end_is_warned_of(write):
    text = "id,time,status;1,10,start;1,20,exact;{}1,50,start;1,60,end"
    outcome, message = complaint(write(text.format("")), serial="id")
    assert outcome == "warned" and "line 4" in message and "Add a right-censored row" in message
    assert "20..35 right, 50..50 right" in summary(bm.read_data(write(text.format("1,35,right;")), serial="id"))
    unwatched = bm.read_data(write("id,time,status;1,20,planned;1,50,start;1,60,end"), serial="id")
    assert summary(unwatched) == "20..20 right, 50..50 right, 50..60 right"


@pytest.mark.parametrize("entries", [None, [200] * 4, [200, None, None, None], [50, 200, None, None]])
def test_a_renewal_before_the_watch_sets_the_parts_age(entries):
    log = pd.read_csv(LOGS / "renewal_before_watch.csv")
    lives = bm.read_data(log if entries is None else log.assign(entry=entries), serial="id").records.of_part(0)
    watched = lives.time > lives.entry
    assert list(zip(lives.entry[watched], lives.time[watched], strict=True)) == [(150, 210), (0, 130), (0, 110)]


def test_planned_rows_renew_what_they_name(write):
    path = write("id,time,status,candidates;1,2,exact,A;1,3,planned,B;1,4,planned,all;1,5,planned,(none);1,9,right,")
    assert renewed(bm.read_data(path, serial="id", repair="minimal")) == ["(none)", "B", "A|B", "", ""]
    given = {"serial": "id", "components": ["A"]}
    outcome, message = complaint(path, **given)
    assert outcome == "warned" and "'B' (line 3)" in message
    assert renewed(follow(path, message, given=given)) == ["A", "B", "A|B", "", ""]
    outcome, message = complaint(write("id,time,status,candidates;1,2,exact,A;1,3,planned,;1,9,right,"), serial="id")
    assert outcome == "warned" and "column 'candidates' (line 3)" in message
    assert "'all'" in message and "(none)" in message  # as written above
    marks = write("id,time,status,x1,x2;1,2,exact,1,0;1,3,planned,0,1;1,9,right,0,0")
    assert renewed(bm.read_data(marks, serial="id")) == ["1", "2", ""]


def test_the_rule_of_repair_fills_only_the_blanks(write):
    path = write("id,time,status,candidates,replaced;1,2,exact,A,;1,3,exact,B,A;1,9,right,,")
    for repair, first in {"candidates": "A", "minimal": "(none)", "all": "A|B"}.items():
        assert renewed(bm.read_data(path, serial="id", repair=repair)) == [first, "A", ""]
    path = write("id,time,status,candidates,job;1,2,exact,A,B;1,3,exact,B,A;1,9,right,,")
    note, given = " ".join(bm.read_data(path, serial="id").notes), {"serial": "id"}
    assert renewed(follow(path, note, "If repairs renew nothing", given=given)) == ["(none)", "(none)", ""]
    assert renewed(follow(path, note, "If they renew every part", given=given)) == ["A|B", "A|B", ""]
    assert renewed(follow(path, note, "If a column lists", given=given, fill={"replaced": "job"})) == ["B", "A", ""]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"repair": "minimal"}, "repair=.*needs serial="),
        ({"gaps": True}, "gaps=.*needs serial="),
        ({"status_codes": {"b": "planned"}}, r"'b' in column 'status' \(line 3\) belongs to a log"),
        ({"serial": "id", "repair": "perfect"}, "must be 'candidates', 'minimal' or 'all'"),
        ({"serial": "id", "window": ("2020-01-01", None)}, "need date="),
        ({"serial": "id", "date": "time", "gaps": True}, "gaps=.*does not go with date="),
        ({"serial": "id", "status_codes": {"a": "exact"}}, r"'b' \(line 3\) is not a status.*'b': '\?'"),
        ({"serial": "id", "status_codes": {"b": "?"}}, r"'\?' is not exact"),
    ],
)
def test_arguments_that_do_not_fit_are_refused(write, options, words):
    with pytest.raises(bm.DataError, match=words):
        bm.read_data(write("id,time,status;1,2,exact;1,3,b;2,4,right"), **options)


@pytest.mark.parametrize("name", ["hours since last repair", "hours"])
def test_gap_times_are_warned_of_and_added_up(write, name):
    path = write((LOGS / "gap_times.csv").read_text().replace("hours since last repair", name))
    outcome, message = complaint(path, **(given := {"serial": "pump"}))
    assert outcome == "warned"
    assert weibull(follow(path, message, "If each runs", given=given)) == pytest.approx([3.468, 359.04], rel=2e-4)
    assert summary(follow(path, message, "If they are ages", given=given)).startswith("220..300 exact, 220 exact")


def test_gaps_may_be_intervals_and_ties_and_systems_may_be_interleaved(write):
    path = write("id,time,upper,status;1,5,,exact;2,7,,right;1,0,,exact;1,2,4,interval;1,0,3,left;1,1,,right")
    frame = bm.read_data(path, serial="id", gaps=True).to_frame()
    assert frame["time"].tolist() == [5, 7, 5, 7, 12, 13] and frame["upper"][3] == 9
    assert frame["entry"].tolist() == [0, 0, 5, 5, 9, 12]
    with pytest.raises(bm.DataError, match="line 3, column 'time': '-2' is negative"):
        bm.read_data(write("id,time,status;1,5,exact;1,-2,right"), serial="id", gaps=True)


def test_gaps_that_are_newest_first_are_warned_of():
    log = pd.read_csv(LOGS / "gap_times.csv")
    outcome, message = complaint(log[::-1], serial="pump", gaps=True)
    assert outcome == "warned" and "oldest first" in message and "add a right-censored row" not in message
    assert complaint(log, serial="pump", gaps=True)[0] == "silent"


def orderings(log, serial, seed):
    """A log by age, in the orders in which people keep one."""
    by_age = log.sort_values("time", kind="stable")
    failures_first = by_age[::-1].sort_values("status", kind="stable")
    yield from (log, by_age, by_age[::-1], log.sample(frac=1, random_state=seed), failures_first)
    yield by_age.sort_values([serial, "status", "candidates"], kind="stable")


def is_taken_for_gaps(log, serial="serial"):
    return "gaps=True" in complaint(log[[serial, "time", "status", "candidates"]], serial=serial)[1]


@pytest.mark.parametrize("seed", range(3))
def test_simulated_ages_are_not_taken_for_gaps_but_their_gaps_are(seed):
    parts = {"A": bm.Weibull(2, 400), "B": bm.Exponential(1e-3)}
    log = bm.simulate(parts, 10, censoring=1500, repair="candidates", random_seed=seed).to_frame()
    assert not any(map(is_taken_for_gaps, orderings(log, "serial", seed)))
    as_gaps = log.assign(time=log["time"] - log["entry"])
    assert is_taken_for_gaps(as_gaps) and is_taken_for_gaps(as_gaps[::-1])
    assert is_taken_for_gaps(as_gaps[as_gaps["status"] == "exact"])
    again = bm.read_data(as_gaps.drop(columns="entry"), serial="serial", gaps=True)
    np.testing.assert_allclose(again.to_frame()["time"], log["time"])


@needs_published
@pytest.mark.parametrize("name", ["valve_seats", "grampus", "gpu_servers", "lhd_machines"])
def test_published_logs_are_not_taken_for_gaps_but_their_gaps_are(name):
    log = pd.read_csv(PUBLISHED / f"{name}.csv").rename(columns={"engine": "serial"})
    assert not any(map(is_taken_for_gaps, orderings(log, "serial", 0)))
    log = log.sort_values(["serial", "time"], kind="stable")
    assert is_taken_for_gaps(log.assign(time=log["time"] - log.groupby("serial")["time"].shift(fill_value=0)))


ADVICE = [
    # The table, the sentence to follow, and the records that result.
    ("id,time,status;1,2,F;1,0,F;1,7,S", "if each time runs", "2 exact, 2..2 exact, 2..9 right"),
    ("id,time,status,replaced;1,2,F,A;1,5,F,B;1,9,S,", "If the parts replaced", "2 exact A, 2..5 exact B, 5..9 right"),
    ("id,time,status,cause,replaced;1,2,F,A,B;1,9,S,,", "If it is a part", "2 exact A, 2..9 right"),
    ("id,time,status,qty;1,2,F,4;1,9,S,", "If the column counts", "2 exact, 2..9 right"),
    (
        "id,time,upper,status;1,1,5,interval;1,2,6,interval;1,1,,right",
        "If they are counted",
        "1 interval, 5..7 interval, 11..12 right",
    ),
    ("id,time,status,cause,swapped out;1,2,F,A,A;1,9,S,,", "If it is the parts", "2 exact A, 2..9 right"),
]


@pytest.mark.parametrize(("text", "sentence", "expected"), ADVICE, ids=[case[1] for case in ADVICE])
def test_advice_on_a_logs_columns_leads_to_the_right_records(write, text, sentence, expected):
    outcome, message = complaint(path := write(text), serial="id")
    assert outcome != "silent"
    assert summary(follow(path, message, sentence, given={"serial": "id"})) == expected


def test_advice_on_a_column_of_causes_that_is_not_recognised_keeps_the_causes(write):
    path = write("id,time,status,culprit,replaced;1,2,F,A,A|B;1,5,F,B,B;1,9,S,,")
    data = follow(
        path, complaint(path, serial="id")[1], "If 'culprit'", given={"serial": "id"}, fill={"candidates": "culprit"}
    )
    assert (summary(data), renewed(data)) == ("2 exact A, 2..5 exact B, 5..9 right", ["A|B", "B", ""])


def test_advice_on_a_repeated_serial_reads_the_log_or_the_units(write):
    outcome, message = complaint(path := write("serial,time,status;1,2,F;1,9,S"))
    assert outcome == "warned"
    assert summary(follow(path, message, "If the rows are events")) == "2 exact, 2..9 right"
    assert summary(follow(path, message, "If not")) == "2 exact, 9 right"


EDITS = [
    # The table, words of the advice, the table as it then is, and its records.
    ("1,2,,F,A,;,9,,S,,", "write it in every row", "1,2,,F,A,;1,9,,S,,", "2 exact A, 2..9 right"),
    ("1,2,,F,A,", "add a right-censored row", "1,2,,F,A,;1,9,,S,,", "2 exact A, 2..9 right"),
    ("1,2,,F,A,?;1,9,,S,,", "write (none) for a minimal repair", "1,2,,F,A,(none);1,9,,S,,", "2 exact A, 2..9 right"),
    ("1,2,5,I,A,;1,2,5,I,B,;1,9,,S,,", "Write one row", "1,2,5,I,A|B,A|B;1,9,,S,,", "2 interval A|B, 5..9 right"),
]


@pytest.mark.parametrize(("text", "words", "edited", "expected"), EDITS, ids=[case[1] for case in EDITS])
def test_advice_to_edit_a_log_leads_to_the_right_records(write, text, words, edited, expected):
    header = "id,time,upper,status,candidates,replaced;"
    assert words in complaint(write(header + text), serial="id")[1]
    assert summary(bm.read_data(write(header + edited), serial="id")) == expected
