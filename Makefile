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
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile $(ARGS)

test-slurm: $(INSTALLED)
	bash tests/slurm/run.sh

# Jim is a peer and no dependency, so it has an environment of its own. The other pairs run without it.
bench: $(INSTALLED)
	$(BIN)/snakemake $(addprefix results/SEOBNRv4/,calibration/main/training_set.npz \
		calibration/main/calibration.json inference/paper/data.npz inference/paper/fast/original/result.hdf5) \
		--cores all --config reference=SEOBNRv4
	-$(UV) venv --quiet --allow-existing --python $(BIN)/python .venv-jim && \
		$(UV) pip install --quiet --python .venv-jim/bin/python --no-deps -r envs/jim.txt
	$(BIN)/python -m benchmarks $(ARGS)

# After a change to pyproject.toml. Versions that are already pinned stay as they are.
lock: $(INSTALLED)
	$(UV) pip compile --quiet --no-header --no-annotate --python-version 3.11 --all-extras --group dev \
		pyproject.toml -o envs/default.txt
