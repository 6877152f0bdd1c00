"""The questions that engineers ask of a fit, each as a `Quantity`."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from bayesmask.data.units import in_unit
from bayesmask.families import Exponential
from bayesmask.families.ages import log_level, log_time
from bayesmask.likelihood.covariates import cases, index_by_case
from bayesmask.likelihood.curves import Curves, over_draws
from bayesmask.model.assignment import Answer
from bayesmask.model.extrapolation import Watched
from bayesmask.model.layout import spare_name
from bayesmask.model.series import SeriesModel
from bayesmask.results.quantity import Quantity
from bayesmask.text import unknown

SHARE = "share of "


class Curve(NamedTuple):
    """A figure as a function of the parts' lives, and whether it rests on ages that were not watched."""

    value: Callable[[Curves], np.ndarray]
    outside: Callable[[Curves, Watched], np.ndarray]


class Answers:
    """What `Posterior` and `PointFit` both answer, in the same shape.

    Each answer is a table with ``estimate``, ``sd``, ``lower``, ``upper`` and ``note``, for the ``system``
    and for each component as if it ran alone. Ages and fractions may be numbers or lists. ``prob`` is the
    interval's level. ``covariates`` gives their values, as ``{"temperature": 80}`` or as a frame with a row
    per case; without it they are at their means, and the table says so.
    """

    def __init__(self, model: SeriesModel) -> None:
        self.model = model

    def _report(self, quantity: Quantity, prob: float, caption: str) -> Any:
        """The table. This base class, which has no fit, gives the quantity itself."""
        return quantity

    def reliability(self, t: Any, *, covariates: Any = None, prob: float = 0.95) -> Any:
        """The probability of surviving to age ``t``."""
        t = in_unit(t, self.model.data.records.unit)
        log_t = _row(log_time(t))
        curve = Curve(lambda c: np.exp(-c.total(log_t)), lambda c, watched: watched.misses_span(c, log_t))
        return self._each(curve, {"time": t}, "logit", covariates, prob, "Reliability")

    def hazard(self, t: Any, *, covariates: Any = None, prob: float = 0.95) -> Any:
        """The failure rate at age ``t``."""
        t = in_unit(t, self.model.data.records.unit)
        log_t = _row(log_time(t))
        curve = Curve(lambda c: np.exp(c.log_hazard(log_t)).sum(axis=0), lambda _, watched: watched.misses_age(log_t))
        return self._each(curve, {"time": t}, "log", covariates, prob, "Hazard")

    def density(self, t: Any, *, covariates: Any = None, prob: float = 0.95) -> Any:
        """The probability density of the life at age ``t``."""
        t = in_unit(t, self.model.data.records.unit)
        log_t = _row(log_time(t))

        def density(curves: Curves) -> np.ndarray:
            return np.exp(curves.log_hazard(log_t) - curves.total(log_t)).sum(axis=0)

        curve = Curve(density, lambda c, watched: watched.misses_span(c, log_t))
        return self._each(curve, {"time": t}, "log", covariates, prob, "Density")

    def quantile(self, p: Any, *, covariates: Any = None, prob: float = 0.95) -> Any:
        """The age by which a fraction ``p`` has failed: 0.1 gives the B10 life."""
        level = _row(log_level(p))
        curve = Curve(lambda c: np.exp(c.log_age(level)), lambda c, watched: watched.misses_span(c, c.log_age(level)))
        return self._each(curve, {"p": p}, "log", covariates, prob, "Age by which a fraction p fails")

    def mean_life(self, *, covariates: Any = None, prob: float = 0.95) -> Any:
        """The mean life, which is infinite where the tail is heavy enough."""
        curve = Curve(Curves.mean_remaining, lambda c, watched: watched.misses_life(c))
        return self._each(curve, {}, "log", covariates, prob, "Mean life")

    def remaining_life(self, age: Any, p: Any = None, *, covariates: Any = None, prob: float = 0.95) -> Any:
        """The mean further life of a unit working at ``age``; with ``p``, the time in which that fraction fails."""
        age = in_unit(age, self.model.data.records.unit)
        starts = _row(log_time(age))

        if p is None:
            curve = Curve(
                lambda c: np.hstack([c.mean_remaining(start[None]) for start in starts.T]),
                lambda c, watched: watched.misses_life(c, starts),
            )
            return self._each(curve, {"age": age}, "log", covariates, prob, "Mean remaining life")
        ages, levels = np.repeat(starts, np.size(p), axis=1), np.tile(_row(log_level(p)), starts.size)

        def log_end(curves: Curves) -> np.ndarray:
            return curves.log_age(np.logaddexp(logsumexp(curves.log_cumulative(ages), axis=0), levels))

        curve = Curve(
            lambda c: np.exp(log_end(c)) - np.exp(ages), lambda c, watched: watched.misses_span(c, log_end(c), ages)
        )
        caption = f"Further time in which a fraction {p} fails"
        return self._each(curve, {"age": age, "p": p}, "log", covariates, prob, caption)

    def cause_probability(self, t: Any = None, *, covariates: Any = None, prob: float = 0.95) -> Any:
        """The probability that a failure is due to each component: over all ages, or for one at age ``t``."""
        if t is None:
            curve = Curve(Curves.incidence, lambda c, watched: watched.misses_life(c))
            return self._by_cause(curve, {}, covariates, prob, "Share of all failures")
        t = in_unit(t, self.model.data.records.unit)
        log_t = _row(log_time(t))
        curve = Curve(lambda c: softmax(c.log_hazard(log_t), axis=0), lambda _, watched: watched.misses_age(log_t))
        return self._by_cause(curve, {"time": t}, covariates, prob, "Share of the failures at an age")

    def cumulative_incidence(self, t: Any, *, covariates: Any = None, prob: float = 0.95) -> Any:
        """The probability of having failed from each component by age ``t``, with the others competing."""
        t = in_unit(t, self.model.data.records.unit)
        log_t = _row(log_time(t))[0]
        curve = Curve(lambda c: c.incidence(log_t), lambda c, watched: watched.misses_span(c, log_t[None]))
        return self._by_cause(curve, {"time": t}, covariates, prob, "Cumulative incidence")

    def improvement(self, component: str, factor: float = 2.0, *, covariates: Any = None, prob: float = 0.95) -> Any:
        """The system's B10, median and mean life if ``component`` lasted ``factor`` times as long.

        ``factor=float("inf")`` removes it as a cause of failure.
        """
        names = self.model.components
        if component not in names:
            raise unknown("component", component, names)
        if not factor > 0 or (np.isinf(factor) and len(names) == 1):
            raise ValueError("factor must be positive, and the only component cannot be removed.")

        def lives(curves: Curves) -> np.ndarray:
            return np.hstack([np.exp(curves.log_age(_row(log_level([0.1, 0.5])))), curves.mean_remaining()])

        def compare(curves: Curves) -> np.ndarray:
            before, after = lives(curves), lives(curves.stretched(names.index(component), factor))
            return np.array([before, after, after / before]).transpose(2, 1, 0)

        def outside(curves: Curves, watched: Watched) -> np.ndarray:
            before, after = (
                watched.misses_span(own, own.log_age(_row(log_level([0.1, 0.5, 0.63]))))
                for own in (curves, curves.stretched(names.index(component), factor))
            )
            return np.array([before, after, before | after]).transpose(2, 1, 0)

        index = pd.MultiIndex.from_product(
            [["B10", "median", "mean"], ["now", "improved", "ratio"]], names=["life", "system"]
        )
        change = "never failed" if np.isinf(factor) else f"lasted {factor:g} times as long"
        quantity = self._quantity(Curve(compare, outside), index, "log", covariates)
        about = [spare_name("system", names), component, component] * (len(quantity.index) // 3)
        return self._report(quantity._replace(about=about), prob, f"System life if {component} {change}")

    def totals(self, *, covariates: Any = None, prob: float = 0.95) -> Any:
        """The total hazard of each block and of each sum that the data determine, and each member's share.

        A total is a rate for exponential components, and otherwise a cumulative hazard at the age shown.
        """
        model, found = self.model, self.model.identifiability
        ages: dict[tuple[str, ...], float | None] = {}
        for group in (*found.blocks, *found.sums, *found.nearly_confounded):
            rates = all(model.family[name] is Exponential for name in group)
            ages[group] = None if rates else float(f"{np.exp(model._pilot.late):.3g}")
        ages |= model._prior.blocks
        labels = [
            ("+".join(group), label)
            for group, age in ages.items()
            for label in ("rate" if age is None else f"H({age:.4g})", *(SHARE + name for name in group))
        ]

        def totals(curves: Curves) -> np.ndarray:
            rows = []
            for group, age in ages.items():
                each = curves.only([model.components.index(name) for name in group]).log_cumulative(
                    np.log([[age or 1.0]])
                )
                rows += [np.exp(logsumexp(each, axis=0)), *softmax(each, axis=0)]
            return np.array(rows) if rows else curves.log_cumulative(np.zeros((1, 1)))[:0]

        def outside(curves: Curves, watched: Watched) -> np.ndarray:
            missed = [
                watched.misses_span(curves, np.log([[age or 1.0]])) & (age is not None)
                for group, age in ages.items()
                for _ in range(1 + len(group))
            ]
            return np.array(missed)

        index = pd.MultiIndex.from_arrays(list(zip(*labels, strict=True)) or [(), ()], names=["component", "parameter"])
        links = ["logit" if label.startswith(SHARE) else "log" for _, label in labels]
        return self._report(
            self._quantity(Curve(totals, outside), index, links, covariates), prob, "Totals and their splits"
        )

    def _parameters(self) -> Quantity:
        layout = self.model._layout
        return Quantity(layout.index, layout.natural, [slot.link for slot in layout.slots])

    def _each(self, curve: Curve, at: Mapping[str, Any], link: str, covariates: Any, prob: float, caption: str) -> Any:
        """A curve (draws x points) for the system, and for each component by itself."""
        names = self.model.components

        def each(function: Callable[..., np.ndarray], curves: Curves, *rest: Watched) -> np.ndarray:
            systems = [curves, *(curves.only([j]) for j in range(len(names)))]
            return np.array([function(system, *rest) for system in systems])

        index = _index([spare_name("system", names), *names], at)
        both = Curve(partial(each, curve.value), partial(each, curve.outside))
        return self._report(self._quantity(both, index, link, covariates), prob, caption)

    def _by_cause(self, curve: Curve, at: Mapping[str, Any], covariates: Any, prob: float, caption: str) -> Any:
        names = self.model.components
        alike = curve._replace(outside=lambda curves, watched: np.array([curve.outside(curves, watched)] * len(names)))
        return self._report(self._quantity(alike, _index(names, at), "logit", covariates), prob, caption)

    def _quantity(self, curve: Curve, index: pd.Index, link: str | list[str], covariates: Any) -> Quantity:
        """From a function whose result is labels x draws x points."""
        model = self.model

        def at(x: np.ndarray) -> Quantity:
            def evaluate(function: Callable[[Curves], np.ndarray], tables: np.ndarray) -> np.ndarray:
                with np.errstate(over="ignore", invalid="ignore"):
                    values = function(Curves.of(model._formula.structure, tables, x[:, None]))
                return values.transpose(0, 2, 1).reshape(len(index), values.shape[1])

            size = max(20, min(2000, 20_000 // max(len(index), 20)))
            return Quantity(
                index,
                lambda tables: over_draws(partial(evaluate, curve.value), tables, size),
                [link] * len(index) if isinstance(link, str) else link,
                outside=partial(evaluate, lambda curves: curve.outside(curves, model._watched)) if len(index) else None,
            )

        if covariates is None:
            return at(model._prior.centring.means)._replace(
                remark="The covariates are at their means." * bool(model._columns)
            )
        labels, x = cases(covariates, model._columns, model.data.records.extra)
        if labels is None:
            return at(x[0])
        return Quantity.join(dict(enumerate(map(at, x))), "case")._replace(index=index_by_case(labels, index))


def quantities(model: SeriesModel, wanted: Any = None, totals: bool = False) -> Quantity:
    """The free parameters and whatever else a diagnostic was asked about, indexed by (component, parameter).

    ``wanted`` holds names such as ``"B10"``, ``"mean_life"`` and ``"reliability(500)"``, or maps a name to
    a function of a fit, such as ``lambda fit: fit.hazard(100)``.
    """
    answers, free = Answers(model), model._layout.entry >= 0
    whole = answers._parameters()
    parts = [
        Quantity(whole.index[free], lambda tables: whole.function(tables)[free], list(np.array(whole.links)[free]))
    ]
    if totals:
        parts.append(answers.totals())
    names = [wanted] if isinstance(wanted, str) else list(wanted or ())
    for name in names:
        if isinstance(wanted, Mapping):
            part = wanted[name](answers)
            if not isinstance(part, Quantity):
                raise TypeError(
                    f"The function for {name!r} must return one whole answer of the fit, such as fit.hazard(100)."
                )
        elif answer := Answer.named(name):
            part = getattr(answers, answer.kind)(*[answer.at] * (answer.at is not None))
        else:
            raise unknown("quantity", name, ["B10", "B50", "mean_life", "reliability(500)"])
        frame = part.index.to_frame(index=False)
        owner = (
            frame.pop("component") if "component" in frame else [spare_name("system", model.components)] * len(frame)
        )
        varied = frame.loc[:, frame.nunique() > 1].astype(str)
        labels = [f"{name}({', '.join(row)})" if len(row) else name for row in varied.to_numpy()]
        parts.append(part._replace(index=pd.MultiIndex.from_arrays([owner, labels], names=whole.index.names)))
    together = Quantity.join(dict(enumerate(parts)), "part")
    return together._replace(
        index=together.index.droplevel(0), remark=next((p.remark for p in parts if p.remark and len(p.index)), "")
    )


def _row(values: np.ndarray) -> np.ndarray:
    return np.reshape(values, (1, -1))


def _index(names: Sequence[str], at: Mapping[str, Any]) -> pd.Index:
    """By component, and by age too where a list of ages was given."""
    levels = {name: np.ravel(values) for name, values in at.items() if np.ndim(values)}
    if not levels:
        return pd.Index(names, name="component")
    return pd.MultiIndex.from_product([names, *levels.values()], names=["component", *levels])
