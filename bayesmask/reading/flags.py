"""The arguments of `read_data` as command-line flags. Imports nothing heavy, so that help is instant."""

import argparse
import shlex
from typing import Any

_COLUMNS = {
    "time": "the failure, censoring or inspection time, or the lower end of an interval",
    "upper": "the upper end of an interval",
    "status": "whether and how each unit failed",
    "candidates": "the candidate sets; or several indicator columns, joined by commas",
    "entry": "the age at which observation began",
    "count": "the number of identical units",
    "cause": "the cause confirmed afterwards",
    "start": "the date of entering service",
    "end": "the date of failure, or the last date seen working; for work orders, the date of retirement",
    "serial": "in a log of repaired systems, which system each row is about",
    "replaced": "in such a log, the parts renewed; by default the candidates",
    "date": "in an export of work orders, the date of each",
}
_OTHERS = ("components", "status_codes", "unit", "dayfirst", "decimal", "separator", "set_separator")
_ARGUMENTS = (*_COLUMNS, *_OTHERS, "encoding", "sheet", "repair", "gaps", "window", "systems")
REPAIRS = ("candidates", "minimal", "all")


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    """Add one flag for each argument of `read_data`."""
    add = parser.add_argument_group("columns", "Needed only where a name is not recognised.").add_argument
    for name, holds in _COLUMNS.items():
        add(f"--{name}", metavar="COLUMN", help=holds)
    add = parser.add_argument_group("reading").add_argument
    add("--components", metavar="A,B", type=split_names, help="all components, in the order of the results")
    add(
        "--status-codes",
        metavar="CODES",
        help="as in 1=exact,0=right, or for a log CM=exact,PM=planned,INSP=other; "
        "or lifelines, r, surpyval, brms, reliability or smrd",
    )
    add("--unit", help="the unit of time, needed for dates: seconds, minutes, hours, days, weeks, months, years")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02/2024 is in February")
    add("--decimal", metavar="MARK", choices=[".", ","], help="the decimal mark: . or ,")
    add("--separator", metavar="CHAR", help="the character between cells, or 'tab'")
    add("--set-separator", metavar="TEXT", help="the text between the names in a candidate set")
    add("--encoding", metavar="NAME", help="the encoding of a text file, such as cp1251")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add = parser.add_argument_group("logs of repairs", "These need --serial, and the last two --date.").add_argument
    add("--repair", choices=REPAIRS, help="what a repair renews: the candidates (the default), nothing, or all parts")
    add(
        "--gaps",
        action=argparse.BooleanOptionalAction,
        help="whether each time runs from the system's previous row, and is not its age",
    )
    add("--window", metavar="FIRST,LAST", help="the first and last days that the export covers; one may be left empty")
    add("--systems", metavar="FILE", help="a roster of all systems, with their start, retirement and covariates")


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments for `read_data`, ``components`` among them, that the flags gave."""
    return {name: value for name in _ARGUMENTS if (value := getattr(args, name, None)) is not None}


def split_names(text: str) -> list[str]:
    """Split at commas, or at bars where a name holds a comma."""
    return [name.strip() for name in text.split("|" if "|" in text else ",") if name.strip()]


def remedy(argument: str, value: str | bool | list[str] | tuple[str | None, ...] | dict | None = None) -> str:
    """Write an argument beside its flag, for messages: ``decimal=',' (--decimal ,)``."""
    flag = argument.replace("_", "-")
    if value is None:
        return f"{argument}= (--{flag})"
    if isinstance(value, bool):
        return f"{argument}={value} (--{'' if value else 'no-'}{flag})"
    if isinstance(value, dict):
        typed = ",".join(f"{code}={word}" for code, word in value.items())
    else:
        typed = value if isinstance(value, str) else ",".join(item or "" for item in value)
        if isinstance(value, list) and any("," in name for name in value):
            typed = "|".join([*value, ""])
    gap = "=" if typed.startswith("-") else " "  # or it would be taken for another flag
    return f"{argument}={value!r} (--{flag}{gap}{shlex.quote(typed)})"
