"""Open whatever was handed in."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from bayesmask.errors import DataError
from bayesmask.reading import limits
from bayesmask.reading.delimited import read_delimited
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import Column, Grid
from bayesmask.reading.workbook import read_workbook


def open_source(
    source: object, named: Sequence[str], separator: str | None, encoding: str | None, sheet: str | int | None
) -> Grid:
    """The cells of a file or frame. ``named`` are the columns that the caller named."""
    if not isinstance(source, str | os.PathLike):
        _refuse("a frame", separator=separator, encoding=encoding, sheet=sheet)
        return _from_frame(source)
    path = Path(os.path.expanduser(source))
    try:
        if path.is_dir():
            raise DataError(f"{path} is a directory, not a file.")
        if (size := path.stat().st_size) > limits.MAX_FILE_BYTES:
            raise DataError(f"{path} holds {size / 1e9:,.1f} GB; the limit is {limits.MAX_FILE_BYTES / 1e9:g} GB.")
        with path.open("rb") as file:
            # The content decides, since exports are often named .xls whatever they hold.
            magic = file.peek(4)[:4]
            if magic == b"PK\x03\x04":
                _refuse("a workbook", separator=separator, encoding=encoding)
                return read_workbook(file, sheet, named)
            if magic == b"PAR1":
                _refuse("a Parquet file", separator=separator, encoding=encoding, sheet=sheet)
                return _from_frame(_read_parquet(file))
            if magic == b"\xd0\xcf\x11\xe0":
                raise DataError(f"{path} is an old (.xls) or encrypted workbook. Save it as .xlsx or CSV.")
            if magic.startswith(b"\x1f\x8b"):
                raise DataError(f"{path} is compressed. Unpack it first.")
            _refuse("a text file", sheet=sheet)
            # A pipe has no size to check beforehand.
            raw = file.read() if size else _read_stream(file)
    except FileNotFoundError:
        raise FileNotFoundError(f"There is no file {path}.") from None
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from error
    return read_delimited(raw, separator, encoding, named)


def _read_stream(file: IO[bytes]) -> bytes:
    raw = bytearray()
    while chunk := file.read(1 << 20):
        raw += chunk
        if len(raw) > limits.MAX_FILE_BYTES:
            raise DataError(f"The input is past the limit of {limits.MAX_FILE_BYTES / 1e9:g} GB.")
    return bytes(raw)


def _refuse(kind: str, **arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise DataError(f"{remedy(name)} does not apply to {kind}.")


def _read_parquet(file: IO[bytes]) -> pd.DataFrame:
    try:
        table = parquet.ParquetFile(file)
        facts = table.metadata
        limits.check_size(facts.num_rows, facts.num_columns)
        size = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
        if size > limits.MAX_FILE_BYTES:
            raise DataError(f"The Parquet file unpacks past the limit of {limits.MAX_FILE_BYTES / 1e9:g} GB.")
        return table.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"The Parquet file is damaged ({error}).") from error


def _from_frame(frame: object) -> Grid:
    if type(frame).__module__.partition(".")[0] == "polars" and hasattr(frame, "lazy"):
        frame = frame.lazy().collect().to_pandas()
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"Expected a path, or a pandas or polars DataFrame, not {type(frame).__name__}.")
    limits.check_size(*frame.shape)
    columns = [Column(str(name), values) for name, values in frame.items()]
    grid = Grid(columns, np.arange(len(frame)))
    grid.drop_empty_rows()
    return grid
