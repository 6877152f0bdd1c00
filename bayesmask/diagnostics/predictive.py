"""Prior and posterior predictive checks (Gelman, Meng and Stern, 1996)."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmask import parallel
from bayesmask.answers.fleet import fleet_reliability, new_systems
from bayesmask.answers.recurrence import counted_by
from bayesmask.answers.requested import Quantities, wanted_of
from bayesmask.data import nonparametric
from bayesmask.data.records import Records
from bayesmask.diagnostics.age_bands import band_edges, band_labels
from bayesmask.masking import Ignorable
from bayesmask.model.series import SeriesModel, as_fitted
from bayesmask.model.simulation.replication import Replicator, check_repetitions
from bayesmask.parallel import Seed, Workers
from bayesmask.results.before_data import draws_before_data
from bayesmask.results.fit import SampledFit, is_posterior
from bayesmask.results.tables.table import Table, percent, tails
from bayesmask.text import duration, listing, number, with_separators

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SETS = 8  # whose failures are counted; rarer sets have too few to test
HALVES = ("early failures", "late failures")
BANDS = 6  # of age, in which failures are counted
STRICTNESS = 5  # a miss needs a p-value this many times below 1 - prob, because many figures are checked at once
MARGIN, MOST_OUTSIDE = 0.05, 0.2  # the data conflict with the priors if this far outside their band at so many ages
TURNBULL_STEPS = 150  # the data and the replicates are measured alike, so the estimate need not have converged


def prior_predictive(
    model: SeriesModel,
    *,
    draws: int = 1000,
    quantities: Quantities = ("B10", "B50"),
    prob: float = 0.95,
    random_seed: Seed = None,
) -> Table:
    """Show what the priors alone say of the parameters and of lives, before any data are used.

    Parameters
    ----------
    model
        The model whose priors are checked. Each must be proper. Any earlier records count as part of them.
    draws
        The number of draws from the priors.
    quantities
        Figures to show beside the parameters, as in `compare_intervals`.
    prob
        The level of the intervals.
    random_seed
        A seed or a NumPy generator, to repeat a run.

    Returns
    -------
    Table
        The ``median``, ``lower`` and ``upper`` of each figure. ``plot(ax=None)`` draws the system reliability that the
        priors allow, with the data's over it.

    Examples
    --------
    >>> table = bm.diagnostics.prior_predictive(pumps, draws=100, random_seed=1)
    >>> table.columns.tolist()
    ['median', 'lower', 'upper']
    """
    check_repetitions("draws", draws, 1)
    problem = as_fitted(model).problem
    free, remarks = draws_before_data(problem, draws, np.random.default_rng(random_seed))
    if np.isnan(free).any():
        raise ValueError("Values cannot be drawn from an improper prior, such as a flat one. Give each a proper prior.")
    values, wanted = problem.parameters.values(free), wanted_of(problem, quantities, totals=True)
    levels = [0.5, *tails(prob)]
    figures = np.quantile(wanted.function(values), levels, axis=1, method="nearest")
    frame = pd.DataFrame(figures.T, wanted.index, ["median", "lower", "upper"])
    seen = nonparametric.reliability(new_systems(problem.data))
    t = np.linspace(0, 1.05, 80) * seen.ages.max()
    curves = fleet_reliability(problem, t).function(values)
    band = np.quantile(curves, levels, axis=1).T
    outside = (seen.at(t) < band[:, 1] - MARGIN) | (seen.at(t) > band[:, 2] + MARGIN)
    notes = [wanted.remark, *remarks] if wanted.remark else remarks
    if outside.mean() > MOST_OUTSIDE:
        notes.insert(
            0, "The data's reliability lies outside what the priors expect. Check the priors' units and source."
        )
    draw = partial(_draw_prior, t, band, seen, curves[:, :25], f"{percent(prob)} of prior draws", problem.data.unit)
    return Table.of(frame, f"What the priors say: median and {percent(prob)} interval.", notes, draw)


def posterior_predictive(
    post: SampledFit,
    *,
    draws: int = 400,
    prob: float = 0.95,
    random_seed: Seed = None,
    workers: Workers = None,
    progressbar: bool = True,
) -> Table:
    """Compare the data with replicates, which are data sets simulated from the posterior.

    It checks the nonparametric reliability at a few ages; the number of failures in each band of age, which still
    tests the model when units came under watch late; and the number of early and of late failures with each common
    candidate set.

    For a log of repairs, whole histories are replicated, and the mean number of failures per system takes the place of
    the reliability. The bands of age are then of the time since the system last had a part renewed.

    Parameters
    ----------
    post
        A posterior, from `bm.sample`.
    draws
        The number of replicates.
    prob
        The share of the replicates that each interval holds.
    random_seed
        A seed or a NumPy generator, to repeat a run.
    workers
        A number of processes or a Dask client. By default long work uses all local cores.
    progressbar
        Whether to show the progress of long work.

    Returns
    -------
    Table
        Each row has the ``observed`` figure, the ``lower`` and ``upper`` of the replicated ones, and a two-sided
        ``p_value``. The first note names the rows whose p-value is below ``(1 - prob) / 5``. ``plot()`` draws them.

    Examples
    --------
    >>> check = bm.diagnostics.posterior_predictive(post, draws=20, random_seed=1, workers=1)
    >>> check.index.unique("check").tolist()
    ['reliability', 'early failures', 'late failures', 'failures at age']
    """
    if not is_posterior(post):
        raise TypeError("posterior_predictive needs a posterior, from bm.sample. For a point fit use goodness_of_fit.")
    check_repetitions("draws", draws, 1)
    data, rows = post.result.problem.data, post.result.problem.data.rows
    if not data.n_failures:
        raise ValueError("The data hold no failure to check the model against.")
    ages = np.quantile(
        rows.last_seen, np.linspace(0.1, 0.9, 5), weights=rows.count * rows.failed, method="inverted_cdf"
    )
    t = np.union1d(ages, np.linspace(0, 1, 120) * rows.last_seen.max())
    counts = rows.set_counts()
    commonest = np.argsort(-counts, kind="stable")[: min(MOST_SETS, np.count_nonzero(counts))]
    labels = np.array(data.set_labels())[commonest].tolist()
    measure = _Measure(t, band_edges(data.clock[0], BANDS), labels, ages[2], data.history is not None)
    replicator = Replicator(post.result.problem)
    values, starts = post.result.values, range(0, draws, replicator.batch_size)
    chosen = np.linspace(0, values.shape[1] - 1, draws).astype(int)
    batches = [values[:, chosen[start : start + starts.step]] for start in starts]
    items = list(zip(batches, parallel.seeds(random_seed, len(batches)), strict=True))
    task = partial(_replicate, replicator, measure)
    replicated = np.vstack(list(parallel.each(task, items, workers, "Replicating", progressbar)))
    observed = measure(data)
    tail = np.minimum((replicated <= observed + 1e-9).mean(axis=0), (replicated >= observed - 1e-9).mean(axis=0))
    figures = np.column_stack([observed, *np.quantile(replicated, tails(prob), axis=0), np.minimum(2 * tail, 1)])
    whole = pd.DataFrame(figures, measure.index(), ["observed", "lower", "upper", "p_value"])
    frame = whole[np.append(np.isin(t, ages), np.ones(len(whole) - len(t), bool))]
    misses = [
        f"{check} {_readable(check, of, data.unit)}"
        for check, of in frame.index[frame["p_value"] < (1 - prob) / STRICTNESS]
    ]
    notes = [
        f"The model does not reproduce: {listing(misses)}. Try another family, or another masking model."
        if misses
        else "The data look like the replicates, which are data sets simulated from the fit."
    ]
    if data.history:
        notes.append("Under 'failures at age', the age is the time since the system last had a part renewed.")
    if isinstance(post.model.masking, Ignorable):
        notes.append(
            "The replicates copy how often each candidate set occurs in the data. So a set's rows test only how its "
            "failures divide between early and late."
        )
    seen, label = None if data.history else nonparametric.reliability(rows), f"{percent(prob)} of replicates"
    draw = partial(_draw_posterior, t, figures[: len(t), :3], seen, whole[len(t) :], label, data.unit)
    caption = f"Posterior predictive check, {draws} replicates; early is up to age {duration(ages[2], data.unit)}."
    return Table.of(frame, caption, notes, draw)


@dataclass(frozen=True, eq=False)
class _Measure:
    """The figures by which a data set is compared with its replicates."""

    ages: np.ndarray  # at which the reliability is estimated
    edges: np.ndarray  # of the bands of age in which failures are counted
    sets: list[str]
    middle: float  # the age that divides early failures from late ones
    repaired: bool  # if so, the mean number of failures takes the place of the reliability

    def __call__(self, data: Records) -> np.ndarray:
        rows, labels = data.rows, data.set_labels()
        by_set: list[float] = []
        for half in (rows.last_seen <= self.middle, rows.last_seen > self.middle):
            counts = dict(zip(labels, rows.take(half).set_counts(), strict=True))
            by_set += [counts.get(label, 0.0) for label in self.sets]
        band = np.searchsorted(self.edges, data.clock[0].last_seen)
        by_age = np.bincount(band, rows.count * rows.failed, len(self.edges) + 1)
        if self.repaired:
            return np.concatenate([counted_by(rows, np.ones((len(rows), 1)), self.ages)[0], by_set, by_age])
        return np.concatenate([nonparametric.reliability(rows, steps=TURNBULL_STEPS).at(self.ages), by_set, by_age])

    def index(self) -> pd.MultiIndex:
        keys = [("failures per system" if self.repaired else "reliability", f"at {number(age)}") for age in self.ages]
        keys += [(half, label) for half in HALVES for label in self.sets]
        keys += [("failures at age", band) for band in band_labels(self.edges)]
        return pd.MultiIndex.from_tuples(keys, names=["check", "of"])


def _readable(check: str, of: str, unit: str | None) -> str:
    """Give the ages in a row's label their separators and unit. A candidate set is left as it is."""
    return of if check in HALVES or of == "any" else f"{with_separators(of)} {unit or ''}".rstrip()


