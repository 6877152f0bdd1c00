"""Turn dates and durations into ages."""

import datetime as dt
import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesmask.data.units import DAY, SECONDS
from bayesmask.errors import DataError
from bayesmask.reading.columns.vocabulary import TIME_NAMES, words
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import MISSING, Grid, RawColumn, as_text, fold, is_empty, is_text, quoted
from bayesmask.text import listing

_SHORT = {"s": "seconds", "min": "minutes", "h": "hours", "hr": "hours", "hrs": "hours", "d": "days"}
_YEAR_FIRST = re.compile(r"\d{4}([-/.])\d\d?\1\d\d?(?!\d)|(19|20)\d\d[01]\d[0-3]\d$")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)(.*)")
_MONTH_NAMED = re.compile(r"(?i)(\d\d?[-. ]+[a-z]{3,9}|[a-z]{3,9}\.? \d\d?)[-,. ]+(\d{4}|\d\d)\b")
_WHOLE_DATE = re.compile(r".*\d{4}|\d\d?/\d\d?/\d\d|\d\d\W+\w{2,3}\W+\d\d")  # not 1.2.10, a version
_SERIAL = re.compile(r"[1-7]\d{4}([.,]\d+)?")  # days since a spreadsheet's epoch: about 1927 to 2118
_NAMED_OFFSET = re.compile(r"(?i)\s*\(?(?<![a-z/])(?:GMT|UTC?|Z) ?([-+\u2212]) ?(\d\d?)(?::?(\d\d))?\)?( \(.*\))?$")
_OTHER_OFFSET = re.compile(r"(?i):\d\d.*[a-z](?<![ap]m) ?[-+]\d")  # such as EST+5, whose sign has two conventions


def unit_named(unit: str) -> str:
    """Return the full name of a unit of time: ``hours`` for ``h`` or ``Hour``."""
    name = _SHORT.get(unit.lower(), f"{unit.lower().removesuffix('s')}s")
    if name not in SECONDS:
        raise DataError(f"{remedy('unit')} must be {listing(SECONDS, 'or')}, not {unit!r}.")
    return name


def seconds_in(unit: str | None) -> float:
    """Return the length of the unit in which ages are counted."""
    if unit is None:
        raise DataError(f"Ages made from dates or durations need a unit, such as {remedy('unit', 'days')}.")
    return SECONDS[unit_named(unit)]


def unit_in_name(name: str) -> str | None:
    """Return the unit of time that a column's name states, as ``Time (h)`` and ``days to failure`` do."""
    parts = words(name)
    units = {_SHORT.get(word, word) for word in parts if word != "s" or "(s)" in name.split()} & SECONDS.keys()
    # Any other word may be a multiplier, as in "hours (thousands)".
    rest = [word for word in parts if _SHORT.get(word, word) not in SECONDS and word != "in"]
    plain = not rest or "".join(rest) in TIME_NAMES or "".join(parts) in TIME_NAMES
    return units.pop() if plain and len(units) == 1 else None


def holds_dates(column: RawColumn) -> bool:
    """Tell whether a column starts with calendar dates. Bare numbers do not count."""
    if column.values.dtype.kind in "Mfiu":
        return column.values.dtype.kind == "M"
    cells = (cell for cell in map(as_text, column.values.iloc[:50]) if not cell.isdigit())
    return any(_YEAR_FIRST.match(c) or _YEAR_LAST.match(c) or _MONTH_NAMED.match(c) for c in cells)


def read_dates(grid: Grid, columns: Sequence[RawColumn], dayfirst: bool | None) -> list[np.ndarray]:
    """Read each column as microseconds since 1970, NaN where blank or rejected. One day order holds for all."""
    columns = list(map(_typed_if_iso, columns))
    if dayfirst is None:
        dayfirst = _day_order(grid, [column for column in columns if column.values.dtype.kind != "M"])
    return [_read(grid, column, dayfirst) for column in columns]


def as_dates(
    values: pd.Series, where: Callable[[np.ndarray], str], dayfirst: bool | None = None
) -> pd.DatetimeIndex | None:
    """Read a covariate as dates in UTC, whether typed or written. Return None if it mostly holds something else."""
    column = RawColumn(str(values.name), values)
    if not holds_dates(column):
        return None
    grid = Grid([column], np.arange(len(values)))
    if values.dtype.kind != "M":
        written = column.passes(_WHOLE_DATE.match)
        either = [written & ~np.isnan(_read(grid, column, order)) for order in (True, False)]
        if (either[0] | either[1]).mean() <= 0.5:
            return None
    try:
        (stamps,) = read_dates(grid, [column], dayfirst)
    except DataError:
        raise DataError(
            f"The dates in covariate {column.name!r} may give the day or the month first. Write them as 2024-01-31, "
            f"or read the data with {remedy('dayfirst', True)} or {remedy('dayfirst', False)}."
        ) from None
    if np.isnan(stamps).any():
        raise DataError(f"Covariate {column.name!r} holds dates, except in {where(np.isnan(stamps))}.")
    return pd.DatetimeIndex(stamps.astype(np.int64).astype("datetime64[us]"))


