"""The address guard. Names go to a stub resolver, and only this test's own listener is called."""

import asyncio
import socket
import ssl
import subprocess
import threading
from ipaddress import ip_address

import pytest

from seqgap.errors import InvalidInput
from seqgap.storage.location import open_database
from seqgap.storage.webhooks import Delivery, Webhook
from seqgap.webhooks import addresses, sending
from seqgap.webhooks.addresses import Guard, is_public
from seqgap.webhooks.service import WebhookService
from tests.support.service import CALL


def send(guard, url):
    webhook = Webhook("w", "", "", url, "", "json", False, sending.new_secret(), None, None)
    return sending.send(guard, webhook, Delivery("m", "w", "e", 0, 0, b"{}"), threading.Event())


def loopback(host):
    return ["127.0.0.1"]


def test_which_addresses_are_public():
    """From IANA's registries of special-purpose addresses. Nothing is connected to."""
    special = """0.0.0.0 10.1.2.3 100.64.0.1 127.9.9.9 169.254.0.1 172.31.0.1 192.0.0.100 192.0.2.1
        192.168.1.1 198.18.0.1 224.0.0.1 240.0.0.1 255.255.255.255 :: ::1 ::a01:203 fe80::1 fec0::1
        fd00::1 ff0e::1 2001::1 2001:db8::1 ::ffff:10.1.2.3 64:ff9b::a01:203 2002:a01:203::"""
    assert [each for each in special.split() if is_public(ip_address(each))] == []
    ordinary = ("172.32.0.1", "100.128.0.1", "2a00::1", "::ffff:172.32.0.1", "64:ff9b::ac20:1")
    assert all(is_public(ip_address(each)) for each in ordinary)


def test_every_spelling_of_loopback_is_refused_when_subscribing(tmp_path, receiver):
    hosts = "127.0.0.1 127.1 2130706433 0x7f.1 [::ffff:127.0.0.1] localhost LOCALHOST. a.localhost"
    with open_database(str(tmp_path / "seqgap.db")) as database:
        service = WebhookService(database, resolve=pytest.fail)
        for host in hosts.split():
            body = {"url": f"http://{host}:{receiver.server_port}", "events": ["session.stopped"]}
            with pytest.raises(InvalidInput, match="--webhook-allow"):
                asyncio.run(service.create(CALL, body))


def test_a_name_that_points_inside_is_refused_unless_allowed(receiver):
    url = f"http://hooks.invalid:{receiver.server_port}/hook"
    for allowed in ([], ["other.invalid"]):
        assert "--webhook-allow hooks.invalid" in send(Guard(allowed, loopback), url).error
    assert receiver.received == []
    for allowed in (["Hooks.Invalid"], ["127.0.0.1"]):
        assert send(Guard(allowed, loopback), url) == (204, None)
    assert receiver.received[0].headers["host"] == f"hooks.invalid:{receiver.server_port}"


def test_the_checked_address_is_the_one_connected_to(receiver, monkeypatch):
    """A name's second answer, and a proxy from the environment, could both lead elsewhere."""
    asked = []
    monkeypatch.setattr(addresses, "is_public", lambda address: True)
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("a second look-up"))
    monkeypatch.setenv("ALL_PROXY", receiver.url)
    guard = Guard(resolve=lambda host: asked.append(host) or loopback(host))
    assert send(guard, f"http://hooks.invalid:{receiver.server_port}/hook") == (204, None)
    assert asked == ["hooks.invalid"] and receiver.received[0].path == "/hook"


def test_a_name_without_an_address_is_a_failed_attempt():
    def unknown(host):
        raise socket.gaierror

    assert "could not be resolved" in send(Guard(resolve=unknown), "http://hooks.invalid").error


def test_a_certificate_is_checked_for_the_name(receivers, tmp_path, monkeypatch):
    pem = str(tmp_path / "hooks.pem")
    command = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=hooks.invalid -addext"
    names = "subjectAltName=DNS:hooks.invalid"
    made = [*command.split(), names, "-keyout", pem, "-out", pem]
    subprocess.run(made, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(pem)
    port, guard = receivers(tls=tls).server_port, Guard(["127.0.0.1"], loopback)
    assert "certificate" in send(guard, f"https://hooks.invalid:{port}").error
    trusted = ssl.create_default_context(cafile=pem)
    monkeypatch.setattr(sending, "_trusted_authorities", lambda: trusted)
    assert send(guard, f"https://hooks.invalid:{port}") == (204, None)
    assert "certificate" in send(guard, f"https://other.invalid:{port}").error


def test_a_receiver_that_never_answers_is_given_up(receiver, monkeypatch):
    monkeypatch.setattr(sending, "TIMEOUT_SECONDS", 0.1)
    receiver.open.clear()
    assert send(Guard(["127.0.0.1"]), receiver.url) == (None, "no reply came within 0.1 s")
