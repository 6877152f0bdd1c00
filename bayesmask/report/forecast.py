"""The report's forecast: the failures or returns to expect, and the spares that would cover them."""

from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from bayesmask.answers.repairs import Fleet
from bayesmask.answers.survivors import at_risk
from bayesmask.model.parameters import spare_name
from bayesmask.plots.answers import by_part
from bayesmask.plots.style import Colours
from bayesmask.report.backtest import backtest_caution
from bayesmask.report.conclusion import NO_CAUTION, Caution, Conclusion, cautions_of
from bayesmask.report.context import ReportContext, once
from bayesmask.report.markup import Block, picture
from bayesmask.results.caveats.notes import Flag, has_flag
from bayesmask.results.tables.forecast import SWAPPED
from bayesmask.results.tables.table import Table, percent, tails
from bayesmask.text import counted, duration, grouped, listing, rounded, sections_of, with_unit

HALVINGS = 3  # of a fleet's period; a forecast for under an eighth of it would be of little use
YEAR = {"minutes": 525_600, "hours": 8760, "days": 365, "weeks": 52, "months": 12, "quarters": 4, "years": 1}
CHART_PERIODS = (1, 3, 6, 12)  # to forecast returns for, unless the warranty or the chart is shorter
MOST_NAMED = 8  # parts in a sentence; the table has them all
LIMITS = ["estimate", "lower", "upper"]


def is_warranty(context: ReportContext) -> bool:
    return context.problem.data.is_chart or context.problem.data.warranty is not None


def has_forecast(context: ReportContext) -> bool:
    """Tell whether the report forecasts: if it was asked to, and always for a fleet in service or a warranty chart."""
    history = context.problem.data.history
    return bool(context.asked.periods or (history and history.in_service.any())) or is_warranty(context)


@once
def forecast(context: ReportContext) -> Table:
    """Forecast the failures, by component and period."""
    data = context.problem.data
    if context.asked.periods:
        return context.fit.forecast(list(context.asked.periods), shipments=context.asked.shipments, prob=context.prob)
    if data.history:
        return _of_fleet(context)
    longest = float(data.warranty or data.rows.last_seen.max())
    return context.fit.forecast([*(n for n in CHART_PERIODS if n < longest), longest], prob=context.prob)


def _of_fleet(context: ReportContext) -> Table:
    """Look ahead as long as a typical system was watched, at most a year, and less if the forecast has no bound."""
    data = context.problem.data
    watched = np.median(np.bincount(data.units.of_row, data.rows.last_seen - data.rows.entry))
    period = min(float(f"{watched:.3g}"), YEAR.get(data.unit or "", np.inf))
    for _ in range(HALVINGS):
        with suppress(ValueError):  # the last attempt gives the reason
            table = context.fit.forecast([period], prob=context.prob)
            if not has_flag(table.flagged()["note"], Flag.RUNAWAY).any():
                return table
        period = float(f"{period / 2:.3g}")
    return context.fit.forecast([period], prob=context.prob)


def periods(context: ReportContext) -> list[float]:
    """List the periods of the forecast, from the shortest."""
    return forecast(context).index.unique("period").tolist()


def at_longest(context: ReportContext) -> pd.DataFrame:
    """Give the forecast for the longest period, by component, with its notes as flags."""
    return forecast(context).flagged().xs(periods(context)[-1], level="period")


def in_the_next(context: ReportContext, period: float | None = None) -> str:
    """Name a period, by default the longest: ``in the next 8,760 hours``, ``in the next month``."""
    unit = context.problem.data.unit or ("periods" if is_warranty(context) else "units of time")
    return f"in the next {duration(period or periods(context)[-1], unit).removeprefix('1 ')}"


def forecast_heading(context: ReportContext) -> str:
    return "Returns to expect" if is_warranty(context) else "Spares"


