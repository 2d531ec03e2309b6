"""Run a scenario through the engine many times, and count its errors."""

import math
import zlib
from typing import NamedTuple

import numpy as np

from seqgap.design import parse_design
from seqgap.engine.diagnostics.warnings import notices
from seqgap.engine.engine import Engine
from seqgap.engine.family import Sample
from seqgap.engine.results.intervals import bounds, levels
from seqgap.engine.verdicts import ACCEPTED, REJECTED

_BLOCK = 500
_ALARMS = ("count_prior_contradicted", "split_changed")
_HEADER = """\
| scenario | type 1 (level) | type 2 (level) | coverage (level) | warned | observations |
|---|---|---|---|---|---|"""


class Rate(NamedTuple):
    measured: float
    level: float
    runs: int

    @property
    def holds(self):
        """At most its level, give or take three Monte Carlo standard errors."""
        error = math.sqrt(self.level * (1 - self.level) / self.runs)
        return self.measured <= self.level + 3 * error

    def cell(self, complement=False):
        """For a table, in bold if it does not hold."""
        measured, level = (1 - each if complement else each for each in self[:2])
        text = f"{measured:.3f} ({level:.3g})"
        return text if self.holds else f"**{text}**"


class Result(NamedTuple):
    """Each rate is the worst over the scenario's numbers of signals."""

    type_1: Rate
    type_2: Rate
    interval_misses: Rate
    warned: float
    observations: float
    unfinished: int

    @property
    def holds(self):
        return all(rate.holds for rate in self[:3]) and not self.unfinished


def measure(scenario, runs, seed):
    rng = np.random.default_rng([seed, zlib.crc32(scenario.name.encode())])
    design = parse_design(scenario.design())
    rows = np.array([_simulate(rng, scenario, design, count, runs) for count in scenario.signals])
    promised = Engine(design).rule.guarantee
    promises = promised["type_1"], promised["type_2"], design.procedure.alpha
    worst = rows[:, :3].max(axis=0)
    rates = [Rate(rate, level, runs) for rate, level in zip(worst, promises, strict=True)]
    return Result(*rates, rows[:, 3].max(), rows[:, 4].mean(), int(rows[:, 5].sum()))


def _simulate(rng, scenario, design, signals, runs):
    blank = Engine(design)
    family = blank.family
    signal = family.everyone < signals
    alternative = np.where(family.everyone % 2, family.second, np.nan)
    theta = np.where(signal, np.fmax(alternative, family.alternative), family.null)
    survival = design.model.type == "survival"
    ratio = survival or getattr(design.model, "scale", None) == "ratio"
    truth = np.full(len(family.streams), float(ratio))
    truth[family.treatment] = theta

    verdicts, looks, owners, missed = [], [], [], np.zeros(runs, np.bool_)
    warned = observations = unfinished = 0
    for run in range(runs):
        engine = Engine(design)
        seen = len(looks)
        for _ in scenario.feed(rng, engine, truth):
            looks.append(engine.evidence.sample(family.everyone))
            if engine.reason is not None:
                break
        if engine.per_stream and not survival:
            looks.append(Sample(family.everyone, *engine.verdicts.tables))
        # A stepwise rejection may end its interval at the null. Count that end as left out.
        direction = engine.verdicts.direction
        missed[run] = ((direction != 0) & (direction * (theta - family.null) <= 0)).any()
        owners += [run] * (len(looks) - seen)
        verdicts.append(engine.verdicts.verdict)
        warned += any(notice.code in _ALARMS for notice in notices(engine))
        observations += engine.observations
        unfinished += engine.reason is None

    errors = []
    for verdict, wrong in ((REJECTED, ~signal), (ACCEPTED, signal)):
        given = np.array(verdicts) == verdict
        mistakes = (given & wrong).sum(axis=1)
        fdr = design.procedure.error_rate == "fdr"
        errors.append(np.mean(mistakes / np.maximum(given.sum(axis=1), 1) if fdr else mistakes > 0))
    missed[np.array(owners)[_misses(blank, theta, looks)]] = True
    return *errors, missed.mean(), warned / runs, observations / runs, unfinished


def _misses(engine, theta, looks):
    """For each look, whether any interval leaves out its true value.

    Intervals are taken as for a rejected hypothesis, the narrowest that could be reported.
    """
    family = engine.family
    columns = zip(*looks, strict=True)
    whole = [None if each[0] is None else np.concatenate(each, axis=-1) for each in columns]
    misses = []
    for start in range(0, len(whole[0]), _BLOCK):
        block = slice(start, start + _BLOCK)
        sample = Sample(*(None if each is None else each[..., block] for each in whole))
        chosen = sample.hypotheses
        _, lower, upper = bounds(family, sample, levels(engine)[chosen], chosen >= 0)
        misses.append(~((lower <= theta[chosen]) & (theta[chosen] <= upper)))
    return np.concatenate(misses).reshape(len(looks), -1).any(axis=1)


def report(title, scenarios, runs, seed, only, promised=True):
    """Prints the rows whose names hold `only`, and returns the names of those that fail."""
    chosen, failed = [each for each in scenarios if only in each.name], []
    if not chosen:
        return failed
    print(f"## {title}\n\n{_HEADER}")
    for scenario in chosen:
        result = measure(scenario, runs, seed)
        print(_row(scenario, result), flush=True)
        failed += [scenario.name] if promised and not result.holds else []
    print()
    return failed


def _row(scenario, result):
    coverage = result.interval_misses.cell(complement=True)
    if scenario.model["type"] == "llr":
        coverage = "no interval"
    size = f"{result.observations:,.0f}"
    if result.unfinished:
        size += f", **{result.unfinished} runs unfinished**"
    errors, warned = (result.type_1.cell(), result.type_2.cell()), f"{result.warned:.3f}"
    return f"| {' | '.join([scenario.name, *errors, coverage, warned, size])} |"
