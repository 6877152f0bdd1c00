"""The marginal likelihood of a model with normal effects, by Laplace's approximation (Kristensen et al., 2016).

Each effect is its sd times a standard score z. With f the log-likelihood less z'z / 2, and H its information in z,

    log marginal likelihood = f - log det(H) / 2,    at the z that maximizes f.

H tends to the identity as an sd tends to 0, so the boundary needs no special formula. The engine gives only first
derivatives. The gradient of log det(H) is the sum of those of w'Hw over the columns w of a square root of the inverse
of H, and each of those is a second difference of the gradient of f along w.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy.optimize import least_squares

from bayesmask.engine.maths import IMPOSSIBLE, Tensor
from bayesmask.engine.program import Program
from bayesmask.inference.effect_curvature import STEP, Curvature, EffectLayout, LogDensity
from bayesmask.inference.objective import AccuracyCheck, Objective
from bayesmask.inference.optimize import Mode
from bayesmask.model.coordinates.reparameterization import Coordinates
from bayesmask.model.parameters import EFFECT, Parameters

SECOND_STEP = 5e-3  # in conditional sds; a second difference needs a longer step than a first
OUTER_STEP = 2e-4  # for the Hessian of the marginal density, whose gradient has rounding errors near 1e-8
SETTLED = 1e-9  # conditional sds from the effects' mode; the determinant's error is in proportion
ZERO_LOG_SD = -15.0  # stands for an sd of 0; it changes no likelihood by more than rounding does
HESSIANS, SECANT_STEPS = 6, 40  # the most in one search for that mode, and the most steps after each Hessian


@dataclass(frozen=True, eq=False)
class ScoreCoordinates(Coordinates):
    """Coordinates in which effects are standard scores, and no other parameter moves with them."""

    @cached_property
    def key(self) -> Hashable:
        return super().key, "scores"

    def forward(self, position: Tensor, symbols: Mapping[str, Tensor]) -> tuple[Tensor, Tensor, Tensor]:
        effects, sd_rows = effects_and_sds(self.centring.parameters)
        free, jacobian, centred = super().forward(position[effects].set(0.0), symbols)
        log_sds = self.centring.values(free, symbols)[sd_rows]
        scaled = position[effects] * pt.exp(log_sds)
        return free[effects].set(scaled), jacobian + log_sds.sum(axis=0), centred[effects].set(scaled)


def effects_and_sds(parameters: Parameters) -> np.ndarray:
    """List the effects' indices among the free parameters, and beneath them the rows of their sds."""
    return np.transpose([(i, block.sd_row) for block in parameters.effect_blocks for i in block.indices])


