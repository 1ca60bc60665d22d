# Each target does all the set-up that it needs. PYTHON=/path/to/python picks the interpreter.
BIN := $(CURDIR)/.venv/bin
RANKS ?= 8
export PATH := $(BIN):$(PATH)

.PHONY: demo docs test test-quick lint setup

demo: setup
	$(BIN)/mpirun -n $(RANKS) $(BIN)/python demos/example1.py

docs: setup
	$(BIN)/mkdocs build --strict

test: setup
	$(BIN)/python -m pytest -n 2 --dist worksteal

test-quick: setup
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow"

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(BIN)/hadolint docker/Dockerfile

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@sh scripts/setup.sh
	@touch $@
