"""Say in words which earlier records a model brings in, and how."""

from bayesmask.masking import Ignorable
from bayesmask.model.earlier.sources import Source, in_spelling
from bayesmask.model.problem import Problem
from bayesmask.text import listing, number


def earlier_remarks(problem: Problem) -> list[str]:
    """Describe each set of earlier records in a few sentences."""
    return [" ".join(_sentences(term.source, problem)) for term in problem.earlier]


def _sentences(source: Source, problem: Problem) -> list[str]:
    original, weight, unit = source.given.data.records, source.given.weight, problem.data.unit
    worth = "in full" if weight == 1 else f"at a weight of {number(weight)}, where a new record has 1"
    sentences = [f"The {source.name} count {worth}: {original.headline()}"]
    if absent := [name for name in problem.components if name not in source.parts]:
        sentences.append(f"They are of {listing(source.parts)}, and say nothing of {listing(absent)}.")
    if former := [n for n in in_spelling(original.components, problem.components) if n not in source.parts]:
        sentences.append(f"The model has no {listing(former, 'or')}, so such failures do not count against its parts.")
    if copies := [
        f"{n} of {p}" for p in source.parts if max(n := source.copies[p], problem.specification.copies.get(p, 1)) > 1
    ]:
        sentences.append(f"Each of their units held {listing(copies)}.")
    if unit and original.unit and original.unit != unit:
        sentences.append(f"Their ages were converted from {original.unit} to {unit}.")
    elif original.unit != unit:
        sentences.append(f"Only one set of records gives its unit, so both are taken to be in {unit or original.unit}.")
    if source.ungrouped:
        sentences.append(f"They have no column {listing(source.ungrouped, 'or')}, and so count as one group.")
    if source.masking and len(source.data.components) > 1 and str(source.masking) != str(problem.formula.masking):
        sentences.append(
            f"Their masking is {'ignorable' if isinstance(source.masking, Ignorable) else source.masking}."
        )
    if source.data.components != problem.components and set(problem.specification.symptoms) & set(source.data.extra):
        sentences.append("Their symptoms are not used, since their parts are not the model's.")
    return sentences
