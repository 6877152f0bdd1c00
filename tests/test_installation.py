"""What the package declares that it needs, and the places where it must work."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest

from tests.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
MAIN_JOB = """
import bayesmask as bm
model = bm.SeriesModel(bm.load_example("pumps"), "weibull")
post = bm.sample(model, random_seed=1)
post.save("fit.nc")
assert bm.load("fit.nc").summary().equals(post.summary())
print(bm.__file__, bm.fit_mle(model).converged)
"""


def name_of(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def run(*command, cwd, **environment):
    done = subprocess.run(command, cwd=cwd, env=environment or None, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def test_whatever_is_imported_is_declared():
    imported = set()
    for path in (ROOT / "bayesmask").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                imported |= {module.split(".")[0] for module in modules}
    owners = packages_distributions()
    needed = {name_of(owners.get(name, [name])[0]) for name in imported - sys.stdlib_module_names - {"bayesmask"}}
    extras = [item for name, items in PROJECT["optional-dependencies"].items() if name != "dev" for item in items]
    assert "numpy" in needed
    assert needed - set(map(name_of, [*PROJECT["dependencies"], *extras])) == set()


def read_only_places(tmp_path):
    """The environment of an installation and a home folder in which no cache can be made.

    Permissions do not stop root, so a file stands wherever a cache's folder would go.
    """
    site, home, spare = tmp_path / "site", tmp_path / "home", tmp_path / "tmp"
    shutil.copytree(ROOT / "bayesmask", site / "bayesmask", ignore=shutil.ignore_patterns("__pycache__"))
    for package in list(site.rglob("__init__.py")):
        (package.parent / "__pycache__").touch()
    home.touch()
    spare.mkdir()
    return {"PATH": os.environ["PATH"], "HOME": str(home), "TMPDIR": str(spare), "PYTHONPATH": str(site)}


@pytest.mark.skipif(sys.platform == "win32", reason="the caches are in the local profile there")
def test_caches_move_only_if_they_must_and_never_to_a_folder_that_others_can_write(tmp_path):
    script = "import os, bayesmask; print(*map(os.getenv, ['NUMBA_CACHE_DIR', 'PYTENSOR_FLAGS']))"
    places, own = read_only_places(tmp_path), tmp_path / "tmp" / f"bayesmask-{os.getuid()}"

    def chosen(**changes):
        return run(sys.executable, "-c", script, cwd=tmp_path, **places | changes).split()

    assert chosen(HOME=str(tmp_path)) == ["None", "None"]
    assert chosen(NUMBA_CACHE_DIR="a", PYTENSOR_FLAGS="compiledir=b") == ["a", "compiledir=b"]
    assert chosen(PYTENSOR_FLAGS="cxx=") == [f"{own}/numba", f"cxx=,base_compiledir={own}/pytensor"]
    own.chmod(0o777)
    assert f"{own}/" not in "".join(chosen())


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="the caches are in the local profile there")
def test_the_main_job_runs_with_a_read_only_installation_and_home_folder(tmp_path):
    printed = run(sys.executable, "-c", MAIN_JOB, cwd=tmp_path, **read_only_places(tmp_path))
    assert printed.split() == [str(tmp_path / "site" / "bayesmask" / "__init__.py"), "True"]


@pytest.mark.slow
def test_the_oldest_versions_allowed_run_the_main_job(tmp_path):
    assert all(">=" in requirement for requirement in PROJECT["dependencies"])
    oldest = [re.sub(r">=([\d.]+).*", r"==\1", requirement) for requirement in PROJECT["dependencies"]]
    (tmp_path / "oldest.txt").write_text("\n".join(oldest))
    run(sys.executable, "-m", "venv", "old", cwd=tmp_path)
    python = tmp_path / "old" / "bin" / "python"
    run(python, "-m", "pip", "install", "--no-compile", "--constraint", "oldest.txt", ROOT, cwd=tmp_path)
    rest = """
post.plot.reliability()
post.compute_log_likelihood()
bm.diagnostics.compare_models({"weibull": post, "exponential": bm.sample(model.replace(family="exponential"))})
bm.sample(model, draws=50, tune=50, chains=2, sampler="pymc")
for name in ("csv", "excel"):
    getattr(model.data.to_frame(), f"to_{name}")(path := f"data.{name.replace('excel', 'xlsx')}", index=False)
    assert bm.read_data(path).n_failures == model.data.n_failures
"""
    saved = f"bm.load({str(ROOT / 'tests' / 'results' / 'format_1' / 'ridge_mle.nc')!r}).summary()"
    assert run(python, "-c", MAIN_JOB + rest + saved, cwd=tmp_path).split()[-1] == "True"
