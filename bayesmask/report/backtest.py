"""The report's backtest, which is a quick form of `diagnostics.backtest`."""

from typing import Any

from bayesmask import diagnostics
from bayesmask.report.context import MAX_UNITS, REFUSALS, ReportContext, once
from bayesmask.report.markup import Block, picture
from bayesmask.results.fit import is_point_fit
from bayesmask.results.tables.table import Table
from bayesmask.text import counted, sections_of

FEWEST_FAILURES = 40  # with fewer, half of them give a forecast too wide to fail
MOST_PARAMETERS, MOST_ROWS = 40, 10 * MAX_UNITS  # beyond either, the refits would slow the report
SHORT_RUN = 150  # draws, and tuning steps, for a model with groups or bends


@once
def quick_backtest(context: ReportContext) -> Table | None:
    """Backtest by point fits, or at one cut by a short chain. Give None if the failures are too few."""
    problem, fit = context.problem, context.fit
    if problem.data.n_failures < FEWEST_FAILURES:
        return None
    sampled = bool(problem.parameters.effect_blocks)
    if len(problem.parameters.free) > MOST_PARAMETERS or len(problem.data) > (MAX_UNITS if sampled else MOST_ROWS):
        raise ValueError("It would be slow for a fit of this size. To get it, run bm.diagnostics.backtest.")
    if not sampled:
        method = fit.result.method if is_point_fit(fit) else "map"
        return diagnostics.backtest(fit, prob=context.prob, method=method, starts=2)
    run: dict[str, Any] = {"draws": SHORT_RUN, "tune": SHORT_RUN, "chains": 1, "target_accept": 0.9, "random_seed": 0}
    table = diagnostics.backtest(fit, 0.75, prob=context.prob, **run)
    table.notes = [
        f"To be quick, the refit has only {SHORT_RUN} draws. bm.diagnostics.backtest has more.",
        *table.notes,
    ]
    return table


def missed_forecasts(context: ReportContext) -> int:
    """Count the forecasts that were made and did not hold."""
    try:
        table = quick_backtest(context)
    except REFUSALS:  # the exhibit gives the reason
        return 0
    return 0 if table is None else int((~table["held"] & table["estimate"].notna()).sum())


def backtest_finding(context: ReportContext) -> list[str]:
    if not (missed := missed_forecasts(context)):
        return []
    return [
        f"In a backtest, {counted(missed, 'forecast')} from the earlier records missed the number of failures that "
        "followed. Chance alone does that now and then, but see the backtest below before you rely on the answers."
    ]


def backtest_caution(context: ReportContext) -> list[str]:
    """Say beside a forecast which way the model's earlier forecasts missed."""
    if not missed_forecasts(context) or (table := quick_backtest(context)) is None:
        return []
    row = table[~table["held"] & table["estimate"].notna()].iloc[-1]
    return [
        f"The backtest missed. Fitted to the earlier records, the model forecast {row['lower']:,.0f} to "
        f"{row['upper']:,.0f} failures, and {row['observed']:,.0f} followed. This forecast may be too "
        f"{'low' if row['observed'] > row['upper'] else 'high'} as well."
    ]


def backtest_exhibit(context: ReportContext) -> list[Block]:
    if (table := quick_backtest(context)) is None:
        return []
    caption = "Had the model been fitted earlier, would its forecast have held? The points should stay in the band."
    return [picture(table.plot, caption), *sections_of(table)]
