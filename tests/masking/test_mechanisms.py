from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesmask as bm
from bayesmask import masking as M
from tests.support import EVERY_ROW, assert_within_sds, counted, may_misfit, quiet, records

NAMES, RATES = "ABCD", np.array([1.0, 1.5, 2.0, 0.5])
PARTS = {name: bm.Exponential(rate) for name, rate in zip(NAMES, RATES, strict=True)}
SETS = [c for size in range(5) for c in combinations(NAMES, size)]
MATRIX = np.array([[1, 0.8, 0.2, 0.3], [0.1, 1, 0.5, 0.3], [0.3, 0.4, 1, 0.6], [0.2, 0.2, 0.7, 1]])
# Each mechanism, and whether it satisfies C1, C2 and C3.
MECHANISMS = {
    "number": (M.Bernoulli(0.3), "111"),
    "vector": (M.Bernoulli([0.1, 0.3, 0.7, 0.5]), "101"),
    "matrix": (M.Bernoulli(MATRIX), "101"),
    "inaccurate": (M.Bernoulli(0.3, accuracy=0.8), "011"),
    "fixed size": (M.FixedSize(2), "111"),
    "fixed size, inaccurate": (M.FixedSize(2, 0.9), "011"),
    "hazard": (M.HazardWeighted(2, 0.6), "100"),
    "hazard, base 1": (M.HazardWeighted(1, 1.0), "100"),
    "hazard over the sum": (M.HazardWeighted(2, 0.9, normalize="sum"), "100"),
    "hazard function": (M.HazardWeighted(function=lambda share: share**0.5), "100"),
    "hazard, flat": (M.HazardWeighted(0, 0.4), "111"),
    "rank": (M.RankBased(1.0, 0.7), "100"),
    "groups": (M.Groups([["A", "C"]], 0.3), "111"),
    "table": (
        M.Table({"A|B": {"A": 0.9, "B": 0.4}, "A": {"A": 0.1}, "B": {"B": 0.6}, ("C",): {"C": 1}, "D": {"D": 1}}),
        "101",
    ),
    "kl": (M.kl_constrained(0.3, 0.25, NAMES), "101"),
    "correlated": (M.Correlated(0.3, 0.6), "111"),
}
mechanisms = pytest.mark.parametrize("name", MECHANISMS)


def weights(mechanism):
    return np.array([mechanism.weights(c, NAMES, RATES) * (len(c) == getattr(mechanism, "size", len(c))) for c in SETS])


@mechanisms
def test_weights_sum_to_one_and_match_the_sampler(name):
    mechanism = MECHANISMS[name][0]
    w = weights(mechanism)
    np.testing.assert_allclose(w.sum(axis=0), 1, atol=1e-9)
    frame = bm.simulate(PARTS, 60_000, masking=mechanism, true_cause=True, random_seed=1).to_frame()
    seen = (
        pd.crosstab(frame["candidates"], frame["true_cause"])
        .reindex(["|".join(c) or "(none)" for c in SETS], fill_value=0)
        .to_numpy()
    )
    assert not seen[w < 1e-12].any()
    assert stats.chisquare(seen[w > 1e-12], (w * seen.sum(axis=0))[w > 1e-12], ddof=3).pvalue > 0.001


@mechanisms
def test_conditions_agree_with_the_weights(name):
    mechanism, expected = MECHANISMS[name]
    w, inside = weights(mechanism), np.array([np.isin(list(NAMES), c) for c in SETS])
    by_weights = [
        not (w[~inside] > 1e-12).any(),
        all(np.allclose(row[c], row[c][:1]) for row, c in zip(w, inside, strict=True)),
        np.allclose(mechanism.weights("AB", NAMES, RATES), mechanism.weights("AB", NAMES, RATES[::-1])),
    ]
    assert list(mechanism.conditions.values()) == by_weights == [flag == "1" for flag in expected]


