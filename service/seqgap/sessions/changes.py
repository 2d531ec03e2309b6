"""What each request does to a session in its turn. A refusal comes before any change."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from seqgap import clock
from seqgap.design import Hypothesis
from seqgap.engine.arrays import Bools, Ints
from seqgap.engine.data.batches import Batch
from seqgap.engine.data.subjects import Subjects
from seqgap.engine.data.summaries import Summaries, from_rows
from seqgap.engine.family import Family
from seqgap.engine.look import Look
from seqgap.errors import Conflict, invalid
from seqgap.sessions.log import designs, entries
from seqgap.sessions.log.entries import ObservationsEntry, StepEntry, SubjectsEntry, SummariesEntry
from seqgap.sessions.log.formats import Table
from seqgap.sessions.log.packing import Observations, digest
from seqgap.sessions.transaction import Call, SessionTransaction
from seqgap.storage import deleted
from seqgap.storage.deleted import Tombstone
from seqgap.storage.idempotency import Receipt

# The most (value, hypothesis that reads it) pairs in one request.
MOST_READINGS = 200_000_000
_ADVICE = {
    "observations": "split it into requests of at most {:,} values, or post summaries",
    "summaries": "split it into requests of at most {:,} summaries",
    "subjects": "post at most {:,} subjects at once, or compare fewer arms with one control",
}

# A decoded body is checked against the session's streams, which are known only in its turn.
ReadObservations = Callable[[Family], Observations]
ReadSummaries = Callable[[Family], Summaries]
ReadSubjects = Callable[[Family], Subjects]


def register(session: SessionTransaction, call: Call, hypotheses: list[Hypothesis]) -> Receipt:
    fingerprint = _fingerprint(call, "hypotheses", designs.stored(hypotheses).data)
    if first := session.repeat_of(call, fingerprint):
        return first
    if added := session.state.register(hypotheses):
        session.append(call, *entries.Registration.record(session.state, added), changed=True)
    return session.answer(call, fingerprint, Receipt())


def observe(session: SessionTransaction, call: Call, read: ReadObservations) -> Receipt:
    state = session.state
    family = state.engine.family
    entry = ObservationsEntry(*read(family))
    by_stream, received, data = entry.batch.by_stream, len(entry.batch.streams), entry.pack(state)
    content = _in_stream_order(entry.batch).pack(state) if by_stream and call.key else data
    fingerprint = _fingerprint(call, "by_stream" if by_stream else "events", content)
    if first := session.repeat_of(call, fingerprint):
        return first
    _check_readings(family, entry.batch.streams, entry.kind)
    any_ids, new_ids, used = bool(entry.ids), list[str](), 0
    if entry.ids:
        keep, new_ids = session.event_ids.sift(entry.batch.streams, entry.ids)
        if not keep.all():
            entry = _kept(entry, keep)
            data = entry.pack(state)
    count, running = len(entry.batch.streams), not state.ended
    duplicates = received - count
    if running and state.engine.queue is not None:
        # The limit is the server's. An audit file from before it must still verify.
        state.engine.queue.admit(entry.batch.streams)
    if count:
        facts = state.facts(entry.apply(state.engine, None))
        fields, used = entry.fields() | facts, facts["used"]
        if duplicates:
            fields["duplicates"] = duplicates
        session.append(call, fields, data, changed=running)
    elif duplicates and call.caller.blinded:
        # The receipt says that these units are in these streams, and no entry would show it.
        session.log_read(call, "duplicates")
    if any_ids and session.event_ids.add(family, new_ids, duplicates, running) and not count:
        session.version += 1
    return session.answer(call, fingerprint, Receipt(received, used, duplicates))


def _in_stream_order(batch: Batch) -> ObservationsEntry:
    """The keys of a JSON object have no order, so a retry may give them in another."""
    order = batch.streams.argsort(kind="stable")
    return ObservationsEntry(Batch(batch.streams[order], batch.values[order]))


def _check_readings(family: Family, streams: Ints, kind: str) -> None:
    if len(streams) * family.size <= MOST_READINGS:
        return
    degrees = family.readers.degree[streams]
    if (readings := int(degrees.sum())) > MOST_READINGS:
        raise invalid(
            "",
            f"each value counts once for every hypothesis that reads its stream, which makes "
            f"{readings:,} here, and a request may make {MOST_READINGS:,}; "
            + _ADVICE[kind].format(MOST_READINGS // int(degrees.max())),
            "too_much_work",
        )


def _kept(entry: ObservationsEntry, keep: Bools) -> ObservationsEntry:
    streams, columns = entry.table()
    kept = {
        name: list(itertools.compress(column, keep)) if isinstance(column, list) else column[keep]
        for name, column in columns.items()
    }
    return ObservationsEntry.of(entry.fields(), Table(streams[keep], kept))


def summarize(session: SessionTransaction, call: Call, read: ReadSummaries) -> Receipt:
    summaries = read(session.state.engine.family)
    request = "restatement" if summaries.restate else "summaries"
    return _look_once(session, call, SummariesEntry(summaries), summaries, request)


def cut(session: SessionTransaction, call: Call, read: ReadSubjects) -> Receipt:
    subjects = read(session.state.engine.family)
    request = "restated_subjects" if subjects.restate else "subjects"
    return _look_once(session, call, SubjectsEntry(subjects), subjects, request)


def _look_once(
    session: SessionTransaction,
    call: Call,
    entry: entries.DataEntry,
    rows: Summaries | Subjects,
    request: str,
) -> Receipt:
    """Record cumulative data. `request` tells their fingerprint from that of other requests."""
    state, count = session.state, len(rows.streams)
    if rows.final:
        _check_final(session, call, count)
    data = entry.pack(state) if count else b""
    fingerprint = _fingerprint(call, f"final_{request}" if rows.final else request, data)
    if first := session.repeat_of(call, fingerprint):
        return first
    if not count:
        return session.answer(call, fingerprint, Receipt())
    _check_readings(state.engine.family, rows.streams, entry.kind)
    running = not state.ended
    facts = state.facts(entry.apply(state.engine, None))
    changed = running and (facts["used"] > 0 or rows.final)
    session.append(call, entry.fields() | facts, data, changed)
    receipt = Receipt(count, facts["used"], facts.get("unchanged", 0))
    return session.answer(call, fingerprint, receipt)


def _check_final(session: SessionTransaction, call: Call, rows: int) -> None:
    call.caller.require("admin")
    if session.state.design.procedure.type != "group_sequential":
        raise invalid("/final", "only a group_sequential session has a final analysis; remove it")
    if not rows:
        raise invalid(
            "/final",
            "ends the hypotheses whose streams the request names, and this one names none; send "
            "their latest data again with it",
        )


def step(
    session: SessionTransaction,
    call: Call,
    summaries: Sequence[Mapping[str, Any]],
    look: Look,
    horizon: str,
) -> None:
    """One step of the experiment that owns the session, which must be running."""
    state = session.state
    entry = StepEntry(from_rows(state.engine.family, summaries), look, horizon)
    data = entry.pack(state)
    facts = state.facts(entry.apply(state.engine, None))
    session.append(call, entry.fields() | facts, data, changed=True)


def close(session: SessionTransaction, call: Call) -> Receipt:
    if first := session.repeat_of(call, "close"):
        return first
    if not session.state.ended:
        session.append(call, {"kind": entries.Close.kind, **session.state.close()}, changed=True)
    return session.answer(call, "close", Receipt())


def archive(session: SessionTransaction, call: Call) -> Receipt:
    if first := session.repeat_of(call, "archive"):
        return first
    if not session.archived:
        if not session.state.ended:
            raise Conflict("session_running", "only a finished session is archived; close it first")
        session.append(call, {"kind": entries.Archive.kind})
        session.archived = True
        session.version += 1
    return session.answer(call, "archive", Receipt())


def delete(session: SessionTransaction, call: Call) -> Tombstone:
    """Replace an archived session by its tombstone. The job must be alone in its turn."""
    if not session.archived:
        raise Conflict("not_archived", "only an archived session is deleted; archive it first")
    key = call.caller.id, call.caller.name
    tombstone = Tombstone(session.id, session.project, clock.now(), *key, session.seq, session.head)
    session.also(lambda sql: deleted.bury(sql, tombstone))
    session.deleted = True
    return tombstone


def _fingerprint(call: Call, kind: str, data: bytes) -> str:
    """Of the stored bytes, so that a retry may space or order its JSON differently."""
    return f"{kind} {digest(data)}" if call.key is not None else kind
