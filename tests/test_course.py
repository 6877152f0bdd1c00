"""The lessons and their solutions."""

import re
import runpy

import nbformat
import pytest

from tests.support import ROOT

GENERATE = runpy.run_path(str(ROOT / "docs" / "generate.py"))
LESSONS = sorted((ROOT / "examples").glob("*.ipynb"), key=lambda path: int(path.name.partition("_")[0]))
each_lesson = pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)


def solutions_of(path):
    return path.parent / "solutions" / path.name


def code_cells(path):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


def sets_sizes(cell):
    return "parameters" in cell.metadata.get("tags", ())


def as_markdown(path):
    """A notebook's prose and code as one text."""
    cells = nbformat.read(path, 4).cells
    return "\n\n".join(f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source for cell in cells)


@each_lesson
def test_a_lesson_asks_a_question_and_for_a_prediction_and_is_in_the_contents(path):
    text = as_markdown(path)
    assert [part for part in ("**Question.**", "\n$$\n", "**Predict.**") if part not in text] == []
    assert re.findall(r"^## (.*)", text, re.M)[-3:] == ["Conclusion", "Exercises", "Further reading"]
    assert f"]({path.name})" in (path.parent / "README.md").read_text("utf-8")


@each_lesson
def test_each_exercise_has_a_solution_that_checks_its_answer(path):
    numbers = re.findall(r"^(\d+)\. ", as_markdown(path).partition("\n## Exercises")[2], re.M)
    worked = dict(re.findall(r"^## Solution (\d+)\n(.*?)(?=^## |\Z)", as_markdown(solutions_of(path)), re.M | re.S))
    assert len(numbers) >= 2
    assert [number for number, solution in worked.items() if "\nassert " in solution] == numbers


@each_lesson
def test_a_lesson_and_its_solutions_are_stored_as_whole_runs_with_no_local_path_or_broken_link(path):
    assert sum(map(sets_sizes, code_cells(path))) == 1
    assert "image/png" in path.read_text("utf-8")
    for notebook in (path, solutions_of(path)):
        counts = [cell.execution_count for cell in code_cells(notebook)]
        assert counts == list(range(1, len(counts) + 1)), "run make outputs"
        assert not re.search(r'site-packages|ipykernel_|\.py:\d|"output_type": "error"', notebook.read_text("utf-8"))
        links = re.findall(r"\]\(([\w./]+\.(?:md|ipynb))", as_markdown(notebook))
        assert links
        assert [link for link in links if not (notebook.parent / link).exists()] == []


@pytest.mark.parametrize(
    "term", ["credible interval", "conjugate", "MCMC", "trace plot", "R-hat", "divergence", "Kaplan-Meier estimate"]
)
def test_a_standard_name_is_explained_in_the_lesson_that_first_uses_it(term):
    texts = (" ".join(as_markdown(path).split()) for path in LESSONS)
    assert f"**{term}**" in next(text for text in texts if term in text)


@pytest.fixture(scope="module")
def client():
    with GENERATE["kernel"]() as client:
        yield client


@pytest.mark.slow
@each_lesson
def test_a_lesson_runs_with_its_solutions(client, path):
    lesson = code_cells(path)
    copied = {cell.source for cell in lesson}  # the solutions' set-up repeats these, and once is enough
    cells = lesson + [cell for cell in code_cells(solutions_of(path)) if cell.source not in copied]
    for cell in filter(sets_sizes, cells):
        cell.source += "\nDRAWS, REPLICATIONS = 150, 5"
    GENERATE["execute"](client, cells)
    assert any("image/png" in output.get("data", ()) for cell in lesson for output in cell.outputs)
