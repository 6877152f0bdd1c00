"""Follow the advice in each of the chart reader's refusals and warnings, and check what is then read."""

import io

import pandas as pd
import pytest

import bayesmask as bm
from bayesmask.reading.warranty.wording import setting
from tests.reading.advice import complaint, follow
from tests.reading.test_warranty import LONG, PLAIN, ROWS, rows
from tests.reading.test_warranty_layouts import LABELLED, LAYOUTS, PLANTS, YEARS

NUMBERED = "Month,Shipped,2,3,4\n1,100,3,3,5\n2,140,,2,4\n3,150,,,4\n"
EXTRACT = "Month,Shipped,3,4\n1,100,3,5\n2,140,2,4\n3,150,,4\n"
TWICE = "Month,{},Shipped,1,2\n1,A,90,1,2\n1,B,90,3,4\n2,A,80,,1\n2,B,80,,2\n"
EACH = [[1, 1], [2, 2], [2, 87], [1, 3], [2, 4], [2, 83], [1, 1], [1, 79], [1, 2], [1, 78]]
MERGED = [[1, 4], [2, 6], [2, 80], [1, 3], [1, 77]]
NONE_AT_AGE_1 = [[2, 3], [3, 5], [3, 92], *ROWS[4:]]
NONE_AT_AGE_2 = [[1, 3], [3, 5], [3, 92], *ROWS[4:]]
NONE_AT_AGE_3 = [[1, 3], [2, 3], [3, 94], *ROWS[4:]]
NONE_IN_MARCH = [[1, 3], [3, 5], [3, 92], [2, 4], [2, 136], *ROWS[7:]]
NO_FEBRUARY = [*ROWS[:4], *ROWS[7:]]


def complaint_of(tmp_path, text, words, **options):
    (path := tmp_path / "chart.csv").write_text(text, "utf-8")
    outcome, message = complaint(path, bm.read_warranty, **options)
    assert outcome != "silent"
    assert words in message
    return path, message


# The chart, the words that open the advice (or the index of its argument), any values to supply, and the right rows.
ARGUMENTS = [
    (PLAIN.replace("Shipped", "Out"), "Name the column of shipments", {"shipped": "Out"}, ROWS),
    ("Month,Sold,Built,2,3,4\n1,100,9,3,3,5\n2,140,9,,2,4\n3,150,9,,,4\n", "Say which", {"shipped": "Sold"}, ROWS),
    ("Run,Shipped,1,2,3\na,100,3,3,5\nb,140,,2,4\nc,150,,,4\n", "If each row was shipped", {}, ROWS),
    (
        LONG.replace("cohort", "out").replace("period", "seen").replace("returns", "back"),
        "For long form",
        {"cohort": "out", "period": "seen", "returns": "back"},
        ROWS,
    ),
    (PLAIN.replace("100", "1.000"), 1, {}, [*ROWS[:3], [3, 989], *ROWS[4:]]),
    (PLAIN.replace("3,3,5", "3,,5"), "If a blank means no returns", {}, NONE_AT_AGE_2),
    (PLAIN.replace("3,3,5", "3,3,"), "If a blank means no returns", {}, NONE_AT_AGE_3),
    (
        "Month,Shipped,1,2,3\n1,100,3,3,5\n2,140,0,4,\n3,150,0,,\n",
        "If they are ages",
        {},
        [*ROWS[:4], [2, 4], [2, 136], [1, 150]],
    ),
    (
        "Month,Shipped,1,2,3\n1,100,3,3,5\n2,140,2,4,1\n3,150,4,1,1\n",
        "If the periods are ages",
        {},
        [*ROWS[:6], [3, 1], [3, 133], [1, 4], [2, 1], [3, 1], [3, 144]],
    ),
    (
        "Month,Shipped,1,2,3\n1,100,0,3,5\n2,140,0,0,4\n3,150,0,0,0\n",
        0,
        {},
        [[2, 3], [3, 5], [3, 92], [2, 4], [2, 136], [1, 150]],
    ),
    (
        "Month,Shipped,1,2,3\n1,100,0,3,5\n2,140,0,0,4\n3,150,0,0,0\n",
        1,
        {},
        [[1, 3], [2, 5], [2, 92], [1, 4], [1, 136]],
    ),
    (
        "cohort,shipped,period,returns\n1,90,2,1\n1,90,3,6\n2,90,3,0\n1,90,4,5\n2,90,4,6\n3,90,4,1\n",
        "If that is wrong",
        {},
        [[2, 1], [3, 6], [4, 5], [4, 78], [3, 6], [3, 84], [2, 1], [2, 89]],
    ),
    (
        "cohort,shipped,period,returns\n" + "".join(f"{c},90,{c},8\n" for c in range(5, 9)),
        "If the warranty ends there",
        {},
        [[1, 8], [1, 82]] * 4,
    ),
    (EXTRACT, "If nothing came back", {}, NONE_AT_AGE_1),
    (EXTRACT, "If that is right", {}, [[2, 3], [3, 5], [3, 90], *ROWS[4:]]),
    (
        LONG.replace("1,100,2,3\n", "").replace("150,4,4", "150,4,5"),
        "If that is right",
        {},
        [*NONE_AT_AGE_1[:6], [1, 5], [1, 145]],
    ),
    (
        "Month,Shipped,1,2,3\n1,900,0,30,31\n2,900,,29,28\n3,900,,,30\n",
        "If nothing came back",
        {},
        [[2, 30], [3, 31], [3, 839], [1, 29], [2, 28], [2, 843], [1, 30], [1, 870]],
    ),
    (
        LONG.replace("1,100,3,3\n", "").replace("2,140,3,2", "2,140,3,0"),
        "Elsewhere the chart writes 0",
        {},
        NONE_IN_MARCH,
    ),
    (
        "Month,Part,Shipped,1\n1,X1,60,1\n1,X2,30,3\n",
        "or name the columns that divide a cohort",
        {"by": ["Part"]},
        [[1, 1], [1, 59], [1, 3], [1, 27]],
    ),
    (TWICE.format("Plant"), "If that is right", {}, EACH),
    (TWICE.format("Shift"), "If each has its own", {"by": ["Shift"]}, EACH),
    (
        TWICE.format("Symptom"),
        "If they differ in cause",
        {"candidates": "Symptom"},
        [[1, 3], [1, 1], [2, 4], [2, 2], [2, 80], [1, 2], [1, 1], [1, 77]],
    ),
]


