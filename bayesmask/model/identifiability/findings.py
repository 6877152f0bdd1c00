"""The result of the identifiability analysis, and its findings in words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from bayesmask.model.identifiability.covariate_findings import CovariateFinding, Pairs, is_decisive
from bayesmask.model.identifiability.undiagnosed import SymptomFinding
from bayesmask.model.specification import Names
from bayesmask.text import Printable, Section, counted, listing

type Groups = tuple[Names, ...]

_REMEDIES = (
    "Merge them into one component (data.merge), tie their parameters (shared=), or say what you know of the split "
    "(bm.priors.Block). Taking a few failed units apart would settle it, as would a supplier's test of one of the "
    "parts alone (bm.priors.Earlier)."
)


class Details(NamedTuple):
    """The further results on which the notes and warnings of a fit are based."""

    separating: tuple[float, ...]  # how many failures tell each of the nearly confounded groups apart
    too_few_ages: Names  # components with more parameters than there are ages of inspection
    unresolved: Names  # components that the sets alone do not determine
    ridge: Names  # those of them that differences of shape cannot determine either
    mirrored: Groups  # components that can trade places
    unresolved_masking: Names  # masking parameters that the sets do not determine
    covariates: tuple[CovariateFinding, ...] = ()
    symptoms: tuple[SymptomFinding, ...] = ()
    unconfirmed: Names = ()  # under `masking.BySet`, the members of sets for which no cause was confirmed
    identified_if_ignorable: bool = False  # whether that is all that is amiss
    separated_by_earlier: Groups = ()  # components that the new records alone could not tell apart, or hardly

    @property
    def undetermined(self) -> Pairs:
        """The (component, parameter) pairs that the structure of the covariates leaves undetermined."""
        decisive = filter(is_decisive, self.covariates)
        return tuple(dict.fromkeys(pair for finding in decisive for pair in finding.undetermined))


@dataclass(frozen=True, repr=False)
class Identifiability(Printable):
    """What the data can separate, under a model's families, covariates, shared parameters and masking.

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
        The groups whose total hazard can be estimated although the sets do not give the parts.
    unnamed
        The components that no failure may have been due to.
    nearly_confounded
        The groups that only a few failures among many tell apart.

    Examples
    --------
    >>> frame = pd.DataFrame({"time": [3, 5, 8], "status": "exact", "candidates": ["A|B", "A|B", "C"]})
    >>> verdict = bm.SeriesModel(frame, "exponential").identifiability
    >>> verdict.identified, verdict.rank, verdict.blocks
    (False, 2, (('A', 'B'),))
    """

    identified: bool
    rank: int
    blocks: Groups
    sums: Groups
    unnamed: Names
    nearly_confounded: Groups
    details: Details

    @property
    def findings(self) -> list[str]:
        # Plain sentences, with the remedies.
        details = self.details
        if not self.rank:
            return [
                "No unit has failed, so the data only bound life from below. There is no MLE, and a Bayesian fit "
                "mostly repeats its prior: give one from handbooks or earlier experience."
            ]
        findings = [self._about_block(block) for block in self.blocks]
        outside = [name for name in details.unresolved if not any(name in block for block in self.blocks)]
        totals = f" These totals can be estimated: {listing(map('+'.join, self.sums))}." if self.sums else ""
        if details.unresolved_masking:
            findings.append(
                f"The sets cannot separate the unknown masking ({listing(details.unresolved_masking, most=4)}) from "
                f"the hazards of {listing(details.unresolved) or 'the components'}.{totals} Confirm some causes (the "
                "'cause' column), give the masking more structure or informative priors, or use "
                "diagnostics.masking_sensitivity."
            )
        elif outside:
            unless = "" if set(outside) & set(details.ridge) else ", except by the shapes of their hazards"
            findings.append(
                f"The sets overlap in a way that does not determine {listing(outside)}{unless}.{totals} {_REMEDIES}"
            )
        if details.too_few_ages:
            findings.append(
                f"Units were inspected at too few ages to show how the life of {listing(details.too_few_ages)} "
                "unfolds: the data give only the fraction failed at those ages. Fix a shape, fit an exponential life, "
                "give priors that you believe, or inspect at other ages."
            )
        if self.unnamed:
            findings.append(
                f"No candidate set names {listing(self.unnamed)}, so the data only bound such a hazard from above: "
                "its MLE is 0, and a Bayesian fit mostly repeats the prior. Give it a prior that you believe, or "
                "leave it out."
            )
        if details.unconfirmed:
            findings.append(
                f"No cause was confirmed for some sets that list {listing(details.unconfirmed, most=6)}, so under "
                "BySet their counts do not say how those failures split. bm.sample and bm.fit_map take that from the "
                "spread, and mark the figures that rest on it. Maximum likelihood has only the forms of the hazards "
                "and any symptoms to go on. Confirm some causes of each set (the 'cause' column)."
            )
        findings += [*map(str, details.covariates), *(finding.sentence for finding in details.symptoms)]
        return findings + [
            f"{listing(group)} are nearly confounded, or almost always listed together: only "
            f"{counted(n, 'failure')} can tell them apart, so their split rests on those and on the prior. Take more "
            "failed units apart, and check those rows."
            for group, n in zip(self.nearly_confounded, details.separating, strict=True)
        ]

    def _about_block(self, block: Names) -> str:
        opening = f"No failure tells {listing(block)} apart"
        if set(block) & set(self.details.ridge):
            return (
                f"{opening}: the data give only their total hazard, and its split is the prior's, however many units "
                f"fail. {_REMEDIES}"
            )
        if any(set(group) <= set(block) for group in self.details.mirrored):
            return (
                f"{opening}. Only a difference in their shapes or covariate effects can separate them, and "
                "nothing says which is which: the fit is as good with their roles swapped (mirrored modes). "
                "Order them, as in "
                f"bm.priors.Block({list(block)}, ordered=...) with a parameter such as 'shape', or merge them "
                "(data.merge), or tie them (shared=), or bring in a supplier's test of one of them (bm.priors.Earlier)."
            )
        if set(block) & set(self.details.unresolved):
            return (
                f"{opening}. They are separated only by the assumed forms of their hazards, so trust their total "
                "more than its split."
            )
        return f"{opening}; their split follows from the parameters that you shared or fixed."

    def _sections(self) -> Sequence[Section]:
        owed = [f"The earlier records tell {listing(group)} apart." for group in self.details.separated_by_earlier]
        if not (findings := self.findings):
            return [
                " ".join(["Every component is separated.", *owed])
                if owed
                else "The candidate sets separate every component."
            ]
        verdict = "Every parameter is identified" if self.identified else "Not every parameter is identified"
        return [f"{verdict}, that is, determined by the data alone.", findings + owed]


def credit_earlier(together: Identifiability, alone: Identifiability) -> Identifiability:
    """Add to a verdict that counts earlier records what it owes to them, given the verdict on the new ones."""
    before, now = ((*one.blocks, *one.nearly_confounded, *one.sums) for one in (alone, together))
    separated = tuple(group for group in dict.fromkeys(before) if group not in now)
    return replace(together, details=together.details._replace(separated_by_earlier=separated))
