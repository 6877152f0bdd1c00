"""Running the No-U-Turn Sampler (Hoffman and Gelman, 2014) from a posterior's modes, and verifying its draws."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import softmax

from bayesmask.errors import SamplingError
from bayesmask.inference import nutpie_sampler, pymc_sampler
from bayesmask.inference.chains import Chains, Settings, Target
from bayesmask.inference.draws import MAX_R_HAT, MIN_ESS, Draws
from bayesmask.inference.duration import expect_calls
from bayesmask.inference.importance import efficiency, resampled
from bayesmask.inference.modes import DISTINCT, ModeSearch
from bayesmask.inference.objective import AccuracyCheck, Objective
from bayesmask.inference.optimize import Mode
from bayesmask.inference.warp import Warp
from bayesmask.likelihood.evaluation import extreme_draws
from bayesmask.progress import say
from bayesmask.text import counted

SAMPLERS = {"nutpie": nutpie_sampler, "pymc": pymc_sampler}
TARGET_ACCEPTS = (0.8, 0.95, 0.99)  # PyMC's default, and the values that are tried in turn after divergences
MAX_MODES = 12  # each adds the cost of one more likelihood to every step
SMALLEST_MODE = 1e-3  # as a share of the likeliest; such a mode would hold four of 4,000 draws
LONGEST_AXIS = 3.0  # of a normal approximation; further out, the curvature at the mode says little
SHALLOW = 1.0  # a dip in the log density between two modes that NUTS crosses freely
# Work is counted in multiplications, as `Program.work` counts it, so that no decision depends on a clock.
OVERHEAD = 10_000  # of one leapfrog step, apart from its gradient
COSTLY = 3 * OVERHEAD  # a gradient so costly that it pays to sample as few modes as possible
MAX_WORK = 2e10  # that a rerun may take: some ten seconds' worth
MAX_THINNING = 20  # chains that need more have a fault that length does not cure
LEAST_KEPT = 0.6  # of the effective sample size, by importance weights that are fit to resample with
FULL_RUN = 2000  # draws; a user who asks for fewer wants speed, and gets no longer rerun


class Attempt(NamedTuple):
    """One run of the sampler, with what it was run on and the check of its likelihood."""

    search: ModeSearch
    settings: Settings
    draws: Draws
    complete: bool
    check: AccuracyCheck  # of the likelihood, at the most extreme draws
    fallback: str | None  # as in `Chains`
    rerun_interrupted: bool = False  # whether Ctrl-C stopped the run that was to replace this one


def compress_around(search: ModeSearch) -> ModeSearch:
    """Keep the modes that matter, and compress the likelihood to suit them."""
    if not np.isfinite(search.modes[0].value):
        raise _failure(
            "the log density is not finite at any starting point. Check the priors' ranges and any family of your own"
        )
    modes = _probable(search.modes)
    tuned = search.objective.tuned(np.hstack([mode.around(max(3, 16 // len(modes))) for mode in modes]))
    # The search has made sure that the modes hardly move, and the sampler needs them only roughly.
    return ModeSearch(tuned, _separated(search.objective, modes))


def draw(search: ModeSearch, settings: Settings) -> Attempt:
    """Run NUTS on the modes laid over each other, and move each draw back to one of them."""
    objective, warp = search.objective, _warp(search)
    run = _run(Target(objective.warped(warp), objective.discontinuous), settings)
    kept = run.positions[:, :: settings.thinning]
    rng = np.random.default_rng(settings.seed)
    stats = {name: values[:, :: settings.thinning] for name, values in run.stats.items()}
    log_q = None if objective.discontinuous.any() else stats["lp"].ravel()  # NUTS records it before any slice step
    z = kept.reshape(-1, kept.shape[2])
    positions, chosen, logp = warp.to_positions(z, lambda position: objective(position)[0], rng, log_q)
    free, model_logp = objective.to_model_scale(positions, logp)
    stats["lp"] = model_logp.reshape(kept.shape[:2])
    stats["mode"] = _mode_labels(search.modes)[chosen].reshape(kept.shape[:2])
    draws = Draws(free.reshape(-1, *kept.shape[:2]), stats)
    check = objective.check(extreme_draws(positions[..., None])[..., 0], positions)
    if run.complete:
        draws, check = _resampled(objective, positions, draws, check)
    return Attempt(search, settings, draws, run.complete, check, run.fallback)


def _resampled(
    objective: Objective, positions: np.ndarray, draws: Draws, check: AccuracyCheck
) -> tuple[Draws, AccuracyCheck]:
    """Cure a subsample's error by importance resampling, if it is small enough for that."""
    if not (objective.control_variate and check.exact):
        return draws, check
    centred = objective.coordinates.unstandardized(positions)
    log_weights, error = objective.control_variate.log_weights(centred, check.exact)
    if (kept := efficiency(log_weights)) < LEAST_KEPT:
        return draws, check
    chains, length = draws.free.shape[1:]  # each chain keeps to its own draws, so that R-hat can still compare them
    index = np.array([i * length + resampled(of_chain) for i, of_chain in enumerate(np.split(log_weights, chains))])
    stats = {name: values.ravel()[index] for name, values in draws.stats.items()}
    stats["lp"], stats["diverging"] = stats["lp"] + log_weights[index], draws.stats["diverging"]  # lose none
    approximation = check.approximation | {"subsample_error": error, "resampled": kept}
    return Draws(draws.flat[:, index], stats), AccuracyCheck(approximation, check.loglik, None)


