PYTHON ?= python3
PORT ?= 9092
BIN := .venv/bin
INSTALLED := .venv/installed
QUICK := tests/connectors tests/filters/risk tests/filters/realized tests/monitor/engine tests/monitor/measurement \
	tests/monitor/status tests/monitor/test_config.py tests/release/test_surface.py

.PHONY: demo compiled quick test lint kafka bench

demo: $(INSTALLED)
	$(BIN)/tailwatch demo

# Python files too: where PYTHONDONTWRITEBYTECODE is set, each process that a test starts would parse them all again.
compiled: $(INSTALLED)
	$(BIN)/python -m compileall -q connectors filters monitor tests
	$(BIN)/tailwatch compile

quick: compiled
	$(BIN)/pytest --numprocesses 2 --dist loadfile --quiet $(QUICK)

test: compiled
	$(BIN)/pytest --numprocesses 4 --dist loadgroup --no-loadscope-reorder

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kafka:
	$(PYTHON) -m tests.broker --port $(PORT)

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks.speed

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
