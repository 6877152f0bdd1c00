"""The findings on each part's B10 and wear-out, and on which of those the data do not determine."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmask.answers.quantity import Quantity
from bayesmask.answers.questions import Questions
from bayesmask.families.definition import FRACTION
from bayesmask.model.parameters import spare_name
from bayesmask.report.claims import judged, objection, stated
from bayesmask.report.conclusion import Conclusion, cautions_of
from bayesmask.report.context import ReportContext, lives, once
from bayesmask.results.caveats.notes import Flag
from bayesmask.text import duration, listing, rounded

LIFE = "The life"
# Families that settle the matter whatever the data say, and those in which a shape above 1 means a rising hazard.
ASSUMED = {"exponential": "to be constant", "gompertz": "to rise with age", "pareto": "to fall with age"}
BY_SHAPE = ("weibull", "gamma")
# The quantiles of a part's failures at which its hazards are compared. A flexible part is judged late in the watch,
# since in a bathtub the early failures would hide the wear-out.
ALL_FAILURES, LATE_FAILURES = (0.1, 0.9), (0.6, 0.95)


class Claim(NamedTuple):
    """A sentence that may be stated, or else why it may not."""

    text: str = ""
    objection: str = ""


def each_life(context: ReportContext) -> list[str]:
    """Describe the system's life, and then the parts' from the shortest B10 to the longest."""
    table, problem = _claims(context), context.problem
    sentences = []
    if len(problem.components) > 1 and (text := _b10(context, spare_name("system", problem.components)).text):
        sentences.append(f"For the whole system, {text}")
    for name in _by_b10(context):
        if texts := [claim.text for claim in table[name] if claim.text]:
            sentences.append(f"{name}: {' '.join(texts)}")
    return sentences


def life_conclusion(context: ReportContext) -> Conclusion:
    """Give the system's B10 where there are no parts to rank, or the fraction failed if B10 is out of reach."""
    problem, data = context.problem, context.problem.data
    name = problem.components[0] if len(problem.components) == 1 else spare_name("system", problem.components)
    wear = _claims(context)[name][1].text if name in problem.components else ""
    if not (b10 := _b10(context, name)).objection and not data.warranty:
        note = judged(context, lives(context)).loc[(name, "B10"), "note"]
        sentence = f"{b10.text} That is the age by which 10% fail. {wear}".rstrip()
        return Conclusion(LIFE, b10.text, [sentence], cautions_of("The B10 of", {name: note}))
    age = data.warranty or float(f"{np.exp(problem.watched.last):.3g}")
    row = context.fit.reliability(age, prob=context.prob).flagged().loc[name]
    if objection(row):
        return Conclusion(LIFE, "The data do not determine it.", [f"No fraction failed is stated ({objection(row)})."])
    estimate, upper, lower = (f"{rounded(100 * (1 - row[end]))}%" for end in ("estimate", "lower", "upper"))
    when = f"{'within the warranty of' if data.warranty else 'by an age of'} {duration(age, data.unit)}"
    brief = f"{estimate} ({lower} to {upper}) fail {when}."
    sentence = f"Of new units, {brief} {wear}".rstrip()
    return Conclusion(LIFE, brief, [sentence], cautions_of("The", {"fraction": row["note"]}))


def stated_b10s(context: ReportContext) -> list[str]:
    """List the parts whose B10 is stated, from the shortest."""
    return [name for name in _by_b10(context) if _claims(context)[name][0].text]


def withheld(context: ReportContext) -> list[str]:
    """Say what `each_life` leaves out, grouped by the reason."""
    sentences = []
    for k, opening in enumerate(["No B10 is stated for", "Nothing is stated on the wear-out of"]):
        parts: dict[str, list[str]] = {}
        for name, claims in _claims(context).items():
            parts.setdefault(claims[k].objection, []).append(name)
        system = spare_name("system", context.problem.components)
        if k == 0 and len(context.problem.components) > 1:
            parts.setdefault(_b10(context, system).objection, []).append("the whole system")
        sentences += [f"{opening} {listing(names, 'or', 25)} ({why})." for why, names in parts.items() if why]
    return sentences


def _by_b10(context: ReportContext) -> list[str]:
    b10, claims = lives(context).xs("B10", level=1)["estimate"], _claims(context)
    return sorted(claims, key=lambda name: b10[name] if claims[name][0].text else np.inf)


@once
def _claims(context: ReportContext) -> dict[str, tuple[Claim, Claim]]:
    summary = judged(context, context.fit.summary(context.prob))
    return {name: (_b10(context, name), _wear(context, name, summary)) for name in context.problem.components}