@pytest.mark.parametrize(("text", "choice", "fill", "expected"), ARGUMENTS)
def test_advice_to_give_an_argument(tmp_path, text, choice, fill, expected):
    path, message = complaint_of(tmp_path, text, choice if isinstance(choice, str) else "")
    for name, value in fill.items():
        message = message.replace(setting(name), setting(name, value))
    rest = {name: value for name, value in fill.items() if name == "candidates"}
    data = follow(path, message, choice, fill=rest, reader=bm.read_warranty, flags=["--warranty", "interval"])
    assert rows(data) == expected


def test_advice_for_an_extract_that_begins_after_the_last_shipment(tmp_path):
    text = "Month,Shipped,4,5\n1,1000,3,5\n2,1000,4,2\n"
    path, message = complaint_of(tmp_path, text, "no cohort has a number")
    assert "lag=1 (--warranty lag=1)" in message
    _, message = complaint_of(tmp_path, text, "read as an extract", lag=1)
    flags = ["--warranty", "interval:lag=1"]
    data = follow(path, message, "If that is right", given={"lag": 1}, reader=bm.read_warranty, flags=flags)
    assert data.to_frame().groupby("cohort")["entry"].first().tolist() == [2, 1]
    assert rows(data)[:2] == [[3, 3], [4, 5]]


