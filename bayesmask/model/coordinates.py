"""The coordinates in which fits move: unconstrained, free of units, and as near independent as can be had.

A *point* holds, for each entry, its value on the link scale, except that
- a scale or rate is replaced by the log of the cumulative hazard averaged over the units, or something close
  to it: that is the log of the part's failures per unit, which the data pin down whatever the shape;
- in a confounded block those become a log total and log ratios, so that the ridge is straight;
- a coefficient is multiplied by its covariate's standard deviation;
- limits and orderings that the prior imposes are mapped away.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pytensor.tensor as pt

from bayesmask.engine.graph import run
from bayesmask.engine.maths import Tensor, logsumexp
from bayesmask.families import Exponential
from bayesmask.families.formulas import locate
from bayesmask.likelihood.system import Part
from bayesmask.model.centring import Centring
from bayesmask.priors.defaults import RoughFit


@dataclass(frozen=True, eq=False)
class Coordinates:
    centring: Centring
    rough: RoughFit
    steps: np.ndarray  # of the design columns
    spreads: np.ndarray  # for each design column, `spread_of` its values around their mean
    ridges: Sequence[Sequence[int]]  # components that the data hardly separate
    orders: tuple[tuple[int, ...], ...]
    bounds: Mapping[int, tuple[float, float]]
    by_prior: frozenset[int] = frozenset()  # scales that a given prior holds, as no failure may be their part's
    plain: bool = False  # only the coefficients are rescaled; for derivatives in the parameters themselves

    @cached_property
    def key(self) -> Hashable:
        sides = tuple((entry, *np.isfinite(limits)) for entry, limits in self.bounds.items())
        return self.centring.key, self._blocks, self.orders, sides, self.by_prior, self.plain

    def arrays(self) -> dict[str, np.ndarray]:
        return self._arrays

    def free(self, points: np.ndarray) -> np.ndarray:
        """Entries x draws on the link scale, from points (entries x draws)."""
        return run(
            (self.key, "coordinates"), lambda s: [self.forward(s["point"], s)[0]], point=points, **self.arrays()
        )[0]

    def values(self, points: np.ndarray) -> np.ndarray:
        return self.centring.parameters.values(self.free(points))

    def forward(self, point: Tensor, symbols: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The entries on the link scale, and the log determinant of the Jacobian, up to a constant."""
        structure, parameters, limits = self.centring.structure, self.centring.parameters, symbols["limits"]
        free = point * symbols["units"][:, None] if len(self.steps) else point
        jacobian = pt.zeros_like(point[0])
        for entry in self._bounded:
            value, slope = _squeeze(free[entry], limits[entry, 0], limits[entry, 1], *np.isfinite(self.bounds[entry]))
            free, jacobian = free[entry].set(value), jacobian + slope
        for order in self.orders:
            for before, entry in pairwise(order):
                jacobian -= pt.softplus(-free[entry])
                free = free[entry].set(free[before] + pt.softplus(free[entry]))
        for block in map(list, self._blocks):
            if self.bounds.keys() & block:
                values, slope = self._break_stick(block, free, limits)
                free, jacobian = free[block].set(values), jacobian + slope
            else:
                free = free[block].set(
                    free[block] + free[block].sum(axis=0) / float(len(block)) - logsumexp(free[block])
                )
        table = self.centring.values(free, symbols)
        for part in dict.fromkeys(structure.parts[j] for j in self.located.values()):
            entries, owners = np.transpose([(e, j) for e, j in self.located.items() if structure.parts[j] == part])
            anchor, spread = _locate_mean_risk(part, table, structure.starts[owners], symbols)
            free = free[entries].set(anchor + spread * free[entries])
            jacobian += pt.log(abs(spread)).sum(axis=0) if spread.ndim else 0.0
        if self.centring.moved and not self.plain:
            centred = np.array([entry not in self._direct for entry in range(len(parameters.free))], float)
            free += self.centring.shift(free, symbols) * centred[:, None]
        return free, jacobian

    def start(self) -> np.ndarray:
        """A point at which every component has the system's own shape and a rough share of its failures."""
        structure, parameters = self.centring.structure, self.centring.parameters
        point, typical = np.zeros(len(parameters.free)), self.rough.for_starts()
        for entry in range(len(point)):
            if (slot := parameters.free_parameter(entry)).owner >= 0 and slot.column < 0:
                family = structure.parts[slot.owner].family
                point[entry] = family.default_priors(typical)[slot.name][0] - 0.1 * (
                    slot.name == family.traits.threshold
                )
                if entry in self.located and family.traits.scale is not None:
                    point[entry] = self.rough.log_mean_risk + self.rough.shares[slot.owner]
        for block in map(list, self._blocks):
            point[block] += np.log(len(block))
            if self.bounds.keys() & block:
                point[block[1:]] = 0.0
        for entry, (low, high) in self.bounds.items():
            if entry in self._bounded and np.isfinite([low, high]).all():
                point[entry] = 0.0
        for order in self.orders:
            point[order[0]], point[list(order[1:])] = point[order[0]] - 0.3, 0.0
        return point

    def with_life(self, point: np.ndarray, j: int, log_shape: float, log_risk: float) -> np.ndarray:
        """The point with component j made roughly like a Weibull of this shape and mean cumulative hazard."""
        parameters, family, point = self.centring.parameters, self.centring.structure.parts[j].family, point.copy()
        centres = family.default_priors(self.rough.for_starts()._replace(shape=log_shape))
        for entry in self.own(j):
            name = parameters.free_parameter(entry).name
            if entry in self.located:
                point[entry] = log_risk
            elif name in centres and name != family.traits.threshold and entry not in self._direct:
                point[entry] = centres[name][0]
        return point

    def own(self, j: int) -> list[int]:
        """The entries that belong to component j alone."""
        parameters = self.centring.parameters
        return [
            e for e, slots in enumerate(parameters.free) if len(slots) == 1 and parameters.free_parameter(e).owner == j
        ]

    @cached_property
    def log_risks(self) -> np.ndarray:
        """Which coordinates are the logarithm of a rate of failure, and so have a long tail to the left."""
        parts, blocked = self.centring.structure.parts, set().union(*self._blocks)
        found = np.zeros(len(self.centring.parameters.free), bool)
        for entry in set(range(len(found))) - blocked - self._direct:
            slot = self.centring.parameters.free_parameter(entry)
            if slot.owner >= 0 and slot.column < 0:
                found[entry] = entry in self.located or bool(parts[slot.owner].family.traits.breaks)
        return found

    @cached_property
    def scales(self) -> dict[int, int]:
        """The entries that are one component's level parameter, each with that component."""
        parameters, levels = self.centring.parameters, {}
        for entry, slots in enumerate(parameters.free):
            slot = parameters.free_parameter(entry)
            level = self.centring.structure.parts[slot.owner].family.traits.scale if slot.owner >= 0 else None
            if len(slots) == 1 and level is not None and slot.name == level.name and not self.plain:
                levels[entry] = slot.owner
        return levels

    @cached_property
    def _blocks(self) -> tuple[tuple[int, ...], ...]:
        parts, ordered = self.centring.structure.parts, {entry for order in self.orders for entry in order}
        blocks: list[tuple[int, ...]] = []
        for ridge in self.ridges:
            taken = ordered.union(*blocks)
            block = [
                e
                for e, j in self.scales.items()
                if j in ridge and e not in taken and getattr(parts[j].family.traits.scale, "exact", False)
            ]
            if any(parts[self.scales[e]].family is not Exponential for e in block):
                block = [entry for entry in block if entry not in self.bounds]
            if len(block) > 1:
                blocks.append(tuple(block))
        return tuple(blocks)

    @cached_property
    def _direct(self) -> set[int]:
        """The entries whose coordinates map to the reported values, not to those at the covariates' means."""
        limited = [block for block in self._blocks if self.bounds.keys() & block]
        return set(self.bounds).union(*self.orders, *limited, self.by_prior.difference(*self._blocks))

    @cached_property
    def _bounded(self) -> list[int]:
        """The entries whose limits are mapped away one by one."""
        return sorted(set(self.bounds).difference(*self._blocks, *(order[1:] for order in self.orders)))

    @cached_property
    def located(self) -> dict[int, int]:
        return {entry: j for entry, j in self.scales.items() if entry not in self._direct}

    @cached_property
    def _arrays(self) -> dict[str, np.ndarray]:
        parameters = self.centring.parameters
        entries = range(len(parameters.free))
        units = np.append(1 / self.steps, 1.0)[[parameters.free_parameter(entry).column for entry in entries]]
        limits = np.array([self.bounds.get(entry, (-np.inf, np.inf)) for entry in entries])
        return {
            **self.centring.arrays(),
            "exposure": self.rough.exposure,
            "spreads": self.spreads,
            "units": units,
            "limits": limits,
        }

    def _break_stick(self, block: list[int], free: Tensor, limits: Tensor) -> tuple[Tensor, Tensor]:
        """Log rates within their limits, from a log total and then each one's share of what is left."""
        low, high = pt.exp(limits[block, 0]), pt.exp(limits[block, 1])
        finite = np.isfinite([self.bounds.get(entry, (-np.inf, np.inf)) for entry in block])
        sides = bool(finite[:, 0].any()), bool(finite[:, 1].all())
        log_total, jacobian = _squeeze(free[block[0]], pt.log(low.sum()), pt.log(high.sum()), *sides)
        rates: list[Tensor] = []
        left = pt.exp(log_total)
        for i, entry in enumerate(block[1:]):
            least, most = (
                pt.maximum(low[i], left - high[i + 1 :].sum()),
                pt.minimum(high[i], left - low[i + 1 :].sum()),
            )
            rate, slope = _squeeze(free[entry], least, most, True, True)
            left, rates, jacobian = left - rate, [*rates, rate], jacobian + slope
        log_rates = pt.log(pt.stack([*rates, left]))
        return log_rates, jacobian + log_total - log_rates.sum(axis=0)


