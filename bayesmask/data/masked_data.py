"""The table of records, as users see it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from bayesmask.data.records import Records
from bayesmask.text import Printable, Section, counted, grouped, listing


@dataclass(frozen=True, eq=False, repr=False)
class MaskedData(Printable):
    """Failure and censoring records with candidate sets. Immutable; made by `read_data` or `simulate`.

    Attributes
    ----------
    components
        The component names, in the order that every result uses.
    notes
        What the reader inferred about the file, in plain sentences.

    Examples
    --------
    >>> data = bm.read_data(pd.DataFrame({"time": [5, 8, 9], "cause": ["A|B", "A", ""]}))
    >>> data.components, data.n_units, data.n_failures
    (('A', 'B'), 3, 2)
    """

    records: Records

    def __len__(self) -> int:
        return len(self.records)

    @property
    def components(self) -> tuple[str, ...]:
        return self.records.components

    @property
    def notes(self) -> tuple[str, ...]:
        return self.records.notes

    @property
    def n_units(self) -> int:
        """The number of units, counts included. In a log of repairs, the number of systems."""
        return self.records.n_units

    @property
    def n_failures(self) -> int:
        """The number of failures."""
        return self.records.n_failures

    def to_frame(self) -> pd.DataFrame:
        """Convert the records to a frame.

        Returns
        -------
        pandas.DataFrame
            The standard columns and then all others, in the input's row order.

        Examples
        --------
        >>> list(bm.load_example("pumps").to_frame().columns)[:4]
        ['time', 'upper', 'status', 'candidates']
        """
        return self.records.to_frame()

    def merge(self, groups: Mapping[str, Sequence[str]]) -> "MaskedData":
        """Treat each group of components as one, under a new name.

        Parameters
        ----------
        groups
            Each new name, with the components that it stands for.

        Returns
        -------
        MaskedData
            The same records, with fewer components.

        Examples
        --------
        >>> data = bm.read_data(pd.DataFrame({"time": [5, 8], "cause": ["A|B", "C"]}))
        >>> data.merge({"board": ["A", "B"]}).components
        ('board', 'C')
        """
        return MaskedData(self.records.merge(groups))

    def _sections(self) -> Sequence[Section]:
        rows = self.records.rows
        labels = pd.Index(self.records.set_labels(), name="candidates")
        counts = pd.Series(rows.set_counts().round().astype(int), labels)
        counts = counts[counts > 0].sort_values(ascending=False, kind="stable")
        unit = f" {self.records.unit}" if self.records.unit else ""
        facts = [
            f"Components: {listing(self.components, most=50)}.",
            f"Times run from {grouped(rows.time.min())} to {grouped(rows.last_seen.max())}{unit}.",
        ]
        units = self.records.units
        entries = pd.Series(rows.entry).groupby(units.of_row).min() if self.records.history else rows.entry
        if late := units.counts[entries > 0].sum():
            facts.append(f"{counted(late, 'unit')} came under observation after age 0 (left truncation).")
        if confirmed := rows.count[rows.cause >= 0].sum():
            facts.append(f"{counted(confirmed, 'failure')} had the cause confirmed afterwards.")
        if len(self.records.extra.columns):
            facts.append(f"Other columns: {listing(self.records.extra.columns)}.")
        if len(counts) > 15:
            facts.append(f"The table shows the commonest 15 of {len(counts):,} candidate sets.")
        table = counts.head(15).to_frame("failures")
        return [
            f"MaskedData: {self.records.headline()}",
            [*facts, *self.records.unused_warnings(()), *self.notes],
            table,
        ]
