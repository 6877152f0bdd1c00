"""Putting instructions in order for the machine: dead code and copy elimination, buffer allocation and loop order."""

from collections import defaultdict
from functools import lru_cache
from itertools import product

from bayesmask.engine import machine as vm
from bayesmask.engine.lowering import Instruction, Lowering
from bayesmask.engine.views import View, is_whole

type Sizes = tuple[int, ...]

# In processor cycles: the start of a short loop and of a long one, and one element of a plain loop and of a vector one.
SHORT_START, LONG_START, ELEMENT, VECTOR_ELEMENT = 10, 40, 2.0, 0.6


def schedule(lowered: Lowering) -> tuple[list[Instruction], dict[int, int], int]:
    """Return the instructions that are needed, the start of each buffer in the scratch memory, and its size.

    Going backwards, a buffer is needed from its last use up to the first instruction that writes it, and its space is
    then free for another. A copy of a buffer that is not used again needs no instruction, but takes its place.
    """
    first_write: dict[int, int] = {}
    for i, instruction in enumerate(lowered.instructions):
        first_write.setdefault(instruction.operands[0].buffer, i)
    starts: dict[int, int] = {}
    free: dict[int, list[int]] = defaultdict(list)
    size = 0

    def allocate(buffer: int) -> None:
        nonlocal size
        if buffer not in starts:
            if not (spare := free[lowered.sizes[buffer]]):
                spare.append(size)
                size += lowered.sizes[buffer]
            starts[buffer] = spare.pop()

    for view in (lowered.point, *lowered.outputs):
        allocate(view.buffer)
    kept = []
    for i, instruction in reversed(list(enumerate(lowered.instructions))):
        out, source, *_ = instruction.operands
        if out.buffer not in starts:
            continue
        is_first = first_write[out.buffer] == i
        if is_first and _copies_a_buffer(instruction, lowered.sizes) and source.buffer not in starts:
            starts[source.buffer] = starts[out.buffer]
            continue
        kept.append(instruction)
        for x in instruction.operands[1:]:
            if isinstance(x, View):
                allocate(x.buffer)
        if is_first:
            free[lowered.sizes[out.buffer]].append(starts[out.buffer])
    return kept[::-1], starts, size


def _copies_a_buffer(instruction: Instruction, sizes: list[int]) -> bool:
    out, source, *_ = instruction.operands
    return (
        instruction.opcode == vm.COPY and out.shape == source.shape and is_whole(source, sizes) and is_whole(out, sizes)
    )


@lru_cache(maxsize=4096)  # a graph has few layouts, and meets each very often
def loops(
    shape: Sizes, layouts: tuple[tuple[Sizes, Sizes], ...], may_reorder: bool
) -> tuple[Sizes, list[Sizes], list[list[int]]]:
    """Return the three inner loops' lengths, each operand's strides in them, and its offset in each outer pass."""
    steps = [[s if n > 1 else 0 for n, s in zip(*layout, strict=True)] or [0] * len(shape) for layout in layouts]
    nest: list[tuple[int, Sizes]] = []
    for n, strides in zip(shape, zip(*steps, strict=True), strict=True):
        if n > 1 and nest and nest[-1][1] == tuple(n * s for s in strides):  # continues the loop before it
            nest[-1] = (nest[-1][0] * n, strides)
        elif n > 1:
            nest.append((n, strides))
    if may_reorder and nest:
        nest.append(nest.pop(min(reversed(range(len(nest))), key=lambda k: _cost_as_innermost(*nest[k]))))
    nest = [(1, (0, 0, 0, 0))] * (3 - len(nest)) + nest
    outer, (lengths, inner) = nest[:-3], zip(*nest[-3:], strict=True)
    offsets = [
        [sum(i * strides[k] for i, (_, strides) in zip(index, outer, strict=True)) for k in range(4)]
        for index in product(*(range(n) for n, _ in outer))
    ]
    return lengths, list(zip(*inner, strict=True)), offsets


def _cost_as_innermost(n: int, strides: Sizes) -> float:
    """Estimate the cycles for each element, if this loop is the innermost."""
    if n < vm.SHORT:
        return SHORT_START / n + ELEMENT
    return LONG_START / n + (VECTOR_ELEMENT if set(strides) <= {0, 1} else ELEMENT)
