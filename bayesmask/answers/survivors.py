"""Gather the units that a forecast is for: the data's survivors or those that a user lists, and shipments."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmask.answers.shipments import UNNAMED, Shipments, plan_shipments
from bayesmask.data.rows import RIGHT
from bayesmask.data.units import in_unit
from bayesmask.errors import DataError, DataWarning
from bayesmask.likelihood.covariates import NEW, as_frame, by_position, design_like, group_labels, with_outer_groups
from bayesmask.model.problem import Problem
from bayesmask.reading.columns.candidates import identity
from bayesmask.reading.columns.hints import of_count
from bayesmask.reading.reader import read_data
from bayesmask.text import listing

type Survivors = ArrayLike | Mapping[str, object] | pd.DataFrame | None
type NewGroups = dict[str, dict[str, int]]  # by grouping, the number of each group that is not in the data

DROPPED_COHORT = "Left out cohort"  # how the note begins that is the only trace of one in saved formats up to 3


class AtRisk(NamedTuple):
    """Rows of like units that are working. The rows run along the last axis of each array."""

    age: np.ndarray
    units: np.ndarray
    delay: np.ndarray  # the time until they enter service
    x: np.ndarray  # the design matrix
    new_group: np.ndarray  # like ``x``: in a column of groups, a number for each that is not in the data; otherwise -1

    def take(self, index: np.ndarray) -> "AtRisk":
        return AtRisk(*(array[..., index] for array in self))


def at_risk(problem: Problem, survivors: Survivors, shipments: Shipments = None) -> tuple[AtRisk, list[str]]:
    """Return the working units and any that are still to be shipped, and notes on how they were chosen."""
    groups: NewGroups = {}
    parts, notes = _in_the_data(problem, groups) if survivors is None else _listed(problem, survivors, groups)
    if shipments is not None:
        plan = plan_shipments(problem, shipments)
        try:
            x, new_group, unknown = _design(problem, plan.columns, groups)
        except ValueError as error:
            raise type(error)(f"In shipments: {error}") from None
        parts.append(AtRisk(np.zeros(len(plan.units)), plan.units, plan.delay, x, new_group))
        notes += plan.notes + unknown
    if not any(part.units.any() for part in parts):
        raise ValueError("No unit in the data is still working. Give their ages as survivors=.")
    working = AtRisk(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))
    return working.take(np.flatnonzero(working.units)), notes


def _in_the_data(problem: Problem, groups: NewGroups) -> tuple[list[AtRisk], list[str]]:
    rows, x = problem.data.rows, problem.x
    watched = AtRisk(rows.time, rows.count * (rows.status == RIGHT), np.zeros(len(rows)), x, np.full(x.shape, -1))
    if not (shipments := [shipment for shipment in problem.data.shipments if shipment.units]):
        if not any(note.startswith(DROPPED_COHORT) for note in problem.data.notes):
            return [watched], []
        return [watched], [
            "The forecast leaves out the cohorts that had shipped but not been watched, because the release that saved "
            "this fit did not keep them. Read the chart and fit again to count them."
        ]
    units, delay = np.array([(shipment.units, shipment.delay) for shipment in shipments]).T
    frame = pd.DataFrame([{**(shipment.columns or {}), "cohort": shipment.cohort} for shipment in shipments])
    which = (
        f"the {units.sum():,.0f} units of cohort {listing(frame['cohort'].unique())}, which have not been watched yet"
    )
    try:
        x, new_group, _ = _design(problem, frame, groups)
    except ValueError as error:
        if "cohort" not in [column.source for column in problem.covariates]:
            why = f"the model cannot be applied to them. {error} To count them, give them as shipments=."
        else:
            why = (
                "the model has no coefficient for them. To count them, put cohort under groups= in place of "
                "covariates=."
            )
        return [watched], [f"The forecast leaves out {which}, because {why}"]
    return [watched, AtRisk(np.zeros(len(units)), units, delay, x, new_group)], [f"The forecast includes {which}."]


def _listed(problem: Problem, survivors: Survivors, groups: NewGroups) -> tuple[list[AtRisk], list[str]]:
    has_columns = isinstance(survivors, Mapping) or np.ndim(survivors) > 1  # type: ignore[arg-type]
    frame = as_frame(survivors if has_columns else {"age": np.atleast_1d(survivors)})
    if "age" not in frame:
        raise ValueError("survivors needs an 'age' column, and may have 'count' and the covariates.")
    if not len(frame):
        return [], []
    if (blank := frame["age"].isna().to_numpy()).any():
        raise DataError(f"In survivors, 'age' is blank in {by_position(blank)}.")
    frame = frame.assign(time=in_unit(frame["age"], problem.data.unit), status="right", candidates="")
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # their advice is for read_data
        data = read_data(frame, components=problem.components).records
    used = {name for column in problem.columns for name in column.inputs}
    counts = [name for name in data.extra if of_count(name) and name not in used]
    if counts and "count" not in frame:
        message = f"Each row of survivors is one unit. If {counts[0]!r} is their number, call that column 'count'."
        warnings.warn(message, DataWarning, stacklevel=6)
    x, new_group, notes = _design(problem, data.extra, groups)
    return [AtRisk(data.rows.time, data.rows.count, np.zeros(len(data)), x, new_group)], notes


def _design(problem: Problem, frame: pd.DataFrame, groups: NewGroups) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Return the design matrix of these rows, their `AtRisk.new_group`, and a note on each grouping with new groups."""
    frame = with_outer_groups(frame, problem.columns)
    new_group, recoded, notes = np.full((len(problem.columns), len(frame)), -1), {}, []
    for i, column in enumerate(problem.columns):
        if not column.grouped:
            continue
        source, labels = column.source, group_labels(frame, column).astype(object)
        keys = labels.map({label: identity(str(label)) for label in labels.unique()})
        new = ~keys.isin([identity(level) for level in column.levels[:-1]]).to_numpy()
        numbers = groups.setdefault(source, {})
        new_group[i, new] = [numbers.setdefault(key, len(numbers)) for key in keys[new]]
        recoded[source] = labels.mask(new, NEW)
        if named := [str(label) for label in labels[new].unique() if label != NEW and UNNAMED not in str(label)]:
            notes.append(
                f"The data have no {source} {listing(named, 'or')}. Each is taken as a new {source}, with an unknown "
                "effect of its own."
            )
        if not {source, column.inputs[-1]} & set(frame.columns):
            notes.append(
                f"survivors has no column {column.inputs[-1]!r}, so all are taken to be from one new {source}, whose "
                "effect is not known."
            )
        elif (labels == NEW).sum() > 1:
            notes.append(f"The rows marked {NEW} are taken as one new {source}. If they are several, name each.")
    return design_like(frame.assign(**recoded), problem.columns, problem.data.extra), new_group, notes
