"""Frequentist intervals of every kind, and the posterior's beside them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypedDict, Unpack

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesmask.answers.questions import SHARE
from bayesmask.answers.requested import Quantities, wanted_of
from bayesmask.diagnostics.information import Information
from bayesmask.diagnostics.profile import profile_limits
from bayesmask.diagnostics.resampling import bootstrap, require_estimate
from bayesmask.model.series import SeriesModel
from bayesmask.model.symbols import with_symbols
from bayesmask.parallel import Seed, Workers
from bayesmask.results.caveats.notes import Flag, flag_where, joined
from bayesmask.results.fit import Fit, OptimizedFit, SampledFit, is_point_fit, is_posterior
from bayesmask.results.point_fit import optimize
from bayesmask.results.summaries.base import Result
from bayesmask.results.summaries.point import PointResult
from bayesmask.results.tables.table import FIGURES, Table, percent, tails
from bayesmask.text import require_known

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = {
    "wald": "Wald",
    "wald_natural": "Wald, natural scale",
    "expected": "Wald, expected information",
    "expected_natural": "Wald, expected information, natural scale",
    "profile": "profile likelihood",
    "percentile": "bootstrap percentile",
    "bca": "bootstrap BCa",
    "parametric": "parametric bootstrap",
}
FEW_FAILURES = 20  # below this, a likelihood is seldom close to normal


class _Options(TypedDict, total=False):
    """What `compare_intervals` passes on to `intervals`."""

    information: Information | None
    resamples: int
    random_seed: Seed
    workers: Workers
    progressbar: bool


def intervals(
    fit: OptimizedFit,
    method: str = "wald",
    *,
    quantities: Quantities = None,
    prob: float = 0.95,
    information: Information | None = None,
    resamples: int = 1000,
    random_seed: Seed = None,
    workers: Workers = None,
    progressbar: bool = True,
) -> Table:
    """Compute confidence intervals for a point fit, by a choice of methods.

    Parameters
    ----------
    fit
        A point fit.
    method
        One of these:

        - ``"wald"``: Fisher-matrix bounds from the observed information, on the log or logit scale.
        - ``"wald_natural"``: the estimate plus or minus a multiple of its standard error.
        - ``"expected"`` and ``"expected_natural"``: the same two, from ``information``.
        - ``"profile"``: profile likelihood, also called likelihood-ratio bounds.
        - ``"percentile"`` and ``"bca"``: the nonparametric bootstrap.
        - ``"parametric"``: percentiles of the parametric bootstrap.
    quantities
        Derived quantities to add, such as ``["B10"]``; see `compare_intervals`.
    prob
        The level of the intervals.
    information
        The `expected_information` of the design, at the estimates and for the number of units.
    resamples, random_seed, workers, progressbar
        As in `bootstrap`.

    Returns
    -------
    Table
        The ``estimate``, ``lower``, ``upper`` and ``note`` of each (component, parameter).

    Examples
    --------
    >>> table = bm.diagnostics.intervals(mle, "wald", quantities=["B10"], prob=0.9)
    >>> bool(table.loc[("system", "B10"), "lower"] < table.loc[("system", "B10"), "estimate"])
    True
    """
    require_known("interval method", [method], METHODS)
    if method not in ("wald", "wald_natural") or not is_point_fit(fit):
        require_estimate(fit)
    if method in ("percentile", "bca", "parametric"):
        resampled = bootstrap(
            fit,
            resamples,
            parametric=method == "parametric",
            quantities=quantities,
            random_seed=random_seed,
            workers=workers,
            progressbar=progressbar,
        )
        return resampled.summary("bca" if method == "bca" else "percentile", prob)
    wanted = wanted_of(fit.result.problem, quantities)
    table = _with_parameter_notes(
        _with_expected_information(fit.result, information) if method.startswith("expected") else fit.result,
        quantities,
        prob,
    )
    if method.endswith("natural"):
        table[["lower", "upper"]] = table[["estimate"]].to_numpy() + table[["sd"]].to_numpy() * ndtri(tails(prob))
        links = np.array(wanted.links)
        outside = ((table["lower"] < 0) & (links != "identity")) | ((table["upper"] > 1) & (links == "logit"))
        table["note"] = joined(table["note"], flag_where(outside, Flag.IMPOSSIBLE_VALUES))
    elif method == "profile":
        table[["lower", "upper"]], notes = profile_limits(fit.result, wanted, prob, progressbar)
        table["note"] = joined(table["note"], notes)
    return Table.of(table, f"{percent(prob)} intervals: {METHODS[method]}.", [wanted.remark] if wanted.remark else [])


def compare_intervals(
    post: SampledFit,
    mle: OptimizedFit | None = None,
    *,
    methods: Sequence[str] = ("wald",),
    quantities: Quantities = None,
    prob: float = 0.95,
    **options: Unpack[_Options],
) -> Table:
    """Set the posterior's intervals beside confidence intervals at the same level.

    Parameters
    ----------
    post
        A posterior.
    mle
        A point fit to the same data. By default the MLE is found here.
    methods
        Any methods of `intervals`.
    quantities
        Derived quantities to add, for the system and each component: names such as ``"B10"``, ``"mean_life"`` and
        ``"reliability(500)"``, or a mapping from a name to a function of a fit, such as ``{"rate at 100": lambda fit:
        fit.hazard(100)}``.
    prob
        The level of the intervals.
    **options
        Further arguments of `intervals`.

    Returns
    -------
    Table
        The ``posterior`` mean with ``posterior_lower`` and ``posterior_upper``; the ``mle``; each method's limits
        (``wald_lower``, ``wald_upper``) and the posterior's width over that method's (``wald_ratio``); and a ``reason``
        wherever they disagree or an interval means nothing. Its ``plot()`` draws a forest plot.

    Examples
    --------
    >>> table = bm.diagnostics.compare_intervals(post, mle)
    >>> round(float(table.loc[("pump", "shape"), "wald_ratio"]))  # with ample data, the widths agree
    1
    """
    if not is_posterior(post) or not (mle is None or is_point_fit(mle)):
        raise TypeError("compare_intervals takes the posterior first, and then a point fit.")
    mle = mle or Fit(optimize(post.result.problem, "mle"), post.model)
    bayes = _with_parameter_notes(post.result, quantities, prob)
    if not same_data(post.model, mle.model) or not bayes.index.equals(wanted_of(mle.result.problem, quantities).index):
        raise ValueError("The two fits must have the same data and the same free parameters.")
    chosen = [methods] if isinstance(methods, str) else list(methods)
    require_known("interval method", chosen, METHODS)
    tables = {
        m: intervals(mle, m if mle.result.converged else "wald", quantities=quantities, prob=prob, **options)
        for m in chosen
    }
    frame = pd.DataFrame(
        {"posterior": bayes["estimate"], "posterior_lower": bayes["lower"], "posterior_upper": bayes["upper"]}
    )
    frame[mle.result.method] = tables[chosen[0]]["estimate"]
    for method, table in tables.items():
        frame[f"{method}_lower"], frame[f"{method}_upper"] = table["lower"], table["upper"]
        frame[f"{method}_ratio"] = (bayes["upper"] - bayes["lower"]) / (table["upper"] - table["lower"])
    failures = dict(zip(post.model.components, post.result.problem.data.rows.known_cause_counts(), strict=True))
    reasons, flagged = [], {method: table.flagged() for method, table in tables.items()}
    for key in frame.index:
        known_failures = failures.get(key[0], post.model.data.n_failures)
        by_method = [
            _reason(bayes.loc[key], table.loc[key], method, known_failures) for method, table in flagged.items()
        ]
        reasons.append(" ".join(dict.fromkeys(filter(None, by_method))))
    frame["reason"] = reasons
    notes = [
        *filter(None, [wanted_of(post.result.problem, quantities).remark]),
        *dict.fromkeys(post.warnings + mle.warnings),
    ]
    title = f"{percent(prob)} intervals"
    drawn = {"posterior": bayes.astype({"note": str}), **{METHODS[m]: pd.DataFrame(t) for m, t in tables.items()}}
    drawn = {name: table.set_axis(with_symbols(post.result.problem, table.index)) for name, table in drawn.items()}
    caption = (
        f"{title} from the Bayesian fit (posterior) and from the point fit ({mle.result.method}). A ratio below 1 "
        "means that the Bayesian interval is narrower."
    )
    return Table.of(frame, caption, notes, partial(forest, drawn, post.model.components, title))


def forest(tables: dict[str, pd.DataFrame], components: Sequence[str], title: str) -> "Figure":
    """Draw a forest plot of several tables of intervals."""
    from bayesmask.plots import estimates, style

    def by_member(table: pd.DataFrame) -> pd.DataFrame:
        """All shares of totals go in one panel, each under its own component."""
        keys = [
            (name.removeprefix(SHARE), "share") if name.startswith(SHARE) else (owner, name)
            for owner, name in table.index
        ]
        table = table.set_axis(pd.MultiIndex.from_tuples(keys))
        return table[~table.index.duplicated()]

    regrouped = {name: by_member(table) for name, table in tables.items()}
    return estimates.forest(regrouped, style.Colours(components), title)


def same_data(one: SeriesModel, other: SeriesModel) -> bool:
    """Tell whether two models describe the same records."""
    if one.data is other.data:
        return True
    ours, theirs = (model.data.to_frame().iloc[:, :7] for model in (one, other))
    for frame in (ours, theirs):
        frame["candidates"] = frame["candidates"].map(
            {label: "|".join(sorted(label.split("|"))) for label in frame["candidates"].unique()}
        )
    if (births := one.data.records.births) is None or other.data.records.births is None:
        return births is other.data.records.births and ours.equals(theirs)
    return ours.equals(theirs) and np.array_equal(np.sort(births), np.sort(other.data.records.births))


def _with_parameter_notes(result: Result, quantities: Quantities, prob: float) -> pd.DataFrame:
    """Tabulate the quantities, with the parameters' rows as the summary gives them."""
    table, summary = result.frame(wanted_of(result.problem, quantities), prob), result.parameter_frame(prob)
    free = summary[(result.problem.parameters.row_to_free >= 0)[result.problem.parameters.reported]]
    table.iloc[: len(free)] = free[[*FIGURES, "note"]]
    return table


