"""Workbooks of every format, and packed files."""

import bz2
import gzip
import zipfile

import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bayesmask import DataError, DataWarning, read_data
from bayesmask.reading import limits
from tests.reading.writers import write_xlsb, written

WITH_ERROR = pd.DataFrame({"time": [1.5, 2.5], "cause": ["seal", "#N/A"]})


@pytest.mark.parametrize("kind", ["xlsx", "xls", "xlsb", "ods"])
def test_a_workbook_names_its_bad_lines(tmp_path, kind):
    with pytest.raises(DataError, match="line 3, column 'time': '-2' is negative"):
        read_data(written(pd.DataFrame({"time": [1, -2], "status": "exact"}), tmp_path, kind))


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_a_workbook_keeps_its_dates(tmp_path, kind):
    start = pd.to_datetime(["2024-01-01", "2024-03-01"])
    frame = pd.DataFrame({"installed": start, "removed": start + pd.Timedelta(days=10), "built": start})
    data = read_data(written(frame, tmp_path, kind), unit="days", status="").to_frame()
    assert (data["time"].tolist(), data["built"].tolist()) == ([10, 10], list(start))


@pytest.mark.parametrize("kind", ["xls", "xlsb"])
def test_an_error_cell_does_not_make_a_survivor_in_silence(tmp_path, kind):
    with pytest.warns(DataWarning, match="#N/A"):
        read_data(written(WITH_ERROR, tmp_path, kind))
    with pytest.raises(DataError, match="line 3, column 'cause'"):  # the advice: save it as .xlsx
        read_data(written(WITH_ERROR, tmp_path, "xlsx"))


def test_an_error_cell_in_an_ods_file_is_refused(tmp_path):
    with zipfile.ZipFile(written(WITH_ERROR, tmp_path, "ods")) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    as_libreoffice_writes = b'office:string-value="" calcext:value-type="error"'
    parts["content.xml"] = parts["content.xml"].replace(b'office:string-value="#N/A"', as_libreoffice_writes)
    with zipfile.ZipFile(tmp_path / "error.ods", "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    with pytest.raises(DataError, match="line 3, column 'cause'"):
        read_data(tmp_path / "error.ods")


def test_both_libraries_read_an_xlsx_alike(tmp_path, clean):
    frame = clean.assign(built=pd.Timestamp("2024-01-01"), load=range(8), new=True, lot=[7, "B"] * 4)
    path = written(frame, tmp_path, "xlsx")
    fast = read_data(path)
    book = openpyxl.load_workbook(path)
    book.create_sheet("Sums")["A1"] = "=1+1"
    book.save(path)
    assert_frame_equal(read_data(path).to_frame(), fast.to_frame())


def test_a_stray_far_cell_is_refused_before_it_fills_memory(tmp_path):
    write_xlsb(WITH_ERROR, tmp_path / "far.xlsb", first_column=16_000, first_row=1_000_000)
    with pytest.raises(DataError, match="limit is 50,000,000 cells"):
        read_data(tmp_path / "far.xlsb")


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "xls"])
def test_any_table_may_be_packed(tmp_path, clean, read, kind):
    path = written(clean, tmp_path, kind)
    with zipfile.ZipFile(tmp_path / "packed.zip", "w") as archive:
        archive.write(path, path.name)
    assert_frame_equal(read_data(tmp_path / "packed.zip").to_frame(), clean)
    assert_frame_equal(read(gzip.compress(path.read_bytes())).to_frame(), clean)


@pytest.mark.parametrize("kind", ["gz", "zip"])
def test_the_limit_holds_once_unpacked(tmp_path, monkeypatch, kind):
    path = written(pd.DataFrame({"time": [1] * 100_000}), tmp_path, kind)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100_000)
    assert path.stat().st_size < 10_000
    with pytest.raises(DataError, match="once unpacked, is past the limit"):
        read_data(path)


def test_packed_files_that_cannot_be_read(tmp_path, refusal):
    packed = gzip.compress(b"time\n1\n2\n")
    assert "damaged" in refusal(packed[:-6])
    assert "Unpack" in refusal(gzip.compress(packed)) and "Unpack" in refusal(bz2.compress(b"time\n1\n"))
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        archive.writestr("north.csv", "time\n1\n")
        archive.writestr("south.csv", "time\n2\n")
    assert "'north.csv' and 'south.csv'" in refusal((tmp_path / "two.zip").read_bytes())


@pytest.mark.parametrize("kind", ["xlsx", "xls", "xlsb", "ods"])
def test_a_workbook_that_is_cut_short_is_refused(tmp_path, clean, refusal, kind):
    whole = written(clean, tmp_path, kind).read_bytes()
    assert "damaged" in refusal(whole[: len(whole) // 2])
