"""Sampling with nutpie, which calls the machine directly and so needs no Python while it runs."""

from typing import Any

import numpy as np
import nutpie
import pyarrow
from nutpie.compile_pymc import CompiledPyMCModel
from nutpie.compiled_pyfunc import from_pyfunc

from bayesmask.engine import machine
from bayesmask.inference.run import STATS, Run, Settings, Target
from bayesmask.inference.warm_up import callbacks
from bayesmask.progress import Progress

_NUTPIE_NAMES = {"lp": "logp", "tree_depth": "depth", "acceptance_rate": "mean_tree_accept"}


def run(target: Target, settings: Settings) -> Run:
    """Run the chains. Ctrl-C ends them early, and keeps what they have drawn."""
    finished = [0]
    sampler = nutpie.sample(
        _compiled(target, settings.progressbar),
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        # A thread for each chain keeps them level, so that an interrupted run has draws from all.
        cores=settings.cores or min(settings.chains, 16),
        seed=settings.seed,
        target_accept=settings.target_accept,
        progress_bar=False,
        progress_callback=lambda chains: finished.__setitem__(0, sum(chain.finished_draws for chain in chains)),
        return_raw_trace=True,
        blocking=False,
    )
    try:
        with Progress("Sampling", settings.progressbar) as progress:
            while (trace := _wait(sampler)) is None:
                progress.update(finished[0], settings.chains * (settings.tune + settings.draws))
    except KeyboardInterrupt:
        if (partial := _collect(sampler.abort(), settings)) is None:
            raise
        return partial
    return _collect(trace, settings) or Run(np.empty((0, 0, 0)), {}, False)


def _wait(sampler: Any) -> Any:
    try:
        return sampler.wait(timeout=0.25)
    except TimeoutError:
        return None


def _collect(trace: Any, settings: Settings) -> Run | None:
    """The draws after tuning, cut to one length; None if there are none."""
    chains = [
        (draws.slice(settings.tune), stats.slice(settings.tune))
        for draws, stats in zip(*trace.get_arrow_trace(), strict=True)
        if draws.num_rows > settings.tune + 1 or draws.num_rows == settings.tune + settings.draws
    ]
    if not chains:
        return None
    lengths = np.array([draws.num_rows for draws, _ in chains])
    n = max(lengths, key=lambda length: length * (lengths >= length).sum())  # the cut that keeps the most
    chains = [
        (pyarrow.record_batch(draws), pyarrow.record_batch(stats)) for draws, stats in chains if draws.num_rows >= n
    ]
    positions = np.array(
        [draws["position"].flatten().to_numpy().reshape(draws.num_rows, -1)[:n] for draws, _ in chains]
    )
    stats = {
        name: np.array([own[_NUTPIE_NAMES.get(name, name)].to_numpy(zero_copy_only=False)[:n] for _, own in chains])
        for name in STATS
    }
    return Run(positions, stats, bool(n == settings.draws and len(chains) == settings.chains))


def _compiled(target: Target, show: bool) -> Any:
    d = len(target.centre)
    if target.program.header is None:
        return from_pyfunc(
            d,
            lambda: target,
            lambda *_: lambda position: {"position": position},
            [np.dtype(float)],
            [(d,)],
            ["position"],
            make_initial_point_fn=target.start,
        )
    header, basis = target.program.header.copy(), np.ascontiguousarray(target.basis)
    header[[machine.CENTRE, machine.BASIS]] = target.centre.ctypes.data, basis.ctypes.data
    logp, expand = callbacks(show)
    return CompiledPyMCModel(
        dims={},
        compiled_logp_func=logp,
        compiled_expand_func=expand,
        initial_point_func=target.start,
        shared_data={"basis": basis},  # held here because the header points into it
        shared_var_keys={},
        user_data=header,
        n_expanded=d,
        shape_info=(["position"], [slice(0, d)], [(d,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=d,
        _shapes={"position": (d,)},
        _coords={},
    )
