"""Draw each part's observed and expected failures by age."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from bayesmask.plots.style import GREY, INK, Colours, figure_legend, finish, heading, panels
from bayesmask.text import rounded, with_unit

NORMAL_95 = 1.96


def observed_and_expected(bands: pd.DataFrame, parts: pd.DataFrame, colours: Colours, unit: str | None) -> Figure:
    """Draw a panel for each part, with a bar of observed failures for each band of age, and the range expected."""
    figure, grid = panels(len(parts), 3 if len(parts) < 10 else 5, (3.6, 3.0) if len(parts) > 1 else (6.4, 4.0))
    for ax, (name, part) in zip(grid, parts.iterrows(), strict=True):
        rows = bands.loc[name]
        middle, reach = np.arange(len(rows)) + 0.5, NORMAL_95 * rows["sd"]
        ax.bar(middle, rows["observed"], 0.92, color=colours[str(name)], alpha=0.55)
        ax.vlines(middle, (rows["expected"] - reach).clip(lower=0), rows["expected"] + reach, color=INK, linewidth=1)
        ax.plot(middle, rows["expected"], "o", color=INK, markersize=3.5)
        ax.set_xticks(range(len(rows)), [rounded(age) for age in rows["start"]], rotation=60)
        ax.set(xlim=(0, len(rows)), ylim=(0, None))
        p_value = "" if np.isnan(p := part["p_value"]) else " (p < 0.0001)" if p < 1e-4 else f" (p = {p:.2g})"
        age = with_unit("bands of age", unit)
        finish(ax, f"{name}: {part['verdict']}{p_value}", age, "failures", small=True)
    expected = Line2D([], [], color=INK, marker="o", markersize=3.5, linewidth=1)
    figure_legend(figure, {"observed": Patch(color=GREY, alpha=0.55), "expected, with its 95% range": expected})
    return heading(figure, "Failures observed and expected, by the part's age")
