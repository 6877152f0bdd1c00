"""Turn candidate sets, indicator columns and confirmed causes into components and arrays."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesmask.data.records import NONE_LISTED
from bayesmask.data.rows import index_sets
from bayesmask.errors import DataError
from bayesmask.reading import limits
from bayesmask.reading.cells.labels import identity, nearly_equal
from bayesmask.reading.cells.sets import SetParser
from bayesmask.reading.columns.label_checks import label_warnings
from bayesmask.reading.columns.roles import MARKED, Layout
from bayesmask.reading.columns.vocabulary import NAMES, key
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import FALSE, MISSING, Grid, RawColumn, as_text, quoted
from bayesmask.text import listing

_SAMPLE = 200  # failures that are looked at to tell whether a column names their causes
_SPREADSHEET_ARTIFACT = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!)|\d{4}-\d\d-\d\d 00:00:00")


@dataclass
class Cells:
    """A column of sets, as each row's index into its distinct cells."""

    column: RawColumn | None
    codes: np.ndarray
    names: list[list[str]]
    kinds: list[str]  # "named", "unknown" (any component), "blank" or "survived"
    separator: str | None = None  # between the names, as the caller gave it

    def rows(self, *kinds: str) -> np.ndarray:
        """Mark the rows that are of these kinds."""
        return self._spread([kind in kinds for kind in self.kinds])

    def _spread(self, flags: list[bool]) -> np.ndarray:
        if all(flags) or not any(flags):
            return np.full(len(self.codes), flags[0])
        return np.array(flags)[self.codes]

    def used(self, rows: np.ndarray) -> np.ndarray:
        """Count how often each distinct cell occurs in these rows."""
        return np.bincount(self.codes * 2 + rows, minlength=2 * len(self.names))[1::2]

    def zeros(self) -> np.ndarray:
        """Mark the rows that hold a bare 0, which many tables write for no failure."""
        return self._spread([len(names) == 1 and identity(names[0]) == "0" for names in self.names])

    def named_texts(self) -> list[str]:
        """List the distinct cells that name components, as they are written."""
        texts = self.column.distinct[1] if self.column else []
        return [text for text, names in zip(texts, self.names, strict=False) if names]

    def clear(self, rows: np.ndarray) -> None:
        """Make these rows blank."""
        self.codes = np.where(rows, len(self.names), self.codes)
        self.names.append([])
        self.kinds.append("blank")


