"""Remake the stored output: `python docs/generate.py [figure] [NOTEBOOK ...]`, by default all of it."""

import re
import sys
from contextlib import contextmanager
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted([*ROOT.glob("examples/*.ipynb"), *ROOT.glob("examples/solutions/*.ipynb")])


def draw_figure():
    """The README's figure."""
    from matplotlib import pyplot

    import bayesmask as bm

    post = bm.sample(bm.SeriesModel(bm.load_example("pumps"), "weibull"), random_seed=1)
    whole, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
    post.plot.attribution(ax=left)
    post.plot.reliability(ax=right)
    whole.savefig(ROOT / "docs" / "pumps.png", dpi=110)


@contextmanager
def kernel():
    """Start one kernel for any number of notebooks, which then share the seconds that the imports take."""
    client = NotebookClient(nbformat.v4.new_notebook(), timeout=900, record_timing=False, coalesce_streams=True)
    with client.setup_kernel():
        yield client


def execute(client, cells):
    """Run cells from an empty namespace, and put the output in them."""
    client.wait_for_reply(client.kc.execute("get_ipython().reset()", silent=True))
    client.nb.cells = cells
    client.reset_execution_trackers()
    for index, cell in enumerate(cells):
        client.execute_cell(cell, index, execution_count=client.code_cells_executed + 1)


def store_output(client, path):
    """Run a notebook and save it, with nothing in it that belongs to this machine."""
    notebook = nbformat.read(path, 4)
    execute(client, notebook.cells)
    notebook.metadata["language_info"] = {"name": "python"}
    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        if output.output_type == "stream":  # a warning begins with a local path, and ends with a line of code
            output.text = re.sub(r"^\S+\.py:\d+: (.*\n)(  .*\n)?", r"\1", output.text, flags=re.M)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    wanted = sys.argv[1:] or ["figure", *NOTEBOOKS]
    if "figure" in wanted:
        draw_figure()
    if paths := [path for path in wanted if path != "figure"]:
        with kernel() as client:
            for path in paths:
                store_output(client, path)
