"""Plan a reliability demonstration test from a posterior, and set the classical plans beside it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from bayesmask.answers.questions import Ages, Covariates, Questions
from bayesmask.answers.requested import subjects_of
from bayesmask.answers.requirement import Requirement, Threshold
from bayesmask.data.units import in_unit
from bayesmask.diagnostics.assurance import LEAST_DRAWS, MOST_UNITS, SIZE_STEP, Assurance, Outcome
from bayesmask.diagnostics.classical_plans import CLASSICAL, ClassicalPlan, classical_plans, mission_of
from bayesmask.diagnostics.refit import result_of
from bayesmask.model.parameters import spare_name
from bayesmask.model.prior.assignment import Answer
from bayesmask.results.caveats.notes import Flag
from bayesmask.results.fit import SampledFit
from bayesmask.results.summaries.named import NamedSummary, summarize
from bayesmask.results.summaries.posterior import SampledResult
from bayesmask.results.tables.one_sided import effective_draws, meets, require_level
from bayesmask.results.tables.table import Table, percent
from bayesmask.text import Printable, Section, counted, listing, number, require_known, sections_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ENOUGH_DRAWS = 100  # effective ones, with which a probability near 0.9 errs by 0.03 at most
SAME_ORDER = 0.99  # a rank correlation above which surviving the test is as good as a measure of the quantity
BAYESIAN = "Bayesian"


@dataclass(frozen=True, eq=False, repr=False)
class Demonstration(Printable):
    """The result of `demonstration`. It prints its findings in sentences, and ``plot()`` draws it.

    Attributes
    ----------
    units
        The least number of units to test. It is 0 if the requirement is already shown, and None if no test was found.
    pass_probability
        The probability that this test passes, on what is known now. It is NaN if no test was found.
    classical_units
        The units of the classical plan, which uses no earlier data, or None if the requirement has no such plan.
    table
        For each plan its ``units``, their ``duration``, its ``pass_probability``, and the ``probability`` of the
        requirement after a pass.
    findings
        The sentences that it prints.

    Examples
    --------
    >>> plan = bm.diagnostics.demonstration(post, "reliability(100)", above=0.5, duration=100)
    >>> plan.units, plan.classical_units  # the records already show it
    (0, 4)
    """

    units: int | None
    pass_probability: float
    classical_units: int | None
    table: Table
    findings: tuple[str, ...]
    _draw: Callable[["Axes | None"], "Axes"] = field(kw_only=True)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        return self._draw(ax)

    def _sections(self) -> Sequence[Section]:
        return [*self.findings, *(sections_of(self.table) if len(self.table) else [])]


def demonstration(
    post: SampledFit,
    quantity: str,
    *,
    above: float | None = None,
    below: float | None = None,
    prob: float = 0.9,
    duration: Ages,
    failures: int = 0,
    component: str | None = None,
    covariates: Covariates = None,
) -> Demonstration:
    """Find how many new units must pass a test of a given length to show a requirement.

    The test passes if no more than ``failures`` of the units fail, and failed units are not replaced. The plan is the
    least number of units for which P(requirement | the records, and a pass) reaches ``prob``.

    Parameters
    ----------
    post
        A posterior of the records so far.
    quantity
        A life such as ``"B10"`` or ``"mean_life"``, ``"reliability(500)"``, or a parameter of ``component``.
    above, below
        The requirement's limit. Give one of the two.
    prob
        The probability that a pass must give the requirement, and the confidence of the classical plans.
    duration
        How long each unit is run, as a number in the data's unit or as a duration.
    failures
        The most failures with which the test still passes.
    component
        The part to test by itself, which the requirement is then about. By default whole systems are tested.
    covariates
        One value for each covariate or group, which holds both in the test and in the requirement. See `Answers`.

    Returns
    -------
    Demonstration
        The ``units`` and their ``pass_probability``, beside the classical plans. It says so if the requirement is
        already shown, if no test of this length can show it, or if too few draws carry the answer.

    Examples
    --------
    >>> limit = post.bound("B10", prob=0.7).loc["system", "estimate"]  # shown at 70% so far
    >>> plan = bm.diagnostics.demonstration(post, "B10", above=limit, prob=0.8, duration=limit, failures=2)
    >>> plan.units > 0, plan.pass_probability < 0.7 / 0.8, plan.classical_units
    (True, True, 42)
    """
    if not isinstance(result := result_of(post), SampledResult):
        raise TypeError("demonstration needs a posterior, from bm.sample: it weighs the draws by how well they pass.")
    problem = result.problem
    threshold, length = Threshold.of(problem, quantity, above, below), in_unit(duration, problem.data.unit)
    require_level(prob)
    if not isinstance(length, Real) or not 0 < float(length) < np.inf:
        raise ValueError(f"duration is how long each unit is run, one positive number; got {duration!r}.")
    if not isinstance(failures, Integral) or not 0 <= int(failures) < MOST_UNITS:
        raise ValueError(f"failures is the most that a pass allows, a whole number from 0 up; got {failures!r}.")
    system, subjects = spare_name("system", problem.components), subjects_of(problem, quantity)
    component = system if component is None else component
    require_known("component", [component], [system, *problem.components])
    if component not in subjects:
        raise ValueError(f"{component} has no {quantity}. Give component= as one that has: {listing(subjects, 'or')}.")
    labels, cases = Questions(problem).each_case(covariates)
    if labels is not None and len(cases) > 1:
        raise ValueError("A test is planned for one case of the covariates. Give one value for each.")
    case = covariates if labels is None else pd.DataFrame(cases[0]).iloc[0]
    planner = _Planner(result, Requirement(component, quantity, threshold), prob, float(length), int(failures), case)
    plan, classical = planner.plan, {plan.name: plan.units for plan in planner.classical_plans}
    units, passes = (plan.units, plan.pass_probability) if plan else (None, np.nan)
    findings = tuple(planner.findings())
    return Demonstration(units, passes, classical.get(CLASSICAL), planner.table(), findings, _draw=planner.draw)


@dataclass(frozen=True, eq=False)
class _Planner:
    """One requirement and one kind of test, with the plans for them and the words."""

    result: SampledResult
    requirement: Requirement
    prob: float
    duration: float
    failures: int
    covariates: Covariates

    @cached_property
    def _required(self) -> NamedSummary:
        name = self.requirement.quantity
        return summarize(self.result, name, self.covariates if Answer.named(name) else None)

    @cached_property
    def _tested(self) -> NamedSummary:
        return self._reliability(self.duration)

    def _reliability(self, age: float) -> NamedSummary:
        return summarize(self.result, f"reliability({age!r})", self.covariates)

    def _draws(self, summary: NamedSummary) -> np.ndarray:
        return summary.evaluated[summary.frame.index.get_loc(self.requirement.component)]

    def _assurance(self, reliability: NamedSummary) -> Assurance:
        met = meets(self._draws(self._required), self.requirement.threshold)
        size = min(float(effective_draws(self.result, met[None])[0]), len(met))
        return Assurance(met, 1 - self._draws(reliability), self.failures, size)

    @cached_property
    def assurance(self) -> Assurance:
        return self._assurance(self._tested)

    @cached_property
    def plan(self) -> Outcome | None:
        return self.assurance.smallest(self.prob)

    @cached_property
    def classical_plans(self) -> list[ClassicalPlan]:
        problem = self.result.problem
        return classical_plans(problem, self.requirement, self.prob, self.duration, self.failures, self._shape_from)

    def _shape_from(self, age: float) -> float:
        """Give the median slope on Weibull paper between this age and the test's, or NaN if there is none."""
        with np.errstate(all="ignore"):
            ratio = np.log(self._draws(self._tested)) / np.log(self._draws(self._reliability(age)))
            shape = np.median(np.log(ratio)) / np.log(self.duration / age)
        return float(f"{shape:.3g}") if np.isfinite(shape) else np.nan

    def table(self) -> Table:
        outcomes = {BAYESIAN: (self.duration, self.plan)} if self.plan else {}
        for name, units, age, _ in self.classical_plans:
            assurance = self.assurance if age == self.duration else self._assurance(self._reliability(age))
            outcomes[name] = age, assurance.outcome(units)
        rows = [
            (units, age, passes, probability if not units or size >= LEAST_DRAWS else np.nan)
            for age, (units, passes, probability, _, size) in outcomes.values()
        ]
        columns = ["units", "duration", "pass_probability", "probability"]
        frame = pd.DataFrame(rows, pd.Index(list(outcomes), name="plan"), columns)
        notes = [f"The plan '{plan.name}' {plan.assumption}." for plan in self.classical_plans]
        if notes:
            notes.insert(0, f"A classical plan ignores the records, and gives {percent(self.prob)} confidence alone.")
        if self.plan and any(p.duration == self.duration and p.units < self.plan.units for p in self.classical_plans):
            notes.append("The Bayesian plan is the larger here, as a pass must also outweigh what the records say.")
        if frame["probability"].isna().any():
            notes.append("A dash means that too few draws would pass that test to say what a pass would show.")
        caption = f"Tests with {self._allowed}: the probability of passing, and of the requirement after a pass."
        return Table.of(frame, caption, notes)

    def findings(self) -> Iterator[str]:
        now = self.assurance.scan[0].probability
        opening = f"On the records so far, the probability that {self.requirement} is {_chance(now)}."
        if self.plan is None:
            yield f"{opening} {self._why_no_plan()}"
        elif not self.plan.units:
            yield f"{opening} So it is already shown at {percent(self.prob)}, and no test is needed."
        else:
            yield from self._describe(self.plan, opening)
        if cautions := [*self._cautions(), *self._tested.remarks, *self._same_group()]:
            yield " ".join(cautions)

    def _describe(self, plan: Outcome, opening: str) -> Iterator[str]:
        component, now = self.requirement.component, self.assurance.scan[0].probability
        alone = f" of {component} alone" if component in self.result.problem.components else ""
        yield (
            f"{opening} To raise it to {percent(self.prob)}, run {counted(plan.units, 'new unit')}{alone} for "
            f"{self._age(self.duration)} with {self._allowed}. That test passes with a probability of "
            f"{_chance(plan.pass_probability)}."
        )
        if plan.pass_probability < 0.5:
            expected = plan.units * self.assurance.unreliability.mean()
            yield (
                f"The test is more likely to fail than to pass: expect {number(round(expected, 1))} failures. A larger "
                "test that allows more failures passes more often, but none that shows the requirement can pass with "
                f"a probability above {_chance(now / self.prob)}."
            )
        low, high = (self.assurance.smallest(self.prob, errors) for errors in (-2, 2))
        if low and (not high or low.units < high.units):
            span = f"from {low.units:,} to {high.units:,}" if high else f"{low.units:,} or more"
            error = f"Within Monte Carlo error, the number of units could be {span}."
            if plan.effective_draws < ENOUGH_DRAWS:
                error = f"Too few draws carry this answer: about {plan.effective_draws:.0f}. {error}"
            safe = f"Run {high.units:,} to be safe, or narrow" if high else "Narrow"
            yield f"{error} {safe} the range with more draws= in bm.sample."

    def _why_no_plan(self) -> str:
        scan, test = self.assurance.scan, f"test of {self._age(self.duration)}"
        if scan[0].effective_draws < ENOUGH_DRAWS:
            return "Too few draws carry the answer to plan a test. Sample again with more draws=."
        if not self.assurance.met.any():
            return (
                f"No draw meets it, so no {test} that could show it has a real chance of passing. Change the design or "
                "the requirement."
            )
        best, last = max(scan, key=lambda outcome: outcome.probability), scan[-1]
        sentences, mission = [], mission_of(self.requirement)
        if last.units:
            gain = f"a pass raises it to {_chance(best.probability)} at most" if best.units else "no pass raises it"
            sentences.append(f"With up to {counted(last.units, 'unit')}, {gain}.")
        if limited_by_draws := last.units * SIZE_STEP <= MOST_UNITS:
            rarity = _chance(max(last.pass_probability, 1e-4))
            sentences.append(
                f"A larger test passes with a probability below {rarity}, and the draws cannot judge it."
                if last.units
                else "Hardly any draw would pass even the smallest such test."
            )
        if mission and mission[0] > self.duration:
            sentences.append(f"Test for longer, such as {self._age(mission[0])}.")
        if limited_by_draws and (self._test_measures_the_quantity() or self.assurance.may_reach(self.prob)):
            verdict = f"Too few draws carry the answer to size a {test}."
            sentences.append("More draws= in bm.sample, or more failures allowed, may give a plan.")
        else:
            verdict = (
                f"No {test} can show it at {percent(self.prob)}: surviving that long says too little in its favour."
            )
        return " ".join([verdict, *sentences])

    def _test_measures_the_quantity(self) -> bool:
        """Say whether a large enough test must show the requirement, so that only the draws set a limit."""
        if (mission := mission_of(self.requirement)) and self.duration >= mission[0]:
            return True
        ranks = rankdata([self._draws(self._required), self.assurance.unreliability], axis=1)
        if not np.ptp(ranks, axis=1).all():
            return False
        return bool(np.corrcoef(ranks)[0, 1] * (-1 if self.requirement.threshold.above else 1) > SAME_ORDER)

    def _cautions(self) -> Iterator[str]:
        """Pass on the notes of the requirement's quantity, and of the test's reliability if a test is needed."""
        component, name, _ = self.requirement
        note = self._required.frame["note"].loc[component].without(Flag.FIXED)
        if note:
            yield f"The note on {name} holds for this answer too: {note}."
        further = self._tested.frame["note"].loc[component].without(*(flag for flag, _ in note.entries))
        if further and not (self.plan and not self.plan.units):
            yield f"The reliability at {self._age(self.duration)}, on which passing depends, has the note: {further}."

    def _same_group(self) -> Iterator[str]:
        if groupings := self.result.problem.groupings:
            yield f"The test's units all come from one {listing(groupings)}, and a pass shows the requirement for it."

    @property
    def _allowed(self) -> str:
        return f"at most {counted(self.failures, 'failure')}" if self.failures else "no failure"

    def _age(self, age: float) -> str:
        return f"{age:,.6g} {self.result.problem.data.unit or 'units of time'}"

    def draw(self, ax: "Axes | None") -> "Axes":
        from bayesmask.plots.demonstration import sample_sizes

        marks = {plan.name: plan.units for plan in self.classical_plans if plan.duration == self.duration}
        outcomes = self.assurance.scan
        if self.plan:
            most = min(2 * max(self.plan.units, *marks.values(), 5), outcomes[-1].units)
            sizes = {self.plan.units, *np.linspace(0, most, 60).astype(int).tolist()}
            outcomes = list(map(self.assurance.outcome, sorted(sizes)))
        curve = pd.DataFrame(outcomes).set_index("units")
        title = f"Showing that {self.requirement}\nwith {self._allowed} in {self._age(self.duration)}"
        return sample_sizes(ax, curve, self.prob, self.plan.units if self.plan else None, marks, title)


def _chance(probability: float) -> str:
    """Write a probability that was estimated from draws, which is never quite 0 or 1."""
    if not 1e-4 <= probability <= 0.999:
        return "over 99.9%" if probability > 0.5 else "under 0.01%"
    return f"{100 * probability:.{3 if probability > 0.1 else 2}g}%"
