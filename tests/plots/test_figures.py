import numpy as np
import pandas as pd
import pytest
from matplotlib import colors, pyplot

import bayesmask as bm
from bayesmask.plots import estimates
from bayesmask.plots.style import PALETTE, Colours
from bayesmask.results.tables.replacement import replacement_age
from tests.support import counted, quiet

ONE_PANEL = ["reliability", "hazard", "cumulative_incidence", "probability", "attribution", "ridge"]


@pytest.mark.parametrize("name", ONE_PANEL)
def test_each_draws_on_the_axes_given(name, pumps_post, pumps_mle):
    for fit in (pumps_post, pumps_mle):
        ax = pyplot.subplots()[1]
        assert getattr(fit.plot, name)(ax=ax) is ax
        assert ax.has_data()
        assert all([ax.get_xlabel(), ax.get_ylabel()])


def test_a_reliability_axis_fits_its_curves_and_ages_have_their_unit_and_separators():
    frame = pd.DataFrame({"time": 20_000, "status": ["exact", "right"], "candidates": ["A", ""], "count": [20, 99_980]})
    fit = bm.fit_mle(bm.SeriesModel(bm.read_data(frame, unit="hours"), "exponential"))
    ax = fit.plot.reliability()
    ax.figure.draw_without_rendering()
    lowest = fit.reliability(21_000).loc["A", "lower"]
    assert lowest - 0.1 * (1 - lowest) < ax.get_ylim()[0] < lowest and ax.get_ylim()[1] < 1.0001
    assert "10,000" in [label.get_text() for label in ax.get_xticklabels()]
    assert (ax.get_xlabel(), ax.yaxis.get_offset_text().get_text()) == ("age (hours)", "")
    assert fit.plot.reliability([1, 100], ax=ax).get_ylim()[0] < fit.reliability(21_000).loc["A", "estimate"]
    assert fit.plot.hazard().get_ylabel() == "failures per hour"


def test_the_curves_are_the_fits_answers_in_each_components_colour(pumps_mle):
    t = [100, 500, 900]
    for name in ("reliability", "hazard", "cumulative_incidence"):
        lines = {line.get_color(): line.get_ydata() for line in getattr(pumps_mle.plot, name)(t).lines}
        np.testing.assert_allclose(lines[PALETTE[1]], getattr(pumps_mle, name)(t).loc["pump", "estimate"])
    bars = pumps_mle.plot.attribution().containers
    assert [colors.to_hex(own[0].get_facecolor()).upper() for own in bars] == list(PALETTE[:3])
    assert sum(bar.get_width() for own in bars for bar in own) == pytest.approx(pumps_mle.model.data.n_failures)


def test_a_weibull_is_straight_on_its_paper_and_passes_through_its_data():
    fit = bm.fit_mle(bm.SeriesModel(bm.simulate({"A": bm.Weibull(2.5, 100)}, 400, censoring=110, random_seed=1)))
    line, points = fit.plot.probability().lines
    slope, offset = np.polyfit(np.log(line.get_xdata()), line.get_ydata(), 1)
    assert slope == pytest.approx(fit.summary()["estimate"].iloc[0])
    assert np.median(abs(slope * np.log(points.get_xdata()) + offset - points.get_ydata())) < 0.1


def test_a_curve_that_is_not_identified_is_named_and_not_drawn():
    with quiet():
        fit = bm.fit_mle(bm.SeriesModel(counted({"A|B": 60, "C": 30}, 13), "exponential"))
    ax = fit.plot.reliability()
    assert [text.get_text() for text in ax.get_legend().texts] == [
        "system",
        "A (not determined)",
        "B (not determined)",
        "C",
    ]
    assert np.isnan(ax.lines[1].get_ydata()).all()


