"""A tipping-point analysis of the assumption that masking is ignorable."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import expit, logit

from bayesmask.answers.requested import Quantities, wanted_of
from bayesmask.diagnostics.interval_comparison import forest
from bayesmask.diagnostics.refit import refit_variants, result_of
from bayesmask.diagnostics.reweighting import Reweighter
from bayesmask.masking import Bernoulli, HazardWeighted, Mechanism
from bayesmask.model.problem import Problem
from bayesmask.parallel import Workers
from bayesmask.results.fit import Fit
from bayesmask.results.summaries.posterior import SampledResult
from bayesmask.results.tables.table import Table, percent
from bayesmask.text import Printable, Section, require_known, sections_of, unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BISECTIONS = 4  # narrow a tipping point to a sixteenth of the step that holds it
MAX_WARNINGS = 4  # shown from the refits, which tend to repeat one another
CRITERIA = ("weakest_changes", "tolerance_passed")


class Condition(NamedTuple):
    assumption: str
    departure: str
    steps: tuple[float, ...]  # the first is no departure


CONDITIONS = {
    "C1": Condition(
        "every candidate set holds the true cause",
        "chance that the set misses the cause",
        (0, 0.02, 0.05, 0.1, 0.2, 0.3),
    ),
    "C2": Condition(
        "a candidate set is equally likely whichever of its members failed",
        "factor on the odds of being listed",
        (1, 1.5, 2, 3, 5, 10),
    ),
    "C3": Condition(
        "listing a part does not depend on how often it fails",
        "power of the hazard in listing",
        (0, 0.25, 0.5, 1, 1.5, 2),
    ),
}


@dataclass(frozen=True, eq=False, repr=False)
class MaskingSensitivity(Printable):
    """The result of `masking_sensitivity`. ``plot()`` draws it.

    Attributes
    ----------
    table
        Each estimate and interval by (path, departure, component, parameter), or by (masking, component,
        parameter), with its relative ``change`` and the ``weakest`` component: the likeliest cause of failure.
    tipping
        For each path, the smallest departure that changes the weakest component, and the smallest that moves
        a watched quantity past the tolerance; NaN if none tried does. For named mechanisms, whether each does.

    Examples
    --------
    >>> result = bm.diagnostics.masking_sensitivity(mle, {"even": bm.masking.Bernoulli(0.3)}, workers=1)
    >>> list(result.tipping.columns)
    ['weakest_changes', 'tolerance_passed']
    """

    table: Table
    tipping: Table

    def plot(self) -> "Figure":
        return cast("Figure", self.table.plot())

    def _sections(self) -> Sequence[Section]:
        return [*sections_of(self.tipping), list(self.table.notes)]


def masking_sensitivity(
    fit: Fit,
    masking: str | Mapping[str, Mechanism] = "C2",
    *,
    departures: Sequence[float] | None = None,
    quantities: Quantities = None,
    watch: Sequence[tuple[str, str]] | None = None,
    tolerance: float = 0.25,
    prob: float = 0.95,
    workers: Workers = None,
    progressbar: bool = True,
) -> MaskingSensitivity:
    """Refit under other masking mechanisms, to see how much the answers depend on the one assumed.

    Parameters
    ----------
    fit
        Any fit. The refits use its method and settings. A posterior's draws are reweighted instead, wherever checks
        show that to be reliable.
    masking
        Named mechanisms, or a condition to break by growing steps:

        - ``"C1"``, that every set holds the true cause. The step is the chance that it does not.
        - ``"C2"``, that a set is equally likely whichever of its members failed. For each component in turn, the
          step is a factor up and down on its odds of being listed when innocent.
        - ``"C3"``, that listing does not depend on the lives. The step is the power of `masking.HazardWeighted`.
    departures
        The steps to take, in place of the default ones.
    quantities
        Derived quantities to add, such as ``["B10"]``; see `compare_intervals`.
    watch
        The (component, parameter) rows to watch. By default all are watched.
    tolerance
        The relative change in a watched estimate that matters.
    prob
        The level of the intervals.
    workers, progressbar
        As in `bootstrap`.

    Returns
    -------
    MaskingSensitivity
        Every estimate, and the tipping points.

    Examples
    --------
    >>> even = {"even": bm.masking.Bernoulli(0.3)}  # it meets all three conditions, so nothing changes
    >>> bm.diagnostics.masking_sensitivity(mle, even, workers=1).tipping.loc["even"].tolist()
    [False, False]
    """
    result = result_of(fit)
    problem = result.problem
    index = wanted_of(problem, quantities).index.drop(
        [p[:2] for p in problem.parameters.all if p.owner < 0], errors="ignore"
    )
    if unrecognized := set(watch or ()) - set(index):
        raise unknown("row to watch", str(next(iter(unrecognized))), map(str, index))
    refit: Callable[..., Any] = partial(
        refit_variants, result, quantities=quantities, prob=prob, workers=workers, show=progressbar
    )
    if isinstance(result, SampledResult):
        refit = Reweighter(result, quantities, prob, workers, progressbar)
    baseline = problem.formula.masking if isinstance(masking, Mapping) else None
    refits = _Refits(refit, index, list(watch or index), tolerance, baseline)
    findings: dict[str, list[float]]
    if isinstance(masking, Mapping):
        tables = {"current": refits.base, **refits.fit(masking)}
        findings = {name: [refits.tips(tables[name], criterion) for criterion in CRITERIA] for name in masking}
        frame, opening = pd.concat(tables, names=["masking"]), "Whether each mechanism"
        draw = partial(forest, tables, problem.components, f"{percent(prob)} intervals under each masking")
    else:
        require_known("condition", [masking], CONDITIONS)
        (assumption, departure, default_steps), paths = CONDITIONS[masking], _paths(problem, masking)
        steps = sorted({default_steps[0], *(default_steps if departures is None else departures)})
        if steps[0] < default_steps[0]:
            raise ValueError(f"Departures from {masking} start at {default_steps[0]}.")
        # A posterior's largest departures come first, so that the others lie between posteriors that can be reweighted.
        batches = [[step] for step in steps[:0:-1]] if isinstance(refit, Reweighter) else [steps[1:]]
        fitted: dict[tuple[str, float], pd.DataFrame] = {}
        for batch in batches:
            fitted |= refits.fit({(name, step): path.mechanism(step) for name, path in paths.items() for step in batch})
        along = {name: {step: fitted.get((name, step), refits.base) for step in steps} for name in paths}
        findings = {
            name: [refits.smallest(along[name], path, criterion) for criterion in CRITERIA]
            for name, path in paths.items()
        }
        frame = pd.concat(
            {name: pd.concat(by_step, names=["departure"]) for name, by_step in along.items()}, names=["path"]
        )
        opening = (
            f"{masking} is the assumption that {assumption}. The table gives the smallest departure from {masking} "
            f"({departure}, up to {steps[-1]:g}) that"
        )
        owners = {name: path.owner for name, path in paths.items()}
        draw = partial(_draw_paths, frame.reset_index(), problem.components, owners, departure)
    tipping = pd.DataFrame.from_dict(findings, orient="index", columns=list(CRITERIA)).rename_axis(frame.index.names[0])
    caption = (
        f"{opening} changes the weakest component (now {refits.base['weakest'].iloc[0] or 'not determined'}), or "
        f"moves a watched estimate by over {percent(tolerance)}."
    )
    notes = refits.notes[:MAX_WARNINGS]
    if len(refits.notes) > MAX_WARNINGS:
        notes.append(f"{len(refits.notes) - MAX_WARNINGS} more warnings came from refits.")
    return MaskingSensitivity(Table.of(frame, "Estimates under each masking.", notes, draw), Table.of(tipping, caption))


class _Departure(NamedTuple):
    """One way to break a condition by a growing amount."""

    owner: str  # the component that it is about, if any
    mechanism: Callable[[float], Mechanism]  # at a departure


class _Refits:
    """Refits under other mechanisms, each judged against a baseline."""

    def __init__(
        self,
        refit: Callable[..., Any],
        index: pd.Index,
        watched: list[Any],
        tolerance: float,
        baseline: Mechanism | None,
    ) -> None:
        self._refit, self._index, self._watched, self._tolerance = refit, index, watched, tolerance
        self.notes: list[str] = []
        self._first: pd.DataFrame | None = None
        self.base = self.fit({"baseline": baseline})["baseline"]

    def fit(self, mechanisms: Mapping[Any, Mechanism | None]) -> dict[Any, pd.DataFrame]:
        tables = {}
        for key, refitted in self._refit(
            {key: {"masking": mechanism} for key, mechanism in mechanisms.items()}
        ).items():
            self.notes += [f"{key}: {note}" for note in refitted.attrs.pop("warnings")]
            weakest, table = refitted.attrs.pop("weakest") or "", refitted.reindex(self._index)
            self._first = first = table if self._first is None else self._first
            before = first["estimate"]
            if "median" in table and "median" in first:  # a posterior's median is compared only with a median
                before = before.mask(table["is_median"].eq(True), first["median"])
            table = table.drop(columns=["median", "is_median"], errors="ignore")
            tables[key] = table.assign(weakest=weakest, change=table["estimate"] / before - 1)
        return tables

    def tips(self, table: pd.DataFrame, criterion: str) -> bool:
        """Tell whether a refit differs from the baseline in the way that one of CRITERIA names."""
        if criterion == "weakest_changes":
            return table["weakest"].iloc[0] not in ("", self.base["weakest"].iloc[0])
        return bool((table["change"][self._watched].abs() > self._tolerance).any())

    def smallest(self, tables: Mapping[float, pd.DataFrame], path: _Departure, criterion: str) -> float:
        """Find the smallest departure that meets a criterion, by bisection."""
        crossings = [(low, high) for low, high in pairwise(tables) if self.tips(tables[high], criterion)]
        if not crossings:
            return np.nan
        low, high = crossings[0]
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            tipped = self.tips(self.fit({middle: path.mechanism(middle)})[middle], criterion)
            low, high = (low, middle) if tipped else (middle, high)
        return float(high)


def _paths(problem: Problem, condition: str) -> dict[str, _Departure]:
    """List the ways to depart from a condition. All start from the ignorable fit."""
    rows, names = problem.data.rows, problem.components
    if len(names) < 2 or not problem.data.n_failures:
        raise ValueError("Masking matters only with two or more components and some failures.")
    innocents = np.average(rows.sets.sum(axis=1), weights=rows.set_counts()) - 1
    p = float(np.clip(innocents / (len(names) - 1), 0.02, 0.98))
    if condition == "C1":
        return {"C1": _Departure("", lambda miss: Bernoulli(p, accuracy=1 - miss))}
    if condition == "C3":
        return {"C3": _Departure("", lambda power: HazardWeighted(power, pm.Beta.dist(1, 1)))}

    def tilted(name: str, sign: int, factor: float) -> Mechanism:
        return Bernoulli({**dict.fromkeys(names, p), name: expit(logit(p) + sign * np.log(factor))})

    return {
        f"{name} listed {word}": _Departure(name, partial(tilted, name, sign))
        for name in names
        for word, sign in (("more", 1), ("less", -1))
    }


def _draw_paths(table: pd.DataFrame, components: Sequence[str], owners: Mapping[str, str], x: str) -> "Figure":
    from bayesmask.plots import estimates, style

    return estimates.paths(table, style.Colours(components), owners, x)
