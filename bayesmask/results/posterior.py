"""Draws from a posterior."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from bayesmask import __version__
from bayesmask.likelihood.pointwise import by_row
from bayesmask.model.generative import prior_draws
from bayesmask.model.pymc_form import other_variables, variables
from bayesmask.model.series import SeriesModel
from bayesmask.results.fit import Fit
from bayesmask.results.influence import PRIOR_DRIVEN, mode_notes, normal_scores, prior_factors, prior_notes
from bayesmask.results.quantity import Table, describe_draws, joined, level
from bayesmask.text import counted, listing

MAX_R_HAT, MIN_ESS = 1.01, 400  # Vehtari et al. (2021), for four chains
MIN_CONTRACTION = 0.5  # below this the prior holds more of the posterior's precision than the data
MAX_POINTWISE = 2.5e8  # draws x units: 2 GB


class Posterior(Fit):
    """The result of `sample`. Estimates are posterior means, and intervals are equal-tailed.

    Where a mean does not exist or rests on a few draws, the estimate is the median, the sd is half the central
    68% range, and the note says so.

    Attributes
    ----------
    idata
        The draws as an ArviZ DataTree. Each parameter is a variable, along ``component`` if every component
        has it. Beside them are any other random variables of ``model.to_pymc()``, such as a block's total and
        split. Sampler statistics go by PyMC's names.
    complete
        False if sampling was interrupted, in which case these are the draws made until then.
    """

    def __init__(
        self,
        model: SeriesModel,
        free: np.ndarray,
        stats: Mapping[str, np.ndarray],
        notes: Sequence[str],
        info: dict[str, Any],
    ) -> None:
        """``free`` is entries x chains x draws, on the link scale."""
        super().__init__(model, notes, info)
        self._free, self._stats = free, dict(stats)
        self._tables = model._layout.tables(free.reshape(len(free), -1))
        self.complete = bool(info["complete"])

    @cached_property
    def idata(self) -> xr.DataTree:
        layout, (chains, draws) = self.model._layout, self._free.shape[1:]
        values = layout.natural(self._tables).reshape(-1, chains, draws).transpose(1, 2, 0)
        groups: dict[str, dict[str, xr.DataArray]] = {"posterior": {}, "constant_data": {}}
        coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
        for name, variable in variables(layout, self.model.components).items():
            dim = variable.dim or "entry"
            array = xr.DataArray(values[..., variable.slots], {**coords, dim: variable.labels}, ["chain", "draw", dim])
            array = array if variable.dim else array.squeeze(dim, drop=True)
            if (layout.entry[variable.slots] < 0).all():
                groups["constant_data"][name] = array.isel(chain=0, draw=0, drop=True)
            else:
                groups["posterior"][name] = array
        for name, own in other_variables(self.model, self._free.reshape(len(self._free), -1)).items():
            dims = ["chain", "draw", f"{name}_member"][: own.ndim + 1]
            groups["posterior"][name] = xr.DataArray(own.T.reshape(chains, draws, *own.shape[:-1]), coords, dims)
        groups["sample_stats"] = {name: xr.DataArray(stat, coords, list(coords)) for name, stat in self._stats.items()}
        attrs = {"inference_library": "bayesmask", "inference_library_version": __version__}
        return xr.DataTree.from_dict({name: xr.Dataset(group, attrs=attrs) for name, group in groups.items() if group})

    def summary(self, prob: float = 0.95) -> Table:
        table, entry = super().summary(prob), self.model._layout.entry
        for name in ("r_hat", "ess_bulk"):
            table.insert(len(table.columns) - 1, name, np.append(self._mixing[name], np.nan)[entry])
        unresolved = [
            slot.owner < 0 and slot.name in self.model.identifiability._loose_masking
            for slot in self.model._layout.slots
        ]
        table["note"] = joined(np.where(unresolved, PRIOR_DRIVEN, ""), table["note"])
        return table

    def compute_log_likelihood(self) -> xr.DataTree:
        """Add a ``log_likelihood`` group to `idata`, with a term for every unit, and return `idata`.

        A row with a count is repeated that often, so that ``az.loo`` leaves out one unit at a time. For
        large data use `diagnostics.loo`, which never holds all the terms.
        """
        data, (chains, draws) = self.model.data, self._free.shape[1:]
        if data.n_units * chains * draws > MAX_POINTWISE:
            raise ValueError(
                f"{data.n_units:,} units by {chains * draws:,} draws is too large to hold. Use "
                "bm.diagnostics.loo(post)."
            )
        row = np.repeat(np.arange(len(data)), data.records.rows.count.astype(int))
        values = by_row(self.model._terms, len(data), self._tables)[:, row].reshape(chains, draws, -1)
        coords = {
            "chain": np.arange(chains),
            "draw": np.arange(draws),
            "unit": np.arange(len(row)),
            "row": ("unit", row),
        }
        self.idata["log_likelihood"] = xr.DataTree(xr.Dataset({"records": (["chain", "draw", "unit"], values)}, coords))
        return self.idata

    @cached_property
    def _mixing(self) -> dict[str, np.ndarray]:
        """R-hat and the effective sample sizes of each entry. All are of ranks, so the link makes no difference."""
        free, blank = self._free, np.full(len(self._free), np.nan)
        if free.shape[2] < 4:
            return dict.fromkeys(("r_hat", "ess_bulk"), blank)
        halves = (
            free
            if free.shape[1] > 1 or free.shape[2] < 8
            else free[..., : free.shape[2] // 2 * 2].reshape(len(free), 2, -1)
        )
        return {"r_hat": array_stats.rhat(halves) if halves.shape[1] > 1 else blank, "ess_bulk": array_stats.ess(free)}

    @cached_property
    def _prior_free(self) -> np.ndarray:
        return prior_draws(self.model._prior, 4000, np.random.default_rng(0))

    def _troubles(self) -> list[str]:
        """What the sampler's own diagnostics say, with remedies."""
        layout, notes, (chains, draws) = self.model._layout, [], self._free.shape[1:]
        r_hat, ess = self._mixing["r_hat"], self._mixing["ess_bulk"]

        def named(which: np.ndarray) -> str:
            return listing(map(layout.label, np.flatnonzero(which).tolist()), most=4)

        if not self.complete:
            notes.append(
                f"Sampling was interrupted, so this posterior is incomplete: {counted(chains, 'chain')} of "
                f"{draws:,} draws. Sample again before relying on it."
            )
        if diverged := self._stats["diverging"].sum():
            higher = "Raise target_accept towards 1, or give" if self.info["target_accept"] < 0.99 else "Give"
            notes.append(
                f"{diverged:,} of {chains * draws:,} draws ended in a divergence, so part of the posterior may "
                "have been "
                f"missed. {higher} tighter priors to the parameters that the data barely determine."
            )
        if (apart := r_hat > MAX_R_HAT).any():
            notes.append(
                f"The chains disagree (R-hat up to {np.nanmax(r_hat):.3f}, above {MAX_R_HAT}) on {named(apart)}. "
                "Raise draws= "
                "and tune=. If that does not help, see model.identifiability, and give priors that you believe."
            )
        if (few := ~(ess >= MIN_ESS)).any():
            notes.append(
                f"The effective sample size is low (down to {np.nan_to_num(ess).min():.0f}, below {MIN_ESS}) for "
                f"{named(few)}, "
                "so the intervals are imprecise. Raise draws=."
            )
        return notes

    def _describe(self, values: np.ndarray, links: Sequence[str], prob: float) -> tuple[np.ndarray, list[str]]:
        return describe_draws(values, links, prob)

    def _influences(self, values: np.ndarray) -> list[str]:
        scores, modes = normal_scores(values), self._modes
        draws = float(np.fmin(np.median(self._mixing["ess_bulk"]), len(modes)))
        on_prior = prior_notes(scores, self._prior_factors, draws)
        return joined(on_prior, mode_notes(scores, modes)) if modes.any() else on_prior

    @cached_property
    def _prior_factors(self) -> np.ndarray:
        return prior_factors(self.model._prior, self._free.reshape(len(self._free), -1))

    @property
    def _modes(self) -> np.ndarray:
        """The mode in which each draw lies."""
        return self._stats.get("mode", np.zeros(self._free.shape[1:], int)).ravel()

    def _thinned(self, most: int) -> "Posterior":
        step = -(-self._tables.shape[1] // most)
        stats = {name: values[:, ::step] for name, values in self._stats.items()}
        return Posterior(self.model, self._free[..., ::step], stats, self.warnings, self.info)

    def _plausible(self, values: np.ndarray, link: str) -> np.ndarray:
        return values

    def _component_notes(self) -> dict[str, str]:
        return super()._component_notes() | self._prior_driven()

    def _intervals(self, prob: float) -> str:
        return f"posterior mean, sd and {level(prob)} interval"

    def _headline(self) -> str:
        chains, draws = self._free.shape[1:]
        return (
            f"{'Posterior' if self.complete else 'Incomplete posterior'}: {counted(chains, 'chain')} of {draws:,} "
            f"draws, seed {self.info['random_seed']}."
        )


def contraction(prior: np.ndarray, posterior: np.ndarray) -> np.ndarray:
    """The share of each row's prior variance that the data removed, from ranges that ignore long tails."""
    with np.errstate(all="ignore"):
        before, after = (np.diff(np.quantile(draws, [0.1, 0.9], axis=1), axis=0)[0] for draws in (prior, posterior))
        return 1 - (after / before) ** 2
