"""The tables of webhooks: subscriptions, the outbox of deliveries, and the log of attempts.

A delivery stays in the outbox until it succeeds or is given up.
"""

from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import (
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    UniqueConstraint,
    bindparam,
    case,
    delete,
    func,
    or_,
    select,
    update,
)
from sqlalchemy.dialects.postgresql import insert

from seqgap.storage.sql import Sql
from seqgap.storage.tables import Exact, keys, metadata

webhooks = Table(
    "webhooks",
    metadata,
    Column("id", Exact, primary_key=True),
    Column("project", Exact, nullable=False),
    Column("created_at", Exact, nullable=False),
    Column("url", Text, nullable=False),
    Column("events", Text, nullable=False),
    Column("format", Text, nullable=False),
    Column("results", Boolean, nullable=False),
    Column("secret", Text, nullable=False),
    Column("lineage", Exact),
    Column("disabled", Text),
    Column("creation_key", Exact),
    UniqueConstraint("project", "creation_key", name="webhooks_creation_key"),
)

deliveries = Table(
    "webhook_deliveries",
    metadata,
    Column("id", Exact, primary_key=True),
    Column("webhook_id", Exact, nullable=False),
    Column("event", Text, nullable=False),
    Column("due_at", Double, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("body", LargeBinary, nullable=False),
    Index("webhook_deliveries_due", "webhook_id", "due_at"),
)

attempts = Table(
    "webhook_attempts",
    metadata,
    Column("webhook_id", Exact, primary_key=True),
    Column("time", Exact, primary_key=True),
    Column("delivery", Exact, primary_key=True),
    Column("event", Text, nullable=False),
    Column("number", Integer, nullable=False),
    Column("status_code", Integer),
    Column("error", Text),
    Column("retry_at", Text),
    sqlite_with_rowid=False,
)


class Webhook(NamedTuple):
    """A subscription.

    `project` is empty if it hears of every project, `events` is separated by commas, and `lineage`
    is that of the key that made it.
    """

    id: str
    project: str
    created_at: str
    url: str
    events: str
    format: str
    results: bool
    secret: str
    lineage: str | None
    disabled: str | None


class Delivery(NamedTuple):
    """One message for one webhook. `due_at` is in Unix seconds; `attempts` have failed."""

    id: str
    webhook_id: str
    event: str
    due_at: float
    attempts: int
    body: bytes


class Attempt(NamedTuple):
    """One try at a delivery. `error` is None if it succeeded."""

    webhook_id: str
    time: str
    delivery: str
    event: str
    number: int
    status_code: int | None
    error: str | None
    retry_at: str | None


_w, _d, _a = webhooks.c, deliveries.c, attempts.c
_WHICH = bindparam("which", type_=Text)

# Results flow only while whoever asked for them could still read them: that key or its
# replacement, or anyone while there are no keys.
_READERS = select(keys.c.id, keys.c.name, keys.c.scopes).where(
    func.coalesce(keys.c.lineage, keys.c.id) == _w.lineage,
    keys.c.revoked_at.is_(None),
    keys.c.scopes.contains("results"),
    or_(keys.c.project.is_(None), keys.c.project == _w.project),
)
_READER = _READERS.where(_w.id == _WHICH).order_by(keys.c.created_at.desc()).limit(1)
_ENTITLED = or_(~_w.results, _READERS.exists(), ~select(keys.c.id).exists())
_DISABLED = case((_ENTITLED, _w.disabled), else_="key_revoked")
_WEBHOOKS = select(*(_w[name] for name in Webhook._fields[:-1]), _DISABLED)
_EVERY = _WEBHOOKS.order_by(_w.created_at.desc(), _w.id.desc())
_FIND = _WEBHOOKS.where(_w.id == _WHICH)
_CREATED = _WEBHOOKS.where(_w.project == bindparam("project"), _w.creation_key == bindparam("key"))
_LISTENING = _WEBHOOKS.where(or_(_w.project == bindparam("project"), _w.project == ""))
_TURN = select(_w.id).order_by(_w.id).limit(1).with_for_update()
_ADD = insert(webhooks).on_conflict_do_nothing().returning(_w.id)
_COUNT = select(func.count()).where(_w.project == bindparam("project"))
_DISABLE = update(webhooks).where(_w.id == _WHICH).values(disabled=bindparam("why"))
_REMOVE = delete(webhooks).where(_w.id == _WHICH)

_QUEUE = insert(deliveries)
_NEXT = (
    select(*(_d[name] for name in Delivery._fields))
    .where(_d.webhook_id == _WHICH)
    .order_by(_d.due_at)
    .limit(1)
)
_POSTPONE = (
    update(deliveries)
    .where(_d.id == _WHICH)
    .values(due_at=bindparam("until"), attempts=_d.attempts + 1)
)
_FINISH = delete(deliveries).where(_d.id == _WHICH)
_EMPTY = delete(deliveries).where(_d.webhook_id == _WHICH)

_ITS = _a.webhook_id == _WHICH
_ATTEMPTS = select(*(_a[name] for name in Attempt._fields)).where(_ITS)
_PAGE = (
    _ATTEMPTS.where(_a.time.concat(_a.delivery) < bindparam("before"))
    .order_by(_a.time.desc(), _a.delivery.desc())
    .limit(bindparam("most"))
)
_OF_DELIVERY = _ATTEMPTS.where(_a.delivery == bindparam("delivery"))
_LOG = insert(attempts).on_conflict_do_nothing()
_OLDEST = select(_a.time).where(_ITS).order_by(_a.time.desc()).offset(bindparam("kept")).limit(1)
_PRUNE = delete(attempts).where(_ITS, _a.time <= _OLDEST.correlate(None).scalar_subquery())
_FORGET = delete(attempts).where(_ITS)


def every(sql: Sql) -> list[Webhook]:
    """Newest first."""
    return [Webhook(*row) for row in sql.run(_EVERY)]


def find(sql: Sql, webhook: str) -> Webhook | None:
    return next((Webhook(*row) for row in sql.run(_FIND, which=webhook)), None)


def created_with(sql: Sql, project: str, key: str | None) -> Webhook | None:
    return next((Webhook(*row) for row in sql.run(_CREATED, project=project, key=key)), None)


def listening(sql: Sql, project: str) -> list[Webhook]:
    """The webhooks that hear of this project, and are not disabled."""
    found = (Webhook(*row) for row in sql.run(_LISTENING, project=project))
    return [each for each in found if each.disabled is None]


def reader(sql: Sql, webhook: str) -> tuple[str, str | None, str] | None:
    """The id, name and scopes of the key on whose behalf a webhook is sent results."""
    return next(iter(sql.run(_READER, which=webhook)), None)


def add(sql: Sql, webhook: Webhook, key: str | None) -> bool:
    """False, and nothing is added, if the project has a webhook created with this key."""
    return bool(sql.run(_ADD, **webhook._asdict(), creation_key=key))


def count(sql: Sql, project: str) -> int:
    return int(sql.run(_COUNT, project=project)[0][0])


def disable(sql: Sql, webhook: str, why: str) -> None:
    sql.run(_DISABLE, which=webhook, why=why)
    empty_outbox(sql, webhook)


def remove(sql: Sql, webhook: str) -> None:
    for statement in (_REMOVE, _EMPTY, _FORGET):
        sql.run(statement, which=webhook)


def queue(sql: Sql, new: Iterable[Delivery]) -> None:
    # Transactions that queue take turns, or two could lock their webhooks' jobs in opposite orders.
    sql.run(_TURN)
    sql.run_many(_QUEUE, [each._asdict() for each in new])


def next_delivery(sql: Sql, webhook: str) -> Delivery | None:
    """The one that is due first, now or later."""
    return next((Delivery(*row) for row in sql.run(_NEXT, which=webhook)), None)


def postpone(sql: Sql, delivery: str, until: float) -> None:
    """Count a failed attempt, and set the time of the next."""
    sql.run(_POSTPONE, which=delivery, until=until)


def finish(sql: Sql, delivery: str) -> None:
    sql.run(_FINISH, which=delivery)


def empty_outbox(sql: Sql, webhook: str) -> None:
    sql.run(_EMPTY, which=webhook)


def log(sql: Sql, attempt: Attempt, kept: int) -> None:
    """Add an attempt, and forget all but its webhook's newest `kept`."""
    if find(sql, attempt.webhook_id) is not None:
        sql.run(_LOG, **attempt._asdict())
        sql.run(_PRUNE, which=attempt.webhook_id, kept=kept)


def newest_attempts(sql: Sql, webhook: str, before: str, most: int) -> list[Attempt]:
    """`before` is an attempt's time followed by its delivery's id."""
    return [Attempt(*row) for row in sql.run(_PAGE, which=webhook, before=before, most=most)]


def attempt_at(sql: Sql, webhook: str, delivery: str) -> Attempt | None:
    rows = sql.run(_OF_DELIVERY, which=webhook, delivery=delivery)
    return Attempt(*rows[0]) if rows else None
