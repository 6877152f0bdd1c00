"""Gauss-Legendre quadrature for the probability of failing from each cause within a span, given survival to its start.

For cause k and the span (a, b] that is the integral of h_k(t) R(t) / R(a). A span is held as its top, log b, and
its depth, log(b / a). The sum over the causes is 1 - R(b) / R(a) in closed form. Quadrature only divides that
among the causes, so a coarse rule cannot change the total.
"""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayesmask.engine.maths import Tensor, log_probability, logsumexp
from bayesmask.likelihood.system import System

DEPTH = 250.0  # of a span that starts at age 0; deeper, the derivatives of a user's power law overflow
PANELS = 24  # of the windowed rule, unless more are asked for
WINDOW_HAZARD = 45.0  # the window ends where H has grown by this much, and only 3e-20 of the units are left
FINEST_SCALE = 0.05  # in log age, near which the panels stop shrinking; it resolves a Weibull shape of 40
ORDER = 8  # nodes in a panel


def rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the Gauss-Legendre nodes and weights on (0, 1)."""
    roots, weights = np.polynomial.legendre.leggauss(order)
    return (roots + 1) / 2, weights / 2


NODES, WEIGHTS = rule(ORDER)


class Span(NamedTuple):
    """What is known of some spans without quadrature."""

    log_mass: Tensor  # log(1 - R(b) / R(a)), the log probability of failing within it
    start: Tensor  # the system's cumulative hazard at its start
    bound: Tensor  # for each cause, a log upper bound that keeps the integrand from underflowing


def describe(system: System, top: Tensor, depth: Tensor) -> Span:
    """Compute what is known of each span in closed form."""
    each = system.log_cumulative(top)
    end, start = logsumexp(each), logsumexp(system.log_cumulative(top - depth))
    log_mass = log_probability(end + pt.log(-pt.expm1(pt.minimum(start - end, -1e-17))))
    return Span(log_mass, pt.exp(pt.minimum(start, 300.0)), disconnected_grad(pt.minimum(each, log_mass)))


def integrate(system: System, span: Span, log_t: Tensor, weight: Tensor) -> Tensor:
    """Sum h_k R dt / exp(bound) over the nodes, which lie along the last axis but one."""
    system = system.with_node_axis()
    offset = log_t - system.total(log_t, cap=True) + span.start[..., None, :]
    log_integrand = system.log_hazard(log_t) + offset - span.bound[..., None, :]
    return (pt.exp(pt.minimum(log_integrand, 60.0)) * weight).sum(axis=-2)


def on_panels(system: System, span: Span, owner: Tensor, low: Tensor, width: Tensor, order: int) -> Tensor:
    """Integrate over panels of log age, each within the span that ``owner`` names."""
    of_panel, (nodes, weights) = Span(*(value[..., owner] for value in span)), rule(order)
    return integrate(system.at(owner), of_panel, low + width * nodes[:, None], width * weights[:, None])


def windowed(system: System, span: Span, top: Tensor, depth: Tensor, panels: int) -> Tensor:
    """Integrate with panels that follow the parameters, for when no mesh can be chosen beforehand.

    The window ends where hardly a unit is left. Any sharp feature of the integrand lies just below that
    age, since a steep hazard soon ends the window, so the panels grow geometrically downwards from it.
    """
    at_nodes, steps = system.with_node_axis(), np.arange(1.0, 9.0)[:, None]
    limit = (span.start + WINDOW_HAZARD)[..., None, :]
    logit, step = pt.zeros_like(limit) - 28.0, 7.0  # on the logit scale of the fraction of the span
    for _ in range(4):
        below = at_nodes.total(top - depth * pt.sigmoid(-(logit + step * steps)), cap=True) < limit
        logit, step = logit + step * (below * 1.0).sum(axis=-2, keepdims=True), step / 8
    reach = disconnected_grad(depth * pt.sigmoid(logit + 8 * step))
    edges = (
        top
        - depth
        + reach
        - FINEST_SCALE * pt.expm1(pt.log1p(reach / FINEST_SCALE) * np.linspace(1, 0, panels + 1)[:, None])
    )
    for kink in [*np.log(system.structure.kinks.fixed), *at_nodes.log_moving_jumps()]:
        first, last = edges[..., :1, :], edges[..., -1:, :]
        kink = pt.minimum(pt.maximum(kink, first), last)
        before, after = pt.concatenate([first, edges], axis=-2), pt.concatenate([edges, last], axis=-2)
        edges, panels = pt.minimum(pt.maximum(before, kink), after), panels + 1
    panel = np.repeat(np.arange(panels), ORDER)
    low, width = edges[..., panel, :], (edges[..., 1:, :] - edges[..., :-1, :])[..., panel, :]
    nodes, weights = np.tile(NODES, panels)[:, None], np.tile(WEIGHTS, panels)[:, None]
    return integrate(system, span, low + width * nodes, width * weights)