def forecast_conclusion(context: ReportContext) -> Conclusion:
    """Say how many failures to expect, and how many of each part to stock."""
    data, table, longest = context.problem.data, forecast(context), at_longest(context)
    system, noun = spare_name("system", data.components), "returns" if is_warranty(context) else "failures"
    whole = table.loc[system]
    shown = {period: whole.loc[period] for period in (periods(context)[0], periods(context)[-1])}
    overall = longest["note"].loc[system]
    by_name = {name: note.without(*dict(overall.entries)) for name, note in longest["note"].items()}
    cautions = cautions_of("The", {"forecast": overall}) + cautions_of("The forecast for", by_name)
    cautions += backtest_caution(context)
    if whole["estimate"].isna().any():
        return Conclusion(forecast_heading(context), "No answer.", [f"The fit gives no number of {noun}."], cautions)
    expected = listing(f"{_count(row, noun)} {in_the_next(context, period)}" for period, row in shown.items())
    brief, sentences = f"Expect {expected}.", [f"Among the {_units_at_risk(context)}, expect {expected}."]
    stock = longest["swapped_upper" if _counts_swaps(context) else "upper"].drop(system)
    unknown = stock.index[stock.isna()]
    if len(stock := stock[stock > 0].sort_values(ascending=False)):
        named = listing((f"{count:,.0f} of {name}" for name, count in stock.items()), most=MOST_NAMED)
        named = counted(stock.iloc[0], "spare") if len(data.components) == 1 else named
        each, level = "Each number" if len(stock) > 1 else "That", percent(tails(context.prob)[1])
        sentences.append(
            f"To cover those {in_the_next(context)}, stock {named}. {each} is enough with a probability of at least "
            f"{level}. {_what_is_counted(context)}"
        )
        brief += "" if is_warranty(context) else f" Stock {named}."
    if len(unknown):
        cautions.append(Caution("some stock is not known", f"The fit gives no number to stock for {listing(unknown)}."))
    return Conclusion(forecast_heading(context), brief, sentences, cautions, partial(_exhibits, context, noun))


def _count(row: pd.Series, noun: str) -> str:
    """Write an expected number with its interval, if it has one: ``2,406 returns (2,279 to 2,535)``."""
    estimate = f"{row['estimate']:,.0f}" if row["estimate"] >= 100 else rounded(row["estimate"])
    return f"{estimate} {noun}" + (f" ({row['lower']:,.0f} to {row['upper']:,.0f})" if row["upper"] >= 0 else "")


def _counts_swaps(context: ReportContext) -> bool:
    """Tell whether the forecast counts the parts that repairs take: it is of a log that shows some to take any."""
    return "swapped" in (table := forecast(context)) and bool(table["swapped"].any())


def _units_at_risk(context: ReportContext) -> str:
    if context.problem.data.history:
        return f"{counted(len(Fleet.of(context.problem, None).age), 'system')} in service"
    units = at_risk(context.problem, None)[0].units.sum()
    state = "shipped and not returned" if is_warranty(context) else "still working"
    coming = f" and the {sum(context.asked.shipments):,.0f} still to be shipped" if context.asked.shipments else ""
    return f"{counted(units, 'unit')} {state}{coming}"


def _what_is_counted(context: ReportContext) -> str:
    if _counts_swaps(context):
        return "The stock allows for repeat failures, and for sound parts that repairs replace, as in the log."
    if context.problem.data.history:
        return "The log's repairs renew no part, so these numbers suppose that each failure takes one spare."
    sound = ", nor are sound parts that a repair replaces" if context.masked else ""
    return f"A unit counts once, so failures of the replacements are not allowed for{sound}."


def _exhibits(context: ReportContext, noun: str) -> list[Block]:
    table, data, level = forecast(context), context.problem.data, percent(context.prob)
    frame = table.flagged().drop(columns="sd").iloc[: len(periods(context)) if len(data.components) == 1 else None]
    notes = table.notes
    if data.history and not _counts_swaps(context):
        frame, notes = frame.drop(columns=SWAPPED), notes[1:]  # the first note explains those columns
    caption = f"The expected number of {noun}, with {level} prediction intervals."
    if len(periods(context)) > 1:
        figure = picture(table.plot, f"The {noun} add up from now.")
        frame = frame.rename_axis(index={"period": with_unit("period", data.unit)})
    else:
        frame, parts = frame.droplevel("period"), at_longest(context).iloc[1:]
        noted = np.array([bool(note.without(*NO_CAUTION)) for note in parts["note"]])
        series = {noun: parts[LIMITS].assign(noted=noted)}
        if _counts_swaps(context):
            series["parts replaced"] = parts[SWAPPED].set_axis(LIMITS, axis=1).assign(noted=noted)
        title, colours = f"{noun.capitalize()} {in_the_next(context)}", Colours(data.components)
        draw = partial(by_part, series, colours, title, f"number, with its {level} interval", grouped)
        figure = picture(
            draw,
            "The right-hand end of a line is the number to stock."
            if not _counts_swaps(context)
            else "Stock to the right-hand end of the line for the parts replaced.",
        )
    return [figure, *sections_of(Table.of(frame, caption, notes))]
