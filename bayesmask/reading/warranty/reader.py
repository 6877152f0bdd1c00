"""Read a chart of shipments and warranty returns."""

import os
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Literal

import numpy as np
import pandas as pd

from bayesmask.data import MaskedData
from bayesmask.data.records import Heading, Records, Shipment
from bayesmask.data.rows import EXACT, INTERVAL, LEFT, RIGHT, Rows, index_sets
from bayesmask.data.units import SECONDS
from bayesmask.errors import DataError
from bayesmask.reading.columns.candidates import Cells, candidate_sets, find_components, read_cells
from bayesmask.reading.columns.roles import Layout
from bayesmask.reading.flags import remedy
from bayesmask.reading.reader import given_components, warn_of
from bayesmask.reading.warranty.ages import Ages, find_ages
from bayesmask.reading.warranty.batches import other_columns
from bayesmask.reading.warranty.cells import Chart, read_chart
from bayesmask.reading.warranty.roles import find_roles
from bayesmask.reading.warranty.table import find_chart
from bayesmask.reading.warranty.transposed import TransposedGrid
from bayesmask.reading.warranty.wording import setting
from bayesmask.text import counted, listing

_CONVENTIONS = {
    "interval": "a return in a cohort's k-th period failed at some age between k - 1 and k",
    "end": "a return in a cohort's k-th period failed at exactly age k",
}


