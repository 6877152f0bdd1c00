"""The formula's terms as numbers, for many parameter values at once and in bounded memory."""

from collections.abc import Iterator

import numpy as np

from bayesmask.engine.graph import run
from bayesmask.engine.maths import Tensor
from bayesmask.likelihood.formula import Formula
from bayesmask.likelihood.mesh import Arrays, with_mesh
from bayesmask.likelihood.terms import Points, Terms

CHUNK = 2**16  # numbers in one intermediate array: small enough to stay in the processor's cache


def on_columns(formula: Formula, kind: str, columns: Arrays, tables: np.ndarray, by_cause: bool = False) -> np.ndarray:
    """The terms as (causes x) draws x points, from tables of slots x draws x 1."""

    def build(s: dict[str, Tensor]) -> list[Tensor]:
        return [(formula.by_cause if by_cause else formula.term)(kind, s["table"], s)]

    work = len(formula.names) * (
        8 * len(columns["owner"]) if "owner" in columns else len(columns["log_t"]) * _cost(formula, kind)
    )
    size = max(1, 4 * CHUNK // work)
    key = (formula.key, kind, by_cause)
    parts = [
        run(key, build, ["table"], table=tables[:, i : i + size], **columns)[0] for i in range(0, tables.shape[1], size)
    ]
    return np.concatenate(parts, axis=-2)


def in_chunks(
    terms: Terms, kind: str, points: Points, tables: np.ndarray, by_cause: bool = False
) -> Iterator[tuple[slice, np.ndarray]]:
    """`on_columns` for one slice of the points after another, with spans integrated to full accuracy."""
    formula, draws = terms.formula, tables.shape[1]
    size = max(
        32, min(CHUNK // (len(formula.names) * _cost(formula, kind)), 32 * CHUNK // (draws * len(formula.names)))
    )
    for start in range(0, len(points), size):
        some = slice(start, start + size)
        columns = terms.columns(kind, points.take(some))
        if kind == "span":
            columns = with_mesh(formula, columns, spread_out(tables))
        yield some, on_columns(formula, kind, columns, tables, by_cause)


def each(terms: Terms, kind: str, points: Points, tables: np.ndarray) -> np.ndarray:
    """Each point's term times its weight, as draws x points."""
    return np.concatenate([values for _, values in in_chunks(terms, kind, points, tables)], axis=1) * points.weight


def total(terms: Terms, tables_of_points: dict[str, Points], tables: np.ndarray) -> np.ndarray:
    """The log-likelihood for each draw."""
    sums = np.zeros(tables.shape[1])
    for kind, points in tables_of_points.items():
        for some, values in in_chunks(terms, kind, points, tables):
            sums += (values * points.weight[some]).sum(axis=1)
    return sums


def spread_out(tables: np.ndarray, most: int = 16) -> np.ndarray:
    """A few of the draws, chosen to include the extremes of each parameter."""
    if tables.shape[1] <= most:
        return tables
    values = tables[..., 0]
    order = np.argsort(-values.std(axis=1), kind="stable")
    extremes = np.column_stack([values.argmin(axis=1), values.argmax(axis=1)])[order].ravel()
    chosen = list(dict.fromkeys([0, *extremes[: most - 4], *np.linspace(0, values.shape[1] - 1, most).astype(int)]))
    return tables[:, chosen[:most]]


def _cost(formula: Formula, kind: str) -> int:
    """Roughly how many hazards one point takes."""
    nodes = 1 if kind != "span" or formula.structure.proportional else 16 if formula.needs_mesh else 8 * formula.panels
    return nodes * (100 if any(part.family.cumulative_hazard is None for part in formula.structure.parts) else 1)
