"""Draw what a demonstration test would show against its number of units."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from bayesmask.plots.style import DOTTED, GREY, INK, PALETTE, axes, finish

WIDE = 1000  # units, beyond which an axis with no plan on it is logarithmic


def sample_sizes(
    ax: Axes | None, curve: pd.DataFrame, prob: float, units: int | None, classical: Mapping[str, int], title: str
) -> Axes:
    """Draw the ``probability`` after a pass, give or take two ``mcse``, and the ``pass_probability``."""
    ax, sizes = axes(ax), curve.index.to_numpy()
    legend: dict[str, Any] = {}
    (legend["the requirement, after a pass"],) = ax.plot(sizes, curve["probability"], color=PALETTE[0])
    band = [(curve["probability"] + errors * curve["mcse"]).clip(0, 1) for errors in (-2, 2)]
    legend["its Monte Carlo error"] = ax.fill_between(sizes, *band, color=PALETTE[0], alpha=0.18, linewidth=0)
    (legend["passing the test"],) = ax.plot(sizes, curve["pass_probability"], color=PALETTE[1], linestyle="--")
    legend[f"wanted: {100 * prob:g}%"] = ax.axhline(prob, color=GREY, linewidth=1)
    if units is not None:
        heights = curve.loc[units, ["probability", "pass_probability"]]
        label = f"Bayesian: {units:,} units" if units else "no test is needed"
        (legend[label],) = ax.plot([units, units], heights, "o", color=INK, markersize=5, clip_on=False)
    for name, size in classical.items():
        legend[f"{name}: {size:,} units"] = ax.axvline(size, color=INK, linestyle=DOTTED, linewidth=1)
    if units is None and max(sizes[-1], *classical.values(), 0) > WIDE:
        ax.set_xscale("symlog", linthresh=10, linscale=0.5)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(7, integer=True))
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.set(xlim=(0, None), ylim=(0, 1.02))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return finish(ax, title, "units tested", "probability", legend)
