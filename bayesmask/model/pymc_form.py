"""A model as PyMC and ArviZ see it: named variables, with dimensions."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmask.engine.graph import value_of
from bayesmask.engine.maths import Tensor
from bayesmask.families.formulas import SYMBOLIC_INVERSE_LINKS, SYMBOLIC_LINKS
from bayesmask.likelihood.distribution import MaskedSeries, Prepared
from bayesmask.model.generative import generate
from bayesmask.model.layout import Layout
from bayesmask.priors.distribution import NORMAL_ON, Dist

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


class _Names:
    """What the priors' random variables are called."""

    def __init__(self, model: "SeriesModel") -> None:
        self.layout, self.named = model._layout, variables(model._layout, model.components)
        defaults = {entry for term in model._prior.terms if term.default for entry in term.entries}
        self.moved = defaults & model._prior.centring.moved.keys()

    def whole(self, entries: tuple[int, ...]) -> str | None:
        """The parameter's own name, if the entries are just that variable."""
        matches = (n for n, v in self.named.items() if v.dim and tuple(self.layout.entry[v.slots]) == entries)
        return None if self.moved & set(entries) else next(matches, None)

    def one(self, entry: int) -> str:
        return self.of((entry,), self.layout.first(entry).name + "_centred" * (entry in self.moved))

    def of(self, entries: tuple[int, ...], role: str) -> str:
        owners = dict.fromkeys(self.layout.slots[i].component for entry in entries for i in self.layout.free[entry])
        wanted = f"{'+'.join(owners)}.{role}"
        name = safe_name(wanted)
        return name if name == wanted and name not in self.named else f"{name}_{entries[0]}"


class _RandomVariables:
    def __init__(self, model: pm.Model, names: _Names) -> None:
        self.model, self.names = model, names

    def scalars(self, dist: Dist, entries: tuple[int, ...], role: str | None = None) -> Tensor:
        if role:
            return self.model.register_rv(dist.rv(), self.names.of(entries, role))[None, None]
        return self._register(entries, lambda i: dist.rv(size=(len(entries),)) if i is None else dist.pick(i).rv())

    def given(self, centre: Tensor, sd: Tensor, link: str, entries: tuple[int, ...]) -> Tensor:
        def rv(i: int | None) -> Tensor:
            which, size = (slice(None), (len(entries),)) if i is None else (i, None)
            return getattr(pm, NORMAL_ON[link]).dist(centre[which, 0], sd[which, 0], size=size)

        return SYMBOLIC_LINKS[link](self._register(entries, rv))

    def normals(self, entries: tuple[int, ...], role: str) -> Tensor:
        return pm.Normal(self.names.of(entries, role), shape=len(entries))[:, None]

    def shares(self, concentration: np.ndarray, entries: tuple[int, ...]) -> Tensor:
        return pm.Dirichlet(self.names.of(entries, "split"), concentration)[:, None]

    def _register(self, entries: tuple[int, ...], rv: Callable[[int | None], Tensor]) -> Tensor:
        if name := self.names.whole(entries):
            return self.model.register_rv(rv(None), name, dims=self.names.named[name].dim)[:, None]
        each = [self.model.register_rv(rv(i), self.names.one(entry)) for i, entry in enumerate(entries)]
        return pt.stack(each)[:, None]


def to_pymc(model: "SeriesModel") -> pm.Model:
    """The priors as random variables, the parameters by name, and the data as `MaskedSeries`."""
    layout, prior, names = model._layout, model._prior, _Names(model)
    with pm.Model(coords={v.dim: v.labels for v in names.named.values() if v.dim}, model=None) as built:
        free = generate(prior, _RandomVariables(built, names), 1)
        table = layout.symbolic_table(free, pt.constant(layout.fixed_values()))[:, 0]
        for name, variable in names.named.items():
            if name not in built.named_vars:
                values = pt.stack([SYMBOLIC_INVERSE_LINKS[layout.slots[i].link](table[i]) for i in variable.slots])
                pm.Deterministic(name, values if variable.dim else values[0], dims=variable.dim)
        for i, order in enumerate(prior.orders):
            pm.Potential(f"order_{i}", pt.switch((pt.diff(free[list(order), 0]) >= 0).all(), 0.0, -np.inf))
        MaskedSeries("records", Prepared(model._formula, table, model._columns), observed=model.data)
    return built


def other_variables(model: "SeriesModel", free: np.ndarray) -> dict[str, np.ndarray]:
    """The random variables of `to_pymc` that are not parameters under their own names, with draws last.

    PyMC would draw any that a posterior lacks from its prior, and call the result a posterior prediction.
    """
    prior, names, rng, found = model._prior, _Names(model), np.random.default_rng(0), {}
    values = prior.values(pt.constant(free), {name: pt.constant(a) for name, a in prior.centring.arrays().items()})
    for term in prior.terms:
        for role, drawn in term.revealed(values[term.default], rng).items():
            if role is not None:
                found[names.of(term.entries, role)] = value_of(drawn)
            elif not names.whole(term.entries):
                found |= dict(zip(map(names.one, term.entries), value_of(drawn), strict=True))
    return found
