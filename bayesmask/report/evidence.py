"""The evidence for the findings. To add some, write a function of the `ReportContext`, and list it in EVIDENCE."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from bayesmask.diagnostics import check_parts
from bayesmask.report import estimate_tables
from bayesmask.report.backtest import backtest_exhibit
from bayesmask.report.context import (
    REFUSALS,
    ReportContext,
    beside_likelihood,
    gains,
    goodness,
    lots,
    prior_effect,
    replicates,
)
from bayesmask.report.markup import Block, picture
from bayesmask.report.masking import masking_tables
from bayesmask.results.fit import is_point_fit, is_posterior
from bayesmask.text import sections_of

MAX_ATTRIBUTED_ROWS = 20_000  # with more, the figure of likely causes would slow the report
SETS_SHOWN = 5


class Exhibit(NamedTuple):
    heading: str
    blocks: Callable[[ReportContext], Sequence[Block]]  # none, where it does not apply
    name: str  # for the sentence that stands in its place, if that function refuses
    needs_estimate: bool = True


def evidence(context: ReportContext) -> Iterator[tuple[str, Sequence[Block]]]:
    """Yield each exhibit's heading and blocks, as they are made."""
    for exhibit in EVIDENCE:
        try:
            blocks = exhibit.blocks(context) if context.result.converged or not exhibit.needs_estimate else []
        except REFUSALS as reason:
            blocks = [f"This report has no {exhibit.name}. {reason}"]
        yield exhibit.heading, blocks


def part_papers(context: ReportContext) -> list[Block]:
    caption = "Each part's failures on probability paper. If the points follow the line, the chosen distribution fits."
    if context.masked:
        caption += (
            " Masked failures are shared among their candidates by the fit, which pulls the points towards the line."
        )
    if context.problem.columns:
        caption += " Each age is moved to the one at which a typical unit has the same fitted risk."
    if context.problem.data.history:
        caption += " A part's age is the time since it was last replaced."
    if context.problem.data.rows.entry.min() > 0:
        caption += " The fit supplies the fraction that failed before any unit was watched."
    return [picture(lambda: context.fit.plot.probability(_paper(context), components=True, prob=context.prob), caption)]


def part_checks(context: ReportContext) -> list[Block]:
    if not context.problem.data.n_failures:
        return []
    table = check_parts(context.fit)
    caption = "If a part's distribution is right, about 19 of 20 bars end within the range expected."
    return [*sections_of(table), picture(table.plot, caption)]


def system_paper(context: ReportContext) -> list[Block]:
    if not _several(context):
        return []
    which = "The first failures of new systems" if context.problem.data.history else "The system's failures"
    caption = f"{which}. The points do not depend on the model. With several parts, the line may curve."
    return [picture(lambda: context.fit.plot.probability(_paper(context), prob=context.prob), caption)]


def repeat_failures(context: ReportContext) -> list[Block]:
    caption = "The mean number of failures of one system by each age, as counted and as fitted."
    draw = context.fit.plot.mean_cumulative
    return [picture(lambda: draw(prob=context.prob), caption)] if context.problem.data.history else []


def lot_figures(context: ReportContext) -> list[Block]:
    return [
        picture(table.plot, f"A {source} whose interval lies above 1 fails sooner than a typical one.")
        for source, table in lots(context).items()
    ]


def reliability(context: ReportContext) -> list[Block]:
    return [picture(lambda: context.fit.plot.reliability(prob=context.prob), "The chance of surviving to each age.")]


def hazard(context: ReportContext) -> list[Block]:
    caption = "The failure rate at each age. A part whose line rises wears out."
    return [picture(lambda: context.fit.plot.hazard(prob=context.prob), caption)]


def incidence(context: ReportContext) -> list[Block]:
    caption = "The chance that each part has caused the system to fail by each age."
    draw = context.fit.plot.cumulative_incidence
    return [picture(lambda: draw(prob=context.prob), caption)] if _several(context) else []


def likely_causes(context: ReportContext) -> list[Block]:
    fit = context.fit
    blocks: list[Block] = []
    if context.masked and len(context.problem.data) <= MAX_ATTRIBUTED_ROWS:
        blocks.append(picture(fit.plot.attribution, "The failures with each candidate set, by their likely cause."))
    if fit.model.symptoms:
        blocks.append(picture(fit.symptom_probability(context.prob).plot, "How often each cause shows each symptom."))
    return blocks


