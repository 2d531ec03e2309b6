"""Noticing that no server was running, so that clients can resend before the live clock goes on."""

from seqgap.design.experiment_time import SECOND
from seqgap.storage import experiments
from seqgap.storage.database import Database
from seqgap.storage.experiments import ExperimentRow, Heartbeat
from seqgap.storage.sql import Sql

BEAT_EVERY = 3 * SECOND
# A longer silence of all the replicas is an outage.
SILENCE = 15 * SECOND
RESEND_TIME = 300 * SECOND


def beat(sql: Sql, now: int) -> Heartbeat:
    return experiments.beat(sql, now, missed=now - SILENCE)


def keep_beating(database: Database, now: int) -> Heartbeat | None:
    """Beat, unless a replica has just done so or no experiment is on the live clock."""
    last = database.read(experiments.last_beat)
    if last is None or now - last.beat_at < BEAT_EVERY:
        return last
    with database.writing() as sql:
        return beat(sql, now)


def held_until(database: Database, row: ExperimentRow, now: int) -> int:
    """The time before which this experiment takes no step. One made since the outage has none."""
    last = keep_beating(database, now)
    if last is None or last.resumed_at <= row.created_at:
        return 0
    return last.resumed_at + RESEND_TIME
