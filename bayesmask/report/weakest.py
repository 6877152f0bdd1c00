"""Which part causes the most failures, and how sure that is."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmask.answers.questions import Questions
from bayesmask.model.problem import Problem
from bayesmask.report.claims import chance, objection, stated
from bayesmask.report.context import ReportContext, once
from bayesmask.report.lives import stated_b10s
from bayesmask.results.caveats.notes import Flag, Note, has_flag
from bayesmask.results.summaries.base import Result
from bayesmask.results.summaries.point import PointResult
from bayesmask.results.summaries.posterior import SampledResult
from bayesmask.text import duration, listing

LIKELY = 0.9  # from this probability on, a part is called the weakest outright
NEGLIGIBLE = 0.05  # a rival with less is passed over
MAX_DRAWS = 2000  # enough to give a probability to about 0.01


class Ranking(NamedTuple):
    """The parts' shares of the failures up to the last age watched. Parts that are confounded form one group."""

    groups: list[list[str]]
    shares: pd.DataFrame  # by group
    chances: np.ndarray | None  # of each group's having the largest share, if the fit can say
    first: int
    objection: str  # why no group may be named, if none may


def weakest_part(context: ReportContext) -> list[str]:
    """Name the part with the largest cumulative incidence over the ages observed."""
    if len(context.problem.components) == 1 or not context.problem.data.n_failures:
        return []
    ranks = ranking(context)
    return [
        f"The data do not show which part is weakest{ranks.objection}."
        if ranks.objection
        else _sentences(context, ranks)
    ]


def up_to_age(context: ReportContext) -> str:
    return f"up to age {duration(_last_age(context.problem), context.problem.data.unit)}"


def _last_age(problem: Problem) -> float:
    return float(f"{np.exp(problem.watched.last):.3g}")


@once
def ranking(context: ReportContext) -> Ranking:
    """Rank the parts. Those that the data do not tell apart compete as one, since only their total is a finding."""
    problem = context.problem
    if len(groups := _distinguishable_groups(problem)) == 1:
        return Ranking(groups, pd.DataFrame(), None, 0, ", because they do not tell the parts apart")
    result, age = context.result.thinned(MAX_DRAWS), _last_age(problem)
    incidence = Questions(problem).cumulative_incidence(age)
    members = np.array([np.isin(problem.components, group) for group in groups], float)

    def share(values: np.ndarray) -> np.ndarray:
        each = incidence.function(values)
        return members @ each / np.maximum(each.sum(axis=0), 1e-300)

    quantity = incidence._replace(
        index=pd.RangeIndex(len(groups)),
        function=share,
        links=["logit"] * len(groups),
        about=[group[0] if len(group) == 1 else "" for group in groups],
        outside=lambda values: np.full((len(groups), 1), incidence.extrapolated(values).any()),
        involves=(),
        beyond=lambda *_: np.zeros((len(groups), 1), bool),  # the age is the last one watched, rounded
    )
    shares = share(result.values)
    table = result.frame(quantity, context.prob, shares)
    pairs = zip(table.iterrows(), _rests_on_prior(context, result, age, groups), strict=True)
    objections = [objection(row) or (str(Note.of(Flag.PRIOR_DRIVEN)) if driven else "") for (_, row), driven in pairs]
    unreliable = np.array(objections) != ""
    draws = shares if isinstance(result, SampledResult) else None
    if (values := _normal_draws(result)) is not None:
        draws = share(values)
    if draws is not None and np.isfinite(draws).all():
        chances = np.bincount(draws.argmax(axis=0), minlength=len(groups)) / draws.shape[1]
        first = int(chances.argmax())
        contested = chances[unreliable].sum() > NEGLIGIBLE
    else:
        chances, first = None, int(table["estimate"].fillna(0).argmax())
        contested = unreliable.any() and 1 - table["estimate"][~unreliable].sum() > table["lower"].iloc[first]
    if problem.specification.priors or problem.specification.blocks:
        # A user's prior may be all that holds a rival down, unless it would trail even with all the failures that
        # list it, each taken from the leader.
        rows = problem.data.rows
        listed = (members @ rows.sets.T > 0) @ rows.set_counts() / problem.data.n_failures
        contested |= (2 * listed[unreliable] > table["lower"].iloc[first]).any()
    if unreliable[first] or contested:
        which = listing((name for k in np.flatnonzero(unreliable) for name in groups[k]), most=6)
        why = listing(dict.fromkeys(filter(None, objections)), "or")
        return Ranking(groups, table, chances, first, f": the share of the failures due to {which} is {why}")
    return Ranking(groups, table, chances, first, "")


