"""The command line: arguments in, tables out."""

import argparse
import json
import math
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import bayesmask as bm
from bayesmask.errors import DataWarning, FitWarning, SamplingError
from bayesmask.files import replacing, write_csv
from bayesmask.progress import say
from bayesmask.reading.flags import add_reading_flags, reading_options
from bayesmask.text import as_text, sections_of

OUTPUTS = ("summary.csv", "fit.nc", "report.html")
NO_RESULT, BAD_INPUT, INTERRUPTED = 1, 2, 130  # exit codes


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the ``bayesmask`` command, and give its exit code."""
    args = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings(action="ignore", category=FitWarning):  # printed below, without a traceback
            return args.run(args)
    except (ValueError, OSError, SamplingError) as error:
        say(f"bayesmask: {error}")
        return NO_RESULT if isinstance(error, SamplingError) else BAD_INPUT
    except KeyboardInterrupt:
        say("bayesmask: interrupted.")
        return INTERRUPTED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayesmask", description="Estimate each component's life from failures whose cause is masked."
    )
    parser.add_argument("--version", action="version", version=f"bayesmask {bm.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    fit = commands.add_parser("fit", help="fit a model to a file of records")
    check = commands.add_parser("check", help="show how a file is read, and what its data can separate")
    for command, run in ((fit, _fit), (check, _check)):
        command.set_defaults(run=run)
        command.add_argument("file", help="a CSV, TSV, Excel, OpenDocument or Parquet file, or a gzip or zip of one")
        model = command.add_argument_group("model")
        model.add_argument(
            "--family",
            default="weibull",
            help="exponential, weibull (the default), lognormal, gamma, loglogistic, gompertz or pareto; "
            "or one for each component, as in pump=weibull,board=exponential",
        )
        model.add_argument(
            "--shared", default="", metavar="NAMES", help="parameters with one value for all components, such as shape"
        )
        model.add_argument(
            "--covariates", default="", metavar="COLUMNS", help="columns that affect life, separated by commas"
        )
        model.add_argument(
            "--effect",
            choices=["ph", "aft"],
            default="ph",
            help="covariates scale the hazard (the default) or the life",
        )
    how = fit.add_argument_group("fitting and output")
    how.add_argument(
        "--method",
        choices=["nuts", "map", "mle"],
        default="nuts",
        help="the posterior (the default), its mode, or maximum likelihood",
    )
    how.add_argument("--seed", type=int, metavar="N", help="repeat a run exactly")
    how.add_argument("--draws", type=int, default=1000, metavar="N", help="for each of four chains (default 1000)")
    how.add_argument("--prob", type=float, default=0.95, metavar="P", help="the intervals' level (default 0.95)")
    how.add_argument("--json", action="store_true", help="print one JSON object instead of tables")
    how.add_argument("--out", type=Path, metavar="DIR", help=f"write {', '.join(OUTPUTS)} there")
    how.add_argument("--overwrite", action="store_true", help="let --out replace earlier results")
    for command in (fit, check):
        add_reading_flags(command)
    return parser


def _model(args: argparse.Namespace) -> "bm.SeriesModel":
    def items(text: str) -> list[str]:
        return [item.strip() for item in text.split(",") if item.strip()]

    with warnings.catch_warnings(action="ignore", category=DataWarning):
        data = bm.read_data(args.file, **reading_options(args))
    for doubt in data.records.doubts:
        say(f"Warning: {doubt}")  # on one line, so that a flag can be copied whole
    family = args.family
    if "=" in family:
        family = {name: kind for name, _, kind in (item.rpartition("=") for item in items(family))}
    return bm.SeriesModel(
        data, family, shared=items(args.shared), covariates=items(args.covariates), effect=args.effect
    )


def _headline(model: "bm.SeriesModel") -> str:
    from bayesmask.model.description import headline  # not at the top, where it would make --help wait

    return headline(model.problem)


def _check(args: argparse.Namespace) -> int:
    model = _model(args)
    _print(as_text([*sections_of(model.data), f"With {_headline(model)}:", *sections_of(model.identifiability)]))
    return 0


def _fit(args: argparse.Namespace) -> int:
    if not 0 < args.prob < 1:
        raise ValueError("--prob must lie between 0 and 1, such as 0.95.")
    if args.out and not args.overwrite and (taken := [name for name in OUTPUTS if (args.out / name).exists()]):
        raise ValueError(f"{args.out} already holds {', '.join(taken)}. Choose another --out, or add --overwrite.")
    model = _model(args)
    if args.out:
        args.out.mkdir(parents=True, exist_ok=True)
    for note in model.data.notes:
        if note not in model.data.records.doubts:
            say(f"Note: {note}")
    say(f"Fitting {_headline(model)}. Data: {model.data.records.headline()}")
    fit: bm.Posterior | bm.PointFit
    if args.method == "nuts":
        fit = bm.sample(model, draws=args.draws, random_seed=args.seed)
    else:
        fit = bm.fit_mle(model) if args.method == "mle" else bm.fit_map(model)
    if args.out:
        fit.save(args.out / "fit.nc")
        write_csv(fit.summary(args.prob), args.out / "summary.csv")

    from bayesmask.diagnostics import report

    account = report.chapters(fit, args.prob) if args.out or not args.json else {}
    if args.json:
        _print(json.dumps(_record(fit, args), allow_nan=False))
    else:
        _print(as_text([section for chapter in account.values() for section in chapter]))
    for note in fit.warnings:
        say(as_text([f"Warning: {note}"]))
    if args.out:
        import matplotlib

        matplotlib.use("agg")
        with replacing(args.out / "report.html") as temporary:
            temporary.write_text(
                report.page(fit, f"Component lives from {Path(args.file).name}", args.prob, account), "utf-8"
            )
        say(f"Wrote {', '.join(OUTPUTS)} to {args.out}.")
    if not getattr(fit, "complete", True):
        return INTERRUPTED
    return 0 if getattr(fit, "converged", True) else NO_RESULT


def _record(fit: "bm.Posterior | bm.PointFit", args: argparse.Namespace) -> dict[str, Any]:
    def clean(row: dict[str, Any]) -> dict[str, Any]:
        return {
            key: None if isinstance(value, float) and not math.isfinite(value) else value for key, value in row.items()
        }

    scores = {
        name: getattr(fit, name) for name in ("converged", "loglik", "aic", "bic", "complete") if hasattr(fit, name)
    }
    tables = {"parameters": fit.summary(args.prob), "totals": fit.totals(prob=args.prob)}
    return {
        "method": args.method,
        "prob": args.prob,
        "seed": fit.info.get("random_seed"),
        "family": {name: family.name for name, family in fit.model.family.items()},
        "units": fit.model.data.n_units,
        "failures": fit.model.data.n_failures,
        "survivors": fit.model.data.n_units - fit.model.data.n_failures,
        "identified": fit.model.identifiability.identified,
        **clean(scores),
        **{name: list(map(clean, table.reset_index().to_dict("records"))) for name, table in tables.items()},
        "notes": fit.model.data.notes,
        "warnings": [*fit.model.data.records.doubts, *fit.warnings],
    }


def _print(text: str) -> None:
    """Print, even to a console that lacks some character of a component's name."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
