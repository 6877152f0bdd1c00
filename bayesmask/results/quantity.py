"""Something that follows from the parameters, and the table in which it is reported."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesmask.results.influence import MULTIMODAL, PRIOR_DRIVEN, PRIOR_SENSITIVE
from bayesmask.text import as_html, as_text

FIGURES = ["estimate", "sd", "lower", "upper"]
LONG_TAIL = "median: the tail is long"


class Quantity(NamedTuple):
    """Labelled functions of the parameters."""

    index: pd.Index
    function: Callable[[np.ndarray], np.ndarray]  # from tables (slots x draws x 1) to labels x draws
    links: Sequence[str]  # the scale on which each is closest to normal
    remark: str = ""
    about: Sequence[str] = ()  # the component on which each rests, where the index does not say
    outside: Callable[[np.ndarray], np.ndarray] | None = None  # like `function`: whether each is extrapolated

    def extrapolated(self, tables: np.ndarray) -> np.ndarray:
        """Whether each rests on ages far outside those watched, as judged at a few of the draws."""
        if self.outside is None:
            return np.zeros(len(self.index), bool)
        return self.outside(tables[:, :: -(-tables.shape[1] // 15)]).mean(axis=1) > 0.5

    @staticmethod
    def join(parts: Mapping[Any, "Quantity"], name: str) -> "Quantity":
        """Several as one, told apart by a new first level of the index."""
        index = pd.concat({key: pd.Series(0, part.index) for key, part in parts.items()}, names=[name]).index
        links = [link for part in parts.values() for link in part.links]
        about = [own for part in parts.values() for own in part.about] * all(part.about for part in parts.values())

        def function(tables: np.ndarray) -> np.ndarray:
            return np.vstack([part.function(tables) for part in parts.values()])

        def outside(tables: np.ndarray) -> np.ndarray:
            return np.concatenate([part.extrapolated(tables) for part in parts.values()])[:, None]

        return Quantity(index, function, links, about=about, outside=outside)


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


def describe_draws(values: np.ndarray, links: Sequence[str], prob: float) -> tuple[np.ndarray, list[str]]:
    """The FIGURES of each row of draws, and a note.

    They are the mean, the sd and an equal-tailed interval. Where the mean does not exist or rests on a few
    draws, the median and half the central 68% range stand in for the first two.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        lower, upper, low, median, high = quantiles(values, np.append(tails(prob), ndtr([-1, 0, 1])))
        constant, infinite = (values == values[:, :1]).all(axis=1), np.isinf(values).mean(axis=1)
        robust = constant | (infinite > 0) | (_long_tailed(values) & (np.array(links) != "logit"))
        mean = np.where(robust, median, values.mean(axis=1))
        sd = np.where(constant, 0.0, np.where(robust, (high - low) / 2, values.std(axis=1, ddof=1)))
    notes = np.where(robust & ~constant, LONG_TAIL, "").astype(object)
    notes[infinite > 0] = [f"median: infinite in {share:.1%} of draws" for share in infinite[infinite > 0]]
    return np.column_stack([mean, sd, lower, upper]), notes.tolist()


def _long_tailed(values: np.ndarray) -> np.ndarray:
    """Whether a few draws carry the mean: the largest 1% hold a sixth of the sum, or the very largest 3%."""
    sizes, n = abs(values), values.shape[1]
    top = np.partition(sizes, -(few := max(n // 100, 1)), axis=1)[:, -few:]
    total = sizes.sum(axis=1)
    return (top.sum(axis=1) > max(1 / 6, 30 / n) * total) | (top.max(axis=1) > max(0.03, 30 / n) * total)


def joined(*notes: Iterable[str]) -> list[str]:
    """Several columns of notes as one, less any note that a stronger one makes needless."""
    merged = []
    for row in zip(*notes, strict=True):
        own = dict.fromkeys(note for text in row for note in text.split("; ") if note)
        if PRIOR_DRIVEN in own:
            own.pop(PRIOR_SENSITIVE, None)
        if any("mirrored" in note for note in own):
            own.pop(MULTIMODAL, None)
        merged.append("; ".join(own))
    return merged
