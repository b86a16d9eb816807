PYTHON ?= python3
BIN := .venv/bin
# One test process for each core, so each gets one BLAS thread.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto
BUILD_INPUTS := pyproject.toml setup.py $(wildcard ldqbd_cli/solvers/linalg/*kernels.p*)

.PHONY: run regress test test-all bench lint format clean

run: .venv/installed
	$(BIN)/ldqbd solve specs/tandem.yaml

regress: .venv/installed
	$(BIN)/ldqbd regress specs

test: .venv/installed-dev regress
	$(PYTEST)

test-all: .venv/installed-dev regress
	$(PYTEST) -m "slow or not slow"

bench: .venv/installed .peers/installed
	$(BIN)/python benchmarks/compare.py
	$(BIN)/python benchmarks/classic.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: .venv/installed-dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

clean:
	rm -rf .venv .peers build dist *.egg-info ldqbd_cli/solvers/linalg/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[plot]"
	$(BIN)/python -m compileall -q ldqbd ldqbd_cli
	touch $@

.venv/installed-dev: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BIN)/python -m compileall -q ldqbd ldqbd_cli
	touch $@ .venv/installed

.peers/installed: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .peers
	.peers/bin/python -m pip install --quiet --requirement $<
	touch $@
