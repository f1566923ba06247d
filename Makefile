# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
OLDEST := 3.11
NEWEST := 3.14
WHEEL = "file://$$(ls "$$PWD"/dist/*.whl | sed 's/ /%20/g')"

.PHONY: demo test test-slow lint wheel docs pyfmi lock clean

demo: .venv/run-ready
	$(BIN)/cosim run office --out out/demo

# Many tests start a Python of their own, which may not be allowed to write bytecode.
test: .venv/test-ready
	$(BIN)/python -m compileall -q cosim
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test-slow: .venv/test-ready
	$(BIN)/pytest -n 2 --dist worksteal -m slow

lint: .venv/test-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Builds the wheel from the sdist, and tries it at both ends of what pyproject.toml allows.
wheel: .venv/test-ready .venv/python-$(OLDEST) .venv/python-$(NEWEST)
	rm -rf dist
	$(BIN)/python -m build
	PYTHON="$$PWD/.venv/python-$(OLDEST)/bin/python" scripts/check_wheel.sh $(WHEEL) lowest
	PYTHON="$$PWD/.venv/python-$(NEWEST)/bin/python" scripts/check_wheel.sh $(WHEEL)

.venv/python-%: | $(BIN)/python
	micromamba create -y -q -p "$$PWD/$@" -c conda-forge python=$*

docs: .venv/test-ready
	$(BIN)/python -m scripts.reference
	$(BIN)/mkdocs build --quiet

# PyFMI is not on PyPI, so its test has an environment of its own.
pyfmi: | $(BIN)/python
	test -x .venv/pyfmi/bin/python || micromamba create -y -q -p "$$PWD/.venv/pyfmi" -c conda-forge pyfmi python=3.11

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/run-ready: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	touch $@

.venv/test-ready: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@ .venv/run-ready

# Pins the versions that .venv holds now.
lock:
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

clean:
	rm -rf .venv out dist
