"""Other records as a prior: the power prior of Ibrahim and Chen (2000), Statistical Science 15(1)."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from bayesmask.data import MaskedData
from bayesmask.families.family import check_copies
from bayesmask.masking import BySet, Mechanism, resolve
from bayesmask.reading.reader import DataSource, read_data
from bayesmask.text import require_known


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Earlier:
    """Earlier records, such as the last design's field data or a bench test, for ``SeriesModel(earlier=...)``.

    Their likelihood is raised to the power ``weight``, and multiplies the prior. Parts are matched by name. A part of
    the model that the records do not have was not at risk in them. A part that only they have gets a life of its own,
    which is not reported. Their ages are converted to the model's unit if both units are known.

    Parameters
    ----------
    data
        A `MaskedData`, or anything that `read_data` reads. Name any part that was at risk and never failed with
        ``read_data(..., components=[...])``.
    weight
        What one of their units counts for beside a new one, from 0 (nothing) to 1 (as much).
    copies
        How many copies of a part each of their units held, as in ``{"bearing": 1}`` for single bearings on a bench.
        Records that have all the model's parts are taken to have its copies.
    masking
        How their candidate sets arose, with no unknown parameters. By default it is as in the model if they have just
        the model's parts and some masked failure, and otherwise ignorable.

    Examples
    --------
    A supplier's test of one part tells it from another that the field records always list with it:

    >>> field = pd.DataFrame({"time": [30, 50, 80], "status": "exact", "candidates": "A|B"})
    >>> bench = pd.DataFrame({"time": [90, 200], "status": ["exact", "right"], "candidates": ["A", ""]})
    >>> bm.SeriesModel(field, "exponential", earlier=bm.priors.Earlier(bench, weight=0.5)).identifiability.identified
    True
    """

    data: MaskedData
    weight: float
    copies: Mapping[str, int]
    masking: Mechanism | None

    def __init__(
        self,
        data: DataSource,
        weight: float = 1.0,
        *,
        copies: Mapping[str, int] | None = None,
        masking: Mechanism | None = None,
    ) -> None:
        if isinstance(weight, bool) or not isinstance(weight, Real) or not 0 <= float(weight) <= 1:
            raise ValueError(f"weight must be a number from 0 to 1; got {weight!r}.")
        if hasattr(data, "result") and hasattr(data, "model"):
            raise TypeError("Earlier takes records, not a fit. Give it the fit's records: Earlier(fit.model.data).")
        if not isinstance(copies, Mapping | None):
            raise TypeError("copies maps a component to its number, as in {'bearing': 1}.")
        data = read_data(data)
        require_known("component of the earlier records", copies or (), data.components)
        for number in (copies or {}).values():
            check_copies(number)
        if masking is not None and (isinstance(masking, BySet) or resolve(masking).unknowns(data.components)):
            raise ValueError("The masking of earlier records cannot have parameters to estimate. Give it numbers.")
        copies = {name: int(number) for name, number in (copies or {}).items()}
        vars(self).update(data=data, weight=float(weight), copies=copies, masking=masking)

    def __repr__(self) -> str:
        return f"Earlier({self.data.records.headline().removesuffix('.')}, weight={self.weight:g})"

    def changed(self, **changes: Any) -> "Earlier":  # noqa: ANN401
        return Earlier(**{**vars(self), **changes})
