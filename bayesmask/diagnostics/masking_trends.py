"""Whether the share of the failures that is masked changes with age, time or symptom, by Pearson's chi-squared test."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.stats import chi2_contingency

from bayesmask.data.records import Records
from bayesmask.errors import DataError
from bayesmask.likelihood.symptoms import OTHER, read_column
from bayesmask.model.problem import Problem
from bayesmask.reading.cells.dates import as_dates
from bayesmask.results.tables.table import Table
from bayesmask.text import duration, listing

MAX_BANDS = 4
MIN_EXPECTED = 5  # masked failures in a band, and unmasked ones, for the chi-squared approximation to hold
SIGNIFICANT = 0.01  # stricter than usual, as several variables are tested

type Bands = tuple[np.ndarray, list[str]]  # each row's band, or -1 if it is in none, and the bands' labels


def masking_trends(problem: Problem) -> Table:
    """Tabulate the share masked by (variable, band), with each variable's p-value for a constant share."""
    rows = problem.data.rows
    failures = rows.count * rows.failed
    masked = failures * (rows.sets.sum(axis=1) != 1)[rows.listed]
    rarer = min(masked.sum(), (failures - masked).sum())
    labelled = []
    if rarer >= 2 * MIN_EXPECTED:
        for variable, (band, labels) in _variables(problem, failures, MIN_EXPECTED * failures.sum() / rarer):
            n, k = (np.bincount(band + 1, weights, len(labels) + 1)[1:] for weights in (failures, masked))
            if np.count_nonzero(n) > 1 and 0 < k.sum() < n.sum():
                p_value = chi2_contingency(np.array([k, n - k])[:, n > 0], correction=False).pvalue
                labelled += [
                    (variable, labels[i], round(n[i]), k[i] / n[i], p_value) for i in np.flatnonzero(n).tolist()
                ]
    frame = pd.DataFrame(labelled, columns=["variable", "band", "failures", "masked", "p_value"])
    caption = "The share of the failures that is masked, with the p-value of the hypothesis that it is constant."
    return Table.of(frame.set_index(["variable", "band"]), caption)


def trend_sentences(trends: pd.DataFrame) -> list[str]:
    """Say with which variables the share masked changes, and with which it shows no change."""
    sentences, steady = [], []
    for variable, bands in trends.groupby("variable", sort=False):
        if bands["p_value"].iloc[0] < SIGNIFICANT:
            shares = bands["masked"].droplevel("variable")
            sentences.append(
                f"That share changes with {variable}, from {shares.min():.0%} ({shares.idxmin()}) to "
                f"{shares.max():.0%} ({shares.idxmax()})."
            )
        else:
            steady.append(str(variable))
    if sentences:
        sentences[-1] += (
            " Such a change does no harm in itself, but it can be a sign that the masking depends on the cause."
        )
    if steady:
        sentences.append(f"It shows no clear change with {listing(steady, 'or')}.")
    return sentences if len(trends) else ["The failures are too few, or too alike, to show whether that share changes."]


def _variables(problem: Problem, failures: np.ndarray, fewest: float) -> Iterator[tuple[str, Bands]]:
    """Cut each variable into bands of about ``fewest`` failures or more."""
    data = problem.data
    ages = {"age": data.rows.last_seen}
    if data.history:
        ages = {"the time since the last replacement": data.clock[0].last_seen, "the system's age": ages["age"]}
    for name, values in ages.items():
        band, edges = _quantile_bands(values, failures, fewest)
        yield name, (band, _labels([duration(float(f"{edge:.3g}"), data.unit) for edge in edges], "over"))
    symptoms = [symptom.source for symptom in problem.formula.symptoms]
    for source in data.extra.columns.difference(symptoms, sort=False):
        if (seconds := _seconds(data, source)) is not None:
            band, edges = _quantile_bands(seconds, failures, fewest)
            yield str(source), (band, _labels([str(pd.Timestamp(edge, unit="s").date()) for edge in edges], "after"))
    for source in symptoms:
        codes, labels = read_column(data, source)
        counts = np.bincount(codes, failures, len(labels) + 1)
        band = np.where(counts >= fewest, np.arange(len(counts)), len(counts))
        if counts[counts < fewest].sum() < fewest / MIN_EXPECTED:  # too rare to test, even together
            band[counts < fewest] = -1
        yield source, (band[codes], ["(blank)", *labels, OTHER])


def _seconds(data: Records, source: str) -> np.ndarray | None:
    """Read a column as each failure's date, with NaN where there is none. Return None if it does not hold dates."""
    values = data.extra[source]
    dated = data.rows.failed & values.notna().to_numpy()
    with suppress(DataError):  # dates that cannot all be read are left untested
        if values.dtype.kind in "OU":
            dated &= (values != "").to_numpy(bool, na_value=False)
        if dated.any() and values.dtype.kind in "MOU" and (dates := as_dates(values[dated], data.where)) is not None:
            seconds = np.full(len(data), np.nan)
            seconds[dated] = (dates - pd.Timestamp(0)).total_seconds()
            return seconds
    return None


def _quantile_bands(values: np.ndarray, failures: np.ndarray, fewest: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's band, and the values at which all bands but the last end."""
    used = (failures > 0) & ~np.isnan(values)
    if not used.any():
        return np.full(len(values), -1), np.zeros(0)
    bands = int(np.clip(failures[used].sum() // fewest, 1, MAX_BANDS))
    ends = np.quantile(values[used], np.arange(1, bands + 1) / bands, weights=failures[used], method="inverted_cdf")
    edges = np.unique(ends)[:-1]
    return np.where(used, np.searchsorted(edges, values), -1), edges


def _labels(edges: list[str], beyond: str) -> list[str]:
    between = [f"{low} to {high}" for low, high in pairwise(edges)]
    return [f"up to {edges[0]}", *between, f"{beyond} {edges[-1]}"] if edges else ["any"]
