"""What a hypothesis's result says of its arms: their sizes and means, and any adjustment."""

from typing import Any

import numpy as np

from seqgap.engine.arrays import Floats, Ints, number
from seqgap.engine.evidence import Evidence
from seqgap.engine.models.base import Needs
from seqgap.engine.statistics.kaplan_meier import Curve
from seqgap.engine.statistics.totals import COUNT, UNITS, VARIANCE, Totals

_MOST_CURVE_POINTS = 500


def arm_details(evidence: Evidence, chosen: Ints) -> list[dict[str, Any]]:
    """For each of the `chosen` hypotheses: `arms`, `standard_error` and any `adjustment`."""
    family = evidence.family
    pairs = np.array([family.treatment[chosen], family.control[chosen]])
    arms, errors = _arms(evidence, np.unique(pairs)), _standard_errors(evidence, chosen)
    items: list[dict[str, Any]] = [
        {
            "standard_error": number(error),
            "arms": {
                "treatment": dict(arms[own]),
                "control": None if own == other else dict(arms[other]),
            },
        }
        for own, other, error in zip(*pairs.tolist(), errors.tolist(), strict=True)
    ]
    if len(places := np.flatnonzero(family.adjusted[pairs[0]])):
        for place, found in zip(
            places.tolist(), _adjustments(evidence, chosen[places]), strict=True
        ):
            items[place]["adjustment"] = found
    return items


@np.errstate(all="ignore")
def _arms(evidence: Evidence, streams: Ints) -> dict[int, dict[str, Any]]:
    needs, totals = evidence.family.needs, Totals.of(evidence.totals[:, streams])
    meanless = (needs[Needs.ESTIMATES] | needs[Needs.SUBJECTS])[streams]
    means, units = np.where(meanless, np.nan, totals.mean), evidence.units[streams]
    arms: dict[int, dict[str, Any]] = {
        stream: {"count": int(count), "mean": number(mean)}
        for stream, count, mean in zip(
            streams.tolist(), units.tolist(), means.tolist(), strict=True
        )
    }
    ratios = streams[needs[Needs.DENOMINATOR][streams]]
    counts, (_, denominators) = evidence.cells.pooled(ratios)
    for stream, count, mean in zip(ratios.tolist(), counts, denominators.tolist(), strict=True):
        arms[stream]["denominator_mean"] = mean if count else None
    for stream in streams[needs[Needs.SUBJECTS][streams]].tolist():
        curve = Curve.of(evidence.cuts[stream])
        shown = curve.thinned(_MOST_CURVE_POINTS)._asdict()
        arms[stream] |= {
            "subjects": arms[stream]["count"],
            "events": int(evidence.totals[COUNT, stream]),
            "median": curve.median,
            "curve": {name: column.tolist() for name, column in shown.items()},
        }
    return arms


@np.errstate(all="ignore")
def _standard_errors(evidence: Evidence, chosen: Ints) -> Floats:
    """On the model's link, from the likelihood's curvature between the null and the alternative."""
    family, errors = evidence.family, np.full(len(chosen), np.nan)
    for model, places, arms in family.arms(*evidence.sample(chosen)):
        if model.parametric:
            null, alternative = family.null[chosen[places]], family.alternative[chosen[places]]
            shift = np.abs(model.link(alternative) - model.link(null))
            errors[places] = shift / np.sqrt(model.information(arms, null, alternative))
    return np.where(evidence.held[chosen], np.nan, errors)


@np.errstate(all="ignore")
def _adjustments(evidence: Evidence, chosen: Ints) -> list[dict[str, Any]]:
    """The units in strata that the other arm lacks, and the variance that a covariate removed."""
    family, (tables, plain) = evidence.family, evidence.reduced(chosen)
    left_out = evidence.observations[chosen] - tables[UNITS].sum(axis=0)
    before, after = ((each / tables[COUNT]).sum(axis=0) for each in (plain, tables[VARIANCE]))
    has_covariate = family.needs[Needs.COVARIATE][family.treatment[chosen]]
    removed = np.where(has_covariate, 1 - after / before, np.nan)
    return [
        {"left_out": int(units), "variance_removed": number(share)}
        for units, share in zip(left_out.tolist(), removed.tolist(), strict=True)
    ]
