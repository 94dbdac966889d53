PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The tests are parallel already, and threads of BLAS would only fight over the cores.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4

.PHONY: demo test test-docs test-wheel test-lowest lint bench compile

demo: $(VENV)/.runtime
	$(BIN)/steadyloop demo --out out/demo

test: lint compile
	$(PYTEST) -m "not manual"

test-docs: compile
	$(PYTEST) -m manual

test-wheel: $(VENV)/.dev
	.ci/wheel $(BIN)/python

test-lowest: .venv-lowest/.dev
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-lowest/numba $(MAKE) VENV=.venv-lowest --assume-old=lint test

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks

# Fills Numba's cache once, which each test process would otherwise do for itself.
compile: $(VENV)/.dev
	$(BIN)/python -c "from steadyloop import PID, Regulator; Regulator(PID(1), dt=1).step(0)"

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

ifneq ($(VENV),.venv-lowest)
.venv-lowest/.dev: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	grep -Eo '[a-z][][a-z0-9-]*>=[0-9.]+' $< | sed -E 's/\[.*\]//; s/>=/==/' > $(@D)/lowest.txt
	$(@D)/bin/python -m pip install --quiet --constraint $(@D)/lowest.txt --editable '.[dev]'
	touch $@
endif
