"""Backtesting: refit to what was known at an earlier time, and set the forecast beside what then happened."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import pdtr

from bayesmask.answers.compensator import expected_failures
from bayesmask.answers.forecast import count_quantiles
from bayesmask.data.timeline import Timeline
from bayesmask.model.problem import Problem, build_problem
from bayesmask.model.series import SeriesModel, as_fitted
from bayesmask.results.fit import Fit
from bayesmask.results.point_fit import optimize
from bayesmask.results.sampling import posterior_of
from bayesmask.results.summaries.base import Result
from bayesmask.results.tables.table import Table, percent, tails
from bayesmask.text import counted, require_known

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = ("sample", "map", "mle")
DRAWS = 1000  # of the parameters, over which the count's distribution is mixed
STEPS = 10  # times after a cut at which the figure compares the counts
LARGEST_MEAN = 1e12  # a draw that expects more failures than this is as good as infinite
COUNTS = ["observed", "estimate", "lower", "upper"]


def backtest(
    model: SeriesModel | Fit,
    at: float | Sequence[float] = (0.5, 0.75),
    *,
    horizon: float | None = None,
    prob: float = 0.95,
    method: str = "sample",
    **settings: Any,  # noqa: ANN401
) -> Table:
    """Cut the records at an earlier time, refit, and set the forecast beside the failures that followed.

    Units and logs are cut at an age, and a warranty chart at a calendar period. Default priors and a flexible part's
    knots are set from the cut records alone. The forecast is of the failures from any cause, over the time for which
    each unit was really at risk afterwards: a Poisson count whose mean is the cumulative hazard over that time.

    Parameters
    ----------
    model
        A `SeriesModel`, or a fit whose model is to be tested.
    at
        Where to cut, as shares of the failures. 0.5 cuts at the age, or the period, by which half of them were known.
    horizon
        How far to forecast, as a multiple of the age or period of the cut. 0.25 forecasts from 1,000 hours to 1,250.
        By default the forecast runs to the end of the records.
    prob
        The level of the prediction intervals.
    method
        ``"sample"`` refits the posterior. ``"map"`` and ``"mle"`` are quicker, and use a normal approximation.
    **settings
        For each refit: ``draws``, ``tune``, ``chains``, ``cores``, ``target_accept``, ``random_seed`` and
        ``progressbar`` as in `sample`, or ``starts`` for a point fit.

    Returns
    -------
    Table
        A row for each share. ``cut`` and ``until`` bound the forecast, and ``fitted`` counts the failures before it.
        ``observed`` counts those within it. ``estimate`` is the median of their expected number, ``lower`` and
        ``upper`` are the prediction limits, and ``held`` says whether the count lay within them. The refits' warnings
        are among its notes. Its ``plot()`` draws the count and the forecast as they grow after each cut.

    Examples
    --------
    >>> table = bm.diagnostics.backtest(pumps, at=0.5, method="map")
    >>> table.columns.tolist()
    ['cut', 'until', 'fitted', 'observed', 'estimate', 'lower', 'upper', 'held']
    """
    problem = model.result.problem if isinstance(model, Fit) else as_fitted(model).problem
    tails(prob)
    shares = np.ravel(np.asarray(at, float))
    if not len(shares) or not ((shares > 0) & (shares < 1)).all():
        raise ValueError(f"at gives shares of the failures, between 0 and 1, such as [0.5, 0.75]; got {at!s}.")
    if horizon is not None and not horizon > 0:
        raise ValueError(f"horizon is a positive multiple of the age of the cut, such as 0.25; got {horizon}.")
    require_known("method", [method], METHODS)
    if isinstance(model, Fit):
        model.result.require_model_prior("A backtest")
    if not problem.data.n_failures:
        raise ValueError("The records have no failures, so there is nothing to test a forecast against.")
    if method != "sample":
        settings.pop("random_seed", None)  # a point fit is not random
        settings["show"] = settings.pop("progressbar", False)
    refit = partial(posterior_of, **settings) if method == "sample" else partial(optimize, method=method, **settings)

    timeline, rows, paths, notes = Timeline.of(problem.data), {}, {}, []
    for share in dict.fromkeys(shares.tolist()):
        cut = timeline.time_of_share(share)
        until = min(timeline.rounded_up(cut * (1 + (horizon or np.inf))), timeline.times.max())
        path, warnings = _forecast_from(problem, timeline, refit, cut, until, prob)
        fitted = round(problem.data.rows.count @ timeline.failed_by(cut))
        rows[share] = {"cut": cut, "until": until, "fitted": fitted, **path.iloc[-1]}
        paths[f"Cut at {percent(share)} of the failures"] = path
        notes += [
            f"The cut at {percent(share)}: {text}" for text in (*_midpoint_notes(timeline, cut, until), *warnings)
        ]
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("at").astype({"observed": int})
    frame["held"] = frame["observed"].between(frame["lower"], frame["upper"])
    unit = f", in {problem.data.unit}" if problem.data.unit and timeline.starts is None else ""
    caption = (
        f"Backtest: the failures after an earlier {timeline.name} (cut{unit}), beside the forecast and {percent(prob)} "
        "prediction interval of a fit to what was known by then."
    )
    notes = [*_verdict(frame), *_method_notes(timeline, method), *notes]
    return Table.of(frame, caption, notes, partial(_draw, paths, timeline.name, percent(prob), problem.data.unit))


def _forecast_from(
    problem: Problem, timeline: Timeline, refit: Callable[[Problem], Result], cut: float, until: float, prob: float
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Refit at one cut. Give the observed and the forecast counts by each of a few later times, and any warnings."""
    # The coding of covariates and groups is kept, so that a lot which enters service later has an effect to draw.
    result = refit(build_problem(timeline.known_at(cut), problem.specification, columns=problem.columns))
    whole, earlier = result.problem.with_data(problem.data), timeline.failed_by(cut)
    values = result.scenarios(DRAWS) if result.converged else None
    path = {cut: [0.0] * len(COUNTS)}
    for time in sorted({min(timeline.rounded_up(time), until) for time in np.linspace(cut, until, STEPS + 1)[1:]}):
        forecast = [np.nan] * 3
        if values is not None:
            forecast = _predict(expected_failures(whole, timeline, cut, time, values), prob)
        path[time] = [problem.data.rows.count @ (timeline.failed_by(time) & ~earlier), *forecast]
    return pd.DataFrame.from_dict(path, orient="index", columns=COUNTS), result.warnings


