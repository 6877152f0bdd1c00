"""Whatever the reader advises of a table of units leads to the right records. All tables here are made up.

The advice about columns that may have a role is followed in test_meaning.py and test_by_values.py, and that about
labels in test_labels.py. In the tables, " // " ends a line.
"""

import bz2
import io
import zipfile

import openpyxl
import pandas as pd
import pytest

import bayesmask as bm
from bayesmask import DataError, read_data
from bayesmask.reading import limits
from tests.reading.advice import complaint, follow, summary
from tests.reading.writers import written

DAYS = {"unit": "days"}
MANY = " // ".join(f"{n + 1},note {n},{'AB'[n % 2]}" for n in range(limits.MAX_COMPONENTS + 1))


@pytest.fixture
def table(tmp_path):
    def table(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.replace(" // ", "\n").encode())
        return path

    return table


def said(path, **given):
    """The refusal, or else the warnings, or else the notes."""
    return complaint(path, **given)[1] or " ".join(read_data(path, **given).notes)


# A table, the arguments first given, the words that open the advice, any values that it asks for, and the result.
ARGUMENTS = [
    # Which column is which
    ("Std,status // 5,F", {}, ("Name it with", 0), {"time": "Std"}, "5 exact"),
    ("a,b // 2024-01-01,2024-01-06", DAYS, "or name two columns", {"start": "a", "end": "b"}, "5 exact"),
    ("a,b // 2024-01-01,2024-01-06", {"start": "a", **DAYS}, "Dates need", {"start": "a", "end": "b"}, "5 exact"),
    (
        "fitted,time // 2024-01-01,2024-01-06",
        {},
        "Name two columns",
        {"start": "fitted", "end": "time", "unit": "days"},
        "5 exact",
    ),
    ("life,duration // 5,7", {}, "Choose", {"time": "life"}, "5 exact"),
    ("time,failed,censored // 5,1,0 // 9,0,1", {}, "Choose", {"status": "censored"}, "5 exact, 9 right"),
    ("time,mode,component // 5,leak,seal", {}, "Choose", {"candidates": "component"}, "5 exact seal"),
    ("Std,status // 5,F", {"time": "Stunden"}, "There is no column", {"time": "Std"}, "5 exact"),
    ("time,xyz // 5,1 // 9,0", {"status_codes": "lifelines"}, "Name it", {"status": "xyz"}, "5 exact, 9 right"),
    ("time,status,bis // 5,interval,8", {}, "name its column", {"upper": "bis"}, "5 interval"),
    ("time,status,Teil // 5,F,seal // 9,S,", {}, "Name the column of", {"candidates": "Teil"}, "5 exact seal, 9 right"),
    (
        f"time,cause,Teil // {MANY}",
        {},
        "If it does not",
        {"cause": "Teil"},
        "1 exact A, 2 exact B, 3 exact A, ...",
    ),
    ("time,status,x1,x2 // 5,F,1,0 // 9,F,0,1", {}, "if they are covariates", {}, "5 exact, 9 exact"),
    ("time,xyz // 5,kaputt", {}, "If some units", {"status": "xyz"}, "is not a status"),
    ("time,cause,xyz // 5,A,F // 9,,F", {"status": ""}, "If that is wrong", {"status": "xyz"}, "5 exact A, 9 exact A"),
    ("time,failures,suspensions,xyz // 5,2,3,0", {}, "If not, name", {"status": "xyz"}, "nothing says which"),
    ("time,status,candidates,root cause // 5,exact,A|B,A", {}, "If it is the cause", {}, "5 exact A|B =A"),
    ("time,status,candidates,root cause // 5,exact,A|B,A", {}, "If not", {}, "5 exact A|B"),
    ("time,event,truncated,ab // 5,1,1,2 // 9,0,0,0", {}, ("Name that", 0), {"entry": "ab"}, "2..5 exact, 9 right"),
    ("time,event,truntime,truntype // 5,1,8,Right", {}, "To ignore", {}, "5 exact"),
    ("time,failures,survivors // 5,3,20 // 15,2,18", {}, "If the column is", {}, "5 exact, 15 exact"),
    ("failure time,suspension time // 5,30 // 15,20", {}, "If every unit", {}, "5 exact, 15 exact"),
    # Components
    (
        "time,status,Teil // 5,F,seal // 7,F,pump",
        {"components": ["seal", "pump"]},
        "If column",
        {},
        "5 exact seal, 7 exact pump",
    ),
    (
        "time,Teil // 5,seal // 7,seal+pump // 9,",
        {"components": ["seal", "pump"], "status": ""},
        "If column",
        {},
        "5 exact seal, 7 exact seal|pump, 9 right",
    ),
    ("time,status,site // 5,F,east", {"components": ["A", "B"]}, "If no cause", {}, "5 exact A|B"),
    ("time,cause // 5,1 // 9,0", {}, "List the components", {"components": ["1"]}, "5 exact 1, 9 right"),
    ("time,cause // 5,1 // 9,0", {}, "List the components", {"components": ["0", "1"]}, "5 exact 1, 9 exact 0"),
    ("time,cause // 5,nut+bolt", {}, "set_separator=", {}, "5 exact nut+bolt"),
    (
        "time,mode // 1,seal // 2,suspension // 3,",
        {},
        "If the suspension",
        {"components": ["seal", "suspension"]},
        "1 exact seal, 2 exact suspension, 3 right",
    ),
    (
        "time,mode // 1,seal // 2,OK // 3, // 4,censored",
        {},
        "If those units",
        {},
        "1 exact seal, 2 right, 3 right, 4 right",
    ),
    (
        'time,mode // 1,"seal, main" // 2,main seal // 3,A|B',
        {},
        "If they differ",
        {},
        "1 exact seal, main, 2 exact main seal, 3 exact A|B",
    ),
    # Statuses
    ("time,status // 5,F // 9,weg", {}, "explain it", {"status_codes": {"weg": "right"}}, "5 exact, 9 right"),
    (
        'time,xyz // 5,"split, leaking" // 9,"dry, p=0" // 9,"dry, p=0"',
        {},
        ("If it is, say", 0, 1),
        {},
        "5 exact, 9 right, 9 right",
    ),
    ("time,status // 5,1 // 9,0", {"status_codes": "excel"}, "spell them out", {}, "5 exact, 9 right"),
    ("time,xyz // 5,2 // 9,0", {"status": "xyz", "candidates": "xyz"}, "Say which", {}, "5 exact 2, 9 right"),
    (
        "time,xyz // 5,2 // 9,0",
        {"status": "xyz", "status_codes": {2: "pump", 0: "right"}},
        ("list only the survivors' code", 0, 1, 2),
        {"status_codes": {0: "right"}, "status": "xyz", "candidates": "xyz"},
        "5 exact 2, 9 right",
    ),
    ("time,event,x1,x2 // 5,1,1,0 // 9,0,0,1", {}, "or give", {"status_codes": "lifelines"}, "5 exact 1, 9 right"),
    # Numbers, dates and units
    ('time // "1,250"', {}, ("Give the decimal mark", 0), {}, "1250 exact"),
    ('time // "1,250"', {}, ("Give the decimal mark", 1), {}, "1.25 exact"),
    ("time\tstatus // 1.250\tF", {}, "If it separates thousands", {}, "1250 exact"),
    ("installed,removed // 01/02/2024,01/03/2024", DAYS, ("may give the day", 0), {}, "29 exact"),
    ("installed,removed // 01/02/2024,01/03/2024", DAYS, ("may give the day", 1), {}, "1 exact"),
    ("installed,removed // 2024-01-01,2024-01-06", {}, "need a unit", {}, "5 exact"),
    ("installed,removed // 2024-01-01,2024-01-15", {"unit": "fortnights"}, "unit=", {"unit": "weeks"}, "2 exact"),
    ("hours // 48", DAYS, "Say", {}, "48 exact"),
    (
        "a,b,time // 2024-01-01,2024-01-06,14:30",
        DAYS,
        "or name two columns",
        {"start": "a", "end": "b"},
        "5 exact",
    ),
    # Files
    ("time,cause\n5,шкив".encode("cp1251"), {}, "or name its", {"encoding": "cp1251"}, "5 exact шкив"),
    ("time,cause\n5,řemen".encode("cp1250"), {}, "If names look wrong", {"encoding": "cp1250"}, "5 exact řemen"),
    ("time;cause // 5;A", {"separator": "semicolon"}, "separator=", {"separator": ";"}, "5 exact A"),
]


