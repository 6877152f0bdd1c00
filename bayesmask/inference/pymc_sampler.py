"""Sampling with PyMC's own NUTS, and with slice steps for parameters in which the likelihood jumps."""

import logging
import warnings
from collections import ChainMap
from collections.abc import Iterable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.sampling.parallel import Draw
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayesmask.engine.maths import Tensor
from bayesmask.inference.chains import STATS, Chain, Chains, Settings, Target, gather
from bayesmask.inference.duration import Pace
from bayesmask.progress import Progress

_PYMC_NAMES = {"lp": "model_logp", "tree_depth": "depth", "n_steps": "tree_size", "acceptance_rate": "mean_tree_accept"}


class _LogDensity(Op):
    """The target as one op, so that PyMC has nothing to compile."""

    def __init__(self, target: Target) -> None:
        self.target = target

    def make_node(self, position: Tensor) -> Apply:
        return Apply(self, [position], [pt.dscalar(), position.type()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[np.ndarray]]) -> None:
        value, outputs[1][0] = self.target.program(inputs[0])
        outputs[0][0] = np.array(value if np.isfinite(value) else -np.inf)

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], grads: list[Tensor]) -> list[Tensor]:
        return [grads[0] * outputs[1]]


class _InterruptedError(Exception):
    """PyMC takes Ctrl-C to end only the chain at hand. This ends the others."""


class _Recorder:
    """PyMC's callback, which keeps the draws where an interruption cannot lose them."""

    def __init__(self, settings: Settings, progress: Progress) -> None:
        self.settings, self.progress = settings, progress
        self.pace = Pace(settings.chains * (settings.tune + settings.draws))
        self.draws: list[list[Draw]] = [[] for _ in range(settings.chains)]

    def __call__(self, trace: object, draw: Draw) -> None:
        if draw.chain and len(self.draws[draw.chain - 1]) < self.settings.draws:
            raise _InterruptedError
        total = self.settings.tune + self.settings.draws
        self.progress.update(draw.chain * total + draw.draw_idx, self.settings.chains * total)
        self.pace.update(draw.chain * total + draw.draw_idx)
        if not draw.tuning:
            self.draws[draw.chain].append(draw)

    def chains(self, variables: Iterable[str], order: np.ndarray) -> list[Chain]:
        """Return the chains, with the variables joined and their elements put in this order."""
        chains = []
        for draws in filter(None, self.draws):
            positions = np.hstack([[draw.point[name] for draw in draws] for name in variables])[:, order]
            reported = [{"diverging": False} | dict(ChainMap(*draw.stats)) for draw in draws]
            names = {name: theirs for name in STATS if (theirs := _PYMC_NAMES.get(name, name)) in reported[0]}
            chains.append(Chain(positions, {name: np.array([x[key] for x in reported]) for name, key in names.items()}))
        return chains


def run(target: Target, settings: Settings) -> Chains:
    """Run the chains one after another in this process, which works under any start method.

    Ctrl-C ends the run, and keeps what has been drawn.
    """
    kinds = {"smooth": ~target.discontinuous, "discontinuous": target.discontinuous}
    parts = {name: np.flatnonzero(which) for name, which in kinds.items() if which.any()}
    order = np.argsort(np.concatenate(list(parts.values())))
    starts = [target.start(settings.seed + chain) for chain in range(settings.chains)]
    options = {"compile_kwargs": {"mode": "FAST_COMPILE"}}
    logger = logging.getLogger("pymc")
    verbosity = logger.level
    with pm.Model(model=None), Progress("Sampling", settings.progressbar) as progress, warnings.catch_warnings():
        recorder = _Recorder(settings, progress)
        free = {name: pm.Flat(name, shape=len(index)) for name, index in parts.items()}
        pm.Potential("density", _LogDensity(target)(pt.concatenate(list(free.values()))[order])[0])
        steps = [
            pm.NUTS(v, target_accept=settings.target_accept, **options) if name == "smooth" else pm.Slice(v, **options)
            for name, v in free.items()
        ]
        warnings.simplefilter("ignore", RuntimeWarning)
        logger.setLevel(logging.ERROR)  # its messages are about the whitened coordinates, and ours follow
        try:
            pm.sample(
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
                discard_tuned_samples=False,  # or PyMC would refuse a run that was stopped while it tuned
                callback=recorder,
                **options,
            )
        except (KeyboardInterrupt, _InterruptedError):
            pass
        finally:
            logger.setLevel(verbosity)
    if (result := gather(recorder.chains(parts, order), settings)) is None:
        raise KeyboardInterrupt
    return result
