"""Fit variants of a model with the method and settings of an earlier fit."""

from collections.abc import Hashable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from bayesmask import parallel
from bayesmask.answers.questions import Questions
from bayesmask.answers.requested import Quantities, wanted_of
from bayesmask.errors import DataError, SamplingError
from bayesmask.model.problem import Problem
from bayesmask.results.caveats.notes import Flag, Note
from bayesmask.results.fit import Fit
from bayesmask.results.point_fit import optimize
from bayesmask.results.sampling import posterior_of
from bayesmask.results.summaries.base import Result
from bayesmask.results.summaries.point import PointResult
from bayesmask.results.summaries.posterior import SampledResult
from bayesmask.results.tables.table import FIGURES


def result_of(fit: object) -> Result:
    """Return the result behind a fit of any kind, and refuse anything else."""
    if not isinstance(fit, Fit):
        raise TypeError(f"This needs a fit, from bm.sample, bm.fit_mle or bm.fit_map, not a {type(fit).__name__}.")
    return fit.result


def refit_variants[K: Hashable](
    result: Result,
    variants: Mapping[K, Mapping[str, object]],
    quantities: Quantities,
    prob: float,
    workers: parallel.Workers,
    show: bool,
    test_priors: bool = False,
) -> dict[K, pd.DataFrame]:
    """Refit with each set of changes to the model, and tabulate the quantities of each.

    A table's ``attrs`` hold the weakest component and the warnings. A variant that cannot be fitted gives NaN.
    With ``test_priors``, each variant's priors and earlier records are tested for a conflict with the data.
    """
    result.require_model_prior("Refitting")
    task = partial(_variant, result, quantities, prob, test_priors)
    return dict(zip(variants, parallel.each(task, list(variants.values()), workers, "Refitting", show), strict=True))


def _refit(result: Result, changes: Mapping[str, object]) -> Result:
    problem, info = result.problem.varied(**changes), result.info
    if isinstance(result, PointResult):
        return optimize(problem, result.method, info["starts"], info["compress"])
    assert isinstance(result, SampledResult)
    chains, draws = result.draws.free.shape[1:]
    return posterior_of(problem, draws, info["tune"], chains, info["random_seed"], compress=info["compress"])


def try_refit(result: Result, changes: Mapping[str, object]) -> Result | Exception:
    """Refit with these changes to the model, or give the reason why it cannot be fitted."""
    try:
        return _refit(result, changes)
    except (DataError, SamplingError) as error:
        return error


def _variant(
    result: Result, quantities: Quantities, prob: float, test_priors: bool, changes: Mapping[str, object]
) -> pd.DataFrame:
    if isinstance(refitted := try_refit(result, changes), Exception):
        return no_estimates(result.problem, quantities, refitted)
    if test_priors:
        refitted = refitted.with_conflicts()
    table = refitted.table(wanted_of(refitted.problem, quantities, totals=True), prob)
    shares = refitted.table(Questions(refitted.problem).cause_probability(), prob)["estimate"]
    return estimates_of(refitted, table, shares)


def estimates_of(refitted: Result, table: pd.DataFrame, shares: pd.Series) -> pd.DataFrame:
    """Attach to a variant's table its warnings, and the component with the largest of these shares."""
    frame, already_reported = pd.DataFrame(table), refitted.problem.identifiability.findings
    frame.attrs = {
        "weakest": shares.idxmax() if shares.notna().all() else None,
        "warnings": [note for note in refitted.warnings if note not in already_reported],
    }
    return frame


def no_estimates(problem: Problem, quantities: Quantities, reason: object) -> pd.DataFrame:
    """Make the table of a variant that could not be fitted."""
    index = wanted_of(problem, quantities, totals=True).index
    table = pd.DataFrame(np.nan, index, FIGURES).assign(note=str(Note.of(Flag.NO_FIT)))
    table.attrs = {"weakest": None, "warnings": [str(reason)]}
    return table
