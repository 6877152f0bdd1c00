"""Wording and layout shared by messages, terminals and notebooks."""

import difflib
import html
import re
import textwrap
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the command line reads this module, and must not wait for pandas
    import pandas as pd


def listing(items: Iterable[object], last: str = "and", most: int = 12) -> str:
    """Join items as prose: ``A, B and C``. A long list is cut, and says by how many."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1:,} more"]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def counted(n: float, noun: str) -> str:
    """Write a number with its noun: ``1 row``, ``1,200 rows``."""
    return f"{n:,.0f} {noun}{'' if n == 1 else 's'}"


def unknown(what: str, name: object, valid: Iterable[str]) -> ValueError:
    """Return the error for a misspelt name: it lists the valid ones and suggests the nearest."""
    choices = list(valid)
    near = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    options = listing(map(repr, choices), most=40) or "there are none"
    return ValueError(f"Unknown {what} {name!r}.{hint} Valid: {options}.")


def require_known(what: str, names: Iterable[object], valid: Collection[str]) -> None:
    """Raise the error of `unknown` for the first of ``names`` that is not valid."""
    for name in names:
        if name not in valid:
            raise unknown(what, name, valid)


def number(value: float) -> str:
    """Format to four significant digits, without an exponent where a reader would not want one."""
    if value != value:
        return "-"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"


def grouped(value: float) -> str:
    """Format as `number` does, but with thousands separators, for a reader who will not type the figure in."""
    return f"{value:,.0f}" if 999.95 <= abs(value) < 1e10 else number(value)


def rounded(value: float) -> str:
    """Format to three significant digits, with thousands separators."""
    return grouped(float(f"{value:.3g}"))


def duration(value: float, unit: str | None) -> str:
    """Write an age or a period with its unit, if that is known: ``8,760 hours``, ``1 month``."""
    return f"{grouped(value)} {unit.removesuffix('s') if value == 1 else unit}" if unit else grouped(value)


def with_separators(label: str) -> str:
    """Add thousands separators to a label that holds no names, such as ``1200 to 3500``."""
    return re.sub(r"(?<![.\d])\d{4,}", lambda digits: f"{int(digits[0]):,}", label)


def with_unit(label: str, unit: str | None) -> str:
    """Add the unit to the label of an axis or a column, if it is known: ``age (hours)``."""
    return f"{label} ({unit})" if unit else label


def per(unit: str | None) -> str:
    """Name the unit of a rate: ``per hour``."""
    return f"per {unit.removesuffix('s') if unit else 'unit of time'}"


def rounded_range(low: float, high: float) -> str:
    """Format a prior's central 95% range, to three digits."""
    return f"95% in {rounded(low)} to {rounded(high)}"


type Section = str | list[str] | pd.DataFrame  # a paragraph, a bulleted list or a table


class Printable:
    """Prints ``_sections()`` in a terminal and in a notebook, escaping users' text in the latter."""

    def _sections(self) -> Sequence[Section]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())


def sections_of(printable: Printable) -> Sequence[Section]:
    """Return what something prints as, to be included in something larger."""
    return printable._sections()  # noqa: SLF001 (a public method would join every result's interface)


def as_text(sections: Iterable[Section]) -> str:
    """Lay sections out for a terminal."""
    blocks = []
    for section in filter(len, sections):
        if isinstance(section, str):
            blocks.append(textwrap.fill(section, 100, break_on_hyphens=False))
        elif isinstance(section, list):
            wrap = textwrap.TextWrapper(100, "- ", "  ", break_on_hyphens=False)
            blocks.append("\n".join(wrap.fill(item) for item in section))
        else:
            blocks.append(_aligned(section))
    return "\n\n".join(blocks)


def as_html(sections: Iterable[Section]) -> str:
    """Lay sections out for a page."""
    blocks = []
    for section in filter(len, sections):
        if isinstance(section, str):
            blocks.append(f"<p>{html.escape(section)}</p>")
        elif isinstance(section, list):
            blocks.append(f"<ul>{''.join(f'<li>{html.escape(item)}</li>' for item in section)}</ul>")
        else:
            blocks.append(_cells(section).to_html(index=any(section.index.names), border=0, escape=True))
    # The classes keep a notebook from typesetting a name such as $x_{ as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'


def _cells(table: "pd.DataFrame") -> "pd.DataFrame":
    """Return the table as strings, less any column of text that is empty throughout."""
    cells = table.map(lambda value: number(value) if isinstance(value, float) else str(value))
    return cells.loc[:, (cells != "").any()]


def _aligned(table: "pd.DataFrame") -> str:
    """Align numbers to the right and text to the left, and show a label only where it changes."""
    cells, columns = _cells(table), []
    keys = table.index.to_frame(index=False).map(lambda key: number(key) if isinstance(key, float) else str(key))
    for depth, name in enumerate(table.index.names if any(table.index.names) else ()):
        repeated = (keys == keys.shift()).iloc[:, : depth + 1].all(axis=1) & (depth + 1 < keys.shape[1])
        columns.append(([name or "", *keys.iloc[:, depth].mask(repeated, "")], str.ljust))
    for name, column in cells.items():
        heading = ".".join(name) if isinstance(name, tuple) else str(name)
        columns.append(([heading, *column], str.rjust if table[name].dtype.kind in "fiu" else str.ljust))
    padded = [[pad(text, max(map(len, texts))) for text in texts] for texts, pad in columns]
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))
