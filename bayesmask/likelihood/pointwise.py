"""The likelihood row by row."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayesmask import masking as mechanisms
from bayesmask.data import MaskedData
from bayesmask.data.records import Records
from bayesmask.engine.graph import run
from bayesmask.engine.maths import IMPOSSIBLE
from bayesmask.families import Lifetime
from bayesmask.likelihood import evaluation, packed
from bayesmask.likelihood.accuracy import warn_if_inaccurate
from bayesmask.likelihood.covariates import design
from bayesmask.likelihood.exposure import structure_for, with_past_exposure
from bayesmask.likelihood.formula import Formula
from bayesmask.likelihood.nodes import Likelihood
from bayesmask.likelihood.parts import Parts, known
from bayesmask.reading.reader import read_data, warn_of


def log_likelihood(
    data: MaskedData | pd.DataFrame | str, parts: Mapping[str, Lifetime], masking: mechanisms.Mechanism | None = None
) -> np.ndarray:
    """Compute the log-likelihood of one unit of each row, in the data's time unit. Counts are not applied.

    In a log of repairs it is that of the period which the row ends, given all that went before.

    Parameters
    ----------
    data
        A `MaskedData`, or anything that `read_data` reads.
    parts
        Each component's life, such as ``{"pump": bm.Weibull(1.3, 900)}``. A value may be an array with
        one number per row. Components that the data never name are allowed.
    masking
        A mechanism from `bm.masking`; by default masking is ignorable.

    Returns
    -------
    numpy.ndarray
        One value for each row, in the data's order. It is minus infinity for a row that these lives cannot produce.

    Examples
    --------
    >>> frame = pd.DataFrame({"time": [1.0, 2.0], "status": ["exact", "right"], "candidates": ["A|B", ""]})
    >>> bm.log_likelihood(frame, {"A": bm.Exponential(0.25), "B": bm.Exponential(0.75)}).round(3).tolist()
    [-1.0, -2.0]
    """
    if not isinstance(data, MaskedData):
        data = read_data(data, components=[str(name) for name in parts])
    records, lives = aligned(data.records, parts)
    warn_of(records.unused_warnings({name for column in lives.columns for name in column.inputs}))
    values, x = lives.values(), design(records.extra, lives.columns, records.where)
    structure = structure_for(lives.structure, records, x)
    formula = Formula(structure, known(mechanisms.resolve(masking), lives.names), lives.names)
    likelihood = Likelihood.of(formula, records, x)
    if values.shape[1] == 1:
        warn_if_inaccurate(formula, records, values[:, None])
        return by_row(likelihood, len(records), values[:, None])[0]
    if values.shape[1] != len(records):
        raise ValueError(f"parts has {values.shape[1]} values for a parameter, but the data have {len(records)} rows.")
    value = packed.pack(replace(records.rows, count=np.ones(len(records))), records.components, records.births)
    repaired = records.history is not None
    key = (formula.key, formula.panels, formula.masking.key(formula.names), repaired, "packed")
    x = with_past_exposure(structure, records, x)
    return run(key, lambda s: [packed.logp(formula, repaired=repaired, **s)], value=value, values=values, x=x)[0]


def aligned(data: Records, parts: Mapping[str, Lifetime]) -> tuple[Records, Parts]:
    """Return the data and the parts with the same components, in the same order."""
    lives = Parts.of(parts, data.extra, data.components)
    if lives.names != data.components:
        data = read_data(MaskedData(data), components=lives.names).records
    return data, lives


def by_row(likelihood: Likelihood, n: int, values: np.ndarray) -> np.ndarray:
    """Compute the log-likelihood of one unit of each row, as draws x rows."""
    out = np.zeros((values.shape[1], n))
    for kind, nodes in likelihood.nodes.items():
        if len(nodes):
            distinct, index = nodes.collapse()
            terms = evaluation.each(likelihood, kind, replace(distinct, weight=np.ones(len(distinct))), values)
            entering = (nodes.diagnosis == 1) & (kind == "survival")
            out[:, likelihood.rows[kind][~entering]] += terms[:, index[~entering]]
            out[:, likelihood.rows[kind][entering]] -= terms[:, index[entering]]
    out[out < IMPOSSIBLE] = -np.inf
    return out


def cause_probabilities(
    likelihood: Likelihood, values: np.ndarray, reduce: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the failed rows, and ``reduce`` of each one's cause probabilities, as rows x causes x figures.

    ``reduce`` turns probabilities (cases x draws) into figures (cases x figures), a chunk at a time.
    """
    rows, results, m = [], [], len(likelihood.formula.names)
    for kind in ("exact", "span"):
        if len(nodes := likelihood.nodes[kind]):
            if kind == "exact" and likelihood.formula.structure.proportional and len(likelihood.formula.names) > 1:
                nodes = replace(nodes, log_t=np.full(len(nodes), nodes.log_t.mean()))  # h_k / h is the same at any age
            distinct, index = nodes.collapse()
            chunks = evaluation.in_chunks(likelihood, kind, distinct, values, by_cause=True)
            shares = (softmax(terms, axis=0).transpose(2, 0, 1) for _, terms in chunks)
            figures = np.concatenate([reduce(s.reshape(-1, values.shape[1])) for s in shares])
            results.append(figures.reshape(len(distinct), m, -1)[index])
            rows.append(likelihood.rows[kind])
    if not rows:
        raise ValueError("The data hold no failure to attribute.")
    order = np.argsort(np.concatenate(rows))
    return np.concatenate(rows)[order], np.concatenate(results)[order]
