PYTHON ?= python3
INSTALLED := .venv/.installed

.PHONY: run test lint

run: $(INSTALLED)
	.venv/bin/python -m experiments.synthetic --trials 30

test: $(INSTALLED)
	.venv/bin/python -m pytest -n 2 --dist loadfile

lint: $(INSTALLED)
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet -e ".[test,lint]"
	touch $@
