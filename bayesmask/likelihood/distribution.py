"""The masked series system as a PyMC distribution."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import Distribution
from pytensor.tensor.random.op import RandomVariable

from bayesmask import censoring as schemes
from bayesmask import masking as mechanisms
from bayesmask.data import MaskedData
from bayesmask.data.rows import LEFT
from bayesmask.engine.maths import Tensor
from bayesmask.families import Lifetime
from bayesmask.families.formulas import INVERSE_LINKS
from bayesmask.likelihood import packed
from bayesmask.likelihood.covariates import Column, design
from bayesmask.likelihood.curves import Curves
from bayesmask.likelihood.draws import draw_units
from bayesmask.likelihood.formula import Formula
from bayesmask.likelihood.parts import Parts
from bayesmask.likelihood.pointwise import aligned
from bayesmask.likelihood.quadrature import PANELS
from bayesmask.likelihood.terms import Terms
from bayesmask.masking.mechanism import Failures

# Predictive draws use the same NumPy code as `simulate`, on purpose.
warnings.filterwarnings("ignore", "Numba will use object mode to run masked_series")


@dataclass(frozen=True, eq=False)
class _Design:
    formula: Formula
    scheme: schemes.Scheme
    spans: bool  # whether any row can be left- or interval-censored; if none, the graph needs no quadrature

    def __repr__(self) -> str:
        return ", ".join(self.formula.names)


class Prepared(NamedTuple):
    """A `SeriesModel`'s parameters, which it gives in place of a mapping of lifetimes."""

    formula: Formula
    table: Tensor
    columns: tuple[Column, ...]


def _prepare(parts: Any, data: Any, masking: Any = None, panels: int = PANELS) -> tuple[MaskedData | None, Prepared]:
    if isinstance(parts, Prepared):
        return data, parts
    data, lives = (None, Parts.of(parts, pd.DataFrame())) if data is None else aligned(data, parts)
    formula = Formula(lives.structure, mechanisms.resolve(masking), lives.names, panels)
    return data, Prepared(formula, lives.symbolic_table(formula.masking), lives.columns)


class MaskedSeriesRV(RandomVariable):
    """Draws packed rows from a table of parameters, covariates and an age at entry."""

    name = "masked_series"
    signature = "(s),(p),()->(f)"
    dtype = "float64"
    _print_name = ("MaskedSeries", "\\operatorname{MaskedSeries}")
    __props__ = (*RandomVariable.__props__, "design")

    def __init__(self, design: _Design, **props: Any) -> None:
        self.design = design
        super().__init__(**props)

    def __str__(self) -> str:
        return "masked_series_rv"

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple[int]:
        return (len(packed.FIELDS) + len(self.design.formula.names),)

    def rng_fn(self, rng: np.random.Generator, table: Any, x: Any, entry: Any, size: Any) -> np.ndarray:
        formula = self.design.formula
        shape = np.broadcast_shapes(table.shape[:-1], x.shape[:-1], entry.shape) if size is None else size
        entry = np.broadcast_to(entry, shape).flatten()
        table, x = (np.broadcast_to(a, (*shape, a.shape[-1])).reshape(len(entry), a.shape[-1]).T for a in (table, x))

        def diagnose(failures: Failures, failed: np.ndarray) -> np.ndarray:
            unknowns = formula.masking._unknowns(formula.names)
            if not unknowns:
                return formula.masking._draw(formula.names, failures, rng)
            listed = np.zeros(failures.lives.shape, bool)
            distinct, which = np.unique(table[-len(unknowns) :, failed].T, axis=0, return_inverse=True)
            for i, linked in enumerate(distinct):
                values = [INVERSE_LINKS[u.link](value) for u, value in zip(unknowns, linked, strict=True)]
                some = Failures(*(a[which == i] for a in failures))
                listed[which == i] = formula.masking._given(formula.names, values)._draw(formula.names, some, rng)
            return listed

        def observe(life: np.ndarray) -> Any:
            """One set of rows at a time, as a scheme may have a censoring time for each."""
            sets = zip(*(a.reshape(-1, *(shape[-1:] or (1,))) for a in (life, entry)), strict=True)
            return tuple(np.hstack([self.design.scheme._observe(lives, ages, rng) for lives, ages in sets]))

        units = draw_units(Curves.of(formula.structure, table[:, None], x), entry, observe, diagnose, rng)
        return packed.pack(units.rows, formula.names).reshape(*shape, -1)


