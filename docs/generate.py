"""Remake the stored output: `python docs/generate.py [figure] [NOTEBOOK ...]`, by default all of it."""

import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]


def draw_figure():
    """The README's figure."""
    from matplotlib import pyplot

    import bayesmask as bm

    post = bm.sample(bm.SeriesModel(bm.load_example("pumps"), "weibull"), random_seed=1)
    whole, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
    post.plot.attribution(ax=left)
    post.plot.reliability(ax=right)
    whole.savefig(ROOT / "docs" / "pumps.png", dpi=110)


def execute(path, overrides=None):
    """Run a notebook, with ``overrides`` as code after its cell of sizes."""
    notebook = nbformat.read(path, 4)
    for cell in notebook.cells:
        if overrides and "parameters" in cell.metadata.get("tags", ()):
            cell.source += f"\n{overrides}"
    NotebookClient(notebook, timeout=900, record_timing=False, coalesce_streams=True).execute()
    return notebook


def store_output(path):
    """Run a notebook and save it, with nothing in it that belongs to this machine."""
    notebook = execute(path)
    notebook.metadata["language_info"] = {"name": "python"}
    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        if output.output_type == "stream":  # a warning begins with a local path, and ends with a line of code
            output.text = re.sub(r"^\S+\.py:\d+: (.*\n)(  .*\n)?", r"\1", output.text, flags=re.M)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for wanted in sys.argv[1:] or ["figure", *sorted((ROOT / "examples").glob("*.ipynb"))]:
        if wanted == "figure":
            draw_figure()
        else:
            store_output(wanted)
