"""The model run forwards: draws from its prior, and its form as a PyMC model."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmask.backend.graph import value_of
from bayesmask.backend.maths import Tensor
from bayesmask.families.formulas import SYMBOLIC_INVERSE_LINKS, SYMBOLIC_LINKS
from bayesmask.likelihood.distribution import MaskedSeries, Prepared
from bayesmask.model.layout import Layout
from bayesmask.model.prior import Prior
from bayesmask.priors.distribution import NORMAL_ON, Dist
from bayesmask.priors.terms import OnAnswer, OnBlock, OnLevel, Source, Term

if TYPE_CHECKING:
    from bayesmask.model.series import SeriesModel


class Variable(NamedTuple):
    """The slots that ArviZ and PyMC see as one variable."""

    slots: list[int]
    dim: str | None
    labels: list[str]


def variables(layout: Layout, components: tuple[str, ...]) -> dict[str, Variable]:
    """One variable per parameter name, along ``component`` if every component has it."""
    grouped: dict[str, list[int]] = {}
    for i, slot in enumerate(layout.slots):
        grouped.setdefault(slot.name if slot.owner >= 0 else f"masking_{slot.name.split('[')[0]}", []).append(i)
    found: dict[str, Variable] = {}
    for wanted, slots in grouped.items():
        name, own = safe_name(wanted), [layout.slots[i] for i in slots]
        while name in found or name in ("chain", "draw", "component", "records"):
            name += "_"
        if own[0].owner >= 0:
            dim = "component" if len(slots) == len(components) else f"{name}_component"
            found[name] = Variable(slots, dim, [slot.component for slot in own])
        else:
            labels = [slot.name.partition("[")[2][:-1] for slot in own]
            found[name] = Variable(slots, f"{name}_entry" if labels[0] else None, labels)
    return found


def safe_name(name: str) -> str:
    """A name that PyMC and netCDF both accept."""
    return name.replace("/", "_").replace("::", "_").strip(": ") or "_"


def generate(prior: Prior, source: Source, draws: int) -> Tensor:
    """Entries x draws. Coefficients come first and level parameters last, as each may need those before."""
    centring = prior.centring
    symbols = {name: pt.constant(array) for name, array in centring.arrays().items()}
    free = pt.zeros((len(centring.layout.free), draws))

    def stage(term: Term) -> int:
        return 2 if isinstance(term, OnAnswer | OnBlock | OnLevel) else int(bool(centring.moved.keys() & term.entries))

    for term in sorted(prior.terms, key=stage):
        entries = list(term.entries)
        shift = centring.shift(free, symbols) if term.default and stage(term) else pt.zeros_like(free)
        free = free[entries].set(term.generate(centring.table(free - shift, symbols), source) + shift[entries])
    return free


class _Numbers:
    def __init__(self, draws: int, rng: np.random.Generator) -> None:
        self.draws, self.rng = draws, rng

    def scalars(self, dist: Dist, entries: tuple[int, ...], role: str | None = None) -> Tensor:
        return pt.constant(dist.draw((self.draws, 1 if role else len(entries)), self.rng).T.astype(float))

    def given(self, centre: Tensor, sd: Tensor, link: str, entries: tuple[int, ...]) -> Tensor:
        return centre + sd * self.normals(entries, "")

    def normals(self, entries: tuple[int, ...], role: str) -> Tensor:
        return pt.constant(self.rng.standard_normal((len(entries), self.draws)))

    def shares(self, concentration: np.ndarray, entries: tuple[int, ...]) -> Tensor:
        return pt.constant(np.maximum(self.rng.dirichlet(concentration, self.draws).T, 1e-300))


def prior_draws(prior: Prior, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Entries x draws from the prior, on the link scale; NaN for an entry whose prior is improper."""
    kept: list[np.ndarray] = []
    for _ in range(200):
        free = value_of(generate(prior, _Numbers(draws, rng), draws))
        for order in prior.orders:
            free = free[:, ~(np.diff(free[list(order)], axis=0) <= 0).any(axis=0)]
        kept.append(free)
        if sum(part.shape[1] for part in kept) >= draws:
            return np.hstack(kept)[:, :draws]
    raise ValueError("The priors almost never satisfy the ordering that the block asks for. Reverse or drop it.")


