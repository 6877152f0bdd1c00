"""``bayesmask ask``: put questions to a saved fit, without fitting again."""

import argparse
from pathlib import Path

import bayesmask as bm
from bayesmask.cli.console import require_level
from bayesmask.cli.folder import prepare_folder
from bayesmask.cli.question_flags import questions_of
from bayesmask.progress import say

DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet", ".gz", ".zip")


def run_ask(args: argparse.Namespace) -> int:
    from bayesmask.cli.answers import files_for, give_answers  # not at the top, where it would make --help wait
    from bayesmask.model.column_uses import data_warnings

    require_level(args.prob)
    path = Path(args.file) / "fit.nc" if Path(args.file).is_dir() else Path(args.file)
    try:
        fit = bm.load(path)
    except ValueError as error:
        if path.suffix.lower() not in DATA_SUFFIXES:
            raise
        raise ValueError(f"{path} is not a saved fit. Fit it first, with bayesmask fit {path} --out DIR.") from error
    problem = fit.model.problem
    asked = questions_of(problem, args)
    if args.out:
        prepare_folder(args, files_for(problem, asked))
    for warning in data_warnings(problem):
        say(f"Warning: {warning}")
    return give_answers(fit, asked, args, fresh=False)
