import datetime as dt
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesmask as bm

PLAIN = "Month,Shipped,2024-02,2024-03,2024-04\n2024-01,100,3,3,5\n2024-02,140,,2,4\n2024-03,150,,,4\n"
# The last age and the count of each row: every cohort's returns, and then its survivors.
ROWS = [[1, 3], [2, 3], [3, 5], [3, 89], [1, 2], [2, 4], [2, 134], [1, 4], [1, 146]]
SETS = (
    "Cohort,Shipped,Candidates,2,3,4\n1,100,A,2,,1\n{0},A|B,1,3,4\n2,140,B,,2,4\n{1},A,,,0\n3,150,?,,,4\n",
    [("1,100", "2,140"), ("1,", "2,"), (",", ",")],
)
LONG = "cohort,shipped,period,returns\n1,100,2,3\n1,100,3,3\n1,100,4,5\n2,140,3,2\n2,140,4,4\n3,150,4,4\n"


def rows(data):
    return np.column_stack([data.records.rows.last_seen, data.records.rows.count]).tolist()


@pytest.mark.parametrize(
    ("ages", "shape", "scale", "loglik", "coming"),
    [("interval", 1.39370, 15.3511, -94.07173, 15.40), ("end", 2.49278, 6.69505, -85.90917, 28.59)],
)
def test_the_known_fits(chart, ages, shape, scale, loglik, coming):
    data = chart(PLAIN, ages)
    fit = bm.fit_mle(bm.SeriesModel(data, "weibull"))
    np.testing.assert_allclose([*fit.summary()["estimate"], fit.loglik], [shape, scale, loglik], rtol=1e-5)
    assert fit.forecast(1)["estimate"].iloc[0] == pytest.approx(coming, abs=0.005)
    assert f"With ages={ages!r}" in data.notes[0]
    assert "matters" in data.notes[0]


@pytest.mark.parametrize(
    ("labels", "unit"),
    [
        ("1;2;3;4", None),
        ("Month 1;Month 2;Month 3;Month 4", "months"),
        ("Nov 2023;Dec 2023;Jan 2024;February 2024", "months"),
        ("Nov-23;Dec-23;Jan-24;Feb-24", "months"),
        ("Nov;Dec;Jan;Feb", "months"),
        ("11/2023;12/2023;01/2024;02/2024", "months"),
        ("202311;202312;202401;202402", "months"),
        ("2023M11;2023M12;2024M01;2024M02", "months"),
        ("2024-01-31;2024-02-29;2024-03-31;2024-04-30", "months"),
        ("2023-02-01;2023-03-01;2023-04-01;2023-05-01", "months"),
        ("11/1/2023;12/1/2023;1/1/2024;2/1/2024", "months"),
        ("01.11.2023;01.12.2023;01.01.2024;01.02.2024", "months"),
        ("1/1/2024;2/1/2024;3/1/2024;4/1/2024", None),
        ("45292;45323;45352;45383", "months"),
        ("2023Q3;2023Q4;2024Q1;2024Q2", "quarters"),
        ("Q3 23;Q4 23;Q1 24;Q2 24", "quarters"),
        ("Q3;Q4;Q1;Q2", "quarters"),
        ("2023-07-01;2023-10-01;2024-01-01;2024-04-01", "quarters"),
        ("2020-W52;2020-W53;2021-W01;2021-W02", "weeks"),
        ("Week 7;Week 8;Week 9;Week 10", "weeks"),
        ("2024-01-22;2024-01-29;2024-02-05;2024-02-12", "weeks"),
        ("2021;2022;2023;2024", "years"),
    ],
)
@pytest.mark.parametrize("lag", [0, 1])
def test_periods_as_people_label_them(chart, labels, unit, lag):
    a, b, c, _ = labels = labels.split(";")
    data = chart(f",Units sold,{','.join(labels[lag : lag + 3])}\n{a},100,3,3,5\n{b},140,,2,4\n{c},150,,,4\n")
    assert rows(data) == ROWS
    assert data.records.unit == unit or (lag == 0 and data.records.unit is None)


