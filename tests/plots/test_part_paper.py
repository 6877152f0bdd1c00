import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import bayesmask as bm
from bayesmask.data.part_estimate import part_reliability
from tests.support import counted, quiet, records

PARTS = {"early": bm.Weibull(0.8, 300), "wear": bm.Weibull(3, 100)}


def estimate(data):
    """For data in which no cause is masked."""
    rows = data.records.rows
    return part_reliability(rows, rows.sets[rows.listed] * 1.0)


def test_without_masking_it_is_scipys_estimate_with_the_other_causes_censored():
    frame = bm.simulate(PARTS, 200, censoring=110, random_seed=1).to_frame()
    frame = frame.assign(time=np.ceil(frame["time"] / 4), count=np.random.default_rng(0).integers(1, 4, 200))  # ties
    data, units = bm.read_data(frame), frame.loc[frame.index.repeat(frame["count"])]
    found = estimate(data)
    for j, name in enumerate(data.components):
        theirs = stats.ecdf(stats.CensoredData.right_censored(units["time"], units["candidates"] != name)).sf
        np.testing.assert_allclose(found.reliability[:, j], theirs.evaluate(found.ages), atol=1e-9)


def test_shares_and_late_entry_by_hand():
    frame = pd.DataFrame({"time": [1, 3, 4, 5], "entry": [0, 0, 2, 0], "candidates": ["A|B", "A", "B", ""]})
    rows = bm.read_data(frame.assign(status=["exact"] * 3 + ["right"])).records.rows
    found = part_reliability(rows, np.array([[0.25, 0.75], [1, 0], [0, 1], [0, 0]]))
    # Three units are at risk at age 1, three at age 3, and two at age 4.
    assert found.reliability[-1] == pytest.approx([(1 - 0.25 / 3) * (1 - 1 / 3), (1 - 0.75 / 3) * (1 - 1 / 2)])


def test_one_inspection_gives_the_exponential_solution():
    data = records((10, "left", "A", 30), (10, "left", "B", 10), (10, "right", "", 60))
    assert estimate(data).reliability[-1] == pytest.approx([0.6**0.75, 0.6**0.25])


def test_units_inspected_once_at_different_ages_show_each_parts_own_shape():
    rng = np.random.default_rng(1)
    lives = np.array([300 * rng.weibull(0.8, 40_000), 100 * rng.weibull(3, 40_000)])
    age = rng.integers(1, 11, 40_000) * 10.0
    failed = lives.min(axis=0) < age
    names = np.where(failed, np.array(["early", "wear"])[lives.argmin(axis=0)], "")
    frame = pd.DataFrame({"time": age, "status": np.where(failed, "left", "right"), "candidates": names})
    found = estimate(bm.read_data(frame.value_counts().reset_index(), components=list(PARTS)))
    truth = [stats.weibull_min(0.8, scale=300).sf(found.ages), stats.weibull_min(3, scale=100).sf(found.ages)]
    np.testing.assert_allclose(found.reliability, np.transpose(truth), atol=0.025)


@pytest.mark.parametrize("kind", ["masked", "late entry", "covariates", "inspections"])
def test_the_points_lie_on_each_parts_true_line(kind):
    parts, options = PARTS, {"censoring": bm.censoring.Periodic(10, 120) if kind == "inspections" else 120}
    if kind == "covariates":
        parts = PARTS | {"wear": bm.Weibull(3, 100, coefficients={"load": 1.5})}
        options["covariates"] = pd.DataFrame({"load": np.tile([-1.0, 1.0], 1500)})
    data = bm.simulate(parts, 3000, masking=bm.masking.Bernoulli(0.4), random_seed=2, **options)
    if kind == "late entry":
        data = data.to_frame().assign(entry=np.tile([15.0, 40.0], 1500)).query("time > entry")
    with quiet():
        fit = bm.fit_mle(bm.SeriesModel(data, covariates={"wear": ["load"]} if kind == "covariates" else ()))
    for name, ax in zip(fit.model.components, fit.plot.probability(components=True).axes, strict=True):
        (ages, heights), (shape, scale) = ax.collections[0].get_offsets().data.T, PARTS[name].values.values()
        late = ages > 40
        assert (ax.get_title("left").split()[0], late.sum() > 5) == (name, True)
        assert np.median(abs(heights - shape * np.log(ages / scale))[late]) < 0.15


def test_the_band_is_the_posteriors(pumps_post):
    ax = pumps_post.plot.probability(components=True, prob=0.8).axes[1]
    ages, heights = ax.collections[1].get_paths()[0].vertices.T
    limits = pumps_post.reliability(ages.max(), prob=0.8).loc["pump", ["lower", "upper"]].to_numpy(float)
    drawn = np.exp(-np.exp(heights[ages == ages.max()]))
    assert [drawn.min(), drawn.max()] == pytest.approx(limits, abs=0.01)


def test_a_part_that_is_not_determined_gets_no_points():
    with quiet():
        fit = bm.fit_mle(bm.SeriesModel(counted({"A|B": 60, "C": 30}, 13), "exponential"))
    panels = fit.plot.probability(components=True).axes
    assert [ax.has_data() for ax in panels] == [False, False, True]
    assert "not determined" in panels[0].get_title("left")
    with pytest.raises(ValueError, match="takes no ax"):
        fit.plot.probability(components=True, ax=pyplot.subplots()[1])
