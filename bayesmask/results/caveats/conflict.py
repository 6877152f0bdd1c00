"""Prior-data conflict, by a likelihood-ratio form of the prior predictive check of Box (1980).

Find the posterior's mode with all the user's priors relaxed, and again with one of them kept. The test's statistic
is twice the log-likelihood that is lost, plus twice the fall of that prior's log density from its mode. For normal
densities it is (estimate - prior mean)^2 / (the sum of the two variances), and so chi-squared when the truth is drawn
from the prior. Unlike that ratio, it stays honest where the likelihood is lopsided, as for a part that never failed.
It also sees a prior that hides by pushing masked failures onto another part, since that costs likelihood too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from bayesmask.families.formulas import INVERSE_LINKS
from bayesmask.inference.objective import objective_of
from bayesmask.inference.optimum import find_optimum
from bayesmask.inference.subsampling import centred_modes
from bayesmask.model.parameters import EFFECT, SD
from bayesmask.model.problem import Problem
from bayesmask.priors.beliefs import Belief, one_by_one
from bayesmask.priors.terms import Density, Term
from bayesmask.priors.variables import RandomVariable, Scalars, Shares
from bayesmask.results.caveats.notes import Caveat, Flag, Note
from bayesmask.text import listing, number

# The chance of a false alarm from the tests of single priors, which share it, and from the test of them all together.
SINGLE_LEVEL, JOINT_LEVEL = 0.015, 0.005
# The sd of a relaxed prior on the link scale. A shape's is smaller, or a part with few failures would have no mode.
WIDTH, SHAPE_WIDTH = 5.0, 1.5
SUSPECT = 1.5  # a prior that lies this many sds from the data's estimate is worth a refit of its own
MOVED = 0.5  # standard errors by which a conflict must shift some figure of another part, for that part to be marked
ONE_SIDED = 0.25  # the data set only one limit if they leave this share of the relaxed prior's sd
STARTS, DRAWS, BISECTIONS = 2, 1000, 7
STEP = 1e-4  # standard errors, for a derivative
RANGE = np.array([0.025, 0.975])
_CHECK_PRIOR = (
    "Check the prior's unit and source, and whether it holds for these conditions. If it does, check the data and the "
    "family. Otherwise widen the prior or leave it out."
)
_CHECK_EARLIER = (
    "Check the earlier records' unit of time, and whether their parts and conditions were the same. If a part has "
    "changed, give it another name in them (data.merge). Otherwise lower their weight or leave them out."
)


class Conflict(NamedTuple):
    """A prior that the data contradict, several that they contradict together, or a set of earlier records."""

    statement: str  # of what the prior says, and what the data say
    components: Sequence[str]  # those that the prior is about
    moved: Sequence[str]  # the others whose figures it has moved
    of_earlier: bool = False


def find_conflicts(problem: Problem, compress: bool = True) -> tuple[Conflict, ...]:
    """Test each prior that the user gave. It takes two point fits, a few more if there is doubt, and none without."""
    terms = tuple(one_by_one(problem.prior.terms))
    if not (beliefs := _beliefs(problem, terms)):
        return ()
    refits, level = _PriorRefits(problem, terms, beliefs, compress), SINGLE_LEVEL / len(beliefs)
    # One prior cannot be further from the data than all are together. NaN, where there is no mode, passes this screen.
    if np.isnan(refits.keeping([]).fit) or (total := refits.statistic(beliefs)) < stats.chi2.isf(level, 1):
        return ()
    ranked = sorted(beliefs, key=refits.distance, reverse=True)
    suspects = [belief for belief in ranked if belief is ranked[0] or refits.distance(belief) > SUSPECT]
    groups = [[one] for one in suspects if stats.chi2.sf(refits.statistic([one]), one.variable.size) < level]
    if not groups and stats.chi2.sf(total, sum(belief.variable.size for belief in beliefs)) < JOINT_LEVEL:
        groups = [refits.jointly_contradicted(ranked)]
    if not groups:
        return ()
    moved = refits.moved_by([belief for group in groups for belief in group])
    return tuple(
        Conflict(refits.statement(group), [name for one in group for name in refits.components(one)], moved)
        for group in groups
    )


def conflict_warnings(conflicts: Sequence[Conflict]) -> list[str]:
    return [
        f"{conflict.statement} The fit is a compromise that neither supports"
        + (f", and the figures of {listing(conflict.moved)} have moved with it. " if conflict.moved else ". ")
        + (_CHECK_EARLIER if conflict.of_earlier else _CHECK_PRIOR)
        for conflict in conflicts
    ]


def conflict_caveats(conflicts: Sequence[Conflict]) -> list[Caveat]:
    flags = {name: Flag.MOVED_BY_CONFLICT for conflict in conflicts for name in conflict.moved}
    subjects = dict.fromkeys(
        (name, Flag.EARLIER_CONFLICT if conflict.of_earlier else Flag.PRIOR_CONFLICT)
        for conflict in conflicts
        for name in conflict.components
    )
    moved = {name: flag for name, flag in flags.items() if name not in dict(list(subjects))}
    return [Caveat(name, Note.of(flag)) for name, flag in (*moved.items(), *subjects)]


def _beliefs(problem: Problem, terms: Sequence[Term]) -> list[Belief]:
    beliefs: list[Belief | None] = []
    for k, term in enumerate(terms):
        if term.latent or term.indices[0] in problem.prior.defaulted:
            continue
        first, last, parameter = (
            term.variables[0],
            term.variables[-1],
            problem.parameters.free_parameter(term.indices[0]),
        )
        if parameter.role == SD and problem.flexible:  # the refits hold it
            continue
        if not term.default and isinstance(first, Scalars) and first.size == 1:
            is_shape = first.role in (None, "centre") and parameter.link == "log" and not parameter.power
            step = problem.steps[parameter.column] if parameter.column >= 0 else 1.0
            beliefs.append(Belief.on_number(k, first, (SHAPE_WIDTH if is_shape else WIDTH) / step))
        if isinstance(last, Shares) and parameter.owner >= 0 and (last.concentration > 1).any():
            beliefs.append(Belief(k, last))
    return [belief for belief in beliefs if belief]


def _marginal_mode(problem: Problem, compress: bool) -> tuple[np.ndarray, np.ndarray, float]:
    """Find the mode, its axes and its log density. Any normal effects are integrated out of the likelihood."""
    outcome = find_optimum(problem, "map", STARTS, compress, False)
    centre, axes = outcome.optimum.centre, outcome.optimum.axes
    if not np.isfinite(centre).all():
        return centre, axes, np.nan
    log_prior = sum(
        density.factors.sum() + density.jacobian[0]
        for term, density in zip(problem.prior.terms, problem.prior.evaluate(centre[:, None]), strict=True)
        if problem.parameters.free_parameter(term.indices[0]).role != EFFECT
    )
    return centre, axes, float(outcome.loglik + log_prior)


def _mode_with_sds_held(problem: Problem, compress: bool) -> tuple[np.ndarray, np.ndarray, float]:
    """Do likewise jointly with the effects. Laplace's approximation is slow for bends, and fails under a conflict."""
    objective, (mode, *_) = centred_modes(objective_of(problem, "map", compress, False), STARTS)
    ends = objective.coordinates.free(mode.position[:, None] + STEP * np.pad(mode.axes, ((0, 0), (1, 0))))
    # Under a strong conflict the search may end without a vanishing gradient. Its best point then stands for the mode.
    return ends[:, 0], (ends[:, 1:] - ends[:, :1]) / STEP, mode.value


