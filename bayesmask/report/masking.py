"""How much is masked, and whether the weakest part survives masking that is not ignorable."""

from bayesmask.diagnostics.masked_shares import SURVIVES, MaskingSummary, masking_summary
from bayesmask.report.claims import chance
from bayesmask.report.conclusion import Caution
from bayesmask.report.context import REFUSALS, ReportContext, once
from bayesmask.text import Section, sections_of


@once
def _summary(context: ReportContext) -> MaskingSummary:
    return masking_summary(context.fit, prob=context.prob)


def masking_findings(context: ReportContext) -> list[str]:
    if not context.masked:
        return []
    return [" ".join(_summary(context).findings)]


def masking_caution(context: ReportContext, weakest: str) -> list[Caution]:
    """Say so if this part leads only while the masking is taken to be ignorable."""
    try:
        probability = _summary(context).shares.loc[weakest, "p_weakest"] if context.masked else 1.0
    except REFUSALS:  # `masking_findings` gives the reason
        return []
    sentence = (
        "This ranking assumes that a candidate set says nothing of which of its members failed. If it may, the "
        f"probability that {weakest} comes first falls to {chance(probability)}."
    )
    return [Caution("it rests on the masking assumed", sentence)] if probability < SURVIVES else []


def masking_tables(context: ReportContext) -> list[Section]:
    if not context.masked:
        return []
    return [section for table in _summary(context).tables().values() for section in sections_of(table)]
