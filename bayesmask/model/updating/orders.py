"""Join an export of work orders to a fit's log. It covers a window of dates, and lists the fleet as it then stood."""

from dataclasses import replace

import numpy as np

from bayesmask.data.history import last_rows
from bayesmask.data.records import Records
from bayesmask.data.units import DAY, SECONDS
from bayesmask.model.updating.logs import numbered_systems, with_events
from bayesmask.model.updating.units import SAME_AGE
from bayesmask.reading.logs.orders import UNKNOWN_RENEWALS
from bayesmask.text import listing


def date_column(data: Records) -> str | None:
    """Name the column that dated these records, if they were read as work orders."""
    return next((heading.name for heading in data.headings if heading.role == "date"), None)


def with_orders(old: Records, new: Records) -> tuple[Records, Records]:
    """Return the joined log, and the export without any warning that the fit's records answer."""
    assert old.history and new.history and new.unit
    serials, system = numbered_systems(old, new)
    of_old, of_new = np.split(system, [len(old)])
    ends, starts = np.zeros(system.max() + 1), np.full(system.max() + 1, np.inf)
    np.maximum.at(ends, of_old, old.rows.time)
    np.minimum.at(starts, of_new, np.where(new.rows.time > new.rows.entry, new.rows.entry, np.inf))
    # One window ends on 31 December and the next begins on 1 January. Their dates are a day apart, with no gap.
    unbroken = starts <= (ends + DAY / SECONDS[new.unit]) * (1 + SAME_AGE)

    was_event = old.rows.failed | old.history.replaced.any(axis=1)
    closing = np.isin(np.arange(len(old)), last_rows(of_old, old.rows)) & ~was_event & unbroken[of_old]
    old = replace(old, rows=replace(old.rows, time=np.where(closing, np.fmax(ends, starts)[of_old], old.rows.time)))

    # An order before the window is there only for the parts' ages, which the fit's record of it gives already.
    known = set(zip(of_old[was_event], old.rows.time[was_event].round(6), strict=True))
    repeated = np.array([key in known for key in zip(of_new, new.rows.time.round(6), strict=True)])
    repeated &= ~new.rows.failed & (new.rows.time < starts[of_new]) & np.isfinite(starts[of_new])
    joined = with_events(old, new.take(np.flatnonzero(~repeated)))

    assert old.history and new.history
    was_retired = np.isin(old.history.system, old.history.retired)
    retired = np.isin(of_old, of_new[np.isin(new.history.system, new.history.retired)])
    listed, new_ends = np.isin(of_old, of_new), np.zeros(len(ends))
    np.maximum.at(new_ends, of_new, new.rows.time)
    disagreements = {
        "Some systems that were in service are not in the new export ({}). A forecast still counts them, from their "
        "last known ages. If they were retired, give it the others with survivors=. If they ran on, add them to the "
        "roster.": ~was_retired & ~listed,
        "Some systems had been retired, but the new export has them in service later ({}), and is believed. If they "
        "stayed retired, write the dates in its roster.": was_retired & (new_ends > ends * (1 + SAME_AGE))[of_old],
        "Some systems were retired at ages that the fit's records watch them beyond ({}). That time still counts, "
        "which makes lives look too long. Read the whole export with the new roster, and fit that.": retired
        & (new_ends < ends * (1 - SAME_AGE))[of_old],
    }
    warnings = tuple(
        text.format(listing(map(repr, serials[: len(old)][which].unique()), most=5))
        for text, which in disagreements.items()
        if which.any()
    )
    if (unbroken | np.isinf(starts)).all():
        new = replace(new, warnings=tuple(text for text in new.warnings if not text.startswith(UNKNOWN_RENEWALS)))
    return replace(joined, warnings=warnings), new