def _with_expected_information(result: PointResult, information: Information | None) -> PointResult:
    if result.problem.parameters.effect_blocks or result.problem.formula.symptoms:
        raise ValueError(
            "A model with symptoms=, groups= or a flexible part has no expected information. Use the 'wald' method, "
            "which rests on the observed information."
        )
    if information is None:
        raise ValueError(
            "Expected information depends on the design. Pass information=diagnostics.expected_information(...)."
        )
    parameters, theirs = result.problem.parameters, information.normal.optimum
    order = information.matrix.index.get_indexer(parameters.free_index)
    if (order < 0).any() or len(order) != len(theirs.centre):
        raise ValueError("information must be on the same parameters as the fit.")
    flat = np.hstack([theirs.flat[order], result.optimum.flat])
    return replace(result, optimum=replace(result.optimum, axes=theirs.axes[order], flat=flat))


def _reason(bayes: pd.Series, other: pd.Series, method: str, failures: float) -> str:
    """Explain why two intervals differ, or return nothing if they agree."""
    name = "Wald" if method.startswith(("wald", "expected")) else METHODS[method]
    note = other["note"]
    if Flag.NO_ESTIMATE in note:
        return f"There is no MLE, and so no {name} interval; the Bayesian estimate exists only because of the prior."
    if (
        Flag.MIRRORED_MLE in note or (Flag.NOT_IDENTIFIED in note and (name == "Wald" or Flag.MIRRORED in note))
    ) and Flag.ZERO_HAZARD not in note:
        return (
            f"The data do not identify it, so a {name} interval means nothing, and the Bayesian one reflects the prior."
        )
    if np.isnan(other["lower"] + other["upper"]):
        if name != "Wald":
            return f"There is no {name} interval: {note}."
        on_boundary = note.has(Flag.BOUNDARY, Flag.ZERO_HAZARD)
        why = "The MLE is on the boundary" if on_boundary else str(note).capitalize()
        return f"{why}, so a {name} interval means nothing here."
    if Flag.OPEN_ENDED in note:
        return "The data set no limit on one side, so on that side the Bayesian limit comes from the prior."
    if Flag.IMPOSSIBLE_VALUES in note:
        return "The Wald interval on the natural scale includes impossible values: the likelihood is far from normal."
    width, posterior_width = other["upper"] - other["lower"], bayes["upper"] - bayes["lower"]
    with np.errstate(all="ignore"):
        shift = abs(bayes["lower"] + bayes["upper"] - other["lower"] - other["upper"]) / 2
        agree = 0.8 <= posterior_width / width <= 1.25 and shift <= 0.15 * width
    if agree or posterior_width == width == 0:
        return ""
    if Flag.PRIOR_DRIVEN in bayes["note"]:
        return "The prior says more about it than the data do, and only the Bayesian fit uses the prior."
    if failures < FEW_FAILURES:
        return (
            "Few failures are known to be this part's, so its likelihood is skewed and the prior matters; the "
            f"{name} interval assumes many failures."
        )
    return "The likelihood is skewed, or the prior pulls the estimate; see diagnostics.prior_sensitivity."
