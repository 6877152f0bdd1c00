"""Read an extract of recent claims, in which the older cohorts' first periods were not watched.

A cohort that is watched over the ages (a, b] has returns in that span, and other units that either failed before a or
outlived b. Their likelihood, 1 - R(a) + R(b), is no kind of row. So the number that failed before a is estimated here
and set aside, and the rest enter at age a (left truncation). docs/warranty.md gives the size of the error.
"""

from typing import NamedTuple

import numpy as np

from bayesmask.reading.warranty.cells import Chart
from bayesmask.reading.warranty.wording import setting
from bayesmask.text import counted, listing

FEW = 3  # expected returns, beyond which none at all is a surprise
MANY = 10  # likewise, beyond which it is not chance
SMOOTHING = 2.0  # the weight of a Weibull in each age's share of returns, as a number of returns
ROUGH_UNSEEN, ROUGH_EXTRAPOLATED = 0.2, 0.02  # shares of a batch, from which the error may pass a few percent


class Unseen(NamedTuple):
    """The failures of each batch before it was watched."""

    expected: np.ndarray
    extrapolated: np.ndarray  # the part at ages where no batch was watched, at no less than the first rate seen


class Window(NamedTuple):
    """Where each batch's watch begins."""

    listed: np.ndarray  # the age before which the chart has no numbers for it
    entry: np.ndarray  # the age before which it counts as unwatched: that one, or 0
    unseen: np.ndarray  # the whole number of units that are taken to have failed by then

    @classmethod
    def from_new(cls, listed: np.ndarray) -> "Window":
        return cls(listed, np.zeros(len(listed)), np.zeros(len(listed)))


