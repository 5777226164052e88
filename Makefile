PYTHON ?= python3
BIN := .venv/bin
PIP_FLAGS ?=

.PHONY: demo test test-bounds test-install lint

demo: .venv/learn
	$(BIN)/boardgym tournament Blokus-7x7 alphazero:simulations=100 ppo perfect mcts minimax greedy random \
		--openings balanced

test: .venv/dev
	$(BIN)/pytest -n 2 --dist worksteal

test-bounds: .venv/dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -n 2 --dist worksteal tests/games tests/jit tests/baselines \
		tests/search tests/alphazero/test_selfplay.py

test-install:
	PYTHON=$(PYTHON) .ci/installs

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/learn: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) -c constraints.txt -e '.[learn]'
	touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PIP_FLAGS) -c constraints.txt -e '.[learn,ray,tune,dev]'
	touch $@ .venv/learn
