"""The model's flags, and the model that they describe. A new option of `SeriesModel` is a line in each function."""

import argparse
import warnings

import bayesmask as bm
from bayesmask.cli import notation
from bayesmask.cli.notation import items
from bayesmask.errors import DataWarning
from bayesmask.progress import say
from bayesmask.reading.flags import reading_options


def add_model_flags(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group(
        "model", "LOW..HIGH is a prior that holds the value with probability 95%, and a number fixes it."
    )
    add = group.add_argument
    add(
        "--family",
        default="weibull",
        help="exponential, weibull (the default), lognormal, gamma, loglogistic, gompertz or pareto; "
        "or one for each component, as in pump=weibull,board=exponential",
    )
    add("--shared", default="", metavar="NAMES", help="parameters with one value for all components, such as shape")
    add("--covariates", default="", metavar="COLUMNS", help="columns that affect life, separated by commas")
    add("--effect", choices=["ph", "aft"], default="ph", help="covariates scale the hazard (the default) or the life")
    for flag, metavar, example in (
        ("--prior", "KEY=VALUE", "as in wear.B10=100..400, pump.shape=2 or shape=0.5..4"),
        ("--block", "A,B", "a prior on how parts split their hazard, as in A,B:split=6,2:total=1e-4..1e-3"),
        ("--pool", "A,B", "draw similar parts together, as in A,B:parameter=shape:spread=0.3"),
    ):
        add(flag, action="append", default=[], metavar=metavar, help=f"{example}; may be repeated")
    add(
        "--masking",
        default="ignorable",
        metavar="MECHANISM",
        help=f"how the candidate sets arose: {', '.join(notation.MECHANISMS)}, with any settings, as in "
        "bernoulli:p=0.1..0.5:structure=single; ignorable by default",
    )


def model_of(args: argparse.Namespace) -> "bm.SeriesModel":
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        data = bm.read_data(args.file, **reading_options(args))
    for doubt in data.records.doubts:
        say(f"Warning: {doubt}")  # on one line, so that a flag can be copied whole
    return bm.SeriesModel(
        data,
        notation.families(args.family),
        priors=notation.priors(args.prior),
        blocks=[*map(notation.block, args.block), *map(notation.pool, args.pool)],
        shared=items(args.shared),
        covariates=items(args.covariates),
        effect=args.effect,
        masking=notation.mechanism(args.masking, data.components),
    )
