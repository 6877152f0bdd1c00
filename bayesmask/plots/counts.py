"""Draw counts of failures: forecasts and mean cumulative functions."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from bayesmask.plots.style import DOTTED, GREY, INK, PALETTE, Colours, figure_legend, finish, heading, panels
from bayesmask.text import grouped, with_unit

KINDS = {  # each one's columns and marker
    "failures": (["estimate", "lower", "upper"], {"marker": "o"}),
    "parts to swap": (["swapped", "swapped_lower", "swapped_upper"], {"marker": "s", "markerfacecolor": "white"}),
}
POINTS: dict[str, Any] = {"marker": "o", "linestyle": "", "color": GREY, "markeredgecolor": INK, "markeredgewidth": 0.4}


def _grid(n: int) -> tuple[Figure, list[Axes]]:
    return panels(n, 3 if n < 10 else 5, (3.3, 2.6) if n > 1 else (6.4, 4.0))


def forecast(table: pd.DataFrame, colours: Colours, title: str, unit: str | None) -> Figure:
    """Draw a panel for each component, with its failures and any parts swapped against the length of the period."""
    groups = list(table.groupby("component", sort=False))
    shown = groups[1:] if len(groups) == 2 else groups  # the system is its only part
    figure, grid = _grid(len(shown))
    kinds: dict[str, Any] = {label: kind for label, kind in KINDS.items() if kind[0][0] in table}
    for ax, (name, counts) in zip(grid, shown, strict=True):
        periods, colour = counts.index.get_level_values("period").to_numpy(), colours[str(name)]
        lines: list[Any] = [DOTTED if note else "solid" for note in counts["note"]]
        for i, (columns, marker) in enumerate(kinds.values()):
            at = periods + (i - (len(kinds) - 1) / 2) * 0.05 * periods.max()
            middle, lower, upper = counts[columns].to_numpy(float).T
            ax.vlines(at, lower, upper, color=colour, linewidth=1.8, linestyle=lines)
            ax.plot(at, middle, linestyle="", color=colour, markersize=5, **marker)
        ax.set_xlim(0, 1.15 * periods.max())
        ax.set_ylim(0, max(ax.get_ylim()[1], 1))
        if len(periods) <= 5:
            ax.set_xticks(periods, list(map(grouped, periods)))
        ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        finish(ax, str(name), with_unit("time from now", unit), "cumulative number")
    legend = {label: Line2D([], [], color=INK, linestyle="", **marker) for label, (_, marker) in kinds.items()}
    if (table["note"] != "").any():
        legend["has a note in the table"] = Line2D([], [], color=INK, linestyle=DOTTED)
    figure_legend(figure, legend)
    return heading(figure, title)


class Recurrence(NamedTuple):
    """The mean number of failures of a system by each age."""

    observed: np.ndarray
    fitted: np.ndarray  # ages x (centre, lower, upper)


def mean_cumulative(
    ages: np.ndarray, curves: Mapping[str, Recurrence], colours: Colours, level: str, unit: str | None
) -> Figure:
    """Draw a panel for each mean cumulative function, observed and fitted."""
    figure, grid = _grid(len(curves))
    for ax, (name, curve) in zip(grid, curves.items(), strict=True):
        ax.fill_between(ages, curve.fitted[:, 1], curve.fitted[:, 2], color=colours[name], alpha=0.2, linewidth=0)
        ax.plot(ages, curve.fitted[:, 0], color=colours[name], linewidth=1.6)
        ax.plot(ages, curve.observed, markersize=3, **POINTS)
        _by_age(ax, ages, name, unit)
    band = Patch(color=GREY, alpha=0.4)
    figure_legend(figure, {"observed": Line2D([], [], **POINTS), f"fitted, with its {level} band": band})
    return heading(figure, "Mean cumulative number of failures")


def replicated(ax: Axes, ages: np.ndarray, band: np.ndarray, label: str, title: str, unit: str | None) -> Axes:
    """Draw the observed mean cumulative function within its replicates' range: ages x (observed, lower, upper)."""
    legend = {
        label: ax.fill_between(ages, band[:, 1], band[:, 2], color=GREY, alpha=0.3, linewidth=0),
        "data": ax.plot(ages, band[:, 0], color=INK, linewidth=1.6)[0],
    }
    return _by_age(ax, ages, title, unit, legend)


def _by_age(ax: Axes, ages: np.ndarray, title: str, unit: str | None, legend: Mapping[str, Any] | None = None) -> Axes:
    ax.set_xlim(ages[0], ages[-1] + 0.02 * np.ptp(ages))
    ax.set_ylim(bottom=0)
    return finish(ax, title, with_unit("system's age", unit), "failures per system", legend)


def backtest(paths: Mapping[str, pd.DataFrame], clock: str, level: str, unit: str | None) -> Figure:
    """Draw a panel for each cut, with the failures since the cut against the band that was forecast for them."""
    figure, grid = _grid(len(paths))
    for ax, (title, path) in zip(grid, paths.items(), strict=True):
        ax.fill_between(path.index, path["lower"], path["upper"], color=PALETTE[0], alpha=0.2, linewidth=0)
        ax.plot(path.index, path["estimate"], color=PALETTE[0], linewidth=1.6)
        ax.plot(path.index, path["observed"], markersize=4, **POINTS)
        # A very long upper tail would flatten everything else.
        ax.set_ylim(0, max(min(ax.get_ylim()[1], 4 * path[["observed", "estimate"]].max(axis=None)), 1))
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=clock == "period"))
        ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        finish(ax, title, clock if clock == "period" else with_unit(clock, unit), "failures since the cut")
    band = Patch(color=PALETTE[0], alpha=0.3)
    figure_legend(figure, {"observed": Line2D([], [], **POINTS), f"forecast, with its {level} interval": band})
    return heading(figure, "Backtest: forecasts from earlier records, and what followed")
