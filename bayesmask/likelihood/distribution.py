"""The masked series system as a PyMC distribution."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions.distribution import Distribution

from bayesmask import censoring as schemes
from bayesmask import masking as mechanisms
from bayesmask.data import MaskedData
from bayesmask.engine.graph import folded
from bayesmask.engine.maths import Tensor
from bayesmask.errors import FitWarning
from bayesmask.families import Lifetime
from bayesmask.likelihood import packed
from bayesmask.likelihood.covariates import Column
from bayesmask.likelihood.exposure import structure_for, with_past_exposure
from bayesmask.likelihood.formula import Formula
from bayesmask.likelihood.nodes import Likelihood
from bayesmask.likelihood.observed import Observed
from bayesmask.likelihood.parts import Parts
from bayesmask.likelihood.pointwise import aligned
from bayesmask.likelihood.quadrature import PANELS
from bayesmask.likelihood.random_variable import MaskedSeriesRV, SeriesSettings
from bayesmask.likelihood.simulate_symptoms import SymptomScheme
from bayesmask.likelihood.symptoms import Symptom, symptom_codes, with_symptoms
from bayesmask.reading.reader import warn_of


class Prepared(NamedTuple):
    """A `SeriesModel`'s parameters, which it gives in place of a mapping of lifetimes."""

    formula: Formula
    table: Tensor
    columns: tuple[Column, ...]
    diagnosis: mechanisms.Mechanism | None = None
    symptoms: SymptomScheme = SymptomScheme()


class ModelOfData(Protocol):
    """What is needed of a `SeriesModel`, which this layer cannot import."""

    data: MaskedData
    problem: Any


def _prepare(
    parts: Mapping[str, Lifetime] | Prepared,
    observed: object,
    data: object,
    masking: mechanisms.Mechanism | None = None,
    panels: int = PANELS,
) -> tuple[Observed, Prepared]:
    """Return the rows and the parameters, with the same components in the same order."""
    if isinstance(parts, Prepared):
        return data if isinstance(data, Observed) else Observed.of(observed, data, parts.formula.names), parts
    lives = Parts.of(parts, pd.DataFrame())
    rows = Observed.of(observed, data, lives.names)
    if rows.records is not None:
        records, lives = aligned(rows.records, parts)
        rows = rows._replace(records=records)
        warn_of(records.unused_warnings({name for column in lives.columns for name in column.inputs}))
    structure = lives.live_structure()
    if rows.fixed is not None and rows.repaired:
        structure = structure_for(structure, rows.fixed, rows.inputs(lives.columns)[0].T)
    elif rows.repaired:
        structure = structure.with_head_starts()
        if any(part.accumulates for part in structure.parts):
            warnings.warn(
                "Packed rows do not say which system they belong to, so with effect='aft' each row's covariates are "
                "taken to have held since the part was new. If they change within a system, the likelihood is wrong: "
                "give the log itself as observed=.",
                FitWarning,
                stacklevel=3,
            )
    formula = Formula(structure, mechanisms.resolve(masking), lives.names, panels)
    return rows, Prepared(formula, lives.symbolic_values(formula.masking), lives.columns)


