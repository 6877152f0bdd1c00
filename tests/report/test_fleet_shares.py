"""For a log, the shares of the fleet's coming failures lead, and each share is labelled."""

import pytest

import bayesmask as bm
from bayesmask.report import estimate_tables, fleet, shares
from bayesmask.report.context import ReportContext
from bayesmask.text import as_text


def test_a_part_that_wears_out_late_has_its_share_of_the_fleets_failures():
    parts = {"often": bm.Exponential(1 / 300), "late": bm.Weibull(4, 1100)}
    data = bm.simulate(parts, 6, censoring=10_000, repair="candidates", random_seed=1)
    fit = bm.fit_mle(bm.SeriesModel(data, {"often": "exponential", "late": "weibull"}))
    subject, rates = ReportContext(fit, 0.95), 1 / fit.mean_life()["estimate"].drop("system")
    share = fleet.coming_failures(subject).loc["late", fleet.SHARE]
    assert share == pytest.approx(rates["late"] / rates.sum(), abs=0.01)  # the renewal theorem
    assert fit.cause_probability().loc["late", "estimate"] < share / 3
    assert "first failures" in fit.cause_probability().caption

    answer = shares.weakest_conclusion(subject)
    first, second, *_ = answer.sentences
    assert answer.brief.startswith(f"often, with an expected {1 - share:.0%} of the fleet's failures in the next")
    assert "coming failures" in first and f"late {share:.0%}" in first
    assert second.startswith("Among new systems") and "first failures" in second
    printed = as_text(estimate_tables.for_terminal(subject))
    assert printed.index("share of coming failures") < printed.index("share of first failures")
    assert "share of failures" not in printed
