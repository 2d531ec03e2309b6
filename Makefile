# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
PARALLEL := -n auto --maxprocesses 4 --dist loadfile
PROJECTS := pyproject.toml clients/python/pyproject.toml
# Between them, these use every dependency.
SMOKE := tests/api/test_conventions.py tests/api/test_openapi.py tests/api/test_plans.py \
	tests/api/test_sessions.py tests/api/test_trials.py tests/cli/test_analyze.py tests/cli/test_plan.py \
	tests/experiments/test_events.py tests/experiments/test_routes.py tests/files/test_cells.py \
	tests/files/test_table.py tests/files/test_trials.py tests/files/test_variants.py tests/releases \
	tests/rollup/test_replay.py tests/rollup/test_sync.py tests/storage tests/web/test_site.py \
	tests/webhooks/test_delivery.py
ENGINES ?= chdb,clickhouse,spark,trino

# Each of the tests' many servers would otherwise compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow test-lowest test-warehouses lint validate chaos bench

run: .venv/.run
	$(BIN)/seqgap serve $(ARGS)

test: .venv/.dev
	$(BIN)/pytest $(PARALLEL) -m 'not slow' $(ARGS)

# These often wait on timers and downloads, so three workers keep two cores busy.
test-slow: .venv/.dev
	$(BIN)/pytest -n 3 --dist loadfile -m slow $(ARGS)

test-lowest: .venv-lowest/.ready
	.venv-lowest/bin/pytest $(PARALLEL) -m 'not slow' $(SMOKE) $(ARGS)

test-warehouses: .venv-warehouses/.ready $(if $(findstring trino,$(ENGINES)),.trino/.ready)
	SEQGAP_TEST_ENGINES=$(ENGINES) SPARK_LOCAL_IP=127.0.0.1 \
		TRINO_HOME=$(CURDIR)/.trino/opt/trino-server \
		.venv-warehouses/bin/pytest --timeout 900 $(ARGS) \
		tests/rollup/test_cases.py tests/rollup/test_sync.py tests/rollup/test_warehouse_totals.py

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

.venv-warehouses/.ready: $(PROJECTS)
	$(PYTHON) -m venv .venv-warehouses
	.venv-warehouses/bin/pip install --quiet --disable-pip-version-check \
		-e '.[chdb,clickhouse,spark,trino]' pytest pytest-timeout
	@touch $@

.trino/.ready:
	micromamba create --quiet --yes --prefix $(CURDIR)/.trino --channel conda-forge trino-server=434
	@touch $@

# The benchmark's peers are never dependencies: one pins numpy < 2 and the other is AGPL.
.venv-peers/.ready:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet --disable-pip-version-check gbstats==0.8.0 sequential-analysis==0.4.0
	@touch $@