def _sentences(context: ReportContext, ranks: Ranking) -> str:
    problem, (groups, shares, chances, first, _) = context.problem, ranks
    share, when = shares.iloc[first], f"{up_to_age(context)}, the oldest watched so far"
    which = "new systems' first failures" if problem.data.history else "the failures"
    size = f"{stated(share, share=True)} of {which} {when}{f', {context.case}' if context.case else ''}"
    if len(groups[first]) > 1:
        opening = (
            f"No one part is named the weakest. Together, {listing(groups[first])} cause {size}, but the data do not "
            "show how that share is split among them."
        )
    elif chances is None:
        opening = f"By its estimate the weakest part is {groups[first][0]}, which causes {size}."
    elif chances[first] >= LIKELY:
        opening = f"The weakest part is {groups[first][0]}, which causes {size}."
    else:
        opening = f"It is not settled which part is weakest. The likeliest is {groups[first][0]}, which causes {size}."
    if problem.data.history:
        opening = f"Among new systems, {opening[0].lower()}{opening[1:]}"
    text = f"{opening} {_how_sure(context.result, groups, first, chances)}"
    if groups[first][0] in (by_b10 := stated_b10s(context))[1:]:
        text += f" Early in life the order may differ: of the B10s below, that of {by_b10[0]} is the shortest."
    return text


def _rests_on_prior(context: ReportContext, result: Result, age: float, groups: list[list[str]]) -> list[bool]:
    """Tell whether the prior sets each part's risk.

    Its share need not show that, since a tight prior adds nothing to the share's sd.
    """
    risks = result.frame(Questions(context.problem).reliability(age), context.prob)
    driven = has_flag(risks["note"], Flag.PRIOR_DRIVEN) | ((risks["sd"] == 0) & (risks["estimate"] < 1))
    return [len(group) == 1 and bool(driven[group[0]]) for group in groups]


def _how_sure(result: Result, groups: list[list[str]], first: int, chances: np.ndarray | None) -> str:
    if chances is None:
        return "This fit cannot say how sure that is, because its standard errors are unreliable. Use a Bayesian fit."
    sampled = isinstance(result, SampledResult)
    kind = "Given the data, the probability" if sampled else "By the normal approximation, the chance"
    who = "together they cause" if len(groups[first]) > 1 else "it causes"
    rivals = [
        f"{chance(chances[k])} for {listing(groups[k])}{' together' if len(groups[k]) > 1 else ''}"
        for k in np.argsort(-chances, kind="stable")[1:4]
        if chances[k] >= NEGLIGIBLE
    ]
    return f"{kind} that {who} the most is {chance(chances[first])}{f', against {listing(rivals)}' if rivals else ''}."


def _distinguishable_groups(problem: Problem) -> list[list[str]]:
    """Group together the components that the data confound, and leave the others single."""
    identifiability, groups = problem.identifiability, [{name} for name in problem.components]
    unsure = {*identifiability.details.ridge, *(name for group in identifiability.details.mirrored for name in group)}
    confounded = [group for group in (*identifiability.blocks, *identifiability.sums) if unsure & set(group)]
    for joint in map(set, [*confounded, *identifiability.nearly_confounded]):
        groups = [g for g in groups if not g & joint] + [set().union(*(g for g in groups if g & joint))]
    return [[name for name in problem.components if name in group] for group in groups]


def _normal_draws(result: Result) -> np.ndarray | None:
    """Draw parameter values from a point fit's normal approximation, if it holds in every direction."""
    if not isinstance(result, PointResult) or result.optimum.flat.size or result.optimum.discontinuous.any():
        return None
    return result.problem.parameters.values(result.optimum.draws(MAX_DRAWS))
