"""Match each set of earlier records to a model: its parts, its unit of time, its copies and its columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmask.data.joining import censored, converted, join_columns
from bayesmask.data.records import Records
from bayesmask.data.rows import EXACT, Rows
from bayesmask.errors import DataError
from bayesmask.likelihood.covariates import Locator, nested_groupings
from bayesmask.masking import Ignorable, Mechanism
from bayesmask.masking.mechanism import snapshot
from bayesmask.model.specification import Specification, by_component
from bayesmask.priors import Earlier
from bayesmask.reading.columns.candidates import identity
from bayesmask.text import listing


@dataclass(frozen=True, eq=False)
class Source:
    """One set of earlier records, in a model's terms."""

    given: Earlier
    name: str  # "earlier records", with a number if the model has several sets
    data: Records  # in the model's unit and spelling, without the former parts that need no life
    parts: tuple[str, ...]  # the model's components that were at risk in it
    copies: dict[str, int]  # of each of its components
    masking: Mechanism | None  # None where it is the model's
    ungrouped: tuple[str, ...]  # the groupings for which it has no column, so that it is one group

    @property
    def former(self) -> tuple[str, ...]:
        """Its components that the model does not have. Their lives are nuisance parameters."""
        return tuple(name for name in self.data.components if name not in self.parts)

    @property
    def weighted(self) -> Records:
        """Its records, with each count multiplied by the weight."""
        return replace(self.data, rows=replace(self.data.rows, count=self.data.rows.count * self.given.weight))

    def where(self, which: np.ndarray) -> str:
        # The records as given have the same rows, and still have the serials that name a log's closing rows.
        return f"{self.given.data.records.where(which)} of the {self.name}"


def sources_of(data: Records, specification: Specification) -> list[Source]:
    """Match all the model's earlier records, including any of weight 0."""
    several = len(specification.earlier) > 1
    return [
        _source(given, f"earlier records {i}" if several else "earlier records", data, specification)
        for i, given in enumerate(specification.earlier, 1)
    ]


def in_spelling(components: Sequence[str], known: Sequence[str]) -> tuple[str, ...]:
    """Spell each component as the known one from which it differs only in case or spaces, if there is one."""
    spellings = {identity(name): name for name in known if name not in components}
    return tuple(name if name in known else spellings.pop(identity(name), name) for name in components)


def possible_causes(rows: Rows) -> np.ndarray:
    """Mark the components that may have caused each row's failure, as rows x components."""
    confirmed = rows.cause[:, None] == np.arange(rows.sets.shape[1])
    return np.where(rows.cause[:, None] >= 0, confirmed, rows.sets[rows.listed]) & rows.failed[:, None]


def all_columns(data: Records, sources: Sequence[Source]) -> tuple[pd.DataFrame, Locator]:
    """Join the new and the earlier records' other columns, so that a design has the levels of them all.

    Records that have no use for a column are given the new records' first value, which adds no level.
    """
    if not sources:
        return data.extra, data.where
    frames = [
        data.extra.iloc[np.zeros(len(one.data), int)].reset_index(drop=True).assign(**dict(one.data.extra.items()))
        for one in sources
    ]
    ends = np.cumsum([len(data), *(len(source.data) for source in sources)])

    def where(which: np.ndarray) -> str:
        pairs = zip([data.where, *(source.where for source in sources)], np.split(which, ends[:-1]), strict=True)
        return listing(locate(rows) for locate, rows in pairs if rows.any())

    return join_columns([data.extra, *frames]), where


def _source(given: Earlier, name: str, new: Records, specification: Specification) -> Source:
    data = converted(given.data.records, new.unit, f"the {name}")
    data = replace(data, components=in_spelling(data.components, new.components))
    if not (parts := tuple(part for part in new.components if part in data.components)):
        raise DataError(
            f"The {name} have none of the model's parts: they have {listing(data.components)}, and the model has "
            f"{listing(new.components)}. Name the part that was tested with read_data(..., components=[...]), or "
            "rename one with data.merge({'new name': ['old name']})."
        )
    spelling = dict(zip(given.data.components, data.components, strict=True))
    copies = {spelling[part]: number for part, number in given.copies.items()}
    unsaid = [part for part in parts if specification.copies.get(part, 1) > 1 and part not in copies]
    if unsaid and len(parts) < len(new.components):
        raise ValueError(
            f"The model has several copies of {listing(unsaid)}, and the {name} are of only some of its parts. Say "
            f"how many each of their units held, as in Earlier(..., copies={{{unsaid[0]!r}: 1}})."
        )
    masking = given.masking and snapshot(given.masking)
    if masking is None or isinstance(masking, Ignorable):
        masked = data.rows.set_counts()[data.rows.sets.sum(axis=1) != 1].any()
        masking = None if masking is None and masked and set(data.components) == set(new.components) else Ignorable()
        data = _without_needless_parts(data, parts)
    data, ungrouped = _with_used_columns(data, name, parts, new, specification)
    copies = {part: copies.get(part, specification.copies.get(part, 1)) for part in data.components}
    return Source(given, name, data, parts, copies, masking, ungrouped)


def _without_needless_parts(data: Records, parts: tuple[str, ...]) -> Records:
    """Put the model's parts first, and drop each former part whose failures only censor theirs.

    That is exact if no failure that it may have caused could be a remaining part's, or has an unknown age.
    """
    possible, needed = possible_causes(data.rows), np.isin(data.components, parts)
    for _ in data.components:
        needed = needed | possible[possible[:, needed].any(axis=1) | (data.rows.status != EXACT)].any(axis=0)
    rows = censored(data.rows, possible.any(axis=1) & ~possible[:, needed].any(axis=1))
    kept = tuple(
        dict.fromkeys([*parts, *(name for name, is_needed in zip(data.components, needed, strict=True) if is_needed)])
    )
    new_index = np.array([kept.index(name) if name in kept else -1 for name in data.components])
    return replace(data, rows=rows).relabelled(kept, new_index)


def _with_used_columns(
    data: Records, name: str, parts: tuple[str, ...], new: Records, specification: Specification
) -> tuple[Records, tuple[str, ...]]:
    """Keep the columns that act on these parts, and make the records one group of any grouping that they lack."""
    covariates, groups = (
        dict.fromkeys(source for part in parts for source in by_component(setting, new.components)[part])
        for setting in (specification.covariates, specification.groups)
    )
    if missing := [source for source in covariates if source in new.extra and source not in data.extra]:
        raise DataError(
            f"The {name} have no column {listing(map(repr, missing))}, which the model takes as a covariate. Add the "
            "conditions under which they were gathered, even if those were the same for every unit."
        )
    nestings = (nested_groupings(new.extra, source) for source in groups)
    inputs = dict.fromkeys(
        inner.removeprefix(f"{outer}/") for one in nestings for outer, inner in zip(["", *one], one, strict=False)
    )
    ungrouped = tuple(column for column in inputs if column not in data.extra)
    used = [column for column in data.extra.columns if column in (*covariates, *inputs, *specification.symptoms)]
    return replace(data, extra=data.extra[used].assign(**dict.fromkeys(ungrouped, f"({name})"))), ungrouped
