"""The charts of a session's evidence against its rule's boundaries. Give it a thread."""

import dataclasses
from typing import Any

import numpy as np

from seqgap.engine.arrays import Ints
from seqgap.engine.engine import Engine
from seqgap.engine.results import reports
from seqgap.engine.rules.signal_count import SignalCountRule
from seqgap.engine.verdicts import UNDECIDED
from seqgap.web.display import charts
from seqgap.web.display.charts import Boundary, Chart, Line

_CHARTED_WHOLE, _CHARTED_ON_EACH_SIDE = 12, 4


def evidence(engine: Engine, extra: str | None = None) -> dict[str, Any]:
    """Of all hypotheses, or in a large family of those nearest a verdict and the one `extra`."""
    family, kind = engine.family, engine.design.procedure.type
    chosen = family.everyone if family.size <= _CHARTED_WHOLE else _nearest(engine)
    nearest = len(chosen)
    if extra in family.ids:
        chosen = np.union1d(chosen, [family.ids.index(extra)])
    history = reports.history(engine, [family.ids[j] for j in chosen.tolist()])
    drawn = _stepwise(history["series"]) if kind == "stepwise" else _signal_count(engine, history)
    return drawn | {
        "count": len(chosen),
        "added": len(chosen) - nearest,
        "weighted": bool(np.ptp(family.weights)),
    }


def _until_verdict(series: dict[str, Any], values: list[float]) -> Line:
    times, decided = series["observations"], series["decided_at"]
    end = times.index(decided) + 1 if decided is not None else len(times)
    return Line(series["id"], times[:end], values[:end], series["verdict"])


def _stepwise(series: list[dict[str, Any]]) -> dict[str, Chart]:
    """A chart for each kind of evidence. Hypotheses whose bars start alike share them."""
    found = {}
    for kind, verdict in (("effect", "rejected"), ("no_effect", "accepted")):
        bars: dict[float, Line] = {}
        for each in series:
            bar = _until_verdict(each, each["bars"][kind])
            if bar.times[-1] >= bars.get(bar.values[0], bar).times[-1]:
                bars[bar.values[0]] = bar
        boundaries = [
            Boundary(*charts.stepped(bar.times, bar.values), 1, verdict) for bar in bars.values()
        ]
        lines = [_until_verdict(each, each[kind]) for each in series]
        lines = [
            each if each.mark == verdict else each._replace(mark="undecided") for each in lines
        ]
        found[kind] = charts.against_boundaries(lines, boundaries)
    return found


def _boundary_rule(engine: Engine) -> SignalCountRule:
    """A joint gap-intersection test stops on its gaps as a whole, and those have their own charts.

    Otherwise the gaps move the boundaries that each hypothesis must cross.
    """
    rule = engine.rule
    assert isinstance(rule, SignalCountRule)
    return rule if engine.per_stream or rule.is_gap else dataclasses.replace(rule, c=None, d=None)


def _signal_count(engine: Engine, history: dict[str, Any]) -> dict[str, Any]:
    rule, (times, x) = _boundary_rule(engine), reports.looks(engine)
    accept, reject = (each.tolist() for each in rule.boundaries(x))
    boundaries = [Boundary(times, reject, 1, "rejected"), Boundary(times, accept, -1, "accepted")]
    lines = [_until_verdict(each, each["weighted_llr"]) for each in history["series"]]
    undecided = engine.verdicts.verdict == UNDECIDED
    past = undecided & (rule.verdicts(engine.evidence.weighted_llr) != UNDECIDED)
    return {
        "llr": charts.against_boundaries(lines, boundaries),
        "moving": rule.has_count_prior,
        "past": int(np.count_nonzero(past)),
        "gaps": [_gap(each, history["thresholds"][each["threshold"]]) for each in history["gaps"]],
    }


def _gap(gap: dict[str, Any], threshold: float) -> dict[str, Any]:
    times = gap["observations"]
    boundary = Boundary([0, max(times[-1], 1)], [threshold] * 2, 1, "rejected")
    chart = charts.against_boundaries([Line("gap", times, gap["gap"])], [boundary])
    return gap | {"chart": chart, "level": threshold}


def _nearest(engine: Engine) -> Ints:
    if engine.design.procedure.type == "stepwise":
        return reports.nearest(engine, 2 * _CHARTED_ON_EACH_SIDE)
    # Some for each boundary: of thousands, the very nearest would all lie on one point.
    rule, x, side = _boundary_rule(engine), engine.evidence.weighted_llr, _CHARTED_ON_EACH_SIDE
    if rule.is_gap and not engine.per_stream:
        return np.sort((-x).argsort(kind="stable")[max(rule.lower - side, 0) : rule.lower + side])
    decided = engine.verdicts.verdict != UNDECIDED
    sides = [np.lexsort((np.abs(x - each), decided))[:side] for each in rule.boundaries(x)]
    return np.union1d(*sides)
