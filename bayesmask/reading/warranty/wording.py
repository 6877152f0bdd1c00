"""The words by which a chart's headings are known, and the form in which its messages give advice."""

import re
import shlex

from bayesmask.reading.cells.periods import label_of, period_in
from bayesmask.reading.columns.vocabulary import words
from bayesmask.reading.grid import as_text, fold


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


SHIPPING = _set(
    "ship shipped shipping shipment shipments sold sale sales produced production built build delivered delivery "
    "deliveries installed install manufactured mfg population"
)
RETURNING = _set("return returns returned fail failed fails failure failures claim claims repair repairs")
AMOUNTS = _set("quantity qty units n number count volume size")
TIMES = _set("period date day week month quarter year")
COHORTS = _set("cohort vintage lot batch")
TOTALS = _set("total totals subtotal sum overall")
SUMMARIES = TOTALS | _set(
    "all rate percent pct ppm cumulative survivors surviving survived remaining suspensions average"
)
MONEY = _set("cost costs value amount paid spend price revenue usd eur gbp")
# What is known of a unit when it is shipped, and so may divide a cohort.
ORIGINS = _set(
    "plant factory site line model product variant version type sku design revision supplier lot batch region market "
    "country customer"
)
AGE_WORDS = re.compile(
    r"(?i)\b(days|weeks|months|quarters|years|periods|time)[ _](in|of|since|after|from)[ _]|\b([mw]is|ages?)\b"
)
NUMBER = re.compile(r"[-+]?\d[\d.,' \u2019]*([eE][-+]?\d+)?")
_SPREADSHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")  # whose first word would be read as "number"


def names_shipments(name: str, given: str | None) -> int:
    """Score how surely a heading is that of the number shipped: 2, 1 or 0."""
    if given is not None:
        return 2 * (fold(name) == fold(as_text(given)))
    parts = set(words(name))
    if _SPREADSHEET_ERROR.fullmatch(name):
        return 0
    if parts & RETURNING or label_of(name) or (parts & (TIMES | COHORTS) and not parts & AMOUNTS):
        return 0
    return 2 if parts & SHIPPING or {"in", "service"} <= parts <= AMOUNTS | {"in", "service"} else bool(parts & AMOUNTS)


def bare_period(text: str) -> str:
    """Strip a label of the words around its period. Text that names no period is returned as it is."""
    return parts[0] if (parts := period_in(text)) else text


def is_total(cell: str) -> bool:
    """Tell whether a cell labels a row of totals."""
    return bool(TOTALS.intersection(words(cell))) or fold(cell) in ("all", "average", "mean")


def setting(name: str, value: str | int | list[str] | None = None) -> str:
    """Write an argument of `read_warranty` beside its flag, for messages: ``lag=0 (--warranty lag=0)``."""
    if value is None:
        return f"{name}= (--warranty {name}=)"
    typed = "+".join(value) if isinstance(value, list) else value
    return f"{name}={value!r} (--warranty {shlex.quote(f'{name}={typed}')})"
