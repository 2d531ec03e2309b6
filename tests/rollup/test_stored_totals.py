"""The roll-up over the server's table, on both stores, against its literal reading."""

from collections import Counter

import pytest

from seqgap.design.experiment_time import stamp
from seqgap.experiments import events as checking
from seqgap.experiments.rollup.stored import roll_up_stored
from seqgap.storage import events as stored
from seqgap.storage.location import open_database
from tests.rollup import literal
from tests.rollup.literal import DESIGN, HOUR, KEY, START

LAST = DESIGN.schedule.last


class Run:
    """An experiment's bookkeeping, as the server does it."""

    def __init__(self, database, dialect):
        self._database, self._dialect = database, dialect
        self.step = self._seen = 0
        self.cells, self.counts = [], Counter()

    def post(self, *events, project="p"):
        batch = checking.from_documents(events)
        with self._database.writing() as sql:
            stored.add(sql, project, stored.reserve(sql, project, batch.size), 0, batch.rows)

    def advance(self, to):
        with self._database.writing() as sql:
            upto = stored.last_seq(sql, "p")
            totals, late = roll_up_stored(
                *(DESIGN, "p", self._dialect, lambda text: sql.cursor.execute(text).fetchall()),
                **{"after": self.step, "to": to, "seen": self._seen, "upto": upto},
            )
            stored.mark_late(sql, "p", late)
        totals.check(DESIGN)
        self.step, self._seen = to, upto
        self.cells += totals.cells
        for tally in totals.tallies:
            self.counts[tally.kind] += tally.number


@pytest.fixture
def run(location):
    with open_database(location) as database:
        yield Run(database, "postgres" if "://" in location else "sqlite")


def shown(unit, hours, variant="control"):
    time = stamp(START + hours * HOUR)
    return {"unit": unit, "time": time, "experiment": KEY, "variant": variant}


def order(unit, hours):
    return {"unit": unit, "time": stamp(START + hours * HOUR), "event": "order"}


def test_all_steps_at_once_follow_the_literal_rules(run):
    events = literal.awkward_events()
    run.post(*literal.awkward_events(seed=9), project="another")
    run.post(*events)
    run.advance(LAST)
    literal.assert_cells(run.cells, literal.cells(DESIGN, events))
    assert run.counts["no_id"] == 1 and not run.counts["late"]


@pytest.mark.slow
def test_events_that_come_just_in_time_give_the_same_totals(run):
    events = waiting = literal.awkward_events(seed=1)
    for step in (1, 4, 5, 8, 12, LAST):
        horizon = DESIGN.schedule.horizon(step)
        run.post(*(event for event in waiting if literal.time_of(event) < horizon))
        waiting = [event for event in waiting if literal.time_of(event) >= horizon]
        run.advance(step)
    wanted = literal.cells(DESIGN, events)
    literal.assert_cells(run.cells, wanted)
    assert run.counts["exposed"] == sum(cell[0] for key, cell in wanted.items() if key[2] == "any")
    assert not run.counts["late"]


def test_a_unit_enters_once_and_what_comes_after_is_late(run):
    run.post(shown("entered", 3), order("entered", 4))
    run.advance(4)  # 28 hours: past the windows of one day, and short of that of 30 hours
    run.post(order("entered", 5), shown("entered", 1, "c"), shown("new", 2, "c"), order("new", 3))
    run.advance(5)
    run.advance(LAST)
    found = [(c.step, c.variant, c.units, c.mean) for c in run.cells if c.metric == "any"]
    assert found == [(4, "control", 1, 1), (5, "c", 1, 1)]
    assert [(c.variant, c.units) for c in run.cells if c.metric == "web"] == [
        ("c", 1),
        ("control", 1),
    ]
    assert (run.counts["late"], run.counts["exposed"]) == (2, 2)
