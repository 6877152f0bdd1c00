"""What a report says first: any check that the fit failed. To add a kind of failure, list its flag in ALARMS."""

from bayesmask.report.context import ReportContext
from bayesmask.results.caveats.notes import Flag
from bayesmask.text import listing

# A fit that has a `Caveat` with one of these flags opens its report with the sentence, which names the components.
ALARMS = {
    Flag.PRIOR_CONFLICT: (
        "The data contradict the prior for {}. Figures that depend on it are a compromise, which neither supports."
    ),
    Flag.EARLIER_CONFLICT: "Figures that depend on {} are a compromise between the two, which neither supports.",
    Flag.MOVED_BY_CONFLICT: "That conflict has moved the figures of {} too.",
    Flag.MISFIT: (
        "The failures of {} do not follow the distribution that was fitted. Figures that depend on it may be off by "
        "more than their intervals say."
    ),
}


def alarms(context: ReportContext) -> list[str]:
    """Say in a sentence for each kind of failed check which components failed it."""
    sentences = [conflict.statement for conflict in context.result.conflicts]
    for flag, sentence in ALARMS.items():
        if names := dict.fromkeys(caveat.component for caveat in context.result.caveats if flag in caveat.note):
            sentences.append(sentence.format(listing(names, most=25)))
    return sentences
