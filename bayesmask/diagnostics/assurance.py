"""Assurance testing (Hamada, Wilson, Reese and Martz, 2008, Bayesian Reliability, chapter 10), by reweighting draws.

A test of n units passes if at most c of them fail. Given a draw of the parameters, that has the binomial probability
L = P(at most c of n). The mean of L is the probability of a pass, and the draws weighted by L are the posterior given
a pass. The larger the test, the fewer draws carry that weight, so each outcome comes with their effective number.
"""

import bisect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

MOST_UNITS = 10**9  # SciPy's binomial distribution function counts in 32 bits
SIZE_STEP = 1.15  # between the sizes that are scanned; the probabilities change little over such a step
LEAST_DRAWS = 20  # effective ones, below which a probability near 0.9 errs by 0.07 or more and is not reported


class Outcome(NamedTuple):
    """What a test of one size would show."""

    units: int
    pass_probability: float
    probability: float  # of the requirement, given a pass
    mcse: float  # of that probability
    effective_draws: float  # that carry it


@dataclass(frozen=True, eq=False)
class Assurance:
    """The tests of one length that allow so many failures."""

    met: np.ndarray  # whether each draw meets the requirement
    unreliability: np.ndarray  # in each draw, the probability that a unit fails during the test
    failures: int
    effective_draws: float  # of the posterior, before any weighting

    def outcome(self, units: int) -> Outcome:
        weights = bdtr(min(self.failures, units), units, self.unreliability) if units else np.ones(len(self.met))
        if not (passes := float(weights.mean())) > 0:
            return Outcome(units, 0.0, np.nan, np.nan, 0.0)
        weights = weights / passes
        probability = float((weights * self.met).mean())
        variance = np.mean((weights * (self.met - probability)) ** 2) / self.effective_draws
        return Outcome(units, passes, probability, float(variance**0.5), self.effective_draws / np.mean(weights**2))

    @cached_property
    def scan(self) -> list[Outcome]:
        """The outcome of no test, and then of ever larger ones for as long as enough draws carry them."""
        outcomes, units = [self.outcome(0)], self.failures + 1
        while units <= MOST_UNITS and (outcome := self.outcome(units)).effective_draws >= LEAST_DRAWS:
            outcomes.append(outcome)
            units = max(units + 1, int(units * SIZE_STEP))
        return outcomes

    def smallest(self, prob: float, errors: float = 0.0) -> Outcome | None:
        """Find the smallest test whose pass gives this probability, with so many standard errors to spare."""

        def suffices(outcome: Outcome) -> bool:
            return outcome.probability - errors * outcome.mcse >= prob

        index = next((i for i, outcome in enumerate(self.scan) if suffices(outcome)), None)
        if not index:
            return None if index is None else self.scan[0]
        low, high = self.scan[index - 1].units + 1, self.scan[index].units
        return self.outcome(least(lambda units: suffices(self.outcome(units)), low, high))

    def may_reach(self, prob: float) -> bool:
        """Say whether the largest test scanned leaves this probability in sight: within its error, or still rising."""
        last = self.scan[-1]
        earlier = self.outcome(last.units // 4)
        return last.probability + 2 * last.mcse >= prob or last.probability - 2 * last.mcse > earlier.probability


def least(holds: Callable[[int], bool], low: int, high: int) -> int:
    """Find by bisection the least whole number in a range for which a condition holds, or else the one after it."""
    return low + bisect.bisect_left(range(low, high + 1), True, key=holds)
