"""A label that is made of other labels, or nearly equals one, is read rightly or warned of. The tables are made up."""

import pandas as pd
import pytest

from bayesmask import read_data, read_warranty
from tests.reading.advice import complaint, follow, summary

CHART = """\
Month,Shipped,Failure Mode,2024-02,2024-03
2024-01,500,PCB,2,1
,,Fan,1,3
,,PCB/Fan,1,0
2024-02,640,PCB,,2
,,Fan.,,1
"""
LAYOUTS = {
    "standard": lambda labels: {"status": "exact", "candidates": labels},
    "cause only": lambda labels: {"failure mode": labels},
    "as written by to_frame": lambda labels: {
        "upper": None,
        "status": "exact",
        "candidates": labels,
        "entry": 0,
        "count": 1,
        "cause": None,
    },
    "tallies": lambda labels: {"mode": labels, "failures": 1, "suspensions": 0},
}


@pytest.fixture
def table(tmp_path):
    def table(labels, layout="standard"):
        path = tmp_path / "table.csv"
        pd.DataFrame({"time": range(1, len(labels) + 1), **LAYOUTS[layout](labels)}).to_csv(path, index=False)
        return path

    return table


def sets_of(data):
    return [set(cell.split("|")) for cell in data.to_frame()["candidates"] if cell]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_set_and_a_stray_full_stop_make_no_part_in_any_layout(table, layout):
    path = table(["PCB", "Fan.", "Fan.", "PCB/Fan", "Fan"], layout)
    outcome, message = complaint(path)
    assert outcome == "warned" and "'PCB/Fan' is made of 'PCB' and 'Fan'" in message
    data = follow(path, message, "If it lists")
    assert sets_of(data) == [{"PCB"}, {"Fan"}, {"Fan"}, {"PCB", "Fan"}, {"Fan"}]
    assert "Read 'Fan.' as component 'Fan'." in data.notes
    assert follow(path, message, "If it is one").components == ("Fan", "PCB", "PCB/Fan")


def test_a_chart(tmp_path):
    path = tmp_path / "chart.csv"
    path.write_text(CHART)
    message = complaint(path, read_warranty)[1]
    data = follow(path, message, "If it lists", reader=read_warranty, flags=["--warranty", "interval"])
    failures = data.to_frame().groupby("candidates")["count"].sum().to_dict()
    assert failures == {"": 1129, "Fan": 5, "Fan|PCB": 1, "PCB": 5}


def test_a_log_and_its_parts_replaced(tmp_path):
    path = tmp_path / "log.csv"
    rows = ["1,exact,PCB,PCB", "2,exact,Fan,Fan.", "3,exact,I/O board,", "4,exact,PCB/Fan,Fan/PCB", "5,right,,"]
    path.write_text("\n".join(["pump,time,status,candidates,replaced", *(f"P1,{row}" for row in rows)]))
    data = read_data(path, ["PCB", "Fan", "I/O board"], serial="pump")
    assert data.to_frame()["replaced"].tolist() == ["PCB", "Fan", "I/O board", "PCB|Fan", ""]
    pd.read_csv(path).drop(columns="replaced").to_csv(path, index=False)
    data = follow(path, complaint(path, serial="pump")[1], "If it lists", given={"serial": "pump"})
    assert sets_of(data) == [{"PCB"}, {"Fan"}, {"I/O board"}, {"PCB", "Fan"}]


def test_work_orders(tmp_path):
    path, roster = tmp_path / "orders.csv", tmp_path / "pumps.csv"
    rows = ["2024-02-01,exact,PCB", "2024-03-01,planned,Fan.", "2024-04-01,exact,PCB/Fan", "2024-05-01,exact,Fan"]
    path.write_text("\n".join(["pump,done,status,candidates", *(f"P1,{row}" for row in rows)]))
    roster.write_text("pump,installed\nP1,2024-01-01")
    given = {
        "serial": "pump",
        "date": "done",
        "systems": str(roster),
        "window": ("2024-01-01", "2024-12-31"),
        "unit": "days",
    }
    data = follow(path, complaint(path, **given)[1], "If it lists", given=given)
    assert data.to_frame()["replaced"].tolist() == ["PCB", "Fan", "Fan|PCB", "Fan", ""]


