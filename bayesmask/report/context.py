"""The fit that a report is about, and the diagnostics that both its findings and its evidence draw on."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial, wraps
from typing import cast

import numpy as np
import pandas as pd

from bayesmask import diagnostics
from bayesmask.answers.requested import wanted_of
from bayesmask.data.records import Records
from bayesmask.diagnostics.goodness import GoodnessOfFit
from bayesmask.diagnostics.sensitivity import prior_verdicts
from bayesmask.model.problem import Problem
from bayesmask.report.asked import Asked
from bayesmask.results.fit import Fit, OptimizedFit, SampledFit, is_point_fit
from bayesmask.results.point_fit import optimize
from bayesmask.results.summaries.base import Result
from bayesmask.results.tables.groups import group_effects
from bayesmask.results.tables.table import Table
from bayesmask.text import listing

REFUSALS = (ValueError, TypeError, NotImplementedError)  # how a diagnostic says that it is not for this kind of fit

# Limits on the work, so that a report stays quick. They count the data and not seconds, so that it is reproducible.
MAX_UNITS = 10_000  # the units to replicate in a predictive check
MAX_REFITTED = 10  # free parameters of a point fit that is checked by refitting
MAX_EFFECTS = 100  # groups' effects and bends that a point fit, made only for the report, integrates out
MAX_SETS = 1000  # the candidate sets to rank by what resolving them would gain


@dataclass(frozen=True, eq=False)
class ReportContext:
    """A fit, the level of its intervals, the questions put to its report, and what has been computed for that."""

    fit: Fit
    prob: float
    asked: Asked = field(default_factory=Asked)
    known: dict[str, object] = field(default_factory=dict)  # the results of the functions marked `once`

    @property
    def result(self) -> Result:
        return self.fit.result

    @property
    def problem(self) -> Problem:
        return self.result.problem

    @property
    def case(self) -> str:
        """Which units the lives are for, if they differ: ``at the covariates' means, for a new lot``."""
        means = ["at the covariates' means"] if self.problem.covariates else []
        new = [f"for a new {listing(self.problem.groupings)}"] if self.problem.groupings else []
        return ", ".join(means + new)

    @property
    def masked(self) -> float:
        """The number of failures whose cause is not known."""
        rows = self.problem.data.rows
        return (
            float(rows.set_counts().sum() - rows.known_cause_counts().sum())
            if len(self.problem.components) > 1
            else 0.0
        )


def once[T](function: Callable[[ReportContext], T]) -> Callable[[ReportContext], T]:
    """Cache a function's result for one report, or the exception with which it refused."""

    @wraps(function)
    def cached(context: ReportContext) -> T:
        if function.__name__ not in context.known:
            try:
                context.known[function.__name__] = function(context)
            except REFUSALS as refusal:
                context.known[function.__name__] = refusal
        if isinstance(outcome := context.known[function.__name__], REFUSALS):
            raise outcome
        return cast("T", outcome)

    return cached


def share_label(context: ReportContext) -> str:
    return "share of first failures" if context.problem.data.history else "share of failures"


@once
def lives(context: ReportContext) -> Table:
    """Tabulate B10, the median and the share of the failures, by (component, quantity)."""
    problem = context.problem
    answers = {"B10": lambda f: f.quantile(0.1), "median": lambda f: f.quantile(0.5)}
    if len(problem.components) > 1:
        answers[share_label(context)] = lambda f: f.cause_probability()
    caption = f"Lives, in {problem.data.unit or "the data's unit of time"}"
    table = context.result.table(wanted_of(problem, answers), context.prob, caption)
    return Table.of(table.flagged().iloc[len(wanted_of(problem).index) :], table.caption, table.notes)


@once
def lots(context: ReportContext) -> dict[str, Table]:
    """Tabulate the effects of each grouping."""
    if not context.result.converged:
        return {}
    return {source: group_effects(context.result, source, context.prob) for source in context.problem.groupings}


@once
def beside_likelihood(context: ReportContext) -> Table:
    if count_effects(context.problem) > MAX_EFFECTS:
        raise ValueError(too_large("compare_intervals"))
    table = diagnostics.compare_intervals(cast("SampledFit", context.fit), prob=context.prob)
    table.notes = [note for note in table.notes if note not in context.fit.warnings]
    return table


@once
def prior_judgement(context: ReportContext) -> tuple[Table, pd.Series]:
    """Return the table of prior sensitivity, with its verdicts as notes."""
    return prior_verdicts(cast("SampledFit", context.fit))


def prior_effect(context: ReportContext) -> Table:
    return prior_judgement(context)[0]


@once
def replicates(context: ReportContext) -> Table:
    """Run a posterior's predictive check, on a random sample of the units if there are very many."""
    post, data = cast("SampledFit", context.fit), context.problem.data
    if sampled := _size(data) > MAX_UNITS:
        units = data.units  # a system is kept or left out whole
        count = np.random.default_rng(0).binomial(units.counts.astype(np.int64), MAX_UNITS / _size(data))[units.of_row]
        data = replace(data, rows=replace(data.rows, count=count.astype(float))).take(np.flatnonzero(count))
        if data.n_failures < 20:
            raise ValueError(too_large("posterior_predictive"))
        post = Fit(replace(post.result, problem=context.problem.with_data(data)))
    quick = _size(data) * len(data.components) < 3000 and not data.history and not context.problem.groupings
    table = diagnostics.posterior_predictive(
        post, draws=400 if quick else 200, prob=context.prob, random_seed=0, workers=1, progressbar=False
    )
    if sampled:
        table.notes = [*table.notes, f"The check is of a random sample of {data.n_units:,} of the units."]
    return table


@once
def goodness(context: ReportContext) -> GoodnessOfFit:
    """Run a point fit's goodness-of-fit test."""
    if len(context.problem.parameters.free) > MAX_REFITTED or _size(context.problem.data) > MAX_UNITS:
        raise ValueError(too_large("goodness_of_fit"))
    fit = cast("OptimizedFit", context.fit)
    check = partial(diagnostics.goodness_of_fit, fit, random_seed=0, workers=1, progressbar=False)
    # Once 3 resamples fit worse than the data, no run of 59 can reach p = 0.05, and most runs get there in 19.
    return short_run if (short_run := check(19)).p_value >= 0.2 else check(59)


@once
def gains(context: ReportContext) -> Table:
    problem, fit = context.problem, context.fit
    work = problem.data.rows.failed.sum() * len(problem.components) * len(problem.parameters.free) ** 2
    if (
        np.count_nonzero(problem.data.rows.set_counts()) > MAX_SETS
        or work > 1e9
        or count_effects(problem) > MAX_EFFECTS
    ):
        raise ValueError(too_large("gain_from_resolving"))
    return diagnostics.gain_from_resolving(fit if is_point_fit(fit) else Fit(optimize(problem, "map", 2)))


def count_effects(problem: Problem) -> int:
    return sum(len(block.indices) for block in problem.parameters.effect_blocks)


def _size(data: Records) -> int:
    """Count the units to simulate, or in a log the events."""
    return round(data.rows.count.sum())


def too_large(diagnostic: str) -> str:
    return f"It would be slow for a fit of this size. To get it, run bm.diagnostics.{diagnostic}."
