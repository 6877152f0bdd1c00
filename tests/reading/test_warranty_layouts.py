"""Charts with worded headings, transposed, without cohorts, and with other columns."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesmask as bm
from bayesmask.data.timeline import Timeline
from tests.reading.test_warranty import PLAIN, ROWS, rows

WORDED = "Year Shipped,Quantity Shipped,{},{},{}\n2022,5200,31,47,58\n2023,7400,,39,71\n2024,8100,,,52\n"
BY_AGE = "5200,7400,8100\n31,39,52\n47,71,\n58,,\n"
LABELLED = "Return year,2022,2023,2024\nUnits sold,5200,7400,8100\n2023,31,,\n2024,47,39,\n2025,58,71,52\n"
NO_COHORTS = "Ship,{},{},{}\n5200,31,47,58\n7400,*,39,71\n8100,*,*,52\n"
YEARS = [[1, 31], [2, 47], [3, 58], [3, 5064], [1, 39], [2, 71], [2, 7290], [1, 52], [1, 8048]]
LAYOUTS = [
    WORDED.format("Returned 2023", "Returned 2024", "Returned 2025"),
    "Shipped 2022,Shipped 2023,Shipped 2024\n" + BY_AGE,
    NO_COHORTS.format("Month1", "Month2", "Month3"),
]
PLANTS = (
    "Month,Plant,Shipped,2024-02,2024-03,2024-04\n2024-01,North,1000,10,9,12\n2024-01,South,500,15,16,13\n"
    "2024-02,North,1200,,11,13\n2024-02,South,400,,12,11\n2024-03,North,900,,,8\n2024-03,South,700,,,22\n"
    "2024-04,North,800,,,\n2024-04,South,600,,,\n"
)


@pytest.mark.parametrize("text", LAYOUTS)
def test_the_known_fit_in_each_layout(chart, text):
    data = chart(text)
    assert (data.n_units, data.n_failures) == (20_700, 298)
    np.testing.assert_allclose(bm.fit_mle(bm.SeriesModel(data)).summary()["estimate"], [1.375, 41.76], rtol=4e-4)


@pytest.mark.parametrize(
    "heading",
    [
        "{} failures",
        "Claims FY{}",
        "No. failed in {}",
        "Qty returned ({})",
        "returns_{}",
        "UnitsReturned{}",
        "RMAs {}",
        "Rückläufer {}",
        "X{}",
        "Repairs to {}-12-31",
    ],
)
def test_any_words_around_the_periods(chart, heading):
    text = WORDED.format(*map(heading.format, (2023, 2024, 2025)))
    if "-12-31" in heading:
        text = text.replace("\n2022,", "\n2022-12-31,").replace("\n2023,", "\n2023-12-31,")
        text = text.replace("\n2024,", "\n2024-12-31,")
    data = chart(text)
    assert (rows(data), data.records.unit) == (YEARS, "years")


@pytest.mark.parametrize("heading", ["Return rate {}", "Claim cost {}", "Shipped {}", "Survivors {}", "% {}"])
def test_other_figures_by_period_are_not_returns(chart, heading):
    with pytest.raises(bm.DataError):
        chart(WORDED.format(*map(heading.format, (2023, 2024, 2025))))


@pytest.mark.parametrize(
    "text",
    [
        "Sales Jan 2024,Sales Feb 2024,Sales Mar 2024\n" + BY_AGE,
        "Cohort 1,Cohort 2,Cohort 3\n" + BY_AGE,
        "Returns by year built\n\n2022,2023,2024\n" + BY_AGE,
        "Built 2022,Built 2023,Built 2024\n5200,7400,8100\n31,*,*\n47,39,*\n58,71,52\n",
        ("Units sold 2022,Units sold 2023,Units sold 2024\n" + BY_AGE).replace(",", ";"),
        "Sold 2022,Sold 2023,Sold 2024,Notes\n" + BY_AGE.replace("52\n", "52,checked\n"),
        LABELLED,
        LABELLED.replace("\n202", "\nFailed in 202") + "Total,136,110,52\n\nSource: the service desk\n",
        ",2022,2023,2024,Total\n2023,31,,,31\n2024,47,39,,86\n2025,58,71,52,181\nShipped,5200,7400,8100,20700\n",
        "Years in service,2022,2023,2024\nQty,5200,7400,8100\n1,31,39,52\n2,47,71\n3,58\n",
        "Shipped,5200,7400,8100\nMonth 1,31,,\nMonth 2,47,39,\nMonth 3,58,71,52\n",
        NO_COHORTS.format("Jan 2024", "Feb 2024", "Mar 2024"),
        NO_COHORTS.format("Failures wk 7", "Failures wk 8", "Failures wk 9") + "Total,31,86,181\n",
        "Units in service,1,2,3\n5200,31,47,58\n7400,39,71,\n8100,52,,\n",
        "Sold,Failure mode,1,2,3\n5200,A,31,47,58\n,B,0,0,0\n7400,A,,39,71\n8100,B,,,52\n",
    ],
)
def test_transposed_and_unlabelled_charts(chart, text):
    assert rows(chart(text)) == YEARS


@pytest.mark.parametrize("text", [*LAYOUTS, LABELLED])
def test_frames_and_workbooks_read_as_the_file_does(text, tmp_path):
    frame, book = pd.read_csv(io.StringIO(text)), openpyxl.Workbook()
    for row in [["Warranty returns"], *([None, *line.split(",")] for line in text.splitlines())]:
        book.active.append([int(cell) if cell and cell.isdigit() else cell or None for cell in row])
    book.save(tmp_path / "chart.xlsx")
    assert rows(bm.read_warranty(frame)) == rows(bm.read_warranty(tmp_path / "chart.xlsx")) == YEARS


@pytest.mark.parametrize(
    "text",
    [
        PLAIN + "Units in service,,97,232,369\n",
        "Month,Shipped,2,3,4\n1,100,3,3,5\n2,140,,2,4\n3,150,,,4\nTotal shipped,390,3,5,13\n",
    ],
)
def test_a_footer_of_shipments_does_not_make_a_chart_transposed(chart, text):
    if "Total" in text:
        assert rows(chart(text)) == ROWS
    else:
        with pytest.raises(bm.DataError, match="line 5, column 'Month': 'Units in service' is not a period"):
            chart(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LAYOUTS[1].replace("71", "7.5"), "1 column cannot be read:\n  line 4, column 'Shipped 2023': '7.5' is not"),
        (LAYOUTS[1].replace("Shipped 2024", "Shipped 2025"), "line 1, column 'Shipped 2025': there is a gap in the co"),
        (LAYOUTS[1].replace("5200", "#DIV/0!"), "line 2, column 'Shipped 2022': '#DIV/0!' is not"),
        (LAYOUTS[1].replace("5200", ""), "line 2, column 'Shipped 2022': a blank does not give the number"),
        (LAYOUTS[2].replace("5200", "#DIV/0!"), "line 2, column 'Ship': '#DIV/0!' is not"),
        (LABELLED.replace("7400", "lots"), "line 2, column '2023': 'lots' is not"),
        (LABELLED.replace("7400", "50"), "line 5, column '2023': '71' brings the cohort's returns to 110"),
        (LABELLED.replace("47,39", ",39"), "line 4, column '2022': a blank leaves a gap"),
        (
            LABELLED.replace("2025,", "2026,"),
            "before row '2026' (line 5). If none were returned then, add a row with 0",
        ),
        ("Shipped,50,70\nMonth 1,3,\nMonth 2,4,x\n", "line 3, column 3: 'x' is not"),
        ("Sold,Mode,1,2\n50,A,3,4\n50,B,,1\n", "line 3, column 'Sold': '50' may begin a cohort"),
        (NO_COHORTS.format(1, 2, 3) + "20700,31,86,181\n", "line 5, column '1': '31' units came back before"),
    ],
)
def test_errors_name_the_cell_as_it_stands_in_the_file(chart, text, words):
    with pytest.raises(bm.DataError) as caught:
        chart(text)
    assert words in str(caught.value)


def test_the_records_of_a_transposed_chart_keep_their_lines(chart):
    assert chart(LABELLED).records.lines.tolist() == [3, 4, 5, 2, 4, 5, 2, 5, 2]
    with pytest.raises(bm.DataError, match="row 2, column 'Shipped 2023'"):
        bm.read_warranty(pd.read_csv(io.StringIO(LAYOUTS[1].replace("71", "-7"))))


def by_plant(data):
    return data.to_frame().groupby(["cohort", "Plant", "status", "time"])["count"].sum().to_dict()


def test_each_plant_reads_as_its_own_chart_would_in_any_form(chart):
    wide = pd.read_csv(io.StringIO(PLANTS))
    apart = [bm.read_warranty(part).to_frame() for _, part in wide.groupby("Plant")]
    expected = pd.concat(apart).groupby(["cohort", "Plant", "status", "time"])["count"].sum().to_dict()
    long = wide.melt(["Month", "Plant", "Shipped"], var_name="Return month", value_name="Returns").dropna()
    long = long.rename(columns={"Month": "Ship month"}).assign(Cost=np.arange(len(long)) * 7.5)
    subtotals = PLANTS.replace("2024-02,North", "2024-01,All plants,1500,25,25,25\n2024-02,North")
    pivot = wide.sort_values("Plant", kind="stable")
    for data in [
        chart(PLANTS),
        chart(subtotals),
        chart(PLANTS.replace("2024-01,South", ",South")),
        chart(wide.set_index("Month").T.to_csv()),
        chart(pivot.assign(Plant=pivot["Plant"].mask(pivot["Plant"].duplicated())).to_csv(index=False)),
        bm.read_warranty(long.sample(frac=1, random_state=0)),
    ]:
        assert by_plant(data) == expected
        assert data.n_units == 4700


def test_a_plant_is_a_covariate_of_the_fit_and_of_the_forecast(chart, tmp_path):
    data = chart(PLANTS)
    bm.fit_mle(bm.SeriesModel(data, "exponential", covariates=["Plant"])).save(tmp_path / "fit.nc")
    # A constant hazard's estimate is each plant's returns over its unit-months at risk.
    chance = np.array([63 / (1000 + 990 + 981 + 1200 + 1189 + 900), 89 / (500 + 485 + 469 + 400 + 388 + 700)])
    expected = chance @ [3100 - 63 + 800, 1600 - 89 + 600]
    assert bm.load(tmp_path / "fit.nc").forecast(1).loc["system", "estimate"] == pytest.approx(expected, rel=1e-4)
    assert Timeline.of(data.records).times.max() == 3
    assert Timeline.of(data.records).name == "period"


def test_columns_keep_their_types_and_one_that_describes_claims_is_kept_for_the_returns(chart):
    text = "Month;Load;Notes;Shipped;Mode;1;2\n1;1,5;wet;100;A;2;1\n1;;dry;100;B;0;3\n2;2,5;;140;A;;2\n"
    data = chart(text)
    frame = data.to_frame()
    assert (data.n_units, frame["Load"].tolist()) == (240, [1.5] * 4 + [2.5] * 2)
    assert frame["Notes"].fillna("").tolist() == ["wet", "dry", "wet", "", "", ""]
    assert any("'Notes'" in note and "for the returns only" in note for note in data.notes)


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        ("1,90,2,3,a\n1,90,2,4,b\n2,80,3,1,c\n1,90,3,1,d\n", "same cohort and period"),
        ("1,90,2,3,a\n1,87,3,4,b\n2,80,3,1,c\n", "'87' differs from the number shipped"),
    ],
)
def test_a_column_that_names_claims_does_not_multiply_the_shipments(chart, rest, words):
    with pytest.raises(bm.DataError, match=words):
        chart("cohort,shipped,period,returns,Ticket\n" + rest)