@pytest.mark.parametrize(
    "label",
    ["PCB / Fan", "fan&pcb", "PCB and Fan", "PCB and/or Fan", "PCB-Fan", "PCB_Fan", "PCB Fan", "PCBFan", "PCB (Fan?)"],
)
@pytest.mark.parametrize("beside", ["I/O board", "PCB, Fan", "Fan|PCB", "?"])
def test_the_advice_for_a_set_leaves_the_other_labels_as_they_were(table, label, beside):
    path = table(["PCB", "Fan", label, beside])
    data = follow(path, complaint(path)[1], "If it lists")
    assert sets_of(data)[2:] == [{"PCB", "Fan"}, {beside} if beside == "I/O board" else {"PCB", "Fan"}]


@pytest.mark.parametrize("other", ["Belt", "I/O board"])
def test_a_part_that_is_only_ever_named_in_a_set(table, other):
    path = table(["PCB", "PCB/Fan", other])
    assert sets_of(follow(path, complaint(path)[1], "If it lists")) == [{"PCB"}, {"PCB", "Fan"}, {other}]


@pytest.mark.parametrize(
    "pair",
    [
        ("Fan", "Fans"),
        ("Fan", "Fan?"),
        ("Fan", "(Fan)"),
        ("Fan", "Fann"),
        ("PCB", "PBC"),
        ("PCB", "P.C.B"),
        ("battery", "batteries"),
        ("bearing", "bering"),
        ("capacitor", "capaciter"),
        ("O-ring", "O ring"),
        ("Lüfter", "Lufter"),
        ("pump 1", "pump #01"),
        ("seal main", "main seal"),
        ("PCB/Fan", "Fan/PCB"),
    ],
)
def test_labels_that_are_nearly_equal(table, pair):
    path = table([*pair, "rotor|shaft"])
    outcome, message = complaint(path)
    assert outcome == "warned" and all(repr(label) in message for label in pair)
    assert set(follow(path, message, "If they differ").components) == {*pair, "rotor", "shaft"}


def test_a_short_word_with_another_letter_counts_only_where_it_is_rare(table):
    assert complaint(table(["seal"] * 5 + ["seat"] * 3))[0] == "silent"
    assert "'seak' is nearly the same as 'seal'" in complaint(table(["seal"] * 10 + ["seak"]))[1]


def test_a_slip_beside_a_list_of_components_is_refused_with_the_likely_name(table):
    assert "if it is 'valve', spell it so" in complaint(table(["vlave"]), components=["pump", "valve"])[1]


@pytest.mark.parametrize(
    "labels",
    [
        "pump 1;pump 2;pump 12;pump;1;2;12;1.1;1.10;11",
        "I/O board;board;CPU board;AC/DC converter;converter;inverter;A/C compressor",
        "phase A;phase B;valveA;valveB;LH wheel;RH wheel;line A to B;line B to A",
        "motor;rotor;stator;starter;seal;seat;belt;bolt;pump;sump;drive;driver;heater;header;ring;spring",
        "CPU;GPU;PSU;PDU;C;C++;12V+;12V-",
        "I;II;III;IV;V;VI",
        "泵;阀;泵体",
    ],
)
def test_different_parts_are_read_in_silence(table, labels):
    assert set(read_data(table(labels.split(";"))).components) == set(labels.split(";"))


def test_indicator_columns(read):
    frame = pd.DataFrame({"time": [1, 2, 3], "PCB": [1, 0, 0], "Fan": [0, 1, 0], "PCB/Fan": [0, 0, 1]})
    message = complaint(frame, candidates=["PCB", "Fan", "PCB/Fan"])[1]
    assert "'PCB/Fan' is made of" in message and "mark those in their own columns, and remove its column" in message
    data = read("time,PCB,Fan\n1,1,0\n2,0,1\n3,1,1", candidates=["PCB", "Fan"])
    assert summary(data) == "1 exact PCB, 2 exact Fan, 3 exact Fan|PCB"
