"""The table of records, and what it says without a model of life."""

from bayesmask.data.masked_data import MaskedData

__all__ = ["MaskedData"]
