"""The drivers of the engines that `seqgap sync` connects to."""

import glob
import re
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import SplitResult, parse_qsl, unquote, urlsplit

import msgspec
from sqlglot import exp

from seqgap.errors import InvalidInput
from seqgap.experiments.rollup.dialects import Expression
from seqgap.warehouse.connection import Field, Rows, Warehouse

_DATA_FILE = re.compile(r".*\.(parquet|pq)", re.IGNORECASE)


class DuckDB(Warehouse):
    """A database file or Parquet files, which are then the table `events`.

    The URL's parameters are DuckDB's settings.
    """

    engine, dialect_name = "DuckDB", "duckdb"

    def table(self, name: str) -> Expression:
        if _DATA_FILE.fullmatch(name) or "/" in name:
            return parquet_files([_parquet_pattern(name)])
        return super().table(name)

    def _connect(self, url: SplitResult) -> None:
        duckdb = self._driver("duckdb", "duckdb")
        path, files = _local_path(url), None
        if path and (_DATA_FILE.fullmatch(path) or Path(path).is_dir()):
            path, files, self.only_table = "", parquet_files([_parquet_pattern(path)]), "events"
        self._spill = TemporaryDirectory(prefix="seqgap-")
        settings = {"temp_directory": self._spill.name, "preserve_insertion_order": "false"}
        settings |= parse_qsl(url.query)
        self._database = duckdb.connect(path or ":memory:", read_only=bool(path), config=settings)
        self._database.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
        if files is not None:
            self._run(f"CREATE VIEW events AS SELECT * FROM {self.dialect.render(files)}")

    def _run(self, query: str) -> Rows:
        rows: Rows = self._database.execute(query).fetchall()
        return rows

    def _fields(self, query: str) -> list[Field]:
        return [Field(*row[:2]) for row in self._run(f"DESCRIBE {query}")]

    def _close(self) -> None:
        self._database.close()
        self._spill.cleanup()


def parquet_files(patterns: list[str]) -> Expression:
    by_name = exp.EQ(this=exp.var("union_by_name"), expression=exp.true())
    files = exp.Anonymous(this="read_parquet", expressions=[exp.convert(patterns), by_name])
    return exp.Table(this=files)


def _parquet_pattern(path: str) -> str:
    return f"{glob.escape(path.rstrip('/'))}/**/*.parquet" if Path(path).is_dir() else path


def _local_path(url: SplitResult) -> str:
    """After three slashes, SQLAlchemy has a relative path and a file URL an absolute one."""
    path = unquote(url.netloc + url.path)
    if path in ("", "/", ":memory:", "/:memory:"):
        return ""
    for each in (path.removeprefix("/"), path):
        if Path(each).exists() or next(glob.iglob(each, recursive=True), None):
            return each
    raise InvalidInput("unreadable_file", f"there is no file {path.removeprefix('/')!r}.")


class PostgreSQL(Warehouse):
    engine, dialect_name = "PostgreSQL", "postgres"

    def _connect(self, url: SplitResult) -> None:
        psycopg = self._driver("psycopg", "postgres")
        wait = {} if "connect_timeout" in url.query else {"connect_timeout": 20}
        address = f"postgresql://{url.netloc}{url.path}?{url.query}".removesuffix("?")
        self._connection = psycopg.connect(address, prepare_threshold=None, **wait)
        # One transaction, so that all queries see the same rows, also behind a pooler.
        self._connection.execute(
            "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY; "
            "SET LOCAL TimeZone = 'UTC'; SET LOCAL standard_conforming_strings = on; "
            "SET LOCAL extra_float_digits = 3; SET LOCAL jit = off"
        )

    def _run(self, query: str) -> Rows:
        rows: Rows = self._connection.execute(query).fetchall()
        return rows

    def _fields(self, query: str) -> list[Field]:
        columns = self._connection.execute(query).description
        return [Field(column.name, column.type_display) for column in columns]

    def _close(self) -> None:
        self._connection.close()


class Trino(Warehouse):
    """With a password or a token, or on port 443, the connection is HTTPS."""

    engine, dialect_name = "Trino", "trino"

    def _connect(self, url: SplitResult) -> None:
        trino = self._driver("trino", "trino")
        user, options, auth = unquote(url.username or "seqgap"), dict(parse_qsl(url.query)), None
        if url.password:
            auth = trino.auth.BasicAuthentication(user, unquote(url.password))
        elif "access_token" in options:
            auth = trino.auth.JWTAuthentication(options.pop("access_token"))
        is_secure = auth is not None or url.port == 443
        names = [unquote(part) for part in url.path.split("/") if part]
        settings = {
            "host": url.hostname,
            "port": url.port or (443 if is_secure else 8080),
            "http_scheme": "https" if is_secure else "http",
            "source": "seqgap",
            **dict(zip(("catalog", "schema"), names, strict=False)),
        }
        self._connection = trino.dbapi.connect(
            **settings | options, user=user, auth=auth, timezone="UTC"
        )
        self._run("SELECT 1")

    def _run(self, query: str) -> Rows:
        rows: Rows = self._connection.cursor().execute(query).fetchall()
        return rows

    def _fields(self, query: str) -> list[Field]:
        cursor = self._connection.cursor().execute(query)
        cursor.fetchall()
        return [Field(*column[:2]) for column in cursor.description]

    def _close(self) -> None:
        self._connection.close()


