"""What all figures share: colours, axes, and labels that stay text."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

# Okabe and Ito's colours and then Tol's, which readers with any common colour blindness can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#999933", "#332288")
DASHES = ("-", "--", "-.", (0, (8, 2)))  # for the components beyond the palette
DOTTED = (0, (1, 1.5))  # for whatever carries a note
INK, GREY = "#222222", "#8A8A8A"


class Colours:
    """One colour for each component in every figure, and ink for anything else, such as the system."""

    def __init__(self, components: Sequence[str]) -> None:
        self._position = {name: j for j, name in enumerate(components)}

    def __getitem__(self, name: str) -> str:
        return PALETTE[self._position[name] % len(PALETTE)] if name in self._position else INK

    def line(self, name: str) -> dict[str, Any]:
        return {"color": self[name], "linestyle": DASHES[self._position.get(name, 0) // len(PALETTE) % len(DASHES)]}


def plain(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def axes(ax: Axes | None, size: tuple[float, float] = (7, 4.2)) -> Axes:
    """The axes given, or those of a new figure."""
    return panels(1, size=size)[1][0] if ax is None else ax


def panels(n: int, columns: int = 3, size: tuple[float, float] = (3.4, 2.6)) -> tuple[Figure, list[Axes]]:
    """A new figure with n panels, each of about this size."""
    from matplotlib import pyplot

    columns = 2 if n == 4 and columns == 3 else min(n, columns)
    rows = -(-n // columns)
    figure, grid = pyplot.subplots(
        rows, columns, figsize=(size[0] * columns, size[1] * rows), squeeze=False, layout="constrained"
    )
    for ax in grid.flat[n:]:
        ax.remove()
    return figure, list(grid.flat[:n])


def finish(ax: Axes, title: str = "", x: str = "", y: str = "", legend: Mapping[str, Any] | None = None) -> Axes:
    """Label the axes."""
    ax.set_title(plain(title), loc="left", fontsize=11)
    ax.set(xlabel=plain(x), ylabel=plain(y))
    ax.spines[["top", "right"]].set_visible(False)
    if legend:
        labels = [textwrap.fill(plain(label), 48) for label in legend]
        ax.legend(legend.values(), labels, frameon=False, fontsize=9, ncols=1 + len(legend) // 12)
    return ax


def figure_legend(figure: Figure, handles: Mapping[str, Any]) -> None:
    """One legend under all panels, in as many columns as fit."""
    columns = max(1, int(figure.get_figwidth() / (0.8 + 0.08 * max(map(len, handles)))))
    figure.legend(handles.values(), map(plain, handles), loc="outside lower center", ncols=columns, frameon=False)


def rows(ax: Axes, labels: Iterable[object]) -> None:
    """Label rows 0, 1, ... from the top down."""
    texts = list(map(plain, labels))
    ax.set_yticks(np.arange(len(texts)), texts)
    ax.set_ylim(len(texts) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def log_scale(ax: Axes, which: str = "x") -> None:
    """A logarithmic axis with a few plain numbers on it, however many decades it spans."""
    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    decades = np.ptp(np.log10(axis.get_view_interval()))
    inches = ax.get_position().size * ax.get_figure(root=True).get_size_inches()  # type: ignore[union-attr]
    ticks = max(3, int(inches[0] / 0.8 if which == "x" else inches[1] / 0.45))
    steps = (1, 2, 5) if 3 * decades <= ticks else (1, 3) if 2 * decades <= ticks + 1 else (1,)
    locator = LogLocator(subs=steps, numticks=ticks + 2)
    axis.set_major_locator(MaxNLocator(min(ticks, 5)) if decades < 0.9 else locator)
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
