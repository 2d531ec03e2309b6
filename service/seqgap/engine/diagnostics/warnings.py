"""What a reader of the result should know, and what to do about it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from seqgap.engine.arrays import Bools, Ints
from seqgap.engine.engine import Engine
from seqgap.engine.models.base import Held, Needs
from seqgap.engine.rules.group_sequential import GroupSequentialRule
from seqgap.engine.rules.signal_count import SignalCountRule
from seqgap.engine.statistics.totals import CENTRE, COUNT, SKEWNESS
from seqgap.engine.verdicts import UNDECIDED
from seqgap.errors import some

_NAMED = 5
# Each cause of held evidence, and what to do about it while the test runs.
_HELD = {
    Held.EMPTY_ARM: ("one arm has no observations", "post data for both arms"),
    Held.BURN_IN: ("an arm has fewer observations than burn_in", "keep posting"),
    Held.NO_VARIANCE: ("neither arm's values vary", "check what is being sent"),
    Held.ZERO_MEAN: ("an arm's mean is 0, so there is no ratio yet", "keep posting"),
    Held.SKEWED: (
        "an arm is too skewed for its size (n < 25·skewness²)",
        "keep posting, or use the ratio scale if the metric is never negative",
    ),
    Held.NO_COMMON_STRATUM: ("no stratum has units in both arms", "check the strata being sent"),
    Held.NO_EVENTS: ("no event has come while both arms had subjects at risk", "post a later cut"),
}
# A trial that ends under this share of its plan keeps a warning.
_SHORT_OF_PLAN = 0.9


class Notice(NamedTuple):
    """A warning. It is `revealing` if its text or presence says anything of effects or verdicts."""

    code: str
    message: str
    revealing: bool


def notices(engine: Engine) -> list[Notice]:
    checks = (_count_prior, _reversal, _held, _planned_split, _split_change, _summaries, _waiting)
    rarer = (_fdr, _trial, _lost_subjects, _misreadings)
    return [notice for check in (*checks, *rarer) for notice in check(engine)]


def _named(names: list[str], chosen: Bools | Ints) -> str:
    places = chosen.nonzero()[0] if chosen.dtype == np.bool_ else chosen
    return some([names[each] for each in places[:_NAMED].tolist()], total=len(places))


def _count_prior(engine: Engine) -> Iterator[Notice]:
    rule, size = engine.rule, engine.family.size
    if not (isinstance(rule, SignalCountRule) and rule.has_count_prior):
        return
    # If the count is right, the chance that any λ goes this far the wrong way is at most α.
    strong = math.log(size) - math.log(engine.design.procedure.alpha)
    llr = engine.evidence.llr
    signals = int(np.count_nonzero(llr >= strong))
    nulls = int(np.count_nonzero(llr <= -strong - math.log(2) * engine.family.any_two_sided))
    if signals > rule.upper:
        found = f"{signals} hypotheses look like signals, but the design allows {rule.upper}"
    elif size - nulls < rule.lower:
        found = f"at most {size - nulls} could be signals, but the design requires {rule.lower}"
    else:
        return
    yield Notice(
        "count_prior_contradicted",
        f"The evidence contradicts the number of signals: {found}. A wrong count gives confident "
        "wrong verdicts; start a gap_intersection session with a wider range.",
        True,
    )


def _reversal(engine: Engine) -> Iterator[Notice]:
    verdicts = engine.verdicts
    trial = isinstance(engine.rule, GroupSequentialRule)
    if trial or not (engine.per_stream and verdicts.decided):
        return
    then, now = verdicts.verdict * verdicts.x, verdicts.verdict * engine.evidence.weighted_llr
    turned = (then > 0) & (now < 0)
    # Evidence that is held at 0 has no side.
    if turned.any() and (turned := turned & (engine.evidence.held == 0)).any():
        yield Notice(
            "evidence_reversed",
            f"Since its verdict, the evidence on {_named(engine.family.ids, turned)} has changed "
            "sides. The verdict stands; check whether the effect changes over time.",
            True,
        )


def _held(engine: Engine) -> Iterator[Notice]:
    if not engine.family.any_two_arm or not (held := engine.evidence.held).any():
        return
    held = held * (engine.verdicts.verdict == UNDECIDED)
    for code, (why, advice) in _HELD.items():
        if (chosen := held == np.int8(code)).any():
            names = _named(engine.family.ids, chosen)
            message = f"The evidence on {names} is held at 0: {why}; {advice}."
            if engine.reason is not None:
                message = f"The test ended with the evidence on {names} still held at 0: {why}."
            yield Notice("evidence_held", message, True)


def _planned_split(engine: Engine) -> Iterator[Notice]:
    if (plan := engine.traffic.plan) is None:
        return
    counts, names = engine.evidence.units + plan.unread, engine.family.streams
    pairs = plan.departed(counts).nonzero()[0]
    if len(pairs):
        first, second, share = plan.first[pairs[0]], plan.second[pairs[0]], plan.share[pairs[0]]
        yield Notice(
            "split_mismatch",
            f"The traffic of {_named(names, plan.first[pairs])} departs from the planned shares: "
            f"{names[first]!r} has {counts[first]:,.0f} observations to {counts[second]:,.0f} for "
            f"{names[second]!r}, where it should have {share:.1%} of the two. Check assignment and "
            "logging before trusting the result, and post both arms in one request.",
            engine.per_stream,
        )


def _split_change(engine: Engine) -> Iterator[Notice]:
    if (split := engine.traffic.split) is not None and split.changed.any():
        yield Notice(
            "split_changed",
            f"The traffic split of {_named(engine.family.ids, split.changed)} changed "
            "during the session. If the baseline drifts too, false rejections become likely; "
            "start a new session after a ramp, or use a stratified model.",
            engine.per_stream,
        )


def _summaries(engine: Engine) -> Iterator[Notice]:
    sources, family = engine.sources, engine.family
    if not sources.any_summarised:
        return
    if sources.restated.any():
        yield Notice(
            "summary_restated",
            f"The summary of {_named(family.streams, sources.restated)} was restated, so the "
            "error guarantee no longer holds. For one that does, start a new session.",
            False,
        )
    if Needs.SKEWNESS in family.any_needs:
        unknown = np.isnan(engine.evidence.totals[SKEWNESS])
        if unknown.any():
            stratified = family.needs[Needs.STRATA][unknown].all()
            yield Notice(
                "skewness_unchecked",
                f"The summary of {_named(family.streams, unknown)} has no skewness, and skewed "
                "data give far too many false verdicts on the difference scale. "
                f"{'Post events' if stratified else 'Send the skewness'}, or use the ratio scale "
                "for revenue and the like.",
                False,
            )


def _waiting(engine: Engine) -> Iterator[Notice]:
    queue = engine.queue
    if queue is None or engine.reason is not None:
        return
    # One value ahead is only a round in progress.
    if (ahead := int(queue.lengths[queue.active].max())) > 1:
        yield Notice(
            "waiting_on_stream",
            f"The next round waits on {_named(engine.family.streams, queue.lengths == 0)}, while "
            f"another stream is {ahead:,} values ahead. Post the missing data, or use sampling "
            "'as_arrived' for streams with different rates.",
            engine.per_stream,
        )


def _fdr(engine: Engine) -> Iterator[Notice]:
    if not isinstance(rule := engine.rule, SignalCountRule):
        return
    narrow = rule.lower > 1 or (not rule.is_gap and rule.upper < engine.family.size - 1)
    if engine.design.procedure.error_rate == "fdr" and not narrow:
        yield Notice(
            "fdr_gains_nothing",
            "With these signal counts, 'fdr' has the same thresholds as 'fwer'. Use 'fwer' for "
            "the stronger guarantee, or narrow the range of signals.",
            False,
        )


def _trial(engine: Engine) -> Iterator[Notice]:
    if not isinstance(rule := engine.rule, GroupSequentialRule):
        return
    if not rule.reachable.all():
        yield Notice(
            "endpoint_unreachable",
            f"{_named(engine.family.ids, ~rule.reachable)} can never be rejected: the weight is 0, "
            "and no alpha can be passed there. Start again with a weight, or with a passes_to.",
            False,
        )
    short = np.array(
        [each.ended and max(each.fractions, default=0) < _SHORT_OF_PLAN for each in rule.analyses]
    )
    if short.any():
        yield Notice(
            "ended_short_of_plan",
            f"The final analysis of {_named(engine.family.ids, short)} came at under "
            f"{_SHORT_OF_PLAN:.0%} of the planned size. The error guarantee holds only if that "
            "choice did not depend on the results.",
            False,
        )


def _lost_subjects(engine: Engine) -> Iterator[Notice]:
    if Needs.SUBJECTS not in engine.family.any_needs:
        return
    cuts = engine.evidence.cuts
    if (fewer := cuts.subjects < cuts.most_subjects).any():
        yield Notice(
            "subjects_lost",
            f"The latest cut of {_named(engine.family.streams, fewer)} has fewer subjects than an "
            "earlier one. A cut must hold every subject so far, the censored ones too.",
            False,
        )


def _misreadings(engine: Engine) -> Iterator[Notice]:
    family = engine.family
    if len(chosen := family.extreme_ratios):
        null, sides = (
            family.null[chosen[0]],
            (family.alternative[chosen[0]], family.second[chosen[0]]),
        )
        ratio = sides[0] if not 0.2 * null <= sides[0] <= 5 * null else sides[1]
        change = f"a fall of {1 - ratio:.0%}" if ratio < 1 else f"a rise of {ratio - 1:,.0%}"
        yield Notice(
            "alternative_implausible",
            f"The alternative of {_named(family.ids, chosen)} is read as a ratio: "
            f"{ratio:g} times the control, {change}. For a rise of 5%, write 1.05.",
            False,
        )
    if Needs.ESTIMATES in family.any_needs and (chosen := _ratios_as_estimates(engine)).size:
        yield Notice(
            "estimate_may_be_ratio",
            f"The estimates of {_named(family.ids, chosen)} lie near 1 while the null is 0, as "
            "if they were hazard or odds ratios. If they are, the verdicts are wrong. Use the log "
            "scale: send log(ratio) with its standard error, and log(ratio) as the alternative.",
            True,
        )


def _ratios_as_estimates(engine: Engine) -> Ints:
    """The `estimate` hypotheses that look like ratios tested against 0, if all such agree."""
    family, totals = engine.family, engine.evidence.totals[:, engine.family.treatment]
    suspect = family.needs[Needs.ESTIMATES][family.treatment] & (totals[COUNT] > 0)
    suspect &= (family.null == 0) & (family.alternative > 0) & (family.alternative < 1)
    estimates = totals[CENTRE, suspect]
    near_one = (estimates > 0.4) & (estimates < 2.5)
    return np.flatnonzero(suspect & near_one.all())
