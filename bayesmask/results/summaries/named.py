"""A quantity that is asked for by name, with the figures and notes that it has in the fit's other tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmask.answers.questions import Covariates
from bayesmask.answers.requested import named_quantity, parameter_rows
from bayesmask.results.caveats.notes import MEDIANS, Flag, Note
from bayesmask.results.summaries.base import Result
from bayesmask.results.summaries.posterior import SampledResult


class NamedSummary(NamedTuple):
    """A named quantity, by any case of the covariates and by component."""

    frame: pd.DataFrame  # as `Result.frame` gives it, without the notes that the estimate is a median
    evaluated: np.ndarray  # figures x the fit's values
    links: Sequence[str]
    remarks: list[str]
    is_median: np.ndarray  # whether each estimate is one


def summarize(result: Result, name: str, covariates: Covariates = None, prob: float = 0.95) -> NamedSummary:
    """Evaluate a named quantity, and summarize it with intervals at this level."""
    quantity, rows = named_quantity(result.problem, name, covariates), parameter_rows(result.problem, name)
    evaluated = quantity.function(result.values)
    if rows is not None:
        frame = result.parameter_frame(prob).loc[result.problem.parameters.index[rows]].droplevel("parameter")
    else:  # a point fit looks for infinite lives nearby only if it evaluates the quantity itself
        frame = result.frame(quantity, prob, evaluated if isinstance(result, SampledResult) else None)
    notes = pd.Series(list(map(_of_all_draws, frame["note"])), frame.index, object)
    is_median = np.array([note.has(*MEDIANS) for note in frame["note"]])
    return NamedSummary(frame.assign(note=notes), evaluated, quantity.links, result.remarks(quantity, notes), is_median)


def _of_all_draws(note: Note) -> Note:
    """Drop the flags that say an estimate is a median, but keep the share of the draws that are infinite."""
    share = dict(note.entries).get(Flag.MEDIAN_OF_INFINITE)
    return note.without(*MEDIANS) | (Note.of(Flag.SOMETIMES_INFINITE, share) if share else Note())
