"""serve, demo, keys, backup and verify, as a user runs them."""

import gzip
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from click.testing import CliRunner

from seqgap import SequentialTest, simulated
from seqgap.cli.main import main
from seqgap.sessions.log.verify import verify
from tests.support import api


def run(*arguments, code=0, **options):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **options)
    assert result.exit_code == code, result.output
    return result


def test_serve_explains_why_it_cannot_start(server, tmp_path):
    env = {"SEQGAP_DATABASE": str(tmp_path / "db")}
    assert "already in use" in run("serve", "--port", server.port, code=1, env=env).stderr
    assert "not an origin" in run("serve", "--cors-origin", "*", code=2, env=env).stderr
    env |= {"SEQGAP_HOST": "0.0.0.0", "SEQGAP_PORT": "0"}
    assert "seqgap keys create" in run("serve", code=1, env=env).stderr


def test_the_demo_prints_the_engines_decision_beside_the_truth():
    test = SequentialTest(simulated.DESIGN)
    for batch in itertools.takewhile(lambda _: not test.stopped, simulated.batches(5)):
        test.observe_rounds(batch)
    output = run("demo", "--seed", 5).stdout
    growing, result = output.split(f"Decision: stop, after {test.status()['observations']:,} users")
    assert growing.count(" users  one-click") > 2
    for each in test.hypotheses():
        (line,) = (line for line in result.splitlines() if each["id"] in line)
        assert each["verdict"] in line and f"{simulated.TRUTH[each['id']] - 1:+.0%}" in line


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
