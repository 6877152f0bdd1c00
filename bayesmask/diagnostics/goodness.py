"""A test of whether the fitted system life matches the data."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayesmask import parallel
from bayesmask.data import nonparametric
from bayesmask.data.rows import LEFT
from bayesmask.inference.bootstrap import refit_resampled, require_estimate
from bayesmask.inference.replicate import Replicator
from bayesmask.results.fleet import fleet_reliability
from bayesmask.results.point import PointFit
from bayesmask.text import Printable


@dataclass(frozen=True, repr=False)
class GoodnessOfFit(Printable):
    """The ``statistic`` and ``p_value`` of `goodness_of_fit`, and how many of its ``resamples`` ``failed``."""

    statistic: float
    p_value: float
    resamples: int
    failed: int

    def _sections(self) -> list[Any]:
        verdict = (
            "The model does not fit the system's life; try other families."
            if self.p_value <= 0.05
            else "There is no evidence against the model."
        )
        lost = f" {self.failed:,} of them gave no fit and are left out, which makes the p-value less sure." * bool(
            self.failed
        )
        return [
            f"Cramér-von Mises statistic {self.statistic:.4g}, p = {self.p_value:.3g} from {self.resamples:,} "
            f"parametric resamples.{lost} {verdict}"
        ]


def goodness_of_fit(
    fit: PointFit, resamples: int = 500, *, random_seed: Any = None, workers: Any = None, progressbar: bool = True
) -> GoodnessOfFit:
    """The Cramér-von Mises test of the system's life distribution against a nonparametric estimate.

    The p-value is from a parametric bootstrap that censors and refits each replicate, since tables hold for
    neither censored data nor estimated parameters. ``workers`` is as in `bootstrap`.
    """
    require_estimate(fit)
    task = partial(_replicate, fit, Replicator(fit.model))
    null = np.array(
        list(parallel.each(task, parallel.seeds(random_seed, resamples), workers, "Resampling", progressbar))
    )
    statistic, fitted = _statistic(fit), null[~np.isnan(null)]
    if not len(fitted):
        raise ValueError("No replicate could be fitted, so there is no p-value. The data are too few for this model.")
    return GoodnessOfFit(
        statistic, float((1 + (fitted >= statistic).sum()) / (1 + len(fitted))), resamples, resamples - len(fitted)
    )


def _statistic(fit: PointFit) -> float:
    """n times the integral of the squared difference, against the fitted distribution, up to the last age seen."""
    rows = fit.model.data._rows
    ages, seen = nonparametric.reliability(rows)
    fitted = fleet_reliability(fit.model, ages).function(fit._tables[:, :1])[:, 0]
    if (rows.status >= LEFT).any():  # the estimate is known only at the inspections
        return float(rows.count.sum() * ((seen - fitted) ** 2 @ -np.diff(fitted, prepend=1.0)))
    held, start = np.append(1.0, seen), np.append(1.0, fitted)
    end = np.append(fitted, fitted[-1] if seen[-1] else 0.0)
    return float(rows.count.sum() * ((start - held) ** 3 - (end - held) ** 3).sum() / 3)


def _replicate(fit: PointFit, replicator: Replicator, seed: int) -> float:
    again = refit_resampled(fit, replicator, seed)
    return _statistic(again) if again.converged else np.nan
