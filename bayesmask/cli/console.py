"""The commands' output: text, JSON and an exit code."""

import json
import math
import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from bayesmask.progress import say
from bayesmask.text import Section, as_text

if TYPE_CHECKING:
    import pandas as pd

NO_RESULT, BAD_INPUT, INTERRUPTED = 1, 2, 130


def exit_code(fit: object) -> int:
    if not getattr(fit, "complete", True):
        return INTERRUPTED
    return 0 if getattr(fit, "converged", True) else NO_RESULT


def require_level(prob: float) -> None:
    if not 0 < prob < 1:
        raise ValueError("--prob must lie between 0 and 1, such as 0.95.")


def say_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(as_text([f"Warning: {warning}"]))


def print_sections(sections: Iterable[Section]) -> None:
    """Print, even to a console that lacks some character of a component's name."""
    encoding = sys.stdout.encoding or "utf-8"
    print(as_text(sections).encode(encoding, "backslashreplace").decode(encoding))


def print_json(record: Mapping[str, object]) -> None:
    print(json.dumps(_finite(record), allow_nan=False))


def rows_of(table: "pd.DataFrame") -> list[dict[str, object]]:
    return table.reset_index().to_dict("records")


def _finite(value: object) -> object:
    """Replace each number that JSON cannot hold with null."""
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
