"""The clients, and the calls that are not about one session or experiment."""

import time
from collections.abc import Callable, Mapping
from typing import Any, Generic, Literal, Self, TypeVar

import httpx

from . import _bodies as bodies
from ._calls import SESSIONS, call, deadline_after, listing
from ._drivers import AsyncDriver, Pages, Settings, SyncDriver
from ._errors import DataError, PlanError, WriteError
from ._event_calls import EventCalls
from ._experiment import EXPERIMENTS, AsyncExperiment, Experiment
from ._experiment_results import ExperimentResult
from ._outbox import open_writers
from ._plans import Plan
from ._protocol import Steps, key_or_new
from ._results import Page, Status
from ._session import AsyncSession, Session
from ._tracker import Tracker
from ._webhooks import WebhookCalls
from ._writer import AsyncWriter, Writer

Handle = TypeVar("Handle", Session, AsyncSession)
ExperimentHandle = TypeVar("ExperimentHandle", Experiment, AsyncExperiment)
Transport = TypeVar("Transport")

PLANS = "/v1/plans"
_PLAN_POLL_SECONDS = 0.25


class _ClientCalls(EventCalls, WebhookCalls, Generic[Handle, ExperimentHandle, Transport]):
    _handle: type[Handle]
    _experiment: type[ExperimentHandle]
    _connect: Callable[[Settings, Transport | None], SyncDriver | AsyncDriver]

    def __init__(
        self,
        url: str | None = None,
        *,
        key: str | None = None,
        timeout: float = 30.0,
        retries: int = 6,
        transport: Transport | None = None,
        buffer_bytes: int = 64 << 20,
    ) -> None:
        self._driver = self._connect(Settings.resolve(url, key, timeout, retries), transport)
        self._tracker = Tracker(self._driver, transport, buffer_bytes)

    def session(self, id: str) -> Handle:
        """A handle on an existing session. This makes no request."""
        return self._handle(self._driver, id)

    @call
    def create_session(
        self,
        /,
        design: Mapping[str, Any] | None = None,
        *,
        idempotency_key: str | None = None,
        **fields: Any,
    ) -> Steps[Handle]:
        """Create a session from a design, from its fields as keywords, or both (keywords win).

        The same `idempotency_key` and design give the same session again.
        """
        body = _design(design, fields)
        status = yield from self._post(SESSIONS, body, key_or_new(idempotency_key), Status)
        return self.session(status.id)

    @listing
    def sessions(
        self,
        status: Literal["draft", "running", "stopped", "inconclusive"] | None = None,
        *,
        archived: bool = False,
        search: str | None = None,
    ) -> Pages[Status]:
        """Each session's status, newest first. `search` looks in the name.

        A list of over 1,000 verdicts is None here; `Session.status` has it.
        """
        return self._pages(SESSIONS, Page[Status], status=status, archived=archived, search=search)

    def experiment(self, key: str) -> ExperimentHandle:
        """A handle on an existing experiment. This makes no request."""
        return self._experiment(self._driver, key)

    @call
    def create_experiment(
        self,
        /,
        design: Mapping[str, Any] | None = None,
        *,
        idempotency_key: str | None = None,
        **fields: Any,
    ) -> Steps[ExperimentHandle]:
        """Create an experiment from a design, from its fields as keywords, or both (keywords win).

        Times may be datetimes with a time zone, and durations may be timedeltas.
        """
        body, key = _design(design, fields), key_or_new(idempotency_key)
        return self.experiment(
            (yield from self._post(EXPERIMENTS, body, key, ExperimentResult)).key
        )

    @listing
    def experiments(
        self,
        status: Literal["running", "stopped", "inconclusive"] | None = None,
        *,
        archived: bool = False,
        search: str | None = None,
    ) -> Pages[ExperimentResult]:
        """Each experiment's result, newest first. `search` looks in the key and the name."""
        page = Page[ExperimentResult]
        return self._pages(EXPERIMENTS, page, status=status, archived=archived, search=search)

    @call
    def plan(
        self,
        /,
        design: Mapping[str, Any],
        truth: Mapping[str, Any] | None = None,
        *,
        timeout: float | None = None,
        on_progress: Callable[[float], object] | None = None,
        idempotency_key: str | None = None,
        **options: Any,
    ) -> Steps[Plan]:
        """How long a design will take and how often it will err, once that has been simulated.

        `options` are the other fields of a plan, such as `power`, `days` and `analyses`.
        `on_progress` is told the share that is done. Raises `PlanError` if the plan fails or
        `timeout` seconds pass; a repeat with the error's `idempotency_key` waits for the same plan.
        """
        deadline = deadline_after(timeout)
        body = bodies.encode({"design": design, "truth": truth or {}, **options}, "plan")
        key = key_or_new(idempotency_key)
        plan = yield from self._post(PLANS, body, key, Plan)
        while plan.status in ("queued", "running") and (left := deadline - time.monotonic()) > 0:
            yield min(_PLAN_POLL_SECONDS, left)
            plan = yield from self._get(f"{PLANS}/{plan.id}", Plan)
            if on_progress is not None:
                on_progress(plan.progress)
        if plan.status == "done":
            return plan
        how = f"failed: {plan.error}" if plan.error else f"is still {plan.status} after the timeout"
        error = PlanError(f"plan {plan.id} {how}", plan)
        error.idempotency_key = key
        raise error


def _design(design: Mapping[str, Any] | None, fields: dict[str, Any]) -> bytes:
    if not isinstance(design, Mapping | None):
        raise DataError(f"design must be a dict, not {design!r:.80}")
    return bodies.encode({**(design or {}), **fields}, "design")


def _raise_together(failures: list[WriteError]) -> None:
    if failures:
        batches = [batch for failure in failures for batch in failure.batches]
        raise WriteError("\n".join(map(str, failures)), batches) from failures[0].__cause__


class Client(_ClientCalls[Session, Experiment, httpx.BaseTransport]):
    """A connection to a seqgap server, safe to share between threads.

    `url` and `key` default to SEQGAP_URL and SEQGAP_KEY. `timeout` is the longest silence, in
    seconds, in one attempt, and `retries` the number of further attempts. `transport` is for
    client certificates, proxies and tests. `buffer_bytes` bounds what `expose` and `track` hold.
    """

    _driver: SyncDriver
    _handle = Session
    _experiment = Experiment
    _connect = SyncDriver

    def close(self) -> None:
        """Flush this client's writers and buffered events, then close its connections."""
        failures = []
        for writer in open_writers(self._driver, Writer):
            try:
                writer.close()
            except WriteError as failure:
                failures.append(failure)
        self._driver.run(self._tracker.close())
        self._driver.http.close()
        _raise_together(failures)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(_ClientCalls[AsyncSession, AsyncExperiment, httpx.AsyncBaseTransport]):
    """`Client` for asyncio: await each call, and iterate with `async for`."""

    _driver: AsyncDriver
    _handle = AsyncSession
    _experiment = AsyncExperiment
    _connect = AsyncDriver

    async def close(self) -> None:
        """Flush this client's writers and buffered events, then close its connections."""
        failures = []
        for writer in open_writers(self._driver, AsyncWriter):
            try:
                await writer.close()
            except WriteError as failure:
                failures.append(failure)
        await self._driver.run(self._tracker.close())
        await self._driver.http.aclose()
        _raise_together(failures)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
