"""Classical demonstration plans: the binomial sample size, of which the success-run formula is the case of no failure.

A plan is the least number of units with which a design that only just misses the requirement would rarely pass.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from bayesmask.answers.requirement import Requirement
from bayesmask.diagnostics.assurance import MOST_UNITS, least
from bayesmask.families import Exponential
from bayesmask.model.prior.assignment import Answer
from bayesmask.model.problem import Problem

CLASSICAL, KNOWN_SHAPE = "classical", "classical, known shape"


class ClassicalPlan(NamedTuple):
    name: str
    units: int
    duration: float
    assumption: str  # to follow the plan's name in a sentence


def mission_of(requirement: Requirement) -> tuple[float, float] | None:
    """Give an age and the least reliability at it, if the requirement can be put in that way."""
    answer, (limit, above) = Answer.named(requirement.quantity), requirement.threshold
    if not (above and answer and answer.at):
        return None
    return (answer.at, limit) if answer.kind == "reliability" else (limit, 1 - answer.at)


def classical_plans(
    problem: Problem,
    requirement: Requirement,
    confidence: float,
    duration: float,
    failures: int,
    shape_from: Callable[[float], float],
) -> list[ClassicalPlan]:
    """List the plans that suit a requirement. ``shape_from`` gives the Weibull shape from an age to the duration."""
    component, name, (limit, above) = requirement
    hazards = []  # each plan's cumulative hazard at the end of the test, for a unit that is just at the limit
    if mission := mission_of(requirement):
        age, hazard = mission[0], -np.log(mission[1])
        hazards.append((CLASSICAL, age, hazard, "assumes no life distribution, so it runs to the requirement's age"))
        if not np.isclose(age, duration) and (shape := shape_from(age)) > 0:
            assumption = f"takes the life to be a Weibull whose shape is known to be {shape:g}, as fitted"
            hazards.append((KNOWN_SHAPE, duration, hazard * (duration / age) ** shape, assumption))
    elif name == "mean_life" and above:
        hazards.append((CLASSICAL, duration, duration / limit, "assumes a constant failure rate"))
    elif name == "rate" and not above and problem.families.get(component) is Exponential:
        hazards.append((CLASSICAL, duration, duration * limit, "assumes a constant failure rate"))
    return [
        ClassicalPlan(plan, units, age, assumption)
        for plan, age, hazard, assumption in hazards
        if (units := binomial_units(-np.expm1(-hazard), confidence, failures))
    ]


def binomial_units(unreliability: float, confidence: float, failures: int) -> int | None:
    """Find the least number of units this unreliable that pass with a probability of at most 1 - confidence."""
    units = least(lambda n: bdtr(failures, n, unreliability) <= 1 - confidence + 1e-12, failures + 1, MOST_UNITS)
    return units if units <= MOST_UNITS else None
