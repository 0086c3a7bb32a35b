PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo install test lint dist-check

demo: install
	$(BIN)/popcube demo --out out/demo
	@echo "To open the map, run: $(BIN)/popcube serve out/demo"

install: $(VENV)/installed

test: $(VENV)/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile --quiet

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

dist-check:
	PYTHON=$(PYTHON) bash scripts/check_install.sh

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing popcube into $(VENV) ..."
	$(INSTALL) .
	@touch $@

$(VENV)/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing popcube and its test tools into $(VENV) ..."
	$(INSTALL) '.[test,lint]'
	@touch $@ $(VENV)/installed
