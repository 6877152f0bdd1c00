"""Whether each requirement is met."""

from functools import partial

import numpy as np
import pandas as pd

from bayesmask.answers.requirement import Requirement
from bayesmask.model.prior.assignment import Answer
from bayesmask.model.symbols import unit_of
from bayesmask.plots.answers import exceedance
from bayesmask.plots.style import Colours
from bayesmask.report.claims import chance
from bayesmask.report.conclusion import Conclusion, cautions_of
from bayesmask.report.context import ReportContext
from bayesmask.report.markup import Block, picture
from bayesmask.results.fit import is_posterior
from bayesmask.results.summaries.named import summarize
from bayesmask.results.summaries.wald import Wald
from bayesmask.results.tables.one_sided import MET, NO_ANSWER, NOT_MET, requirement_table
from bayesmask.results.tables.table import percent, quantiles
from bayesmask.text import duration, grouped, with_unit

LEVELS = np.linspace(0.002, 0.998, 200)  # of the quantiles through which the figure's curve runs


def requirement_heading(context: ReportContext, requirement: Requirement) -> str:
    """Put a requirement into words: ``Requirement: the system's B10 above 5,000 hours``."""
    owner, (name, unit), (limit, above) = _owner(context, requirement), _described(context, requirement), requirement[2]
    return f"Requirement: {name} of {owner} {'above' if above else 'below'} {f'{limit:,.12g} {unit or ""}'.rstrip()}"


def requirement_conclusion(context: ReportContext, requirement: Requirement) -> Conclusion:
    """Give the verdict, the probability that the requirement holds, and the one-sided bound."""
    table = requirement_table(context.result, [requirement], context.prob)
    row, heading, level = table.flagged().iloc[0], requirement_heading(context, requirement), percent(context.prob)
    (name, unit), sampled = _described(context, requirement), is_posterior(context.fit)
    cautions = cautions_of(f"The {name} of", {_owner(context, requirement): row["note"]})
    if row["verdict"] == NO_ANSWER:
        sentence = "This fit sets no limits on that figure, and so cannot judge the requirement."
        return Conclusion(heading, "No answer.", [sentence, *table.notes[-1:]], cautions)
    word, sure = "probability" if sampled else "confidence", _chance_beside(row["probability"], context.prob)
    verdict = {MET: "is met", NOT_MET: "is not met"}.get(
        row["verdict"], "is not shown to be met: the data leave it open"
    )
    how_sure = f"The probability that it holds is {sure}" if sampled else f"It is shown at a confidence of {sure}"
    estimate, bound = (_figure(row[column], unit) for column in ("estimate", "bound"))
    sentences = [
        f"The requirement {verdict}. {how_sure}, where {level} is needed. The {name} is estimated at {estimate}, and "
        f"with {level} {word} it is {'above' if requirement.threshold.above else 'below'} {bound}.",
        *table.notes[1:],
    ]
    brief = f"{row['verdict'].capitalize()}: the {word} is {sure}."
    return Conclusion(heading, brief, sentences, cautions, partial(_exhibits, context, requirement, word))


def _exhibits(context: ReportContext, requirement: Requirement, word: str) -> list[Block]:
    component, quantity, (limit, above) = requirement
    summary = summarize(context.result, quantity, None, context.prob)
    row, frame = summary.frame.index.get_loc(component), summary.frame
    if is_posterior(context.fit):
        limits = quantiles(summary.evaluated[row], LEVELS)
    else:
        limits = Wald.of(frame["estimate"].to_numpy(), frame["sd"].to_numpy(), summary.links).quantiles(LEVELS)[row]
    if len(pd.unique(limits[np.isfinite(limits)])) < 2:  # it is fixed, or infinite
        return []
    (name, unit), side = _described(context, requirement), "above" if above else "below"
    labels = (
        f"{word.capitalize()} of being {side} each limit",
        with_unit(f"{name} of {_owner(context, requirement)}", unit),
        word,
    )
    colour, chances = Colours(context.problem.components)[component], 1 - LEVELS if above else LEVELS
    caption = "The requirement is met if the curve is above the dotted line at the required limit."
    return [picture(partial(exceedance, limits, chances, limit, context.prob, colour, labels), caption)]


def _owner(context: ReportContext, requirement: Requirement) -> str:
    named = {parameter.component for parameter in context.problem.parameters.all}
    return requirement.component if requirement.component in named else "the system"


def _described(context: ReportContext, requirement: Requirement) -> tuple[str, str | None]:
    """Name the quantity, and its unit."""
    problem, name = context.problem, requirement.quantity
    if (answer := Answer.named(name)) is None:
        parameter = problem.parameters.all[problem.parameters.index.get_loc((requirement.component, name))]
        return name, unit_of(parameter, problem.data.unit)
    if answer.kind == "reliability":
        return f"reliability at age {duration(answer.at or 0, problem.data.unit)}", None
    return name.replace("_", " "), problem.data.unit


def _figure(value: float, unit: str | None) -> str:
    """Format a figure, without rounding a reliability up to 1."""
    if np.isinf(value):
        return "infinity"
    if not unit and 0.999 < value < 1:
        return f"{value:.{1 - int(np.floor(np.log10(1 - value)))}f}"
    return f"{grouped(value)} {unit or ''}".rstrip()


def _chance_beside(p: float, level: float) -> str:
    """Format a probability, without rounding it across the level at which it is judged."""
    if abs(p - level) >= 0.01 or p == 1:
        return chance(p)
    return f"{np.floor(1e4 * p) / 100:g}%"