def _b10(context: ReportContext, name: str) -> Claim:
    row = judged(context, lives(context)).loc[name, "B10"]
    if why := objection(row):
        return Claim(objection=why)
    if row["lower"] == row["upper"]:
        age = duration(row["estimate"], context.problem.data.unit)
        return Claim(f"B10 is {age} by assumption, since its parameters were fixed.")
    return Claim(f"B10 is {stated(row, context.problem.data.unit)}.")


def _wear(context: ReportContext, name: str, summary: pd.DataFrame) -> Claim:
    family = context.problem.families[name].name
    if family in ASSUMED:
        return Claim(f"Its failure rate was assumed {ASSUMED[family]}, so wear-out was not tested.")
    if context.problem.families[name].traits.wraps:
        return _defective(context, name, summary.loc[name, FRACTION])
    if family not in BY_SHAPE:
        return _trend(context, name)
    row = summary.loc[name, "shape"]
    if Flag.FIXED in row["note"]:
        return Claim(f"Its shape was fixed at {row['estimate']:g}, so wear-out was not tested.")
    if why := objection(row):
        return Claim(objection=why)
    parameters = context.problem.parameters
    shared = len(parameters.free[parameters.row_to_free[parameters.index.get_loc((name, "shape"))]]) > 1
    shape = f"its shape{' (beta)' if family == 'weibull' else ''}"
    shape += f"{', which it is assumed to share with other parts,' if shared else ''} is {stated(row)}"
    # With covariates or groups, the scale is not that of the units whose B10 is stated.
    if family == "weibull" and not context.case and not objection(scale := summary.loc[name, "scale"]):
        shape += f", and its scale (eta) {stated(scale, context.problem.data.unit)}"
    if row["lower"] > 1:
        return Claim(f"It wears out: {shape}.")
    if row["upper"] < 1:
        return Claim(f"It has early failures, and its failure rate falls with age: {shape}.")
    return Claim(f"The data do not settle whether it wears out: {shape}.")


def _defective(context: ReportContext, name: str, fraction: pd.Series) -> Claim:
    model = context.fit.model
    which = f" of a typical {listing(model.groups[name])}" if model.groups[name] else ""
    which += " with every covariate at 0" if model.covariates[name] and model.effect[name] == "ph" else ""
    estimate, lower, upper = (f"{rounded(100 * fraction[end])}%" for end in ("estimate", "lower", "upper"))
    if Flag.FIXED in fraction["note"]:
        return Claim(f"It was assumed that only {estimate} of the units{which} can fail in this way.")
    if why := objection(fraction):
        return Claim(objection=why)
    return Claim(f"Only {estimate} ({lower} to {upper}) of the units{which} can fail in this way.")


def _trend(context: ReportContext, name: str) -> Claim:
    """Judge wear-out in a family with no shape, by the ratio of its hazard at late and at early failures."""
    problem = context.problem
    rows = problem.data.of_part(problem.components.index(name))
    listing_it = rows.count * rows.failed * rows.sets[rows.listed, problem.components.index(name)]
    if not listing_it.any():
        return Claim(objection="no failure lists it")
    levels = LATE_FAILURES if problem.families[name].traits.bends else ALL_FAILURES
    ages = np.quantile(rows.last_seen, levels, weights=listing_it, method="inverted_cdf")
    if ages[0] == ages[1]:
        return Claim(objection="the failures are at too few ages")
    hazard = Questions(problem).hazard(ages)
    early, late = np.flatnonzero(hazard.index.get_level_values("component") == name)

    def ratio(values: np.ndarray) -> np.ndarray:
        hazards = hazard.function(values)
        with np.errstate(all="ignore"):
            return hazards[[late]] / hazards[[early]]

    def outside(values: np.ndarray) -> np.ndarray:
        return np.array([[hazard.extrapolated(values)[[early, late]].any()]])

    row = context.result.frame(Quantity(pd.Index([name]), ratio, ["log"], "", [name], outside), context.prob).iloc[0]
    if why := objection(row):
        return Claim(objection=why)
    span = f"from age {rounded(ages[0])} to {duration(float(f'{ages[1]:.3g}'), problem.data.unit)}"
    change = f"{span} its failure rate changes by a factor of {stated(row)}"
    if row["lower"] > 1 or row["upper"] < 1:
        return Claim(f"It fails {'more' if row['lower'] > 1 else 'less'} often as it ages: {change}.")
    return Claim(f"The data do not settle whether it wears out: {change}.")