@pytest.mark.parametrize(("text", "given", "words", "fill", "expected"), ARGUMENTS, ids=lambda value: str(value)[:20])
def test_advice_to_give_arguments(table, text, given, words, fill, expected):
    path = table(text)
    message = said(path, **given)
    words, *indices = (words,) if isinstance(words, str) else words
    assert words in message
    if not expected[0].isdigit():  # the next step is a question that the user must answer
        with pytest.raises(DataError, match=expected):
            follow(path, message, words, fill=fill, given=given)
        return
    records = summary(follow(path, message, *indices or [words], fill=fill, given=given))
    assert records.startswith(expected[:-3]) if expected.endswith("...") else records == expected


# A table, its arguments, the advice, the table as edited to follow it, and the result.
EDITS = [
    ("time,time // 5,7", {}, "Rename one of them", "time,other // 5,700", "5 exact"),
    (
        "time,candidates,cause // 5,A|B,A|B",
        {},
        "must name exactly one",
        "time,candidates,cause // 5,A|B,B",
        "5 exact A|B =B",
    ),
    ("time,status // 5,kaputt", {}, "write exact, right, left or interval", "time,status // 5,exact", "5 exact"),
    (
        "time,status,cause // 5,F,A // 9,S,A",
        {},
        "empty the cell",
        "time,status,cause // 5,F,A // 9,S,",
        "5 exact A, 9 right",
    ),
    ("time,status,cause // 9,S,A", {}, "correct the status", "time,status,cause // 9,F,A", "9 exact A"),
    (
        "time,event,x1,x2 // 5,1,1,0 // 9,0,0,1",
        {},
        "clear it",
        "time,event,x1,x2 // 5,1,1,0 // 9,0,0,",
        "5 exact 1, 9 right",
    ),
    (
        "time,cause // 5,vlave",
        {"components": ["valve"]},
        "if it is 'valve', spell it so",
        "time,cause // 5,valve",
        "5 exact valve",
    ),
    (
        "time,cause // 5,fan // 7,fans",
        {},
        "spell it in one way",
        "time,cause // 5,fan // 7,fan",
        "5 exact fan, 7 exact fan",
    ),
    (
        "time,event // 0,1 // 5,1 // 9,0",
        {},
        "give the age at that inspection, with the status 'left'",
        "time,event // 2,left // 5,1 // 9,0",
        "2 left, 5 exact, 9 right",
    ),
    (
        "time,upper,status // 5,8,exact",
        {},
        "write interval as its status",
        "time,upper,status // 5,8,interval",
        "5 interval",
    ),
    ("time,upper,status // 5,8,right", {}, "leave this cell blank", "time,upper,status // 8,,right", "8 right"),
    (
        "time,event,left censored // 5,1,1 // 7,1,0 // 9,0,0",
        {},
        "Write left or interval there",
        "time,event,left censored // 5,left,1 // 7,1,0 // 9,0,0",
        "5 left, 7 exact, 9 right",
    ),
    (
        "cycles,remark // 5,cracked // 9,did not fail // 4,leak",
        {},
        "add a column 'status' with exact or right",
        "cycles,remark,status // 5,cracked,exact // 9,did not fail,right // 4,leak,exact",
        "5 exact, 9 right, 4 exact",
    ),
    (
        "start,stop,event // 1,5,1 // 2,7,0",
        {},
        "leave 'stop' blank for the survivors, with their last age in 'start'",
        "start,stop,event // 1,5,1 // 7,,0",
        "1 interval, 7 right",
    ),
    (
        "hours,event // 5,0 // 9,7 // 12,1",
        {},
        "call the columns 'number inspected' and 'number failed'",
        "hours,number failed,number inspected // 5,0,8 // 9,7,9 // 12,1,1",
        "5 right x8, 9 left x7, 9 right x2, 12 left",
    ),
    (
        "hours,inspected,failed // 1,30,2 // 2,28,3 // 3,25,1",
        {},
        "Write them under the names lower, upper and count",
        "lower,upper,count // 0,1,2 // 1,2,3 // 2,3,1 // 3,,24",
        "1 left x2, 1 interval x3, 2 interval, 3 right x24",
    ),
    (
        "failure time,suspension time,rig // 5,30,a",
        {},
        "call them 'failures' and 'suspensions', and remove the other columns",
        "failures,suspensions // 5,30",
        "5 exact, 30 right",
    ),
    (
        "failures,suspensions,period // 5,9,Jan",
        {},
        "with no other columns",
        "failures,suspensions // 5,9",
        "5 exact, 9 right",
    ),
    (
        "installed,removed,cause // 2024-01-01,2024-01-06,A // 2024-01-01,,",
        DAYS,
        "write the last date it was seen working",
        "installed,removed,cause // 2024-01-01,2024-01-06,A // 2024-01-01,2024-01-10,",
        "5 exact A, 9 right",
    ),
    (
        "installed,removed // 2024-01-01,2024-01-06 // 2024-01-01,",
        DAYS,
        "last date it was seen working, and add a column 'status' with right for such units and exact for the failures",
        "installed,removed,status // 2024-01-01,2024-01-06,exact // 2024-01-01,2024-01-10,right",
        "5 exact, 9 right",
    ),
    (
        "hours // 100:30 // 12",
        {},
        "Write them all as hours:minutes:seconds",
        "hours // 100:30:00 // 12:00:00",
        "100.5 exact, 12 exact",
    ),
    ("hours // 100:30 // 12", {}, "or all as numbers", "hours // 100.5 // 12", "100.5 exact, 12 exact"),
    ("minutes // 10:30", {}, "Write it as h:mm:ss", "minutes // 0:10:30", "10.5 exact"),
    ("hours,seen // 14:30,2024-01-06", {}, "Give ages as numbers", "hours,seen // 14.5,2024-01-06", "14.5 exact"),
    (
        "time,cause // 5,A,B // 7,A",
        {},
        "needs quotation marks",
        'time,cause // 5,"A,B" // 7,A',
        "5 exact A|B, 7 exact A",
    ),
    (
        'time,cause // 5,"A // 7,B',
        {},
        "quotation mark that is never closed",
        'time,cause // 5,"A" // 7,B',
        "5 exact A, 7 exact B",
    ),
    ("time,cause\n5,шкив".encode("cp1251"), {}, "Save the file as UTF-8", "time,cause // 5,шкив", "5 exact шкив"),
    (bz2.compress(b"time\n5"), {}, "Unpack it", "time // 5", "5 exact"),
]


