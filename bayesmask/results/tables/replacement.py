"""The table that says when to replace a part."""

from dataclasses import dataclass
from functools import cached_property, partial
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmask.answers import figures, replacement
from bayesmask.answers.figures import Figure
from bayesmask.answers.quantity import Quantity
from bayesmask.answers.questions import Covariates, Questions
from bayesmask.answers.replacement import Policy
from bayesmask.families.ages import log_risk
from bayesmask.likelihood.covariates import index_by_case
from bayesmask.model.problem import Problem
from bayesmask.results.caveats.notes import Flag, Note
from bayesmask.results.summaries.base import Result
from bayesmask.results.summaries.point import PointResult
from bayesmask.results.tables.table import FIGURES, Table, percent, tails
from bayesmask.text import listing, per, require_known

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ROWS = pd.Index(
    ["age", "cost rate", "cost rate, run to failure", "saving", "P(this age pays)", "P(some age pays)"], name="quantity"
)
UNLIKELY = 0.05  # wear-out with a lower probability than this is ruled out
ADVICE = {
    Flag.NOT_CHEAPER: "Run to failure: a planned replacement costs at least as much as a failure.",
    Flag.NO_WEAR: "Run to failure: there is no wear-out, so a new part is no better than an old one.",
    Flag.INFINITE_MEAN_LIFE: (
        "Run to failure: the mean life is infinite, so in the long run a part is fitted that goes on and on, and the "
        "cost rate falls to 0. That says little about a service life of limited length."
    ),
    Flag.HAZARD_DIES_AWAY: (
        "Run to failure: the failure rate of an old part falls towards 0, and so does the long-run cost rate. That "
        "says little about a service life of limited length."
    ),
    Flag.UNCLEAR_WEAR: "Run to failure: there is no clear wear-out, and no age is expected to pay.",
    Flag.LITTLE_WEAR: "Run to failure: the wear-out is too slight to pay at these costs.",
    Flag.EXTRAPOLATED: "The answer is extrapolated: it rests on ages far from those at which units were watched.",
    Flag.TOO_SHORT: "The answer rests on ages beyond the test, which was too short to show how many parts can fail.",
    Flag.MISFIT: "The part does not follow its family, so the answer may be far off. Fit the 'flexible' family.",
    Flag.PRIOR_DRIVEN: "The answer is driven by the prior, more than by the data.",
    Flag.PRIOR_SENSITIVE: "The answer is sensitive to the prior.",
    Flag.EARLIER: "The answer rests on the earlier records.",
}


def replacement_age(
    result: Result, component: str, planned: float, failure: float, covariates: Covariates = None, prob: float = 0.95
) -> Table:
    """Tabulate the age at which to replace a part, what that costs per unit of time, and whether it pays."""
    problem = result.problem
    require_known("component", [component], problem.components)
    for name, cost in {"planned": planned, "failure": failure}.items():
        if not isinstance(cost, Real) or not 0 < cost < np.inf:
            raise ValueError(f"{name} is the whole cost of one such replacement, a positive number; got {cost!r}.")
    tails(prob)
    labels, cases = Questions(problem).each_case(covariates)
    j = problem.components.index(component)
    renewing = replacement.renewing_share(problem, j, result.thinned(50).values) if result.converged else 1.0
    policy = Policy(j, float(planned), float(failure), renewing)
    decisions = [_Decision(result, policy, case, prob) for case in cases]
    frame = pd.concat([decision.frame for decision in decisions])
    frame.index = ROWS if labels is None else index_by_case(labels, ROWS)

    notes = [
        ("" if labels is None else f"Where noted: {Note.of(flag, component)}. ") + advice
        for flag, advice in ADVICE.items()
        if any(flag in decision.frame["note"].iloc[0] for decision in decisions)
    ]
    notes += _describe(policy, problem)
    notes.append(
        f"Cost rates are {per(problem.data.unit)}, and the saving is a fraction of that of running to failure."
    )
    if isinstance(result, PointResult):
        notes.append("The probabilities come from a normal approximation around the estimates.")
    else:
        notes.append(
            "The age has the lowest cost rate on average over the plausible parameters. Its sd and interval show "
            "where the best age may lie."
        )
    notes += filter(None, [decisions[0].best_age.remark])
    caption = f"Replacing {component} at a cost of {planned:g} if planned and {failure:g} on failure"
    names = [component] if labels is None else [f"case {label}" for label in labels]
    return Table.of(frame, f"{caption}: {result.intervals(prob)}.", notes, partial(_draw, decisions, names))