class MaskedSeries(Distribution):
    """The records of a series system with masked causes, as an observed variable of your own PyMC model.

    ``bm.MaskedSeries("y", parts, observed=data)``. Each row is a vector: time, upper, status (0 exact,
    1 right, 2 left, 3 interval), entry, count, cause (-1 if unconfirmed) and an indicator per component, with
    components sorted by name. A row of a repair log ends with the system's age when each was last renewed.
    A row's log-probability has the cause summed out, and is multiplied by its count. A predictive draw
    is one new unit for each row, with that row's age at entry and covariates.

    Parameters
    ----------
    parts
        Each component's life. A value may be a number or a PyMC variable, with one value for all rows or
        one per row: ``bm.Weibull(shape, scale[site])``.
    observed
        A `MaskedData`, or anything that `read_data` reads; or rows from `MaskedSeries.pack`, as an array, a
        `pm.Data` or a `pm.Minibatch`.
    data
        Records that supply the covariates which ``observed`` lacks; without ``observed``, they set the rows. Where
        the rows can change, a mapping from each coefficient's name to a `pm.Data` or `pm.Minibatch`.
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

    Examples
    --------
    >>> import pymc as pm
    >>> data = bm.load_example("pumps")
    >>> with pm.Model() as model:
    ...     parts = {name: bm.Weibull(1.5, pm.LogNormal(name, 7, 1)) for name in data.components}
    ...     records = bm.MaskedSeries("records", parts, observed=data)
    >>> model.observed_RVs
    [records]
    """

    rv_type = MaskedSeriesRV

    def __new__(
        cls,
        name: str,
        parts: Mapping[str, Lifetime] | Prepared,
        *,
        observed: MaskedData | pd.DataFrame | str | ArrayLike | Tensor | None = None,
        dims: str | Sequence[str] | None = None,
        **options: Any,  # noqa: ANN401
    ) -> Tensor:
        model = pm.modelcontext(None)
        settings = {name: options.pop(name) for name in ("masking", "panels") if name in options}
        rows, prepared = _prepare(parts, observed, options.pop("data", None), **settings)
        if rows.value is not None:
            observed, dims = rows.value, dims or model.named_vars_to_dims.get(rows.value.name)
            if not {"size", "shape"} & options.keys():
                options["shape"] = tuple(rows.value.shape)  # which follows `pm.set_data`
        elif observed is not None and rows.fixed is not None:
            records, symptoms = rows.fixed, symptom_codes(prepared.formula.symptoms, rows.fixed)
            observed = packed.pack(records.rows, records.components, records.births, symptoms)
        if dims is None and (rows.fixed is not None or getattr(observed, "ndim", None) == 2):
            dims = f"{name}_row"
        if dims is not None:
            dims = [dims] if isinstance(dims, str) else list(dims)
            dims = [*dims, f"{name}_field"] if len(dims) == 1 else dims
            if dims[-1] not in model.coords:
                model.add_coord(
                    dims[-1], packed.labels(prepared.formula.names, rows.repaired, prepared.formula.symptoms)
                )
            if rows.fixed is not None and dims[0] not in model.coords:
                model.add_coord(dims[0], np.arange(len(rows.fixed)))
        return super().__new__(cls, name, prepared, data=rows, observed=observed, dims=dims, **options)

    @classmethod
    def dist(
        cls,
        parts: Mapping[str, Lifetime],
        *,
        data: MaskedData | pd.DataFrame | str | Mapping[str, Tensor] | None = None,
        masking: mechanisms.Mechanism | None = None,
        censoring: schemes.Scheme | Lifetime | ArrayLike | None = None,
        panels: int = PANELS,
        **options: object,
    ) -> Tensor:
        """Make the distribution outside a model, for `pm.logp` and `pm.draw`.

        Parameters
        ----------
        parts, masking, censoring, panels
            As for `MaskedSeries`.
        data
            Records that set the rows, with their covariates and ages at entry.
        **options
            What any PyMC distribution takes, such as ``size``.

        Returns
        -------
        TensorVariable
            A random variable whose last axis holds the fields of a packed row.

        Examples
        --------
        >>> bm.MaskedSeries.dist({"A": bm.Weibull(2, 900), "B": bm.Exponential(0.001)}, size=5).type.shape
        (5, 8)
        """
        rows, (formula, table, columns, diagnosis, symptoms) = _prepare(parts, None, data, masking, panels)
        scheme = schemes.resolve(censoring)
        x, entry = rows.inputs(columns)
        if rows.fixed is not None:
            n = len(rows.fixed)
            plain = replace(formula, structure=replace(formula.structure, has_head_starts=False))
            Likelihood.of(plain.snapshot(), rows.fixed, np.zeros((0, n)))  # refuses impossible rows
            if table.ndim > 1 and (given := table.type.shape[-2]) not in (None, 1, n):
                raise ValueError(f"parts has {given} values for a parameter, but the data have {n} rows.")
        if isinstance(scheme, schemes.Fraction):
            raise ValueError("A censored fraction depends on the parameters. Give MaskedSeries a censoring time.")
        if rows.repaired:
            births = rows.births(formula.names)
            if rows.fixed is not None:
                x = with_past_exposure(formula.structure, rows.fixed, x.T).T
            x = folded(pt.concatenate([x, births], axis=-1)) if columns else births
        records = rows.records if rows.covariates is None else None
        design = SeriesSettings(formula, scheme, columns, records, diagnosis, rows.repaired, symptoms)
        return super().dist([table, x, entry], design=design, **options)

    @classmethod
    def rv_op(
        cls, table: Tensor, x: Tensor, entry: Tensor, *, design: SeriesSettings, size: Tensor = None, rng: Tensor = None
    ) -> Tensor:
        rng = pt.random.shared_rng(seed=None) if rng is None else rng
        return MaskedSeriesRV(design)(table, x, entry, size=size, rng=rng, return_next_rng=True)[1]

    @staticmethod
    def pack(data: MaskedData) -> np.ndarray:
        """Write data as the matrix of numbers that `pm.logp`, `pm.Data` and `pm.Minibatch` take.

        Parameters
        ----------
        data
            The records. Their covariates are not packed.

        Returns
        -------
        numpy.ndarray
            Rows x fields, with the fields that `MaskedSeries` lists.

        Examples
        --------
        >>> frame = pd.DataFrame({"time": [5.0, 7.0], "status": "exact", "candidates": ["A", "A|B"]})
        >>> bm.MaskedSeries.pack(bm.read_data(frame))[0].tolist()
        [5.0, 0.0, 0.0, 0.0, 1.0, -1.0, 1.0, 0.0]
        """
        return packed.pack(data.records.rows, data.components, data.records.births)

    @staticmethod
    def unpack(draw: ArrayLike, like: MaskedData | ModelOfData) -> MaskedData:
        """Turn one predictive draw back into data.

        Parameters
        ----------
        draw
            Packed rows, as rows x fields.
        like
            The data that were observed, which supply the components and the other columns. They cannot be a log.
            If the draw is from a model with symptoms, give that `SeriesModel` in their place.

        Returns
        -------
        MaskedData
            The drawn rows, marked as simulated.

        Examples
        --------
        >>> data = bm.load_example("pumps")
        >>> bm.MaskedSeries.unpack(bm.MaskedSeries.pack(data), like=data).n_failures == data.n_failures
        True
        """
        symptoms: tuple[Symptom, ...] = ()
        if not isinstance(like, MaskedData):
            symptoms, like = like.problem.formula.symptoms, like.data
        if like.records.history:
            raise ValueError(
                "A draw for a log redraws each period given the real history, so its rows do not join up into a log. "
                "For whole logs, use bm.simulate or diagnostics.posterior_predictive."
            )
        draw, shape = np.asarray(draw), (len(like), len(packed.labels(like.components, False, symptoms)))
        if draw.shape != shape:
            raise ValueError(
                f"A draw like these data has shape {shape}, with the same components; got {draw.shape}. If it has "
                "symptoms, give the model as like=."
            )
        records = like.records.simulated(packed.unpack(draw, like.components))
        return MaskedData(with_symptoms(records, symptoms, draw[:, shape[1] - len(symptoms) :].T.astype(int)))
