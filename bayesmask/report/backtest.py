"""The report's backtest, which is a quick form of `diagnostics.backtest`."""

from bayesmask import diagnostics
from bayesmask.report.conclusion import Caution
from bayesmask.report.context import MAX_UNITS, REFUSALS, ReportContext, count_effects, once, too_large
from bayesmask.report.markup import Block, picture
from bayesmask.results.fit import is_point_fit
from bayesmask.results.tables.table import Table
from bayesmask.text import counted, sections_of

FEWEST_FAILURES = 40  # with fewer, half of them give a forecast too wide to fail
MOST_PARAMETERS, MOST_ROWS = 40, 10 * MAX_UNITS  # beyond either, the refits would slow the report
MOST_EFFECTS = 500  # of groups and bends, which a point fit integrates out


@once
def quick_backtest(context: ReportContext) -> Table | None:
    """Backtest by point fits, at only one cut if they have effects. Give None if the failures are too few."""
    problem, fit = context.problem, context.fit
    if problem.data.n_failures < FEWEST_FAILURES:
        return None
    effects = count_effects(problem)
    too_many = len(problem.parameters.free) - effects > MOST_PARAMETERS or effects > MOST_EFFECTS
    if too_many or len(problem.data) > (MAX_UNITS if effects else MOST_ROWS):
        raise ValueError(too_large("backtest"))
    method = fit.result.method if is_point_fit(fit) else "map"
    cuts, starts = ([0.75], 1) if effects else ([0.5, 0.75], 2)
    return diagnostics.backtest(fit, cuts, prob=context.prob, method=method, starts=starts)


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


def backtest_caution(context: ReportContext) -> list[Caution]:
    """Say beside a forecast which way the model's earlier forecasts missed."""
    if not missed_forecasts(context) or (table := quick_backtest(context)) is None:
        return []
    row = table[~table["held"] & table["estimate"].notna()].iloc[-1]
    too_low = row["observed"] > row["upper"]
    limit = f"at most {row['upper']:,.0f}" if too_low else f"at least {row['lower']:,.0f}"
    text = (
        f"The backtest missed. Fitted to the earlier records, the model forecast {limit} failures, and "
        f"{row['observed']:,.0f} followed. This forecast may be too {'low' if too_low else 'high'} as well."
    )
    return [Caution("the backtest missed", text)]


def backtest_exhibit(context: ReportContext) -> list[Block]:
    if (table := quick_backtest(context)) is None:
        return []
    caption = "Had the model been fitted earlier, would its forecast have held? The points should stay in the band."
    return [picture(table.plot, caption), *sections_of(table)]
