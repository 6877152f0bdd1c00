"""Extracts of recent claims, against the exact likelihood and simulated charts whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import bayesmask as bm
from bayesmask.data.timeline import Timeline
from bayesmask.model.updating.charts import with_chart

MONTHS = pd.period_range("2023-01", periods=60, freq="M").astype(str)
REPEATS = 20


def weibull(shape, scale):
    return lambda t: np.exp(-((t / scale) ** shape))


def simulate(survival, shipped, opens, ends, rng=None, **columns):
    """Make a long chart of the months from ``opens`` to ``ends``, and count each cohort's true survivors."""
    records, alive = [], []
    for cohort, units in enumerate(shipped):
        chances = -np.diff(np.append(survival(np.arange(ends - cohort + 1.0)), 0))
        counts = rng.multinomial(units, chances) if rng else np.round(units * chances).astype(int)
        alive.append(counts[-1])
        for month in range(max(opens, cohort + 1), ends + 1):
            records.append([MONTHS[cohort], units, MONTHS[month], counts[month - cohort - 1]])
    return pd.DataFrame(records, columns=["cohort", "shipped", "period", "returns"]).assign(**columns), np.array(alive)


def exact_fit(long, start):
    """Maximize the likelihood in which a unit with no return either failed before the extract or outlived it.

    Return the Weibull's shape and scale, and their standard errors.
    """
    age = (MONTHS.get_indexer(long["period"]) - MONTHS.get_indexer(long["cohort"])).astype(float)
    cohorts = long.groupby("cohort")
    others = (cohorts["shipped"].first() - cohorts["returns"].sum()).to_numpy()

    def loss(logs):
        survival = weibull(*np.exp(logs))
        chance = (survival(age - 1) - survival(age)).clip(1e-300)
        return -long["returns"].to_numpy() @ np.log(chance) - others @ np.log1p(-np.bincount(cohorts.ngroup(), chance))

    best = minimize(loss, np.log(start), method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-7}).x
    steps = 1e-3 * np.eye(2)
    differences = [
        [sum(i * j * loss(best + i * a + j * b) for i in (1, -1) for j in (1, -1)) for a in steps] for b in steps
    ]
    return np.exp(best), np.exp(best) * np.sqrt(np.diag(np.linalg.inv(np.array(differences) / 4e-6)))


def wide(long):
    return long.pivot(index=["cohort", "shipped"], columns="period", values="returns").reset_index()


STEADY = simulate(weibull(1, 100), [10_000] * 17, 12, 17)[0]


def test_the_known_answer():
    with pytest.warns(bm.DataWarning, match="first 11 periods of service, so it is read as an extract"):
        data = bm.read_warranty(STEADY)
    fit = bm.fit_mle(bm.SeriesModel(data))
    np.testing.assert_allclose(fit.summary()["estimate"], [1, 100], rtol=0.01)
    expected = 10_000 * np.exp(-np.arange(1, 18) / 100).sum() * -np.expm1(-0.06)
    assert fit.forecast(6).loc["system", "estimate"] == pytest.approx(expected, rel=0.005)
    assert Timeline.of(data.records).name == "period"


@pytest.mark.parametrize("ages", ["interval", "end"])
def test_every_form_of_an_extract_reads_alike(ages):
    age = MONTHS.get_indexer(STEADY["period"]) - MONTHS.get_indexer(STEADY["cohort"])
    by_age = STEADY.assign(period=[f"{k} MIS" for k in age])
    empty_first = wide(STEADY).reindex(columns=["cohort", "shipped", *MONTHS[1:18]])
    forms = [wide(STEADY), wide(STEADY).set_index("cohort").T, empty_first, by_age, wide(by_age)]
    expected = bm.read_warranty(STEADY, ages, before="unwatched").to_frame()
    for form in forms:
        pd.testing.assert_frame_equal(bm.read_warranty(form, ages, before="unwatched").to_frame(), expected)
    assert expected.groupby("cohort")["entry"].first().tolist() == [*range(11, 0, -1), *[0] * 6]
    again = bm.read_data(expected).to_frame()
    pd.testing.assert_frame_equal(again.iloc[:, :7], expected.iloc[:, :7])


def test_earlier_months_that_had_no_returns():
    written = wide(simulate(weibull(1, 100), [10_000] * 17, 1, 17)[0])
    written[MONTHS[1:12]] *= 0
    expected = bm.read_warranty(written, before="zero").to_frame()
    for form in (STEADY, wide(STEADY)):
        pd.testing.assert_frame_equal(bm.read_warranty(form, before="zero").to_frame(), expected)
    assert (expected["count"].sum(), expected["entry"].max()) == (170_000, 0)


def test_a_whole_record_whose_first_month_had_none_by_chance_is_no_extract():
    long = simulate(weibull(3, 40), [2000] * 10, 1, 10, np.random.default_rng(0))[0]
    sparse = long[long["returns"] > 0]
    assert sparse["period"].min() > MONTHS[1]
    kept = pd.concat([sparse, long.groupby("cohort").tail(1)]).drop_duplicates()
    assert bm.read_warranty(kept, lag=1).to_frame().equals(bm.read_warranty(long, lag=1).to_frame())


