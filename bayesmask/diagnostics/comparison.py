"""Model comparison by AIC, BIC and PSIS-LOO cross-validation (Vehtari, Gelman and Gabry, 2017)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy.special import logsumexp
from scipy.stats import chi2

from bayesmask.diagnostics.interval_comparison import same_data
from bayesmask.errors import SamplingError
from bayesmask.likelihood.nodes import Likelihood, combined_codes
from bayesmask.likelihood.pointwise import by_row
from bayesmask.likelihood.symptoms import symptom_codes
from bayesmask.masking import FixedSize, Ignorable
from bayesmask.model.series import SeriesModel, as_fitted
from bayesmask.parallel import Seed
from bayesmask.progress import Progress
from bayesmask.reading.reader import DataSource
from bayesmask.results.fit import Fit, SampledFit, is_posterior
from bayesmask.results.point_fit import optimize
from bayesmask.results.sampling import posterior_of
from bayesmask.results.tables.table import Table
from bayesmask.text import Printable, Section, counted

type Candidate = SeriesModel | Fit


def pareto_k_limit(draws: int) -> float:
    """Give the Pareto k above which so many draws are unreliable, as ArviZ does (Vehtari et al., 2024)."""
    return min(1 - 1 / np.log10(max(draws, 2)), 0.7)


@dataclass(frozen=True, eq=False, repr=False)
class Loo(Printable):
    """The result of `loo`.

    Attributes
    ----------
    elpd, se, p
        The expected log predictive density summed over units, its standard error, and the effective number
        of parameters.
    pointwise, pareto_k
        For one unit of each row, its log predictive density when left out, and the Pareto k of its importance
        weights. For a log of repairs there is one of each for every serial, in the order of their first rows.
    good_k
        The Pareto k above which a density is unreliable: 0.7, or less with fewer than about 2,200 draws.

    Examples
    --------
    >>> score = bm.diagnostics.loo(post)
    >>> score.pointwise.shape, bool(score.elpd < mle.loglik)
    ((150,), True)
    """

    elpd: float
    se: float
    p: float
    pointwise: np.ndarray
    pareto_k: np.ndarray
    good_k: float

    def _sections(self) -> Sequence[Section]:
        return [
            f"PSIS-LOO: elpd {self.elpd:.2f}, standard error {self.se:.2f}, {self.p:.1f} effective parameters.",
            _unreliable(self),
        ]


def _unreliable(score: Loo) -> list[str]:
    if not (bad := int((score.pareto_k > score.good_k).sum())):
        return []
    more_draws = "" if (score.pareto_k > pareto_k_limit(10**6)).any() else "sample more draws, "
    return [
        f"LOO is unreliable for {counted(bad, 'unit')} (Pareto k above {score.good_k:.2g}), because leaving one out "
        f"changes the fit too much. Check those rows, {more_draws}or tighten the priors."
    ]


def loo(post: SampledFit, *, progressbar: bool = True) -> Loo:
    """Score a posterior by leave-one-out cross-validation, with ArviZ's Pareto-smoothed importance sampling.

    It leaves out one unit at a time, censored ones too, however rows are counted. Identical rows are
    computed once, in chunks, so memory does not grow with the data. In a log of repairs it leaves out whole systems.

    Parameters
    ----------
    post
        A posterior.
    progressbar
        Whether long work reports on standard error.

    Returns
    -------
    Loo
        The expected log predictive density (elpd), which is higher for a model that predicts better.

    Examples
    --------
    >>> score = bm.diagnostics.loo(post)
    >>> bool(3 < score.p < 9)  # the model has 6 parameters
    True
    """
    if not is_posterior(post):
        raise TypeError("loo needs a posterior, from bm.sample. For a point fit compare its aic.")
    problem, values = post.result.problem, post.result.values
    data, rows, draws = problem.data, problem.data.rows, values.shape[1]
    if data.history:
        codes, unit = np.arange(len(data.units.counts)), data.units.of_row
    else:
        diagnosis = rows.listed, rows.cause, *symptom_codes(problem.formula.symptoms, data)
        codes = combined_codes([rows.time, np.nan_to_num(rows.upper), rows.status, rows.entry, *diagnosis, *problem.x])
        unit = np.full(len(rows), -1)  # identical rows are computed once
        unit[np.unique(codes, return_index=True)[1]] = np.arange(codes.max() + 1)
    order = np.argsort(unit, kind="stable")
    starts = np.searchsorted(unit[order], np.arange(unit.max() + 2))
    chunks = np.flatnonzero(np.diff(starts[:-1] // max(1, 2**21 // draws), prepend=-1, append=-1))
    efficiency, scores = float(np.nan_to_num(post.result.draws.ess.mean() / draws, nan=1.0)), []
    with Progress("Leaving out", progressbar) as progress:
        for first, last in pairwise(chunks):
            some = order[starts[first] : starts[last]]
            each = by_row(Likelihood.of(problem.formula, data.take(some), problem.x[:, some]), len(some), values)
            for terms in np.add.reduceat(each, starts[first:last] - starts[first], axis=1).T:
                log_weights, k = (
                    array_stats.psislw(terms, efficiency) if np.ptp(terms) > 1e-12 else (-np.log(draws), 0.0)
                )
                scores.append([logsumexp(terms + log_weights), logsumexp(terms) - np.log(draws), k])
            progress.update(int(last), int(chunks[-1]))
    count = data.units.counts
    pointwise, within, pareto_k = np.where(count > 0, np.array(scores, float)[codes].T, 0.0)
    return Loo(
        *_total(pointwise, count), float(count @ (within - pointwise)), pointwise, pareto_k, pareto_k_limit(draws)
    )


def compare_models(
    models: Mapping[str, Candidate] | Sequence[Candidate] | Candidate | DataSource,
    *,
    bayesian: bool = True,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Table:
    """Compare models of the same data by AIC, BIC and PSIS-LOO.

    Parameters
    ----------
    models
        Models or fits, in a list or by name. Or one model, or just data, to compare exponential components,
        Weibulls with a common shape, free Weibulls and flexible parts; each of those is also tested against the one
        before it by likelihood ratio (``lr``, ``p_value``). They keep the model's covariates and masking. Bends and
        group effects are integrated out, so only their sds count as parameters.
    bayesian
        Whether to sample and add ``elpd_loo``, its gap to the best (``elpd_diff``) and that gap's ``se_diff``.
    random_seed
        The seed for any sampling.
    progressbar
        Whether long work reports on standard error.

    Returns
    -------
    Table
        A row for each model, with any warnings of its fits in ``note``.

    Examples
    --------
    >>> bm.diagnostics.compare_models(pumps, bayesian=False).index.tolist()
    ['exponential', 'common shape', 'weibull', 'flexible']
    """
    if isinstance(models, list | tuple):
        models = {f"model {i + 1}": entry for i, entry in enumerate(models)}
    nested = not isinstance(models, Mapping)
    given: Mapping[str, Candidate | ValueError] = models if isinstance(models, Mapping) else _nested_models(models)
    named = {name: entry.model if isinstance(entry, Fit) else entry for name, entry in given.items()}
    usable = {name: model for name, model in named.items() if isinstance(model, SeriesModel)}
    _check_comparable(usable)
    columns = ["parameters", "loglik", "aic", "bic", *(["elpd_loo"] if bayesian else [])]
    rows: dict[str, dict[str, float | str]] = {name: dict.fromkeys(columns, np.nan) for name in named}
    pointwise = {}
    for name, model in named.items():
        if not isinstance(model, SeriesModel):
            rows[name]["note"] = str(model)
            continue
        notes: list[str] = []
        try:
            mle = optimize(problem := as_fitted(model).problem, "mle")
            rows[name] |= {"parameters": mle.dimension, "loglik": mle.loglik, "aic": mle.aic, "bic": mle.bic}
            notes += mle.warnings
            if bayesian:
                post = given[name]
                if not is_posterior(post):
                    post = Fit(posterior_of(problem, random_seed=random_seed, progressbar=progressbar))
                score = loo(post, progressbar=progressbar)
                rows[name]["elpd_loo"], pointwise[name] = score.elpd, score.pointwise
                notes += [*post.warnings, *_unreliable(score)]
        except (ValueError, SamplingError) as error:
            notes.append(str(error))
        rows[name]["note"] = " ".join(dict.fromkeys(notes))
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    if nested:
        frame["lr"] = (2 * frame["loglik"].diff()).clip(lower=0)
        frame["p_value"] = chi2.sf(frame["lr"], frame["parameters"].diff())
    if pointwise:
        winner = frame["elpd_loo"].idxmax()
        best, count = pointwise[winner], usable[winner].data.records.units.counts
        gaps = pd.DataFrame(
            {name: _total(terms - best, count) for name, terms in pointwise.items()}, ["elpd_diff", "se_diff"]
        )
        frame = frame.join(gaps.T)
    frame["note"] = frame.pop("note")
    caption = "Lower AIC and BIC are better."
    if not _same_earlier_records(list(usable.values())):
        frame[["loglik", "aic", "bic"]] = np.nan
        caption = "The models count different earlier records, so only elpd_loo, which scores the new ones, compares."
    if bayesian:
        caption += " Higher elpd_loo is better, by a clear margin if the gap is over twice se_diff."
    return Table.of(frame, caption)


def _same_earlier_records(models: list[SeriesModel]) -> bool:
    first, *others = ([one for one in model.earlier if one.weight] for model in models)
    return all(
        [one.weight for one in other] == [one.weight for one in first]
        and all(
            a.data is b.data or a.data.to_frame().equals(b.data.to_frame()) for a, b in zip(first, other, strict=True)
        )
        for other in others
    )


def _total(terms: np.ndarray, count: np.ndarray) -> tuple[float, float]:
    """Sum over units, and give its standard error."""
    n, scatter = count.sum(), count @ (terms - np.average(terms, weights=count)) ** 2
    return float(count @ terms), float(np.sqrt(scatter * n / max(n - 1, 1)))


def _nested_models(source: object) -> dict[str, SeriesModel | ValueError]:
    """Build the nested models. One that cannot be built gives its error."""
    source = source.model if isinstance(source, Fit) else source
    base = source if isinstance(source, SeriesModel) else SeriesModel(source, "exponential")
    steps = {"exponential": ("exponential", ()), "common shape": ("weibull", ("shape",)), "weibull": ("weibull", ())}
    steps["flexible"] = ("flexible", ())
    if len(base.components) == 1:
        del steps["common shape"]
    models: dict[str, SeriesModel | ValueError] = {}
    for name, (family, shared) in steps.items():
        try:
            models[name] = base.replace(family=family, shared=shared, priors=None, blocks=())
        except ValueError as error:
            models[name] = error
    return models


def _check_comparable(models: Mapping[str, SeriesModel]) -> None:
    def describes(model: SeriesModel) -> str:
        kinds = {
            Ignorable: "leaves out the probability of the candidate sets",
            FixedSize: "takes the sets' sizes as given",
        }
        return kinds.get(type(model.masking), "includes the probability of the candidate sets")

    if not models:
        raise TypeError("compare_models takes a mapping of named models or fits, or one model, or data.")
    (first, base), *others = models.items()
    for name, model in others:
        if not same_data(base, model):
            raise ValueError(
                f"{first!r} and {name!r} are fitted to different records, so their likelihoods are not comparable."
            )
        if set(base.symptoms) != set(model.symptoms):
            raise ValueError(
                f"The likelihoods are not comparable: each includes the probability of its symptoms, and {first!r} and "
                f"{name!r} have different ones. Give both the same symptoms=, or compare their answers instead."
            )
        if describes(base) != describes(model):
            raise ValueError(
                f"The likelihoods are not comparable: {first!r} {describes(base)}, and {name!r} {describes(model)}. "
                "State the masking in both; masking.Bernoulli(prior, structure='single') gives the ignorable estimates."
            )
