"""Add a later warranty chart. A chart holds each cohort's whole past, so it replaces the cohorts that it has."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from bayesmask.data.joining import join_columns, join_rows
from bayesmask.data.records import Records
from bayesmask.data.rows import EXACT
from bayesmask.errors import DataError
from bayesmask.text import counted, listing


def with_chart(old: Records, new: Records) -> Records:
    """Keep the cohorts that only the old chart has, and take all others from the new one."""
    if old.warranty != new.warranty:
        raise DataError(f"The fit's chart was read with limit={old.warranty}. Read the new one so too.")
    if old.n_failures and new.n_failures and ages_of(old) != ages_of(new):
        raise DataError(f"The fit's chart was read with ages={ages_of(old)!r}. Read the new one so too.")
    then, now = _cohorts(old), _cohorts(new)
    common = then.index.intersection(now.index, sort=False)
    if len(
        less := common[
            (now["watched"][common] < then["watched"][common]) | (now["entry"][common] > then["entry"][common])
        ]
    ):
        raise DataError(
            f"The new chart shows less of cohort {listing(less, most=5)} than the fit's does. Give the whole chart as "
            "it stands now, with the earlier periods' returns too."
        )
    warnings = []
    if not len(common):
        warnings.append(
            "The new chart has none of the fit's cohorts, so all its cohorts are added. If they are the same ones "
            "under other labels, they now count twice: fit the new chart alone."
        )
    known = new.rows.failed & (new.rows.last_seen <= new.extra["cohort"].map(then["watched"]).to_numpy(float))
    returns = pd.Series(new.rows.count * known).groupby(new.extra["cohort"].to_numpy()).sum()
    # In an extract, a cohort's units are those shipped less an estimate of its unseen failures, which may change.
    recounted = (now["units"][common] != then["units"][common]) & (then["entry"][common] == 0)
    if len(unlike := common[recounted | (returns[common] < then["returns"][common])]):
        warnings.append(
            f"For cohort {listing(unlike, most=5)}, the new chart has another number shipped than the fit's, or fewer "
            "returns in the same periods. The new figures replace the old. If the charts are of different units, put "
            "them in one chart and fit that."
        )
    kept = old.take(np.flatnonzero(~old.extra["cohort"].isin(common)))
    note = f"They bring {counted(len(common), 'cohort')} up to date, and add {len(now) - len(common):,}."
    rows, extra = join_rows([kept.rows, new.rows]), join_columns([kept.extra, new.extra])
    return replace(old, rows=rows, extra=extra, shipments=new.shipments, notes=(note,), warnings=tuple(warnings))


def ages_of(chart: Records) -> Literal["interval", "end"]:
    """Tell the ``ages=`` with which a chart was read."""
    return "end" if (chart.rows.status == EXACT).any() else "interval"


def _cohorts(chart: Records) -> pd.DataFrame:
    rows = chart.rows
    table = {"units": rows.count, "returns": rows.count * rows.failed, "watched": rows.last_seen, "entry": rows.entry}
    totals = {"units": "sum", "returns": "sum", "watched": "max", "entry": "min"}
    return pd.DataFrame(table).groupby(chart.extra["cohort"].to_numpy(), sort=False).agg(totals)
