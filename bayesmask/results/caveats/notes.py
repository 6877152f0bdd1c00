"""The notes on figures, as typed flags that are put into words last.

Code asks ``Flag.EXTRAPOLATED in note``, and never reads a note's text. To add a flag, list it in `Flag` and word it in
`WORDING`. To put it on every figure that depends on one component, return a `Caveat` from `Result.caveats`.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np


class Flag(Enum):
    """One thing that must be said beside a figure."""

    # What the figure rests on.
    FIXED = auto()
    PRIOR_DRIVEN = auto()
    PRIOR_SENSITIVE = auto()
    PRIOR_CONFLICT = auto()
    MOVED_BY_CONFLICT = auto()
    EARLIER = auto()  # the records of `priors.Earlier`
    EARLIER_CONFLICT = auto()
    SPREAD = auto()  # of `masking.BySet`
    DATA_DRIVEN = auto()
    EXTRAPOLATED = auto()
    TOO_SHORT = auto()
    RUNAWAY = auto()  # of a hazard, in a fleet's forecast
    MULTIMODAL = auto()
    MIRRORED = auto()
    MIRRORED_MLE = auto()
    # The check of each part against its failures.
    MISFIT = auto()
    POSSIBLE_MISFIT = auto()
    MISFIT_OF_OTHER = auto()
    FAMILY_SENSITIVE = auto()
    # A posterior's estimate is its median.
    LONG_TAIL = auto()
    MEDIAN_OF_INFINITE = auto()
    MEDIAN = auto()
    # The limits of a finite number of draws.
    EVERY_DRAW = auto()
    NO_DRAW = auto()
    FEW_DRAWS = auto()
    # The limits of a point fit.
    NO_ESTIMATE = auto()
    NO_FIT = auto()
    NOT_IDENTIFIED = auto()
    BARELY_DETERMINED = auto()
    BOUNDARY = auto()
    ZERO_HAZARD = auto()
    INFINITE = auto()
    MAY_BE_INFINITE = auto()
    DISCONTINUOUS = auto()
    IMPOSSIBLE_VALUES = auto()
    # Profile-likelihood and bootstrap intervals.
    PROFILE_DISCONTINUOUS = auto()
    OPEN_ENDED = auto()
    SEARCH_UNSETTLED = auto()
    SPIKES_LEFT_OUT = auto()
    HIGHER_MAXIMUM = auto()
    TOO_FEW_RESAMPLES = auto()
    FAILED_RESAMPLES = auto()
    BOOTSTRAP_BOUNDARY = auto()
    # Why no replacement age pays.
    SOMETIMES_INFINITE = auto()
    NOT_CHEAPER = auto()
    NO_WEAR = auto()
    UNCLEAR_WEAR = auto()
    LITTLE_WEAR = auto()
    INFINITE_MEAN_LIFE = auto()
    HAZARD_DIES_AWAY = auto()


WORDING = {
    Flag.FIXED: "fixed",
    Flag.PRIOR_DRIVEN: "driven by the prior",
    Flag.PRIOR_SENSITIVE: "sensitive to the prior",
    Flag.PRIOR_CONFLICT: "in conflict with the prior",
    Flag.SPREAD: "rests on the masking's spread",
    Flag.MOVED_BY_CONFLICT: "moved by a prior in conflict",
    Flag.EARLIER: "rests on earlier records",
    Flag.EARLIER_CONFLICT: "in conflict with earlier records",
    Flag.DATA_DRIVEN: "informed by the data",
    Flag.EXTRAPOLATED: "extrapolated",
    Flag.TOO_SHORT: "the test was too short",
    Flag.RUNAWAY: "runs away in some futures",
    Flag.MULTIMODAL: "differs between modes",
    Flag.MIRRORED: "mirrored: may be {}'s",
    Flag.MIRRORED_MLE: "not identified (mirrored: may be {}'s)",
    Flag.MISFIT: "{} fits poorly",
    Flag.POSSIBLE_MISFIT: "{} may fit poorly",
    Flag.MISFIT_OF_OTHER: "affected by a poor fit",
    Flag.FAMILY_SENSITIVE: "sensitive to the family",
    Flag.LONG_TAIL: "median: the tail is long",
    Flag.MEDIAN_OF_INFINITE: "median: infinite in {:.1%} of draws",
    Flag.MEDIAN: "median",
    Flag.EVERY_DRAW: "in every draw: at least {}",
    Flag.NO_DRAW: "in no draw: at most {}",
    Flag.FEW_DRAWS: "rests on few draws",
    Flag.NO_ESTIMATE: "no estimate",
    Flag.NO_FIT: "no fit",
    Flag.NOT_IDENTIFIED: "not identified",
    Flag.BARELY_DETERMINED: "barely determined",
    Flag.BOUNDARY: "on the boundary",
    Flag.ZERO_HAZARD: "its hazard is estimated as 0",
    Flag.INFINITE: "infinite",
    Flag.MAY_BE_INFINITE: "may be infinite",
    Flag.DISCONTINUOUS: "no Wald interval: the likelihood jumps",
    Flag.IMPOSSIBLE_VALUES: "includes impossible values",
    Flag.PROFILE_DISCONTINUOUS: "no profile: the likelihood jumps; use the bootstrap or bm.sample",
    Flag.OPEN_ENDED: "open-ended: the data set no limit",
    Flag.SEARCH_UNSETTLED: "the search for a limit did not settle, so the interval may be too narrow",
    Flag.SPIKES_LEFT_OUT: "leaves out fits in which a hazard spikes at one failure, where the likelihood has no bound",
    Flag.HIGHER_MAXIMUM: "measured from a higher maximum than the fit's; refit with more starts=",
    Flag.TOO_FEW_RESAMPLES: "too few resamples gave a value",
    Flag.FAILED_RESAMPLES: "{:.0%} of resamples gave no value, so the interval may be too narrow",
    Flag.BOOTSTRAP_BOUNDARY: "on the boundary, where the bootstrap is unreliable",
    Flag.SOMETIMES_INFINITE: "infinite in {:.1%} of draws",
    Flag.NOT_CHEAPER: "planned costs no less",
    Flag.NO_WEAR: "no wear-out",
    Flag.UNCLEAR_WEAR: "no clear wear-out",
    Flag.LITTLE_WEAR: "too little wear-out",
    Flag.INFINITE_MEAN_LIFE: "infinite mean life",
    Flag.HAZARD_DIES_AWAY: "the hazard dies away",
}

MEDIANS = (Flag.LONG_TAIL, Flag.MEDIAN_OF_INFINITE, Flag.MEDIAN)
MIRRORS = (Flag.MIRRORED, Flag.MIRRORED_MLE)
# Each of these flags makes a weaker one needless.
_SUPERSEDES = {Flag.PRIOR_DRIVEN: Flag.PRIOR_SENSITIVE, Flag.MISFIT: Flag.MISFIT_OF_OTHER}
_SUPERSEDES |= dict.fromkeys([Flag.EXTRAPOLATED, Flag.TOO_SHORT], Flag.FAMILY_SENSITIVE)
_SUPERSEDES |= dict.fromkeys(MIRRORS, Flag.MULTIMODAL) | {Flag.PRIOR_CONFLICT: Flag.MOVED_BY_CONFLICT}
_SUPERSEDES |= {Flag.EARLIER_CONFLICT: Flag.EARLIER}


@dataclass(frozen=True)
class Note:
    """The flags of one figure, in order, each with any name or number that its wording needs."""

    entries: tuple[tuple[Flag, str | float | None], ...] = ()

    @classmethod
    def of(cls, flag: Flag, detail: str | float | None = None) -> "Note":
        return cls(((flag, detail),))

    def __bool__(self) -> bool:
        return bool(self.entries)

    def __contains__(self, flag: Flag) -> bool:
        return self.has(flag)

    def __or__(self, other: "Note") -> "Note":
        """Join two notes, and drop any flag that a stronger one makes needless."""
        if not (self and other):
            return self or other
        both = Note(tuple(dict.fromkeys(self.entries + other.entries)))
        return both.without(*(weaker for stronger, weaker in _SUPERSEDES.items() if stronger in both))

    def __str__(self) -> str:
        return self.text

    def has(self, *flags: Flag) -> bool:
        """Say whether the note has any of these flags."""
        return any(flag in flags for flag, _ in self.entries)

    def without(self, *flags: Flag) -> "Note":
        return Note(tuple(entry for entry in self.entries if entry[0] not in flags))

    def only(self, *flags: Flag) -> "Note":
        return Note(tuple(entry for entry in self.entries if entry[0] in flags))

    def phrases(self) -> list[str]:
        """Put each flag into words."""
        return [WORDING[flag].format(detail) for flag, detail in self.entries]

    @cached_property
    def text(self) -> str:
        return "; ".join(self.phrases())


class Caveat(NamedTuple):
    """A note for all the figures that depend on one component: its own, the system's, and shares of the failures."""

    component: str
    note: Note
    after: float | None = None  # if given, only the figures that rest on its life beyond this log age
    parameters: Collection[str] | None = None  # if given, only these of its parameters
    before: float | None = None  # if given, only the figures that rest on no log age beyond this one


def flag_where(conditions: Iterable[object], flag: Flag) -> list[Note]:
    """Make a column of notes that has the flag wherever the condition holds."""
    blank, note = Note(), Note.of(flag)
    return [note if condition else blank for condition in conditions]


def first_flag(conditions: dict[Flag, Iterable[object]]) -> list[Note]:
    """Make a column of notes, each with the first flag whose condition holds in its row."""
    columns = [flag_where(rows, flag) for flag, rows in conditions.items()]
    return [next(filter(None, row), row[0]) for row in zip(*columns, strict=True)]


def joined(first: Iterable[Note], *others: Iterable[Note]) -> list[Note]:
    """Join several columns of notes, row by row."""
    notes = list(first)
    for column in others:
        notes = [note | other for note, other in zip(notes, column, strict=True)]
    return notes


def has_flag(notes: Iterable[Note], *flags: Flag) -> np.ndarray:
    """Say of each note whether it has any of these flags."""
    return np.array([note.has(*flags) for note in notes], bool)
