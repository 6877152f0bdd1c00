"""The table of records, and reading it as people save it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Names load on first use, so that the command can import `flags` without waiting for pandas.
_HOMES = {"MaskedData": "table", "load_example": "examples", "read_data": "reader"}

__all__ = ["MaskedData", "load_example", "read_data"]

if TYPE_CHECKING:
    from bayesmask.data.examples import load_example
    from bayesmask.data.reader import read_data
    from bayesmask.data.table import MaskedData


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