def in_day_order(values: pd.Series, dayfirst: bool) -> pd.Series:
    """Convert a spare column to dates, if it holds ones such as 01/02/2024 that depend on ``dayfirst``."""
    column = RawColumn("", values)
    if values.dtype.kind not in "OU" or not holds_dates(column):
        return values
    if not all(_YEAR_LAST.match(cell) and _WHOLE_DATE.match(cell) for cell in column.distinct[1] if cell):
        return values
    stamps = _read(Grid([column], np.arange(len(values))), column, dayfirst)
    if (np.isnan(stamps) & ~column.among(MISSING)).any():
        return values
    return pd.Series(pd.to_datetime(stamps, unit="us"))


def without_serials(column: RawColumn, epoch: dt.date) -> RawColumn:
    """Turn the serial numbers in a spare column of dates into dates, while the workbook's epoch is still known."""
    if column.values.dtype != object or not holds_dates(column):
        return column
    origin = dt.datetime.combine(epoch, dt.time())
    cells = [
        origin + dt.timedelta(float(text.replace(",", "."))) if _SERIAL.fullmatch(text := as_text(cell)) else cell
        for cell in column.values
    ]
    return RawColumn(column.name, pd.Series(cells, dtype=object))


def _typed_if_iso(column: RawColumn) -> RawColumn:
    """Convert a column of text at once, if all of it is ISO 8601 with no zone. That is far faster than cell by cell."""
    if is_text(column.values) and not isinstance(column.values.dtype, pd.CategoricalDtype):
        with suppress(pa.ArrowInvalid):
            text = pa.array(column.values.mask(is_empty(column.values)))
            return RawColumn(column.name, text.cast(pa.timestamp("us")).to_pandas())
    return column


def _day_order(grid: Grid, columns: Sequence[RawColumn]) -> bool:
    dates = [(column, date) for column in columns for date in map(_YEAR_LAST.match, column.distinct[1]) if date]
    days = sum(int(date[1]) > 12 for _, date in dates)
    months = sum(int(date[3]) > 12 for _, date in dates)
    # Nobody writes the month first with dots.
    if days or months or (dates and all(date[2] == "." for _, date in dates)):
        grid.notes.append(f"Dates give the {'day' if days >= months else 'month'} first.")
        return days >= months
    for column, date in dates:
        if int(date[1]) != int(date[3]):
            example = grid.cite(column, int(column.among({fold(date[0])}).argmax()))
            raise DataError(
                f"{example} may give the day or the month first. "
                f"Say {remedy('dayfirst', True)} or {remedy('dayfirst', False)}."
            )
    return True


def _read(grid: Grid, column: RawColumn, dayfirst: bool) -> np.ndarray:
    if column.values.dtype.kind == "M":
        return _microseconds(column.values, None)
    codes, cells = column.distinct
    texts = np.array([_with_plain_offset(_year_first(cell, dayfirst)) for cell in cells], dtype=object)
    stamps = _microseconds(texts, "ISO8601")
    if (rest := np.isnan(stamps) & texts.astype(bool)).any():
        stamps[rest] = _microseconds(texts[rest], "mixed")
    if serials := [index for index, cell in enumerate(cells) if _SERIAL.fullmatch(cell)]:
        days = np.array([float(cells[index].replace(",", ".")) for index in serials])
        stamps[serials] = np.round((days + (grid.epoch - dt.date(1970, 1, 1)).days) * DAY, 3) * 1e6
        grid.notes.append(f"The numbers in column {quoted(column.name)} are read as spreadsheet dates.")
    grid.reject(np.isnan(stamps)[codes] & ~column.among(MISSING), column, "{} is not a date")
    return stamps[codes]


def _year_first(cell: str, dayfirst: bool) -> str | None:
    """Rewrite a date in a form that pandas cannot misread. Return None if it is not a whole date."""
    if date := _YEAR_LAST.match(cell):
        day, month = (date[1], date[3]) if dayfirst else (date[3], date[1])
        return f"{full_year(date[4])}-{month:0>2}-{day:0>2}{date[5]}" if int(month) <= 12 else None
    if _YEAR_FIRST.match(cell):
        return None if re.match(r"\d{4}\D(1[3-9]|[2-9]\d)", cell) else cell
    if date := _MONTH_NAMED.match(cell):  # dateutil's century for a short year would depend on today's date
        return f"{cell[: date.start(2)]}{full_year(date[2])}{cell[date.end(2) :]}"
    return None


def full_year(digits: str) -> int:
    """Read a year. One of two digits is from 1969 to 2068, as in POSIX."""
    return int(digits) if len(digits) > 2 else int(digits) + (1900 if int(digits) > 68 else 2000)


def _with_plain_offset(date: str | None) -> str | None:
    """Write ``GMT+2`` as ``+02:00``. dateutil would follow POSIX, and take it as two hours behind Greenwich."""
    if date is None or date[-1].isalpha():
        return date
    if zone := _NAMED_OFFSET.search(date):
        local, sign = date[: zone.start()], "+" if zone[1] == "+" else "-"
        return f"{local}{'' if ':' in local else ' 00:00'} {sign}{zone[2]:0>2}:{zone[3] or '00'}"
    return None if _OTHER_OFFSET.search(date) else date


def _microseconds(values: pd.Series | np.ndarray, style: str | None) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stamps = pd.DatetimeIndex(pd.to_datetime(values, format=style, utc=True, errors="coerce"))
    return np.where(stamps.isna(), np.nan, stamps.as_unit("us").asi8)