def ages_before(chart: Chart, age: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Give each batch's age when the first calendar period began that holds one of these cells."""
    periods = (age + chart.cohort[:, None])[cells & (age > 0)]
    return np.maximum(periods.min() - 1 - chart.ranks, 0) if len(periods) else np.zeros(len(chart.ranks), int)


def find_window(
    chart: Chart, age: np.ndarray, listed: np.ndarray, watched: np.ndarray, limit: float, before: str | None
) -> Window:
    """Decide whether the ages before ``listed`` were unwatched or had no returns, and say so."""
    grid, entry, watched = chart.grid, np.minimum(listed, limit), np.minimum(watched, limit)
    if not (older := (entry > 0) & (chart.shipped > 0)).any():
        return Window.from_new(listed)
    periods = counted(listed[older].max(), "period").removeprefix("1 ")
    start = f"The chart has no numbers for its oldest cohort's first {periods} of service"
    if before == "zero":
        grid.notes.append(f"{start}. The earlier periods count as watched, with no returns.")
        return Window.from_new(listed)

    unseen = estimate_unseen(chart, age, entry, watched)
    total = unseen.expected.sum()
    if before is None and chart.roles.period and total < FEW:  # long form leaves out the periods with no returns
        matters = total > max(1, np.nansum(chart.returns) / 10)
        (grid.warnings if matters else grid.notes).append(
            f"{start}. Hardly any returns were to be expected then, so the earlier periods count as watched, with "
            f"none. If that is right, say {setting('before', 'zero')}. If the chart is an extract of later "
            f"claims, say {setting('before', 'unwatched')}."
        )
        return Window.from_new(listed)

    counts = np.round(unseen.expected) * (watched > entry)
    text = (
        f"{start}, so it is read as an extract of later claims, and the earlier periods as unwatched. An estimated "
        f"{counted(counts.sum(), 'unit')} had failed by then, which the fit and the forecasts leave out."
    )
    if before is None:
        grid.warnings.append(
            f"{text} If that is right, say {setting('before', 'unwatched')}. If nothing came back in those periods, "
            f"say {setting('before', 'zero')}."
        )
    else:
        grid.notes.append(text)
    _check_estimate(chart, unseen, watched > entry)
    if (lost := older & (watched <= entry)).any():
        grid.notes.append(
            f"Left out the {counted(chart.shipped[lost].sum(), 'unit')} of cohort "
            f"{listing(dict.fromkeys(np.array(chart.labels)[lost].tolist()))}, for which the extract has no period "
            f"{'within the warranty' if np.isfinite(limit) else 'filled in'}."
        )
    return Window(listed, entry, counts)


def check_opening_zeros(chart: Chart, age: np.ndarray, window: Window, watched: np.ndarray) -> None:
    """Warn if the first periods hold only zeros where many returns were due, as when an extract is padded."""
    silent = np.minimum(ages_before(chart, age, chart.returns > 0), watched)
    if (silent > window.listed).any():
        rates = _shares_by_age(chart, age, silent, watched)[0]
        due = chart.shipped @ (_within(np.minimum(window.listed, silent), silent, len(rates)) @ rates)
        if due > MANY:
            zeros = chart.filled & (age > 0) & (age <= silent[chart.batch][:, None])
            chart.grid.warnings.append(
                f"The first periods hold only zeros ({chart.where(zeros)}), where about {due:,.0f} returns were to be "
                "expected. If no claims were recorded then, delete those periods. If nothing came back, say "
                f"{setting('before', 'zero')}."
            )


def estimate_unseen(chart: Chart, age: np.ndarray, entry: np.ndarray, watched: np.ndarray) -> Unseen:
    """Estimate the failures before ``entry`` from the shares of other batches that came back at the same ages.

    A batch with more or fewer returns than is usual has its estimate scaled, as far as such differences pass chance.
    That is the empirical Bayes estimate of a gamma-Poisson model (Clayton and Kaldor, 1987), by the method of moments.
    """
    shares, covered, returns = _shares_by_age(chart, age, entry, watched)
    usual = chart.shipped * (_within(entry, watched, len(shares)) @ shares)
    variance = max(((returns - usual) ** 2 - returns).sum() / max((usual**2).sum(), 1e-300), 0)
    size = chart.shipped * (1 + variance * returns) / (1 + variance * usual)
    earlier = _within(np.zeros(len(entry)), entry, len(shares))
    expected = np.minimum(size * (earlier @ shares), chart.shipped - returns).clip(0)
    guessed = np.maximum(shares, shares[covered.argmax()]) * ~covered
    return Unseen(expected, size * (earlier @ guessed))


def _within(start: np.ndarray, end: np.ndarray, n: int) -> np.ndarray:
    """Mark for each batch which of the first n periods of service lie between two ages."""
    ages = np.arange(1, n + 1)
    return (ages > start[:, None]) & (ages <= end[:, None])


def _shares_by_age(
    chart: Chart, age: np.ndarray, entry: np.ndarray, watched: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the share of shipped units that fails at each age, whether any batch shows it, and each batch's returns.

    The shares are those observed, so they assume no family. A Weibull fills in the ages with few or no units.
    """
    n = int(max(entry.max(), watched.max(), 1))
    exposed = chart.shipped @ _within(entry, watched, n)
    batch = np.broadcast_to(chart.batch[:, None], age.shape)
    cells = (chart.returns > 0) & (age > entry[batch]) & (age <= watched[batch])
    by_age, by_batch = (np.bincount(i[cells], chart.returns[cells], m) for i, m in ((age - 1, n), (batch, len(entry))))
    if not by_age.any() or not exposed.any():
        return np.zeros(n), exposed > 0, by_batch
    smooth = _weibull_shares(by_age, exposed)
    return smooth * (by_age + SMOOTHING) / (exposed * smooth + SMOOTHING), exposed > 0, by_batch


def _weibull_shares(returns: np.ndarray, exposed: np.ndarray) -> np.ndarray:
    """Fit a Weibull to Poisson counts by age. A Normal(0, 1) penalty on its log shape settles a chart with one age."""
    from scipy.optimize import minimize

    ages = np.arange(len(returns) + 1) / len(returns)

    def shares(logs: np.ndarray) -> np.ndarray:
        return np.diff(-np.expm1(-np.exp(logs[0]) * ages ** np.exp(logs[1]))).clip(1e-300)

    def deviance(logs: np.ndarray) -> float:
        return exposed @ shares(logs) - returns @ np.log(shares(logs)) + logs[1] ** 2 / 2

    start = np.array([np.log(min(returns.sum() / exposed.sum() * len(returns), 1)), 0.0])
    options = {"initial_simplex": start + np.array([[0, 0], [0.3, 0], [0, 0.3]])}
    return shares(minimize(deviance, start, method="Nelder-Mead", bounds=[(-50, 5), (-3, 3)], options=options).x)


def _check_estimate(chart: Chart, unseen: Unseen, counts: np.ndarray) -> None:
    """Warn if so many units failed unseen that an error in their number matters."""
    shipped = np.where(counts, chart.shipped, np.inf).clip(1)
    share, extrapolated = (unseen.expected / shipped).max(), (unseen.extrapolated / shipped).max()
    if share > ROUGH_UNSEEN or extrapolated > ROUGH_EXTRAPOLATED:
        why = ", partly at ages that no cohort shows" if extrapolated > ROUGH_EXTRAPOLATED else ""
        chart.grid.warnings.append(
            f"Up to {share:.1%} of a cohort is estimated to have failed before the extract begins{why}. The fit takes "
            "that estimate as known, so it may be biased and its intervals too narrow. Add the earlier claims if you "
            "can get them."
        )
