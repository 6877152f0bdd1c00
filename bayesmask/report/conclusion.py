"""One of the answers with which a report opens, and the cautions that stand beside it."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from bayesmask.report.claims import phrases
from bayesmask.report.markup import Block
from bayesmask.results.caveats.notes import MEDIANS, Flag, Note
from bayesmask.text import listing

# These flags say how a figure was computed, or what it is. Any other is a caution, so a new one is never lost.
NO_CAUTION = (
    *MEDIANS,
    Flag.DATA_DRIVEN,
    Flag.EVERY_DRAW,
    Flag.NO_DRAW,
    Flag.SOMETIMES_INFINITE,
    Flag.NOT_CHEAPER,
    Flag.NO_WEAR,
    Flag.UNCLEAR_WEAR,
    Flag.LITTLE_WEAR,
    Flag.INFINITE_MEAN_LIFE,
    Flag.HAZARD_DIES_AWAY,
)
MEANINGS = {
    Flag.EXTRAPOLATED: "It rests on ages far from those at which units were watched.",
    Flag.PRIOR_DRIVEN: "It comes more from what was assumed than from the data.",
    Flag.PRIOR_SENSITIVE: "Other reasonable assumptions would move it.",
    Flag.MISFIT: "It may be off by more than its interval says.",
    Flag.MISFIT_OF_OTHER: "It shares masked failures with a part whose distribution does not fit.",
    Flag.TOO_SHORT: "The data do not show how many parts can fail in this way.",
    Flag.FAMILY_SENSITIVE: "Another distribution that fits the data as well would give another figure.",
    Flag.RUNAWAY: "The data set no bound on a failure rate that far ahead, so the expected number means little.",
    Flag.FIXED: "It was assumed, and not estimated.",
    Flag.FEW_DRAWS: "Sample again with more draws.",
}


class Caution(NamedTuple):
    """Something that undermines an answer, in a few words and in sentences."""

    brief: str
    text: str


class Conclusion(NamedTuple):
    """An answer in a few words, in sentences, and with its figure and table."""

    heading: str
    brief: str
    sentences: Sequence[str]
    cautions: Sequence[Caution] = ()
    exhibits: Callable[[], Sequence[Block]] = tuple  # called last, so that a refusal to draw loses no answer


def cautions_of(what: str, notes: Mapping[str, Note]) -> list[Caution]:
    """Put the notes on an answer's figures into sentences. ``what`` ends where the figures' names follow."""
    named: dict[tuple[Flag, str], list[str]] = {}
    for name, note in notes.items():
        for flag, phrase in phrases(note.without(*NO_CAUTION)).items():
            named.setdefault((flag, phrase), []).append(name)
    return [
        Caution(phrase, f"{what} {listing(names, most=6)} has the note “{phrase}”. {MEANINGS.get(flag, '')}".rstrip())
        for (flag, phrase), names in named.items()
    ]
