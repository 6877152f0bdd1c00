"""Adaptive quadrature by bisection: choosing the panels of each span, for given parameter values."""

from functools import partial

import numpy as np
import pytensor.tensor as pt
from scipy.special import softmax

from bayesmask.engine.graph import run
from bayesmask.engine.maths import Tensor
from bayesmask.likelihood import quadrature
from bayesmask.likelihood.formula import Formula
from bayesmask.likelihood.system import System

type Arrays = dict[str, np.ndarray]
MAX_PANELS = 200  # in one span, so that a hazard with a jump that was not declared cannot exhaust memory
MAX_BISECTIONS = 50  # by then a panel is as narrow as rounding allows
MISSED_PROBABILITY = 1e-3  # a panel that misses this share of its span has stepped over a spike of the hazard
_FIRST_CUTS = (2.0, 8.0, 32.0)  # below the top, in log age


def with_mesh(formula: Formula, columns: Arrays, values: np.ndarray, tolerance: float = 1e-8) -> Arrays:
    """Add to the spans' columns a mesh on which each term is within ``tolerance`` at every one of ``values``."""
    if not formula.needs_mesh:
        return columns
    size = max(1, 2**13 // (values.shape[1] * len(formula.names)))
    meshes = []
    for start in range(0, len(columns["log_t"]), size):
        chunk = {name: column[..., start : start + size] for name, column in columns.items()}
        owner, low, width = _bisect(formula, chunk, values, tolerance)
        meshes.append((owner + start, low, width))
    return columns | dict(zip(("owner", "low", "width"), map(np.concatenate, zip(*meshes, strict=True)), strict=True))


def _bisect(formula: Formula, columns: Arrays, values: np.ndarray, tolerance: float) -> tuple[np.ndarray, ...]:
    top, depth = columns["log_t"][:, None], columns["depth"][:, None]
    kinks = top - np.log(formula.structure.kinks.fixed)
    cuts = np.sort(np.clip(np.hstack([0 * top, 0 * top + _FIRST_CUTS, kinks, depth]), 0, depth), axis=1)
    owner, which = np.nonzero(np.diff(cuts) > 0)
    low, width = top[owner, 0] - cuts[owner, which + 1], np.diff(cuts)[owner, which]
    for _ in range(MAX_BISECTIONS):
        split = _too_coarse(formula, columns | {"owner": owner, "low": low, "width": width}, values, tolerance)
        split &= (np.bincount(owner) < MAX_PANELS)[owner]
        if not split.any():
            break
        second = np.cumsum(1 + split)[split] - 1
        owner, low, width = (np.repeat(a, 1 + split) for a in (owner, low, np.where(split, width / 2, width)))
        low[second] += width[second]
    return owner, low, width


def _too_coarse(formula: Formula, columns: Arrays, values: np.ndarray, tolerance: float) -> np.ndarray:
    """Find the panels that disagree with their two halves, or that miss part of the probability within them."""

    def build(s: dict[str, Tensor]) -> list[Tensor]:
        system = System(formula.structure, s["values"], s["x"])
        owner, low, width = s["owner"], s["low"], s["width"]
        span = quadrature.describe(system, s["log_t"], s["depth"])
        panel = quadrature.describe(system.at(owner), low + width, width)
        on_panels = partial(quadrature.on_panels, system, span, owner, order=formula.order)
        halves = [on_panels(start, width / 2) for start in (low, low + width / 2)]
        probability = pt.exp(panel.log_mass - panel.start + (span.start - span.log_mass)[..., owner])
        log_w = formula.log_weights(s["values"], s, system.log_hazard(s["log_t"]))
        return [on_panels(low, width), halves[0] + halves[1], probability, span.bound - span.log_mass, log_w]

    coarse, fine, probability, log_scale, log_w = run(
        (formula.key, "mesh"), build, ["values"], values=values, **columns
    )
    owner = columns["owner"]
    with np.errstate(all="ignore"):
        scale, weighted = np.exp(log_scale)[..., owner], softmax(log_scale + log_w, axis=0)[..., owner]
        term = np.add.reduceat((weighted * fine).sum(axis=0), np.searchsorted(owner, np.unique(owner)), axis=-1)
        error = abs(coarse - fine)
        relative = np.fmax((weighted * error).sum(axis=0) / term[..., owner], (scale * error).sum(axis=0))
        return ((relative > tolerance) | (abs((scale * fine).sum(axis=0) - probability) > MISSED_PROBABILITY)).any(
            axis=0
        )
