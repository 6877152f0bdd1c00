"""The commands, and which flags each takes."""

import argparse
from pathlib import Path

from bayesmask import __version__
from bayesmask.cli.fit_command import OUTPUTS, run_check, run_fit
from bayesmask.cli.model_flags import add_model_flags
from bayesmask.cli.sensitivity_command import add_sensitivity_flags, run_sensitivity
from bayesmask.reading.flags import add_reading_flags


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="bayesmask", description="Estimate each component's life from failures whose cause is masked."
    )
    top.add_argument("--version", action="version", version=f"bayesmask {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    for name, run, own_flags, purpose in (
        ("fit", run_fit, [_add_fitting_flags, _add_file_flags], "fit a model to a file of records"),
        ("check", run_check, [], "show how a file is read, what its data can separate, and any priors given"),
        (
            "sensitivity",
            run_sensitivity,
            [add_sensitivity_flags, _add_fitting_flags],
            "show how much the answers owe to the priors and to the masking assumed",
        ),
    ):
        command = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        command.set_defaults(run=run)
        command.add_argument("file", help="a CSV, TSV, Excel, OpenDocument or Parquet file, or a gzip or zip of one")
        for add in (add_model_flags, *own_flags, add_reading_flags):
            add(command)
    return top


def _add_fitting_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("fitting and printing").add_argument
    add(
        "--method",
        choices=["nuts", "map", "mle"],
        default="nuts",
        help="the posterior (the default), its mode, or maximum likelihood",
    )
    add("--seed", type=int, metavar="N", help="repeat a run exactly")
    add("--draws", type=int, default=1000, metavar="N", help="for each of four chains (default 1000)")
    add("--prob", type=float, default=0.95, metavar="P", help="the intervals' level (default 0.95)")
    add("--json", action="store_true", help="print one JSON object instead of tables")


def _add_file_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("files").add_argument
    add("--out", type=Path, metavar="DIR", help=f"write {', '.join(OUTPUTS)} there")
    add("--overwrite", action="store_true", help="let --out replace earlier results")
