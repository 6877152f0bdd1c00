"""Draw the cost of replacing a part against the age at which it is replaced."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bayesmask.plots.against_age import bands
from bayesmask.plots.style import INK, Colours
from bayesmask.text import duration, per, with_unit


class Line(NamedTuple):
    """One cost curve and its minimum."""

    name: str
    rates: pd.DataFrame  # estimate, lower, upper and note at each age, and last for running to failure
    age: float  # the best one, which may be infinite
    rate: float  # at that age


def cost_rates(
    ax: Axes | None, t: np.ndarray, lines: Sequence[Line], colours: Colours, title: str, unit: str | None
) -> Axes:
    """Draw each cost rate with its band, its minimum, and the cost rate of running to failure."""
    curves = {line.name: line.rates[["estimate", "lower", "upper"]].to_numpy()[:-1] for line in lines}
    notes = {line.name: line.rates["note"].tolist()[:-1] for line in lines}
    marks = {
        f"{line.name}: best at {duration(float(f'{line.age:.3g}'), unit)}": Line2D(
            [], [], ls="", marker="o", color=colours[line.name], mec=INK
        )
        for line in lines
        if np.isfinite(line.age)
    }
    if any(np.isfinite(line.rates["estimate"].iloc[-1]) for line in lines):
        marks["run to failure"] = Line2D([], [], color=INK, linestyle="--", linewidth=1)
    ax = bands(
        ax,
        t,
        curves,
        colours,
        title,
        with_unit("age at replacement", unit),
        f"cost {per(unit)}",
        False,
        notes,
        marks=marks,
    )
    for line in lines:
        if np.isfinite(run_to_failure := line.rates["estimate"].iloc[-1]):
            ax.axhline(run_to_failure, color=colours[line.name], linestyle="--", linewidth=1)
        if np.isfinite(line.age):
            ax.plot(line.age, line.rate, "o", color=colours[line.name], markeredgecolor=INK)
    # The cost rate has no bound at small ages, so the later ones set the scale.
    heights = np.concatenate([line.rates["estimate"].iloc[-len(t) // 4 :] for line in lines])
    heights = heights[np.isfinite(heights)]
    if (heights > 0).any():
        ax.set_ylim(0, 2 * heights.max())
    return ax
