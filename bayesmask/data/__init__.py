"""The table of records, and what it says without a model of life."""

from bayesmask.data.table import MaskedData

__all__ = ["MaskedData"]
