"""Draw probability plots, on whose paper one family's distribution function is a straight line."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.special import ndtri

from bayesmask.plots.against_age import noted_line, reasons
from bayesmask.plots.style import DOTTED, GREY, INK, Colours, axes, figure_legend, finish, heading, log_scale, panels
from bayesmask.text import with_unit

PAPERS = {"weibull": lambda p: np.log(-np.log1p(-p)), "lognormal": ndtri}
_PERCENTS = np.array([10, 1, 0.1, 50, 90, 0.01, 1e-3, 1e-4, 99, 30, 5, 2, 70, 20, 0.5])  # the first have priority
MAX_POINTS = 500  # more markers only overlap, so they are thinned, least among the earliest failures


class Points(NamedTuple):
    """The plotting positions of the failures."""

    ages: np.ndarray
    failed: np.ndarray  # the fraction failed by each age
    weights: np.ndarray  # the share of a failure that each stands for, up to 1

    def span(self, last: float) -> np.ndarray:
        """Choose ages for a curve that runs a little beyond the points, or up to ``last`` if there are none."""
        low, high = (self.ages.min(), self.ages.max()) if len(self.ages) else (last / 100, last)
        return np.geomspace(low / 1.3, high * 1.2, 60)


class Sheet(NamedTuple):
    """The contents of one part's probability plot."""

    points: Points
    t: np.ndarray
    fitted: np.ndarray  # ages x (fraction failed, lower, upper)
    notes: Sequence[str]  # for each age


def plotting_positions(
    ages: np.ndarray, after: np.ndarray, inspected: bool, failures: np.ndarray | None = None, start: float = 1.0
) -> Points:
    """Compute plotting positions from a stepped reliability curve, given survival with probability ``start``.

    An exact failure is plotted halfway up its step, and an inspection at the top of it. Where the steps are made of
    fractions of ``failures``, the points begin once those add up to half of one, and slivers get no point.
    """
    before = np.append(1.0, after[:-1])
    failed = 1 - start * (after if inspected else (before + after) / 2)
    weights = np.ones(len(ages)) if failures is None else failures
    visible = (before - after > 1e-7 * after.max()) & (failed < 1 - 1e-9) & (ages > 0)
    steps = np.flatnonzero(visible & (weights > 0.02) & (weights.cumsum() >= 0.5))
    if len(steps) > MAX_POINTS:
        steps = steps[np.unique(np.geomspace(1, len(steps), 3 * MAX_POINTS).round().astype(int)) - 1]
    return Points(ages[steps], failed[steps], weights[steps].clip(max=1))


def of_system(
    ax: Axes | None, paper: str, points: Points, t: np.ndarray, fitted: np.ndarray, title: str, unit: str | None
) -> Axes:
    """Draw the fraction of systems failed: the data as points, and the fit (ages x 3) with its band."""
    ax = axes(ax)
    legend: dict[str, object] = {"fit": ax.plot(t, _height(paper, fitted[:, 0]), color=INK)[0]}
    (legend["data"],) = ax.plot(
        points.ages, _height(paper, points.failed), "o", markersize=3.5, color=GREY, mec=INK, mew=0.4
    )
    _rule(ax, paper, points, t, fitted, INK)
    return finish(ax, title, with_unit("age", unit), "systems failed (%)", legend)


def of_parts(paper: str, sheets: Mapping[str, Sheet], colours: Colours, title: str, unit: str | None) -> Figure:
    """Draw a panel for each part. A point's area is the share of a failure that it stands for."""
    many = len(sheets) > 9
    size = (6.0, 4.2) if len(sheets) == 1 else (2.3, 2.1) if many else (3.1, 3.3)
    figure, grid = panels(len(sheets), 4 if many else 3, size)
    for ax, (name, (points, t, fitted, notes)) in zip(grid, sheets.items(), strict=True):
        if np.isfinite(fitted[:, 0]).any():
            noted_line(ax, t, _height(paper, fitted[:, 0]), notes, color=colours[name])
            heights, areas = _height(paper, points.failed), (10 if many else 18) * points.weights
            ax.scatter(points.ages, heights, areas, INK, alpha=0.6, linewidths=0, zorder=3)
            _rule(ax, paper, points, t, fitted, colours[name])
            remark = reasons(notes) or ("" if len(points.ages) else "no failure to plot")
        else:  # the shares of the failures are then arbitrary too
            ax.set(xticks=[], yticks=[])
            remark = "not determined"
        finish(ax, name + (f"\n{textwrap.fill(f'({remark})', 28)}" if remark else ""), small=many)
        if ax.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            ax.set_ylabel("failed (%)")
    for ax in grid[-grid[0].get_gridspec().ncols :]:  # type: ignore[union-attr]
        ax.set_xlabel(with_unit("age", unit))
    legend = {
        "known failure": Line2D([], [], linestyle="", marker="o", markersize=4.2, color=INK, alpha=0.6, mew=0),
        "share of a masked failure": Line2D(
            [], [], linestyle="", marker="o", markersize=2.4, color=INK, alpha=0.6, mew=0
        ),
        "fit": Line2D([], [], color=GREY),
        "band": Patch(color=GREY, alpha=0.25, linewidth=0),
    }
    if any(reasons(sheet.notes) for sheet in sheets.values()):
        legend["fit, with a caveat"] = Line2D([], [], color=GREY, linestyle=DOTTED)
    figure_legend(figure, legend)
    return heading(figure, title)


def _height(paper: str, p: np.ndarray) -> np.ndarray:
    return PAPERS[paper](np.clip(p, 1e-12, 1 - 1e-12))


def _rule(ax: Axes, paper: str, points: Points, t: np.ndarray, fitted: np.ndarray, colour: str) -> None:
    """Shade the band, and rule the paper with as many percentages as have room."""
    ax.fill_between(t, *_height(paper, fitted[:, 1:].T), color=colour, alpha=0.18, linewidth=0)
    failed = points.failed if len(points.failed) else np.nanmax(fitted, initial=1e-4) * np.array([1e-3, 1])
    shown = _height(paper, failed)
    low, high = shown.min() - 0.6, shown.max() + 0.5
    inches = ax.get_position().height * ax.get_figure(root=True).get_figheight()  # type: ignore[union-attr]
    ticks: dict[float, str] = {}
    for percent, height in zip(_PERCENTS, _height(paper, _PERCENTS / 100), strict=True):
        if low < height < high and all(abs(height - other) > 0.19 * (high - low) / inches for other in ticks):
            ticks[height] = f"{percent:g}"
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set(xlim=(t.min(), t.max()), ylim=(low, high))
    log_scale(ax)
    ax.grid(color="#E4E4E4", linewidth=0.6)
    ax.set_axisbelow(True)
