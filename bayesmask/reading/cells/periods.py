"""Read the labels of periods: numbers, months, quarters, weeks and dates."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmask.data.units import DAY
from bayesmask.errors import DataError
from bayesmask.reading.cells.dates import full_year, holds_dates, read_dates
from bayesmask.reading.grid import Grid, RawColumn, fold, quoted

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: i for i, name in enumerate(_MONTH_NAMES.split(), 1) for n in (3, 4, 9)}
_UNITS = {
    word: unit
    for unit, names in {
        "days": "d day days",
        "weeks": "w wk cw kw week weeks wis",
        "months": "m mo month months mis",
        "quarters": "q qtr quarter quarters",
        "years": "y yr fy year years",
        "": "p period periods age cohort lot batch",
    }.items()
    for word in names.split()
}
_FILLERS = frozenset({"in", "service", "returns", "returned", "failures", "claims"})
_PER_YEAR = {"months": 12, "quarters": 4}
_LENGTHS = {
    "months": {1: "months", 3: "quarters", 6: "half-years", 12: "years"},
    "days": {1: "days", 7: "weeks", 14: "fortnights", 28: "four-week periods"},
}


class Label(NamedTuple):
    kind: str  # "number", "calendar", "yearless" (such as Jan) or "date"
    unit: str  # "" where the label does not say
    value: int  # in that unit; 0 for a date, which is read with the others


@dataclass(frozen=True)
class Periods:
    """Labels as whole numbers that count periods."""

    index: np.ndarray
    unit: str
    numbered: bool  # whether the labels are bare numbers, with no place in the calendar


def label_of(text: str) -> Label | None:
    """Parse a cell as the label of a period. Return None if it is not one."""
    text = fold(text)
    if re.fullmatch(r"\d{1,4}", text):
        return Label("calendar", "years", int(text)) if _is_year(text) else Label("number", "", int(text))
    if re.fullmatch(r"\d{6}", text):
        return _in_year("months", int(text[:4]), int(text[4:])) if _is_year(text[:4]) else None
    tokens = [token for token in re.findall(r"[^\W\d_]+|\d+", text) if token not in _FILLERS]
    numbers, names = [t for t in tokens if t.isdecimal()], [t for t in tokens if not t.isdecimal()]
    if len(numbers) + sum(name in _MONTHS for name in names) > 2 or re.fullmatch(r"[3-6]\d{4}|\d{8}", text):
        dated = text.isdigit() or holds_dates(RawColumn("", pd.Series([text])))
        return Label("date", "", 0) if dated else None
    if len(names) == 1 and names[0] in _MONTHS:
        if not numbers:
            return Label("yearless", "months", _MONTHS[names[0]] - 1)
        return _in_year("months", full_year(numbers[0]), _MONTHS[names[0]])
    if not numbers or any(name not in _UNITS for name in names) or max(map(len, numbers)) > 4:
        return None
    units = sorted({_UNITS[name] for name in names} - {""}, key=lambda unit: unit == "years")
    unit = units[0] if units else ""
    if len(numbers) == 1:
        bare_year = _is_year(numbers[0]) and set(names) <= {"cohort"} and any(map(str.isalpha, text))
        if bare_year or (unit == "years" and (_is_year(numbers[0]) or "fy" in names)):
            return Label("calendar", "years", full_year(numbers[0]))
        return Label("number", unit, int(numbers[0])) if any(map(str.isalpha, text)) else None
    first, second = numbers
    year_first = _is_year(first) or (not _is_year(second) and len(second) == 1 and len(first) == 2)
    year, within = (first, second) if year_first else (second, first)
    if _is_year(year) or unit == "quarters" or (unit == "weeks" and tokens[0] in names):
        return _in_year(unit or "months", full_year(year), int(within))
    return None


def period_in(text: str) -> tuple[str, frozenset[str]] | None:
    """Split a worded label, such as ``Qty returned (Jan 2024)``, into its period and its other words."""
    if label_of(text):
        return text, frozenset()
    pieces = re.split(r"([^\W\d_]+)", re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", text))
    others = {word for word in pieces[1::2] if word.casefold() not in _MONTHS | _UNITS}
    period = re.sub(r"^\W+|\W+$", "", "".join(" " if piece in others else piece for piece in pieces))
    return (period, frozenset(map(str.casefold, others))) if label_of(period) else None


def unit_in(parts: Sequence[str]) -> str:
    """Return the one unit that some words name, or ""."""
    units = {_UNITS.get(word, "") for word in parts if len(word) > 2} - {""}
    return units.pop() if len(units) == 1 else ""


def read_periods(groups: Sequence[Sequence[str]], dayfirst: bool | None, grid: Grid) -> list[Periods]:
    """Number the groups of labels, the cohorts first, on one scale where they are of one kind."""
    texts = list(dict.fromkeys(text for group in groups for text in group))
    labels = {text: label for text in texts if (label := label_of(text))}
    dated = [text for text in texts if labels[text].kind == "date"]
    if not dated:
        return _counted([[labels[text] for text in group] for group in groups])

    def counted(order: bool) -> list[Periods]:
        dated_groups = [[text for text in group if text in dated] for group in groups]
        known = labels | _read_dates(dated, order, dated_groups, grid.epoch)
        return _counted([[known[text] for text in group] for group in groups])

    readings, errors = [], []
    for order in (True, False) if dayfirst is None else (dayfirst,):
        try:
            readings.append(counted(order))
        except DataError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    # A chart's periods follow one another, which mostly settles whether the day comes first.
    one, *others = [each for each in readings if not any(after_gaps(p.index).any() for p in each)] or readings
    other = others[0] if others else one
    if one[0].unit == other[0].unit and all(np.array_equal(a.index, b.index) for a, b in zip(one, other, strict=True)):
        return one
    advice = f"{quoted(dated[-1])} may give the day or the month first. Say dayfirst=True or dayfirst=False"
    if len({shift for a, b in zip(one, other, strict=True) if not a.numbered for shift in a.index - b.index}) > 1:
        raise DataError(f"{advice}.")
    grid.notes.append(f"{advice} to name the unit of time; the ages are the same either way.")
    return [Periods(each.index, each.unit if each.numbered else "", each.numbered) for each in one]


def after_gaps(index: np.ndarray) -> np.ndarray:
    """Mark the periods that come after a missing one."""
    return ~np.isin(index - 1, index) & (index > index.min())


def _is_year(digits: str) -> bool:
    return len(digits) == 4 and 1950 <= int(digits) <= 2100


def _in_year(unit: str, year: int, within: int) -> Label | None:
    if unit == "weeks":
        try:
            return Label("calendar", unit, dt.date.fromisocalendar(year, within, 1).toordinal() // 7)
        except ValueError:
            return None
    return (
        Label("calendar", unit, year * _PER_YEAR[unit] + within - 1) if 0 < within <= _PER_YEAR.get(unit, 0) else None
    )


def _read_dates(texts: list[str], dayfirst: bool, groups: list[list[str]], epoch: dt.date) -> dict[str, Label]:
    """Read dates as months, or as days if a group has two in one month or all are four weeks apart."""
    # A period is named by its local date, so a time and a zone are dropped. So is the last day of one of pandas' weeks.
    after_date = r"(?<=\d)(/\d{4}-\d\d-\d\d|[ T,]+\d\d?:\d\d.*| ?(GMT|UTC).*)$"
    column = RawColumn("", pd.Series([re.sub(after_date, "", text) for text in texts], dtype=object))
    (stamps,) = read_dates(Grid([column], np.arange(len(texts)), epoch=epoch), [column], dayfirst)
    if np.isnan(stamps).any():
        raise DataError(f"The period {quoted(texts[np.isnan(stamps).argmax()])} is not a date.")
    days = dict(zip(texts, (stamps // (DAY * 1e6)).astype(int).tolist(), strict=True))
    months = {text: int(np.datetime64(day, "D").astype("M8[M]").astype(int)) + 1970 * 12 for text, day in days.items()}
    steps = {b - a for group in groups for a, b in pairwise(sorted({days[text] for text in group}))}
    apart = all(len({months[text] for text in group}) == len({days[text] for text in group}) for group in groups)
    if apart and min(steps, default=31) >= 28 and (steps != {28} or max(map(len, map(set, groups))) < 3):
        return {text: Label("calendar", "months", month) for text, month in months.items()}
    return {text: Label("calendar", "days", day) for text, day in days.items()}


def _counted(groups: list[list[Label]]) -> list[Periods]:
    kinds, units = ([{getattr(label, part) for label in group} for group in groups] for part in ("kind", "unit"))
    if any(len(kind) > 1 or len(unit - {""}) > 1 for kind, unit in zip(kinds, units, strict=True)):
        raise DataError("The periods are not all labelled in one way. Write them alike, such as 2024-01.")
    kind, unit = [distinct.pop() for distinct in kinds], [max(distinct) for distinct in units]
    values = [np.array([label.value for label in group]) for group in groups]
    for i in range(2):
        if kind[i] == "yearless":  # each month is the next of its name
            values[i] = values[i][0] + np.append(0, np.diff(values[i]) % 12).cumsum()
        elif kind[i] == "number" and unit[i] == "quarters" and values[i].max() <= 4:
            values[i] = values[i][0] + np.append(0, (np.diff(values[i]) + 1) % 4 - 1).cumsum()
    placed = [i for i in range(2) if kind[i] != "number"]
    if len(placed) == 2 and "yearless" in kind:  # returns start within a year of the first shipment
        values[1] = values[1] - 12 * ((values[1].min() - values[0].min()) // 12)
    if len({unit[i] for i in placed}) > 1:
        raise DataError(
            f"The cohorts are {unit[0]} and the periods of return are {unit[1]}. Use periods of the same length for "
            "both."
        )
    if placed:
        steps = [int(np.diff(distinct).min()) for i in placed if len(distinct := np.unique(values[i])) > 1]
        step = min(steps, default=1)
        origin = values[placed[0]].min()
        regular = all(not ((values[i] - values[i].min()) % step).any() for i in placed)
        # One step of three months may as well be a gap as a quarter.
        repeated = unit[placed[0]] == "days" or sum(len(set(values[i])) - 1 for i in placed) > 1
        if regular and repeated and (name := _LENGTHS.get(unit[placed[0]], {}).get(step)):
            for i in placed:
                values[i], unit[i] = (values[i] - origin) // step, name
    return [Periods(values[i], unit[i], kind[i] == "number") for i in range(2)]
