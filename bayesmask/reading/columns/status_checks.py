"""Signs that a row's status is not the one that was read: in a spare column, or in a component's name."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmask.data.rows import EXACT, INTERVAL, LEFT, RIGHT, Rows
from bayesmask.errors import DataError
from bayesmask.reading.cells.sets import SURVIVED
from bayesmask.reading.columns import hints
from bayesmask.reading.columns.roles import Layout
from bayesmask.reading.columns.status import CODES, CONVENTIONS, WORDS, code_advice
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import FALSE, MISSING, TRUE, Grid, RawColumn, as_text, fold, is_empty, quoted
from bayesmask.text import listing

_MOST_STATUSES = 12  # different values that a status column may hold
_SAYS_SURVIVED = re.compile(
    r"\b(censor|surviv|still\b|suspended|withdr[ae]w|run.?out|(no|not|non|un).?(fail|fault|broke)|working|running)"
)
_MAY_MEAN_SURVIVED = re.compile(
    r"preventi\w+|scheduled|planned|ok|okay|good|fine|pass(ed)?|"
    r"intact|healthy|active|operating|operational|functional|in.service|removed|retired|lost|run.?out|end.of.(test|study)|"
    r"no|false|rc|nil|nothing"
)


def warning_if_status(column: RawColumn, layout: Layout, rows: Rows, may_refuse: bool) -> str | None:
    """Return a warning if a column may be the status, in a table where none was recognised."""
    if len(set(map(as_text, column.values.iloc[:200]))) > 4 * _MOST_STATUSES:
        return None
    codes, cells = column.distinct
    if len(cells) > 4 * _MOST_STATUSES:
        return None
    tokens = ["" if fold(cell) in MISSING else fold(cell) for cell in cells]
    spelling = {token: cell for token, cell in zip(tokens, cells, strict=True) if token}
    of_failures, of_survivors = ({tokens[i] for i in np.unique(codes[part])} for part in (rows.failed, ~rows.failed))
    present = of_failures | of_survivors
    if not spelling or len(present) > _MOST_STATUSES:
        return None

    coded = holds_codes(column, layout) and not (hints.of_label(column.name) and len(spelling) == len(rows))
    worded = {token for token in spelling if token in WORDS and len(token) > 2}
    two_valued = len(present) == 2 and len(rows) > 2
    # A test that was stopped leaves its survivors tied at the last age, under a value of their own.
    last = rows.time == rows.time.max()
    marks_last = last.sum() > 1 and not of_survivors and len({tokens[i] for i in np.unique(codes[last])}) == 1
    repeats = len(present) > 1 and len(present) <= len(rows) / 2
    cause_codes = rows.failed.all() and {"0", "1"} <= present <= set("0123456789")
    if not (coded or worded or two_valued or (repeats and (marks_last or cause_codes or hints.of_status(column.name)))):
        return None

    wrong = [token for token in worded if token in (of_failures if WORDS[token] == RIGHT else of_survivors)]
    if of_survivors and of_failures and not wrong:
        may_be_censored = any(token in ("-1", "2", "3", "4") or WORDS.get(token) == LEFT for token in spelling)
        if not of_survivors & of_failures and not may_be_censored:
            return None  # it divides the rows as they were read
        if of_survivors == of_failures and not (coded or worded):
            return None  # each value has failures and survivors, as a covariate's would

    if rows.failed.all():
        reading = "every row is read as a failure"
    else:
        reading = f"failures are told from survivors by their {'ends' if 'upper' in layout.roles else 'candidates'}"
    message = (
        f"No status column was recognised, so {reading}. But column {quoted(column.name)} holds "
        f"{listing(map(quoted, spelling.values()))}, and may be one. If it is, say {_status_advice(column, layout)}. "
        f"If it is a covariate, say {remedy('status', '')}."
    )
    named_so = hints.of_status(column.name) and coded and len(present) > 1 and rows.failed.all()
    if (named_so and may_refuse) or (wrong and 2 * len(worded) >= len(spelling) and len(worded) > 1):
        raise DataError(message)
    return message


def holds_codes(column: RawColumn, layout: Layout) -> bool:
    """Tell whether all values are status words, or the codes of one tool."""
    tables = [
        {code for code, status in table.items() if status != INTERVAL or "upper" in layout.roles}
        for table in CONVENTIONS.values()
    ]
    return any(column.holds_only({*WORDS, *TRUE, *FALSE, *table}) for table in tables)


def _status_advice(column: RawColumn, layout: Layout) -> str:
    """Return the arguments that read the column as the status."""
    codes, cells = column.distinct
    spelling = {fold(cells[index]): cells[index] for index in np.unique(codes)}
    status = remedy("status", column.name)
    unknown = [cell for token, cell in spelling.items() if token not in WORDS or "t" in spelling]
    if not unknown:
        return status
    if all(re.fullmatch(r"-?\d", token) for token in spelling):
        return code_advice(column, set(spelling), "upper" in layout.roles)
    examples = [dict.fromkeys(unknown, "right")]
    if len(unknown) == len(spelling):
        examples = [examples[0] | {cell: "exact"} for cell in unknown[:2]]
    return (
        f"{status}, and which values are failures (exact) and which survivors (right), as in "
        f"{listing((remedy('status_codes', example) for example in examples), 'or')}"
    )


def warning_if_contradicts_status(column: RawColumn, layout: Layout, rows: Rows) -> str | None:
    """Return a warning if a column that cannot be the status says that some rows have another one."""
    name, status = column.name, layout.roles.get("status")
    if status is None and rows.failed.all():
        ends = pd.concat([column.values.iloc[:200], column.values.iloc[-200:]])
        remarks = [cell for cell in ends if isinstance(cell, str) and _SAYS_SURVIVED.search(cell.casefold())]
        if remarks:
            sign = f"says {quoted(remarks[0])}"
        elif hints.of_status(name) and 0 < is_empty(column.values).mean() < 1:
            sign = "is blank for some"
        else:
            return None
        return (
            f"No status column was recognised, so every row is read as a failure. But column {quoted(name)} {sign}. "
            f"If some units are still working, add a column 'status' with exact or right. If not, say "
            f"{remedy('status', '')}."
        )
    if status is None or not hints.of_survival(name):
        return None
    marks = TRUE if hints.of_censoring_kind(name) else {w for w, kind in WORDS.items() if kind in (LEFT, INTERVAL)}
    if column.holds_only(CODES) and (column.among(marks) & (rows.status == EXACT)).any():
        return (
            f"Column {quoted(name)} seems to mark left- or interval-censored rows, but their status in "
            f"{quoted(status.name)} makes them exact failure times. Write left or interval there. If they are exact, "
            f"say {remedy('status', status.name)}."
        )
    return None


def check_components(grid: Grid, layout: Layout, components: Sequence[str]) -> None:
    """Warn of a cause whose name suggests a survivor, where having a cause is all that marks a failure."""
    if (column := layout.roles.get("candidates")) is None:
        return
    if column.among({"suspension"}).any() and column.among(MISSING).any():
        grid.warnings.append(
            f"In column {quoted(column.name)}, both a blank and 'suspension' are read as a survivor. If the suspension "
            f"is a component, list it with the others in {remedy('components')}. If not, say {remedy('status', '')}."
        )
    odd = [name for name in components if _MAY_MEAN_SURVIVED.fullmatch(fold(name)) or _SAYS_SURVIVED.search(fold(name))]
    letters = [name for name in components if len(name) == 1 and name.isalpha()]
    if len(letters) == 1 and len(components) > 1 and fold(letters[0]) in "cs":
        odd += letters
    if {fold(name) for name in components} in ({"f", "s"}, {"f", "c"}):
        odd = [name for name in components if fold(name) != "f"]
    if odd:
        advice = [remedy("status", column.name), remedy("candidates", column.name)]
        # As a status, the column must also explain the blanks and words that mark survivors now.
        codes, cells = column.distinct
        survivors = [cells[i] for i in np.unique(codes) if fold(cells[i]) in MISSING | SURVIVED]
        advice.append(remedy("status_codes", dict.fromkeys([*odd, *survivors], "right")))
        grid.warnings.append(
            f"Rows with {listing(map(quoted, odd), 'or')} in column {quoted(column.name)} are read as failures of a "
            f"component of that name. If those units are still working, say {listing(advice)}. If they failed, say "
            f"{remedy('status', '')}."
        )
