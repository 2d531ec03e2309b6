"""Engines that run beside the tests, on loopback."""

import os
import shutil
import socket
import subprocess
import threading
from contextlib import ExitStack, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import httpx

from tests.support.servers import until


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def trino(folder, zone):
    """A coordinator that does no work itself, and one worker. Gives the coordinator's port.

    TRINO_HOME is an unpacked Trino server, the folder that holds lib/ and plugin/.
    """
    home, port = Path(os.environ["TRINO_HOME"]), free_port()
    (folder / "plugin").mkdir()
    (folder / "plugin" / "memory").symlink_to(home / "plugin" / "memory")
    with ExitStack() as stack:
        for name, own_port in (("coordinator", port), ("worker", free_port())):
            node = folder / name
            (node / "etc" / "catalog").mkdir(parents=True)
            (node / "etc" / "catalog" / "memory.properties").write_text("connector.name=memory\n")
            settings = {
                "coordinator": str(name == "coordinator").lower(),
                "http-server.http.port": own_port,
                "http-server.log.enabled": "false",
                "discovery.uri": f"http://127.0.0.1:{port}",
                "node.environment": "test",
                "node.id": name,
                "node.bind-ip": "127.0.0.1",
                "node.internal-address": "127.0.0.1",
                "plugin.dir": folder / "plugin",
            }
            if name == "coordinator":
                settings["node-scheduler.include-coordinator"] = "false"
            lines = [f"{setting}={value}\n" for setting, value in settings.items()]
            (node / "etc" / "config.properties").write_text("".join(lines))
            command = [shutil.which("java"), "-Xmx2G", "-XX:TieredStopAtLevel=1"]
            command += [f"-Duser.timezone={zone}", "-Djdk.attach.allowAttachSelf=true"]
            command += ["-Dconfig=etc/config.properties", "-cp", f"{home}/lib/*"]
            log = stack.enter_context((node / "log").open("wb"))
            process = subprocess.Popen(
                [*command, "io.trino.server.TrinoServer"], cwd=node, stdout=log, stderr=log
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
        until(lambda: _active_nodes(port) == 2, f"Trino, whose logs are in {folder}", 800)
        yield port


def _active_nodes(port):
    import trino

    with suppress(httpx.HTTPError, ValueError, trino.exceptions.Error):
        if not httpx.get(f"http://127.0.0.1:{port}/v1/info", trust_env=False).json()["starting"]:
            cursor = trino.dbapi.connect("127.0.0.1", port, "test").cursor()
            nodes = "SELECT count(*) FROM system.runtime.nodes WHERE state = 'active'"
            return cursor.execute(nodes).fetchall()[0][0]


def merge_tree(name, path, zone):
    """ClickHouse's SQL for a table of a Parquet file, with its times shown in `zone`."""
    time = f"CAST(assumeNotNull(time) AS DateTime64(6, '{zone}'))"
    return (
        f"CREATE TABLE {name} ENGINE = MergeTree PARTITION BY toYYYYMMDD(time) ORDER BY time "
        f"AS SELECT * REPLACE ({time} AS time) FROM file('{path}')"
    )


@contextmanager
def clickhouse_over_http(folder):
    """chDB behind as much of ClickHouse's HTTP interface as its Python driver uses."""
    from chdb.session import Session

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            query = "".join(parse_qs(urlsplit(self.path).query).get("query", [])) + body
            query, _, form = query.rpartition("FORMAT ") if "FORMAT " in query else (query, 0, 0)
            try:
                status, answer = 200, session.query(query, form or "TabSeparated").bytes()
            except RuntimeError as error:
                status, answer = 400, str(error).encode()
            self.send_response(status)
            self.end_headers()
            self.wfile.write(answer)

        def log_message(self, *_):
            pass

    with Session(str(folder / "data")) as session, HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_port, session.query
        finally:
            server.shutdown()