RUNNING = f"Month,Shipped,{','.join(map(str, range(1, 13)))}\n1,500,"
# The chart, its advice, the chart as that advice would change it, and the right rows.
EDITS = [
    (PLAIN + ",390,3,5,13\n", "write 'Total' here", PLAIN + "Total,390,3,5,13\n", ROWS),
    (
        PLAIN.replace("2024-02,140,,2,4\n", ""),
        "If none were shipped then, add a row with 0",
        PLAIN.replace("140,,2,4", "0"),
        NO_FEBRUARY,
    ),
    (
        LABELLED.replace("2023,2024\n", "2024\n").replace("7400,", "").replace(",39,", ",").replace("71,", ""),
        "If none were shipped then, add a column with 0",
        LABELLED.replace("7400", "0").replace("39", "").replace("71", ""),
        [*YEARS[:4], *YEARS[7:]],
    ),
    (
        LONG.replace("2,140,3,2\n2,140,4,4\n", ""),
        "give their number and leave the period blank",
        LONG.replace("2,140,3,2\n2,140,4,4\n", "2,140,,\n"),
        [*ROWS[:4], [2, 140], *ROWS[7:]],
    ),
    (
        "Month,Shipped,2,4\n1,100,3,5\n2,140,,4\n3,150,,4\n",
        "add a column with 0 for each cohort that was in service",
        "Month,Shipped,2,3,4\n1,100,3,0,5\n2,140,,0,4\n3,150,,,4\n",
        NONE_IN_MARCH,
    ),
    (
        "cohort,shipped,period,returns\n1,100,1,3\n1,100,3,5\n",
        "If none were returned then, add a row with 0",
        "cohort,shipped,period,returns\n1,100,1,3\n1,100,3,5\n1,100,2,0\n",
        NONE_AT_AGE_2[:3],
    ),
    (PLAIN.replace("2024-04", "2024-03"), "Correct its heading", PLAIN, ROWS),
    (PLAIN.replace("2024-04", "Arp 2024"), "Correct the heading", PLAIN, ROWS),
    (
        "Month,Shipped,1,2,Load\n1,90,4,6,1.5\n2,80,,3,2\n",
        "move it before the periods",
        "Month,Shipped,Load,1,2\n1,90,1.5,4,6\n2,80,2,,3\n",
        MERGED,
    ),
    (
        PLAIN.replace("150,,,4", "75,,,3") + "2024-03,75,,,1\n",
        "also their numbers shipped if they are separate shipments",
        PLAIN,
        ROWS,
    ),
    (
        TWICE.format("Plant"),
        "If it is the whole cohort's, merge those rows and add up their returns",
        "Month,Plant,Shipped,1,2\n1,A,90,4,6\n2,A,80,,3\n",
        MERGED,
    ),
    (
        TWICE.format("Plant").replace("B,90", "B,").replace("B,80", "B,"),
        "Give it, or merge the cohort's rows",
        "Month,Plant,Shipped,1,2\n1,A,90,4,6\n2,A,80,,3\n",
        MERGED,
    ),
    (
        "Month,Shipped,Mode,1,2\n1,90,A,4,6\n2,80,,,3\n,,A,,1\n,,B,,2\n",
        "Write 'Total' here",
        "Month,Shipped,Mode,1,2\n1,90,A,4,6\n2,80,Total,,3\n,,A,,1\n,,B,,2\n",
        [*MERGED[:3], [1, 2], [1, 1], [1, 77]],
    ),
    (
        "Month,Shipped,Mode,1\n1,60,A,1\n1,30,B,3\n",
        "Give their total in each",
        "Month,Shipped,Mode,1\n1,90,A,1\n1,90,B,3\n",
        [[1, 3], [1, 1], [1, 86]],
    ),
    (
        "Lot,Shipped,Part,1\n1,50,,3\n,,A,1\n,,B,2\n",
        "Write 'Total' here",
        "Lot,Shipped,Part,1\n1,50,Total,3\n,,A,1\n,,B,2\n",
        [[1, 2], [1, 1], [1, 47]],
    ),
    (
        "Lot,Shipped,Part,1\n1,50,,3\n,,A,1\n,,B,2\n",
        "or '?' if the causes are unknown",
        "Lot,Shipped,Part,1\n1,50,?,3\n,,A,1\n,,B,2\n",
        [[1, 2], [1, 1], [1, 3], [1, 44]],
    ),
    (
        "Sold,Mode,1\n50,A,1\n50,B,2\n",
        "Add a column of cohorts",
        "Cohort,Sold,Mode,1\n1,50,A,1\n1,50,B,2\n",
        [[1, 2], [1, 1], [1, 47]],
    ),
    (
        "Cumulative returns\n" + PLAIN.replace("3,3,5", "3,6,11").replace("2,4\n", "2,6\n"),
        "take the words",
        PLAIN,
        ROWS,
    ),
    (
        RUNNING + ",".join(str(k + k // 2) for k in range(1, 13)),
        "subtract from each the one before it",
        RUNNING + ",".join(["1", "2"] * 6),
        [*([k, 2 - k % 2] for k in range(1, 13)), [12, 482]],
    ),
    (
        "Month,Shipped,1,2,3\n1,100,3,5,0\n2,140,,2,0\n",
        "If they are still to come, leave them blank",
        "Month,Shipped,1,2,3\n1,100,3,5,\n2,140,,2,\n",
        [[1, 3], [2, 5], [2, 92], [1, 2], [1, 138]],
    ),
    (
        "Month,Shipped,1,2,3\nJan,100,3,3,5\nFeb,140,2,4,0\nMar,150,4,0,0\n",
        "If they are still to come, leave them blank",
        "Month,Shipped,1,2,3\nJan,100,3,3,5\nFeb,140,2,4,\nMar,150,4,,\n",
        ROWS,
    ),
    (
        "Month,Shipped,1,2,3\nJan,100,3,3,5\nFeb,140,,2,4\nMar,150,,,4\n",
        "label the cohorts and the periods alike",
        "Month,Shipped,Jan,Feb,Mar\nJan,100,3,3,5\nFeb,140,,2,4\nMar,150,,,4\n",
        ROWS,
    ),
    ("Lot,Shipped,Feb,Mar,Apr\n1,100,3,3,5\n2,140,,2,4\n3,150,,,4\n", "Label both alike", PLAIN, ROWS),
    (
        "Month,Shipped,2024-01\n2024Q1,100,3\n",
        "periods of the same length",
        "Month,Shipped,2024Q1\n2024Q1,100,3\n",
        [[1, 3], [1, 97]],
    ),
    (PLAIN.replace("2024-03,150", "3,150"), "Write them alike", PLAIN, ROWS),
    (
        "cohort,shipped,period,returns\nJan,100,Jan,3\n",
        "needs its year",
        "cohort,shipped,period,returns\nJan 2024,100,Jan 2024,3\n",
        [[1, 3], [1, 97]],
    ),
    (
        "cohort,shipped,months in service,returns\n2024Q1,100,1,3\n2024Q1,100,2,1\n2024Q2,90,1,2\n",
        "Give a wide chart, with 0 for every period that was watched",
        "cohort,shipped,1 MIS,2 MIS\n2024Q1,100,3,1\n2024Q2,90,2,\n",
        [[1, 3], [2, 1], [2, 96], [1, 2], [1, 88]],
    ),
    (
        "Month,Shipped,1,2,Total\n1,90,4,10,10\n2,80,,3,3\n",
        "Check that each cell holds one period's returns",
        "Month,Shipped,1,2,Total\n1,90,4,6,10\n2,80,,3,3\n",
        MERGED,
    ),
    (
        "2022,2023,2024\n100,140,150\n30,40,50\n30,40,\n30,,\n",
        "label the rows in a first column: 'Shipped', and then the periods",
        ",2022,2023,2024\nShipped,100,140,150\n1,30,40,50\n2,30,40,\n3,30,,\n",
        [[1, 30], [2, 30], [3, 30], [3, 10], [1, 40], [2, 40], [2, 60], [1, 50], [1, 100]],
    ),
]


@pytest.mark.parametrize(("text", "advice", "changed", "expected"), EDITS)
def test_advice_to_change_the_file(tmp_path, chart, text, advice, changed, expected):
    complaint_of(tmp_path, text, advice)
    assert rows(chart(changed)) == expected


def test_labelling_the_cohorts_of_an_extract(tmp_path, chart):
    complaint_of(tmp_path, "Shipped,3,4\n100,3,5\n140,2,4\n150,,4\n", "add a column that labels them")
    assert rows(chart(EXTRACT, before="zero")) == NONE_AT_AGE_1


def test_deleting_the_zeros_that_pad_an_extract(tmp_path, chart):
    complaint_of(tmp_path, "Month,Shipped,1,2,3\n1,900,0,30,31\n2,900,,29,28\n3,900,,,30\n", "delete those periods")
    with pytest.warns(bm.DataWarning, match="read as an extract"):
        data = chart("Month,Shipped,2,3\n1,900,30,31\n2,900,29,28\n3,900,,30\n")
    assert rows(data)[:3] == [[2, 30], [3, 31], [3, 810]]


def test_writing_zeros_in_last_periods_that_have_passed(tmp_path, chart):
    text = "Month,Shipped,1,2,3\n1,100,1,1,\n2,140,,1,\n"
    complaint_of(tmp_path, text, "If they have passed with no returns, write 0", blanks="zero")
    assert rows(chart(text.replace(",\n", ",0\n"), blanks="zero")) == [[1, 1], [2, 1], [3, 98], [1, 1], [2, 139]]


BY_AGE = "cohort,shipped,age,returns\n1,100,1,3\n1,100,2,3\n1,100,3,5\n2,140,1,2\n2,140,2,4\n3,150,1,4\n"


@pytest.mark.parametrize(
    "text", [PLAIN, "Returns, all plants\n\n" + NUMBERED, LONG, BY_AGE, PLANTS, LABELLED, *LAYOUTS]
)
def test_a_chart_given_to_read_data_is_pointed_to_read_warranty(tmp_path, text):
    (path := tmp_path / "chart.csv").write_text(text, "utf-8")
    for source in [path] if text.startswith("Returns") else [path, pd.read_csv(io.StringIO(text))]:
        assert "read it with read_warranty (--warranty interval)" in complaint(source)[1]
        assert bm.read_warranty(source).n_units in (390, 4700, 20_700)


@pytest.mark.parametrize(
    "text",
    [
        "time,count,1,2,3\n1,4,1,0,0\n-2,5,0,1,1\n",
        "Lot,Units installed,Age,Failed\n1,100,5,2\n2,100,8,4\n3,100,-9,7\n",
        "time,status,ship date,qty\n5,F,2024-01,3\n-7,S,2024-02,4\n",
    ],
)
def test_a_table_of_units_is_not_taken_for_a_chart(refusal, text):
    assert "warranty" not in refusal(text)