@dataclass(frozen=True, eq=False)
class JointObjective(Objective):
    """An objective in `ScoreCoordinates`, with the log density of the scores added to it."""

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        return self.joint(position)

    def joint(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        (value, gradient), scores = self.program(position), position * self.effects
        return value - scores @ scores / 2, gradient - scores

    @cached_property
    def effects(self) -> np.ndarray:
        return self.problem.parameters.free_with(EFFECT)

    @cached_property
    def program(self) -> Program:
        prior = self.problem.prior
        beliefs = replace(prior, terms=tuple(term for term in prior.terms if not term.latent))
        return replace(self, problem=replace(self.problem, prior=beliefs)).warped(None)


class Conditional(NamedTuple):
    """The mode of the effects given the other parameters, with the joint log density there."""

    position: np.ndarray
    value: float
    gradient: np.ndarray
    curvature: Curvature


@dataclass(frozen=True, eq=False)
class MarginalObjective(JointObjective):
    """The log density with the effects integrated out. A position's scores serve only as a starting point.

    Where an sd starts at 0 and is ``held`` there, its effects are left out.
    """

    negligible_gain = 1e-7  # the estimate is then within 0.0003 standard errors, and each further Hessian is costly

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):
            if (mode := self.conditional(position)) is None:
                return -np.inf, np.zeros(len(position))
            slope = np.zeros(len(position))  # of -log det(H) / 2
            for move in SECOND_STEP * mode.curvature.summed_axes().T:
                ends = self.joint(mode.position + move)[1] + self.joint(mode.position - move)[1]
                slope += (ends / 2 - mode.gradient) / SECOND_STEP**2
            shift = mode.curvature.solve(slope)
            through_mode = self._gradient_change(mode.position, shift, np.sqrt(shift @ slope) / STEP)
        return mode.value - mode.curvature.log_determinant / 2, (mode.gradient + slope + through_mode) * ~self.effects

    def conditional(self, position: np.ndarray) -> Conditional | None:
        """Maximize over the effects, from where they last were. Return None if they have no proper mode."""
        starts, curvature = [position, position * ~self.effects], Curvature.of_prior(self.layout, len(position))
        for last in self._latest:
            starts, curvature = [*starts, np.where(self.effects, last.position, position)], last.curvature
        position = max(starts, key=lambda start: np.nan_to_num(self.joint(start)[0], nan=-np.inf))
        for _ in range(HESSIANS):
            position, value, gradient = _quasi_newton(self.joint, position, curvature)
            if not (value > IMPOSSIBLE and np.isfinite(value + gradient.sum())):
                return None
            curvature = curvature.measured_at(self.joint, position)
            if gradient @ curvature.solve(gradient) < (10 * SETTLED) ** 2:
                if np.isnan(curvature.log_determinant):
                    return None
                self._latest[:] = [Conditional(position, value, gradient, curvature)]
                return self._latest[0]
        return None

    def completed(self, position: np.ndarray) -> np.ndarray:
        """Put the effects of a position at their conditional mode, if they have one."""
        with np.errstate(all="ignore"):
            return position if (mode := self.conditional(position)) is None else mode.position

    def with_effects(self, mode: Mode) -> tuple[Mode, np.ndarray]:
        """Let the effects follow a mode's axes and flat directions, and give their conditional axes as well.

        Between them they make up the covariance of Kass and Steffey (1989). The conditional axes are those of the
        effects themselves, and not of their scores.
        """
        conditional = self.conditional(mode.position)
        assert conditional is not None
        position, curvature = conditional.position, conditional.curvature

        def followed(directions: np.ndarray) -> np.ndarray:
            changes = [self._gradient_change(position, d, np.linalg.norm(d) / 1e-5) for d in directions.T]
            return directions + np.reshape([curvature.solve(change) for change in changes], (-1, len(position))).T

        (effects, sd_rows), axes = effects_and_sds(self.problem.parameters), curvature.axes()
        axes[effects] *= np.exp(self.coordinates.values(position[:, None])[sd_rows, 0])
        return mode._replace(position=position, axes=followed(mode.axes), flat=followed(mode.flat)), axes

    def check(self, positions: np.ndarray, typical: np.ndarray | None = None) -> AccuracyCheck:
        """Check the likelihood with the effects drawn around their modes, and give the marginal log-likelihood."""
        positions = np.column_stack([self.completed(position) for position in positions.T[::-1]][::-1])
        scatter = np.random.default_rng(0).standard_normal(positions[:, 1:].shape)
        axes = self._latest[0].curvature.summed_axes()
        positions[:, 1:] += axes @ scatter[: axes.shape[1]]
        check, first = super().check(positions, positions), positions[:, 0]
        likelihood = replace(self, kind="mle")
        compression_error = likelihood.program(first)[0] - check.loglik
        return check._replace(loglik=likelihood(first)[0] - compression_error)

    def locate(self, free: np.ndarray) -> np.ndarray:
        """Find the position of these free parameters, with the scores at 0."""
        n = int(np.count_nonzero(~self.effects))

        def excess(others: np.ndarray) -> np.ndarray:
            return np.arcsinh(self.coordinates.free(np.pad(others, (0, len(free) - n))[:, None])[:n, 0] - free[:n])

        return np.pad(least_squares(excess, self.start[:n], max_nfev=200).x, (0, len(free) - n))

    @property
    def step(self) -> float:
        return max(super().step, OUTER_STEP)

    @cached_property
    def optimized(self) -> np.ndarray:
        return super().optimized & ~self.effects

    @cached_property
    def layout(self) -> EffectLayout:
        parameters = self.problem.parameters
        at_zero = set() if self.held is None else set(np.flatnonzero(self.held & (self.start <= ZERO_LOG_SD)))
        blocks = [block for block in parameters.effect_blocks if parameters.row_to_free[block.sd_row] not in at_zero]
        return EffectLayout.of(parameters, blocks)

    @cached_property
    def _latest(self) -> list[Conditional]:
        """The conditional mode that was last found, if there is one."""
        return []

    def _gradient_change(self, position: np.ndarray, direction: np.ndarray, steps: float) -> np.ndarray:
        """Multiply the joint density's Hessian by a direction, which is this many finite-difference steps long."""
        if not steps > 0:
            return np.zeros(len(position))
        return (self.joint(position + direction / steps)[1] - self.joint(position - direction / steps)[1]) * steps / 2


def _quasi_newton(
    density: LogDensity, position: np.ndarray, curvature: Curvature
) -> tuple[np.ndarray, float, np.ndarray]:
    """Maximize over the effects by BFGS, from an earlier curvature. Return the position, its value and its gradient.

    SciPy's optimizers judge by the value, and so stop about 1e-6 sds short of the mode. This one ends by the gradient.
    """
    (value, gradient), secants = density(position), list[tuple[np.ndarray, np.ndarray]]()
    for _ in range(SECANT_STEPS):
        remainder, weights = gradient, []
        for move, fall in reversed(secants):
            weights.append(move @ remainder / (move @ fall))
            remainder = remainder - weights[-1] * fall
        step = curvature.solve(remainder)
        for (move, fall), weight in zip(secants, reversed(weights), strict=True):
            step = step + (weight - fall @ step / (move @ fall)) * move
        if not (gain := step @ gradient) > SETTLED**2:
            break
        for length in 0.25 ** np.arange(20):
            higher, slope = density(position + length * step)
            if np.isfinite(slope).all() and higher > value + 0.1 * length * gain - 1e-12 * (1 + abs(value)):
                break
        else:
            break
        if step @ (gradient - slope) > 0:
            secants.append((length * step, gradient - slope))
        position, value, gradient = position + length * step, higher, slope
    return position, value, gradient


def marginal_at(objective: Objective, free: np.ndarray) -> MarginalObjective:
    """Integrate the effects out of an objective for the likelihood, and start it at these free parameters."""
    parameters, coordinates = objective.problem.parameters, ScoreCoordinates(**fields_of(objective.coordinates))
    marginal = replace(MarginalObjective(**fields_of(objective)), coordinates=coordinates)
    effects, sd_rows = effects_and_sds(parameters)
    start = free / coordinates.arrays()["units"] if coordinates.plain else marginal.locate(free)
    start[effects] = free[effects] / np.exp(parameters.values(free[:, None])[sd_rows, 0, 0])
    return replace(marginal, start=start).tuned(start[:, None])


def fields_of(record: Objective | Coordinates) -> dict[str, Any]:
    """List a record's fields, from which one of a subclass can be made."""
    return {field.name: getattr(record, field.name) for field in fields(record)}