@mechanisms
def test_each_is_fitted_without_bias_by_its_own_model(name):
    mechanism = MECHANISMS[name][0]
    data = bm.simulate(
        PARTS,
        100_000,
        masking=mechanism,
        censoring=bm.censoring.Mixture([0.4, bm.censoring.Periodic(0.1, 0.5)]),
        random_seed=2,
    )
    model = bm.SeriesModel(data, "exponential", masking=mechanism)
    for fit in (bm.fit_mle(model), bm.fit_map(model), bm.sample(model, random_seed=1)):
        assert_within_sds(fit.summary(), PARTS)
        assert (fit.summary()["sd"] < 0.04).all()


@pytest.mark.slow
@pytest.mark.parametrize("mechanism", [M.HazardWeighted(1, 0.5), M.Bernoulli([0.1, 0.8], accuracy=0.9)], ids=repr)
@pytest.mark.parametrize("second", [bm.Weibull(0.8, 3.0), bm.LogNormal(0.5, 1.0)], ids=repr)
@may_misfit
def test_other_families_with_every_kind_of_row(mechanism, second):
    parts = {"A": bm.Weibull(2.0, 2.0), "B": second}
    data = bm.simulate(parts, 40_000, masking=mechanism, censoring=EVERY_ROW, second_stage=0.1, random_seed=3)
    model = bm.SeriesModel(data, {name: life.family for name, life in parts.items()}, masking=mechanism)
    assert_within_sds(bm.fit_mle(model).summary(), parts)
    ignorable = bm.fit_mle(model.replace(data=data.to_frame().assign(cause=""), masking=None)).summary()
    assert abs(ignorable.loc[("A", "shape"), "estimate"] - 2) + abs(ignorable.loc[("A", "scale"), "estimate"] - 2) > 0.1


def test_rank_based_weights_are_the_sum_over_orders():
    expected = 0.0
    for order in permutations([0, 2, 3]):  # after B
        rates, p = RATES[list(order)], 0.7 * np.exp(-np.arange(3.0))
        expected += np.prod(rates / rates[::-1].cumsum()[::-1]) * np.prod(np.where(np.equal(order, 2), p, 1 - p))
    assert M.RankBased(1.0, 0.7).weights("BC", NAMES, RATES)[1] == pytest.approx(expected)


def test_rank_based_simulates_for_any_family_but_fits_only_proportional_hazards():
    parts = {"A": bm.Weibull(2, 1), "B": bm.Weibull(2, 1.5), "C": bm.Weibull(2, 2)}
    data = bm.simulate(parts, 20_000, masking=M.RankBased(), random_seed=1)
    assert_within_sds(bm.fit_mle(bm.SeriesModel(data, shared=["shape"], masking=M.RankBased())).summary(), parts)
    assert len(bm.simulate({**parts, "C": bm.Gamma(2, 1)}, 5, masking=M.RankBased())) == 5
    with pytest.raises(ValueError, match="only where hazards are proportional"):
        bm.SeriesModel(data, "weibull", masking=M.RankBased())


def test_ignoring_informative_masking_doubles_an_estimate():
    parts, truth = ({"1": bm.Exponential(1), "2": bm.Exponential(2)}, M.Bernoulli({"2": {"1": 0.8}, "1": {"2": 0.1}}))
    np.testing.assert_allclose(bm.diagnostics.large_sample_bias(parts, truth)["limit"], [2.077, 0.923], atol=5e-4)
    np.testing.assert_allclose(
        bm.diagnostics.large_sample_bias(parts, truth, assumed=truth)["limit"], [1, 2], rtol=1e-6
    )
    model = bm.SeriesModel(bm.simulate(parts, 400_000, masking=truth, random_seed=1), "exponential")
    np.testing.assert_allclose(bm.fit_mle(model).summary()["estimate"], [2.077, 0.923], rtol=0.015)
    np.testing.assert_allclose(bm.fit_mle(model.replace(masking=truth)).summary()["estimate"], [1, 2], rtol=0.015)


