"""The ways to install, each into an environment that starts empty, outside the checkout."""

import json
import re
import sys
import venv
import zipfile
from functools import partial

import pandas as pd
import pytest

from tests.deploy.daemons import ROOT
from tests.deploy.programs import outside, run, serving
from tests.files import test_trials
from tests.rollup.commands import design_file, json_lines
from tests.support import experiments, needs
from tests.support.api import NORMAL, create, observe, ok

pytestmark = pytest.mark.slow


class Environment:
    def __init__(self, folder):
        self.bin, self._source = folder / "venv" / "bin", None
        venv.create(folder / "venv", symlinks=True)

    def pip(self, *arguments, **options):
        return run(
            sys.executable, "-m", "pip", "--python", self.bin / "python", *arguments, **options
        )

    def packages(self):
        return {line.split("==")[0].lower() for line in self.pip("list", "--format=freeze").split()}

    def install_seqgap(self, source, **options):
        if source != self._source:
            self.pip("uninstall", "--yes", "seqgap")
            self.pip("install", source, **options)
            self._source = source


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """Shared, as both ways have the same dependencies, which take most of the time."""
    return Environment(tmp_path_factory.mktemp("installed"))


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the source distribution, which is thereby checked too."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


def check_serve_and_demo(environment, folder):
    seqgap = environment.bin / "seqgap"
    with serving(seqgap, "serve", "--port", "0", cwd=folder) as http:
        status = observe(http, create(http), ("a", 9), ("b", -9))
        assert (status["decision"], status["rejected"]) == ("stop", ["a"])
        assert "/v1/sessions" in ok(http.get("/openapi.json"))["paths"]
        for page in ("/", "/docs", "/new-experiment", "/upload"):
            html = http.get(page, follow_redirects=True).raise_for_status().text
            for asset in re.findall(r'(?:src|href)="([^"]+\.(?:js|css)[^"]*)"', html):
                http.get(asset).raise_for_status()
    assert (folder / "seqgap.db").exists()
    assert "Decision: stop" in run(seqgap, "demo", cwd=folder)


def test_the_wheel_holds_every_file_of_the_package(wheel):
    source = ROOT / "service"
    files = {path for path in source.rglob("*") if path.is_file() and path.suffix != ".pyc"}
    with zipfile.ZipFile(wheel) as archive:
        assert {source / name for name in archive.namelist() if ".dist-info" not in name} == files


def test_the_wheel_works(environment, wheel, tmp_path):
    environment.install_seqgap(wheel)
    assert not environment.packages() & {"seqgap-client", "psycopg", "pytest"}
    check_serve_and_demo(environment, tmp_path)
    # The help imports every command, and so finds a dependency that is not declared.
    assert "analyze" in run(environment.bin / "seqgap", "--help", cwd=tmp_path)


def test_every_reader_works_without_the_tests_packages(environment, wheel, tmp_path):
    """DuckDB, Arrow and pyreadstat reach for pandas or pytz on some paths, unasked."""
    environment.install_seqgap(wheel)
    assert not environment.packages() & {"pandas", "pytz"}
    seqgap = partial(run, environment.bin / "seqgap", cwd=tmp_path)
    events = experiments.traffic("shop", control=10, new=30)
    design = design_file(tmp_path, experiments.design(key="shop"))
    lines = json_lines(tmp_path / "events.jsonl", events)
    frame = pd.DataFrame(events).assign(time=lambda table: pd.to_datetime(table.time))
    frame.to_parquet(tmp_path / "events.parquet")
    frame.to_csv(tmp_path / "events.csv", index=False)
    for command in (
        ("replay", design, lines),
        ("replay", design, "events.csv"),
        ("replay", design, "events.parquet"),
        ("sync", design, "--warehouse", "duckdb:///events.parquet"),
    ):
        assert json.loads(seqgap(*command, "--json"))["recommendations"] == {"new": "ship"}
    test_trials.as_xpt(test_trials.adtte(), tmp_path)
    seqgap("analyze", "adtte.xpt", *map(str, test_trials.ADAM), "--plot", "trial.png")
    assert (tmp_path / "trial.png").exists()


def test_an_install_from_git_works(environment, tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this copy is not a git repository")
    path = needs.program("git").removesuffix("/git")
    environment.install_seqgap(f"git+{ROOT.as_uri()}", env=outside(PATH=path))
    check_serve_and_demo(environment, tmp_path)


def test_the_sdk_installs_alone_and_works_without_numpy(server, tmp_path):
    environment = Environment(tmp_path)
    environment.pip("install", ROOT / "clients" / "python")
    assert not environment.packages() & {"numpy", "pandas", "seqgap", "fastapi"}
    script = f"""if True:
        from seqgap_client import Client
        session = Client({server.url!r}).create_session({NORMAL!r})
        session.observe(by_stream={{"a": [9]}})
        with session.writer() as writer:
            writer.add("b", -9)
        print(session.wait(30).rejected)"""
    assert run(environment.bin / "python", "-c", script, cwd=tmp_path) == "['a']\n"
