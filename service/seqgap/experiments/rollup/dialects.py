"""Building SQL trees, and the few scalar functions that SQLGlot cannot carry between engines."""

import functools
from typing import NamedTuple

import sqlglot
from sqlglot import exp

Expression = exp.Expr
Value = Expression | str | int | float


@functools.lru_cache(maxsize=512)
def _parsed(template: str, dialect: str | None) -> Expression:
    return sqlglot.parse_one(template, read=dialect)


def sql(template: str, dialect: str | None = None, /, **values: Value) -> Expression:
    """The tree of `template`, with a value for each `$name`.

    Text and numbers become literals, so nothing that a user wrote is ever parsed as SQL.
    """

    def fill(node: Expression) -> Expression:
        if not (isinstance(node, exp.Column | exp.Table) and node.name.startswith(_SLOT)):
            return node
        value = values[node.name.removeprefix(_SLOT)]
        if not isinstance(value, Expression):
            return exp.convert(value)
        is_operation = isinstance(value, exp.Binary | exp.Not | exp.Predicate)
        if isinstance(node, exp.Table) and node.alias:
            return exp.alias_(value, node.alias, table=True)
        if isinstance(value, exp.Subquery) and isinstance(node, exp.Table):
            return value
        return exp.paren(value) if is_operation else value.copy()

    return _parsed(template.replace("$", _SLOT), dialect).transform(fill)


def select(template: str, dialect: str | None = None, /, **values: Value) -> exp.Select:
    query = sql(template, dialect, **values)
    assert isinstance(query, exp.Select)
    return query


_SLOT = "slot__"
# A decimal number that a double can hold.
_NUMBER = r"^\s*[+-]?([0-9]{1,60}([.][0-9]{0,60})?|[.][0-9]{1,60})([eE][+-]?0?[0-9]{1,2})?\s*$"


class Dialect(NamedTuple):
    """An engine's name in SQLGlot, and its templates over the value `$x`."""

    name: str
    # A timestamp as Unix microseconds. One with no zone is in UTC.
    micros: str = ""
    # The text `2026-03-02 00:00:00.000000` in UTC, or `$zoned` with `+00:00`, as a timestamp.
    instant: str = "$zoned"
    # Text as a double, or NULL.
    number: str = "TRY_CAST($x AS DOUBLE)"
    # The member `$key` of a JSON object as text, or NULL.
    member: str = ""
    # A map, a struct or the engine's own JSON type, as what `member` reads.
    as_json: str = "$x"
    pretty: bool = False

    def render(self, query: Expression) -> str:
        strict = sqlglot.ErrorLevel.RAISE
        return query.sql(self.name, unsupported_level=strict, pretty=self.pretty, copy=False)

    def read_number(self, text: Expression) -> Expression:
        return sql(self.number, self.name, x=text, pattern=_NUMBER)

    def read_member(self, document: Expression, key: str) -> Expression:
        pointer = "/" + key.replace("~", "~0").replace("/", "~1")
        return sql(self.member, self.name, x=document, key=key, pointer=pointer)


DIALECTS = {
    "sqlite": Dialect(
        "sqlite",
        # Beside a CAST, SQLite turns text into a number only if all of it is one.
        number="CASE WHEN CAST($x AS REAL) = $x THEN CAST($x AS REAL) END",
        # A JSON path cannot spell every key, so the members are searched.
        member="(SELECT CASE WHEN m.type IN ('true', 'false') THEN m.type ELSE m.value END "
        "FROM JSON_EACH($x) AS m WHERE m.key = $key)",
    ),
    "duckdb": Dialect(
        "duckdb",
        micros="EPOCH_US($x)",
        # DuckDB would read 1_000 as a number.
        number="TRY_CAST(REPLACE($x, '_', '?') AS DOUBLE)",
        member="CAST($x AS JSON) ->> $pointer",
    ),
    "postgres": Dialect(
        "postgres",
        micros="CAST(EXTRACT(EPOCH FROM $x) * 1000000 AS BIGINT)",
        number="CASE WHEN $x ~ $pattern THEN CAST($x AS DOUBLE PRECISION) END",
        member="JSON_EXTRACT_PATH_TEXT(CAST($x AS JSON), $key)",
    ),
    "trino": Dialect(
        "trino",
        micros="CAST(ROUND(TO_UNIXTIME($x) * 1000000) AS BIGINT)",
        instant="CAST($zoned AS TIMESTAMP(6) WITH TIME ZONE)",
        number="CASE WHEN REGEXP_LIKE($x, $pattern) THEN TRY_CAST(TRIM($x) AS DOUBLE) END",
        member="TRY(CAST(ELEMENT_AT(CAST(JSON_PARSE($x) AS MAP(VARCHAR, JSON)), $key) AS VARCHAR))",
        as_json="JSON_FORMAT(CAST($x AS JSON))",
    ),
    "clickhouse": Dialect(
        "clickhouse",
        micros="toUnixTimestamp64Micro(toDateTime64($x, 6, 'UTC'))",
        instant="toDateTime64($x, 6, 'UTC')",
        number="CASE WHEN match($x, $pattern) THEN toFloat64OrNull(trimBoth($x)) END",
        member="JSONExtract(ifNull($x, '{}'), $key, 'Nullable(String)')",
        as_json="toJSONString($x)",
    ),
    "spark": Dialect(
        "spark",
        micros="UNIX_MICROS(CAST($x AS TIMESTAMP))",
        instant="CAST($zoned AS TIMESTAMP)",
        number="CASE WHEN $x RLIKE $pattern THEN TRY_CAST($x AS DOUBLE) END",
        member="TRY_ELEMENT_AT(FROM_JSON($x, 'map<string, string>'), $key)",
        as_json="TO_JSON($x)",
    ),
    "bigquery": Dialect(
        "bigquery",
        micros="UNIX_MICROS($x)",
        instant="CAST($zoned AS TIMESTAMP)",
        number="SAFE_CAST($x AS FLOAT64)",
    ),
    "snowflake": Dialect(
        "snowflake",
        micros="DATE_PART(EPOCH_MICROSECOND, $x)",
        instant="CAST($zoned AS TIMESTAMP_TZ)",
    ),
}
