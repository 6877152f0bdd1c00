"""Saying that the data can be read in more than one way."""

import numpy as np

from bayesmask.model.layout import Layout
from bayesmask.text import listing, number

MATTERS = 0.025  # a mode less probable than this leaves the 95% intervals much as they are
_REMEDY = "Confirming the causes of a few masked failures, early ones and late ones, would settle it"


def posterior_modes(layout: Layout, free: np.ndarray, modes: np.ndarray) -> list[str]:
    """A warning if several modes matter, from draws (entries x draws) and the mode of each."""
    shares = np.bincount(modes) / len(modes)
    kept = [k for k in np.argsort(-shares) if shares[k] >= MATTERS]
    if len(kept) < 2:
        return []
    centres = np.array([np.median(free[:, modes == k], axis=1) for k in kept])
    spread = np.mean([free[:, modes == k].std(axis=1) for k in kept], axis=0)
    readings = [
        f"{shares[k]:.0%} near {text}" for k, text in zip(kept, _tell_apart(layout, centres, spread), strict=True)
    ]
    return [
        f"The posterior has {len(kept)} modes, which share the masked failures out differently: {'; '.join(readings)}. "
        f"The draws weigh them so, and a mean may lie between them. {_REMEDY}."
    ]


def rival_maximum(layout: Layout, best: np.ndarray, rival: np.ndarray, errors: np.ndarray, gap: float) -> str:
    """The warning for a point fit whose second peak is only ``gap`` lower."""
    ours, theirs = _tell_apart(layout, np.array([best, rival]), errors)
    return (
        f"A second maximum fits nearly as well, {gap:.2g} lower on the log scale: it has {theirs}, against "
        f"{ours} here. The intervals leave it out, so use bm.sample, which weighs both. {_REMEDY}."
    )


def _tell_apart(layout: Layout, centres: np.ndarray, spread: np.ndarray) -> list[str]:
    """Each centre (modes x entries) by the few parameters in which the centres differ most. Shapes read best."""
    unitless = np.array([not layout.first(entry).power for entry in range(len(spread))])
    apart = np.nan_to_num(np.ptp(centres, axis=0) / (spread + 1e-9)) * np.where(unitless, 3, 1)
    entries = sorted(np.argsort(-apart)[: min(len(centres), 3)].tolist())
    values = layout.natural(layout.tables(centres.T))[layout.first_slots]
    return [listing(f"{layout.label(e)} {number(float(f'{own[e]:.3g}'))}" for e in entries) for own in values.T]
