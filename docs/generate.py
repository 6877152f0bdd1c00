"""Remake what is generated: `python docs/generate.py [api] [figure] [notebooks]`, by default all three."""

import inspect
import re
import sys
from functools import cached_property
from pathlib import Path

import bayesmask as bm
from bayesmask.answers.questions import Answers
from bayesmask.diagnostics import calibration, comparison, confirmed, goodness, information, masking_paths
from bayesmask.diagnostics.resampling import Bootstrap
from bayesmask.model.identifiability import Identifiability
from bayesmask.results.fit import Fit
from bayesmask.results.plotting import Plots
from bayesmask.results.tables import Table

ROOT = Path(__file__).parents[1]
MODULES = [bm, bm.priors, bm.masking, bm.censoring, bm.diagnostics, bm.diagnostics.exponential, bm.studies]
RETURNED = [
    *(Answers, Fit, Plots, Table, Identifiability, information.Information, Bootstrap, comparison.Loo),
    *(goodness.GoodnessOfFit, calibration.Calibration, confirmed.C2Check, masking_paths.MaskingSensitivity),
]
# What the package calls on a mechanism or a scheme of censoring. These are for its own subclasses, and may change.
HOOKS = {
    "log_weights",
    "draw",
    "unknowns",
    "with_values",
    "evaluate",
    "key",
    "kinked",
    "tabulate",
    "observe",
    "plans",
    "frozen",
    "around",
    "settled",
}


def markdown(thing):
    """A NumPy-style docstring as Markdown."""
    text, *sections = re.split(r"^(\w+)\n-{3,}\n", inspect.cleandoc(thing.__doc__ or ""), flags=re.M)
    for heading, body in zip(sections[::2], sections[1::2], strict=True):
        entries = re.findall(r"^(\S.*)\n((?: .*\n?)+)", body, flags=re.M)
        text += (
            f"{heading}:\n\n" + "".join(f"- `{name}`: {' '.join(about.split())}\n" for name, about in entries) + "\n"
        )
    return text.replace("``", "`").strip()


def signature(function):
    """Its public arguments and their defaults."""
    shown = [
        p.replace(
            annotation=p.empty,
            default=p.empty if p.default is p.empty else {} if "factory" in repr(p.default) else p.default,
        )
        for p in inspect.signature(function).parameters.values()
        if p.name not in ("self", "cls") and not p.name.startswith("_")
    ]
    return str(inspect.Signature(shown))


def entry(name, thing, made_by_users=True):
    if isinstance(thing, bm.Family):
        units = ", ".join(f"`{parameter}` ({unit})" for parameter, unit in thing.parameters.items())
        return f'### `{name}({", ".join(thing.parameters)})`\n\nThe family `"{thing.name}"`: {units}.\n'
    call = (
        signature(thing)
        if made_by_users and not (inspect.isclass(thing) and issubclass(thing, (Exception, Fit, bm.MaskedData)))
        else ""
    )
    lines = [f"### `{name}{call}`\n\n{markdown(thing)}\n"]
    for member, value in vars(thing).items() if inspect.isclass(thing) else ():
        attribute = isinstance(value, property | cached_property)
        if (
            not member.startswith("_")
            and member not in HOOKS
            and (attribute or inspect.isroutine(value))
            and getattr(thing, member).__doc__
        ):
            own = getattr(thing, member)
            lines.append(f"#### `.{member}{'' if attribute else signature(own)}`\n\n{markdown(own)}\n")
    return "\n".join(lines)


def api_text():
    parts = [
        "# API reference\n\nDrawn from the docstrings by `make docs`. What is listed here is the public "
        "interface, which "
        "later releases keep\nworking. Any other name, in a submodule or with a leading underscore, may change.\n"
    ]
    for module in MODULES:
        prefix = module.__name__.replace("bayesmask", "bm")
        parts.append(f"## `{prefix}`\n\n{markdown(module)}\n")
        parts += [
            entry(f"{prefix}.{name}", thing)
            for name in module.__all__
            if not inspect.ismodule(thing := getattr(module, name))
        ]
    parts.append("## What the functions return\n")
    return "\n".join(parts + [entry(kind.__name__, kind, made_by_users=False) for kind in RETURNED])


def api():
    (ROOT / "docs" / "api.md").write_text(api_text(), "utf-8")


def figure():
    from matplotlib import pyplot

    post = bm.sample(bm.SeriesModel(bm.load_example("pumps"), "weibull"), random_seed=1)
    whole, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
    post.plot.attribution(ax=left)
    post.plot.reliability(ax=right)
    whole.savefig(ROOT / "docs" / "pumps.png", dpi=110)


def execute(path, overrides=None):
    """Run a notebook, with ``overrides`` as code after its cell of sizes."""
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(path, 4)
    for cell in notebook.cells:
        if overrides and "parameters" in cell.metadata.get("tags", ()):
            cell.source += f"\n{overrides}"
    NotebookClient(notebook, timeout=900, record_timing=False, coalesce_streams=True).execute()
    return notebook


def notebooks(pattern="*.ipynb"):
    import nbformat

    for path in sorted((ROOT / "examples").glob(pattern)):
        notebook = execute(path)
        notebook.metadata["language_info"] = {"name": "python"}
        for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
            if output.output_type == "stream":  # a warning begins with a local path, and ends with a line of code
                output.text = re.sub(r"^\S+\.py:\d+: (.*\n)(  .*\n)?", r"\1", output.text, flags=re.M)
        nbformat.write(notebook, path)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["api", "figure", "notebooks"]:
        {"api": api, "figure": figure, "notebooks": notebooks}[part]()