def verify(attempt: Attempt, may_adapt: bool) -> Attempt:
    """Draw again for as long as that may cure something: an inexact likelihood, divergences or slow mixing.

    If Ctrl-C stops a rerun, the last run that finished is kept.
    """
    while attempt.complete:
        try:
            if (plan := _plan_rerun(attempt, may_adapt)) is None:
                break
            rerun = draw(*plan)
        except KeyboardInterrupt:
            rerun = None
        if rerun is None or not rerun.complete:
            return attempt._replace(rerun_interrupted=True)
        attempt = rerun
    return attempt


def share_left_out(search: ModeSearch) -> float:
    """Estimate the probability of the modes beyond the MAX_MODES that are sampled."""
    shares = softmax([_log_mass(mode) for mode in search.modes if mode.converged] or [0])
    return float(np.sort(shares)[:-MAX_MODES].sum())


def _plan_rerun(attempt: Attempt, may_adapt: bool) -> tuple[ModeSearch, Settings] | None:
    """Choose and announce the next run: on a more exact likelihood, or with smaller steps. None if none is needed."""
    search, settings = attempt.search, attempt.settings
    if attempt.check.remedy:
        say("Sampling again with a more exact likelihood.", settings.progressbar)
        return search._replace(objective=attempt.check.remedy()), settings
    higher = [value for value in TARGET_ACCEPTS if value > settings.target_accept]
    if not (may_adapt and higher):
        return None
    diverged, thinning = attempt.draws.stats["diverging"].sum(), _thinning(attempt)
    if not (diverged or thinning > settings.thinning):
        return None
    why = f"after {counted(diverged, 'divergence')}" if diverged else "as the chains mixed slowly"
    how = f" and {thinning} draws for each that is kept" if thinning > 1 else ""
    say(f"Sampling again with target_accept={higher[0]}{how}, {why}.", settings.progressbar)
    return search, settings._replace(target_accept=higher[0], thinning=thinning)


