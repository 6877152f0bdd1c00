"""The record behind a `PointFit`: an optimum, with Wald intervals by the delta method."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesmask.answers.quantity import Quantity
from bayesmask.families.formulas import INVERSE_LINKS, LINKS
from bayesmask.inference.optimum import Optimum
from bayesmask.model.parameters import EFFECT, SD
from bayesmask.results.caveats.earlier import earlier_factors, earlier_notes
from bayesmask.results.caveats.influence import prior_factors, prior_notes
from bayesmask.results.caveats.notes import Flag, Note, first_flag, flag_where, joined
from bayesmask.results.caveats.spread import departure_scores, spread_notes
from bayesmask.results.summaries.base import Result
from bayesmask.results.summaries.wald import Wald
from bayesmask.results.tables.table import Table, percent, tails
from bayesmask.text import listing

HEAVY_TAILED = ("loglogistic", "pareto")  # the families whose mean life can be infinite
VAGUE_LOG_SD = 3  # at this standard error of its logarithm, a figure's interval spans five powers of ten
FLAT_SLOPE = 1e-5  # a relative change along a flat direction that is above rounding error


@dataclass(frozen=True, eq=False)
class PointResult(Result):
    """Its `values` are the optimum and a small step either way along each axis, from which the delta method follows."""

    method: str
    optimum: Optimum
    loglik: float = np.nan

    @property
    def converged(self) -> bool:
        return bool(np.isfinite(self.optimum.centre).all())

    @property
    def uses_prior(self) -> bool:
        return self.method == "map"

    @property
    def dimension(self) -> int:
        """How many parameters the data determine, or put on a boundary. Effects do not count."""
        at_limit = np.count_nonzero(~np.isnan(self.optimum.limits))
        estimated = np.count_nonzero(~self.problem.parameters.free_with(EFFECT))
        return int(estimated) - max(self.optimum.flat.shape[1] - int(at_limit), 0)

    @property
    def aic(self) -> float:
        return 2 * self.dimension - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Its sample size is the number of units, or for a log of repairs the number of failures."""
        data = self.problem.data
        return math.log(max(data.n_failures, 1) if data.history else data.n_units) * self.dimension - 2 * self.loglik

    @cached_property
    def values(self) -> np.ndarray:
        moves = np.hstack([self.optimum.axes, self.optimum.flat]) * self._steps
        centre = np.nan_to_num(self.optimum.centre)[:, None]
        return self.problem.parameters.values(np.hstack([centre, centre + moves, centre - moves]))

    def slopes(self, evaluated: np.ndarray) -> list[np.ndarray]:
        """Differentiate a quantity along the axes, and along the flat directions."""
        up, down = np.split(evaluated[:, 1:], 2, axis=1)
        with np.errstate(invalid="ignore"):
            slopes = np.where(up == down, 0.0, (up - down) / (2 * self._steps))
        return np.split(slopes, [self.optimum.axes.shape[1]], axis=1)

    def covariance(self) -> pd.DataFrame:
        parameters = self.problem.parameters
        rows = [row for row in parameters.representatives if parameters.reported[row]]
        slopes, index = self.slopes(parameters.natural(self.values)[rows])[0], parameters.index[rows]
        slopes[self.parameter_frame(0.95)["sd"].loc[index].isna().to_numpy()] = np.nan
        return pd.DataFrame(slopes @ slopes.T if self.converged else np.nan, index, index)

    def estimates(self, wanted: Quantity) -> np.ndarray:
        """Estimate the rows of `wanted_of`, giving NaN if not identified, and 0 or infinity on a boundary."""
        parameters, optimum, evaluated = self.problem.parameters, self.optimum, wanted.function(self.values)
        indices = parameters.row_to_free[parameters.reported]
        estimates, limits = self.describe(evaluated, wanted.links, 0.95)[0][:, 0], optimum.limits[indices[indices >= 0]]
        if self.converged and optimum.vanished.any() and self.problem.identifiability.identified:
            estimates[len(limits) :] = evaluated[len(limits) :, 0]
        for row in np.flatnonzero(~np.isnan(limits)).tolist():
            estimates[row] = INVERSE_LINKS[wanted.links[row]](limits[row])
        return estimates

    def describe(self, evaluated: np.ndarray, links: Sequence[str], prob: float) -> tuple[np.ndarray, list[Note]]:
        """Give the estimate, its standard error, and a Wald interval that is formed on the link's scale."""
        if not self.converged:
            return np.full((len(evaluated), 4), np.nan), [Note.of(Flag.NO_ESTIMATE)] * len(evaluated)
        value, kinds, (slopes, flat_slopes) = evaluated[:, 0], np.array(links), self.slopes(evaluated)
        sd = np.hypot.reduce(slopes, axis=1, initial=0)
        wald = Wald.of(value, sd, links)
        limits = wald.quantiles(tails(prob))
        with np.errstate(all="ignore"):
            size = np.where(kinds == "log", value, np.where(kinds == "identity", np.minimum(1, 10 * sd + 1e-9), 1))
            unidentified = (abs(flat_slopes) > FLAT_SLOPE * size[:, None]).any(axis=1)
            # A probability that a boundary estimate has driven to 0 or 1 has that value, but no Wald interval.
            pinned = (kinds == "logit") & (value * (1 - value) < 1e-7) & flat_slopes.any(axis=1) & ~unidentified
        figures = np.column_stack([np.where(pinned, value.round(), value), sd, limits])
        figures[unidentified], figures[pinned | np.isinf(value), 1:] = np.nan, np.nan
        vague = (kinds == "log") & (wald.spread > VAGUE_LOG_SD)
        return figures, first_flag(
            {
                Flag.NOT_IDENTIFIED: unidentified,
                Flag.BOUNDARY: pinned,
                Flag.INFINITE: np.isinf(value),
                Flag.BARELY_DETERMINED: vague,
            }
        )

    def frame(self, quantity: Quantity, prob: float, evaluated: np.ndarray | None = None) -> pd.DataFrame:
        """A Wald interval cannot see that a life turns infinite nearby, so draws from the approximation look for it."""
        frame, families = super().frame(quantity, prob, evaluated), self.problem.families.values()
        if evaluated is None and self.converged and any(f.traits.wraps or f.name in HEAVY_TAILED for f in families):
            with np.errstate(all="ignore"):
                infinite = np.isposinf(quantity.function(self.scenarios(400))).mean(axis=1) > tails(prob)[0]
            infinite &= np.isfinite(frame["upper"].to_numpy())
            frame.loc[infinite, ["sd", "lower", "upper"]] = np.nan, np.nan, np.inf
            frame["note"] = joined(frame["note"], flag_where(infinite, Flag.MAY_BE_INFINITE))
        return frame

    def influences(self, evaluated: np.ndarray) -> list[Note]:
        if not (self.converged and (self.uses_prior or self.problem.earlier)):
            return [Note()] * len(evaluated)
        slopes = np.nan_to_num(self.slopes(evaluated)[0], posinf=0, neginf=0)
        lengths = np.hypot.reduce(slopes, axis=1, initial=0)[:, None]
        normals, factors, departures, earlier = self._approximate_draws
        scores, independent = slopes / np.maximum(lengths, 1e-300) @ normals, normals.shape[1] / 2
        on_prior = joined(prior_notes(scores, factors, independent), spread_notes(scores, departures, independent))
        on_earlier = earlier_notes(scores, earlier, independent)
        return joined(on_prior, on_earlier) if self.uses_prior else on_earlier

    def plausible(self, evaluated: np.ndarray, link: str) -> np.ndarray:
        (value, _, lower, upper), *_ = self.describe(evaluated[None], [link], 0.5)[0]
        if not lower < upper:
            return np.full(1000, lower)
        spread = (LINKS[link](upper) - LINKS[link](value)) / ndtri(0.75)
        return INVERSE_LINKS[link](LINKS[link](value) + spread * ndtri((np.arange(1000) + 0.5) / 1000))

    def scenarios(self, n: int) -> np.ndarray:
        return self.problem.parameters.values(self.optimum.draws(n))

    def intervals(self, prob: float) -> str:
        if self.method == "mle":
            return f"maximum-likelihood estimate, standard error and {percent(prob)} Wald interval"
        return f"posterior mode, with the sd and {percent(prob)} interval of a normal approximation"

    def headline(self) -> str:
        if not self.converged:
            return f"No {self.method.upper()} was found."
        scores = f"log-likelihood {self.loglik:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        scores += ", with the earlier records counted at their weights" if self.problem.earlier else ""
        if self.method == "mle":
            return f"Maximum-likelihood fit: converged, {scores}."
        return f"MAP fit, the mode of the posterior of the logarithms of the positive parameters: converged, {scores}."

    def summary(self, prob: float) -> Table:
        table = super().summary(prob)
        table.notes = [*table.notes, *self._how_integrated()]
        return table

    def _how_integrated(self) -> list[str]:
        """Say what was done with the effects, if the model has any."""
        effects = [f"the effects of {name}" for name in self.problem.groupings]
        effects += ["the bends"] * bool(self.problem.flexible)
        if not (effects and self.converged):
            return []
        return [f"Laplace's approximation was used to integrate out {listing(effects)}."]

    def component_notes(self) -> dict[str, Note]:
        notes = self._mirrored(Flag.MIRRORED if self.method == "map" else Flag.MIRRORED_MLE) if self.converged else {}
        if self.method == "map":
            notes |= self._prior_driven()
        parameters, limits = self.problem.parameters, np.append(self.optimum.limits, np.nan)
        for parameter, limit in zip(parameters.all, limits[parameters.row_to_free], strict=True):
            if parameter.role == SD and self.method == "mle" and np.isfinite(limit):  # it was stopped while rising
                notes[parameter.component] = Note.of(Flag.BOUNDARY)
        vanished = np.array(self.problem.components)[self.optimum.vanished]
        return notes | dict.fromkeys(vanished, Note.of(Flag.ZERO_HAZARD))

    def parameter_frame(self, prob: float) -> pd.DataFrame:
        frame, parameters, optimum = super().parameter_frame(prob), self.problem.parameters, self.optimum
        for i in np.flatnonzero(~np.isnan(optimum.limits) | optimum.discontinuous).tolist() if self.converged else ():
            link, limit = parameters.free_parameter(i).link, optimum.limits[i]
            value, flag = (optimum.centre[i], Flag.DISCONTINUOUS) if np.isnan(limit) else (limit, Flag.BOUNDARY)
            note = frame["note"].iloc[parameters.free[i][0]].only(*(f for c in self.caveats for f, _ in c.note.entries))
            frame.iloc[list(parameters.free[i])] = [
                float(INVERSE_LINKS[link](value)),
                *[np.nan] * 3,
                note | Note.of(flag),
            ]
        return frame[parameters.reported]

    @cached_property
    def _steps(self) -> np.ndarray:
        """How far to move along each axis and each flat direction to take a derivative."""
        directions = np.hstack([self.optimum.axes, self.optimum.flat])
        return np.minimum(1e-3, 1e-4 / abs(directions).max(axis=0, initial=1e-300))

    @cached_property
    def _approximate_draws(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Standard normal values along the axes, and there the `prior_factors`, departures and `earlier_factors`."""
        half = np.random.default_rng(0).standard_normal((self.optimum.axes.shape[1], 2000))
        normals = np.hstack([half, -half])
        free = self.optimum.centre[:, None] + self.optimum.axes @ normals
        problem = self.problem
        return (
            normals,
            prior_factors(problem.prior, free),
            departure_scores(problem, free),
            earlier_factors(problem, free),
        )
