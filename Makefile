PYTHON ?= python3
VENV ?= .venv
PIP_FLAGS ?=

.PHONY: demo install test lint

demo: $(VENV)/.runtime
	$(VENV)/bin/smtl demo

install: $(VENV)/.dev

test: $(VENV)/.dev
	$(VENV)/bin/pytest -q -n 2 --dist worksteal

lint: $(VENV)/.dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

$(VENV)/bin/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install -q $(PIP_FLAGS) -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install -q $(PIP_FLAGS) -e ".[dev]"
	touch $@ $(VENV)/.runtime
