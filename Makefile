# Every target does its own set-up. Python packages go in .venv, at the versions in constraints.txt.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
BENCHMARKS ?= solver scenarios estimator cluster
NETWORKS := $(VENV)/networks
MODEL_solver := $(NETWORKS)/L-TOWN.inp
MODEL_scenarios := $(NETWORKS)/L-TOWN.inp

# Tests start many processes, which should not each compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test fetch kernels lint docs bench services-up services-down constraints

demo: $(VENV)/.installed
	$(BIN)/cotree demo

# Many tests wait for a broker or a timeout, so three processes keep two cores busy.
test: $(VENV)/.installed-dev fetch kernels
	$(BIN)/pytest --numprocesses 3 --dist loadgroup --no-loadscope-reorder --durations 20 $(TESTS)

fetch:
	$(PYTHON) -m tests.services fetch

# Once, or else every process of the tests would compile the same kernels at the same time.
kernels: $(VENV)/.installed-dev
	$(BIN)/python -m tests.kernels

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.networks $(NETWORKS) L-TOWN
	$(foreach name,$(BENCHMARKS),$(BIN)/python -m benchmarks.$(name) $(MODEL_$(name)) &&) true

services-up: $(VENV)/.installed
	$(BIN)/python -m tests.services up

services-down:
	$(PYTHON) -m tests.services down

# Pins whatever is installed in the environment now.
constraints:
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing cotree in $(VENV)"
	$(INSTALL) --constraint constraints.txt --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing cotree and its test tools in $(VENV)"
	$(INSTALL) --constraint constraints.txt --editable '.[dev]'
	@touch $@ $(VENV)/.installed

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "cotree needs Python 3.11 or later: make PYTHON=/path/to/python3"; exit 1; }
	@$(PYTHON) -m venv $(VENV) || \
		{ echo "Python's venv module is needed; on Debian: sudo apt-get install python3-venv"; exit 1; }
