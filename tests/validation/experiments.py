"""Whole experiments: simulated raw events, the SQL roll-up, the steps and the recommendation."""

import functools
import zlib
from datetime import datetime
from typing import NamedTuple
from unittest import mock

import duckdb
import numpy as np

from seqgap.design.experiment import parse_experiment
from seqgap.design.experiment_time import micros, stamp
from seqgap.experiments.local import LocalExperiment
from seqgap.experiments.result import recommend
from seqgap.experiments.rollup import queries
from seqgap.experiments.rollup.collect import Collector
from seqgap.experiments.rollup.dialects import DIALECTS, sql
from seqgap.experiments.rollup.source import Steps
from seqgap.experiments.rollup.table import Column, Table, TableEvents
from tests.validation.experiment_traffic import DAY, DAYS, START, Shop
from tests.validation.measure import Rate

TITLE = "Whole experiments"
ALPHA, BETA = 0.05, 0.2
RECOMMENDATIONS = "ship", "roll_back", "no_gain", "inconclusive"
TABLE = Table(
    sql("SELECT * FROM events").subquery(),
    *(Column(*each) for each in (("unit", "integer"), ("time", "time"), ("event", "text"))),
    variant=Column("variant", "text"),
    properties={"amount": Column("amount", "number")},
)

CONVERSION = {"id": "conversion", "event": "order", "lift": 0.2}
REVENUE = {"id": "revenue", "event": "order", "kind": "sum", "property": "amount", "lift": 0.25}
ADJUSTED = REVENUE | {"lookback": "P7D"}
_LATENCY = {"id": "latency", "event": "page", "kind": "sum", "property": "amount"}
_LATENCY |= {"per": {"event": "page", "kind": "count"}, "direction": "down"}
RATIO, GUARDRAIL = _LATENCY | {"lift": 0.05}, _LATENCY | {"role": "guardrail", "margin": 0.05}
# The wrong recommendations, each with its level.
NO_EFFECT = {"ship": ALPHA, "roll_back": ALPHA}
GAIN, HARM = {"roll_back": ALPHA, "no_gain": BETA}, {"ship": ALPHA, "no_gain": BETA}


class Scenario(NamedTuple):
    name: str
    shop: Shop
    metrics: list
    wrong: dict
    stratify_every: str = "PT1H"

    @property
    def design(self):
        document = {"key": "shop", "variants": ["control", "new"], "metrics": self.metrics}
        document |= {"ends_at": stamp(START + DAYS * DAY), "min_duration": "P1D"}
        document |= {"look_every": "P1D", "stratify_every": self.stratify_every}
        return parse_experiment(document, START)


RAMP = Scenario(
    "no effect, a ramp at midday, a daily rhythm", Shop(ramp=True), [CONVERSION], NO_EFFECT
)
_GROWING = Shop(16_000, orders=1.25, regulars=True)
WITH_LOOKBACK = Scenario("skewed revenue up 25%, with a lookback", _GROWING, [ADJUSTED], GAIN)
WITHOUT_LOOKBACK = Scenario("skewed revenue up 25%, with no lookback", _GROWING, [REVENUE], GAIN)
SCENARIOS = [
    RAMP,
    Scenario(
        "skewed revenue, no effect, with a lookback", Shop(regulars=True), [ADJUSTED], NO_EFFECT
    ),
    WITH_LOOKBACK,
    WITHOUT_LOOKBACK,
    Scenario("a ratio metric, no effect", Shop(pages=True), [RATIO], NO_EFFECT),
    Scenario(
        "a guardrail at its margin, conversion up 50%",
        Shop(orders=1.5, latency=1.05, pages=True),
        [CONVERSION, GUARDRAIL],
        HARM,
    ),
    Scenario(
        "a sound guardrail, conversion up 20%",
        Shop(orders=1.2, pages=True),
        [CONVERSION, GUARDRAIL],
        GAIN,
    ),
    Scenario("an outage in one arm, from the start", Shop(outage=0), [CONVERSION], HARM),
    Scenario("an outage in one arm, from the third day", Shop(outage=2), [CONVERSION], HARM),
]
# It shows what the strata are for, and is not held to the levels.
UNSTRATIFIED = RAMP._replace(name="the same ramp in a single stratum", stratify_every="P3000D")


