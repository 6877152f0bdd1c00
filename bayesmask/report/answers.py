"""The answers with which a report opens: the weakest part, the requirements, the spares and the replacement ages."""

from collections.abc import Callable, Iterator
from functools import partial

from bayesmask.report.conclusion import Conclusion
from bayesmask.report.context import REFUSALS, ReportContext
from bayesmask.report.forecast import forecast_conclusion, forecast_heading, has_forecast
from bayesmask.report.lives import LIFE, life_conclusion
from bayesmask.report.replacement import replacement_conclusion, replacement_heading
from bayesmask.report.requirements import requirement_conclusion, requirement_heading
from bayesmask.report.shares import WEAKEST, weakest_conclusion


def conclusions(context: ReportContext) -> list[Conclusion]:
    """Answer each question that applies. Where the fit cannot, the answer is the reason."""
    answers = []
    for heading, conclude in _questions(context):
        try:
            if not context.result.converged:
                raise ValueError("The fit found no estimate.")
            answers.append(conclude(context))
        except REFUSALS as reason:
            answers.append(Conclusion(heading, "No answer.", [f"There is no answer. {reason}"]))
    return answers


def _questions(context: ReportContext) -> Iterator[tuple[str, Callable[[ReportContext], Conclusion]]]:
    if len(context.problem.components) > 1 and context.problem.data.n_failures:
        yield WEAKEST, weakest_conclusion
    else:
        yield LIFE, life_conclusion
    for requirement in context.asked.requirements:
        yield requirement_heading(context, requirement), partial(requirement_conclusion, requirement=requirement)
    if has_forecast(context):
        yield forecast_heading(context), forecast_conclusion
    for part, planned, failure in context.asked.costs:
        yield replacement_heading(part), partial(replacement_conclusion, part=part, planned=planned, failure=failure)
