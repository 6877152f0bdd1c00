"""A log density with its gradient, bound to its data and ready to call."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import product
from math import prod

import numpy as np
import pytensor
from pytensor.compile.mode import get_default_mode

from bayesmask.engine import machine as vm
from bayesmask.engine.graph import Graph
from bayesmask.engine.lowering import Instruction, Lowering, UnsupportedError, View
from bayesmask.engine.operations import COMPILED_LOCK

_WORK = {
    vm.EXP: 4,
    vm.LOG: 4,
    vm.EXPM1: 4,
    vm.LOG1P: 5,
    vm.SQRT: 3,
    vm.ADD_PRODUCT: 1,
    vm.SUM_PRODUCT: 1,
    vm.RUNNING_SUM: 3,
} | dict.fromkeys(range(vm.GAMMA_TAIL, vm.GAMMA_TAIL + 3), 200)


class Program:
    """Calls a graph whose outputs are a value and its gradient in the input called ``point``.

    ``header`` describes it to the machine. It is None where the graph holds an operation that the machine
    lacks, from a user's family or prior; PyTensor then compiles the graph, which is slower to start.
    """

    def __init__(self, graph: Graph, arrays: Mapping[str, np.ndarray]) -> None:
        self.header: np.ndarray | None = None
        self._graph, self._arrays = graph, arrays
        self.work = np.inf  # of one call, in rough multiplications
        self._constants: list[np.ndarray] = []  # the instructions point into these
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
            with COMPILED_LOCK:
                value, gradient = _compiled(self._graph)(*[inputs[name] for name in self._graph.symbols])
                return float(value), gradient.copy()
        gradient = np.empty(len(point))
        return vm.evaluate(self._address, point, gradient), gradient

    def _assemble(self, lowered: Lowering) -> np.ndarray:
        if [view.shape for view in lowered.outputs] != [(), lowered.point.shape] or len(lowered.point.shape) != 1:
            raise ValueError("A program's outputs must be one number and its gradient in a vector.")
        instructions, starts, size = _allocate(lowered)
        rows = [row for instruction in instructions for row in self._encode(instruction, starts)]
        self._code = np.array(rows, np.int64)
        self.work = sum(prod(i.shape) * _WORK.get(i.opcode, 1 if i.opcode < vm.SQRT else 15) + 10 for i in instructions)
        ends = [starts[view.buffer] for view in (lowered.point, *lowered.outputs)]
        return np.array([self._code.ctypes.data, len(rows), size, lowered.point.shape[0], *ends], np.int64)

    def _encode(self, instruction: Instruction, starts: dict[int, int]) -> list[list[int]]:
        """Rows of machine code: one, unless the instruction needs more than three nested loops."""
        places, steps = [], []
        for x in instruction.operands:
            if isinstance(x, View):
                places.append((8 * (starts[x.buffer] + x.offset), 1))
                strides: Sequence[int] = x.strides
            else:
                self._constants.append(x := np.require(x, float, "A"))
                places.append((x.__array_interface__["data"][0], 0))
                strides = [s // 8 for s in x.strides]
            own = [s if n > 1 else 0 for n, s in zip(x.shape, strides, strict=True)]
            steps.append(own or [0] * len(instruction.shape))
        unused = 4 - len(places)
        places, steps = places + places[-1:] * unused, steps + steps[-1:] * unused
        loops: list[tuple[int, tuple[int, ...]]] = [(1, (0, 0, 0, 0))] * 3
        for n, strides in zip(instruction.shape, zip(*steps, strict=True), strict=True):
            if n > 1 and loops[-1][1] == tuple(n * s for s in strides):  # continues the loop before it
                loops[-1] = (loops[-1][0] * n, strides)
            elif n > 1:
                loops.append((n, strides))
        *outer, (n0, s0), (n1, s1), (n2, s2) = loops
        outer = [loop for loop in outer if loop[0] > 1]
        rows = []
        for index in product(*(range(n) for n, _ in outer)):
            row = [instruction.opcode, n0, n1, n2]
            for k, (address, relative) in enumerate(places):
                for i, (_, strides) in zip(index, outer, strict=True):
                    address += 8 * i * strides[k]
                row += (address, relative, s0[k], s1[k], s2[k])
            rows.append(row)
        return rows


def _allocate(lowered: Lowering) -> tuple[list[Instruction], dict[int, int], int]:
    """Drop unused instructions and place the buffers, each reusing the space of a finished one.

    Going backwards, a buffer is needed from its last use up to the first instruction that writes it.
    """
    first_write: dict[int, int] = {}
    for i, instruction in enumerate(lowered.instructions):
        first_write.setdefault(instruction.operands[0].buffer, i)
    starts: dict[int, int] = {}
    free: dict[int, list[int]] = defaultdict(list)
    size = 0

    def place(buffer: int) -> None:
        nonlocal size
        if buffer not in starts:
            if not (spare := free[lowered.sizes[buffer]]):
                spare.append(size)
                size += lowered.sizes[buffer]
            starts[buffer] = spare.pop()

    for view in (lowered.point, *lowered.outputs):
        place(view.buffer)
    kept = []
    for i, instruction in reversed(list(enumerate(lowered.instructions))):
        if (written := instruction.operands[0].buffer) in starts:
            kept.append(instruction)
            for x in instruction.operands[1:]:
                if isinstance(x, View):
                    place(x.buffer)
            if first_write[written] == i:
                free[lowered.sizes[written]].append(starts[written])
    return kept[::-1], starts, size


@cache
def _compiled(graph: Graph) -> Callable[..., list[np.ndarray]]:
    mode = get_default_mode().including("local_check_parameter_to_ninf_switch")  # as PyMC compiles
    return pytensor.function(list(graph.symbols.values()), graph.results, mode=mode, on_unused_input="ignore")
