"""The record behind a `Posterior`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesmask.inference.draws import Draws
from bayesmask.model.parameters import EFFECT
from bayesmask.model.prior.sampling import prior_draws
from bayesmask.results.caveats.earlier import earlier_factors, earlier_notes
from bayesmask.results.caveats.influence import mode_notes, normal_scores, prior_factors, prior_notes
from bayesmask.results.caveats.notes import Flag, Note, flag_where, joined
from bayesmask.results.caveats.spread import departure_scores, spread_notes
from bayesmask.results.summaries.base import Result
from bayesmask.results.tables.table import percent, quantiles, tails
from bayesmask.text import counted

# A mean is unstable if the largest 1% of the draws, or the largest alone, hold more of the sum than this.
TOP_PERCENT_SHARE, TOP_DRAW_SHARE = 1 / 6, 0.03


@dataclass(frozen=True, eq=False)
class SampledResult(Result):
    draws: Draws

    @cached_property
    def values(self) -> np.ndarray:
        return self.problem.parameters.values(self.draws.flat)

    @property
    def central_values(self) -> np.ndarray:
        """The mean within the likeliest mode. A group's effect is the log of its mean factor on the hazard."""
        modes, parameters = self.draws.modes, self.problem.parameters
        draws = self.draws.flat[:, modes == np.bincount(modes).argmax()]
        centre = draws.mean(axis=1)
        of_groups = parameters.free_with(EFFECT) & [parameters.all[rows[0]].column >= 0 for rows in parameters.free]
        centre[of_groups] = np.log(np.exp(draws[of_groups].clip(-30, 30)).mean(axis=1))
        return parameters.values(centre[:, None])

    @cached_property
    def prior_free(self) -> np.ndarray:
        """Draws of the free parameters from their prior."""
        self.require_model_prior("Comparing the posterior with the prior")
        return prior_draws(self.problem.prior, 4000, np.random.default_rng(0))

    def thinned(self, most: int) -> Self:
        return self if self.draws.flat.shape[1] <= most else replace(self, draws=self.draws.thinned(most))

    def describe(self, evaluated: np.ndarray, links: Sequence[str], prob: float) -> tuple[np.ndarray, list[Note]]:
        """Give the mean, the sd and an equal-tailed interval.

        Where the mean does not exist or rests on a few draws, the median and half the central 68% range stand in.
        """
        with np.errstate(invalid="ignore", over="ignore"):
            lower, upper, low, median, high = quantiles(evaluated, np.append(tails(prob), ndtr([-1, 0, 1])))
            constant, infinite = (evaluated == evaluated[:, :1]).all(axis=1), np.isinf(evaluated).mean(axis=1)
            robust = constant | (infinite > 0) | (_long_tailed(evaluated) & (np.array(links) != "logit"))
            mean = np.where(robust, median, evaluated.mean(axis=1))
            sd = np.where(constant, 0.0, np.where(robust, (high - low) / 2, evaluated.std(axis=1, ddof=1)))
        notes = [
            Note.of(Flag.MEDIAN_OF_INFINITE, share) if share else note
            for share, note in zip(infinite.tolist(), flag_where(robust & ~constant, Flag.LONG_TAIL), strict=True)
        ]
        return np.column_stack([mean, sd, lower, upper]), notes

    def influences(self, evaluated: np.ndarray) -> list[Note]:
        scores, modes = normal_scores(evaluated), self.draws.modes
        ess = float(np.fmin(np.median(self.draws.ess), len(modes)))
        on_prior = joined(prior_notes(scores, self.prior_factors, ess), spread_notes(scores, self._departures, ess))
        on_prior = joined(on_prior, earlier_notes(scores, self._earlier_factors, ess))
        return joined(on_prior, mode_notes(scores, modes)) if modes.any() else on_prior

    def plausible(self, evaluated: np.ndarray, link: str) -> np.ndarray:
        return evaluated

    def scenarios(self, n: int) -> np.ndarray:
        return self.values[:, np.linspace(0, self.values.shape[1] - 1, n).round().astype(int)]

    def intervals(self, prob: float) -> str:
        return f"posterior mean, sd and {percent(prob)} interval"

    def headline(self) -> str:
        chains, draws = self.draws.free.shape[1:]
        seed = "" if self.info["random_seed"] is None else f", seed {self.info['random_seed']}"
        kind = "Posterior" if self.info["complete"] else "Incomplete posterior"
        return f"{kind}: {counted(chains, 'chain')} of {draws:,} draws{seed}."

    def component_notes(self) -> dict[str, Note]:
        return super().component_notes() | self._prior_driven()

    def parameter_frame(self, prob: float) -> pd.DataFrame:
        frame, parameters = super().parameter_frame(prob), self.problem.parameters
        for name, figures in [("r_hat", self.draws.r_hat), ("ess_bulk", self.draws.ess)]:
            frame.insert(len(frame.columns) - 1, name, np.append(figures, np.nan)[parameters.row_to_free])
        undetermined = self.problem.identifiability.details.unresolved_masking
        by_prior = flag_where((p.owner < 0 and p.name in undetermined for p in parameters.all), Flag.PRIOR_DRIVEN)
        return frame.assign(note=joined(by_prior, frame["note"]))[parameters.reported]

    @cached_property
    def _departures(self) -> np.ndarray:
        return departure_scores(self.problem, self.draws.flat)

    @cached_property
    def _earlier_factors(self) -> np.ndarray:
        return earlier_factors(self.problem, self.draws.flat)

    @cached_property
    def prior_factors(self) -> np.ndarray:
        return prior_factors(self.problem.prior, self.draws.flat)


def _long_tailed(draws: np.ndarray) -> np.ndarray:
    """Say whether a few draws carry the mean. The limits are raised for a short run, where any draw is large."""
    sizes, n = abs(draws), draws.shape[1]
    few, total = max(n // 100, 1), sizes.sum(axis=1)
    top = np.partition(sizes, -few, axis=1)[:, -few:]
    return (top.sum(axis=1) > max(TOP_PERCENT_SHARE, 30 / n) * total) | (
        top.max(axis=1) > max(TOP_DRAW_SHARE, 30 / n) * total
    )
