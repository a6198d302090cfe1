PYTHON ?= python3.11
VENV := .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/installed
UV := $(BIN)/uv

.PHONY: all install test test-slurm bench lock

all: $(INSTALLED)
	$(BIN)/snakemake --cores all $(ARGS)

install: $(INSTALLED)

# uv installs the lock several times faster than pip. Without bytecode, every job would compile JAX's source.
$(INSTALLED): envs/default.txt pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet "$$(grep '^uv==' envs/default.txt)"
	$(UV) pip install --quiet --python $(BIN)/python --compile-bytecode --no-deps -r envs/default.txt -e .
	touch $@

test: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/snakemake --lint
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

test-slurm: $(INSTALLED)
	bash tests/slurm/run.sh

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks $(ARGS)

# After a change to pyproject.toml. Versions that are already pinned stay as they are.
lock: $(INSTALLED)
	$(UV) pip compile --quiet --no-header --no-annotate --python-version 3.11 --all-extras --group dev \
		pyproject.toml -o envs/default.txt
