"""Saying early that a fit will take long, and what would make it quick.

The clock decides only whether this is said. No result depends on it.
"""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from bayesmask.engine.program import Program
from bayesmask.model.parameters import EFFECT
from bayesmask.model.problem import Problem
from bayesmask.progress import say

LONG = 60.0  # seconds
QUICK_WORK = 2e9  # multiplications that no machine takes long over, so that nothing need be timed
SETTLING = 3.0  # seconds of sampling before its pace is trusted, since the first draws are the slowest
LEAST_STEPS = 7  # gradients for each draw, in all but the easiest posteriors
OPTIMIZER_STEPS = 120  # gradients for each start; and with effects, LAPLACE_STEPS times as many
LAPLACE_STEPS = 10
MANY_ROWS, MANY_EFFECTS = 3000, 500


@dataclass
class _Fit:
    problem: Problem
    compress: bool
    sampling: bool
    gradients: float  # that it will take one after another
    began: float
    said: bool = False


_FIT: ContextVar[_Fit | None] = ContextVar("the fit that a user is waiting for", default=None)


@contextmanager
def timed(problem: Problem, compress: bool, *, draws: int = 0, threads: int = 1, starts: int = 0) -> Iterator[None]:
    """Within this, a fit says once that it will take long. ``draws`` are those of all chains, with their tuning."""
    optimizing = starts * OPTIMIZER_STEPS * (LAPLACE_STEPS if problem.parameters.effect_blocks else 1)
    sampling = draws * LEAST_STEPS / max(min(threads, os.cpu_count() or 1), 1)
    token = _FIT.set(_Fit(problem, compress, draws > 0, optimizing + sampling, time.monotonic()))
    try:
        yield
    finally:
        _FIT.reset(token)


def expect_calls(program: Program, point: np.ndarray, calls: float | None = None) -> None:
    """Estimate the time of this many calls of a program, or by default that of the whole fit on it."""
    if (fit := _FIT.get()) and not fit.said and program.work * (planned := calls or fit.gradients) > QUICK_WORK:
        seconds = []
        for _ in range(2):
            began = time.perf_counter()
            program(point)
            seconds.append(time.perf_counter() - began)
        _expect(min(seconds) * planned)


class Pace:
    """Estimates the time that a sampler still needs, from its pace over the later half of its run so far."""

    def __init__(self, total: int) -> None:
        self._total, self._times, self._done = total, [time.monotonic()], [0]

    def update(self, done: int) -> None:
        if (now := time.monotonic()) < self._times[-1] + 0.2:
            return
        self._times.append(now)
        self._done.append(done)
        if (half := (now - self._times[0]) / 2) > SETTLING / 2:
            recent = done - np.interp(now - half, self._times, self._done)
            _expect((self._total - done) * half / max(recent, 1))


def _expect(seconds: float) -> None:
    if (fit := _FIT.get()) and not fit.said and seconds > LONG:
        fit.said, minutes = True, (time.monotonic() - fit.began + seconds) / 60
        length = f"{minutes / 60:.0f} hours" if minutes > 120 else f"{max(minutes, 2):.0f} minutes"
        length = "a minute or two" if minutes < 2 else f"about {length}"
        say(f"This fit will take {length}, and perhaps more. To make it quicker, {'; or '.join(_remedies(fit))}.")


def _remedies(fit: _Fit) -> Iterator[str]:
    problem = fit.problem
    if not fit.compress:
        yield "leave out compress=False"
    elif len(problem.data) > MANY_ROWS:
        if problem.likelihood.covariate_patterns.shape[1] > len(problem.data) / 10 and problem.covariates:
            yield "round each continuous covariate to a few values, so that the rows compress"
        yield f"fit a random sample of the {'units' if problem.data.history is None else 'systems'}"
    if problem.flexible:
        yield "make only those parts flexible that fail their check, with fewer knots, as in bm.Flexible(6)"
    if problem.groupings and problem.parameters.free_with(EFFECT).sum() > MANY_EFFECTS:
        shares = set(problem.groupings) <= set(problem.specification.shared) or len(problem.components) == 1
        yield "use a coarser grouping" if shares else f"let the parts share their effects (shared={problem.groupings})"
    yield "for a first look, lower draws= or use bm.fit_map" if fit.sampling else "lower starts="
