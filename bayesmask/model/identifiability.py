"""What the candidate sets can separate."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from bayesmask.families import Exponential, Weibull
from bayesmask.likelihood.terms import Terms
from bayesmask.masking import Ignorable
from bayesmask.model.layout import Layout
from bayesmask.text import Printable, counted, listing

type Groups = tuple[tuple[str, ...], ...]
FEW, RARE = (
    20,
    0.05,
)  # a pair is nearly confounded if fewer failures than this, and a smaller share, part them


@dataclass(frozen=True, repr=False)
class Identifiability(Printable):
    """What the data can separate, under a model's families, shared parameters and masking.

    Attributes
    ----------
    identified
        Whether the data alone determine every free parameter.
    rank
        The rank of the matrix whose rows are the observed sets' weights. It is the number of components if
        the sets separate them all.
    blocks
        The groups of components that no failure tells apart.
    sums
        The groups whose total hazard can be estimated although the parts cannot.
    unnamed
        The components that no failure may have been due to.
    nearly_confounded
        The groups that only a few failures among many tell apart.
    """

    identified: bool
    rank: int
    blocks: Groups
    sums: Groups
    unnamed: tuple[str, ...]
    nearly_confounded: Groups
    _ridge: tuple[str, ...]  # components whose level only a prior can set
    _mirrored: Groups  # components that can trade places
    _loose_masking: tuple[str, ...]  # masking parameters that the sets do not determine
    _findings: tuple[str, ...]

    def _sections(self) -> list[Any]:
        if not self._findings:
            return [f"The candidate sets separate every component (rank {self.rank})."]
        verdict = "Every parameter is identified" if self.identified else "Not every parameter is identified"
        return [f"{verdict}; the candidate sets have rank {self.rank}.", list(self._findings)]


def examine(terms: Terms, layout: Layout, ordered: Sequence[Sequence[str]]) -> Identifiability:
    """Work out the identifiability of a model from its diagnoses."""
    formula, names = terms.formula, np.array(terms.formula.names, object)
    m, parts = len(names), formula.structure.parts
    counts = sum(
        np.bincount(p.pattern, p.weight, terms.log_w.shape[1])
        for k, p in terms.points.items()
        if k != "survival"
    )
    seen = np.asarray(counts) > 0
    weights, slopes = _sensitivities(terms, seen)
    rank = m - _null_space(slopes[:, :m]).shape[1]
    named = weights.any(axis=0)

    def groups(labels: Sequence[Hashable], among: np.ndarray) -> Groups:
        found = [tuple(names[among & [own == label for own in labels]]) for label in dict.fromkeys(labels)]
        return tuple(group for group in found if len(group) > 1)

    blocks = groups([column.round(9).tobytes() for column in weights.T], named) if rank < m else ()
    values = [
        [_identity(layout, i) for i in range(start, start + len(p.family.parameters))]
        for p, start in zip(parts, formula.structure.starts, strict=False)
    ]
    levels = [[name == getattr(p.family._level, "name", name) for name in p.family.parameters] for p in parts]
    free = named & [
        any(kind == "free" for (kind, _), level in zip(v, is_level, strict=True) if level)
        for v, is_level in zip(values, levels, strict=True)
    ]
    ties = [(p.family, *v) for p, v in zip(parts, values, strict=True)]

    def unresolved(among: np.ndarray, with_masking: bool) -> np.ndarray:
        """Which of these components, and which masking parameters, can move without the data noticing."""
        columns = [
            np.append(among & [tie == own for own in ties], np.zeros(slopes.shape[1] - m))
            for tie in dict.fromkeys(ties)
        ]
        moves = np.array(
            [*(c for c in columns if c.any()), *np.eye(slopes.shape[1])[m:][: None if with_masking else 0]]
        )
        moves = moves.reshape(-1, slopes.shape[1]).T
        return (abs(moves @ _null_space(slopes @ moves)) > 1e-5).any(axis=1)

    loose = unresolved(free, True)
    forms = [
        _form(p.family, [x for x, level in zip(v, is_level, strict=True) if not level], j)
        for j, (p, v, is_level) in enumerate(zip(parts, values, levels, strict=True))
    ]
    ridge = np.zeros(m, bool)
    for form in dict.fromkeys(forms) if loose.any() else ():
        alike = np.array([own == form for own in forms])
        ridge |= unresolved(free & alike, alike.all())[:m]
    by_shape = loose[:m] & ~ridge & ~np.isin(names, [name for group in ordered for name in group])
    kinds = [
        (p.family, *(value if kind == "fixed" else None for kind, value in v))
        for p, v in zip(parts, values, strict=True)
    ]
    mirrored = tuple(group for block in blocks for group in groups(kinds, by_shape & np.isin(names, block)))
    masking = tuple(
        slot.name
        for slot, flag in zip(layout.slots[formula.structure.starts[-1] :], loose[m:], strict=True)
        if flag
    )
    sums = _estimable_sums(slopes, weights, names, blocks, loose[:m] | np.isin(names, sum(blocks, ())))
    near, apart = (
        _nearly_confounded(weights, np.asarray(counts)[seen], names)
        if formula.masking.conditions["C2"]
        else ((), [])
    )
    identified = (
        named.all()
        and not ridge.any()
        and not groups(kinds, by_shape)
        and not (masking and not loose[:m].any())
    )
    findings = _findings(names, seen.any(), named, ridge, loose[:m], blocks, mirrored, masking, sums)
    findings += [
        f"{listing(group)} are nearly confounded: only {counted(n, 'failure')} tell them apart, so their split "
        "rests on those and on the prior. Take more failed units apart, and check those rows."
        for group, n in zip(near, apart, strict=True)
    ]
    return Identifiability(
        bool(identified),
        rank,
        blocks,
        sums,
        tuple(names[~named]),
        near,
        tuple(names[ridge]),
        mirrored,
        masking,
        tuple(findings),
    )


def _identity(layout: Layout, slot: int) -> tuple[str, float]:
    return ("fixed", layout.fixed[slot]) if slot in layout.fixed else ("free", int(layout.entry[slot]))


def _form(family: Any, others: list[tuple[str, float]], j: int) -> Hashable:
    """Equal for components whose hazards are proportional, or otherwise add up within their family."""
    if family is Exponential:
        return Weibull, ("fixed", 0.0)
    return (
        (family, *others)
        if family is Weibull or family._breaks or getattr(family._level, "multiplies", False)
        else j
    )


def _sensitivities(terms: Terms, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights of each diagnosis seen, and how its rate responds to each hazard and masking parameter."""
    formula, m = terms.formula, len(terms.formula.names)
    n = len(formula.masking._unknowns(formula.names))
    point = np.append(np.linspace(1, 1.7, m), np.sin(np.arange(n) + 1.0) / 2)  # any point with no symmetry

    def weigh(at: np.ndarray) -> np.ndarray:
        return terms.generic_log_weights(np.log(at[:m]), at[m:]).T[seen]

    peak = weigh(point).max(axis=1, keepdims=True)
    slopes = weights = np.exp(weigh(point) - peak)
    if formula.live:
        steps = 1e-5 * np.eye(m + n)
        rates = [[np.exp(weigh(at) - peak) @ at[:m] for at in (point + step, point - step)] for step in steps]
        slopes = np.array([(up - down) / 2e-5 for up, down in rates]).T
    if not isinstance(formula.masking, Ignorable) and seen.any():
        # A stated mechanism also says how often the unseen sets should have come, which brings in the total.
        slopes = np.vstack([slopes, np.append(np.ones(m), np.zeros(n))])
    return weights, slopes


