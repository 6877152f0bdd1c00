"""What a column's name hints at, when it is not one of the names that the reader knows.

These tests look at the words within a name, so they also match names that nobody listed. A hint is never enough to
give a column a role by itself: its cells must fit too.
"""

import re

import numpy as np

from bayesmask.reading.columns.vocabulary import NAMES, key, words

_FAILURE = r"fail(s|ed|ures?)?|deaths?|dead|died|events?|broke|broken|cracked|defectives?"
_SURVIVAL = r"cens|censor\w*|rightcensored|susp|suspend\w*|suspensions?|surviv(ed|ing|ors?)|unfailed|alive"
_WITHDRAWAL = r"cens|censor\w*|susp|suspend\w*|suspensions?"
_STATUS = r"status|state|outcome|disposition|result|condition|fate"
_NUMBER = r"n|no|nr|num|number|counts?|qty|quantity|freq|frequency|total"
_UNITS = r"units|items|pieces|pcs|specimens|samples|systems|devices|machines|cases|inspected|tested|risk"
_REST = r"good|passed|removed|withdrawn|lost"  # units that did not fail
_COUNT_ALONE = r"n|num|number|weights?|wt|w|total|amount|multiplicity|reps|replicates|(group|sample|batch)size|howmany"
_LABEL = r"id|serial|part|lot|batch|order|unit|item|row|line|record|model|test|sample|specimen|case|system"
_CALENDAR = r"(hour|day|week|month|year|minute|second|cycle)s?|hrs?"
_TIME = rf"\w*times?|age|life|duration|miles|mileage|km|{_CALENDAR}"
_ENTRY = r"\w*trunc\w*|trun\w*|\w*entry\w*|lt|enter\w*|enrol\w*|delay\w*|t0|tstart|start(time|age)"
_BEGINNING = r"start(ed|ing)?|begin(ning)?|first|initial|from|install\w*|purchase\w*|acqui\w*"
_UPPER = r"tend|tstop|until|found|(end|stop)(time|age)"
_ENDING = r"upper|end|stop|next|right"


def _has(name: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(name))


def of_failure(name: str) -> bool:
    """Match names such as ``number failed``."""
    return _has(name, _FAILURE) and not of_survival(name)


def of_survival(name: str) -> bool:
    """Match names such as ``right censored``, ``survivors`` or ``not failed``."""
    return _has(name, _SURVIVAL) or (_has(name, "not|non") and _has(name, _FAILURE))


def of_withdrawal(name: str) -> bool:
    """Match names of survivors that leave observation at the row's age, as opposed to all that still work."""
    return _has(name, _WITHDRAWAL)


def of_status(name: str) -> bool:
    """Match names such as ``unit state`` or ``has_failed``."""
    return _has(name, _STATUS) or of_failure(name) or of_survival(name)


def of_censoring_kind(name: str) -> bool:
    """Match names such as ``left censored``."""
    return _has(name, "left|interval") and of_withdrawal(name)


def of_side(name: str) -> bool:
    """Tell whether left and right, under this name, are positions."""
    return _has(name, r"side|position|pos|location|hand|wheel|wing|engine|eye|bank|lane")


def of_number(name: str) -> bool:
    """Match names such as ``number of failures``."""
    return _has(name, _NUMBER)


def of_label(name: str) -> bool:
    """Match names such as ``serial`` or ``unit id``."""
    return _has(name, _LABEL)


def of_renewal(name: str) -> bool:
    """Match names such as ``items swapped out``."""
    return _has(name, r"replac\w*|renew\w*|swap\w*|exchang\w*|fitted")


def of_batch(name: str) -> bool:
    """Match names such as ``inspected`` or ``withdrawn``: a number of units that did not all fail."""
    return _has(name, r"inspected|tested|examined|checked|risk") or of_survival(name)


def of_count(name: str) -> bool:
    """Match ``units``, ``n_obs`` or ``number failed``, but not ``serial number`` or ``number of starts``."""
    if key(name) in NAMES["count"][0] or re.fullmatch(_COUNT_ALONE, key(name)):
        return True
    if _has(name, r"qty|quantity|freq|frequency|anzahl|stück|nb|cantidad"):
        return True
    if of_label(name) and not _has(name, "counts?|of"):
        return False
    counted = _has(name, rf"obs\w*|{_LABEL}|parts|in") and of_number(name)
    return (
        counted or _has(name, _UNITS) or bool(re.fullmatch(_REST, key(name))) or (of_status(name) and not of_time(name))
    )


def of_time(name: str) -> bool:
    """Match names such as ``repair time`` or ``week``, but not a rate such as ``hours per day``."""
    return _has(name, _TIME) and not _has(name, "per")


def of_second_time(name: str, values: np.ndarray) -> bool:
    """Match the name of a time, unless the column is an age or a calendar year, the commonest covariates of all."""
    is_year = "year" in key(name) and np.nanmin(values) >= 1900 and np.nanmax(values) <= 2200
    return of_time(name) and not is_year and key(name) != "age"


def is_time_unit(name: str) -> bool:
    """Tell whether the whole name is a unit of time."""
    return bool(re.fullmatch(_CALENDAR, key(name)))


def _of_age(name: str, pattern: str) -> bool:
    """Tell whether such a word stands alone or beside a word of time: ``start age``, but not ``start voltage``."""
    return _has(name, pattern) and (len(words(name)) == 1 or _has(name, rf"{_TIME}|t|seen|observed|inspect\w*"))


def of_entry(name: str) -> bool:
    """Match names such as ``age at enrolment`` or ``trunc``."""
    return key(name) in NAMES["entry"][0] or _has(name, _ENTRY) or _of_age(name, _BEGINNING)


def of_truncation(name: str) -> bool:
    """Match names such as ``truntype`` or ``left truncated``."""
    return _has(name, r"\w*trunc\w*|trun(t\w*)?")


def of_right_truncation(name: str) -> bool:
    """Match names such as ``right truncation``, or surpyval's ``tr``."""
    return key(name) in ("tr", "rtrunc") or (of_truncation(name) and bool(re.search("right|upper", key(name))))


def of_upper(name: str) -> bool:
    """Match names such as ``end age``."""
    return key(name) in (*NAMES["upper"][0], "to") or _has(name, _UPPER) or _of_age(name, _ENDING)
