"""Build the problem of a fit's records and some new ones, under the fit's own priors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesmask.data import MaskedData
from bayesmask.data.joining import converted
from bayesmask.data.records import Records
from bayesmask.data.rows import index_sets
from bayesmask.errors import DataError
from bayesmask.likelihood.covariates import Column, design, design_like, group_labels
from bayesmask.masking import BySet
from bayesmask.model.by_set import with_sets
from bayesmask.model.column_uses import column_uses
from bayesmask.model.design import checked_columns
from bayesmask.model.earlier.sources import in_spelling, sources_of
from bayesmask.model.prior.builder import Defaults
from bayesmask.model.problem import Problem, build_problem
from bayesmask.model.updating.charts import ages_of, with_chart
from bayesmask.model.updating.logs import with_events
from bayesmask.model.updating.orders import date_column, with_orders
from bayesmask.model.updating.units import with_units
from bayesmask.reading.columns.candidates import identity
from bayesmask.reading.reader import DataSource, read_data, warn_of
from bayesmask.reading.warranty.reader import read_warranty
from bayesmask.text import listing, unknown

_TO_ADD_A_PART = (
    "A fit has no prior for a part that it does not know. If that part was at risk all along, fit again with it listed "
    "in read_data(..., components=[...]), and update that fit. If the design has changed, fit the new records with "
    "earlier=bm.priors.Earlier(fit.model.data)."
)


def updated(problem: Problem, source: DataSource, serial: str | None) -> Problem:
    """Add the records of ``source``, and warn of anything doubtful. ``serial`` is as in `Posterior.update`."""
    old = problem.data
    new = source.records if isinstance(source, MaskedData) else _read_like(old, source, serial).records
    if _kind(old) != _kind(new):
        raise DataError(
            f"The fit's records are {_kind(old)}, and the new ones are {_kind(new)}. Read them alike, or bring one set "
            "in with SeriesModel(..., earlier=bm.priors.Earlier(...))."
        )
    if old.is_chart and None not in (old.unit, new.unit) and old.unit != new.unit:
        raise DataError(f"The fit's chart counts {old.unit}, and the new one {new.unit}. Give it in {old.unit}.")
    headline, new = new.headline(), _with_components(new, old.components)
    _check_columns(new, problem)
    notes, warnings = _about_units(old, new)
    new = converted(new, old.unit, "the new records")
    if old.is_chart:
        joined = with_chart(old, new)
    elif old.history and date_column(new):
        joined, new = with_orders(old, new)
    elif old.history:
        joined = with_events(old, new)
    else:
        joined = with_units(old, new, serial, list(dict.fromkeys(n for c in problem.columns for n in c.inputs)))
    warnings += [*joined.warnings, *new.unused_warnings(column_uses(problem))]
    warn_of(warnings)
    note = " ".join([f"Updated with new records: {headline}", *notes, *joined.notes])
    joined = replace(
        joined,
        notes=(*old.notes, note, *new.warnings, *warnings),
        warnings=tuple(dict.fromkeys([*old.warnings, *new.warnings, *warnings])),
        lines=None,
        is_simulated=old.is_simulated or new.is_simulated,
    )
    columns = _with_new_levels(problem, joined)
    return build_problem(joined, problem.specification, _extended_defaults(problem, joined, columns), columns)


def _kind(data: Records) -> str:
    return "a warranty chart" if data.is_chart else "a log of repairs" if data.history else "of units that fail once"


def _read_like(old: Records, source: DataSource, serial: str | None) -> MaskedData:
    """Read a file or a frame with the settings that the fit's records show."""
    settings: dict[str, Any] = {"components": old.components}
    if old.history:
        settings |= {"serial": serial or old.history.column, "repair": _repair_rule(old)}
    try:
        if old.is_chart:
            settings |= {"before": "unwatched"} if old.rows.entry.any() else {}
            return read_warranty(source, **settings, ages=ages_of(old), limit=old.warranty)
        new = read_data(source, **settings)
        if (date := date_column(old)) and any(heading.name == date for heading in new.records.headings):
            raise DataError(f"These are work orders, dated in column {date!r}. They need date=, window= and systems=.")
        return new
    except DataError as error:
        reader = "read_warranty" if old.is_chart else "read_data"
        advice = f"To give the reader an argument, pass bm.{reader}(..., components=fit.model.components) to update."
        raise DataError(f"{error}\n{_TO_ADD_A_PART if 'is not among' in str(error) else advice}") from None


