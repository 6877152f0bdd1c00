"""Reparameterization: the unconstrained, unit-free and nearly independent coordinates in which fits move.

A *position* holds, for each free parameter, its value on the link scale, except that
- a scale or rate is replaced by the log of the cumulative hazard averaged over the units, or something close
  to it: that is the log of the part's failures per unit, which the data pin down whatever the shape;
- in a confounded block those become a log total and log ratios, so that the ridge of equally likely splits
  runs along the axes;
- a scale that only its prior holds is replaced by what that prior is about, such as log B10;
- a defective family's fraction is replaced by the logit of the share that has failed, which the data pin down
  whether or not they can tell a small fraction from a long life;
- a coefficient is multiplied by its covariate's standard deviation;
- a group's effect is standardized (`effects.py`);
- under `masking.BySet`, the risks are those of each part alone and of each set (`set_rates.py`);
- limits and orderings that the prior imposes are mapped away.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
import pytensor.tensor as pt

from bayesmask.engine.graph import run
from bayesmask.engine.maths import TINY, Tensor, log_or_zero, log_probability, logsumexp
from bayesmask.families import Exponential
from bayesmask.families.definition import FRACTION
from bayesmask.families.formulas import locate
from bayesmask.likelihood.system import Part
from bayesmask.model.coordinates.centring import Centring
from bayesmask.model.coordinates.effects import Standardization
from bayesmask.model.coordinates.set_rates import SetRates
from bayesmask.model.parameters import SD
from bayesmask.priors.defaults import RoughFit
from bayesmask.priors.terms import Term

FIRST_SD = 0.5  # of group effects, where a fit starts
MOSTLY_FAILED = 1.0  # the log risk among defective units at which a fit starts


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The map from a position to the free parameters, with the initial positions of a fit."""

    centring: Centring
    rough: RoughFit
    steps: np.ndarray  # of the design columns
    spreads: np.ndarray  # for each design column, `spread_of` its values around their mean
    ridges: Sequence[Sequence[int]]  # components that the data hardly separate
    orders: tuple[tuple[int, ...], ...]
    bounds: Mapping[int, tuple[float, float]]
    by_prior: Mapping[int, Term] = field(default_factory=dict)  # scales that only their given prior holds
    spells: Mapping[Part, np.ndarray] = field(default_factory=dict)  # `typical_spells`, around the covariates' means
    plain: bool = False  # only the coefficients are rescaled; for derivatives in the parameters themselves
    standardization: Standardization | None = None  # without it, effects are their own coordinates
    set_rates: SetRates | None = None  # under `masking.BySet`
    first_log_odds: np.ndarray | None = None  # of those sets, where a fit starts
    masking_prior: Term | None = None  # a prior whose variables are the masking's coordinates

    @cached_property
    def key(self) -> Hashable:
        sides = tuple((i, *np.isfinite(limits)) for i, limits in self.bounds.items())
        on_answers = tuple(
            (i, term.key, *(s.numbers.tobytes() for s in term.transforms)) for i, term in self._on_answers.items()
        )
        return (
            self.centring.key,
            self._blocks,
            self.orders,
            sides,
            tuple(self.by_prior),
            on_answers,
            tuple(self.spells),
            self.plain,
            self.standardization and self.standardization.key,
            self.set_rates and self.set_rates.key,
            self.masking_prior and self.masking_prior.key,
        )

    def arrays(self) -> dict[str, np.ndarray]:
        return self._arrays | (self.standardization.arrays if self.standardization else {})

    def free(self, positions: np.ndarray) -> np.ndarray:
        """Map positions to the unconstrained free parameters. Both are free parameters x draws."""
        return self.mapped(positions)[0]

    def mapped(self, positions: np.ndarray) -> list[np.ndarray]:
        """Compute what `forward` builds."""
        return run((self.key, "coordinates"), lambda s: self.forward(s["at"], s), at=positions, **self.arrays())

    def values(self, positions: np.ndarray) -> np.ndarray:
        return self.centring.parameters.values(self.free(positions))

    def forward(self, position: Tensor, symbols: Mapping[str, Tensor]) -> tuple[Tensor, Tensor, Tensor]:
        """Build the unconstrained free parameters, and the log determinant of the Jacobian, up to a constant.

        The third result is the position before any `standardization`, as `unstandardized` gives it.
        """
        structure, parameters, limits = self.centring.structure, self.centring.parameters, symbols["limits"]
        given = position
        position, pooling = self._unstandardized(position, symbols)
        free, jacobian = self._constrained(position, symbols)
        jacobian += pooling
        for order in self.orders:
            for before, i in pairwise(order):
                jacobian -= pt.softplus(-free[i])
                free = free[i].set(free[before] + pt.softplus(free[i]))
        for block in map(list, self._blocks):
            if self.bounds.keys() & block:
                log_rates, slope = self._break_stick(block, free, limits)
                free, jacobian = free[block].set(log_rates), jacobian + slope
            else:
                log_total = free[block].sum(axis=0) / float(len(block))
                free = free[block].set(free[block] + log_total - logsumexp(free[block]))
        if self._defects:
            fractions, scales = np.transpose(list(self._defects.items()))
            log_risk, logit, slope = _among_defectives(free[fractions], free[scales])
            free, jacobian = free[scales].set(log_risk)[fractions].set(logit), jacobian + slope
        values = self.centring.values(free, symbols)
        spells = {part: symbols[f"spells_{i}"] for i, part in enumerate(self.spells)}
        for part in dict.fromkeys(structure.parts[j] for j in self.located.values()):
            scales, owners = np.transpose([(i, j) for i, j in self.located.items() if structure.parts[j] == part])
            anchor, spread = _locate_mean_risk(part, values, structure.starts[owners], symbols, spells.get(part))
            free = free[scales].set(anchor + spread * free[scales])
            jacobian += pt.log(abs(spread)).sum(axis=0) if spread.ndim else 0.0
        if self.centring.moved and not self.plain:
            centred = np.array([i not in self._direct for i in range(len(parameters.free))], float)
            free += self.centring.shift(free, symbols) * centred[:, None]
        for i, term in self._on_answers.items():
            value, slope = term.forward(free[i : i + 1], self.centring.values(free, symbols))
            free, jacobian = free[i].set(value[0]), jacobian + slope
        if self.masking_prior and not self.plain:
            indices = list(self.masking_prior.indices)
            log_odds, slope = self.masking_prior.forward(free[indices], values)
            free, jacobian = free[indices].set(log_odds), jacobian + slope
        return free, jacobian, position if self.centring.parameters.effect_blocks else given

    def unstandardized(self, positions: np.ndarray) -> np.ndarray:
        """Convert positions to those in which any normal effects are not standardized, and there are no `set_rates`.

        Without effects, the positions stay as they are.
        """
        return self.mapped(positions)[2]

    def _unstandardized(self, position: Tensor, symbols: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        if self.set_rates and not self.plain:
            position = self.set_rates.forward(position)
        if self.standardization is None:
            return position, 0.0
        return self.standardization.forward(
            position, self.centring.values(self._constrained(position, symbols)[0], symbols), symbols
        )

    def _constrained(self, position: Tensor, symbols: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        free = position * symbols["units"][:, None] if len(self.steps) else position
        jacobian, limits = pt.zeros_like(position[0]), symbols["limits"]
        for i in self._bounded:
            value, slope = _constrain(free[i], limits[i, 0], limits[i, 1], *np.isfinite(self.bounds[i]))
            free, jacobian = free[i].set(value), jacobian + slope
        return free, jacobian

    def is_log(self, i: int) -> bool:
        """Say whether a positive parameter other than a scale has its log as its coordinate, with no limit or order."""
        return i not in self._direct

    def level_of(self, j: int) -> int | None:
        """Find the coordinate that is the log of component j's overall risk, if there is one."""
        levels = self._defects if self.centring.structure.parts[j].family.traits.wraps else self.located
        return next((i for i in self.free_of(j) if i in levels and self.log_risks[i]), None)

    def start(self) -> np.ndarray:
        """Make a position at which every component has the system's shape and a rough share of its failures."""
        structure, parameters = self.centring.structure, self.centring.parameters
        position, typical = np.zeros(len(parameters.free)), self.rough.for_starts()
        for i in range(len(position)):
            if (parameter := parameters.free_parameter(i)).owner >= 0 and parameter.column < 0 and not parameter.role:
                family = structure.parts[parameter.owner].family
                position[i] = family.default_priors(typical)[parameter.name][0]
                if parameter.name == family.traits.threshold:
                    position[i] -= 0.1  # just before the first failure
                if i in self.located and family.traits.scale is not None:
                    position[i] = self.rough.log_mean_risk + self.rough.shares[parameter.owner]
                    position[i] -= np.log(structure.parts[parameter.owner].copies)
                if family.traits.wraps and i in self.located:
                    position[i] = MOSTLY_FAILED
                elif family.traits.wraps and parameter.name == FRACTION:
                    position[i] = min(self.rough.log_mean_risk + self.rough.shares[parameter.owner], 1.0)
        position[parameters.free_with(SD)] = np.log(FIRST_SD)
        for block in map(list, self._blocks):
            position[block] += np.log(len(block))
            if self.bounds.keys() & block:
                position[block[1:]] = 0.0
        for i, (low, high) in self.bounds.items():
            if i in self._bounded and np.isfinite([low, high]).all():
                position[i] = 0.0
        for i, term in self._on_answers.items():
            position[i] = term.centre
        for order in self.orders:
            position[order[0]], position[list(order[1:])] = position[order[0]] - 0.3, 0.0
        if self.set_rates and not self.plain:
            position[self.set_rates.indices] = self.first_log_odds
        return self.with_set_rates(position)

    def with_set_rates(self, position: np.ndarray) -> np.ndarray:
        """Convert a position from coordinates that lack the `set_rates`, and are otherwise the same."""
        return self.set_rates.inverse(position) if self.set_rates and not self.plain else position

    def with_life(self, position: np.ndarray, j: int, log_shape: float, log_risk: float) -> np.ndarray:
        """Move component j to be roughly like a Weibull of this shape and mean cumulative hazard."""
        parameters, family = self.centring.parameters, self.centring.structure.parts[j].family
        position = position.copy()
        centres = family.default_priors(self.rough.for_starts()._replace(shape=log_shape))
        for i in self.free_of(j):
            name = parameters.free_parameter(i).name
            if family.traits.wraps and (name == FRACTION or i in self.located):
                position[i] = log_risk if name == FRACTION else MOSTLY_FAILED
            elif i in self.located:
                position[i] = log_risk
            elif name in centres and name != family.traits.threshold and i not in self._direct:
                position[i] = centres[name][0]
        return position

    def free_of(self, j: int) -> list[int]:
        """List the free parameters that belong to component j alone."""
        parameters = self.centring.parameters
        return [i for i, (row, *others) in enumerate(parameters.free) if not others and parameters.all[row].owner == j]

    @cached_property
    def log_risks(self) -> np.ndarray:
        """Which coordinates are the logarithm of a rate of failure, and so have a long tail to the left."""
        parts, blocked = self.centring.structure.parts, set().union(*self._blocks)
        marked = np.zeros(len(self.centring.parameters.free), bool)
        for i in set(range(len(marked))) - blocked - self._direct:
            parameter = self.centring.parameters.free_parameter(i)
            if parameter.owner >= 0 and parameter.column < 0:
                traits = parts[parameter.owner].family.traits
                marked[i] = i in self._defects or i in self.located or bool(traits.breaks)
            marked[i] |= parameter.role == SD  # whose posterior has the same long tail and wall
        marked[self.set_rates.log_risks if self.set_rates else []] = True
        return marked

    @cached_property
    def scales(self) -> dict[int, int]:
        """The free parameters that are one component's scale parameter, each with that component."""
        parts, scales = self.centring.structure.parts, {}
        for i, (row, *others) in enumerate(self.centring.parameters.free):
            p = self.centring.parameters.all[row]
            if not (others or self.plain) and p.owner >= 0 and parts[p.owner].family.traits.is_scale(p.name):
                scales[i] = p.owner
        return scales

    @cached_property
    def _blocks(self) -> tuple[tuple[int, ...], ...]:
        """The scales of confounded components, which become a log total and log ratios."""
        parts, ordered = self.centring.structure.parts, {i for order in self.orders for i in order}
        blocks: list[tuple[int, ...]] = []
        for ridge in self.ridges:
            taken = ordered.union(*blocks)
            untaken = [i for i, j in self.scales.items() if j in ridge and i not in taken]
            block = [i for i in untaken if self._is_exact(i)]
            if any(parts[self.scales[i]].family is not Exponential for i in block):
                block = [i for i in block if i not in self.bounds]
            if len(block) > 1:
                blocks.append(tuple(block))
        return tuple(blocks)

    @cached_property
    def _direct(self) -> set[int]:
        """The free parameters whose coordinates map to the reported values, not to those at the covariates' means."""
        limited = [block for block in self._blocks if self.bounds.keys() & block]
        return set(self.bounds).union(*self.orders, *limited, set(self.by_prior).difference(*self._blocks))

    @cached_property
    def _on_answers(self) -> dict[int, Term]:
        """Those ``by_prior`` whose coordinate is the answer, such as B10, that their prior is about."""
        taken = set().union(*self._blocks, *self.orders)
        alone = {i: term for i, term in self.by_prior.items() if term.indices == (i,) and i not in taken}
        return {i: term for i, term in alone.items() if term.conditional}

    @cached_property
    def _defects(self) -> dict[int, int]:
        """The free fractions of defective families, each with the `located` scale that goes with it."""
        parameters, parts = self.centring.parameters, self.centring.structure.parts
        return {
            k: i
            for i, j in self.located.items()
            for k in self.free_of(j)
            if parts[j].family.traits.wraps and parameters.free_parameter(k).name == FRACTION and k not in self._direct
        }

    def _is_exact(self, i: int) -> bool:
        return getattr(self.centring.structure.parts[self.scales[i]].family.traits.scale, "exact", False)

    @cached_property
    def _bounded(self) -> list[int]:
        """The free parameters whose limits are mapped away one by one."""
        return sorted(set(self.bounds).difference(*self._blocks, *(order[1:] for order in self.orders)))

    @cached_property
    def located(self) -> dict[int, int]:
        """The `scales` whose coordinate is a log risk: the log of H averaged over the units."""
        return {i: j for i, j in self.scales.items() if i not in self._direct}

    @cached_property
    def _arrays(self) -> dict[str, np.ndarray]:
        parameters = self.centring.parameters
        units = np.append(1 / self.steps, 1.0)[[parameters.all[row].column for row in parameters.representatives]]
        limits = np.array([self.bounds.get(i, (-np.inf, np.inf)) for i in range(len(units))])
        return {
            **self.centring.arrays(),
            "exposure": self.rough.exposure,
            "spreads": self.spreads,
            **{f"spells_{i}": sample for i, sample in enumerate(self.spells.values())},
            "units": units,
            "limits": limits,
        }

    def _break_stick(self, block: list[int], free: Tensor, limits: Tensor) -> tuple[Tensor, Tensor]:
        """Apply the stick-breaking transform: from a log total and shares of the rest to log rates within limits."""
        low, high = pt.exp(limits[block, 0]), pt.exp(limits[block, 1])
        finite = np.isfinite([self.bounds.get(i, (-np.inf, np.inf)) for i in block])
        sides = bool(finite[:, 0].any()), bool(finite[:, 1].all())
        log_total, jacobian = _constrain(free[block[0]], pt.log(low.sum()), pt.log(high.sum()), *sides)
        rates: list[Tensor] = []
        left = pt.exp(log_total)
        for k, i in enumerate(block[1:]):
            least = pt.maximum(low[k], left - high[k + 1 :].sum())
            most = pt.minimum(high[k], left - low[k + 1 :].sum())
            rate, slope = _constrain(free[i], least, most, True, True)
            left, rates, jacobian = left - rate, [*rates, rate], jacobian + slope
        log_rates = pt.log(pt.stack([*rates, left]))
        return log_rates, jacobian + log_total - log_rates.sum(axis=0)


def _locate_mean_risk(
    part: Part, values: Tensor, starts: np.ndarray, symbols: Mapping[str, Tensor], spells: Tensor | None
) -> tuple[Tensor, Tensor]:
    """Find (anchor, spread) such that H averages roughly exp(u) over the units at a scale of anchor + spread * u."""
    log_t, log_weight = (symbols["exposure"][i][:, None, None] for i in range(2))
    coefficients = [values[starts + len(part.family.parameters) + i] for i in range(len(part.design_columns))]
    if spells is not None:  # the covariates change, and act through the effective ages that the parts reached
        duration, *x = (spells[i][..., None, None] for i in range(1 + len(coefficients)))
        log_t = logsumexp(log_or_zero(duration) - sum(map(pt.mul, x, coefficients)))
        log_weight, coefficients = -pt.log((duration.sum(axis=0) > 0).astype("float64").sum()), []
    anchors, spread = locate(part.family, values, starts, log_t)
    spread /= getattr(part.family.traits.scale, "gain", 1.0)
    log_mean = logsumexp(log_weight - anchors / spread)
    for coefficient, column in zip(
        coefficients if part.accelerated or not part.family.traits.wraps else (), part.design_columns, strict=False
    ):
        x, log_weight = (symbols["spreads"][column, k][:, None, None] for k in range(2))
        log_mean += logsumexp(log_weight + x * (-coefficient / abs(spread) if part.accelerated else coefficient))
    return -spread * log_mean, spread


def _among_defectives(r: Tensor, v: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Build the log risk among defective units, the logit of their fraction, and the log Jacobian.

    r is the logit of the share of all units that has failed. That sets a least risk, at which every unit would be
    defective, and v is the log of the excess over it.
    """
    excess, log_failed = pt.exp(pt.minimum(v, 300.0)), log_probability(v)
    log_risk = logsumexp(pt.stack([pt.log(pt.softplus(r) + TINY), v]))
    log_slope = v - log_risk + pt.softplus(-pt.softplus(-r) - excess - log_failed)
    return log_risk, r - log_failed, log_slope.sum(axis=0)


def _constrain(y: Tensor, low: Tensor, high: Tensor, has_low: bool, has_high: bool) -> tuple[Tensor, Tensor]:
    """Map the real line within limits, and give the log slope. Far from a single limit, nothing changes."""
    if has_low and has_high:
        return low + (high - low) * pt.sigmoid(y), pt.log(high - low) - pt.softplus(y) - pt.softplus(-y)
    if has_low:
        return low + pt.softplus(y - low), -pt.softplus(low - y)
    if has_high:
        return high - pt.softplus(high - y), -pt.softplus(y - high)
    return y, 0.0
