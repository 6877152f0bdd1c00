"""Export a model to PyMC and ArviZ, as named variables with dimensions."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform, log, logodds

from bayesmask.data import MaskedData
from bayesmask.engine.maths import Tensor
from bayesmask.families.formulas import SYMBOLIC_INVERSE_LINKS
from bayesmask.likelihood.distribution import MaskedSeries, Prepared
from bayesmask.likelihood.symptoms import Symptom
from bayesmask.model.parameters import EFFECT, NUISANCE, SYMPTOM, Parameters
from bayesmask.model.prior.sampling import generate
from bayesmask.model.problem import Problem
from bayesmask.model.simulation.replication import AsWatched, stand_in_masking, symptom_scheme
from bayesmask.priors.terms import Term
from bayesmask.priors.variables import RandomVariable, Scalars

_TRANSFORMS = {"log": log, "logit": logodds}


class NamedVariable(NamedTuple):
    """The parameters that ArviZ and PyMC see as one variable."""

    members: list[int]
    dim: str | None
    labels: list[str]


def variables(parameters: Parameters, components: tuple[str, ...]) -> dict[str, NamedVariable]:
    """Make one variable for each parameter name, along ``component`` if every component has it."""
    grouped: dict[str, list[int]] = {}
    for i, parameter in enumerate(parameters.all):
        if parameter.role == SYMPTOM:  # `symptom_variables` has their probabilities
            continue
        prefix = "former" if parameter.role == NUISANCE else "masking"
        wanted = parameter.name if parameter.owner >= 0 else f"{prefix}_{parameter.name.split('[')[0]}"
        grouped.setdefault(
            f"{parameter.component}.effect({parameter.source})" if parameter.role == EFFECT else wanted, []
        ).append(i)
    named: dict[str, NamedVariable] = {}
    for wanted, rows in grouped.items():
        name, members = safe_name(wanted), [parameters.all[i] for i in rows]
        while name in named or name in ("chain", "draw", "component", "records"):
            name += "_"
        if members[0].role == EFFECT:
            source = members[0].source
            if members[0].column < 0:  # the bends of a flexible part, whose number may differ between parts
                named[name] = NamedVariable(rows, f"{source}_of_{len(rows)}", [p.name for p in members])
            else:
                named[name] = NamedVariable(
                    rows, f"{safe_name(source)}_level", [p.name[len(source) + 1 : -1] for p in members]
                )
        elif members[0].owner >= 0:
            dim = "component" if len(rows) == len(components) else f"{name}_component"
            named[name] = NamedVariable(rows, dim, [parameter.component for parameter in members])
        else:
            labels = [parameter.name.partition("[")[2][:-1] for parameter in members]
            named[name] = NamedVariable(rows, f"{name}_entry" if labels[0] else None, labels)
    return named


def symptom_variables(problem: Problem) -> Iterator[tuple[Symptom, str, str]]:
    """Give each symptom with the name of its probabilities, and that of the dimension of its levels."""
    for symptom in problem.formula.symptoms:
        yield symptom, f"symptom({safe_name(symptom.source)})", f"{safe_name(symptom.source)}_value"


def safe_name(name: str) -> str:
    """Make a name that PyMC and netCDF both accept."""
    return name.replace("/", "_").replace("::", "_").strip(": ") or "_"


class _Names:
    """The names of the priors' random variables."""

    def __init__(self, problem: Problem) -> None:
        self.parameters, self.named = problem.parameters, variables(problem.parameters, problem.components)
        defaults = {index for term in problem.prior.terms if term.default for index in term.indices}
        self.moved = defaults & problem.prior.centring.moved.keys()

    def whole(self, indices: tuple[int, ...]) -> str | None:
        """Give the parameter's name, if these free parameters are just that variable."""
        matches = (
            n for n, v in self.named.items() if v.dim and tuple(self.parameters.row_to_free[v.members]) == indices
        )
        return None if self.moved & set(indices) else next(matches, None)

    def one(self, index: int) -> str:
        name = self.parameters.free_parameter(index).name
        return self.of((index,), f"{name}_centred" if index in self.moved else name)

    def of(self, indices: tuple[int, ...], role: str) -> str:
        if role.startswith("root_risk"):  # there is only one such term
            return f"{role}_" if role in self.named else role
        owners = dict.fromkeys(
            self.parameters.all[i].component for index in indices for i in self.parameters.free[index]
        )
        wanted = f"{'+'.join(owners)}.{role}"
        name = safe_name(wanted)
        return name if name == wanted and name not in self.named else f"{name}_{indices[0]}"


