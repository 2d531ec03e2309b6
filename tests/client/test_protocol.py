import pickle
import random
import time
from email.utils import formatdate

import httpx
import pytest

import seqgap_client as sdk
from seqgap_client import _protocol
from tests.client.fake import problem, status

EVENT = [("a", 1)]
DOWN = httpx.ConnectError("refused")


def pauses(replies, retries=10):
    """The sleeps that `send` asks for between these replies."""
    steps, asked = _protocol.send(_protocol.Request("GET", "/"), retries), []
    next(steps)
    for reply in replies:
        asked.append(steps.send(reply))
        next(steps)
    return asked


@pytest.mark.parametrize(
    "failure", [DOWN, httpx.ReadTimeout("slow"), *map(problem, (408, 429, 502, 503, 504))]
)
def test_a_passing_failure_is_retried_with_the_same_key_and_body(faked, fake, failure):
    fake.script = [failure, fake.lose_reply]
    assert faked.observe(EVENT).receipt.received == 1
    assert len(fake.requests) == 3
    assert len(set(fake.keys)) == len({request.content for request in fake.requests}) == 1
    faked.observe(EVENT)
    assert fake.values == [1, 1]


def test_every_post_has_a_key(connect, fake):
    session = connect(transport=httpx.MockTransport(fake)).create_session()
    session.register([{"id": "a"}])
    session.summarize([{"stream": "a", "count": 0}])
    session.close()
    session.archive(idempotency_key="mine")
    assert len(set(fake.keys) - {None}) == 5
    assert fake.keys[-1] == "mine"


def test_after_the_last_retry_the_error_holds_the_key_for_a_safe_repeat(faked, fake):
    fake.script = [fake.lose_reply, DOWN, DOWN]
    with pytest.raises(sdk.TransportError, match="after 3 attempt") as caught:
        faked.observe(EVENT)
    assert caught.value.__cause__ is DOWN
    faked.observe(EVENT, idempotency_key=caught.value.idempotency_key)
    assert fake.values == [1]


@pytest.mark.parametrize(
    ("code", "kind", "attempts"),
    [
        *[(code, sdk.InvalidRequestError, 1) for code in (400, 413, 415, 422)],
        (401, sdk.AuthenticationError, 1),
        (403, sdk.PermissionDeniedError, 1),
        (404, sdk.NotFoundError, 1),
        (409, sdk.ConflictError, 1),
        (418, sdk.APIError, 1),
        (429, sdk.OverloadedError, 3),
        (500, sdk.ServerError, 1),
        (503, sdk.ServerError, 3),
    ],
)
def test_each_status_has_its_exception(faked, fake, code, kind, attempts):
    fake.script = [problem(code, **{"X-Request-ID": "r1"})] * 3
    with pytest.raises(sdk.SeqgapError) as caught:
        faked.status()
    assert len(fake.requests) == attempts
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert type(error) is kind
        assert (error.status_code, error.code, error.request_id) == (code, "scripted", "r1")
        assert str(error) == f"{code} scripted: as scripted"


@pytest.mark.parametrize(
    ("reply", "says"),
    [
        (httpx.Response(200, html="<h1>Sign in</h1>"), "not what a seqgap server sends"),
        (httpx.Response(413, html="<h1>nginx</h1>"), "413: .*nginx"),
        (httpx.Response(301, headers={"Location": "https://new.test/"}), "301: .*new.test"),
    ],
)
def test_a_reply_from_something_else_is_an_api_error(faked, fake, reply, says):
    fake.script = [reply]
    with pytest.raises(sdk.APIError, match=says):
        faked.status()


def test_pauses_double_up_to_a_limit_and_leave_seeded_generators_alone(monkeypatch):
    monkeypatch.setattr(_protocol, "FIRST_PAUSE", 0.25)
    state = random.getstate()
    asked = pauses([problem(503)] * 8)
    for pause, most in zip(asked, [0.25, 0.5, 1, 2, 4, 8, 8, 8], strict=True):
        assert most / 2 <= pause <= most
    assert len(set(asked[-3:])) == 3
    assert random.getstate() == state


def test_retry_after_is_honoured_in_both_forms():
    headers = ["12", formatdate(time.time() + 60, usegmt=True), "soon", "-5", "nan"]
    seconds, date, *unusable = pauses([problem(429, **{"Retry-After": h}) for h in headers])
    assert 12 <= seconds < 12.1
    assert 50 < date < 60.1
    assert all(0 < pause < 0.1 for pause in unusable)


def test_the_driver_sleeps_for_retry_after(faked, fake):
    fake.script = [problem(503, **{"Retry-After": "0.1"})]
    began = time.monotonic()
    faked.status()
    assert time.monotonic() - began >= 0.1


def test_a_deletion_whose_reply_was_lost_is_no_error(connect, fake):
    client = connect(transport=httpx.MockTransport(fake))
    fake.script = [httpx.ReadError("reset"), problem(404), problem(404)]
    client.delete_webhook("w")
    with pytest.raises(sdk.NotFoundError):
        client.delete_webhook("w")


def test_a_retry_after_of_an_hour_is_left_to_the_caller(faked, fake):
    fake.script = [problem(429, **{"Retry-After": "3600"})]
    with pytest.raises(sdk.OverloadedError) as caught:
        faked.status()
    assert caught.value.retry_after == 3600


@pytest.mark.parametrize("key", ["", "é", "a\nb", 7])
def test_a_key_that_no_header_can_hold_is_refused(faked, key):
    with pytest.raises(sdk.DataError, match="idempotency_key"):
        faked.observe(EVENT, idempotency_key=key)


def test_fields_and_values_of_a_later_server_are_kept(faked, fake):
    guarantee = {"kind": "bayes", "error_rate": "k-fwer", "type_1": 0.1, "type_2": 0.1, "k": 2}
    fake.script = [status(status="paused", reason="futility", guarantee=guarantee, owner="x")]
    got = faked.status()
    assert (got.status, got.reason, got.owner, got.guarantee.k) == ("paused", "futility", "x", 2)
