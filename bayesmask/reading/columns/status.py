"""Read the status column. Words are read as written; numeric codes only when their meaning is known."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmask.data.rows import EXACT, INTERVAL, LEFT, RIGHT, STATUSES
from bayesmask.errors import DataError
from bayesmask.reading.columns import hints
from bayesmask.reading.columns.vocabulary import MOST_WORK_TYPES, TRUE_IS_CENSORED, TRUE_IS_FAILED, key, work_type
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import FALSE, MISSING, TRUE, Grid, RawColumn, as_text, fold, quoted
from bayesmask.text import listing

type StatusCodes = Mapping[Any, str] | str  # the keys are cells of any type
FAILED = 4  # exact, unless the time columns give an interval
UNREAD = 5  # the cell could not be read, and its row is reported in an error
# Only a log has these. Each becomes a right-censored row, once it has done what it says.
PLANNED, START, OTHER = LOG_STATUSES = 6, 7, 8
NOT_FAILED = (RIGHT, *LOG_STATUSES)
_MEANINGS = (*STATUSES, "failed", "unread", "planned", "start", "other")
_IN_WORDS = (  # each of those, for a note
    "a failure at that time",
    "a survivor (right-censored)",
    "a failure before that time (left-censored)",
    "a failure within an interval",
    "a failure",
    "unreadable",
    "a planned replacement",
    "the start of a watch",
    "other work",
)

WORDS = {
    word.replace("_", gap): status
    for status, words in {
        EXACT: "exact uncensored",
        FAILED: "f fail failed fails failure failures event observed dead death died broken",
        RIGHT: "right right_censored r rc s c susp suspended suspension suspend cens censor censored "
        "survived survivor alive working still_working running still_running operating in_service ok "
        "unfailed not_failed no_failure",
        LEFT: "left left_censored l lc",
        INTERVAL: "interval interval_censored i ic",
    }.items()
    for word in words.split()
    for gap in ("_", "-", " ", "")
}
_LOG_WORDS = WORDS | {"planned": PLANNED, "start": START, "end": RIGHT}
_CODE_AND_WORD = re.compile(r"(.*?)=([^=,]*)(?:,|$)")  # a code may hold commas and equals signs
CODES = frozenset([*WORDS, *TRUE, *FALSE, "-1", "2", "3", "4"])

_SURPYVAL = {"0": FAILED, "1": RIGHT, "-1": LEFT, "2": INTERVAL}
_R_ONE_TWO = {"2": FAILED, "1": RIGHT}
CONVENTIONS = {
    "lifelines": {"1": FAILED, "0": RIGHT},
    "r": {"1": FAILED, "0": RIGHT, "2": LEFT, "3": INTERVAL},
    "surpyval": _SURPYVAL,
    "brms": _SURPYVAL,
    "reliability": {"0": FAILED, "1": RIGHT},
    "smrd": {"1": FAILED, "2": RIGHT, "3": LEFT, "4": INTERVAL},
}


def read_status(
    grid: Grid, column: RawColumn, given: StatusCodes | None, named: np.ndarray, has_upper: bool, in_log: bool = False
) -> np.ndarray:
    """Read each row's status, which may be FAILED or UNREAD. ``named`` marks the rows that have candidates."""
    codes, cells = column.distinct
    tokens = [fold(cell) for cell in cells]
    present = set(tokens) - MISSING
    # Beside T, or alone under a name such as "failed", F means false.
    boolean = "t" in present or (present == {"f"} and _polarity(column) is not None)
    words = _LOG_WORDS if in_log else WORDS
    meanings = {token: words[token] for token in present if token in words and not (boolean and token == "f")}
    if "none" in tokens and key(column.name) in ("censored", "censoring", "cens"):  # brms: not censored
        meanings["none"] = EXACT
    if given is not None:
        table = _table(given, present)
        flags = {token: table[_digit(token)] for token in present - set(meanings) if _digit(token) in table}
        meanings |= flags | table
    else:
        coded = {t for t in present - set(meanings) if t in TRUE | FALSE or re.fullmatch(r"-?\d+", t)}
        if coded:
            sizes = np.bincount(codes[named], minlength=len(cells))
            with_sets = {_digit(token) for token, size in zip(tokens, sizes, strict=True) if size}
            table, reason = _infer(column, set(map(_digit, coded)), with_sets, has_upper)
            meanings |= {token: table[_digit(token)] for token in coded if _digit(token) in table}
        if said := [token for token in sorted(meanings) if token != _MEANINGS[meanings[token]]]:
            shown = listing(
                f"{quoted(cells[tokens.index(token)])} is read as {_IN_WORDS[meanings[token]]}" for token in said
            )
            grid.notes.append(f"In column {quoted(column.name)}, {shown}{f', {reason}' if coded else ''}.")
    status = np.array([meanings.get(token, UNREAD) for token in tokens], dtype=np.int8)[codes]
    why = f"{{}} is not a status; write {listing(STATUSES, 'or')}, or explain it with {remedy('status_codes')}"
    unread = present - set(meanings)
    if unread and in_log:
        _refuse_work_types(grid, column, unread, given, may_be_causes=set(meanings.values()) == {RIGHT})
    if any(map(work_type, unread)):
        why += (
            f"; if the rows are events of systems that were repaired, first name their column with {remedy('serial')}"
        )
    elif unread and set(meanings.values()) == {RIGHT}:
        survivors = {cells[tokens.index(token)]: "right" for token in sorted(present & set(meanings))}
        causes = [remedy("status", column.name), remedy("candidates", column.name), remedy("status_codes", survivors)]
        why += f"; if it is a cause, say {listing(causes)}"
    elif any(token.isdigit() for token in unread) and hints.of_failure(column.name):
        why += "; if it counts the failures in a batch, call the columns 'number inspected' and 'number failed'"
    grid.reject(status == UNREAD, column, why)
    return status


