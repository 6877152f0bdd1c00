"""How much is masked, and what the parts' shares of the failures become if the masking may not be ignorable."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmask import masking as mechanisms
from bayesmask.answers.quantity import Quantity
from bayesmask.answers.questions import Questions
from bayesmask.diagnostics.masking_trends import masking_trends, trend_sentences
from bayesmask.diagnostics.refit import result_of
from bayesmask.errors import DataError, SamplingError
from bayesmask.masking import BySet
from bayesmask.model.by_set import share_bounds, unresolved_counts
from bayesmask.model.problem import Problem
from bayesmask.parallel import Seed
from bayesmask.results.caveats.notes import MIRRORS, Flag, has_flag
from bayesmask.results.fit import Fit
from bayesmask.results.sampling import posterior_of
from bayesmask.results.summaries.base import Result
from bayesmask.results.summaries.posterior import SampledResult
from bayesmask.results.tables.table import Table, percent
from bayesmask.text import Printable, Section, counted, duration, sections_of

SURVIVES = 0.9  # the probability from which a part is called the weakest outright, as in a report
# The refit is a short run, which gives a probability to within about 0.02. Its limits count the work and not seconds.
REFIT = {"draws": 300, "tune": 150, "chains": 2, "cores": 1}
MAX_R_HAT, MAX_DIVERGENT = 1.05, 0.02  # beyond these, even a rough answer cannot be trusted
MAX_FULL_SIZE = 100  # parameters, beyond which the refit has exponential parts
MAX_FULL_ROWS = 2_000  # likewise, of rows that cannot be compressed
MAX_SIZE = 600  # parameters, beyond which there is no refit
MAX_DRAWS = 1000
NOT_FINDINGS = (Flag.PRIOR_DRIVEN, Flag.NOT_IDENTIFIED, Flag.NO_ESTIMATE, *MIRRORS)


@dataclass(frozen=True, eq=False, repr=False)
class MaskingSummary(Printable):
    """The result of `masking_summary`.

    Attributes
    ----------
    masked
        The share of the failures whose candidate set is not a single part, whether or not a cause was confirmed later.
    trends
        That share by age, time and symptom, with a chi-squared ``p_value`` for each variable.
    shares
        Each part's share of the failures: the fit's ``estimate``; the estimate under `masking.BySet` (``by_set``), with
        its interval and the probability that the part is the weakest; and the ``least`` and the ``most`` that it may
        have caused of the failures seen, with no assumption about the masking.
    weakest
        The part with the largest share in the fit, or None if the data do not tell the parts apart.
    survives
        Whether that part is the weakest under `masking.BySet` with a probability of 90% or more. It is None if there
        is no such part or no refit.
    probabilities
        For a fit with `masking.BySet`, the probability of each candidate set under each cause. Otherwise None.
    mechanism
        Those estimates as a `masking.Table`, with which to `simulate`. It is None if any is missing.
    findings
        The same in sentences.

    Examples
    --------
    >>> model = bm.SeriesModel(bm.load_example("teardown"), "exponential", masking=bm.masking.BySet())
    >>> summary = bm.diagnostics.masking_summary(bm.fit_mle(model), refit=False)
    >>> summary.probabilities["estimate"].round(2).tolist()
    [0.17, 0.77]
    """

    masked: float
    trends: Table
    shares: Table
    weakest: str | None
    survives: bool | None
    probabilities: Table | None
    mechanism: mechanisms.Table | None
    findings: tuple[str, ...]

    def _sections(self) -> Sequence[Section]:
        return [list(self.findings), *(section for table in self.tables().values() for section in sections_of(table))]

    def tables(self) -> dict[str, Table]:
        # The tables that have any rows, by name.
        named = {"shares": self.shares, "trends": self.trends, "probabilities": self.probabilities}
        return {name: table for name, table in named.items() if table is not None and len(table)}


def masking_summary(fit: Fit, *, refit: bool = True, prob: float = 0.95, random_seed: Seed = 0) -> MaskingSummary:
    """Say how much is masked, whether that changes, and whether the weakest part survives `masking.BySet`.

    Parameters
    ----------
    fit
        Any fit of two or more components.
    refit
        Whether to sample the model briefly under `masking.BySet`, unless ``fit`` is such a posterior already. A model
        that is large, or has groups or flexible parts, is refitted with exponential parts, and the result says so.
    prob
        The level of the intervals.
    random_seed
        The seed of that refit.

    Returns
    -------
    MaskingSummary
        The findings, and their tables.

    Examples
    --------
    >>> summary = bm.diagnostics.masking_summary(mle, refit=False)
    >>> summary.weakest, summary.shares.loc["pump", ["least", "most"]].astype(float).round(2).tolist()
    ('pump', [0.16, 0.65])
    """
    result = result_of(fit).thinned(MAX_DRAWS)
    problem, rows = result.problem, result.problem.data.rows
    if len(problem.components) < 2 or not problem.data.n_failures:
        raise ValueError("Masking matters only with two or more components and some failures.")
    n_masked, unresolved = rows.set_counts() @ (rows.sets.sum(axis=1) != 1), unresolved_counts(rows).sum()
    masked, trends = float(n_masked / rows.set_counts().sum()), masking_trends(problem)
    later = f", of which {n_masked - unresolved:,.0f} had the cause confirmed later" if unresolved < n_masked else ""
    findings = [f"The cause is masked in {masked:.0%} of the failures ({n_masked:,.0f}{later})."]
    findings += trend_sentences(trends) if n_masked else []

    fitted = result.frame(_shares(problem), prob)
    frame = fitted[["estimate"]].assign(by_set=np.nan, lower=np.nan, upper=np.nan, p_weakest=np.nan)
    frame[["least", "most"]] = share_bounds(rows)
    doubtful = (has_flag(fitted["note"], *NOT_FINDINGS) | fitted["estimate"].isna()).to_numpy()
    leader = int(fitted["estimate"].fillna(0).argmax())
    contested = doubtful[leader] or (frame["most"][doubtful] > frame["estimate"].iloc[leader]).any()
    weakest, survives = None if contested else problem.components[leader], None
    under_by_set, notes = _under_by_set(result, random_seed) if refit and n_masked else (None, [])
    if under_by_set is not None:
        draws = (quantity := _shares(under_by_set.problem)).function(under_by_set.values)
        table = under_by_set.frame(quantity, prob, draws)
        frame[["by_set", "lower", "upper"]] = table[["estimate", "lower", "upper"]].to_numpy()
        frame["p_weakest"] = np.bincount(draws.argmax(axis=0), minlength=len(frame)) / draws.shape[1]
        frame["note"] = table["note"]
        survives = None if weakest is None else bool(frame["p_weakest"][weakest] >= SURVIVES)
    if weakest is not None and unresolved:
        findings.append(" ".join([*_verdict(frame, weakest, _by_set(problem)), *notes]))
    caption = (
        f"Each part's share of {"new systems' first" if problem.data.history else 'the'} failures up to age "
        f"{duration(_last_age(problem), problem.data.unit)}: as fitted, and under BySet with its {percent(prob)} "
        "interval. Of the failures seen, it caused from least to most, whatever the masking."
    )
    shares = Table.of(frame, caption, notes)
    return MaskingSummary(masked, trends, shares, weakest, survives, *_probabilities(result, prob), tuple(findings))


def _last_age(problem: Problem) -> float:
    return float(f"{np.exp(problem.watched.last):.3g}")


def _shares(problem: Problem) -> Quantity:
    """Give each part's share of the failures up to the last age watched."""
    incidence, names = Questions(problem).cumulative_incidence(_last_age(problem)), problem.components

    def share(values: np.ndarray) -> np.ndarray:
        each = incidence.function(values)
        return each / np.maximum(each.sum(axis=0), 1e-300)

    def beyond(*_: object) -> np.ndarray:
        return np.zeros((len(names), 1), bool)

    index = pd.Index(names, name="component")
    return Quantity(index, share, ["logit"] * len(names), involves=[names] * len(names), beyond=beyond)


