"""What a fit or a diagnostic is asked about: the parameters, and further quantities by name."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from bayesmask.answers.quantity import Quantity, stacked
from bayesmask.answers.questions import Covariates, Questions
from bayesmask.model.parameters import spare_name
from bayesmask.model.prior.assignment import Answer
from bayesmask.model.problem import Problem
from bayesmask.text import unknown

# Names such as "B10", "mean_life" and "reliability(500)"; or by name, functions such as lambda fit: fit.hazard(100).
type Quantities = str | Sequence[str] | Mapping[str, Callable[[Questions], object]] | None

EXAMPLES = ["B10", "B50", "mean_life", "reliability(500)"]


def wanted_of(problem: Problem, quantities: Quantities = None, totals: bool = False) -> Quantity:
    """Stack the free parameters, any totals of blocks, and then the quantities, indexed by (component, parameter)."""
    questions, parameters = Questions(problem), problem.parameters
    free = (parameters.row_to_free >= 0) & parameters.reported
    links = [parameter.link for parameter, is_free in zip(parameters.all, free, strict=True) if is_free]
    parts = [Quantity(parameters.index[free], lambda values: parameters.natural(values)[free], links)]
    if totals:
        parts.append(questions.totals())
    for name in [quantities] if isinstance(quantities, str) else quantities or ():
        part = quantities[name](questions) if isinstance(quantities, Mapping) else _named(questions, name)
        if not isinstance(part, Quantity):
            raise TypeError(
                f"The function for {name!r} must return one whole answer of the fit, such as fit.hazard(100)."
            )
        frame = part.index.to_frame(index=False)
        system = [spare_name("system", problem.components)] * len(frame)
        owners = frame.pop("component") if "component" in frame else system
        varied = frame.loc[:, frame.nunique() > 1].astype(str)
        labels = [f"{name}({', '.join(row)})" if len(row) else name for row in varied.to_numpy()]
        parts.append(part._replace(index=pd.MultiIndex.from_arrays([owners, labels], names=parameters.index.names)))
    return stacked(parts, parts[0].index.append([part.index for part in parts[1:] if len(part.index)]))


def named_quantity(problem: Problem, name: str, covariates: Covariates = None) -> Quantity:
    """Give a life or a reliability for the system and each component, or a parameter for those that have it."""
    if (rows := parameter_rows(problem, name)) is None:
        return _named(Questions(problem), name, covariates)
    if covariates is not None:
        raise ValueError(
            f"{name} is a parameter, which has one value whatever the covariates. Leave out covariates=, or ask for a "
            "life such as 'B10'."
        )
    parameters = problem.parameters
    links = [parameters.all[row].link for row in rows]
    return Quantity(parameters.index[rows].droplevel("parameter"), lambda v: parameters.natural(v)[rows], links)


def quantity_names(problem: Problem) -> list[str]:
    """List examples of the lives that can be named, and then the parameters' names."""
    parameters = problem.parameters
    return [*EXAMPLES, *parameters.index[parameters.reported].unique("parameter")]


def parameter_rows(problem: Problem, name: str) -> np.ndarray | None:
    """Find the rows of the parameters with this name. A life or a reliability gives None, and other names an error."""
    if not isinstance(name, str):
        raise TypeError(f"A quantity is one name, such as 'B10', 'reliability(500)' or 'shape'; got {name!r}.")
    if Answer.named(name):
        return None
    parameters = problem.parameters
    rows = np.flatnonzero(parameters.reported & (parameters.index.get_level_values("parameter") == name))
    if not len(rows):
        raise unknown("quantity", name, quantity_names(problem))
    return rows


def subjects_of(problem: Problem, name: str) -> list[str]:
    """List the components that have a named quantity, after the system if it has it too."""
    return list(named_quantity(problem, name).subjects)


def link_of(problem: Problem, name: str) -> str:
    """Give the scale that holds every value of a named quantity. Families may differ in it for one parameter."""
    links = set(named_quantity(problem, name).links)
    return links.pop() if len(links) == 1 else "identity"


def _named(questions: Questions, name: str, covariates: Covariates = None) -> Quantity:
    if (answer := Answer.named(name)) is None:
        raise unknown("quantity", name, EXAMPLES)
    return getattr(questions, answer.kind)(*([] if answer.at is None else [answer.at]), covariates=covariates)
