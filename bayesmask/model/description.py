"""A model in words."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmask.likelihood.covariates import NO_TIME, spellings
from bayesmask.masking import Ignorable
from bayesmask.model.prior_builder import confounded_blocks
from bayesmask.text import listing, number

if TYPE_CHECKING:
    from bayesmask.model.series import SeriesModel


def headline(model: "SeriesModel") -> str:
    """Its components and masking, in a phrase."""
    kinds, m = listing(dict.fromkeys(family.name for family in model.family.values())), len(model.components)
    masking = "ignorable masking" if isinstance(model.masking, Ignorable) else f"masking {model.masking}"
    return f"{m} {kinds} components in series, {masking}" if m > 1 else f"one {kinds} component"


def remarks(model: "SeriesModel") -> list[str]:
    """What a reader needs to know to read the parameters."""
    found = list(model.data.records.doubts)
    for effect, meaning in (("ph", "a log hazard ratio"), ("aft", "a log ratio of lives")):
        if own := [name for name in model.components if model.covariates[name] and model.effect[name] == effect]:
            found.append(
                f"For {listing(own)}, a coefficient is {meaning} per unit of its covariate, and the other parameters "
                "hold where the covariates are 0."
            )
    found += _coding(model)
    far = abs(model._prior.centring.means) > 4 * model._scales
    for name, part in zip(model.components, model._formula.structure.parts, strict=True):
        level, piecewise = part.family.traits.level, bool(part.family.traits.breaks)
        closed = not piecewise if part.accelerated else piecewise or (level and (level.exact or level.multiplies))
        if not closed and far[list(part.uses)].any():
            found.append(
                f"The {part.family.name} life of {name} holds where its covariates are 0, far from the data, and this "
                "model depends on that origin. Measure the covariates from a typical value."
            )
    for column, mean, is_far in zip(model._columns, model._prior.centring.means, far, strict=True):
        if is_far and not column.levels:
            found.append(
                f"{column.source} = 0 is far from the data, so a scale or rate that holds there may print as 0 or as a "
                f"huge number. For a readable one, subtract {number(mean)} from that column. Answers such as "
                "quantile and reliability are given at typical values already."
            )
    return found


def _coding(model: "SeriesModel") -> list[str]:
    """How the dates and the levels among the covariates became numbers."""
    found = []
    for column in model._columns:
        if column.origin is not None:
            since = "" if column.origin == NO_TIME else f" since {column.origin}"
            found.append(f"{column.source} is counted in days{since}.")
    levels = {c.source: c.levels for c in model._columns if c.level is not None and c.levels}
    if levels:
        found.append(f"Levels are compared with {listing(f'{source} = {own[0]}' for source, own in levels.items())}.")
    for source, own in levels.items():
        for first, others in spellings(model.data.records.extra[source]).items():
            level = next((name for name in (first, *others) if name in own), first)
            if merged := [name for name in (first, *others) if name not in own]:
                found.append(f"In {source}, {listing(map(repr, merged))} is read as the level {level!r}.")
    return found


def sections(model: "SeriesModel") -> list[Any]:
    """Its components, its priors, and what the data can separate."""
    layout, prior, automatic = model._layout, model._prior, confounded_blocks(model._defaults)
    values = layout.natural(layout.tables(np.zeros((len(layout.free), 1))))[:, 0]
    texts = [f"fixed at {number(value)}" for value in values]
    for term in prior.terms:
        for position, entry in enumerate(term.entries):
            first, *others = layout.free[entry]
            texts[first] = ("default: " if entry in prior.defaulted else "") + term.describe(position)
            for slot in others:
                texts[slot] = f"shared with {layout.slots[first].component}"
    families = [model.family[slot.component].name if slot.owner >= 0 else "" for slot in layout.slots]
    notes = remarks(model)
    notes += [
        f"{listing(names)} were given a default block prior, under which every split is equally likely."
        for names in automatic
    ]
    notes += [f"{' < '.join(map(layout.label, order))} is imposed." for order in prior.orders]
    if "root risks" in model._defaults:
        notes.append(
            "H(t) is a part's cumulative hazard: roughly its risk of failing by age t. Its default prior is close "
            "to Jeffreys', and leaves a part free to cause almost none of the failures, or almost all."
        )
    if model._columns:
        notes.append("Default priors hold at the covariates' means.")
    table = pd.DataFrame({"family": families, "prior": texts}, layout.index)
    opening = f"SeriesModel: {headline(model)}. {model.data.records.headline()}"
    return [opening, table, notes, *model.identifiability._sections()]