class _RandomVariables:
    def __init__(self, model: pm.Model, layout: Layout, named: dict[str, Variable], moved: set[int]) -> None:
        self.model, self.layout, self.named, self.moved = model, layout, named, moved

    def scalars(self, dist: Dist, entries: tuple[int, ...], role: str | None = None) -> Tensor:
        if role:
            return self.model.register_rv(dist.rv(), self._name(entries, role))[None, None]
        return self._register(entries, lambda i: dist.rv(size=(len(entries),)) if i is None else dist.pick(i).rv())

    def given(self, centre: Tensor, sd: Tensor, link: str, entries: tuple[int, ...]) -> Tensor:
        def rv(i: int | None) -> Tensor:
            which = slice(None) if i is None else i
            return getattr(pm, NORMAL_ON[link]).dist(
                centre[which, 0], sd[which, 0], size=(len(entries),) if i is None else None
            )

        return SYMBOLIC_LINKS[link](self._register(entries, rv))

    def _register(self, entries: tuple[int, ...], rv: Callable[[int | None], Tensor]) -> Tensor:
        """One vector under the parameter's own name if the entries are just that; otherwise one for each."""
        for name, variable in self.named.items():
            if tuple(self.layout.entry[variable.slots]) == entries and variable.dim and not self.moved & set(entries):
                return self.model.register_rv(rv(None), name, dims=variable.dim)[:, None]
        roles = [self.layout.first(entry).name + "_centred" * (entry in self.moved) for entry in entries]
        return pt.stack(
            [self.model.register_rv(rv(i), self._name((entries[i],), role)) for i, role in enumerate(roles)]
        )[:, None]

    def normals(self, entries: tuple[int, ...], role: str) -> Tensor:
        return pm.Normal(self._name(entries, role), shape=len(entries))[:, None]

    def shares(self, concentration: np.ndarray, entries: tuple[int, ...]) -> Tensor:
        return pm.Dirichlet(self._name(entries, "split"), concentration)[:, None]

    def _name(self, entries: tuple[int, ...], role: str) -> str:
        owners = dict.fromkeys(self.layout.slots[i].component for entry in entries for i in self.layout.free[entry])
        name = safe_name(f"{'+'.join(owners)}.{role}")
        while name in self.model.named_vars:
            name += "_"
        return name


def to_pymc(model: "SeriesModel") -> pm.Model:
    """The priors as random variables, the parameters by name, and the data as `MaskedSeries`."""
    layout, prior = model._layout, model._prior
    named = variables(layout, model.components)
    moved = {entry for term in prior.terms if term.default for entry in term.entries} & prior.centring.moved.keys()
    with pm.Model(coords={v.dim: v.labels for v in named.values() if v.dim}, model=None) as built:
        free = generate(prior, _RandomVariables(built, layout, named, moved), 1)
        table = layout.symbolic_table(free, pt.constant(layout.fixed_values()))[:, 0]
        for name, variable in named.items():
            if name not in built.named_vars:
                values = pt.stack([SYMBOLIC_INVERSE_LINKS[layout.slots[i].link](table[i]) for i in variable.slots])
                pm.Deterministic(name, values if variable.dim else values[0], dims=variable.dim)
        for i, order in enumerate(prior.orders):
            pm.Potential(f"order_{i}", pt.switch((pt.diff(free[list(order), 0]) >= 0).all(), 0.0, -np.inf))
        MaskedSeries("records", Prepared(model._formula, table, model._columns), observed=model.data)
    return built
