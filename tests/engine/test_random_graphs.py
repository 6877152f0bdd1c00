"""The engine against PyTensor on seeded random graphs of all its operations, with edge values and broadcasting."""

import operator
import warnings

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode

from bayesmask.engine.graph import Graph
from bayesmask.engine.lowering import _OPCODES
from bayesmask.engine.program import Program
from bayesmask.engine.recording import record
from bayesmask.engine.special import log_gamma_age, log_gamma_q
from tests.engine.reference import REWRITTEN, without_numba

AS_WRITTEN = Mode("py", None)
EDGES = np.array([0.0, 1.0, -1.0, 2.0, -2.5, 0.5, 1e-300, 1e-12, 40.0, -40.0, 800.0, -800.0, np.inf, -np.inf, np.nan])
FUNCTIONS = (
    "exp log log1p expm1 log1mexp softplus sigmoid tanh sin cos erf erfc erfcx gammaln psi sqrt sqr abs sign neg "
    "reciprocal identity"
)
UNARY = [getattr(pt, name) for name in FUNCTIONS.split()]
SINGLE = [*UNARY, pt.ndtri_exp]  # the last is defined only below 0, which a random graph would seldom give it
BINARY = [pt.add, pt.sub, pt.mul, pt.true_div, pt.pow, pt.maximum, pt.minimum, pt.second]
TESTS = [pt.lt, pt.le, pt.gt, pt.ge, pt.eq, pt.neq, lambda x, y: pt.isnan(x), lambda x, y: pt.isinf(y)]
# Each takes two booleans.
LOGIC = [
    operator.and_,
    operator.or_,
    operator.add,
    operator.mul,
    pt.maximum,
    lambda a, b: ~a,
    lambda a, b: a * 100 + b * 100,  # overflows its eight bits
    lambda a, b: (a * 3 - b).astype("bool"),
    lambda a, b: -(a * 1) * b.astype("int64"),
    lambda a, b: abs(a.astype("uint8") - b.astype("uint8")),
    lambda a, b: a.sum(axis=0, keepdims=True) + b.any(axis=1, keepdims=True) + a.all(),
]
# Each takes two matrices that broadcast to 3 x 4, and gives a third.
ARRANGEMENTS = [
    lambda x, y: x.sum(axis=0, keepdims=True),
    lambda x, y: x.max(axis=1, keepdims=True) + y.min(axis=0, keepdims=True),
    lambda x, y: x[::-1, ::-1],
    lambda x, y: full(x).T.reshape((3, 4)),
    lambda x, y: full(x)[[2, 0, 2]][:, [-1, 1, 1, 0]],
    lambda x, y: full(x)[1:, ::2].set(full(y)[:2, :2]),
    lambda x, y: full(x)[[0, 0, 2], [1, 1, 3]].inc(full(y)[:, 0]),
    lambda x, y: pt.concatenate([full(x)[:, :1], full(y)[:, 4:], full(y)[:, 1:]], axis=-1),
    lambda x, y: pt.stack([x[0, 0], 2.0, y[-1, -1]])[:, None],
    lambda x, y: pt.alloc(x, 2, 3, 4)[1],
    lambda x, y: pt.clip(x, y, 1.5),
]


def full(x):
    return pt.broadcast_to(x, (3, 4))


def grow(rng, leaves, steps, arrangements=ARRANGEMENTS):
    """A random expression, in which each step uses the last one and any earlier values."""
    values = list(leaves)

    def pick(options):
        return options[rng.integers(len(options))]

    for _ in range(steps):
        x, y, z = values[-1], pick(values), pick(values)
        x, y = (x, y) if rng.random() < 0.5 else (y, x)
        number = np.float64(pick([0, 1, 2, -1, 0.5, 3]))
        options = [
            lambda x, y, z, number: pick(UNARY)(x),
            lambda x, y, z, number: pick(UNARY)(x),
            lambda x, y, z, number: pick(BINARY)(x, y),
            lambda x, y, z, number: pick(BINARY)(x, number),
            lambda x, y, z, number: pt.switch(pick(TESTS)(y, number), x, pick([z, 0.0])),
        ]
        if arrangements:
            options += [
                lambda x, y, z, number: pick(arrangements)(x, y),
                lambda x, y, z, number: x * pick(LOGIC)(pick(TESTS)(x, y), pick(TESTS)(z, z.T[:1, :1])),
            ]
        values.append(pick(options)(x, y, z, number))
    return values[-1]


def compiled(inputs, outputs, mode):
    with without_numba():
        function = pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")

    def call(*arrays):
        with without_numba(), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return np.concatenate([np.ravel(result) for result in function(*arrays)])

    return call


