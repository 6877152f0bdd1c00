"""A user's functions that read a global or a shared variable."""

import pickle

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import bayesmask as bm
from bayesmask.engine.graph import value_of
from bayesmask.families.snapshot import snapshot
from bayesmask.masking import mechanism
from bayesmask.results.storage.settings import decode, encode
from tests.support import LINEAR, LIVES, may_misfit, quiet, six_rows


def power_law(exponent):
    """A Weibull family whose shape is whatever ``exponent()`` gives."""
    return bm.Family("power", {"scale": "time"}, cumulative_hazard=lambda t, scale: (t / scale) ** exponent())


@pytest.fixture(params=["global", "array", "shared"])
def knob(request):
    """A function that reads a value, and one that changes it."""
    if request.param == "shared":
        shared = pytensor.shared(1.0)
        return lambda: shared, shared.set_value
    if request.param == "array":
        array = np.array(1.0)
        return lambda: array, array.fill
    names = {"value": 1.0}
    return lambda: names["value"], lambda value: names.update(value=value)


def alike(life):
    return dict.fromkeys("123", life)


def test_the_likelihood_and_simulation_follow_the_current_value(knob):
    read, write = knob
    family = power_law(read)
    for shape in (1.0, 2.0, 3.0, 1.0):
        write(shape)
        ours, twin = alike(family(4.0)), alike(bm.Weibull(shape, 4.0))
        np.testing.assert_allclose(bm.log_likelihood(six_rows(), ours), bm.log_likelihood(six_rows(), twin))
        np.testing.assert_allclose(*(bm.simulate(p, 5, random_seed=1).to_frame()["time"] for p in (ours, twin)))


def test_a_snapshot_never_changes_and_equal_ones_are_one_object(knob):
    read, write = knob
    family = power_law(read)
    first = snapshot(family)
    write(2.0)
    assert snapshot(family) is not first
    assert value_of(first.cumulative_hazard(3.0, scale=1.0)) == 3
    write(1.0)
    assert snapshot(family) is snapshot(first) is snapshot(pickle.loads(pickle.dumps(first))) is first
    assert decode(encode(first, "family") | {"parameters": [["scale", "time"]]}, [family], {}) is family


def test_built_in_families_pass_through():
    assert [name for name, life in LIVES.items() if snapshot(life.family) is not life.family] == ["linear", "bathtub"]
    assert snapshot(cloudpickle.loads(cloudpickle.dumps(LINEAR))) is snapshot(LINEAR)


def test_a_masking_function_follows_the_current_value(knob):
    read, write = knob
    masking = bm.masking.HazardWeighted(function=lambda share: 0.5 * (share / share.max(axis=0)) ** read())
    parts = {name: bm.Weibull(shape, 4.0) for name, shape in zip("123", (0.7, 1.2, 2.0), strict=True)}
    first = mechanism.snapshot(masking)
    for power in (2.0, 3.0):
        write(power)
        for ours, twin in [(masking, power), (pickle.loads(pickle.dumps(first)), 1.0)]:
            both = ours, bm.masking.HazardWeighted(twin, 0.5)
            np.testing.assert_allclose(*(bm.log_likelihood(six_rows(), parts, m) for m in both))
            np.testing.assert_allclose(*(m.weights("12", "123", [1, 2, 3]) for m in both))
    assert masking.key(()) != first.key(())  # for graphs that are traced without a snapshot
    write(-1.0)
    with pytest.raises(ValueError, match="into a probability"):
        bm.log_likelihood(six_rows(), parts, masking)


def test_a_formula_that_is_not_made_of_elementwise_operations_and_one_with_kinks():
    age = pytensor.shared(1.0)
    steps = bm.Family(
        "steps",
        {"a": "1/time", "b": "1/time"},
        hazard=lambda t, a, b: pt.stack([a * (t <= age), b * (t > age)]).sum(axis=0),
        kinks=lambda a, b: [age],
    )
    for at in (1.2, 3.0):
        age.set_value(at)
        assert snapshot(steps).kinks(a=pt.scalar(), b=pt.scalar()) == [at]
        both = steps(0.1, 0.4), bm.PiecewiseConstant([at], [0.1, 0.4])
        np.testing.assert_allclose(*(bm.log_likelihood(six_rows(), alike(life)) for life in both), rtol=1e-7)


