"""An experiment's warnings. They point at faults in the data, and never change a verdict."""

import difflib
import math
import re
import unicodedata
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from seqgap.design.experiment_time import stamp
from seqgap.engine.arrays import Floats
from seqgap.engine.diagnostics.sample_ratio import divergence
from seqgap.errors import some
from seqgap.experiments.cells import ABOVE_ZERO, AUXILIARY_MEAN, AUXILIARY_SQUARES, UNITS
from seqgap.experiments.progress import Progress

# The chance that a sound experiment ever gets one of the statistical warnings, for each kind.
_LEVEL = 1e-3
_CROSSOVER_SHARE = 0.01
_COLLAPSE = 0.1
_FEWEST_UNITS = 100


class Notice(NamedTuple):
    """A warning. A `revealing` one tells of the outcomes, and is kept from blinded keys."""

    code: str
    message: str
    count: int  # type: ignore[assignment]
    revealing: bool = False


def notices(progress: Progress) -> list[Notice]:
    if progress.step == 0:
        return []
    checks = _exposures, _events, _misspellings, _sample_ratio, _imbalance, _zeros
    return [notice for check in checks for notice in check(progress)]


def _many(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _nearest(name: str, seen: Collection[str], what: str) -> str:
    folded = {each.casefold(): each for each in sorted(seen) if each != name}
    close = difflib.get_close_matches(name.casefold(), folded, n=3, cutoff=0)
    return f" The nearest {what} seen: {some([folded[each] for each in close])}." if close else ""


def _exposures(progress: Progress) -> Iterator[Notice]:
    design, count = progress.design, progress.count
    kept = sum(count("exposed", variant) for variant in design.variants)
    units = kept + count("unknown") + count("tied")
    if not units:
        seen = progress.names["experiment"]
        hint = _nearest(design.key, seen, "experiments")
        if design.key in seen:
            hint = " It has exposures at other times, or without the unit's id."
        yield Notice(
            "no_exposures",
            f"No unit was exposed to {design.key!r} between {stamp(design.schedule.start)} and "
            f"{stamp(min(progress.horizon, design.schedule.end))}.{hint} Send an event with this "
            "`experiment` and a `variant` when a unit is assigned.",
            0,
        )
    if unknown := count("unknown"):
        names = sorted(progress.names["variant"] - set(design.variants))
        yield Notice(
            "unknown_variants",
            f"Left out: {_many(unknown, 'unit')} whose first variant is not in the design"
            f"{f' ({some(names)})' if names else ''}. The design has {some(design.variants)}; "
            "check the spelling in your exposures.",
            unknown,
        )
    several = count("crossed") + count("tied")
    if several > _CROSSOVER_SHARE * units:
        yield Notice(
            "several_variants",
            f"{several:,} of {_many(units, 'unit')} saw more than one variant. Each counts for its "
            f"first, which dilutes any effect; {count('tied'):,} saw two at once and are left out. "
            "Check that the assignment sticks to the unit.",
            several,
        )


def _events(progress: Progress) -> Iterator[Notice]:
    design, count, seen = progress.design, progress.count, progress.names["event"]
    for name in design.event_names:
        if name not in seen:
            yield Notice(
                "event_never_seen",
                f"No event named {name!r} has been seen, so it counts 0 for every unit."
                f"{_nearest(name, seen, 'names')} Check the name, and that the event is sent.",
                0,
            )
    if late := count("late"):
        yield Notice(
            "late_events",
            f"Not used: {_many(late, 'event')} that came after the unit had entered the metric. "
            "Send events sooner, or give the next experiment a longer `lateness`.",
            late,
        )
    for metric in design.metrics:
        if unread := count("not_number", metric.id):
            names = [each.property for each in metric.amounts if each.property]
            yield Notice(
                "property_not_a_number",
                f"In {_many(unread, 'event')} of the metric {metric.id!r}, the property "
                f"{' or '.join(map(repr, names))} is not a number, and counts as 0. Send a plain "
                "number such as 42.5, with no unit or thousands separator.",
                unread,
            )
    if lacking := count("no_id"):
        field = "unit" if design.unit == "user" else "anonymous"
        yield Notice(
            "missing_unit_id",
            f"Not used: {_many(lacking, 'event')} with no `{field}` id. Send it with every "
            "exposure and event, or set the design's `unit` to the id that they have.",
            lacking,
        )


def _misspellings(progress: Progress) -> Iterator[Notice]:
    """Names that occur beside one of the design's, and that a person would take for it."""
    design, found = progress.design, []
    for seen, wanted in (
        (progress.names["experiment"], [design.key]),
        (progress.names["event"], design.event_names),
    ):
        meant = {bare(name) for name in wanted if name in seen}
        found += sorted(name for name in seen if name not in wanted and bare(name) in meant)
    if found:
        yield Notice(
            "similar_names",
            f"Not used: events or exposures with the names {some(found)}, which differ from the "
            "design's only in case, spacing or punctuation. If they mean the same, spell them "
            "as the design does.",
            len(found),
        )


def bare(name: str) -> str:
    """A name's letters and digits alone, in one case and form."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold()) or name


def _sample_ratio(progress: Progress) -> Iterator[Notice]:
    """Each variant against the control, by a test that holds at every look."""
    design, shares = progress.design, progress.design.shares
    if shares is None:
        return
    control = progress.count("exposed", design.control)
    for variant in design.treatments:
        treated = progress.count("exposed", variant)
        planned = shares[variant] / (shares[variant] + shares[design.control])
        if departs(np.array(treated), np.array(control), np.array(planned), len(design.treatments)):
            yield Notice(
                "sample_ratio_mismatch",
                f"{variant!r} has {_many(treated, 'unit')} and {design.control!r} has {control:,}: "
                f"a share of {treated / (treated + control):.1%} where {planned:.1%} was planned. "
                "Unless you changed the split, exposures are being lost or misassigned; find the "
                "cause before you trust the result.",
                treated + control,
            )


def departs(first: Floats, second: Floats, share: Floats, pairs: int) -> bool:
    regret = np.log(4 * np.maximum(first + second, 1)) / 2
    share = np.clip(share, 1e-15, 1 - 1e-15)
    return bool(divergence(first, second, share) - regret >= math.log(pairs / _LEVEL))


def _imbalance(progress: Progress) -> Iterator[Notice]:
    """Whether the covariate differs between the arms, within strata."""
    design = progress.design
    pairs = [(variant, metric) for variant, metric in design.comparisons if metric.lookback]
    for variant, metric in pairs:
        arms = np.array([progress.cells.arm(each, metric.id) for each in (variant, design.control)])
        arms = arms[:, :, (arms[:, UNITS] > 0).all(axis=0)]
        units = arms[:, UNITS].sum(axis=0)
        if arms[:, UNITS].sum(axis=1).min() < _FEWEST_UNITS:
            continue
        weights = arms[:, UNITS].prod(axis=0) / units
        gaps = arms[0, AUXILIARY_MEAN] - arms[1, AUXILIARY_MEAN]
        # The score's variance over all random assignments within the strata (Mantel, 1963).
        squares = arms[:, AUXILIARY_SQUARES].sum(axis=0) + weights * gaps**2
        variance = float(weights @ (squares / (units - 1)))
        # Robbins's (1970) normal mixture, which holds at every look.
        spread = 1 + weights.sum() / _FEWEST_UNITS
        bound = spread / (spread - 1) * (math.log(spread) + 2 * math.log(len(pairs) / _LEVEL))
        if variance > 0 and float(weights @ gaps) ** 2 >= bound * variance:
            yield Notice(
                "pre_exposure_difference",
                f"{variant!r} and {design.control!r} differ in {metric.id!r} before the exposure, "
                f"by more than chance explains among {int(units.sum()):,} units. Check that the "
                "assignment is random, and that the exposure is logged before the variant can act.",
                int(units.sum()),
            )


def _zeros(progress: Progress) -> Iterator[Notice]:
    """Metrics that are zero for nearly all units of one arm, or for all units of every arm."""
    design = progress.design
    for metric in design.metrics:
        counts = {
            variant: progress.cells.arm(variant, metric.id)[[UNITS, ABOVE_ZERO]].sum(axis=1)
            for variant in design.variants
        }
        units, above = map(int, sum(counts.values(), np.zeros(2)))
        if units >= _FEWEST_UNITS and not above and metric.event in progress.names["event"]:
            yield Notice(
                "metric_always_zero",
                f"{metric.id!r} is 0 for all {units:,} units, although {metric.event!r} events "
                "come. Check the metric's `where`, `property` and `window`, and that these events "
                "carry the same unit ids as the exposures.",
                units,
                revealing=True,
            )
        for variant in design.treatments:
            for low, high in ((variant, design.control), (design.control, variant)):
                if _has_collapsed(counts[low], counts[high]):
                    low_units, low_above = map(int, counts[low])
                    yield Notice(
                        "metric_collapsed",
                        f"{metric.id!r} is above zero for {low_above:,} of "
                        f"{_many(low_units, 'unit')} in {low!r}, against {int(counts[high][1]):,} "
                        f"of {int(counts[high][0]):,} in {high!r}. Look for an outage or broken "
                        "tracking now: the test is slow to see an arm with so few.",
                        low_above,
                        revealing=True,
                    )


def _has_collapsed(low: Floats, high: Floats) -> bool:
    """Under a tenth of the other arm's share above zero, and not by the chance of small counts."""
    (low_units, low_above), (high_units, high_above) = low, high
    if not (low_above * high_units < _COLLAPSE * high_above * low_units):
        return False
    share = low_units / (low_units + high_units)
    return bool(divergence(low_above, high_above, share) >= -math.log(_LEVEL))