@pytest.mark.parametrize(
    "text",
    [
        "Returns; all plants\n\nShip month;Qty;Feb 2024;Mar 2024;Apr 2024;Total;Rate %\nJan 2024;100;3;3;5;11;11,0\n"
        "Feb 2024;140;-;2;4;6;4,3\nMar 2024;150;\u2013;-;4;4;2,7\nTotal;390;3;5;13;21;5,4\n\nSource: service desk\n",
        "Month,Shipped,Returns,,\n,,Feb,Mar,Apr\nJan 2024,100,3,3,5\nFeb 2024,140,,2,4\nMar 2024,150,,,4\n",
        "Month,Shipped,2,3,4\n1,100,3,3,5\n2,140,0,2,4\n3,150,0,0,4\n",
        "Month,Shipped,1,2,3,4,5\n1,100,,3,3,5,\n2,140,,,2,4,\n3,150,,,,4,\n4,160,,,,,\n",
        "Month,Shipped,4,3,2\n3,150,4,,\n2,140,4,2,\n1,100,5,3,3\n",
        "Month,Shipped,1,2,3\n1,100,3,3,5\n2,140,2,4\n3,150,4\n",
        "Month,Shipped,1 MIS,2 MIS,3 MIS\nJan 2024,100,3,3,5\nFeb 2024,140,2,4,\nMar 2024,150,4,,\n",
        ",,Months in service\nLot,Shipped,0,1,2\n11,100,3,3,5\n12,140,2,4,\n13,150,4,,\n",
        LONG,
        "Month,Shipped,returns_2,returns_3,returns_4\n1,1.0E+02,3,3,5\n2,1.4E+02,,2,4\n3,1.5E+02,,,4\n",
        "Month,Shipped,1,2,3,4\n0,0,,,,\n1,100,,3,3,5\n2,140,,,2,4\n3,150,,,,4\n",
        "Ship month,Return month,Units shipped,Claims\n2024-01,2024-01,100,3\n,2024-02,,3\n,2024-03,,5\n"
        "2024-02,2024-02,140,2\n,2024-03,,4\n2024-03,2024-03,150,4\n",
        "cohort,shipped,age,returns\n1,100,1,3\n1,100,2,3\n1,100,3,5\n2,140,1,2\n2,140,2,4\n3,150,1,4\n",
    ],
)
def test_layouts(chart, text):
    assert rows(chart(text)) == ROWS


@pytest.mark.parametrize(
    ("cell", "separator"), [('"1,100"', ","), ("1.100", ";"), ("1 100", "\t"), ("1.100", ","), ("1.100E+03", ";")]
)
def test_thousands(chart, cell, separator):
    assert chart(PLAIN.replace(",", separator).replace("100", cell)).n_units == 1390


@pytest.mark.parametrize("repeats", SETS[1])
def test_candidate_sets_count_the_shipments_once(chart, repeats):
    data = chart(SETS[0].format(*repeats))
    failures = data.to_frame().groupby("candidates")["count"].sum().to_dict()
    assert (data.components, failures) == (("A", "B"), {"": 369, "A": 3, "A|B": 12, "B": 6})


def test_a_workbook_with_merged_cells_and_a_second_sheet(tmp_path, chart):
    book, months = openpyxl.Workbook(), [dt.date(2024, month, 1) for month in (1, 2, 3, 4)]
    book.active.append(["Read me"])
    sheet = book.create_sheet("Chart")
    for row in [
        ["Units shipped and returned"],
        [None, "Month", "Shipped", "Suspects", *months[1:]],
        [None, months[0], 100, "A", 2, None, 1],
        [None, None, None, "A|B", 1, 3, 4],
        [None, None, None, "Subtotal", 3, 3, 5],
        [None, months[1], 140, "B", None, 2, 4],
        [None, months[2], 150, None, None, None, 4],
    ]:
        sheet.append(row)
    sheet.merge_cells("B3:B5")
    sheet.merge_cells("C3:C5")
    book.save(tmp_path / "chart.xlsx")
    data = bm.read_warranty(tmp_path / "chart.xlsx")
    assert data.to_frame().iloc[:, :7].equals(chart(SETS[0].format(",", ",")).to_frame().iloc[:, :7])
    assert data.records.unit == "months"


