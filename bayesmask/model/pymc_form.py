"""A model as PyMC and ArviZ see it: named variables, with dimensions."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmask.data import MaskedData
from bayesmask.engine.maths import Tensor
from bayesmask.families.formulas import SYMBOLIC_INVERSE_LINKS
from bayesmask.likelihood.distribution import MaskedSeries, Prepared
from bayesmask.model.generative import generate
from bayesmask.model.parameters import Parameters
from bayesmask.model.problem import Problem
from bayesmask.priors.terms import Term
from bayesmask.priors.variables import RandomVariable, Scalars


class Variable(NamedTuple):
    """The slots that ArviZ and PyMC see as one variable."""

    members: list[int]
    dim: str | None
    labels: list[str]


def variables(parameters: Parameters, components: tuple[str, ...]) -> dict[str, Variable]:
    """One variable per parameter name, along ``component`` if every component has it."""
    grouped: dict[str, list[int]] = {}
    for i, slot in enumerate(parameters.all):
        grouped.setdefault(slot.name if slot.owner >= 0 else f"masking_{slot.name.split('[')[0]}", []).append(i)
    found: dict[str, Variable] = {}
    for wanted, slots in grouped.items():
        name, own = safe_name(wanted), [parameters.all[i] for i in slots]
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

    def __init__(self, problem: Problem) -> None:
        self.parameters, self.named = problem.parameters, variables(problem.parameters, problem.components)
        defaults = {entry for term in problem.prior.terms if term.default for entry in term.positions}
        self.moved = defaults & problem.prior.centring.moved.keys()

    def whole(self, entries: tuple[int, ...]) -> str | None:
        """The parameter's own name, if the entries are just that variable."""
        matches = (
            n for n, v in self.named.items() if v.dim and tuple(self.parameters.free_position[v.members]) == entries
        )
        return None if self.moved & set(entries) else next(matches, None)

    def one(self, entry: int) -> str:
        return self.of((entry,), self.parameters.free_parameter(entry).name + "_centred" * (entry in self.moved))

    def of(self, entries: tuple[int, ...], role: str) -> str:
        if role.startswith("root_risk"):  # there is only one such term
            return f"{role}_" if role in self.named else role
        owners = dict.fromkeys(
            self.parameters.all[i].component for entry in entries for i in self.parameters.free[entry]
        )
        wanted = f"{'+'.join(owners)}.{role}"
        name = safe_name(wanted)
        return name if name == wanted and name not in self.named else f"{name}_{entries[0]}"


def _register(built: pm.Model, names: _Names, term: Term, variable: RandomVariable) -> Tensor:
    """Add one of a term's variables to a PyMC model, and give its values as a column."""
    if variable.role:
        return pt.atleast_1d(built.register_rv(variable.rv(), names.of(term.positions, variable.role)))[:, None]
    assert isinstance(variable, Scalars)
    if name := names.whole(term.positions):
        return built.register_rv(variable.rv(), name, dims=(names.named[name].dim,))[:, None]
    each = [built.register_rv(variable.dist.pick(i).rv(), names.one(entry)) for i, entry in enumerate(term.positions)]
    return pt.stack(each)[:, None]


def to_pymc(problem: Problem) -> pm.Model:
    """The priors as random variables, the parameters by name, and the data as `MaskedSeries`."""
    parameters, prior, names = problem.parameters, problem.prior, _Names(problem)
    with pm.Model(coords={v.dim: v.labels for v in names.named.values() if v.dim}, model=None) as built:
        free = generate(prior, partial(_register, built, names), 1)
        table = parameters.symbolic_values(free, pt.constant(parameters.fixed_values()))[:, 0]
        for name, variable in names.named.items():
            if name not in built.named_vars:
                values = pt.stack([SYMBOLIC_INVERSE_LINKS[parameters.all[i].link](table[i]) for i in variable.members])
                pm.Deterministic(name, values if variable.dim else values[0], dims=variable.dim)
        for i, order in enumerate(prior.orders):
            pm.Potential(f"order_{i}", pt.switch((pt.diff(free[list(order), 0]) >= 0).all(), 0.0, -np.inf))
        MaskedSeries("records", Prepared(problem.formula, table, problem.columns), observed=MaskedData(problem.data))
    return built


def other_variables(problem: Problem, free: np.ndarray) -> dict[str, np.ndarray]:
    """The random variables of `to_pymc` that are not parameters under their own names, with draws last.

    PyMC would draw any that a posterior lacks from its prior, and call the result a posterior prediction.
    """
    prior, names, found = problem.prior, _Names(problem), {}
    for term, density in zip(prior.terms, prior.evaluate(free), strict=True):
        for variable, values in zip(term.variables, density.variables, strict=True):
            if variable.role:
                is_scalar = isinstance(variable, Scalars) and variable.size == 1
                found[names.of(term.positions, variable.role)] = values[0] if is_scalar else values
            elif not names.whole(term.positions):
                found |= dict(zip(map(names.one, term.positions), values, strict=True))
    return found
