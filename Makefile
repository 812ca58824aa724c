PYTHON ?= python3
BIN := .venv/bin
TESTS ?= -n 2 --dist worksteal

.PHONY: demo paper docs test test-slow test-oldest lint install clean

demo: .venv/installed
	$(BIN)/nsptgen demo demo

paper: .venv/installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m examples.paper

docs: .venv/installed-docs
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --quiet docs build/site

test: .venv/installed-test
	$(BIN)/python -m pytest -m "not slow" $(TESTS)

test-slow: .venv/installed-dev
	$(BIN)/python -m pytest -m slow $(TESTS)

# A cache of its own makes the oldest SymPy, Jinja and Cython build the kernels.
test-oldest: .venv-oldest/installed
	NSPTGEN_CACHE="$(CURDIR)/.venv-oldest/kernels" .venv-oldest/bin/python -m pytest $(TESTS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: .venv/installed

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "nsptgen needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-test: EXTRAS = gvar,pyerrors,test
.venv/installed-dev: EXTRAS = dev
.venv/installed-docs: EXTRAS = docs
.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --editable '.[$(EXTRAS)]'
	touch $@

.venv-oldest/installed: pyproject.toml .ci/install-oldest.py
	$(PYTHON) -m venv --clear .venv-oldest
	.venv-oldest/bin/python .ci/install-oldest.py
	touch $@

clean:
	rm -rf .venv .venv-oldest build demo *.egg-info generated/*/ generated/.build-*