@pytest.mark.parametrize("seed", range(6))
def test_any_chart_is_the_units_that_made_it_in_any_order_and_form(seed):
    rng, lag = np.random.default_rng(seed), seed % 2
    periods = pd.period_range("2023-11-01", periods=7, freq="MQW"[seed % 3])
    units = pd.DataFrame({"c": rng.integers(0, 5, 900), "k": np.ceil(rng.exponential(6, 900)).astype(int)})
    units["candidates"] = rng.choice(["A", "B", "A|B"], 900)
    units["watched"] = 7 - lag - units["c"]
    back = units[units["k"] <= units["watched"]]
    long = back.assign(cohort=periods[back["c"]], period=periods[back["c"] + back["k"] - 1 + lag])
    long["shipped"] = back["c"].map(units["c"].value_counts())
    long = long.groupby(["cohort", "shipped", "candidates", "period"]).size().rename("returns")
    wide = long.unstack()
    expected = units.assign(age=units[["k", "watched"]].min(axis=1))
    expected.loc[units["k"] > units["watched"], "candidates"] = ""
    for frame in (long.sample(frac=1, random_state=rng).reset_index(), wide.sample(frac=1, random_state=rng)):
        found = bm.read_warranty(frame, "end", components=["B", "A"] if seed > 2 else None).to_frame()
        found = found.replace("B|A", "A|B").groupby(["time", "candidates"])["count"].sum()
        assert found.to_dict() == expected.groupby(["age", "candidates"]).size().to_dict()


def test_the_limit(chart):
    with pytest.warns(bm.DataWarning, match=r"5 returns beyond limit=2 \(line 2, column '2024-04'\)"):
        data = chart(PLAIN, limit=2)
    assert rows(data) == [[1, 3], [2, 3], [2, 94], *ROWS[4:]]
    assert data.records.warranty == 2
    assert rows(chart(PLAIN.replace("3,3,5", "3,3,"), limit=2)) == rows(data)
    assert rows(chart(PLAIN, limit=12)) == ROWS


def test_blanks_inside_the_triangle(chart):
    assert rows(chart(PLAIN.replace("3,3,5", "3,-,5"), blanks="zero"))[:3] == [[1, 3], [3, 5], [3, 92]]
    short = PLAIN.replace("3,3,5", "3,3,")
    assert rows(chart(short, blanks="zero"))[2] == [3, 94] == rows(chart(PLAIN.replace("3,3,5", "3,3,0")))[2]
    with pytest.warns(bm.DataWarning, match="line 2, column '2024-04'"):
        assert rows(chart(short))[2] == [2, 94]
    assert rows(chart(LONG.replace("1,100,4,5\n", "")))[2] == [3, 94]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PLAIN.replace("140", "5"), "line 3, column '2024-04': '4' brings the cohort's returns to 6, more than the 5"),
        (PLAIN.replace("3,3,5", "3,,5"), "line 2, column '2024-03': a blank leaves a gap"),
        (PLAIN.replace(",,2,4", ",,,4"), "line 3, column '2024-03': a blank leaves a gap"),
        (PLAIN.replace("2024-04", "2024-05"), "gap in the periods before column '2024-05'"),
        (PLAIN.replace("2024-02,140,,2,4\n", ""), "line 3, column 'Month': there is a gap in the cohorts"),
        ("Month,Shipped,2 MIS,3 MIS\nJan,100,3,5\nFeb,140,4,\n", "There is a gap: no cohort has a number"),
        (PLAIN.replace("2024-04", "2024-03"), "repeats a period"),
        (PLAIN.replace("2024-04", "Arp 2024"), "'Arp 2024' holds numbers"),
        (PLAIN.replace(",,,4", ",1,,4"), "line 4, column '2024-02': '1' units came back before"),
        (PLAIN.replace(",,2,4", ",,2.5,4"), "line 3, column '2024-03': '2.5' is not a whole number"),
        (PLAIN.replace(",,2,4", ",,-2,4"), "'-2' is not a whole number"),
        (PLAIN.replace(",,2,4", ",,#REF!,4"), "'#REF!' is not a whole number"),
        (PLAIN.replace("140", ""), "line 3, column 'Shipped': a blank"),
        (PLAIN.replace("100", "1.000"), "may have a thousands separator"),
        (PLAIN + ",390,3,5,13\n", "line 5, column 'Month': a blank is not a period"),
        (PLAIN + "2024-03,150,,,1\n", "line 5, column 'Month': an earlier row has the same cohort"),
        ("Cumulative returns\n" + PLAIN, "cumulative"),
        (SETS[0].format("1,99", ","), "line 3, column 'Shipped': '99' differs"),
        ("Lot,Shipped,Part,1,2\n1,50,,3,2\n,,A,1,1\n,,B,2,1\n", "line 2, column 'Part': this row is the sum"),
        ("Month,Shipped,1,2,3\n1,100,3,3,5\n2,140,0,4,\n3,150,0,,\n", "may be ages or periods of the calendar"),
        ("Month,Shipped,1,2,3\nJan,100,3,3,5\nFeb,140,0,2,4\nMar,150,0,0,4\n", "may be ages or periods"),
        ("Month,Shipped,1,2,3\nJan,100,3,3,5\nFeb,140,2,4,0\nMar,150,4,0,0\n", "still to come"),
        ("Month,Shipped,1,2,3\n1,100,3,3,5\n2,140,2,4,0\n3,150,4,0,0\n", "columns='ages'"),
        ("Month,Shipped,1,2,3\n1,100,0,3,5\n2,140,0,0,4\n3,150,0,0,0\n", "lag=0"),
        (LONG.replace(",4,", ",5,"), "line 4, column 'period': there is a gap"),
        ("Month,Shipped,2024-01,2024-04\n2024-01,100,3,3\n", "gap in the periods"),
        (LONG + "3,150,4,1\n", "same cohort and period"),
        ("time,status\n1,exact\n", "Found no table"),
    ],
)
def test_refusals(chart, text, words):
    with pytest.raises(bm.DataError) as caught:
        chart(text)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Month,Shipped,1,2,Total\n1,100,3,5,5\n2,140,,2,2\n", "not the sum of the returns on line 2"),
        ("Month,Shipped,1,2,3\n1,100,3,5,0\n2,140,,2,0\n", "only zeros"),
        ("cohort,shipped,period,returns\n1,90,2,1\n1,90,3,6\n2,90,3,0\n", "If that is wrong, say lag=0"),
        ("cohort,shipped,period,returns\n" + "".join(f"{c},90,{c},8\n" for c in range(5, 9)), "limit=1"),
        (
            f"Month,Shipped,{','.join(map(str, range(1, 13)))}\n1,100,{','.join(map(str, range(12)))}\n",
            "running totals",
        ),
    ],
)
def test_doubts(chart, text, words):
    with pytest.warns(bm.DataWarning, match=words):
        chart(text)


@pytest.mark.parametrize("options", [{"ages": "mid"}, {"limit": 0}, {"limit": 1.5}, {"lag": -1}, {"blanks": 0}])
def test_bad_arguments(chart, options):
    with pytest.raises(bm.DataError, match=next(iter(options))):
        chart(PLAIN, **options)


def test_a_damaged_chart_is_read_or_refused_and_never_crashes():
    rng, read = np.random.default_rng(0), 0
    junk = ["", "", "0", "0", "-", "7", "x", "Total", "2024-01", "Jan", "1e400", "2024-01-15", "Q1", "\u00b2"]
    for text in [PLAIN, LONG, SETS[0].format(",", ",")] * 30:
        cells = np.array([line.split(",") for line in text.splitlines()], dtype=object)
        cells.flat[rng.integers(0, cells.size, 2)] = rng.choice(junk, 2).tolist()
        try:
            with warnings.catch_warnings(action="ignore", category=bm.DataWarning):
                found = bm.read_warranty(pd.DataFrame(cells[1:], columns=cells[0])).records.rows
        except bm.DataError:
            continue
        read += 1
        assert (found.count > 0).all()
        assert (found.time > 0).all()
    assert read > 5
