"""A handle on one session, and the calls that can be made on it."""

import os
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Literal

from . import _bodies as bodies
from . import _events
from ._calls import Caller, S, call, listing, session_path
from ._drivers import AsyncDriver, Pages, SyncDriver
from ._errors import DataError
from ._hypotheses import History, Hypothesis
from ._protocol import Request, Steps, key_or_new, send
from ._results import NOTHING, Deleted, Page, Recorded, Status
from ._values import column, names
from ._writer import AsyncWriter, Writer


class _SessionCalls(Caller):
    def __init__(self, driver: SyncDriver | AsyncDriver, id: str) -> None:
        self._driver = driver
        self._path = session_path(id)
        self.id = id

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.id}>"

    @call
    def register(
        self, hypotheses: Iterable[Any], *, idempotency_key: str | None = None
    ) -> Steps[Status]:
        """Add hypotheses, as dicts or a data frame. The first data fix the design for good."""
        body = bodies.encode({"hypotheses": hypotheses}, "design")
        return self._change("hypotheses", body, idempotency_key, Status)

    @call
    def observe(
        self,
        events: Iterable[Any] | None = None,
        *,
        by_stream: Any = None,
        split: bool = False,
        idempotency_key: str | None = None,
    ) -> Steps[Recorded]:
        """Record observations, whole or not at all, and give the status with a receipt.

        `events` are `(stream, value)` or `(stream, value, id)` tuples, dicts with those keys, or
        a table with those columns. Dicts and tables may add `stratum`, `covariate` and
        `denominator`. `by_stream` maps each stream to a list, array or column.
        Data too large for one request are refused unless `split` allows several.
        """
        if (events is None) == (by_stream is None):
            raise DataError("give either events or by_stream")
        key = key_or_new(idempotency_key)
        if by_stream is None:
            parts = list(_events.bodies(_events.from_rows(events)))
        else:
            parts = list(bodies.round_bodies(bodies.by_stream(by_stream)))
        if len(parts) > 1 and not split:
            raise DataError(
                f"one request holds at most {bodies.MOST_VALUES:,} values and "
                f"{bodies.MOST_BYTES:,} bytes. Pass split=True to send these data as "
                f"{len(parts)} requests, each recorded on its own; the decision is the same."
            )
        replies = yield from self._post_parts(
            f"{self._path}/observations", parts, key, Recorded, lambda r: r.receipt.received
        )
        reply = replies[-1]
        if len(parts) > 1:
            receipt = sum((each.receipt for each in replies), NOTHING)
            reply = reply.model_copy(update={"receipt": receipt})
        return (yield from self._with_verdicts(reply, key))

    @call
    def summarize(
        self,
        summaries: Iterable[Any],
        *,
        restate: bool = False,
        final: bool = False,
        idempotency_key: str | None = None,
    ) -> Steps[Recorded]:
        """Record cumulative totals, as dicts or a table, and take one look.

        `restate` allows figures that contradict earlier ones, and voids the guarantee. `final`
        makes this a trial's final analysis of these streams, even if it is short of the plan.
        """
        body = bodies.summaries(summaries, restate=restate, final=final)
        return self._change("summaries", body, idempotency_key, Recorded)

    @call
    def subjects(
        self,
        subjects: Iterable[Any],
        *,
        restate: bool = False,
        final: bool = False,
        idempotency_key: str | None = None,
    ) -> Steps[Recorded]:
        """Record a trial's data cut, as dicts or a table, and take one look.

        A subject has `stream`, `time` and `event`, which is False if censored, and may have `id`
        and `stratum`. The cut replaces all the subjects of each stream that it names. `restate`
        and `final` are as in `summarize`.
        """
        body = bodies.subjects(subjects, restate=restate, final=final)
        return self._change("subjects", body, idempotency_key, Recorded)

    @call
    def status(self) -> Steps[Status]:
        """Where the session stands now."""
        return self._get(self._path, Status)

    @call
    def wait(
        self, timeout: float | None = None, *, until: Callable[[Status], object] | None = None
    ) -> Steps[Status]:
        """Wait for the decision to stop, or for `until(status)` if that comes first.

        Raises `WaitTimeoutError` after `timeout` seconds. None waits for ever.
        """
        return self._watch(
            self._path,
            Status,
            timeout,
            lambda status: status.decision == "stop" or (until and until(status)),
            lambda s: f"session {s.id} is still {s.status}, at {s.observations:,} observations",
        )

    @listing
    def hypotheses(
        self, verdict: Literal["undecided", "rejected", "accepted"] | None = None
    ) -> Pages[Hypothesis]:
        """Each hypothesis's evidence, verdict and estimate, in the order of registration."""
        path = f"{self._path}/hypotheses"
        return self._pages(path, Page[Hypothesis], verdict=verdict, limit=1000)

    @call
    def design(self) -> Steps[dict[str, Any]]:
        """The design with its defaults filled in, in the form that `create_session` takes."""
        return self._document(f"{self._path}/design")

    @call
    def history(self, hypotheses: str | Iterable[str] | None = None) -> Steps[History]:
        """Evidence over time for up to 50 hypotheses; by default the 20 nearest a decision."""
        if hypotheses is not None:
            ids = [hypotheses] if isinstance(hypotheses, str) else column(hypotheses, "hypotheses")
            hypotheses = names(ids, "hypotheses[{}]")
        return self._get(f"{self._path}/history", History, hypothesis=hypotheses)

    @call
    def audit(self, path: str | os.PathLike[str]) -> Steps[Path]:
        """Stream the audit record to a file, which appears only once it is whole."""
        target = Path(path)
        partial = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
        try:
            with partial.open("xb") as sink:
                request = Request("GET", f"{self._path}/audit", sink=sink)
                yield from send(request, self._driver.settings.retries)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
        return target

    @call
    def close(self, *, idempotency_key: str | None = None) -> Steps[Status]:
        """End the session now, for good. Hypotheses short of a verdict stay undecided."""
        return self._change("close", b"", idempotency_key, Status)

    @call
    def archive(self, *, idempotency_key: str | None = None) -> Steps[Status]:
        """Make a finished session read-only, and take it out of the default listing."""
        return self._change("archive", b"", idempotency_key, Status)

    @call
    def delete(self) -> Steps[Deleted]:
        """Delete an archived session and its audit record, for good, and give what is kept."""
        return self._delete(self._path, Deleted)

    def _change(
        self, route: str, body: bytes, idempotency_key: str | None, kind: type[S]
    ) -> Steps[S]:
        key = key_or_new(idempotency_key)
        reply = yield from self._post(f"{self._path}/{route}", body, key, kind)
        return (yield from self._with_verdicts(reply, key))


class Session(_SessionCalls):
    """One session on the server. Get one from `Client.create_session` or `Client.session`."""

    _driver: SyncDriver

    def writer(
        self, *, batch_size: int = 10_000, flush_interval: float = 1.0, max_batches: int = 4
    ) -> Writer:
        """A buffer that sends events in order from a background thread."""
        return Writer(self._driver, self.id, batch_size, flush_interval, max_batches)


class AsyncSession(_SessionCalls):
    """`Session` for asyncio: await each call, and iterate with `async for`."""

    _driver: AsyncDriver

    def writer(
        self, *, batch_size: int = 10_000, flush_interval: float = 1.0, max_batches: int = 4
    ) -> AsyncWriter:
        """A buffer that sends events in order from a task on the running loop."""
        return AsyncWriter(self._driver, self.id, batch_size, flush_interval, max_batches)
