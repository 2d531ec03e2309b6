"""serve, keys, backup and verify, as a user runs them."""

import asyncio
import gzip
import json
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from click.testing import CliRunner

from seqgap.access.keys import Keyring
from seqgap.cli.main import main
from seqgap.sessions.log.verify import verify
from seqgap.storage.location import open_database
from tests.support import api
from tests.support.servers import clean_environment


def run(*arguments, code=0, **options):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)
    assert result.exit_code == code, result.output
    return result


def test_serve_explains_why_it_cannot_start(server, tmp_path):
    env = {"SEQGAP_DATABASE": str(tmp_path / "db")}
    assert "already in use" in run("serve", "--port", server.port, code=1, env=env).stderr
    assert "not an origin" in run("serve", "--cors-origin", "*", code=2, env=env).stderr
    for flag in ("--allowed-host", "--webhook-allow"):
        for host in ("*", "seqgap.internal:8000", "http://seqgap.internal"):
            assert "never match" in run("serve", flag, host, code=2, env=env).stderr
    for days in ("0", "nan"):
        assert "use a number" in run("serve", "--keep-events-days", days, code=2, env=env).stderr
    env |= {"SEQGAP_HOST": "0.0.0.0", "SEQGAP_PORT": "0"}
    assert "seqgap keys create" in run("serve", code=1, env=env).stderr


def test_keys(location):
    def keys(*arguments, **options):
        return run("keys", *arguments, "--database", location, **options)

    created = keys("create", "--scopes", "write, read", "--name", "site 7", "--project", "trial")
    (secret,) = created.stdout.split()
    _, listed = keys("list").stdout.splitlines()
    assert listed.split()[1:5] == ["site", "7", "read,write", "trial"] and listed.endswith("-")
    assert secret not in listed + created.stderr
    if "://" not in location:
        assert secret[-64:].encode() not in Path(location).read_bytes()
    keys("revoke", listed.split()[0])
    assert not keys("list").stdout.rstrip().endswith("-")
    assert "no such key" in keys("revoke", "unknown", code=1).stderr
    assert "read,write,results,admin" in keys("create", "--scopes", "root", code=2).stderr
    twice = keys("create", "--scopes", "read", "--scopes", "write", code=2)
    assert "--scopes read,write" in twice.stderr


def test_a_replacement_is_the_same_caller_with_the_same_settings(tmp_path):
    def create(*arguments, **options):
        return run("keys", "create", *arguments, "--database", tmp_path / "db", **options)

    first = create("--scopes", "write", "--name", "site", "--project", "p", "--rate", 2.5).stdout
    second = create("--replaces", first.strip()).stdout
    third = create("--replaces", second.split("_")[1], "--scopes", "read", "--rate", 0).stdout
    other = create("--scopes", "write", "--name", "site", "--project", "p").stdout
    with open_database(str(tmp_path / "db")) as database:
        identify = Keyring(database).identify
        callers = [asyncio.run(identify(each.strip())) for each in (first, second, third, other)]
    assert [each.lineage for each in callers] == [callers[0].id] * 3 + [callers[3].id]
    assert [each[1:4] for each in callers[1:3]] == [("site", (s,), "p") for s in ("write", "read")]
    assert [each.rate for each in callers] == [2.5, 2.5, None, None]
    assert "2.5/s" in run("keys", "list", "--database", tmp_path / "db").stdout
    assert "keeps its project" in create("--replaces", callers[0].id, "--project=q", code=2).stderr
    assert "no such key" in create("--replaces", "unknown", code=1).stderr
    assert "--scopes" in create(code=2).stderr


LOCALES = {
    "cp1252": {"PYTHONIOENCODING": "cp1252"},
    "ascii": {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
}


@pytest.mark.slow
@pytest.mark.parametrize("locale", LOCALES)
def test_the_commands_survive_a_locale_that_is_not_utf8(tmp_path, locale):
    def seqgap(*arguments):
        command, env = [sys.executable, "-m", "seqgap", *arguments], LOCALES[locale]
        done = subprocess.run(
            command, cwd=tmp_path, env=clean_environment(**env), capture_output=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.decode("cp1252" if locale == "cp1252" else "utf-8")

    name = "α 中𝛼"
    seqgap("keys", "create", "--scopes", "read", "--name", name, "--database", "é.db")
    expected = r"alpha \u4e2d\ud835\udefc" if locale == "cp1252" else name
    assert expected in seqgap("keys", "list", "--database", "é.db")
    plan = {"design": api.NORMAL | {"hypotheses": [{"id": name}]}, "replications": 0}
    (tmp_path / "plan.json").write_text(json.dumps(plan))
    assert seqgap("plan", "plan.json")
    assert json.dumps(name) in json.dumps(json.loads(seqgap("plan", "plan.json", "--json")))


@pytest.mark.parametrize("command", [("keys", "list"), ("backup", "copy.db")])
def test_a_mistyped_database_is_not_created(tmp_path, command):
    assert "no such file" in run(*command, "--database", tmp_path / "typo.db", code=1).stderr
    assert not list(tmp_path.iterdir())


def test_a_backup_under_load_holds_all_that_was_acknowledged(server, start_server, tmp_path):
    path, copy, done = api.create(server.http), tmp_path / "copy.db", threading.Event()

    def post():
        return api.observe(server.http, path, ("a", api.NEUTRAL), ("b", api.NEUTRAL))

    def keep_posting():
        while not done.is_set():
            post()

    with ThreadPoolExecutor() as pool:
        load = pool.submit(keep_posting)
        try:
            acknowledged = [post() for _ in range(20)][-1]["observations"]
            run("backup", copy, "--database", server.database)
        finally:
            done.set()
        load.result()
    assert "exists already" in run("backup", copy, "--database", server.database, code=1).stderr
    restored = verify(api.audit(start_server(database=copy).http, path))
    assert restored.trailer["observations"] >= acknowledged


def test_a_failed_backup_leaves_no_file(tmp_path):
    (source := tmp_path / "notes.txt").write_text("not a database" * 100)
    assert "not a database" in run("backup", tmp_path / "copy", "--database", source, code=1).stderr
    assert list(tmp_path.iterdir()) == [source]


SAVED = {
    "as sent": str.encode,
    "with a byte-order mark": lambda text: text.encode("utf-8-sig"),
    "by PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "with blank lines": lambda text: f"\n{text}\n\n".encode(),
    "without the last newline": lambda text: text.rstrip().encode(),
    "gzipped": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_verify_reads_a_file_as_people_save_it(http, tmp_path, save):
    path = api.create(http, hypotheses=[{"id": "é\u2028"}, {"id": "b"}])
    api.observe(http, path, ("é\u2028", 9.5), ("b", -9))
    text, file = http.get(f"{path}/audit").text, tmp_path / "audit.jsonl"
    file.write_bytes(save(text))
    assert "stopped (intersection) after 2 observations" in run("verify", file).stdout
    assert "accepted: 'b'" in run("verify", "-", input=save(text)).stdout
    assert "expected hash" in run("verify", file, "--head", "0" * 64, code=1).stderr
    file.write_bytes(save(text.replace("[9.5,", "[9.6,")))
    assert "do not match their hash" in run("verify", file, code=1).stderr


@pytest.mark.parametrize("content", [b"", b"a,b\n1,2\n", b"[1]\n", b"\x89PNG", b"\x1f\x8b\x08"])
def test_verify_refuses_other_files(content):
    assert run("verify", "-", input=content, code=1).stderr.startswith("Error: ")
