"""The bootstrap of a point fit, with percentile and BCa intervals (Efron and Tibshirani, 1993)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bayesmask import parallel
from bayesmask.answers.quantity import Quantity
from bayesmask.answers.requested import Quantities, wanted_of
from bayesmask.data import MaskedData
from bayesmask.data.records import Records
from bayesmask.families.formulas import INVERSE_LINKS, LINKS
from bayesmask.likelihood.pointwise import by_row
from bayesmask.model.simulation.replication import Replicator, check_repetitions
from bayesmask.parallel import Seed, Workers
from bayesmask.results.caveats.notes import Flag, Note
from bayesmask.results.fit import OptimizedFit, is_point_fit
from bayesmask.results.point_fit import optimize
from bayesmask.results.summaries.point import PointResult
from bayesmask.results.tables.table import Table, percent, quantiles, tails
from bayesmask.text import Printable, Section, sections_of, unknown

TOLERATED_FAILURES = 0.01  # the share of resamples that may give no value before a 95% interval's tails feel it


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Printable):
    """The result of `bootstrap`.

    Attributes
    ----------
    replicates
        The estimates from each resample, with a column per (component, parameter); NaN where there is none.
    failed
        The number of resamples that gave no fit at all.

    Examples
    --------
    >>> result = bm.diagnostics.bootstrap(mle, 3, random_seed=1, workers=1)
    >>> result.replicates.shape, result.failed
    ((3, 6), 0)
    """

    replicates: pd.DataFrame
    failed: int
    _estimate: np.ndarray
    _acceleration: np.ndarray | None  # None for a parametric bootstrap

    def summary(self, method: str = "percentile", prob: float = 0.95) -> Table:
        """Summarize the resamples of each estimate.

        Parameters
        ----------
        method
            ``"percentile"``, or ``"bca"`` for an interval that is corrected for bias and skew.
        prob
            The level of the intervals.

        Returns
        -------
        Table
            The ``estimate``, with its bootstrap ``sd``, ``lower``, ``upper``, ``bias`` and mean squared error ``mse``.
            ``failed`` counts the resamples without a value, which the other figures leave out.

        Examples
        --------
        >>> bm.diagnostics.bootstrap(mle, 3, random_seed=1, workers=1).summary(prob=0.9).columns.tolist()
        ['estimate', 'sd', 'lower', 'upper', 'bias', 'mse', 'failed', 'note']
        """
        if method not in ("percentile", "bca"):
            raise unknown("bootstrap interval", method, ["percentile", "bca"])
        if method == "bca" and self._acceleration is None:
            raise ValueError("BCa intervals need the nonparametric bootstrap. Run it again with parametric=False.")
        rows = []
        for i, (estimate, column) in enumerate(zip(self._estimate, self.replicates.to_numpy().T, strict=True)):
            values, levels = column[~np.isnan(column)], tails(prob)
            failed = len(column) - len(values)
            if len(values) < 2 or np.isnan(estimate):
                note = Note.of(Flag.TOO_FEW_RESAMPLES if len(values) < 2 else Flag.NOT_IDENTIFIED)
                rows.append([estimate, *[np.nan] * 5, failed, note])
                continue
            with np.errstate(all="ignore"):
                if method == "bca" and self._acceleration is not None:
                    bias = ndtri(((values < estimate).mean() + (values <= estimate).mean()) / 2)
                    levels = ndtr(bias + (bias + ndtri(levels)) / (1 - self._acceleration[i] * (bias + ndtri(levels))))
                limits = quantiles(values, levels) if np.isfinite(levels).all() else np.full(2, np.nan)
                figures = [values.std(ddof=1), *limits, values.mean() - estimate, ((values - estimate) ** 2).mean()]
            note = Note()
            if estimate == 0 or np.isinf(estimate):
                note = Note.of(Flag.BOOTSTRAP_BOUNDARY)
            elif failed > TOLERATED_FAILURES * len(column):
                note = Note.of(Flag.FAILED_RESAMPLES, failed / len(column))
            rows.append([estimate, *figures, failed, note])
        frame = pd.DataFrame(
            rows, self.replicates.columns, ["estimate", "sd", "lower", "upper", "bias", "mse", "failed", "note"]
        )
        kind = "Parametric" if self._acceleration is None else "Nonparametric"
        name = "BCa" if method == "bca" else method
        return Table.of(
            frame,
            f"{kind} bootstrap, {percent(prob)} {name} intervals: {len(self.replicates):,} resamples, of which "
            f"{self.failed:,} gave no fit.",
        )

    def _sections(self) -> Sequence[Section]:
        return sections_of(self.summary())


def bootstrap(
    fit: OptimizedFit,
    resamples: int = 1000,
    *,
    parametric: bool = False,
    quantities: Quantities = None,
    random_seed: Seed = None,
    workers: Workers = None,
    progressbar: bool = True,
) -> Bootstrap:
    """Measure the uncertainty of a point fit by fitting again to many resamples of the data.

    Parameters
    ----------
    fit
        From `bm.fit_mle` or `bm.fit_map`.
    resamples
        The number of data sets to fit.
    parametric
        Simulate each data set from the fit, watched and repaired as the real one was. By default the units are
        resampled with replacement; in a log of repairs, a unit is a system with all its events. A model with groups
        needs the parametric bootstrap, which draws new effects for each data set. The units of any earlier records
        are resampled in either case, and keep their weight.
    quantities
        Figures to estimate beside the parameters, as in `compare_intervals`.
    random_seed
        A seed or a NumPy generator, to repeat a run.
    workers
        A number of processes or a Dask client. By default long work uses all local cores.
    progressbar
        Whether to show the progress of long work.

    Returns
    -------
    Bootstrap
        The estimates from each resample. Its ``summary()`` gives the intervals.

    Examples
    --------
    >>> result = bm.diagnostics.bootstrap(mle, 3, quantities=["B10"], random_seed=1, workers=1)  # use 1,000 or more
    >>> ("system", "B10") in result.summary().index
    True
    """
    result = require_estimate(fit)
    check_repetitions("resamples", resamples, 2)
    if result.problem.groupings and not parametric:
        raise ValueError(
            "Resampling the units would keep the same groups in every resample, and so make the intervals too narrow. "
            "Use the parametric bootstrap, which draws new groups: parametric=True, or the 'parametric' method."
        )
    if result.problem.groupings and result.problem.earlier:
        raise ValueError(
            "The bootstrap cannot draw new groups for earlier records, so its intervals would be too narrow. Use a "
            "profile interval or bm.sample."
        )
    wanted = wanted_of(result.problem, quantities)
    task = partial(_resample, result, wanted, Replicator(result.problem) if parametric else None)
    refits = list(parallel.each(task, parallel.seeds(random_seed, resamples), workers, "Bootstrap", progressbar))
    values = [np.full(len(wanted.index), np.nan) if refit is None else refit for refit in refits]
    failed = sum(refit is None for refit in refits)
    acceleration = None if parametric else _acceleration(result, wanted)
    return Bootstrap(pd.DataFrame(values, columns=wanted.index), failed, result.estimates(wanted), acceleration)


def require_estimate(fit: object) -> PointResult:
    """Return the result of a point fit that converged, and refuse anything else."""
    if not is_point_fit(fit):
        raise TypeError(f"This needs a point fit, from bm.fit_mle or bm.fit_map, not a {type(fit).__name__}.")
    if not fit.result.converged:
        raise ValueError(f"The fit has no estimate to work from. {' '.join(fit.warnings)}")
    return fit.result


def refit_resampled(result: PointResult, replicator: Replicator | None, seed: int) -> PointResult:
    """Repeat the fit on one resample of the units, or on one replicate of the data."""
    rng, data = np.random.default_rng(seed), result.problem.data
    data = _resampled(data, rng) if replicator is None else replicator(_simulated_truth(result, seed), rng)
    given = result.problem.specification
    earlier = tuple(one.changed(data=MaskedData(_resampled(one.data.records, rng))) for one in given.earlier)
    problem = replace(result.problem, specification=replace(given, earlier=earlier)).with_data(data)
    return optimize(problem, result.method, 2, result.info["compress"])


def _resampled(data: Records, rng: np.random.Generator) -> Records:
    count = rng.multinomial(data.n_units, data.units.counts / data.units.counts.sum())[data.units.of_row]
    return replace(data, rows=replace(data.rows, count=count * 1.0))


def _resample(result: PointResult, wanted: Quantity, replicator: Replicator | None, seed: int) -> np.ndarray | None:
    """Estimate the quantities from one resample, or return None if it has no fit.

    New effects change the true value of a figure that depends on them, such as a lot's B10. So it is the error against
    that value which is added to the estimate, on the link scale.
    """
    if not (again := refit_resampled(result, replicator, seed)).converged:
        return None
    estimates = again.estimates(wanted)
    if replicator and result.problem.parameters.effect_blocks:
        with np.errstate(all="ignore"):
            fitted, true = (wanted.function(v)[:, 0] for v in (result.values[:, :1], _simulated_truth(result, seed)))
            for row in np.flatnonzero(fitted != true).tolist():
                link, inverse = LINKS[wanted.links[row]], INVERSE_LINKS[wanted.links[row]]
                estimates[row] = inverse(link(estimates[row]) - link(true[row]) + link(fitted[row]))
    return estimates


def _simulated_truth(result: PointResult, seed: int) -> np.ndarray:
    """Give the values from which a replicate is drawn: the estimates, with new effects if the model has any."""
    parameters, free, rng = result.problem.parameters, result.optimum.centre.copy(), np.random.default_rng([seed, 1])
    for block in parameters.effect_blocks:
        free[list(block.indices)] = rng.normal(0, np.exp(result.values[block.sd_row, 0, 0]), len(block.indices))
    return parameters.values(free[:, None])


def _acceleration(result: PointResult, wanted: Quantity) -> np.ndarray:
    """Compute BCa's ``sum(U**3) / (6 * sum(U**2) ** 1.5)``. U is a unit's influence (the infinitesimal jackknife)."""
    problem, gradients, influences, counts = result.problem, result.slopes(wanted.function(result.values))[0], [], []
    samples = [(problem.data, 1.0), *((term.source.data, term.source.given.weight) for term in problem.earlier)]
    for (data, weight), likelihood in zip(samples, problem.likelihoods, strict=True):
        scores = result.slopes(data.units.totals(by_row(likelihood, len(data), result.values).T))[0]
        influences.append(weight * (scores - np.average(scores, axis=0, weights=data.units.counts)) @ gradients.T)
        counts.append(data.units.counts)
    influence, count = np.vstack(influences), np.concatenate(counts)
    with np.errstate(all="ignore"):
        return np.nan_to_num(count @ influence**3 / (6 * (count @ influence**2) ** 1.5))
