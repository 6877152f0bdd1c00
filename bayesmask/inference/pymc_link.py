"""Sampling with PyMC's own NUTS, and with slice steps for parameters in which the likelihood jumps."""

import logging
import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayesmask.inference.run import STATS, Run, Settings, Target
from bayesmask.progress import Progress


class _LogDensity(Op):
    """The target as one op, so that PyMC has nothing to compile."""

    def __init__(self, target: Target) -> None:
        self.target = target

    def make_node(self, position: Any) -> Apply:
        return Apply(self, [position], [pt.dscalar(), position.type()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        value, outputs[1][0] = self.target(inputs[0])
        outputs[0][0] = np.array(value if np.isfinite(value) else -np.inf)

    def pullback(self, inputs: list[Any], outputs: list[Any], grads: list[Any]) -> list[Any]:
        return [grads[0] * outputs[1]]


def run(target: Target, settings: Settings) -> Run:
    """Run the chains one after another in this process, which works under any start method."""
    parts = {
        name: np.flatnonzero(which)
        for name, which in [("smooth", ~target.jumpy), ("jumpy", target.jumpy)]
        if which.any()
    }
    order = np.argsort(np.concatenate(list(parts.values())))
    starts = [target.start(settings.seed + chain) for chain in range(settings.chains)]
    options, total = {"compile_kwargs": {"mode": "FAST_COMPILE"}}, settings.tune + settings.draws
    logger = logging.getLogger("pymc")
    verbosity = logger.level
    with pm.Model(model=None), Progress("Sampling", settings.progressbar) as progress, warnings.catch_warnings():
        free = {name: pm.Flat(name, shape=len(index)) for name, index in parts.items()}
        pm.Potential("density", _LogDensity(target)(pt.concatenate(list(free.values()))[order])[0])
        steps = [
            pm.NUTS(v, target_accept=settings.target_accept, **options) if name == "smooth" else pm.Slice(v, **options)
            for name, v in free.items()
        ]
        warnings.simplefilter("ignore", RuntimeWarning)
        logger.setLevel(logging.ERROR)  # its messages are about the whitened coordinates, and ours follow
        try:
            trace = pm.sample(
                settings.draws,
                tune=settings.tune,
                chains=settings.chains,
                cores=1,
                step=steps,
                nuts_sampler="pymc",
                initvals=[{name: start[index] for name, index in parts.items()} for start in starts],
                random_seed=settings.seed,
                progressbar=False,
                compute_convergence_checks=False,
                callback=lambda trace, draw: progress.update(
                    draw.chain * total + draw.draw_idx, settings.chains * total
                ),
                **options,
            )
        finally:
            logger.setLevel(verbosity)
    positions = np.concatenate([trace.posterior[name].to_numpy() for name in parts], axis=-1)[..., order]
    stats = {name: trace.sample_stats[name].to_numpy() for name in STATS if name in trace.sample_stats}
    stats.setdefault("diverging", np.zeros(positions.shape[:2], bool))
    return Run(positions, stats, positions.shape[:2] == (settings.chains, settings.draws))
