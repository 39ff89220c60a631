PYTHON ?= python3
# The newest that JAX supports and h5py has wheels for.
NEWEST_PYTHON ?= 3.14

.PHONY: run test test-slow test-newest test-oldest lint docs
.PRECIOUS: .venv/.installed-%

run: .venv/.installed
	.venv/bin/python -m experiments.synthetic --trials 30

test: .venv/.installed-test
	.venv/bin/python -m pytest -n 2 --dist worksteal -m "not slow"

test-slow: .venv/.installed-test
	.venv/bin/python -m pytest -n 2 --dist worksteal -m slow

# The tests that need no data, on the newest Python and the newest release of each package. Of the
# slow ones, it takes those that lean most on JAX.
test-newest:
	rm -rf .venv-newest
	micromamba create --quiet --yes --prefix ./.venv-newest --override-channels \
		--channel conda-forge python=$(NEWEST_PYTHON) pip
	.venv-newest/bin/python -m pip install --quiet -e ".[test]"
	env -u SCLD_DATA .venv-newest/bin/python -m pytest -n 2 --dist worksteal \
		-k "not slow or sharding or gradients or jit"

# A few quick tests, with each package at the lower bound that pyproject.toml declares.
# scikit-learn 1.6 cannot import its estimator checks beside anndata without SCIPY_ARRAY_API.
test-oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	.venv-oldest/bin/python .ci/lower_bounds.py > .venv-oldest/constraints.txt
	.venv-oldest/bin/python -m pip install --quiet -c .venv-oldest/constraints.txt -e ".[test]"
	SCIPY_ARRAY_API=1 .venv-oldest/bin/python -m pytest -n 2 --dist worksteal -m smoke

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
