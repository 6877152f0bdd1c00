"""Label parameters for a reader: with the Weibull's usual symbols, beta and eta, and with the unit of time."""

import pandas as pd

from bayesmask.model.parameters import Parameter
from bayesmask.model.prior.assignment import Answer
from bayesmask.model.problem import Problem
from bayesmask.text import per, with_unit

WEIBULL_SYMBOLS = {"shape": "beta", "scale": "eta"}


def unit_of(parameter: Parameter, unit: str | None) -> str | None:
    """Give the unit of a parameter that is an age or a rate, where the data's ``unit`` is known."""
    return {1.0: unit, -1.0: per(unit)}.get(parameter.power) if unit and parameter.link == "log" else None


def with_symbols(problem: Problem, index: pd.Index) -> pd.Index:
    """Relabel an index that ends in (component, parameter): a Weibull's ``scale`` becomes ``scale (eta, hours)``.

    Any other index is returned as it is.
    """
    if index.names[-2:] != ["component", "parameter"] or index.empty:
        return index
    answers = {key[-2:]: Answer.named(str(key[-1])) for key in index}
    labels = {
        key: with_unit(key[1], problem.data.unit)
        for key, life in answers.items()
        if life and life.kind != "reliability"
    }
    for parameter in (p for p in problem.parameters.all if p.owner >= 0 and p.column < 0):
        family = problem.families[parameter.component]
        symbol = WEIBULL_SYMBOLS.get(parameter.name) if (family.traits.wraps or family).name == "weibull" else None
        remark = ", ".join(filter(None, [symbol, unit_of(parameter, problem.data.unit)]))
        labels[parameter[:2]] = with_unit(parameter.name, remark)
    return pd.MultiIndex.from_tuples([(*key[:-1], labels.get(key[-2:], key[-1])) for key in index], names=index.names)
