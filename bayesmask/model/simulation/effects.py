"""Give each simulated system only the effects of the groups that it is in."""

from dataclasses import replace

import numpy as np

from bayesmask.likelihood.system import Structure


def with_one_effect_each(structure: Structure, x: np.ndarray) -> tuple[Structure, np.ndarray, np.ndarray]:
    """Keep only each system's group effects, so that its values do not hold those of all the others.

    Return the smaller structure, the index of each of its parameters for each system, and the design matrix for it.
    """
    index: list[np.ndarray] = []
    parts, reduced = [], x.copy()
    for part, start in zip(structure.parts, structure.starts, strict=False):
        index += [np.full(x.shape[1], start + i) for i in range(replace(part, groups=()).size)]
        for group, offset in zip(part.groups, part.sd_offsets, strict=True):
            index += [np.full(x.shape[1], start + offset), start + offset + 1 + x[group.column].astype(int)]
            reduced[group.column] = 0
        parts.append(replace(part, groups=tuple(group._replace(levels=1) for group in part.groups)))
    return replace(structure, parts=tuple(parts)), np.array(index), reduced
