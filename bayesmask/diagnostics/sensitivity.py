"""Sensitivity of the answers to the prior, by power-scaling or by refitting.

Power-scaling follows Kallioinen, Paananen, Bürkner and Vehtari (2024), "Detecting and diagnosing prior and likelihood
sensitivity with power-scaling", Statistics and Computing 34.
"""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import cycle, product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats import psense
from arviz_stats.base import array_stats
from scipy.special import ndtri

from bayesmask.answers.requested import Quantities, wanted_of
from bayesmask.compression.compressed import compress
from bayesmask.diagnostics.comparison import pareto_k_limit
from bayesmask.diagnostics.interval_comparison import forest
from bayesmask.diagnostics.refit import refit_variants, result_of
from bayesmask.families.formulas import LINKS
from bayesmask.likelihood.evaluation import extreme_draws
from bayesmask.parallel import Workers
from bayesmask.priors import Earlier
from bayesmask.priors.dist import Dist
from bayesmask.priors.elicitation import Range
from bayesmask.results.caveats import fit_warnings
from bayesmask.results.caveats.influence import scaled_factors
from bayesmask.results.caveats.notes import MEDIANS, MIRRORS, Flag, first_flag, has_flag
from bayesmask.results.fit import Fit, SampledFit, is_posterior
from bayesmask.results.tables.table import Table, percent
from bayesmask.text import listing

MIN_CONTRACTION = 0.5  # below this the prior holds more of the posterior's precision than the data
SENSITIVE = 0.05  # the threshold of Kallioinen et al. (2024)
SURPRISING = 2.5  # standard deviations between where the prior expected the posterior and where it is
CAPTION = (
    "Prior sensitivity: how much each estimate depends on what was assumed before seeing the data (the prior). The "
    "columns prior and likelihood measure how far it moves when the prior, or the data, are given slightly more or "
    f"less weight. A value of {SENSITIVE} or more is noticeable."
)


def prior_sensitivity(post: SampledFit, *, quantities: Quantities = ("B10",), power: float = 1.25) -> Table:
    """Measure how much each estimate depends on the prior, with no refit.

    It calls ArviZ's ``psense`` with the prior's density and the figures on the log or logit scale. On ``post.idata``,
    ArviZ uses the natural scale, where a power also shifts a skewed prior, so its figures differ. It also reports a
    potential conflict wherever both the prior and the data matter. The verdict here does so only if they disagree.

    Parameters
    ----------
    post
        A posterior.
    quantities
        Derived quantities to add, such as ``["B10"]``; see `compare_intervals`.
    power
        The prior is weakened by raising it to ``1 / power``, and strengthened by raising it to ``power``.

    Returns
    -------
    Table
        A row for each parameter, block total, split and derived quantity. The columns are the ``estimate``; what it
        would be under the ``weaker`` and the ``stronger`` prior; ArviZ's power-scaling sensitivity to the ``prior`` and
        to the ``likelihood``; the ``contraction``, which is the share of the prior's variance that the data removed;
        and a ``verdict``.

    Examples
    --------
    >>> bm.diagnostics.prior_sensitivity(post).loc[("pump", "shape"), "verdict"]
    'informed by the data'
    """
    return prior_verdicts(post, quantities, power)[0]


