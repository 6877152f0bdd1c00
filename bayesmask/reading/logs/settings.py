"""The arguments of `read_data` that only a log takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayesmask.errors import DataError
from bayesmask.reading.columns.status import StatusCodes
from bayesmask.reading.flags import REPAIRS, remedy
from bayesmask.text import listing

type Given = Mapping[str, str | Sequence[str]]  # the columns that the caller named, by role


@dataclass(frozen=True, eq=False)
class LogSettings:
    """How to read a log. The last five are general arguments, which a roster or the log's own columns need too."""

    repair: str | None
    gaps: bool | None
    window: object
    systems: object
    unit: str | None
    dayfirst: bool | None
    status_codes: StatusCodes | None
    set_separator: str | None
    encoding: str | None

    def check(self, given: Given) -> None:
        """Refuse arguments that do not go together."""
        of_orders = [name for name in ("window", "systems") if getattr(self, name) is not None]
        of_logs = [name for name in ("replaced", "date") if given.get(name)] + of_orders
        of_logs += [name for name in ("repair", "gaps") if getattr(self, name)]
        if of_logs and not given.get("serial"):
            raise DataError(
                f"{remedy(of_logs[0])} belongs to a log of repaired systems, which needs {remedy('serial')}."
            )
        if of_orders and not given.get("date"):
            raise DataError(f"{remedy(of_orders[0])} belongs to dated work orders, which need {remedy('date')}.")
        by_age = [name for name in ("time", "upper", "entry", "count") if given.get(name)]
        if given.get("date") and (by_age or self.gaps):
            raise DataError(
                f"{remedy([*by_age, 'gaps'][0])} does not go with {remedy('date')}: work orders take their ages from "
                "their dates. Leave one of the two out."
            )
        if self.repair not in (None, *REPAIRS):
            raise DataError(f"{remedy('repair')} must be {listing(map(repr, REPAIRS), 'or')}, not {self.repair!r}.")
        if self.gaps not in (None, True, False):
            raise DataError(f"{remedy('gaps')} must be True or False, not {self.gaps!r}.")
