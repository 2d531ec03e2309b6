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


def instructions(path, unit, hours, users):
    """How many hundreds of SQLite's instructions the step after `hours` of history takes."""
    # The number of event names sways SQLite's choice of index.
    others = [CONVERSION | {"id": name, "event": name} for name in ("page", "click")]
    metrics = [CONVERSION, CONVERSION | REVENUE, *others]
    document = design(key="k", ends_at=None, unit=unit, metrics=metrics)
    parsed, ticks = parse_experiment(document, 0), []
    with open_database(str(path)) as database, database.writing() as sql:
        for span in (range(hours), [hours]):
            posted = [each | {"anonymous": each["unit"]} for each in traffic("k", span, users)]
            batch = from_documents(posted)
            seen = events.reserve(sql, "", batch.size)
            events.add(sql, "", seen, 1, batch.rows)
        sql.cursor.connection.set_progress_handler(lambda: ticks.append(1), 100)
        steps = {"after": hours, "to": hours + 1, "seen": seen, "upto": seen + batch.size}
        totals, _ = roll_up_stored(
            parsed, "", "sqlite", lambda query: sql.cursor.execute(query).fetchall(), **steps
        )
    assert [cell.units for cell in totals.cells] == [users] * 8
    return len(ticks)


@pytest.mark.parametrize("unit", ["user", "anonymous"])
def test_a_steps_work_grows_with_its_own_units_and_not_with_the_history(tmp_path, unit):
    base, older, busier = (
        instructions(tmp_path / f"{hours}-{users}.db", unit, hours, users)
        for hours, users in ((3, 20), (30, 20), (3, 200))
    )
    assert older <= 1.1 * base and busier <= 11 * base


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
