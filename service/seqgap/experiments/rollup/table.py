"""The roll-up over a user's own table, in a warehouse or loaded from files."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Literal, NamedTuple

from sqlglot import exp

from seqgap.design.experiment_time import DAY, moment
from seqgap.experiments.rollup.collect import Collector
from seqgap.experiments.rollup.dialects import Dialect, Expression, select, sql
from seqgap.experiments.rollup.source import Property, Run, Source, Steps
from seqgap.experiments.totals import Totals

# `micros` is a time that is in Unix microseconds already, `nanos` one that DuckDB must cast before
# it can convert it, and `nested` a map, a struct or JSON.
Kind = Literal["text", "integer", "number", "time", "date", "micros", "nanos", "nested", "other"]


class Column(NamedTuple):
    name: str
    kind: Kind
    is_quoted: bool = True

    @property
    def value(self) -> Expression:
        return exp.column(exp.to_identifier(self.name, self.is_quoted), "source")

    @property
    def text(self) -> Expression:
        return self.value if self.kind == "text" else sql("CAST($x AS TEXT)", x=self.value)


class Table(NamedTuple):
    """A table or query, and which of its columns holds what.

    Without `experiment`, every row that has a variant is an exposure. A property that has no column
    in `properties` is a member of `document`. A unit's rows with the same `id` count once.
    `partition` holds each row's date.
    """

    rows: Expression
    unit: Column
    time: Column
    event: Column | None = None
    experiment: Column | None = None
    variant: Column | None = None
    id: Column | None = None
    properties: Mapping[str, Column] = {}
    document: Column | None = None
    partition: Column | None = None


def roll_up_table(source: "TableEvents", run: Run) -> Totals:
    collector = Collector(source, run)
    if source.steps.to > source.steps.after:
        collector.add_units(source.steps.design.metrics, count_units=True)
        collector.add_names()
    return collector.totals()


class TableEvents(Source):
    """Events and exposures, which may be in one table. Each query on them filters on time."""

    def __init__(
        self, steps: Steps, dialect: Dialect, events: Table, exposures: Table | None = None
    ) -> None:
        super().__init__(steps)
        self.dialect, self._events, self._exposures = dialect, events, exposures or events

    def exposures(self, spans: Sequence[int]) -> exp.Select:
        table, steps = self._exposures, self.steps
        assert table.variant is not None
        query = self._between(table, steps.design.schedule.start, steps.exposures_until)
        query.select(exp.alias_(table.variant.text, "shown"), "TRUE AS was_known", copy=False)
        if table.experiment is not None:
            ours = sql("$x = $key", x=table.experiment.text, key=steps.design.key)
            query.where(ours, copy=False)
        known = sql(
            "$variant <> '' AND $unit IS NOT NULL",
            variant=table.variant.text,
            unit=self._unit(table),
        )
        return query.where(known, copy=False)

    def actions(self, since: int, columns: Sequence[Expression]) -> exp.Select:
        table, design = self._events, self.steps.design
        assert table.event is not None
        query = self._between(table, since, self.steps.horizon).select(*columns, copy=False)
        query.where(table.event.text.isin(*design.event_names), copy=False)
        if table.id is None:
            return query
        # The unit is in the partition so that the rows with no id do not make one huge one.
        place = sql(
            "CASE WHEN $id <> '' THEN ROW_NUMBER() OVER (PARTITION BY $id, $unit ORDER BY $time) "
            "ELSE 1 END",
            id=table.id.text,
            unit=table.unit.value,
            time=table.time.value,
        )
        names = ", ".join(query.named_selects)
        copies = query.select(exp.alias_(place, "nth_copy"), copy=False).subquery("copies")
        return select(f"SELECT {names} FROM $copies WHERE nth_copy = 1", copies=copies)

    def is_named(self, event: str) -> Expression:
        assert self._events.event is not None
        return sql("$x = $name", x=self._events.event.text, name=event)

    def property(self, name: str) -> Property:
        column = self._events.properties.get(name)
        if column is None:
            document = self._events.document
            assert document is not None
            as_json = self.dialect.as_json if document.kind == "nested" else "NULLIF($x, '')"
            text = sql(as_json, self.dialect.name, x=document.value)
            return Property.of_text(self.dialect.read_member(text, name), self.dialect)
        if column.kind in ("integer", "number"):
            return Property.of_number(column.value, column.kind == "integer")
        return Property.of_text(column.text, self.dialect)

    def arrivals(self) -> list[exp.Select]:
        steps, queries = self.steps, []
        since = steps.last_horizon if steps.after else steps.design.needed_since
        nothing = sql("''")
        for table in {id(each): each for each in (self._events, self._exposures)}.values():
            names = dict.fromkeys(("action", "test", "shown"), nothing)
            if table is self._events and table.event is not None:
                names["action"] = table.event.text
            if table is self._exposures and table.variant is not None:
                names["shown"], key = table.variant.text, exp.convert(steps.design.key)
                names["test"] = table.experiment.text if table.experiment else key
            columns = [exp.alias_(value, name) for name, value in names.items()]
            queries.append(self._between(table, since, steps.horizon).select(*columns, copy=False))
        return queries

    def _unit(self, table: Table) -> Expression:
        if self._events.unit.kind == self._exposures.unit.kind == "integer":
            return table.unit.value
        return sql("NULLIF($x, '')", x=table.unit.text)

    def latest(self, now: int) -> exp.Select:
        """The time of the last event from the last horizon until `now`, or NULL."""
        rows = self._between(self._events, self.steps.last_horizon, now)
        return select("SELECT MAX(at_us) AS latest FROM $rows", rows=rows.subquery("timed"))

    def _between(self, table: Table, since: int, until: int) -> exp.Select:
        """`who` and `at_us`. The time column is compared as it is, so partitions are skipped."""
        time, is_micros = table.time.value, table.time.kind == "micros"
        ends = [each if is_micros else self._instant(each) for each in (since, until)]
        usual = sql("CAST($x AS TIMESTAMPTZ)", x=time) if table.time.kind == "nanos" else time
        query = select(
            "SELECT $unit AS who, $micros AS at_us FROM $rows "
            "WHERE $time >= $since AND $time < $until",
            unit=self._unit(table),
            micros=time if is_micros else sql(self.dialect.micros, self.dialect.name, x=usual),
            rows=exp.alias_(table.rows, "source", table=True),
            time=time,
            since=ends[0],
            until=ends[1],
        )
        if (day := table.partition) is not None:
            # A day more at each end, as the dates may be those of any time zone.
            first, last = (_date(each, day.kind) for each in (since - DAY, until + DAY))
            query.where(day.value.between(first, last), copy=False)
        return query

    def _instant(self, time: int) -> Expression:
        text = _moment(time).isoformat(" ", "microseconds").removesuffix("+00:00")
        return sql(self.dialect.instant, self.dialect.name, x=text, zoned=f"{text}+00:00")


def _moment(time: int) -> datetime:
    return moment(max(time, 0))


def _date(time: int, kind: Kind) -> Expression:
    return sql("$x" if kind == "text" else "CAST($x AS DATE)", x=_moment(time).date().isoformat())
