"""`seqgap replay` and `seqgap sync` on large files, beside a hand-written DuckDB query.

Both sides are whole commands, timed from their start. For a quick look, shrink the files with
SEQGAP_BENCH_SCALE=0.1.
"""

import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import duckdb

from seqgap.design.experiment import parse_experiment
from seqgap.experiments.rollup.source import Steps
from seqgap.experiments.rollup.table import roll_up_table
from seqgap.warehouse.columns import ColumnNames
from seqgap.warehouse.engines import connect
from seqgap.warehouse.tables import inspect

EVENTS = int(10_000_000 * float(os.environ.get("SEQGAP_BENCH_SCALE", "1")))
EVENTS_PER_UNIT, MEMORY, DEADLINE = 10, "4GiB", "2026-03-17T00:00:00Z"
# The last metric's burn-in is never reached, so all 360 looks are taken.
DESIGN = {
    "key": "checkout",
    "variants": ["control", "new"],
    "starts_at": "2026-03-02T00:00:00Z",
    "ends_at": "2026-03-16T00:00:00Z",
    "metrics": [
        {"id": "conversion", "event": "order", "lift": 0.001},
        {"id": "revenue", "event": "order", "kind": "sum", "property": "revenue", "lift": 0.001}
        | {"cap": 500, "lookback": "P7D"},
        {"id": "latency", "event": "page", "kind": "sum", "property": "ms", "direction": "down"}
        | {"per": {"event": "page", "kind": "count"}, "role": "guardrail", "margin": 0.001}
        | {"burn_in": 10**12},
    ],
}
# One for each variant, stratum and step, and four names. A stratum's units enter at two steps, as
# those exposed exactly on the hour come one step early. Small files lack some of those.
MOST_ROWS = 2 * (14 * 24) * 2 + 4
# Each unit has an exposure, and then pages and orders from two days before it to two days after.
# Hashes stand in for random numbers, so the files are the same however many threads write them.
_GENERATE = f"""
SELECT 'user-' || lower(hex(hash(who))) AS unit,
    to_timestamp(1772409600 + who * 1209600 // ({{events}} // {EVENTS_PER_UNIT}))
        + to_milliseconds(CASE WHEN is_exposure THEN 0
            ELSE (hash(n, 1) % 345600000)::BIGINT - 172800000 END) AS time,
    CASE WHEN is_exposure THEN NULL WHEN hash(n, 2) % 20 = 0 THEN 'order' ELSE 'page' END AS event,
    CASE WHEN is_exposure THEN 'checkout' END AS experiment,
    CASE WHEN is_exposure THEN ['control', 'new'][1 + (hash(who, 3) % 2)::INT] END AS variant,
    CASE WHEN event = 'order' THEN (hash(n, 4) % 30000) / 100 END AS revenue,
    CASE WHEN event = 'page' THEN 80 + (hash(n, 5) % 800)::INT END AS ms
FROM (
    SELECT range AS n, n // {EVENTS_PER_UNIT} AS who, n % {EVENTS_PER_UNIT} = 0 AS is_exposure
    FROM range({{events}})
)
ORDER BY time
"""


class Cost(NamedTuple):
    seconds: float
    mebibytes: float


def write_events(folder, events, suffix):
    """A file in the order of time, as a log would be."""
    path = Path(folder, f"events-{events}.{suffix}")
    if not path.exists():
        with duckdb.connect(config={"memory_limit": MEMORY, "temp_directory": str(folder)}) as db:
            db.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
            db.execute(f"COPY ({_GENERATE.format(events=events)}) TO '{path}'")
    return path


def _timed(*arguments):
    """The command's cost and its output. GNU time gives its own peak, and not its parent's."""
    command = ["/usr/bin/time", "-f", "%M", sys.executable, *map(str, arguments)]
    started = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True)
    seconds = time.perf_counter() - started
    assert done.returncode == 0, done.stderr
    return Cost(seconds, int(done.stderr.split()[-1]) / 1024), json.loads(done.stdout)


def side_by_side(run, path, command, arguments, memory=()):
    """The costs of seqgap and of the query, which must agree on the totals."""
    design = run.folder / "design.json"
    design.write_text(json.dumps(DESIGN))
    totals = []

    def ours():
        flags = "--to", DEADLINE, "--json"
        cost, result = _timed("-m", "seqgap", command, design, *arguments, *flags)
        arms = [each["arms"].values() for each in result["results"]]
        sums = [sum(arm["count"] * arm["mean"] for arm in both) for both in arms]
        totals.append([sum(arm["count"] for arm in arms[0]), *sums])
        return cost

    def theirs():
        cost, found = _timed(Path(__file__).with_name("rollup_baseline.py"), path, *memory)
        assert all(map(math.isclose, found, totals[-1])), (found, totals[-1])
        return cost

    return run.alternate(ours, theirs)


def replay(run):
    for suffix, name in (("parquet", "Parquet"), ("csv", "CSV"), ("jsonl", "JSON Lines")):
        path = write_events(run.folder, EVENTS, suffix)
        ours, theirs = side_by_side(run, path, "replay", [path])
        work = f"`replay` of {EVENTS:,} events in {name}"
        run.row(f"{work}, beside one query", ours.seconds, theirs.seconds, "s", at_most=3)
        run.row("its memory, beside 1 GiB", ours.mebibytes, 1024, "MiB", at_most=1)
        path.unlink()


def sync(run):
    costs, rows = [], []
    for events in (EVENTS, 10 * EVENTS):
        path = write_events(run.folder, events, "parquet")
        url = f"duckdb:///{path}?memory_limit={MEMORY}"
        costs.append(side_by_side(run, path, "sync", ["--warehouse", url], [MEMORY]))
        rows.append(rows_that_leave(url))
        path.unlink()
    (small, _), (large, query) = costs
    work = f"`sync` of {10 * EVENTS:,} events in Parquet under {MEMORY}, beside one query"
    note = f"{large.mebibytes:,.0f} MiB at its peak"
    run.row(work, large.seconds, query.seconds, "s", at_most=2, note=note)
    run.row("the same, beside a tenth of the events", large.seconds, small.seconds, "s", at_most=12)
    work, note = (
        "rows that leave the warehouse, beside the design's limit",
        f"{rows[0]:,} for a tenth",
    )
    run.row(work, rows[1], MOST_ROWS, "rows", at_most=1, note=note)


def rows_that_leave(url):
    design, counts = parse_experiment(DESIGN, 0), []

    def counted(query):
        rows = warehouse.run(query)
        counts.append(len(rows))
        return rows

    with connect(url) as warehouse:
        tables = inspect(warehouse, design, ColumnNames(), warehouse.table("events"))
        roll_up_table(tables.source(Steps(design, 0, design.schedule.last)), counted)
    return sum(counts)
