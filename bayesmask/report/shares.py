"""The answer on the weakest part, which sets side by side each share of the failures that it could be judged by."""

from functools import partial

import pandas as pd

from bayesmask.plots.answers import by_part
from bayesmask.plots.style import Colours
from bayesmask.report import fleet
from bayesmask.report.claims import chance, objection, stated
from bayesmask.report.conclusion import NO_CAUTION, Conclusion, cautions_of
from bayesmask.report.context import REFUSALS, ReportContext, lives, share_label
from bayesmask.report.forecast import LIMITS, in_the_next
from bayesmask.report.markup import Block, picture
from bayesmask.report.masking import masking_caution
from bayesmask.report.weakest import LIKELY, ranking, up_to_age, weakest_part
from bayesmask.results.tables.table import percent
from bayesmask.text import listing

WEAKEST = "The weakest part"
MOST_DRAWN = 12  # parts, with the largest shares


def weakest_conclusion(context: ReportContext) -> Conclusion:
    """Name the part that causes the most failures, and say of which failures."""
    ranks, (coming, coming_leader) = ranking(context), _coming(context)
    sentences, cautions, notes = [*coming, *weakest_part(context)], [], {}
    if ranks.objection:
        brief = "The data do not show which it is."
    else:
        leaders, share = ranks.groups[ranks.first], ranks.shares.iloc[ranks.first]
        settled = ranks.chances is not None and ranks.chances[ranks.first] >= LIKELY
        brief = f"{listing(leaders)} together" if len(leaders) > 1 else leaders[0]
        brief = f"{brief}, with" if settled else f"Not settled. The likeliest is {brief}, with"
        which = "new systems' first failures" if context.problem.data.history else "the failures"
        brief += f" {chance(share['estimate'])} of {which} {up_to_age(context)}."
        if len(leaders) == 1:
            sentences += _over_the_whole_life(context, leaders[0])
            cautions = masking_caution(context, leaders[0]) if settled else []
        notes = {listing(leaders): share["note"]}
    if coming_leader is not None:
        row = fleet.coming_failures(context).flagged().loc[coming_leader]
        brief = f"{coming_leader}, with an expected {chance(row[fleet.SHARE])} of the fleet's failures"
        brief, notes = f"{brief} {in_the_next(context)}.", {coming_leader: row["note"]}
    cautions += cautions_of("The share of", notes)
    return Conclusion(WEAKEST, brief, sentences, cautions, partial(_exhibits, context))


def _coming(context: ReportContext) -> tuple[list[str], str | None]:
    """Give a fleet's sentences on its coming failures, and the part with most of them, if one may be named."""
    try:
        sentences = fleet.fleet_shares(context)
        return sentences, fleet.leader(context) if sentences else None
    except REFUSALS:  # the answer on the spares gives the reason
        return [], None


def _whole_life(context: ReportContext) -> pd.DataFrame:
    return lives(context).flagged().xs(share_label(context), level=1).loc[list(context.problem.components)]


def _over_the_whole_life(context: ReportContext, weakest: str) -> list[str]:
    """Say which part would cause the most failures if every unit ran until it failed, which may be another."""
    shares = _whole_life(context)
    if shares["estimate"].isna().any():
        return []
    leader = shares["estimate"].idxmax()
    row, opening = shares.loc[leader], "Over the whole life, that is if every unit ran until it failed,"
    if why := objection(row):
        other = f"{opening} the estimate puts {leader} first, but that is no finding ({why})."
        return [] if leader == weakest else [other]
    if leader == weakest:
        return [f"{opening} it has the largest share too: {stated(row, share=True)}."]
    return [f"{opening} {leader} would cause more: {stated(row, share=True)}."]


def _exhibits(context: ReportContext) -> list[Block]:
    ranks, data = ranking(context), context.problem.data
    if len(ranks.groups) == 1:
        return []
    watched = ranks.shares.set_axis([" + ".join(group) for group in ranks.groups])
    watched = watched.sort_values("estimate", ascending=False).head(MOST_DRAWN)
    series = {
        label: frame[LIMITS].assign(noted=[bool(note.without(*NO_CAUTION)) for note in frame["note"]])
        for label, frame in [(up_to_age(context), watched), ("over the whole life", _whole_life(context))]
    }
    title = "Share of new systems' first failures" if data.history else "Each part's share of the failures"
    x = f"share, with its {percent(context.prob)} interval"
    draw = partial(by_part, series, Colours(data.components), title, x, lambda share: f"{share:.0%}")
    caption = "The two shares differ where a part fails mostly at ages that few units have reached."
    return [
        picture(draw, caption + (f" These are the {MOST_DRAWN} largest." if len(ranks.groups) > MOST_DRAWN else ""))
    ]
