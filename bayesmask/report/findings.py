"""The findings, in sentences. To add one, write a function of the `ReportContext`, and list it in FINDINGS."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bayesmask.masking import BySet, Ignorable
from bayesmask.model.column_uses import data_warnings
from bayesmask.model.earlier.description import earlier_remarks
from bayesmask.report.backtest import backtest_finding, missed_forecasts
from bayesmask.report.claims import judged, objection
from bayesmask.report.context import REFUSALS, ReportContext, gains, goodness, replicates
from bayesmask.report.lives import each_life, withheld
from bayesmask.report.lots import bad_lots
from bayesmask.report.masking import masking_findings
from bayesmask.report.opening import alarms
from bayesmask.results.caveats.notes import Flag
from bayesmask.results.fit import is_point_fit
from bayesmask.results.tables.table import tails
from bayesmask.text import listing

METHODS = {"mle": "by maximum likelihood", "map": "as the most probable values given the data and the priors (MAP)"}
FAILED = "Failed checks"
FITTED, LIVES = "What was fitted", "Lives and wear-out"
LOTS, UNKNOWN, NEXT = "Lots and other groups", "What the data cannot tell", "What would help most"


class Finding(NamedTuple):
    heading: str
    sentences: Callable[[ReportContext], list[str]]  # none, where it does not apply
    refusal: str  # what is said, before the reason, if that function refuses
    needs_estimate: bool = True


def findings(context: ReportContext) -> dict[str, list[str]]:
    """Collect the sentences under each heading that has any."""
    by_heading: dict[str, list[str]] = {}
    for finding in FINDINGS:
        if context.result.converged or not finding.needs_estimate:
            try:
                sentences = finding.sentences(context)
            except REFUSALS as reason:
                sentences = [f"{finding.refusal} {reason}"]
            by_heading.setdefault(finding.heading, []).extend(sentences)
    return {heading: sentences for heading, sentences in by_heading.items() if sentences}


def other_warnings(context: ReportContext) -> list[str]:
    """List the warnings about the data and the fit, except those on identifiability, which are findings."""
    stated = context.problem.identifiability.findings
    return [note for note in (*data_warnings(context.problem), *context.fit.warnings) if note not in stated]


def what_was_fitted(context: ReportContext) -> list[str]:
    problem, data = context.problem, context.problem.data
    by_family: dict[str, list[str]] = {}
    for name, family in problem.families.items():
        by_family.setdefault(family.name, []).append(name)
    parts = "; ".join(f"{kind} for {listing(names, most=25)}" for kind, names in by_family.items())
    how = METHODS[context.fit.result.method] if is_point_fit(context.fit) else "by Bayesian inference"
    simulated = "simulated: " if data.is_simulated else ""
    text = f"The data are {simulated}{data.headline()} "
    if (n_parts := sum(context.fit.model.copies.values())) > 1:
        text += f"A {'system' if data.history else 'unit'} fails when the first of its {n_parts} parts does. "
        text += "A repair renews only the parts that it replaces. " if data.history else ""
        text += "Their lives were"
    else:
        text += "The life was"
    text += f" fitted {how}: {parts}."
    if several := [f"{n} copies of {name}" for name, n in context.fit.model.copies.items() if n > 1]:
        text += f" There are {listing(several)}, and a part's life is that of one copy."
    if problem.columns:
        sources = listing(dict.fromkeys(column.source for column in problem.columns))
        text += f" Life may depend on {sources}, and is given here {context.case}."
    paragraphs = [text, *earlier_remarks(problem)]
    if not context.result.converged:
        return [*paragraphs, "The fit found no estimate, so nothing is stated of any life."]
    return paragraphs


def failed_simulation(context: ReportContext) -> list[str]:
    try:
        failed = context.problem.data.n_failures and _against_simulations(context).failed
    except REFUSALS:  # `model_check` gives the reason
        return []
    sentence = (
        "The model fails a check against data simulated from it, so every figure here may be off by more than its "
        "interval says. See the predictive check below."
    )
    return [sentence] if failed else []


def model_check(context: ReportContext) -> list[str]:
    """Say that the model passed its check, unless the report opens with a failure of this check or of another."""
    if not context.problem.data.n_failures or alarms(context) or (verdict := _against_simulations(context)).failed:
        return []
    if doubtful := [caveat.component for caveat in context.result.caveats if Flag.POSSIBLE_MISFIT in caveat.note]:
        return [
            f"The model passes a check against data simulated from it, but the failures of {listing(doubtful)} hint at "
            "another distribution. See the check of each part below."
        ]
    if missed_forecasts(context):  # `backtest_finding` says so
        return []
    narrow = "only narrow misses, such as chance can give among its many comparisons"
    return [f"A check against data simulated from the model found {narrow if verdict.missed else 'no misfit'}."]


class _Verdict(NamedTuple):
    missed: bool  # some comparison missed, perhaps by chance
    failed: bool


def _against_simulations(context: ReportContext) -> _Verdict:
    if is_point_fit(context.fit):
        failed = goodness(context).p_value <= 0.05
        return _Verdict(failed, failed)
    table = replicates(context)
    misses = table[table["p_value"] < (1 - context.prob) / 5]
    # Among dozens of rows one may miss by chance. Bonferroni's limit lies beyond what a few hundred replicates
    # can show, so their interval is widened to it as a normal one would be.
    widened = ndtri(1 - 0.025 / len(table)) / ndtri(tails(context.prob)[1])
    gap = abs(2 * misses["observed"] - misses["lower"] - misses["upper"])
    return _Verdict(len(misses) > 0, (gap > widened * (misses["upper"] - misses["lower"])).any())


def lives_and_wear(context: ReportContext) -> list[str]:
    if not (sentences := each_life(context)):
        return []
    unit = "" if context.problem.data.unit else ", in the data's unit of time"
    alone = (
        " A part's B10 is for that part alone, as if no other could fail."
        if len(context.problem.components) > 1
        else ""
    )
    return [f"B10 is the age by which 10% fail{unit}.{alone}", *sentences]


def not_identified(context: ReportContext) -> list[str]:
    return context.problem.identifiability.findings


def masking_assumed(context: ReportContext) -> list[str]:
    if not context.masked:
        return []
    if isinstance(mechanism := context.problem.formula.masking, BySet):
        return [
            "The findings assume that each candidate set holds the true cause. They allow a set to be likelier under "
            f"one of its members than under another, by {mechanism}."
        ]
    if not isinstance(mechanism, Ignorable):
        return [f"The findings assume that the candidate sets arose by the mechanism {mechanism}."]
    return [
        "The findings assume that each candidate set holds the true cause, and is equally likely whichever of its "
        "members failed. The sets alone cannot test this, but causes confirmed by taking units apart can."
    ]


def units_to_take_apart(context: ReportContext) -> list[str]:
    if not context.problem.data.n_failures:
        return ["No unit has failed, so only watching more units, or watching them for longer, will help."]
    if not context.masked:
        return ["Every failure's cause is known, so taking units apart would add nothing. More failures would help."]
    table = gains(context)
    first, *others = table.index.unique("candidates")[:3]
    gain = table.loc[first]
    text = f"Take apart the failed units listed as {_either(first)}"
    text += " first." if others else ", the only ones whose cause is unknown."
    text += f" Finding the cause of {'the one such unit' if (n := gain['failures'].iloc[0]) == 1 else f'all {n:,}'}"
    # A relative gain means nothing if the present sd is undefined or comes from the prior.
    summary = judged(context, context.fit.summary(context.prob))
    unreliable = np.array([bool(objection(summary.loc[key])) for key in gain.index])
    determined = gain.index[unreliable & (gain["sd_after"] < 0.5 * gain["sd_now"].fillna(np.inf))]
    ratios = gain["ratio"][~unreliable]
    if len(determined):
        named = listing((f"the {parameter} of {part}" for part, parameter in determined), most=4)
        text += f" would let the data determine {named}."
    elif (ratios < 0.99).any():
        part, parameter = ratios.idxmin()
        text += f" should narrow the interval for the {parameter} of {part} by about {1 - ratios.min():.0%}."
    else:
        text += " would change little that is stated here."
    return [text + (f" Next come those listed as {', and then '.join(map(_either, others))}." if others else "")]


def _either(candidates: str) -> str:
    """Put a candidate set into words: ``A|B`` becomes ``A or B``."""
    return listing(candidates.split("|"), "or", 25)


FINDINGS = [
    Finding(FAILED, alarms, "The fit's own checks cannot be listed."),
    Finding(FAILED, failed_simulation, "The model was not checked against the data."),
    Finding(FAILED, backtest_finding, "No forecast was tested."),
    Finding(FITTED, what_was_fitted, "The model cannot be described.", needs_estimate=False),
    Finding(FITTED, model_check, "The model was not checked against the data."),
    Finding(LIVES, lives_and_wear, "No lives are given."),
    Finding(LOTS, bad_lots, "The groups were not compared."),
    Finding(UNKNOWN, not_identified, "Identifiability was not examined.", needs_estimate=False),
    Finding(UNKNOWN, withheld, "The lives were not judged."),
    Finding(UNKNOWN, masking_assumed, "The masking cannot be described."),
    Finding(UNKNOWN, masking_findings, "The masked failures were not examined."),
    Finding(NEXT, units_to_take_apart, "The failed units were not ranked by what taking them apart would teach."),
]
