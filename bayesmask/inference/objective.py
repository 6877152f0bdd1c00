"""A problem's log density in its fitting coordinates, ready to be optimized or sampled."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad
from scipy.optimize import least_squares

from bayesmask.compression.compressed import TOLERANCE, Compressed, compress
from bayesmask.engine import machine
from bayesmask.engine.graph import trace
from bayesmask.engine.maths import IMPOSSIBLE, Tensor, logsumexp
from bayesmask.engine.program import Program
from bayesmask.errors import DataError
from bayesmask.inference.compilation import prepare_machine
from bayesmask.inference.control_variates import (
    RESAMPLING_TOLERANCE,
    SUBSAMPLE_TOLERANCE,
    ControlVariate,
    Evaluated,
    correction,
)
from bayesmask.inference.duration import expect_calls
from bayesmask.inference.warp import Warp
from bayesmask.likelihood.pointwise import by_row
from bayesmask.model.coordinates.reparameterization import Coordinates
from bayesmask.model.parameters import EFFECT
from bayesmask.model.prior.sampling import prior_draws
from bayesmask.model.problem import Problem
from bayesmask.progress import say
from bayesmask.text import listing

MANY_EFFECTS = 100  # beyond this, dense whitening would cost more in each gradient than the likelihood does
REFINEMENTS = 3  # of the compression, each four times as strict, before the exact rows are used instead


class AccuracyCheck(NamedTuple):
    """The comparison of the likelihood that a fit used with the exact one."""

    approximation: dict[str, float]  # as ``fit.info`` records it
    loglik: float  # exact, at the first of the positions
    remedy: "Callable[[], Objective] | None"  # if the check failed, it makes the objective on which to fit again
    exact: Evaluated | None = None  # the full data at some draws, if resampling could cure a subsample's failure


@dataclass(frozen=True, eq=False)
class Objective:
    """A log density in the fitting coordinates. Called with a position, it returns the value and its gradient.

    ``kind`` is ``"mle"`` for the log-likelihood. ``"map"`` adds the log prior of the unconstrained parameters,
    and ``"nuts"`` adds the Jacobian of the coordinates too. Several positions come as coordinates x draws.
    """

    problem: Problem
    kind: str
    coordinates: Coordinates
    likelihood: Compressed  # of the costliest set of records, which is the one that may be subsampled
    start: np.ndarray
    show: bool = False  # whether long work reports its progress
    refinements: int = 0
    control_variate: ControlVariate | None = None  # where the likelihood is a subsample's
    held: np.ndarray | None = None  # the coordinates that a maximization holds constant
    others: tuple[Compressed, ...] = ()  # the likelihoods of any other sets of records
    negligible_gain: ClassVar[float] = 1e-12  # Newton's method stops at a step that promises less

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        return self.program(position)

    @property
    def likelihoods(self) -> tuple[Compressed, ...]:
        return self.likelihood, *self.others

    def with_each(self, change: Callable[[Compressed], Compressed]) -> Self:
        """Apply a change to the likelihood of every set of records."""
        return replace(self, likelihood=change(self.likelihood), others=tuple(map(change, self.others)))

    @cached_property
    def program(self) -> Program:
        # For NUTS it is the sampler's own graph, which then need not be traced a second time.
        return self.warped(
            Warp.identity(len(self.start), int((~self.prescaled).sum())) if self.kind == "nuts" else None
        )

    def warped(self, warp: Warp | None) -> Program:
        """Build the log density of the warp's standardized variable or, without a warp, of the position."""
        prior, formula, d = self.problem.prior, self.likelihood.formula, len(self.start)
        arrays = {"point": self.start, **self.coordinates.arrays(), **self.likelihood.arrays()}
        arrays |= ({} if self.kind == "mle" else prior.arrays()) | (warp.arrays() if warp else {})
        arrays |= self.control_variate.arrays() if self.control_variate else {}
        others = {f"other_{i}": other for i, other in enumerate(self.others)}
        arrays |= {f"{label}.{name}": array for label, one in others.items() for name, array in one.arrays().items()}

        def build(symbols: dict[str, Tensor]) -> list[Tensor]:
            z = pt.specify_shape(symbols["point"], d)[None]
            positions, log_factors = warp.map(z, symbols) if warp else (z[None], pt.zeros((1, 1)))
            free, jacobian, centred = self.coordinates.forward(pt.specify_shape(positions[0].T, (d, None)), symbols)
            values = self.coordinates.centring.values(free, symbols)[..., None]
            terms = formula.total(values, symbols)
            for label, other in others.items():
                terms += other.formula.total(
                    values,
                    {name.removeprefix(f"{label}."): s for name, s in symbols.items() if name.startswith(f"{label}.")},
                )
            if self.control_variate:
                terms += correction(centred.T, symbols)
            if self.kind != "mle":
                terms += prior.logp(free, symbols)
            if self.kind == "nuts":
                terms += jacobian + log_factors[0]
            value = logsumexp(terms) if warp and warp.size > 1 else terms[0]
            return [value, grad(value, symbols["point"])]

        formulas = tuple(one.formula.key for one in self.likelihoods)
        key = self.kind, formulas, self.coordinates.key, self.kind == "mle" or prior.key, warp and warp.key
        return Program(trace(key, build, arrays), arrays)

    def terms(self, likelihood: Compressed) -> "Objective":
        """Return the objective of some terms of the log-likelihood alone, in the same coordinates."""
        return replace(self, kind="mle", likelihood=likelihood, control_variate=None, others=())

    def initialized(self) -> "Objective":
        """Compile the log density, and move the initial point if it is infeasible."""
        if self.program.header is None and machine.AVAILABLE:
            say(
                "Compiling with PyTensor, as a family or prior uses an operation that the fast engine lacks.", self.show
            )
        expect_calls(self.program, self.start)
        return _below_first_failure(self) if self(self.start)[0] < IMPOSSIBLE else self

    def tuned(self, positions: np.ndarray) -> Self:
        """Fit the compression and the quadrature to the region of these positions."""
        if not any(one.approximate for one in self.likelihoods):
            return self
        values = self.coordinates.values(positions)
        return self.with_each(lambda one: one.tuned(values, 4.0**self.refinements))

    def refined(self, positions: np.ndarray) -> "Objective":
        """Compress and integrate more finely around these positions, and in the end use the exact rows."""
        finer = replace(self, refinements=self.refinements + 1)
        if finer.refinements <= REFINEMENTS:
            return finer.tuned(positions)
        return finer.with_each(lambda one: one.uncompressed(self.coordinates.values(positions)))

    def check(self, positions: np.ndarray, typical: np.ndarray | None = None) -> AccuracyCheck:
        """Check the likelihood at a few outlying positions, and a subsample's at some that are ``typical``."""
        values = self.coordinates.values(positions)
        error, loglik = map(sum, zip(*(one.check(values) for one in self.likelihoods), strict=True))
        approximation: dict[str, float] = {
            "compressed": any(one.panels for one in self.likelihoods),
            "rows": sum(one.size for one in self.problem.likelihoods),
            "terms": sum(len(nodes) for one in self.likelihoods for nodes in one.nodes.values()),
            "error": error,
        }
        too_coarse = not error < TOLERANCE and self.refinements <= REFINEMENTS
        remedy = (lambda: self.refined(positions)) if too_coarse else None
        if (control_variate := self.control_variate) and typical is not None:
            chosen = np.unique(np.linspace(0, typical.shape[1] - 1, control_variate.full_data.n_probes).astype(int))
            centred = self.coordinates.unstandardized(np.hstack([positions[:, :1], typical[:, chosen]]))
            first, exact = centred[:, :1], control_variate.full_data.evaluated(centred[:, 1:])
            joint, marginal = control_variate.error(exact)
            approximation |= {"compressed": True, "subsample_error": marginal}
            loglik += (control_variate.full_data.values(first) - control_variate.subsample.values(first))[0]
            if not (remedy or marginal < SUBSAMPLE_TOLERANCE):
                near = exact if joint < RESAMPLING_TOLERANCE else None
                return AccuracyCheck(approximation, loglik, lambda: self._larger(positions), near)
        return AccuracyCheck(approximation, loglik, remedy)

    def _larger(self, positions: np.ndarray) -> "Objective":
        """Move to the next larger subsample, or in the end to all the rows."""
        assert self.control_variate is not None
        likelihood, control_variate = self.control_variate.larger()
        return replace(self, likelihood=likelihood, control_variate=control_variate).tuned(positions)

    def to_model_scale(self, positions: np.ndarray, logp: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Convert positions and their log density to free parameters and the model's log density.

        The latter is what PyMC reports as ``lp`` for ``model.to_pymc()``: the log-likelihood plus the log prior of
        each random variable on its unconstrained scale.
        """
        free, jacobian, _ = self.coordinates.mapped(positions)
        return free, logp - jacobian - sum(density.jacobian for density in self.problem.prior.evaluate(free))

    def locate(self, free: np.ndarray) -> np.ndarray:
        """Find the position of these free parameters, by least squares. Any that are NaN stay near the start."""
        known = np.isfinite(free)

        def excess(position: np.ndarray) -> np.ndarray:
            return np.arcsinh(np.nan_to_num((self.coordinates.free(position[:, None])[:, 0] - free)[known]))

        return least_squares(excess, self.start, max_nfev=200).x if known.any() else self.start

    def from_prior(self) -> "Objective":
        """Move the start to the prior's median, which may be very far from what the data suggest."""
        centre = np.median(prior_draws(self.problem.prior, 101, np.random.default_rng(0)), axis=1)
        return replace(self, start=self.locate(centre))

    @property
    def step(self) -> float:
        """The step for finite differences. Across a corner, a tiny one would see the corner's curvature alone."""
        return 0.3 / (self.problem.n_failures + 10) ** 0.5 if self.problem.formula.masking.kinked else 1e-5

    @cached_property
    def optimized(self) -> np.ndarray:
        """Which coordinates a gradient-based maximization moves."""
        return ~self.discontinuous if self.held is None else ~(self.discontinuous | self.held)

    @cached_property
    def prescaled(self) -> np.ndarray:
        """Which coordinates are left out of the Hessian and the whitening.

        They are the group effects, if those are many. They come last, and are standardized already.
        """
        effects = self.problem.parameters.free_with(EFFECT)
        return effects & (effects.sum() > MANY_EFFECTS)

    @cached_property
    def discontinuous(self) -> np.ndarray:
        """Which free parameters move an age at which a hazard jumps, and so make the likelihood jump."""
        parameters = self.problem.parameters
        return np.isin(np.arange(len(parameters.free)), parameters.row_to_free[self.problem.structure.discontinuous])


def objective_of(
    problem: Problem,
    kind: str,
    may_compress: bool = True,
    show: bool = False,
    coordinates: Coordinates | None = None,
    start: np.ndarray | None = None,
) -> Objective:
    """Make an objective, by default in the problem's usual coordinates and at their start. Nothing is evaluated."""
    prepare_machine(show)
    coordinates = coordinates or problem.coordinates(bounded=kind != "mle")
    start = coordinates.start() if start is None else start
    values = coordinates.values(start[:, None])
    compressed = (compress(one, may_compress, values) for one in problem.likelihoods)
    likelihood, *others = sorted(compressed, key=lambda one: -sum(map(len, one.nodes.values())))
    return Objective(problem, kind, coordinates, likelihood, start, show, others=tuple(others))


def _below_first_failure(objective: Objective) -> Objective:
    """Start free thresholds below the first failure, and name the rows that fixed ones rule out."""
    problem, coordinates, data = objective.problem, objective.coordinates, objective.problem.data
    bounded = np.isin(np.arange(len(objective.start)), list(coordinates.bounds))
    start = np.where(objective.discontinuous & bounded, objective.start - 40.0, objective.start)
    thresholds = [f"{name}.{f.traits.threshold}" for name, f in problem.families.items() if f.traits.threshold]
    origins = [(data, data.where), *((term.source.data, term.source.where) for term in problem.earlier)]
    for (records, where), likelihood in zip(origins, problem.likelihoods, strict=True):
        impossible = np.isinf(by_row(likelihood, len(records), coordinates.values(start[:, None]))[0])
        if (impossible := impossible & (records.rows.count > 0)).any() and thresholds:
            raise DataError(
                f"The failures in {where(impossible)} come before any of their candidates can fail. "
                f"Lower {listing(thresholds, 'or')} under priors=, or correct the 'time' and 'candidates' columns."
            )
    return replace(objective, start=start)
