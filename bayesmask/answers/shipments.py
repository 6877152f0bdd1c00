"""Read a plan of the units that are still to be shipped, for a forecast."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesmask.data.records import Records
from bayesmask.data.units import in_unit
from bayesmask.errors import DataError
from bayesmask.likelihood.covariates import as_frame, by_position
from bayesmask.model.problem import Problem
from bayesmask.reading.limits import MAX_COUNT
from bayesmask.text import counted, listing, number

type Shipments = ArrayLike | Mapping[str, object] | pd.DataFrame | None

UNNAMED = "(shipment"  # how the label begins of a group that a plan does not name
_OF_A_PLAN = ("count", "period", "delay")


class Plan(NamedTuple):
    """Shipments, one in each row."""

    units: np.ndarray
    delay: np.ndarray  # the time from the end of the data until they enter service
    columns: pd.DataFrame  # their covariates and groups
    notes: list[str]


def plan_shipments(problem: Problem, shipments: Shipments) -> Plan:
    """Check the shipments, and work out when each enters service and which groups it is in."""
    has_columns = isinstance(shipments, Mapping) or np.ndim(shipments) > 1  # type: ignore[arg-type]
    if not has_columns and np.ndim(shipments) == 0:  # type: ignore[arg-type]
        raise ValueError(f"shipments lists the units of each coming period, as in [3000, 3000]; got {shipments!s}.")
    frame = as_frame(shipments if has_columns else {"count": np.asarray(shipments)}).reset_index(drop=True)
    if "count" not in frame:
        raise ValueError("shipments needs a 'count' column, and may have 'period' or 'delay', covariates and groups.")
    if not len(frame):
        raise ValueError("shipments is empty. Leave it out if no more units will be shipped.")
    used = {name for column in problem.columns for name in (column.source, *column.inputs)}
    if unused := [repr(name) for name in frame.columns if name not in used and name not in _OF_A_PLAN]:
        raise ValueError(
            f"shipments has the column {listing(unused)}, which the model does not use. It may have "
            f"{listing(map(repr, [*_OF_A_PLAN, *sorted(used)]))}."
        )
    _check_covariates(problem, frame)
    units, delay = _whole(frame, "count", 0), _delays(problem.data, frame)
    first, last = (number(time) for time in (delay.min(), delay.max()))
    length = problem.data.unit or ("periods" if problem.data.is_chart else "units of time")
    when = f"{first} {length} from now" if first == last else f"from {first} to {last} {length} from now"
    notes = [f"The forecast includes {counted(units.sum(), 'unit')} still to be shipped, which enter service {when}."]
    for name in dict.fromkeys(name for column in problem.columns if column.grouped for name in column.inputs):
        if name not in frame and not any(c.source in frame and name in c.inputs for c in problem.columns):
            frame[name], note = _new_groups(problem.data, name, delay)
            notes.append(note)
    return Plan(units, delay, frame, notes)


def _check_covariates(problem: Problem, frame: pd.DataFrame) -> None:
    if not (missing := [name for name in dict.fromkeys(c.source for c in problem.covariates) if name not in frame]):
        return
    if "cohort" in missing:
        raise ValueError(
            "The model has no coefficient for a new cohort. Put cohort under groups= in place of covariates=."
        )
    example = ", ".join(f"{name!r}: [...]" for name in missing)
    raise ValueError(
        f"The model uses {listing(missing)}, so each shipment needs a value. Give "
        f"shipments={{'count': [...], {example}}}."
    )


def _whole(frame: pd.DataFrame, name: str, least: int) -> np.ndarray:
    values = pd.to_numeric(frame[name], errors="coerce").to_numpy(float, na_value=np.nan)
    good = (
        (values >= least) & (values <= MAX_COUNT) & (values == np.floor(values)) & (frame[name].dtype.kind not in "bmM")
    )
    if not good.all():
        raise DataError(f"In shipments, {name!r} is not a whole number of {least} or more in {by_position(~good)}.")
    return values


def _delays(data: Records, frame: pd.DataFrame) -> np.ndarray:
    """Find when each shipment enters service. A chart's shipments go on from its last cohort, a period apart."""
    if "delay" in frame:
        if "period" in frame:
            raise ValueError("shipments has both 'period' and 'delay'. Keep one.")
        delay = np.asarray(in_unit(frame["delay"], data.unit), float)
        if (bad := ~((delay >= 0) & (delay < np.inf))).any():
            raise DataError(f"In shipments, 'delay' is not a time of 0 or more in {by_position(bad)}.")
        return delay
    if not data.is_chart:
        raise ValueError(
            "These data are not a warranty chart, so they have no periods of shipping. Give the time from now at which "
            "each shipment enters service, as in shipments={'count': [300, 300], 'delay': [0, 720]}."
        )
    period = _whole(frame, "period", 1) if "period" in frame else np.arange(len(frame)) + 1.0
    return period + max((shipment.delay for shipment in data.shipments), default=-1)


def _new_groups(data: Records, name: str, delay: np.ndarray) -> tuple[list[str], str]:
    """Label the shipments in a grouping that the plan leaves out, and say how.

    Each is a new lot, and those of one period are one new cohort. A grouping that outlasts a chart's cohorts, such as
    a plant, gets one new level for them all.
    """
    unknown = "with an unknown effect"
    if data.is_chart and name != "cohort" and data.extra.groupby(name, observed=True)["cohort"].nunique().min() > 1:
        note = f"The shipments are taken to be from one new {name}, {unknown}. To name theirs, add a column {name!r}."
        return [f"{UNNAMED})"] * len(delay), note
    index = pd.factorize(delay)[0] if name == "cohort" else range(len(delay))
    return [f"{UNNAMED} {i})" for i in index], f"Each shipment is taken as a new {name}, {unknown} of its own."
