"""What every warehouse presents: its dialect, a way to run a query, and a query's columns."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from types import ModuleType
from typing import Any, ClassVar, NamedTuple, Self
from urllib.parse import SplitResult, parse_qsl, unquote

from sqlglot import exp
from sqlglot.errors import SqlglotError

from seqgap.errors import InvalidInput, SeqgapError, Unavailable
from seqgap.experiments.rollup.dialects import DIALECTS, Dialect, Expression
from seqgap.experiments.rollup.table import Kind

Rows = Sequence[Sequence[Any]]

# Each engine's names for its types, in lower case and without ClickHouse's wrappers.
_KINDS: dict[Kind, str] = {
    "nested": r"(jsonb?|map|struct|row|tuple|object)\b.*",
    "text": r"(text|varchar|string)(\(\d+\))?",
    "integer": r"u?(tiny|small|big|huge)?int(eger|\d+)?|(decimal|numeric)\(\d+(, ?0)?\)",
    "number": r"(double|real|float\d*|decimal\d*|numeric)\b[^[]*",
    "nanos": r"timestamptz_ns",
    "time": r"(timestamp|datetime)[^[]*",
    "date": r"date(32)?",
}
_SECRET = re.compile(r"pass|pwd|token|secret|key", re.IGNORECASE)
_LONGEST_MESSAGE = 500


class Field(NamedTuple):
    """A column, and its type in the engine's own words."""

    name: str
    type: str

    @property
    def kind(self) -> Kind:
        name = self.type.lower()
        while wrapped := re.fullmatch(r"(?:nullable|lowcardinality)\((.*)\)", name):
            name = wrapped[1]
        return next((kind for kind, form in _KINDS.items() if re.fullmatch(form, name)), "other")


class Warehouse(ABC):
    """A connection that only reads, in UTC. Its errors name the cause and show no password."""

    engine: ClassVar[str]
    dialect_name: ClassVar[str]
    # If the URL itself names the events.
    only_table: str | None = None

    def __init__(self, url: SplitResult) -> None:
        secrets = [url.password, *(v for k, v in parse_qsl(url.query) if _SECRET.search(k))]
        self._secrets = {form for each in secrets if each for form in (each, unquote(each))}
        with self._reporting(f"cannot connect to {self.engine}"):
            self._connect(url)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        with suppress(Exception):  # A lost connection has had its error already.
            self._close()

    @property
    def dialect(self) -> Dialect:
        return DIALECTS[self.dialect_name]

    def table(self, name: str) -> Expression:
        return table_named(name, self.dialect)

    def run(self, query: str) -> Rows:
        with self._reporting(f"the query failed in {self.engine}"):
            return self._run(query)

    def fields(self, rows: Expression) -> list[Field]:
        query = exp.select("*").from_(exp.alias_(rows, "source", table=True)).limit(0)
        with self._reporting(f"{self.engine} cannot read the events"):
            return self._fields(self.dialect.render(query))

    @abstractmethod
    def _connect(self, url: SplitResult) -> None: ...

    @abstractmethod
    def _run(self, query: str) -> Rows: ...

    @abstractmethod
    def _fields(self, query: str) -> list[Field]: ...

    @abstractmethod
    def _close(self) -> None: ...

    def _driver(self, module: str, extra: str) -> ModuleType:
        try:
            return import_module(module)
        except ImportError as error:
            raise InvalidInput(
                "missing_extra",
                f"{self.engine} needs seqgap's extra '{extra}' ({error}). In seqgap's folder, "
                f"run: pip install '.[{extra}]'",
            ) from None

    @contextmanager
    def _reporting(self, what: str) -> Iterator[None]:
        try:
            yield
        except SeqgapError:
            raise
        except Exception as error:  # The drivers' errors have no other base in common.
            cause = str(error) or type(error).__name__
            for secret in sorted(self._secrets, key=len, reverse=True):
                cause = cause.replace(secret, "***")
            # Engines go on to quote the query, or their own stack.
            cause = re.split(r"\n\s*(?:LINE \d|JVM stack|at \w|Stack trace|== SQL)", cause)[0]
            cause = " ".join(cause.split())[:_LONGEST_MESSAGE]
            raise Unavailable("warehouse_failed", f"{what}: {cause}") from None


def table_named(name: str, dialect: Dialect) -> Expression:
    try:
        table = exp.to_table(name, dialect=dialect.name)
    except (SqlglotError, ValueError):
        table = None
    if table is None or table.alias or not isinstance(table.this, exp.Identifier):
        raise InvalidInput(
            "invalid_table",
            f"{name!r} is not a table's name. Write it as the engine does, such as "
            "analytics.events, or give a query instead.",
        )
    return table


def query_as_table(text: str) -> Expression:
    """The user's SQL is in the engine's own dialect, and goes to it untouched."""
    # SQLGlot would look inside a subquery, but not inside a table's name. The new line ends any
    # comment on the last one.
    query = text.strip().rstrip("; \t\r\n")
    return exp.Table(this=exp.Var(this=f"({query}\n)"))