def _by_set(problem: Problem) -> BySet:
    masking = problem.formula.masking
    return BySet(masking.spread) if isinstance(masking, BySet) else BySet()


def _under_by_set(result: Result, seed: Seed) -> tuple[SampledResult | None, list[str]]:
    """Return a posterior under `BySet` with any remark on it, or None with the reason."""
    problem, rows = result.problem, result.problem.data.rows
    if isinstance(result, SampledResult) and isinstance(problem.formula.masking, BySet):
        return result, []
    remedy = "Fit the model with masking=bm.masking.BySet() for the full answer."
    sizes = rows.sets.sum(axis=1)[rows.set_counts() > 0]
    size = sizes[sizes > 1].sum() + sum(len(s.levels) * len(problem.components) for s in problem.formula.symptoms)
    if size > MAX_SIZE:
        return None, [
            f"There was no refit under BySet, which would be slow with {counted(len(sizes), 'set')}. {remedy}"
        ]
    changes: dict[str, object] = {}
    notes = []
    many_rows = len(rows) > MAX_FULL_ROWS and (bool(problem.columns) or problem.structure.has_head_starts)
    slow = problem.parameters.effect_blocks or len(problem.structure.discontinuous) or many_rows
    if slow or (size + len(problem.parameters.free) > MAX_FULL_SIZE and not problem.structure.memoryless):
        changes = {"family": "exponential", "priors": None, "blocks": (), "shared": (), "covariates": (), "groups": ()}
        notes = [f"To save time, the refit under BySet has exponential parts and no covariates or groups. {remedy}"]
    try:
        variant = problem.varied(masking=_by_set(problem), **changes)
        refitted = posterior_of(variant, random_seed=seed, target_accept=0.9, **REFIT)  # type: ignore[arg-type]
    except (DataError, SamplingError) as error:
        return None, [f"There was no refit under BySet. {error}"]
    if refitted.draws.r_hat.max() > MAX_R_HAT or refitted.draws.stats["diverging"].mean() > MAX_DIVERGENT:
        return None, [f"A short refit under BySet did not converge. {remedy}"]
    return refitted, notes