@may_misfit
def test_the_computed_bias_matches_a_large_simulation_for_weibull_parts():
    parts, truth = {"A": bm.Weibull(2, 3), "B": bm.Weibull(1.5, 4)}, M.HazardWeighted(1, 0.5)
    limit = bm.diagnostics.large_sample_bias(parts, truth, censoring=4.0)
    fit = bm.fit_mle(bm.SeriesModel(bm.simulate(parts, 200_000, masking=truth, censoring=4.0, random_seed=1))).summary()
    np.testing.assert_array_less(abs(fit["estimate"] - limit["limit"]), 4 * fit["sd"])
    assert (abs(limit["bias"]) > 8 * fit["sd"]).any()


def test_labels_protect_a_matrix_from_order_and_transposition():
    frame = pd.DataFrame(MATRIX, pd.Index(list(NAMES), name="listed"), pd.Index(list(NAMES), name="cause"))
    for labelled in (frame.iloc[::-1, [2, 0, 3, 1]], frame.T, frame.to_dict()):
        np.testing.assert_allclose(weights(M.Bernoulli(labelled)), weights(M.Bernoulli(MATRIX)))


def test_the_kl_generator_has_its_divergence_and_set_size():
    uniform, tilted = weights(M.Bernoulli(0.3)), weights(MECHANISMS["kl"][0])
    np.testing.assert_allclose(stats.entropy(uniform, tilted), 0.25)
    np.testing.assert_allclose([len(c) for c in SETS] @ tilted, 1.9)


def test_an_impossible_row_is_named():
    data = records((1, "exact", "A|B"), (2, "exact", "A|C"), (3, "right", ""))
    with pytest.raises(bm.DataError, match=r"row 1\. The first has candidates 'A\|C'"):
        bm.SeriesModel(data, masking=M.Groups([["A", "B"]]))
    with pytest.raises(bm.DataError, match=r"row 0.*cause 'C'"):
        bm.SeriesModel(data.to_frame().assign(cause=["C", "", ""]))


def test_a_confirmed_cause_keeps_only_its_own_term():
    frame = pd.DataFrame({"time": [0.5], "status": "exact", "candidates": "A|B", "cause": "B"})
    found = bm.log_likelihood(frame, PARTS, M.Bernoulli(MATRIX))
    assert found[0] == pytest.approx(np.log(1.5 * 0.8 * 0.6 * 0.8) - 0.5 * RATES.sum())


def test_known_unequal_weights_separate_a_confounded_pair():
    truth = M.Table({"A|B": {"A": 0.9, "B": 0.3}, "A|B|C": {"A": 0.1, "B": 0.7, "C": 0.5}, "C": {"C": 0.5}})
    parts = {name: PARTS[name] for name in "ABC"}
    model = bm.SeriesModel(bm.simulate(parts, 20_000, masking=truth, random_seed=1), "exponential")
    assert (model.identifiability.identified, model.identifiability.blocks) == (False, (("A", "B"),))
    known = model.replace(masking=truth)
    assert (known.identifiability.identified, known.identifiability.rank, known.identifiability.blocks) == (True, 3, ())
    assert_within_sds(bm.fit_mle(known).summary(), parts)


class TestUnknownMasking:
    parts = {"A": bm.Exponential(1), "B": bm.Exponential(2)}  # noqa: RUF012

    def model(self, second_stage):
        data = bm.simulate(self.parts, 3000, masking=M.Bernoulli([0.8, 0.1]), second_stage=second_stage, random_seed=1)
        return bm.SeriesModel(data, "exponential", masking=M.Bernoulli(pm.Beta.dist(1, 1)))

    def test_without_confirmed_causes_only_the_total_is_identified(self):
        with pytest.warns(bm.FitWarning, match="cannot separate the unknown masking"):
            fit = bm.fit_mle(self.model(0))
        assert fit.summary()["estimate"].isna().all()
        total = fit.totals().loc["A+B", "rate"]
        assert total["lower"] < 3 < total["upper"] < 3.3

    @pytest.mark.slow
    def test_confirmed_causes_shrink_the_posterior_onto_the_truth(self):
        with quiet():
            before = bm.sample(self.model(0), random_seed=1).summary()
        after = bm.sample(self.model(0.3), random_seed=1).summary()
        assert before["note"].str.contains("prior").all()
        assert (after["sd"] < before["sd"] / 3).all()
        np.testing.assert_array_less(abs(after["estimate"] - [1, 2, 0.8, 0.1]), 3 * after["sd"])
        np.testing.assert_array_less(
            abs(bm.fit_mle(self.model(0.3)).summary()["estimate"] - after["estimate"]), after["sd"]
        )

    @pytest.mark.parametrize(
        ("truth", "assumed", "values"),
        [
            (M.Bernoulli(0.3), M.Bernoulli(pm.Beta.dist(1, 1), structure="single"), [0.3]),
            (M.Bernoulli(0.3), M.Bernoulli(pm.Beta.dist(1, 1), structure="symmetric"), [0.3] * 6),
            (M.Bernoulli(0.3), M.Bernoulli(pm.Beta.dist(1, 1), structure="pooled"), [0.3] * 12),
            (M.Bernoulli(RATES / 3), M.Bernoulli(pm.Beta.dist(1, 1), structure="component"), RATES / 3),
            (M.Bernoulli(0.3, accuracy=0.9), M.Bernoulli(0.3, accuracy=bm.priors.between(0.5, 0.99)), [0.9]),
            (M.FixedSize(2, 0.8), M.FixedSize(accuracy=pm.Beta.dist(2, 1)), [0.8]),
            (M.HazardWeighted(1.5, 0.6), M.HazardWeighted(pm.HalfNormal.dist(2), pm.Beta.dist(1, 1)), [1.5, 0.6]),
        ],
        ids=repr,
    )
    def test_masking_parameters_are_recovered(self, truth, assumed, values):
        data = bm.simulate(PARTS, 4000, masking=truth, second_stage=0.4, random_seed=2)
        model = bm.SeriesModel(data, "exponential", masking=assumed)
        with quiet():
            post = bm.sample(model, draws=400, chains=2, random_seed=1)
        for table in (post.summary(), bm.fit_mle(model).summary()):
            np.testing.assert_array_less(abs(table["estimate"] - [*RATES, *values]), 4 * table["sd"])


def test_the_check_of_c2_holds_its_level_and_has_power():
    def p_values(mechanism, runs):
        parts = {name: PARTS[name] for name in "ABC"}
        return np.array(
            [
                bm.diagnostics.check_c2(
                    bm.simulate(parts, 1500, masking=mechanism, second_stage=0.4, random_seed=i)
                ).p_value
                for i in range(runs)
            ]
        )

    assert stats.kstest(p_values(M.Bernoulli(0.4), 200), "uniform").pvalue > 0.01
    assert (p_values(M.Bernoulli([0.2, 0.4, 0.7]), 10) < 0.001).all()
    assert "contradict C2" in repr(bm.diagnostics.check_c2(bm.load_example("teardown")))
    with pytest.raises(ValueError, match="No masked failure has a confirmed cause"):
        bm.diagnostics.check_c2(counted({"A|B": 5}, 1))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: M.Bernoulli(1.2), "probability"),
        (lambda: M.Bernoulli({"A": {"B": 0.1}, "B": {"A": 0.1}, "C": {"A": 0.1}}), "full square matrix"),
        (lambda: M.Bernoulli([0.1, 0.2]).weights("A", NAMES), "for 2 components, but there are 4"),
        (lambda: M.Table({"A": {"A": 0.5}}), "sum to 0.5 for A"),
        (lambda: M.Groups([["A", "Z"]]).weights("A", NAMES), "Unknown component in groups 'Z'"),
        (lambda: bm.simulate(PARTS, 5, masking=M.FixedSize()), "needs its size"),
        (lambda: bm.simulate(PARTS, 5, masking=M.Bernoulli(pm.Beta.dist(1, 1))), "Give numbers"),
        (lambda: bm.SeriesModel(counted({"A|B": 5}, 1), masking=M.Bernoulli(pm.Normal.dist())), "between 0 and 1"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
