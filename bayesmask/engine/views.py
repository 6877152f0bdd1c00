"""The operands of the machine's instructions, and the checks of their shapes."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bayesmask.engine.maths import Tensor

_broadcast_shapes = lru_cache(maxsize=1024)(np.broadcast_shapes)  # a graph has few shapes, and asks very often


class View(NamedTuple):
    """A value that depends on the point: a strided window on a numbered scratch buffer."""

    buffer: int
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]


type Value = Any  # a View, or a constant array


def common_shape(values: Sequence[Value]) -> tuple[int, ...]:
    return _broadcast_shapes(*[x.shape for x in values])


def check_shape(shape: Sequence[int], expected: Sequence[int | None], what: str) -> None:
    if len(shape) != len(expected) or any(m not in (None, n) for n, m in zip(shape, expected, strict=True)):
        raise ValueError(f"{what} has shape {tuple(shape)}, where {tuple(expected)} is needed.")


def check_broadcast(variable: Tensor, x: Value, shape: tuple[int, ...]) -> None:
    """Refuse, as PyTensor does, to stretch an axis that the gradient will not be summed over."""
    if isinstance(x, View) and x.shape != shape:
        for n, wanted, declared in zip(x.shape[::-1], shape[::-1], variable.type.shape[::-1], strict=False):
            if n != wanted and declared != 1:
                raise ValueError(f"A value of shape {x.shape} was not declared to broadcast to {shape}.")


def broadcast(x: Value, shape: tuple[int, ...]) -> Value:
    if x.shape == shape:
        return x
    if not isinstance(x, View):
        return np.broadcast_to(x, shape)
    if len(x.shape) > len(shape) or any(n not in (1, m) for n, m in zip(x.shape[::-1], shape[::-1], strict=False)):
        raise ValueError(f"A value of shape {x.shape} does not broadcast to {shape}.")
    strides = [0 if n == 1 else s for n, s in zip(x.shape, x.strides, strict=True)]
    return x._replace(shape=shape, strides=(0,) * (len(shape) - len(strides)) + tuple(strides))


def is_whole(x: Value, sizes: Sequence[int]) -> bool:
    """Tell whether x is all of its buffer, in order. ``sizes`` are those of the buffers."""
    if not isinstance(x, View) or x.offset:
        return False
    size = 1
    for n, stride in zip(x.shape[::-1], x.strides[::-1], strict=True):
        if n > 1 and stride != size:
            return False
        size *= n
    return size == sizes[x.buffer]


def equals(x: Value, number: float) -> bool:
    """Tell whether x is one constant, however broadcast. Data that happen to equal it do not count."""
    return not isinstance(x, View) and x.size > 0 and (x.size == 1 or not any(x.strides)) and x.flat[0] == number
