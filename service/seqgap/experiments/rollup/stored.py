"""The roll-up over the server's own table of events.

It only reads. An experiment remembers its step and the last `seq` that the step saw, and those
two tell which units have entered. Every row is reached through an index, by its time, its
number or its unit, so a step costs the same however long the history is. An expression such as
`seq + 0` keeps a planner from choosing another index than the one that is meant. On PostgreSQL,
`LATERAL (... OFFSET 0)` makes a join look each unit up: without statistics, the planner expects a
single unit, and would read every event for each.
"""

from collections.abc import Sequence

from sqlglot import exp

from seqgap.design.experiment import ExperimentDesign
from seqgap.experiments.rollup import queries
from seqgap.experiments.rollup.collect import Collector
from seqgap.experiments.rollup.dialects import DIALECTS, Expression, Value, select, sql
from seqgap.experiments.rollup.source import Property, Run, Source, Steps
from seqgap.experiments.totals import Totals

# PostgreSQL's statistics lag behind a table that grows quickly, and it would then read all of it.
_INDEXES_ONLY = "SELECT " + ", ".join(
    f"set_config('{name}', 'off', true)"
    for name in (
        "enable_seqscan",
        "enable_bitmapscan",
        "enable_hashjoin",
        "enable_mergejoin",
        "jit",
    )
)


def roll_up_stored(
    design: ExperimentDesign,
    project: str,
    dialect: str,
    run: Run,
    *,
    after: int,
    to: int,
    seen: int,
    upto: int,
) -> tuple[Totals, list[int]]:
    """The totals of the steps above `after` up to `to`, from the events numbered up to `upto`.

    The step `after` saw those up to `seen`. Also gives the numbers of the exposures that came
    too late to change their units, which the caller must mark `late` as it commits the steps.
    """
    if to <= after:
        return Totals(after=after, to=after), []
    source = StoredEvents(Steps(design, after, to), project, dialect, seen, upto)
    collector, late = Collector(source, run), []
    if dialect == "postgres":
        run(_INDEXES_ONLY)
    if after and upto > seen:
        late = [row["seq"] for row in collector.rows(source.late_exposures())]
        source.has_late_exposures = bool(late)
        (actions,) = collector.rows(source.late_actions())
        collector.count(after + 1, "late", len(late) + actions["events"])
    collector.add_units([], count_units=True)
    for span in sorted({metric.span for metric in design.metrics}):
        if design.schedule.start + span <= source.steps.horizon:
            metrics = [metric for metric in design.metrics if metric.span == span]
            collector.add_units(metrics, count_units=False)
    if upto > seen:
        collector.add_names()
    return collector.totals(), late


