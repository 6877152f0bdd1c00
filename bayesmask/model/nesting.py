"""Noticing lots that are numbered afresh within each site, but are given as a plain grouping.

No test of the data can tell nested labels from crossed ones. The signs used here are that the labels count up from
the same start within each value of another column, and that this column is a grouping or is named like a place.
"""

import re

import numpy as np
import pandas as pd

from bayesmask.likelihood.covariates import Column
from bayesmask.model.problem import Problem

# Names of columns within which lots are commonly numbered.
OUTER_NAMES = re.compile(r"(?<![a-z])(site|plant|factory|line|supplier|vendor|location|depot|farm|region)s?(?![a-z])")
RESTARTING = 0.75  # the share of sites whose lots must count up without a gap, since a lot may be missing at some


def nesting_warnings(problem: Problem) -> list[str]:
    """Write a warning for each plain grouping whose labels start again within another column."""
    frame, warnings = problem.data.extra, []
    seen: set[str] = set()
    groupings = {i: column for i, column in enumerate(problem.columns) if column.grouped and not column.nesting}
    outermost = {column.nesting[0] for column in problem.columns if column.nesting}
    named_outer = [name for name in frame.columns if OUTER_NAMES.search(str(name).casefold())]
    for i, inner in reversed(groupings.items()):  # users tend to list the outer column first
        if inner.source in (*named_outer, *outermost, *seen) or (counters := _counters(inner)) is None:
            continue
        if problem.data.is_chart and inner.source == "cohort":  # a period, which is the same one at every plant
            continue
        users = [{group.column for group in part.groups} for part in problem.structure.parts]
        # To group a component by lot and not by site, where site is a grouping, says that lots stand by themselves.
        beside = {other.source: all(k in used for used in users if i in used) for k, other in groupings.items()}
        for outer in dict.fromkeys([*named_outer, *beside]):
            if (
                outer != inner.source
                and beside.get(outer, True)
                and _restarts(counters[problem.x[i].astype(int)], frame[outer])
            ):
                seen.add(outer)
                warnings.append(
                    f"The labels of {inner.source} start again within each {outer}, and {inner.source} "
                    f"{inner.levels[0]} is being treated as the same {inner.source} in every {outer}. If they are "
                    f"different ones, write '{outer}/{inner.source}' under groups=."
                )
                break
    return warnings


def _counters(column: Column) -> np.ndarray | None:
    """Number the levels from 0 if they count up, as 1, 2, 3 or L01, L02 or A, B, C do; and otherwise return None."""
    matches = [re.fullmatch(r"(\D*)(\d{1,4})|()([a-z])", level.strip().casefold()) for level in column.levels[:-1]]
    parsed = [(m[1], int(m[2])) if m[2] else (None, ord(m[4]) - ord("a") + 1) for m in matches if m]
    if len(parsed) < len(matches) or len({prefix for prefix, _ in parsed}) > 1:
        return None
    numbers = np.array([number for _, number in parsed])
    return numbers - numbers.min() if numbers.min() <= 1 else None


def _restarts(counters: np.ndarray, outer: pd.Series) -> bool:
    """Tell whether the rows' counters run 0, 1, 2 and so on within most of two or more outer groups."""
    pairs = pd.DataFrame({"outer": outer.astype(str).to_numpy(), "counter": counters}).drop_duplicates()
    counts = pairs.groupby("outer")["counter"].agg(["size", "max"])
    gapless = counts["size"] == counts["max"] + 1
    return bool(gapless.mean() >= RESTARTING and (gapless & (counts["size"] > 1)).sum() > 1)