def both_intervals(context: ReportContext) -> list[Block]:
    if not is_posterior(context.fit):
        return []
    caption = (
        "The Bayesian (posterior) intervals beside Wald intervals, which are the Fisher-matrix confidence bounds of "
        "maximum likelihood and use no prior."
    )
    return [picture(beside_likelihood(context).plot, caption), *estimate_tables.interval_table(context)]


def prior_table(context: ReportContext) -> list[Block]:
    if is_point_fit(context.fit):
        if context.fit.result.method == "mle":
            return ["Maximum likelihood uses no prior."]
        return [
            "The note beside each estimate says where it is driven by the prior or sensitive to it, as judged from "
            "the normal approximation. A posterior gives the full analysis."
        ]
    return [
        *sections_of(prior_effect(context)),
        "The columns weaker and stronger give the estimate under a slightly weaker and a slightly stronger prior. "
        "Contraction is the share of the prior's variance that the data removed: near 1, the estimate comes from them.",
    ]


def prior_figure(context: ReportContext) -> list[Block]:
    caption = (
        "What was assumed before the data (the prior), and what is known after them (the posterior). Where the two "
        "look alike, the data have said little."
    )
    return [picture(context.fit.plot.prior_posterior, caption)] if is_posterior(context.fit) else []


def predictive_check(context: ReportContext) -> list[Block]:
    if is_point_fit(context.fit):
        return list(sections_of(goodness(context)))
    table = replicates(context)
    return [table.caption, list(table.notes), picture(table.plot, "The data beside data simulated from the fit.")]


def gain_table(context: ReportContext) -> list[Block]:
    if not context.masked:
        return []
    table, best = pd.DataFrame(gains(context)), []
    for label in table.index.unique("candidates")[:SETS_SHOWN]:
        gain = table.loc[[label]]
        becomes_identified = gain["sd_now"].isna() & gain["sd_after"].notna()
        best.append(gain.iloc[[gain["ratio"].mask(becomes_identified, 0).fillna(1).argmin()]])
    return [
        "The candidate sets are in order of how much is learnt from taking one unit apart. Each is shown with the "
        "parameter that would gain most if all its failures were traced to their causes, and that parameter's "
        "approximate standard deviation (sd) now and afterwards. A dash means that the data do not determine it.",
        pd.concat(best),
    ]


def model(context: ReportContext) -> list[Block]:
    return list(sections_of(context.fit.model))


def data(context: ReportContext) -> list[Block]:
    return list(sections_of(context.fit.model.data))


def candidate_sets(context: ReportContext) -> list[Block]:
    caption = "Which parts were listed together, and how often."
    return [picture(context.fit.plot.candidates, caption)] if _several(context) else []


def _several(context: ReportContext) -> bool:
    return len(context.problem.components) > 1 and context.problem.data.n_failures > 0


def _paper(context: ReportContext) -> str:
    return "lognormal" if all(f.name == "lognormal" for f in context.problem.families.values()) else "weibull"


EVIDENCE = [
    Exhibit("Figures", part_papers, "probability plot of each part"),
    Exhibit("Figures", system_paper, "probability plot of the system"),
    Exhibit("Figures", repeat_failures, "figure of the repeat failures"),
    Exhibit("Figures", reliability, "figure of the reliability"),
    Exhibit("Figures", hazard, "figure of the hazard"),
    Exhibit("Figures", incidence, "figure of the cumulative incidence"),
    Exhibit("Figures", likely_causes, "figure of the likely causes"),
    Exhibit("Estimates", estimate_tables.estimates, "table of the parameters", needs_estimate=False),
    Exhibit("Lives", estimate_tables.life_table, "table of lives"),
    Exhibit("Lots and other groups", lot_figures, "figure of the groups"),
    Exhibit("Lots and other groups", estimate_tables.lot_tables, "table of the groups"),
    Exhibit("Posterior beside Fisher intervals", both_intervals, "comparison with maximum likelihood"),
    Exhibit("Prior sensitivity", prior_table, "table of prior sensitivity"),
    Exhibit("Prior sensitivity", prior_figure, "figure of the priors"),
    Exhibit("Check of each part", part_checks, "check of each part"),
    Exhibit("Predictive check", predictive_check, "predictive check"),
    Exhibit("Backtest", backtest_exhibit, "backtest"),
    Exhibit("Masked failures", masking_tables, "table of the masked failures"),
    Exhibit("Units to take apart", gain_table, "ranking of the failed units"),
    Exhibit("The model", model, "description of the model", needs_estimate=False),
    Exhibit("How the data were read", data, "description of the data", needs_estimate=False),
    Exhibit("How the data were read", candidate_sets, "figure of the candidate sets", needs_estimate=False),
]
