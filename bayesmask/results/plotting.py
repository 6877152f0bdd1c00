"""A fit's figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesmask.data import nonparametric
from bayesmask.data.rows import LEFT
from bayesmask.data.units import in_unit
from bayesmask.families import Exponential
from bayesmask.likelihood.covariates import is_one_row
from bayesmask.likelihood.reduced import Reduced
from bayesmask.plots import curves, parameters, sets
from bayesmask.plots.style import Colours
from bayesmask.results.answers import Answers, quantities
from bayesmask.results.fit import Fit
from bayesmask.results.fleet import fleet_reliability
from bayesmask.results.posterior import Posterior
from bayesmask.results.quantity import Quantity, level
from bayesmask.text import unknown

MOST_SETS = 20
MOST_DRAWS = 1000  # enough for a band


class Plots:
    """``fit.plot``. A figure with one panel takes an ``ax`` and returns it; one with several returns its figure.

    Curves run over the ages ``t``, by default those of the data. ``covariates`` and ``prob`` are as in the
    fit's answers. Each component has the same colour in every figure. A curve is dotted where its table would
    carry a note: where it rests on the prior, or lies far outside the ages that were watched.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit, self._model, self._colours = fit, fit.model, Colours(fit.model.components)
        self._fewer = fit._thinned(MOST_DRAWS) if isinstance(fit, Posterior) else fit
        self._tables = self._fewer._tables

    def reliability(self, t: Any = None, *, covariates: Any = None, prob: float = 0.95, ax: Axes | None = None) -> Axes:
        """The reliability of the system, and of each component by itself."""
        return self._bands("reliability", "Reliability", "probability of surviving", t, covariates, prob, ax)

    def hazard(self, t: Any = None, *, covariates: Any = None, prob: float = 0.95, ax: Axes | None = None) -> Axes:
        """The failure rate of the system and of each component."""
        return self._bands("hazard", "Hazard", "failures per unit of time", t, covariates, prob, ax)

    def cumulative_incidence(
        self, t: Any = None, *, covariates: Any = None, prob: float = 0.95, ax: Axes | None = None
    ) -> Axes:
        """The probability of having failed from each component."""
        return self._bands(
            "cumulative_incidence", "Cumulative incidence", "probability of failing from it", t, covariates, prob, ax
        )

    def probability(self, paper: str = "weibull", *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
        """The system's failures on ``"weibull"`` or ``"lognormal"`` probability paper, with the fit."""
        rows = self._model.data.records.rows
        if not self._model.data.n_failures:
            raise ValueError("The data hold no failure to plot.")
        ages, after = nonparametric.reliability(rows)
        before = np.append(1.0, after[:-1])
        # An exact failure is plotted halfway up its step, and an inspection at the top of it.
        failed = 1 - (after if (rows.status >= LEFT).any() else (before + after) / 2)
        steps = np.flatnonzero((before - after > 1e-7 * after.max()) & (failed < 1 - 1e-9))
        steps = steps[np.unique(np.geomspace(1, len(steps), 1500).astype(int)) - 1] if len(steps) > 500 else steps
        t = np.geomspace((ages[steps].min() if len(steps) else ages.max() / 100) / 1.3, ages.max() * 1.15, 80)
        fitted = 1 - self._figures(fleet_reliability(self._model, t), prob)[0][:, [0, 2, 1]]
        title = f"{'Weibull' if paper == 'weibull' else 'Log-normal'} probability plot, with a {level(prob)} band"
        return curves.probability(ax, paper, t, fitted, ages[steps], failed[steps], title)

    def candidates(self) -> Figure:
        """The pattern of the candidate sets: which components are listed together, and how often."""
        rows, chosen = self._model.data.records.rows, self._commonest()
        return sets.pattern(
            self._model.components, rows.sets[chosen], rows.set_counts()[chosen], self._sets_title("Candidate sets")
        )

    def attribution(self, *, ax: Axes | None = None) -> Axes:
        """The failures with each candidate set, divided among their likely causes."""
        data, chosen = self._model.data, self._commonest()
        failures = np.zeros((len(data.records.rows.sets), len(data.components)))
        table = self._fit.attribution()
        row, cause = table.index.get_level_values("row").to_numpy(), table.index.codes[1]
        np.add.at(
            failures,
            (data.records.rows.listed[row], cause),
            table["estimate"].to_numpy() * data.records.rows.count[row],
        )
        labels = np.array(data.records.set_labels())[chosen].tolist()
        driven = " (partly the prior's split)" * bool(
            self._model.identifiability._ridge and isinstance(self._fit, Posterior)
        )
        return sets.attribution(
            ax, data.components, labels, failures[chosen], self._sets_title("Which part was it?") + driven
        )

    def prior_posterior(self) -> Figure:
        """Each parameter's prior against its posterior, with any block's total and split."""
        if not isinstance(self._fit, Posterior):
            raise ValueError("A point fit has no posterior to draw. Use bm.sample.")
        wanted = quantities(self._model, totals=True)
        prior, posterior = (
            wanted.function(t) for t in (self._model._layout.tables(self._fit._prior_free), self._fit._tables)
        )
        return parameters.prior_and_posterior(
            wanted.index, prior, posterior, [link == "log" for link in wanted.links], self._colours
        )

    def ridge(self, components: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
        """The likelihood over the rates or scales of two components, and any posterior draws over it.

        By default they are the first two that the data fail to separate. Other parameters are held at their estimates.
        """
        model, layout, found = self._model, self._model._layout, self._model.identifiability
        pair = list(components or next(iter(found.blocks + found.nearly_confounded + found.sums), model.components)[:2])
        levels = {
            name: layout.entry[layout.find(j, f.traits.level.name)]
            for j, (name, f) in enumerate(model.family.items())
            if f.traits.level
        }
        for name in pair:
            if levels.get(name, -1) < 0:
                raise unknown(
                    "component with a free rate or scale", name, [n for n, entry in levels.items() if entry >= 0]
                )
        entries = [levels[name] for name in pair]
        if len(set(entries)) != 2 or not getattr(self._fit, "converged", True):
            raise ValueError("The ridge needs two components with separate rates or scales, and a fit that converged.")
        slots, free = ([layout.free[entry][0] for entry in entries], self._tables[layout.first_slots, :, 0])
        centre, draws = (
            np.median(free, axis=1),
            layout.natural(self._tables)[slots] if isinstance(self._fit, Posterior) else None,
        )
        rates = all(model.family[name] is Exponential for name in pair)
        if rates:
            grids = [np.linspace(1e-3, 1, 150) * np.exp(centre[entries]).sum() * 1.45] * 2
        else:
            low, high = np.quantile(free[entries], [0.01, 0.99], axis=1) + np.array([[-0.5], [0.5]]) * (
                1 if draws is not None else 3
            )
            grids = [np.linspace(a, b, 90) for a, b in zip(low, high, strict=True)]
        points = np.tile(centre[:, None], len(grids[0]) ** 2)
        points[entries] = [np.log(g).ravel() if rates else g.ravel() for g in np.meshgrid(*grids)]
        tables = layout.tables(points)
        loglik = Reduced(model._terms, model._collapsed, True, layout.tables(centre[:, None])).total(tables)
        x, y = (values.reshape(len(grids[0]), -1) for values in layout.natural(tables)[slots])
        log = not rates and all(layout.slots[slot].link == "log" for slot in slots)
        return parameters.ridge(
            ax, [" ".join(layout.slots[slot][:2]) for slot in slots], x[0], y[:, 0], loglik.reshape(x.shape), draws, log
        )

    def _figures(self, quantity: Quantity, prob: float) -> tuple[np.ndarray, np.ndarray]:
        """Labels x (centre, lower, upper), and each label's doubts. A posterior's centre line is its median."""
        values = quantity.function(self._tables)
        figures = self._fewer._describe(values, quantity.links, prob)[0][:, [0, 2, 3]]
        if isinstance(self._fit, Posterior):
            figures[:, 0] = np.median(values, axis=1)
        return figures, np.array(self._fewer._all_doubts(quantity, values))

    def _bands(self, answer: str, title: str, y: str, t: Any, covariates: Any, prob: float, ax: Axes | None) -> Axes:
        t = (
            np.linspace(0.003, 1.05, 70) * self._model.data.records.rows.last_seen.max()
            if t is None
            else np.atleast_1d(np.asarray(in_unit(t, self._model.data.records.unit), float))
        )
        quantity = getattr(Answers(self._model), answer)(t, covariates=covariates)
        if covariates is not None and not is_one_row(covariates):
            raise ValueError("A figure shows one case: give one value for each covariate.")
        (figures, notes), names = self._figures(quantity, prob), quantity.index.unique("component")
        found = dict(zip(names, figures.reshape(-1, len(t), 3), strict=True))
        doubts = dict(zip(names, notes.reshape(-1, len(t)).tolist(), strict=True))
        if len(self._model.components) == 1:
            found = dict([found.popitem()])
        where = ", ".join(f"{name} = {value}" for name, value in dict(covariates or {}).items())
        where = f" at {where}" if where else " at the covariates' means" * bool(quantity.remark)
        return curves.bands(
            ax, t, found, self._colours, f"{title}{where}, with {level(prob)} bands", y, answer == "hazard", doubts
        )

    def _commonest(self) -> np.ndarray:
        counts = self._model.data.records.rows.set_counts()
        if not counts.any():
            raise ValueError("The data hold no failure, and so no candidate set.")
        return np.argsort(-counts, kind="stable")[: min(MOST_SETS, np.count_nonzero(counts))]

    def _sets_title(self, title: str) -> str:
        n = np.count_nonzero(self._model.data.records.rows.set_counts())
        return f"{title} (the commonest {MOST_SETS} of {n:,} sets)" if n > MOST_SETS else title
