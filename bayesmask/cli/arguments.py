"""The commands, and which flags each takes."""

import argparse
from functools import partial

from bayesmask import __version__
from bayesmask.cli.ask_command import run_ask
from bayesmask.cli.check_command import run_check
from bayesmask.cli.fit_command import run_fit
from bayesmask.cli.folder import add_folder_flags
from bayesmask.cli.model_flags import add_model_flags
from bayesmask.cli.question_flags import add_question_flags
from bayesmask.cli.sensitivity_command import add_sensitivity_flags, run_sensitivity
from bayesmask.reading.flags import add_reading_flags


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="bayesmask",
        description="Estimate each component's life from failures whose cause is masked: "
        "known only to be one of a set of candidates.",
    )
    top.add_argument("--version", action="version", version=f"bayesmask {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    fit_files = partial(add_folder_flags, contents="the fit as fit.nc, the tables as CSV files, and report.html")
    sensitivity_files = partial(add_folder_flags, contents="the tables as CSV files")
    for name, run, extra_flags, purpose in (
        ("fit", run_fit, [add_question_flags, _add_fitting_flags, fit_files], "fit a model to a file of records"),
        (
            "check",
            run_check,
            [_add_check_flags],
            "show how a file is read, which parts its data can tell apart, and any priors given",
        ),
        (
            "sensitivity",
            run_sensitivity,
            [add_sensitivity_flags, _add_fitting_flags, sensitivity_files],
            "show how much the answers depend on the priors and on what is assumed about the masking",
        ),
    ):
        command = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        command.set_defaults(run=run)
        command.add_argument("file", help="a CSV, TSV, Excel, OpenDocument or Parquet file, or a gzip or zip of one")
        for add in (add_model_flags, *extra_flags, add_reading_flags):
            add(command)
    purpose = "answer questions from a saved fit, without fitting again"
    command = commands.add_parser("ask", help=purpose, description=f"{purpose.capitalize()}.")
    command.set_defaults(run=run_ask)
    command.add_argument("file", help="a fit.nc from bayesmask fit --out, or a file from fit.save")
    add_question_flags(command)
    _add_printing_flags(command)
    add_folder_flags(command, "the tables as CSV files, and report.html")
    return top


def _add_check_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print one JSON object instead of tables")


def _add_fitting_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("fitting").add_argument
    add(
        "--method",
        choices=["nuts", "map", "mle"],
        default="nuts",
        help="nuts (the default) is the full Bayesian fit, which samples the posterior: the parameter values that the "
        "data and the priors support; map gives only the most probable values; mle is maximum likelihood",
    )
    add("--seed", type=int, metavar="N", help="a random seed, to repeat a run exactly")
    add(
        "--draws",
        type=int,
        default=1000,
        metavar="N",
        help="samples in each of four runs of the sampler (default 1000)",
    )
    _add_printing_flags(command)


def _add_printing_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("printing").add_argument
    add(
        "--prob",
        type=float,
        default=0.95,
        metavar="P",
        help="the intervals' level, and the probability at which a requirement is met (default 0.95)",
    )
    add("--json", action="store_true", help="print one JSON object instead of tables")