class Measured(NamedTuple):
    """`shares` are those of the runs that ever gave each recommendation."""

    shares: dict
    wrong: dict
    days: float
    collapsed: float

    @property
    def holds(self):
        return all(rate.holds for rate in self.wrong.values())


def measure(scenario, runs, seed):
    """Scenarios with the same shop get the same events."""
    rng = np.random.default_rng([seed, zlib.crc32(repr(scenario.shop).encode())])
    design = scenario.design
    source = TableEvents(Steps(design, 0, design.schedule.last), DIALECTS["duckdb"], TABLE)
    query, results = queries.totals_query(source, design.metrics, True), []
    # The query is the same in every run, and building it would be much of the work.
    with (
        duckdb.connect(config={"threads": 1}) as database,
        mock.patch.object(queries, "totals_query", return_value=query),
    ):
        prepare = functools.cache(lambda text: database.extract_statements(text)[0])
        for _ in range(runs):
            database.register("events", scenario.shop.events(rng))
            collector = Collector(source, lambda text: database.execute(prepare(text)).fetchall())
            collector.add_units(design.metrics, count_units=True)
            experiment = LocalExperiment(design)
            experiment.take(collector.totals())
            results.append(experiment.result())
    given = list(map(_ever_given, results))
    shares = {name: np.mean([name in each for each in given]) for name in RECOMMENDATIONS}
    ends = [micros(datetime.fromisoformat(result["horizon"])) for result in results]
    warned = [any(w["code"] == "metric_collapsed" for w in each["warnings"]) for each in results]
    wrong = {name: Rate(shares[name], level, runs) for name, level in scenario.wrong.items()}
    return Measured(shares, wrong, (np.mean(ends) - START) / DAY, np.mean(warned))


def _ever_given(result):
    """A later verdict can replace a recommendation that someone has acted on."""
    given, results = set(result["recommendations"].values()), result["results"]
    for time in {each["decided_at"] for each in results} - {None}:
        later = [(each["decided_at"] or "9") > time for each in results]
        then = [
            e | {"outcome": "undecided"} if x else e for e, x in zip(results, later, strict=True)
        ]
        given.add(recommend(then, ended=False))
    return given


def report(runs, seed, only):
    """Prints the rows whose names hold `only`, and gives the names of those that fail."""
    chosen = [each for each in (*SCENARIOS, UNSTRATIFIED) if only in f"experiment, {each.name}"]
    if not chosen:
        return []
    runs, found = max(runs // 2, 1), {}
    print(f"## {TITLE}\n\n{runs:,} runs each.\n")
    print("| scenario | ship | roll back | no gain | inconclusive | days | collapse warned |")
    print("|---" * 7 + "|")
    for scenario in chosen:
        found[scenario.name] = each = measure(scenario, runs, seed)
        cells = [
            each.wrong[name].cell() if name in each.wrong else f"{each.shares[name]:.3f}"
            for name in RECOMMENDATIONS
        ]
        cells += [f"{each.days:.1f}", f"{each.collapsed:.3f}"]
        print(f"| {scenario.name} | {' | '.join(cells)} |", flush=True)
    if {WITH_LOOKBACK.name, WITHOUT_LOOKBACK.name} <= found.keys():
        sooner = 1 - found[WITH_LOOKBACK.name].days / found[WITHOUT_LOOKBACK.name].days
        print(f"\nOn the same events, the lookback decides {sooner:.0%} sooner.")
    print()
    return [name for name, each in found.items() if not each.holds and name != UNSTRATIFIED.name]
