PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo quick test test-lowest faults lint benchmark

demo: $(VENV)/installed
	$(BIN)/mcfish run quickstart -o quickstart.zarr

# Idle BLAS threads spin, and would take the other test process's core.
test: $(VENV)/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal

# No cluster, and no run of a whole paper.
quick: $(VENV)/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal -q \
		$(addprefix tests/,numerics core population observation advice simulation study joins)

# The main commands, on the lowest version of each dependency that pyproject.toml allows.
test-lowest: $(VENV)/installed-dev
	rm -rf $(VENV)/lowest
	$(BIN)/uv venv --quiet --python $(BIN)/python $(VENV)/lowest
	$(BIN)/uv pip install --quiet --python $(VENV)/lowest --resolution lowest-direct \
		--only-binary :all: --extra jobqueue --extra netcdf --extra s3 -r pyproject.toml
	$(BIN)/uv pip install --quiet --python $(VENV)/lowest --no-deps .
	.ci/commands $(VENV)/lowest/bin $(BIN)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Three hosts in network namespaces. It needs root, iproute2 and faketime.
faults: $(VENV)/installed-dev
	$(BIN)/python -m tests.hosts

benchmark: $(VENV)/installed-dev
	$(BIN)/python -m tests.benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mcfish needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	@touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile -e '.[dev]'
	@touch $@ $(VENV)/installed
