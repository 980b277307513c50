PYTHON ?= python3
VENV ?= .venv
NUMPY ?= 2.4.6

.PHONY: setup demo test test-slow test-numpy1 lint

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

# The system's UHD works under NumPy 1 only. Tests that are about processes, not numbers, are not repeated.
test-numpy1:
	$(MAKE) setup VENV=.venv-numpy1 NUMPY=1.26.4
	.venv-numpy1/bin/pytest -q -n 3 -m '(not slow or uhd) and not hardware' \
		$(foreach name,long_trials cli hosts calibrate,--ignore tests/experiments/test_$(name).py)

lint: setup
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports
