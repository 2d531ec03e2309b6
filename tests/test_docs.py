"""The documentation's examples run, page by page, and its links lead somewhere."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.servers import clean_environment

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "clients/python/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^(<!-- not run: .+ -->\n+)?```(\w*)\n((?s:.*?))^```$", re.MULTILINE)
DEFAULT_URL = "http://127.0.0.1:8000"


def name(page):
    return str(page.relative_to(ROOT))


def examples(page):
    """Runs of blocks in one language, each joined into a script."""
    scripts = []
    for skipped, language, code in BLOCK.findall(page.read_text()):
        if skipped or language not in ("python", "sh"):
            continue
        if scripts and scripts[-1][0] == language:
            code = scripts.pop()[1] + code
        scripts.append((language, code))
    return scripts


def shell(code):
    """Python that runs `code`. A failing command or an HTTP error fails it."""
    script = 'curl() { command curl --fail-with-body "$@"; }\n' + code
    command = ["bash", "-e", "-u", "-o", "pipefail", "-c", script]
    return f"__import__('subprocess').run({command!r}, check=True)\n"


@pytest.mark.slow
@pytest.mark.parametrize("page", [each for each in PAGES if examples(each)], ids=name)
def test_examples_run(page, start_server, tmp_path):
    """In the folder of a new server, as after `seqgap serve`."""
    server = start_server("--webhook-allow", "127.0.0.1")
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    parts = [code if language == "python" else shell(code) for language, code in examples(page)]
    (tmp_path / "page.py").write_text("".join(parts).replace(DEFAULT_URL, server.url))
    environment = clean_environment(SEQGAP_URL=server.url)
    environment["PATH"] = f"{Path(sys.executable).parent}:{environment['PATH']}"
    run = subprocess.run(
        [sys.executable, "page.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout[-2000:] + run.stderr[-4000:]


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", BLOCK.sub("", page.read_text())):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
