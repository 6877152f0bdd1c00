"""Simulation-based calibration (Talts et al., 2018)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from bayesmask import parallel
from bayesmask.censoring import Censoring
from bayesmask.errors import DataError, SamplingError
from bayesmask.masking import Mechanism
from bayesmask.model.parameters import EFFECT
from bayesmask.model.problem import Problem
from bayesmask.model.series import SeriesModel, as_fitted
from bayesmask.model.simulation.replication import Replicator, check_repetitions
from bayesmask.parallel import Seed, Workers
from bayesmask.results.before_data import draws_before_data
from bayesmask.results.sampling import posterior_of
from bayesmask.text import Printable, Section, listing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVEL = 0.01  # the chance that a sound model fails the check
RANKED, THINNING = 99, 4  # the truth is ranked among 99 draws, keeping every 4th to lessen autocorrelation
WARMUP = 250  # iterations; a short run's step size and mass matrix need no more
FEWEST_FITS = 10  # with fewer, no pattern of ranks could fail the test


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Printable):
    """The result of `calibrate`. ``plot()`` draws the rank histograms.

    Attributes
    ----------
    passed
        Whether every parameter's ranks are consistent with uniform ones, at an overall 1% level.
    table
        Each parameter's ``p_value``, and the ``coverage`` of its 90% intervals.
    ranks
        For each simulation, the true value's rank among the posterior draws, from 0 to 1.
    failed
        The number of simulations that could not be fitted.

    Examples
    --------
    >>> data = bm.simulate({"seal": bm.Exponential(1e-3)}, 20, censoring=1500, random_seed=1)
    >>> result = bm.diagnostics.calibrate(bm.SeriesModel(data, "exponential"), 10, random_seed=1, workers=1)
    >>> result.ranks.shape
    (10, 1)
    """

    passed: bool
    table: pd.DataFrame
    ranks: pd.DataFrame
    failed: int
    _components: tuple[str, ...]

    def plot(self) -> "Figure":
        # A histogram of each parameter's ranks, which is flat if the model is calibrated.
        from bayesmask.plots import estimates, style

        return estimates.ranks(self.ranks.columns, self.ranks.to_numpy(), style.Colours(self._components))

    def _sections(self) -> Sequence[Section]:
        off = listing(".".join(key) for key in self.table.index[self.table["p_value"] < LEVEL / len(self.table)])
        verdict = (
            "passed" if self.passed else f"failed for {off}: the model's intervals do not hold for data made this way"
        )
        return [
            f"Calibration {verdict}. {len(self.ranks):,} simulations were fitted, and {self.failed:,} could not be.",
            self.table,
        ]


def calibrate(
    model: SeriesModel,
    simulations: int = 200,
    *,
    truth: SeriesModel | None = None,
    masking: Mechanism | None = None,
    censoring: Censoring = None,
    random_seed: Seed = None,
    workers: Workers = None,
    progressbar: bool = True,
) -> Calibration:
    """Draw parameters from the prior, simulate data like the model's, fit, and rank the truth among the draws.

    If the model and the sampler are right, the ranks are uniform. Every fit uses the priors that the
    model prints: default priors are not derived afresh from the simulated data. Any earlier records are part of the
    prior, so they are kept as they are, and the parameters are drawn given them.

    Parameters
    ----------
    model
        The model to check. Every prior must be proper.
    simulations
        The number of data sets to simulate and fit, at least 10.
    truth
        Simulate from this model instead, which must have the same parameters, to see if other priors mislead.
    masking, censoring
        Simulate with these, as in `simulate`, instead of the model's masking and the data's censoring.
    random_seed
        A seed or a NumPy generator, to repeat a run.
    workers
        A number of processes or a Dask client. By default long work uses all local cores.
    progressbar
        Whether to show the progress of long work.

    Returns
    -------
    Calibration
        The verdict, each parameter's p-value and coverage, and the ranks.

    Examples
    --------
    >>> data = bm.simulate({"seal": bm.Exponential(1e-3)}, 20, censoring=1500, random_seed=1)
    >>> result = bm.diagnostics.calibrate(bm.SeriesModel(data, "exponential"), 10, random_seed=1, workers=1)
    >>> result.table.columns.tolist()
    ['p_value', 'coverage']
    """
    check_repetitions("simulations", simulations, 1)
    problem, source = as_fitted(model).problem, as_fitted(truth or model).problem
    parameters, rng = problem.parameters, np.random.default_rng(random_seed)
    if not source.parameters.index.equals(parameters.index):
        raise ValueError("truth must have the same components and parameters as the model.")
    values = source.parameters.values(draws_before_data(source, simulations, rng)[0])
    if np.isnan(values).any():
        raise ValueError("Calibration draws true values from the priors, so none may be improper, as a flat one is.")
    items = [(values[:, i : i + 1], seed) for i, seed in enumerate(parallel.seeds(rng, simulations))]
    task = partial(_rank, problem, Replicator(source, masking, censoring))
    fitted = [ranks for ranks in parallel.each(task, items, workers, "Calibrating", progressbar) if ranks is not None]
    if len(fitted) < FEWEST_FITS:
        raise ValueError(f"Only {len(fitted)} of {simulations} simulations could be fitted, too few to judge by.")
    ranks = pd.DataFrame(fitted, columns=parameters.free_index).loc[:, ~parameters.free_with(EFFECT)]
    # The first test sees a shift, and the second intervals that are too narrow or too wide.
    p_values = ranks.apply(lambda r: min(1, 2 * min(stats.kstest(u, "uniform").pvalue for u in (r, abs(2 * r - 1)))))
    table = pd.DataFrame({"p_value": p_values, "coverage": (abs(ranks - 0.5) < 0.45).mean()})
    passed = bool((p_values >= LEVEL / len(table)).all())
    return Calibration(passed, table, ranks, simulations - len(fitted), model.components)


def _rank(problem: Problem, replicator: Replicator, item: tuple[np.ndarray, int]) -> np.ndarray | None:
    truth, rng = item[0], np.random.default_rng(item[1])
    try:
        replicate = problem.with_data(replicator(truth, rng))
        post = posterior_of(replicate, draws=RANKED * THINNING, tune=WARMUP, chains=1, random_seed=rng)
    except (DataError, SamplingError):
        return None
    free = problem.parameters.representatives
    below = (post.values[free, ::THINNING, 0] < truth[free, 0]).sum(axis=1)
    return (below + rng.random(len(free))) / (RANKED + 1)