def assert_legends_cover_nothing(figure):
    """Data are clipped to their panel, so a legend that is clear of every panel and its labels covers none."""
    figure.draw_without_rendering()
    legends = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
    assert legends
    taken = [box for ax in figure.axes for box in (ax.bbox, ax.xaxis.get_tightbbox(), ax.yaxis.get_tightbbox()) if box]
    for box in (legend.get_window_extent() for legend in legends):
        assert not box.count_overlaps(taken)
        assert all(figure.bbox.padded(1).contains(*corner) for corner in box.corners())
    pyplot.close(figure)


@pytest.mark.parametrize("name", ONE_PANEL)
def test_no_legend_covers_a_panel(name, pumps_mle):
    assert_legends_cover_nothing(getattr(pumps_mle.plot, name)().figure)


def test_room_is_made_for_a_legend_on_plain_axes(pumps_mle):
    figure, (upper, lower) = pyplot.subplots(2, figsize=(6, 8))
    pumps_mle.plot.reliability(ax=upper), pumps_mle.plot.attribution(ax=lower)
    assert_legends_cover_nothing(figure)


def test_no_legend_covers_a_panel_of_the_diagnostics(pumps_post, pumps_mle):
    D, colours, index = bm.diagnostics, Colours(["a"]), pd.MultiIndex.from_tuples([("a", "rate")])
    steps = pd.DataFrame({"component": "a", "parameter": "rate", "path": "C1", "departure": [0, 1], "estimate": [1, 2]})
    figures = [
        pumps_post.plot.prior_posterior(),
        pumps_post.plot.probability(components=True),
        D.compare_intervals(pumps_post, pumps_mle).plot(),
        D.posterior_predictive(pumps_post, draws=20).plot(),
        D.prior_predictive(pumps_post.model).plot().figure,
        replacement_age(pumps_mle.result, "pump", 1, 5).plot().figure,
        estimates.paths(steps.assign(lower=0, upper=3), colours, {}, "departure"),
        estimates.ranks(index, np.linspace(0, 1, 50)[:, None], colours),
    ]
    assert [len(figure.axes) for figure in figures] == [6, 3, 2, 2, 1, 1, 1, 1]
    for figure in figures:
        assert_legends_cover_nothing(figure)


def test_the_grid_of_priors_keeps_a_part_to_a_row():
    keys = [("a", "rate"), ("b", "shape"), ("b", "scale"), ("c", "rate"), *(("masking", f"p{i}") for i in range(4))]
    draws = np.random.default_rng(0).random((len(keys), 50))
    figure = estimates.prior_and_posterior(pd.MultiIndex.from_tuples(keys), draws, draws, [False] * 8, Colours("abc"))
    assert [ax.get_subplotspec().rowspan.start for ax in figure.axes] == [0, 1, 1, 2, 3, 3, 3, 4]
    assert [ax.get_ylabel() for ax in figure.axes if ax.get_ylabel()] == ["a", "b", "c", "masking", "masking"]


def test_a_posterior_that_equals_its_prior_is_in_colour_and_does_not_hide_it():
    draws, index = np.random.default_rng(0).random((1, 50)), pd.MultiIndex.from_tuples([("a+b", "share of a")])
    (ax,) = estimates.prior_and_posterior(index, draws, draws, [False], Colours("ab")).axes
    prior, posterior, outline = sorted(ax.patches, key=lambda patch: patch.get_zorder())
    assert np.ptp(prior.get_facecolor()[:3]) == 0 < np.ptp(posterior.get_facecolor()[:3])
    assert not outline.get_fill()
    assert np.array_equal(outline.get_data().values, prior.get_data().values)


def test_of_twenty_parts_the_riskiest_are_named():
    fit = bm.fit_mle(bm.SeriesModel(counted({f"p{j}": 10 + j for j in range(20)}, 1000), "exponential"), starts=1)
    ax = fit.plot.reliability()
    named = [text.get_text() for text in ax.get_legend().texts]
    assert (set(named), len(ax.lines)) == ({"system", "p15", "p16", "p17", "p18", "p19", "15 other parts"}, 21)
    assert_legends_cover_nothing(ax.figure)
