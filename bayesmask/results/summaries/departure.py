"""Say in a sentence how far each flexible part is from a Weibull."""

from collections.abc import Callable

import numpy as np

from bayesmask.families.flexible import departures
from bayesmask.model.problem import Problem
from bayesmask.results.tables.table import percent
from bayesmask.text import grouped

DRAWS = 1000  # enough for the ends of a 95% interval, to the precision of a sentence
LARGE = 2.0  # a typical factor between two hazards, beyond which they cannot be called alike


def departure_sentences(problem: Problem, scenarios: Callable[[int], np.ndarray], prob: float) -> list[str]:
    """Describe each flexible part's log hazard less its nearest Weibull's, at the knots within the ages watched.

    Its size is the root mean square over the knots. A part departs clearly if a simultaneous band at the level ``prob``
    leaves out 0 at some knot, or if its size is surely large, though no one knot shows it.
    """
    sentences, unit = [], f" {problem.data.unit}" if problem.data.unit else ""
    for name, part, start in zip(problem.components, problem.structure.parts, problem.structure.starts, strict=False):
        if (bends := part.family.traits.bends) is None:
            continue
        first = start + len(part.family.scalars)
        u = departures(bends.knots)[: len(bends.knots)] @ scenarios(DRAWS)[first : first + bends.size, :, 0]
        mean, sd = u.mean(axis=1), u.std(axis=1) + 1e-12
        band = np.quantile(abs((u.T - mean) / sd).max(axis=1), prob)
        lower, size, upper = np.exp(np.quantile(np.sqrt((u**2).mean(axis=0)), [(1 - prob) / 2, 0.5, (1 + prob) / 2]))
        distance = f"a typical factor of {size:.3g} ({percent(prob)} interval {lower:.3g} to {upper:.3g})"
        if abs(mean / sd)[clearest := abs(mean / sd).argmax()] > band or lower > LARGE:
            age, side = grouped(float(f"{bends.knots[clearest]:.2g}")), "higher" if mean[clearest] > 0 else "lower"
            sentences.append(
                f"{name} is not a Weibull: its hazard differs from the nearest one by {distance}, and is most clearly "
                f"{side} around age {age}{unit}."
            )
        else:
            sentences.append(f"{name} may be a Weibull: its hazard differs from the nearest one by {distance}.")
    return sentences
