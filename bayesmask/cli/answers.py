"""What ``fit`` and ``ask`` give of a fit: its tables as text, as JSON or in a folder."""

import argparse
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, cast

import pandas as pd

from bayesmask.cli.console import NO_RESULT, exit_code, print_json, print_sections, rows_of, say_warnings
from bayesmask.cli.folder import say_written, write_tables
from bayesmask.model.column_uses import data_warnings
from bayesmask.model.problem import Problem
from bayesmask.report import estimate_tables, fleet, forecast, page
from bayesmask.report.asked import Asked
from bayesmask.report.context import REFUSALS, ReportContext, lives
from bayesmask.report.replacement import replacement_ages
from bayesmask.results.fit import is_point_fit
from bayesmask.results.tables.one_sided import requirement_table
from bayesmask.results.tables.table import Table
from bayesmask.text import Section, sections_of

if TYPE_CHECKING:
    import bayesmask as bm

CAPTIONS, REPORT = "captions.txt", "report.html"


def _lives(context: ReportContext) -> Table:
    table = lives(context)
    return Table.of(table.rename_axis(["component", "quantity"]), table.caption, table.notes)


def _replacement(context: ReportContext) -> Table:
    """Stack the parts' tables, with the costs that each is for."""
    tables = replacement_ages(context)
    frame = pd.concat(
        {part: tables[part].assign(planned_cost=a, failure_cost=b) for part, a, b in context.asked.costs},
        names=["component"],
    )
    notes = [f"{part}: {note}" for part, table in tables.items() for note in table.notes]
    return Table.of(frame, f"Replacement ages: {context.result.intervals(context.prob)}.", notes)


# By the name of its CSV file and of its key in JSON.
TABLES: dict[str, Callable[[ReportContext], Table]] = {
    "summary": lambda context: context.fit.summary(context.prob),
    "lives": _lives,
    "fleet_shares": fleet.coming_failures,
    "forecast": forecast.forecast,
    "replacement": _replacement,
    "requirements": lambda context: requirement_table(context.result, context.asked.requirements, context.prob),
}


def files_for(problem: Problem, asked: Asked) -> list[str]:
    """List the files that `give_answers` will write."""
    return [*(f"{name}.csv" for name in [*_standing(problem), *_questions(asked)]), CAPTIONS, REPORT]


def give_answers(fit: "bm.Posterior | bm.PointFit", asked: Asked, args: argparse.Namespace, fresh: bool) -> int:
    """Print the answers, write any files, and return the exit code. A ``fresh`` fit also prints its estimates."""
    context, questions = ReportContext(fit, args.prob, asked), _questions(asked)
    tables: dict[str, Table] = {}
    refusals = []
    for name in [*(_standing(context.problem) if args.json or args.out else ()), *questions]:
        try:
            tables[name] = TABLES[name](context)
        except REFUSALS as reason:
            refusals.append(f"There is no table of {name.replace('_', ' ')}. {reason}")
    warnings = [*data_warnings(context.problem), *fit.warnings, *refusals]
    if args.json:
        print_json(_record(context, tables, warnings))
    else:
        opening = estimate_tables.for_terminal(context) if fresh or not questions else [_heading(context)]
        print_sections([*opening, *_printed(context, [name for name in questions if name in tables], tables)])
    say_warnings([*fit.warnings, *refusals])
    if args.out:
        import matplotlib

        matplotlib.use("agg")
        written = write_tables(args.out, tables, CAPTIONS, [f"Warning: {warning}" for warning in warnings])
        page.write_page(context, args.out / REPORT, f"Component lives from {Path(args.file).name}")
        say_written(args.out, [*["fit.nc"] * fresh, *written, REPORT], (f"{name}.csv" for name in TABLES))
    return exit_code(fit) or (0 if set(questions) <= set(tables) else NO_RESULT)


def _standing(problem: Problem) -> list[str]:
    """Name the tables that need no question."""
    return ["summary", "lives", *["fleet_shares"] * (problem.data.history is not None and len(problem.components) > 1)]


def _questions(asked: Asked) -> list[str]:
    given = {"forecast": asked.periods, "replacement": asked.costs, "requirements": asked.requirements}
    return [name for name, question in given.items() if question]


def _heading(context: ReportContext) -> str:
    unit = f" Ages are in {context.problem.data.unit}." if context.problem.data.unit else ""
    return f"{context.result.headline()} Data: {context.problem.data.headline()}{unit}"


def _printed(context: ReportContext, names: list[str], tables: Mapping[str, Table]) -> list[Section]:
    """Lay out the answers. Each part's replacement gets a table of its own, under its costs."""
    shown = [t for n in names for t in (replacement_ages(context).values() if n == "replacement" else [tables[n]])]
    return [section for table in shown for section in sections_of(table)]


def _record(context: ReportContext, tables: Mapping[str, Table], warnings: list[str]) -> dict[str, object]:
    fit, prob = cast("bm.Posterior | bm.PointFit", context.fit), context.prob
    data, scores = fit.model.data, ("converged", "loglik", "aic", "bic", "complete")
    keyed = {"parameters" if name == "summary" else name: table for name, table in tables.items()}
    groups = {source: rows_of(fit.group_effects(source, prob=prob)) for source in context.problem.groupings}
    return {
        "method": context.fit.result.method if is_point_fit(context.fit) else "nuts",
        "prob": prob,
        "seed": fit.info.get("random_seed"),
        "family": {name: family.name for name, family in fit.model.family.items()},
        "time_unit": context.problem.data.unit,
        "units": data.n_units,
        "failures": data.n_failures,
        "survivors": None if data.records.history else data.n_units - data.n_failures,
        "identified": fit.model.identifiability.identified,
        **{name: getattr(fit, name) for name in scores if hasattr(fit, name)},
        **{name: rows_of(table) for name, table in keyed.items()},
        "totals": rows_of(fit.totals(prob=prob)),
        **({"group_effects": groups} if groups else {}),
        **({"symptoms": rows_of(fit.symptom_probability(prob))} if fit.model.symptoms else {}),
        "captions": {name: [table.caption, *table.notes] for name, table in keyed.items()},
        "notes": data.notes,
        "warnings": warnings,
    }
