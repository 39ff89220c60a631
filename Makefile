PYTHON ?= python3

.PHONY: run test lint docs
.PRECIOUS: .venv/.installed-%

run: .venv/.installed
	.venv/bin/python -m experiments.synthetic --trials 30

test: .venv/.installed-test
	.venv/bin/python -m pytest -n 2 --dist worksteal

lint: .venv/.installed-lint
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

docs: .venv/.installed-docs
	.venv/bin/mkdocs build --strict

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet -e .
	touch $@

.venv/.installed-%: .venv/.installed
	.venv/bin/python -m pip install --quiet -e ".[$*]"
	touch $@
