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
from bayesmask.results.summaries.named import NamedSummary, summarize
from bayesmask.results.summaries.wald import Wald
from bayesmask.results.tables.one_sided import MET, NO_ANSWER, NOT_MET, NOT_SHOWN, requirement_table
from bayesmask.results.tables.table import percent, quantiles
from bayesmask.text import duration, grouped, with_unit

VERDICTS = {MET: "is met", NOT_MET: "is not met", NOT_SHOWN: "is not shown to be met: the data leave it open"}
CONFIDENCE = (
    "That confidence is the level at which the one-sided bound just reaches the limit, by a normal approximation. A "
    "Bayesian fit gives the probability."
)
LEVELS = np.linspace(0.002, 0.998, 200)  # of the quantiles through which the figure's curve runs


def requirement_heading(context: ReportContext, requirement: Requirement) -> str:
    """Put a requirement into words: ``Requirement: B10 of the system above 5,000 hours``."""
    name, unit = _described(context, requirement)
    return f"Requirement: {name} of {_owner(context, requirement)} {requirement.threshold} {unit or ''}".rstrip()


def requirement_conclusion(context: ReportContext, requirement: Requirement) -> Conclusion:
    """Give the verdict, the probability that the requirement holds, and the one-sided bound."""
    row, level = requirement_table(context.result, [requirement], context.prob).flagged().iloc[0], percent(context.prob)
    heading, (name, unit) = requirement_heading(context, requirement), _described(context, requirement)
    cautions = cautions_of(f"The {name} of", {_owner(context, requirement): row["note"]})
    if row["verdict"] == NO_ANSWER:
        sentence = "This fit sets no limits on that figure, and so cannot judge the requirement. Use a Bayesian fit."
        return Conclusion(heading, "No answer.", [sentence], cautions)
    word = "probability" if is_posterior(context.fit) else "confidence"
    sure, side = _chance_beside(row["probability"], context.prob), "above" if requirement.threshold.above else "below"
    estimate, bound = (_figure(row[column], unit) for column in ("estimate", "bound"))
    summary = summarize(context.result, requirement.quantity, None, context.prob)
    sentences = [
        f"The requirement {VERDICTS[row['verdict']]}. The {word} that it holds is {sure}, where {level} is needed. "
        f"The {name} is estimated at {estimate}, and with {level} {word} it is {side} {bound}.",
        *summary.remarks,
        *([] if is_posterior(context.fit) else [CONFIDENCE]),
    ]
    brief = f"{row['verdict'].capitalize()}: the {word} is {sure}."
    return Conclusion(heading, brief, sentences, cautions, partial(_exhibits, context, requirement, summary, word))


def _exhibits(context: ReportContext, requirement: Requirement, summary: NamedSummary, word: str) -> list[Block]:
    (component, _, (limit, above)), frame = requirement, summary.frame
    row = frame.index.get_loc(component)
    if is_posterior(context.fit):
        limits = quantiles(summary.evaluated[row], LEVELS)
    else:
        limits = Wald.of(frame["estimate"].to_numpy(), frame["sd"].to_numpy(), summary.links).quantiles(LEVELS)[row]
    if len(pd.unique(limits[np.isfinite(limits)])) < 2:  # it is fixed, or infinite
        return []
    # The curve runs on to the required limit, if that lies beyond all its quantiles.
    limits, levels = np.r_[min(limit, limits[0]), limits, max(limit, limits[-1])], np.r_[0, LEVELS, 1]
    name, unit = _described(context, requirement)
    title = f"{word.capitalize()} of being {'above' if above else 'below'} each limit"
    labels = (title, with_unit(f"{name} of {_owner(context, requirement)}", unit), word)
    colour, chances = Colours(context.problem.components)[component], 1 - levels if above else levels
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
