"""The long-run cost of replacing a part at an age, or at failure if that comes first (Barlow and Proschan, 1965).

A cycle costs planned S(T) + failure (1 - S(T)) and lasts the integral of S up to T. The cost rate is their ratio.
Arrays are draws x ages, and ``life`` is the one part.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesmask.answers.figures import Figure
from bayesmask.families.numeric import LOG_TIME_LIMIT
from bayesmask.likelihood.curves import Curves
from bayesmask.likelihood.quadrature import NODES, WEIGHTS
from bayesmask.model.extrapolation import Watched

LEAST_SAVING = 1e-9  # a smaller fraction of the cost rate is no saving
_LOG_RISKS = np.append(np.arange(-32, -6, 2.0), np.arange(-6, 3.6, 0.25))  # of the edges of the panels
_HALVINGS = 44  # of the panel that holds a best age
_ZOOMS = 4  # each narrows the search for a posterior's best age eightfold


class Costs(NamedTuple):
    planned: float
    failure: float

    def of_cycle(self, life: Curves, log_t: np.ndarray) -> np.ndarray:
        return self.planned - (self.failure - self.planned) * np.expm1(-life.total(log_t))

    def of_running_to_failure(self, life: Curves) -> np.ndarray:
        """The cost rate with no planned replacement. It is 0 if the mean life is infinite."""
        return self.failure / life.mean_remaining()


def cost_rates(j: int, costs: Costs, log_t: np.ndarray) -> Figure:
    """Part j's cost rate for each of a vector of ages, and last that of running to failure."""

    def value(curves: Curves) -> np.ndarray:
        life = curves.alone(j)
        edges = _edges(life)
        edges = np.hstack([np.broadcast_to(log_t, (len(edges), len(log_t))), edges])
        order = edges.argsort(axis=1)
        lengths = _cycle_lengths(life, np.take_along_axis(edges, order, 1))
        lengths = np.take_along_axis(lengths, order.argsort(axis=1)[:, : len(log_t)], 1)
        rates = costs.of_cycle(life, edges[:, : len(log_t)]) / lengths if len(log_t) else lengths
        return np.hstack([rates, costs.of_running_to_failure(life)])[None]

    def outside(curves: Curves, watched: Watched) -> np.ndarray:
        life = curves.alone(j)
        at_ages = [watched.of_part(j).misses_span(life, log_t[None])] if len(log_t) else []
        return np.hstack([*at_ages, watched.of_part(j).misses_life(life)])[None]

    return Figure(value, outside)


def best_age(j: int, costs: Costs) -> Figure:
    """The age with the lowest cost rate, for each draw by itself. It is infinite where no age pays."""

    def log_age(curves: Curves) -> np.ndarray:
        life = curves.alone(j)

        def rising(log_t: np.ndarray, length: np.ndarray) -> np.ndarray:
            hazard = np.exp(life.log_hazard(log_t)[0])
            return (costs.failure - costs.planned) * hazard * length > costs.of_cycle(life, log_t)

        edges = _edges(life)
        lengths = _cycle_lengths(life, edges)
        rises, rates = rising(edges, lengths), costs.of_cycle(life, edges) / lengths
        dips = np.where(~rises[:, :-1] & rises[:, 1:], np.minimum(rates[:, :-1], rates[:, 1:]), np.inf)
        panel = dips.argmin(axis=1, keepdims=True)
        start, high, before = (np.take_along_axis(a, panel, 1) for a in (edges, edges[:, 1:], lengths))
        low = start
        for _ in range(_HALVINGS):  # bisection also finds an age at which the hazard jumps
            middle = (low + high) / 2
            length = before + _time_in_service(life, start, middle)
            past = rising(middle, length)
            low, high = np.where(past, low, middle), np.where(past, middle, high)
        return np.where(pays(costs.of_cycle(life, middle) / length, costs.of_running_to_failure(life)), middle, np.inf)

    return Figure(lambda curves: np.exp(log_age(curves))[None], lambda *_: np.zeros((1, 1, 1), bool))


def wears_out(j: int) -> Figure:
    """1 where part j's hazard rises anywhere in its life, and otherwise 0."""

    def value(curves: Curves) -> np.ndarray:
        life = curves.alone(j)
        return (np.diff(life.log_hazard(_edges(life))) > 1e-9).any(axis=-1, keepdims=True).astype(float)

    return Figure(value, lambda *_: np.zeros((1, 1, 1), bool))


def best_on_average(rates_at: Callable[[np.ndarray], np.ndarray], each: np.ndarray) -> float:
    """The age that minimizes the mean cost rate, given the `cost_rates` of the draws and the `best_age` of each."""
    if not len(finite := np.log(each[np.isfinite(each)])):
        return np.inf
    # Draws in which no age pays push the answer up, perhaps beyond the best age of any other.
    wide = np.linspace(finite.min() - 0.1, finite.max() + 3, 24)
    log_t = np.unique(np.append(np.quantile(finite, np.linspace(0, 1, 17)), wide).round(6))
    for _ in range(_ZOOMS + 1):
        mean = rates_at(log_t).mean(axis=1)
        i = int(mean[:-1].argmin())
        if not pays(mean[i], mean[-1]):
            return np.inf
        best = log_t[i]
        log_t = np.unique([np.linspace(best, log_t[k], 9) for k in (max(i - 1, 0), min(i + 1, len(log_t) - 1))])
    return float(np.exp(best))


def pays(rate: np.ndarray, running_to_failure: np.ndarray) -> np.ndarray:
    return rate < (1 - LEAST_SAVING) * running_to_failure


def _edges(life: Curves) -> np.ndarray:
    """Log ages that follow the life's probability, and one before them, for a life that starts at a threshold."""
    edges = life.log_age(_LOG_RISKS[None])
    last = np.where(edges < LOG_TIME_LIMIT, edges, -LOG_TIME_LIMIT).max(axis=1, keepdims=True)
    edges = np.clip(edges, -LOG_TIME_LIMIT, last)  # a life that may never end does not reach the later risks
    return np.hstack([edges[:, :1] - 1, edges])


def _cycle_lengths(life: Curves, edges: np.ndarray) -> np.ndarray:
    """The integral of S from 0 to each edge. Nothing fails before the first."""
    return np.hstack([np.exp(edges[:, :1]), _time_in_service(life, edges[:, :-1], edges[:, 1:])]).cumsum(axis=1)


def _time_in_service(life: Curves, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The integral of S between log ages, as their distance times the mean of S, so that a wide panel does no harm."""
    below = (low - high)[..., None] * NODES
    survival = np.exp(-life.total((high[..., None] + below).reshape(len(low), -1))).reshape(below.shape)
    weights = np.exp(below) * WEIGHTS
    return -np.exp(high) * np.expm1(low - high) * (survival * weights).sum(axis=-1) / weights.sum(axis=-1)
