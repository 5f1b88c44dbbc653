PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench setup

demo: setup  ## Run the order example in dev mode
	$(BIN)/scoutdi run configs/orders/app.yaml --dev

test: setup  ## Run all tests
	$(BIN)/pytest -n auto

lint: setup  ## Check style, types and layering
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: setup  ## Measure against the peers; needs a quiet machine and five minutes
	$(BIN)/python benchmarks

setup: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --upgrade 'pip>=25.1'
	$(BIN)/python -m pip install --quiet --editable '.[web,postgres,celery]' --group test --group lint --group peers
	touch $@
