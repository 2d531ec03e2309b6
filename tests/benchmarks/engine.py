"""The engine alone, through the public library, beside its peers."""

import json
import os
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter

from seqgap import SequentialTest
from tests.benchmarks import work

PEERS = [Path(__file__).parents[2] / ".venv-peers/bin/python", Path(__file__).with_name("peers.py")]


@contextmanager
def one_core():
    """For both sides, as a virtual machine's cores can differ twofold in speed."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def peer(task, data):
    text = json.dumps(data)
    # -P keeps this folder's modules off the peers' path.
    command = [PEERS[0], "-P", PEERS[1], task]
    return lambda: 1000 * float(subprocess.check_output(command, input=text, text=True))


def timed(design, act):
    def once():
        test = SequentialTest(design)
        started = time.perf_counter()
        act(test)
        status = test.status()
        elapsed = time.perf_counter() - started
        assert status["status"] == "running" and status["observations"]
        return 1000 * elapsed

    # The second of two, as for the peers, so that neither side is timed on cold caches.
    return lambda: [once(), once()][1]


@one_core()
def look(run):
    rng, design = np.random.default_rng(0), work.design("means", 1000, decisions="per_stream")
    rows = [
        {
            "stream": name,
            "count": 5000,
            "mean": rng.normal(10, 0.05),
            "variance": rng.normal(9, 0.1),
        }
        for name in work.streams(design)
    ]
    ours, theirs = run.alternate(
        timed(design, lambda test: test.summarize(rows)), peer("look", rows)
    )
    run.row("gbstats' look at 1,000 hypotheses, beside ours", theirs, ours, "ms", at_least=20)


@one_core()
def events(run):
    rng, joint = np.random.default_rng(0), work.design("normal")
    places, values = rng.integers(work.HYPOTHESES, size=1_000_000), rng.normal(size=1_000_000)
    streams = work.streams(joint)
    names = [streams[each] for each in places]
    apart = joint | {"decisions": "per_stream"}
    ways = {
        "streams by position": timed(joint, lambda test: test.observe(places, values)),
        "streams by name": timed(joint, lambda test: test.observe(names, values)),
        "by position, per_stream": timed(apart, lambda test: test.observe(places, values)),
    }
    given = {"streams": names, "values": values.tolist(), **joint["model"]}
    theirs, *ours = run.alternate(peer("events", given), *ways.values())
    for way, each in zip(ways, ours, strict=True):
        run.row(f"SPRTs on a million events, beside ours: {way}", theirs, each, "ms", at_least=50)


@one_core()
def survival(run):
    rng, size = np.random.default_rng(0), 100_000
    treated, sites = rng.integers(2, size=size), rng.integers(20, size=size)
    due, censored = rng.exponential(900 / np.where(treated, 0.9, 1)), rng.uniform(0, 1500, size)
    table = pd.DataFrame({"time": np.minimum(due, censored).round(), "event": due < censored})
    for stratified in (False, True):
        strata = {"stratum": sites} if stratified else {}
        cut = table.assign(
            stream=np.where(treated, "drug", "placebo"), id=np.arange(size), **strata
        )
        frame = table.assign(treated=treated, **strata)
        model = {"type": "survival", "alternative": 0.9, "stratified": stratified}
        hypotheses = [{"id": "drug", "control": "placebo", "model": model}]
        found = {}

        def ours(cut=cut, hypotheses=hypotheses, found=found):
            test = SequentialTest({"procedure": {"type": "stepwise"}, "hypotheses": hypotheses})
            test.subjects(cut)
            found["ours"] = test.hypotheses()[0]["estimate"]

        def theirs(frame=frame, strata=strata, found=found):
            fit = CoxPHFitter().fit(frame, "time", "event", strata=list(strata) or None)
            found["theirs"] = fit.hazard_ratios_["treated"]

        slow, quick = run.alternate(clocked(theirs), clocked(ours))
        assert abs(found["ours"] - found["theirs"]) < 1e-5
        kind = "in 20 strata" if stratified else "unstratified"
        run.row(
            f"lifelines on 100,000 subjects, beside ours: {kind}", slow, quick, "ms", at_least=5
        )


def clocked(act):
    def once():
        started = time.perf_counter()
        act()
        return 1000 * (time.perf_counter() - started)

    return once