class MaskedSeries(Distribution):
    """The records of a series system with masked causes, as an observed variable of your own PyMC model.

    ``bm.MaskedSeries("y", parts, observed=data)``. Each row is a vector: time, upper, status (0 exact,
    1 right, 2 left, 3 interval), entry, count, cause (-1 if unconfirmed) and an indicator per component, with
    components sorted by name.
    A row's log-probability has the cause summed out, and is multiplied by its count. A predictive draw
    is one new unit for each row, with that row's age at entry and covariates.

    Parameters
    ----------
    parts
        Each component's life. A value may be a number or a PyMC variable, with one value for all rows or
        one per row: ``bm.Weibull(shape, scale[site])``.
    observed
        A `MaskedData`, or anything that `read_data` reads. `MaskedSeries.dist` takes it as ``data``.
    masking
        A mechanism from `bm.masking`, whose settings may be PyMC variables. By default masking is
        ignorable, and predictive draws list the cause alone.
    censoring
        How predictive draws are observed, as in `simulate`. By default every failure is seen exactly.
    panels
        Quadrature panels for each left- or interval-censored row. The default suits any span; narrow
        intervals need only 2 or 3, and sample that much faster.
    dims
        The name of the rows' dimension, and optionally that of the fields within a row.
    """

    rv_type = MaskedSeriesRV

    def __new__(
        cls,
        name: str,
        parts: Mapping[str, Lifetime] | Prepared,
        *,
        observed: Any = None,
        dims: Any = None,
        **options: Any,
    ) -> Tensor:
        model = pm.modelcontext(None)
        settings = {name: options.pop(name) for name in ("masking", "panels") if name in options}
        data, prepared = _prepare(parts, options.pop("data", observed), **settings)
        if observed is not None and data is not None:
            observed = cls.pack(data)
        names = prepared.formula.names
        dims = [f"{name}_row"] if dims is None and data is not None else [dims] if isinstance(dims, str) else dims
        if dims is not None:
            dims = [*dims, f"{name}_field"] if len(dims) == 1 else list(dims)
            if dims[-1] not in model.coords:
                model.add_coord(dims[-1], [*packed.FIELDS, *(f"listed[{name}]" for name in sorted(names))])
            if data is not None and dims[0] not in model.coords:
                model.add_coord(dims[0], np.arange(len(data)))
        return super().__new__(cls, name, prepared, data=data, observed=observed, dims=dims, **options)

    @classmethod
    def dist(
        cls,
        parts: Mapping[str, Lifetime],
        *,
        data: Any = None,
        masking: mechanisms.Mechanism | None = None,
        censoring: Any = None,
        panels: int = PANELS,
        **options: Any,
    ) -> Tensor:
        """The distribution outside a model, for `pm.logp` and `pm.draw`; ``data`` sets its rows."""
        data, (formula, table, columns) = _prepare(parts, data, masking, panels)
        scheme = schemes.resolve(censoring)
        if data is None:
            x, entry, spans = design(pd.DataFrame(index=[0]), columns)[:, 0], np.array(0.0), True
        else:
            x, entry = design(data._extra, columns, data._where).T, data._rows.entry
            spans = bool((data._rows.status >= LEFT).any()) or scheme._inspects
            Terms.of(formula, data, x.T)  # refuses impossible rows
            if table.ndim > 1 and table.type.shape[-2] not in (None, 1, len(data)):
                raise ValueError(
                    f"parts has {table.type.shape[-2]} values for a parameter, but the data have {len(data)} rows."
                )
        if isinstance(scheme, schemes.Fraction):
            raise ValueError("A censored fraction depends on the parameters. Give MaskedSeries a censoring time.")
        return super().dist([table, x, entry], design=_Design(formula, scheme, spans), **options)

    @classmethod
    def rv_op(
        cls, table: Tensor, x: Tensor, entry: Tensor, *, design: _Design, size: Any = None, rng: Any = None
    ) -> Tensor:
        rng = pt.random.shared_rng(seed=None) if rng is None else rng
        return MaskedSeriesRV(design)(table, x, entry, size=size, rng=rng, return_next_rng=True)[1]

    @staticmethod
    def pack(data: MaskedData) -> np.ndarray:
        """The data as the matrix that `pm.logp` takes."""
        return packed.pack(data._rows, data.components)

    @staticmethod
    def unpack(draw: Any, like: MaskedData) -> MaskedData:
        """One predictive draw (rows x fields) as data, with the components and other columns of ``like``."""
        draw, shape = np.asarray(draw), (len(like), len(packed.FIELDS) + len(like.components))
        if draw.shape != shape:
            raise ValueError(f"A draw like these data has shape {shape}, with the same components; got {draw.shape}.")
        return replace(like, _rows=packed.unpack(draw, like.components), notes=("Simulated data.",), _lines=None)


@pm.logprob.abstract._logprob.register(MaskedSeriesRV)
def _logp(
    op: MaskedSeriesRV, values: list[Tensor], rng: Any, size: Any, table: Tensor, x: Tensor, entry: Any, **_: Any
) -> Tensor:
    (value,) = values
    like = pt.second(table[..., 0], pt.second(x.sum(axis=-1), value[..., 0]))

    def by_row(a: Tensor) -> Tensor:
        return pt.second(like[..., None], a).reshape((like.size, a.shape[-1]), ndim=2)

    shared = all(table.broadcastable[:-1])
    table = table.flatten()[:, None] if shared else by_row(table).T
    return packed.logp(op.design.formula, by_row(value), table, by_row(x).T, op.design.spans).reshape(
        like.shape, ndim=like.ndim
    )