@pytest.mark.parametrize(("text", "given", "words", "edited", "expected"), EDITS, ids=lambda value: str(value)[:20])
def test_advice_to_edit_the_table(table, text, given, words, edited, expected):
    assert words in said(table(text), **given)
    assert summary(read_data(table(edited), **given)) == expected


@pytest.mark.parametrize(
    ("text", "given", "words", "left_out", "expected"),
    [
        ("hours // 48", DAYS, "or leave the unit out", "unit", "48 exact"),
        ("time // 5", {"sheet": "Data"}, "does not apply to a text file", "sheet", "5 exact"),
        (
            "a,b // 2024-01-01,2024-01-06",
            {"time": "b", "start": "a", "end": "b", **DAYS},
            "Give either",
            "time",
            "5 exact",
        ),
    ],
)
def test_advice_to_leave_an_argument_out(table, text, given, words, left_out, expected):
    assert words in said(table(text), **given)
    assert summary(read_data(table(text), **{k: v for k, v in given.items() if k != left_out})) == expected


def test_a_model_that_names_parts_which_the_data_lack(table):
    path, families = table("time,status,Teil // 5,F,seal // 7,F,pump"), {"seal": "weibull", "pump": "exponential"}
    with pytest.raises(ValueError, match="Unknown component 'seal'") as caught:
        bm.SeriesModel(path, families)
    assert "components=" not in str(caught.value)
    data = follow(path, str(caught.value), fill={"candidates": "Teil"})
    assert summary(bm.SeriesModel(data, families).data) == "5 exact seal, 7 exact pump"
    with pytest.raises(ValueError, match=r"use read_data\(components="):
        bm.SeriesModel(data, families | {"belt": "weibull"})
    assert summary(read_data(data, ["seal", "pump", "belt"])) == "5 exact seal, 7 exact pump"