def _describe(policy: Policy, problem: Problem) -> list[str]:
    """Say which policy was costed."""
    j, history = policy.component, problem.data.history
    name, part = problem.components[j], problem.structure.parts[j]
    if policy.renewing == 1:
        sentences = [f"The policy costed is age replacement: {name} is renewed at this age, or on failure if sooner."]
    elif policy.renewing == 0:
        sentences = [
            f"The policy costed is periodic replacement with minimal repair: {name} is renewed at this age, and a "
            "failure leaves it as old as it was, as in the log. The failure cost is that of one such repair.",
            "Running to failure then means never renewing it. In the long run that costs without limit if the failure "
            "rate keeps rising, which makes the saving 1, and nothing if it keeps falling.",
        ]
    else:
        sentences = [
            f"The policy costed is age replacement with imperfect repair: {name} is renewed at this age and, as in the "
            f"log, after {policy.renewing:.0%} of its failures. The others get a minimal repair, at the same cost."
        ]
    if part.copies > 1:
        sentences.append(f"All {part.copies} copies are renewed together, and the costs are for them all.")
    if history is not None:
        rows = problem.data.rows
        others = rows.sets[rows.listed].sum(axis=1) > rows.sets[rows.listed, j]
        if (history.replaced[:, j] & rows.failed & others & (rows.cause != j)).any():
            sentences.append(f"The log also renews {name} when other parts may have failed. That is not allowed for.")
    if part.groups:
        sources = listing(problem.columns[group.column].source for group in part.groups)
        sentences.append(f"Each replacement is taken to have the same {sources} as the part before it.")
    if part.family.traits.wraps:
        sentences.append("Each replacement may be defective, with the same chance as the first part.")
    if part.design_columns:
        sentences.append("The covariates are taken to stay as they are.")
    return sentences


