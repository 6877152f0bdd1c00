"""Describe a model in words."""

import numpy as np
import pandas as pd

from bayesmask.likelihood.covariates import NO_TIME, spellings
from bayesmask.masking import Ignorable
from bayesmask.model.column_uses import data_warnings
from bayesmask.model.earlier.description import earlier_remarks
from bayesmask.model.nesting import nesting_warnings
from bayesmask.model.prior.builder import confounded_blocks
from bayesmask.model.problem import Problem
from bayesmask.model.symptom_levels import symptom_remarks
from bayesmask.text import Section, listing, number, sections_of


def headline(problem: Problem) -> str:
    """Describe its components and masking in a phrase."""
    kinds, m = listing(dict.fromkeys(family.name for family in problem.families.values())), len(problem.components)
    mechanism = problem.formula.masking
    masking = "ignorable masking" if isinstance(mechanism, Ignorable) else f"masking {mechanism}"
    return f"{m} {kinds} components in series, {masking}" if m > 1 else f"one {kinds} component"


def remarks(problem: Problem) -> list[str]:
    """Explain what a reader needs to know to read the parameters."""
    sentences = [*data_warnings(problem), *earlier_remarks(problem)]
    if flexible := problem.flexible:
        sentences.append(
            f"For {listing(flexible)}, shape and scale are those of the nearest Weibull over the ages watched, and "
            "bend_sd is how freely the hazard bends away from it. Take lives from the answers, and not from these."
        )
    kinds = [("ph", "hazard", False), ("aft", "life", False), ("aft", "life", True)]
    for effect, meaning, at_means in kinds:
        pairs = zip(problem.components, problem.structure.parts, strict=True)
        if names := [
            n for n, part in pairs if part.design_columns and (part.effect, bool(part.origin)) == (effect, at_means)
        ]:
            where = "at the covariates' means, as do their priors" if at_means else "where the covariates are 0"
            sentences.append(
                f"For {listing(names)}, each unit of a covariate multiplies the {meaning} by exp(coefficient). The "
                f"other parameters hold {where}."
            )
    sentences += _coding(problem)
    sentences += _groupings(problem)
    sentences += symptom_remarks(problem.formula.symptoms, problem.formula.masking)
    far = abs(problem.means) > 4 * problem.steps
    for name, part in zip(problem.components, problem.structure.parts, strict=True):
        scale, piecewise = part.family.traits.scale, bool(part.family.traits.breaks)
        closed = not piecewise if part.accelerated else piecewise or (scale and (scale.exact or scale.multiplies))
        closed = closed and (part.accelerated or not part.family.traits.wraps)
        if not closed and far[list(part.design_columns)].any():
            sentences.append(
                f"The {part.family.name} life of {name} holds where its covariates are 0, far from the data, and this "
                "model depends on that origin. Measure the covariates from a typical value."
            )
    for column, mean, is_far in zip(problem.columns, problem.means, far, strict=True):
        if is_far and not column.levels:
            sentences.append(
                f"{column.source} = 0 is far from the data, so a scale or rate that holds there may print as 0 or as a "
                f"huge number. For a readable one, subtract {number(mean)} from that column. Answers such as "
                "quantile and reliability are given at typical values already."
            )
    return sentences


def _groupings(problem: Problem) -> list[str]:
    """Explain each grouping's sd, say which components share its effects, and warn of labels that look nested."""
    sentences, parameters = [], problem.parameters
    for column in problem.columns[len(problem.covariates) :]:
        within = f", each within its {'/'.join(column.nesting[:-1])}" if column.nesting else ""
        sentences.append(
            f"sd({column.source}) is the spread of the log hazard over the {len(column.levels) - 1:,} values of "
            f"{column.source}{within}: about two in three have a hazard within a factor of exp(sd) of a typical "
            "one's. The other parameters are those of a typical one, and a fit's group_effects() gives each."
        )
        sentences += [
            f"Each {column.source} multiplies the hazards of {listing(problem.components[j] for j in block.owners)} "
            "by the same factor."
            for block in parameters.effect_blocks
            if len(block.owners) > 1 and parameters.all[block.sd_row].name == f"sd({column.source})"
        ]
    return sentences + nesting_warnings(problem)


def _coding(problem: Problem) -> list[str]:
    """Explain how the dates and the levels among the covariates became numbers."""
    sentences = []
    for column in problem.columns:
        if column.origin is not None:
            since = "" if column.origin == NO_TIME else f" since {column.origin}"
            sentences.append(f"{column.source} is counted in days{since}.")
    levels = {c.source: c.levels for c in problem.columns if c.level is not None and c.levels}
    if levels:
        sentences.append(
            f"Levels are compared with {listing(f'{source} = {known[0]}' for source, known in levels.items())}."
        )
    for source, known in levels.items():
        for first, others in spellings(problem.data.extra[source]).items():
            level = next((name for name in (first, *others) if name in known), first)
            if merged := [name for name in (first, *others) if name not in known]:
                sentences.append(f"In {source}, {listing(map(repr, merged))} is read as the level {level!r}.")
    return sentences


def sections(problem: Problem) -> list[Section]:
    """Lay out its components, its priors, and what the data can separate."""
    parameters, prior, automatic = problem.parameters, problem.prior, confounded_blocks(problem.defaults)
    values = parameters.natural(parameters.values(np.zeros((len(parameters.free), 1))))[:, 0]
    texts = [f"fixed at {number(value)}" for value in values]
    for term in prior.terms:
        for k, i in enumerate(term.indices):
            first, *others = parameters.free[i]
            texts[first] = ("default: " if i in prior.defaulted else "") + term.describe(k)
            for row in others:
                texts[row] = f"shared with {parameters.all[first].component}"
    families = [problem.families[p.component].name if p.owner >= 0 else "" for p in parameters.all]
    notes = remarks(problem)
    notes += [
        f"{listing(names)} were given a default block prior, under which every split is equally likely."
        for names in automatic
    ]
    notes += [
        f"{' < '.join(map(parameters.label, order))} is required, which says which part is which."
        for order in prior.orders
    ]
    if "root risks" in problem.defaults:
        notes.append(
            "H(t) is a part's cumulative hazard: roughly its risk of failing by age t. Its default prior is nearly "
            "uninformative, and leaves a part free to cause almost none of the failures, or almost all."
        )
    if problem.covariates:
        notes.append("Default priors hold at the covariates' means.")
    table = pd.DataFrame({"family": families, "prior": texts}, parameters.index)[parameters.reported]
    opening = f"SeriesModel: {headline(problem)}. {problem.data.headline()}"
    return [opening, table, notes, *sections_of(problem.identifiability)]
