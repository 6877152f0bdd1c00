"""Choose a model's design columns, and the form of each of its parts."""

from collections.abc import Sequence

import numpy as np

from bayesmask.data.records import Records
from bayesmask.likelihood.covariates import Column, columns_of, group_column, nested_groupings
from bayesmask.likelihood.system import Grouping, Part
from bayesmask.model.earlier.sources import Source, all_columns
from bayesmask.model.limits import check_size
from bayesmask.model.parameters import grouping_indices
from bayesmask.model.specification import Specification, by_component
from bayesmask.text import listing


def checked_columns(data: Records, specification: Specification, sources: Sequence[Source]) -> tuple[Column, ...]:
    """Make the columns for the covariates and groups of the new and the earlier records, unless they are too many."""
    columns = _columns(data, specification, sources)
    check_size(len(data), columns, parts_of(specification, data.components, columns))
    return columns


def _columns(data: Records, specification: Specification, sources: Sequence[Source]) -> tuple[Column, ...]:
    covariates, groups = (
        dict.fromkeys(source for names in by_component(setting, data.components).values() for source in names)
        for setting in (specification.covariates, specification.groups)
    )
    if both := covariates.keys() & groups.keys():
        raise ValueError(f"{listing(sorted(both))} cannot be under both covariates= and groups=. Choose one.")
    if both := (covariates.keys() | groups.keys()) & set(specification.symptoms):
        raise ValueError(
            f"{listing(sorted(both))} cannot be a symptom and also a covariate or a grouping. A symptom is recorded "
            "only of failures, and the others are known of every unit beforehand."
        )
    nested = {source: nested_groupings(data.extra, source) for source in groups}
    for name, groupings in by_component(specification.groups, data.components).items():
        for source in groupings:
            used = by_component(specification.covariates, data.components)[name]
            if partly := [outer for outer in nested[source] if outer in covariates and outer not in used]:
                raise ValueError(
                    f"{partly[0]} is a covariate of some components, so {source!r} gives it no group effects. "
                    f"Make it a covariate of {name} too, or of none."
                )
    # An outer column that is a covariate has coefficients in place of group effects.
    groups = dict.fromkeys(name for source in groups for name in nested[source] if name not in covariates)
    extra, where = all_columns(data, sources)
    return (
        *(column for source in covariates for column in columns_of(extra, source, where)),
        *(group_column(extra, source, where) for source in groups),
    )


def parts_of(specification: Specification, names: tuple[str, ...], columns: Sequence[Column]) -> tuple[Part, ...]:
    """Give each component its form: its family and copies, and the design columns that act on it."""
    families, effects = by_component(specification.family, names), by_component(specification.effect, names)
    covariates, groups = by_component(specification.covariates, names), by_component(specification.groups, names)
    return tuple(
        Part(
            families[name],
            effects[name],
            tuple(i for i, c in enumerate(columns) if c.source in covariates[name]),
            specification.copies.get(name, 1),
            tuple(Grouping(i, len(columns[i].levels)) for i in grouping_indices(columns, groups[name])),
        )
        for name in names
    )


def moments_of(x: np.ndarray, weight: np.ndarray, earlier: Sequence[np.ndarray]) -> list[float]:
    """Compute a design column's mean and standard deviation, or for a two-valued one the step between them.

    A column that varies only with the help of the ``earlier`` records takes its whole range for the step.
    """
    mean = np.average(x, weights=weight)
    if not np.ptp(x):
        return [float(mean), float(np.ptp(np.concatenate([x, *earlier]))) or 1.0]
    two_valued = ((x == x.min()) | (x == x.max())).all()
    scale = np.ptp(x) if two_valued else np.average((x - mean) ** 2, weights=weight) ** 0.5
    return [float(mean), float(scale) or 1.0]
