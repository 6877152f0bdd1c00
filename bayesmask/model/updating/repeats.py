"""Notice new records that repeat a fit's units, where neither serials nor entry ages say so."""

import numpy as np
from scipy import stats

from bayesmask.data.rows import EXACT, Rows

FEWEST_FAILURES, FEWEST_SURVIVORS = 3, 5  # fewer coincidences than these raise no suspicion
SUSPICIOUS = 0.01  # the chance, for new units, of so few early failures
DIGITS = 9  # to which two log ages must agree
_REMEDY = (
    "If so, they now count twice. Give both sets of records a column of serials; or give each such row the age at "
    "which it was last seen working, in a column 'entry'; or, if the new records hold everything, fit them alone. "
    "If they are all different units, say update(..., serial='')."
)


def warnings_of_repeats(old: Rows, new: Rows) -> tuple[str, ...]:
    """Warn if the new rows that start at age 0 look like units that the old ones already hold."""
    new = new.take(new.entry == 0)
    if not (len(old) and len(new)):
        return ()
    if repeated := _repeated_failures(old, new):
        return (
            f"The new records seem to repeat the fit's: {repeated:,} failures come again at the same ages. {_REMEDY}",
        )
    if old.count[~old.failed].sum() < FEWEST_SURVIVORS:
        return ()
    reason = _as_many(old, new) or _older_by_one_step(old, new) or _no_early_failures(old, new)
    return (f"Some of the fit's survivors seem to be reported again: {reason}. {_REMEDY}",) if reason else ()


def _among(ages: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.isin(np.log(ages).round(DIGITS), np.log(others).round(DIGITS))


def _repeated_failures(old: Rows, new: Rows) -> int:
    """Count the old ages of failure if nearly all come again, and the ages are too fine for that to be chance."""
    ages, again = (np.unique(rows.time[rows.status == EXACT]) for rows in (old, new))
    repeated = int(_among(ages, again).sum())
    seldom_tied = (
        len(ages) > 0.8 * old.count[old.status == EXACT].sum()
        and len(again) > 0.5 * new.count[new.status == EXACT].sum()
    )
    return repeated if seldom_tied and repeated >= max(0.9 * len(ages), FEWEST_FAILURES) else 0


def _as_many(old: Rows, new: Rows) -> str | None:
    """See whether the new units can be paired off with the survivors, each with one that is no older."""
    survivors = old.take(~old.failed)
    if (n := survivors.count.sum()) != new.count.sum():
        return None
    ages, order = np.unique(survivors.time), np.argsort(new.last_seen)
    younger = np.append(0, new.count[order].cumsum())[np.searchsorted(new.last_seen[order], ages)]
    allowed = np.append(0, np.bincount(np.searchsorted(ages, survivors.time), survivors.count).cumsum()[:-1])
    is_later = new.count @ new.last_seen > survivors.count @ survivors.time
    return (
        f"the new records hold just as many units ({n:,.0f}), at greater ages"
        if is_later and (younger <= allowed).all()
        else None
    )


def _older_by_one_step(old: Rows, new: Rows) -> str | None:
    """See whether survivors of irregular ages all come again after the same further time."""
    ages, again = (np.unique(rows.time[~rows.failed & (rows.time > 0)]) for rows in (old, new))
    if min(len(ages), len(again)) < FEWEST_SURVIVORS:
        return None
    for step in np.subtract.outer(again[-3:], ages[-FEWEST_SURVIVORS:]).ravel():  # the oldest may have failed since
        by_chance = _among(ages + step, again + np.diff(again).min()).mean() if step > 0 else 1.0
        if by_chance < 0.5 and _among(ages + step, again).mean() > max(0.75, by_chance + 0.5):
            return f"most of their ages come again, each greater by {step:g}"
    return None


def _no_early_failures(old: Rows, new: Rows) -> str | None:
    """See whether the new units lack the failures that the old ones had before the survivors' ages."""
    age = np.quantile(old.time[~old.failed], 0.1, weights=old.count[~old.failed], method="inverted_cdf")
    failures, again = (rows.count @ (rows.failed & (rows.last_seen <= age)) for rows in (old, new))
    units, units_again = (rows.count @ (rows.failed | (rows.time >= age)) for rows in (old, new))
    chance = stats.binom.cdf(again, round(failures + again), units_again / (units + units_again))
    if chance < SUSPICIOUS and again * units < failures * units_again / 10:
        return "hardly any new unit failed before the ages that they had reached, though many of the fit's did"
    return None
