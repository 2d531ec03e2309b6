import subprocess
import sys
import tomllib
from pathlib import Path

import httpx
import pytest

import seqgap_client
from seqgap_client import Client, DataError


def sent(connect, fake, *args, **options):
    connect(*args, transport=httpx.MockTransport(fake), **options).session("s").status()
    return fake.requests[-1]


def test_the_default_is_a_keyless_local_server(connect, fake):
    request = sent(connect, fake)
    assert request.url == "http://127.0.0.1:8000/v1/sessions/s"
    assert "Authorization" not in request.headers


def test_arguments_win_over_the_environment(connect, fake, monkeypatch):
    monkeypatch.setenv("SEQGAP_URL", "https://env.test/behind/a/proxy/")
    monkeypatch.setenv("SEQGAP_KEY", "from-env\n")
    request = sent(connect, fake)
    assert request.url == "https://env.test/behind/a/proxy/v1/sessions/s"
    assert request.headers["Authorization"] == "Bearer from-env"
    request = sent(connect, fake, "http://given.test", key="given", timeout=7)
    assert (request.url.host, request.headers["Authorization"]) == ("given.test", "Bearer given")
    assert request.extensions["timeout"] == dict.fromkeys(("connect", "read", "write", "pool"), 7)
    assert "Authorization" not in sent(connect, fake, key="").headers


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("url", "server.test:8000"),
        ("url", "http://server.test:port"),
        ("key", "two\nlines"),
        ("timeout", 0),
        ("timeout", float("nan")),
        ("timeout", None),
        ("retries", -1),
        ("retries", None),
        ("buffer_bytes", 0),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(DataError, match=f"^{name} "):
        Client(**{name: value})


@pytest.mark.parametrize(
    "url", ["http://user:hunter2@server.test", "http://user:a/hunter2@server.test", "u:hunter2@x"]
)
def test_a_password_in_the_url_is_refused_and_never_shown(url, monkeypatch):
    monkeypatch.setenv("SEQGAP_URL", url)
    for given in (url, None):
        with pytest.raises(DataError, match="pass key=") as caught:
            Client(given)
        assert "hunter2" not in repr((caught.value, caught.value.__context__))


def test_an_id_stays_one_segment_of_the_path(connect, fake):
    client = connect(transport=httpx.MockTransport(fake))
    client.session("a/b?c").status()
    assert fake.requests[0].url.raw_path == b"/v1/sessions/a%2Fb%3Fc"
    for bad in ("", "..", None):
        with pytest.raises(DataError, match="not a session's id"):
            client.session(bad)


def test_it_needs_only_httpx_and_pydantic():
    project = tomllib.loads(
        (Path(seqgap_client.__file__).parents[1] / "pyproject.toml").read_text()
    )
    needs = [line.split(">")[0] for line in project["project"]["dependencies"]]
    assert needs == ["httpx", "pydantic"]
    code = "import sys, seqgap_client; print({'numpy', 'pandas', 'seqgap'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
