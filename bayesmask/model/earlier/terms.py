"""The likelihood of earlier records, as a function of the model's parameters.

Each set of records has a formula of its own, over the parts that were at risk in it, which reads the model's values
where they are. A former part, which the model does not have, may have caused some of their masked failures. It gets a
Weibull life, whose parameters are estimated with the rest and follow the model's, and are not reported.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from bayesmask.data.records import Records
from bayesmask.engine.maths import Tensor, log
from bayesmask.errors import DataError
from bayesmask.families import Family
from bayesmask.families.definition import Traits
from bayesmask.likelihood import packed
from bayesmask.likelihood.covariates import Column, design_like
from bayesmask.likelihood.exposure import structure_for, with_past_exposure
from bayesmask.likelihood.formula import Formula
from bayesmask.likelihood.nodes import Likelihood
from bayesmask.likelihood.symptoms import Symptom, symptom_codes
from bayesmask.likelihood.system import Part, Structure
from bayesmask.model.earlier.sources import Source, possible_causes
from bayesmask.model.log_summaries import by_typical_age
from bayesmask.model.parameters import NUISANCE, Parameter, Parameters, proportional, spare_name
from bayesmask.model.prior.assignment import Given
from bayesmask.model.prior.builder import Defaults
from bayesmask.model.symptom_levels import symptoms_of
from bayesmask.priors.defaults import TYPICAL_LOG_SHAPE, RoughFit

# The normal priors on the logs of a former part's parameters. The shape's is that of any Weibull part, and the factor
# is within 50 times the rough estimate either way with a probability of 95%.
FORMER_PRIORS = {"shape": [TYPICAL_LOG_SHAPE, 1.0], "factor": [0.0, 2.0]}


@dataclass(frozen=True, eq=False)
class EarlierTerm:
    """One set of earlier records, with its likelihood raised to its weight."""

    source: Source
    data: Records  # at its weight, with a column for each symptom
    x: np.ndarray  # its design matrix; a column that none of its parts uses holds the new records' first value
    likelihood: Likelihood

    def logp(self, values: Tensor) -> Tensor:
        """Build the weighted log-likelihood for a PyMC model, from a vector of all the unconstrained values."""
        data, formula = self.data, self.likelihood.formula
        rows = packed.pack(data.rows, data.components, data.births, symptom_codes(formula.symptoms, data))
        x = with_past_exposure(formula.structure, data, self.x)
        return packed.logp(formula, pt.constant(rows), values[:, None], pt.constant(x), bool(data.history)).sum()


@cache
def _former_family() -> Family:
    """Make a Weibull whose H at a fixed ``age`` is ``factor`` times a fixed ``risk``.

    The data determine that factor whatever the shape, and it is near 1, so it needs no coordinates of its own.
    """

    def log_H(t: Tensor, shape: Tensor, factor: Tensor, age: Tensor, risk: Tensor) -> Tensor:
        return shape * (log(t) - log(age)) + log(factor) + log(risk)

    return Family(
        "former part",
        {"shape": "number", "factor": "number", "age": "time", "risk": "number"},
        cumulative_hazard=lambda t, shape, factor, age, risk: pt.exp(log_H(t, shape, factor, age, risk)),
        hazard=lambda t, shape, factor, age, risk: pt.exp(log_H(t, shape, factor, age, risk) + log(shape) - log(t)),
        inverse=lambda H, shape, factor, age, risk: pt.exp(log(age) + (log(H) - log(factor) - log(risk)) / shape),
        _traits=Traits(priors=lambda _: {}),
    )


def former_parameters(
    sources: Sequence[Source], components: Sequence[str], first_row: int, defaults: Defaults
) -> tuple[tuple[Parameter, ...], dict[int, Given]]:
    """List the former parts' parameters and the fixed values among them, and put their priors in ``defaults``."""
    listed: list[Parameter] = []
    fixed, owner = {}, spare_name("earlier", components)
    for source in sources:
        for part in source.former:
            label = _label(source, part)
            reference = defaults.setdefault(f"former|{label}", _rough_age_and_risk(source, part))
            for row, value in enumerate(reference, first_row + len(listed) + len(FORMER_PRIORS)):
                fixed[row] = Given(value, None, label, True)
            for name, numbers in FORMER_PRIORS.items():
                defaults.setdefault(f"parameter|{owner}|{name}[{label}]", list(numbers))
            names = (f"{name}[{label}]" for name in _former_family().parameters)
            listed += [Parameter(owner, name, "log", -1, role=NUISANCE, reported=False) for name in names]
    return tuple(listed), fixed


def earlier_term(
    source: Source, model: Formula, parameters: Parameters, x: np.ndarray, defaults: Defaults
) -> EarlierTerm:
    """Build the likelihood of these records, whose design matrix is ``x``, beside the ``model``'s."""
    data, parts, rows = source.weighted, [], []
    for name in data.components:
        if name in source.parts:
            j = model.names.index(name)
            parts.append(replace(model.structure.parts[j], copies=source.copies[name]))
            rows.append(int(model.structure.starts[j]))
        else:
            parts.append(Part(_former_family()))
            rows.append(parameters.find(-1, f"shape[{_label(source, name)}]"))
    used = np.isin(np.arange(len(x)), _used_columns(parts))
    structure = structure_for(Structure(tuple(parts), proportional(parts, rows, parameters)), data, x)
    structure = replace(structure, first_rows=(*rows, int(model.structure.starts[-1])))
    symptoms: tuple[Symptom, ...] = ()
    if model.symptoms and data.components == model.names:
        names = [symptom.source for symptom in model.symptoms]
        data = replace(data, extra=data.extra.assign(**{name: "" for name in names if name not in data.extra}))
        symptoms = symptoms_of(data, names, model.symptoms[0].start, defaults)
    formula = Formula(structure, source.masking or model.masking, data.components, symptoms=symptoms)
    try:
        return EarlierTerm(source, data, x, Likelihood.of(formula, data, x * used[:, None]))
    except DataError as error:
        raise DataError(f"In the {source.name}: {error} They may have their own: Earlier(..., masking=).") from None


def design_of(
    source: Source, parts: Mapping[str, Part], columns: Sequence[Column], first: np.ndarray, fitted: pd.DataFrame
) -> np.ndarray:
    """Build the records' design matrix. ``fitted`` holds the new records' columns, and ``first`` their first row."""
    used = _used_columns([parts[name] for name in source.parts])
    x = np.tile(first[:, None], len(source.data))
    x[used] = design_like(source.data.extra, [columns[i] for i in used], fitted, source.where)
    return x


def _used_columns(parts: Sequence[Part]) -> list[int]:
    return sorted({i for part in parts for i in (*part.design_columns, *(group.column for group in part.groups))})


def _label(source: Source, part: str) -> str:
    return f"{part} in {source.name}"


def _rough_age_and_risk(source: Source, part: str) -> list[float]:
    """Give a late age, and a former part's H there if each failure is shared equally among its possible causes."""
    data = source.data
    rough, possible = RoughFit.of(by_typical_age(data)), possible_causes(data.rows)
    share = possible[:, data.components.index(part)] / np.maximum(possible.sum(axis=1), 1)
    log_share = np.log((data.rows.count @ share + 0.5) / rough.failures * len(data.components))
    return [float(np.exp(rough.late)), float(np.exp(rough.log_risk(rough.late) + log_share))]
