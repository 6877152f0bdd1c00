"""What a user's posterior and point fit both offer: the table of groups, saving, and the report."""

import os
from collections.abc import Mapping, Sequence

import xarray as xr

from bayesmask.answers.questions import Ages
from bayesmask.results.fit import Fit
from bayesmask.results.storage import save
from bayesmask.results.summaries.base import Result
from bayesmask.results.tables.groups import group_effects
from bayesmask.results.tables.table import Table


class WritableFit[R: Result](Fit[R]):
    """A fit that can be saved, and written up. `Posterior` and `PointFit` are both of this kind.

    Examples
    --------
    >>> post.save("fit.nc")
    >>> type(bm.load("fit.nc")).__name__
    'Posterior'
    """

    def group_effects(self, group: str | None = None, *, prob: float = 0.95) -> Table:
        """Compare each lot's hazard with a typical lot's, part by part.

        Parameters
        ----------
        group
            The column of groups, if the model has several.
        prob
            The level of the intervals.

        Returns
        -------
        Table
            The hazard ratios by component and group, the most surely bad first. ``p_worse`` is the probability that a
            ratio is above 1, and ``p_worst`` that it is the part's highest. ``plot()`` draws a caterpillar plot.

        Examples
        --------
        >>> lives = np.random.default_rng(1).exponential([10, 10, 10, 2] * 30)
        >>> frame = pd.DataFrame({"time": lives, "status": "exact", "lot": list("ABCD") * 30})
        >>> model = bm.SeriesModel(bm.read_data(frame.assign(candidates="fan")), "exponential", groups=["lot"])
        >>> bm.sample(model, random_seed=1).group_effects().index[0]
        ('fan', 'D')
        """
        return group_effects(self.result, group, prob)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, its model and its data to one netCDF file, which `bm.load` and ArviZ open.

        A file already there is replaced only once the new one is whole.

        Parameters
        ----------
        path
            The file to write.

        Returns
        -------
        None
            Nothing is returned.

        Examples
        --------
        >>> mle.save("fit.nc")
        >>> bm.load("fit.nc").loglik == mle.loglik
        True
        """
        save.save(self.result, self._for_arviz(), path)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str = "Component lives",
        prob: float = 0.95,
        forecast: Ages | None = None,
        replace: Mapping[str, tuple[float, float]] | None = None,
        require: str | Sequence[str] | None = None,
    ) -> None:
        """Write one HTML page that needs no other file: the answers, and then the method and the evidence.

        The answers are the weakest part, and whatever the last three arguments ask. Anything that undermines an answer
        is said beside it. A file already there is replaced only once the new one is whole.

        Parameters
        ----------
        path
            The file to write.
        title
            The page's heading.
        prob
            The level of the intervals, and the probability at which a requirement counts as met.
        forecast
            A length of time from now, or several, for which to forecast the failures and the spares, as `forecast`
            does. A log of repairs or a warranty chart is forecast even without it.
        replace
            For each part to find a replacement age for, the cost of a planned replacement and that of a failure:
            ``{"seal": (1, 5)}``. See `replacement_age`.
        require
            Requirements to judge, such as ``["system.B10>5000", "seal.reliability(2000)>0.95"]``.

        Returns
        -------
        None
            Nothing is returned.

        Examples
        --------
        >>> mle.report("report.html", title="Simulated pumps", require=["system.B10>150"])
        >>> from pathlib import Path
        >>> "The weakest part" in Path("report.html").read_text("utf-8")
        True
        """
        from bayesmask.report import asked, context, page  # here, so that a fit does not wait for matplotlib

        questions = asked.Asked.of(self.result.problem, forecast, replace, require)
        page.write_page(context.ReportContext(self, prob, questions), path, title)

    def _for_arviz(self) -> xr.DataTree:
        """Give the groups of a saved file that other programs can read."""
        raise NotImplementedError
