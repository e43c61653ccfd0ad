PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PARALLEL := --numprocesses auto --maxprocesses 4 --dist worksteal
PYTEST := $(BIN)/python -m pytest $(PARALLEL)
OLDEST ?= .venv-oldest-pdal
OPEN3D ?= .bench-open3d

.PHONY: demo setup quick stub constraints test test-long setup-oldest-pdal test-oldest-pdal lint test-slurm bench cores growth quality next-program scale billion search smooth-and-segment cad copc photo

demo: $(VENV)/.installed
	$(BIN)/optd demo

# Everything that the tests need, including a real PDAL: conda-forge's, or else Debian 11's.
setup:
	$(PYTHON) scripts/conda_environment.py $(VENV)
	@$(MAKE) --no-print-directory --silent $(VENV)/.developing
	$(BIN)/python scripts/install_pdal.py
	@$(MAKE) --no-print-directory --silent $(VENV)/node_modules/copc

# The library with which web viewers read COPC. Without it, one test is skipped.
$(VENV)/node_modules/copc:
	npm install --prefix $(VENV) --silent --ignore-scripts --no-save copc@0.0.8 laz-perf@0.0.7 || \
		echo "npm could not install copc, so its test is skipped."

# The tests that need no other program; tests/conftest.py says which those are.
quick: $(VENV)/.developing
	$(PYTEST) -m quick

test: setup
	$(PYTEST) -m 'not long and not slurm'

# On real or large clouds, with many workflow runs, and in fresh installations.
test-long: setup
	$(PYTEST) -m long

setup-oldest-pdal:
	$(MAKE) setup VENV=$(OLDEST) PDAL_FROM=debian

# The stage's tests on the oldest PDAL that it supports, in an environment of their own.
test-oldest-pdal: setup-oldest-pdal
	$(OLDEST)/bin/pdal --version | grep -F 'pdal 2.2.'
	$(OLDEST)/bin/python -m pytest $(PARALLEL) -m 'not long' \
		tests/test_stage.py tests/test_recipes.py tests/formats/test_through_pdal.py

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	for platform in linux darwin win32; do $(BIN)/mypy --platform $$platform || exit; done

# Lets editors and mypy know the options and the config's keys by name.
stub: $(VENV)/.installed
	$(BIN)/python scripts/write_stub.py

# Pins CI to the versions that are installed here.
constraints: $(VENV)/.developing
	$(BIN)/python scripts/write_constraints.py

test-slurm: $(VENV)/.developing
	$(BIN)/python -m pip install --quiet --editable '.[slurm]'
	scripts/with_slurm.sh $(BIN)/python -m pytest -m slurm tests/workflow/test_slurm.py

bench: setup
	$(BIN)/python benchmarks/speed.py $(if $(CLOUD),--cloud "$(CLOUD)") \
		$(if $(EARLIER),--earlier "$(EARLIER)") $(if $(WRENCH),--wrench "$(WRENCH)") $(PARTS)

cores growth: $(VENV)/.installed
	$(BIN)/python benchmarks/$@.py $(if $(CLOUD),--cloud "$(CLOUD)") $(PARTS)

quality: setup
	$(BIN)/python benchmarks/quality.py $(if $(DATA),--data "$(DATA)")

# Open3D takes 900 MB and only this benchmark needs it, so it gets an environment of its own.
next-program: $(VENV)/.installed $(OPEN3D)/.installed
	$(BIN)/python benchmarks/next_program.py $(OPEN3D)/bin/python $(if $(DATA),--data "$(DATA)")

scale: $(VENV)/.installed
	$(BIN)/python benchmarks/scale.py $(if $(CLOUD),--cloud "$(CLOUD)") \
		$(if $(LARGE),--large "$(LARGE)") $(if $(TILES),--tiles "$(TILES)") $(PARTS)

billion: $(VENV)/.installed
	$(BIN)/python benchmarks/billion.py $(if $(POINTS),--points $(POINTS))

search: $(VENV)/.installed
	$(BIN)/python benchmarks/search.py $(if $(DATA),--data "$(DATA)")

photo: $(VENV)/.installed
	$(BIN)/python benchmarks/photo.py $(if $(CLOUD),--cloud "$(CLOUD)") $(PARTS)

cad: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet pydelatin
	$(BIN)/python benchmarks/cad.py $(if $(CLOUD),--cloud "$(CLOUD)") $(if $(DATA),--data "$(DATA)") $(PARTS)

copc: setup
	$(BIN)/python benchmarks/copc.py $(if $(CLOUD),--cloud "$(CLOUD)") $(if $(DATA),--data "$(DATA)") \
		$(if $(UNTWINE),--untwine "$(UNTWINE)") $(PARTS)

smooth-and-segment: $(VENV)/.installed
	$(BIN)/python benchmarks/smooth_and_segment.py $(PARTS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(OPEN3D)/.installed:
	$(PYTHON) -m venv $(OPEN3D)
	$(OPEN3D)/bin/python -m pip install --quiet open3d
	touch $@

$(VENV)/.developing: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/.installed
