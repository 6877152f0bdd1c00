"""Draw figures of parameters: their intervals, distributions and likelihood ridges."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.stats import binom

from bayesmask.plots.style import (
    DOTTED,
    GREY,
    INK,
    PALETTE,
    Colours,
    axes,
    figure_legend,
    finish,
    heading,
    log_scale,
    panel_rows,
    panels,
    plain,
    rows,
)

_MARKERS = "osD^vP*X"
_NOT_A_PART = PALETTE[-1]  # for the posterior of a total or the masking, since ink would look like the grey prior


def forest(tables: Mapping[str, pd.DataFrame], colours: Colours, title: str) -> Figure:
    """Draw a forest plot: a panel per parameter and a row per component, with an interval from each table.

    An interval whose row has a note is dotted.
    """
    index = next(iter(tables.values())).index
    names = list(dict.fromkeys(index.get_level_values(1)))
    tallest = index.get_level_values(1).value_counts().max()
    height = 1.4 + tallest * (0.12 + 0.11 * len(tables))
    figure, grid = panels(len(names), size=(3.3 if len(names) > 1 else 6.5, height))
    offsets = (np.arange(len(tables)) - (len(tables) - 1) / 2) * min(0.25, 0.75 / len(tables))
    styles: list[dict[str, Any]] = [
        {"marker": _MARKERS[i % 8], "markersize": 5.5, **({"markerfacecolor": "white"} if i else {})}
        for i in range(len(tables))
    ]
    noted = [table["note"].reindex(index).fillna("") != "" for table in tables.values()]
    for ax, name in zip(grid, names, strict=True):
        keys = index[index.get_level_values(1) == name]
        values = np.array(
            [table.reindex(keys)[["estimate", "lower", "upper"]].to_numpy(float) for table in tables.values()]
        )
        finite = values[np.isfinite(values)]
        positive = finite[finite > 0]
        logarithmic = name != "share" and (finite >= 0).all() and len(positive) and finite.max() > 8 * positive.min()
        for i, j in np.ndindex(values.shape[:2]):
            ax.plot(values[i, j, 0], j + offsets[i], color=colours[keys[j][0]], zorder=3, **styles[i])
        shown = positive if logarithmic else finite
        centres = values[..., 0][np.isfinite(values[..., 0]) & (values[..., 0] > 0)]
        if logarithmic and len(centres):  # one vast interval runs off the panel, and does not shrink the others
            shown = shown.clip(centres.min() / 1000, centres.max() * 1000)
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
                ends, line = np.clip(values[i, j, 1:], *limits), DOTTED if noted[i][keys[j]] else "solid"
                ax.plot(ends, [y, y], color=colours[keys[j][0]], linewidth=1.2 if i else 2.2, linestyle=line)
        rows(ax, keys.get_level_values(0))
        finish(ax, x=name)
    legend = {name: Line2D([], [], color=INK, **style) for name, style in zip(tables, styles, strict=True)}
    if np.any(noted):
        legend["has a note in the table"] = Line2D([], [], color=INK, linestyle=DOTTED)
    figure_legend(figure, legend)
    return heading(figure, title)


def prior_and_posterior(
    index: pd.Index, prior: np.ndarray, posterior: np.ndarray, logarithmic: Sequence[bool], colours: Colours
) -> Figure:
    """Draw histograms of each row of draws, scaled to one height. Each part has a row of panels to itself."""
    owners = index.get_level_values(0)
    members = {owner: np.flatnonzero(owners == owner) for owner in owners.unique()}
    # An owner that is not a part, such as the masking, may have any number of parameters, and wraps.
    width = max([3, *(len(indices) for owner, indices in members.items() if colours[owner] != INK)])
    lines = [
        (owner, indices[k : k + width]) for owner, indices in members.items() for k in range(0, len(indices), width)
    ]
    lengths, many = [len(indices) for _, indices in lines], len(lines) > 8
    size = (max(2.6, 6.8 / max(lengths)), 0.62 if many else 1.1 + 1.2 / len(lines))
    figure, grid = panel_rows(lengths, size)
    above: dict[int, str] = {}  # each column's last title
    for row, (owner, indices) in zip(grid, lines, strict=True):
        colour = _NOT_A_PART if colours[owner] == INK else colours[owner]
        for column, (ax, i) in enumerate(zip(row, indices, strict=True)):
            _histograms(ax, prior[i], posterior[i], logarithmic[i], colour)
            name = index[i][1]
            finish(ax, "" if many and above.get(column) == name else name, small=many or max(lengths) > 2)
            ax.set_yticks([])
            ax.spines["left"].set_visible(False)
            above[column] = name
        label = plain(textwrap.fill(owner.replace("+", " + ") if colours[owner] == INK else owner, 16))
        row[0].set_ylabel(label, rotation=0, ha="right", va="center")
    figure_legend(
        figure,
        {
            "before the data (prior, grey with an outline) and after (posterior, colour), scaled to one height": Line2D(
                [], [], linestyle=""
            )
        },
    )
    return figure


def _histograms(ax: Axes, prior: np.ndarray, posterior: np.ndarray, log: bool, colour: str) -> None:
    """Draw one parameter's histograms, cutting off a vague prior's tails so that the posterior stays visible.

    The prior's outline lies on top, so that it shows where the posterior covers it.
    """
    before, after = (draws[np.isfinite(draws) & ((draws > 0) | (not log))] for draws in (prior, posterior))
    if log:
        before, after = np.log(before), np.log(after)
    for draws, shade, alpha in [(before, GREY, 0.35), (after, colour, 0.55)]:
        if not len(draws):
            continue
        low, high = np.quantile(draws, [0.003, 0.997])
        if draws is before and len(after):
            (first, last), quartiles = np.quantile(after, [0.003, 0.997]), np.quantile(before, [0.25, 0.75])
            low = max(low, min(first - 2 * (last - first), quartiles[0]))
            high = min(high, max(last + 2 * (last - first), quartiles[1]))
        heights, edges = np.histogram(draws, 32, (low, high))
        steps = heights / heights.max(), np.exp(edges) if log else edges
        ax.stairs(*steps, fill=True, color=shade, alpha=alpha)
        if draws is before:
            ax.stairs(*steps, baseline=None, color=INK, linewidth=1, zorder=3)
    if log:
        log_scale(ax)


def ridge(
    ax: Axes | None,
    labels: Sequence[str],
    x: np.ndarray,
    y: np.ndarray,
    loglik: np.ndarray,
    draws: np.ndarray | None,
    log: bool,
) -> Axes:
    """Shade where the log-likelihood (y x x) is within 1, 3 and 6 of its maximum, under any draws (2 x n)."""
    ax = axes(ax, (5.6, 4.8))
    shades = ax.contourf(
        x, y, np.clip(loglik - np.nanmax(loglik), -50, 0), [-6, -3, -1, 0.001], colors=["#E6E6E6", "#C4C4C4", "#969696"]
    )
    legend: dict[str, Any] = dict(
        zip([f"log-likelihood within {n} of its maximum" for n in (6, 3, 1)], shades.legend_elements()[0], strict=True)
    )
    if draws is not None:
        (legend["posterior draws"],) = ax.plot(*draws, ".", color=INK, markersize=2.5, alpha=0.6)
    ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    if log:
        log_scale(ax, "x")
        log_scale(ax, "y")
    return finish(ax, "Values of the pair that fit the data", labels[0], labels[1], legend)


def paths(table: pd.DataFrame, colours: Colours, owners: Mapping[str, str], x: str) -> Figure:
    """Draw a panel per (component, parameter), with its estimate along each path of departures."""
    groups = table.groupby(["component", "parameter"], sort=False)
    figure, grid = panels(len(groups), size=(4.2, 3.8 if len(groups) <= 3 else 3.0))
    legend = {}
    for ax, ((component, name), estimates) in zip(grid, groups, strict=True):
        ax.axhspan(estimates["lower"].iloc[0], estimates["upper"].iloc[0], color=GREY, alpha=0.2, linewidth=0)
        drawn: list[str] = []
        for path, line in estimates.groupby("path", sort=False):
            owner = owners.get(path, "")
            style = "o--" if owner in drawn else "o-"
            (legend[path],) = ax.plot(line["departure"], line["estimate"], style, markersize=3, color=colours[owner])
            drawn.append(owner)
        finish(ax, component, x, name)
    figure_legend(
        figure, legend | {"interval if the condition holds": Line2D([], [], color=GREY, alpha=0.3, linewidth=8)}
    )
    return figure


def ranks(index: pd.Index, fractions: np.ndarray, colours: Colours) -> Figure:
    """Draw histograms of calibration ranks (simulations x parameters, from 0 to 1), with the range of chance."""
    figure, grid = panels(len(index))
    n = len(fractions)
    bins = int(np.clip(n // 15, 4, 20))
    for ax, (component, name), column in zip(grid, index, fractions.T, strict=True):
        band = ax.axhspan(*binom.interval(0.99, n, 1 / bins), color=GREY, alpha=0.25, linewidth=0)
        ax.hist(column, bins, range=(0, 1), color=colours[component], alpha=0.85, rwidth=0.9)
        finish(ax, f"{component} {name}", "rank of the true value", "simulations")
    figure_legend(figure, {"99% range of a bar, if calibrated": band})
    return figure
