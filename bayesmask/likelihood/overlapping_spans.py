"""Spans that overlap, integrated once between them.

Units with the same covariates share one integrand, h_k R. Along each *chain* of overlapping spans its integral is
accumulated from one end of a span to the next, and a span's is the difference between its two ends. That difference
loses its digits where hardly a unit is left, so whoever uses this layout checks it against the plain one.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pytensor.tensor as pt

from bayesmask.engine.maths import TINY, Tensor
from bayesmask.likelihood.quadrature import DEPTH, ORDER, Span, integrate
from bayesmask.likelihood.symptoms import BLANK
from bayesmask.likelihood.system import System

type Arrays = dict[str, np.ndarray]

ANY_CAUSE = {"log_w": 0.0, "listed": 1.0, "symptoms": BLANK}
CONVERGENCE = 3.0  # on a panel that the mesh accepts, each further node is taken to divide the error by this squared


def shared(columns: Arrays, covariate_pattern: np.ndarray, with_mesh: Callable[[Arrays], Arrays]) -> Arrays | None:
    """Add quadrature nodes for each chain to the spans' columns. Return None if too few overlap to gain by it."""
    top, n = columns["log_t"], len(covariate_pattern)
    start = np.where(columns["depth"] < DEPTH, top - columns["depth"], top.min() - DEPTH)
    ends = np.array([np.tile(covariate_pattern, 2), np.append(start, top).round(13)])
    (_, edge), example, index = np.unique(ends, axis=1, return_index=True, return_inverse=True)
    last = np.cumsum(np.bincount(index, np.repeat([1, -1], n))) == 0  # the edges at which a chain ends
    first = np.append(True, last[:-1])
    if 3 * first.sum() > n or (index[:n] == index[n:]).any():
        return None
    chains = {name: column[..., example[first] % n] for name, column in columns.items()}
    chains |= {name: np.full_like(chains[name], value) for name, value in ANY_CAUSE.items() if name in columns}
    mesh = with_mesh(chains | {"log_t": edge[last], "depth": edge[last] - edge[first]})
    edges = np.split(edge, np.flatnonzero(first)[1:])
    at, step = zip(
        *(_nodes(chain_edges, np.sort(mesh["low"][mesh["owner"] == i])) for i, chain_edges in enumerate(edges)),
        strict=True,
    )
    sizes = np.array([len(nodes) for nodes in at])
    earlier = np.repeat(sizes.cumsum() - sizes, [len(chain_edges) for chain_edges in edges])
    passed = (earlier + np.concatenate(list(map(np.searchsorted, at, edges))))[index]  # nodes before each end of a span
    return columns | {
        "origin": edge[first],
        "chain_x": chains["x"],
        "chain": np.repeat(np.arange(len(sizes)), sizes),
        "at": np.concatenate(at),
        "step": np.concatenate(step),
        "before": passed[:n],
        "after": passed[n:],
    }


def _nodes(edges: np.ndarray, lows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return sorted nodes and weights on a mesh's panels, cut at these edges. A sliver of a panel needs few nodes."""
    panels = np.concatenate([edges[:1], lows[1:], edges[-1:]])
    cuts = np.union1d(edges, panels)
    low, width = cuts[:-1], np.diff(cuts)
    share = width / np.diff(panels)[np.searchsorted(panels, low, side="right") - 1]
    orders = np.ceil(ORDER * np.log(CONVERGENCE) / np.log(CONVERGENCE / share) - 1e-9).clip(2).astype(int)
    rules = []
    for order in np.unique(orders):
        (roots, weights), chosen = np.polynomial.legendre.leggauss(order), orders == order
        half = width[chosen, None] / 2
        rules.append([(low[chosen, None] + half * (roots + 1)).ravel(), (half * weights).ravel()])
    nodes, weights = np.hstack(rules)
    return np.sort(nodes), weights[nodes.argsort()]


def log_integrals(system: System, columns: Mapping[str, Tensor]) -> Tensor:
    """Build the log of each span's integral of h_k R, up to a factor that its causes have in common."""
    chains = System(system.structure, system.values, columns["chain_x"])
    start = chains.total(columns["origin"], cap=True)[..., columns["chain"]]
    nothing = pt.zeros_like(start[..., :1])
    pieces = integrate(chains.at(columns["chain"]), Span(nothing, start, nothing), columns["at"][None], columns["step"])
    running = pt.concatenate([pt.zeros_like(pieces[..., :1]), pieces.cumsum(axis=pieces.ndim - 1)], axis=-1)
    return pt.log(running[..., columns["after"]] - running[..., columns["before"]] + TINY)
