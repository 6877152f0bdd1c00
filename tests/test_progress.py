import io
import re
import subprocess
import sys

import nbformat
import pytest
from nbclient import NotebookClient

from bayesmask import progress
from bayesmask.progress import Progress, say
from tests.support import ROOT

HIDE_CURSOR, SHOW_CURSOR = "\x1b[?25l", "\x1b[?25h"


class Terminal(io.StringIO):
    encoding = "utf-8"

    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def _at_once(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")


def test_short_work_is_silent_and_does_not_import_rich():
    script = (
        "import sys; from bayesmask.progress import Progress\n"
        "with Progress('Work') as p: p.update(1, 2)\nprint('rich' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("False\n", "")


def test_a_log_gets_a_few_plain_lines(capsys):
    with Progress("Work") as shown, Progress("Hidden", show=False) as hidden:
        for done in range(25, 100):
            hidden.update(done, 100)
            shown.update(done, 100)
    assert capsys.readouterr() == ("", "Work: 25% (0 s)\nWork: done (0 s)\n")


def test_a_terminal_gets_one_bar_however_tasks_nest_and_results_stay_on_standard_output(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    with Progress("[bold]Outer") as outer:
        outer.update(1, 4)
        with Progress("Inner") as inner:
            inner.update(1, 2)
            say("A [red]remark.")
            print("result")
    text = screen.getvalue()
    assert all(part in text for part in ("[bold]Outer", "━", "25%", "done", "A [red]remark."))
    assert ("Inner" in text, capsys.readouterr().out, sys.stderr) == (False, "result\n", screen)


def test_an_interrupted_bar_gives_back_the_cursor_and_the_screen(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    for label in ("First", "Second"):
        with pytest.raises(KeyboardInterrupt), Progress(label) as task:
            task.update(0, 0)
            raise KeyboardInterrupt
    text = screen.getvalue()
    assert re.search("First.*stopped.*Second.*stopped", text, re.S)
    assert text.rindex(SHOW_CURSOR) > text.rindex(HIDE_CURSOR)


@pytest.mark.slow
def test_a_notebook_gets_one_output_that_is_redrawn():
    cell = nbformat.v4.new_code_cell(
        "from bayesmask import progress\nprogress.QUIET_SECONDS = 0\n"
        "with progress.Progress('<b>Work') as task: task.update(1, 2)"
    )
    NotebookClient(nbformat.v4.new_notebook(cells=[cell]), resources={"metadata": {"path": str(ROOT)}}).execute()
    (output,) = cell.outputs
    assert all(part in output["data"]["text/html"] for part in ("&lt;b&gt;Work", "━", "done"))
