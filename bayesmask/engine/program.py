"""A log density with its gradient, bound to its data and ready to call."""

from collections.abc import Callable, Mapping
from functools import cache, cached_property
from math import prod

import numpy as np
import pytensor
from pytensor.compile.mode import get_default_mode

from bayesmask.engine import machine as vm
from bayesmask.engine.graph import Graph
from bayesmask.engine.lowering import Instruction, Lowering, UnsupportedError
from bayesmask.engine.operations import COMPILED_LOCK, parameter_check_rewrite
from bayesmask.engine.scheduling import loops, schedule
from bayesmask.engine.views import View

# The rough cost of an operation on one element, in multiplications.
_WORK = {
    vm.EXP: 4,
    vm.LOG: 4,
    vm.EXPM1: 4,
    vm.LOG1P: 5,
    vm.SIGMOID: 5,
    vm.SOFTPLUS: 9,
    vm.SQRT: 3,
    vm.LARGEST: 1,
    vm.ADD_PRODUCT: 1,
    vm.SUM_PRODUCT: 1,
    vm.RUNNING_SUM: 3,
} | dict.fromkeys(range(vm.GAMMA_TAIL, vm.GAMMA_TAIL + 3), 200)


class Program:
    """Calls a graph whose outputs are a value and its gradient in the input called ``point``.

    ``header`` describes it to the machine. It is None where the graph holds an operation that the machine
    lacks, from a user's family or prior; PyTensor then compiles the graph, which is slower to start.
    It is also None under ``NUMBA_DISABLE_JIT=1``, where nothing is compiled and the graph runs on NumPy.
    """

    def __init__(self, graph: Graph, arrays: Mapping[str, np.ndarray]) -> None:
        self.header: np.ndarray | None = None
        self._graph, self._arrays = graph, arrays
        self.work = np.inf  # of one call, in rough multiplications
        self._constants: list[np.ndarray] = []  # the instructions point into these
        if not vm.AVAILABLE:
            return
        try:
            self.header = self._assemble(Lowering(graph, arrays))
        except UnsupportedError:
            return
        self._address = self.header.ctypes.data

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        point = np.array(point, float)
        if point.shape != self._arrays["point"].shape:
            raise ValueError(f"Expected a point of shape {self._arrays['point'].shape}, not {point.shape}.")
        if self.header is None:
            inputs = {**self._arrays, "point": point}
            if not vm.AVAILABLE:
                value, gradient = self._graph(inputs)
                return float(value), np.array(gradient)
            with COMPILED_LOCK:
                value, gradient = _compiled(self._graph)(*[inputs[name] for name in self._graph.symbols])
                return float(value), gradient.copy()
        gradient = np.empty(len(point))
        return vm.evaluate(self._address, point, gradient), gradient

    def value(self, point: np.ndarray) -> float:
        """Compute the value alone."""
        if self.header is None or np.shape(point) != self._arrays["point"].shape:
            return self(point)[0]
        return vm.evaluate(self._up_to_value.ctypes.data, np.array(point, float), np.empty(len(point)))

    @cached_property
    def _up_to_value(self) -> np.ndarray:
        """The header of the instructions up to the last that writes the value."""
        assert self.header is not None
        header, written = self.header.copy(), self._code[:, vm.OUTPUT]
        header[vm.LENGTH] = np.flatnonzero(written == 8 * header[vm.VALUE])[-1] + 1
        return header

    def _assemble(self, lowered: Lowering) -> np.ndarray:
        """Allocate and encode the instructions, and return the header that describes them to the machine."""
        if [view.shape for view in lowered.outputs] != [(), lowered.point.shape] or len(lowered.point.shape) != 1:
            raise ValueError("A program's outputs must be one number and its gradient in a vector.")
        instructions, starts, size = schedule(lowered)
        rows = [row for instruction in instructions for row in self._encode(instruction, starts)]
        self._code = np.array(rows, np.int64)
        self.work = sum(prod(i.shape) * _WORK.get(i.opcode, 1 if i.opcode < vm.SQRT else 15) + 10 for i in instructions)
        ends = [starts[view.buffer] for view in (lowered.point, *lowered.outputs)]
        return np.array([self._code.ctypes.data, len(rows), size, lowered.point.shape[0], *ends], np.int64)

    def _encode(self, instruction: Instruction, starts: dict[int, int]) -> list[list[int]]:
        """Encode an instruction as rows of machine code: one, unless it needs more than three nested loops."""
        addresses, layouts = [], []
        for x in instruction.operands:
            if isinstance(x, View):
                addresses.append((8 * (starts[x.buffer] + x.offset), 1))
                layouts.append((x.shape, x.strides))
            else:
                self._constants.append(x := np.require(x, float, "A"))
                addresses.append((x.ctypes.data, 0))
                layouts.append((x.shape, tuple(s // 8 for s in x.strides)))
        unused = 4 - len(addresses)
        addresses, layouts = addresses + addresses[-1:] * unused, layouts + layouts[-1:] * unused
        lengths, strides, offsets = loops(instruction.shape, tuple(layouts), instruction.opcode != vm.SCATTER)
        rows = []
        for of_pass in offsets:
            row = [instruction.opcode, *lengths]
            for (address, relative), offset, steps in zip(addresses, of_pass, strides, strict=True):
                row += (address + 8 * offset, relative, *steps)
            rows.append(row)
        return rows


@cache
def _compiled(graph: Graph) -> Callable[..., list[np.ndarray]]:
    mode = get_default_mode().including(parameter_check_rewrite())  # as PyMC compiles
    return pytensor.function(list(graph.symbols.values()), graph.results, mode=mode, on_unused_input="ignore")
