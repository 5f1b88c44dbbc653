PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs bench setup

demo: setup  ## Run the order example in dev mode
	$(BIN)/scoutdi run configs/orders/app.yaml --dev

test: setup  ## Run all tests
	$(BIN)/pytest -n auto

lint: setup  ## Check style, types and layering
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: setup  ## Build the manual into site/, failing on any warning
	$(BIN)/mkdocs build --strict

bench: setup  ## Measure against the peers; needs a quiet machine and 20 minutes
	$(BIN)/python benchmarks

setup: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade 'pip>=25.1'
	$(BIN)/python -m pip install --quiet --editable '.[web,postgres,celery]' --group test --group lint --group docs --group peers
	touch $@
