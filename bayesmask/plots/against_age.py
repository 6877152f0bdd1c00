"""Draw curves against age."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy.ndimage import binary_dilation

from bayesmask.plots.style import DOTTED, GREY, INK, PALETTE, Colours, axes, finish, log_scale
from bayesmask.text import with_unit

MAX_NAMED = 5  # components that keep a colour and a name when there are more components than colours


def bands(
    ax: Axes | None,
    t: np.ndarray,
    curves: Mapping[str, np.ndarray],
    colours: Colours,
    title: str,
    x: str,
    y: str,
    log: bool,
    notes: Mapping[str, Sequence[str]],
    faint: Sequence[str] = (),
    marks: Mapping[str, Line2D] | None = None,
) -> Axes:
    """Draw each curve (ages x estimate, lower, upper) with its band.

    ``notes`` has one for each age of each curve. A curve is dotted wherever it has one, and the legend says why.
    The ``faint`` ones are thin grey lines, with no band and no name. ``marks`` are further entries for the legend.
    """
    ax, legend = axes(ax), {}
    for name, (estimate, lower, upper) in ((name, values.T) for name, values in curves.items()):
        if name in faint:
            continue
        ax.fill_between(t, lower, upper, color=colours[name], alpha=0.16, linewidth=0)
        if not np.isfinite(estimate).any():
            label = f"{name} (not determined)"
        else:
            label = f"{name} (dotted: {why})" if (why := reasons(notes[name])) else name
        legend[label] = noted_line(ax, t, estimate, notes[name], **colours.line(name))
    for name in faint:
        line = noted_line(ax, t, curves[name][:, 0], notes[name], color=GREY, linewidth=0.6, zorder=1)
        legend[f"{len(faint)} other parts"] = line
    ax.set_xlim(0, t.max())
    if log:
        middle = np.concatenate([values[len(t) // 10 :, 0] for values in curves.values()])
        if len(middle := middle[middle > 0]):
            ax.set_ylim(max(middle.min() / 5, middle.max() / 1e5), middle.max() * 4)
            log_scale(ax, "y")
    else:
        ax.set_ylim(bottom=0)
    return finish(ax, title, x, y, {**legend, **(marks or {})})


def fit_reliability_axis(ax: Axes, curves: Mapping[str, np.ndarray]) -> None:
    """Show the range that the curves take, with any that were drawn before, and as much of the bands as is near it."""
    figures = np.vstack(list(curves.values()))
    lines = np.concatenate([line.get_ydata() for line in ax.lines], dtype=float)
    if not (lines < 1).any():
        return
    lowest = np.nanmin(lines)
    bottom = max(np.nanmin(figures, initial=lowest), 1 - 2 * (1 - lowest))  # a vast band must not flatten the curves
    margin = 0.03 * (1 - bottom)
    ax.set_ylim(bottom - margin if bottom > 0.1 else 0, 1 + margin)


def in_background(risks: Mapping[str, float]) -> list[str]:
    """Choose the components to draw faintly: none if each can have a colour, or else all but the riskiest."""
    return sorted(risks, key=lambda name: -risks[name])[MAX_NAMED:] if len(risks) > len(PALETTE) else []


def noted_line(ax: Axes, t: np.ndarray, y: np.ndarray, notes: Sequence[str], **style: object) -> Line2D:
    """Draw a line that is dotted at each age that has a note."""
    has_note, line_style = np.array(notes) != "", cast("dict[str, Any]", {"linewidth": 1.8} | style)
    # The solid line runs on to the first noted age on either side, so that the two lines meet.
    (line,) = ax.plot(t, np.where(binary_dilation(~has_note), y, np.nan), **line_style)
    if (has_note & np.isfinite(y)).any():
        ax.plot(t, np.where(has_note, y, np.nan), **line_style)[0].set_linestyle(DOTTED)
    return line


def reasons(notes: Sequence[str]) -> str:
    """Join the distinct notes along a line."""
    return ", ".join(dict.fromkeys(reason for note in notes for reason in note.split("; ") if reason))


def against_data(
    ax: Axes | None,
    t: np.ndarray,
    band: np.ndarray,
    ages: np.ndarray,
    observed: np.ndarray,
    label: str,
    title: str,
    unit: str | None,
    draws: np.ndarray | None = None,
) -> Axes:
    """Draw the data's step curve over a band (ages x median, lower, upper) and any single draws."""
    ax = axes(ax)
    legend: dict[str, object] = {label: ax.fill_between(t, band[:, 1], band[:, 2], color=GREY, alpha=0.3, linewidth=0)}
    if draws is not None:
        legend["single draws"] = ax.plot(t, draws, color=GREY, linewidth=0.5, alpha=0.7)[0]
    (legend["data"],) = ax.step(np.append(0, ages), np.append(1, observed), where="post", color=INK, linewidth=1.6)
    margin = 0.02 * ((1 - (bottom := min(np.nanmin(band), observed.min()))) or 1)
    ax.set(xlim=(0, t.max()), ylim=(max(0, bottom - margin), 1 + margin))
    return finish(ax, title, with_unit("age", unit), "system reliability", legend)
