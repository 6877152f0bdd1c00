"""What follows from the check of each part: a verdict, a warning, and the notes on the figures that it affects."""

from collections.abc import Sequence
from enum import StrEnum
from itertools import groupby

import numpy as np

from bayesmask.data.rows import EXACT
from bayesmask.model.problem import Problem
from bayesmask.results.caveats.notes import Caveat, Flag, Note
from bayesmask.results.caveats.part_check import PartCheck
from bayesmask.text import listing, rounded

# The chance that a fit of the right families gets a warning, and that it gets any note. The parts share each.
WARNING_LEVEL, NOTE_LEVEL = 0.015, 0.1
# A departure too slight to detect matters most where a part has few failures or none. So a part that passes with a
# p-value below WEAK_PASS gets a note beyond the watch, and at the ages before this EARLY share of its failures.
WEAK_PASS, EARLY = 0.25, 0.15
OVERLAP = 0.05  # a part is affected by another if this share of its failures may have been the other's
TIED = 5  # with this many failures for each distinct exact age, the ages were probably rounded
FAMILY_NAMES = {"weibull": "a Weibull", "exponential": "a constant failure rate", "gompertz": "a Gompertz"}


class Verdict(StrEnum):
    PASSES = "passes"
    DOUBTFUL = "doubtful"
    FAILS = "fails"
    UNCHECKED = "not checked"


def verdicts(checks: Sequence[PartCheck]) -> list[Verdict]:
    """Judge each part, allowing for the number of parts that were checked (Bonferroni)."""
    p_values = np.array([check.p_value for check in checks])
    adjusted = p_values * np.isfinite(p_values).sum()
    levels = {Verdict.FAILS: WARNING_LEVEL, Verdict.DOUBTFUL: NOTE_LEVEL, Verdict.PASSES: np.inf}
    return [next((verdict for verdict, level in levels.items() if p < level), Verdict.UNCHECKED) for p in adjusted]


def misfit_caveats(problem: Problem, checks: Sequence[PartCheck]) -> list[Caveat]:
    """Mark the figures of each part that did not pass, and those of the parts that a failed one affects."""
    names, judged = problem.components, verdicts(checks)
    flags = {Verdict.FAILS: Flag.MISFIT, Verdict.DOUBTFUL: Flag.POSSIBLE_MISFIT}
    caveats = [
        Caveat(name, Note.of(flags[verdict], name))
        for name, verdict in zip(names, judged, strict=False)
        if verdict in flags
    ]
    affected = _affected(problem, checks)
    caveats += [Caveat(name, Note.of(Flag.MISFIT_OF_OTHER)) for name in affected]
    for j, check in enumerate(checks):
        if judged[j] is Verdict.PASSES and check.p_value < WEAK_PASS and names[j] not in affected:
            caveats += _at_the_extremes(problem, j, check)
    return caveats


def misfit_warnings(problem: Problem, checks: Sequence[PartCheck]) -> list[str]:
    """Say how each part that failed departs from its family, and what to do."""
    messages = []
    for j in _failed(checks):
        name, others = problem.components[j], _affected(problem, checks, by=j)
        messages.append(
            f"{name} has {departure(problem, j, checks[j])} (p {_stated(checks[j].p_value)}). Its figures may be off "
            "by more than their intervals say"
            + (f", and so may those of {listing(others)}, whose estimates depend on it. " if others else ". ")
            + f"{_remedy(problem, j)} bm.diagnostics.check_parts(fit).plot() shows the misfit."
        )
    return messages


def departure(problem: Problem, j: int, check: PartCheck) -> str:
    """Describe the run of bands in which a part's failures differ most clearly from those expected."""
    observed, expected, sd = np.array([check.observed, check.expected, check.sd])
    runs = [list(run) for _, run in groupby(range(len(sd)), lambda band: observed[band] > expected[band])]
    run = max(runs, key=lambda run: abs((observed - expected)[run].sum()) / np.linalg.norm(sd[run]))
    ages, unit = list(map(rounded, check.edges)), f" {problem.data.unit or ''}".rstrip()
    if len(runs) == 1:
        which, where = "failures", "in all"
    elif run[0] == 0:
        which, where = "early failures", f"up to age {ages[run[-1]]}{unit}"
    elif run[-1] == len(ages):
        which, where = "late failures", f"after age {ages[run[0] - 1]}{unit}"
    else:
        which, where = "failures in mid-life", f"between ages {ages[run[0] - 1]} and {ages[run[-1]]}{unit}"
    name, seen, due = problem.structure.parts[j].family.name, observed[run].sum(), expected[run].sum()
    beside = f", and {'fewer' if seen > due else 'more'} before and after" if 0 < run[0] <= run[-1] < len(ages) else ""
    sample = f", in a random {check.share:.2%} of the data" if check.share < 1 else ""
    return (
        f"{'more' if seen > due else 'fewer'} {which} than {FAMILY_NAMES.get(name, f'the {name} family')} allows"
        f"{beside}: {seen:,.0f} {where}, against {due:,.{0 if due >= 10 else 1}f} expected{sample}"
    )


def _at_the_extremes(problem: Problem, j: int, check: PartCheck) -> list[Caveat]:
    if problem.structure.parts[j].family.traits.bends:  # its intervals already widen there
        return []
    caveat = Caveat(problem.components[j], Note.of(Flag.FAMILY_SENSITIVE), parameters=())
    early = np.array(check.edges)[np.cumsum(check.observed)[:-1] <= EARLY * sum(check.observed)]
    late = caveat._replace(after=problem.watched.of_part(j).last)
    return [late, caveat._replace(before=float(np.log(early[-1])))] if len(early) else [late]


def _failed(checks: Sequence[PartCheck]) -> list[int]:
    return [j for j, verdict in enumerate(verdicts(checks)) if verdict is Verdict.FAILS]


def _affected(problem: Problem, checks: Sequence[PartCheck], by: int | None = None) -> list[str]:
    """List the other parts that share masked failures or a parameter with the parts that failed, or with one."""
    failed, parameters = _failed(checks), problem.parameters
    sources = failed if by is None else [by]
    overlap = sum((np.array(checks[j].overlap) for j in sources), np.zeros(len(problem.components)))
    sharing = [{parameters.all[row].owner for row in rows} for rows in parameters.free if len(rows) > 1]
    tied = {k for owners in sharing if owners.intersection(sources) for k in owners}
    affected = tied.union(np.flatnonzero(overlap > OVERLAP).tolist()).difference(failed)
    return [name for k, name in enumerate(problem.components) if k in affected]


def _remedy(problem: Problem, j: int) -> str:
    name, parameters, rows = problem.components[j], problem.parameters, problem.data.rows
    if problem.structure.parts[j].family.traits.bends:
        remedy = "Give it more knots, as in bm.Flexible(30), or look for lots or covariates that the model leaves out."
    else:
        remedy = f"Give {name} the 'flexible' family, whose failure rate follows the data."
    if any(parameters.all[row].owner == j for row in parameters.fixed):
        remedy += " Or estimate the parameters that were fixed."
    exact = rows.status == EXACT
    if rows.count[exact].sum() > TIED * len(np.unique(rows.time[exact])):
        remedy += " Many failures have equal ages: if those are rounded, or are inspections, give them as intervals."
    return remedy


def _stated(p_value: float) -> str:
    return "< 0.0001" if p_value < 1e-4 else f"= {p_value:.1g}"
