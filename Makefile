PYTHON ?= python3
PORT ?= 9092
BIN := .venv/bin
INSTALLED := .venv/installed
QUICK := tests/connectors tests/filters/risk tests/filters/realized tests/monitor/engine tests/monitor/measurement \
	tests/monitor/status tests/monitor/test_config.py tests/release/test_surface.py

.PHONY: demo quick test lint kafka bench

demo: $(INSTALLED)
	$(BIN)/tailwatch demo

quick: $(INSTALLED)
	$(BIN)/pytest --numprocesses 2 --dist loadfile --quiet $(QUICK)

test: $(INSTALLED)
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kafka: $(INSTALLED)
	$(BIN)/python -m tests.broker --port $(PORT)

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks.speed

$(INSTALLED): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