def _register(built: pm.Model, names: _Names, term: Term, variable: RandomVariable) -> Tensor:
    """Add one of a term's variables to a PyMC model, and give its values as a column."""

    def register(rv: Tensor, name: str, dims: tuple[str | None, ...] | None = None) -> Tensor:
        # PyMC gives some distributions, such as its LogitNormal, no transform, and would then step out of range.
        transform = _default_transform(rv.owner.op, rv) or _TRANSFORMS.get(getattr(variable, "link", ""))
        return built.register_rv(rv, name, dims=dims, default_transform=transform)

    if variable.role:
        return pt.atleast_1d(register(variable.rv(), names.of(term.indices, variable.role)))[:, None]
    assert isinstance(variable, Scalars)
    if name := names.whole(term.indices):
        return register(variable.rv(), name, (names.named[name].dim,))[:, None]
    each = [register(variable.dist.pick(i).rv(), names.one(index)) for i, index in enumerate(term.indices)]
    return pt.stack(each)[:, None]


def to_pymc(problem: Problem) -> pm.Model:
    """Write the priors as random variables, the parameters by name, and the data as `MaskedSeries`.

    Predictive draws are watched and diagnosed as the data appear to have been.
    """
    built, table = priors_in_pymc(problem)
    n_nuisance = sum(parameter.role == NUISANCE for parameter in problem.parameters.all)
    of_model = table[:-n_nuisance] if n_nuisance else table
    parts = Prepared(problem.formula, of_model, problem.columns, stand_in_masking(problem), symptom_scheme(problem))
    with built:
        MaskedSeries("records", parts, observed=MaskedData(problem.data), censoring=AsWatched(problem.data.rows))
        for i, term in enumerate(problem.earlier, 1):
            pm.Potential(f"earlier_{i}", term.logp(table))
    return built


def priors_in_pymc(problem: Problem) -> tuple[pm.Model, Tensor]:
    """Build a PyMC model without data, and the unconstrained values of all parameters in it."""
    parameters, prior, names = problem.parameters, problem.prior, _Names(problem)
    with pm.Model(coords={v.dim: v.labels for v in names.named.values() if v.dim}, model=None) as built:
        free = generate(prior, partial(_register, built, names), 1)
        table = parameters.symbolic_values(free, pt.constant(parameters.fixed_values()))[:, 0]
        for name, variable in names.named.items():
            if name not in built.named_vars:
                links = [parameters.all[i].link for i in variable.members]
                if len(set(links)) == 1:
                    values = SYMBOLIC_INVERSE_LINKS[links[0]](table[variable.members])
                else:
                    values = pt.stack(
                        [SYMBOLIC_INVERSE_LINKS[k](table[i]) for k, i in zip(links, variable.members, strict=True)]
                    )
                pm.Deterministic(name, values if variable.dim else values[0], dims=variable.dim)
        for symptom, name, dim in symptom_variables(problem):
            built.add_coords({"component": problem.components, dim: symptom.levels})
            log_table = symptom.log_table(table[:, None], len(problem.components))
            pm.Deterministic(name, pt.exp(log_table[:, 1:]), dims=("component", dim))
        for i, order in enumerate(prior.orders):
            pm.Potential(f"order_{i}", pt.switch((pt.diff(free[list(order), 0]) >= 0).all(), 0.0, -np.inf))
    return built, table


def other_variables(problem: Problem, free: np.ndarray) -> dict[str, np.ndarray]:
    """Compute the random variables of `to_pymc` that are not named parameters, with the draws last.

    PyMC would draw any that a posterior lacks from its prior, and call the result a posterior prediction.
    """
    prior, names, draws = problem.prior, _Names(problem), {}
    for term, density in zip(prior.terms, prior.evaluate(free), strict=True):
        for variable, values in zip(term.variables, density.variables, strict=True):
            if variable.role:
                is_scalar = isinstance(variable, Scalars) and variable.size == 1
                draws[names.of(term.indices, variable.role)] = values[0] if is_scalar else values
            elif not names.whole(term.indices):
                draws |= dict(zip(map(names.one, term.indices), values, strict=True))
    return draws