def prior_verdicts(post: SampledFit, quantities: Quantities = ("B10",), power: float = 1.25) -> tuple[Table, pd.Series]:
    """Give the table of `prior_sensitivity`, and its verdicts as notes that can be asked for their flags."""
    if not is_posterior(post):
        raise TypeError("prior_sensitivity needs a posterior, from bm.sample. For a MAP fit use compare_priors.")
    if not power > 1:
        raise ValueError("power must be above 1.")
    result, problem = post.result, post.result.problem
    shape, extremes = result.draws.free.shape[1:], extreme_draws(result.values)
    wanted, prior = wanted_of(problem, quantities, totals=True), problem.prior
    values = wanted.function(result.values)
    with np.errstate(all="ignore"):
        after, before = (
            np.array([LINKS[link](row) for link, row in zip(wanted.links, draws, strict=True)]).clip(-700, 700)
            for draws in (values, wanted.function(problem.parameters.values(np.nan_to_num(result.prior_free))))
        )
    proper = np.isfinite(result.prior_free).all()
    log_prior = scaled_factors(prior, prior.evaluate(result.draws.flat), result.draws.flat).sum(axis=0)
    compressed = (compress(one, result.info["compress"], extremes).tuned(extremes) for one in problem.likelihoods)
    loglik = np.sum([one.total(result.values) for one in compressed], axis=0)
    varies = np.ptp(after, axis=1) > 1e-9
    tree = xr.DataTree.from_dict(
        {
            "posterior": xr.Dataset({"value": (["chain", "draw", "quantity"], after[varies].T.reshape(*shape, -1))}),
            "log_prior": xr.Dataset({"all": (["chain", "draw"], log_prior.reshape(shape))}),
            "log_likelihood": xr.Dataset({"all": (["chain", "draw"], loglik.reshape(shape))}),
        }
    )
    report = result.frame(wanted, 0.95, values)
    frame, row_notes = pd.DataFrame(report[["estimate"]]), report["note"]
    medians = has_flag(row_notes, *MEDIANS)
    notes = [wanted.remark] if wanted.remark else []
    if problem.earlier:
        notes.append("The earlier records count as data here. To vary their weight, use compare_priors(weights=...).")
    for name, exponent in (("weaker", 1 / power), ("stronger", power)):
        log_weights, pareto_k = array_stats.psislw((1 - exponent) * log_prior)  # it negates its argument
        frame[name] = (
            _reweighted(values, np.exp(log_weights), medians) if pareto_k < pareto_k_limit(len(log_prior)) else np.nan
        )
        if not pareto_k < pareto_k_limit(len(log_prior)):
            notes.append(
                f"Importance sampling is unreliable for the {name} prior (Pareto k = {pareto_k:.2f}), so that "
                "column is blank. Lower power=, or refit with compare_priors."
            )
    for group in ("prior", "likelihood"):
        frame[group] = 0.0
        with warnings.catch_warnings(action="ignore", category=FutureWarning):  # about ArviZ's own use of xarray
            frame.loc[varies, group] = psense(tree, group=group, sample_dims=["chain", "draw"])["value"].to_numpy()
    frame["contraction"] = contracted = contraction(before, after) if proper else np.full(len(frame), np.nan)

    # A z-score of the posterior's median under the prior, which expects it to have variance contraction * the prior's.
    rank = (before < np.median(after, axis=1)[:, None]).mean(axis=1).clip(1e-6, 1 - 1e-6)
    surprise = abs(ndtri(rank)) / np.sqrt(np.maximum(contracted, 0.05))
    sensitive = frame["prior"].to_numpy() >= SENSITIVE

    if medians.any():
        notes.append(
            "These are medians, since a long tail makes their means unreliable: "
            f"{listing(map(' '.join, row_notes.index[medians]))}."
        )
    conflict = varies & (has_flag(row_notes, Flag.PRIOR_CONFLICT) | (sensitive & (surprise > SURPRISING)))
    conditions = {
        Flag.PRIOR_CONFLICT: conflict,
        Flag.EARLIER_CONFLICT: has_flag(row_notes, Flag.EARLIER_CONFLICT),
        Flag.MOVED_BY_CONFLICT: has_flag(row_notes, Flag.MOVED_BY_CONFLICT),
        Flag.PRIOR_DRIVEN: has_flag(row_notes, Flag.PRIOR_DRIVEN) | (contracted < MIN_CONTRACTION),
        Flag.EXTRAPOLATED: has_flag(row_notes, Flag.EXTRAPOLATED),
        Flag.MULTIMODAL: has_flag(row_notes, Flag.MULTIMODAL, *MIRRORS),
        Flag.PRIOR_SENSITIVE: has_flag(row_notes, Flag.PRIOR_SENSITIVE)
        | (sensitive & (frame["prior"] > 1.5 * frame["likelihood"]).to_numpy()),
        Flag.EARLIER: has_flag(row_notes, Flag.EARLIER),
        Flag.DATA_DRIVEN: varies,
    }
    verdicts = pd.Series(first_flag({flag: rows & varies for flag, rows in conditions.items()}), frame.index, object)
    frame["verdict"] = list(map(str, verdicts))
    if fit_warnings.of_sampling(
        problem.parameters, result.draws, result.info["complete"], result.info["target_accept"]
    ):
        notes.append("The sampler reported trouble, so these figures are unreliable too: see post.warnings.")
    if not proper:
        notes.append(
            "A prior is improper (it has no finite total probability), so contraction and conflict with the data "
            "cannot be judged."
        )
    if conflict.any():
        notes.append(
            "A conflict means that the data favour values that the prior made unlikely. Check the prior's units "
            "and source, and the data."
        )
    return Table.of(frame, CAPTION, notes), verdicts


def contraction(prior: np.ndarray, posterior: np.ndarray) -> np.ndarray:
    """Compute the share of each row's prior variance that the data removed, from ranges that ignore long tails."""
    with np.errstate(all="ignore"):
        before, after = (np.diff(np.quantile(draws, [0.1, 0.9], axis=1), axis=0)[0] for draws in (prior, posterior))
        return 1 - (after / before) ** 2


