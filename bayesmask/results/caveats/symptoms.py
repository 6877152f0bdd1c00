"""Warnings about symptoms: one that the model leaves unused, and estimates of 0 that narrow the lives' intervals."""

import numpy as np
import pandas as pd

from bayesmask.data.records import Records
from bayesmask.likelihood.symptoms import BLANK, as_label, read_column, symptom_codes
from bayesmask.model.column_uses import column_uses
from bayesmask.model.identifiability.undiagnosed import possible_causes
from bayesmask.model.masking_association import masking_association
from bayesmask.model.problem import Problem
from bayesmask.reading.columns.candidates import identity
from bayesmask.text import listing

FALSE_ALARMS = 1e-3  # the chance that a fit names any column on which the masking does not depend
CLEAR_DISTANCE = 0.15  # a smaller difference in the shares of a column's values is not worth a warning
GLANCE = 2000  # rows that are enough to pass over most columns, so that large data cost little
ZERO = 1e-6  # a probability below this is estimated to be 0
HIDDEN_ERRORS = 0.7  # standard errors of a part's failures; so much more would widen its interval by over a fifth


def symptom_like_columns(problem: Problem) -> list[str]:
    """List the unused columns that hold a few distinct values, and are filled in only for failures."""
    data = problem.data
    used = {"true_cause", *column_uses(problem)}
    used |= {data.history.column} if data.history else set()
    survivors, failures = np.flatnonzero(~data.rows.failed), np.flatnonzero(data.rows.failed)
    columns = []
    for source in [name for name in data.extra.columns if name not in used]:
        cells = data.extra[source]
        few = cells.iloc[failures[:GLANCE]].dropna()
        if few.dtype.kind in "mM" or few.astype(str).nunique() > len(few) / 2:
            continue
        if all(_is_blank(cells.iloc[rows]) for rows in (survivors[:GLANCE], survivors)):
            columns.append(source)
    return columns


def _is_blank(cells: pd.Series) -> bool:
    return not any(map(as_label, cells.dropna().astype(str).unique()))


def of_unused_symptoms(problem: Problem) -> list[str]:
    """Warn of each such column that differs clearly between the masked failures and the diagnosed ones."""
    data, messages = problem.data, []
    if len(np.unique(data.rows.sets[data.rows.set_counts() > 0].sum(axis=1) == 1)) < 2:
        return []
    columns = symptom_like_columns(problem)
    for source in columns:
        test = masking_association(data, source)
        clear = test and test.p_value < FALSE_ALARMS / len(columns) and test.distance > CLEAR_DISTANCE
        if test and clear and not _restates_diagnosis(data, source):
            otherwise = (
                " If it was known before the failure, use covariates= instead." if data.rows.failed.all() else ""
            )
            messages.append(
                f"The column {source!r} is not used, and it differs between masked and diagnosed failures: "
                f"{test.masked_with:.0%} of the failures with {test.value!r} are masked, against "
                f"{test.masked_without:.0%} of the others. If it hints at the cause, the masked failures are being "
                f"shared out wrongly. Add it to the model with symptoms={[*problem.specification.symptoms, source]} "
                f"(--symptoms on the command line).{otherwise}"
            )
    return messages


def _restates_diagnosis(data: Records, source: str) -> bool:
    """Tell whether a column is another form of the diagnosis: it names parts, fixes the set or follows from it."""
    codes, labels = read_column(data, source)
    filled = codes != BLANK
    pairs = np.unique(data.rows.listed[filled] * np.int64(len(labels) + 1) + codes[filled])
    names_parts = set(map(identity, labels)) <= set(map(identity, data.components))
    return names_parts or any(len(np.unique(side)) == len(pairs) for side in np.divmod(pairs, len(labels) + 1))


def of_zero_probabilities(problem: Problem, values: np.ndarray) -> list[str]:
    """Warn where an MLE of 0, which the Wald intervals take as known, keeps many masked failures from a part.

    Had the part caused one more diagnosed failure with that symptom, it would get a like share of the masked ones.
    """
    data, symptoms, messages = problem.data, problem.formula.symptoms, []
    for symptom, codes in zip(symptoms, symptom_codes(symptoms, data), strict=True):
        code_of, possible, counts = possible_causes(data, codes)
        by_level, masked = (
            (code_of == np.arange(1, len(symptom.levels) + 1)[:, None]) * counts,
            possible.sum(axis=1) > 1,
        )
        at_stake = (by_level * masked) @ possible / (by_level @ ~masked + 1)[:, None]
        hidden = at_stake * (symptom.probabilities(values, len(data.components))[:, 0].T < ZERO)
        if (narrow := np.hypot.reduce(hidden) > HIDDEN_ERRORS * np.sqrt(data.rows.known_cause_counts() + 1)).any():
            levels = [repr(symptom.levels[i]) for i in dict.fromkeys(hidden[:, narrow].argmax(axis=0))]
            messages.append(
                f"The estimate gives {listing(np.array(data.components, object)[narrow])} no failures with "
                f"{symptom.source} = {listing(levels, 'or')}, and the intervals take that as known. Few such failures "
                "were diagnosed and many are masked, so the intervals are too narrow. Use bm.sample or bm.fit_map."
            )
    return messages
