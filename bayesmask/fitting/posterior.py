"""Sampling, and the posterior that it gives."""

import warnings
from functools import cached_property
from typing import Any

import xarray as xr

from bayesmask.answers.questions import Covariates
from bayesmask.errors import FitWarning
from bayesmask.fitting.writable import WritableFit
from bayesmask.inference.duration import timed
from bayesmask.model.series import SeriesModel, as_fitted
from bayesmask.model.updating.problem import updated
from bayesmask.parallel import Seed
from bayesmask.reading.reader import DataSource
from bayesmask.results import inference_data
from bayesmask.results.pymc_arguments import refuse_pymc_arguments
from bayesmask.results.sampling import posterior_of
from bayesmask.results.summaries.posterior import SampledResult


class Posterior(WritableFit[SampledResult]):
    """The result of `sample`. Estimates are posterior means, and intervals are equal-tailed.

    Where a mean does not exist or rests on a few draws, the estimate is the median, the sd is half the central
    68% range, and the note says so.

    Attributes
    ----------
    idata
        The draws as an ArviZ DataTree. Each parameter is a variable, along ``component`` if every component
        has it. Beside them are any other random variables of ``model.to_pymc()``, such as a block's total and
        split. Sampler statistics go by PyMC's names, and ``lp`` is that model's log density.
    complete
        False if sampling was interrupted, in which case these are the draws made until then.

    Examples
    --------
    >>> post.complete, post.idata["posterior"]["shape"].dims
    (True, ('chain', 'draw', 'component'))
    """

    def __init__(self, result: SampledResult, model: SeriesModel | None = None) -> None:
        super().__init__(result, model)
        self.complete = bool(result.info["complete"])

    @cached_property
    def idata(self) -> xr.DataTree:
        return inference_data.draws_and_stats(self.result)

    def draws(self, quantity: str, *, covariates: Covariates = None) -> xr.DataArray:
        """Give the posterior draws of a quantity, for ``az.summary``, ``az.hdi`` and the like.

        ArviZ's plots take a Dataset, as in ``az.plot_dist(post.draws("B10").to_dataset())``.

        Parameters
        ----------
        quantity
            A life such as ``"B10"`` or ``"mean_life"``, ``"reliability(500)"``, or a parameter such as ``"shape"``.
        covariates
            Their values, as in ``{"temperature": 80}``, or a frame with a row for each case. See `Answers`.

        Returns
        -------
        xarray.DataArray
            The draws by ``chain``, ``draw``, any ``case`` of the covariates, and ``component``, which for a life or a
            reliability starts with the system. The coordinate ``note`` holds each figure's note, as in a table.

        Examples
        --------
        >>> b10 = post.draws("B10")
        >>> b10.dims
        ('chain', 'draw', 'component')
        >>> bool((b10.sel(component="system") <= b10.sel(component="pump")).all())
        True
        """
        return inference_data.quantity_draws(self.result, quantity, covariates)

    def update(self, new_data: DataSource, *, serial: str | None = None, **settings: Any) -> "Posterior":  # noqa: ANN401
        """Sample the posterior of this fit's records and some new ones together, under this fit's priors.

        The default priors keep their numbers, and the new ages are converted to the fit's unit. New rows of a log
        continue its systems, and a later warranty chart replaces the cohorts that it has. Otherwise a survivor that is
        reported again counts once if it has the same serial, or an ``entry`` at the age at which it was last seen.
        Where neither says so and yet it seems to have happened, a `DataWarning` is raised.

        Parameters
        ----------
        new_data
            A `MaskedData`, or a file or frame, which is read as the fit's records were. Ages count from new.
        serial
            The column that identifies a unit in both sets of records. By default it is any that is named like a serial
            and does not repeat within either. ``""`` says that all the new units are different ones.
        **settings
            Any arguments of `sample`. By default the draws, tuning, chains, compression and seed are this fit's.

        Returns
        -------
        Posterior
            A new fit, whose ``model.data`` holds all the records. This one is unchanged.

        Examples
        --------
        >>> new = pd.DataFrame({"time": [400, 900], "status": ["exact", "right"], "candidates": ["pump", ""]})
        >>> post.update(new).model.data.n_units - post.model.data.n_units
        2
        """
        self.result.require_model_prior("Updating")
        model = SeriesModel.around(updated(as_fitted(self.model).problem, new_data, serial))
        chains, draws = self.result.draws.free.shape[1:]
        same = {name: self.info[name] for name in ("tune", "compress", "random_seed")}
        return sample(model, **same | ({"draws": draws, "chains": chains} if self.complete else {}) | settings)

    def compute_log_likelihood(self) -> xr.DataTree:
        """Add a ``log_likelihood`` group to `idata`, with a term for every unit, and return `idata`.

        A row with a count is repeated that often, so that ``az.loo`` leaves out one unit at a time. In a log
        of repairs a unit is a whole system. For large data use `diagnostics.loo`, which never holds all the terms.

        Returns
        -------
        xarray.DataTree
            `idata`, with the group added.

        Examples
        --------
        >>> post.compute_log_likelihood() is post.idata
        True
        >>> "log_likelihood" in post.idata
        True
        """
        self.idata["log_likelihood"] = xr.DataTree(inference_data.log_likelihood(self.result))
        return self.idata

    def compute_log_prior(self) -> xr.DataTree:
        """Add a ``log_prior`` group to `idata`, as ``az.psense`` needs, and return `idata`.

        It holds the log density of each random variable of ``model.to_pymc()``, as PyMC would compute it,
        and the weighted log-likelihood of any earlier records.
        That is on the natural scale, so ``az.psense`` differs from `diagnostics.prior_sensitivity`, which uses logs.

        Returns
        -------
        xarray.DataTree
            `idata`, with the group added.

        Examples
        --------
        >>> "log_prior" in post.compute_log_prior()
        True
        """
        self.result.require_model_prior("compute_log_prior")
        self.idata["log_prior"] = xr.DataTree(inference_data.log_prior(self.result))
        return self.idata

    def _for_arviz(self) -> xr.DataTree:
        return self.idata.copy()


