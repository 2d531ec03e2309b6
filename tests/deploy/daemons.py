"""nginx as deployed, a PostgreSQL cluster and PgBouncer, each the test's own."""

import os
import pwd
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support import needs
from tests.support.servers import until

ROOT = Path(__file__).parents[2]
NGINX_CONF = ROOT / "deploy" / "nginx.conf"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class _Daemon:
    """Runs in a folder of its own, and never as root: initdb refuses to, and nginx need not."""

    def __init__(self, folder):
        self.folder, self.port, self._user = Path(folder), free_port(), {}
        self._log = self.folder / "log"
        self._log.touch()
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            self._user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            for path in (self.folder, self._log):
                os.chown(path, nobody.pw_uid, nobody.pw_gid)

    def _spawn(self, *command):
        with self._log.open("ab") as log:
            return subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log, **self._user)

    def _start(self, command, ready):
        self.process = self._spawn(*command)
        until(lambda: self.process.poll() is not None or ready(), command[0])
        assert self.process.poll() is None, self.log()

    def _write(self, name, text):
        (self.folder / name).write_text(text)
        (self.folder / name).chmod(0o644)
        return str(self.folder / name)

    def log(self):
        return self._log.read_text()

    def stop(self, how=signal.SIGINT):
        self.process.send_signal(how)
        self.process.wait(timeout=60)

    @classmethod
    @contextmanager
    def running(cls, *arguments):
        # Not under pytest's folder, which only its owner can enter.
        with tempfile.TemporaryDirectory(prefix="seqgap-") as folder:
            daemon = cls(folder, *arguments)
            daemon.start()
            try:
                yield daemon
            finally:
                daemon.stop()


class Nginx(_Daemon):
    """deploy/nginx.conf with only its addresses and its folder changed, and perhaps a prefix."""

    def __init__(self, folder, first_port, second_port, prefix=None):
        super().__init__(folder)
        self.url, text = f"http://127.0.0.1:{self.port}", NGINX_CONF.read_text()
        changes = {
            "/tmp/": f"{self.folder}/",
            "listen 8080": f"listen 127.0.0.1:{self.port}",
            "replica-1:8000": f"127.0.0.1:{first_port}",
            "replica-2:8000": f"127.0.0.1:{second_port}",
        }
        if prefix:
            changes["location / {"] = f"location {prefix}/ {{"
            changes["proxy_pass http://replicas;"] = (
                f"proxy_pass http://replicas/; proxy_set_header X-Forwarded-Prefix {prefix};"
            )
        for deployed, here in changes.items():
            assert deployed in text, deployed
            text = text.replace(deployed, here)
        self._conf = self._write("nginx.conf", text)

    def start(self):
        command = [needs.program("nginx"), "-e", "stderr", "-c", self._conf, "-g", "daemon off;"]
        self._start(command, lambda: listening(self.port))


class Cluster(_Daemon):
    """As in the compose file, its clients find the password in `env`."""

    # PostgreSQL's "fast" shutdown, and its "immediate" one, after which it replays its log.
    CLEAN, CRASH = signal.SIGINT, signal.SIGQUIT

    def __init__(self, folder):
        super().__init__(folder)
        self._bin, self.password = _postgres_programs(), secrets.token_hex(16)
        self.url = f"postgresql://seqgap@127.0.0.1:{self.port}/postgres"
        self.env = {"PGPASSWORD": self.password}
        options = [
            "--username=seqgap",
            "--auth=scram-sha-256",
            "--no-sync",
            "--no-locale",
            "-EUTF8",
        ]
        password = f"--pwfile={self._write('password', self.password)}"
        assert not self._spawn(self._bin / "initdb", *options, password, "data").wait(), self.log()

    def address(self, name="postgres"):
        """A database's URL, with the password."""
        return f"postgresql://seqgap:{self.password}@127.0.0.1:{self.port}/{name}"

    def start(self):
        address = ["-h", "127.0.0.1", "-p", str(self.port)]
        ready = [self._bin / "pg_isready", "--quiet", *address]
        command = [self._bin / "postgres", "-D", "data", "-k", "", *address]
        self._start(command, lambda: not subprocess.run(ready).returncode)


class PgBouncer(_Daemon):
    """In transaction mode, with fewer connections to the cluster than a replica has to it."""

    def __init__(self, folder, cluster):
        super().__init__(folder)
        self.password = cluster.password
        users = self._write("users", f'"seqgap" "{cluster.password}"\n')
        settings = (
            "[databases]",
            f"* = host=127.0.0.1 port={cluster.port}",
            "[pgbouncer]",
            "listen_addr = 127.0.0.1",
            f"listen_port = {self.port}",
            "unix_socket_dir =",
            "auth_type = scram-sha-256",
            f"auth_file = {users}",
            "pool_mode = transaction",
            "default_pool_size = 3",
        )
        self._conf = self._write("pgbouncer.ini", "\n".join(settings) + "\n")

    address = Cluster.address

    def start(self):
        self._start([needs.program("pgbouncer"), self._conf], lambda: listening(self.port))


def _postgres_programs():
    """Debian keeps them off the PATH."""
    installed = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    initdb = shutil.which("initdb") or (installed and installed[-1])
    return Path(initdb or needs.missing("the PostgreSQL server is not installed")).resolve().parent
