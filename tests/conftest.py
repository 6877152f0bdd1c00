import signal

import matplotlib
import pytest

import bayesmask as bm

matplotlib.use("agg")


@pytest.fixture(autouse=True, scope="session")
def _heed_ctrl_c():
    """A shell starts a background job with Ctrl-C ignored, and some tests press it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture(scope="session")
def pumps():
    return bm.SeriesModel(bm.load_example("pumps"), "weibull")


@pytest.fixture(scope="session")
def pumps_post(pumps):
    return bm.sample(pumps, random_seed=1)


@pytest.fixture(scope="session")
def pumps_mle(pumps):
    return bm.fit_mle(pumps)


@pytest.fixture(scope="session")
def gamma_post():
    """One exponential part, whose rate has the posterior Gamma(3, 20000)."""
    import pymc as pm

    from tests.support import counted

    model = bm.SeriesModel(counted({"A": 2}, 19_000), "exponential", priors={"rate": pm.Gamma.dist(1, 1000)})
    return bm.sample(model, 4000, random_seed=1)
