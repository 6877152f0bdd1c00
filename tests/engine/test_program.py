"""The machine and the NumPy runner, against PyTensor's own evaluation of the same graphs."""

import itertools
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import optimize, special, stats

from bayesmask.engine import machine
from bayesmask.engine.graph import Graph, trace
from bayesmask.engine.maths import log_normal_tail, logsumexp
from bayesmask.engine.program import Program
from bayesmask.engine.special import log_gamma_age, log_gamma_q

DATA = np.random.default_rng(0).uniform(0.5, 2, (3, 4))
GRAPHS = {
    "arithmetic": lambda p, d: (p[0] * d + p[1]) / (p[2] + d) - p[3] ** d + (-p[4]) ** 2 + 1 / p[5],
    "broadcast": lambda p, d: (p[:3, None] * d).sum(axis=0) * p[2:] + (p[:4] - d).max(axis=0) + (p[:3, None] / d).min(),
    "five axes": lambda p, d: pt.exp(
        p[:2, None, None, None, None] * d[:, None, None, :] * p[2:4, None, None] * p[4:, None]
    ),
    "gather": lambda p, d: p[[5, 0, 0, 3]] * d + p[::-2][:, None] + p.reshape((2, 3))[[1, 1, 0], [2, 0, 1]][:, None],
    "scatter": lambda p, d: (
        pt.zeros(4)[[0, 3, 0, 1, 1, 0]].inc(p) * d + p[:4][[2, 0, 3]].set(p[3:] ** 2) * p[:4][1:3].inc(1.5)
    ),
    "join": lambda p, d: pt.concatenate([d, p[None, :4] ** 2, d * p[5]]) * pt.stack([p[0], 2.0, p[1], p[0]]),
    "transpose": lambda p, d: (p[:4] * d).T.reshape((2, 6)) * p,
    "switch": lambda p, d: (
        pt.switch((p[:4] > d) & ~(d <= 1) | pt.eq(d, p[0]), p[:4], p[2:] ** 3) + pt.clip(p[0] * d, 0.9, 1.4)
    ),
    "logs": lambda p, d: (
        pt.log1p(p) + pt.expm1(p) + pt.log1mexp(-p) + pt.softplus(p) + pt.sigmoid(p) + pt.sqrt(p) + abs(p - 1)
    ),
    "special": lambda p, d: (
        pt.gammaln(9 * p) + pt.erf(p) + pt.erfc(p) + pt.erfcx(30 * p) + pt.tanh(p) + pt.sin(p) * pt.cos(p)
    ),
    "inner graphs": lambda p, d: pt.logsumexp(p[:4] * d, axis=0) + pt.special.softmax(p[2:], axis=0) + logsumexp(p),
    "unused point": lambda p, d: 0 * p[0] + d,
}


def build(formula):
    point, data = pt.vector("point", shape=(6,)), pt.matrix("data")
    value = formula(point, data).sum()
    return {"point": point, "data": data}, [value, pytensor.grad(value, point)]


@pytest.mark.parametrize("name", GRAPHS)
@pytensor.config.change_flags(mode="FAST_COMPILE")
def test_matches_pytensor(name):
    inputs, outputs = build(GRAPHS[name])
    theirs, graph = (
        pytensor.function(list(inputs.values()), outputs, mode="FAST_COMPILE", on_unused_input="ignore"),
        Graph(inputs, outputs),
    )
    program = Program(graph, {"point": np.ones(6), "data": DATA})
    assert program.header is not None
    for point in np.random.default_rng(1).uniform(0.3, 1.8, (3, 6)):
        for ours in (program(point), graph({"point": point, "data": DATA})):
            np.testing.assert_allclose(np.append(*ours), np.append(*theirs(point, DATA)), rtol=1e-10)


