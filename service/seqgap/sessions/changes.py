"""What each request does to a locked session. A refusal comes before any change."""

import itertools
from collections.abc import Callable

import numpy as np

from seqgap.design import Hypothesis
from seqgap.engine.data.batches import Batch
from seqgap.engine.data.summaries import Summaries
from seqgap.engine.family import Family
from seqgap.errors import Conflict
from seqgap.sessions.log import packing
from seqgap.sessions.log.packing import Observations
from seqgap.sessions.transaction import Call, SessionTransaction
from seqgap.storage.idempotency import Receipt

# Data are checked against the session's streams, which are known only once it is locked.
ReadObservations = Callable[[Family], Observations]
ReadSummaries = Callable[[Family], Summaries]


def register(session: SessionTransaction, call: Call, hypotheses: list[Hypothesis]) -> Receipt:
    fingerprint = _fingerprint(call, "hypotheses", _packed(hypotheses))
    if first := session.repeat_of(call, fingerprint):
        return first
    if added := session.state.register(hypotheses):
        session.append(call, {"kind": "hypotheses"}, _packed(added), changed=True)
    return session.answer(call, fingerprint, Receipt())


def _packed(hypotheses: list[Hypothesis]) -> bytes:
    return packing.canonical([each.model_dump(mode="json") for each in hypotheses])


def observe(session: SessionTransaction, call: Call, read: ReadObservations) -> Receipt:
    state = session.state
    given = fresh = read(state.engine.family)
    by_stream, data = given.batch.by_stream, packing.pack_observations(given)
    content = _in_stream_order(given) if by_stream and call.key is not None else data
    fingerprint = _fingerprint(call, "by_stream" if by_stream else "events", content)
    if first := session.repeat_of(call, fingerprint):
        return first
    events: list[str] = []
    if given.ids:
        fresh, events = _without_duplicates(session, given, given.ids)
        data = data if fresh is given else packing.pack_observations(fresh)
    received, count, used = len(given.batch.values), len(fresh.batch.values), 0
    if count:
        running = not state.ended
        facts = state.observe(fresh.batch)
        fields = {"kind": "observations", "count": count, "by_stream": by_stream, **facts}
        if count < received:
            fields["duplicates"] = received - count
        session.append(call, fields, data, changed=running)
        session.add_events(events)
        used = facts["used"]
    return session.answer(call, fingerprint, Receipt(received, used, received - count))


def _in_stream_order(given: Observations) -> bytes:
    """The keys of a JSON object have no order, so a retry may give them in another."""
    streams, values, _ = given.batch
    order = streams.argsort(kind="stable")
    return packing.pack_observations(Observations(Batch(streams[order], values[order])))


def _without_duplicates(
    session: SessionTransaction, given: Observations, ids: list[str | None]
) -> tuple[Observations, list[str]]:
    """The events that are new to the session, and the stored form of their ids."""
    batch = given.batch
    events = [id_ and f"{at}:{id_}" for at, id_ in zip(batch.streams.tolist(), ids, strict=True)]
    seen = session.seen_events([event for event in events if event])
    keep, new = np.ones(len(events), np.bool_), []
    for place, event in enumerate(events):
        if event in seen:
            keep[place] = False
        elif event:
            seen.add(event)
            new.append(event)
    if keep.all():
        return given, new
    kept = batch._replace(streams=batch.streams[keep], values=batch.values[keep])
    return Observations(kept, list(itertools.compress(ids, keep)) if new else None), new


def summarize(session: SessionTransaction, call: Call, read: ReadSummaries) -> Receipt:
    state = session.state
    summaries = read(state.engine.family)
    count, data = len(summaries.streams), packing.pack_summaries(summaries)
    fingerprint = _fingerprint(call, "restatement" if summaries.restate else "summaries", data)
    if first := session.repeat_of(call, fingerprint):
        return first
    receipt = Receipt()
    if count:
        try:
            facts = state.summarize(summaries)
        except Conflict as refusal:
            # It tells a blinded key that a guess at the stored figures is wrong.
            if call.caller.blinded and refusal.code == "summary_conflict":
                session.log_read(call, refusal.code)
            raise
        fields = {"kind": "summaries", "count": count, "restate": summaries.restate, **facts}
        session.append(call, fields, data, changed=facts["used"] > 0)
        receipt = Receipt(count, facts["used"], facts.get("unchanged", 0))
    return session.answer(call, fingerprint, receipt)


def close(session: SessionTransaction, call: Call) -> Receipt:
    if not (session.repeat_of(call, "close") or session.state.ended):
        session.append(call, {"kind": "close", **session.state.close()}, changed=True)
    return session.answer(call, "close", Receipt())


def archive(session: SessionTransaction, call: Call) -> Receipt:
    if not (session.repeat_of(call, "archive") or session.archived):
        if session.row.status in ("draft", "running"):
            raise Conflict("session_running", "only a finished session is archived; close it first")
        session.append(call, {"kind": "archive"})
        session.archived = True
        session.version += 1
    return session.answer(call, "archive", Receipt())


def _fingerprint(call: Call, kind: str, data: bytes) -> str:
    """Of the content, so that a retry may space or order its JSON differently."""
    return f"{kind} {packing.digest(data)}" if call.key is not None else kind