def _replicate(replicator: Replicator, measure: _Measure, item: tuple[np.ndarray, int]) -> np.ndarray:
    return np.array([measure(data) for data in replicator.several(item[0], np.random.default_rng(item[1]))])


def _draw_prior(
    t: np.ndarray,
    band: np.ndarray,
    seen: nonparametric.Steps,
    draws: np.ndarray,
    label: str,
    unit: str | None,
    ax: "Axes | None" = None,
) -> "Axes":
    from bayesmask.plots import against_age

    return against_age.against_data(ax, t, band, *seen, label, "Prior predictive check", unit, draws)


def _draw_posterior(
    t: np.ndarray,
    band: np.ndarray,
    seen: nonparametric.Steps | None,
    counts: pd.DataFrame,
    label: str,
    unit: str | None,
) -> "Figure":
    """Draw the check. ``band`` starts with the observed figure. A log has no ``seen`` reliability."""
    from bayesmask.plots import against_age, sets, style
    from bayesmask.plots.counts import replicated

    figure, (left, right) = style.panels(2, size=(4.6, max(3.6, 0.8 + 0.2 * len(counts))))
    if seen is None:
        replicated(left, t, band, label, "Posterior predictive check", unit)
    else:
        against_age.against_data(left, t, band, *seen, label, "Posterior predictive check", unit)
    labels = [
        f"age {_readable(check, of, unit)}" if check == "failures at age" else f"{of}, {check.split()[0]}"
        for check, of in counts.index
    ]
    sets.frequencies(right, labels, counts["observed"], counts["lower"], counts["upper"], label)
    return figure
