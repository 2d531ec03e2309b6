"""The Dockerfile's commands, run alone and with what the compose file and the manifests add."""

import re
import subprocess
import sys
import tempfile

import pytest
import yaml

from seqgap.api.server import UVICORN_OPTIONS
from tests.deploy.daemons import NGINX_CONF, ROOT, Cluster, free_port
from tests.deploy.image import Image
from tests.deploy.programs import run, serving
from tests.support.api import create, observe, ok, problem

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="the image is for Linux"),
]

KUBERNETES = ROOT / "deploy" / "kubernetes"
SERVICES = yaml.safe_load((ROOT / "deploy" / "compose.yaml").read_text())["services"]
MANIFESTS = {
    manifest["kind"]: manifest
    for name in yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())["resources"]
    for manifest in [yaml.safe_load((KUBERNETES / name).read_text())]
}
POD = MANIFESTS["Deployment"]["spec"]["template"]
FIRST_KEY = ("keys", "create", "--scopes", "read,write,results,admin", "--name", "first")


@pytest.fixture(scope="module")
def image():
    # Not under pytest's folder, which only its owner can enter.
    with tempfile.TemporaryDirectory(prefix="seqgap-") as folder:
        yield Image(folder)


def use(http, key):
    """Gives the path of a session that has stopped."""
    problem(http.get("/v1/sessions"), 401)
    http.headers["Authorization"] = f"Bearer {key.strip()}"
    path = create(http)
    assert observe(http, path, ("a", 9), ("b", -9))["rejected"] == ["a"]
    return path


def test_the_image_needs_a_key_then_serves_from_its_volume(image):
    options, start = image.options(SEQGAP_PORT=str(free_port())), image.entrypoint + image.command
    refused = subprocess.run(start, capture_output=True, text=True, timeout=60, **options)
    assert refused.returncode == 1 and "seqgap keys create" in refused.stderr
    assert subprocess.run(image.healthcheck, capture_output=True, **options).returncode == 1

    key = run(*image.entrypoint, *FIRST_KEY, **options)
    with serving(*start, **options) as http:
        run(*image.healthcheck, **options)
        use(http, key)
    assert image.uid != 0 and (image.volume / "seqgap.db").stat().st_uid != 0


def test_compose_and_kubernetes_start_the_image_on_postgres(image):
    (waiter,), (server,) = POD["spec"]["initContainers"], POD["spec"]["containers"]
    with Cluster.running() as cluster:
        # The pod gets the URL with its password from the Secret.
        secret = cluster.address()
        pod = image.options(SEQGAP_PORT="0", **{each["name"]: secret for each in server["env"]})
        with subprocess.Popen(waiter["command"], stdout=subprocess.PIPE, text=True, **pod) as init:
            try:
                assert "Waiting" in init.stdout.readline()
                key = run("seqgap", *FIRST_KEY, **pod)
                assert init.wait(timeout=60) == 0
            finally:
                init.kill()
        assert run(*waiter["command"], timeout=60, **pod) == ""

        given = {
            name: re.sub(r"\$\{\w+:-(.*)\}", r"\1", value)
            .replace("@postgres/seqgap", f"@{cluster.url.partition('@')[2]}")
            .replace(SERVICES["postgres"]["environment"]["POSTGRES_PASSWORD"], cluster.password)
            for name, value in SERVICES["replica-1"]["environment"].items()
        }
        start, replica = image.entrypoint + image.command, image.options(SEQGAP_PORT="0", **given)
        with serving(*start, **pod) as first, serving(*start, **replica) as second:
            for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
                ok(first.get(server[probe]["httpGet"]["path"]))
            path = use(first, key)
            assert ok(second.get(path, headers=first.headers))["decision"] == "stop"


def test_the_files_agree_on_names_and_ports(image):
    nginx = NGINX_CONF.read_text()
    replicas = {f"{name}:{image.port}" for name, each in SERVICES.items() if "build" in each}
    assert set(re.findall(r"^ +server (\S+) .*;", nginx, re.MULTILINE)) == replicas
    assert f"listen {SERVICES['nginx']['ports'][0].rpartition(':')[2]};" in nginx
    (port,) = POD["spec"]["containers"][0]["ports"]
    assert port["containerPort"] == image.port == int(image.env["SEQGAP_PORT"])
    service = MANIFESTS["Service"]["spec"]
    assert service["ports"][0]["targetPort"] == port["name"]
    budget = MANIFESTS["PodDisruptionBudget"]["spec"]
    assert service["selector"] == budget["selector"]["matchLabels"] == POD["metadata"]["labels"]
    assert POD["spec"]["enableServiceLinks"] is False


def test_compose_has_no_default_password_and_publishes_only_nginx():
    assert re.fullmatch(r"\$\{\w+:\?.+\}", SERVICES["postgres"]["environment"]["POSTGRES_PASSWORD"])
    assert [name for name, each in SERVICES.items() if "ports" in each] == ["nginx"]
    assert ":-127.0.0.1:" in SERVICES["nginx"]["ports"][0]


def test_a_replica_has_time_to_finish_and_outlasts_nginx_on_idle_connections():
    finishing = UVICORN_OPTIONS["timeout_graceful_shutdown"]
    assert int(SERVICES["replica-1"]["stop_grace_period"].removesuffix("s")) > finishing
    _, leaving = POD["spec"]["containers"][0]["lifecycle"]["preStop"]["exec"]["command"]
    assert POD["spec"]["terminationGracePeriodSeconds"] > int(leaving) + finishing
    idle = re.search(r"keepalive_timeout (\d+)s;", NGINX_CONF.read_text())[1]
    assert int(idle) < UVICORN_OPTIONS["timeout_keep_alive"]