def _refuse_work_types(
    grid: Grid, column: RawColumn, unread: set[str], given: StatusCodes | None, may_be_causes: bool
) -> None:
    """Ask what a log's own words mean, with a likely mapping. Words that may name causes are left to the caller."""
    cells = list({fold(cell): cell for cell in reversed(column.distinct[1]) if fold(cell) in unread}.values())[::-1]
    guesses = {cell: work_type(cell) or "?" for cell in cells[:MOST_WORK_TYPES]}
    if may_be_causes and set(guesses.values()) == {"?"}:
        return
    examples = (f"{quoted(cell)} ({grid.where(column.among({fold(cell)}))})" for cell in guesses)
    raise DataError(
        f"In column {quoted(column.name)}, {listing(examples, most=MOST_WORK_TYPES)} "
        f"{'is not a status' if len(cells) == 1 else 'are not statuses'}. Say what each means, as in "
        f"{codes_with(column, given, guesses)}{', filling in each question mark' * ('?' in guesses.values())}. A "
        "failure is 'exact', and a replacement of parts that had not failed is 'planned'. A watch runs from 'start' to "
        "'right'. Work that is none of these, such as lubrication, is 'other'."
    )


def codes_with(column: RawColumn, given: StatusCodes | None, changes: Mapping[str, str]) -> str:
    """Write the argument that keeps the caller's codes, but for these changes."""
    spelling = {fold(cell): cell for cell in column.distinct[1]}
    table = {} if given is None else _table(given, set(spelling) - MISSING)
    kept = {
        spelling[code]: _MEANINGS[kind].replace("failed", "exact") for code, kind in table.items() if code in spelling
    }
    return remedy("status_codes", kept | {spelling[fold(cell)]: word for cell, word in changes.items()})


def read_cause_codes(grid: Grid, column: RawColumn, given: StatusCodes | None) -> np.ndarray:
    """Read each row's status from a column that names the causes too: any value but a code is a failure."""
    if given is None:
        raise DataError(
            f"Column {quoted(column.name)} is both the status and the candidates. Say which of its values marks a "
            f"survivor, as in {remedy('status_codes', {0: 'right'})}."
        )
    codes, cells = column.distinct
    tokens = [fold(cell) for cell in cells]
    table = _table(given, set(tokens) - MISSING)
    status = np.array([table.get(token, UNREAD if token in MISSING else FAILED) for token in tokens], np.int8)[codes]
    grid.reject(status == UNREAD, column, "{} is neither a cause nor the code of a survivor")
    if not (status == RIGHT).any():
        grid.notes.append(f"No value in column {quoted(column.name)} marks a survivor, so every row is a failure.")
    return status