def test_a_variable_that_is_no_argument_is_refused():
    with pytest.raises(ValueError, match="depends on stray"):
        snapshot(power_law(lambda: pt.scalar("stray")))


def test_shared_variables_stay_live_in_a_users_pymc_model():
    with pm.Model() as model:
        shape = pm.Data("shape", 1.0)
        y = bm.MaskedSeries("y", alike(power_law(lambda: shape)(4.0)), observed=six_rows())
        logp, draw = model.compile_logp(mode="FAST_COMPILE"), pm.compile([], y, mode="FAST_COMPILE", random_seed=1)
        assert np.ptp(draw()[:, 0]) > 0.5
        pm.set_data({"shape": 200.0})
        np.testing.assert_allclose(draw()[:, 0], 4.0, rtol=0.05)
        pm.set_data({"shape": 2.0})
        assert logp({}) == pytest.approx(bm.log_likelihood(six_rows(), alike(bm.Weibull(2.0, 4.0))).sum())


def test_a_family_with_a_guard_is_fitted_on_the_machine(capsys):
    delayed = bm.Family(
        "delayed",
        {"shape": "number", "scale": "time"},
        cumulative_hazard=lambda t, shape, scale: pt.switch(t > 60, ((t - 60) / scale) ** shape, 0.0) + t * 1e-4,
    )
    data = bm.simulate({"A": delayed(2.0, 300.0)}, 1500, censoring=600, random_seed=1)
    assert (data.to_frame()["time"] < 60).any()
    with quiet():
        fit = bm.fit_mle(bm.SeriesModel(data, delayed))
    np.testing.assert_allclose(fit.summary()["estimate"], [2, 300], rtol=0.06)
    assert "Compiling with PyTensor" not in capsys.readouterr().err


def test_the_methods_of_a_lifetime_use_the_current_value(knob):
    read, write = knob
    life = power_law(read)(4.0)
    for shape in (1.0, 2.0):
        write(shape)
        for method in ("reliability", "hazard", "quantile"):
            assert getattr(life, method)(0.3) == pytest.approx(getattr(bm.Weibull(shape, 4.0), method)(0.3))


@pytest.mark.slow
@may_misfit
def test_each_fit_uses_the_values_of_its_own_time_and_keeps_them(knob, pumps, tmp_path):
    read, write = knob
    family = power_law(read)
    model, fits = pumps.replace(family=family), {}
    for shape in (1.0, 2.0, 3.0):
        write(shape)
        fits[shape] = bm.fit_mle(model)
    fits[3.0].save(tmp_path / "fit.nc")
    loaded, post = bm.load(tmp_path / "fit.nc", families=[family]), bm.sample(model, random_seed=1)
    write(0.5)
    for shape, fit in [*fits.items(), (3.0, loaded), (2.0, pickle.loads(cloudpickle.dumps(fits[2.0])))]:
        twin = bm.fit_mle(pumps.replace(priors={"shape": shape}))
        assert fit.loglik == pytest.approx(twin.loglik)
        np.testing.assert_allclose(*(each.quantile(0.1)["estimate"] for each in (fit, twin)), rtol=1e-5)
    np.testing.assert_allclose(*(each.quantile(0.1)["estimate"] for each in (post, loaded)), rtol=0.03)


def test_each_fit_uses_the_masking_function_of_its_own_time(knob, pumps):
    read, write = knob
    model = pumps.replace(masking=bm.masking.HazardWeighted(function=lambda share: 0.1 + 0.5 * share ** read()))
    for power in (1.0, 2.0):
        write(power)
        fixed = bm.masking.HazardWeighted(function=lambda share, power=power: 0.1 + 0.5 * share**power)
        assert bm.fit_mle(model).loglik == pytest.approx(bm.fit_mle(pumps.replace(masking=fixed)).loglik)
