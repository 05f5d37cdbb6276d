ifeq ($(OS),Windows_NT)
PYTHON ?= py
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif

.PHONY: example test lint docs wheel benchmark

example: .venv/.base
	$(BIN)/jaxring fit herons --S "~ age" --age-classes 3 --bootstrap 10000 --seed 1

test: .venv/.test
	$(BIN)/pytest -n 2 --dist worksteal

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs
	$(BIN)/mkdocs build --strict

wheel:
	$(PYTHON) .ci/try_wheel.py

benchmark: .venv/.base
	$(BIN)/python -m benchmarks
	$(BIN)/python -m benchmarks.scaling

.venv/.base: pyproject.toml
	@$(PYTHON) -c "import sys; sys.exit('jaxring needs Python 3.11 or later: make PYTHON=python3.11 ...' if sys.version_info < (3, 11) else 0)"
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@echo done > $@

.venv/.test .venv/.lint .venv/.docs: .venv/.%: .venv/.base
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@echo done > $@
