"""The formula against log-likelihoods computed independently, at high precision."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.gradient import grad

import bayesmask as bm
from bayesmask.compression.compressed import compress
from bayesmask.engine.graph import Graph
from bayesmask.engine.program import Program
from bayesmask.likelihood.formula import Formula
from bayesmask.likelihood.nodes import Likelihood
from bayesmask.likelihood.parts import Parts
from tests.support import parts_of, records, reference

MECHANISMS = {"bernoulli": "Bernoulli", "fixed_size": "FixedSize", "hazard_weighted": "HazardWeighted"}
cases = pytest.mark.parametrize("case", reference("logliks"), ids=lambda case: case["name"])


def unpack(case):
    frame = pd.DataFrame(case["rows"])
    expected = frame.pop("loglik").to_numpy()
    frame["candidates"] = frame["candidates"].str.join("|")
    settings = dict(case["masking"] or {})
    masking = getattr(bm.masking, MECHANISMS[settings.pop("kind")])(**settings) if settings else None
    return (bm.read_data(frame, components=list(case["components"])), parts_of(case["components"]), masking, expected)


def assert_gradient(function, point):
    value, gradient = function(point)
    steps = 1e-5 * np.eye(len(point))
    differences = [(function(point + step)[0] - function(point - step)[0]) / 2e-5 for step in steps]
    assert np.isfinite(gradient).all()
    np.testing.assert_allclose(gradient, differences, rtol=1e-4, atol=0.02 if value < -20 and value > -31 else 1e-4)


@cases
def test_log_likelihood(case):
    data, parts, masking, expected = unpack(case)
    np.testing.assert_allclose(bm.log_likelihood(data, parts, masking), expected, rtol=5e-7, atol=5e-7)


@cases
def test_the_density_that_fits_use(case):
    data, parts, masking, expected = unpack(case)
    lives = Parts.of(parts, data.records.extra)
    formula = Formula(lives.structure, masking or bm.masking.Ignorable(), lives.names)
    terms, table = Likelihood.of(formula, data.records, np.empty((0, len(data)))), lives.values()
    reduced = compress(terms, False, table[:, None])
    reduced = reduced.tuned(table[:, None])
    arrays = {"point": table[:, 0], **reduced.arrays()}
    symbols = {name: pt.tensor(dtype=a.dtype.name, shape=[None] * a.ndim) for name, a in arrays.items()}
    total = formula.total(symbols["point"][:, None], symbols)
    program = Program(Graph(symbols, [total, grad(total, symbols["point"])]), arrays)
    assert program.header is not None
    assert program(table[:, 0])[0] == pytest.approx(expected.sum(), rel=1e-6)
    assert_gradient(program, table[:, 0])


@cases
def test_masked_series_logp(case):
    data, parts, masking, expected = unpack(case)
    point = pt.dvector("point")
    values = np.array([value for life in parts.values() for value in life.values.values()], float)
    slots = iter(values[i] * pt.exp(point[i]) for i in range(len(values)))
    symbolic = {name: life.family(*[next(slots) for _ in life.values]) for name, life in parts.items()}
    logp = pm.logp(bm.MaskedSeries.dist(symbolic, masking=masking), bm.MaskedSeries.pack(data))
    graph = Graph({"point": point}, [logp.sum(), grad(logp.sum(), point), logp])
    np.testing.assert_allclose(graph({"point": 0 * values})[2], expected, rtol=1e-6, atol=1e-6)
    assert_gradient(lambda at: graph({"point": at})[:2], 0 * values)


def test_far_tails_of_one_component():
    weibull = bm.log_likelihood(records((30, "right", ""), components=["A"]), {"A": bm.Weibull(2, 1)})
    gamma = bm.log_likelihood(records((50, "right", ""), components=["A"]), {"A": bm.Gamma(2, 1)})
    np.testing.assert_allclose([weibull[0], gamma[0]], [-900, -50 + np.log(51)], rtol=1e-12)
