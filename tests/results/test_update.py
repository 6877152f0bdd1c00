import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmask as bm
from bayesmask.data.timeline import Timeline
from bayesmask.model.updating.problem import updated
from tests.support import assert_same_posterior, counted, may_misfit, records

pytestmark = may_misfit
LIVES = {"A": bm.Weibull(2.0, 1000), "B": bm.Weibull(1.0, 2500)}
MASKING = bm.masking.Bernoulli(0.3)


def joined(old, new, serial=None, **model):
    """The model that `update` would fit."""
    return bm.SeriesModel.around(updated(bm.SeriesModel(old, **model).problem, new, serial))


def assert_same_records(model, whole):
    def loglik(data):
        return bm.log_likelihood(data, LIVES) @ data.to_frame()["count"]

    assert (model.data.n_units, model.data.n_failures) == (whole.n_units, whole.n_failures)
    assert loglik(model.data) == pytest.approx(loglik(whole), abs=1e-6)


def at_age(data, age):
    return bm.MaskedData(Timeline.of(data.records).known_at(age))


@pytest.fixture(scope="module")
def study():
    """A test of 200 units to 900 hours, what was known at 400, and the later rows of those that still worked then."""
    frame = bm.simulate(LIVES, 200, masking=MASKING, censoring=900, random_seed=1).to_frame()
    whole = bm.read_data(frame.assign(sn=[f"U{i}" for i in range(200)]))
    return whole, at_age(whole, 400).to_frame(), whole.to_frame().query("time > 400")


def test_two_updates_of_a_loaded_fit_give_the_conjugate_posterior(gamma_post, tmp_path):
    gamma_post.save(tmp_path / "fit.nc")
    post = bm.load(tmp_path / "fit.nc").update(counted({"A": 5}, 12_000)).update(counted({"A": 4}, 8_000).to_frame())
    truth = stats.gamma(12, scale=1 / 40_000)
    assert_same_posterior(post.summary(), [truth.mean()], [truth.std()])
    assert post.idata.posterior.sizes == gamma_post.idata.posterior.sizes and gamma_post.model.data.n_failures == 2


def test_the_default_priors_keep_their_numbers(study):
    old, new = bm.SeriesModel(study[1]), records((9000, "exact", "A", 30), (9500, "right", "", 50))
    after = joined(old.data, new, serial="")
    free = np.log([[2.0], [900], [1.1], [2000]])

    def log_prior(model):
        return sum(density.factors.sum() for density in model.problem.prior.evaluate(free))

    assert log_prior(after) == log_prior(old) != log_prior(after.replace())


def test_a_point_fit_converts_the_unit_and_keeps_its_method():
    old = bm.fit_mle(bm.SeriesModel(bm.read_data(counted({"A": 4}, 4800).to_frame(), unit="hours"), "exponential"))
    fit = old.update(pd.DataFrame({"days": [100.0, 300.0], "status": ["exact", "right"], "candidates": ["a", ""]}))
    assert fit.summary()["estimate"].item() == pytest.approx(5 / (4800 + 9600), rel=1e-6)
    assert fit.method == "mle" and fit.model.data.records.unit == "hours"
    with pytest.warns(bm.DataWarning, match="do not give their unit"):
        joined(counted({"A": 4}, 4800), old.model.data)


def test_a_survivor_is_told_by_its_serial(study):
    whole, early, later = study
    assert_same_records(joined(early, later), whole)
    assert_same_records(joined(early, whole), whole)
    assert joined(early, later, serial="").data.n_units == 200 + len(later)
    with pytest.raises(bm.DataError, match="contradict the fit's for sn 'U"):
        joined(whole, early)


def test_a_unit_whose_conditions_changed_keeps_both_rows(study):
    early, later = study[1].assign(load=np.arange(200) % 2), study[2].assign(load=2, entry=400)
    with pytest.warns(bm.DataWarning, match="a forecast would count both"):
        assert len(joined(early, later, covariates=["load"]).data) == 200 + len(later)


def test_a_survivor_is_told_by_its_entry_age(study):
    whole, early, later = study
    assert_same_records(joined(early.drop(columns="sn"), later.drop(columns="sn").assign(entry=400)), whole)


def test_counts_are_split_and_a_later_inspection_gives_an_interval():
    old = records((100, "exact", "A|B", 2), (200, "right", "", 10), (300, "right", "", 5))
    new = pd.DataFrame({"time": [500, 500, 600], "status": ["left", "right", "right"], "candidates": ["A", "", ""]})
    whole = records(
        (100, "exact", "A|B", 2),
        (200, "interval", "A", 3, 500),
        (500, "right", "", 7),
        (300, "right", "", 3),
        (600, "right", "", 2),
    )
    assert_same_records(joined(old, new.assign(entry=[200, 200, 300], count=[3, 7, 2])), whole)


