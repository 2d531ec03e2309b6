import pytest
from standardwebhooks import Webhook

import seqgap_client as sdk
from tests.support.receiver import Receiver


def test_a_webhook_from_creation_to_deletion(connect, server):
    client = connect(server.url)
    with Receiver() as receiver:
        made = client.create_webhook(receiver.url, "session.verdict")
        assert made.secret not in repr(made)
        assert [each.code for each in made.warnings] == ["events_withheld"]
        assert client.webhook(made.id) in client.webhooks()
        attempt = client.test_webhook(made.id)
        (got,) = receiver.received
    assert Webhook(made.secret).verify(got.body, got.headers)["type"] == "webhook.test"
    assert attempt.succeeded and list(client.webhook_attempts(made.id)) == [attempt]
    client.delete_webhook(made.id)
    with pytest.raises(sdk.NotFoundError):
        client.webhook(made.id)
