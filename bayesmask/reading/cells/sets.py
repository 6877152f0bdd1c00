"""Parse the text of candidate sets."""

import ast
import re
import warnings
from collections.abc import Collection, Sequence

from bayesmask.data.records import NONE_LISTED
from bayesmask.reading.cells.labels import identity, members_of
from bayesmask.reading.grid import MISSING, as_text, fold

UNKNOWN = frozenset(
    {"?", "??", "???", "unknown", "unk", "not known", "undetermined", "unidentified", "masked", "any", "all"}
)
SURVIVED = frozenset(
    word.replace("_", gap)
    for word in re.findall(
        r"\w+",
        "censored cens censor censoring right_censored suspended suspension susp survived survivor alive running "
        "working still_running still_working no_failure not_failed unfailed no_event event_free",
    )
    for gap in ("_", "-", " ")
)
_EMPTY = frozenset({"{}", "[]", "()", "set()", "c()", "frozenset()", "\u2205", "integer(0)", "character(0)"})
_WRAPPED = re.compile(r"\{(.*)\}|\[(.*)\]|c?\((.*)\)")
_QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_JOINS = (";", ",", "\uff0c", "\u3001", " or ", "+")


class SetParser:
    """Splits the cells of one column, which are all taken to be written the same way.

    ``known`` names are never split or taken for keywords. Any other name that is made of them is their set, unless
    the separator was given as a bar. Where ``verbatim``, no separator but a bar is inferred.
    """

    def __init__(
        self, cells: Sequence[str], separator: str | None = None, known: Collection[str] = (), verbatim: bool = False
    ) -> None:
        self.known = {fold(name) for name in known}
        self.inferred: set[str] = set()
        self.members = {} if separator == "|" else {identity(name): name for name in known}
        self.taken_apart: dict[str, list[str]] = {}
        real = [cell for cell in cells if cell != NONE_LISTED and not self.keyword(cell)]
        barred = verbatim or any("|" in cell for cell in real)
        self.separator = separator or ("|" if barred else None)
        # Where the separator is settled, brackets are part of a name unless they are around every set.
        inner = [_inside(cell) for cell in real]
        self.unwrap = self.separator is None or (
            all(text is not None for text in inner) and any(self.separator in (text or "") for text in inner)
        )
        if self.separator is None:
            texts = [cell if text is None else text for cell, text in zip(real, inner, strict=True)]
            texts = [text for text in texts if fold(text) not in self.known]
            self.joins = [join for join in _JOINS if any(len(_split(text, [join])) > 1 for text in texts)]

    def keyword(self, text: str) -> str | None:
        """Classify a word that is not a name as ``"blank"``, ``"unknown"`` or ``"survived"``."""
        word = fold(text)
        if word in self.known:
            return None
        if word in MISSING or word in _EMPTY:
            return "blank"
        return "unknown" if word in UNKNOWN else "survived" if word in SURVIVED else None

    def names(self, cell: str) -> list[str]:
        """Split a cell into names."""
        if fold(cell) in self.known:
            return [cell]
        inner = _inside(cell) if self.unwrap else None
        text = cell if inner is None else _NUMPY_SCALAR.sub(r"\1", inner)
        if inner is not None and _QUOTED.search(text) and not _QUOTED.sub("", text).strip(", "):
            parts = [_unquote(match) for match in _QUOTED.findall(text)]
        elif self.separator is not None:
            parts = text.split(self.separator)
        elif re.fullmatch(r"\d+( \d+)+", text.strip()):
            parts = text.split()
            self.inferred.add(" ")
        else:
            parts = _split(text, self.joins)
            if len(parts) > 1:
                self.inferred.update(join for join in self.joins if join in text)
        names = [name for part in parts for piece in part.split("|") if (name := as_text(piece))]
        return [member for name in names for member in self._members_of(name)] if self.members else names

    def _members_of(self, name: str) -> list[str]:
        if identity(name) in self.members or self.keyword(name):
            return [name]
        if members := members_of(name, self.members.values()):
            self.taken_apart[name] = members
        return members or [name]


def _inside(cell: str) -> str | None:
    """Return what is between the brackets around a cell, if they are one pair: not so in ``(a) or (b)``."""
    if not (match := _WRAPPED.fullmatch(cell)):
        return None
    inner = match[match.lastindex or 0]
    closing, opening = cell[-1], cell[-len(inner) - 2]
    bare = _QUOTED.sub("", inner)
    return None if closing in bare and opening not in bare[: bare.index(closing)] else inner


def _unquote(text: str) -> str:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.literal_eval(text).encode(errors="replace").decode()
    except (SyntaxError, ValueError):
        return text[1:-1]


def _split(text: str, joins: Sequence[str]) -> list[str]:
    """Split outside brackets. A plus that does not stand between two names, as in C++, is part of one."""
    if text.startswith("=") or any(not part.strip() for part in text.split("+")):
        joins = [join for join in joins if join != "+"]
    if not any(join in text for join in joins):
        return [text]
    parts, start = [], 0
    for match in re.finditer("|".join([r"\([^()]*\)", r"\[[^\[\]]*\]", *map(re.escape, joins)]), text):
        if match[0] in joins:
            parts.append(text[start : match.start()])
            start = match.end()
    return [*parts, text[start:]]