class StoredEvents(Source):
    """One project's events, up to the number `upto`."""

    def __init__(self, steps: Steps, project: str, dialect: str, seen: int, upto: int) -> None:
        super().__init__(steps)
        self.dialect, self._seen, self._upto = DIALECTS[dialect], seen, upto
        self.has_late_exposures = False
        self._unit = "unit" if steps.design.unit == "user" else "anonymous"
        # As a subquery, so that a project that is newer than the statistics does not seem empty.
        self._values: dict[str, Value] = {
            "project": sql("(SELECT $name)", name=project),
            "key": steps.design.key,
        }

    def exposures(self, spans: Sequence[int]) -> exp.Select:
        (span,) = spans
        steps, schedule = self.steps, self.steps.design.schedule
        since = max(schedule.start, steps.last_horizon - span + 1)
        until = min(schedule.end, steps.horizon - span + 1)
        due = f"c.experiment = $key AND c.time >= {since} AND c.time < {until}"
        ways = [f"c.project = $project AND {due} AND c.seq + 0 <= {self._upto}"]
        if since > schedule.start and self._upto > self._seen:
            ways.append(self._new_exposure("c", min(since, schedule.end)))
        usable = f"x.seq + 0 <= {self._upto}"
        values = {}
        if self.has_late_exposures:
            usable += " AND x.seq + 0 NOT IN ($late)"
            values["late"] = self.late_exposures()
        # A unit that is shown its variant again and again is looked at only the first time.
        repeated = (
            f"SELECT 1 FROM events AS x WHERE {self._exposure_of('x', f'c.{self._unit}')} "
            f"AND x.time < c.time AND x.variant = c.variant AND {usable} LIMIT 1"
        )
        units = " UNION ".join(
            f"SELECT DISTINCT c.{self._unit} AS id FROM events AS c "
            f"WHERE {way} AND ({repeated}) IS NULL"
            for way in ways
        )
        theirs = (
            f"events AS x WHERE {self._exposure_of('x', 'due.id')} "
            f"AND x.time < {steps.exposures_until} AND {usable}"
        )
        if self.dialect.name == "postgres":
            theirs = f"LATERAL (SELECT * FROM {theirs} OFFSET 0) AS x"
        return self._select(
            f"SELECT due.id AS who, x.time AS at_us, x.variant AS shown, "
            f"x.seq <= {self._seen} AS was_known FROM ({units}) AS due CROSS JOIN {theirs}",
            **values,
        )

    def actions(self, since: int, columns: Sequence[Expression]) -> exp.Select:
        # In an outer join, SQLite uses a partial index only if its condition is spelled out.
        query = self._select(
            f"SELECT a.{self._unit} AS who, a.time AS at_us FROM events AS a "
            f"WHERE a.project = $project AND a.{self._unit} IS NOT NULL AND $named "
            f"AND a.seq + 0 <= {self._upto}",
            named=sql("a.event").isin(*self.steps.design.event_names),
        ).select(*columns, copy=False)
        if self.dialect.name == "sqlite":
            # With three event names or more, it would read the whole project for each unit.
            table = next(query.find_all(exp.Table))
            table.set("indexed", exp.to_table(f"events_by_{self._unit}"))
        return query

    def joined(self, rows: exp.Select, alias: str, condition: str) -> Expression:
        plain = super().joined(rows, alias, condition)
        if self.dialect.name != "postgres":
            return plain
        each = select(f"SELECT * FROM $rows WHERE {condition} OFFSET 0", rows=plain)
        name = exp.TableAlias(this=exp.to_identifier(alias))
        return exp.Lateral(this=each.subquery(copy=False), alias=name)

    def is_named(self, event: str) -> Expression:
        return sql("a.event = $name", name=event)

    def property(self, name: str) -> Property:
        return Property.of_text(self.dialect.read_member(sql("a.properties"), name), self.dialect)

    def arrivals(self) -> list[exp.Select]:
        design = self.steps.design
        return [
            self._select(
                f"SELECT a.{self._unit} AS who, a.time AS at_us, a.event AS action, "
                f"a.experiment AS test, a.variant AS shown FROM events AS a WHERE {self._new('a')} "
                f"AND a.time + 0 >= {design.needed_since} "
                f"AND a.time + 0 < {design.schedule.deadline}"
            )
        ]

    def late_exposures(self) -> exp.Select:
        """The new exposures that would have been the first of a unit that has entered."""
        steps = self.steps
        entered = steps.last_horizon - min(metric.span for metric in steps.design.metrics)
        until = min(entered + 1, steps.design.schedule.end)
        return self._select(
            f"SELECT n.seq AS seq FROM events AS n WHERE {self._new_exposure('n', until)} "
            f"AND {self._known_exposure('n')} BETWEEN n.time AND {entered}"
        )

    def late_actions(self) -> exp.Select:
        """The count of new events that belong in a window of a unit that has entered."""
        steps, exposed = self.steps, self._known_exposure("a")
        # Each window's test, turned round: the exposures for which the event would count.
        missed = [
            self._sql(
                f"$match AND {exposed} BETWEEN a.time - {end} + 1 "
                f"AND LEAST(a.time - ({start}), {steps.last_horizon - metric.span})",
                match=queries.matches(self, amount),
            )
            for metric in steps.design.metrics
            for amount, start, end in queries.windows(metric).values()
        ]
        return self._select(
            f"SELECT COUNT(*) AS events FROM events AS a WHERE {self._new('a')} "
            f"AND a.time + 0 < {steps.last_horizon} AND $missed",
            missed=exp.or_(*missed, copy=False),
        )

    def _new(self, row: str) -> str:
        return (
            f"{row}.project = $project AND {row}.seq > {self._seen} AND {row}.seq <= {self._upto}"
        )

    def _new_exposure(self, row: str, until: int) -> str:
        start = self.steps.design.schedule.start
        return (
            f"{self._new(row)} AND COALESCE({row}.experiment, '') = $key "
            f"AND {row}.time + 0 >= {start} AND {row}.time + 0 < {until}"
        )

    def _exposure_of(self, row: str, unit: str) -> str:
        return (
            f"{row}.project = $project AND {row}.{self._unit} = {unit} AND {row}.event IS NULL "
            f"AND {row}.time >= {self.steps.design.schedule.start} "
            f"AND COALESCE({row}.experiment, '') = $key AND {row}.late IS NULL"
        )

    def _known_exposure(self, row: str) -> str:
        """The time of the first exposure of the row's unit, as the previous step knew it."""
        return (
            "(SELECT k.time FROM events AS k "
            f"WHERE {self._exposure_of('k', f'{row}.{self._unit}')} "
            f"AND k.time < {self.steps.design.schedule.end} AND k.seq + 0 <= {self._seen} "
            "ORDER BY k.time LIMIT 1)"
        )

    def _sql(self, template: str, **values: Value) -> Expression:
        return sql(template, **self._values, **values)

    def _select(self, template: str, **values: Value) -> exp.Select:
        return select(template, **self._values, **values)
