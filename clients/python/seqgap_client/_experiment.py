"""A handle on one experiment, and the calls that can be made on it."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

from pydantic_core import to_json

from ._calls import Caller, call, path_of
from ._drivers import AsyncDriver, SyncDriver
from ._experiment_results import DeletedExperiment, ExperimentHistory, ExperimentResult
from ._protocol import Steps, key_or_new, post
from ._values import moment

EXPERIMENTS = "/v1/experiments"
ADVANCE_SECONDS = 600.0  # a back-fill rolls up all its events before the server answers


def _has_recommendations(result: ExperimentResult) -> bool:
    return result.recommendations is not None and "continue" not in result.recommendations.values()


class _ExperimentCalls(Caller):
    def __init__(self, driver: SyncDriver | AsyncDriver, key: str) -> None:
        self._driver = driver
        self._path = path_of(EXPERIMENTS, key, "an experiment's key")
        self.key = key

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.key}>"

    @call
    def result(self) -> Steps[ExperimentResult]:
        """The recommendations and each metric's result, as they stand now."""
        return self._get(self._path, ExperimentResult)

    @call
    def wait(
        self,
        timeout: float | None = None,
        *,
        until: Callable[[ExperimentResult], object] = _has_recommendations,
    ) -> Steps[ExperimentResult]:
        """Wait until every variant has a recommendation other than `continue`, or for the end.

        `until` replaces the first condition. Raises `WaitTimeoutError` after `timeout` seconds.
        """
        return self._watch(
            self._path,
            ExperimentResult,
            timeout,
            lambda result: result.decision == "stop" or until(result),
            lambda r: f"experiment {r.key} is still {r.status}, with data up to {r.horizon}",
        )

    @call
    def advance(
        self, to: datetime | str, *, idempotency_key: str | None = None
    ) -> Steps[ExperimentResult]:
        """Move a manual clock forward, with a look at each step. Send its events first."""
        body, key = to_json({"to": moment(to, "to")}), key_or_new(idempotency_key)
        request = post(f"{self._path}/advance", body, key, patience=ADVANCE_SECONDS)
        return self._fetch(request, ExperimentResult)

    @call
    def design(self) -> Steps[dict[str, Any]]:
        """The design with its defaults filled in, in the form that `create_experiment` takes."""
        return self._document(f"{self._path}/design")

    @call
    def history(self) -> Steps[ExperimentHistory]:
        """Each metric's estimate and interval over calendar time."""
        return self._get(f"{self._path}/history", ExperimentHistory)

    @call
    def close(self, *, idempotency_key: str | None = None) -> Steps[ExperimentResult]:
        """End the experiment now, for good. Metrics short of a verdict stay undecided."""
        return self._change("close", idempotency_key)

    @call
    def archive(self, *, idempotency_key: str | None = None) -> Steps[ExperimentResult]:
        """Take a finished experiment out of the default listing."""
        return self._change("archive", idempotency_key)

    @call
    def delete(self) -> Steps[DeletedExperiment]:
        """Delete an archived experiment, as `Session.delete` does. Raw events stay."""
        return self._delete(self._path, DeletedExperiment)

    def _change(self, route: str, key: str | None) -> Steps[ExperimentResult]:
        return self._post(f"{self._path}/{route}", b"", key_or_new(key), ExperimentResult)


class Experiment(_ExperimentCalls):
    """One experiment on the server, from `Client.create_experiment` or `Client.experiment`."""

    _driver: SyncDriver


class AsyncExperiment(_ExperimentCalls):
    """`Experiment` for asyncio: await each call."""

    _driver: AsyncDriver
