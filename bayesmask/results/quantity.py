"""Something that follows from the parameters, and the table in which it is reported."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmask.text import as_html, as_text

FIGURES = ["estimate", "sd", "lower", "upper"]


class Quantity(NamedTuple):
    """Labelled functions of the parameters."""

    index: pd.Index
    function: Callable[[np.ndarray], np.ndarray]  # from tables (slots x draws x 1) to labels x draws
    links: Sequence[str]  # the scale on which each is closest to normal
    remark: str = ""
    about: Sequence[str] = ()  # the component on which each rests, where the index does not say

    @staticmethod
    def join(parts: Mapping[Any, "Quantity"], name: str) -> "Quantity":
        """Several as one, told apart by a new first level of the index."""
        index = pd.concat({key: pd.Series(0, part.index) for key, part in parts.items()}, names=[name]).index
        links = [link for part in parts.values() for link in part.links]
        about = [own for part in parts.values() for own in part.about] * all(part.about for part in parts.values())
        return Quantity(
            index, lambda tables: np.vstack([part.function(tables) for part in parts.values()]), links, about=about
        )


class Table(pd.DataFrame):
    """A DataFrame that prints whole, with a caption and notes, and whose ``plot()`` draws its own figure.

    Anything derived from it is a plain DataFrame.
    """

    _metadata = ["caption", "notes", "_draw"]  # noqa: RUF012
    caption: str = ""
    notes: Sequence[str] = ()
    _draw: Callable[..., Any] | None = None

    @classmethod
    def of(
        cls, frame: pd.DataFrame, caption: str, notes: Sequence[str] = (), draw: Callable[..., Any] | None = None
    ) -> "Table":
        table = cls(frame)
        table.caption, table.notes, table._draw = caption, tuple(notes), draw
        return table

    @property
    def plot(self) -> Any:
        return pd.DataFrame(self).plot if self._draw is None else self._draw

    def _sections(self) -> list[Any]:
        frame, notes = pd.DataFrame(self), list(self.notes)
        # Sentences would make the table too wide, so each becomes a numbered note under it.
        for name in {"reason", "note"} & set(frame.columns):
            long = {text: f"[{i + 1}]" for i, text in enumerate(t for t in frame[name].unique() if len(t) > 32)}
            frame = frame.assign(**{name: frame[name].map(lambda text, long=long: long.get(text, text))})
            notes = [*(f"{mark} {text}" for text, mark in long.items()), *notes]
        if len(frame) > 200:
            frame, notes = frame.head(40), [f"The first 40 of {len(frame):,} rows are shown.", *notes]
        return [self.caption, frame, notes]

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())


def tails(prob: float) -> np.ndarray:
    """The two tail probabilities of a central interval."""
    if not 0 < prob < 1:
        raise ValueError(f"prob is the interval's level, between 0 and 1, such as 0.95; got {prob}.")
    return np.array([1 - prob, 1 + prob]) / 2


def level(prob: float) -> str:
    """``95%``."""
    return f"{100 * prob:g}%"


def quantiles(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Along the last axis, without interpolating towards an infinite value."""
    if np.isfinite(values).all():
        return np.quantile(values, levels, axis=-1)
    return np.quantile(values, levels, axis=-1, method="nearest")


def describe_draws(values: np.ndarray, prob: float) -> np.ndarray:
    """The FIGURES of each row of draws: the mean, the sd and an equal-tailed interval."""
    with np.errstate(invalid="ignore", over="ignore"):
        limits = quantiles(values, tails(prob))
        constant = (values == values[:, :1]).all(axis=1)
        mean, sd = (
            np.where(constant, values[:, 0], values.mean(axis=1)),
            np.where(constant, 0.0, values.std(axis=1, ddof=1)),
        )
    return np.column_stack([mean, sd, *limits])


def joined(*notes: Iterable[str]) -> list[str]:
    """Several columns of notes as one."""
    return ["; ".join(dict.fromkeys(filter(None, row))) for row in zip(*notes, strict=True)]