def test_covariates_that_could_be_read_in_two_ways(table):
    path = table('time,status,load // 5,F,"1,250"')
    assert follow(path, said(path), 1).to_frame()["load"].tolist() == [1.25]
    path = table("time,status,built // 5,F,01/02/2024 // 7,F,03/04/2024")
    with pytest.raises(DataError, match="Write them as 2024-01-31") as caught:
        bm.SeriesModel(path, covariates=["built"])
    for index, date in enumerate(["2024-02-01", "2024-01-02"]):
        model = bm.SeriesModel(follow(path, str(caught.value), index), covariates=["built"])
        assert model.problem.columns[0].origin == date


@pytest.mark.parametrize(
    ("components", "words"), [("BA", "a list of names"), (["B|A"], "with no '|'"), (["B", "A", "B"], "more than once")]
)
def test_advice_on_the_list_of_components(table, components, words):
    path = table("time,cause // 5,A|B")
    assert words in said(path, components=components)
    data = read_data(path)
    assert "components= is the only argument that applies" in said(data, unit="days")
    assert summary(read_data(path, ["B", "A"])) == summary(read_data(data, ["B", "A"])) == "5 exact B|A"


def test_too_many_rows(table, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 2)
    assert "Write identical rows once, with their number in a 'count' column" in said(table("time // 5 // 5 // 5"))
    assert summary(read_data(table("time,count // 5,3"))) == "5 exact x3"


