"""Label parameters for a reader: with the Weibull's usual symbols, beta and eta, and with the unit of time."""

import pandas as pd

from bayesmask.model.problem import Problem
from bayesmask.text import per, with_unit

WEIBULL_SYMBOLS = {"shape": "beta", "scale": "eta"}


def with_symbols(problem: Problem, index: pd.Index) -> pd.Index:
    """Relabel an index of (component, parameter): a Weibull's ``scale`` becomes ``scale (eta, hours)``."""
    unit, labels = problem.data.unit, {}
    for parameter in (p for p in problem.parameters.all if p.owner >= 0 and p.column < 0):
        family = problem.families[parameter.component]
        symbol = WEIBULL_SYMBOLS.get(parameter.name) if (family.traits.wraps or family).name == "weibull" else None
        measure = unit and parameter.link == "log" and {1: unit, -1: per(unit)}.get(parameter.power)
        labels[parameter[:2]] = with_unit(parameter.name, ", ".join(filter(None, [symbol, measure])))
    return pd.MultiIndex.from_tuples([(key[0], labels.get(key, key[1])) for key in index], names=index.names)
