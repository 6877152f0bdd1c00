"""A first, cheap step for very many rows: two weighted ages for each narrow bin, which needs no sorting.

The two ages are the Gauss rule of the bin's rows, so they have the same first three moments.
"""

from dataclasses import replace

import numpy as np

from bayesmask.likelihood.nodes import Nodes

BINS = 1024  # across the range of log age
LEAST_GAIN = 4  # how many times more rows than bins there must be


def binned(nodes: Nodes, kinks: tuple[float, ...], oldest: int) -> Nodes | None:
    """Collapsed nodes that stand for these; None if they are too few to gain by it. The ``oldest`` stay as they are."""
    patterns, places = int(nodes.pattern.max()) + 1, int(nodes.place.max()) + 1
    low, high, width = nodes.log_t.min(), nodes.log_t.max(), BINS + len(kinks)
    if LEAST_GAIN * patterns * places * width > len(nodes) or nodes.length.any() or low == high:
        return None
    step = (high - low) / (BINS - 1)
    offset = (nodes.log_t - low) / step
    cell = offset.astype(np.intp)
    offset -= cell
    last = np.flatnonzero(cell >= BINS - 1 - np.argmax(np.bincount(cell)[::-1].cumsum() >= oldest))
    last = last[np.argsort(nodes.log_t[last])[len(last) - oldest :]]
    stretch = np.searchsorted(np.log(kinks), nodes.log_t) if kinks else 0  # so that no bin straddles a kink
    code = cell + stretch + width * (nodes.pattern + patterns * nodes.place.astype(np.intp))
    power = nodes.weight.copy()
    power[last], code[last] = 0, code.max() + 1
    mass = np.bincount(code, power)
    used = np.flatnonzero(mass)
    first, second, third = (np.bincount(code, np.multiply(power, offset, power))[used] / mass[used] for _ in range(3))
    variance = np.maximum(second - first**2, 0)
    spread = variance > 1e-9
    lean = np.where(spread, (third - 3 * first * variance - first**3) / np.maximum(2 * variance, 1e-9), 0)
    reach = np.where(spread, np.sqrt(lean**2 + variance), 0)
    upper = np.where(spread, (1 - lean / np.maximum(reach, 1e-9)) / 2, 0)  # the share of the later age
    member = np.empty(len(mass), np.intp)
    member[code] = np.arange(len(code))
    like = nodes.take(member[used])
    start = low + step * cell[member[used]]
    early, late = (np.where(spread, start + step * (first + lean + side * reach), like.log_t) for side in (-1, 1))
    if kinks:  # rounding must not carry an age across one
        limits = np.concatenate([[-np.inf], np.log(kinks), [np.inf]])
        after = np.searchsorted(limits, like.log_t)
        early, late = (own.clip(np.nextafter(limits[after - 1], np.inf), limits[after]) for own in (early, late))
    both = [
        replace(like, log_t=early, weight=mass[used] * (1 - upper)),
        replace(like, log_t=late, weight=mass[used] * upper),
    ]
    found = Nodes.join([*both, nodes.take(last)])
    return found.take(found.weight != 0).collapse()[0]
