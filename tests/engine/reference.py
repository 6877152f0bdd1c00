"""PyTensor as the judge of the engine."""

import pytensor
from pytensor.compile.mode import OPT_FAST_RUN, Mode

# Every rewrite that changes a result, without the seconds that Numba takes for each graph.
REWRITTEN = Mode("py", OPT_FAST_RUN.excluding("fusion", "inplace", "cxx_only", "BlasOpt"))


def without_numba():
    """Inner graphs are compiled in the default mode, whatever the mode of the graph around them."""
    return pytensor.config.change_flags(mode="FAST_COMPILE")
