"""From a graph and its data to instructions for the machine.

Whatever does not depend on the point is computed now, by NumPy. All shapes are therefore known, and
transposing, slicing and broadcasting cost nothing: they only change an operand's strides. The machine
checks nothing, so every shape and index is checked here. It holds booleans and integers as floats.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from math import prod
from operator import mul
from typing import NamedTuple

import numpy as np
import pytensor.scalar as ps
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import Alloc, Join, MakeVector, ScalarFromTensor, Split, TensorFromScalar
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.subtensor import (
    AdvancedIncSubtensor,
    AdvancedSubtensor,
    IncSubtensor,
    Subtensor,
    unflatten_index_variables,
)

from bayesmask.engine import machine as vm
from bayesmask.engine import special
from bayesmask.engine.graph import Graph, Step
from bayesmask.engine.views import Value, View, broadcast, check_broadcast, check_shape, common_shape, equals, is_whole

# fmt: off
_OPCODES = {
    ps.Add: vm.ADD, ps.Sub: vm.SUB, ps.Mul: vm.MUL, ps.TrueDiv: vm.DIV, ps.Maximum: vm.MAX, ps.Minimum: vm.MIN,
    ps.OR: vm.MAX, ps.AND: vm.MIN, ps.Exp: vm.EXP, ps.Log: vm.LOG, ps.Pow: vm.POW, ps.LT: vm.LT, ps.LE: vm.LE,
    ps.EQ: vm.EQ, ps.NEQ: vm.NEQ, ps.Switch: vm.SWITCH, ps.Abs: vm.ABS, ps.Sign: vm.SIGN, ps.IsNan: vm.ISNAN,
    ps.IsInf: vm.ISINF, ps.Sqrt: vm.SQRT, ps.Log1p: vm.LOG1P, ps.Expm1: vm.EXPM1, ps.Log1mexp: vm.LOG1MEXP,
    ps.Softplus: vm.SOFTPLUS, ps.Sigmoid: vm.SIGMOID, ps.Tanh: vm.TANH, ps.Sin: vm.SIN, ps.Cos: vm.COS,
    ps.Erf: vm.ERF, ps.Erfc: vm.ERFC, ps.Erfcx: vm.ERFCX, ps.GammaLn: vm.GAMMALN, ps.Psi: vm.PSI,
    ps.math.NdtriExp: vm.NDTRI_EXP, **{op: vm.GAMMA_TAIL + op.part for op in special.OPS},
}
# fmt: on
_NEUTRAL = {vm.ADD: 0.0, vm.MUL: 1.0, vm.MAX: -np.inf, vm.MIN: np.inf}
_ACCUMULATING = {vm.ADD: vm.SUM, vm.MAX: vm.LARGEST}
_INTEGER_ARITHMETIC = (ps.Add, ps.Sub, ps.Mul, ps.Neg, ps.Abs, ps.Sqr, ps.Cast)  # whose results may overflow
_ZERO, _ONE, _MINUS_ONE = np.array(0.0), np.array(1.0), np.array(-1.0)


class UnsupportedError(NotImplementedError):
    """The graph holds an operation that the machine lacks."""


class Instruction(NamedTuple):
    opcode: int
    shape: tuple[int, ...]
    operands: tuple[Value, ...]  # the output first


class Lowering:
    """The instructions that compute a graph's outputs from its input called ``point``."""

    def __init__(self, graph: Graph, arrays: Mapping[str, np.ndarray]) -> None:
        self.sizes: list[int] = []  # of each buffer
        self.instructions: list[Instruction] = []
        self._counting = np.arange(1024.0)
        self._patches: dict[int, Instruction] = {}  # of each buffer that is 0 but for what one instruction added
        self._factors: dict[View, Sequence[Value]] = {}  # of each product, which can then be fused with a sum
        self._limits: dict[View, int] = {}  # of each array of integers that was clipped to lie from 0 to this
        for name, symbol in graph.symbols.items():
            check_shape(np.shape(arrays[name]), symbol.type.shape, f"The input {name!r}")
        self.point = self._new(arrays["point"].shape)
        values = graph.start({**arrays, "point": self.point})
        with np.errstate(all="ignore"):
            for step in graph.steps:
                inputs = [values[i] for i in step.inputs]
                results = self._lower(step, inputs) if any(isinstance(x, View) for x in inputs) else step.run(*inputs)
                for register, value in zip(step.outputs, results, strict=True):
                    values[register] = value
        self.outputs = [self._copy(values[register]) for register in graph.outputs]

    def _lower(self, step: Step, inputs: list[Value]) -> list[Value]:
        op, first, varies = step.node.op, inputs[0], [isinstance(x, View) for x in inputs]
        if isinstance(op, Elemwise):
            shape = common_shape(inputs)
            if step.original:
                for variable, x in zip(step.node.inputs, inputs, strict=True):
                    check_broadcast(variable, x, shape)
            return [broadcast(self._typed(step.node, inputs), shape)]
        if isinstance(op, DimShuffle):
            check_shape(first.shape, [1 if k in op.drop else None for k in range(op.input_ndim)], "A squeezed value")
            pairs = [(1, 0) if axis == "x" else (first.shape[axis], first.strides[axis]) for axis in op.new_order]
            return [first._replace(shape=tuple(p[0] for p in pairs), strides=tuple(p[1] for p in pairs))]
        if isinstance(op, ViewOp | ScalarFromTensor | TensorFromScalar):
            return [first]
        if isinstance(op, CAReduce) and _reducible(step.node, first):
            return [self._reduce(_OPCODES[type(op.scalar_op)], first, op.axis)]
        if isinstance(op, CumOp) and _sums_last_axis(step.node):
            return [self._running_sum(first)]
        if isinstance(op, Dot) and step.node.outputs[0].dtype == "float64" and all(len(x.shape) == 2 for x in inputs):
            return [self._matrix_product(*inputs)]
        if isinstance(op, AdvancedSubtensor) and self._indexes_vector(step.node, first, inputs[1:]):
            out = self._new(inputs[1].shape)
            self._emit(vm.GATHER, out.shape, out, View(self._copy(first).buffer, 0, (), ()), inputs[1])
            return [out]
        if isinstance(op, AdvancedIncSubtensor) and self._indexes_vector(step.node, first, inputs[2:]):
            return [self._update(step.node, *inputs)]
        if isinstance(op, Shape | Shape_i):
            return list(step.run(np.broadcast_to(0.0, first.shape)))
        if isinstance(op, Join | MakeVector):
            return [self._join(inputs, getattr(op, "axis", None))]
        if isinstance(op, IncSubtensor | AdvancedIncSubtensor) and not any(varies[2:]):
            return [self._update(step.node, *inputs)]
        if not any(varies[1:]):
            if isinstance(op, SpecifyShape | CheckAndRaise):
                step.run(np.broadcast_to(0.0, first.shape), *inputs[1:])  # raises if the check fails
                return [first]
            if isinstance(op, Alloc):
                shape = tuple(map(int, inputs[1:]))
                if step.original:  # with its guard moved out, the value may be smaller than was declared
                    check_broadcast(step.node.inputs[0], first, shape)
                return [broadcast(first, shape)]
            if isinstance(op, Subtensor | AdvancedSubtensor | Reshape | Split):
                return [self._select(first, offsets) for offsets in step.run(self._offsets(first), *inputs[1:])]
        raise UnsupportedError(str(op))

    def _typed(self, node: Apply, inputs: list[Value]) -> Value:
        """Lower an elementwise operation, with the wrapping and rounding of its data type."""
        kind, dtype = type(node.op.scalar_op), np.dtype(node.outputs[0].dtype)
        source = np.dtype(node.inputs[0].dtype)
        rounds = kind is ps.Cast and source.kind == "f" and dtype.kind != "b" and not np.can_cast(source, dtype)
        if rounds or dtype.kind == "c" or (kind is ps.Pow and dtype.kind != "f"):
            raise UnsupportedError(str(node.op))
        result = self._elementwise(node, inputs)
        if not isinstance(result, View):  # one of the inputs, which is constant
            return np.asarray(result, float if dtype.kind == "f" else dtype)
        if kind is ps.Clip and dtype.kind == "i" and equals(inputs[1], 0) and _is_number(inputs[2]):
            self._limits[result] = int(inputs[2].flat[0])
        if dtype.kind == "f" or kind not in _INTEGER_ARITHMETIC:
            return result
        if dtype.kind == "b":
            return self._apply(vm.NEQ, result, _ZERO)
        if dtype == np.uint64 or any(not isinstance(x, View) and (np.abs(x) > 2**31).any() for x in inputs):
            raise UnsupportedError(f"{node.op} of integers that a float may not hold exactly")
        return self._apply(vm.WRAP, result, np.array(float(np.iinfo(dtype).min)), np.array(256.0**dtype.itemsize))

    def _elementwise(self, node: Apply, inputs: list[Value]) -> Value:
        kind, x, y = type(node.op.scalar_op), inputs[0], inputs[-1]
        logical = all(variable.dtype == "bool" for variable in node.inputs)
        if kind in (ps.Second, ps.Identity, ps.Cast):
            return y
        if kind in (ps.Add, ps.Mul):
            return reduce(lambda a, b: self._combine(_OPCODES[kind], a, b), inputs)
        if kind is ps.Switch and (equals(x, 0) or equals(x, 1)):  # such as a check of a prior's parameters
            return y if equals(x, 0) else inputs[1]
        if kind is ps.Neg:
            return self._apply(vm.MUL, x, _MINUS_ONE)
        if kind is ps.Sqr or (kind is ps.Pow and equals(y, 2)):
            return self._apply(vm.MUL, x, x)
        if kind is ps.Pow and equals(y, 1):
            return x
        if kind is ps.Reciprocal:
            return self._apply(vm.DIV, _ONE, x)
        if kind in (ps.GT, ps.GE):
            return self._apply(vm.LT if kind is ps.GT else vm.LE, y, x)
        if kind is ps.Clip:
            capped = self._apply(vm.SWITCH, self._apply(vm.LT, y, x), y, x)
            return self._apply(vm.SWITCH, self._apply(vm.LT, x, inputs[1]), inputs[1], capped)
        if kind is ps.Invert and logical:
            return self._apply(vm.EQ, x, _ZERO)
        if kind in _OPCODES and (logical or kind not in (ps.AND, ps.OR)):
            return self._apply(_OPCODES[kind], *inputs)
        raise UnsupportedError(str(node.op))

    def _combine(self, opcode: int, x: Value, y: Value) -> Value:
        """Add or multiply, with the larger operand first, where the machine's fast loops expect it."""
        for one, other in ((x, y), (y, x)):
            if equals(other, _NEUTRAL[opcode]):
                return broadcast(one, common_shape([x, y]))
        for one, other in ((x, y), (y, x)) if opcode == vm.ADD else ():
            if self._is_whole(one) and one.buffer in self._patches and one.shape == other.shape:
                return self._patched(other, self._patches[one.buffer])
            if isinstance(one, View) and one in self._factors and equals(self._factors[one][1], -1):
                return self._apply(vm.SUB, other, self._factors[one][0])
            if isinstance(one, View) and one in self._factors and one.shape[-1:] > (vm.SHORT,):
                return self._apply(vm.ADD_PRODUCT, *self._factors[one], other)
        if x.shape and (x.shape[-1] == 1 or x.strides[-1] == 0):
            x, y = y, x
        return self._apply(opcode, x, y)

    def _apply(self, opcode: int, *inputs: Value) -> View:
        shape = common_shape(inputs)
        # Along an axis that every input merely repeats, compute once and repeat the result.
        varied = [any(x.shape and x.shape[k] != 1 and x.strides[k] for x in inputs) for k in range(len(shape))]
        out = self._new(tuple(n if varies or not n else 1 for n, varies in zip(shape, varied, strict=True)))
        self._emit(opcode, out.shape, out, *inputs)
        if opcode == vm.MUL:
            self._factors[out] = inputs
        return broadcast(out, shape)

    def _reduce(self, opcode: int, x: View, axes: tuple[int, ...] | None) -> View:
        kept = [k for k in range(len(x.shape)) if axes is not None and k not in axes]
        shape = tuple(x.shape[k] for k in kept)
        if prod(shape) == prod(x.shape):
            return x._replace(shape=shape, strides=tuple(x.strides[k] for k in kept))
        out = self._copy(np.broadcast_to(_NEUTRAL[opcode], shape))
        strides = dict(zip(kept, out.strides, strict=True))
        spread = out._replace(shape=x.shape, strides=tuple(strides.get(k, 0) for k in range(len(x.shape))))
        if opcode == vm.ADD and x in self._factors:
            self._emit(vm.SUM_PRODUCT, x.shape, spread, *self._factors[x])
        else:
            self._emit(_ACCUMULATING.get(opcode, opcode), x.shape, spread, x, spread)
        return out

    def _matrix_product(self, x: Value, y: Value) -> View:
        check_shape(y.shape, [x.shape[1], None], "The second factor of a matrix product")
        columns = x._replace(shape=(*x.shape, 1), strides=(*x.strides, 0)) if isinstance(x, View) else x[..., None]
        rows = broadcast(y, (1, *y.shape))
        return self._reduce(vm.ADD, self._apply(vm.MUL, rows, columns), (1,))

    def _indexes_vector(self, node: Apply, vector: Value, index: Sequence[Value]) -> bool:
        """Say whether a vector is indexed by integers that depend on the point, and were clipped to its length."""
        if len(vector.shape) != 1 or len(node.op.idx_list) != 1 or len(index) != 1 or not isinstance(index[0], View):
            return False
        return 0 <= self._limits.get(index[0], -1) < vector.shape[0]

    def _running_sum(self, x: View) -> View:
        """Sum cumulatively along the last axis, with an instruction for each line, as loops may be merged."""
        out = self._new(x.shape)
        for index in np.ndindex(x.shape[:-1]):
            lines = [
                View(v.buffer, v.offset + sum(map(mul, index, v.strides)), v.shape[-1:], v.strides[-1:])
                for v in (out, x)
            ]
            self._emit(vm.RUNNING_SUM, x.shape[-1:], *lines)
        return out

    def _join(self, parts: list[Value], axis: int | None) -> View:
        if axis is None:  # scalars into a vector
            axis, parts = 0, [broadcast(part, (1,)) for part in parts]
        shape = list(parts[0].shape)
        for part in parts:
            check_shape(part.shape, [None if k == axis else n for k, n in enumerate(shape)], "A joined value")
        shape[axis] = sum(part.shape[axis] for part in parts)
        out, offset = self._new(tuple(shape)), 0
        for part in parts:
            self._emit(vm.COPY, part.shape, out._replace(offset=offset, shape=part.shape), part)
            offset += part.shape[axis] * out.strides[axis]
        return out

    def _update(self, node: Apply, target: Value, change: Value, *index: Value) -> View:
        op, out = node.op, self._copy(target)
        if not node.outputs[0].dtype.startswith("float") or getattr(op, "ignore_duplicates", False):
            raise UnsupportedError(str(op))
        scatter = vm.SCATTER if op.set_instead_of_inc else vm.SCATTER_ADD
        offsets: Value
        if index and isinstance(index[0], View):
            offsets, window = index[0], None
        else:
            offsets = np.asarray(self._offsets(out)[tuple(unflatten_index_variables(index, op.idx_list))])
            window = self._window(out, offsets)
        change, adds_to_zeros = broadcast(change, offsets.shape), equals(target, 0) and not op.set_instead_of_inc
        if 0 in offsets.shape:
            return out
        if adds_to_zeros and self._is_whole(window) and self._is_whole(change):
            return out._replace(buffer=change.buffer)
        if window is None:
            self._emit(scatter, offsets.shape, View(out.buffer, 0, (), ()), change, offsets)
        else:
            self._emit(vm.COPY if op.set_instead_of_inc else vm.SUM, offsets.shape, window, change)
        if adds_to_zeros:
            self._patches[out.buffer] = self.instructions[-1]
        return out

    def _patched(self, x: Value, patch: Instruction) -> View:
        """Copy x and add a patch to it. That saves adding zeros, as the gradient of an index would."""
        out, (place, *others) = self._copy(x), patch.operands
        self._emit(patch.opcode, patch.shape, place._replace(buffer=out.buffer), *others)
        return out

    def _is_whole(self, x: Value) -> bool:
        return is_whole(x, self.sizes)

    def _offsets(self, x: View) -> np.ndarray:
        """Return each element's offset in its buffer. Indexing this with NumPy shows what an index selects."""
        if len(self._counting) < self.sizes[x.buffer]:
            self._counting = np.arange(float(self.sizes[x.buffer]))
        return np.ndarray(x.shape, float, self._counting.data, 8 * x.offset, [8 * s for s in x.strides])

    def _window(self, x: View, offsets: np.ndarray) -> View | None:
        """Express the offsets as a view, if they are evenly spaced."""
        if not offsets.size:
            return View(x.buffer, 0, offsets.shape, (0,) * offsets.ndim)
        if np.may_share_memory(offsets, self._counting):
            return View(x.buffer, int(offsets.flat[0]), offsets.shape, tuple(s // 8 for s in offsets.strides))
        steps = [np.diff(offsets, axis=k) if n > 1 else np.zeros(1) for k, n in enumerate(offsets.shape)]
        if all((step == step.flat[0]).all() for step in steps):
            return View(x.buffer, int(offsets.flat[0]), offsets.shape, tuple(int(step.flat[0]) for step in steps))
        return None

    def _select(self, x: View, offsets: np.ndarray) -> View:
        offsets = np.asarray(offsets)
        if (out := self._window(x, offsets)) is None:
            out = self._new(offsets.shape)
            self._emit(vm.GATHER, offsets.shape, out, View(x.buffer, 0, (), ()), offsets)
        return out

    def _copy(self, x: Value) -> View:
        out = self._new(x.shape)
        self._emit(vm.COPY, x.shape, out, x)
        return out

    def _new(self, shape: tuple[int, ...]) -> View:
        self.sizes.append(prod(shape))
        return View(len(self.sizes) - 1, 0, shape, tuple(prod(shape[k + 1 :]) for k in range(len(shape))))

    def _emit(self, opcode: int, shape: tuple[int, ...], *operands: Value) -> None:
        if 0 not in shape:
            self.instructions.append(Instruction(opcode, shape, operands))


def _reducible(node: Apply, x: View) -> bool:
    """Say whether the machine gives this reduction exactly."""
    kind, dtype = type(node.op.scalar_op), node.outputs[0].dtype
    if kind in (ps.Add, ps.Mul):
        return dtype.startswith("float") or (dtype == "int64" and (kind is ps.Add or node.inputs[0].dtype == "bool"))
    logical = kind in (ps.AND, ps.OR) and node.inputs[0].dtype == "bool"
    return (logical or kind in (ps.Maximum, ps.Minimum)) and 0 not in x.shape


def _sums_last_axis(node: Apply) -> bool:
    return node.op.mode == "add" and node.op.axis == node.inputs[0].ndim - 1 and node.inputs[0].dtype == "float64"


def _is_number(x: Value) -> bool:
    return not isinstance(x, View) and x.size == 1
