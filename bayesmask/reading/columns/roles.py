"""Decide which column plays which role."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bayesmask.data.records import COLUMNS
from bayesmask.errors import DataError
from bayesmask.reading.cells.dates import holds_dates
from bayesmask.reading.columns import hints
from bayesmask.reading.columns.status import CODES, WORDS
from bayesmask.reading.columns.vocabulary import CAUSE_NAMES, NAMES, PAIRS, REPLACED, key
from bayesmask.reading.flags import remedy, split_names
from bayesmask.reading.grid import FALSE, TRUE, Grid, RawColumn, as_text, fold, quoted
from bayesmask.text import listing

MARKED = TRUE | {"x", "\u2713", "\u2714"}
_SIDES = frozenset({"left", "right", "l", "r"})
_NUMBERED = re.compile(r"(x|c|cand|candidate|comp|component)(\d+)")


@dataclass
class Layout:
    """The columns by role, the indicator columns by component, and all others."""

    roles: dict[str, RawColumn] = field(default_factory=dict)
    indicators: dict[str, RawColumn] = field(default_factory=dict)
    others: list[RawColumn] = field(default_factory=list)
    denied: set[str] = field(default_factory=set)  # the roles for which the caller said that there is no column
    standard: bool = False  # has time, status and candidates under those names, so no other name gets a role
    verbatim: bool = False  # exactly what `to_frame` writes, so names need no interpreting


def find_layout(
    grid: Grid, given: Mapping[str, str | Sequence[str]], components: Sequence[str], has_unit: bool
) -> Layout:
    """Assign roles: first as ``given``, then by the standard names, then by the usual other names."""
    search = _Search(grid, components)
    roles = search.layout.roles
    for role, name in given.items():
        search.take_given(role, name)
    dated = "start" in roles or "end" in roles
    if dated and "time" in roles:
        raise DataError(f"Give either {remedy('time')}, or {remedy('start')} with {remedy('end')}.")
    if "serial" in roles:
        search.take_standard("replaced")
        search.take("replaced", [column for column in search.layout.others if REPLACED.fullmatch(key(column.name))])
    for role in COLUMNS:
        if not (dated and role == "time"):
            search.take_standard(role)
    if given.get("entry") != "":
        search.take_truncation_type()
    if all(role in roles and fold(roles[role].name.strip()) == role for role in ("time", "status", "candidates")):
        search.layout.verbatim = all(role in roles for role in COLUMNS)
        search.layout.standard = True
    else:
        search.take_times(dated, has_unit)
        search.take_rest()
    if search.inferred:
        readings = (f"{quoted(column.name)} as {role}" for role, column in roles.items() if role in search.inferred)
        grid.notes.append(f"Read column {listing(readings)}.")
    if "cause" in roles and "candidates" not in roles and not search.layout.indicators:
        roles["candidates"] = roles.pop("cause")
    return search.layout


class _Search:
    def __init__(self, grid: Grid, components: Sequence[str]) -> None:
        self.grid = grid
        self.components = components
        self.layout = Layout(others=list(grid.columns))
        self.assigned: set[str] = set()
        self.inferred: set[str] = set()

    def take(self, role: str, matches: Sequence[RawColumn], inferred: bool = True) -> None:
        if role in self.assigned or not matches:
            return
        if len(matches) > 1:
            names = listing((quoted(column.name) for column in matches), "or")
            twins = len({column.name for column in matches}) < len(matches)
            advice = "Rename one of them" if twins else f"Choose with {remedy(role)}"
            raise DataError(f"The {role} column may be {names}. {advice}.")
        self.layout.roles[role] = matches[0]
        self.layout.others = [column for column in self.layout.others if column is not matches[0]]
        self.assigned.add(role)
        if inferred:
            self.inferred.add(role)

    def called(self, keys: Sequence[str]) -> list[RawColumn]:
        return [column for column in self.layout.others if key(column.name) in keys]

    def named(self, name: object, among: Sequence[RawColumn]) -> list[RawColumn]:
        exact = [column for column in among if column.name == str(name)]
        return exact or [column for column in among if fold(as_text(column.name)) == fold(as_text(name))]

    def existing(self, role: str, name: object) -> list[RawColumn]:
        if matches := self.named(name, self.grid.columns):
            return matches
        raise DataError(f"There is no column {name!r}, which {remedy(role)} names. {self.inventory()}")

    def inventory(self) -> str:
        return f"The columns are {listing((quoted(column.name) for column in self.grid.columns), most=30)}."

    def take_given(self, role: str, name: str | Sequence[str]) -> None:
        if role == "candidates":
            if isinstance(name, str) and len(split_names(name)) > 1 and not self.named(name, self.grid.columns):
                name = split_names(name)
            if not isinstance(name, str | int):
                columns = [column for each in name for column in self.existing(role, each)]
                if len(columns) != 1 or columns[0].holds_only(MARKED | FALSE):
                    return self.take_indicators(columns, inferred=False)
                name = columns[0].name
        if name == "":
            self.layout.denied.add(role)
            return self.assigned.add(role)
        return self.take(role, self.existing(role, name), inferred=False)

    def take_standard(self, role: str) -> None:
        self.take(role, self.named(role, self.layout.others), inferred=False)

    def take_truncation_type(self) -> None:
        """Look for a column that says whether the truncation age is on the left or the right."""
        matches = [c for c in self.layout.others if hints.of_truncation(c.name) and c.holds_only(_SIDES)]
        self.take("truncation type", matches[:1])

    def take_times(self, dated: bool, has_unit: bool) -> None:
        roles = self.layout.roles
        if not dated:
            self.take("time", [column for column in self.called(NAMES["time"][0]) if not holds_dates(column)])
        if "time" not in roles:
            starts, ends = (
                [roles[role]]
                if role in roles
                else [c for c in self.called(NAMES[role][0] + NAMES[role][1]) if has_unit or holds_dates(c)]
                for role in ("start", "end")
            )
            if starts and ends:
                self.take("start", starts)
                self.take("end", ends)
                return
            if dated:
                raise DataError(f"Dates need both {remedy('start')} and {remedy('end')}. {self.inventory()}")
            for low, high in PAIRS:
                if self.called([low]) and (self.called([high]) or "upper" in roles):
                    self.take("time", self.called([low]))
                    self.take("upper", self.called([high]))
                    return
            if "entry" in roles:
                self.take("time", self.called(["stop", "tstop", "end", "endtime", "exit"]))
            self.take("time", self.called(["t"]))
            self.take("time", self.called(NAMES["time"][1]))
        if "time" not in roles:
            names = [column.name for column in self.grid.columns]
            has_lists = any(map(hints.of_failure, names)) and any(map(hints.of_survival, names))
            lists = " Two lists of times, for failures and for survivors, are read only with no other columns."
            orders = (
                f" For work orders, name their date with {remedy('date')}, and their system with {remedy('serial')}."
            )
            raise DataError(
                f"No time column was recognised. Name it with {remedy('time')}, or name two columns of dates "
                f"with {remedy('start')} and {remedy('end')}. {self.inventory()}{lists if has_lists else ''}"
                f"{orders if sum(map(holds_dates, self.grid.columns)) == 1 else ''}"
            )
        self.take("upper", self.called(NAMES["upper"][0]))

    def take_rest(self) -> None:
        roles = self.layout.roles
        # "death" comes last, because beside another status it is a second kind of event.
        likely = [column for column in self.called(NAMES["status"][0]) if key(column.name) != "death"]
        if len(likely) > 1:
            likely = [column for column in likely if column.holds_only(CODES)] or likely
        self.take("status", likely)
        if "time" in roles and key(roles["time"].name) in ("x", "xl"):  # surpyval's x, c and n
            self.take("status", [column for column in self.called(["c"]) if column.holds_only(CODES)])
        if "status" not in self.assigned:
            self.take("status", [c for c in self.called(NAMES["status"][1]) if c.holds_only(CODES)])
        if "status" not in self.assigned:
            self.find_status_words()
        self.take("status", [column for column in self.called(["death"]) if column.holds_only(CODES)])

        self.take("candidates", self.called(NAMES["candidates"][0]))
        if "candidates" not in self.assigned:
            self.find_indicators()
        if "candidates" in self.assigned:
            self.take("cause", self.called(NAMES["cause"][0]))
        elif "cause" not in roles:
            self.take("candidates", self.called(NAMES["cause"][1]))
            self.take("candidates", self.called(NAMES["cause"][0]))
            self.take("candidates", self.called(NAMES["candidates"][1]))
            if any(key(column.name) in ("stateendtime", "timetofors") for column in roles.values()):  # Weibull++
                self.take("candidates", self.called(["subsetid"]))
        if "candidates" not in self.assigned:
            self.find_named_indicators()
        for role in ("entry", "count"):
            for names in NAMES[role]:
                self.take(role, self.called(names))

    def find_status_words(self) -> None:
        """Look for a column of status words, under any name."""
        worded = [c for c in self.layout.others if c.holds_only(WORDS) and key(c.name) not in CAUSE_NAMES]
        # Single letters alone may be anything: F is also female, and false.
        worded = [c for c in worded if not c.holds_only("cfilrs") or _is_f_and_s(c)]
        self.take("status", [c for c in worded if not c.holds_only(_SIDES)] or worded)
        column = self.layout.roles.get("status")
        if column is not None and column.holds_only(_SIDES) and not hints.of_status(column.name):
            message = (
                f"In column {quoted(column.name)}, left and right may be kinds of censoring, or the sides on which "
                f"parts are fitted. For censoring say {remedy('status', column.name)}. For sides say "
                f"{remedy('status', '')}."
            )
            if hints.of_side(column.name):
                raise DataError(message)
            self.grid.warnings.append(f"{message} They were read as censoring.")

    def find_indicators(self) -> None:
        """Look for columns named after the given components, or x1 to xm."""
        columns = [column for name in self.components for column in self.named(name, self.layout.others)]
        if not columns or len(columns) != len(self.components):
            columns = [column for column in self.layout.others if _NUMBERED.fullmatch(key(column.name))]
            if len(columns) < 2:
                return
        # One bad cell should be reported, not turn all the columns into covariates.
        if any(column.holds_only(MARKED | FALSE) for column in columns) and all(map(_mostly_flags, columns)):
            self.take_indicators(columns)

    def find_named_indicators(self) -> None:
        """Take yes-or-no columns of any name as indicators, if the status alone decides which rows have a mark."""
        columns = [column for column in self.layout.others if column.holds_only(MARKED | FALSE)]
        if len(columns) < 2 or "status" not in self.layout.roles:
            return
        marked = np.logical_or.reduce([column.among(MARKED) for column in columns])
        codes = self.layout.roles["status"].distinct[0]
        if marked.all() and "cause" in self.layout.roles:
            return
        if marked.any() and not np.intersect1d(codes[marked], codes[~marked]).size:
            self.take_indicators(columns)

    def take_indicators(self, columns: list[RawColumn], inferred: bool = True) -> None:
        names = [as_text(column.name) for column in columns]
        numbered = [match for name in names if (match := _NUMBERED.fullmatch(key(name)))]
        if len(numbered) == len(names) and not set(names) & set(self.components):
            names = [match[2] for match in numbered]
        if len(set(names)) < len(names) or any("|" in name for name in names):
            raise DataError(f"Indicator columns need different names, with no '|'. {self.inventory()}")
        self.layout.indicators = dict(zip(names, columns, strict=True))
        self.layout.others = [column for column in self.layout.others if column not in columns]
        self.assigned.add("candidates")
        if inferred:
            self.grid.notes.append(
                f"Read columns {listing(quoted(column.name) for column in columns)} as marking the "
                f"candidates; if they are covariates, say {remedy('candidates', '')}."
            )


def _is_f_and_s(column: RawColumn) -> bool:
    return column.holds_only("fs") and bool(column.among("f").any() and column.among("s").any())


def _mostly_flags(column: RawColumn) -> bool:
    return bool(column.among(MARKED | FALSE | {"", "na"}).mean() > 0.7)
