PYTHON ?= python3
BIN := .venv/bin
LOWEST ?= .venv-lowest

.PHONY: demo test test-slow test-all test-rounding test-lowest lint

demo: .venv/.installed
	$(BIN)/semialg run recipes/semicircle.toml --out out/semicircle

test: .venv/.installed
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow"

test-slow: .venv/.installed
	$(BIN)/python -m pytest -n 2 --dist worksteal -m slow

test-all: .venv/.installed
	$(BIN)/python -m pytest -n 2 --dist worksteal

test-rounding: .venv/.installed
	$(BIN)/python -m pytest -n 2 --dist worksteal --last-place 1

test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/python -m pytest -n 2 --dist worksteal -m "not slow"

lint: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BIN)/python -m compileall -q semialg
	touch $@

# Every lower bound in pyproject.toml as an exact version, but for Julia's, which the tests do not need.
$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	grep -E '^(    "|files = )' pyproject.toml | grep -oE '"[^" ]+>=[0-9.]+"' | tr -d '"' | sed 's/>=/==/' > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/python -m pip install --quiet --requirement $(LOWEST)/lowest.txt --editable ".[test]"
	touch $@
