"""Sampling the posterior."""

from importlib import import_module
from typing import Any

import numpy as np

from bayesmask.errors import SamplingError
from bayesmask.inference.objective import Objective
from bayesmask.inference.optimize import Optimum, climb, maxima, polish
from bayesmask.inference.point import standing_notes
from bayesmask.inference.run import Run, Settings, Target
from bayesmask.likelihood.evaluation import spread_out
from bayesmask.model.series import SeriesModel
from bayesmask.results.posterior import Posterior
from bayesmask.text import unknown

SAMPLERS = ("nutpie", "pymc")
TARGET_ACCEPTS = (0.8, 0.95, 0.99)  # tried in turn while there are divergences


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

    Divergences, a high R-hat, a low effective sample size and parameters that the data cannot separate each
    raise a `FitWarning` with a remedy, and stay in ``post.warnings``. Ctrl-C keeps the draws made so far.

    Parameters
    ----------
    draws, tune, chains
        Draws and tuning steps for each chain. Tuning is short because it starts from the curvature at the mode.
    random_seed
        An integer or a NumPy generator. The same seed gives the same draws, and ``post.info`` records it.
    target_accept
        By default 0.8, raised to 0.95 and then 0.99 in a new run if there are divergences.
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
    if objective.jumpy.any() and sampler == "nutpie":
        raise ValueError(
            "The likelihood jumps in a threshold, which nutpie cannot sample. Leave sampler= out, or fix the threshold."
        )
    sampler = sampler or SAMPLERS[int(objective.jumpy.any())]
    modes = maxima(objective, 3)
    if not np.isfinite(modes[0].value):
        raise _failure(
            "the log density is not finite at any starting point. Check the priors' ranges and any family of your own"
        )
    objective.tune(np.hstack([mode.around(16 // len(modes)) for mode in modes]))
    accepts = list(TARGET_ACCEPTS if target_accept is None else [target_accept])
    while True:
        if objective.reduced.approximate:
            modes = [polish(objective, climb(objective, modes[0].point)[0]), *modes[1:]]
        target = _whiten(objective, modes)
        run = _run(sampler, target, Settings(draws, tune, chains, cores, accepts[0], seed, progressbar))
        points = target.centre[:, None] + target.basis @ run.positions.reshape(-1, len(target.centre)).T
        approximation, _, refined = objective.verify(spread_out(points[..., None])[..., 0])
        diverged = run.stats["diverging"].any() and len(accepts) > 1
        if not run.complete or not (refined or diverged):
            break
        accepts = accepts if refined else accepts[1:]
    info = {"sampler": sampler, "tune": tune, "target_accept": accepts[0], "random_seed": seed, "compress": compress}
    info |= {"complete": run.complete, "approximation": approximation}
    post = Posterior(
        model, objective.chart.entries(points).reshape(len(points), *run.positions.shape[:2]), run.stats, [], info
    )
    post.warnings = (*post._troubles(), *standing_notes(model, spread_out(post._tables), info))
    return post._warn()


def _whiten(objective: Objective, modes: list[Optimum]) -> Target:
    """Coordinates in which the normal approximation at the best mode is a standard one."""
    best, jumpy = modes[0], objective.jumpy
    basis = np.eye(len(jumpy)) * np.where(jumpy, 1 / (objective.model.data.n_failures + 1), 1.0)
    if best.settled:
        axes = np.hstack([best.axes * np.minimum(1, 3 / np.linalg.norm(best.axes, axis=0)), 3 * best.flat])[~jumpy]
        # The symmetric square root stays closest to the chart's own coordinates, which tuning rescales.
        left, lengths, _ = np.linalg.svd(axes)
        basis[np.ix_(~jumpy, ~jumpy)] = (left * lengths) @ left.T
    centre = best.point - 1e-9 * jumpy  # just inside a threshold's limit
    positions = [
        np.linalg.solve(basis, mode.point - best.point)
        for mode in modes
        if mode is best or (mode.settled and mode.value > best.value - 5)
    ]
    return Target(objective.program, centre, basis, np.array(positions), jumpy)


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
