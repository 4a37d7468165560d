PYTHON ?= python3
JOBS ?= 2
BASE ?= HEAD
COMMIT ?= HEAD
BIN := .venv/bin
# The tests start many processes, each of which would compile its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: quick test tutorials docs lint types compare record clean

quick: .venv/installed
	$(BIN)/gnet run quick --jobs $(JOBS)

test: .venv/installed-dev
	$(BIN)/python -m pytest --numprocesses $(JOBS) --dist worksteal

tutorials: .venv/installed-dev
	$(BIN)/python -m pytest --numprocesses $(JOBS) -m tutorial tests/test_tutorials.py

docs: .venv/installed-dev
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/site

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports

types: .venv/installed-dev
	$(BIN)/mypy

compare: .venv/installed-dev
	$(BIN)/python tests/benchmarks/compare.py '$(BASE)' -k '$(K)'

record: .venv/installed-dev
	$(BIN)/python tests/benchmarks/compare.py --record '$(COMMIT)'

clean:
	rm -rf .compare
	find gnet baselines -name '*.nb[ic]' -delete

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch .venv/installed $@
