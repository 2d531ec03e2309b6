"""The exception tree. Every failure of a call is a `SeqgapError`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ._plans import Plan


class Fault(NamedTuple):
    """One bad field: its JSON Pointer, and what is wrong with it."""

    pointer: str
    detail: str


@dataclass(frozen=True)
class Batch:
    """Events that a writer could not confirm. Sent again with their key, they count once."""

    session_id: str
    idempotency_key: str
    events: list[dict[str, Any]] = field(repr=False)


class SeqgapError(Exception):
    """The base. After a POST, `idempotency_key` is the key that makes it safe to repeat."""

    idempotency_key: str | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # Skips __init__, so that keyword arguments survive the trip out of a process pool.
        return _rebuild, (type(self), self.args), self.__dict__


def _rebuild(kind: type[SeqgapError], args: tuple[Any, ...]) -> SeqgapError:
    error = kind.__new__(kind)
    error.args = args
    return error


class DataError(SeqgapError, ValueError):
    """An argument was refused by the SDK itself. Nothing was sent."""


class TransportError(SeqgapError):
    """No reply came, even after retries. A POST may or may not have been recorded."""


class APIError(SeqgapError):
    """The server refused the request, or its reply could not be understood."""

    def __init__(
        self,
        detail: str,
        *,
        status_code: int,
        code: str | None = None,
        errors: Sequence[Fault] = (),
        request_id: str | None = None,
        retry_after: float | None = None,
    ) -> None:
        lines = [f"{status_code} {code}: {detail}" if code else f"{status_code}: {detail}"]
        lines += [f"  {e.pointer}: {e.detail}" for e in errors[:10] if e.detail not in detail]
        super().__init__("\n".join(lines))
        self.detail = detail
        self.status_code = status_code
        self.code = code
        self.errors = tuple(errors)
        self.request_id = request_id
        self.retry_after = retry_after


class InvalidRequestError(APIError):
    """400, 413, 415 or 422: the request can never be accepted as it is."""


class AuthenticationError(APIError):
    """401: the key is missing, unknown or revoked."""


class PermissionDeniedError(APIError):
    """403: the key lacks the scope."""


class NotFoundError(APIError):
    """404 or 410: no such thing, or none that this key may know of."""


class ConflictError(APIError):
    """409: the request does not fit the present state of the session or experiment."""


class OverloadedError(APIError):
    """429, even after retries."""


class ServerError(APIError):
    """5xx; for 502, 503 and 504, even after retries."""


class IncompleteError(SeqgapError):
    """A call failed after the server had recorded some or all of it.

    Repeat it with `idempotency_key`: what is stored is skipped. `__cause__` is the failure.
    """


class WriteError(SeqgapError):
    """A writer has stopped. `batches` hands back what it could not confirm, in order."""

    def __init__(self, message: str, batches: Sequence[Batch]) -> None:
        super().__init__(message)
        self.batches = list(batches)


class WaitTimeoutError(SeqgapError, TimeoutError):
    """`wait` ran out of time. `status` is the last `Status` or `ExperimentResult` seen."""

    def __init__(self, message: str, status: Any) -> None:
        super().__init__(message)
        self.status = status


class PlanError(SeqgapError):
    """A plan failed, or was not done within `timeout`. `plan` is as last seen, with its theory."""

    def __init__(self, message: str, plan: Plan) -> None:
        super().__init__(message)
        self.plan = plan
