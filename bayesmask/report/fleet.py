"""Each part's share of the failures that a repaired fleet has coming.

The parts of a fleet are of all ages, so these shares can be far from those of new systems' first failures.
"""

import numpy as np

from bayesmask.model.parameters import spare_name
from bayesmask.report.claims import chance, objection, stated
from bayesmask.report.context import ReportContext, once
from bayesmask.report.forecast import at_longest, forecast, in_the_next
from bayesmask.results.tables.table import Table, percent
from bayesmask.text import Section, listing, sections_of

SHARE = "share of coming failures"
MOST_NAMED = 4  # parts in the finding; the table has them all


def applies(context: ReportContext) -> bool:
    problem = context.problem
    history = problem.data.history
    return bool(history and history.in_service.any()) and len(problem.components) > 1 and context.result.converged


@once
def coming_failures(context: ReportContext) -> Table:
    """Forecast the fleet's failures, and give each part's share of the expected number, the largest first."""
    problem, frame = context.problem, at_longest(context)[["estimate", "lower", "upper", "note"]]
    frame.insert(
        0, SHARE, frame["estimate"] / (frame["estimate"].loc[spare_name("system", problem.components)] or np.nan)
    )
    caption = (
        f"The fleet's failures {in_the_next(context)}: each part's share, and its expected number with a "
        f"{percent(context.prob)} prediction interval."
    )
    return Table.of(frame.sort_values(SHARE, ascending=False, kind="stable"), caption, forecast(context).notes[1:])


def fleet_table(context: ReportContext) -> list[Section]:
    return list(sections_of(coming_failures(context))) if applies(context) else []


def fleet_shares(context: ReportContext) -> list[str]:
    """Say which parts will cause the fleet's coming failures."""
    if not applies(context) or not context.problem.data.n_failures:
        return []
    table, system = coming_failures(context).flagged(), spare_name("system", context.problem.components)
    whole, parts = table.loc[system], table.drop(system)
    withheld = {name: why for name, row in parts.iterrows() if (why := objection(row))}
    if objection(whole) or len(withheld) == len(parts) or not whole["estimate"] > 0:
        why = objection(whole) or listing(dict.fromkeys(withheld.values()), "or") or "no failure is expected"
        return [f"No share of the fleet's coming failures is stated ({why})."]
    named = parts.drop(list(withheld)).iloc[:MOST_NAMED]
    shares = listing(f"{name} {chance(share)}" for name, share in named[SHARE].items())
    text = f"The fleet should have {stated(whole, 'failures')} {in_the_next(context)}. "
    text += f"The expected shares of these coming failures are: {shares}."
    if withheld:
        text += (
            f" No share is stated for {listing(withheld, 'or', 6)} ({listing(dict.fromkeys(withheld.values()), 'or')})."
        )
    return [text]


def leader(context: ReportContext) -> str | None:
    """Name the part with the most coming failures, unless that figure may not be stated."""
    table = coming_failures(context).flagged()
    parts = table.drop(spare_name("system", context.problem.components))
    return None if parts[SHARE].isna().any() or objection(parts.iloc[0]) else str(parts.index[0])
