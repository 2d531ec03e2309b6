"""Concurrent SDK traffic of values and raw events, and a ledger of what was acknowledged.

Every value is a fresh 53-bit draw, so the record shows exactly which were lost or doubled.
"""

import random
import threading
import time
import uuid
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import httpx

from seqgap_client import Client, ServerError, TransportError, WaitTimeoutError
from tests.support.servers import until

MEANS = {"a": 1.0, "b": 0.0, "c": 1.0, "d": 0.0}
_FAMILY = {
    "model": {"type": "normal", "null": 0, "alternative": 1, "sd": 5},
    "hypotheses": [{"id": name, "weight": weight} for weight, name in enumerate(MEANS, 1)],
}
# An endless session outlives every failure. The others stop after about 1,000 values,
# and are replaced, so that verdicts and creations meet failures too.
ENDLESS = _FAMILY | {"min_observations": 10**12}
DECIDING = (_FAMILY, _FAMILY | {"decisions": "per_stream"})
_RETRIES = 12


@dataclass
class Account:
    """What the clients were told about one session."""

    design: dict
    values: list = field(default_factory=list)
    statuses: list = field(default_factory=list)


class Wire(httpx.HTTPTransport):
    """Notes how each attempt went, beneath the SDK's retries."""

    def __init__(self):
        super().__init__()
        self.failed, self.wrong = set(), []

    def handle_request(self, request):
        request.headers["X-Request-ID"] = attempt = uuid.uuid4().hex
        self.failed.add(attempt)
        reply = super().handle_request(request)
        reply.read()
        if reply.status_code < 400:
            self.failed.remove(attempt)
        elif not is_try_again(reply):
            self.wrong.append(f"{reply.status_code} {reply.text}")
        return reply


def is_try_again(reply):
    return (
        reply.status_code == 503
        and "retry-after" in reply.headers
        and reply.headers["content-type"] == "application/problem+json"
    )


class Traffic:
    """Flows inside its `with` block, and for at most `seconds`. Each request ends acknowledged."""

    def __init__(self, url, key=None, seed=0, seconds=240):
        self.wire, self.accounts, self.units = Wire(), {}, []
        self._client = Client(url, key=key, retries=_RETRIES, transport=self.wire)
        self._hasty = Client(url, key=key, retries=0, transport=self.wire)
        self._lock, self._done = threading.Lock(), threading.Event()
        self._seed, self._deadline = seed, time.monotonic() + seconds
        self._acknowledged = Counter()
        self._sessions = [self._create(design) for design in (ENDLESS, ENDLESS, *DECIDING)]
        self.endless = self._sessions[0].id

    @property
    def posts(self):
        with self._lock:
            return self._acknowledged.total()

    def __enter__(self):
        self._ways = (self._by_key, self._by_stream, self._by_event_id, self._by_writer)
        tasks = [(self._post, way) for way in self._ways * 3]
        tasks += [(self._watch, place) for place in range(len(self._sessions))]
        tasks += [(self._send_raw_events, with_ids) for with_ids in (False, True)]
        self._pool = ThreadPoolExecutor(len(tasks))
        self._tasks = [
            self._pool.submit(task, what, random.Random(f"{self._seed}/{number}"))
            for number, (task, what) in enumerate(tasks)
        ]
        return self

    def __exit__(self, failure, *_):
        self._done.set()
        self._pool.shutdown()
        self._client.close()
        if failure is None:
            for task in self._tasks:
                task.result()

    def flow(self, posts):
        """Wait until each way of posting has had this many more acknowledged."""
        goals = {way: self._acknowledged[way] + posts for way in self._ways}

        def reached():
            for task in self._tasks:
                assert not task.done(), task.result() or "the traffic ran out of time"
            return all(self._acknowledged[way] >= goal for way, goal in goals.items())

        until(reached, "the traffic to flow")

    def _flowing(self):
        return not self._done.is_set() and time.monotonic() < self._deadline

    def _create(self, design):
        session = self._client.create_session(design)
        self.accounts[session.id] = Account(design)
        return session

    def _post(self, way, rng):
        while self._flowing():
            session = rng.choice(self._sessions)
            streams = rng.choices(list(MEANS), k=rng.choice([1, 5, 40]))
            events = [(name, rng.gauss(MEANS[name], 5)) for name in streams]
            status = way(session, events)
            with self._lock:
                self.accounts[session.id].values += events
                self.accounts[session.id].statuses.append(status)
                self._acknowledged[way] += 1

    def _by_key(self, session, events):
        status = session.observe(events)
        assert (status.receipt.received, status.receipt.duplicates) == (len(events), 0)
        return status

    def _by_stream(self, session, events):
        lists = {name: [x for stream, x in events if stream == name] for name in MEANS}
        return session.observe(by_stream=lists)

    def _by_event_id(self, session, events):
        """As a queue that delivers at least once: each repeat is a new request, with a new key."""
        named = [(*event, uuid.uuid4().hex) for event in events]
        while True:
            try:
                status = self._hasty.session(session.id).observe(named)
            except (ServerError, TransportError):
                assert time.monotonic() < self._deadline
                time.sleep(0.05)
            else:
                assert status.receipt.duplicates in (0, len(events)), "half a request was recorded"
                return status

    def _by_writer(self, session, events):
        with session.writer(batch_size=20) as writer:
            writer.add_many(*zip(*events, strict=True))
        return session.status()

    def _send_raw_events(self, with_ids, rng):
        """Each has a unit of its own. Without ids, only the idempotency key stops a double."""
        while self._flowing():
            units = [uuid.uuid4().hex for _ in range(rng.choice([1, 40]))]
            sent = [
                {"unit": unit, "event": "order", "id": unit if with_ids else None} for unit in units
            ]
            assert self._client.send_events(sent).stored == len(units)
            if with_ids:
                assert self._client.send_events(sent).duplicates == len(units)
            with self._lock:
                self.units += units
            time.sleep(0.02)

    def _watch(self, place, _):
        """Long-polls one session after another, and replaces each as it stops."""
        version = 0
        while self._flowing():
            session = self._sessions[place]
            try:
                status = session.wait(2, until=lambda now, seen=version: now.version != seen)
            except (WaitTimeoutError, ServerError, TransportError):  # Retries end at the time-out.
                continue
            assert status.version >= version, "a session went back in time"
            account, version = self.accounts[session.id], status.version
            account.statuses.append(status)
            if status.decision == "stop":
                self._sessions[place], version = self._create(account.design), 0
            # A busy session changes with every post; the watchers must leave room for those.
            time.sleep(0.05)
