"""A posterior as the groups that ArviZ reads."""

import numpy as np
import xarray as xr

from bayesmask import __version__
from bayesmask.answers.questions import Covariates
from bayesmask.compression.compressed import compress
from bayesmask.likelihood.evaluation import extreme_draws
from bayesmask.likelihood.pointwise import by_row
from bayesmask.model.pymc_models.draws import ModelDraws
from bayesmask.model.pymc_models.export import other_variables, priors_in_pymc, symptom_variables, variables
from bayesmask.results.summaries.named import summarize
from bayesmask.results.summaries.posterior import SampledResult

MAX_POINTWISE = 2.5e8  # draws x units: 2 GB


def draws_and_stats(result: SampledResult) -> xr.DataTree:
    """Build the ``posterior``, ``constant_data`` and ``sample_stats`` groups."""
    problem, (chains, draws), coords = result.problem, result.draws.free.shape[1:], _coords(result)
    natural = problem.parameters.natural(result.values).reshape(-1, chains, draws).transpose(1, 2, 0)
    groups: dict[str, dict[str, xr.DataArray]] = {"posterior": {}, "constant_data": {}}
    for name, variable in variables(problem.parameters, problem.components).items():
        dim = variable.dim or "element"
        array = xr.DataArray(natural[..., variable.members], {**coords, dim: variable.labels}, [*coords, dim])
        array = array if variable.dim else array.squeeze(dim, drop=True)
        if (problem.parameters.row_to_free[variable.members] < 0).all():
            groups["constant_data"][name] = array.isel(chain=0, draw=0, drop=True)
        else:
            groups["posterior"][name] = array
    for symptom, name, dim in symptom_variables(problem):
        labels = {**coords, "component": list(problem.components), dim: list(symptom.levels)}
        chances = symptom.probabilities(result.values, len(problem.components)).swapaxes(0, 1)
        groups["posterior"][name] = xr.DataArray(chances.reshape(chains, draws, *chances.shape[1:]), labels, [*labels])
    for name, values in other_variables(problem, result.draws.flat).items():
        dims = [*coords, f"{name}_member"][: values.ndim + 1]
        groups["posterior"][name] = xr.DataArray(values.T.reshape(chains, draws, *values.shape[:-1]), coords, dims)
    groups["sample_stats"] = {name: xr.DataArray(stat, coords, [*coords]) for name, stat in result.draws.stats.items()}
    attrs = {"inference_library": "bayesmask", "inference_library_version": __version__}
    return xr.DataTree.from_dict({name: xr.Dataset(group, attrs=attrs) for name, group in groups.items() if group})


def quantity_draws(result: SampledResult, name: str, covariates: Covariates) -> xr.DataArray:
    """Label the draws of a named quantity by chain, draw, any case of the covariates, and component."""
    summary = summarize(result, name, covariates)
    index = summary.frame.index
    labels = {"component": index.unique("component").to_numpy(object)}
    if index.nlevels > 1:
        cases = index.droplevel("component")[:: len(labels["component"])]
        flat = [", ".join(map(str, case)) for case in cases] if cases.nlevels > 1 else cases
        labels = {"case": np.asarray(flat), **labels}
    shape, coords = [len(each) for each in labels.values()], {**_coords(result), **labels}
    notes = np.array(list(map(str, summary.frame["note"])), object).reshape(shape)
    return xr.DataArray(
        summary.evaluated.T.reshape(*result.draws.free.shape[1:], *shape),
        {**coords, "note": (list(labels), notes)},
        list(coords),
        name,
        {"notes": " ".join(summary.remarks)} if summary.remarks else {},
    )


def log_likelihood(result: SampledResult) -> xr.Dataset:
    """Build the ``log_likelihood`` group, with a term for each unit."""
    data, (chains, draws) = result.problem.data, result.draws.free.shape[1:]
    if (n := max(data.n_units, len(data))) * chains * draws > MAX_POINTWISE:
        raise ValueError(f"{n:,} units by {chains * draws:,} draws is too large to hold. Use bm.diagnostics.loo(post).")
    unit = np.repeat(np.arange(len(data.units.counts)), data.units.counts.astype(int))
    terms = data.units.totals(by_row(result.problem.likelihood, len(data), result.values).T)[unit]
    terms, row = terms.T.reshape(chains, draws, -1), np.unique(data.units.of_row, return_index=True)[1][unit]
    coords = {**_coords(result), "unit": np.arange(len(row)), "row": ("unit", row)}
    if data.history:
        coords["serial"] = "unit", data.extra[data.history.column].to_numpy(object)[row]
    return xr.Dataset({"records": (["chain", "draw", "unit"], terms)}, coords)


def log_prior(result: SampledResult) -> xr.Dataset:
    """Build the ``log_prior`` group, for the random variables and earlier records of ``model.to_pymc()``."""
    model, posterior = priors_in_pymc(result.problem)[0], draws_and_stats(result).children["posterior"].to_dataset()
    drawn, densities = ModelDraws.of(model, posterior), {}
    for rv in model.free_RVs:
        like, density = posterior[rv.name], drawn.log_prior(rv)
        if density.ndim <= rv.ndim:  # one density for a whole vector, such as a split
            like = like.isel({like.dims[-1]: 0}, drop=True)
        densities[rv.name] = like.copy(data=density.reshape(like.shape))
    extremes = extreme_draws(result.values)
    for i, term in enumerate(result.problem.earlier, 1):
        loglik = compress(term.likelihood, result.info["compress"], extremes).tuned(extremes).total(result.values)
        densities[f"earlier_{i}"] = xr.DataArray(
            loglik.reshape(result.draws.free.shape[1:]), _coords(result), ["chain", "draw"]
        )
    return xr.Dataset(densities)


def _coords(result: SampledResult) -> dict[str, np.ndarray]:
    return dict(zip(("chain", "draw"), map(np.arange, result.draws.free.shape[1:]), strict=True))