def _null_space(matrix: np.ndarray) -> np.ndarray:
    if not matrix.size:
        return np.eye(matrix.shape[1])
    _, singular, right = np.linalg.svd(np.linalg.qr(matrix, mode="r"))
    return right[(singular > 1e-7).sum() :].T


def _estimable_sums(
    slopes: np.ndarray, weights: np.ndarray, names: np.ndarray, blocks: Groups, loose: np.ndarray
) -> Groups:
    """The smallest groups of unresolved components whose total is determined, among the natural ones."""
    if not loose.any():
        return ()
    null = _null_space(slopes)[: len(names)]
    candidates = np.vstack([*(np.isin(names, block) for block in blocks), (weights > 0) & loose, loose])
    candidates = np.unique(
        candidates[(candidates.sum(axis=1) > 1) & (abs(candidates @ null) < 1e-5).all(axis=1)], axis=0
    )[::-1]
    smallest: list[np.ndarray] = []
    for members in sorted(candidates, key=np.sum):
        if not any((members >= smaller).all() for smaller in smallest):
            smallest.append(members)
    return tuple(tuple(names[members]) for members in smallest)


def _nearly_confounded(
    weights: np.ndarray, counts: np.ndarray, names: np.ndarray
) -> tuple[Groups, list[float]]:
    named = (weights > 0) * 1.0
    together = named.T @ (named * counts[:, None])
    apart = np.add.outer(np.diag(together), np.diag(together)) - 2 * together
    close = (apart > 0.5) & (apart < FEW) & (apart <= RARE * together)
    labels = connected_components(close, directed=False)[1] if close.any() else np.arange(len(names))
    members = [labels == label for label in np.unique(labels) if (labels == label).sum() > 1]
    return tuple(tuple(names[group]) for group in members), [
        apart[np.ix_(group, group)].max() for group in members
    ]


