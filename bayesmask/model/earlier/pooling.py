"""The new and the earlier records as one table, for questions that need no exact likelihood.

Those are what the records can separate, where a fit starts, and where knots go. The table has the model's components,
and does not say which of them were at risk in each row.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesmask.data.joining import censored, join_independent
from bayesmask.data.records import Records
from bayesmask.data.rows import LEFT, Rows, index_sets
from bayesmask.masking import Ignorable, Mechanism
from bayesmask.model.earlier.sources import Source, possible_causes
from bayesmask.model.earlier.terms import EarlierTerm
from bayesmask.model.identifiability.candidate_sets import FEW_SEPARATING
from bayesmask.priors.defaults import RoughFit


def pooled(data: Records, sources: Sequence[Source]) -> Records:
    """Join the records, with the earlier ones at their weights."""
    return join_independent([data, *(_with_components(one, data.components) for one in sources)]) if sources else data


def evidence(
    data: Records, x: np.ndarray, terms: Sequence[EarlierTerm], masking: Mechanism, rough: RoughFit
) -> tuple[Records, np.ndarray]:
    """Give the records and the design matrix from which identifiability is judged.

    A test of some parts alone measures their total hazard, as failures that list just them would. So it adds such a
    row, if it had a failure or was long enough for one at the rate of the new records, which ``rough`` describes.
    """
    tables = [_with_components(term.source, data.components) for term in terms]
    named = np.any([possible_causes(table.rows).any(axis=0) for table in (data, *tables)], axis=0)
    joined, designs = [data], [x]
    for term, table in zip(terms, tables, strict=True):
        pieces, tested = [(table, term.x)], np.isin(data.components, term.source.parts)
        if not (tested.all() or term.source.former) and (tested & named).any() and _is_telling(table.rows, rough):
            oldest = np.array([np.argmax(table.rows.last_seen * (table.rows.count > 0))])
            pieces.append((_as_failures(table.take(oldest), tested & named), term.x[:, oldest]))
        is_foreign = term.source.masking is not None and not isinstance(masking, Ignorable)
        joined += [_as_confirmed(piece, data.rows) if is_foreign else piece for piece, _ in pieces]
        designs += [design for _, design in pieces]
    return join_independent(joined), np.hstack(designs)


def _with_components(source: Source, components: tuple[str, ...]) -> Records:
    """Give weighted records the model's components.

    A failure that may be a former part's counts as censored, unless that part's hazard shows in failures of its own.
    """
    data = source.weighted
    possible, kept = possible_causes(data.rows), np.isin(data.components, source.parts)
    obscure = ~kept & (data.rows.known_cause_counts() == 0)
    lost = possible[:, obscure].any(axis=1) | (possible.any(axis=1) & ~possible[:, kept].any(axis=1))
    new_index = np.array([components.index(name) if name in components else -1 for name in data.components])
    return replace(data, rows=censored(data.rows, lost)).relabelled(components, new_index)


def _is_telling(rows: Rows, rough: RoughFit) -> bool:
    watched = rows.last_seen > 0
    log_risks = rough.log_risk(np.log(rows.last_seen[watched])).clip(max=30)
    return bool(rows.set_counts().any() or rows.count[watched] @ np.exp(log_risks) >= 1)


def _as_failures(row: Records, members: np.ndarray) -> Records:
    """Turn one row into enough failures with this candidate set that its members are not nearly confounded."""
    count, cause = np.full(1, float(FEW_SEPARATING)), np.full(1, -1, np.int16)
    times = row.rows.last_seen, np.full(1, np.nan), np.full(1, LEFT, np.int8), row.rows.entry
    return replace(row, rows=Rows(*times, count, cause, np.zeros(1, np.int32), members[None].copy()))


def _as_confirmed(data: Records, new: Rows) -> Records:
    """Rewrite records that the model's masking could not have produced.

    A failure of known cause becomes one that was confirmed in a set of the ``new`` rows, and any other is censored.
    """
    possible, counts = possible_causes(data.rows), new.set_counts()[:, None] * new.sets
    cause = possible.argmax(axis=1)
    usable = (possible.sum(axis=1) == 1) & counts.any(axis=0)[cause]
    listed, sets = index_sets(new.sets[counts.argmax(axis=0)][cause])
    return replace(data, rows=censored(replace(data.rows, cause=cause, listed=listed, sets=sets), ~usable))
