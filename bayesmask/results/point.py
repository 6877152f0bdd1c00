"""A maximum-likelihood or maximum a posteriori fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesmask.families.formulas import INVERSE_LINKS, LINKS
from bayesmask.model.series import SeriesModel
from bayesmask.results.fit import Fit
from bayesmask.results.influence import prior_factors, prior_notes
from bayesmask.results.quantity import Quantity, Table, level, tails

NOT_IDENTIFIED, BOUNDARY = "not identified", "on the boundary"
JUMPS = "no Wald interval: the likelihood jumps"


@dataclass(frozen=True)
class Estimate:
    """An optimum and the curvature around it. Arrays have entries first, and are on the link scale."""

    centre: np.ndarray  # NaN if there is no optimum
    axes: np.ndarray  # the covariance is axes @ axes.T
    flat: np.ndarray  # directions in which the objective does not change
    limits: np.ndarray  # where an entry is on a boundary, its value there; otherwise NaN
    jumpy: np.ndarray  # entries in which the likelihood is not smooth
    vanished: np.ndarray  # by component: whether the optimum gives it no hazard at all


class PointFit(Fit):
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
        BIC counts every unit.
    """

    def __init__(
        self,
        model: SeriesModel,
        method: str,
        estimate: Estimate,
        loglik: float,
        notes: Sequence[str],
        info: dict[str, Any],
    ) -> None:
        super().__init__(model, notes, info)
        self.method, self.loglik, self._estimate = method, float(loglik), estimate
        self.converged = bool(np.isfinite(estimate.centre).all())

    @property
    def aic(self) -> float:
        return 2 * self._dimension - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.model.data.n_units) * self._dimension - 2 * self.loglik

    @property
    def _dimension(self) -> int:
        at_limit = np.count_nonzero(~np.isnan(self._estimate.limits))
        return len(self._estimate.centre) - max(self._estimate.flat.shape[1] - int(at_limit), 0)

    def covariance(self) -> pd.DataFrame:
        """The free parameters' covariance, from the observed information; NaN where there is none."""
        layout = self.model._layout
        slots = layout.first_slots
        slopes = self._slopes(layout.natural(self._tables)[slots])[0]
        slopes[self.summary()["sd"].isna().to_numpy()[slots]] = np.nan
        return pd.DataFrame(slopes @ slopes.T if self.converged else np.nan, layout.free_index, layout.free_index)

    def summary(self, prob: float = 0.95) -> Table:
        table, layout, estimate = super().summary(prob), self.model._layout, self._estimate
        for entry in np.flatnonzero(~np.isnan(estimate.limits) | estimate.jumpy).tolist() if self.converged else ():
            link, limit = layout.first(entry).link, estimate.limits[entry]
            value, note = (estimate.centre[entry], JUMPS) if np.isnan(limit) else (limit, BOUNDARY)
            table.iloc[list(layout.free[entry])] = [float(INVERSE_LINKS[link](value)), np.nan, np.nan, np.nan, note]
        return table

    def _values(self, wanted: Quantity) -> np.ndarray:
        """The estimates of `answers.quantities`: NaN if not identified, and 0 or infinite on a boundary."""
        layout, estimate, values = self.model._layout, self._estimate, wanted.function(self._tables)
        found = self._describe(values, wanted.links, 0.95)[0][:, 0]
        entries = layout.entry[layout.entry >= 0]
        if self.converged and estimate.vanished.any() and self.model.identifiability.identified:
            found[len(entries) :] = values[len(entries) :, 0]
        for row in np.flatnonzero(~np.isnan(estimate.limits[entries])).tolist():
            found[row] = INVERSE_LINKS[wanted.links[row]](estimate.limits[entries[row]])
        return found

    @cached_property
    def _steps(self) -> np.ndarray:
        """How far to move along each axis and each flat direction to take a derivative."""
        directions = np.hstack([self._estimate.axes, self._estimate.flat])
        return np.minimum(1e-3, 1e-4 / abs(directions).max(axis=0, initial=1e-300))

    @cached_property
    def _tables(self) -> np.ndarray:  # type: ignore[override]
        moves = np.hstack([self._estimate.axes, self._estimate.flat]) * self._steps
        centre = np.nan_to_num(self._estimate.centre)[:, None]
        return self.model._layout.tables(np.hstack([centre, centre + moves, centre - moves]))

    def _slopes(self, values: np.ndarray) -> list[np.ndarray]:
        """The derivatives along the axes, and along the flat directions."""
        up, down = np.split(values[:, 1:], 2, axis=1)
        with np.errstate(invalid="ignore"):
            slopes = np.where(up == down, 0.0, (up - down) / (2 * self._steps))
        return np.split(slopes, [self._estimate.axes.shape[1]], axis=1)

    def _describe(self, values: np.ndarray, links: Sequence[str], prob: float) -> tuple[np.ndarray, list[str]]:
        if not self.converged:
            return np.full((len(values), 4), np.nan), ["no estimate"] * len(values)
        value, kinds = values[:, 0], np.array(links)
        slopes, drift = self._slopes(values)
        sd, limits, spread = (
            np.hypot.reduce(slopes, axis=1, initial=0),
            np.empty((len(value), 2)),
            np.empty(len(value)),
        )
        with np.errstate(all="ignore"):
            unit = {"log": value, "identity": np.ones(len(value)), "logit": value * (1 - value)}
            for link in set(links):
                own = kinds == link
                spread[own] = np.where(sd > 0, sd / unit[link], 0.0)[own]
                limits[own] = INVERSE_LINKS[link](
                    LINKS[link](value[own, None].clip(max=1 if link == "logit" else np.inf))
                    + np.outer(spread[own], ndtri(tails(prob)))
                )
            size = np.where(kinds == "log", value, np.where(kinds == "identity", np.minimum(1, 10 * sd + 1e-9), 1))
            loose = (abs(drift) > 1e-5 * size[:, None]).any(axis=1)
            # A probability that a boundary estimate has driven to 0 or 1 has that value, but no Wald interval.
            pinned = (kinds == "logit") & (unit["logit"] < 1e-7) & drift.any(axis=1) & ~loose
        figures = np.column_stack([np.where(pinned, value.round(), value), sd, limits])
        figures[loose], figures[pinned | np.isinf(value), 1:] = np.nan, np.nan
        vague = (kinds == "log") & (spread > 3)
        notes = np.select(
            [loose, pinned, np.isinf(value), vague], [NOT_IDENTIFIED, BOUNDARY, "infinite", "barely determined"], ""
        )
        return figures, notes.tolist()

    def _influences(self, values: np.ndarray) -> list[str]:
        if self.method == "mle" or not self.converged:
            return [""] * len(values)
        slopes = np.nan_to_num(self._slopes(values)[0], posinf=0, neginf=0)
        lengths = np.hypot.reduce(slopes, axis=1, initial=0)[:, None]
        normals, factors = self._approximate_draws
        return prior_notes(slopes / np.maximum(lengths, 1e-300) @ normals, factors, normals.shape[1] / 2)

    @cached_property
    def _approximate_draws(self) -> tuple[np.ndarray, np.ndarray]:
        """Standard normal values along the axes, and the `prior_factors` at the draws that they make."""
        half = np.random.default_rng(0).standard_normal((self._estimate.axes.shape[1], 2000))
        normals = np.hstack([half, -half])
        return normals, prior_factors(self.model._prior, self._estimate.centre[:, None] + self._estimate.axes @ normals)

    def _plausible(self, values: np.ndarray, link: str) -> np.ndarray:
        (value, _, lower, upper), *_ = self._describe(values[None], [link], 0.5)[0]
        if not lower < upper:
            return np.full(1000, lower)
        spread = (LINKS[link](upper) - LINKS[link](value)) / ndtri(0.75)
        return INVERSE_LINKS[link](LINKS[link](value) + spread * ndtri((np.arange(1000) + 0.5) / 1000))

    def _component_notes(self) -> dict[str, str]:
        known = super()._component_notes() if self.converged else {}
        if self.method == "map":
            known |= self._prior_driven()
        else:
            known = {name: f"{NOT_IDENTIFIED} ({note})" for name, note in known.items()}
        return known | dict.fromkeys(
            np.array(self.model.components)[self._estimate.vanished], "its hazard is estimated as 0"
        )

    def _intervals(self, prob: float) -> str:
        if self.method == "mle":
            return f"maximum-likelihood estimate, standard error and {level(prob)} Wald interval"
        return f"posterior mode, with the sd and {level(prob)} interval of a normal approximation"

    def _headline(self) -> str:
        if not self.converged:
            return f"No {self.method.upper()} was found."
        scores = f"log-likelihood {self.loglik:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        if self.method == "mle":
            return f"Maximum-likelihood fit: converged, {scores}."
        return f"MAP fit, the mode of the posterior of the logarithms of the positive parameters: converged, {scores}."
