"""Draw a report's answers: a figure for each part with its interval, and the chance of meeting a requirement."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from bayesmask.plots.style import DOTTED, GREY, INK, Colours, axes, finish, log_scale, rows

WIDTH = 5.6  # inches; the text of a wider figure is too small on a telephone
_MARKERS: list[dict[str, Any]] = [
    {"marker": "o"},
    {"marker": "s", "markerfacecolor": "white"},
    {"marker": "^", "markerfacecolor": "white"},
]


def by_part(
    series: Mapping[str, pd.DataFrame], colours: Colours, title: str, x: str, written: Callable[[float], str]
) -> Axes:
    """Draw a row for each part of the first table, with its estimate and interval from each table.

    The tables have the columns ``estimate``, ``lower``, ``upper`` and ``noted``. ``written`` formats a tick.
    """
    names = next(iter(series.values())).index
    ax, legend = axes(None, (WIDTH, 1.15 + len(names) * (0.14 + 0.14 * len(series)))), {}
    offsets = (np.arange(len(series)) - (len(series) - 1) / 2) * 0.75 / len(series)
    shades = [colours[name] for name in names]
    for (label, table), offset, marker in zip(series.items(), offsets, _MARKERS, strict=False):
        shown, y = table.reindex(names), np.arange(len(names)) + offset
        lines: Any = [DOTTED if noted else "solid" for noted in shown["noted"]]
        ax.hlines(y, shown["lower"], shown["upper"], colors=shades, linewidth=1.6, linestyles=lines)
        for estimate, height, shade in zip(shown["estimate"], y, shades, strict=True):
            ax.plot(estimate, height, color=shade, markersize=5.5, **marker)
        legend[label] = Line2D([], [], color=INK, linestyle="", markersize=5.5, **marker)
    if any(table["noted"].reindex(names, fill_value=False).any() for table in series.values()):
        legend["has a caveat"] = Line2D([], [], color=INK, linestyle=DOTTED)
    rows(ax, names)
    ax.set_xlim(left=0)
    ax.xaxis.set_major_locator(
        MaxNLocator(5, steps=[1, 2, 5, 10], integer=ax.get_xlim()[1] > 2)
    )  # a count, not a share
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: written(value)))
    ax.grid(axis="x", color="#E4E4E4", linewidth=0.6)
    return finish(ax, title, x, legend=legend)


def exceedance(
    limits: np.ndarray, chances: np.ndarray, required: float, level: float, colour: str, labels: tuple[str, str, str]
) -> Axes:
    """Draw the chance of meeting each limit, with the limit and the chance that are required.

    ``labels`` holds the title and the labels of the two axes.
    """
    ax, finite = axes(None, (WIDTH, 2.7)), np.isfinite(limits)
    ax.plot(limits[finite], chances[finite], color=colour, linewidth=1.8)
    legend = {
        "required limit": ax.axvline(required, color=INK, linestyle="--", linewidth=1),
        f"{100 * level:g}%, to count as met": ax.axhline(level, color=GREY, linestyle=DOTTED, linewidth=1.2),
    }
    shown = np.append(limits[finite], required)
    if shown.min() > 0 and shown.max() > 8 * shown.min():
        ax.set_xlim(shown.min() / 1.2, shown.max() * 1.2)
        log_scale(ax)
    else:
        ax.locator_params(axis="x", nbins=5)
    ax.set_ylim(-0.02, 1.02)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return finish(ax, *labels, legend)
