"""Loading the compiled machine, and saying so on the one occasion that it must be compiled first."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
from numba import types
from numba.core import event

from bayesmask.engine import machine
from bayesmask.progress import say


class _Announcer(event.Listener):
    said = False

    def on_start(self, _: Any) -> None:
        say("Compiling the likelihood engine. This takes a few seconds, once per installation.", not self.said)
        type(self).said = True

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def _announced(show: bool) -> Iterator[None]:
    """Numba runs compiler passes only when its disk cache has nothing to offer."""
    if show:
        with event.install_listener("numba:run_pass", _Announcer()):
            yield
    else:
        yield


def prepare_machine(show: bool) -> None:
    """Have the machine ready to be called from Python."""
    if not machine.evaluate.signatures:
        with _announced(show):
            machine.evaluate.compile((types.int64, types.float64[::1], types.float64[::1]))


def callbacks(show: bool) -> tuple[Any, Any]:
    """The two C functions that nutpie calls."""
    with _announced(show):
        return _callbacks()


@cache
def _callbacks() -> tuple[Any, Any]:
    size, numbers = types.int64, types.CPointer(types.float64)
    return (
        numba.cfunc(size(size, numbers, numbers, numbers, size), cache=True)(machine.whitened),
        numba.cfunc(size(size, size, numbers, numbers, size), cache=True)(machine.unchanged),
    )
