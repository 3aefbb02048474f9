# Each target sets up what it needs in a virtual environment. To choose the Python:
#   make test PYTHON=python3.13 VENV=.venv-3.13
# To choose the tests:
#   make test TESTS=tests/results
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST ?= .venv-oldest
PYTEST := pytest --numprocesses=auto --maxprocesses=4

.PHONY: demo test test-slow test-oldest coverage lint docs notebooks bench

demo: $(VENV)/.installed
	$(BIN)/tivac demo --out demo-results --overwrite

test: $(VENV)/.installed-test
	$(BIN)/$(PYTEST) $(TESTS)

test-slow: $(VENV)/.installed-test
	$(BIN)/$(PYTEST) -m slow $(TESTS)

test-oldest: $(OLDEST)/.installed-oldest
	$(OLDEST)/bin/$(PYTEST) -m 'not manual' $(TESTS)

coverage: $(VENV)/.installed-coverage
	$(BIN)/$(PYTEST) --cov=tivac_pm --cov-report=term:skip-covered --cov-report=html $(TESTS)

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs $(VENV)/.installed-test
	$(BIN)/mkdocs build
	$(BIN)/$(PYTEST) -m manual tests/test_manual.py

notebooks: $(VENV)/.installed-docs
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute --inplace notebooks/*.ipynb

bench: $(VENV)/.installed
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/diary_network.py
	$(BIN)/python benchmarks/former.py

$(VENV)/.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@

# The lower bounds are those of Python 3.11. The test tools have none, so they are added afterwards,
# at the newest versions that leave the pinned ones alone.
$(OLDEST)/.installed-oldest: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info[:2] != (3, 11) and "The lower bounds need Python 3.11: make test-oldest PYTHON=python3.11")'
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python -m pip install --quiet uv
	$(OLDEST)/bin/uv pip compile --quiet --python $(OLDEST) --resolution lowest-direct --extra all \
		pyproject.toml --output-file $(OLDEST)/oldest.txt
	$(OLDEST)/bin/uv pip install --quiet --python $(OLDEST) --requirement $(OLDEST)/oldest.txt --editable '.[test]'
	@touch $@