class _Refit(NamedTuple):
    centre: np.ndarray  # the free parameters at the mode
    axes: np.ndarray  # of the normal approximation there
    densities: list[Density]  # at the mode, and then at draws from the normal approximation
    fit: float  # the log posterior at the mode, without the factors of the beliefs; NaN if no mode was found


@dataclass(frozen=True, eq=False)
class _PriorRefits:
    """MAP fits in which some of the beliefs are kept, and the rest relaxed. They all share one graph."""

    problem: Problem
    terms: tuple[Term, ...]
    beliefs: list[Belief]
    compress: bool
    _made: dict[frozenset[Belief], _Refit] = field(default_factory=dict)

    def keeping(self, kept: Sequence[Belief]) -> _Refit:
        if (key := frozenset(kept)) not in self._made:
            self._made[key] = self._refit({belief: belief.kept(self.alone(belief)[:, 0]) for belief in kept})
        return self._made[key]

    def _refit(self, variables: Mapping[Belief, RandomVariable]) -> _Refit:
        terms = list(self.terms)
        for belief in self.beliefs:
            belief.put(terms, variables.get(belief) or belief.relaxed())
        prior = replace(self.problem.prior, terms=tuple(terms))
        find_mode = _mode_with_sds_held if self.problem.flexible else _marginal_mode
        centre, axes, height = find_mode(replace(self.problem, prior=prior), self.compress)
        if not np.isfinite(height):
            return _Refit(centre * np.nan, axes, [], np.nan)
        draws = centre[:, None] + axes @ np.random.default_rng(0).standard_normal((axes.shape[1], DRAWS))
        densities = prior.evaluate(np.column_stack([centre, draws]))
        height -= sum(one.log_density(densities)[0] for one in self.beliefs)
        # The Jacobian from a B10 to a family's parameters is no evidence, though a Gompertz part's can be vast.
        height -= sum(densities[term].jacobian[0] for term in {one.term for one in self.beliefs})
        return _Refit(centre, axes, densities, height)

    def alone(self, belief: Belief) -> np.ndarray:
        """Give what the data alone say of a belief's values: the estimate, and then draws."""
        return belief.values(self.keeping([]).densities).clip(-700, 700)

    def statistic(self, kept: Sequence[Belief]) -> float:
        if np.isnan((refit := self.keeping(kept)).fit):
            return np.nan
        tension = sum(one.deviance(one.values(refit.densities)[:, 0], self.alone(one)[:, 0]) for one in kept)
        return 2 * (self.keeping([]).fit - refit.fit) + tension

    def distance(self, belief: Belief) -> float:
        """Measure roughly, with no further refit, how many sds lie between a belief and the data's estimate."""
        values = self.alone(belief)
        if belief.is_split:
            return np.inf
        return abs(values[0, 0] - belief.centre) / np.hypot(values.std(), belief.sd_towards(values[0, 0]))

    def jointly_contradicted(self, ranked: Sequence[Belief]) -> list[Belief]:
        """Drop the beliefs that the conflict does not need, the least suspect first."""
        needed = list(ranked)
        for belief in reversed(ranked):
            rest = [other for other in needed if other is not belief]
            if rest and stats.chi2.sf(self.statistic(rest), sum(one.variable.size for one in rest)) < JOINT_LEVEL:
                needed = rest
        return needed

    def components(self, belief: Belief) -> list[str]:
        parameters = self.problem.parameters
        rows = (row for i in self.terms[belief.term].indices for row in parameters.free[i])
        return list(dict.fromkeys(parameters.all[row].component for row in rows))

    def moved_by(self, contradicted: Sequence[Belief]) -> list[str]:
        """List the other parts whose estimates change when these beliefs are relaxed."""
        parameters, subjects = self.problem.parameters, {name for one in contradicted for name in self.components(one)}
        others = {j: name for j, name in enumerate(self.problem.components) if name not in subjects}
        if not others:
            return []
        with_them = self.keeping(self.beliefs)
        without = self.keeping([belief for belief in self.beliefs if belief not in contradicted])
        if np.isnan(shift := with_them.centre - without.centre).any():
            return list(others.values())
        moved, ordinary = [], ~(parameters.free_with(EFFECT) | parameters.free_with(SD))
        for j, name in others.items():
            its = ordinary & [any(parameters.all[row].owner == j for row in rows) for rows in parameters.free]
            # The Mahalanobis distance is the largest shift of any linear function of the part's parameters.
            if its.any() and np.linalg.norm(np.linalg.lstsq(without.axes[its], shift[its])[0]) > MOVED:
                moved.append(name)
        return moved

    def statement(self, group: Sequence[Belief]) -> str:
        claims = [self._claim(belief) for belief in group]
        if len(group) == 1:
            return f"The data contradict a prior: your prior puts {claims[0][0]}; the data alone say {claims[0][1]}."
        each = "; ".join(f"{prior} (the data alone say {data})" for prior, data in claims)
        return f"The data contradict some priors together, though none by itself. Your priors put {each}."

    def _claim(self, belief: Belief) -> tuple[str, str]:
        """Put into words what a belief says, and what the data alone say, as 95% ranges."""
        variable, names, values = belief.variable, self.components(belief), self.alone(belief)
        if isinstance(variable, Shares):
            weights = variable.concentration
            believed = stats.beta(weights, weights.sum() - weights)
            k = int((abs(values[:, 0] - believed.mean()) / np.hypot(values.std(axis=1), believed.std())).argmax())
            subject = f"{names[k]}'s share of {'+'.join(names)}"
            return f"{subject} at {_span(believed.ppf(RANGE[:, None])[:, k])}", _span(np.quantile(values[k], RANGE))
        assert isinstance(variable, Scalars)
        name = self.problem.parameters.free_parameter(self.terms[belief.term].indices[0]).name
        what = {None: name, "centre": f"typical {name}", "total": "total hazard"}.get(variable.role, variable.role)
        subject = f"the {names[0]}'s {what}" if len(names) == 1 else f"the {what} of {listing(names)}"
        subject += " (where the covariates are 0)" if self._at_zero_covariates(belief) else ""
        natural, spread = INVERSE_LINKS[variable.link], values.std()
        data = _span(natural(values[0, 0] + spread * stats.norm.ppf(RANGE)))
        if spread > ONE_SIDED * belief.width and (limit := self._nearest_limit(belief)) is not None:
            data = f"{'above' if limit > belief.centre else 'below'} {rounded_figure(natural(limit))}"
        return f"{subject} at {_span(variable.dist.central)}", data

    def _at_zero_covariates(self, belief: Belief) -> bool:
        return bool(self.problem.covariates) and self.terms[belief.term].indices[0] in self.problem.prior.centring.moved

    def _nearest_limit(self, belief: Belief) -> float | None:
        """Find the profile-likelihood limit on the prior's side, if the data alone exclude the prior's median."""
        inside, outside, excluded = float(self.alone(belief)[0, 0]), belief.centre, False
        for _ in range(BISECTIONS):
            middle = (inside + outside) / 2
            loss = 2 * (self.keeping([]).fit - self._refit({belief: belief.normal(middle, belief.width / 500)}).fit)
            if loss < stats.chi2.ppf(np.ptp(RANGE), 1):
                inside = middle
            else:
                outside, excluded = middle, True
        return (inside + outside) / 2 if excluded else None


def _span(limits: np.ndarray) -> str:
    """Write a range to two digits, or to more if that is needed to tell its ends, or an end and 1, apart."""
    digits = next((n for n in range(2, 8) if len({rounded_figure(x, n) for x in (*limits, 1.0)}) == 3), 2)
    return " to ".join(rounded_figure(limit, digits) for limit in limits)


def rounded_figure(value: float, digits: int = 2) -> str:
    rounded = float(f"{value:.{digits}g}")
    return (
        f"{rounded:,.0f}" if 1e3 <= abs(rounded) < 1e9 else number(rounded) if digits < 5 else f"{rounded:.{digits}g}"
    )