def _verdict(frame: pd.DataFrame, weakest: str, masking: BySet) -> list[str]:
    """Say whether the weakest part stays so under `BySet`, and what holds with no assumption."""
    sentences, row, chances = [], frame.loc[weakest], frame["p_weakest"]
    if chances.notna().all():
        opening = (
            "If a set may be likelier under one of its members than under another, typically by a factor of up to "
            f"{np.exp(masking.spread):.2g} (masking.BySet),"
        )
        chance, likeliest = chances.map(lambda p: "over 99%" if p > 0.99 else f"{p:.0%}"), chances.idxmax()
        if row["p_weakest"] >= SURVIVES:
            outcome = f"the lead of {weakest} survives: it is first with a probability of {chance[weakest]}."
        elif likeliest == weakest:
            outcome = f"{weakest} still leads, but it is first with a probability of only {chance[weakest]}."
        else:
            outcome = (
                f"the lead of {weakest} does not survive: it is first with a probability of {chance[weakest]}, against "
                f"{chance[likeliest]} for {likeliest}."
            )
        sentences.append(f"{opening} {outcome}")
    certain = ", which is more than any other part" if row["least"] > frame["most"].drop(weakest).max() else ""
    bounds = f"{row['least']:.0%} to {row['most']:.0%}"
    return [
        *sentences,
        f"With no assumption about the masking, {weakest} caused {bounds} of the failures seen{certain}.",
    ]


def _probabilities(result: Result, prob: float) -> tuple[Table | None, mechanisms.Table | None]:
    """Tabulate the probabilities of a fit with `BySet`, and state them as a mechanism."""
    problem, masking = result.problem, result.problem.formula.masking
    if not isinstance(masking, BySet) or not len(pairs := masking.memberships(problem.components)):
        return None, None
    names, first = np.array(problem.components, object), problem.structure.starts[-1]
    sets = np.array(["|".join(names[sorted(members)]) for members in pairs.sets], object)
    index = pd.MultiIndex.from_arrays([sets[pairs.set_index], names[pairs.cause]], names=["candidates", "cause"])

    def function(values: np.ndarray) -> np.ndarray:
        return pairs.probabilities(values[first : first + len(pairs), :, 0])

    quantity = Quantity(index, function, ["logit"] * len(pairs), involves=[(name,) for name in names[pairs.cause]])
    table = result.table(quantity, prob, "Probability of each candidate set, given the cause")
    table.notes = ["The rest of a cause's probability is that of being listed alone."]
    if table["estimate"].isna().any():
        return table, None
    return table, masking.tabulated(problem.components, table["estimate"].to_numpy())
