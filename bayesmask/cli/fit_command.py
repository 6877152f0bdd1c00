"""``bayesmask fit``."""

import argparse

import bayesmask as bm
from bayesmask.cli.console import require_level
from bayesmask.cli.folder import prepare_folder
from bayesmask.cli.model_flags import model_of
from bayesmask.cli.question_flags import questions_of
from bayesmask.progress import say


def run_fit(args: argparse.Namespace) -> int:
    from bayesmask.cli.answers import files_for, give_answers  # not at the top, where it would make --help wait

    model = model_to_fit(args)
    asked = questions_of(model.problem, args)
    if args.out:
        prepare_folder(args, ["fit.nc", *files_for(model.problem, asked)])
    fit = fitted(model, args)
    if args.out:
        fit.save(args.out / "fit.nc")
    return give_answers(fit, asked, args, fresh=True)


def model_to_fit(args: argparse.Namespace) -> "bm.SeriesModel":
    require_level(args.prob)
    model = model_of(args)
    if args.method == "mle" and (model.blocks or not all(isinstance(prior, float) for prior in model.priors.values())):
        say("Warning: Maximum likelihood uses no prior: of --prior, --block and --pool, only fixed numbers count.")
    return model


def fitted(model: "bm.SeriesModel", args: argparse.Namespace) -> "bm.Posterior | bm.PointFit":
    for note in model.data.notes:
        if note not in model.data.records.warnings:
            say(f"Note: {note}")
    say(f"Fitting {_headline(model)}. Data: {model.data.records.headline()}")
    if args.method == "nuts":
        return bm.sample(model, draws=args.draws, random_seed=args.seed)
    return bm.fit_mle(model) if args.method == "mle" else bm.fit_map(model)


def _headline(model: "bm.SeriesModel") -> str:
    from bayesmask.model.description import headline

    return headline(model.problem)
