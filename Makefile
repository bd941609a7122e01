PYTHON ?= python3
VENV ?= .venv
LOWEST ?= .venv-lowest
PIP_FLAGS ?=
PYTEST_FLAGS ?= -q -n 2 --dist worksteal

.PHONY: demo install test test-quick lint docs install-lowest test-lowest

demo: $(VENV)/.runtime
	$(VENV)/bin/smtl demo

install: $(VENV)/.dev

test: $(VENV)/.dev
	$(VENV)/bin/pytest $(PYTEST_FLAGS)

test-quick: $(VENV)/.dev
	$(VENV)/bin/pytest $(PYTEST_FLAGS) -m "not slow"

lint: $(VENV)/.dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

docs: $(VENV)/.dev
	$(VENV)/bin/mkdocs build -q --strict

# Each library that pyproject.toml names is at its lower bound, and those that they bring in are at their newest.
install-lowest: | $(LOWEST)/bin/uv
	$(LOWEST)/bin/uv pip install -q --python $(LOWEST)/bin/python --resolution lowest-direct --upgrade -e ".[test]"

test-lowest: install-lowest
	$(LOWEST)/bin/pytest $(PYTEST_FLAGS)

$(LOWEST)/bin/uv:
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/pip install -q uv

$(VENV)/bin/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install -q $(PIP_FLAGS) -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install -q $(PIP_FLAGS) -e ".[dev]"
	touch $@ $(VENV)/.runtime
