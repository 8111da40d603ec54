# `make demo` and `make test` build their own environment in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check -c constraints.txt
# With a BLAS thread for each core, two workers spend most of their time waiting for each other.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist worksteal

# Installs skip compiling, so without bytecode every Python that a test starts would compile anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-long test-pyside6 test-wheel lint docs screen

demo: $(VENV)/.app
	@if [ -n "$$DISPLAY$$WAYLAND_DISPLAY" ]; then sh scripts/system-packages.sh qt; fi
	$(BIN)/napari-phasecut demo

test: $(VENV)/.dev screen
	QT_API=pyqt6 PYTEST_QT_API=pyqt6 $(PYTEST) -m "not slow and not long" $(ARGS)

test-slow: $(VENV)/.dev screen
	QT_API=pyqt6 PYTEST_QT_API=pyqt6 $(PYTEST) -m "slow and not long" $(ARGS)

test-long: $(VENV)/.dev screen
	QT_API=pyqt6 PYTEST_QT_API=pyqt6 $(PYTEST) -m long $(ARGS)

PYSIDE6_TESTS ?= tests/gui
test-pyside6: $(VENV)/.pyside6 screen
	QT_API=pyside6 PYTEST_QT_API=pyside6 $(PYTEST) $(PYSIDE6_TESTS) -m "not slow and not long" $(ARGS)

test-wheel: screen
	bash scripts/try-install.sh $(PYTHON)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/npe2 validate napari-phasecut

# Builds the manual into site/, and fails on a broken link or anchor.
docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

screen:
	@sh scripts/system-packages.sh qt xvfb

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12 ...")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || sh scripts/system-packages.sh venv
	$(PYTHON) -m venv $(VENV)

$(VENV)/.app: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into $(VENV); the first time takes a minute or two."
	$(PIP) -e '.[pyqt6]'
	@touch $@

$(VENV)/.dev: $(VENV)/.app
	$(PIP) -e '.[dev]'
	@touch $@

$(VENV)/.pyside6: $(VENV)/.dev
	$(PIP) -e '.[pyside6]'
	@touch $@
