import pickle

import numpy as np
import pandas as pd
import pytest

import bayesmask as bm
from tests.support import EVERY_ROW, LIVES, assert_within_sds, counted, may_misfit, quiet, records


def test_it_prints_its_components_priors_and_what_the_data_separate(pumps):
    text = repr(pumps.replace(priors={"pump.shape": 2.0, "valve.B10": bm.priors.between(100, 900)}))
    assert all(
        words in text
        for words in (
            "default: LogNormal(",
            "fixed at 2",
            "through B10",
            "95% in 100 to 900",
            "separate every component",
        )
    )


def test_it_is_immutable_and_replace_makes_a_variant(pumps):
    priors = {"shape": 2.0}
    model = bm.SeriesModel(pumps.data, priors=priors)
    priors["shape"] = 3.0
    with pytest.raises(AttributeError, match="replace"):
        model.masking = None
    assert model.replace(family="loglogistic").priors == {"shape": 2.0}
    assert repr(pickle.loads(pickle.dumps(model))) == repr(model)


def test_a_known_shape_gives_the_weibayes_scale():
    data = records((100, "exact", "A", 1), (150, "exact", "A", 1), (200, "right", "", 8))
    table = bm.fit_mle(bm.SeriesModel(data, priors={"shape": 2})).summary().loc["A"]
    assert table["estimate"].tolist() == pytest.approx([2, ((100**2 + 150**2 + 8 * 200**2) / 2) ** 0.5])
    assert (table.loc["shape", "sd"], table.loc["shape", "note"]) == (0, "fixed")


@may_misfit
def test_a_shared_shape_is_the_systems_own(pumps):
    shared = bm.fit_mle(pumps.replace(shared=["shape"])).summary().xs("shape", level="parameter")
    whole = bm.fit_mle(pumps.replace(data=pumps.data.merge({"all": pumps.components}))).summary().loc["all", "shape"]
    np.testing.assert_allclose(shared[["estimate", "sd"]], [[whole["estimate"], whole["sd"]]] * 3, rtol=1e-4)
    groups = (
        bm.fit_mle(pumps.replace(shared={"shape": [["pump", "valve"]]}))
        .summary()
        .xs("shape", level="parameter")["estimate"]
    )
    assert groups["pump"] == groups["valve"] != groups["board"]


@pytest.mark.slow
@pytest.mark.parametrize("effect", ["ph", "aft"])
@pytest.mark.parametrize("name", [name for name in LIVES if name != "bathtub"])
def test_covariates_are_recovered(name, effect):
    rng, life = np.random.default_rng(0), LIVES[name]
    parts = {
        "A": life.family(**life.values, coefficients={"load": 0.004, "site[b]": -0.4}, effect=effect),
        "B": bm.Exponential(0.3),
    }
    conditions = {"load": rng.choice([-100, 0, 150], 700), "site": rng.choice(["a", "b"], 700)}
    data = bm.simulate(
        parts,
        covariates=conditions,
        masking=bm.masking.Bernoulli(0.3),
        censoring=2.5 if life.family.kinks else EVERY_ROW,
        random_seed=1,
    )
    model = bm.SeriesModel(
        data, {"A": life.family, "B": "exponential"}, covariates={"A": ["load", "site"]}, effect=effect
    )
    fit = bm.fit_mle(model)
    table = fit.summary()
    assert fit.loglik >= bm.log_likelihood(data, parts).sum()
    assert_within_sds(table.assign(sd=table["sd"].fillna(0.1 * abs(table["estimate"]))), parts)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "effect"), [("weibull", "ph"), ("weibull", "aft"), ("lognormal", "aft"), ("exponential", "ph")]
)
@may_misfit
def test_a_covariates_unit_and_origin_do_not_change_predictions(family, effect):
    frame = bm.load_example("field").to_frame()
    frame["temperature"] = frame["temperature"].round(-1)
    found = []
    for scale, origin in [(1, 0), (1000, 273_150)]:
        model = bm.SeriesModel(
            frame.assign(temperature=frame["temperature"] * scale + origin),
            family,
            covariates=["temperature", "site"],
            effect=effect,
        )
        fit = bm.fit_map(model)
        at = {"temperature": 60 * scale + origin, "site": "inland"}
        found.append(
            [
                *fit.quantile(0.1, covariates=at)[["estimate", "lower"]].to_numpy().ravel(),
                fit.summary().loc[("bearing", "temperature"), "estimate"] * scale,
            ]
        )
    np.testing.assert_allclose(*found, rtol=1e-3)


def test_a_level_without_failures_is_on_the_boundary():
    frame = pd.DataFrame(
        {
            "time": [1, 2, 3, 4, 5],
            "status": ["exact"] * 3 + ["right"] * 2,
            "candidates": ["A"] * 3 + [""] * 2,
            "site": list("aaabb"),
        }
    )
    with quiet():
        fit = bm.fit_mle(bm.SeriesModel(frame, "exponential", covariates=["site"]))
    assert "A.site[b] at its limit" in fit.warnings[0]
    assert fit.summary()["estimate"].tolist() == [pytest.approx(0.5), -np.inf]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"family": "weibul"}, "Did you mean 'weibull'"),
        ({"family": {"pump": "weibull"}}, "no family for board and valve"),
        ({"family": {"pumps": "weibull"}}, "Unknown component 'pumps'"),
        ({"shared": ["shap"]}, "Valid: 'shape' and 'scale'"),
        ({"covariates": ["temp"]}, "Unknown covariate 'temp'"),
        ({"priors": {"shape": 1, "scale": 1}}, "nothing to fit"),
        ({"effect": "cox"}, "Valid: 'ph' and 'aft'"),
        ({"famly": "gamma"}, "Did you mean 'family'"),
    ],
)
def test_mistakes_are_named(pumps, settings, message):
    with pytest.raises(ValueError, match=message):
        pumps.replace(**settings)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (None, "'x' is blank in row 2"),
        ("4o", "'x' is numeric except in row 2"),
        (np.inf, "'x' is not a finite number in row 2"),
    ],
)
def test_a_bad_covariate_cell_is_named(cell, message):
    frame = pd.DataFrame({"time": [1, 2, 3, 4], "status": "exact", "candidates": "A", "x": [1, 2, cell, 3]})
    with pytest.raises(bm.DataError, match=message):
        bm.SeriesModel(frame, covariates=["x"])


def test_merging_a_block_makes_it_one_identified_component():
    model = bm.SeriesModel(counted({"A|B": 60, "C": 30, "A|B|C": 10}, 13), "exponential")
    merged = model.replace(data=model.data.merge({"board": ["A", "B"]}))
    assert (merged.components, merged.identifiability.identified) == (("board", "C"), True)
    with quiet():
        total = bm.fit_mle(model).totals().loc[("A+B", "rate"), "estimate"]
    assert bm.fit_mle(merged).summary()["estimate"].iloc[0] == pytest.approx(total) == pytest.approx(100 / 13 * 2 / 3)
