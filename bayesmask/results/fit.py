"""What every fit answers. The diagnostics and the report take any `Fit`, and users hold its subclasses in `fitting`."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeGuard

from bayesmask.answers.new_failure import Candidates, PartAges, Symptoms
from bayesmask.answers.quantity import Quantity
from bayesmask.answers.questions import Ages, Answers, Covariates, Questions
from bayesmask.answers.requirement import Threshold
from bayesmask.answers.shipments import Shipments
from bayesmask.answers.survivors import Survivors
from bayesmask.model import description
from bayesmask.model.series import SeriesModel
from bayesmask.results.summaries.base import Result
from bayesmask.results.summaries.point import PointResult
from bayesmask.results.summaries.posterior import SampledResult
from bayesmask.results.tables import attribution, one_sided, replacement
from bayesmask.results.tables.forecast import coming_failures
from bayesmask.results.tables.symptoms import symptom_probability
from bayesmask.results.tables.table import Table
from bayesmask.text import Printable, Section, sections_of

if TYPE_CHECKING:
    from bayesmask.results.figures.plots import Plots


class Fit[R: Result](Answers[Table], Printable):
    """The base of `Posterior` and `PointFit`.

    Attributes
    ----------
    model
        The `SeriesModel` that was fitted.
    warnings
        In plain sentences, whatever should not be trusted and what to do about it.
    info
        How the fit was made: its settings, its seed, and under ``"approximation"`` how far the likelihood
        that it used, compressed or integrated numerically, was from the exact one.
    plot
        Its figures: see `Plots`.

    Examples
    --------
    >>> post.model.components == mle.model.components, mle.warnings
    (True, ())
    """

    def __init__(self, result: R, model: SeriesModel | None = None) -> None:
        super().__init__(result.problem)
        self.result, self.model = result, model or SeriesModel.around(result.problem)
        self.warnings, self.info = result.warnings, result.info

    def summary(self, prob: float = 0.95) -> Table:
        """Estimate each parameter.

        Parameters
        ----------
        prob
            The level of the intervals.

        Returns
        -------
        Table
            The estimate, sd and interval by (component, parameter), with a note where one is fixed, not identified, on
            a boundary or driven by the prior. A posterior adds ``r_hat`` and ``ess_bulk``, which check the sampling.

        Examples
        --------
        >>> mle.summary().loc["pump"].index.tolist()
        ['shape', 'scale']
        """
        return self.result.summary(prob)

    def probability(
        self, quantity: str, *, above: float | None = None, below: float | None = None, covariates: Covariates = None
    ) -> Table:
        """Give the probability that a quantity meets a requirement, such as a B10 above 5,000 hours.

        For a posterior it is the share of the draws that meet it. For a point fit it is the confidence at which the
        requirement is shown: the level at which the one-sided Wald `bound` just reaches the limit.

        Parameters
        ----------
        quantity
            A life such as ``"B10"`` or ``"mean_life"``, ``"reliability(500)"``, or a parameter such as ``"shape"``.
        above, below
            The limit, in the data's unit of time for a life. Give one of the two.
        covariates
            Their values, as in ``{"temperature": 80}``, or a frame with a row for each case. See `Answers`.

        Returns
        -------
        Table
            The probability in ``estimate``, with a ``note``, for the system and for each component as if it ran alone.
            A posterior adds its Monte Carlo standard error in ``mcse``.

        Examples
        --------
        >>> bool(post.probability("shape", above=1).loc["pump", "estimate"] > 0.99)  # the pump wears out
        True
        >>> limit = mle.bound("B10", prob=0.9).loc["system", "estimate"]
        >>> float(mle.probability("B10", above=limit).loc["system", "estimate"].round(6))
        0.9
        """
        threshold = Threshold.of(self.result.problem, quantity, above, below)
        return one_sided.probability(self.result, quantity, threshold, covariates)

    def bound(self, quantity: str, *, prob: float = 0.95, side: str = "lower", covariates: Covariates = None) -> Table:
        """Give a one-sided bound on a quantity, such as the age that B10 exceeds with a probability of 90%.

        A one-sided bound at 95% is one end of the fit's two-sided interval at 90%.

        Parameters
        ----------
        quantity
            A life such as ``"B10"`` or ``"mean_life"``, ``"reliability(500)"``, or a parameter such as ``"shape"``.
        prob
            The probability that the quantity lies on the right side of the bound; for a point fit, the confidence.
        side
            ``"lower"`` or ``"upper"``.
        covariates
            Their values, as in ``{"temperature": 80}``, or a frame with a row for each case. See `Answers`.

        Returns
        -------
        Table
            The bound in ``estimate``, with a ``note``, for the system and for each component as if it ran alone.
            A posterior adds its Monte Carlo standard error in ``mcse``.

        Examples
        --------
        >>> np.allclose(post.bound("B10", prob=0.95)["estimate"], post.quantile(0.1, prob=0.9)["lower"])
        True
        """
        return one_sided.bound(self.result, quantity, prob, side, covariates)

    def attribution(
        self,
        prob: float = 0.95,
        *,
        age: PartAges = None,
        candidates: Candidates = None,
        symptoms: Symptoms = None,
        covariates: Covariates = None,
    ) -> Table:
        """Attribute each past failure to its possible causes, or say which part to check first after a new one.

        Give any of the keyword arguments to describe a new failure.

        Parameters
        ----------
        prob
            The level of the intervals.
        age
            The unit's age when it failed; or in a repaired system each part's, as in ``{"seal": 300, "motor": 5000}``.
            It may be left out if the parts' failure rates keep constant ratios.
        candidates
            Its candidate set, as a list or as ``"seal|motor"``. Leave it out if there has been no diagnosis yet.
        symptoms
            Its symptoms, as in ``{"error code": "E7"}``, or just the value if the model has one such column.
        covariates
            One value for each covariate, by name. By default they are at their means.

        Returns
        -------
        Table
            The probability of each possible cause, by the failed row's number (from 0) and the component. For a new
            failure it is by component, with the likeliest first.

        Examples
        --------
        >>> np.allclose(mle.attribution()["estimate"].groupby("row").sum(), 1)
        True
        >>> mle.attribution(age=900, candidates="pump|valve")["estimate"].round(1).sum().item()
        1.0
        """
        if any(given is not None for given in (age, candidates, symptoms, covariates)):
            return attribution.of_new_failure(self.result, prob, age, candidates, symptoms, covariates)
        table = attribution.attribution(self.result, prob)
        if subset := self.result.problem.subset:  # number the rows as the whole data do
            table.index = table.index.set_levels(subset.rows[table.index.levels[0]], level="row")
        return table

    def symptom_probability(self, prob: float = 0.95) -> Table:
        """Estimate how often each cause shows each symptom, for a model with ``symptoms=``.

        Parameters
        ----------
        prob
            The level of the intervals.

        Returns
        -------
        Table
            The probabilities by (symptom, component, value), which sum to 1 over the values. ``plot()`` draws them.

        Examples
        --------
        >>> frame = pd.DataFrame({"time": 1.0, "status": "exact", "candidates": list("AAAABB"), "code": list("xxxyxy")})
        >>> fit = bm.fit_mle(bm.SeriesModel(frame, "exponential", symptoms=["code"]))
        >>> fit.symptom_probability()["estimate"].round(2).tolist()
        [0.75, 0.25, 0.5, 0.5]
        """
        return symptom_probability(self.result, prob)

    def forecast(
        self,
        period: Ages,
        survivors: Survivors = None,
        *,
        until: Ages | None = None,
        planned: Mapping[str, Ages] | None = None,
        shipments: Shipments = None,
        prob: float = 0.95,
    ) -> Table:
        """Predict the number of failures in the next period of operation, or in each of several.

        Units fail at most once, unless the data are a log of repairs. Its systems go on with their parts at their
        present ages, are inspected and repaired as the log shows, and may fail again.

        Parameters
        ----------
        period
            A length of time from now, or a list of up to 1,000.
        survivors
            The units at risk. By default they are the data's right-censored ones, and any cohorts of a warranty chart
            that have shipped but not been watched. Give a list of ages, or a frame with ``age`` and optionally
            ``count``, covariates and groups. A group that is not in the data gets an unknown effect of its own. For a
            log, give the serials that are still in service; by default all are.
        until
            No failure is counted beyond this age. By default it is the end of the data's warranty, if any.
        planned
            For a log, the age at which each part is replaced even if it has not failed: ``{"seal": 700}``. By default
            none is, whatever the log shows.
        shipments
            Units still to be shipped. For a warranty chart, list those of each period after its last cohort:
            ``[3000, 3000]``. Or give a frame with ``count``, any covariates and groups, and optionally ``period``,
            from 1. Other data need ``delay`` in its place, the time from now until the units enter service. A shipment
            whose group is not given is a new lot. With ``survivors=[]``, only the shipments are counted.
        prob
            The level of the prediction interval, which allows both for chance and for the unknown parameters.

        Returns
        -------
        Table
            For the system and each cause, the expected number of failures in ``estimate``, with ``sd``, ``lower``,
            ``upper`` and ``note``. A log adds ``swapped``, ``swapped_lower`` and ``swapped_upper``, which count the
            parts to stock. With ``planned=`` they include the planned ones, whose expected number is in ``planned``.
            ``plot()`` draws the table.

        Examples
        --------
        >>> table = mle.forecast([100, 400], {"age": [0, 500], "count": [200, 100]})
        >>> table.loc["system"].index.tolist()
        [100.0, 400.0]
        >>> bool(((table["lower"] <= table["estimate"]) & (table["estimate"] <= table["upper"])).all())
        True
        """
        return coming_failures(self.result, period, survivors, until, prob, planned, shipments)

    def replacement_age(
        self, component: str, *, planned: float, failure: float, covariates: Covariates = None, prob: float = 0.95
    ) -> Table:
        """Find the age at which to replace a part so as to spend least in the long run.

        A replacement renews all copies of the part. A failure renews it too, unless a log shows that its repairs are
        minimal. The table says which policy was costed.

        Parameters
        ----------
        component
            The name of the part.
        planned
            The whole cost of one planned replacement.
        failure
            The whole cost of one failure, with its repair or replacement.
        covariates
            Their values, as in ``{"temperature": 80}``, or a frame with a row for each case. See `Answers`.
        prob
            The level of the intervals.

        Returns
        -------
        Table
            The age, the cost rates with it and without, the saving, and the probability that it pays. If no age pays,
            the age is infinite and the table says why. ``plot()`` draws the cost against the age.

        Examples
        --------
        >>> table = mle.replacement_age("pump", planned=1, failure=5)
        >>> table.index[:4].tolist()
        ['age', 'cost rate', 'cost rate, run to failure', 'saving']
        """
        return replacement.replacement_age(self.result, component, planned, failure, covariates, prob)

    @property
    def plot(self) -> "Plots":
        from bayesmask.results.figures.plots import Plots  # here, so that a fit does not wait for matplotlib

        return Plots(self.result)

    def _answer(self, quantity: Quantity, prob: float, caption: str) -> Table:
        return self.result.table(quantity, prob, caption)

    def _sections(self) -> Sequence[Section]:
        return [*account(self.result, 0.95), *(["Warnings", list(self.warnings)] if self.warnings else [])]


type SampledFit = Fit[SampledResult]  # such as a `Posterior`
type OptimizedFit = Fit[PointResult]  # such as a `PointFit`


def is_posterior(fit: object) -> TypeGuard[SampledFit]:
    return isinstance(fit, Fit) and isinstance(fit.result, SampledResult)


def is_point_fit(fit: object) -> TypeGuard[OptimizedFit]:
    return isinstance(fit, Fit) and isinstance(fit.result, PointResult)


def account(result: Result, prob: float) -> list[Section]:
    """Describe what was fitted, the parameters, and any totals."""
    problem = result.problem
    opening = f"{result.headline()} Model: {description.headline(problem)}. Data: {problem.data.headline()}"
    totals = result.table(Questions(problem).totals(), prob, "Totals and their splits")
    parameters = [*sections_of(result.summary(prob)), description.remarks(problem)]
    return [opening, *parameters, *(sections_of(totals) if len(totals) else [])]
