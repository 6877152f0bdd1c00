import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal

from bayesmask import DataError, read_data

LAYOUTS = [
    "braces_delta_one_censored.csv",
    "flags_delta_true_failed.csv",
    "flags_omega.csv",
    "open_ends.tsv",
    "spreadsheet_export.csv",
]
RESAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": lambda text: text.encode("utf-16-le"),
    "cr": lambda text: text.replace("\n", "\r"),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "spaces": lambda text: text.replace(",", " , "),
    "spaces for commas": lambda text: text.replace(",", " "),
    "capitals": str.upper,
    "title": lambda text: "Pumps, north site\nTime,12:00\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n  \n"),
    "trailing separator": lambda text: text.replace("\n", ",\n"),
    "short rows": lambda text: text.replace(",\n", "\n"),
    "units": lambda text: text.replace("\n", "\n(h),,\n", 1),
    "no units": lambda text: text.replace("\n", "\n-,-,\n", 1),
    "total": lambda text: text + "Total,,\n",
    "fence": lambda text: f"```csv\n{text}```\n",
}


def test_a_clean_file_has_no_notes(files):
    data = read_data(files / "clean.csv")
    assert (data.components, data.notes, data.n_failures) == (("1", "2", "3"), (), 6)
    assert data.records.lines.tolist() == list(range(2, 10))


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_reads_the_same_and_says_how(files, clean, name):
    data = read_data(files / name)
    assert_frame_equal(data.to_frame(), clean)
    assert data.notes


@pytest.mark.parametrize("change", RESAVED)
def test_a_resaved_file_reads_the_same(files, clean, read, change):
    assert_frame_equal(read(RESAVED[change]((files / "clean.csv").read_text())).to_frame(), clean)


def test_ambiguous_codes_are_refused_until_settled(files):
    path = files / "refuse_code_ambiguous.csv"
    with pytest.raises(DataError, match=r"status_codes=.*--status-codes"):
        read_data(path)
    data = read_data(path, status_codes={1: "exact", 0: "right"})
    assert data.to_frame()["candidates"].tolist() == ["", "1|2", "", "1"]
    assert "lines 2 and 4" in data.notes[-1]


def test_all_bad_rows_are_reported_by_file_line(refusal):
    message = refusal(
        'Title\n\ntime,status,candidates,remark\n1,exact,A,"two\nlines"\n-1,exact,A,\n\nabc,exact,A,\n'
        "2,maybe,A,\n3,right,A,\n0,exact,A,\n4,exact,A,B,C\n"
    )
    assert [line.split(":")[0].strip() for line in message.splitlines()] == [
        "6 rows cannot be read",
        "line 6, column 'time'",
        "line 8, column 'time'",
        "line 9, column 'status'",
        "line 10, column 'candidates'",
        "line 11, column 'time'",
        "line 12",
    ]


def test_a_long_list_of_problems_is_cut(refusal):
    assert refusal("time,status\n" + "-1,exact\n" * 300).endswith("and 250 more problems")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("time,status\n", "no rows"),
        ("a,b\n1,2\n", "--time"),
        ("time,time\n1,2\n", "Rename"),
        ("hours,cycles\n1,2\n", "--time"),
        ('time,status,candidates\n1,exact,"A\n2,exact,B\n', "Line 2 opens a quotation mark"),
        ('time,status,candidates\n1,exact,A\n2,exact,"B', "Line 3 opens a quotation mark"),
        ('time,status,candidates\n1,exact,"A\n2,exact,B"\n', "not closed until line 3"),
        ("time,status,candidates\n1,exact,#REF!\n", "spreadsheet's error"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"PAR1 and no more", "damaged"),
        (b"\xd0\xcf\x11\xe0", ".xlsx"),
        (bytes(range(256)), "not a table"),
    ],
)
def test_unreadable_files(refusal, content, words):
    assert words in refusal(content)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(FileNotFoundError, match="There is no file"):
        read_data(tmp_path / "absent.csv")
    with pytest.raises(DataError, match="directory"):
        read_data(tmp_path)


