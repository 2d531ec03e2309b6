"""A scratch database in each engine, and ways to put events in it.

DuckDB and PostgreSQL always run. `make test-warehouses` names the others in SEQGAP_TEST_ENGINES.
"""

import json
import os
import uuid
from contextlib import contextmanager
from datetime import datetime

import duckdb
import pyarrow as pa
import pyarrow.parquet

from tests.conftest import empty_schema
from tests.rollup import servers

ENGINES = os.environ.get("SEQGAP_TEST_ENGINES", "duckdb,postgres").split(",")
# Not UTC, nor a whole number of hours from it.
ZONE = "America/St_Johns"


def arrow(events, properties="json", zoned=True):
    """The events with their properties as one column of JSON text, or as columns."""
    times = [datetime.fromisoformat(event["time"]) for event in events]
    time = pa.array(times, pa.timestamp("us", "UTC"))
    table = {"time": time if zoned else time.cast(pa.timestamp("us"))}
    for name in ("unit", "event", "experiment", "variant", "id"):
        table[name] = pa.array([event.get(name) for event in events], pa.string())
    found = [event.get("properties") for event in events]
    if properties == "json":
        table["properties"] = pa.array([each and json.dumps(each) for each in found], pa.string())
        return pa.table(table)
    for name in sorted({name for each in found for name in each or ()}):
        values = [(each or {}).get(name) for each in found]
        if any(isinstance(value, str) for value in values):
            values = [None if value is None else str(value) for value in values]
        table[name] = pa.array(values)
    return pa.table(table)


class Scratch:
    """`load` makes a table of an Arrow table, and gives its name."""

    def __init__(self, engine, url, folder, create):
        self.engine, self.url, self._folder, self._create = engine, url, folder, create

    def load(self, table):
        name = f"t{uuid.uuid4().hex}"
        path = self._folder / f"{name}.parquet"
        pyarrow.parquet.write_table(table, path)
        return self._create(name, table, path) or name


def _columns(table, text, zoned, naive):
    names = {"string": text, "int64": "BIGINT", "double": "DOUBLE PRECISION", "bool": "BOOLEAN"}
    names |= {"timestamp[us, tz=UTC]": zoned, "timestamp[us]": naive, "date32[day]": "DATE"}
    return [('"' + f.name.replace('"', '""') + '"', names[str(f.type)]) for f in table.schema]


@contextmanager
def _duckdb(folder):
    def create(name, table, path):
        with duckdb.connect(folder / "events.db") as database:
            database.execute(f"CREATE TABLE {name} AS FROM read_parquet(?)", [str(path)])

    yield f"duckdb:///{folder}/events.db", create


@contextmanager
def _postgres(folder):
    def create(name, table, path):
        import psycopg

        columns = ", ".join(map(" ".join, _columns(table, "text", "timestamptz", "timestamp")))
        with psycopg.connect(url, autocommit=True) as connection:
            connection.execute(f"CREATE TABLE {name} ({columns})")
            with connection.cursor().copy(f"COPY {name} FROM STDIN") as copy:
                for row in table.to_pylist():
                    copy.write_row(list(row.values()))
            connection.execute(f"ANALYZE {name}")

    with empty_schema() as url:
        yield f"{url}%20-cTimeZone%3D{ZONE}", create


@contextmanager
def _trino(folder):
    import trino

    def create(name, table, path):
        # As one literal, since Trino is slow to plan a long VALUES.
        rows = [
            [cell if cell is None else str(cell) for cell in row.values()]
            for row in table.to_pylist()
        ]
        text = json.dumps(rows).replace("'", "''")
        columns = _columns(table, "varchar", "timestamp(6) with time zone", "timestamp(6)")
        casts = [f"CAST(r[{n}] AS {kind}) AS {name}" for n, (name, kind) in enumerate(columns, 1)]
        query = (
            f"CREATE TABLE {name} AS SELECT {', '.join(casts)} FROM (VALUES '{text}') AS v (text), "
            "UNNEST(CAST(JSON_PARSE(text) AS ARRAY(ARRAY(VARCHAR)))) AS u (r)"
        )
        with trino.dbapi.connect("127.0.0.1", port, "test", None, "memory", "default") as database:
            database.cursor().execute(query).fetchall()

    with servers.trino(folder, ZONE) as port:
        yield f"trino://test@127.0.0.1:{port}/memory/default", create


@contextmanager
def _chdb(folder):
    from chdb.session import Session

    def create(name, table, path):
        with Session(str(folder / "data")) as session:
            session.query(servers.merge_tree(name, path, ZONE))

    (folder / "data").mkdir()
    yield f"chdb:///{folder}/data", create


@contextmanager
def _clickhouse(folder):
    def create(name, table, path):
        run(servers.merge_tree(name, path, ZONE))

    with servers.clickhouse_over_http(folder) as (port, run):
        yield f"clickhouse://default@127.0.0.1:{port}/default", create


@contextmanager
def _spark(folder):
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.sql.shuffle.partitions": 2,
        "spark.sql.session.timeZone": ZONE,
        "spark.sql.warehouse.dir": folder / "warehouse",
    }
    query = "&".join(f"{name}={value}" for name, value in settings.items())
    yield f"spark://local?{query}", lambda name, table, path: f"parquet.`{path}`"


@contextmanager
def scratch(engine, folder):
    starts = [_duckdb, _postgres, _trino, _chdb, _clickhouse, _spark]
    with {start.__name__[1:]: start for start in starts}[engine](folder) as (url, create):
        yield Scratch(engine, url, folder, create)
