"""The questions that ``fit`` and ``ask`` take as flags."""

import argparse
import re
from typing import TYPE_CHECKING

from bayesmask.cli import notation
from bayesmask.progress import say

if TYPE_CHECKING:
    from bayesmask.model.problem import Problem
    from bayesmask.report.asked import Asked


def add_question_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("questions", "Each may be repeated. Ages are in the data's unit.").add_argument
    for flag, metavar, meaning in (
        ("--forecast", "PERIOD", "the failures to expect and the spares to stock in this time from now, as in 8760"),
        ("--shipments", "N,N", "for a warranty chart's forecast, the units to be shipped in each coming period"),
        (
            "--replace",
            "PART=PLANNED:FAILURE",
            "the best age at which to replace a part, from the cost of a planned replacement and that of a failure, "
            "as in seal=1:5",
        ),
        (
            "--require",
            "REQUIREMENT",
            "the probability that a requirement holds, as in 'system.B10>5000' or 'seal.reliability(2000)>0.95'; "
            "keep the quotes",
        ),
    ):
        add(flag, action="append", default=[], metavar=metavar, help=meaning)


def questions_of(problem: "Problem", args: argparse.Namespace) -> "Asked":
    """Read the questions and check them against the model, so that a mistake costs no fit."""
    from bayesmask.answers.survivors import at_risk  # not at the top, where they would make --help wait
    from bayesmask.report.asked import Asked

    periods, shipments = notation.periods(args.forecast), notation.shipments(args.shipments) or None
    if shipments and not (periods and problem.data.is_chart):
        raise ValueError("--shipments adds to the forecast of a warranty chart, so it needs --forecast and a chart.")
    for text in args.forecast:
        if re.fullmatch(r"\d{1,3},\d{3}", text):
            say(f"Note: --forecast {text} is read as two periods. For one, write {text.replace(',', '')}.")
    if periods and problem.data.history is None:
        try:
            at_risk(problem, None, shipments)
        except ValueError as error:
            raise ValueError(f"--forecast needs more than these data, so use fit.forecast in Python. {error}") from None
    return Asked.of(problem, periods or None, notation.costs(args.replace), args.require)._replace(shipments=shipments)