def natural(name: str) -> tuple[list[tuple[int, str]], str]:
    """Return a sort key that puts "2" before "10"."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [(len(p.lstrip("0")), p.lstrip("0")) if i % 2 else (0, p) for i, p in enumerate(parts)], name


def check_number(n: int, source: str, advice: str = "") -> None:
    """Refuse too many components."""
    if n > limits.MAX_COMPONENTS:
        raise DataError(f"{source} names more than {limits.MAX_COMPONENTS} components, the limit.{advice}")


def read_cells(grid: Grid, layout: Layout, role: str, separator: str | None, known: Sequence[str]) -> Cells:
    """Parse the candidates or the cause. With no such column, every row is blank."""
    if role == "candidates" and layout.indicators:
        return _read_indicators(grid, layout.indicators)
    if (column := layout.roles.get(role)) is None:
        return Cells(None, np.zeros(len(grid), dtype=np.intp), [[]], ["blank"])
    codes, texts = column.distinct
    argument = "cause" if key(column.name) in NAMES["cause"][0] else role  # or it would only change its role
    advice = f" If it does not hold components, name the column that does with {remedy(argument)}."
    parser = SetParser(texts, separator, known, layout.verbatim)
    cells = Cells(column, codes, [], [], separator)
    seen: set[str] = set()
    identities: set[str] = set()
    for text in texts:
        kind = parser.keyword(text)
        names = [] if kind or text == NONE_LISTED else parser.names(text)
        if kind is None and text != NONE_LISTED:
            words = [parser.keyword(name) for name in names]
            names = [name for name, word in zip(names, words, strict=True) if word not in ("unknown", "blank")]
            kind = "unknown" if "unknown" in words else None if names else "blank"
            identities.update(identity(name) for name in names if name not in seen)
            seen.update(names)
            check_number(len(identities - {"0"}), f"Column {quoted(column.name)}", advice)
        cells.names.append(names)
        cells.kinds.append(kind or "named")

    if any(map(_SPREADSHEET_ARTIFACT.fullmatch, texts)):
        why = "{} is a spreadsheet's error or date, not a component"
        grid.reject(column.passes(_SPREADSHEET_ARTIFACT.fullmatch), column, why)
    if parser.inferred:
        joins = listing(map(repr, sorted(parser.inferred)))
        grid.notes.append(
            f"Names in column {quoted(column.name)} are separated by {joins}; "
            f"{remedy('set_separator', '|')} keeps them whole."
        )
    if parser.taken_apart:
        sets = (f"{quoted(name)} as the set {'|'.join(members)}" for name, members in parser.taken_apart.items())
        grid.notes.append(f"Read {listing(sets)}.")
    return cells


def _read_indicators(grid: Grid, indicators: dict[str, RawColumn]) -> Cells:
    check_number(len(indicators), "The list of indicator columns")
    marks = np.empty((len(grid), len(indicators)), dtype=bool)
    for index, column in enumerate(indicators.values()):
        marks[:, index] = column.among(MARKED)
        grid.reject(~column.among(MARKED | FALSE | MISSING), column, "{} is not 1 or 0, true or false")
    codes, sets = index_sets(marks)
    labels = np.array(list(indicators), dtype=object)
    names = [labels[members].tolist() for members in sets]
    return Cells(None, codes, names, ["named" if members else "blank" for members in names])


def find_components(
    grid: Grid, layout: Layout, columns: Sequence[Cells], failed: np.ndarray, given: Sequence[str]
) -> tuple[tuple[str, ...], dict[str, int]]:
    """Return the components, and the index of each spelling among them."""
    uses: Counter[str] = Counter()
    for cells in (cells for cells in columns if any(cells.names)):
        for names, n in zip(cells.names, cells.used(failed).tolist(), strict=True):
            for name in names if n else ():
                uses[name] += n
    if not given:
        uses.update(dict.fromkeys(layout.indicators, len(grid)))
    spellings: dict[str, list[str]] = {}
    for name in sorted(uses, key=lambda name: (name.endswith(tuple(".,;:")), -uses[name], name)):
        spellings.setdefault(identity(name), []).append(name)

    if given:
        components = tuple(given)
    elif spellings:
        numbered = not layout.verbatim and all(name.isdigit() for name in spellings)
        components = tuple(sorted(spellings if numbered else (s[0] for s in spellings.values()), key=natural))
        check_number(len(components), "The data")
    else:
        components = ("unit",)
        advice = f" Name the column of causes with {remedy('candidates')}." if failed.any() else ""
        grid.notes.append(
            f"No component is named, so the whole system is treated as one component, called 'unit'.{advice}"
        )

    if len(given) > 1 and not spellings and failed.any() and "candidates" not in layout.denied:
        _warn_of_unread_causes(grid, layout, given, failed)

    exact = {name: index for index, name in enumerate(components)}
    by_identity = {identity(name): index for name, index in reversed(exact.items())}
    indices = {name: exact.get(name, by_identity.get(identity(name), -1)) for name in uses}
    for index, component in enumerate(components):
        others = sorted(name for name in uses if indices[name] == index and name != component)
        if others := [name for name in others if not (component.isdigit() and "." in name)]:
            grid.notes.append(f"Read {listing(map(quoted, others))} as component {quoted(component)}.")
    for name in [name for name, index in indices.items() if index < 0]:
        why = f"{quoted(name)} is not among {remedy('components')}: {listing(components)}"
        if alike := [component for component in components if nearly_equal(component, name, one_is_rare=True)]:
            why += f"; if it is {quoted(alike[0])}, spell it so"
        for cells in columns:
            if column := cells.column or (cells is columns[0] and layout.indicators.get(name)):
                grid.reject(np.array([name in names for names in cells.names])[cells.codes] & failed, column, why)
    if not given and len(components) > 1:
        totals = np.bincount(list(indices.values()), [uses[name] for name in indices]).astype(int)
        may_be_sets = all(cells.separator != "|" for cells in columns)
        texts = [text for cells in columns for text in cells.named_texts()]
        grid.warnings += label_warnings(dict(zip(components, totals.tolist(), strict=True)), texts, may_be_sets)
    return components, indices


def _warn_of_unread_causes(grid: Grid, layout: Layout, components: Sequence[str], failed: np.ndarray) -> None:
    """Warn that a list of components masks every failure, if a column with no role may hold the causes."""
    if "candidates" in layout.roles or layout.indicators:
        return
    listed, likely, possible = set(map(identity, components)), [], []
    for column in layout.others:
        cells = list({as_text(cell) for cell in column.values.iloc[np.flatnonzero(failed)[:_SAMPLE]]})
        parser = SetParser(cells, known=components)
        if any(identity(name) in listed for cell in cells for name in parser.names(cell)):
            likely.append(column)
        elif any(cell[:1].isalpha() for cell in cells):
            possible.append(column)
    if columns := likely or possible:
        which = listing((quoted(column.name) for column in columns), "or")
        grid.warnings.append(
            f"No column of causes was recognised, so every failure is read as masked: it may be due to any of "
            f"{listing(components)}. If column {which} holds the causes, say "
            f"{listing((remedy('candidates', column.name) for column in columns), 'or')}. If no cause is known, say "
            f"{remedy('candidates', '')}."
        )


def candidate_sets(
    grid: Grid, cells: Cells, failed: np.ndarray, indices: dict[str, int], n: int
) -> tuple[np.ndarray, ...]:
    """Return each row's index into the distinct sets, and those sets."""
    if n > 1 and (unnamed := failed & cells.rows("blank", "unknown")).any():
        grid.notes.append(f"With no candidates named ({grid.where(unnamed)}), any component may be the cause.")
    codes = (cells.codes + 1) * failed  # 0 for a survivor
    used = np.flatnonzero(np.bincount(codes))
    sets = np.zeros((len(used), n), dtype=bool)
    for members, code in zip(sets, (used - 1).tolist(), strict=True):
        if code >= 0:
            members[[indices[name] for name in cells.names[code]] if cells.kinds[code] == "named" else ...] = True
    set_of_cell = np.zeros(len(cells.names) + 1, dtype=np.int32)
    set_of_cell[used], sets = index_sets(sets)
    return set_of_cell[codes], sets


def confirmed_causes(grid: Grid, cells: Cells, failed: np.ndarray, indices: dict[str, int]) -> np.ndarray:
    """Return each row's confirmed component, or -1."""
    if not any(cells.names):
        return np.full(len(failed), -1, dtype=np.int16)
    named = [{indices.get(name, -1) for name in names} for names in cells.names]
    if cells.column is not None and any(several := [len(members) > 1 for members in named]):
        grid.reject(
            np.array(several)[cells.codes] & failed,
            cells.column,
            "{} is not one component; a confirmed cause must name exactly one",
        )
    causes = np.array([min(members, default=-1) for members in named], dtype=np.int16)
    return np.where(failed, causes[cells.codes], np.int16(-1))
