"""Rows packed as vectors of numbers, which is how a PyMC distribution must hold them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from bayesmask.data.rows import EXACT, INTERVAL, LEFT, RIGHT, Rows, index_sets
from bayesmask.engine.maths import IMPOSSIBLE, LOG_ZERO, Tensor
from bayesmask.likelihood.formula import Formula
from bayesmask.likelihood.quadrature import DEPTH

# And then an indicator for each component. Components go in sorted order, for these and for the cause, so that
# a packed row means the same whatever the order of the data or of a mapping of parts.
FIELDS = ("time", "upper", "status", "entry", "count", "cause")


def pack(rows: Rows, names: Sequence[str]) -> np.ndarray:
    """The rows as a matrix. PyMC would read NaN as missing, so ``upper`` is 0 where there is none."""
    rows = replace(rows, cause=np.append(_positions(names), -1)[rows.cause])
    listed = rows.sets[:, np.argsort(_positions(names))][rows.listed]
    return np.column_stack([*(np.nan_to_num(getattr(rows, name)) for name in FIELDS), listed])


def unpack(value: np.ndarray, names: Sequence[str]) -> Rows:
    """The inverse of `pack`."""
    time, upper, status, entry, count, cause = np.array(value[:, : len(FIELDS)].T, float)
    upper[status != INTERVAL] = np.nan
    sets = index_sets(value[:, len(FIELDS) + _positions(names)] > 0)
    cause = np.append(np.argsort(_positions(names)), -1)[cause.astype(int)]
    return Rows(time, upper, status.astype(np.int8), entry, count, cause.astype(np.int16), *sets)


def _positions(names: Sequence[str]) -> np.ndarray:
    return np.array([sorted(names).index(name) for name in names])


def logp(formula: Formula, value: Tensor, table: Tensor, x: Tensor, spans: bool = True) -> Tensor:
    """Each packed row's log-likelihood times its count. ``table`` is slots x 1 or slots x rows."""
    time, upper, status, entry, count, cause = (value[:, i] for i in range(len(FIELDS)))
    positions = _positions(formula.names)
    listed = value[:, len(FIELDS) + positions].T
    start, end = pt.switch(pt.eq(status, LEFT), entry, time), pt.switch(pt.eq(status, INTERVAL), upper, time)
    log_w = pt.switch((cause < 0) | pt.eq(cause, positions[:, None]), 0.0, LOG_ZERO)
    if not formula.live:
        log_w += formula.masking._log_weights(formula.names, listed, listed, [])

    def add(total: Tensor, kind: str, where: Tensor, age: Tensor, sign: int = 1) -> Tensor:
        at = pt.nonzero(where)[0]
        columns = {"log_t": pt.log(age[at]), "x": x[:, at], "log_w": log_w[:, at], "listed": listed[:, at]}
        columns["depth"] = pt.switch(start > 0, pt.log1p((end - start) / pt.maximum(start, 1e-300)), DEPTH)[at]
        return total[at].inc(sign * formula.term(kind, table if table.broadcastable[1] else table[:, at], columns))

    total = add(pt.zeros_like(time), "survival", start > entry, start)
    total = add(total, "survival", (start > entry) & (entry > 0), entry, -1)
    total = add(total, "exact", pt.eq(status, EXACT), time)
    # Without the quadrature, a row that needs it must not pass for a number.
    total = add(total, "span", status > RIGHT, end) if spans else pt.switch(status > RIGHT, np.nan, total)
    return pt.switch(count * total < IMPOSSIBLE, -np.inf, count * total)
