"""A PyTensor graph as a flat list of steps, run on NumPy."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import reduce
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
import scipy.special
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import Elemwise

from bayesmask.engine.maths import Tensor

_ON_ARRAYS: dict[type, Callable[..., Any]] = {
    ps.Second: lambda like, x: np.broadcast_to(x, np.broadcast_shapes(np.shape(like), np.shape(x))),
    ps.Identity: lambda x: x,
    ps.Cast: lambda x: x,
    ps.Switch: np.where,
    ps.Clip: np.clip,
    ps.Softplus: lambda x: np.logaddexp(0, x),
    ps.Log1mexp: lambda x: np.where(x < -0.7, np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
}


class Step(NamedTuple):
    """One node. Values live in numbered slots."""

    node: Any
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    run: Callable[..., Sequence[Any]]


class Graph:
    """A function from named arrays to a list of arrays, which is ready in milliseconds."""

    def __init__(self, inputs: Mapping[str, Tensor], outputs: Sequence[Tensor]) -> None:
        self.symbols, self.results = dict(inputs), list(outputs)
        self.initial: list[Any] = [None] * len(inputs)  # constants, and None in the slots to be filled
        self.steps: list[Step] = []
        self._known: dict[Hashable, tuple[int, ...]] = {}
        self.outputs = self._add(outputs, {symbol: i for i, symbol in enumerate(inputs.values())})
        last_use = {slot: i for i, step in enumerate(self.steps) for slot in step.inputs}
        self._finished = [
            {slot for slot in step.inputs if last_use[slot] == i and slot not in self.outputs}
            for i, step in enumerate(self.steps)
        ]

    def __call__(self, arrays: Mapping[str, Any]) -> list[np.ndarray]:
        values = self.start(arrays)
        with np.errstate(all="ignore"):
            for step, finished in zip(self.steps, self._finished, strict=True):
                for slot, value in zip(step.outputs, step.run(*[values[i] for i in step.inputs]), strict=True):
                    values[slot] = value
                for slot in finished:
                    values[slot] = None
        return [values[slot] for slot in self.outputs]

    def start(self, arrays: Mapping[str, Any]) -> list[Any]:
        """All slots, with the inputs and constants in place."""
        return [arrays[name] for name in self.symbols] + self.initial[len(self.symbols) :]

    def _add(self, outputs: Sequence[Tensor], slots: dict[Any, int]) -> list[int]:
        """Append the steps that compute ``outputs``, inlining inner graphs and merging repeated work."""

        def slot(variable: Any) -> int:
            if variable not in slots:
                slots[variable] = self._constant(variable)
            return slots[variable]

        for node in toposort(outputs, blockers=list(slots)):
            inputs = tuple(map(slot, node.inputs))
            if isinstance(node.op, OpFromGraph):
                inner = node.op.fgraph
                made = tuple(self._add(inner.outputs, dict(zip(inner.inputs, inputs, strict=True))))
            elif (made := self._known.get((node.op, inputs), ())) == ():
                made = self._known[node.op, inputs] = self._reserve([None] * len(node.outputs))
                self.steps.append(Step(node, inputs, made, _runner(node)))
            slots.update(zip(node.outputs, made, strict=True))
        return list(map(slot, outputs))

    def _constant(self, variable: Any) -> int:
        if not isinstance(variable, Constant | SharedVariable):
            raise ValueError(f"The formula depends on {variable}, which is not one of its arguments.")
        value = variable.data if isinstance(variable, Constant) else variable.get_value()
        if not isinstance(value, np.ndarray):
            return self._reserve([value])[0]
        value = value.astype(float) if value.dtype.kind == "f" else value
        key = (value.dtype, value.shape, value.tobytes())
        if key not in self._known:
            self._known[key] = self._reserve([value])
        return self._known[key][0]

    def _reserve(self, values: list[Any]) -> tuple[int, ...]:
        self.initial += values
        return tuple(range(len(self.initial) - len(values), len(self.initial)))


def _runner(node: Any) -> Callable[..., Sequence[Any]]:
    def perform(*inputs: Any) -> list[Any]:
        cells: list[list[Any]] = [[None] for _ in node.outputs]
        node.op.perform(node, inputs, cells)
        return [cell[0] for cell in cells]

    function = _on_arrays(node.op.scalar_op) if isinstance(node.op, Elemwise) else None
    if function is None:
        return perform
    dtype = np.dtype(node.outputs[0].dtype)
    if dtype.kind == "f":  # always in double precision, even where PyTensor would take log(2) as a float32
        return lambda *inputs: (np.asarray(function(*[np.asarray(x, float) for x in inputs])),)
    return lambda *inputs: (np.asarray(function(*inputs), dtype),)


def _on_arrays(op: Any) -> Callable[..., Any] | None:
    if hasattr(op, "on_arrays"):
        return op.on_arrays
    if type(op) in _ON_ARRAYS:
        return _ON_ARRAYS[type(op)]
    if getattr(op, "nfunc_spec", None) is None:
        return None
    module, _, name = op.nfunc_spec[0].rpartition(".")
    function = getattr(scipy.special if module else np, name)
    if isinstance(op, ps.Add | ps.Mul):
        return lambda *inputs: reduce(function, inputs)
    return function


type Builder = Callable[[dict[str, Tensor]], Sequence[Tensor]]
_TRACED: dict[Hashable, Graph] = {}
_LOCK = Lock()


def trace(key: Hashable, build: Builder, arrays: Mapping[str, Any], flat: Sequence[str] = ()) -> Graph:
    """The graph that ``build`` makes from placeholders for ``arrays``, remembered under ``key``.

    ``key`` must hold everything that ``build`` uses but the arrays. An axis of length 1 is broadcast only
    in the arrays named in ``flat``; the others may change shape freely without another trace.
    """
    kinds = tuple(
        (name, array.dtype.name, tuple(1 if n == 1 and name in flat else None for n in array.shape))
        for name, array in arrays.items()
    )
    with _LOCK:
        graph = _TRACED.pop((key, kinds), None)
    if graph is None:
        symbols = {name: pt.tensor(name, dtype=dtype, shape=shape) for name, dtype, shape in kinds}
        graph = Graph(symbols, build(symbols))
    with _LOCK:
        _TRACED[key, kinds] = graph
        if len(_TRACED) > 512:
            del _TRACED[next(iter(_TRACED))]
    return graph


def run(key: Hashable, build: Builder, flat: Sequence[str] = (), /, **arrays: Any) -> list[np.ndarray]:
    """Trace, if need be, and evaluate."""
    return trace(key, build, arrays, flat)(arrays)


def value_of(tensor: Tensor) -> np.ndarray:
    """The value of a graph that has no inputs."""
    return Graph({}, [pt.as_tensor_variable(tensor)])({})[0]