def _repair_rule(log: Records) -> str | None:
    """Name the rule that all the log's repairs followed, unless that is to replace the candidates."""
    assert log.history
    replaced, rows = log.history.replaced[log.rows.failed], log.rows.take(log.rows.failed)
    if (replaced == rows.sets[rows.listed]).all():
        return None
    return "minimal" if not replaced.any() else "all" if replaced.all() else None


def _with_components(new: Records, components: tuple[str, ...]) -> Records:
    """Give records that were read by themselves the fit's components."""
    rows, names = new.rows, in_spelling(new.components, components)
    if names == ("unit",) and "unit" not in components:  # they name no part, so a failure may be any part's
        listed, sets = index_sets(np.repeat(rows.sets, len(components), axis=1))
        history = new.history and new.history.of_components(np.zeros(len(components), int))
        rows = replace(rows, sets=sets, listed=listed[rows.listed])
        return replace(new, components=components, rows=rows, history=history)
    if strangers := [name for name in names if name not in components]:
        raise DataError(f"{unknown('component', strangers[0], components)} {_TO_ADD_A_PART}")
    if (missing := [n for n in components if n not in names]) and any("no candidates named" in n for n in new.notes):
        raise DataError(
            f"The new records were read without {listing(missing)}, so their failures of unknown cause leave "
            "that out. Read them with components=fit.model.components."
        )
    return new.relabelled(components, np.array([components.index(name) for name in names]))


def _about_units(old: Records, new: Records) -> tuple[list[str], list[str]]:
    """Give any notes, and any warnings, about the unit of time."""
    if old.unit == new.unit:
        return [], []
    if old.unit is None:
        return [], [
            f"The new ages are in {new.unit}, and the fit's records do not give their unit, so nothing was converted. "
            f"If theirs is not {new.unit}, this fit is wrong: state it with read_data(..., unit=), and fit again."
        ]
    return [
        f"Their ages were converted from {new.unit}." if new.unit else f"Their ages are taken to be {old.unit}."
    ], []


def _check_columns(new: Records, problem: Problem) -> None:
    """Refuse a missing column or a bad cell while its row can still be named as the new records' owner knows it."""
    if missing := [name for column in problem.columns for name in column.inputs if name not in new.extra]:
        raise DataError(
            f"The new records have no column {listing(map(repr, dict.fromkeys(missing)))}, which the model uses."
        )
    for column in problem.columns:
        if column.grouped:
            group_labels(new.extra, column, new.where)
        elif column.level is None:
            design_like(new.extra, [column], problem.data.extra, new.where)
        else:
            design(new.extra, [column._replace(levels=())], new.where)


def _with_new_levels(problem: Problem, joined: Records) -> list[Column]:
    """Keep the coding of the covariates, and add any groups and levels that are new."""
    columns: list[Column] = []
    afresh = checked_columns(joined, problem.specification, sources_of(joined, problem.specification))
    for source, first in {column.source: column for column in problem.columns}.items():
        now = [column for column in afresh if column.source == source]
        if first.level is None:
            columns += now if first.grouped else [first]
        else:
            known = set(map(identity, first.levels))
            levels = (*first.levels, *(level for level in now[0].levels if identity(level) not in known))
            columns += [Column(source, level, levels) for level in levels[1:]]
    return columns


def _extended_defaults(problem: Problem, joined: Records, columns: Sequence[Column]) -> Defaults:
    """Keep the numbers of the default priors, and add those for new levels and new candidate sets.

    A new level has a mean of 0, so the priors on the lives still hold at the same covariates.
    """
    defaults = {f"covariate|{c.label}": [0.0, 1.0] for c in columns if c.level is not None} | problem.defaults
    if isinstance(masking := problem.specification.masking, BySet):
        sets: Defaults = {}
        with_sets(masking, joined, sets)
        defaults = sets | defaults
    return defaults
