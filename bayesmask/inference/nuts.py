"""Sampling the posterior."""

from importlib import import_module
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import softmax

from bayesmask.errors import SamplingError
from bayesmask.inference.objective import Objective
from bayesmask.inference.optimize import APART, Optimum, maxima, revisit
from bayesmask.inference.point import standing_notes
from bayesmask.inference.run import Run, Settings, Target
from bayesmask.inference.warp import Warp
from bayesmask.likelihood.evaluation import spread_out
from bayesmask.model.series import SeriesModel
from bayesmask.progress import say
from bayesmask.results.modes import MATTERS, posterior_modes
from bayesmask.results.posterior import MAX_R_HAT, MIN_ESS, Posterior
from bayesmask.text import counted, unknown

SAMPLERS = ("nutpie", "pymc")
TARGET_ACCEPTS = (0.8, 0.95, 0.99)  # tried in turn while there are divergences
MOST_MODES = 12  # each adds the cost of one more likelihood to every step
SMALLEST_MODE = 1e-3  # as a share of the likeliest
MOST_THINNING = 20
MOST_WORK = 2e10  # multiplications that a longer run may take: some ten seconds' worth
OVERHEAD = 10_000  # of one step, in the same unit


def sample(
    model: SeriesModel,
    *,
    draws: int = 1000,
    tune: int = 400,
    chains: int = 4,
    random_seed: Any = None,
    target_accept: float | None = None,
    sampler: str | None = None,
    cores: int | None = None,
    compress: bool = True,
    progressbar: bool = True,
) -> Posterior:
    """Draw from the posterior with NUTS.

    It first looks for the posterior's modes, and the draws give each its right weight.
    Divergences, a high R-hat, a low effective sample size and parameters that the data cannot separate each
    raise a `FitWarning` with a remedy, and stay in ``post.warnings``. Ctrl-C keeps the draws made so far.

    Parameters
    ----------
    draws, tune, chains
        Draws and tuning steps for each chain. Tuning is short because it starts from the curvature at the mode.
    random_seed
        An integer or a NumPy generator. The same seed gives the same draws, and ``post.info`` records it.
    target_accept
        By default 0.8, raised to 0.95 and then 0.99 in a new run if there are divergences. Chains that mix
        slowly are run again for longer, and thinned. Giving a value turns both off.
    sampler
        ``"nutpie"``, the default, or ``"pymc"``. Where the likelihood jumps in a parameter, as in a Pareto's
        ``x_min``, the default is PyMC, with slice steps for that parameter.
    cores
        The number of threads that nutpie uses; by default one for each chain.
    compress
        Whether large data may be compressed; ``post.info["approximation"]`` records the error.
    progressbar
        Whether long work reports on standard error.
    """
    if sampler is not None and sampler not in SAMPLERS:
        raise unknown("sampler", sampler, SAMPLERS)
    if min(draws, tune, chains, cores or 1) < 1 or not (target_accept is None or 0 < target_accept < 1):
        raise ValueError("draws, tune, chains and cores must be 1 or more, and target_accept between 0 and 1.")
    seed = int(
        random_seed if isinstance(random_seed, int | np.integer) else np.random.default_rng(random_seed).integers(2**31)
    )
    if seed < 0:
        raise ValueError("random_seed must not be negative.")
    objective = Objective(model, "nuts", compress, show=progressbar)
    model = objective.model  # a snapshot, so that the fit's answers never change
    if objective.jumpy.any() and sampler == "nutpie":
        raise ValueError(
            "The likelihood jumps in a threshold, which nutpie cannot sample. Leave sampler= out, or fix the threshold."
        )
    sampler = sampler or SAMPLERS[int(objective.jumpy.any())]
    found = maxima(objective, 3)
    if not np.isfinite(found[0].value):
        raise _failure(
            "the log density is not finite at any starting point. Check the priors' ranges and any family of your own"
        )
    modes = _weighty(found)
    objective.tune(np.hstack([mode.around(max(3, 16 // len(modes))) for mode in modes]))
    if objective.reduced.approximate:
        modes = _weighty(revisit(objective, modes))
    warp, regions = _approximate(objective, modes), _regions(modes)
    settings = Settings(draws, tune, chains, cores, target_accept or TARGET_ACCEPTS[0], seed, progressbar)
    thinning, reruns = 1, 0
    while True:
        run, points, chosen = _draw(objective, warp, sampler, settings, thinning)
        approximation, _, refined = objective.verify(spread_out(points[..., None])[..., 0])
        info = {"sampler": sampler, "tune": tune, "target_accept": settings.target_accept, "thinning": thinning}
        info |= {"random_seed": seed, "compress": compress, "complete": run.complete, "approximation": approximation}
        shape = run.positions.shape[:2]
        free, stats = objective.chart.entries(points), {**run.stats, "mode": regions[chosen].reshape(shape)}
        post = Posterior(model, free.reshape(-1, *shape), stats, [], info)
        if refined and run.complete:
            continue
        cost = OVERHEAD + objective.program.work * warp.size
        diverged, longer = run.stats["diverging"].sum(), _thinning(post, thinning, cost)
        if not run.complete or target_accept or reruns == 2 or not (diverged or longer > thinning):
            break
        reruns += 1
        why = f"after {counted(diverged, 'divergence')}" if diverged else "as the chains mixed slowly"
        how = f" and {longer} draws for each that is kept" if longer > 1 else ""
        say(f"Sampling again with target_accept={TARGET_ACCEPTS[reruns]}{how}, {why}.", progressbar)
        settings, thinning = settings._replace(target_accept=TARGET_ACCEPTS[reruns]), longer
    several = posterior_modes(model._layout, free, post._modes) + _too_many(found, modes)
    post.warnings = (*post._troubles(), *standing_notes(model, spread_out(post._tables), info), *several)
    return post._warn()


def _draw(
    objective: Objective, warp: Warp, sampler: str, settings: Settings, thinning: int
) -> tuple[Run, np.ndarray, np.ndarray]:
    """One run, its points (coordinates x draws), and the mode of each."""
    d = len(objective.start)
    target = Target(warp.program(objective), np.zeros(d), np.eye(d), np.zeros((1, d)), objective.jumpy)
    run = _run(sampler, target, settings._replace(draws=settings.draws * thinning))
    stats = {name: values[:, ::thinning] for name, values in run.stats.items()}
    run = Run(run.positions[:, ::thinning], stats, run.complete)
    return run, *warp.back(objective, run.positions.reshape(-1, d), np.random.default_rng(settings.seed))


def _thinning(post: Posterior, thinning: int, cost: float) -> int:
    """How many draws to make for each that is kept, if the chains mixed slowly and more are affordable."""
    draws, ess = post._tables.shape[1], post._mixing["ess_bulk"].min()
    if draws < 2000 or not (ess < 1.2 * MIN_ESS or (post._mixing["r_hat"].max() > MAX_R_HAT and ess < draws / 2)):
        return thinning
    affordable = MOST_WORK / (cost * draws * post._stats.get("n_steps", np.full(1, np.inf)).mean())
    return int(max(thinning, min(np.ceil(thinning * max(2, 3 * MIN_ESS / ess)), affordable, MOST_THINNING)))


def _regions(modes: list[Optimum]) -> np.ndarray:
    """A number for each mode, shared by those that are so close as to be one for the reader."""
    close = [[one.distance(other.point) < APART for other in modes] for one in modes]
    return connected_components(np.array(close), directed=False)[1]


def _too_many(found: list[Optimum], modes: list[Optimum]) -> list[str]:
    """A warning if the modes that were left out are together as probable as one that matters."""
    masses = np.sort(softmax([_log_mass(mode) for mode in found if mode.settled] or [0]))[::-1]
    if masses[MOST_MODES:].sum() < MATTERS:
        return []
    return [
        f"The posterior has at least {len(masses)} modes, and the draws are sure to cover only the likeliest "
        f"{len(modes)}, so the intervals may be too narrow. Merge the parts that are seldom told apart (data.merge), "
        "share their shapes (shared=), or order them (bm.priors.Block)."
    ]


def _weighty(modes: list[Optimum]) -> list[Optimum]:
    """The modes that may hold a noticeable share of the posterior, by Laplace's approximation."""
    if not modes[0].settled:
        return modes[:1]
    ranked = sorted((mode for mode in modes if mode.settled), key=lambda mode: -_log_mass(mode))
    return [mode for mode in ranked[:MOST_MODES] if _log_mass(mode) > _log_mass(ranked[0]) + np.log(SMALLEST_MODE)]


def _axes(mode: Optimum) -> np.ndarray:
    return np.hstack([mode.axes * np.minimum(1, 3 / np.linalg.norm(mode.axes, axis=0)), 3 * mode.flat])


def _log_mass(mode: Optimum) -> float:
    return mode.value + float(np.log(np.linalg.norm(_axes(mode), axis=0)).sum())


def _approximate(objective: Objective, modes: list[Optimum]) -> Warp:
    jumpy, d = objective.jumpy, len(objective.jumpy)
    steps = np.eye(d)[:, jumpy] / (objective.model.data.n_failures + 1)
    axes = [np.hstack([_axes(mode) if mode.settled else np.eye(d)[:, ~jumpy], steps]) for mode in modes]
    centres = [mode.point - 1e-9 * jumpy for mode in modes]  # just inside a threshold's limit
    return Warp.of(centres, axes, np.array([_log_mass(mode) for mode in modes]), objective.chart.log_risks)


def _run(sampler: str, target: Target, settings: Settings) -> Run:
    link = import_module(f"bayesmask.inference.{sampler}_link")
    try:
        run = link.run(target, settings)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in nutpie's Rust code is not an Exception
        raise _failure(f"{sampler} stopped with {type(error).__name__}: {error}") from error
    if not run.positions.size or not np.isfinite(run.positions).all():
        raise _failure(f"{sampler} returned no usable draws")
    return run


def _failure(why: str) -> SamplingError:
    return SamplingError(
        f"Sampling failed: {why}. For a point estimate instead, call bm.fit_map(model) or bm.fit_mle(model)."
    )
