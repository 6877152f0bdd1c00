"""Which of the data's other columns a model uses, and the warnings about those that it leaves unused."""

from bayesmask.model.problem import Problem


def column_uses(problem: Problem) -> dict[str, str]:
    """Say of each column that the model uses whether it is a "covariate", a "group" or a "symptom"."""
    uses = {name: "group" if c.grouped else "covariate" for c in reversed(problem.columns) for name in c.inputs}
    return uses | dict.fromkeys(problem.specification.symptoms, "symptom")


def unused_warnings(problem: Problem) -> list[str]:
    """Warn of the unused columns whose values would fit a role, in the data and in any earlier records."""
    uses = column_uses(problem)
    earlier = (text for given in problem.specification.earlier for text in given.data.records.unused_warnings(uses))
    return [*problem.data.unused_warnings(uses), *(f"This is about the earlier records. {text}" for text in earlier)]


def data_warnings(problem: Problem) -> list[str]:
    """List the reader's warnings, and those about unused columns."""
    return [*problem.data.warnings, *unused_warnings(problem)]
