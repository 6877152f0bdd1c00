"""A fit's curves against age, with their bands."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesmask.answers import recurrence
from bayesmask.answers.quantity import Quantity
from bayesmask.answers.questions import Ages, Covariates, Questions
from bayesmask.data.units import in_unit
from bayesmask.likelihood.covariates import is_one_row, new_groupings
from bayesmask.model.parameters import spare_name
from bayesmask.plots import against_age, counts
from bayesmask.plots.paper import Sheet
from bayesmask.plots.style import Colours
from bayesmask.results.figures.probability_points import cause_shares, part_life, part_positions
from bayesmask.results.summaries.base import Result
from bayesmask.results.summaries.posterior import SampledResult
from bayesmask.results.tables.table import percent
from bayesmask.text import listing, with_unit


class FittedCurves:
    """Evaluates the curves that `Plots` shows. ``thinned`` is the result with enough draws for a band."""

    def __init__(self, result: Result, thinned: Result) -> None:
        self._result, self._thinned = result, thinned
        self._problem, self._colours = result.problem, Colours(result.problem.components)

    def mean_cumulative(self, prob: float) -> Figure:
        problem, names = self._problem, self._problem.components
        if problem.data.history is None or not self._result.converged or not problem.data.n_failures:
            raise ValueError("This figure needs a fit to a log of repairs, read with serial=, that has some failures.")
        rows, labels = problem.data.rows, [spare_name("system", names), *names]
        ages = np.linspace(rows.entry.min(), rows.last_seen.max(), 41)
        thinned = self._result.thinned(200)
        expected = recurrence.expected_by(problem, ages, thinned.values).reshape(len(names), len(ages), -1)
        observed = recurrence.counted_by(rows, cause_shares(problem, self._draws_for_shares()), ages)
        pairs = zip(labels, [observed.sum(axis=0), *observed], [expected.sum(axis=0), *expected], strict=True)
        curves = {
            name: counts.Recurrence(counted, thinned.describe(fitted, ["log"] * len(ages), prob)[0][:, [0, 2, 3]])
            for name, counted, fitted in list(pairs)[len(names) == 1 :]
        }
        return counts.mean_cumulative(ages, curves, self._colours, percent(prob), problem.data.unit)

    def sheets(self, prob: float) -> dict[str, Sheet]:
        if not self._result.converged:
            raise ValueError("There is no estimate by which to share the failures among the parts.")
        problem, sheets = self._problem, {}
        for j, points in enumerate(part_positions(problem, self._draws_for_shares())):
            t = points.span(problem.data.of_part(j).last_seen.max())
            figures, notes = self.band(part_life(problem, j, t), prob)
            sheets[problem.components[j]] = Sheet(points, t, 1 - figures[:, [0, 2, 1]], notes.tolist())
        return sheets

    def _draws_for_shares(self) -> np.ndarray:
        """Return a point fit's estimate, or enough draws for a plotted mean, with fewer for more rows."""
        if not isinstance(self._result, SampledResult):
            return self._result.values[:, :1]
        return self._result.thinned(int(np.clip(400_000 // len(self._problem.data), 12, 200))).values

    def band(self, quantity: Quantity, prob: float) -> tuple[np.ndarray, np.ndarray]:
        """Return labels x (centre, lower, upper), and each label's note. A posterior's centre is its median."""
        values = quantity.function(self._thinned.values)
        figures = self._thinned.describe(values, quantity.links, prob)[0][:, [0, 2, 3]]
        if isinstance(self._result, SampledResult):
            figures[:, 0] = np.median(values, axis=1)
        return figures, np.array(list(map(str, self._thinned.cautions(quantity, values))))

    def against_age(
        self, answer: str, title: str, y: str, t: Ages | None, covariates: Covariates, prob: float, ax: Axes | None
    ) -> Axes:
        data = self._problem.data
        oldest = max(data.of_part(j).last_seen.max() for j in range(len(data.components)))
        ages = np.linspace(0.003, 1.05, 70) * oldest if t is None else in_unit(t, data.unit)
        t = np.atleast_1d(np.asarray(ages, float))
        quantity = getattr(Questions(self._problem), answer)(t, covariates=covariates)
        if covariates is not None and not is_one_row(covariates):
            raise ValueError("A figure shows one case: give one value for each covariate.")
        (figures, notes), names = self.band(quantity, prob), quantity.index.unique("component")
        curves = dict(zip(names, figures.reshape(-1, len(t), 3), strict=True))
        notes_by_name = dict(zip(names, notes.reshape(-1, len(t)).tolist(), strict=True))
        if len(self._problem.components) == 1:
            curves = dict([curves.popitem()])
        where = ", ".join(f"{name} = {value}" for name, value in dict(covariates or {}).items())
        if where:
            title += f" at {where}"
        elif self._problem.covariates:
            title += " at the covariates' means"
        if new := new_groupings(dict(covariates or {}), self._problem.columns):
            title += f" in a new {listing(new)}"
        title += f", with {percent(prob)} bands"
        sign = -1 if answer == "reliability" else 1
        risks = {name: sign * np.nan_to_num(curves[name][:, 0]).mean() for name in self._problem.components}
        faint = against_age.in_background(risks)
        x = with_unit("age", data.unit)
        ax = against_age.bands(ax, t, curves, self._colours, title, x, y, answer == "hazard", notes_by_name, faint)
        if answer == "reliability":
            against_age.fit_reliability_axis(ax, curves)
        return ax