def sample(
    model: SeriesModel,
    draws: int = 1000,
    *,
    tune: int = 400,
    chains: int = 4,
    random_seed: Seed = None,
    target_accept: float | None = None,
    sampler: str | None = None,
    cores: int | None = None,
    compress: bool = True,
    progressbar: bool = True,
    nuts_sampler: str | None = None,
    **pymc_arguments: object,
) -> Posterior:
    """Draw from the posterior with NUTS.

    It first looks for the posterior's modes, and the draws give each its right weight. Divergences, a high R-hat,
    a low effective sample size and parameters that the data cannot separate each raise a `FitWarning` with a
    remedy, and stay in ``post.warnings``. Ctrl-C keeps the draws made so far or, in an automatic rerun, those of
    the last run that finished.

    Parameters
    ----------
    model
        The model, with its data.
    draws, tune, chains
        Draws and tuning steps for each chain. Tuning is short because it starts from the curvature at the mode.
    random_seed
        An integer or a NumPy generator. The same seed gives the same draws, and ``post.info`` records it.
    target_accept
        By default 0.8, or 0.95 with a flexible part, and raised up to 0.99 in a new run if there are divergences.
        Chains that mix slowly are run again for longer, and thinned. Giving a value turns both off.
    sampler
        ``"nutpie"``, the default, or ``"pymc"``. Where the likelihood jumps in a parameter, as in a Pareto's
        ``x_min``, the default is PyMC, with slice steps for that parameter.
    cores
        The number of threads that nutpie uses; by default one for each chain.
    compress
        Whether large data may be compressed; ``post.info["approximation"]`` records the error.
    progressbar
        Whether long work reports on standard error. A fit that will take over a minute says so in any case.
    nuts_sampler
        PyMC's name for ``sampler``.
    **pymc_arguments
        Any other argument of `pm.sample` gets an error that says what to use instead.

    Returns
    -------
    Posterior
        The draws, with methods for estimates, intervals and figures. ``post.info`` holds the settings of the last run.

    Examples
    --------
    >>> model = bm.SeriesModel(bm.load_example("pumps"), "weibull")
    >>> post = bm.sample(model, draws=500, random_seed=1, progressbar=False)
    >>> post.idata.posterior["shape"].shape  # chains, draws, components
    (4, 500, 3)
    >>> bool(post.summary().loc[("pump", "shape"), "lower"] > 1)  # the pump wears out
    True
    """
    refuse_pymc_arguments(pymc_arguments)
    if sampler and nuts_sampler and sampler != nuts_sampler:
        raise ValueError("sampler= and nuts_sampler= are the same setting. Give one of them.")
    model, sampler = as_fitted(model), sampler or nuts_sampler
    with timed(model.problem, compress, draws=chains * (tune + draws), threads=cores or chains):
        result = posterior_of(
            model.problem, draws, tune, chains, random_seed, target_accept, sampler, cores, compress, progressbar
        ).checked()
    for note in result.warnings:
        warnings.warn(note, FitWarning, stacklevel=2)
    return Posterior(result, model)
