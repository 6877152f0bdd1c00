"""Fitting variants of a model in the way that an earlier fit was made."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesmask import parallel
from bayesmask.errors import DataError, SamplingError
from bayesmask.inference.nuts import sample
from bayesmask.inference.point import optimize
from bayesmask.model.series import SeriesModel
from bayesmask.results.answers import quantities as wanted_of
from bayesmask.results.fit import Fit
from bayesmask.results.point import PointFit
from bayesmask.results.posterior import Posterior
from bayesmask.results.quantity import FIGURES


def recipe(fit: Fit) -> dict[str, Any]:
    """The settings with which `refit` repeats a fit."""
    if isinstance(fit, PointFit):
        return {"method": fit.method, "starts": fit.info["starts"], "compress": fit.info["compress"]}
    if not isinstance(fit, Posterior):
        raise TypeError(f"This needs a fit, from bm.sample, bm.fit_mle or bm.fit_map, not a {type(fit).__name__}.")
    kept = {name: fit.info[name] for name in ("tune", "random_seed", "compress")}
    return {"method": "nuts", "chains": fit._free.shape[1], "draws": fit._free.shape[2], **kept}


def refit(model: SeriesModel, method: str, **options: Any) -> Fit:
    """A quiet fit by ``"nuts"``, ``"mle"`` or ``"map"``."""
    return sample(model, progressbar=False, **options) if method == "nuts" else optimize(model, method, **options)


def refit_variants(
    fit: Fit, variants: Mapping[Any, Mapping[str, Any]], quantities: Any, prob: float, workers: Any, show: bool
) -> dict[Any, pd.DataFrame]:
    """For each set of changes to the model, a table of the quantities, whose ``attrs`` hold the weakest
    component and the warnings. A variant that cannot be fitted gives NaN and says why."""
    task = partial(_variant, fit.model, recipe(fit), quantities, prob)
    return dict(zip(variants, parallel.each(task, list(variants.values()), workers, "Refitting", show), strict=True))


def _variant(
    model: SeriesModel, settings: dict[str, Any], quantities: Any, prob: float, changes: Mapping[str, Any]
) -> pd.DataFrame:
    try:
        fit = refit(model._varied(changes), **settings)
    except (DataError, SamplingError) as error:
        table = pd.DataFrame(np.nan, wanted_of(model, quantities, totals=True).index, FIGURES).assign(note="no fit")
        table.attrs = {"weakest": None, "warnings": [str(error)]}
        return table
    table = pd.DataFrame(fit._report(wanted_of(fit.model, quantities, totals=True), prob, ""))
    shares = fit.cause_probability()["estimate"]
    standing = fit.model.identifiability._findings
    weakest = shares.idxmax() if shares.notna().all() else None
    table.attrs = {"weakest": weakest, "warnings": [note for note in fit.warnings if note not in standing]}
    return table
