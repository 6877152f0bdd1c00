"""The figures of a fit."""

from collections.abc import Sequence
from typing import Literal, overload

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesmask.answers.fleet import fleet_reliability, new_systems
from bayesmask.answers.questions import Ages, Covariates
from bayesmask.answers.requested import wanted_of
from bayesmask.data import nonparametric
from bayesmask.data.rows import LEFT
from bayesmask.model.symbols import with_symbols
from bayesmask.plots import estimates, sets
from bayesmask.plots.paper import PAPERS, of_parts, of_system, plotting_positions
from bayesmask.plots.style import Colours
from bayesmask.results.figures.curves import FittedCurves
from bayesmask.results.figures.ridge import likelihood_ridge
from bayesmask.results.summaries.base import Result
from bayesmask.results.summaries.posterior import SampledResult
from bayesmask.results.tables.attribution import attribution
from bayesmask.results.tables.table import percent
from bayesmask.text import per, require_known

MAX_SETS = 20  # more rows are too crowded to read
MAX_DRAWS = 1000  # enough for a band


class Plots:
    """The figures of a fit, as ``fit.plot``.

    A figure with one panel takes an ``ax`` and returns it, and one with several returns its figure. Each component has
    the same colour in every figure. A curve is dotted where its table would carry a note: where it rests on the prior,
    or lies far outside the ages that were observed.

    Examples
    --------
    >>> post.plot.reliability().get_xlabel()
    'age (hours)'
    """

    def __init__(self, result: Result) -> None:
        self._result, self._problem, self._colours = result, result.problem, Colours(result.problem.components)
        self._thinned = result.thinned(MAX_DRAWS)
        self._curves = FittedCurves(result, self._thinned)

    def reliability(
        self, t: Ages | None = None, *, covariates: Covariates = None, prob: float = 0.95, ax: Axes | None = None
    ) -> Axes:
        """Plot the reliability of the system, and of each component by itself.

        Parameters
        ----------
        t
            The ages. By default they span those of the data.
        covariates
            One value for each covariate, by name. By default they are at their means.
        prob
            The level of the bands.
        ax
            The matplotlib axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.

        Examples
        --------
        >>> mle.plot.reliability(prob=0.9).get_title("left")
        'Reliability, with 90% bands'
        """
        return self._curves.against_age(
            "reliability", "Reliability", "probability of surviving", t, covariates, prob, ax
        )

    def hazard(
        self, t: Ages | None = None, *, covariates: Covariates = None, prob: float = 0.95, ax: Axes | None = None
    ) -> Axes:
        """Plot the failure rate of the system and of each component.

        Parameters
        ----------
        t
            The ages. By default they span those of the data.
        covariates
            One value for each covariate, by name. By default they are at their means.
        prob
            The level of the bands.
        ax
            The matplotlib axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.

        Examples
        --------
        >>> mle.plot.hazard(prob=0.9).get_title("left")
        'Hazard, with 90% bands'
        """
        rate = f"failures {per(self._problem.data.unit)}"
        return self._curves.against_age("hazard", "Hazard", rate, t, covariates, prob, ax)

    def cumulative_incidence(
        self, t: Ages | None = None, *, covariates: Covariates = None, prob: float = 0.95, ax: Axes | None = None
    ) -> Axes:
        """Plot the probability that a system has failed from each component by each age.

        Parameters
        ----------
        t
            The ages. By default they span those of the data.
        covariates
            One value for each covariate, by name. By default they are at their means.
        prob
            The level of the bands.
        ax
            The matplotlib axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.

        Examples
        --------
        >>> mle.plot.cumulative_incidence(prob=0.9).get_title("left")
        'Cumulative incidence, with 90% bands'
        """
        return self._curves.against_age(
            "cumulative_incidence", "Cumulative incidence", "probability of failing from it", t, covariates, prob, ax
        )

    @overload
    def probability(
        self, paper: str = ..., *, components: Literal[False] = ..., prob: float = ..., ax: Axes | None = ...
    ) -> Axes: ...

    @overload
    def probability(self, paper: str = ..., *, components: Literal[True], prob: float = ...) -> Figure: ...

    def probability(
        self, paper: str = "weibull", *, components: bool = False, prob: float = 0.95, ax: Axes | None = None
    ) -> Axes | Figure:
        """Plot the system's failures on probability paper, with the fit and its band.

        With ``components=True`` it is a figure with a panel for each part. The points are then Kaplan and Meier's
        estimate, in which a masked failure is shared among its candidates by their cause probabilities. Those come
        from the fit, so the more of a part's failures are masked, the more its points lean towards its line. With
        covariates, each age is moved to the one with the same fitted risk at the covariates' means.

        Parameters
        ----------
        paper
            ``"weibull"`` or ``"lognormal"``.
        components
            Whether to draw a panel for each part instead. It then takes no ``ax``.
        prob
            The level of the bands.
        ax
            The matplotlib axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes or matplotlib.figure.Figure
            The axes, or with ``components=True`` a new figure.

        Examples
        --------
        >>> mle.plot.probability().get_title("left")
        'Weibull probability plot, with a 95% band'
        """
        require_known("paper", [paper], PAPERS)
        if not isinstance(components, bool | np.bool_) or (components and ax is not None):
            raise ValueError("components is True or False. If True, it draws a panel for each part, and takes no ax.")
        if not self._problem.data.n_failures:
            raise ValueError("The data hold no failure to plot.")
        title = f"{'Weibull' if paper == 'weibull' else 'Log-normal'} probability plot"
        if components:
            where = " at the covariates' means" if self._problem.covariates else ""
            where += " in a typical group" if self._problem.groupings else ""
            title += f" of each part{where}, with {percent(prob)} bands"
            return of_parts(paper, self._curves.sheets(prob), self._colours, title, self._problem.data.unit)
        rows = new_systems(self._problem.data)
        points = plotting_positions(*nonparametric.reliability(rows), bool((rows.status >= LEFT).any()))
        t = points.span(rows.last_seen.max())
        fitted = 1 - self._curves.band(fleet_reliability(self._problem, t), prob)[0][:, [0, 2, 1]]
        return of_system(ax, paper, points, t, fitted, f"{title}, with a {percent(prob)} band", self._problem.data.unit)

    def mean_cumulative(self, *, prob: float = 0.95) -> Figure:
        """Plot the mean cumulative function of a log of repairs, for the system and for each part.

        The points are Nelson's estimate, with masked failures shared by their cause probabilities. The line is what
        the fit expects along the same histories, and the band is that line's uncertainty, not the points' scatter.

        Parameters
        ----------
        prob
            The level of the bands.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure.

        Examples
        --------
        >>> fleet = bm.fit_mle(bm.SeriesModel(bm.load_example("compressors"), "weibull"))
        >>> fleet.plot.mean_cumulative().get_suptitle()
        'Mean cumulative number of failures'
        """
        return self._curves.mean_cumulative(prob)

    def candidates(self) -> Figure:
        """Plot which components are listed together in the candidate sets, and how often.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure.

        Examples
        --------
        >>> mle.plot.candidates().axes[0].get_title("left")
        'Candidate sets'
        """
        rows, (chosen, title) = self._problem.data.rows, self._commonest("Candidate sets")
        return sets.pattern(self._problem.components, rows.sets[chosen], rows.set_counts()[chosen], title)

    def attribution(self, *, ax: Axes | None = None) -> Axes:
        """Plot the failures with each candidate set, divided among their likely causes.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.

        Examples
        --------
        >>> mle.plot.attribution().get_ylabel()
        'candidate set'
        """
        data, (chosen, title) = self._problem.data, self._commonest("Which part was it?")
        failures = np.zeros((len(data.rows.sets), len(data.components)))
        table = attribution(self._thinned, 0.95)
        row, cause = table.index.get_level_values("row").to_numpy(), table.index.codes[1]
        np.add.at(failures, (data.rows.listed[row], cause), table["estimate"].to_numpy() * data.rows.count[row])
        labels = np.array(data.set_labels())[chosen].tolist()
        if self._problem.identifiability.details.ridge and isinstance(self._result, SampledResult):
            title += " (the split rests partly on the prior)"
        return sets.attribution(ax, data.components, labels, failures[chosen], title)

    def prior_posterior(self) -> Figure:
        """Plot each parameter's prior against its posterior, with any block's total and split.

        Where the two look alike, the data have said little. Earlier records count as data here. A point fit has no
        such figure.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure.

        Examples
        --------
        >>> len(post.plot.prior_posterior().axes)  # a shape and a scale for each of three parts
        6
        """
        if not isinstance(self._result, SampledResult):
            raise ValueError("A point fit has no posterior to draw. Use bm.sample.")
        quantity = wanted_of(self._problem, totals=True)
        prior = quantity.function(self._problem.parameters.values(self._result.prior_free))
        posterior, logarithmic = quantity.function(self._result.values), [link == "log" for link in quantity.links]
        index = with_symbols(self._problem, quantity.index)
        return estimates.prior_and_posterior(index, prior, posterior, logarithmic, self._colours)

    def ridge(self, components: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
        """Plot the likelihood over the rates or scales of two components, with any posterior draws.

        A long ridge shows that the data cannot separate the two. Other parameters are held at their estimates.

        Parameters
        ----------
        components
            Two names. By default they are the first two that the data fail to separate.
        ax
            The matplotlib axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.

        Examples
        --------
        >>> mle.plot.ridge(["pump", "valve"]).get_xlabel()
        'pump scale'
        """
        return likelihood_ridge(self._thinned, components, ax)

    def _commonest(self, title: str) -> tuple[np.ndarray, str]:
        """Choose the sets to show, and a title that says which. If there are too many, prefer the masked ones."""
        rows = self._problem.data.rows
        failures, kind = rows.set_counts(), "sets"
        if not failures.any():
            raise ValueError("The data hold no failure, and so no candidate set.")
        if (n := np.count_nonzero(failures)) > MAX_SETS and (masked := failures * (rows.sets.sum(axis=1) != 1)).any():
            failures, kind = masked, "masked sets"
        chosen = np.argsort(-failures, kind="stable")[: min(MAX_SETS, np.count_nonzero(failures))]
        return chosen, title if len(chosen) == n else f"{title} (the {len(chosen)} commonest {kind})"