@pytest.mark.parametrize("kind", ["survivors", "everything", "with new units", "failures"])
def test_units_that_seem_to_count_twice_are_warned_of(study, kind):
    whole, early, later = study
    fresh = records((50, "right", "", 30)).to_frame()
    new = {
        "survivors": later,
        "everything": whole.to_frame(),
        "with new units": pd.concat([later, fresh]),
        "failures": later.query("status == 'exact'"),
    }[kind]
    with pytest.warns(bm.DataWarning, match="count twice"):
        model = joined(early.drop(columns="sn"), new.drop(columns="sn"))
    assert "count twice" in " ".join(str(model).split())


def test_new_units_raise_no_warning(study):
    old = bm.read_data(study[1].drop(columns="sn"))
    for seed in range(10):
        joined(old, bm.simulate(LIVES, 20 * (1 + seed), masking=MASKING, censoring=300 + 80 * seed, random_seed=seed))


@pytest.mark.parametrize("repair", ["candidates", "minimal"])
def test_new_rows_continue_a_log(repair):
    whole = bm.simulate(LIVES, 8, masking=MASKING, censoring=3000, repair=repair, random_seed=1)
    early, frame = at_age(whole, 1400), whole.to_frame()
    later = frame.query("time > 1400")[["serial", "time", "status", "candidates"]]
    assert_same_records(joined(early, later), whole)
    assert_same_records(joined(early, whole), whole)
    assert_same_records(joined(joined(early, at_age(whole, 2000)).data, later), whole)
    with pytest.raises(bm.DataError, match="ages that those already cover"):
        joined(early, later.assign(time=later["time"] - 1400))
    with pytest.raises(bm.DataError, match="a log of repairs, and the new ones"):
        joined(early, counted({"A": 1}, 10))


def test_next_months_chart_replaces_its_cohorts():
    chart = pd.DataFrame(
        [
            ["2024-01", 100, 3, 3, 5, 6],
            ["2024-02", 140, None, 2, 4, 4],
            ["2024-03", 150, None, None, 4, 5],
            ["2024-04", 90, None, None, None, 2],
        ],
        columns=["month", "shipped", "2024-02", "2024-03", "2024-04", "2024-05"],
    )
    old = bm.fit_mle(bm.SeriesModel(bm.read_warranty(chart.iloc[:3, :-1], "end")))
    fit, direct = old.update(chart), bm.fit_mle(bm.SeriesModel(bm.read_warranty(chart, "end")))
    assert fit.loglik == pytest.approx(direct.loglik) and fit.model.data.n_units == 480
    np.testing.assert_allclose(fit.forecast(1)["estimate"], direct.forecast(1)["estimate"], rtol=1e-3)
    with pytest.raises(bm.DataError, match="ages='end'"):
        old.update(bm.read_warranty(chart))
    with pytest.raises(bm.DataError, match="shows less of cohort"):
        fit.update(old.model.data)


def test_new_lots_and_levels_get_parameters():
    frame = counted({"A": 6}, 6000).to_frame()
    old = pd.concat([frame.assign(site="north", lot=1), frame.assign(site="west", lot=2)])
    new = frame.assign(site="east", lot=3, time=250.0)
    fit = bm.fit_mle(bm.SeriesModel(old, "exponential", covariates=["site"])).update(new)
    assert fit.summary().loc[("A", "site[east]"), "estimate"] == pytest.approx(np.log(4), rel=1e-4)
    assert joined(old, new, groups=["lot"]).problem.columns[0].levels == ("1", "2", "3", "(new)")
    with pytest.raises(bm.DataError, match="no column 'lot'"):
        joined(old, frame, groups=["lot"])
    with pytest.raises(bm.DataError, match="blank in row 0"):
        joined(old, frame.assign(site=None), covariates=["site"])


def test_a_new_candidate_set_gets_its_probabilities():
    old = counted({"A": 3, "B": 3, "C": 3, "A|B": 4}, 1000)
    model = joined(old, counted({"B|C": 2}, 500), family="exponential", masking=bm.masking.BySet())
    assert len(model.problem.formula.masking.memberships(model.components).sets) == 2


def test_a_new_part_is_refused_with_a_remedy_that_works():
    old, new = counted({"A": 3, "B": 3}, 1000), counted({"C": 2}, 500)
    for given in (new, new.to_frame()):
        with pytest.raises(bm.DataError, match="no prior for a part that it does not know"):
            joined(old, given)
    assert joined(bm.read_data(old, components=["A", "B", "C"]), new).data.n_failures == 8


def test_an_unknown_cause_may_be_any_of_the_fits_parts():
    old = counted({"A": 3, "B": 3, "C": 3}, 1000)
    new = pd.DataFrame({"time": [5, 6, 7], "status": "exact", "candidates": ["A", "B", ""]})
    assert joined(old, new).data.to_frame()["candidates"].iloc[-1] == "A|B|C"
    assert joined(old, bm.read_data(new.iloc[2:])).data.to_frame()["candidates"].iloc[-1] == "A|B|C"
    with pytest.raises(bm.DataError, match="read without C"):
        joined(old, bm.read_data(new))
