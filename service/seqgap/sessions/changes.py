"""What each request does to a session in its turn. A refusal comes before any change."""

import itertools
from collections.abc import Callable

import numpy as np

from seqgap import clock
from seqgap.design import Hypothesis
from seqgap.engine.arrays import Bools, Ints
from seqgap.engine.data.batches import Batch
from seqgap.engine.data.lockstep import Queue
from seqgap.engine.data.summaries import Summaries
from seqgap.engine.family import Family
from seqgap.errors import Conflict, invalid, some
from seqgap.sessions.log import designs, entries
from seqgap.sessions.log.entries import ObservationsEntry, SummariesEntry
from seqgap.sessions.log.packing import Observations, digest
from seqgap.sessions.transaction import Call, SessionTransaction
from seqgap.storage import deleted
from seqgap.storage.deleted import Tombstone
from seqgap.storage.idempotency import Receipt

# The most (value, hypothesis that reads it) pairs in one request.
MOST_READINGS = 200_000_000
# The most values that may wait for their lockstep round.
MOST_QUEUED = 10_000_000

# A decoded body is checked against the session's streams, which are known only in its turn.
ReadObservations = Callable[[Family], Observations]
ReadSummaries = Callable[[Family], Summaries]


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
    _check_readings(family, entry.batch.streams)
    any_ids, new_ids, used = bool(entry.ids), list[str](), 0
    if entry.ids:
        keep, new_ids = session.event_ids.sift(entry.batch.streams, entry.ids)
        if not keep.all():
            entry = _kept(entry, keep)
            data = entry.pack(state)
    count, running = len(entry.batch.streams), not state.ended
    duplicates = received - count
    if running and state.engine.queue is not None:
        _check_queue(family, state.engine.queue, entry.batch.streams)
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


def _check_readings(family: Family, streams: Ints) -> None:
    if len(streams) * family.size <= MOST_READINGS:
        return
    degrees = family.readers.degree[streams]
    if (readings := int(degrees.sum())) > MOST_READINGS:
        raise invalid(
            "",
            f"each value counts once for every hypothesis that reads its stream, which makes "
            f"{readings:,} here, and a request may make {MOST_READINGS:,}; split it into requests "
            f"of at most {MOST_READINGS // int(degrees.max()):,} values, or post summaries",
            "too_much_work",
        )


def _check_queue(family: Family, queue: Queue, streams: Ints) -> None:
    """A request that shortens the queue is always taken, or a full one could never drain."""
    before = queue.lengths[queue.active]
    if (waiting := int(before.sum())) + len(streams) <= MOST_QUEUED:
        return
    after = before + np.bincount(streams, minlength=len(queue.lengths))[queue.active]
    if (after - after.min()).sum() > max(MOST_QUEUED, waiting):
        behind = [family.streams[each] for each in queue.active[after == after.min()].tolist()]
        raise Conflict(
            "queue_full",
            f"at most {MOST_QUEUED:,} values may wait for their lockstep round; post the values "
            f"of {some(behind)} first, or use sampling 'as_arrived'",
        )


def _kept(entry: ObservationsEntry, keep: Bools) -> ObservationsEntry:
    batch, ids = entry.batch, list(itertools.compress(entry.ids or (), keep))
    kept = batch._replace(streams=batch.streams[keep], values=batch.values[keep])
    return ObservationsEntry(kept, ids if any(ids) else None)


def summarize(session: SessionTransaction, call: Call, read: ReadSummaries) -> Receipt:
    state = session.state
    summaries = read(state.engine.family)
    entry = SummariesEntry(summaries)
    count, data = len(summaries.streams), entry.pack(state)
    fingerprint = _fingerprint(call, "restatement" if summaries.restate else "summaries", data)
    if first := session.repeat_of(call, fingerprint):
        return first
    receipt = Receipt()
    if count:
        facts = state.facts(entry.apply(state.engine, None))
        session.append(call, entry.fields() | facts, data, changed=facts["used"] > 0)
        receipt = Receipt(count, facts["used"], facts.get("unchanged", 0))
    return session.answer(call, fingerprint, receipt)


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