def _predict(means: np.ndarray, prob: float) -> list[float]:
    """Give the median of the means, and the limits of the mixture of Poisson counts that have them."""
    means = np.fmin(means, LARGEST_MEAN)
    limits = count_quantiles(lambda count: float(pdtr(count, means).mean()), tails(prob), int(2 * means.max()) + 100)
    return [float(np.median(means)), *limits]


def _verdict(frame: pd.DataFrame) -> list[str]:
    """Say which way the forecasts missed, and what to try."""
    missed = {"more": frame["observed"] > frame["upper"], "fewer": frame["observed"] < frame["lower"]}
    sentences = [
        f"After {which.sum()} of {counted(len(frame), 'cut')}, {word} failures followed than the forecast allowed."
        for word, which in missed.items()
        if which.any()
    ]
    remedy = (
        "Do not rely on this model's forecasts before you know why. Try the 'flexible' family, or groups= for lots."
    )
    return [" ".join([*sentences, remedy])] if sentences else []


def _method_notes(timeline: Timeline, method: str) -> list[str]:
    notes = ["Each forecast covers the time for which each unit was really watched, and counts failures of any cause."]
    if timeline.data.history:
        notes.append("The ages are the systems'. The forecast takes each later repair as it was really made.")
    if timeline.starts is not None:
        notes.append("Period 1 is the first cohort's first. Cohorts that were shipped after a cut are forecast too.")
    if timeline.inspected_once:
        notes.append("Each unit is taken to have been inspected once, so a refit has only those inspected by its cut.")
    if method != "sample":
        notes.append(f"The refits are point fits ({method.upper()}), so the intervals rest on a normal approximation.")
    return notes


def _midpoint_notes(timeline: Timeline, cut: float, until: float) -> list[str]:
    if not (divided := timeline.data.rows.count @ (timeline.divided_by(cut) | timeline.divided_by(until))):
        return []
    return [
        f"For {counted(divided, 'failure')}, the inspections do not show on which side of the forecast's start or end "
        "it came, so the midpoint between them decided. If that is many beside those observed, the test is rough."
    ]


def _draw(paths: Mapping[str, pd.DataFrame], clock: str, level: str, unit: str | None) -> "Figure":
    from bayesmask.plots import counts

    return counts.backtest(paths, clock, level, unit)