def gradient(value, point):
    return pytensor.grad(value, point, disconnected_inputs="ignore")


def close(a, b):
    return np.isclose(a, b, rtol=1e-7, atol=1e-9, equal_nan=True)


def on_the_engine(graph, arrays):
    """What NumPy gives, and what the machine gives unless it hands the graph over."""
    results, program = [np.append(*graph(arrays))], Program(graph, arrays)
    return results if program.header is None else [*results, np.append(*program(arrays["point"]))]


@pytest.mark.parametrize("op", [*SINGLE, *BINARY, *TESTS, pt.clip, pt.switch], ids=lambda op: str(op)[:20].split()[0])
def test_each_operation_at_every_combination_of_edge_values(op):
    n = 1 if op in SINGLE else 3 if op in (pt.clip, pt.switch) else 2
    edges = EDGES[-np.inf != EDGES] if op is pt.gammaln else EDGES  # PyTensor's own backends differ there
    grid = np.array(np.meshgrid(*[edges] * n)).reshape(n, -1)
    point = pt.vector(shape=(grid.size,))
    result = op(*[point.reshape(grid.shape)[i] for i in range(n)]).astype("float64")
    outputs = [pt.constant(0.0), pt.tile(result, n)]  # the results take the place of the gradient
    found = on_the_engine(Graph({"point": point}, outputs), {"point": grid.ravel()})
    assert len(found) == 2
    for ours in found:
        np.testing.assert_allclose(ours, compiled([point], outputs, AS_WRITTEN)(grid.ravel()), rtol=1e-11, atol=1e-300)


def test_every_operation_of_the_machine_is_among_those_tried():
    logical = [pt.and_, pt.or_, pt.switch]  # `pt.isnan` and `pt.isinf` are tried too, but are no ops
    gamma = [log_gamma_q, log_gamma_age]  # these, and the slope of the first, have tests of their own
    tried = {type(getattr(op, "scalar_op", None)) for op in [*SINGLE, *BINARY, *TESTS, *logical, *gamma]}
    assert {op.__name__ for op in _OPCODES if op not in tried} == {"IsNan", "IsInf", "LogGammaQShapeSlope"}


def seeds(quick, slow):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, slow))]


@pytest.mark.parametrize("seed", seeds(5, 20))
def test_random_graphs(seed):
    rng, on_the_machine = np.random.default_rng(seed), 0
    point, data = pt.vector("point", shape=(8,)), pt.matrix("data", shape=(3, 4))
    for _ in range(20):
        leaves = [data, point[7, None, None], point[:3, None], point[None, 3:7]]
        value = (grow(rng, leaves, 6) * rng.normal(size=(3, 4))).sum()
        outputs = [value, gradient(value, point)]
        graph, theirs = Graph({"point": point, "data": data}, outputs), compiled([point, data], outputs, AS_WRITTEN)
        for share in (0, 0, 0.15, 0.4):
            numbers = np.where(rng.random(20) < share, rng.choice(EDGES[:6], 20), rng.uniform(-1, 2, 20))
            arrays = {"point": numbers[:8], "data": numbers[8:].reshape(3, 4)}
            expected, found = theirs(*arrays.values()), on_the_engine(graph, arrays)
            # As written, a NaN passes through a guard; the next test is about those.
            assert close(found[0], expected)[~np.isnan(expected)].all(), pytensor.dprint(value, file="str")
            assert close(found[0], found[-1]).all(), pytensor.dprint(value, file="str")
        on_the_machine += len(found) == 2
    assert on_the_machine >= 14


@pytest.mark.parametrize("seed", seeds(2, 12))
def test_random_formulas_of_a_user_are_finite_and_the_same_wherever_pymcs_are(seed):
    rng = np.random.default_rng(seed)
    point, ages = pt.vector("point", shape=(2,)), pt.vector("t")
    for own in rng.integers(2**32, size=15):

        def formula(t, a, b, own=own):
            """A guard, behind which anything may happen."""
            hidden = grow(np.random.default_rng(own), [a, b, (t - 1) * a / b], 4, ())
            return pt.switch(t > 1, hidden, 0.0) + a * t

        plain = pm.pytensorf.rewrite_pregrad(formula(ages, point[0], point[1]).sum())
        theirs = compiled([point, ages], [plain, gradient(plain, point)], REWRITTEN)
        value = record(formula, ["t", "a", "b"])(ages, a=point[0], b=point[1]).sum()
        graph = Graph({"point": point, "t": ages}, [value, gradient(value, point)])
        for _ in range(3):
            arrays = {"point": rng.uniform(0.3, 2, 2), "t": np.array([0.0, 0.4, 1.0, *rng.uniform(1, 3, 2)])}
            expected = theirs(*arrays.values())
            for ours in on_the_engine(graph, arrays) if np.isfinite(expected[0]) else ():
                assert close(ours, expected)[np.isfinite(expected)].all(), pytensor.dprint(plain, file="str")


