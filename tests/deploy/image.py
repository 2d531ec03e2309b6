"""Carries out the Dockerfile without a container engine: each stage gets a folder as its root.

The base image is stood in for by this machine's Python and pip. Anything in the file that this
does not understand is an error, so the file cannot outgrow its test unnoticed.
"""

import json
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

from tests.deploy.daemons import ROOT
from tests.deploy.programs import outside, run

_IMAGE_PATH = re.compile(r"(?<![\w/.])/(?=(opt|src|data)\b)")
_AS_ROOT = os.geteuid() == 0


def instructions():
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
    return re.findall(r"^(\w+) +(.*)$", text, re.MULTILINE)


class Image:
    """Its user is taken on only when the tests run as root, as no one else may."""

    def __init__(self, folder):
        self._folder, self._root = Path(folder), Path(folder, "root")
        self._folder.chmod(0o755)
        self._tools = self._base_image()
        self._stage = None
        for name, text in instructions():
            getattr(self, f"_{name.lower()}")(_IMAGE_PATH.sub(f"{self._root}/", text))

    def options(self, **env):
        """For `subprocess`, to start a program as the container would."""
        # The libraries were installed uncompiled, and the image's user cannot write beside them.
        env = {"PYTHONPYCACHEPREFIX": str(self._folder / "compiled"), **self.env, **env}
        user = {"user": self.uid, "group": self.gid, "extra_groups": []} if _AS_ROOT else {}
        return {"env": env, "cwd": self._cwd, **user}

    def _base_image(self):
        tools, compiled = self._folder / "tools", self._folder / "compiled"
        tools.mkdir()
        compiled.mkdir()
        compiled.chmod(0o777)
        python = Path(sys.executable).resolve()
        # The image's user cannot run a Python that is in root's home.
        if _AS_ROOT and not all(each.stat().st_mode & 0o001 for each in python.parents):
            python = Path("/usr/bin/python3")
        (tools / "python").symlink_to(python)
        (tools / "pip").write_text(f'#!/bin/sh\nexec "{sys.executable}" -m pip "$@"\n')
        (tools / "pip").chmod(0o755)
        return tools

    def _from(self, text):
        base, _, name = text.partition(" AS ")
        assert base.startswith("python:")
        if self._stage:
            self._root.rename(self._folder / self._stage)
        self._root.mkdir()
        self._stage, self._cwd, self.env = name, self._root, {"PATH": f"{self._tools}:{os.defpath}"}

    def _workdir(self, text):
        self._cwd = Path(text)
        self._cwd.mkdir(parents=True, exist_ok=True)

    def _copy(self, text):
        *sources, target = text.split()
        target = self._cwd / target
        if sources[0].startswith("--from="):
            stage = self._folder / sources[0].removeprefix("--from=")
            target.parent.mkdir(parents=True, exist_ok=True)
            (stage / Path(sources[1]).relative_to(self._root)).rename(target)
            return
        for source in sources:
            assert f"!{source}" in (ROOT / ".dockerignore").read_text().splitlines()
            if (ROOT / source).is_dir():
                shutil.copytree(ROOT / source, target, ignore=shutil.ignore_patterns("__pycache__"))
            else:
                shutil.copy(ROOT / source, target)

    def _run(self, text):
        for path in re.findall(r"(?<![\w/.])/\S+", text):
            assert path.startswith(f"{self._root}/"), f"{path} is outside the image's folder"
        if not _AS_ROOT:
            text = re.sub(r" -[og] \d+", "", text)
        run("sh", "-c", text, cwd=self._cwd, env=outside(**self.env), umask=0o022)

    def _env(self, text):
        pairs = shlex.split(text.replace("$PATH", self.env["PATH"]))
        self.env |= dict(pair.split("=", 1) for pair in pairs)

    # The end of its stage drops an argument, as it does a variable.
    _arg = _env

    def _user(self, text):
        self.uid, self.gid = map(int, text.split(":"))

    def _volume(self, text):
        self.volume = Path(text)

    def _expose(self, text):
        self.port = int(text)

    def _healthcheck(self, text):
        self.healthcheck = json.loads(text.partition("CMD ")[2])

    def _entrypoint(self, text):
        self.entrypoint = json.loads(text)

    def _cmd(self, text):
        self.command = json.loads(text)
