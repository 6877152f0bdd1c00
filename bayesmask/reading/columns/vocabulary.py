"""The names that people give their columns."""

import re
import unicodedata
from functools import lru_cache

_SPANS = "hours hrs hour days weeks months years minutes seconds cycles miles km kilometers kilometres"
_TIMES = "time lifetime life duration failuretime timetofailure survivaltime eventtime operatingtime runtime"
_CAUSES = "failuremode failuremodes failurecause causeoffailure modeoffailure failedcomponent failedpart"

# A status column under one of these names says which way its codes run. "cens" and "censor" do not:
# published tables use them both ways. "censor code" heads the sheets of surpyval and reliability, where 0 is failed.
TRUE_IS_FAILED = "event events failed failure fail isfailed hasfailed isfailure eventobserved observed dead died death"
TRUE_IS_CENSORED = "censored iscensored rightcensored suspended issuspended suspension survived censorcode"

# For each role, the likely names and then the possible ones, as `key` leaves them.
NAMES: dict[str, tuple[list[str], list[str]]] = {
    role: (likely.split(), possible.split())
    for role, (likely, possible) in {
        "time": (
            f"{_TIMES} times ttf tte ageatfailure timeinservice servicetime systemlifetime futime "
            + " ".join(f"{span}tofailure operating{span} {span}inservice" for span in _SPANS.split()),
            f"t s x age mileage distance stateendtime timetofors {_SPANS}",
        ),
        "upper": ("upper tupper timeupper uppertime upperbound upperlimit time2 t2 intervalend", ""),
        "status": (
            f"status omega delta fs sf fors statefors censoring censor cens censoringtype censortype "
            f"censoringindicator censoringcode eventtype obstype statuscode "
            f"{TRUE_IS_FAILED} {TRUE_IS_CENSORED}",
            "code state type outcome result condition category indicator flag e d",
        ),
        "candidates": (
            "candidates candidate candidateset candidatesets candidatecauses candidatecomponents suspects "
            "suspect suspected suspectedcomponents suspectedcause suspectedcauses possiblecauses maskingset "
            "maskedset mrs",
            f"{_CAUSES} causes mode modes component components c set mask",
        ),
        "entry": (
            "entry entrytime entryage ageatentry lefttruncation truncation truncationtime truntime trunctime tl",
            "",
        ),
        "count": (
            "count counts qty quantity freq frequency frequencies numberofunits nunits numberinstate numberofevents",
            "n",
        ),
        "cause": ("cause confirmedcause confirmed rootcause verifiedcause", _CAUSES),
        "start": (
            "installed installdate installationdate dateinstalled inservice inservicedate dateinservice "
            "startdate commissioned datein",
            "start from",
        ),
        "end": (
            "removed removal removaldate dateremoved enddate failuredate datefailed outofservice "
            "outofservicedate lastseen dateout",
            "end stop to",
        ),
    }.items()
}
# Two time columns, which mean the ends of an interval only together.
PAIRS = [
    ("lower", "upper"),
    ("tlower", "tupper"),
    ("timelower", "timeupper"),
    ("lowertime", "uppertime"),
    ("lowerbound", "upperbound"),
    ("lowerlimit", "upperlimit"),
    ("intervalstart", "intervalend"),
    ("time1", "time2"),
    ("t1", "t2"),
    ("left", "right"),
    ("timeleft", "timeright"),
    ("xl", "xr"),
    ("l", "r"),
    ("start", "end"),
    ("start", "stop"),
    ("tstart", "tstop"),
    ("starttime", "endtime"),
    ("from", "to"),
    ("lastinspected", "stateendtime"),
]
REPLACED = re.compile(r"(parts?|components?)?(replaced|renewed|swapped|changed)(parts?|components?)?|replacements?")
CAUSE_NAMES = frozenset(name for role in ("candidates", "cause") for names in NAMES[role] for name in names)
TIME_NAMES = frozenset(
    [name for role in ("time", "start") for names in NAMES[role] for name in names] + [low for low, _ in PAIRS]
)
ALL_NAMES = TIME_NAMES.union(*(names for tiers in NAMES.values() for names in tiers), *PAIRS)
UNIT_WORDS = frozenset(f"{_SPANS} h hr d s sec min mi yr".split())

# What the words of maintenance systems usually mean. They differ between plants, so these are only ever suggested.
_WORK_TYPES = {
    "exact": r"cm|em|bd|repair|fault|fail(ed|ure)?|(corrective|breakdown|emergency|reactive|unplanned|unscheduled)\w*",
    "planned": r"p?pm|overhaul|renewal|(prevent(at)?ive|planned|scheduled)\w*",
    "start": r"(start|begin)\w*",
    "right": r"end|stop|retired|endof\w+",
    "other": r"(insp|lub|clean|calib|cancel)\w*",
}
MOST_WORK_TYPES = 30  # a column with more values holds something else

_BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """Split a column's name into words, in lower case: ``nFailed_total`` has n, failed and total."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name[:200]))
    return tuple(re.findall(r"[^\W_]+", text.replace("#", " number ").casefold()))


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """Strip a column's name of case, punctuation and unit: ``Failure time (h)`` is ``failuretime``."""
    text = unicodedata.normalize("NFKC", name[:200]).casefold()
    parts = re.findall(r"[^\W_]+", _BRACKETED.sub(" ", text))
    if len(parts) > 1 and parts[-1] in UNIT_WORDS:
        stem = "".join(parts[: -2 if parts[-2] == "in" else -1])
        if stem in ALL_NAMES and stem not in NAMES["count"][1]:
            return stem
    return "".join(parts)


def work_type(cell: str) -> str | None:
    """Guess the status that a log's word stands for: ``planned`` for ``PM``."""
    return next((status for status, pattern in _WORK_TYPES.items() if re.fullmatch(pattern, key(cell))), None)
