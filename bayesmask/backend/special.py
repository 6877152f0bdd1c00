"""log Q(a, x), the regularized upper incomplete gamma function, as a differentiable PyTensor op.

PyTensor's `gammaincc` has no log form, so it underflows near x = 750.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pytensor.scalar as ps
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.tensor.elemwise import Elemwise

from bayesmask.backend import machine


@numba.njit(cache=True)
def _log_q_many(a: np.ndarray, x: np.ndarray, part: int) -> np.ndarray:
    out = np.empty(a.size)
    for i in range(a.size):
        out[i] = machine.log_gamma_q(a[i], x[i])[part]
    return out


class _GammaTail(ps.BinaryScalarOp):
    part: int  # which of machine.log_gamma_q's results

    def resolve_dtypes(self, input_dtypes: Any) -> Any:
        return ("float64", "float64"), ("float64",)

    def impl(self, a: float, x: float) -> float:
        return machine.log_gamma_q(float(a), float(x))[self.part]

    def on_arrays(self, a: np.ndarray, x: np.ndarray) -> np.ndarray:
        a, x = np.broadcast_arrays(a, x)
        return _log_q_many(a.flatten(), x.flatten(), self.part).reshape(a.shape)


class LogGammaQShapeSlope(_GammaTail):
    """The derivative of log Q(a, x) in a."""

    part = 1


class LogGammaQ(_GammaTail):
    """log Q(a, x)."""

    part = 0

    def pullback(self, inputs: list[Any], outputs: list[Any], grads: list[Any]) -> list[Any]:
        (a, x), (log_q,), (grad,) = inputs, outputs, grads
        hazard = ps.exp((a - 1) * ps.log(x) - x - ps.gammaln(a) - log_q)
        return [grad * LogGammaQShapeSlope()(a, x), -grad * hazard]


@register_funcify_and_cache_key(_GammaTail)
def _for_numba(op: _GammaTail, **kwargs: Any) -> tuple[Callable[[float, float], float], str]:
    part, both = op.part, machine.log_gamma_q
    return numba.njit(lambda a, x: both(a, x)[part]), f"bayesmask_log_gamma_q_{part}_v1"


log_gamma_q = Elemwise(LogGammaQ())
