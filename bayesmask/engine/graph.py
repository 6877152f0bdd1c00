"""A PyTensor graph as a flat list of steps, run on NumPy.

Two of the rewrites with which PyMC compiles are made here, because they change results. A failed check of a
distribution's parameters gives a log density of minus infinity. And ``switch(c, x, 0) * y`` is computed as
``switch(c, x * y, 0)``, so that a NaN in the branch not taken stays out of the gradient.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import reduce
from threading import RLock
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.traversal import graph_inputs, toposort
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import DimShuffle, Elemwise

from bayesmask.engine.maths import Tensor
from bayesmask.engine.operations import Runner, runner

_SWITCH = pt.switch(pt.scalar(dtype="bool"), pt.dscalar(), pt.dscalar()).owner  # the node of every guard that is moved
# Operations that copy one input's values, but for their sign, type or arrangement; and which input that is.
_COPIED = {ps.Neg: 0, ps.Identity: 0, ps.Cast: 0, ps.Second: 1, ViewOp: 0, DimShuffle: 0, Alloc: 0}


class Guarded(NamedTuple):
    """A value that equals the one in register ``inner``, but is zero wherever one of its guards is shut."""

    inner: int
    # From a condition's register, and the truth value that opens it, to the register of the zero.
    guards: dict[tuple[int, bool], int]


class Step(NamedTuple):
    """One node. Values live in numbered registers."""

    node: Apply
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    run: Runner
    original: bool  # False where a guard was moved, so that the node's types may not describe the inputs


class Graph:
    """A function from named arrays to a list of arrays, which is ready in milliseconds."""

    def __init__(self, inputs: Mapping[str, Tensor], outputs: Sequence[Tensor]) -> None:
        self.symbols, self.results = dict(inputs), list(outputs)
        self.initial: list[Any] = [None] * len(inputs)  # constants, and None in the registers to be filled
        self.steps: list[Step] = []
        self._known: dict[Hashable, tuple[int, ...]] = {}
        self._zeros: set[int] = set()
        self._guarded: dict[int, Guarded] = {}
        self.outputs = self._add(outputs, {symbol: i for i, symbol in enumerate(inputs.values())})
        self.steps = _needed(self.steps, self.outputs)
        last_use = {register: i for i, step in enumerate(self.steps) for register in step.inputs}
        self._finished = [
            {register for register in step.inputs if last_use[register] == i and register not in self.outputs}
            for i, step in enumerate(self.steps)
        ]

    def __call__(self, arrays: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        values = self.start(arrays)
        with np.errstate(all="ignore"):
            for step, finished in zip(self.steps, self._finished, strict=True):
                for register, value in zip(step.outputs, step.run(*[values[i] for i in step.inputs]), strict=True):
                    values[register] = value
                for register in finished:
                    values[register] = None
        return [values[register] for register in self.outputs]

    def start(self, arrays: Mapping[str, object]) -> list[Any]:
        """Return all registers, with the inputs and constants in place."""
        return [arrays[name] for name in self.symbols] + self.initial[len(self.symbols) :]

    def _add(self, outputs: Sequence[Tensor], registers: dict[Tensor, int]) -> list[int]:
        """Append the steps that compute ``outputs``, inlining inner graphs and merging repeated work."""

        def register(variable: Tensor) -> int:
            if variable not in registers:
                registers[variable] = self._constant(variable)
            return registers[variable]

        for node in toposort(outputs, blockers=list(registers)):
            inputs = tuple(map(register, node.inputs))
            if isinstance(node.op, OpFromGraph):
                inner = node.op.fgraph
                made = tuple(self._add(inner.outputs, dict(zip(inner.inputs, inputs, strict=True))))
            elif getattr(node.op, "can_be_replaced_by_ninf", False):
                passed = reduce(pt.and_, [pt.as_tensor_variable(x).astype("bool") for x in node.inputs[1:]])
                checked = pt.switch(passed, node.inputs[0], -np.inf)
                made = tuple(self._add([checked], dict(zip(node.inputs, inputs, strict=True))))
            elif self._zeros.isdisjoint(inputs) and self._guarded.keys().isdisjoint(inputs):
                made = self._step(node, inputs, original=True)
            elif zeros := [inputs[i] for i in _factors(node) if inputs[i] in self._zeros]:
                # A constant zero is a guard that is always shut.
                made = self._step(_SWITCH, (zeros[0], *self._step(node, inputs, original=True), zeros[0]))
                self._zeros.update(made)
            elif (guarded := self._guard(node, inputs)) is not None:
                made = (self._shut(guarded),)
            else:
                made = self._step(node, inputs, original=True)
                self._note_zeros(node, inputs, made[0])
            registers.update(zip(node.outputs, made, strict=True))
        return list(map(register, outputs))

    def _step(self, node: Apply, inputs: tuple[int, ...], original: bool = False) -> tuple[int, ...]:
        """Return the registers of a node's outputs, appending a step unless an earlier one does the same."""
        key = (node.op, inputs, getattr(node.outputs[0], "dtype", None))
        if key not in self._known:
            self._known[key] = self._reserve([None] * len(node.outputs))
            self.steps.append(Step(node, inputs, self._known[key], runner(node), original))
        return self._known[key]

    def _note_zeros(self, node: Apply, inputs: tuple[int, ...], made: int) -> None:
        """Remember whether the result is a constant zero, or zero behind a guard."""
        kind = _kind(node)
        if kind in _COPIED and inputs[_COPIED[kind]] in self._zeros:
            self._zeros.add(made)
        elif kind is ps.Switch and not self._zeros.isdisjoint(inputs[1:]):
            condition, first, second = inputs
            opens, inner, zero = (True, first, second) if second in self._zeros else (False, second, first)
            within = self._guarded.get(inner, Guarded(inner, {}))
            self._guarded[made] = Guarded(within.inner, within.guards | {(condition, opens): zero})
        elif kind in (ps.Add, ps.Sub) and self._zeros.issuperset(inputs):
            self._zeros.add(made)
        elif kind in (ps.Add, ps.Sub):
            leading, *others = (self._guarded.get(i, Guarded(i, {})).guards for i in inputs if i not in self._zeros)
            if common := {key: zero for key, zero in leading.items() if all(key in other for other in others)}:
                self._guarded[made] = Guarded(made, common)

    def _guard(self, node: Apply, inputs: tuple[int, ...]) -> Guarded | None:
        """Move the guards of a node's inputs outside it, if its result is zero whenever they are."""
        if self._guarded.keys().isdisjoint(inputs) or getattr(node.outputs[0], "dtype", None) != "float64":
            return None
        kind = _kind(node)
        if kind is DimShuffle:
            inner, guards = self._guarded[inputs[0]]

            def moved(register: int) -> int:
                return self._step(node, (register,))[0]

            return Guarded(moved(inner), {(moved(test), opens): moved(zero) for (test, opens), zero in guards.items()})
        bare, guards = list(inputs), {}
        for i in [_COPIED[kind]] if kind in _COPIED else _factors(node):
            if inputs[i] in self._guarded:
                bare[i], of_input = self._guarded[inputs[i]]
                guards |= of_input
        return Guarded(self._step(node, tuple(bare))[0], guards) if guards else None

    def _shut(self, guarded: Guarded) -> int:
        """Apply a value's guards, and return the register of the result."""
        register = guarded.inner
        for (condition, opens), zero in guarded.guards.items():
            (register,) = self._step(_SWITCH, (condition, register, zero) if opens else (condition, zero, register))
        self._guarded[register] = guarded
        return register

    def _constant(self, variable: Tensor) -> int:
        if not isinstance(variable, Constant | SharedVariable):
            raise ValueError(f"The formula depends on {variable}, which is not one of its arguments.")
        value = variable.data if isinstance(variable, Constant) else variable.get_value()
        if not isinstance(value, np.ndarray):
            return self._reserve([value])[0]
        value = value.astype(float) if value.dtype.kind == "f" else value
        key = (value.dtype, value.shape, value.tobytes())
        if key not in self._known:
            self._known[key] = self._reserve([value.copy()])
            if not value.any():
                self._zeros.add(self._known[key][0])
        return self._known[key][0]

    def _reserve(self, values: list[Any]) -> tuple[int, ...]:
        self.initial += values
        return tuple(range(len(self.initial) - len(values), len(self.initial)))


