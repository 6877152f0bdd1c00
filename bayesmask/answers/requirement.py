"""A requirement on one quantity of the system or of a component, such as ``system.B10>5000``."""

import math
import re
from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple

from bayesmask.answers.requested import link_of, quantity_names, subjects_of
from bayesmask.data.units import in_unit
from bayesmask.model.parameters import spare_name
from bayesmask.model.prior.assignment import Answer
from bayesmask.model.problem import Problem
from bayesmask.text import unknown

FORM = "Write one such as 'system.B10>5000' or 'seal.reliability(2000)>0.95'"


class Threshold(NamedTuple):
    """A value that a quantity must lie above, or below."""

    value: float
    above: bool

    @classmethod
    def of(cls, problem: Problem, quantity: str, above: float | None, below: float | None) -> "Threshold":
        """Take whichever of the two is given, and check that the quantity can have such a value."""
        if (above is None) == (below is None):
            raise ValueError("Give either above= or below=, as in above=5000.")
        given, link = below if above is None else above, link_of(problem, quantity)
        value = in_unit(given, problem.data.unit)
        if not isinstance(value, Real) or not math.isfinite(value):
            raise ValueError(f"The limit for {quantity} must be one finite number; got {given!r}.")
        if link == "logit" and not 0 < value < 1:
            raise ValueError(f"{quantity} lies between 0 and 1, so its limit must too, such as 0.95; got {value:g}.")
        if link == "log" and not value > 0:
            raise ValueError(f"{quantity} is positive, so its limit must be too; got {value:g}.")
        return cls(float(value), above is not None)

    def __str__(self) -> str:
        return f"{'above' if self.above else 'below'} {self.value:,.12g}"


class Requirement(NamedTuple):
    """That a quantity of the system, or of one component, lies on one side of a threshold."""

    component: str  # or the system's name
    quantity: str
    threshold: Threshold

    @property
    def label(self) -> str:
        """Write it as it is parsed: ``system.B10>5000``."""
        return f"{self.component}.{self.quantity}{'>' if self.threshold.above else '<'}{self.threshold.value:.12g}"

    def __str__(self) -> str:
        return f"{'the ' * (self.component == 'system')}{self.component}'s {self.quantity} is {self.threshold}"


def parse_requirements(problem: Problem, texts: str | Sequence[str]) -> list[Requirement]:
    """Parse one requirement or several, and check them against the model. This needs no fit. Repeats are dropped."""
    requirements = []
    for text in [texts] if isinstance(texts, str) else texts:
        try:
            requirements.append(_parse(problem, text))
        except ValueError as error:
            raise ValueError(f"In the requirement {text!r}: {error}") from None
    return list(dict.fromkeys(requirements))


def _parse(problem: Problem, text: str) -> Requirement:
    if not isinstance(text, str) or not (match := re.fullmatch(r"(.+)([<>])=?([^<>]+?)(%?)\s*", text)):
        raise ValueError(f"There is no > or < followed by a limit. {FORM}, and in a shell keep the quotes.")
    subject, sign, limit, percent = match.groups()
    component, quantity = _split(problem, subject.strip())
    try:
        value = float(limit) / (100 if percent else 1)
    except ValueError:
        raise ValueError(f"{limit.strip()!r} is not a number. {FORM}, with no unit or thousands separator.") from None
    if percent and link_of(problem, quantity) != "logit":
        raise ValueError(f"{quantity} is not a probability, so its limit cannot be a percentage.")
    sides = (value, None) if sign == ">" else (None, value)
    return Requirement(component, quantity, Threshold.of(problem, quantity, *sides))


def _split(problem: Problem, subject: str) -> tuple[str, str]:
    """Split ``component.quantity``. Either may hold dots, and a life with no component is the system's."""
    system = spare_name("system", problem.components)
    if Answer.named(subject):
        subject = f"{system}.{subject}"
    owners = list(dict.fromkeys([system, *(p.component for p in problem.parameters.all if p.reported)]))
    splits = [(name, subject[len(name) + 1 :].strip()) for name in owners if subject.startswith(f"{name}.")]
    if not splits:
        if "." not in subject:
            raise ValueError(f"It names no component, or no quantity. {FORM}.")
        raise unknown("component", re.split(r"\.(?=[A-Za-z][^.]*(?:\.\d[^.]*)?$)", subject)[0], owners)
    for component, quantity in splits:
        if Answer.named(quantity) or quantity in quantity_names(problem):
            if component not in (having := subjects_of(problem, quantity)):
                raise unknown(f"component with a {quantity}", component, having)
            return component, quantity
    raise unknown("quantity", min((quantity for _, quantity in splits), key=len), quantity_names(problem))
