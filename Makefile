PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
LOWEST := build/lowest
# The models are too small to gain from threads, so each core takes whole test files.
PYTEST := pytest -q --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: install demo test test-lowest lint docs check-gpus

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --constraint constraints.txt $(if $(TORCH_INDEX),--index-url $(TORCH_INDEX)) torch
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev,onnx]"
	touch $@

demo: $(INSTALLED)
	$(BIN)/plants fit --config demo --trainer.default_root_dir runs/demo --then_test true

test: $(INSTALLED)
	OMP_NUM_THREADS=1 $(BIN)/python -m $(PYTEST)

# The tests on the oldest versions that pyproject.toml admits. The tools that run them stay new.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable ".[hdf5]"
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --editable ".[dev,onnx]"
	OMP_NUM_THREADS=1 $(LOWEST)/bin/python -m $(PYTEST)

docs: $(INSTALLED)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[docs]"
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/site

check-gpus: $(INSTALLED)
	$(BIN)/python -m benchmarks.devices

# mypy and import-linter cannot follow the wheel's layout in a checkout, so they check a copy laid out that way.
lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -R plants_lightning benchmarks build/typed/
	cp -R datamodules callbacks cli.py build/typed/plants_lightning/
	cd build/typed && $(abspath $(BIN))/lint-imports ../../pyproject.toml --no-cache --no-logo
	cd build/typed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache plants_lightning benchmarks
