"""The manual, the layering and the installed package."""

import ast
import re
import runpy
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest

import bayesmask as bm
from bayesmask.reading.examples import EXAMPLES
from tests.released.interpreter import PAGES, blocks, code_of, run_alone
from tests.support import ROOT

LAYERS = (
    "errors text progress files parallel data reading engine families censoring masking likelihood compression priors "
    "model inference answers plots results diagnostics studies report fitting cli __init__ __main__"
)
QUICK_PAGES = {"README.md", "model.md"}  # the rest are in the slow suite


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, id=p.name, marks=() if p.name in QUICK_PAGES else pytest.mark.slow) for p in PAGES if code_of(p)],
)
def test_the_code_in_the_manual_runs_in_a_new_interpreter(page, tmp_path):
    printed = run_alone(code_of(page), tmp_path)
    assert printed.strip()
    if page.name == "README.md":  # the output that it shows, give or take Monte Carlo error on another machine
        shown = [re.findall(r"(?:shape|scale) +(\S+)", text)[:6] for text in (blocks(page, "text")[0], printed)]
        assert list(map(float, shown[0])) == pytest.approx(list(map(float, shown[1])), rel=0.05)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert [
        link for link in re.findall(r"\]\(([^)#:]+)\)", page.read_text("utf-8")) if not (page.parent / link).exists()
    ] == []


def imports_of_each_module():
    """Map each module to the package's modules that it imports, also inside functions and for type checking."""
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.glob("bayesmask/**/*.py")}
    imports = {}
    for module, path in paths.items():
        nodes = [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)]
        used = {(node.module, f"{node.module}.{alias.name}") for node in nodes for alias in node.names}
        imports[module] = {
            next(name for name in (inner, f"{inner}.__init__", outer, f"{outer}.__init__") if name in paths)
            for outer, inner in used
            if outer.startswith("bayesmask") and inner != "bayesmask.__version__"
        }
    return imports


def test_imports_point_up_the_layers():
    rank = {name: i for i, name in enumerate(LAYERS.split())}
    pairs = [(module, used) for module, all_used in imports_of_each_module().items() for used in all_used]
    assert len(pairs) > 500
    assert [pair for pair in pairs if rank[pair[1].split(".")[1]] > rank[pair[0].split(".")[1]]] == []


def test_no_imports_go_round_in_a_circle():
    order = list(TopologicalSorter(graph := imports_of_each_module()).static_order())  # raises on a circle
    assert sorted(order) == sorted(graph)


def test_the_example_data_are_what_the_script_simulates(tmp_path):
    runpy.run_path(str(ROOT / "examples" / "make_data.py"))["write"](tmp_path)
    for name in EXAMPLES:
        written = bm.read_data(tmp_path / f"{name}.csv", serial="serial" if name == "compressors" else None)
        assert written.to_frame().equals(bm.load_example(name).to_frame())
        assert "Simulated" in repr(bm.load_example(name))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("papers.py", "Study 5"),
        ("unlike.py", "Without a note"),
        ("checks.py", "calibrate"),
        ("unknown_causes.py", "ignorable"),
        ("fleets.py", "swapped"),
        ("not_weibull.py", "Median width"),
        ("drives.py", "interval score"),
        ("prior_conflict.py", "warned"),
        ("part_check.py", "late entry"),
        ("field_logs.py", "verdict"),
    ],
)
def test_a_study_script_runs(script, words, tmp_path):
    command = [sys.executable, ROOT / "examples" / "studies" / script, "--quick"]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    if printed.startswith("Skipped"):  # its records are not part of the project
        pytest.skip(printed)
    assert words in printed


@pytest.mark.slow
def test_a_wheel_and_a_git_url_run_the_main_job_outside_the_checkout_with_no_extras(tmp_path):
    def run(*command):
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout

    run(sys.executable, "-m", "venv", "fresh")
    python, command = (tmp_path / "fresh" / "bin" / name for name in ("python", "bayesmask"))
    run(python, "-m", "pip", "wheel", "--no-deps", ROOT)
    for source in (next(tmp_path.glob("*.whl")), f"git+{ROOT.as_uri()}"):
        run(python, "-m", "pip", "uninstall", "--yes", "bayesmask")
        run(python, "-m", "pip", "install", source)
        run(
            python, "-c", "import bayesmask as bm; bm.load_example('pumps').to_frame().to_csv('pumps.csv', index=False)"
        )
        assert "wald_lower" in run(command, "fit", "pumps.csv", "--out", "out", "--overwrite")
        assert next((tmp_path / "fresh").rglob("bayesmask/py.typed")).is_file()
