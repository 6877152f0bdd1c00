"""Decide which figures may be stated as findings, and put them into words."""

from contextlib import suppress

import pandas as pd

from bayesmask.report.context import REFUSALS, ReportContext, prior_judgement
from bayesmask.results.caveats.notes import Flag, Note, joined
from bayesmask.results.fit import is_posterior
from bayesmask.results.tables.table import Table
from bayesmask.text import rounded

# Any other note keeps a figure out of the findings, so a new kind of note is safe until it is listed here.
# A figure with one of the QUALIFIERS is stated together with it.
QUALIFIERS = (
    Flag.PRIOR_SENSITIVE,
    Flag.MISFIT,
    Flag.POSSIBLE_MISFIT,
    Flag.MISFIT_OF_OTHER,
    Flag.FAMILY_SENSITIVE,
    Flag.SPREAD,
    Flag.EARLIER,
)
SEVERAL = {Flag.MISFIT: "{} parts fit poorly", Flag.POSSIBLE_MISFIT: "{} parts may fit poorly"}
HARMLESS = (Flag.LONG_TAIL, Flag.DATA_DRIVEN, *QUALIFIERS)


def judged(context: ReportContext, table: Table) -> pd.DataFrame:
    """Add the verdicts on prior sensitivity to the notes of a table by (component, parameter)."""
    verdicts = [Note()] * len(table)
    if is_posterior(context.fit):
        with suppress(*REFUSALS):
            verdicts = prior_judgement(context)[1].reindex(table.index, fill_value=Note()).tolist()
    return pd.DataFrame(table).assign(note=joined(table.flagged()["note"], verdicts))


def objection(row: pd.Series) -> str:
    """Say why a row of a table may not be stated as a finding, or return nothing if it may."""
    notes = row["note"].without(*HARMLESS).phrases()
    return ", ".join(notes) or ("" if row["lower"] <= row["upper"] else "not determined")


def phrases(note: Note) -> dict[Flag, str]:
    """Put each flag into words once, however many parts it names."""
    worded: dict[Flag, list[str]] = {}
    for (flag, _), phrase in zip(note.entries, note.phrases(), strict=True):
        worded.setdefault(flag, []).append(phrase)
    return {
        flag: SEVERAL[flag].format(len(each)) if len(each) > 1 and flag in SEVERAL else "; ".join(each)
        for flag, each in worded.items()
    }


def chance(p: float) -> str:
    """Format a probability, never rounding it to certainty."""
    return "over 99%" if p > 0.99 else "under 1%" if p < 0.01 else f"{p:.0%}"


def stated(row: pd.Series, unit: str | None = None, share: bool = False) -> str:
    """Format an estimate with its interval, as in ``512 hours (420 to 610)``."""
    estimate, lower, upper = map(chance if share else rounded, row[["estimate", "lower", "upper"]])
    caveat = "".join(f"; {phrase}" for phrase in phrases(row["note"].only(*QUALIFIERS)).values())
    return f"{estimate}{f' {unit}' if unit else ''} ({lower} to {upper}{caveat})"
