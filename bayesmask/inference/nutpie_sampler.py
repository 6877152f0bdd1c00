"""Sampling with nutpie.

The fast way hands nutpie the machine as a C function, so that it needs no Python while it runs. That takes a private
class and a form of trace that nutpie may change. If they do not work, nutpie is given a Python function through its
public interface, which is slower, and ``post.info["nutpie_fallback"]`` says why. A graph that the machine cannot run
always goes that way.
"""

from collections.abc import Callable

import numpy as np
import nutpie
import pyarrow
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from bayesmask.inference.chains import STATS, Chain, Chains, Settings, Target, gather
from bayesmask.inference.compilation import callbacks
from bayesmask.inference.duration import Pace
from bayesmask.progress import Progress, say

_NUTPIE_NAMES = {"lp": "logp", "tree_depth": "depth", "acceptance_rate": "mean_tree_accept"}


def run(target: Target, settings: Settings) -> Chains:
    """Run the chains. Ctrl-C ends them early, and keeps what they have drawn."""
    if target.program.header is None:
        return _sample(_as_python_function(target), settings, _chains)
    try:
        model = _as_c_function(target, target.program.header, settings.progressbar)
        trace = _sample(model, settings, lambda raw: _raw_chains(raw, settings.tune), return_raw_trace=True)
        if not trace.positions.size or _has_the_right_density(trace, target):
            return trace
        reason = "nutpie reported a different log density"
    except (AttributeError, TypeError) as error:  # what a renamed class, field or method raises
        reason = f"{type(error).__name__}: {error}"
    say(
        f"The fast link to nutpie {nutpie.__version__} failed ({reason}), so a slower one is used.",
        settings.progressbar,
    )
    return _sample(_as_python_function(target), settings, _chains)._replace(fallback=reason)


def _sample(model: object, settings: Settings, read: Callable[..., list[Chain]], **options: bool) -> Chains:
    """Sample one of nutpie's compiled models; ``read`` takes the chains from its trace."""
    finished = 0

    def count(chains: list[nutpie.ChainProgress]) -> None:
        nonlocal finished
        finished = sum(chain.finished_draws for chain in chains)

    sampler = nutpie.sample(
        model,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        # A thread for each chain keeps them level, so that an interrupted run has draws from all.
        cores=settings.cores or min(settings.chains, 16),
        seed=settings.short_seed,
        target_accept=settings.target_accept,
        progress_bar=False,
        progress_callback=count,
        blocking=False,
        **options,
    )
    trace, total = None, settings.chains * (settings.tune + settings.draws)
    pace = Pace(total)
    try:
        with Progress("Sampling", settings.progressbar) as progress:
            while trace is None:
                try:
                    trace = sampler.wait(timeout=0.25)
                except TimeoutError:
                    progress.update(finished, total)
                    pace.update(finished)
    except KeyboardInterrupt:
        if (partial := gather(read(sampler.abort() if trace is None else trace), settings)) is None:
            raise
        return partial
    return gather(read(trace), settings) or Chains(np.empty((0, 0, 0)), {}, False)


def _has_the_right_density(result: Chains, target: Target) -> bool:
    """Check that nutpie saw the target's log density at the last draw, and so called the C function rightly."""
    return bool(np.isclose(result.stats["lp"][0, -1], target.program(result.positions[0, -1])[0], rtol=1e-6, atol=1e-6))


def _raw_chains(trace: "nutpie._lib.PyTrace", tune: int) -> list[Chain]:
    """Read the chains from nutpie's Arrow batches, which is quicker than building its DataTree."""
    chains = []
    for batches in zip(*trace.get_arrow_trace(), strict=True):
        draws, stats = (pyarrow.record_batch(batch).slice(min(tune, batch.num_rows)) for batch in batches)
        if draws.num_rows:
            columns = {name: stats[_NUTPIE_NAMES.get(name, name)].to_numpy(zero_copy_only=False) for name in STATS}
            chains.append(Chain(draws["position"].flatten().to_numpy().reshape(draws.num_rows, -1), columns))
    return chains


def _chains(trace: xr.DataTree) -> list[Chain]:
    """Read the chains from nutpie's DataTree, in which the shorter ones are padded with NaN."""
    if "posterior" not in trace.children or "position" not in trace["posterior"]:
        return []
    stats = {name: trace["sample_stats"][_NUTPIE_NAMES.get(name, name)].to_numpy() for name in STATS}
    return [
        Chain(positions[~np.isnan(positions).all(axis=1)], {name: values[i] for name, values in stats.items()})
        for i, positions in enumerate(trace["posterior"]["position"].to_numpy())
    ]


def _as_python_function(target: Target) -> object:
    d = len(target.discontinuous)
    return from_pyfunc(
        d,
        lambda: target.program,
        lambda *_: lambda position: {"position": position},
        [np.dtype(float)],
        [(d,)],
        ["position"],
        make_initial_point_fn=target.start,
    )


def _as_c_function(target: Target, header: np.ndarray, show: bool) -> object:
    d = len(target.discontinuous)
    logp, expand = callbacks(show)
    return nutpie.compile_pymc.CompiledPyMCModel(
        dims={},
        compiled_logp_func=logp,
        compiled_expand_func=expand,
        initial_point_func=target.start,
        shared_data={},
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
