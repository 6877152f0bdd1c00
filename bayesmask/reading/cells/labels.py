"""Compare the labels of components: which are the same, which are made of others, and which are nearly equal."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache, lru_cache
from os.path import commonprefix

from bayesmask.reading.columns.vocabulary import words

_LONGEST = 200  # characters; longer text is a remark, and is not taken apart
_JOIN = re.compile(r"\W*(?:and/or|and|or)\W*|[\W_]*")
_PLAIN_JOIN = re.compile(r"[\W_]*")
_STRONG_JOIN = re.compile(r"(?i)\s+(?:and/or|and|or)\s+|\s*[/\\&]\s*")
_NUMBER = re.compile(r"((?<=\d)\.)?(\d+)")
_ROMAN = re.compile(r"[ivx]+")
_SIGN = re.compile(r"[-+#']*$")  # at the end of a label, as in C++ or 12V-, it tells two parts apart
_SHORTEST_WORD = 3  # letters; a shorter word is a designator, as in "phase A" or "LH"
_SAFE_TO_DROP, _SAFE_TO_CHANGE = 5, 8  # letters, from which a word with one more, or with another, is seldom a word


def identity(name: str) -> str:
    """Normalize a name for comparison: no case, no spaces, no closing punctuation, and no ".0" after a whole number."""
    text = "".join(unicodedata.normalize("NFKC", name).casefold().split())
    text = text.rstrip(".,;:") or text
    return whole[1] if (whole := re.fullmatch(r"([0-9]+)\.0+", text)) else text


def members_of(name: str, labels: Iterable[str]) -> list[str]:
    """Split a name wholly into two or more of these labels, however they are joined. Return none if it is not so."""
    text = identity(name)
    others = {key: label for label in labels if (key := identity(label)) in text and key not in ("", text)}
    if len(others) < 2 or len(text) > _LONGEST or _ROMAN.fullmatch(text):
        return []

    @cache
    def split(rest: str) -> tuple[str, ...]:
        for key in sorted(filter(rest.startswith, others), key=len, reverse=True):
            after = rest[len(key) :]
            if not after.strip("}])?"):
                return (key,)
            if after[0].isdigit():  # 12 is not 1 and 2, nor is "pump 2" a pump and a 2
                continue
            for join in (_PLAIN_JOIN, _JOIN):
                if tail := split(join.sub("", after, count=1)):
                    return (key, *tail)
        return ()

    keys = split(text) or split(text.lstrip("{[("))
    return [others[key] for key in keys] if len(set(keys)) == len(keys) > 1 else []


def partial_members_of(name: str, labels: Iterable[str]) -> list[str]:
    """Split a name such as ``PCB/Fan`` or ``PCB and Fan``, if at least one side is among these labels."""
    known = {identity(label): label for label in labels}
    pieces = _STRONG_JOIN.split(name)
    if len(pieces) < 2 or not all(pieces) or known.keys().isdisjoint(map(identity, pieces)):
        return []
    return [known.get(identity(piece), piece) for piece in pieces]


def nearly_equal(first: str, second: str, one_is_rare: bool = False) -> bool:
    """Tell whether two labels differ only in punctuation, accents, the order of words, a plural or a slip in typing.

    Labels with different numbers never do. Short words that differ by a letter, such as seal and seat, are often
    both parts, so they count only if ``one_is_rare``.
    """
    (numbers, sign, ours), (other_numbers, other_sign, theirs) = _pieces(first), _pieces(second)
    if numbers != other_numbers or sign != other_sign:
        return False
    if "".join(ours) == "".join(theirs):
        return len(ours) == 1 or len("".join(ours)) >= _SHORTEST_WORD  # a.b and A/B are too short to tell
    if sorted(ours) == sorted(theirs):
        return min(map(len, ours)) >= _SHORTEST_WORD  # "A to B" is not "B to A"
    differing = [pair for pair in zip(ours, theirs, strict=False) if pair[0] != pair[1]]
    return len(ours) == len(theirs) and len(differing) == 1 and _is_slip(*differing[0], one_is_rare)


@lru_cache(maxsize=1024)
def _pieces(label: str) -> tuple[list[str], list[str], list[str]]:
    """Return a label's numbers, any closing sign, and its words without accents."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", label[:_LONGEST]) if not "\u0300" <= c <= "\u036f")
    numbers = [number.lstrip("0") if not point else point + number for point, number in _NUMBER.findall(plain)]
    return numbers, _SIGN.findall(plain)[:1], list(words(re.sub(r"\d+", " 0 ", plain).replace("#", " ")))


def _is_slip(first: str, second: str, one_is_rare: bool) -> bool:
    """Tell whether one word is the other's plural, or the other with a letter dropped, changed or swapped."""
    short, long = sorted((first, second), key=len)
    if len(short) < _SHORTEST_WORD or short[0] != long[0] or not long.isascii():
        return False
    if long in (f"{short}s", f"{short}es", f"{short[:-1]}ies"):
        return True
    at = len(commonprefix([short, long]))  # noqa: RUF071 (these are words, not paths)
    if short[at:] == long[at + 1 :]:
        is_doubled, is_agent = long[at] == long[at - 1], long == f"{short}r"  # a driver is not a drive
        return one_is_rare or is_doubled or (len(long) >= _SAFE_TO_DROP and not is_agent)
    if short[at + 1 :] == long[at + 1 :]:
        return one_is_rare or (len(long) >= _SAFE_TO_CHANGE and at < len(long) - 1)
    return short[at : at + 2] == long[at : at + 2][::-1] and short[at + 2 :] == long[at + 2 :]
