PYTHON ?= python3
VENV ?= .venv
NUMPY ?= 2.4.6
PYTEST = pytest -q -n 3 --dist worksteal

.PHONY: setup demo kernels test test-slow test-numpy1 lint

setup: $(VENV)/installed-$(NUMPY)

$(VENV)/installed-$(NUMPY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --constraint constraints.txt numpy==$(NUMPY) --editable '.[dev,pluto,cluster,live]'
	rm -f $(VENV)/installed-*
	touch $@

demo: setup
	$(VENV)/bin/testbed run demo --report

# Bytecode too: under PYTHONDONTWRITEBYTECODE, which containers often set, every node would compile its modules again.
kernels: setup
	$(VENV)/bin/python -m compileall -q calibration experiments radios testbed
	$(VENV)/bin/python -m tests.warm_up

test: kernels
	$(VENV)/bin/$(PYTEST) -m 'not slow and not hardware'

test-slow: kernels
	$(VENV)/bin/$(PYTEST) -m 'slow and not uhd'

# The system's UHD works under NumPy 1 only. Of the other tests, only the quick ones about numbers are repeated.
test-numpy1:
	$(MAKE) kernels VENV=.venv-numpy1 NUMPY=1.26.4
	.venv-numpy1/bin/$(PYTEST) -m '(not slow or uhd) and not hardware' \
		$(addprefix tests/,usrp radios/usrp radios/captures calibration testbed/phy testbed/windowing)

lint: setup
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports
