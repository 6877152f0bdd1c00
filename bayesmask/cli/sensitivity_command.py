"""``bayesmask sensitivity``: how much the answers owe to the priors, and to the masking assumed."""

import argparse
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import bayesmask as bm
from bayesmask.cli import notation
from bayesmask.cli.console import exit_code, print_json, print_sections, rows_of, say_warnings
from bayesmask.cli.fit_command import fitted, model_to_fit
from bayesmask.cli.folder import prepare_folder, say_written, write_tables
from bayesmask.text import sections_of

if TYPE_CHECKING:
    from bayesmask.results.tables.table import Table

CONDITIONS = ("C1", "C2", "C3")
CAPTIONS = "sensitivity.txt"
# Every table that a run can give. Which of them it does is known only after the fit.
TABLE_FILES = (
    *(f"{name}.csv" for name in ("prior_sensitivity", "priors", "masking", "masking_tipping")),
    *(f"{condition}_{name}.csv" for condition in CONDITIONS for name in ("steps", "tipping")),
    *(f"masked_{name}.csv" for name in ("shares", "trends", "probabilities")),
)


def add_sensitivity_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group(
        "what to try",
        "By default a fit assumes three things about the candidate sets. C1: every set holds the true cause. C2: a "
        "set is equally likely whichever of its members failed. C3: listing a part does not depend on how often it "
        "fails. Each --try flag may be repeated, and gets a refit of its own. With none, masked data get "
        "--try-masking C2. A Bayesian fit is also always checked with slightly weaker and stronger priors. "
        "Masked data always get the share that is masked, and a short refit under --masking by-set.",
    ).add_argument
    for flag, metavar, meaning in (
        ("--try-prior", "KEY=VALUE", "refit with this prior added or changed; written as for --prior"),
        ("--try-block", "A,B", "refit with this block in place of the model's; written as for --block"),
        (
            "--try-masking",
            "MECHANISM",
            "refit under this mechanism, written as for --masking; or give C1, C2 or C3 to find how far that "
            "assumption must be wrong to change the answers",
        ),
    ):
        add(flag, action="append", default=[], metavar=metavar, help=meaning)
    add(
        "--quantities",
        default="B10",
        metavar="NAMES",
        help="the answers to follow, such as B10 (the default), mean_life or reliability(500)",
    )
    add("--tolerance", type=float, default=0.25, metavar="X", help="the relative change that matters (default 0.25)")


def run_sensitivity(args: argparse.Namespace) -> int:
    from bayesmask.answers.requested import wanted_of  # not at the top, where it would make --help wait
    from bayesmask.model.column_uses import data_warnings

    # Every flag is read before the first fit, so that a mistake costs no wait.
    if not args.tolerance > 0:
        raise ValueError("--tolerance must be positive, such as 0.25 for a change of 25%.")
    model, quantities = model_to_fit(args), notation.items(args.quantities)
    watch = [key for key in wanted_of(model.problem, quantities).index if key[1] in quantities]
    priors, mechanisms = _other_priors(model, args), _other_mechanisms(model, args)
    conditions = list(dict.fromkeys(text.upper() for text in args.try_masking if text.upper() in CONDITIONS))
    if not (priors or args.try_masking) and _any_masked(model):
        conditions = ["C2"]
    if not (priors or mechanisms or conditions or args.method == "nuts"):
        raise ValueError("There is nothing to try: no cause is masked. Give --try-prior, or use --method nuts.")
    if args.out:
        prepare_folder(args, [*TABLE_FILES, CAPTIONS])

    fit = fitted(model, args)
    say_warnings(fit.warnings)
    tables: dict[str, Table] = {}
    findings: list[str] = []
    if not exit_code(fit):
        tables |= _of_priors(fit, priors, quantities, args.prob)
        options = {"quantities": quantities, "watch": watch, "tolerance": args.tolerance, "prob": args.prob}
        tables |= _of_masking(fit, mechanisms, conditions, options)
        if _any_masked(model):
            summary = bm.diagnostics.masking_summary(fit, prob=args.prob)
            tables |= {f"masked_{name}": table for name, table in summary.tables().items()}
            findings = list(summary.findings)
    warnings = [*data_warnings(model.problem), *fit.warnings]
    if args.json:
        settings = {"method": args.method, "prob": args.prob, "seed": fit.info.get("random_seed")}
        notes = {name: [table.caption, *table.notes] for name, table in tables.items()}
        rows = {name: rows_of(table) for name, table in tables.items()}
        print_json({**settings, **rows, "findings": findings, "notes": notes, "warnings": warnings})
    else:  # the steps along the paths are too many to read
        shown = [table for name, table in tables.items() if not name.endswith("_steps")]
        print_sections([*(section for table in shown for section in sections_of(table)), findings])
    if args.out:
        closing = [*findings, *(f"Warning: {warning}" for warning in warnings)]
        say_written(args.out, write_tables(args.out, tables, CAPTIONS, closing), TABLE_FILES)
    return exit_code(fit)


def _any_masked(model: "bm.SeriesModel") -> bool:
    rows = model.data.records.rows
    return bool(rows.set_counts()[rows.sets.sum(axis=1) > 1].any())


def _other_priors(model: "bm.SeriesModel", args: argparse.Namespace) -> dict[str, Any]:
    if args.method == "mle" and (args.try_prior or args.try_block):
        raise ValueError("Maximum likelihood uses no prior. Use --method nuts or map to try others.")
    priors: dict[str, Any] = {text: notation.priors([text]) for text in args.try_prior}
    blocks = {text: [notation.block(text)] for text in args.try_block}
    for changes in priors.values():
        model.replace(priors=dict([*model.priors.items(), *changes.items()]))
    for groups in blocks.values():
        model.replace(blocks=groups)
    return priors | blocks


def _other_mechanisms(model: "bm.SeriesModel", args: argparse.Namespace) -> dict[str, "bm.masking.Mechanism"]:
    texts = [text for text in args.try_masking if text.upper() not in CONDITIONS]
    named = {text: notation.mechanism(text, model.components) for text in texts}
    for mechanism in named.values():
        model.replace(masking=mechanism)
    return named


def _of_priors(
    fit: "bm.Posterior | bm.PointFit", others: Mapping[str, Any], quantities: list[str], prob: float
) -> Iterator[tuple[str, "Table"]]:
    if isinstance(fit, bm.Posterior):
        yield "prior_sensitivity", bm.diagnostics.prior_sensitivity(fit, quantities=quantities)
    if others:
        yield "priors", bm.diagnostics.compare_priors(fit, others, quantities=quantities, prob=prob)


def _of_masking(
    fit: "bm.Posterior | bm.PointFit",
    mechanisms: Mapping[str, "bm.masking.Mechanism"],
    conditions: list[str],
    options: dict[str, Any],
) -> Iterator[tuple[str, "Table"]]:
    if mechanisms:
        result = bm.diagnostics.masking_sensitivity(fit, mechanisms, **options)
        yield from (("masking", result.table), ("masking_tipping", result.tipping))
    # A condition takes dozens of refits, so for a posterior they are of its mode.
    point = bm.fit_map(fit.model) if conditions and isinstance(fit, bm.Posterior) else fit
    for condition in conditions:
        result = bm.diagnostics.masking_sensitivity(point, condition, **options)
        notes = ["A dash means that none of the departures tried had that effect.", *result.table.notes]
        result.tipping.notes = (
            notes
            if point is fit
            else ["To save time, these refits find only the most probable values (the posterior's mode).", *notes]
        )
        yield from ((f"{condition}_steps", result.table), (f"{condition}_tipping", result.tipping))