def test_cohorts_whose_warranty_ended_before_the_extract_are_left_out_aloud():
    age = MONTHS.get_indexer(STEADY["period"]) - MONTHS.get_indexer(STEADY["cohort"])
    data = bm.read_warranty(
        wide(STEADY.assign(returns=STEADY["returns"].where(age <= 10))), limit=10, before="unwatched"
    )
    assert any("20,000 units of cohort 2023-01 and 2023-02" in note for note in data.notes)
    expected = 10_000 * (np.exp(-np.arange(1, 10) / 100) - np.exp(-0.1)).sum()
    assert bm.fit_mle(bm.SeriesModel(data)).forecast(12).loc["system", "estimate"] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("shape", "scale"), [(0.6, 900), (2.5, 45)])
def test_the_fit_is_close_to_that_of_the_exact_likelihood(shape, scale):
    long = simulate(weibull(shape, scale), [3000] * 23, 18, 23, np.random.default_rng(1))[0]
    fit = bm.fit_mle(bm.SeriesModel(bm.read_warranty(long, lag=1, before="unwatched"))).summary()
    assert (abs(fit["estimate"] - exact_fit(long, [shape, scale])[0]) < 0.25 * fit["sd"]).all()


def test_the_survivors_are_right_for_unlike_plants_and_a_life_that_is_not_weibull():
    def bathtub(factor):
        return lambda t: np.exp(-factor * (0.01 * (t > 0) + (t / 60) ** 3 + t / 2000))

    rng = np.random.default_rng(2)
    plants = [simulate(bathtub(f), [n] * 23, 18, 23, rng, plant=p) for p, f, n in (("A", 1, 9000), ("B", 3, 6000))]
    frame = bm.read_warranty(pd.concat([long for long, _ in plants], ignore_index=True), before="unwatched").to_frame()
    survivors = frame[frame["status"] == "right"].groupby("plant")["count"].sum()
    np.testing.assert_allclose(survivors, [alive.sum() for _, alive in plants], rtol=0.005)


def test_a_rough_estimate_is_warned_of():
    with pytest.warns(bm.DataWarning, match="partly at ages that no cohort shows"):
        bm.read_warranty(
            simulate(weibull(2, 60), [5000] * 6, 20, 25, np.random.default_rng(0))[0], lag=1, before="unwatched"
        )
    with pytest.warns(bm.DataWarning, match=r"Up to 4\d.\d% of a cohort"):
        bm.read_warranty(simulate(weibull(1, 20), [5000] * 17, 12, 17)[0], before="unwatched")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesmask.DataWarning", "ignore::bayesmask.FitWarning")
@pytest.mark.parametrize(
    ("shape", "scale", "cohorts", "bias"),
    [(0.6, 900, 23, 0.02), (1, 100, 23, 0.02), (2.5, 45, 23, 0.02), (1.5, 22, 23, 0.02), (1.5, 80, 8, 0.05)],
)
def test_the_error_in_simulated_extracts(shape, scale, cohorts, bias):
    """This gives the table in docs/warranty.md. The extract holds the last 6 of 23 months."""
    rng, survival, age, figures = np.random.default_rng(3), weibull(shape, scale), 23.0 - np.arange(cohorts), []
    chance = 1 - survival(age + 6) / survival(age)
    for _ in range(REPEATS):
        long, alive = simulate(survival, [3000] * cohorts, 18, 23, rng)
        fit = bm.fit_mle(bm.SeriesModel(bm.read_warranty(long, lag=1, before="unwatched")), progressbar=False)
        (exact, error), ours, row = (
            exact_fit(long, [shape, scale]),
            fit.summary().iloc[0],
            fit.forecast(6).loc["system"],
        )
        held = row["lower"] <= rng.binomial(alive, chance).sum() <= row["upper"]
        figures.append([ours["estimate"] / exact[0], ours["sd"] / error[0], row["estimate"] / (alive @ chance), held])
    shapes, errors, forecasts, held = np.mean(figures, axis=0)
    print(
        f"unseen {1 - survival(17):.0%} shape {shapes:.3f} error {errors:.2f} forecast {forecasts:.3f} held {held:.2f}"
    )
    np.testing.assert_allclose([shapes, forecasts], 1, atol=bias)
    assert held >= 0.75


def test_an_extract_is_brought_up_to_date_by_a_longer_one():
    long = simulate(weibull(1, 100), [10_000] * 17, 12, 17, np.random.default_rng(4))[0]
    old, new = (
        bm.read_warranty(part, before="unwatched").records for part in (long[long["period"] < MONTHS[15]], long)
    )
    joined = with_chart(old, new)
    assert (joined.warnings, joined.n_units) == ((), new.n_units)
