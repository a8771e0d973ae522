PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed
# Packages are installed without bytecode, so Python must be free to write it on first use.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-long lint bench paper calibrate docs floors

demo: $(READY)
	mkdir -p out
	$(BIN)/actinbundle compare examples/four_filaments.toml --seed 1 --plot out/demo.png --overwrite

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not long"

test-long: $(READY)
	$(BIN)/pytest -q -n 2 -m long

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(READY)
	$(BIN)/pip install --quiet --no-compile --editable ".[bench]"
	$(BIN)/python -m benchmarks

paper: $(READY)
	$(BIN)/python -m validation

calibrate: $(READY)
	$(BIN)/python -m validation.calibration

docs: $(READY)
	$(BIN)/pip install --quiet --no-compile --editable ".[docs]"
	$(BIN)/python -m manual
	$(BIN)/python -m mkdocs build

# The tests again, with every dependency at the oldest version that pyproject.toml allows.
floors:
	$(PYTHON) -m venv --clear out/floors
	sed -n '/^dependencies/,/^lab/p' pyproject.toml | grep -oE '[a-z][a-z0-9.-]*(\[[a-z]+\])?>=[0-9.]+' \
		| sed -E 's/(\[[a-z]+\])?>=/==/' > out/floors/oldest.txt
	out/floors/bin/pip install --quiet --no-compile --constraint out/floors/oldest.txt --editable ".[dev]"
	NUMBA_CACHE_DIR="$(CURDIR)/out/floors/cache" out/floors/bin/pytest -q -n 2 --dist loadfile

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --editable ".[dev]"
	touch $@
