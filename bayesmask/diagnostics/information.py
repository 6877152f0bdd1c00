"""Fisher information, observed and expected."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmask.diagnostics.design import UNITS, entries_at, expected_model
from bayesmask.families import Lifetime
from bayesmask.families.formulas import INVERSE_LINKS
from bayesmask.inference.bootstrap import require_estimate
from bayesmask.inference.objective import Objective
from bayesmask.inference.optimize import hessian
from bayesmask.model.series import SeriesModel
from bayesmask.results.point import Estimate, PointFit
from bayesmask.text import Printable, number


@dataclass(frozen=True, eq=False, repr=False)
class Information(Printable):
    """An information matrix on the free parameters, in their own units, by (component, parameter).

    Attributes
    ----------
    matrix
        The information. Rows are NaN for a parameter on a boundary, or in which the likelihood jumps.
    score
        The gradient of the log-likelihood, which is 0 at the MLE and in expectation.
    covariance, standard_errors
        From its inverse; NaN for what it does not determine.
    eigenvalues, condition_number
        Of the matrix as it stands, so they depend on the units unless all parameters share one.
    efficiency
        For expected information, each parameter's variance if every cause were known over its variance
        with this masking: 0.5 means that masking wastes half of the units.
    """

    matrix: pd.DataFrame
    score: pd.Series
    _normal: PointFit  # the normal approximation that it implies
    _title: str
    efficiency: pd.Series | None = None

    @property
    def covariance(self) -> pd.DataFrame:
        return self._normal.covariance()

    @property
    def standard_errors(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self.covariance)), self.matrix.index, name="se")

    @property
    def eigenvalues(self) -> np.ndarray:
        defined = np.isfinite(np.diag(self.matrix))
        return np.linalg.eigvalsh(self.matrix.to_numpy()[np.ix_(defined, defined)])

    @property
    def condition_number(self) -> float:
        singular = self.standard_errors.isna().any()
        return np.inf if singular else float(self.eigenvalues[-1] * np.linalg.eigvalsh(self.covariance)[-1])

    def _sections(self) -> list[Any]:
        last = {"score": self.score} if self.efficiency is None else {"efficiency": self.efficiency}
        facts = [
            f"Eigenvalues {', '.join(map(number, self.eigenvalues))}; condition number {number(self.condition_number)}."
        ]
        if self.standard_errors.isna().any():
            facts.append(
                "Where there is no standard error, the information is singular, negative or undefined in that "
                "parameter."
            )
        return [self._title, pd.DataFrame({"se": self.standard_errors, **last}), facts]


def observed_information(fit: PointFit | SeriesModel, at: Mapping[str, Lifetime] | None = None) -> Information:
    """The score, observed information and covariance: of a point fit at its estimate, or of a model ``at``
    the given lifetimes. Priors play no part."""
    model = fit if isinstance(fit, SeriesModel) else fit.model
    if at is not None:
        return _information(model, entries_at(model, at), 1.0, "Observed information")
    require_estimate(fit)  # type: ignore[arg-type]
    assert isinstance(fit, PointFit)
    estimate = fit._estimate
    gone = np.append(estimate.vanished, False)[[model._layout.first(e).owner for e in range(len(estimate.centre))]]
    return _information(model, estimate.centre, 1.0, "Observed information", gone | ~np.isnan(estimate.limits))


def expected_information(
    parts: Mapping[str, Lifetime],
    n: float = 1,
    *,
    masking: Any = None,
    censoring: Any = None,
    covariates: Any = None,
    shared: Any = (),
) -> Information:
    """The information to expect from ``n`` units under a design, when the fit knows the masking.

    ``parts``, ``masking``, ``censoring`` and ``covariates`` are as in `simulate`, and ``shared`` as in
    `SeriesModel`. It sums over every candidate set and integrates over age, with no simulation. For
    exponential parts that is the closed form in `exponential.information`.
    """
    if not n > 0:
        raise ValueError("n must be positive.")
    masked, unmasked = (
        _information(
            *expected_model(parts, own, censoring, covariates, shared, own),
            n / UNITS,
            f"Expected information, n = {n:g}",
        )
        for own in (masking, None)
    )
    if masked._normal._estimate.jumpy.any():
        raise ValueError(
            "The likelihood jumps in a threshold, so there is no Fisher information for it. Use bm.studies."
        )
    efficiency = (unmasked.standard_errors / masked.standard_errors).fillna(0.0).rename("efficiency") ** 2
    return Information(masked.matrix, 0 * masked.score.abs(), masked._normal, masked._title, efficiency)


@np.errstate(all="ignore")  # an estimate on a boundary may be 0 or infinite
def _information(
    model: SeriesModel, free: np.ndarray, factor: float, title: str, undefined: Any = False
) -> Information:
    objective, layout = Objective(model, "mle", compress=False, at=free), model._layout
    objective.tune(objective.start[:, None])
    d, units, valid = len(free), objective.chart.arrays()["units"], ~(objective.jumpy | undefined)
    links = np.array([layout.first(entry).link for entry in range(d)])
    value = np.array([INVERSE_LINKS[link](x) for link, x in zip(links, free, strict=True)])
    # The first derivative of each parameter in its coordinate, and the second over the first.
    slope = np.select([~valid, links == "log", links == "logit"], [np.nan, value, value * (1 - value)], units)
    bend = np.select([links == "log", links == "logit"], [1.0, 1 - 2 * value], 0.0)
    gradient = objective(objective.start)[1] * factor
    matrix = np.full((d, d), np.nan)
    matrix[:, valid] = np.diag(gradient * bend)[:, valid] - factor * hessian(
        objective, objective.start, np.eye(d)[:, valid]
    )
    matrix = (matrix + matrix.T) / 2
    # Scaled to a unit diagonal, a singular direction stands out whatever the units and the number of failures.
    size = np.sqrt(abs(np.diag(matrix)[valid]) + 1e-9 * factor)
    curvature, directions = np.linalg.eigh(matrix[np.ix_(valid, valid)] / np.outer(size, size))
    directions = np.eye(d)[:, valid] @ (directions / size[:, None]) * units[:, None]
    firm = curvature > 2e-8
    flat = np.hstack(
        [directions[:, ~firm] / np.linalg.norm(directions[:, ~firm], axis=0), np.eye(d)[:, ~valid & ~objective.jumpy]]
    )
    estimate = Estimate(
        free,
        directions[:, firm] / np.sqrt(curvature[firm]),
        flat,
        np.full(d, np.nan),
        objective.jumpy,
        np.zeros(len(model.components), bool),
    )
    index = layout.free_index
    score = pd.Series(np.where(valid, gradient / slope, np.nan), index, name="score")
    return Information(
        pd.DataFrame(matrix / np.outer(slope, slope), index, index),
        score,
        PointFit(model, "mle", estimate, np.nan, [], {}),
        title,
    )