def _kind(node: Apply) -> type:
    return type(node.op.scalar_op if isinstance(node.op, Elemwise) else node.op)


def _factors(node: Apply) -> range:
    """List the inputs of a product or quotient that can make it zero."""
    count = {ps.Mul: len(node.inputs), ps.TrueDiv: 1}.get(_kind(node), 0)
    return range(count if count and node.outputs[0].dtype == "float64" else 0)


def _needed(steps: list[Step], outputs: list[int]) -> list[Step]:
    """Keep the steps that the outputs depend on."""
    wanted, kept = set(outputs), []
    for step in reversed(steps):
        if not wanted.isdisjoint(step.outputs):
            wanted.update(step.inputs)
            kept.append(step)
    return kept[::-1]


type Builder = Callable[[dict[str, Tensor]], Sequence[Tensor]]
MAX_TRACED = 512  # graphs that are remembered, which bounds the memory of a long study
_TRACED: dict[Hashable, Graph] = {}
_LOCK = RLock()


def trace(key: Hashable, build: Builder, arrays: Mapping[str, np.ndarray], flat: Sequence[str] = ()) -> Graph:
    """Build a graph from placeholders for ``arrays``, and remember it under ``key``.

    ``key`` must hold everything that ``build`` uses but the arrays. An axis of length 1 is broadcast only
    in the arrays named in ``flat``; the others may change shape freely without another trace.
    """
    kinds = tuple(
        (name, array.dtype.name, tuple(1 if n == 1 and name in flat else None for n in array.shape))
        for name, array in arrays.items()
    )
    with _LOCK:
        if (graph := _TRACED.pop((key, kinds), None)) is None:
            # Noting where each variable was made would take a quarter of the time.
            with pytensor.config.change_flags(traceback__limit=0):
                symbols = {name: pt.tensor(name, dtype=dtype, shape=shape) for name, dtype, shape in kinds}
                graph = Graph(symbols, build(symbols))
        _TRACED[key, kinds] = graph
        if len(_TRACED) > MAX_TRACED:
            del _TRACED[next(iter(_TRACED))]
    return graph


def run(key: Hashable, build: Builder, flat: Sequence[str] = (), /, **arrays: np.ndarray) -> list[np.ndarray]:
    """Trace, if need be, and evaluate."""
    return trace(key, build, arrays, flat)(arrays)


def value_of(tensor: Tensor) -> np.ndarray:
    """Evaluate a graph that has no inputs."""
    return Graph({}, [pt.as_tensor_variable(tensor)])({})[0]


def folded(tensor: Tensor) -> Tensor:
    """Replace a tensor by one constant, if it depends on constants alone."""
    if all(isinstance(x, Constant) for x in graph_inputs([tensor])):
        return pt.constant(value_of(tensor), dtype=tensor.dtype)
    return tensor
