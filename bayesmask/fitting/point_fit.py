"""Maximum likelihood and maximum a posteriori."""

import warnings
from typing import Any

import pandas as pd
import xarray as xr

from bayesmask.errors import FitWarning
from bayesmask.fitting.writable import WritableFit
from bayesmask.inference.duration import timed
from bayesmask.model.series import SeriesModel, as_fitted
from bayesmask.model.updating.problem import updated
from bayesmask.reading.reader import DataSource
from bayesmask.results.point_fit import optimize
from bayesmask.results.summaries.point import PointResult


class PointFit(WritableFit[PointResult]):
    """The result of `fit_mle` or `fit_map`.

    Intervals are Wald intervals from the observed information, formed on the log scale for positive
    quantities and the logit scale for probabilities. What the data do not determine is NaN, with a note.

    Attributes
    ----------
    method
        ``"mle"`` or ``"map"``.
    converged
        Whether a maximum was reached. If not, there are no estimates, and `warnings` says why.
    loglik
        The whole log-likelihood at the estimate, in the data's time unit.
    aic, bic
        Information criteria. They count the parameters that the data determine or put on a boundary, and
        BIC's sample size is the number of units, or for a log of repairs the number of failures.

    Examples
    --------
    >>> mle.method, mle.converged, bool(np.isclose(mle.aic, 2 * 6 - 2 * mle.loglik))
    ('mle', True, True)
    """

    def __init__(self, result: PointResult, model: SeriesModel | None = None) -> None:
        super().__init__(result, model)
        self.method, self.converged, self.loglik = result.method, result.converged, result.loglik
        self.aic, self.bic = result.aic, result.bic

    def covariance(self) -> pd.DataFrame:
        """Give the covariance of the free parameters, from the observed information.

        Returns
        -------
        pandas.DataFrame
            Rows and columns by (component, parameter), with NaN for a parameter that has no standard error.

        Examples
        --------
        >>> np.allclose(np.diag(mle.covariance()) ** 0.5, mle.summary()["sd"])
        True
        """
        return self.result.covariance()

    def update(self, new_data: DataSource, *, serial: str | None = None, **settings: Any) -> "PointFit":  # noqa: ANN401
        """Fit this fit's records and some new ones together, by the same method and under the same priors.

        Parameters
        ----------
        new_data, serial
            As in `Posterior.update`, which says how the records are joined.
        **settings
            Any arguments of `fit_mle`. By default ``starts`` and ``compress`` are this fit's.

        Returns
        -------
        PointFit
            A new fit, whose ``model.data`` holds all the records. This one is unchanged.

        Examples
        --------
        >>> new = pd.DataFrame({"time": [400, 900], "status": ["exact", "right"], "candidates": ["pump", ""]})
        >>> mle.update(new).model.data.n_failures - mle.model.data.n_failures
        1
        """
        model = SeriesModel.around(updated(as_fitted(self.model).problem, new_data, serial))
        same = {name: self.info[name] for name in ("starts", "compress")}
        return (fit_mle if self.method == "mle" else fit_map)(model, **same | settings)

    def _for_arviz(self) -> xr.DataTree:
        frame = self.summary().reset_index().rename_axis("row").astype({"component": object, "parameter": object})
        return xr.DataTree.from_dict({"estimates": xr.Dataset.from_dataframe(frame)})


def fit_mle(model: SeriesModel, *, starts: int = 5, compress: bool = True, progressbar: bool = True) -> PointFit:
    """Maximize the likelihood. Priors play no part, except that fixed parameters stay fixed.

    Parameters
    ----------
    model
        The `SeriesModel` to fit.
    starts
        How many starting points to maximize from. They are the same on every call. The search then tries other ways to
        share the masked failures among the parts, such as two parts trading lives.
    compress
        Whether large data may be compressed; ``fit.info["approximation"]`` records the error.
    progressbar
        Whether long work reports on standard error.

    Returns
    -------
    PointFit
        If there is no finite maximum, ``converged`` is False, the estimates are NaN and a warning says why.

    Examples
    --------
    >>> data = bm.read_data(pd.DataFrame({"time": [1, 2, 3, 4], "status": "exact", "candidates": "seal"}))
    >>> bm.fit_mle(bm.SeriesModel(data, "exponential")).summary()["estimate"].round(3).tolist()
    [0.4]
    """
    return _fit(model, "mle", starts, compress, progressbar)


def fit_map(model: SeriesModel, *, starts: int = 5, compress: bool = True, progressbar: bool = True) -> PointFit:
    """Find the posterior mode: the most probable values, given the data and the priors.

    A mode depends on the parametrisation. This is the mode of the density of the logarithms of the positive parameters,
    the logits of probabilities, and the rest as they are, so it is free of the unit of time.

    Parameters
    ----------
    model
        The `SeriesModel` to fit.
    starts
        How many starting points to maximize from, as in `fit_mle`.
    compress
        Whether large data may be compressed; ``fit.info["approximation"]`` records the error.
    progressbar
        Whether long work reports on standard error.

    Returns
    -------
    PointFit
        Its intervals come from a normal approximation around the mode.

    Examples
    --------
    >>> fit = bm.fit_map(pumps)
    >>> fit.method, fit.converged
    ('map', True)
    """
    return _fit(model, "map", starts, compress, progressbar)


def _fit(model: SeriesModel, method: str, starts: int, compress: bool, show: bool) -> PointFit:
    model = as_fitted(model)
    with timed(model.problem, compress, starts=starts):
        result = optimize(model.problem, method, starts, compress, show).checked()
    for note in result.warnings:
        warnings.warn(note, FitWarning, stacklevel=3)
    return PointFit(result, model)
