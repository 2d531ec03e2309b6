"""The error and the power of group-sequential trials, from simulated patients."""

import itertools
import zlib

import numpy as np
from scipy.special import ndtr

from seqgap.design import parse_design
from seqgap.engine.data import summaries
from seqgap.engine.engine import Engine
from seqgap.engine.results.intervals import intervals
from seqgap.engine.verdicts import REJECTED
from seqgap.planning.library import plan
from tests.support.endpoints import survival_endpoint
from tests.validation.adjusted_feeds import data_cut, post_cut
from tests.validation.measure import Rate

TITLE = "Group-sequential trials"
HEADER = """\
| scenario | type 1 (level) | every real effect found | least coverage (level) | joint coverage |
|---|---|---|---|---|"""
ALPHA, CORRELATION, PATIENTS = 0.025, 0.7, 200
ENDPOINTS = ("OS", "PFS", "QoL")
# Effects so large that they are nearly always found and pass their α on, which is the worst case.
STRONG = np.array([0.45, 0.45, 0.6])
NO_EFFECT = np.array([1.0, 1.0, 0.0])
MEDIANS, DATES = np.array([2.0, 1.0]), (1.5, 2.1, 2.7, 3.6)


GRAPH = {
    "procedure": {"type": "group_sequential", "alpha": ALPHA},
    "hypotheses": [
        survival_endpoint("OS", 0.7, planned=230, weight=4, passes_to={"PFS": 1}),
        survival_endpoint("PFS", 0.65, planned=290, weight=1, passes_to={"OS": 0.5, "QoL": 0.5}),
        {
            "id": "QoL",
            "model": {"type": "estimate", "alternative": 0.3},
            "planned": 380,
            "weight": 0,
        },
    ],
}
SINGLE = {
    "procedure": GRAPH["procedure"],
    "hypotheses": [survival_endpoint("OS", 0.75, planned=520)],
}
NULL_SETS = [each for size in (3, 2, 1) for each in itertools.combinations(ENDPOINTS, size)]


def ranked_trial(rng, design, truth):
    """The rejections of one trial, and its last intervals that miss the `truth`.

    Its analyses fall on fixed dates, whatever the counts are then.
    """
    engine, treated = Engine(design), np.arange(2 * PATIENTS) < PATIENTS
    common, *own = rng.normal(size=(4, len(treated)))
    latent = CORRELATION**0.5 * common + (1 - CORRELATION) ** 0.5 * np.array(own)
    hazards = np.log(2) / MEDIANS[:, None] * np.where(treated, truth[:2, None], 1.0)
    lifetimes, scores = -np.log(ndtr(-latent[:2])) / hazards, latent[2] + truth[2] * treated
    entry = rng.uniform(1.6, 3.2) * rng.random(len(treated))
    names = [np.where(treated, f"drug/{each}", f"placebo/{each}") for each in ENDPOINTS[:2]]
    for date in DATES:
        entered, times, events = zip(*(data_cut(entry, x, date) for x in lifetimes), strict=True)
        streams = [each[entered[0]] for each in names]
        post_cut(engine, *map(np.concatenate, (streams, times, events)), final=date == DATES[-1])
        if engine.reason is None:
            drug, placebo = (scores[(entry < date - 0.5) & arm] for arm in (treated, ~treated))
            error = np.sqrt(drug.var(ddof=1) / len(drug) + placebo.var(ddof=1) / len(placebo))
            row = {"stream": "QoL", "count": len(drug) + len(placebo), "standard_error": error}
            rows = [row | {"estimate": drug.mean() - placebo.mean()}]
            engine.summarize(summaries.from_rows(engine.family, rows, False, date == DATES[-1]))
        if engine.reason is not None:
            break
    assert engine.reason is not None
    return engine.verdicts.verdict == REJECTED, _misses(engine, truth)


def _misses(engine, truth):
    _, lower, upper = intervals(engine, engine.family.everyone)
    return (truth < lower) | (upper < truth)


def familywise_error(nulls, runs, seed):
    """The rates of rejecting one of `nulls`, of rejecting all others, and of intervals' misses."""
    rng = np.random.default_rng([seed, zlib.crc32(" ".join(nulls).encode())])
    design, null = parse_design(GRAPH), np.isin(ENDPOINTS, nulls)
    truth = np.where(null, NO_EFFECT, STRONG)
    rejected, missed = np.stack([ranked_trial(rng, design, truth) for _ in range(runs)], axis=1)
    error = Rate(rejected[:, null].any(axis=1).mean(), ALPHA, runs)
    worst = Rate(missed.mean(axis=0).max(), 2 * ALPHA, runs)
    return error, rejected[:, ~null].all(axis=1).mean(), worst, missed.any(axis=1).mean()


def single_endpoint(runs, seed):
    """The power, the mean events and the rate of a miss at any analysis, one every 130 events."""
    rng, design = np.random.default_rng([seed, 520]), parse_design(SINGLE)
    names, ends = np.array(["drug/OS", "placebo/OS"]).repeat(400), []
    for _ in range(runs):
        engine, entry, missed = Engine(design), 2 * rng.random(800), False
        lifetime = rng.exponential(np.array([1 / 0.75, 1.0]).repeat(400))
        for date in np.sort(entry + lifetime)[[129, 259, 389, 519]] + 1e-9:
            entered, times, events = data_cut(entry, lifetime, date)
            post_cut(engine, names[entered], times, events)
            missed |= _misses(engine, 0.75)[0]
            if engine.reason is not None:
                break
        ends.append((engine.verdicts.verdict[0] == REJECTED, engine.observations, missed))
    return np.mean(ends, axis=0)


def report(runs, seed, only):
    """Prints the rows whose names hold `only`, and gives the names of those that fail."""
    rows = {f"trial, no effect on {', '.join(nulls)}": nulls for nulls in NULL_SETS}
    failed = []
    if rows := {name: nulls for name, nulls in rows.items() if only in name}:
        print(f"## {TITLE}\n\n{HEADER}")
        for name, nulls in rows.items():
            error, found, worst, joint = familywise_error(nulls, runs, seed)
            others = "–" if len(nulls) == len(ENDPOINTS) else f"{found:.3f}"
            cells = name, error.cell(), others, worst.cell(complement=True), f"{1 - joint:.3f}"
            print(f"| {' | '.join(cells)} |", flush=True)
            failed += [] if error.holds and worst.holds else [name]
        print()
    if only in (name := "trial, power"):
        power, events, missed = single_endpoint(runs, seed)
        (planned,) = plan(SINGLE, analyses=4)["trial"]["endpoints"]
        print(
            f"A hazard ratio of 0.75 and 520 events: power {power:.3f} from {events:.0f} events on "
            f"average. The plan gives {planned['power']:.3f} and {planned['expected']:.0f}. The "
            f"interval held the true value at every analysis in {1 - missed:.3f} of the runs.\n"
        )
        rates = Rate(1 - power, 1 - planned["power"], runs), Rate(missed, 2 * ALPHA, runs)
        failed += [] if all(rate.holds for rate in rates) else [name]
    return failed
