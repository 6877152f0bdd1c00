"""Parse the priors, blocks and mechanisms in flags: ``KEY=VALUE``, or ``HEAD:setting=value:setting=value``."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import permutations
from typing import Any

import bayesmask as bm
from bayesmask.text import listing, require_known, unknown

type Readers = Mapping[str, Callable[[str], object]]  # for each setting


def items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def number(text: str) -> float:
    try:
        parsed = float(text)
    except ValueError:
        parsed = math.nan
    if not math.isfinite(parsed):
        raise ValueError(f"{text!r} is not a number. Write one such as 2, 0.5 or 1e-4.")
    return parsed


def value(text: str) -> object:
    """Parse a number, or ``LOW..HIGH`` as a prior."""
    return _range(text) if ".." in text else number(text)


def families(text: str) -> str | dict[str, str]:
    return {name: kind for name, _, kind in (item.rpartition("=") for item in items(text))} if "=" in text else text


def copies(text: str) -> dict[str, int]:
    with _reading("--copies"):
        return _pairs(items(text), _whole, "NAME=N, as in valve=4")


def groups(text: str) -> list[str] | dict[str, list[str]]:
    """Parse grouping columns, given for all components or by component."""
    with _reading("--groups"):
        return _pairs(items(text), _columns, "NAME=COLUMNS, as in pump=lot+site") if "=" in text else items(text)


def weighted_file(text: str) -> tuple[str, float]:
    """Parse ``FILE[:WEIGHT]``. A colon that no number follows is part of the path."""
    path, _, weight = text.rpartition(":")
    with _reading("--earlier"):
        return (path, number(weight)) if path and re.fullmatch(r"[-+\d.,%eE]+", weight) else (text, 1.0)


def periods(texts: Sequence[str]) -> list[float]:
    """Parse the lengths of time to forecast for."""
    with _reading("--forecast"):
        lengths = [number(item) for text in texts for item in text.split(",")]
        if not all(length > 0 for length in lengths):
            raise ValueError("A period must be positive, and have no thousands separator, as in 8760.")
        return lengths


def shipments(texts: Sequence[str]) -> tuple[float, ...]:
    """Parse the numbers of units to be shipped."""
    with _reading("--shipments"):
        cells = [item.strip() for text in texts for item in text.split(",")]
        if any(re.fullmatch(r"0\d+", cell) for cell in cells):
            raise ValueError("Commas separate the periods, so write 3000 with no thousands separator.")
        return tuple(map(number, cells))


def costs(texts: Sequence[str]) -> dict[str, tuple[float, float]]:
    """Parse each part's cost of a planned replacement and of a failure."""
    with _reading("--replace"):
        return _pairs(texts, _two_costs, "PART=PLANNED:FAILURE, as in seal=1:5. A log's column goes under --replaced")


def warranty(texts: Sequence[str]) -> dict[str, Any]:
    """Parse the arguments for `read_warranty`. Each flag gives the convention for ages, some settings, or both."""
    words = ("columns", "blanks", "before", "cohort", "shipped", "period", "returns")
    readers: Readers = {"limit": number, "lag": _whole, "by": _columns, **dict.fromkeys(words, str)}
    arguments: dict[str, Any] = {}
    for text in texts:
        with _reading(text):
            head, settings = _split(text)
            arguments |= (
                _read([head, *settings], readers) if "=" in head else {"ages": head, **_read(settings, readers)}
            )
    return arguments


def priors(texts: Sequence[str]) -> dict[str, object]:
    with _reading("a prior"):
        return _pairs(texts, value, "KEY=VALUE, as in pump.B10=100..400 or pump.shape=2")


def block(text: str) -> "bm.priors.Block":
    readers: Readers = {"split": _numbers, "total": _range, "time": number, "ordered": str}
    with _reading(text):
        head, settings = _split(text)
        return bm.priors.Block(items(head), **_read(settings, readers))


def pool(text: str) -> "bm.priors.Pool":
    with _reading(text):
        head, settings = _split(text)
        given = _read(settings, {"parameter": str, "spread": number, "centre": _range}, required="parameter")
        return bm.priors.Pool(items(head), **given)


def _probabilities(text: str) -> object:
    """Parse one probability for all components, or one for each by name."""
    return _pairs(items(text), number, "NAME=P, as in pump=0.1,valve=0.3") if "=" in text else value(text)


