"""Look again at the columns that were given no role.

A status, a count or an entry age that is kept as a covariate changes the records without any sign of it. So a
column that looks like one is refused where the reading is probably wrong, and warned of where it may be right.
Giving the role's argument, even as ``""``, ends the doubt.
"""

import re
from collections.abc import Collection, Sequence

import numpy as np

from bayesmask.data.rows import INTERVAL, LEFT, RIGHT, Rows
from bayesmask.errors import DataError
from bayesmask.reading import hints
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import FALSE, MISSING, TRUE, Column, Grid, as_text, fold, quoted
from bayesmask.reading.numbers import holds_numbers, numbers_in
from bayesmask.reading.roles import Layout
from bayesmask.reading.status import CONVENTIONS, WORDS, code_advice
from bayesmask.reading.vocabulary import NAMES, key
from bayesmask.text import listing

_MOST_STATUSES = 12  # different values that a status column may hold
_TALLIES = (
    "For batches that were each inspected once, call the columns 'number inspected' and 'number failed'. For the "
    "failures and withdrawals at each age, call them 'number failed' and 'number suspended'."
)
_MAY_MEAN_SURVIVED = re.compile(
    r".*(censor|surviv|still|withdr[ae]w|no.?fail|not.?fail|non.?fail).*|suspend.*|ok|okay|good|fine|pass(ed)?|"
    r"intact|healthy|active|operating|operational|functional|in.service|removed|retired|lost|run.?out|end.of.(test|study)|"
    r"no|false|rc|nil|nothing"
)


def check_spare_columns(grid: Grid, layout: Layout, rows: Rows, given: Collection[str]) -> None:
    """Refuse or warn of each spare column that looks as if it had a role. ``given`` are the caller's arguments."""
    open_roles = {role for role in NAMES if role not in given and role not in layout.roles}
    if "time" not in given and "time" in layout.roles and not layout.standard:
        open_roles.add("time")
    if "entry" not in given:
        _refuse_right_truncation(layout)
    for column in layout.others:
        doubt = _as_number(column, layout, rows, open_roles)
        could_be_status = "status" in open_roles and (doubt is None or not _is_tally(column, layout))
        if could_be_status and (as_status := _as_status(column, layout, rows, may_refuse=doubt is None)):
            grid.doubts.append(as_status)
        if "cause" in open_roles and layout.standard and key(column.name) in NAMES["cause"][0]:
            doubt = doubt or _may_be(column, "cause", "the cause confirmed afterwards")
        if doubt:
            grid.doubts.append(doubt)


def check_components(grid: Grid, layout: Layout, components: Sequence[str]) -> None:
    """Where having a cause is all that marks a failure, warn of a cause whose name says that there was none."""
    if (column := layout.roles.get("candidates")) is None:
        return
    if column.among({"suspension"}).any() and column.among(MISSING).any():
        grid.doubts.append(
            f"In column {quoted(column.name)}, both a blank and 'suspension' are read as a survivor. If the suspension "
            f"is a component, list it with the others in {remedy('components')}. If not, say {remedy('status', '')}."
        )
    odd = [name for name in components if _MAY_MEAN_SURVIVED.fullmatch(fold(name))]
    if {fold(name) for name in components} in ({"f", "s"}, {"f", "c"}):
        odd = [name for name in components if fold(name) != "f"]
    if odd:
        advice = [remedy("status", column.name), remedy("candidates", column.name)]
        advice.append(remedy("status_codes", dict.fromkeys(odd, "right")))
        grid.doubts.append(
            f"Rows with {listing(map(quoted, odd), 'or')} in column {quoted(column.name)} are read as failures of a "
            f"component of that name. If those units are still working, say {listing(advice)}. If they failed, say "
            f"{remedy('status', '')}."
        )


def _may_be(column: Column, role: str, meaning: str) -> str:
    return (
        f"Column {quoted(column.name)} is kept as a covariate. If it is {meaning}, say {remedy(role, column.name)}. "
        f"If not, say {remedy(role, '')}."
    )


def _refuse_right_truncation(layout: Layout) -> None:
    for column in layout.others:
        if not hints.of_right_truncation(column.name) or (values := numbers_in(column)) is None:
            continue
        if (np.isfinite(values) & (values > 0)).any():
            entry = layout.roles["entry"].name if "entry" in layout.roles else ""
            raise DataError(
                f"Column {quoted(column.name)} seems to give right truncation: only units that failed before an age "
                "were recorded. That cannot be fitted, and ignoring it makes lives look too short. If the column is "
                f"something else, say {remedy('entry', entry)}."
            )


