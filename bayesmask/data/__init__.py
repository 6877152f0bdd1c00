"""The table of records, and reading it as people save it."""

from bayesmask.data.examples import load_example
from bayesmask.data.reader import read_data
from bayesmask.data.table import MaskedData

__all__ = ["MaskedData", "load_example", "read_data"]