@pytest.fixture
def workbook(tmp_path):
    def workbook(*sheets, merged=None):
        book = openpyxl.Workbook()
        for number, rows in enumerate(sheets, 1):
            sheet = book.create_sheet(f"Line {number}")
            for row in rows:
                sheet.append(row)
            if merged:
                sheet.merge_cells(merged)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


def test_advice_to_choose_a_sheet(workbook):
    path = workbook([["time"], [5]], [["time"], [7]])
    for given in ({}, {"sheet": "Line 3"}):
        assert "'Line 2'" in said(path, **given)
    assert summary(follow(path, said(path), fill={"sheet": "Line 2"})) == "7 exact"


@pytest.mark.parametrize(
    ("rows", "merged", "words", "edited", "expected"),
    [
        ([[5, "A", 1], [None, "B", 1]], "A2:A3", "with its candidates as A|B", [[5, "A|B", 1]], "5 exact A|B"),
        ([[5, "A", 1], [None, "B", 1]], "A2:A3", "repeat the time", [[5, "A", 1], [5, "B", 1]], "5 exact A, 5 exact B"),
        (
            [[5, "A", 4], [7, "B"]],
            "C2:C3",
            "give each row its number",
            [[5, "A", 3], [7, "B", 1]],
            "5 exact A x3, 7 exact B",
        ),
        (
            [[5, "A"], [7, "B", 2]],
            "B2:C2",
            "give each column its own",
            [[5, "A", 3], [7, "B", 2]],
            "5 exact A x3, 7 exact B x2",
        ),
    ],
)
def test_advice_to_unmerge_cells(workbook, rows, merged, words, edited, expected):
    header = ["time", "cause", "count"]
    assert words in said(workbook([header, *rows], merged=merged))
    assert summary(read_data(workbook([header, *edited]))) == expected


@pytest.mark.parametrize("limit", ["MAX_WORKBOOK_BYTES", "MAX_SHEET_CELLS"])
def test_advice_to_save_a_large_sheet_as_csv(tmp_path, monkeypatch, limit):
    frame = pd.DataFrame({"time": [5, 7], "cause": ["A", "B"]})
    monkeypatch.setattr(limits, limit, 3)
    assert "ave the sheet as CSV" in said(written(frame, tmp_path, "xlsx"))
    assert summary(read_data(written(frame, tmp_path, "csv"))) == "5 exact A, 7 exact B"


def test_advice_to_unpack_a_zip_file(table, tmp_path):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("a.csv", "time\n5")
        archive.writestr("b.csv", "time\n7")
    assert "Unpack it, and read the one table that you want" in said(table(packed.getvalue()))
    assert summary(read_data(zipfile.ZipFile(packed).extract("b.csv", tmp_path))) == "7 exact"
