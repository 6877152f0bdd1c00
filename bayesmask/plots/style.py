"""The colours, axes and legends that all figures share. Users' labels are never read as mathematics."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, FuncFormatter, LogLocator, MaxNLocator, NullLocator, ScalarFormatter
from matplotlib.transforms import offset_copy

from bayesmask.text import grouped

# Okabe and Ito's colours and then Tol's, which readers with any common colour blindness can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#999933", "#332288")
DASHES = ("-", "--", "-.", (0, (8, 2)))  # for the components beyond the palette
HATCHES = ("", "////", "....", "xxxx")  # likewise, for bars
DOTTED = (0, (1, 1.5))  # for whatever carries a note
INK, GREY = "#222222", "#8A8A8A"
_PACKAGE_GID = "bayesmask"  # marks a figure made here, which may grow to hold its legend


class Colours:
    """One colour for each component in every figure, and ink for anything else, such as the system."""

    def __init__(self, components: Sequence[str]) -> None:
        self._index = {name: j for j, name in enumerate(components)}

    def __getitem__(self, name: str) -> str:
        return PALETTE[self._index[name] % len(PALETTE)] if name in self._index else INK

    def line(self, name: str) -> dict[str, Any]:
        return {"color": self[name], "linestyle": DASHES[self._cycle(name) % len(DASHES)]}

    def bar(self, name: str) -> dict[str, Any]:
        return {"color": self[name], "hatch": HATCHES[self._cycle(name) % len(HATCHES)]}

    def _cycle(self, name: str) -> int:
        """Count how often the palette was used up before this component."""
        return self._index.get(name, 0) // len(PALETTE)


class _Thousands(ScalarFormatter):
    """Writes ticks in full, with thousands separators, and never as differences from an offset."""

    def __init__(self) -> None:
        super().__init__(useOffset=False)
        self._large = False

    def set_locs(self, locs: Sequence[float]) -> None:
        super().set_locs(locs)  # type: ignore[arg-type]
        self._large = 1000 <= np.abs(locs).max(initial=0) < 1e10 and not np.mod(locs, 1).any()

    def get_offset(self) -> str:
        return "" if self._large else super().get_offset()

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.fix_minus(f"{x:,.0f}") if self._large else super().__call__(x, pos)


def plain(text: object) -> str:
    """Escape text so that matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


def axes(ax: Axes | None, size: tuple[float, float] = (7, 4.2)) -> Axes:
    """Return the axes given, or those of a new figure."""
    return panels(1, size=size)[1][0] if ax is None else ax


def panels(n: int, columns: int = 3, size: tuple[float, float] = (3.4, 2.6)) -> tuple[Figure, list[Axes]]:
    """Make a figure with n panels, each of about this size in inches."""
    columns = 2 if n == 4 and columns == 3 else min(n, columns)
    figure, grid = panel_rows([min(columns, n - start) for start in range(0, n, columns)], size)
    return figure, [ax for row in grid for ax in row]


def panel_rows(lengths: Sequence[int], size: tuple[float, float]) -> tuple[Figure, list[list[Axes]]]:
    """Make a figure with the given number of panels in each row."""
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=(size[0] * max(lengths), size[1] * len(lengths)), layout="constrained")
    figure.set_gid(_PACKAGE_GID)
    cells = figure.add_gridspec(len(lengths), max(lengths))
    return figure, [[figure.add_subplot(cells[i, k]) for k in range(n)] for i, n in enumerate(lengths)]


