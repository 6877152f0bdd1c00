"""Something that follows from the parameters."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmask.model.parameters import Parameters


class Quantity(NamedTuple):
    """Labelled functions of the parameters. Each takes their unconstrained values, as parameters x draws x 1."""

    index: pd.Index
    function: Callable[[np.ndarray], np.ndarray]  # gives labels x draws
    links: Sequence[str]  # the scale on which each is closest to normal
    remark: str = ""
    about: Sequence[str] = ()  # the component on which each rests, where the index does not say
    outside: Callable[[np.ndarray], np.ndarray] | None = None  # like `function`: whether each is extrapolated

    def extrapolated(self, values: np.ndarray) -> np.ndarray:
        """Whether each rests on ages far outside those watched, as judged at a few of the draws."""
        if self.outside is None:
            return np.zeros(len(self.index), bool)
        return self.outside(values[:, :: -(-values.shape[1] // 15)]).mean(axis=1) > 0.5


def stacked(parts: Sequence[Quantity], index: pd.Index) -> Quantity:
    """Several quantities as one, under an index that covers them all."""

    def function(values: np.ndarray) -> np.ndarray:
        return np.vstack([part.function(values) for part in parts])

    def outside(values: np.ndarray) -> np.ndarray:
        return np.concatenate([part.extrapolated(values) for part in parts])[:, None]

    links = [link for part in parts for link in part.links]
    remark = next((part.remark for part in parts if part.remark and len(part.index)), "")
    return Quantity(index, function, links, remark, outside=outside)


def all_parameters(parameters: Parameters) -> Quantity:
    """The parameters themselves, on their natural scales."""
    return Quantity(parameters.index, parameters.natural, [parameter.link for parameter in parameters.all])
