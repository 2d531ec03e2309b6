"""Keep what this release stores, as a fixture: `python -m tests.releases NAME`.

Run it when a stored format changes. A fixture is never rewritten.
"""

import gzip
import itertools
import json
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import click

from seqgap.storage.sqlite import back_up
from tests.releases.contents import EVENTS, EXPERIMENTS, LATER, SESSIONS
from tests.support import api
from tests.support.api import NORMAL, ok
from tests.support.receiver import Receiver
from tests.support.servers import POSTGRES, Server, postgres_schema, until

FIXTURES = Path(__file__).parents[1] / "fixtures" / "releases"
# What a repeated request must answer as it first did.
FIRST = ("id", "session", "receipt", "received", "stored", "duplicates")
# What a later release must also conclude. Its wording may differ.
DECIDED = (
    "status",
    "reason",
    "rejected",
    "accepted",
    "observations",
    "receipt",
    "recommendations",
    "horizon",
)
NEWS = ["session.stopped", "experiment.recommendation"]
VIEWS = ("", "/design", "/history")


def fields(reply, names):
    return {name: reply[name] for name in names if name in reply}


def fill(server, receiver):
    """Gives what a user would have kept: keys, requests, replies, messages and audit files."""
    kept = {"key": server.create_key(name="fixture", project="trials"), "posts": []}
    kept["blinded_key"] = server.create_key("read,write")
    with server.client(kept["key"]) as http, server.client(kept["blinded_key"]) as blinded:

        def post(path, body, by=http):
            headers = {"Idempotency-Key": f"request-{len(kept['posts'])}"}
            reply = by.post(path, json=body, headers=headers)
            assert reply.is_success, reply.text
            request = {"path": path, "body": body, "headers": headers, "blinded": by is blinded}
            kept["posts"].append(request | {"first": fields(reply.json(), FIRST)})
            return reply.headers.get("location", "").partition("?")[0]

        def run(route, scripts):
            paths = {name: post(route, design) for name, (design, _) in scripts.items()}
            for name, (_, requests) in scripts.items():
                for action, body in requests:
                    post(f"{paths[name]}/{action}", body)
            return paths

        webhook = {"url": receiver.url, "events": NEWS, "results": True}
        kept["webhook"] = ok(http.post("/v1/webhooks", json=webhook), 201)
        paths = run("/v1/sessions", SESSIONS)
        post(f"{paths['raised']}/observations", api.events(("b", 0.25, "site-1")), blinded)
        post("/v1/events", {"events": EVENTS})
        kept["experiments"] = experiments = run("/v1/experiments", EXPERIMENTS)
        for name, path in experiments.items():
            paths[name] = f"/v1/sessions/{ok(http.get(path))['session']}"
        kept["deleted"] = deleted(http)
        plan = post("/v1/plans", {"design": NORMAL, "replications": 100})
        until(lambda: ok(http.get(plan))["status"] == "done", "the plan")

        reads = [plan, "/v1/events?limit=20", "/v1/events/names"]
        reads += [path + each for path in paths.values() for each in (*VIEWS, "/hypotheses")]
        reads += [path + each for path in experiments.values() for each in VIEWS]
        kept |= {"paths": paths, "replies": {path: ok(http.get(path)) for path in reads}}
        kept["blinded_replies"] = {path: ok(blinded.get(path)) for path in paths.values()}
        kept["audits"] = {name: api.audit(http, path) for name, path in paths.items()}
    refused = receiver.wait(2)
    kept["waiting_messages"] = {each.headers["webhook-id"]: each.json for each in refused}
    return kept


def deleted(http):
    """The tombstone of a session and of an experiment, by path."""
    made = http.post("/v1/experiments", json=EXPERIMENTS["shop"][0] | {"key": "gone"})
    paths = api.create(http), made.headers["location"].partition("?")[0]
    for path, action in itertools.product(paths, ("close", "archive")):
        ok(http.post(f"{path}/{action}"))
    return {path: ok(http.delete(path)) for path in paths}


def go_on(server, kept):
    """What this release answers to the requests that come after the database was saved."""
    paths = kept["paths"] | kept["experiments"]
    later = [(f"{paths[name]}/{route}", body) for name in LATER for route, body in LATER[name]]
    with server.client(kept["key"]) as http:
        return [
            {"path": path, "body": body, "reply": fields(ok(http.post(path, json=body)), DECIDED)}
            for path, body in later
        ]


def dump(url):
    """Plain SQL that fills whichever schema is current."""
    schema = re.search(r"seqgap_\w+", url)[0]
    command = ["pg_dump", POSTGRES, f"--schema={schema}", "--inserts", "--no-owner", "--no-acl"]
    lines = subprocess.check_output(command, text=True).replace(f"{schema}.", "").splitlines()
    setup = ("--", "\\", "SET ", "SELECT pg_catalog", "CREATE SCHEMA")
    return "".join(f"{line}\n" for line in lines if line and not line.startswith(setup))


def copy(path):
    back_up(path, target := path.with_name("copy"))
    return target.read_bytes()


def keep(location, folder, file, content):
    """Fill the database at `location`, and write the fixture. `content` gives the database."""
    with Receiver() as receiver, Server(location, "--webhook-allow", "127.0.0.1") as server:
        # The receiver refuses every message, so that they stay in the outbox.
        receiver.script = [503] * 10_000
        kept = fill(server, receiver)
        server.stop()
        database = gzip.compress(content(location), mtime=0)
        server.start()
        kept["later"] = go_on(server, kept)
    folder.mkdir(parents=True)
    for name, lines in kept.pop("audits").items():
        (folder / f"{name}.jsonl").write_text("".join(f"{line}\n" for line in lines), "utf-8")
    (folder / "kept.json").write_text(json.dumps(kept, separators=(",", ":")) + "\n")
    (folder / file).write_bytes(database)


@click.command(help=__doc__)
@click.argument("name")
def main(name):
    if (FIXTURES / name).exists():
        raise click.ClickException(f"the fixture {name!r} exists; give a new name")
    with tempfile.TemporaryDirectory() as scratch, postgres_schema() as url:
        made = Path(scratch, name)
        keep(Path(scratch, "live"), made / "sqlite", "seqgap.db.gz", copy)
        keep(url, made / "postgres", "dump.sql.gz", lambda url: dump(url).encode())
        shutil.copytree(made, FIXTURES / name)


if __name__ == "__main__":
    main()
