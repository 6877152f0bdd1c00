"""Render text, tables and figures as self-contained HTML, with users' text escaped."""

import base64
import io
import re
from collections.abc import Callable
from html import escape
from numbers import Integral, Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from bayesmask.text import Section, grouped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 58rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.7rem; line-height: 1.2 } h2 { font-size: 1.35rem; margin-top: 2rem; border-bottom: 2px solid #222 }
h3 { font-size: 1.05rem; margin: 1.5rem 0 .3rem } h2, h3 { break-after: avoid }
p, ul { margin: .5rem 0 } ul { padding-left: 1.3rem } li { margin: .2rem 0 }
.wide { overflow-x: auto } figure { margin: 1.4rem 0; break-inside: avoid }
img { display: block; max-width: 100% } figcaption, footer { font-size: .87rem; color: #555 }
table { border-collapse: collapse; font-size: .87rem; font-variant-numeric: tabular-nums; margin: .6rem 0 }
th, td { padding: .15rem .4rem; text-align: left; vertical-align: top; border-bottom: 1px solid #e4e4e4 }
th { vertical-align: bottom; border-color: #888 } .number { text-align: right } td.number { white-space: nowrap }
tr, .short { break-inside: avoid } footer { margin-top: 2rem }
dl { display: grid; grid-template-columns: fit-content(40%) 1fr; gap: .45rem 1.2rem; margin: .8rem 0 0;
  padding: .8rem 1rem; background: #eef4f9; border-left: 4px solid #0072b2; break-inside: avoid }
dt { font-weight: 600 } dd { margin: 0 } .caution { color: #a34700 } .basis { font-size: .87rem; color: #555 }
.warnings { background: #fff4e5; border-left: 4px solid #d55e00; padding: .4rem 1rem .1rem; margin: .8rem 0 }
.warnings h3 { margin: 0 } .again { color: transparent }
@media screen and (max-width: 40rem) {
  body { margin-top: 1rem } dl { display: block } dd + dt { margin-top: .5rem }
}
@page { margin: 16mm }
@media print {
  body { font-size: 10pt; max-width: none; margin: 0; padding: 0 } .wide { overflow: visible }
  table, figcaption, footer { font-size: 8pt } th, td { padding: .1rem .35rem }
  img { zoom: .85; max-height: 240mm; object-fit: contain; object-position: left }
  p:has(+ .wide), p:has(+ figure) { break-after: avoid }
}
"""
# A table that cannot fit becomes a list, in which each number stands under its heading.
STACKED = """
@media screen and (max-width: {0}rem) {{
  .w{0} table, .w{0} tbody {{ display: block }} .w{0} thead, .w{0} td:empty {{ display: none }}
  .w{0} tr {{ display: flex; flex-wrap: wrap; align-items: end; border-bottom: 1px solid #bbb; padding: .3rem 0 }}
  .w{0} tr::before {{ content: ""; order: 1; width: 100% }}
  .w{0} td {{ order: 2; min-width: 0; border: 0; text-align: left; padding: .1rem .8rem .1rem 0 }}
  .w{0} td.key {{ order: 0; font-weight: 600; color: inherit }}
  .w{0} td[data-name]::before {{ content: attr(data-name); display: block; font-size: .7rem; color: #555 }}
}}"""
DPI = 130
SCREENS = (20, 22, 24, 28, 32, 40, 50, 60, 999)  # widths in rem, below which a table may be stacked
STYLE += "".join(STACKED.format(width) for width in SCREENS)
CHARACTER, PADDING, MARGINS = 0.56, 0.8, 2  # in rem: a wide digit in a table, the space in a cell, and around the page


class Picture(NamedTuple):
    png: bytes
    inches: float  # wide
    caption: str


type Block = Section | Picture


def picture(draw: Callable[[], "Axes | Figure"], caption: str) -> Picture:
    """Draw a figure, and leave none open, even if drawing fails."""
    from matplotlib import pyplot
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    before, buffer = set(pyplot.get_fignums()), io.BytesIO()
    try:
        with pyplot.ioff():
            figure = draw().get_figure(root=True)
            assert figure is not None
            # Unlike savefig, this lays the figure out and draws it in one pass.
            figure.set_dpi(DPI)
            FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 3})
        return Picture(buffer.getvalue(), figure.get_figwidth(), caption)
    finally:
        for opened in set(pyplot.get_fignums()) - before:
            pyplot.close(opened)


def html_of(block: Block) -> str:
    if isinstance(block, Picture):
        source, caption = f"data:image/png;base64,{base64.b64encode(block.png).decode()}", escape(block.caption)
        image = f'<img alt="{caption}" width="{round(92 * block.inches)}" src="{source}">'
        return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"
    if not len(block):
        return ""
    if isinstance(block, str):
        return f"<p>{escape(block)}</p>"
    if isinstance(block, list):
        return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in block)}</ul>"
    return _table(block)


def _table(frame: pd.DataFrame) -> str:
    """Render a table with numbers to the right, a label only where it changes, and headings that may wrap."""
    keys = frame.index.to_frame(index=False).map(lambda key: grouped(key) if isinstance(key, float) else str(key))
    columns, width = [], float(MARGINS)
    for depth, name in enumerate(frame.index.names if any(frame.index.names) else ()):
        repeated = (keys == keys.shift()).iloc[:, : depth + 1].all(axis=1) & (depth + 1 < keys.shape[1])
        texts, kinds = keys.iloc[:, depth].tolist(), np.where(repeated, "key again", "key")
        label = f' data-name="{escape(name or "")}"' if frame.index.get_level_values(depth).dtype.kind == "f" else ""
        cells = [f'<td class="{kind}"{label}>{_breakable(text)}</td>' for kind, text in zip(kinds, texts, strict=True)]
        columns.append((f"<th>{escape(name or '')}</th>", cells))
        width += _narrowest([name or "", *texts])
    for name, values in frame.items():
        if any(texts := list(map(_written, values))):
            kind, heading = ' class="number"' if values.dtype.kind in "fiu" else "", escape(str(name))
            cells = [f'<td{kind} data-name="{heading}">{escape(text)}</td>' for text in texts]
            columns.append((f"<th{kind}>{heading.replace('_', '_<wbr>')}</th>", cells))
            width += _narrowest([str(name).replace("_", "_ "), *texts])
    head = "".join(heading for heading, _ in columns)
    body = "".join(f"<tr>{''.join(row)}</tr>" for row in zip(*(cells for _, cells in columns), strict=True))
    kind = f"wide w{next((screen for screen in SCREENS if screen >= width), SCREENS[-1])}"
    kind += " short" if len(frame) <= 20 else ""  # a short table is printed on one page
    return f'<div class="{kind}"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def _breakable(label: str) -> str:
    """Escape a label, and let it wrap between the members of a set or a block."""
    return re.sub(r"(?<=[|+])(?=\D)", "<wbr>", escape(label))


def _written(value: object) -> str:
    if isinstance(value, bool | np.bool_) or not isinstance(value, Real):
        return str(value)
    return f"{value:,}" if isinstance(value, Integral) else grouped(float(value))


def _narrowest(texts: list[str]) -> float:
    """Estimate the width in rem of a column whose cells wrap between words."""
    return PADDING + CHARACTER * max(
        (len(word) for text in texts for word in re.split(r"\s|(?<=[|+])(?=\D)", text)), default=0
    )
