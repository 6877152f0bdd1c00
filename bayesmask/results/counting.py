"""The two answers that count failures: whose the past ones were, and how many are to come."""

import numpy as np
import pandas as pd

from bayesmask.answers import forecast
from bayesmask.answers.quantity import Quantity
from bayesmask.likelihood.pointwise import cause_probabilities
from bayesmask.model.parameters import spare_name
from bayesmask.results.result import Result
from bayesmask.results.tables import FIGURES, Table, joined, percent, tails


def attribution(result: Result, prob: float) -> Table:
    """P(cause = k | row) is the k-th term's share of the row's likelihood."""
    names = result.problem.components
    texts: dict[str, int] = {}  # the notes, which travel among the figures as numbers

    def describe(shares: np.ndarray) -> np.ndarray:
        figures, notes = np.zeros((len(shares), len(FIGURES))), np.full(len(shares), "", object)
        possible = shares.max(axis=1) > 0
        figures[possible] = result.describe(shares[possible], ["logit"] * possible.sum(), prob)[0]
        notes[possible] = result.influences(shares[possible])
        return np.column_stack([figures, [texts.setdefault(note, len(texts)) for note in notes], possible])

    rows, figures = cause_probabilities(result.problem.likelihood, result.values, describe)
    row, cause = np.nonzero(figures[..., -1])
    index = pd.MultiIndex(levels=[rows, names], codes=[row, cause], names=["row", "component"])
    frame, known = pd.DataFrame(figures[row, cause, :-2], index, FIGURES), result.component_notes()
    notes = np.array([joined([known.get(name, "")] * len(texts), texts) for name in names], object)
    frame["note"] = notes[cause, figures[row, cause, -2].astype(int)]
    return Table.of(frame, f"Probability of each cause of each failure: {result.intervals(prob)}.")


def coming_failures(result: Result, period: float, survivors: forecast.Survivors, prob: float) -> Table:
    """The expected count, with an interval that allows both for chance and for the unknown parameters."""
    units, sums, extrapolated = forecast.risks(result.problem, period, survivors)
    mean, squares = sums(result.values)
    names = result.problem.components
    index = pd.Index([spare_name("system", names), *names], name="component")
    quantity = Quantity(index, sums, ["logit"] * len(index), outside=lambda _: np.full((len(index), 1), extrapolated))
    table = result.table(quantity, prob, found=mean / units)
    table["estimate"] *= units
    for name, own, own_squares in zip(index, mean, squares, strict=True):
        draws = units * result.plausible(own / units, "logit")
        ratio = own_squares / np.maximum(own**2, 1e-300)
        scatter = draws**2 * (ratio if len(ratio) == len(draws) else ratio[0])
        table.loc[name, FIGURES[1:]] = forecast.predict_count(draws, scatter, tails(prob))
    table.caption = (
        f"Failures among {units:,.0f} working units in the next {period:g}: expected number and {percent(prob)} "
        "prediction interval."
    )
    return table