def _as_number(column: Column, layout: Layout, rows: Rows, open_roles: Collection[str]) -> str | None:
    """The doubt about a column whose name and numbers both fit an entry age, an upper end, a count or a time."""
    name = column.name
    tests = (hints.of_entry, hints.of_upper, hints.of_count, hints.of_time)
    known = {role for role in ("entry", "upper", "count") if key(name) in NAMES[role][0]}
    if not (known or any(test(name) for test in tests)) or (values := numbers_in(column)) is None:
        return None
    present = np.isfinite(values)
    values, time = values[present], rows.time[present]
    if not len(values) or values.min() < 0:
        return None

    if "entry" in known or hints.of_truncation(name):
        is_entry = bool(values.any())
    else:
        is_entry = hints.of_entry(name) and bool((values <= time).all() and ((values > 0) & (values < time)).any())
    if is_entry and not column.holds_only(TRUE | FALSE):
        return _may_be(column, "entry", "the age at which watching began") if "entry" in open_roles else None
    if ("upper" in known or hints.of_upper(name)) and (values >= time).all() and (values > time).any():
        return _may_be(column, "upper", "the upper end of an interval") if "upper" in open_roles else None
    if ("count" in known or hints.of_count(name)) and (values == np.floor(values)).all() and values.max() > 1:
        if "status" in open_roles and hints.of_status(name) and _is_tally(column, layout):
            _refuse_tallies(column, layout, rows)
        status = layout.roles.get("status")
        if "count" in open_roles and status and hints.of_failure(status.name) and hints.of_batch(name):
            return f"{_may_be(column, 'count', 'the number of identical units in each row')} {_TALLIES}"
        return _may_be(column, "count", "the number of units in each row") if "count" in open_roles else None
    if "time" in open_roles and hints.of_time(name) and not column.holds_only(TRUE | FALSE):
        return _second_time(column, layout.roles["time"], values, rows, "status" in open_roles)
    return None


def _is_tally(column: Column, layout: Layout) -> bool:
    """Whether a column of numbers is less likely to hold status codes than to count something."""
    plural = key(column.name).endswith(("failures", "events", "deaths", "suspensions", "survivors"))
    return plural or hints.of_number(column.name) or not _are_codes(column, layout)


def _refuse_tallies(column: Column, layout: Layout, rows: Rows) -> None:
    """A count of survivors, or of failures out of a total, cannot be read with one status for each row."""
    totals = [other for other in layout.others if other is not column and hints.of_count(other.name)]
    has_total = "count" in layout.roles or any(holds_numbers(other) for other in totals)
    if hints.of_survival(column.name) or (has_total and rows.failed.all()):
        raise DataError(
            f"Column {quoted(column.name)} seems to count some of the units in each row. {_TALLIES} "
            f"If the column is a covariate, say {remedy('status', '')}."
        )


def _second_time(column: Column, time: Column, values: np.ndarray, rows: Rows, no_status: bool) -> str | None:
    is_year = "year" in key(column.name) and values.min() >= 1900 and values.max() <= 2200
    if is_year or key(column.name) == "age":  # the commonest covariates of all
        return None
    choice = f"Choose with {remedy('time', column.name)} or {remedy('time', time.name)}."
    if key(time.name) == "age" and hints.is_time_unit(column.name):
        raise DataError(f"The time column may be {quoted(column.name)} or {quoted(time.name)}. {choice}")
    if no_status and rows.failed.all() and hints.of_survival(column.name):
        raise DataError(
            f"Column {quoted(column.name)} seems to hold the ages of survivors, which would be left out. If the two "
            "columns are separate lists, call them 'failures' and 'suspensions'. If every unit failed, say "
            f"{remedy('status', '')}."
        )
    return f"Column {quoted(time.name)} is read as the time, but {quoted(column.name)} may be a time too. {choice}"


def _are_codes(column: Column, layout: Layout) -> bool:
    """Whether all values are status words, or the codes of one tool."""
    tables = [
        {code for code, status in table.items() if status != INTERVAL or "upper" in layout.roles}
        for table in CONVENTIONS.values()
    ]
    return any(column.holds_only({*WORDS, *TRUE, *FALSE, *table}) for table in tables)


def _as_status(column: Column, layout: Layout, rows: Rows, may_refuse: bool) -> str | None:
    """The doubt about a column that may be the status, in a table where none was found."""
    if len(set(map(as_text, column.values.iloc[:200]))) > 4 * _MOST_STATUSES:
        return None
    codes, cells = column.distinct
    if len(cells) > 4 * _MOST_STATUSES:
        return None
    tokens = ["" if fold(cell) in MISSING else fold(cell) for cell in cells]
    spelling = {token: cell for token, cell in zip(tokens, cells, strict=True) if token}
    of_failures, of_survivors = ({tokens[i] for i in np.unique(codes[part])} for part in (rows.failed, ~rows.failed))
    found = of_failures | of_survivors
    if not spelling or len(found) > _MOST_STATUSES:
        return None

    coded = _are_codes(column, layout) and not (hints.of_label(column.name) and len(spelling) == len(rows))
    worded = {token for token in spelling if token in WORDS and len(token) > 2}
    two_valued = len(found) == 2 and len(rows) > 2
    # A test that was stopped leaves its survivors tied at the last age, under a value of their own.
    last = rows.time == rows.time.max()
    marks_last = last.sum() > 1 and not of_survivors and len({tokens[i] for i in np.unique(codes[last])}) == 1
    repeats = len(found) > 1 and len(found) <= len(rows) / 2
    cause_codes = rows.failed.all() and {"0", "1"} <= found <= set("0123456789")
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
    named_so = hints.of_status(column.name) and coded and len(found) > 1 and rows.failed.all()
    if (named_so and may_refuse) or (wrong and 2 * len(worded) >= len(spelling) and len(worded) > 1):
        raise DataError(message)
    return message


def _status_advice(column: Column, layout: Layout) -> str:
    """The arguments that read the column as the status."""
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
