"""Many rows for the price of a few.

Along one curve (one candidate set and one set of covariate values) a row's term is a smooth function of
log age. Its sum over the rows is an integral against their empirical distribution, which the Gauss rule
of that distribution gives with a handful of nodes and positive weights. The nodes are just weighted rows.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bayesmask.likelihood.terms import Points

ORDERS = (2, 4, 7)  # the rules to choose from
REFERENCE = 12  # the rule that they are judged against
SMALLEST = 5  # a panel with fewer points is left as it is


class Panels:
    """Runs of sorted points, each with the Jacobi matrix from which its Gauss rules follow."""

    def __init__(self, points: Points, starts: np.ndarray) -> None:
        sizes = np.diff(starts, append=len(points))
        large = sizes >= SMALLEST
        inside = np.repeat(large, sizes)
        self.kept = points.take(~inside)
        self.points, self.sizes = points if large.all() else points.take(inside), sizes[large]
        self.starts = np.cumsum(self.sizes) - self.sizes
        if len(self.sizes):
            low, high = self.points.log_t[self.starts], self.points.log_t[self.starts + self.sizes - 1]
            self.centre, self.radius = (high + low) / 2, (high - low) / 2
            self.mass = np.add.reduceat(self.points.weight, self.starts)
            self.jacobi = self._lanczos()

    @classmethod
    def of(cls, points: Points, kinks: tuple[float, ...] = (), oldest: int = 0) -> "Panels":
        """One panel for each smooth stretch of each curve, from collapsed points. The ``oldest`` stay as they are."""
        new = np.diff(points.curves()) != 0
        if 0 < oldest < len(points):
            new |= points.log_t[1:] >= np.partition(points.log_t, -oldest)[-oldest]
        if kinks:
            new |= np.diff(np.searchsorted(np.log(kinks), points.log_t)) != 0
        return cls(points, np.flatnonzero(np.append(True, new)))

    def rough(self) -> tuple[Points, Points]:
        """A first approximation, before anything is known of the parameters, and a finer one."""
        if not len(self.sizes):
            return self.kept, self.kept
        ours, finer = (Points.join([self.kept, self._rule(order)[0]]) for order in (ORDERS[-1], REFERENCE))
        return ours, finer

    def choose(
        self, evaluate: Callable[[Points], np.ndarray], budget: float, splits: int = 12
    ) -> tuple[Points, Points]:
        """The fewest nodes whose error varies by less than ``budget`` over the draws, and a finer rule.

        ``evaluate`` gives weighted terms as draws x points. A panel that no rule serves is halved.
        """
        count = len(self.sizes)
        if not count or not splits:
            whole = Points.join([self.kept, self.points])
            return whole, whole
        rules = [self._rule(order) for order in (*ORDERS, REFERENCE)]
        bins = np.concatenate([panel + i * count for i, (_, panel) in enumerate(rules)])
        values = evaluate(Points.join([nodes for nodes, _ in rules]))
        sums = np.add.reduceat(values, np.searchsorted(bins, np.arange(len(rules) * count)), axis=1)
        sums = sums.reshape(-1, len(rules), count)
        with np.errstate(invalid="ignore"):
            good = np.ptp(sums[:, :-1] - sums[:, -1:], axis=0) <= budget / count + 1e-14 * abs(sums[0, -1])
        choice = np.where(good.any(axis=0), good.argmax(axis=0), -1)
        chosen = [nodes.take(choice[panel] == i) for i, (nodes, panel) in enumerate(rules[:-1])]
        finer = [rules[-1][0].take(choice[rules[-1][1]] >= 0)]
        if (failed := choice < 0).any():
            rest = self._halves(failed).choose(evaluate, budget * failed.mean(), splits - 1)
            chosen, finer = [*chosen, rest[0]], [*finer, rest[1]]
        return Points.join([self.kept, *chosen]), Points.join([self.kept, *finer])

    def _halves(self, which: np.ndarray) -> "Panels":
        points, sizes = self.points.take(np.repeat(which, self.sizes)), self.sizes[which]
        side = 2 * np.repeat(np.arange(len(sizes)), sizes) + (points.log_t > np.repeat(self.centre[which], sizes))
        return Panels(points, np.flatnonzero(np.diff(side, prepend=-1)))

    def _lanczos(self) -> np.ndarray:
        """The recurrence of each panel's orthogonal polynomials, as a tridiagonal matrix."""
        jacobi = np.zeros((len(self.sizes), REFERENCE, REFERENCE))
        # Panels go in batches that fit the processor's cache; a large one is a batch by itself.
        edges = np.flatnonzero(
            np.diff(self.starts // 2**14, prepend=-1, append=-1) | np.append(self.sizes > 2**14, True)
        )
        for first, last in pairwise(edges):
            some = slice(first, last)
            sizes, starts = self.sizes[some], self.starts[some] - self.starts[first]
            points = self.points.take(slice(self.starts[first], self.starts[first] + sizes.sum()))

            def spread(values: np.ndarray, sizes: np.ndarray = sizes) -> np.ndarray:
                return values if len(sizes) == 1 else np.repeat(values, sizes)

            x = (points.log_t - spread(self.centre[some])) / spread(self.radius[some])
            current, behind = np.sqrt(points.weight / spread(self.mass[some])), 0.0
            for k in range(REFERENCE):
                ahead = x * current
                ahead -= behind
                jacobi[some, k, k] = alpha = np.add.reduceat(ahead * current, starts)
                if k + 1 < REFERENCE:
                    ahead -= spread(alpha) * current
                    beta = np.sqrt(np.add.reduceat(ahead * ahead, starts))
                    # The recurrence ends when there are as many nodes as points.
                    jacobi[some, k + 1, k] = beta = np.where((beta > 1e-9) & (k + 1 < sizes), beta, 0.0)
                    ahead *= spread(np.divide(1, beta, out=np.zeros_like(beta), where=beta > 0))
                    current, behind = ahead, spread(beta) * current
        return jacobi

    def _rule(self, order: int) -> tuple[Points, np.ndarray]:
        """Every panel's Gauss rule (Golub and Welsch), and the panel of each node."""
        roots, vectors = np.linalg.eigh(self.jacobi[:, :order, :order])
        panel, node = np.nonzero(abs(vectors[:, 0]) > 1e-12)
        log_t = self.centre[panel] + self.radius[panel] * np.clip(roots[panel, node], -1, 1)
        weight = self.mass[panel] * vectors[panel, 0, node] ** 2
        return replace(self.points.take(self.starts[panel]), log_t=log_t, weight=weight), panel
