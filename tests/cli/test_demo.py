"""`seqgap demo`."""

import functools
import itertools
import re
import signal
import subprocess
import sys
from collections import Counter

import httpx
import pytest

from seqgap import SequentialTest, simulated
from tests.support.api import ok

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def demo():
    """What `demo --keep` prints, and the experiment that its server then holds."""
    command = [sys.executable, "-m", "seqgap", "demo", "--seed", "5", "--keep"]
    # A shell's background job inherits an ignored SIGINT.
    heed = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, preexec_fn=heed) as process:
        try:
            output = "".join(
                itertools.takewhile(lambda line: "See both" not in line, process.stdout)
            )
            url = re.search(r"http://[\d.]+:\d+", output)[0]
            result = ok(httpx.get(f"{url}/v1/experiments/checkout", trust_env=False))
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 0
        finally:
            process.kill()
    return output, result


def test_it_leads_with_recommendations_from_raw_events(demo):
    output, result = demo
    assert result["recommendations"] == {"one-click": "ship", "video": "roll_back"}
    assert (
        output.index("Ship one-click") < output.index("Roll back video") < output.index("weighted")
    )
    days = simulated.shop_days(simulated.shop_design(), 5)
    exposures = (each for events, _ in days for each in events if "variant" in each)
    horizon = result["horizon"].replace("Z", "")
    assert result["units"] == Counter(
        each["variant"] for each in exposures if each["time"] < horizon
    )


def test_it_prints_the_engines_verdicts_beside_the_truth(demo):
    test = SequentialTest(simulated.DESIGN)
    for batch in itertools.takewhile(lambda _: not test.stopped, simulated.batches(5)):
        test.observe_rounds(batch)
    growing, result = demo[0].split(
        f"Decision: stop, after {test.status()['observations']:,} users"
    )
    assert len(re.findall(r" users  one-click [+-]\d", growing)) > 2
    for each in test.hypotheses():
        (line,) = (line for line in result.splitlines() if each["id"] in line)
        assert each["verdict"] in line and f"{simulated.TRUTH[each['id']] - 1:+.0%}" in line