class ClickHouse(Warehouse):
    """A server, by its HTTP interface."""

    engine, dialect_name = "ClickHouse", "clickhouse"

    def _connect(self, url: SplitResult) -> None:
        driver = self._driver("clickhouse_connect", "clickhouse")
        self._client = driver.get_client(dsn=url.geturl(), send_receive_timeout=86_400)

    def _answer(self, query: str) -> bytes:
        answer: bytes = self._client.raw_query(query, fmt="JSONCompact")
        return answer

    def _run(self, query: str) -> Rows:
        answer = msgspec.json.decode(self._answer(query))
        # A failure after the first rows comes inside a reply that began as a success.
        if "exception" in answer:
            raise RuntimeError(answer["exception"])
        rows: Rows = answer["data"]
        return rows

    def _fields(self, query: str) -> list[Field]:
        return [Field(*row[:2]) for row in self._run(f"DESCRIBE ({query})")]

    def _close(self) -> None:
        self._client.close()


class EmbeddedClickHouse(ClickHouse):
    """ClickHouse's engine in this process, on a folder of its data or on none."""

    engine = "chDB"

    def _connect(self, url: SplitResult) -> None:
        self._client = self._driver("chdb.session", "chdb").Session(_local_path(url) or None)

    def _answer(self, query: str) -> bytes:
        answer: bytes = self._client.query(query, "JSONCompact").bytes()
        return answer


class Spark(Warehouse):
    """Spark Connect at sc://, or a master at spark://. The parameters are Spark's settings."""

    engine, dialect_name = "Spark", "spark"

    def _connect(self, url: SplitResult) -> None:
        self._secrets.update(re.findall(r";token=([^;]+)", url.path))
        builder = self._driver("pyspark.sql", "spark").SparkSession.builder
        if url.scheme == "sc":
            builder = builder.remote(f"sc://{url.netloc}{url.path}")
        else:
            builder = builder.appName("seqgap").config("spark.ui.showConsoleProgress", "false")
            if url.netloc:
                is_local = url.netloc == "local"
                builder = builder.master("local[*]" if is_local else f"spark://{url.netloc}")
        for name, value in parse_qsl(url.query):
            builder = builder.config(name, value)
        self._session = builder.getOrCreate()
        self._session.conf.set("spark.sql.session.timeZone", "UTC")
        # Spark would replace ${name} even inside a literal, and may not read its escapes.
        self._session.conf.set("spark.sql.variable.substitute", "false")
        self._session.conf.set("spark.sql.parser.escapedStringLiterals", "false")

    def _run(self, query: str) -> Rows:
        rows: Rows = self._session.sql(query).collect()
        return rows

    def _fields(self, query: str) -> list[Field]:
        return [Field(*column) for column in self._session.sql(query).dtypes]

    def _close(self) -> None:
        self._session.stop()


_SCHEMES: dict[str, type[Warehouse]] = {
    "duckdb": DuckDB,
    "postgresql": PostgreSQL,
    "postgres": PostgreSQL,
    "trino": Trino,
    "clickhouse": ClickHouse,
    "chdb": EmbeddedClickHouse,
    "spark": Spark,
    "sc": Spark,
}


def connect(address: str) -> Warehouse:
    try:
        url = urlsplit(address.strip())
        # SQLAlchemy's URLs name a driver after a plus.
        url = url._replace(scheme=url.scheme.partition("+")[0])
        is_local = url.scheme in ("duckdb", "chdb")
        is_whole = is_local or ("@" not in url.path + url.fragment and url.port != 0)
    except ValueError:
        url, is_whole = urlsplit(""), False
    if not is_whole:
        raise InvalidInput(
            "invalid_warehouse",
            "cannot read the warehouse's URL. Check its port, and in a password write / as %2F, "
            "? as %3F, # as %23 and @ as %40.",
        )
    if url.scheme not in _SCHEMES:
        raise InvalidInput(
            "invalid_warehouse",
            f"the warehouse's URL must start with one of {', '.join(f'{s}://' for s in _SCHEMES)}. "
            "For BigQuery and Snowflake, --print-sql shows the query.",
        )
    return _SCHEMES[url.scheme](url)