def _findings(
    names: np.ndarray,
    failures: bool,
    named: np.ndarray,
    ridge: np.ndarray,
    loose: np.ndarray,
    blocks: Groups,
    mirrored: Groups,
    masking: tuple[str, ...],
    sums: Groups,
) -> list[str]:
    """The same in plain sentences, with the remedies."""
    if not failures:
        return [
            "No unit has failed, so the data only bound life from below. There is no MLE, and a posterior is driven by its prior: give one from handbooks or earlier experience."
        ]
    findings = []
    remedies = (
        "Merge them into one component (data.merge), tie their parameters (shared=), or say what you know of "
        "the split (bm.priors.Block). Taking a few failed units apart would settle it."
    )
    for block in blocks:
        inside, opening = np.isin(names, block), f"No failure tells {listing(block)} apart"
        if ridge[inside].any():
            findings.append(
                f"{opening}: the data give only their total hazard, and its split is the prior's, however many units fail. {remedies}"
            )
        elif any(set(group) <= set(block) for group in mirrored):
            findings.append(
                f"{opening}. Only a difference in the shapes of their hazards can separate them, and nothing says "
                f"which is which: the fit has mirrored modes. Order them, as in bm.priors.Block({list(block)}, "
                "ordered=...) with a parameter such as 'shape', or merge them (data.merge), or tie them (shared=)."
            )
        elif loose[inside].any():
            findings.append(
                f"{opening}. They are separated only by the assumed forms of their hazards, so trust their total more than its split."
            )
        else:
            findings.append(f"{opening}; their split follows from the parameters that you shared or fixed.")
    outside = loose & ~np.isin(names, sum(blocks, ()))
    totals = f" These totals can be estimated: {listing('+'.join(group) for group in sums)}." if sums else ""
    if masking:
        findings.append(
            f"The sets cannot separate the unknown masking ({listing(masking, most=4)}) from the hazards of "
            f"{listing(names[loose]) or 'the components'}.{totals} Confirm some causes (the 'cause' column), give the "
            "masking more structure or informative priors, or use diagnostics.masking_sensitivity."
        )
    elif outside.any():
        unless = "" if ridge[outside].any() else ", except by the shapes of their hazards"
        findings.append(
            f"The sets overlap in a way that does not determine {listing(names[outside])}{unless}.{totals} {remedies}"
        )
    if not named.all():
        findings.append(
            f"No candidate set names {listing(names[~named])}, so the data only bound such a hazard from above: its "
            "MLE is 0, and its posterior is driven by the prior. Give it a prior that you believe, or leave it out."
        )
    return findings