def _locate_mean_risk(
    part: Part, table: Tensor, starts: np.ndarray, symbols: Mapping[str, Tensor]
) -> tuple[Tensor, Tensor]:
    """(anchor, spread) such that a level of anchor + spread * u has roughly exp(u) as its mean H over the units."""
    log_t, log_weight = (symbols["exposure"][i][:, None, None] for i in range(2))
    anchors, spread = locate(part.family, table, starts, log_t)
    spread /= getattr(part.family.traits.scale, "gain", 1.0)
    log_mean = logsumexp(log_weight - anchors / spread)
    for i, column in enumerate(part.uses):
        x, log_weight = (symbols["spreads"][column, k][:, None, None] for k in range(2))
        coefficient = table[starts + len(part.family.parameters) + i]
        log_mean += logsumexp(log_weight + x * (-coefficient / abs(spread) if part.accelerated else coefficient))
    return -spread * log_mean, spread


def _squeeze(y: Tensor, low: Tensor, high: Tensor, has_low: bool, has_high: bool) -> tuple[Tensor, Tensor]:
    """Map the real line within limits, and give the log slope. Far from a single limit, nothing changes."""
    if has_low and has_high:
        return low + (high - low) * pt.sigmoid(y), pt.log(high - low) - pt.softplus(y) - pt.softplus(-y)
    if has_low:
        return low + pt.softplus(y - low), -pt.softplus(low - y)
    if has_high:
        return high - pt.softplus(high - y), -pt.softplus(y - high)
    return y, 0.0