def code_advice(column: RawColumn, present: set[str], has_upper: bool) -> str:
    """Spell out each set of arguments that would read these numeric codes."""
    codes = sorted(map(int, present))
    if len(codes) == 1:
        tables = [{codes[0]: "exact"}, {codes[0]: "right"}]
    elif len(codes) == 2:
        tables = [{codes[1]: "exact", codes[0]: "right"}, {codes[0]: "exact", codes[1]: "right"}]
    else:
        tables = [
            {code: _MEANINGS[table[str(code)]].replace("failed", "exact") for code in codes}
            for table in (CONVENTIONS["r"], _SURPYVAL, CONVENTIONS["smrd"])
            if present <= set(table) and (has_upper or all(table[code] != INTERVAL for code in present))
        ] or [{code: "right" if code == codes[0] else "exact" for code in codes}]
    status, candidates = remedy("status", column.name), remedy("candidates", column.name)
    advice = f"{status} with {listing((remedy('status_codes', table) for table in tables), 'or')}"
    if len(codes) > 2 and codes[0] == 0:
        causes = f"{status}, {candidates} and {remedy('status_codes', {0: 'right'})}"
        return f"{causes} if 0 is a survivor and the other codes name causes; otherwise {advice}"
    if len(codes) > 1 and codes[0] > 0:
        return f"{advice}; if every unit failed and the codes name causes, {remedy('status', '')} and {candidates}"
    return advice


def _digit(token: str) -> str:
    return "1" if token in TRUE else "0" if token in FALSE else token


def _polarity(column: RawColumn) -> dict[str, int] | None:
    name = key(column.name)
    if re.search(r"\d", column.name):  # "Failed (0 = yes)" may say otherwise
        return None
    if name in TRUE_IS_FAILED.split():
        return CONVENTIONS["lifelines"]
    return _SURPYVAL if name in TRUE_IS_CENSORED.split() else None


def _table(given: StatusCodes, present: set[str]) -> dict[str, int]:
    """Return the caller's codes, as folded cells."""
    if isinstance(given, str):
        if fold(given) == "r" and "2" in present and not present & {"0", "3"}:
            return _R_ONE_TWO
        if fold(given) in CONVENTIONS:
            return CONVENTIONS[fold(given)]
        pairs = _CODE_AND_WORD.findall(given)
        if ",".join(map("=".join, pairs)) != given:
            raise DataError(
                f"Unknown status codes {given!r}. Name {listing(CONVENTIONS, 'or')}, or spell them out: "
                f"{remedy('status_codes', {1: 'exact', 0: 'right'})}."
            )
        given = dict(pairs)
    table = {}
    for code, word in given.items():
        if (status := (_LOG_WORDS | {"other": OTHER}).get(fold(as_text(word)))) is None:
            raise DataError(
                f"In {remedy('status_codes')}, {word!r} is not {listing(STATUSES, 'or')}, nor a log's planned, start "
                "or other. Where the codes name causes, list only the survivors' code, and give the column as both "
                f"{remedy('status')} and {remedy('candidates')}."
            )
        table[fold(as_text(code))] = FAILED if status == EXACT else status
    return {_digit(code): table[code] for code in ("true", "false") if code in table} | table


def _infer(column: RawColumn, present: set[str], with_sets: set[str], has_upper: bool) -> tuple[dict[str, int], str]:
    """Infer the meaning of numeric codes, and give the reason for it."""
    table = _polarity(column)
    # Under "event", 1 and 2 may be R's codes or two causes.
    if table is not None and ("0" in present or "2" not in present) and ("2" not in present or has_upper):
        return table, "as its name says"
    options = [CONVENTIONS["lifelines"], _R_ONE_TWO, _SURPYVAL, CONVENTIONS["smrd"]]
    if "3" in present:
        options.append(CONVENTIONS["r"])
    fitting = [
        {code: option[code] for code in present}
        for option in options
        if present <= set(option)
        and all((option[code] == RIGHT) != (code in with_sets) for code in present)
        and (has_upper or all(option[code] != INTERVAL for code in present))
    ]
    if with_sets and fitting and all(option == fitting[0] for option in fitting):
        return fitting[0], "going by which rows have candidates"
    raise DataError(
        f"Column {quoted(column.name)} holds the code{'s' if len(present) > 1 else ''} {listing(sorted(present))}, "
        "and nothing says which means failed: programs differ in how they code a failure. Say "
        f"{code_advice(column, present, has_upper)}. The codes may also be given as a tool's convention: "
        f"{listing(CONVENTIONS, 'or')}."
    )
