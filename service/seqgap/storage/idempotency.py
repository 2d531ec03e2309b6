"""What makes a repeat count once: idempotency keys and event ids."""

from typing import NamedTuple

from sqlalchemy import Text, bindparam, insert, literal_column, select

from seqgap.storage.sql import Sql, among, listed
from seqgap.storage.tables import event_ids, requests

_SLICE = 20_000


class Receipt(NamedTuple):
    received: int = 0
    used: int = 0
    duplicates: int = 0


class Answer(NamedTuple):
    """A request that had an idempotency key. `caller` is as in `log.Entry`."""

    fingerprint: str
    caller: str | None
    receipt: Receipt


_r, _i = requests.c, event_ids.c
_ANSWERED = select(_r.key, _r.fingerprint, _r.caller, _r.received, _r.used, _r.duplicates).where(
    _r.session_id == bindparam("session"), among(_r.key, bindparam("keys"))
)
_ADD_ANSWER = insert(requests)
_SEEN = select(_i.event).where(
    _i.session_id == bindparam("session"), among(_i.event, bindparam("events"))
)
_ADD_EVENTS = insert(event_ids).from_select(
    ["session_id", "event"],
    select(bindparam("session", type_=Text), literal_column("value")).select_from(
        listed(bindparam("events"))
    ),
)


def answered(sql: Sql, session: str, keys: list[str]) -> dict[str, Answer]:
    rows = sql.run(_ANSWERED, session=session, keys=keys)
    return {key: Answer(content, caller, Receipt(*rest)) for key, content, caller, *rest in rows}


def add_answers(sql: Sql, session: str, answers: dict[str, Answer]) -> None:
    rows = [
        {"session_id": session, "key": key, "fingerprint": content, "caller": caller}
        | receipt._asdict()
        for key, (content, caller, receipt) in answers.items()
    ]
    sql.run_many(_ADD_ANSWER, rows)


def seen_events(sql: Sql, session: str, events: list[str]) -> set[str]:
    return {
        event
        for start in range(0, len(events), _SLICE)
        for (event,) in sql.run(_SEEN, session=session, events=events[start : start + _SLICE])
    }


def add_events(sql: Sql, session: str, events: list[str]) -> None:
    for start in range(0, len(events), _SLICE):
        sql.run(_ADD_EVENTS, session=session, events=events[start : start + _SLICE])
