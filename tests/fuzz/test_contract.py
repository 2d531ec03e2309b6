"""Schemathesis against a real server: no 500, and no reply outside the OpenAPI document."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.fuzz.odd_values import EXAMPLES, SEED
from tests.support.api import ok
from tests.support.receiver import Receiver
from tests.support.servers import clean_environment

# Not whether all that fits the schema is accepted: much of a design's validity is beyond a schema.
CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
    "unsupported_method",
)
LONG = "FUZZ_EXAMPLES" in os.environ


def succeeded(http):
    """The operations that the server has answered with a 2xx."""
    return {
        (sample.labels["method"].lower(), sample.labels["route"].replace(":key", ""))
        for family in text_string_to_metric_families(http.get("/metrics").text)
        for sample in family.samples
        if sample.labels.get("status", "").startswith("2")
    }


@pytest.fixture
def receiver():
    with Receiver() as listening:
        yield listening


@pytest.mark.slow
@pytest.mark.parametrize(
    "location", ["sqlite", "postgres"] if LONG else ["postgres"], indirect=True
)
def test_fuzzing_finds_nothing_outside_the_contract(start_server, location, receiver, tmp_path):
    server = start_server("--webhook-allow", "127.0.0.1", database=location)
    options = {
        "checks": ",".join(CHECKS),
        "phases": "examples,coverage,fuzzing,stateful" if LONG else "examples,fuzzing",
        "max-examples": max(EXAMPLES, 15),
        "seed": SEED,
        "generation-database": "none",
        "suppress-health-check": "all",
        "request-timeout": "60",
    }
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"]
    environment = clean_environment(
        SCHEMATHESIS_HOOKS="tests.fuzz.steering", SEQGAP_URL=server.url, NO_PROXY="127.0.0.1"
    )
    environment["RECEIVER_URL"] = receiver.url
    environment["PYTHONPATH"] = os.pathsep.join([str(Path(__file__).parents[2]), *sys.path])
    run = subprocess.run(
        [*command, *(f"--{name}={value}" for name, value in options.items())],
        cwd=tmp_path,
        env=environment,
    )
    failures = [line for line in server.log().splitlines() if '"level":"error"' in line]
    assert not failures, failures[:3]
    assert run.returncode == 0, "see Schemathesis's report in the captured output"
    paths = ok(server.http.get("/openapi.json"))["paths"]
    assert not {(method, path) for path in paths for method in paths[path]} - succeeded(server.http)
