"""``bayesmask check``."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING

import bayesmask as bm
from bayesmask.cli.console import print_json, print_sections
from bayesmask.cli.model_flags import model_of
from bayesmask.text import sections_of

if TYPE_CHECKING:
    from bayesmask.model.problem import Problem


def run_check(args: argparse.Namespace) -> int:
    import pandas as pd  # imported late, so that --help is fast

    from bayesmask.model.column_uses import data_warnings
    from bayesmask.model.description import headline

    model = model_of(args)
    data, columns = model.data, _columns(model.problem)
    if args.json:
        print_json(
            {
                "components": data.components,
                "units": data.n_units,
                "failures": data.n_failures,
                "columns": columns,
                "identified": model.identifiability.identified,
                "findings": model.identifiability.findings,
                "notes": data.notes,
                "warnings": data_warnings(model.problem),
            }
        )
        return 0
    roles = [f"{column['role']}{' (see the warning)' if column['warning'] else ''}" for column in columns]
    table = pd.DataFrame({"column": [column["name"] for column in columns], "read as": roles})
    if model.priors or model.blocks:  # the whole model, to show how they were understood
        about_model = sections_of(model)
    else:
        about_model = [f"With {headline(model.problem)}:", *sections_of(model.identifiability)]
    about_data = bm.MaskedData(replace(data.records, headings=()))  # or it would warn of columns that the model uses
    print_sections([*sections_of(about_data), table, *about_model])
    return 0


def _columns(problem: "Problem") -> list[dict[str, str | None]]:
    """List each column of the file with its role in the records or in the model, and any warning that it earns."""
    from bayesmask.data.records import Heading
    from bayesmask.model.column_uses import column_uses

    uses, data = column_uses(problem), problem.data
    listed = {heading.kept_as for heading in data.headings}
    listed |= {data.history.column} if data.history else set()
    added = [Heading(name, "", name) for name in data.extra.columns if name not in listed]  # as from a roster
    return [
        {
            "name": heading.name,
            "role": " and ".join(filter(None, [heading.role, uses.get(heading.kept_as)])) or "not used",
            "warning": None if heading.kept_as in uses else heading.warning or None,
        }
        for heading in (*data.headings, *added)
    ]