def _two_costs(text: str) -> tuple[float, float]:
    if len(both := text.split(":")) != 2:
        raise ValueError(f"{text!r} is not two costs. Write PLANNED:FAILURE, as in seal=1:5.")
    planned, failure = map(number, both)
    if not min(planned, failure) > 0:
        raise ValueError("Both costs must be positive.")
    return planned, failure


def _columns(text: str) -> list[str]:
    if not (columns := items(text.replace("+", ","))):
        raise ValueError("An entry names no column.")
    return columns


def _whole(text: str) -> int:
    if not (parsed := number(text)).is_integer():
        raise ValueError(f"{text!r} is not a whole number.")
    return int(parsed)


def _numbers(text: str) -> list[float]:
    return list(map(number, items(text)))


def _sets(text: str) -> list[list[str]]:
    return [[name.strip() for name in group.split("+")] for group in items(text)]


# Each mechanism's class in bm.masking, how its settings are read, and the setting that it cannot do without.
MECHANISMS: dict[str, tuple[str, Readers, str]] = {
    "ignorable": ("Ignorable", {}, ""),
    "bernoulli": ("Bernoulli", {"p": _probabilities, "accuracy": value, "structure": str}, "p"),
    "by-set": ("BySet", {"spread": number}, ""),
    "fixed-size": ("FixedSize", {"size": number, "accuracy": value}, ""),
    "hazard-weighted": ("HazardWeighted", {"power": value, "base": value, "normalize": str}, ""),
    "rank-based": ("RankBased", {"decay": number, "base": number}, ""),
    "groups": ("Groups", {"groups": _sets, "resolve": _probabilities}, "groups"),
}


def mechanism(text: str, components: Sequence[str]) -> "bm.masking.Mechanism":
    with _reading(text):
        head, settings = _split(text)
        if head.lower() not in MECHANISMS:
            raise unknown("mechanism", head, MECHANISMS)
        kind, readers, required = MECHANISMS[head.lower()]
        given = _read(settings, readers, required)
        if isinstance(given.get("p"), dict) and not set(given["p"]) <= set(components):
            given["p"] = _by_cause(given["p"], components)
        return getattr(bm.masking, kind)(**given)


def _by_cause(given: Mapping[str, float], components: Sequence[str]) -> dict[str, dict[str, float]]:
    """Nest probabilities by cause. Their ``CAUSE/LISTED`` keys must cover every pair."""
    pairs = [f"{cause}/{listed}" for cause, listed in permutations(components, 2)]
    if unrecognized := [key for key in given if key not in pairs]:
        raise unknown(
            "component, or CAUSE/LISTED pair,", unrecognized[0], pairs if "/" in unrecognized[0] else components
        )
    if missing := [key for key in pairs if key not in given]:
        raise ValueError(f"p gives no probability for {listing(missing)}.")
    return {k: {j: given[f"{k}/{j}"] for j in components if j != k} for k in components}


def _range(text: str) -> object:
    if len(ends := text.split("..")) != 2 or "..." in text:
        raise ValueError(f"{text!r} is not a range. Write LOW..HIGH, as in 100..400 or 0.5..2.")
    return bm.priors.between(*map(number, ends))


def _split(text: str) -> tuple[str, list[str]]:
    """Split a flag into its head and its settings. A colon in a component's name is left alone."""
    head, *settings = re.split(r":(?=\s*\w+\s*=)", text)
    return head.strip(), settings


def _read(settings: Sequence[str], readers: Readers, required: str = "") -> dict[str, Any]:
    values = {}
    for name, _, text in (map(str.strip, setting.partition("=")) for setting in settings):
        require_known("setting", [name], readers)
        if name in values:
            raise ValueError(f"{name} is given twice.")
        values[name] = readers[name](text)
    if required and required not in values:
        raise ValueError(f"Add the setting :{required}=...")
    return values


def _pairs[T](texts: Sequence[str], read: Callable[[str], T], form: str) -> dict[str, T]:
    pairs = {}
    for text in texts:
        key, _, given = map(str.strip, text.rpartition("="))
        if not key:
            raise ValueError(f"{text!r} is not of the form {form}.")
        if key in pairs:
            raise ValueError(f"{key} is given twice.")
        pairs[key] = read(given)
    return pairs


@contextmanager
def _reading(text: str) -> Iterator[None]:
    """Add the flag to the message of any error in parsing it."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In {text}: {error}") from None