def finish(
    ax: Axes, title: str = "", x: str = "", y: str = "", legend: Mapping[str, Any] | None = None, small: bool = False
) -> Axes:
    """Label the axes. A legend goes under them, where it can cover no data. ``small`` is for one of many panels."""
    ax.set_title(plain(title), loc="left", y=1, fontsize=9.5 if small else 11)  # a given y saves measuring
    ax.set(xlabel=plain(x), ylabel=plain(y))
    ax.spines[["top", "right"]].set_visible(False)
    for axis in (ax.xaxis, ax.yaxis):
        if type(axis.get_major_formatter()) is ScalarFormatter:
            axis.set_major_formatter(_Thousands())
    if type(ax.xaxis.get_major_locator()) is AutoLocator and max(np.abs(ax.get_xlim())) >= 10_000:
        inches = ax.get_position().width * cast("Figure", ax.get_figure(root=True)).get_figwidth()
        ax.locator_params(axis="x", nbins=max(3, int(inches / 0.75)))  # the default leaves no room for long numbers
    if small:
        ax.minorticks_off()
        ax.tick_params(labelsize=8)
    if legend:
        figure = cast("Figure", ax.get_figure(root=True))
        labels, columns, inches = _fit_legend(figure, legend, 0.9 * ax.get_position().width * figure.get_figwidth())
        if figure.get_layout_engine() is None and ax.get_legend() is None:  # nothing else will make room for it
            left, bottom, width, height = ax.get_position().bounds
            room = min((inches + 0.15) / figure.get_figheight(), height / 2)
            ax.set_position((left, bottom + room, width, height - room))
            ax.set_in_layout(True)
        below = offset_copy(ax.transAxes, figure, y=-0.48)  # inches, which clear the ticks and the label
        placement: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        ax.legend(legend.values(), labels, frameon=False, fontsize=9, ncols=columns, **placement)
    return ax


def figure_legend(figure: Figure, handles: Mapping[str, Any]) -> None:
    """Put one legend under all the panels."""
    labels, columns, _ = _fit_legend(figure, handles, figure.get_figwidth())
    figure.legend(handles.values(), labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=9)


def _fit_legend(figure: Figure, names: Iterable[str], inches: float) -> tuple[list[str], int, float]:
    """Wrap a legend to this width, and return its labels, number of columns and height.

    A figure that was made by this package grows by that height.
    """
    wrapped = [textwrap.wrap(plain(name), max(20, int((inches - 0.6) / 0.07))) or [""] for name in names]
    widest = max(len(line) for lines in wrapped for line in lines)
    columns = int(np.clip(inches / (0.6 + 0.068 * widest), 1, len(wrapped)))
    height = 0.2 * -(-sum(map(len, wrapped)) // columns)
    if figure.get_gid() == _PACKAGE_GID:
        figure.set_figheight(figure.get_figheight() + height)
    return ["\n".join(lines) for lines in wrapped], columns, height


def heading(figure: Figure, title: str) -> Figure:
    """Put a title over all the panels."""
    figure.suptitle(plain(textwrap.fill(title, int(12 * figure.get_figwidth()))), x=0.01, ha="left", fontsize=11)
    return figure


def rows(ax: Axes, labels: Iterable[object]) -> None:
    """Label rows 0, 1, ... from the top down."""
    texts = list(map(plain, labels))
    ax.set_yticks(np.arange(len(texts)), texts)
    ax.set_ylim(len(texts) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def log_scale(ax: Axes, which: str = "x") -> None:
    """Make an axis logarithmic, with a few plain numbers on it however many decades it spans."""
    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    decades = np.ptp(np.log10(axis.get_view_interval()))
    inches = ax.get_position().size * ax.get_figure(root=True).get_size_inches()  # type: ignore[union-attr]
    ticks = max(3, int(inches[0] / 0.8 if which == "x" else inches[1] / 0.45))
    steps = (1, 2, 5) if 3 * decades <= ticks else (1, 3) if 2 * decades <= ticks + 1 else (1,)
    locator = LogLocator(subs=steps, numticks=ticks + (1 if which == "x" and len(steps) == 1 else 2))
    axis.set_major_locator(MaxNLocator(min(ticks, 5)) if decades < 0.9 else locator)
    axis.set_major_formatter(FuncFormatter(lambda value, _: grouped(value) if value >= 1000 else f"{value:g}"))
    axis.set_minor_locator(NullLocator())  # each tick is slow to make
