"""An independent profile likelihood for Weibull parts, from exact and right-censored rows.

Given all the shapes, the log-likelihood is concave in the factors a of H = a * t ** shape, so EM finds their global
maximum. A grid over the shapes, refined around its best points, then finds the global maximum of the whole.
"""

from itertools import product

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp

import bayesmask as bm

LOG_SHAPES = (np.log(0.01), np.log(3000))


def unlike_parts(seed):
    """Simulated records of 30 units with two or three unlike parts, heavily masked and partly censored."""
    rng = np.random.default_rng(seed)
    shapes = np.exp(rng.uniform(np.log(0.5), np.log(8), rng.integers(2, 4)))
    risks = np.exp(rng.uniform(np.log(0.15), 0, len(shapes)))
    parts = {name: bm.Weibull(k, 1000 * risk ** (-1 / k)) for name, k, risk in zip("ABC", shapes, risks, strict=False)}
    masking = bm.masking.Bernoulli(rng.uniform(0.6, 0.9))
    return bm.simulate(parts, 30, masking=masking, censoring=bm.censoring.Fraction(0.25), random_seed=rng)


class WeibullProfile:
    def __init__(self, data):
        frame = data.to_frame()
        failed = (frame["status"] == "exact").to_numpy()
        self.names, self.unit = list(data.components), frame["time"].max()
        self.log_t = np.log(frame["time"].to_numpy() / self.unit)
        self.log_failed = self.log_t[failed]
        self.listed = np.array([[name in c.split("|") for name in self.names] for c in frame["candidates"][failed]])

    def __call__(self, component=None, parameter=None, value=None):
        """The highest log-likelihood, with one parameter held at a value if one is named."""
        m, j = len(self.names), None if component is None else self.names.index(component)
        free = [k for k in range(m) if (k, parameter) != (j, "shape")]
        held = (j, np.log(value / self.unit)) if parameter == "scale" else None

        def loglik(log_shapes, steps):
            shapes = np.full((len(log_shapes), m), value if parameter == "shape" else 1.0)
            shapes[:, free] = np.exp(log_shapes)
            return self._given_shapes(shapes, held, steps)

        axis = np.linspace(*LOG_SHAPES, {1: 80, 2: 28, 3: 15}[len(free)])
        grid = np.array(list(product(axis, repeat=len(free))))
        heights, best = loglik(grid, 25), -np.inf
        for _ in range(4):  # refine around the best points that are not neighbours
            start = grid[heights.argmax()]
            heights[abs(grid - start).max(axis=1) < 1.5 * (axis[1] - axis[0])] = -np.inf

            def loss(at):
                steps = np.vstack([at, at + 1e-5 * np.eye(len(at))])
                values = loglik(steps, 60)
                return -values[0], -(values[1:] - values[0]) / 1e-5

            found = minimize(loss, start, jac=True, bounds=[LOG_SHAPES] * len(free), options={"maxfun": 25})
            best = max(best, loglik(found.x[None], 400)[0])
        return best

    def _given_shapes(self, shapes, held, steps):
        """For each row of shapes, the log-likelihood after EM on each part's expected number of failures."""
        log_exposure = logsumexp(shapes[:, None] * self.log_t[:, None], axis=1)
        log_density = (np.log(shapes) - log_exposure)[:, None] + (shapes[:, None] - 1) * self.log_failed[:, None]
        log_density = np.where(self.listed, log_density, -np.inf)
        peak = log_density.max(axis=2, keepdims=True)
        density, expected = np.exp(log_density - peak), np.full(shapes.shape, 1.0)
        moving = np.ones(shapes.shape[1], bool)
        if held is not None:
            j, log_scale = held
            expected[:, j], moving[j] = np.exp(np.clip(log_exposure[:, j] - shapes[:, j] * log_scale, -600, 30)), False
        for _ in range(steps):
            mixed = np.maximum(density @ expected[..., None], 1e-290)
            expected = np.where(moving, expected * (density / mixed).sum(axis=1), expected)
        mixed = np.maximum(density @ expected[..., None], 1e-290)
        return (np.log(mixed) + peak).sum(axis=(1, 2)) - expected.sum(axis=1) - len(peak[0]) * np.log(self.unit)


def judge(data, limits, drop):
    """For each limit in a table of them: ``right``, ``narrow``, ``wide`` or ``missing``."""
    profile, verdicts = WeibullProfile(data), {}
    floor = profile() - drop
    for (component, parameter), row in limits.iterrows():
        for end, side in (("lower", -1), ("upper", 1)):
            limit = row[end]
            if np.isnan(limit):
                verdict = "missing"
            elif limit in (0, np.inf):
                far = 1000.0**side if parameter == "shape" else profile.unit * 1e6**side
                verdict = "right" if profile(component, parameter, far) > floor - 0.02 else "wide"
            elif any(profile(component, parameter, limit * k**side) > floor + 0.02 for k in (1.01, 3)):
                verdict = "narrow"
            else:
                verdict = "right" if profile(component, parameter, limit / 1.01**side) > floor - 0.05 else "wide"
            verdicts[component, parameter, end] = verdict
    return verdicts
