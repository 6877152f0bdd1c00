"""What posteriors and point fits have in common."""

import os
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayesmask.data.units import in_unit
from bayesmask.errors import FitWarning
from bayesmask.likelihood.pointwise import cause_probabilities
from bayesmask.model import description
from bayesmask.model.extrapolation import EXTRAPOLATED
from bayesmask.model.layout import spare_name
from bayesmask.model.series import SeriesModel
from bayesmask.results import forecast
from bayesmask.results.answers import SHARE, Answers
from bayesmask.results.influence import PRIOR_DRIVEN
from bayesmask.results.quantity import FIGURES, Quantity, Table, joined, level, tails
from bayesmask.text import Printable, listing

if TYPE_CHECKING:
    from bayesmask.results.plotting import Plots


class Fit(Answers, Printable):
    """The base of `Posterior` and `PointFit`.

    Attributes
    ----------
    model
        The `SeriesModel` that was fitted.
    warnings
        In plain sentences, whatever should not be trusted and what to do about it.
    info
        How the fit was made: its settings, its seed, and under ``"approximation"`` how far the likelihood
        that it used, compressed or integrated numerically, was from the exact one.
    plot
        Its figures: see `Plots`.
    """

    _tables: np.ndarray  # slots x draws x 1: the parameter values at which answers are evaluated

    def __init__(self, model: SeriesModel, notes: Sequence[str], info: dict[str, Any]) -> None:
        super().__init__(model)
        self.warnings, self.info = tuple(notes), info

    def _describe(self, values: np.ndarray, links: Sequence[str], prob: float) -> tuple[np.ndarray, list[str]]:
        """The FIGURES and a note for each row of a quantity evaluated at `_tables`."""
        raise NotImplementedError

    def _influences(self, values: np.ndarray) -> list[str]:
        """A note for each such row that rests on the prior, or on which mode is the true one."""
        raise NotImplementedError

    def _plausible(self, values: np.ndarray, link: str) -> np.ndarray:
        """Draws that represent the uncertainty of one such row."""
        raise NotImplementedError

    def _intervals(self, prob: float) -> str:
        """What the estimates and intervals are, to end a caption."""
        raise NotImplementedError

    def _component_notes(self) -> dict[str, str]:
        """What must be said beside any figure for a component."""
        mirrored = self.model.identifiability._mirrored
        return {
            name: f"mirrored: may be {listing([o for o in group if o != name], 'or')}'s"
            for group in mirrored
            for name in group
        }

    def _report(self, quantity: Quantity, prob: float, caption: str, values: np.ndarray | None = None) -> Table:
        tails(prob)
        values = quantity.function(self._tables) if values is None else values
        figures, notes = self._describe(values, quantity.links, prob)
        frame = pd.DataFrame(figures, quantity.index, FIGURES)
        frame["note"] = pd.Series(joined(self._all_doubts(quantity, values), notes), frame.index, object)
        return Table.of(frame, f"{caption}: {self._intervals(prob)}.", [quantity.remark] * bool(quantity.remark))

    def _all_doubts(self, quantity: Quantity, values: np.ndarray) -> list[str]:
        """Why each figure should not be taken for a finding of the data, if it should not."""
        outside = quantity.extrapolated(self._tables) & getattr(self, "converged", True)
        return joined(self._doubts(quantity), self._influences(values), np.where(outside, EXTRAPOLATED, ""))

    def _doubts(self, quantity: Quantity) -> list[str]:
        """The note of the component that each row is about."""
        index, known, model = quantity.index, self._component_notes(), self.model
        if quantity.about or "component" not in index.names or not known:
            return [known.get(name, "") for name in quantity.about or [""] * len(index)]
        owners = index.get_level_values("component")
        if "parameter" not in index.names:
            return [known.get(name, "") for name in owners]
        # On a ridge it is the levels that the data cannot set. Shapes and coefficients are judged for themselves.
        exempt = {
            (slot.component, slot.name)
            for slot in model._layout.slots
            if slot.component in model.identifiability._ridge
            and (slot.column >= 0 or slot.name != getattr(model.family[slot.component].traits.level, "name", slot.name))
        }
        rows = zip(owners, index.get_level_values("parameter"), strict=True)
        return [
            "" if row in exempt else known.get(row[1].removeprefix(SHARE) if row[1].startswith(SHARE) else row[0], "")
            for row in rows
        ]

    def _prior_driven(self) -> dict[str, str]:
        """The note for each component, and the system, whose life only a prior can set."""
        found = self.model.identifiability
        names = [*found._ridge, *found.unnamed, *found._too_few_ages]
        if found._too_few_ages or not found.rank:
            names.append(spare_name("system", self.model.components))
        return dict.fromkeys(names, PRIOR_DRIVEN)

    def summary(self, prob: float = 0.95) -> Table:
        """Each parameter's estimate, sd and interval, by (component, parameter), with a note where it is
        fixed, not identified, on a boundary or driven by the prior."""
        table = self._report(self._parameters(), prob, "Parameters")
        table.loc[self.model._layout.entry < 0, "note"] = "fixed"
        return table

    def attribution(self, prob: float = 0.95) -> Table:
        """Which part was it? For each failed row, by position, the probability of each possible cause."""
        texts: dict[str, int] = {}  # the notes, which travel among the figures as numbers

        def describe(shares: np.ndarray) -> np.ndarray:
            figures, notes = np.zeros((len(shares), len(FIGURES))), np.full(len(shares), "", object)
            possible = shares.max(axis=1) > 0
            figures[possible] = self._describe(shares[possible], ["logit"] * possible.sum(), prob)[0]
            notes[possible] = self._influences(shares[possible])
            return np.column_stack([figures, [texts.setdefault(note, len(texts)) for note in notes], possible])

        rows, figures = cause_probabilities(self.model._terms, self._tables, describe)
        row, cause = np.nonzero(figures[..., -1])
        index = pd.MultiIndex(levels=[rows, self.model.components], codes=[row, cause], names=["row", "component"])
        frame = pd.DataFrame(figures[row, cause, :-2], index, FIGURES)
        known = self._component_notes()
        notes = np.array([joined([known.get(name, "")] * len(texts), texts) for name in self.model.components], object)
        frame["note"] = notes[cause, figures[row, cause, -2].astype(int)]
        return Table.of(frame, f"Probability of each cause of each failure: {self._intervals(prob)}.")

    def forecast(self, period: float, survivors: Any = None, *, prob: float = 0.95) -> Table:
        """The number of failures to expect in the next ``period`` of operation, with a prediction interval.

        The units at risk are the data's right-censored ones, or ``survivors``: a list of ages, or a frame
        with ``age`` and optionally ``count`` and covariates. Each fails at most once; none is replaced.
        """
        period = float(in_unit(period, self.model.data.records.unit))
        units, sums, extrapolated = forecast.risks(self.model, period, survivors)
        mean, squares = sums(self._tables)
        index = pd.Index([spare_name("system", self.model.components), *self.model.components], name="component")
        quantity = Quantity(
            index, sums, ["logit"] * len(index), outside=lambda _: np.full((len(index), 1), extrapolated)
        )
        table = self._report(quantity, prob, "", mean / units)
        table["estimate"] *= units
        for name, own, own_squares in zip(index, mean, squares, strict=True):
            draws = units * self._plausible(own / units, "logit")
            ratio = own_squares / np.maximum(own**2, 1e-300)
            table.loc[name, FIGURES[1:]] = forecast.predict_count(
                draws, draws**2 * (ratio if len(ratio) == len(draws) else ratio[0]), prob
            )
        table.caption = (
            f"Failures among {units:,.0f} working units in the next {period:g}: expected number and {level(prob)} "
            "prediction interval."
        )
        return table

    @property
    def plot(self) -> "Plots":
        from bayesmask.results.plotting import Plots

        return Plots(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, its model and its data to one netCDF file, which `bm.load` and ArviZ open.

        A file already there is replaced only once the new one is whole.
        """
        from bayesmask.results.storage import save

        save(self, path)

    def _warn(self) -> Self:
        for note in self.warnings:
            warnings.warn(note, FitWarning, stacklevel=3)
        return self

    def _headline(self) -> str:
        raise NotImplementedError

    def _account(self, prob: float) -> list[Any]:
        sections: list[Any] = [
            f"{self._headline()} Model: {description.headline(self.model)}. Data: {self.model.data.records.headline()}"
        ]
        sections += [*self.summary(prob)._sections(), description.remarks(self.model)]
        if len(totals := self.totals(prob=prob)):
            sections += totals._sections()
        return sections

    def _sections(self) -> list[Any]:
        return [*self._account(0.95), *(["Warnings", list(self.warnings)] if self.warnings else [])]
