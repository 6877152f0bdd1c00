"""How much the answers owe to the assumption that masking is ignorable."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import expit, logit

from bayesmask.diagnostics.interval_comparison import forest
from bayesmask.inference.refit import refit_variants
from bayesmask.masking import Bernoulli, HazardWeighted, Mechanism
from bayesmask.model.series import SeriesModel
from bayesmask.results.answers import quantities as wanted_of
from bayesmask.results.fit import Fit
from bayesmask.results.quantity import Table, level
from bayesmask.text import Printable, unknown

HALVINGS = 4  # of the step in which a threshold is crossed


class Condition(NamedTuple):
    departure: str
    steps: tuple[float, ...]  # the first is no departure


CONDITIONS = {
    "C1": Condition("chance that the set misses the cause", (0, 0.02, 0.05, 0.1, 0.2, 0.3)),
    "C2": Condition("factor on the odds of being listed", (1, 1.5, 2, 3, 5, 10)),
    "C3": Condition("power of the hazard in listing", (0, 0.25, 0.5, 1, 1.5, 2)),
}


@dataclass(frozen=True, eq=False, repr=False)
class MaskingSensitivity(Printable):
    """The result of `masking_sensitivity`. ``plot()`` draws it.

    Attributes
    ----------
    table
        Each estimate and interval by (path, departure, component, parameter), or by (masking, component,
        parameter), with its relative ``change`` and the ``weakest`` component: the likeliest cause of failure.
    tipping
        For each path, the smallest departure that changes the weakest component, and the smallest that moves
        a watched quantity past the tolerance; NaN if none tried does. For named mechanisms, whether each does.
    """

    table: Table
    tipping: Table

    def plot(self) -> Any:
        return self.table.plot()

    def _sections(self) -> list[Any]:
        return [*self.tipping._sections(), list(self.table.notes)]


def masking_sensitivity(
    fit: Fit,
    masking: str | Mapping[str, Mechanism] = "C2",
    *,
    departures: Sequence[float] | None = None,
    quantities: Any = None,
    watch: Sequence[tuple[str, str]] | None = None,
    tolerance: float = 0.25,
    prob: float = 0.95,
    workers: Any = None,
    progressbar: bool = True,
) -> MaskingSensitivity:
    """Refit under other masking mechanisms, in the way that ``fit`` was made.

    Parameters
    ----------
    masking
        Named mechanisms, or a condition to depart from by growing steps. ``"C1"``: the chance that the set
        misses the cause. ``"C2"``: for each component in turn, a factor up and down on its odds of being
        listed when innocent. ``"C3"``: the power of `masking.HazardWeighted`.
    departures
        The steps along a path, if not the usual ones.
    watch, tolerance
        The (component, parameter) rows to watch, by default all, and the relative change that matters.
    quantities, workers
        As in `compare_intervals` and `bootstrap`.
    """
    index = wanted_of(fit.model, quantities).index
    index = index[
        index.get_level_values("component").isin(fit.model.components) | ~index.isin(fit.model._layout.index)
    ]
    for key in set(watch or ()) - set(index):
        raise unknown("row to watch", str(key), map(str, index))
    watched, notes = list(watch or index), []

    def refit(mechanisms: Mapping[Any, Mechanism | None]) -> dict[Any, pd.DataFrame]:
        found = refit_variants(
            fit,
            {key: {"masking": own} for key, own in mechanisms.items()},
            quantities,
            prob,
            workers,
            progressbar,
        )
        notes.extend(f"{key}: {note}" for key, table in found.items() for note in table.attrs["warnings"])
        return {
            key: table.reindex(index).assign(weakest=table.attrs["weakest"] or "")
            for key, table in found.items()
        }

    base = refit({"baseline": fit.model.masking if isinstance(masking, Mapping) else None})["baseline"]

    def change(table: pd.DataFrame) -> pd.Series:
        return table["estimate"] / base["estimate"] - 1

    tests: dict[str, Callable[[pd.DataFrame], bool]] = {
        "weakest_changes": lambda table: table["weakest"].iloc[0] not in ("", base["weakest"].iloc[0]),
        "tolerance_passed": lambda table: bool((change(table)[watched].abs() > tolerance).any()),
    }
    names, findings = fit.model.components, {}
    if isinstance(masking, Mapping):
        tables, levels = {"current": base, **refit(masking)}, ["masking"]
        findings = {name: {test: passed(tables[name]) for test, passed in tests.items()} for name in masking}
        caption, draw = (
            "Whether each mechanism",
            partial(forest, tables, names, f"{level(prob)} intervals under each masking"),
        )
    else:
        if masking not in CONDITIONS:
            raise unknown("condition", masking, CONDITIONS)
        condition, paths = CONDITIONS[masking], _paths(fit.model, masking)
        steps = sorted({condition.steps[0], *(condition.steps if departures is None else departures)})
        if steps[0] < condition.steps[0]:
            raise ValueError(f"Departures from {masking} start at {condition.steps[0]}.")
        fitted = refit({(path, step): paths[path][1](step) for path in paths for step in steps[1:]})
        tables, levels = (
            {(path, step): fitted.get((path, step), base) for path in paths for step in steps},
            ["path", "departure"],
        )
        for path, (_, mechanism) in paths.items():
            findings[path] = {
                test: _first(
                    steps,
                    [passed(tables[path, step]) for step in steps],
                    lambda at, m=mechanism, p=passed: p(refit({at: m(at)})[at]),
                )
                for test, passed in tests.items()
            }
        caption = f"The smallest departure from {masking} ({condition.departure}, up to {steps[-1]:g}) that"
    frame = pd.concat(
        {key: table.assign(change=change(table)) for key, table in tables.items()}, names=levels
    )
    if not isinstance(masking, Mapping):
        draw = partial(
            _draw_paths,
            frame.reset_index(),
            names,
            {path: owner for path, (owner, _) in paths.items()},
            condition.departure,
        )
    tipping = pd.DataFrame.from_dict(findings, orient="index").rename_axis(levels[0])
    caption += f" changes the weakest component (now {base['weakest'].iloc[0] or 'not determined'}), or moves a watched estimate by over {level(tolerance)}."
    notes = (
        notes
        if len(notes) <= 5
        else [*notes[:4], f"{len(notes) - 4} more refits had warnings; see the table's notes."]
    )
    return MaskingSensitivity(
        Table.of(frame, "Estimates under each masking.", notes, draw), Table.of(tipping, caption)
    )


def _paths(model: SeriesModel, condition: str) -> dict[str, tuple[str, Callable[[float], Mechanism]]]:
    """Each path's component, if it has one, and its mechanism at a departure. All start from the ignorable fit."""
    rows, names = model.data._rows, model.components
    if len(names) < 2 or not model.data.n_failures:
        raise ValueError("Masking matters only with two or more components and some failures.")
    innocents = np.average(rows.sets.sum(axis=1), weights=rows.set_counts()) - 1
    p = float(np.clip(innocents / (len(names) - 1), 0.02, 0.98))
    if condition == "C1":
        return {"C1": ("", lambda miss: Bernoulli(p, accuracy=1 - miss))}
    if condition == "C3":
        return {"C3": ("", lambda power: HazardWeighted(power, pm.Beta.dist(1, 1)))}

    def tilted(name: str, sign: int, factor: float) -> Mechanism:
        return Bernoulli({**dict.fromkeys(names, p), name: expit(logit(p) + sign * np.log(factor))})

    return {
        f"{name} listed {word}": (name, partial(tilted, name, sign))
        for name in names
        for word, sign in (("more", 1), ("less", -1))
    }


def _first(steps: Sequence[float], passed: Sequence[bool], passes: Callable[[float], bool]) -> float:
    """The smallest departure that passes, narrowed down by bisection."""
    if not any(passed):
        return np.nan
    low, high = steps[passed.index(True) - 1], steps[passed.index(True)]
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if passes(middle) else (middle, high)
    return float(high)


def _draw_paths(table: pd.DataFrame, components: Sequence[str], owners: Mapping[str, str], x: str) -> Any:
    from bayesmask.plots import parameters, style

    return parameters.paths(table, style.Colours(components), owners, x)
