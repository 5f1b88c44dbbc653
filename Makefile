PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := $(VENV)/oldest
NEWEST := $(VENV)/newest
WEB_TESTS := $(wildcard $(foreach name,django endpoints fastapi flask middleware servers wsgi,tests/integrations/test_$(name)*.py)) \
	tests/reload/test_holding_in_web_apps.py tests/beans/test_wiring.py

.PHONY: schema demo test test-oldest test-newest lint docs bench setup

demo: setup  ## Run the order example in dev mode
	$(BIN)/scoutdi run configs/orders/app.yaml --dev

test: setup  ## Run all tests
	$(BIN)/pytest -n auto

test-oldest: $(OLDEST)/.installed  ## Run the web tests on the oldest supported frameworks and servers
	PYTHONPATH=$(abspath $(OLDEST)) $(BIN)/pytest -n auto $(WEB_TESTS)

test-newest:  ## Run the tests of type hints and of tasks on the newest supported Python
	.ci/test-newest $(NEWEST)

lint: setup  ## Check style, types and layering
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: setup  ## Build the manual into site/, failing on any warning
	$(BIN)/mkdocs build --strict

schema:  ## Copy the built-in plugins' schemas into the manifest's
	$(BIN)/scoutdi schema > schemas/new.json && mv schemas/new.json schemas/manifest.schema.json

bench: setup  ## Measure against the peers; needs a quiet machine and 25 minutes
	$(BIN)/python benchmarks

setup: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade 'pip>=25.1'
	$(BIN)/python -m pip install --quiet --editable '.[all]' --group test --group lint --group docs --group peers
	touch $@

# On PYTHONPATH, this folder hides the newest versions, from the tests and from the servers that they start.
$(OLDEST)/.installed: $(VENV)/.installed
	rm -rf $(OLDEST)
	$(BIN)/python -m pip install --quiet --no-deps --target $(OLDEST) --group oldest
	touch $@