@pytest.mark.parametrize(
    ("formula", "at"),
    [
        (lambda x: pt.log(1 + x), 1e-20),
        (lambda x: pt.exp(x) - 1, 1e-20),
        (lambda x: pt.log(1 + pt.exp(x)), 900.0),
        (lambda x: pt.log(1 - pt.exp(-x)), 1e-20),
        (lambda x: pt.log(pt.sigmoid(x)), -900.0),
        (lambda x: pt.log(1 - pt.sigmoid(x)), 900.0),
        (lambda x: pt.exp(x) / (1 + pt.exp(x)), 900.0),
        (lambda x: pt.log(pt.erfc(x)), 40.0),
        (lambda x: pt.log(1 - pt.erf(x)), 10.0),
        (lambda x: pt.log(pt.exp(x) + pt.exp(2 * x)), 900.0),
        (lambda x: pt.log(pt.exp(pt.stack([x, 2 * x])).sum(axis=0)), 900.0),
        (lambda x: pt.log(pt.exp(x)), 900.0),
        (lambda x: pt.exp(x) * pt.exp(-0.999 * x), 900.0),
    ],
)
def test_a_users_formula_is_stabilized_as_in_pymc(formula, at):
    point = pt.vector("point", shape=(1,))
    plain, value = pm.pytensorf.rewrite_pregrad(formula(point).sum()), record(formula, ["x"])(point).sum()
    expected = compiled([point], [plain, gradient(plain, point)], REWRITTEN)([at])
    assert np.isfinite(expected[0])
    assert expected[0] != compiled([point], [formula(point)], AS_WRITTEN)([at])[0]
    found = on_the_engine(Graph({"point": point}, [value, gradient(value, point)]), {"point": np.array([at])})
    for ours in found:
        np.testing.assert_allclose(ours[np.isfinite(expected)], expected[np.isfinite(expected)], rtol=1e-9)


@pytest.mark.parametrize(
    ("formula", "error"),
    [
        (lambda p, d: p * d, ValueError),
        (lambda p, d: p[: d.shape[0] - 4] * d, ValueError),  # a length of 1 that was not declared
        (lambda p, d: p[d.shape[0]], IndexError),
        (lambda p, d: p[pt.arange(d.shape[0])], IndexError),
        (lambda p, d: p[pt.arange(d.shape[0]) - 9].inc(1.0), IndexError),
        (lambda p, d: d[1:].inc(p), ValueError),
        (lambda p, d: p.reshape((d.shape[0], -1)), ValueError),
        (lambda p, d: pt.alloc(p, d.shape[0]), ValueError),
        (lambda p, d: pt.concatenate([p[None], d[None]]), ValueError),
        (lambda p, d: pt.specify_shape(p, d.shape[0]), AssertionError),
        (lambda p, d: pytensor.raise_op.assert_op(p, d.sum() < 0), AssertionError),
    ],
)
def test_what_pytensor_refuses_never_reaches_the_machine(formula, error):
    symbols, arrays = {"point": pt.vector(), "data": pt.vector()}, {"point": np.ones(3), "data": np.ones(5)}
    outputs = [formula(*symbols.values()).sum(), symbols["point"]]
    with pytest.raises(error):
        compiled(list(symbols.values()), outputs, AS_WRITTEN)(*arrays.values())
    with pytest.raises(error):
        Program(Graph(symbols, outputs), arrays)


@pytest.mark.parametrize("rest", [lambda p: 0.0, pt.arctan], ids=["machine", "handed over"])
def test_a_failed_check_of_parameters_is_minus_infinity(rest):
    point = pt.vector("point", shape=(2,))
    value = pm.logp(pm.Gamma.dist(point[0], 2.0), 1.0) + 0.5 * rest(point[1])
    graph = Graph({"point": point}, [value, point])
    program = Program(graph, {"point": np.ones(2)})
    assert (program.header is None) == (rest is pt.arctan)
    assert program([1.0, 0.0])[0] == pytest.approx(np.log(2) - 2)
    assert program([-1.5, 0.0])[0] == graph({"point": np.array([-1.5, 0.0])})[0] == -np.inf


def test_an_operation_with_no_python_code_is_handed_over():
    x = pt.scalar()
    graph = Graph({"x": x}, [pytensor.ifelse(x > 0, x, 2 * x)])
    assert [graph({"x": np.array(at)})[0] for at in (3.0, -3.0)] == [3, -6]
