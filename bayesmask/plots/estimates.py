"""Figures of parameters: their intervals, distributions and ridges."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.stats import binom

from bayesmask.plots.style import DOTTED, GREY, INK, Colours, axes, figure_legend, finish, log_scale, panels, rows

_MARKERS = "osD^vP*X"


def forest(tables: Mapping[str, pd.DataFrame], colours: Colours, title: str) -> Figure:
    """A panel per parameter and a row per component, with an interval from each table (estimate, lower, upper).

    An interval whose row has a note is dotted.
    """
    index = next(iter(tables.values())).index
    names = list(dict.fromkeys(index.get_level_values(1)))
    tallest = index.get_level_values(1).value_counts().max()
    figure, grid = panels(len(names), size=(3.8 if len(names) > 1 else 6.5, 1.5 + tallest * (0.2 + 0.15 * len(tables))))
    offsets = (np.arange(len(tables)) - (len(tables) - 1) / 2) * min(0.25, 0.75 / len(tables))
    styles: list[dict[str, Any]] = [
        {"marker": _MARKERS[i % 8], "markersize": 5.5, **({"markerfacecolor": "white"} if i else {})}
        for i in range(len(tables))
    ]
    noted = [table["note"].reindex(index).fillna("") != "" for table in tables.values()]
    for ax, name in zip(grid, names, strict=True):
        own = index[index.get_level_values(1) == name]
        values = np.array(
            [table.reindex(own)[["estimate", "lower", "upper"]].to_numpy(float) for table in tables.values()]
        )
        finite = values[np.isfinite(values)]
        positive = finite[finite > 0]
        logarithmic = name != "share" and (finite >= 0).all() and len(positive) and finite.max() > 8 * positive.min()
        for i, j in np.ndindex(values.shape[:2]):
            ax.plot(values[i, j, 0], j + offsets[i], color=colours[own[j][0]], zorder=3, **styles[i])
        shown = positive if logarithmic else finite
        ax.update_datalim([(x, 0) for x in shown])
        ax.autoscale_view()
        if logarithmic:
            log_scale(ax)
        else:
            ax.locator_params(axis="x", nbins=5)
        ax.set_xlim(limits := ax.get_xlim())
        for i, j in np.ndindex(values.shape[:2]):
            y = j + offsets[i]
            if np.isnan(values[i, j, 1:]).any():
                ax.text(0.02, y, "no interval", transform=ax.get_yaxis_transform(), va="center", color=GREY, fontsize=8)
            else:  # an open end runs off the panel
                ends, line = np.clip(values[i, j, 1:], *limits), DOTTED if noted[i][own[j]] else "solid"
                ax.plot(ends, [y, y], color=colours[own[j][0]], linewidth=1.2 if i else 2.2, linestyle=line)
        rows(ax, own.get_level_values(0))
        finish(ax, x=name)
    legend = {name: Line2D([], [], color=INK, **style) for name, style in zip(tables, styles, strict=True)}
    if np.any(noted):
        legend["has a note in the table"] = Line2D([], [], color=INK, linestyle=DOTTED)
    figure_legend(figure, legend)
    figure.suptitle(title, x=0.02, ha="left", fontsize=11)
    return figure


def prior_and_posterior(
    index: pd.Index, prior: np.ndarray, posterior: np.ndarray, logarithmic: Sequence[bool], colours: Colours
) -> Figure:
    """Histograms of each row of draws, scaled to one height."""
    figure, grid = panels(len(index))
    for ax, (component, name), before, after, log in zip(grid, index, prior, posterior, logarithmic, strict=True):
        for draws, colour, alpha in [(before, GREY, 0.35), (after, colours[component], 0.8)]:
            if len(draws := draws[np.isfinite(draws) & ((draws > 0) | (not log))]):
                draws = np.log(draws) if log else draws
                heights, edges = np.histogram(draws, 32, np.quantile(draws, [0.003, 0.997]))
                ax.stairs(
                    heights / heights.max(), np.exp(edges) if log else edges, fill=True, color=colour, alpha=alpha
                )
        if log:
            log_scale(ax)
        finish(ax, component, name).set_yticks([])
        ax.spines["left"].set_visible(False)
    figure_legend(
        figure, {"prior (grey) and posterior (colour), each scaled to its peak": Line2D([], [], linestyle="")}
    )
    return figure


def ridge(
    ax: Axes | None,
    labels: Sequence[str],
    x: np.ndarray,
    y: np.ndarray,
    loglik: np.ndarray,
    draws: np.ndarray | None,
    log: bool,
) -> Axes:
    """The log-likelihood (y x x) as shades within 1, 3 and 6 of its peak, and any draws (2 x n) over it."""
    ax = axes(ax, (5.6, 4.8))
    shades = ax.contourf(
        x, y, np.clip(loglik - np.nanmax(loglik), -50, 0), [-6, -3, -1, 0.001], colors=["#E6E6E6", "#C4C4C4", "#969696"]
    )
    legend: dict[str, Any] = dict(
        zip([f"log-likelihood within {n} of its peak" for n in (6, 3, 1)], shades.legend_elements()[0], strict=True)
    )
    if draws is not None:
        (legend["posterior draws"],) = ax.plot(*draws, ".", color=INK, markersize=2.5, alpha=0.6)
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    if log:
        log_scale(ax, "x")
        log_scale(ax, "y")
    return finish(ax, "What the data say of the pair", labels[0], labels[1], legend)


def paths(table: pd.DataFrame, colours: Colours, owners: Mapping[str, str], x: str) -> Figure:
    """A panel per (component, parameter), with its estimate along each path of departures."""
    groups = table.groupby(["component", "parameter"], sort=False)
    figure, grid = panels(len(groups), size=(4.2, 3.8 if len(groups) <= 3 else 3.0))
    legend = {}
    for ax, ((component, name), own) in zip(grid, groups, strict=True):
        ax.axhspan(own["lower"].iloc[0], own["upper"].iloc[0], color=GREY, alpha=0.2, linewidth=0)
        drawn: list[str] = []
        for path, line in own.groupby("path", sort=False):
            owner = owners.get(path, "")
            style = "o--" if owner in drawn else "o-"
            (legend[path],) = ax.plot(line["departure"], line["estimate"], style, markersize=3, color=colours[owner])
            drawn.append(owner)
        finish(ax, component, x, name)
    figure_legend(figure, legend | {"interval at no departure": Line2D([], [], color=GREY, alpha=0.3, linewidth=8)})
    return figure


def ranks(index: pd.Index, fractions: np.ndarray, colours: Colours) -> Figure:
    """Histograms of calibration ranks (simulations x parameters, from 0 to 1), with the range that chance allows."""
    figure, grid = panels(len(index))
    n = len(fractions)
    bins = int(np.clip(n // 15, 4, 20))
    for ax, (component, name), own in zip(grid, index, fractions.T, strict=True):
        band = ax.axhspan(*binom.interval(0.99, n, 1 / bins), color=GREY, alpha=0.25, linewidth=0)
        ax.hist(own, bins, range=(0, 1), color=colours[component], alpha=0.85, rwidth=0.9)
        finish(ax, f"{component} {name}", "rank of the true value", "simulations")
    figure_legend(figure, {"99% range of a bar, if calibrated": band})
    return figure
