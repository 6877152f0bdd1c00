"""Graph helpers that keep both values and gradients finite without PyTensor's rewrites."""

import math
from collections.abc import Callable, Sequence
from functools import cache, wraps

import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.gradient import disconnected_grad

type Tensor = pt.TensorVariable

# Stands for log(0). Being finite, it can be multiplied by a zero weight and differentiated.
LOG_ZERO = -1e100
IMPOSSIBLE = -1e90  # a log probability below this is LOG_ZERO, give or take
TINY = 1e-300
_SHARPNESS = math.log(2.0)  # at which `log_rate_from_sqrt` has a slope of 1 at 0


def is_exp(x: Tensor) -> bool:
    """Tell whether x was written as exp(something)."""
    return bool(x.owner) and isinstance(getattr(x.owner.op, "scalar_op", None), ps.Exp)


def log(x: Tensor) -> Tensor:
    """Return log(x), which is exact, and cannot overflow, where x was written as exp(something)."""
    return x.owner.inputs[0] if is_exp(x) else pt.log(x)


def log_or_zero(x: Tensor) -> Tensor:
    """Return log(x), with LOG_ZERO where x is 0. NaN stays NaN."""
    return log(x) if is_exp(x) else pt.switch(x <= TINY, LOG_ZERO, pt.log(pt.maximum(x, TINY)))


def logsumexp(x: Tensor, axis: int = 0) -> Tensor:
    """Return the log of the sum of exp(x), for finite x."""
    largest = disconnected_grad(x).max(axis=axis, keepdims=True)
    # The sum is at least 1, so TINY changes no digit. It keeps PyTensor from stabilizing this a second time.
    return pt.log(pt.exp(x - largest).sum(axis=axis) + TINY) + largest.squeeze(axis)


def log_expm1(x: Tensor) -> Tensor:
    """Return log(exp(x) - 1) for positive x."""
    return x + pt.log(-pt.expm1(-x))


def log_probability(log_cumulative_hazard: Tensor) -> Tensor:
    """Compute log(1 - exp(-H)) from log H."""
    clipped = pt.minimum(pt.maximum(log_cumulative_hazard, -40.0), 6.0)
    return pt.log(-pt.expm1(-pt.exp(clipped))) + pt.minimum(log_cumulative_hazard + 40.0, 0.0)


def log_normal_tail(z: Tensor) -> Tensor:
    """Return log P(Z > z) for a standard normal Z. It is accurate in both tails."""
    low, high = pt.minimum(z, 1.0) * 0.5**0.5, pt.maximum(z, 1.0) * 0.5**0.5
    return pt.switch(z > 1.0, pt.log(pt.erfcx(high) / 2) - high**2, pt.log1p(-pt.erfc(-low) / 2))


def times_exp(x: Tensor, exponent: Tensor) -> Tensor:
    """Return x * exp(exponent), as a single exponential if x is itself an exponential."""
    return pt.exp(log(x) + exponent) if is_exp(x) else x * pt.exp(exponent)


def capped(x: Tensor) -> Tensor:
    """Cap x below overflow if it is an exponential, so that exp(-x) keeps a finite gradient."""
    return pt.exp(pt.minimum(log(x), 300.0)) if is_exp(x) else x


def subgraph(function: Callable[..., Tensor]) -> Callable[..., Tensor]:
    """Build a large formula and its gradient once for each combination of argument types, and then reuse them."""

    @cache
    def op(*types: pt.TensorType) -> OpFromGraph:
        inputs = [kind() for kind in types]
        return OpFromGraph(inputs, [function(*inputs)], inline=True, on_unused_input="ignore")

    @wraps(function)
    def call(*arguments: Tensor) -> Tensor:
        tensors = [pt.as_tensor_variable(argument).astype("float64") for argument in arguments]
        return op(*(tensor.type for tensor in tensors))(*tensors)

    return call


def times_matrix(x: Tensor, matrix: Tensor) -> Tensor:
    """Multiply the last axis of x by a matrix whose shape is known. The other axes broadcast as they did."""
    rows, columns = matrix.type.shape
    product = pt.dot(x.reshape((-1, rows)), matrix).reshape((*tuple(x.shape)[:-1], columns))
    return pt.specify_shape(product, (*x.type.shape[:-1], columns))


def look_up(tables: Sequence[Tensor], index: Tensor) -> list[Tensor]:
    """Pick ``table[..., index]`` element by element, from tables of one shape whose other axes broadcast with it."""
    size = tables[0].size
    starts = pt.arange(0, size, tables[0].shape[-1]).reshape(tuple(tables[0].shape)[:-1])
    # Clipping changes no index. It shows the engine that one which depends on the parameters is safe.
    flat = pt.clip(pt.specify_shape(starts, tables[0].type.shape[:-1]) + index, 0, size - 1)
    return [pt.specify_shape(table.ravel()[flat], flat.type.shape) for table in tables]


def log_rate_from_sqrt(x: Tensor) -> tuple[Tensor, Tensor]:
    """Map x to a log rate, and return the log of the slope too. Above the mode, x is like the rate's square root.

    With few failures, the posterior of a log rate has a long tail on the left and a wall on the right, against
    which NUTS diverges. That of the square root has no wall.
    """
    root = pt.softplus(scaled := _SHARPNESS * x)
    log_root = pt.log(root + TINY) - math.log(_SHARPNESS)
    return 2 * log_root, _SHARPNESS + (scaled - root) - log_root