@dataclass(frozen=True, eq=False)
class _Decision:
    """The decision for one part at one case of the covariates."""

    result: Result
    policy: Policy
    covariates: Covariates
    prob: float

    @property
    def component(self) -> str:
        return self.result.problem.components[self.policy.component]

    def quantity(self, figure: Figure, rows: int = 1) -> Quantity:
        index = pd.RangeIndex(rows, name="row")
        quantity = Questions(self.result.problem).quantity(figure, index, ["log"] * rows, self.covariates)
        return quantity._replace(index=index, about=[self.component] * rows)

    def rates(self, log_t: np.ndarray) -> Quantity:
        return self.quantity(replacement.cost_rates(self.policy, log_t), len(log_t) + 1)

    @cached_property
    def best_age(self) -> Quantity:
        return self.quantity(replacement.best_age(self.policy))

    @cached_property
    def draws(self) -> np.ndarray:
        """Values that represent the uncertainty of the parameters."""
        result = self.result
        if not isinstance(result, PointResult):
            return result.values
        n = result.optimum.axes.shape[1]
        half = np.random.default_rng(0).standard_normal((n, 1000 if n else 1))
        moves = result.optimum.axes @ np.hstack([half, -half])
        return result.problem.parameters.values(result.optimum.centre[:, None] + moves)

    def central(self, evaluated: np.ndarray) -> np.ndarray:
        """Give each row at the optimum, or its posterior mean."""
        return evaluated[:, 0] if isinstance(self.result, PointResult) else evaluated.mean(axis=1)

    @cached_property
    def frame(self) -> pd.DataFrame:
        result, point = self.result, isinstance(self.result, PointResult)
        if not result.converged:
            return pd.DataFrame(np.nan, ROWS, FIGURES).assign(note=Note.of(Flag.NO_ESTIMATE))
        ages = self.best_age.function(result.values)[0]
        age = ages[0] if point else replacement.best_on_average(lambda t: self.rates(t).function(result.values), ages)
        unbounded = not point and not self.policy.renewing  # any draw that wears out makes the mean cost infinite
        if unbounded and np.isfinite(ages).mean() < UNLIKELY:
            age = np.inf
        rates = self.rates(np.log([age] if np.isfinite(age) else []))
        rate, run = rates.function(result.values)[[0, -1]]  # with no age, the two are one
        evaluated = np.array([ages, rate, run, _saving(rate, run)])
        outside = rates.extrapolated(result.values)[[0, 0, -1, -1]]
        outside[3] |= outside[0]
        links, about = ["log", "log", "log", "identity"], [self.component] * 4
        shown = Quantity(ROWS[:4], lambda _: evaluated, links, about=about, outside=lambda _: outside[:, None])
        shown = shown._replace(beyond=lambda values, log_age: rates.reaches(values, log_age)[[0, 0, -1, -1], None])
        frame = result.frame(shown, self.prob, evaluated)

        mean_rate, mean_run = (
            np.median(evaluated[1:3], axis=1) if unbounded and np.isinf(age) else self.central(evaluated[1:3])
        )
        known = frame["estimate"].notna().to_numpy()
        estimates = np.array([age, mean_rate, mean_run, _saving(mean_rate, mean_run)])
        frame["estimate"] = np.where(known, estimates, np.nan)
        notes = [_without_medians(note) for note in frame["note"]]
        if np.isinf(age) and known[0]:
            reason = self.why_not(mean_run)
            notes[0] = Note.of(reason) | (Note() if reason is Flag.NOT_CHEAPER else notes[0])

        if point:
            ages, (rate, run) = self.best_age.function(self.draws)[0], rates.function(self.draws)[[0, -1]]
        chances = np.array([replacement.pays(rate, run).mean(), np.isfinite(ages).mean()])
        frame = frame.reindex(ROWS).assign(note=[*notes, Note(), Note()])
        frame.loc[ROWS[4:], "estimate"] = chances if known[0] else np.nan
        return frame

    def why_not(self, running_to_failure: float) -> Flag:
        """Say why no age pays."""
        if self.policy.excess <= 0:
            return Flag.NOT_CHEAPER
        wear = self.quantity(replacement.wears_out(self.policy)).function(self.draws).mean()
        if wear < UNLIKELY:
            return Flag.NO_WEAR
        if running_to_failure == 0 and (self.policy.renewing or wear >= 1 - UNLIKELY):
            return Flag.INFINITE_MEAN_LIFE if self.policy.renewing else Flag.HAZARD_DIES_AWAY
        return Flag.UNCLEAR_WEAR if wear < 1 - UNLIKELY else Flag.LITTLE_WEAR

    def last_age(self) -> float:
        """Choose an age up to which to draw the cost rate."""
        if np.isfinite(age := self.frame["estimate"].iloc[0]):
            return 3 * age
        late = figures.quantile(log_risk([[0.9]]))
        figure = Figure(lambda curves: late.value(self.policy.life(curves))[None], late.outside)
        watched = np.exp(self.result.problem.watched.of_part(self.policy.component).last)
        return float(np.fmin(np.median(self.quantity(figure).function(self.result.values)), 4 * watched))

    def curve(self, t: np.ndarray) -> pd.DataFrame:
        """Summarize the cost rate at each age, and last that of running to failure."""
        rates = self.rates(np.log(t))
        evaluated = rates.function(self.result.values)
        table = self.result.frame(rates, self.prob, evaluated)
        estimate = np.where(table["estimate"].isna(), np.nan, self.central(evaluated))
        return table.assign(estimate=estimate, note=list(map(str, self.result.cautions(rates, evaluated))))


def _saving(rate: np.ndarray, running_to_failure: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(rate == running_to_failure, 0.0, 1 - rate / running_to_failure)


def _without_medians(note: Note) -> Note:
    """Drop the flags for medians, as the estimates here are means, and for an infinite age, which gets a reason."""
    entries = note.without(Flag.LONG_TAIL, Flag.INFINITE).entries
    return Note(tuple((Flag.SOMETIMES_INFINITE if f is Flag.MEDIAN_OF_INFINITE else f, share) for f, share in entries))


def _draw(decisions: list[_Decision], names: list[str], ax: "Axes | None" = None) -> "Axes":
    from bayesmask.plots import costs, style

    first = decisions[0]
    if not first.result.converged:
        raise ValueError("The fit has no estimates, so there is no cost rate to draw.")
    t = max(decision.last_age() for decision in decisions) * np.linspace(0.1, 1, 100) ** 2
    lines = [
        costs.Line(name, decision.curve(t), *decision.frame["estimate"].iloc[:2])
        for name, decision in zip(names, decisions, strict=True)
    ]
    colours = style.Colours(first.result.problem.components if names == [first.component] else names)
    title = f"Replacing {first.component}, with {percent(first.prob)} bands"
    return costs.cost_rates(ax, t, lines, colours, title, first.result.problem.data.unit)