def test_an_operation_that_the_machine_lacks_falls_back_to_pytensor():
    program = Program(Graph(*build(lambda p, d: pt.arctan(p))), {"point": np.ones(6), "data": DATA})
    assert program.header is None
    np.testing.assert_allclose(np.append(*program(np.ones(6))), [6 * np.pi / 4, *[0.5] * 6])
    points, interval = np.random.default_rng(0).random((5000, 6)), sys.getswitchinterval()
    sys.setswitchinterval(1e-6)  # chains share it, so make threads trade places as often as they can
    try:
        with ThreadPoolExecutor(4) as pool:
            values = [value for value, _ in pool.map(program, points)]
    finally:
        sys.setswitchinterval(interval)
    np.testing.assert_allclose(values, np.arctan(points).sum(axis=1))


def test_a_point_of_the_wrong_length_is_refused():
    program = Program(Graph(*build(GRAPHS["logs"])), {"point": np.ones(6), "data": DATA})
    with pytest.raises(ValueError, match="shape"):
        program(np.ones(5))


@pytest.mark.parametrize("a", [0.01, 0.5, 1.0, 2.0, 20.0, 3000.0])
def test_log_gamma_tail_and_its_slope(a):
    for x in stats.gamma.isf([1 - 1e-9, 0.9, 0.5, 0.1, 1e-8, 1e-250], a).clip(1e-300):

        def exact(shape, x=x):
            return np.log1p(-special.gammainc(shape, x)) if x < shape else np.log(special.gammaincc(shape, x))

        value, slope = machine.log_gamma_q(a, x)
        assert value == pytest.approx(exact(a), rel=1e-9)
        assert slope == pytest.approx((exact(a * (1 + 1e-7)) - exact(a * (1 - 1e-7))) / (2e-7 * a), rel=1e-4)


def test_the_gamma_ops_agree_between_the_machine_and_numba_and_invert_each_other():
    inputs, outputs = build(lambda p, d: log_gamma_q(p[0], p[1]) + log_gamma_age(p[2], p[3]))
    program, point = (
        Program(Graph(inputs, outputs), {"point": np.ones(6), "data": DATA}),
        np.array([2.0, 3, 0.7, -2, 0, 0]),
    )
    theirs = pytensor.function(list(inputs.values()), outputs, on_unused_input="ignore")(point, DATA)
    np.testing.assert_allclose(np.append(*program(point)), np.append(*theirs), rtol=1e-10)
    assert theirs[0] == pytest.approx(stats.gamma.logsf(3, 2) + np.log(stats.gamma.isf(np.exp(-np.exp(-2)), 0.7)))
    np.testing.assert_allclose(theirs[1], optimize.approx_fprime(point, lambda at: program(at)[0]), atol=1e-5)
    for a, level in itertools.product([0.05, 1, 40, 5000], [-25, -2, 0, 4, 9]):
        assert np.log(-machine.gamma_tail(a, np.exp(machine.gamma_tail(a, level, 2)), 0)) == pytest.approx(
            level, abs=1e-7
        )


def test_tails_do_not_underflow():
    assert machine.log_gamma_q(2.0, 1e4)[0] == pytest.approx(-1e4 + np.log1p(1e4), rel=1e-14)
    z, values = pt.vector(), np.array([-30, -3, 0, 1, 1.001, 8, 40, 1000.0])
    np.testing.assert_allclose(
        Graph({"z": z}, [log_normal_tail(z)])({"z": values})[0], special.log_ndtr(-values), rtol=1e-11
    )


def test_the_machine_inverts_the_log_of_the_normal_distribution_function():
    """A log-normal part's prior on a reliability needs this, and would otherwise go to PyTensor's compiler."""

    def build(symbols):
        value = pt.ndtri_exp(symbols["point"]).sum()
        return [value, pt.grad(value, symbols["point"])]

    arrays = {"point": np.zeros(1)}
    program = Program(trace("ndtri_exp", build, arrays), arrays)
    assert program.header is not None
    for y in [*-np.geomspace(1e-200, 1e6, 60), -0.69, -0.7, -0.3, -2, 0, -np.inf]:
        assert program.value([y]) == program([y])[0] == pytest.approx(special.ndtri_exp(y), rel=1e-12, abs=1e-14)