@pytest.mark.parametrize(("name", "encoding"), [("насос", "cp1251"), ("水泵", "gbk"), ("ポンプ", "cp932")])
def test_a_code_page_is_never_guessed(read, refusal, name, encoding):
    raw = f"time,status,candidates\n1,exact,{name}\n".encode(encoding)
    assert "Line 2" in refusal(raw) and "--encoding" in refusal(raw)
    assert read(raw, encoding=encoding).components == (name,)


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,250", "2.5"], {}, [1250, 2.5]),
        (["1,250", "2,5"], {}, [1.25, 2.5]),
        (["1.250", "2,5"], {}, [1250, 2.5]),
        (["1,250", "1,000,000"], {}, [1250, 1e6]),
        (["1.234,5", "1\xa0234,5", "1e3"], {}, [1234.5, 1234.5, 1000]),
        (["0,125", "1,250"], {}, [0.125, 1.25]),
        (["1,250"], {"decimal": "."}, [1250]),
        (["1.250"], {"decimal": ","}, [1250]),
    ],
)
def test_decimal_marks(read, cells, options, expected):
    data = read("time;status\n" + "".join(f"{cell};exact\n" for cell in cells), **options)
    assert data.to_frame()["time"].tolist() == expected


@pytest.mark.parametrize("text", ['time,status\n"1,250",exact\n', "time;status\n1.250;exact\n7;exact\n"])
def test_an_ambiguous_number_is_refused(refusal, text):
    assert "line 2" in refusal(text) and "--decimal" in refusal(text)


def test_other_columns_keep_their_types(read):
    extra = read("time;status;load;n_starts;site;new\n1,5;exact;0,25;3;NA;TRUE\n2;right;;4; EU ;FALSE\n").records.extra
    expected = {"load": [0.25, np.nan], "n_starts": [3, 4], "site": ["NA", "EU"], "new": [True, False]}
    assert_frame_equal(extra, pd.DataFrame(expected))


def test_parquet_and_polars(clean, tmp_path):
    clean.to_parquet(tmp_path / "records.parquet")
    lists = pl.from_pandas(clean).with_columns(pl.col("candidates").str.split("|"))
    lists.write_parquet(tmp_path / "lists.parquet")
    for source in (tmp_path / "records.parquet", tmp_path / "lists.parquet", lists, lists.lazy()):
        assert_frame_equal(read_data(source).to_frame(), clean)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_notes_dates_and_mixed_cells(tmp_path):
    day = dt.datetime(2024, 1, 1)
    rows = [
        ["Fleet"],
        [],
        [None, "Installed", "Removed", "Status", "Cause", "Load", "Built"],
        [None, day, dt.datetime(2024, 1, 11), "F", 1, 2.5, day],
        [None, day, "2024-01-21", "F", "=SUM(A1)", "3.5", day],
        [None, day, dt.date(2024, 1, 31), "S", None, None, day],
    ]
    data = read_data(workbook(tmp_path / "a.xlsx", Notes=[["Ask Kim"]], Fleet=rows), unit="days")
    assert data.components == ("1", "=SUM(A1)")
    assert data.records.lines.tolist() == [4, 5, 6]
    assert data.to_frame()["time"].tolist() == [10, 20, 30]
    assert data.records.extra["Load"].tolist()[:2] == [2.5, 3.5]


def test_two_sheets_of_records_need_a_choice(tmp_path):
    path = workbook(tmp_path / "a.xlsx", North=[["time"], [1]], South=[["time"], [2], [3]])
    with pytest.raises(DataError, match="--sheet"):
        read_data(path)
    assert len(read_data(path, sheet="south")) == len(read_data(path, sheet=1)) == 2
    with pytest.raises(DataError, match="'North' and 'South'"):
        read_data(path, sheet="West")


@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "na_rep": "NA"}])
def test_a_long_file_reads_as_its_frame(read, refusal, style):
    rng = np.random.default_rng(1)
    status = rng.choice(["exact", "right"], 3000)
    frame = pd.DataFrame({"time": rng.lognormal(5, 2, 3000), "upper": np.nan, "status": status})
    frame["candidates"] = np.where(status == "exact", rng.choice(["A", "A|B"], 3000), "")
    frame["site"] = rng.choice(["north", "south"], 3000)
    text = frame.to_csv(index=False, **style)
    assert_frame_equal(read(text + "\n\n").to_frame(), read_data(frame).to_frame(), check_exact=True)
    frame.loc[2500, "status"] = "lost"
    assert "line 2502, column 'status'" in refusal(frame.to_csv(index=False, **style))


def test_other_columns_are_tidied_or_pointed_out(read):
    data = read("time,status,candidates,cost,load,site\n1,exact,A,(3.5),4 kg,a\xa0b\n2,exact,A,2-,5 kg,a b\n")
    assert data.records.extra.to_dict("list") == {"cost": [-3.5, -2], "load": ["4 kg", "5 kg"], "site": ["a b", "a b"]}
    assert data.notes == ("Column 'load' is kept as text: not all its cells are plain numbers.",)
