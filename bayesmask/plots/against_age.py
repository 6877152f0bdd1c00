"""Curves against age."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import binary_dilation
from scipy.special import ndtri

from bayesmask.plots.style import DOTTED, GREY, INK, Colours, axes, finish, log_scale
from bayesmask.text import unknown

# On each kind of probability paper, that family's distribution function is a straight line.
PAPERS = {"weibull": lambda p: np.log(-np.log1p(-p)), "lognormal": ndtri}
_PERCENTS = np.array([1e-3, 0.01, 0.1, 0.5, 1, 2, 5, 10, 20, 30, 50, 70, 90, 99])


def bands(
    ax: Axes | None,
    t: np.ndarray,
    curves: Mapping[str, np.ndarray],
    colours: Colours,
    title: str,
    y: str,
    log: bool,
    notes: Mapping[str, Sequence[str]],
) -> Axes:
    """Each curve (ages x estimate, lower, upper) with its band.

    ``notes`` has one for each age of each curve. A curve is dotted wherever it has one, and the legend says why.
    """
    ax, legend = axes(ax), {}
    for name, (estimate, lower, upper) in ((name, values.T) for name, values in curves.items()):
        ax.fill_between(t, lower, upper, color=colours[name], alpha=0.16, linewidth=0)
        doubted = np.array(notes[name]) != ""
        reasons = ", ".join(dict.fromkeys(reason for note in notes[name] for reason in note.split("; ") if reason))
        if not np.isfinite(estimate).any():
            label = f"{name} (not determined)"
        else:
            label = f"{name} (dotted: {reasons})" if reasons else name
        # The solid line runs on to the first doubtful age on either side, so that the two lines meet.
        solid = binary_dilation(~doubted)
        (legend[label],) = ax.plot(t, np.where(solid, estimate, np.nan), linewidth=1.8, **colours.line(name))
        if (doubted & np.isfinite(estimate)).any():
            ax.plot(t, np.where(doubted, estimate, np.nan), linewidth=1.8, color=colours[name], linestyle=DOTTED)
    ax.set_xlim(0, t.max())
    if log:
        middle = np.concatenate([values[len(t) // 10 :, 0] for values in curves.values()])
        if len(middle := middle[middle > 0]):
            ax.set_ylim(max(middle.min() / 5, middle.max() / 1e5), middle.max() * 4)
            log_scale(ax, "y")
    else:
        ax.set_ylim(bottom=0)
    return finish(ax, title, "age", y, legend)


def against_data(
    ax: Axes | None,
    t: np.ndarray,
    band: np.ndarray,
    ages: np.ndarray,
    seen: np.ndarray,
    label: str,
    title: str,
    draws: np.ndarray | None = None,
) -> Axes:
    """A band (ages x median, lower, upper) and some single curves, with the data's own step curve over them."""
    ax = axes(ax)
    legend: dict[str, object] = {label: ax.fill_between(t, band[:, 1], band[:, 2], color=GREY, alpha=0.3, linewidth=0)}
    if draws is not None:
        legend["single draws"] = ax.plot(t, draws, color=GREY, linewidth=0.5, alpha=0.7)[0]
    (legend["data"],) = ax.step(np.append(0, ages), np.append(1, seen), where="post", color=INK, linewidth=1.6)
    ax.set(xlim=(0, t.max()), ylim=(max(0, min(np.nanmin(band), seen.min()) - 0.02), 1.01))
    return finish(ax, title, "age", "system reliability", legend)


def probability(
    ax: Axes | None, paper: str, t: np.ndarray, fitted: np.ndarray, ages: np.ndarray, failed: np.ndarray, title: str
) -> Axes:
    """The fraction failed on probability paper: the data as points, and the fit (ages x 3) with its band."""
    if paper not in PAPERS:
        raise unknown("paper", paper, PAPERS)
    ax, height = axes(ax), lambda p: PAPERS[paper](np.clip(p, 1e-12, 1 - 1e-12))
    ax.fill_between(t, height(fitted[:, 1]), height(fitted[:, 2]), color=INK, alpha=0.12, linewidth=0)
    legend: dict[str, object] = {"fit": ax.plot(t, height(fitted[:, 0]), color=INK)[0]}
    (legend["data"],) = ax.plot(
        ages, height(failed), "o", markersize=3.5, color=GREY, markeredgecolor=INK, markeredgewidth=0.4
    )
    ax.set_yticks(height(_PERCENTS / 100), [f"{percent:g}" for percent in _PERCENTS])
    shown = height(failed if len(failed) else fitted[:, 0])
    ax.set(xlim=(t.min(), t.max()), ylim=(np.nanmin(shown) - 0.6, np.nanmax(shown) + 0.4))
    log_scale(ax)
    ax.grid(color="#E4E4E4", linewidth=0.6)
    return finish(ax, title, "age", "systems failed (%)", legend)
