# `make study ARGS="realizations=100"` and `make test ARGS="-k solvers"` pass arguments on.
PYTHON ?= $(firstword $(foreach name,python3.11 python3.12 python3.13 python3,$(shell $(name) -c '' 2>/dev/null && echo $(name))))
BIN := .venv/bin

.PHONY: study test test-all lint docs

study: .venv/has-run
	$(BIN)/hierra-sim run $(ARGS)

test: .venv/has-test
	$(BIN)/pytest -n auto --dist worksteal -m "not slow" $(ARGS)

test-all: .venv/has-test
	$(BIN)/pytest $(ARGS)

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/has-docs
	$(BIN)/mkdocs build --strict

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/has-run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@ .venv/has-run
