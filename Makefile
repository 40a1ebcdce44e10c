# Each target makes its own virtual environment in $(VENV) first, if that is missing or stale.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FLOORS := $(VENV)/floors

.PHONY: demo test test-slow test-floors lint docs bench

demo: $(VENV)/.demo
	$(BIN)/xret demo --overwrite

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --dist loadfile -m "not slow"

test-slow: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --dist loadfile -m slow

# All those tests on the oldest releases that pyproject.toml allows, in an environment of their own.
test-floors: $(VENV)/.floors
	$(FLOORS)/bin/pytest -q -n auto --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

# The site, in docs/_build/html. It is built afresh, so that no old page hides a warning.
docs: $(VENV)/.docs
	rm -rf docs/_build docs/api/generated
	$(BIN)/sphinx-build --quiet --fail-on-warning docs docs/_build/html
	@echo "Open docs/_build/html/index.html"

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "xret needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.floors: pyproject.toml | $(BIN)/python
	$(BIN)/python -m venv --clear $(FLOORS)
	$(BIN)/python .ci/floors.py > $(FLOORS)/constraints.txt
	$(FLOORS)/bin/python -m pip install --quiet --constraint $(FLOORS)/constraints.txt --editable '.[test]'
	@touch $@

$(VENV)/.demo $(VENV)/.dev $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@
