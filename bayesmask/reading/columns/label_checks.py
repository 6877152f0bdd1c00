"""Warn of labels that would become components of their own, though they may be a set or another spelling."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations

from bayesmask.reading.cells.labels import identity, members_of, nearly_equal, partial_members_of
from bayesmask.reading.flags import remedy
from bayesmask.reading.grid import as_text, quoted
from bayesmask.text import listing

_RARE = 10  # a label that is used once or twice is rare beside one that is used so many times as often
_JOINS = ("/", "&", "+", ";", ",", "\\", "-", " and ", " or ", " ")


def label_warnings(uses: Mapping[str, int], cells: Collection[str], may_be_sets: bool) -> list[str]:
    """Word the warnings about the labels of a table that came with no list of components.

    ``uses`` has each component's number of rows. ``cells`` is the text of the sets, and is empty where the labels
    are the headings of indicator columns.
    """
    labels = list(uses)
    whole = {label: members_of(label, labels) or partial_members_of(label, labels) for label in labels if may_be_sets}
    sets = {label: members for label, members in whole.items() if members}
    pairs = [
        (common, rare)
        for common, rare in combinations(sorted(set(labels) - set(sets), key=lambda label: (-uses[label], label)), 2)
        if nearly_equal(common, rare, uses[rare] <= 2 and uses[common] >= _RARE * uses[rare])
    ]
    as_read = remedy("components", labels)
    warnings = []
    if sets:
        made_of = (f"{quoted(label)} is made of {listing(map(quoted, members))}" for label, members in sets.items())
        it = "it" if len(sets) == 1 else "each"
        warnings.append(
            f"The label {listing(made_of)}, yet {it} is read as a component of its own. If {it} lists the candidates "
            f"of a failure, {_as_sets(sets, labels, cells)}. If {it} is one component, say {as_read}."
        )
    if pairs:
        alike = listing((f"{quoted(rare)} is nearly the same as {quoted(common)}" for common, rare in pairs), most=6)
        warnings.append(
            f"The label {alike}, yet they are read as different components. If they are one, "
            f"{'spell it in one way in the table' if cells else 'put their marks in one column'}. If they differ, "
            f"say {as_read}."
        )
    return warnings


def _as_sets(sets: Mapping[str, Sequence[str]], labels: Sequence[str], cells: Collection[str]) -> str:
    """Advise how to read these labels as sets. A separator will do only if it would cut up no other label."""
    if not cells:
        return "mark those in their own columns, and remove its column"
    members = (member for label in labels for member in sets.get(label, [label]))
    components = list({identity(member): member for member in members if member not in sets}.values())
    for join in _JOINS:
        pieces = {as_text(piece) for cell in cells for piece in re.split(rf"\||{re.escape(join)}", cell)}
        if set(map(identity, pieces - {""})) == set(map(identity, components)):
            return f"say {remedy('set_separator', join)}"
    return f"say {remedy('components', components)}"
