"""The types of the arguments that the diagnostics share."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmask.data import MaskedData
from bayesmask.results.fit import Fit

if TYPE_CHECKING:
    from os import PathLike

    from distributed import Client

type DataSource = MaskedData | pd.DataFrame | str | PathLike[str]
type Seed = int | np.random.Generator | None
type Workers = int | Client | None
type Quantities = str | Sequence[str] | Mapping[str, Callable[[Fit], pd.DataFrame]] | None
