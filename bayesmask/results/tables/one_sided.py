"""One-sided answers: the probability that a quantity meets a requirement, and a bound on it.

A posterior counts its draws, with the Monte Carlo errors of Vehtari et al. (2021). A point fit uses the normal
approximation of its Wald intervals, so that each of its two answers is the inverse of the other.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from bayesmask.answers.questions import Covariates
from bayesmask.answers.requirement import Requirement, Threshold
from bayesmask.inference.draws import MIN_DRAWS
from bayesmask.results.caveats.notes import Flag, Note, flag_where, has_flag, joined
from bayesmask.results.summaries.base import Result
from bayesmask.results.summaries.named import NamedSummary, summarize
from bayesmask.results.summaries.posterior import SampledResult
from bayesmask.results.summaries.wald import Wald
from bayesmask.results.tables.table import Table, percent, quantiles

FEW_DRAWS = 10  # effective draws beyond a bound, below which the error of its tail probability is over 30%
MET, NOT_MET, NOT_SHOWN, NO_ANSWER = "met", "not met", "not shown", "no answer"


def probability(result: Result, name: str, threshold: Threshold, covariates: Covariates) -> Table:
    """Tabulate the probability, or for a point fit the confidence, that a quantity is beyond a threshold."""
    summary = summarize(result, name, covariates)
    frame = _probabilities(result, summary, threshold)
    if isinstance(result, SampledResult):
        caption = f"Posterior probability that {name} is {threshold}, and its Monte Carlo standard error."
    else:
        caption = f"Confidence at which {name} is shown to be {threshold}."
    return Table.of(frame, caption, [*summary.remarks, *_meaning(result), *_explanations(frame, "estimate")])


def bound(result: Result, name: str, prob: float, side: str, covariates: Covariates) -> Table:
    """Tabulate the value that a quantity lies above, or below, with this probability or confidence."""
    require_level(prob)
    if side not in ("lower", "upper"):
        raise ValueError(f"side must be 'lower' or 'upper'; got {side!r}.")
    summary = summarize(result, name, covariates, _two_sided(prob))
    frame = _bounds(result, summary, prob, side == "lower")
    heading = f"One-sided {percent(prob)} {side}"
    if isinstance(result, SampledResult):
        caption = f"{heading} credible bound on {name}, and its Monte Carlo standard error."
    else:
        caption = f"{heading} confidence bound on {name}, by {_approximation(result)}."
    return Table.of(frame, caption, [*summary.remarks, *_explanations(frame, "estimate")])


def requirement_table(result: Result, requirements: Sequence[Requirement], prob: float) -> Table:
    """Judge each requirement at the level ``prob``, in a row under its label.

    The columns are the ``probability`` that it holds, the quantity's ``estimate``, its one-sided ``bound`` on the side
    that the requirement guards, the ``verdict`` and the ``note``.
    """
    require_level(prob)
    summaries = {name: summarize(result, name, None, _two_sided(prob)) for name in {r.quantity for r in requirements}}
    rows, remarks = [], []
    for component, name, threshold in requirements:
        summary = summaries[name]
        chance = _probabilities(result, summary, threshold).loc[component]
        limit = _bounds(result, summary, prob, threshold.above).loc[component]
        row = summary.frame.index.get_loc(component)
        note = chance["note"] | limit["note"] | (Note.of(Flag.MEDIAN) if summary.is_median[row] else Note())
        estimate = summary.frame["estimate"].iloc[row]
        rows.append((chance["estimate"], estimate, limit["estimate"], _verdict(chance["estimate"], prob), note))
        remarks += summary.remarks
    index = pd.Index([requirement.label for requirement in requirements], name="requirement")
    frame = pd.DataFrame(rows, index, ["probability", "estimate", "bound", "verdict", "note"])
    word = "probability" if isinstance(result, SampledResult) else "confidence"
    caption = f"Requirements: the {word} that each holds, the estimate, and its one-sided {percent(prob)} bound."
    verdicts = (
        f"A requirement is {MET} if that {word} is at least {percent(prob)}, {NOT_MET} if its opposite has that "
        f"{word}, and otherwise {NOT_SHOWN}: the data leave it open."
    )
    notes = [verdicts, *dict.fromkeys(remarks), *_meaning(result), *_explanations(frame, "probability")]
    return Table.of(frame, caption, notes)


def require_level(prob: float) -> None:
    if not 0 < prob < 1:
        raise ValueError(f"prob is a probability between 0 and 1, such as 0.9; got {prob}.")


def meets(evaluated: np.ndarray, threshold: Threshold) -> np.ndarray:
    """Say which values are beyond the threshold. An infinite life is above any."""
    return evaluated > threshold.value if threshold.above else evaluated < threshold.value


def effective_draws(result: SampledResult, indicators: np.ndarray) -> np.ndarray:
    """Give the effective sample size of each row's mean. A row that never varies gets the parameters' median one."""
    chains = indicators.reshape(len(indicators), *result.draws.free.shape[1:]).astype(float)
    sizes = np.full(len(chains), float(np.fmin(np.median(result.draws.ess), indicators.shape[1])))
    if (varies := np.ptp(chains, axis=(1, 2)) > 0).any() and chains.shape[2] >= MIN_DRAWS:
        sizes[varies] = array_stats.ess(chains[varies], method="mean")
    return sizes


def _two_sided(prob: float) -> float:
    """Give the level of the interval that ends at a one-sided bound, so that both carry the same notes."""
    return max(abs(2 * prob - 1), 0.01)


def _probabilities(result: Result, summary: NamedSummary, threshold: Threshold) -> pd.DataFrame:
    notes = summary.frame["note"]
    if not isinstance(result, SampledResult):
        confidence = _wald(summary).confidence(*threshold)
        return pd.DataFrame({"estimate": np.where(_has_limits(summary), confidence, np.nan), "note": notes})
    met = meets(summary.evaluated, threshold)
    share = np.where(np.isnan(summary.evaluated).any(axis=1), np.nan, met.mean(axis=1))
    sizes = effective_draws(result, met)
    unanimous = np.isin(share, (0, 1)) & ~has_flag(notes, Flag.FIXED)
    limits = [
        _unanimous(p, size) if all_agree else Note() for p, size, all_agree in zip(share, sizes, unanimous, strict=True)
    ]
    mcse = np.where(unanimous, np.nan, np.sqrt(share * (1 - share) / sizes))
    return pd.DataFrame({"estimate": share, "mcse": mcse, "note": joined(notes, limits)}, notes.index)


def _unanimous(share: float, size: float) -> Note:
    """Limit a probability on which all the draws agree, at 95% (the rule of three), rounding to the safe side."""
    most = 1 - 0.05 ** (1 / size)
    digits = -math.floor(math.log10(most))
    most = math.ceil(most * 10**digits) / 10**digits
    return Note.of(Flag.EVERY_DRAW, round(1 - most, digits)) if share else Note.of(Flag.NO_DRAW, most)


def _bounds(result: Result, summary: NamedSummary, prob: float, lower: bool) -> pd.DataFrame:
    level, notes = 1 - prob if lower else prob, summary.frame["note"]
    if not isinstance(result, SampledResult):
        limits = np.where(_has_limits(summary), _wald(summary).quantiles(np.array([level]))[:, 0], np.nan)
        limits[has_flag(notes, Flag.MAY_BE_INFINITE) & (level > 0.5)] = np.inf
        return pd.DataFrame({"estimate": limits, "note": notes})
    limits = quantiles(summary.evaluated, np.array([level]))[0]
    sizes = effective_draws(result, summary.evaluated <= limits[:, None])
    errors = np.sqrt(level * (1 - level) / sizes)
    with np.errstate(invalid="ignore"):
        mcse = [
            np.ptp(quantiles(row, np.clip([level - error, level + error], 0, 1))) / 2
            for row, error in zip(summary.evaluated, errors, strict=True)
        ]
    few = (sizes * min(level, 1 - level) < FEW_DRAWS) & ~has_flag(notes, Flag.FIXED)
    return pd.DataFrame(
        {"estimate": limits, "mcse": mcse, "note": joined(notes, flag_where(few, Flag.FEW_DRAWS))}, notes.index
    )


def _wald(summary: NamedSummary) -> Wald:
    return Wald.of(summary.frame["estimate"].to_numpy(), summary.frame["sd"].to_numpy(), summary.links)


def _has_limits(summary: NamedSummary) -> np.ndarray:
    """Say which figures of a point fit have a Wald interval."""
    return summary.frame[["estimate", "sd", "lower"]].notna().all(axis=1).to_numpy()


def _verdict(chance: float, prob: float) -> str:
    if np.isnan(chance):
        return NO_ANSWER
    return MET if chance >= prob else NOT_MET if chance <= 1 - prob else NOT_SHOWN


def _approximation(result: Result) -> str:
    return "a normal approximation at the posterior's mode" if result.uses_prior else "the Wald (Fisher matrix) method"


def _meaning(result: Result) -> list[str]:
    """Say what a point fit's confidence is."""
    if isinstance(result, SampledResult):
        return []
    return [
        f"This is a point fit, so the confidence is the level at which the one-sided bound, by "
        f"{_approximation(result)}, just reaches the limit. For the probability that the requirement holds, use a "
        "posterior from bm.sample."
    ]


def _explanations(frame: pd.DataFrame, column: str) -> list[str]:
    """Explain the answers that are missing, or that the number of draws limits."""
    sentences = []
    if has_flag(frame["note"], Flag.EVERY_DRAW, Flag.NO_DRAW).any():
        sentences.append(
            "A probability of 0 or 1 is not a certainty: all the draws agree, and the note says how much so many draws "
            "can show."
        )
    if has_flag(frame["note"], Flag.FEW_DRAWS).any():
        sentences.append(f"Fewer than {FEW_DRAWS} effective draws lie beyond a bound. Sample again with more draws=.")
    if frame[column].isna().any():
        sentences.append(
            "A dash means that the fit sets no limits on that figure, for the reason in its note. A posterior from "
            "bm.sample gives an answer, and says if it rests on the prior."
        )
    return sentences
