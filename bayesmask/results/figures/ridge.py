"""The likelihood over the scales of two components, which shows whether the data can separate them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from bayesmask.compression.compressed import compress
from bayesmask.families import Exponential
from bayesmask.plots import estimates
from bayesmask.results.summaries.base import Result
from bayesmask.results.summaries.posterior import SampledResult
from bayesmask.text import unknown


def likelihood_ridge(result: Result, components: Sequence[str] | None, ax: Axes | None) -> Axes:
    """Evaluate the likelihood on a grid, with the other parameters at their estimates, and draw it."""
    problem, parameters, identifiability = result.problem, result.problem.parameters, result.problem.identifiability
    pair = list(
        components
        or next(
            iter(identifiability.blocks + identifiability.nearly_confounded + identifiability.sums),
            problem.components,
        )[:2]
    )
    scales = {
        name: parameters.row_to_free[parameters.find(j, f.traits.scale.name)]
        for j, (name, f) in enumerate(problem.families.items())
        if f.traits.scale
    }
    for name in pair:
        if scales.get(name, -1) < 0:
            raise unknown("component with a free rate or scale", name, [n for n, i in scales.items() if i >= 0])
    varied = [scales[name] for name in pair]
    if len(set(varied)) != 2 or not result.converged:
        raise ValueError("The ridge needs two components with separate rates or scales, and a fit that converged.")
    shown = [parameters.free[i][0] for i in varied]
    free = result.values[parameters.representatives, :, 0]
    centre = np.median(free, axis=1)
    draws = parameters.natural(result.values)[shown] if isinstance(result, SampledResult) else None
    rates = all(problem.families[name] is Exponential for name in pair)
    if rates:
        grids = [np.linspace(1e-3, 1, 150) * np.exp(centre[varied]).sum() * 1.45] * 2
    else:
        margin = 0.5 if draws is not None else 1.5
        low, high = np.quantile(free[varied], [0.01, 0.99], axis=1) + np.array([[-margin], [margin]])
        grids = [np.linspace(a, b, 90) for a, b in zip(low, high, strict=True)]
    free_grid = np.tile(centre[:, None], len(grids[0]) ** 2)
    free_grid[varied] = [np.log(g).ravel() if rates else g.ravel() for g in np.meshgrid(*grids)]
    values = parameters.values(free_grid)
    loglik = compress(problem.likelihood, True, parameters.values(centre[:, None])).total(values)
    x, y = (grid.reshape(len(grids[0]), -1) for grid in parameters.natural(values)[shown])
    log = not rates and all(parameters.all[k].link == "log" for k in shown)
    labels = [" ".join(parameters.all[k][:2]) for k in shown]
    return estimates.ridge(ax, labels, x[0], y[:, 0], loglik.reshape(x.shape), draws, log)