def _reweighted(values: np.ndarray, weights: np.ndarray, medians: np.ndarray) -> np.ndarray:
    """Compute the weighted mean of each row of draws, or for the rows marked its weighted median."""
    middle = np.quantile(values, 0.5, axis=1, weights=weights, method="inverted_cdf")
    return np.where(medians, middle, np.where(medians[:, None], 0.0, values) @ weights)


def compare_priors(
    fit: Fit,
    alternatives: Mapping[str, Any] | None = None,
    *,
    grid: Mapping[str, Sequence[Any] | Mapping[str, Any]] | None = None,
    weights: Sequence[float | Sequence[float]] = (),
    quantities: Quantities = None,
    prob: float = 0.95,
    workers: Workers = None,
    progressbar: bool = True,
) -> Table:
    """Refit under other priors, and compare the estimates.

    Parameters
    ----------
    fit
        A posterior or a MAP fit. Its model appears as ``"current"``, and its settings and seed are reused.
    alternatives
        By name, either priors that add to or override the model's, as in ``{"wide": {"shape": ...}}``, or a list of
        `priors.Block` and `priors.Pool` objects to replace its blocks.
    grid
        For each key of ``priors=``, a list of priors or a mapping of named ones. Every combination is fitted.
    weights
        Other weights for the model's earlier records, as in ``[0, 0.25, 1]``. With several sets of records, each is one
        weight for them all or a list with one for each. These can be compared for a maximum-likelihood fit too.
    quantities
        Derived quantities to add, such as ``["B10"]``; see `compare_intervals`.
    prob
        The level of the intervals.
    workers, progressbar
        As in `bootstrap`.

    Returns
    -------
    Table
        Estimates and intervals by (prior, component, parameter). Its ``plot()`` draws a forest plot. A prior or a
        weight that the data contradict is noted, as it is in a fit.

    Examples
    --------
    >>> narrow = {"narrow": {"shape": bm.priors.between(1, 3)}}
    >>> bm.diagnostics.compare_priors(bm.fit_map(pumps), narrow, workers=1).index.unique("prior").tolist()
    ['current', 'narrow']
    """
    if getattr(fit, "method", None) == "mle" and (alternatives or grid or not len(weights)):
        raise ValueError("The MLE uses no prior. Give a posterior or a MAP fit.")
    named = dict(alternatives or {})
    axes = {
        key: choice if isinstance(choice, Mapping) else {_label(p): p for p in choice}
        for key, choice in (grid or {}).items()
    }
    for labels in product(*axes.values()) if axes else ():
        pairs = list(zip(axes, labels, strict=True))
        named[", ".join(f"{key} ~ {label}" for key, label in pairs)] = {key: axes[key][label] for key, label in pairs}
    if not (named or len(weights)) or "current" in named:
        raise ValueError("Give alternatives= or grid=, under names other than 'current', or weights=.")
    variants: dict[str, Mapping[str, Any]] = {"current": {}}
    variants |= {
        name: {"priors": {**fit.model.priors, **choice}} if isinstance(choice, Mapping) else {"blocks": choice}
        for name, choice in named.items()
    }
    variants |= dict(_reweighted_records(fit.model.earlier, weight) for weight in weights)
    for changes in variants.values():
        fit.model.replace(**changes)  # a mistake in any is reported before the first refit
    tables = refit_variants(result_of(fit), variants, quantities, prob, workers, progressbar, test_priors=True)
    notes = [f"{name}: {note}" for name, table in tables.items() for note in table.attrs.pop("warnings")]
    title = f"{percent(prob)} intervals under each prior"
    return Table.of(
        pd.concat(tables, names=["prior"]), f"{title}.", notes, partial(forest, tables, fit.model.components, title)
    )


def _reweighted_records(earlier: Sequence[Earlier], weight: float | Sequence[float]) -> tuple[str, dict[str, Any]]:
    """Name the variant in which the earlier records have this weight, and give its changes to the model."""
    if not earlier:
        raise ValueError("weights= is for earlier records, and this model has none. See bm.priors.Earlier.")
    each = np.ravel(weight).tolist()
    if np.ndim(weight) and len(each) != len(earlier):
        raise ValueError(f"Give one weight for all the earlier records, or a list of {len(earlier)}; got {weight}.")
    changed = [one.changed(weight=new) for one, new in zip(earlier, cycle(each))]
    return f"weight {', '.join(f'{new:g}' for new in each)}", {"earlier": changed}


def _label(prior: object) -> str:
    if isinstance(prior, Range):
        return f"between({prior.low:g}, {prior.high:g}, {prior.prob:g})"
    return f"{prior:g}" if isinstance(prior, int | float) else str(Dist.of(prior, "identity"))
