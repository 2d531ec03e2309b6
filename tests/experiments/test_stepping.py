"""What a step costs the store, and that a shutdown does not wait for one."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from seqgap.design.experiment import parse_experiment
from seqgap.errors import Unavailable
from seqgap.experiments import stepping
from seqgap.experiments.events import from_documents
from seqgap.experiments.rollup.stored import roll_up_stored
from seqgap.storage import events
from seqgap.storage.location import open_database
from tests.support.experiments import CONVERSION, design, traffic

REVENUE = {"id": "revenue", "kind": "sum", "property": "revenue", "lookback": "PT2H"}


INDEX_ENTRIES_READ = (
    "SELECT sum(pg_stat_get_xact_tuples_returned(indexrelid)) FROM pg_index "
    "WHERE indrelid = 'events'::regclass"
)


def work_meter(sql, dialect):
    """Gives the work so far: hundreds of SQLite's instructions, or PostgreSQL's index entries."""
    if dialect == "postgres":
        return lambda: int(sql.cursor.execute(INDEX_ENTRIES_READ).fetchone()[0])
    ticks = []
    sql.cursor.connection.set_progress_handler(lambda: ticks.append(1), 100)
    return ticks.__len__


def work_of_a_step(database, dialect, unit, hours, users):
    """After `hours` of history. The events are not committed, so no statistics know of them."""
    # The number of event names sways SQLite's choice of index.
    others = [CONVERSION | {"id": name, "event": name} for name in ("page", "click")]
    metrics = [CONVERSION, CONVERSION | REVENUE, *others]
    parsed = parse_experiment(design(key="k", ends_at=None, unit=unit, metrics=metrics), 0)
    with database.writing() as sql:
        for span in (range(hours), [hours]):
            posted = [each | {"anonymous": each["unit"]} for each in traffic("k", span, users)]
            batch = from_documents(posted)
            seen = events.reserve(sql, "", batch.size)
            events.add(sql, "", seen, 1, batch.rows)
        meter = work_meter(sql, dialect)
        before = meter()
        steps = {"after": hours, "to": hours + 1, "seen": seen, "upto": seen + batch.size}
        totals, _ = roll_up_stored(
            parsed, "", dialect, lambda query: sql.cursor.execute(query).fetchall(), **steps
        )
        work = meter() - before
        sql.cursor.execute("TRUNCATE events" if dialect == "postgres" else "DELETE FROM events")
    assert [cell.units for cell in totals.cells] == [users] * 8
    return work


@pytest.mark.parametrize("unit", ["user", "anonymous"])
def test_a_steps_work_grows_with_its_own_units_and_not_with_the_history(location, unit):
    dialect = "postgres" if "://" in location else "sqlite"
    with open_database(location) as database:
        base, older, busier = (
            work_of_a_step(database, dialect, unit, hours, users)
            for hours, users in ((10, 40), (30, 40), (10, 120))
        )
    assert older == pytest.approx(base, rel=0.1) and base < busier <= 3.3 * base


def test_a_shutdown_interrupts_a_roll_up(location, monkeypatch):
    started = threading.Event()

    def long_roll_up(sql, *_):
        with events.snapshot(sql) as (_, run):
            started.set()
            run(
                "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 3e7) "
                "SELECT max(i) FROM n"
            )

    monkeypatch.setattr(stepping, "_roll_up", long_roll_up)
    with open_database(location) as database, ThreadPoolExecutor(1) as pool:
        stepper = stepping.Stepper(SimpleNamespace(database=database))
        rolling = pool.submit(database.read, stepper._roll_up, None, None, 1)
        assert started.wait(30)
        stepper.close()
        with pytest.raises(Unavailable, match="stopping"):
            rolling.result()
        assert database.read(events.last_seq, "") == 0