def _thinning(attempt: Attempt) -> int:
    """Choose how many draws to make for each that is kept: more, if mixing was slow and more are affordable."""
    draws, current, n = attempt.draws, attempt.settings.thinning, attempt.draws.flat.shape[1]
    if n < FULL_RUN or (ess := draws.ess.min()) >= n / 2:
        return current
    step = OVERHEAD + attempt.search.objective.program.work * len(attempt.search.modes)
    work = step * draws.stats.get("n_steps", np.full(1, np.inf)).sum()
    poor = ess < 1.2 * MIN_ESS or draws.r_hat.max() > MAX_R_HAT
    # A run that is merely mediocre is repeated only if that is nearly free. A rerun aims at three times MIN_ESS.
    if not (poor or (ess < n / 4 and work * current < MAX_WORK / 20)):
        return current
    affordable = max(MAX_WORK / work, 2 if np.isfinite(work) else 1)
    return int(max(current, min(np.ceil(current * max(2, 3 * MIN_ESS / ess)), affordable, MAX_THINNING)))


def _probable(modes: list[Mode]) -> list[Mode]:
    """Keep the modes that may hold a noticeable share of the posterior."""
    ranked = sorted((mode for mode in modes if mode.converged), key=lambda mode: -_log_mass(mode))[:MAX_MODES]
    return [mode for mode in ranked if _log_mass(mode) > _log_mass(ranked[0]) + np.log(SMALLEST_MODE)] or modes[:1]


def _separated(objective: Objective, modes: list[Mode]) -> list[Mode]:
    """On a costly likelihood, drop the modes that NUTS reaches by itself from a more probable one."""
    if objective.program.work < COSTLY:
        return modes

    def is_connected(one: Mode, other: Mode) -> bool:
        between = [objective(position)[0] for position in np.linspace(one.position, other.position, 9)]
        return other.distance(one.position) < DISTINCT and min(between) > min(one.value, other.value) - SHALLOW

    kept: list[Mode] = []
    for mode in modes:
        if not any(is_connected(mode, heavier) for heavier in kept):
            kept.append(mode)
    return kept


def _axes(mode: Mode) -> np.ndarray:
    """Return the axes of a mode's normal approximation, with the flat directions given the longest length."""
    return np.hstack([mode.capped_axes(LONGEST_AXIS), LONGEST_AXIS * mode.flat])


def _log_mass(mode: Mode) -> float:
    """Estimate a mode's log probability, up to a constant, by Laplace's method."""
    return mode.value + float(np.log(np.linalg.norm(_axes(mode), axis=0)).sum())


def _warp(search: ModeSearch) -> Warp:
    """Make the map from a standard normal to each mode. A threshold's scale is one over the number of failures."""
    objective, modes = search
    k, discontinuous = int((~objective.prescaled).sum()), objective.discontinuous
    unit = np.eye(len(discontinuous), k)
    steps = unit[:, discontinuous[:k]] / (objective.problem.data.n_failures + 1)
    axes = [np.hstack([_axes(mode) if mode.converged else unit[:, ~discontinuous[:k]], steps])[:k] for mode in modes]
    centres = [mode.position - 1e-9 * discontinuous for mode in modes]  # just inside a threshold's limit
    return Warp.of(centres, axes, np.array([_log_mass(mode) for mode in modes]), objective.coordinates.log_risks)


def _mode_labels(modes: list[Mode]) -> np.ndarray:
    """Number the modes, giving one number to those that are too close to be reported apart."""
    close = [[one.distance(other.position) < DISTINCT for other in modes] for one in modes]
    return connected_components(np.array(close), directed=False)[1]


def _run(target: Target, settings: Settings) -> Chains:
    """Run the chosen sampler, and turn any failure into a `SamplingError`."""
    expect_calls(target.program, np.zeros(len(target.discontinuous)))
    try:
        run = SAMPLERS[settings.sampler].run(target, settings._replace(draws=settings.draws * settings.thinning))
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in nutpie's Rust code is not an Exception
        raise _failure(f"{settings.sampler} stopped with {type(error).__name__}: {error}") from error
    if not run.positions.size or not np.isfinite(run.positions).all():
        raise _failure(f"{settings.sampler} returned no usable draws")
    return run


def _failure(why: str) -> SamplingError:
    return SamplingError(
        f"Sampling failed: {why}. For a point estimate instead, call bm.fit_map(model) or bm.fit_mle(model)."
    )
