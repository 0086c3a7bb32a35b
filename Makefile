PYTHON ?= python3
QGIS_PYTHON ?= /usr/bin/python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo install test lint docs qgis deployment versions dist-check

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

docs: $(VENV)/installed-dev
	$(BIN)/python scripts/make_reference.py
	$(BIN)/mkdocs build
	@echo "Open out/site/index.html"

# Needs QGIS with its Python bindings; on Debian, the packages qgis and python3-qgis.
qgis: install
	$(BIN)/popcube run kenya --out out/kenya
	$(QGIS_PYTHON) scripts/qgis/check.py out/kenya --popcube $(BIN)/popcube --city 36.82 -1.29

# Needs the Debian packages nginx, chromium, postgresql-15-postgis-3 and gdal-bin.
deployment: $(VENV)/installed-dev
	$(BIN)/popcube run kenya --out out/kenya
	$(BIN)/python scripts/check_deployment.py out/kenya
	$(BIN)/python scripts/check_site.py out/kenya

versions: $(VENV)/installed-dev
	UV=$(abspath $(BIN))/uv bash scripts/check_versions.sh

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
