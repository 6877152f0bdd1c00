# Each target installs what it needs into .venv. Set PYTHON to choose the interpreter.
VENV := .venv
BIN := $(VENV)/bin
# One thread for each test process: the matrices are small, and threads only get in each other's way.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4

.PHONY: demo test test-slow lint bench docs outputs

demo: $(VENV)/.installed
	$(BIN)/bayesmask fit bayesmask/data/simulated/pumps.csv --family weibull --seed 1

test: $(VENV)/.installed-dev
	$(PYTEST)

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m slow

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy bayesmask

bench: $(VENV)/.installed
	$(BIN)/python tests/benchmarks/run.py

# Builds the manual as a site. Any warning fails it, and a broken link or anchor is one.
docs: $(VENV)/.installed-dev
	rm -rf build/docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs --doctree-dir build/docs/cache . build/docs/site
	@echo "The manual is at build/docs/site/index.html"

# Remakes the README's figure and the notebooks' output, or just some: make outputs ONLY=examples/4_priors.ipynb
outputs: $(VENV)/.installed-dev
	$(BIN)/python docs/generate.py $(ONLY)

$(BIN)/python:
	@for python in $(or $(PYTHON),python3 python3.12 python3.13 python3.14 python $${PYENV_ROOT:-$$HOME/.pyenv}/versions/3.1[2-9]*/bin/python); do \
		if $$python -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then \
			echo "Making $(VENV) with $$($$python --version)"; exec $$python -m venv $(VENV); \
		fi; \
	done; \
	echo "bayesmask needs Python 3.12 or later with its venv module, and none was found." >&2; \
	echo "Install one (from python.org, or 'apt install python3.12-venv', 'pyenv install 3.12' or" >&2; \
	echo "'uv python install 3.12') and run make again, or name it: make PYTHON=/path/to/python3.12" >&2; \
	exit 1

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	@echo "Installing bayesmask and its dependencies, which takes a minute or two."
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	@echo "Installing bayesmask and its development tools, which takes a minute or two."
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.installed
