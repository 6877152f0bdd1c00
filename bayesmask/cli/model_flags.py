"""The model's flags, and the model that they describe. A new option of `SeriesModel` is a line in each function."""

import argparse
import inspect
import warnings

import bayesmask as bm
from bayesmask.cli import notation
from bayesmask.cli.notation import items
from bayesmask.errors import DataWarning
from bayesmask.progress import say
from bayesmask.reading.flags import reading_options


def add_model_flags(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group(
        "model",
        "A prior is what you know before seeing the data; the default priors are weak. LOW..HIGH says that you are "
        "95% sure that the value lies in that range, and a single number fixes the value.",
    )
    add = group.add_argument
    add(
        "--family",
        default="weibull",
        help="exponential, weibull (the default), lognormal, gamma, loglogistic, gompertz or pareto; "
        "defective-weibull and the like, if only a fraction of the units can fail in that way; "
        "or one for each component, as in pump=weibull,board=exponential",
    )
    add("--shared", default="", metavar="NAMES", help="parameters with one value for all components, such as shape")
    add("--covariates", default="", metavar="COLUMNS", help="columns that affect life, separated by commas")
    add(
        "--effect",
        choices=["ph", "aft"],
        default="ph",
        help="ph (the default): covariates multiply the failure rate; aft: they multiply the life",
    )
    add(
        "--groups",
        default="",
        metavar="COLUMNS",
        help="columns of lots, sites or models that may differ in failure rate; or by component, as in "
        "pump=lot+site,fan=lot",
    )
    add(
        "--symptoms",
        default="",
        metavar="COLUMNS",
        help="columns that are recorded only of failures and hint at the cause, such as an error code",
    )
    add("--copies", default="", metavar="A=N", help="parts that a system has several of, as in valve=4,fan=2")
    for flag, metavar, example in (
        ("--prior", "KEY=VALUE", "a prior or a fixed value, as in wear.B10=100..400, pump.shape=2 or shape=0.5..4"),
        ("--block", "A,B", "a prior on how parts share their failure rate, as in A,B:split=6,2:total=1e-4..1e-3"),
        ("--pool", "A,B", "say that parts have similar values of a parameter, as in A,B:parameter=shape:spread=0.3"),
        ("--earlier", "FILE[:WEIGHT]", "earlier records or a bench test, at a weight from 0 to 1, as in old.csv:0.5"),
    ):
        add(flag, action="append", default=[], metavar=metavar, help=f"{example}; may be repeated")
    add(
        "--masking",
        default="ignorable",
        metavar="MECHANISM",
        help=f"how the candidate sets arose: {', '.join(notation.MECHANISMS)}, with any settings, as in "
        "bernoulli:p=0.1..0.5:structure=single; the default, ignorable, assumes that a set says only that one of "
        "its members failed",
    )
    command.add_argument_group("warranty").add_argument(
        "--warranty",
        action="append",
        metavar="AGES",
        help="the file is a chart of shipments and returns; AGES is interval (a return failed at some time in its "
        "period) or end (at the end of it), with any settings of read_warranty, "
        "as in interval:limit=12:blanks=zero; may be repeated, and a setting may stand alone, as in lag=0",
    )


def model_of(args: argparse.Namespace) -> "bm.SeriesModel":
    data = _data_of(args)
    return bm.SeriesModel(
        data,
        notation.families(args.family),
        priors=notation.priors(args.prior),
        blocks=[*map(notation.block, args.block), *map(notation.pool, args.pool)],
        shared=items(args.shared),
        covariates=items(args.covariates),
        effect=args.effect,
        masking=notation.mechanism(args.masking, data.components),
        copies=notation.copies(args.copies),
        groups=notation.groups(args.groups),
        symptoms=items(args.symptoms),
        earlier=[_earlier(*notation.weighted_file(text)) for text in args.earlier],
    )


def _earlier(path: str, weight: float) -> "bm.priors.Earlier":
    """Read earlier records by their column names alone, as the reading flags describe the main file."""
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            earlier = bm.priors.Earlier(path, weight)
    except ValueError as error:
        raise ValueError(f"In --earlier {path}, to which the reading flags do not apply: {error}") from None
    for warning in earlier.data.records.warnings:
        say(f"Warning: In --earlier {path}, to which the reading flags do not apply: {warning}")
    return earlier


def _data_of(args: argparse.Namespace) -> "bm.MaskedData":
    options = reading_options(args)
    if args.warranty is None:
        return bm.read_data(args.file, **options)
    if unsupported := [name for name in options if name not in inspect.signature(bm.read_warranty).parameters]:
        raise ValueError(f"--{unsupported[0].replace('_', '-')} has no meaning for a warranty chart.")
    return bm.read_warranty(args.file, **notation.warranty(args.warranty), **options)