def read_warranty(
    source: str | os.PathLike[str] | pd.DataFrame | object,
    ages: Literal["interval", "end"] = "interval",
    limit: float | None = None,
    *,
    components: Iterable[str] | None = None,
    columns: Literal["calendar", "ages"] | None = None,
    lag: int | None = None,
    blanks: Literal["zero"] | None = None,
    before: Literal["unwatched", "zero"] | None = None,
    by: str | Sequence[str] | None = None,
    cohort: str | None = None,
    shipped: str | None = None,
    candidates: str | None = None,
    period: str | None = None,
    returns: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    set_separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> MaskedData:
    """Read a triangular ("Nevada") chart of shipments and returns, or the same records in long form.

    Each row is a cohort: its period, the number shipped, and its returns in each period. The cohorts may be columns
    instead. With a column of candidate sets a cohort has several rows, and its number shipped counts once. It may also
    have a row for each plant or model, with its own number. Ages are counted in the chart's periods.

    Parameters
    ----------
    source
        A file or a frame, as in `read_data`.
    ages
        ``"interval"``: a return in a cohort's k-th period failed between ages k - 1 and k. ``"end"``: it failed at
        exactly k. The same chart may give a Weibull shape of 1.4 or 2.5.
    limit
        The warranty's length, in whole periods. Survivors are censored there. Later returns count as survivors, with
        a warning.
    columns
        Whether the periods of return follow the ``"calendar"`` or are ``"ages"``, where the chart does not show it.
    lag
        0 if a cohort's first period of service is that of its shipment, 1 if it is the next, and so on. By default
        the filled cells show it.
    blanks
        ``"zero"`` if a blank or a dash inside the triangle means no returns.
    before
        What happened in any periods of service before the chart's first period of return. ``"unwatched"``: the chart
        is an extract of later claims. ``"zero"``: nothing came back. By default they are unwatched, with a warning.
    by
        The columns, such as a plant, whose values each have their own number shipped within a cohort. By default the
        numbers show it.
    cohort, shipped, candidates, period, returns
        The column for each role, where its name is not recognised. The last two are for long form. ``cohort=""`` takes
        the rows as successive cohorts.
    components, dayfirst, decimal, separator, set_separator, encoding, sheet
        As in `read_data`.

    Returns
    -------
    MaskedData
        A counted row for each cell with returns and for each cohort's survivors. The cohort and the chart's other
        columns are kept, for covariates and groups.

    Raises
    ------
    DataError
        Naming the cell, for more returns than shipments or a gap in the periods; or with the argument that settles
        an ambiguity.

    Warns
    -----
    DataWarning
        If returns lie beyond the limit, or the chart may not mean what was read.

    Examples
    --------
    >>> rows = [["2024-01", 100, 3, 3], ["2024-02", 140, None, 2]]
    >>> data = bm.read_warranty(pd.DataFrame(rows, columns=["cohort", "shipped", "2024-01", "2024-02"]))
    >>> data.n_units, data.n_failures
    (240, 8)
    """
    _check_choice("ages", ages, *_CONVENTIONS)
    _check_choice("columns", columns, "calendar", "ages", None)
    _check_choice("blanks", blanks, "zero", None)
    _check_choice("before", before, "unwatched", "zero", None)
    _check_choice("decimal", decimal, ".", ",", None)
    if limit is not None and not (isinstance(limit, Real) and limit >= 1 and float(limit).is_integer()):
        raise DataError(f"limit is the warranty's length, a whole number of the chart's periods; got {limit!r}.")
    if lag is not None and not (isinstance(lag, Integral) and lag >= 0):
        raise DataError(f"lag is the number of periods from shipping to service, 0 or more; got {lag!r}.")
    known, end = given_components(components), np.inf if limit is None else float(limit)

    grid, above = find_chart(source, shipped, separator, encoding, sheet)
    given = {"cohort": cohort, "shipped": shipped, "candidates": candidates, "period": period, "returns": returns}
    chart = read_chart(grid, find_roles(grid, given, [by] if isinstance(by, str) else by), dayfirst, decimal)
    names, listed, sets = _read_sets(chart, set_separator, known)
    timing = find_ages(chart, above, columns, lag, blanks == "zero", end, before)
    age, unit = timing.of_cells, timing.unit
    _check_shipments(chart, age)
    if (late := (chart.returns > 0) & (age > end)).any():
        grid.warnings.append(
            f"Left out {counted(chart.returns[late].sum(), 'return')} beyond limit={end:g} ({chart.where(late)}). "
            "Those units count as having survived the warranty."
        )
    of_rows, of_batches = other_columns(grid, chart.roles, chart.batches, decimal)
    shipments = _not_yet_watched(chart, timing, of_batches)
    if new := listing(dict.fromkeys(shipment.cohort for shipment in shipments if shipment.units)):
        grid.notes.append(f"No period has been watched yet for cohort {new}, so its units count only in forecasts.")

    table = _tally(chart, np.where(late, 0, age), timing._replace(watched=np.minimum(timing.watched, end)), listed)
    other = next(name for name in _CONVENTIONS if name != ages)
    convention = (
        f"Ages are in {unit or 'periods of the chart'}. With ages={ages!r}, {_CONVENTIONS[ages]}. That choice matters: "
        f"ages={other!r} can give a quite different shape and forecast."
    )
    notes = [*grid.warnings, convention, *grid.notes]
    if limit is not None:
        notes.append(f"The warranty ends at age {end:g}, and no unit counts as watched beyond it.")
    warn_of(grid.warnings)
    records = Records(
        names,
        _rows(table, sets, ages),
        _extra(chart, table, of_rows, of_batches),
        tuple(notes),
        _lines(chart, table),
        tuple(grid.warnings),
        unit if unit in SECONDS else None,
        None if limit is None else end,
        shipments=shipments,
        is_chart=True,
        headings=_headings(chart, of_rows),
    )
    return MaskedData(records)


def _not_yet_watched(chart: Chart, timing: Ages, others: pd.DataFrame) -> tuple[Shipment, ...]:
    """List the batches with no period watched. Each cohort starts service one period after the cohort before it."""
    watched, ranks = timing.watched, chart.ranks
    starts_now = (watched + ranks)[watched > 0].max(initial=0)
    delays = np.maximum(ranks - starts_now, 0) * (chart.cohorts.unit in ("", timing.unit))
    new = np.flatnonzero((watched == 0) & ((chart.shipped > 0) | (ranks >= starts_now)))
    columns = [{name: _plain(values.iloc[i]) for name, values in others.items()} for i in new]
    return tuple(
        Shipment(str(chart.labels[i]), float(chart.shipped[i]), float(delays[i]), each or None)
        for i, each in zip(new, columns, strict=True)
    )


def _plain(value: object) -> object:
    """Convert a cell to a number or text, which a saved fit can hold."""
    if pd.isna(value) is True:
        return None
    return np.asarray(value).item() if isinstance(value, int | float | np.number | np.bool_) else str(value)


def _check_choice(name: str, value: object, *choices: str | None) -> None:
    if value not in choices:
        raise DataError(f"{name} must be {listing(map(repr, choices), 'or')}, not {value!r}.")


def _read_sets(
    chart: Chart, separator: str | None, known: tuple[str, ...]
) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
    """Return the components, each row's index into the distinct sets, and those sets."""
    grid, column = chart.grid, chart.roles.candidates
    layout = Layout({"candidates": column} if column else {})
    cells = read_cells(grid, layout, "candidates", separator, known)
    failed = (chart.returns > 0).any(axis=1)
    if column:
        grid.reject(cells.rows("survived") & failed, column, "{} contradicts a return")
    # A part that is listed with no returns is still a part.
    names, indices = find_components(grid, layout, [cells], failed | cells.rows("named"), known)
    grid.raise_problems()
    listed, sets = candidate_sets(grid, cells, failed, indices, len(names))
    _check_repeats(chart, cells, failed)
    return names, listed, sets


def _check_repeats(chart: Chart, cells: Cells, failed: np.ndarray) -> None:
    """Refuse rows that would count the same returns twice."""
    grid, roles = chart.grid, chart.roles
    rows = chart.filled.any(axis=1)
    keys = pd.DataFrame({"batch": chart.batch, "period": chart.periods.index[:, 0], "set": cells.codes})
    twice = keys[rows].duplicated().reindex(keys.index, fill_value=False).to_numpy()
    same = ["cohort", *(column.name for column in chart.batches.by), *(["period"] if roles.period else [])]
    why = f"an earlier {grid.ROW} has the same {listing([*same, 'candidate set'] if cells.column else same)}. "
    why += "Merge them and add up their returns, and also their numbers shipped if they are separate shipments"
    if len(roles.others) > len(chart.batches.by):
        why += (
            f". If each has its own number shipped, name the {grid.COLUMN}s that tell them apart with {setting('by')}"
        )
        why += "" if cells.column else f". If they differ in cause, name that {grid.COLUMN} with {remedy('candidates')}"
    grid.reject(twice, roles.cohort or roles.shipped, why)
    if cells.column:
        returns = pd.DataFrame(np.nan_to_num(chart.returns))
        together = returns.groupby([keys["batch"], keys["period"]]).transform("sum")
        sums = pd.Series((2 * returns == together).all(axis=1))
        vague = cells.rows("blank") | cells.column.among({"all"})
        # One such row may be chance. It is a total if all of them are.
        if (suspect := vague & failed).any() and sums[suspect].all():
            why = (
                f"this {grid.ROW} is the sum of its cohort's other {grid.ROW}s. Write 'Total' here, or '?' if the "
                "causes are unknown"
            )
            grid.reject(suspect, cells.column, why)
    grid.raise_problems()


def _check_shipments(chart: Chart, age: np.ndarray) -> None:
    """Name the cell at which a cohort's returns first pass its shipments."""
    row, column = np.nonzero(chart.returns > 0)
    order = np.argsort(age[row, column], kind="stable")
    row, column = row[order], column[order]
    counts, batch = chart.returns[row, column], chart.batch[row]
    so_far, shipped = pd.Series(counts).groupby(batch).cumsum().to_numpy(), chart.shipped[batch]
    for i in np.flatnonzero((so_far > shipped) & (so_far - counts <= shipped)):
        why = f"{{}} brings the cohort's returns to {so_far[i]:,.0f}, more than the {shipped[i]:,.0f} shipped"
        chart.grid.reject(np.arange(len(age)) == row[i], chart.roles.returns[column[i]], why)
    chart.grid.raise_problems()


def _tally(chart: Chart, age: np.ndarray, timing: Ages, listed: np.ndarray) -> pd.DataFrame:
    """Make a row for each cell with returns above age 0, and one for each batch's survivors, whose set is -1."""
    row, column = np.nonzero((chart.returns > 0) & (age > 0))
    batch, counts = chart.batch[row], chart.returns[row, column]
    failures = {"batch": batch, "age": age[row, column], "set": listed[row], "count": counts, "row": row}
    each = np.arange(len(chart.shipped))
    left = chart.shipped - np.bincount(batch, counts, len(each)) - timing.window.unseen
    survivors = {"batch": each, "age": timing.watched, "set": -1, "count": left, "row": chart.first_rows}
    table = pd.concat(
        [
            pd.DataFrame(failures).assign(column=column).sort_values(["age", "set"]),
            pd.DataFrame(survivors).assign(column=-1),
        ]
    )
    table["entry"] = timing.window.entry[table["batch"]]
    table = table[(table["count"] > 0) & (table["age"] > table["entry"])].sort_values("batch", kind="stable")
    if not len(table):
        raise DataError("The chart has no unit that was watched for a period.")
    return table.reset_index(drop=True)


def _extra(chart: Chart, table: pd.DataFrame, of_rows: pd.DataFrame, of_batches: pd.DataFrame) -> pd.DataFrame:
    """Give each row of the tally its cohort and the chart's other columns."""
    extra = of_rows.iloc[table["row"]].reset_index(drop=True)
    for name in extra.columns.difference(of_batches.columns):
        extra[name] = extra[name].mask(table["set"] < 0)
    extra.insert(0, "cohort", [chart.labels[i] for i in table["batch"]])
    return extra


def _headings(chart: Chart, of_rows: pd.DataFrame) -> tuple[Heading, ...]:
    """Say what became of each column of the chart."""
    roles = chart.roles
    named = {getattr(roles, role): role for role in ("cohort", "shipped", "candidates", "period", "total")}
    named |= dict.fromkeys(roles.returns, "returns")
    kept = dict(zip([roles.cohort, *roles.others], ["cohort", *of_rows.columns], strict=True))
    return tuple(
        Heading(column.name, named.get(column, "" if column in kept else "skipped"), kept.get(column, ""))
        for column in chart.grid.columns
    )


def _lines(chart: Chart, table: pd.DataFrame) -> np.ndarray | None:
    """Give each row of the tally its line in the file."""
    grid, roles = chart.grid, chart.roles
    if not grid.in_file:
        return None
    if isinstance(grid, TransposedGrid):
        return np.array([grid.lines[column.name] for column in (*roles.returns, roles.shipped)])[table["column"]]
    return grid.row_numbers[table["row"]]


def _rows(table: pd.DataFrame, sets: np.ndarray, ages: str) -> Rows:
    k, n = table["age"].to_numpy(float), len(table)
    entry = table["entry"].to_numpy(float)
    status = np.select([table["set"] < 0, np.full(n, ages == "end"), k == entry + 1], [RIGHT, EXACT, LEFT], INTERVAL)
    spans = status == INTERVAL
    listed, sets = index_sets(np.vstack([sets, np.zeros_like(sets[:1])])[table["set"]])
    time, upper, count = k - spans, np.where(spans, k, np.nan), table["count"].to_numpy(float)
    return Rows(time, upper, status.astype(np.int8), entry, count, np.full(n, -1, np.int16), listed, sets)
