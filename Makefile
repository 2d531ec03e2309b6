# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
PARALLEL := -n auto --maxprocesses 4 --dist loadfile
PROJECTS := pyproject.toml clients/python/pyproject.toml
# Between them, these use every dependency.
SMOKE := tests/api/test_conventions.py tests/api/test_openapi.py tests/api/test_plans.py \
	tests/api/test_sessions.py tests/cli tests/client/test_live.py tests/experiments tests/files \
	tests/releases tests/storage tests/web/test_site.py tests/webhooks

# Each of the tests' many servers would otherwise compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow test-lowest lint validate chaos bench

run: .venv/.run
	$(BIN)/seqgap serve $(ARGS)

test: .venv/.dev
	$(BIN)/pytest $(PARALLEL) -m 'not slow' $(ARGS)

test-slow: .venv/.dev
	$(BIN)/pytest $(PARALLEL) -m slow $(ARGS)

test-lowest: .venv-lowest/.ready
	.venv-lowest/bin/pytest $(PARALLEL) -m 'not slow' $(SMOKE) $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

validate: .venv/.dev
	$(BIN)/python -m tests.validation $(ARGS)

chaos: .venv/.dev
	$(BIN)/python -m tests.chaos $(ARGS)

bench: .venv/.dev .venv-peers/.ready
	$(BIN)/python -m tests.benchmarks $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "seqgap needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.run: $(PROJECTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e '.[postgres]' -e clients/python
	@touch $@

.venv/.dev: $(PROJECTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e '.[postgres,dev]' -e clients/python
	@touch .venv/.run $@

# Every direct dependency at its declared lower bound, and all else at its newest.
.venv-lowest/.ready: $(PROJECTS) | .venv/.dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip compile --quiet --python .venv-lowest --no-deps --resolution lowest-direct \
		--extra postgres pyproject.toml > .venv-lowest/bounds.txt
	$(BIN)/uv pip install --quiet --python .venv-lowest --constraint .venv-lowest/bounds.txt \
		-e '.[postgres,dev]' -e clients/python
	@touch $@

# The benchmark's peers are never dependencies: one pins numpy < 2 and the other is AGPL.
.venv-peers/.ready:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet --disable-pip-version-check gbstats==0.8.0 sequential-analysis==0.4.0
	@touch $@
