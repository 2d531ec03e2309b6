"""Worked experiments, whose results come from a separate and literal implementation."""

import functools
import gzip
import json
from datetime import datetime
from pathlib import Path

import pytest


@functools.cache
def cases():
    """Each has a `design`, its `events`, a time `to`, and the `result` at that time."""
    with gzip.open(Path(__file__).parents[1] / "fixtures" / "experiments.jsonl.gz") as file:
        return [json.loads(line) for line in file]


def assert_agrees(result, case):
    _assert_holds(result, case["result"], "result")


def _assert_holds(found, wanted, path):
    if isinstance(wanted, dict):
        for name, value in wanted.items():
            _assert_holds(found[name], value, f"{path}.{name}")
    elif isinstance(wanted, list):
        for place, pair in enumerate(zip(found, wanted, strict=True)):
            _assert_holds(*pair, f"{path}[{place}]")
    elif path.endswith(".horizon"):
        assert datetime.fromisoformat(found) == datetime.fromisoformat(wanted), (found, wanted)
    elif isinstance(wanted, float):
        assert found == pytest.approx(wanted, rel=1e-9, abs=1e-6), (path, found, wanted)
    else:
        assert found == wanted, (path, found, wanted)
