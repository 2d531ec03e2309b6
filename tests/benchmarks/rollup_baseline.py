"""The benchmark's roll-up as one hand-written DuckDB query: rollup_baseline.py FILE [MEMORY].

It prints the units and the sum of each metric over all its rows, to check seqgap's against.
"""

import json
import sys

import duckdb

QUERY = """
WITH units AS (
    SELECT unit, min(time) AS exposed, arg_min(variant, time) AS variant
    FROM {events}
    WHERE experiment = 'checkout' AND time >= '2026-03-02' AND time < '2026-03-16'
    GROUP BY unit
), amounts AS (
    SELECT units.variant, date_trunc('hour', exposed) AS stratum,
        max(CASE WHEN event = 'order' AND time >= exposed THEN 1 ELSE 0 END) AS converted,
        least(sum(CASE WHEN event = 'order' AND time >= exposed THEN revenue ELSE 0 END), 500) y,
        least(sum(CASE WHEN event = 'order' AND time < exposed THEN revenue ELSE 0 END), 500) x,
        sum(CASE WHEN event = 'page' AND time >= exposed THEN ms ELSE 0 END) AS ms,
        sum(CASE WHEN event = 'page' AND time >= exposed THEN 1 ELSE 0 END) AS pages
    FROM units LEFT JOIN (FROM {events} WHERE event IN ('order', 'page')) AS e
        ON e.unit = units.unit
        AND time >= exposed - INTERVAL 7 DAY AND time < exposed + INTERVAL 1 DAY
    GROUP BY units.unit, units.variant, exposed
)
SELECT count(*), sum(converted), sum(y), sum(ms), variant, epoch(stratum),
    var_samp(y), avg(x), var_samp(x), covar_samp(x, y),
    var_samp(ms), avg(pages), var_samp(pages), covar_samp(ms, pages)
FROM amounts GROUP BY variant, stratum
"""
COLUMNS = (
    "columns = {unit: 'TEXT', time: 'TIMESTAMPTZ', event: 'TEXT', experiment: 'TEXT', "
    "variant: 'TEXT', revenue: 'DOUBLE', ms: 'INTEGER'}"
)
READERS = {
    "parquet": "read_parquet('%s')",
    "csv": f"read_csv('%s', header = true, auto_detect = false, {COLUMNS})",
    "jsonl": f"read_ndjson('%s', {COLUMNS})",
}

if __name__ == "__main__":
    path, *memory = sys.argv[1:]
    settings = {"temp_directory": f"{path}.spill", "preserve_insertion_order": False}
    database = duckdb.connect(config=settings | dict(zip(["memory_limit"], memory, strict=False)))
    database.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
    query = QUERY.format(events=READERS[path.rpartition(".")[2]] % path)
    totals = database.execute(query).fetchall()
    print(json.dumps([float(sum(row[place] for row in totals)) for place in range(4)]))
