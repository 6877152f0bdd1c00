"""When to replace a part."""

import numpy as np
import pandas as pd

from bayesmask.report.claims import chance
from bayesmask.report.conclusion import NO_CAUTION, Caution, Conclusion, cautions_of
from bayesmask.report.context import ReportContext, once
from bayesmask.report.lives import ASSUMED
from bayesmask.report.markup import Block, picture
from bayesmask.results.caveats.notes import MEDIANS, Flag
from bayesmask.results.tables.table import Table
from bayesmask.text import duration, per, rounded, sections_of, with_unit

SURELY_PAYS = 0.9  # below this probability, the chance that the plan loses money is a caution


@once
def replacement_ages(context: ReportContext) -> dict[str, Table]:
    """Tabulate the replacement age of each part that was asked about."""
    return {
        part: context.fit.replacement_age(part, planned=planned, failure=failure, prob=context.prob)
        for part, planned, failure in context.asked.costs
    }


def replacement_heading(part: str) -> str:
    return f"When to replace {part}"


def replacement_conclusion(context: ReportContext, part: str, planned: float, failure: float) -> Conclusion:
    """Give the best age with what it saves, or say why the part should run to failure."""
    table = replacement_ages(context)[part]
    frame, unit = table.flagged(), context.problem.data.unit
    best, pays = frame.loc["age"], frame.loc["P(this age pays)", "estimate"]
    cautions = cautions_of("The replacement age of", {part: best["note"]})
    costs = f"If a planned replacement costs {planned:,.12g} and a failure {failure:,.12g},"
    if np.isnan(best["estimate"]):
        return Conclusion(replacement_heading(part), "No answer.", ["The fit does not determine that age."], cautions)
    if np.isinf(best["estimate"]):
        why = best["note"].only(*NO_CAUTION).without(*MEDIANS, Flag.SOMETIMES_INFINITE, Flag.DATA_DRIVEN)
        brief, sentence = (
            f"Run it to failure: {why}.",
            f"{costs} run {part} to failure. No age is expected to pay: {why}.",
        )
        if assumed := ASSUMED.get(context.problem.families[part].name):
            text = f"The failure rate of {part} was assumed {assumed}. To test for wear-out, fit a Weibull."
            cautions.append(Caution("wear-out was not tested", text))
    else:
        age = duration(float(f"{best['estimate']:.3g}"), unit)
        brief, sentence = f"At an age of {age}.", f"{costs} replace {part} at an age of {age}. {_range(best, unit)}"
        sentence += f"{_saving(frame, unit)} The probability that it pays is {chance(pays)}."
        if pays < SURELY_PAYS:
            text = f"There is a chance of {chance(1 - pays)} that running to failure would cost less."
            cautions.append(Caution("it may not pay", text))

    def exhibits() -> list[Block]:
        caption = "The long-run cost of replacing the part at each age, against that of running it to failure."
        how = f"The figures behind that answer: {context.result.intervals(context.prob)}."
        return [
            picture(table.plot, caption),
            *sections_of(Table.of(frame.rename({"age": with_unit("age", unit)}), how, table.notes)),
        ]

    return Conclusion(replacement_heading(part), brief, [sentence], cautions, exhibits)


def _range(best: pd.Series, unit: str | None) -> str:
    if not np.isfinite(best["lower"]):
        return ""
    lower, upper = (float(f"{best[end]:.3g}") for end in ("lower", "upper"))
    if np.isinf(upper):
        return f"The best age may be anything from {duration(lower, unit)} on. "
    return f"The best age may lie from {rounded(lower)} to {duration(upper, unit)}. "


def _saving(frame: pd.DataFrame, unit: str | None) -> str:
    rate, running, saving = frame.loc[["cost rate", "cost rate, run to failure", "saving"], "estimate"]
    cost = f"The plan costs {rounded(rate)} {per(unit)}"
    if np.isinf(running):
        return f"{cost}, while the cost of never renewing the part grows without limit."
    return f"{cost}, which is {chance(saving)} less than running to failure."
