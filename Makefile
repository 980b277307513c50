PYTHON ?= python3
VENV ?= .venv
NUMPY ?= 2.4.6

.PHONY: setup demo test test-slow lint

setup: $(VENV)/installed-$(NUMPY)

$(VENV)/installed-$(NUMPY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --constraint constraints.txt numpy==$(NUMPY) --editable '.[dev,pluto,cluster,live]'
	rm -f $(VENV)/installed-*
	touch $@

demo: setup
	$(VENV)/bin/testbed run paper

test: setup
	$(VENV)/bin/pytest -q -n 3 -m 'not slow and not hardware'

test-slow: setup
	$(VENV)/bin/pytest -q -n 3 -m slow

lint: setup
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports
