PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The tests are parallel already, and threads of BLAS would only fight over the cores.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4

.PHONY: law demo test test-slow test-docs test-firmware test-wheel test-lowest lint bench

# Compiles the law if it has been edited. The `ziglang` package stands in for a missing compiler.
law: $(VENV)/.runtime
	@$(BIN)/python -c "from steadyloop._base.extension import system_compiler as c; exit(not c())" \
		|| $(BIN)/python -m pip install --quiet ziglang
	$(BIN)/python -m steadyloop._base.native

demo: law
	$(BIN)/steadyloop demo cogging --out out/demo

test: lint law
	$(PYTEST) -m "not slow and not manual and not firmware"

test-slow: $(VENV)/.dev law
	$(PYTEST) -m "slow and not manual and not firmware"

test-docs: $(VENV)/.dev law
	$(PYTEST) -m manual

# In one process, since a machine has only one HAL.
test-firmware: $(VENV)/.dev law
	OMP_NUM_THREADS=1 $(BIN)/pytest -m firmware tests/export

test-wheel: $(VENV)/.dev
	.ci/wheel $(BIN)/python
	.ci/bare $(BIN)/python
	.ci/versions

test-lowest: .venv-lowest/.dev
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-lowest/numba $(MAKE) VENV=.venv-lowest --assume-old=lint test test-slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.dev law
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.runtime

ifneq ($(VENV),.venv-lowest)
.venv-lowest/.dev: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	grep -Eo '[a-z][][a-z0-9-]*>=[0-9.]+' $< | sed -E 's/\[.*\]//; s/>=/==/' > $(@D)/lowest.txt
	$(@D)/bin/python -m pip install --quiet --constraint $(@D)/lowest.txt --editable '.[dev]'
	touch $@ $(@D)/.runtime
endif
