import io

import numpy as np
import pytest
from matplotlib import colors, pyplot

import bayesmask as bm
from bayesmask.plots.style import PALETTE
from tests.support import counted, quiet

ONE_PANEL = ["reliability", "hazard", "cumulative_incidence", "probability", "attribution", "ridge"]


@pytest.mark.parametrize("name", ONE_PANEL)
def test_each_draws_on_the_axes_given(name, pumps_post, pumps_mle):
    for fit in (pumps_post, pumps_mle):
        ax = pyplot.subplots()[1]
        assert getattr(fit.plot, name)(ax=ax) is ax
        assert ax.has_data()
        assert all([ax.get_xlabel(), ax.get_ylabel()])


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


def test_the_figures_with_several_panels_render(pumps_post, pumps_mle):
    D = bm.diagnostics
    tables = [
        D.compare_intervals(pumps_post, pumps_mle),
        D.posterior_predictive(pumps_post, draws=20),
        D.prior_predictive(pumps_post.model),
    ]
    figures = [
        pumps_post.plot.candidates(),
        pumps_post.plot.prior_posterior(),
        *(table.plot().figure for table in tables),
    ]
    assert [len(figure.axes) for figure in figures] == [2, 6, 2, 2, 1]
    for figure in figures:
        figure.savefig(io.BytesIO(), format="png")
