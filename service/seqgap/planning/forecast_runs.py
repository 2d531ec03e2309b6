"""Simulated futures of an experiment, by the stepwise rule on the experiment's own calendar.

Each arm's log mean is drawn as a normal mean. To save time, the looks thin out to about one in
every 3% of the time so far. Streams lie along the last two axes, as (variants, metrics), with the
control first.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqgap.design.experiment import ExperimentDesign
from seqgap.design.models import Means
from seqgap.engine.arrays import Bools, Codes, Floats
from seqgap.engine.family import Family, Sample
from seqgap.engine.look import Allowed, Look
from seqgap.engine.rules import build_rule
from seqgap.engine.rules.thresholds import Weights
from seqgap.engine.statistics.totals import CENTRE, COUNT, SKEWNESS, VARIANCE
from seqgap.engine.verdicts import ACCEPTED, REJECTED
from seqgap.planning.workers import generator

RECOMMENDATIONS = ("inconclusive", "ship", "roll_back", "no_gain")
# A run's outcome for one comparison. A guardrail that passes is GOOD, and one that fails is BAD.
OPEN, GOOD, BAD, NO_CHANGE = range(4)
_THINNING = 0.03
# About this many comparisons are simulated in all, within these numbers of runs.
_COMPARISONS, _FEWEST_RUNS, _MOST_RUNS = 2_000, 40, 800
# Keeps the simulated means, and their squares, finite.
_LARGEST_LOG = 50.0


class Outlook(NamedTuple):
    """Where an experiment stands at the time `now`, and what is assumed of its future.

    Times are Unix microseconds. `dispersions` are each metric's variance over its squared mean,
    and `arrivals` each variant's new units in a microsecond. The true log ratios are drawn with
    the mean `effects` and the standard deviation `doubts`.
    """

    now: int
    young_until: Floats
    dispersions: Floats
    arrivals: Floats
    counts: Floats
    log_ratios: Floats
    outcomes: Codes
    effects: Floats
    doubts: Floats


def simulate(design: ExperimentDesign, outlook: Outlook) -> tuple[Floats, Codes]:
    """For each run and treatment, the time of its first recommendation, and an index for which."""
    session, family = design.session_design(), _family(design)
    rule, random = build_rule(session, family, Weights(family.weights)), generator(0)
    runs = min(max(_COMPARISONS // family.size, _FEWEST_RUNS), _MOST_RUNS)
    goals = np.array([metric.role == "goal" for metric in design.metrics])
    signs = np.array([metric.sign for metric in design.metrics])
    counts, shape = outlook.counts, (runs, *outlook.counts.shape)
    truth, sums = np.zeros((2, *shape))
    truth[:, 1:] = random.normal(outlook.effects, outlook.doubts, truth[:, 1:].shape)
    sums[:, 1:] = outlook.log_ratios * counts[1:]
    outcomes = np.tile(outlook.outcomes, (runs, 1, 1))
    advice = recommendations(outcomes, goals)
    times = np.where(advice > 0, float(outlook.now), design.schedule.deadline)
    for horizon in _horizons(design, outlook, family):
        if not len(live := np.flatnonzero(~advice.all(axis=1))):
            break
        added = outlook.counts + _entered(design, outlook, horizon) - counts
        noise = random.standard_normal(truth[live].shape) * np.sqrt(added * outlook.dispersions)
        sums[live] += added * truth[live] + noise
        counts = counts + added
        sample = _sample(family, counts, sums[live], outlook.dispersions)
        known, look = outcomes[live], _look(design, outlook, horizon)
        verdicts = _verdicts(known, goals).reshape(len(live), -1)
        decision = rule.decide(rule.scores(sample), verdicts, look, sample)
        assert decision.directions is not None
        new, sides = (
            each.reshape(known.shape) for each in (decision.verdicts, decision.directions)
        )
        outcomes[live] = known + _outcomes(new, sides * signs, goals)
        latest = np.where(advice[live] > 0, advice[live], recommendations(outcomes[live], goals))
        times[live] = np.where(latest != advice[live], horizon, times[live])
        advice[live] = latest
    return times, advice


def recommendations(outcomes: Codes, goals: Bools) -> Codes:
    """An index into RECOMMENDATIONS, from outcomes whose last axis is the metrics."""
    own, guardrails = outcomes[..., goals], outcomes[..., ~goals]
    gain = (own == GOOD).any(axis=-1) | (not goals.any())
    cases = {
        "roll_back": (outcomes == BAD).any(axis=-1),
        "ship": gain & (guardrails == GOOD).all(axis=-1),
        "no_gain": (own == NO_CHANGE).all(axis=-1) & goals.any(),
    }
    return np.select([*cases.values()], [*map(RECOMMENDATIONS.index, cases)]).astype(np.int8)


def _verdicts(outcomes: Codes, goals: Bools) -> Codes:
    accepted = outcomes == np.where(goals, NO_CHANGE, BAD)
    return np.where(accepted, ACCEPTED, REJECTED * (outcomes != OPEN)).astype(np.int8)


def _outcomes(verdicts: Codes, good_side: Codes, goals: Bools) -> Codes:
    rejected, accepted = np.where(good_side > 0, GOOD, BAD), np.where(goals, NO_CHANGE, BAD)
    cases = [verdicts == REJECTED, verdicts == ACCEPTED]
    return np.select(cases, [rejected, accepted]).astype(np.int8)


def _family(design: ExperimentDesign) -> Family:
    """With a plain ratio of means for every metric; the dispersions carry the differences."""
    hypotheses = []
    for each in design.session_design().hypotheses:
        fields = vars(each.model)
        kept = {name: fields[name] for name in ("null", "alternative")}
        model = Means(type="means", burn_in=fields.get("burn_in", 2), **kept)
        hypotheses.append(each.model_copy(update={"model": model}))
    return Family(hypotheses)


def _entered(design: ExperimentDesign, outlook: Outlook, horizon: int) -> Floats:
    """The units whose windows end between now and `horizon`."""
    spans, schedule = np.array([metric.span for metric in design.metrics]), design.schedule
    now, then = (np.clip(t - spans, schedule.start, schedule.end) for t in (outlook.now, horizon))
    return np.outer(outlook.arrivals, then - now)


def _horizons(design: ExperimentDesign, outlook: Outlook, family: Family) -> Iterator[int]:
    schedule = design.schedule
    # About when the quickest comparison has one unit of information.
    shifts = np.log(family.alternative / family.null).reshape(-1, len(design.metrics))
    noise = np.outer(1 / outlook.arrivals[1:] + 1 / outlook.arrivals[0], outlook.dispersions)
    quickest = min(float((noise / shifts**2).min()), schedule.deadline - schedule.start)
    marks = [schedule.step_at(int(each) - 1) + 1 for each in outlook.young_until]
    step = schedule.step_at(outlook.now)
    while step < schedule.last:
        stride = max(1, int(_THINNING * max(step, 3 * quickest / schedule.every)))
        step = min(step + stride, schedule.last, *(mark for mark in marks if mark > step))
        yield schedule.horizon(step)


def _sample(family: Family, counts: Floats, sums: Floats, dispersions: Floats) -> Sample:
    table = np.zeros((SKEWNESS + 1, *sums.shape))
    table[COUNT] = np.floor(counts)
    table[CENTRE] = np.exp(np.clip(sums / np.maximum(counts, 1), -_LARGEST_LOG, _LARGEST_LOG))
    table[VARIANCE] = dispersions * table[CENTRE] ** 2
    treatment = table[:, :, 1:]
    control = np.broadcast_to(table[:, :, :1], treatment.shape)
    shape = len(table), len(sums), family.size
    return Sample(family.everyone, treatment.reshape(shape), control.reshape(shape))


def _look(design: ExperimentDesign, outlook: Outlook, horizon: int) -> Look:
    """A young metric may show harm, and nothing else."""
    if horizon == design.schedule.deadline:
        return Look(deadline=True)
    bad_side = {"up": Allowed.REJECT_BELOW, "down": Allowed.REJECT_ABOVE}
    harm = [
        bad_side[each.direction] if each.role == "goal" else Allowed.ACCEPT
        for each in design.metrics
    ]
    allowed = np.where(horizon < outlook.young_until, harm, Allowed.ANY).astype(np.int8)
    return Look(allowed=np.tile(allowed, len(design.treatments)))
