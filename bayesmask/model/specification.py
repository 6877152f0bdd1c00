"""The arguments of a model, checked and copied."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

from bayesmask import families
from bayesmask import masking as mechanisms
from bayesmask.families import Family
from bayesmask.families.family import check_copies
from bayesmask.families.formulas import EFFECTS
from bayesmask.families.snapshot import snapshot
from bayesmask.masking import mechanism
from bayesmask.priors import Block, Earlier, Pool
from bayesmask.reading.flags import remedy
from bayesmask.text import listing, require_known, unknown

type Names = tuple[str, ...]
type Families = str | Family | Mapping[str, str | Family]
type Priors = Mapping[str, object] | Mapping[tuple[str, str], object] | Mapping[str | tuple[str, str], object]
type Shared = Sequence[str] | Mapping[str, Sequence[str] | Sequence[Sequence[str]] | None]
type CovariateNames = Sequence[str] | Mapping[str, Sequence[str]]


@dataclass(frozen=True, eq=False)
class Specification:
    """The arguments of `SeriesModel`, other than the data.

    A setting that was given for all components is kept in that form, so that it holds for other components too.
    """

    family: Family | dict[str, Family]
    priors: dict[str | tuple[str, str], object]
    blocks: tuple[Block | Pool, ...]
    shared: Shared
    covariates: Names | dict[str, Names]
    effect: str | dict[str, str]
    masking: mechanisms.Mechanism
    copies: dict[str, int]
    groups: Names | dict[str, Names]
    symptoms: Names = ()
    earlier: tuple[Earlier, ...] = ()

    @classmethod
    def of(
        cls,
        components: Names,
        family: Families,
        priors: Priors | None,
        blocks: Sequence[Block | Pool],
        shared: Shared,
        covariates: CovariateNames,
        effect: str | Mapping[str, str],
        masking: mechanisms.Mechanism | None,
        copies: Mapping[str, int] | None = None,
        groups: CovariateNames = (),
        symptoms: Sequence[str] = (),
        earlier: Earlier | Sequence[Earlier] | None = (),
    ) -> "Specification":
        """Check the arguments, and keep copies that the caller cannot change."""
        if not isinstance(copies, Mapping | None):
            raise TypeError("copies maps a component to its number, as in {'bearing': 4}.")
        if isinstance(symptoms, Mapping):
            raise TypeError("symptoms is a list of columns, as in ['error code']. Each holds for all components.")
        for number in (copies or {}).values():
            check_copies(number)
        for setting in (family, covariates, effect, copies, groups):
            if isinstance(setting, Mapping) and (unrecognized := [name for name in setting if name not in components]):
                advice = "To add one that no set names, use read_data(components=...)."
                if components == ("unit",):  # a list of components would only mask every failure
                    advice = f"The data name no part. Read them with the column of causes in {remedy('candidates')}."
                raise ValueError(f"{unknown('component', unrecognized[0], components)} {advice}")
        if isinstance(family, Mapping) and (missing := [name for name in components if name not in family]):
            raise ValueError(f"family gives no family for {listing(missing)}.")
        effects = list(effect.values()) if isinstance(effect, Mapping) else [effect]
        require_known("effect", effects, EFFECTS)
        return cls(
            {n: families.resolve(family[n]) for n in components}
            if isinstance(family, Mapping)
            else families.resolve(family),
            dict((priors or {}).items()),
            (blocks,) if isinstance(blocks, Block | Pool) else tuple(blocks or ()),
            deepcopy(dict(shared)) if isinstance(shared, Mapping) else _names(shared),
            _columns(covariates, components),
            {n: effect.get(n, "ph") for n in components} if isinstance(effect, Mapping) else effect,
            mechanisms.resolve(masking),
            {name: int(number) for name, number in (copies or {}).items()},
            _columns(groups, components),
            _names(symptoms),
            _earlier(earlier),
        )

    def snapshot(self) -> "Specification":
        """Freeze the user's functions as they compute now. With no such function, return this same object."""
        given = self.family
        family = {name: snapshot(part) for name, part in given.items()} if isinstance(given, dict) else snapshot(given)
        masking = mechanism.snapshot(self.masking)
        return self if family == given and masking is self.masking else replace(self, family=family, masking=masking)


def by_component[T](setting: T | dict[str, T], components: Names) -> dict[str, T]:
    """Expand one field of a `Specification` to a value for each component."""
    return dict(setting) if isinstance(setting, dict) else dict.fromkeys(components, setting)


def _columns(given: CovariateNames, components: Names) -> Names | dict[str, Names]:
    return {name: _names(given.get(name)) for name in components} if isinstance(given, Mapping) else _names(given)


def _earlier(given: Earlier | Sequence[Earlier] | None) -> tuple[Earlier, ...]:
    listed = () if given is None else tuple(given) if isinstance(given, list | tuple) else (given,)
    if not all(isinstance(one, Earlier) for one in listed):
        raise TypeError("earlier takes bm.priors.Earlier(records, weight=...), or a list of those.")
    return listed


def _names(given: str | Sequence[str] | None) -> Names:
    if any(isinstance(name, list | dict | set) for name in given or ()):
        raise TypeError(f"Give a list of names, or a mapping as in shared={{'rate': ['A', 'B']}}; got {given}.")
    return (given,) if isinstance(given, str) else tuple(dict.fromkeys(given or ()))
