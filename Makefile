PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test pytest test-install lint bench validate

demo: .venv/.demo
	$(BIN)/aodstream demo

# Lint runs beside the tests, in the time that they spend waiting for servers.
test: .venv/.dev
	scripts/install-test-services
	@$(MAKE) --no-print-directory -j 2 pytest lint

# Two workers wait while two compute. Without cached bytecode, each process would compile the package again.
pytest: .venv/.dev
	env -u PYTHONDONTWRITEBYTECODE $(BIN)/pytest -q -n 4 --dist worksteal

test-install:
	PYTHON=$(PYTHON) scripts/test-install

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev
	scripts/install-test-services
	$(BIN)/python -m tests.bench $(ONLY)

validate: .venv/.dev
	$(BIN)/python -m tests.validation $(ONLY)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("aodstream needs Python 3.11 or later: set PYTHON=")'
	$(PYTHON) -m venv .venv

.venv/.demo: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[dev]'
	touch $@ .venv/.demo
