"""The roll-up as its rules read, unit by unit in exact fractions, and events that try its edges."""

import random
from collections import defaultdict
from datetime import datetime
from fractions import Fraction

import pytest

from seqgap.design.experiment import parse_experiment
from seqgap.design.experiment_time import DAY, SECOND, length, micros, stamp

HOUR = 3600 * SECOND
# Clocks change in the US on the 8th.
START = micros(datetime.fromisoformat("2026-03-06T00:00:00Z"))
# Names that would break out of careless SQL.
KEY, ODD, CHANNEL, WEB = "it's \\ $key", "b'); DROP --", 'a"b.c/~', "%s \\' ${x} ;é"
DOCUMENT = {
    "key": KEY,
    "variants": ["control", ODD, "c"],
    "clock": "manual",
    "starts_at": stamp(START),
    "ends_at": stamp(START + 3 * DAY + 5 * HOUR),
    "look_every": "PT7H",
    "stratify_every": "PT11H",
    "metrics": [
        {"id": "any", "event": "order", "lift": 0.1},
        {"id": "sum", "event": "order", "kind": "sum", "property": "revenue", "lift": 0.1}
        | {"cap": 60, "lookback": "P1D"},
        {"id": "web", "event": "order", "kind": "count", "where": {CHANNEL: WEB}, "lift": 0.1}
        | {"window": "PT30H"},
        {"id": "gift", "event": "order", "where": {"gift": True, "items": 2}, "lift": 0.1},
        {"id": "ratio", "event": "pa'ge", "kind": "sum", "property": "ms", "lift": 0.1}
        | {"per": {"event": "pa'ge", "kind": "count"}, "after": "PT2H", "window": "PT10H"},
        {"id": "offset", "event": "level", "kind": "sum", "property": "ms", "lift": 0.1}
        | {"lookback": "PT1H"},
    ],
}
DESIGN = parse_experiment(DOCUMENT, 0)


def awkward_events(seed=0, units=150):
    """Times lie on the hour or a microsecond beside it, which is where windows and steps end."""
    rng, events = random.Random(seed), []

    def near(time, low, high):
        return stamp(time + rng.randint(low, high) * HOUR + rng.choice([0, 0, -1, 1]))

    for unit in map(str, range(units)):
        exposed = START + rng.randint(-2, 80) * HOUR
        for time in [stamp(exposed), *(near(exposed, 0, 3) for _ in range(rng.choice([0, 0, 2])))]:
            key = rng.choice([KEY] * 9 + ["other"])
            variant = rng.choice([*DESIGN.variants] * 4 + ["stray"])
            events.append({"unit": unit, "time": time, "experiment": key, "variant": variant})
        for _ in range(rng.randint(0, 6)):
            properties = {
                "revenue": rng.choice([12.5, 40, -30.25, "7.5", " 1e1 ", None, "free", "1_0"]),
                CHANNEL: rng.choice([WEB, WEB.upper(), None]),
                "gift": rng.choice([True, False]),
                "items": rng.choice([1, 2, 2]),
            }
            order = {"unit": unit, "time": near(exposed, -26, 32), "event": "order"}
            order |= {"properties": properties, "id": rng.choice([None, f"o{len(events)}"])}
            events += [order] * (2 if order["id"] and rng.random() < 0.2 else 1)
        for _ in range(rng.randint(0, 4)):
            page = {"unit": unit, "time": near(exposed, 1, 13), "event": "pa'ge"}
            events.append(page | {"properties": {"ms": rng.randint(50, 300)}})
        for time in (exposed - HOUR // 2, exposed + 5 * HOUR):
            level = {"unit": unit, "time": stamp(time), "event": "level"}
            events.append(level | {"properties": {"ms": 1e9 + rng.randint(0, 64) / 64}})
    events.append({"anonymous": "a", "time": stamp(START + HOUR), "event": "order"})
    rng.shuffle(events)
    return events


def time_of(event):
    return micros(datetime.fromisoformat(event["time"]))


def _number(value):
    try:
        return None if "_" in str(value) else Fraction(float(value))
    except (TypeError, ValueError):
        return None


def _amount(amount, events, start, end, cap=None):
    total = Fraction(0)
    for event in events:
        properties = event.get("properties", {})
        if event["event"] != amount.event or not start <= time_of(event) < end:
            continue
        if all(properties.get(name) == value for name, value in amount.where.items()):
            total += (_number(properties.get(amount.property)) or 0) if amount.property else 1
    total = min(total, 1) if amount.kind == "any" else max(total, 0)
    return total if cap is None else min(total, Fraction(cap))


def cells(design, events):
    """For each step, variant, metric and stratum: the figures of a Cell."""
    schedule, ids = design.schedule, set()
    shown, acted, values = defaultdict(list), defaultdict(list), defaultdict(list)
    for event in events:
        if event.get("id") in ids or "unit" not in event:
            continue
        ids |= {event.get("id")} - {None}
        if "event" in event:
            acted[event["unit"]].append(event)
        elif event["experiment"] == design.key and schedule.start <= time_of(event) < schedule.end:
            shown[event["unit"]].append((time_of(event), event["variant"]))
    for unit, exposures in shown.items():
        exposed = min(exposures)[0]
        variant, *tied = {variant for time, variant in exposures if time == exposed}
        if tied or variant not in design.variants:
            continue
        for metric in design.metrics:
            window = exposed + length(metric.after), exposed + metric.span
            y, x = _amount(metric, acted[unit], *window, metric.cap), 0
            if metric.per:
                x = _amount(metric.per, acted[unit], *window)
            elif metric.lookback:
                before = exposed - length(metric.lookback), exposed
                x = _amount(metric, acted[unit], *before, metric.cap)
            step = next(n for n in range(schedule.last + 1) if schedule.horizon(n) >= window[1])
            stratum = exposed // length(design.stratify_every)
            values[step, variant, metric.id, stratum].append((y, x))
    return {key: _figures(pairs) for key, pairs in values.items()}


def _figures(pairs):
    mean_y, mean_x = (Fraction(sum(each)) / len(pairs) for each in zip(*pairs, strict=True))
    yy = sum((y - mean_y) ** 2 for y, _ in pairs)
    xx = sum((x - mean_x) ** 2 for _, x in pairs)
    xy = sum((y - mean_y) * (x - mean_x) for y, x in pairs)
    return [len(pairs), sum(y > 0 for y, _ in pairs), *map(float, (mean_y, yy, mean_x, xx, xy))]


def assert_cells(found, wanted):
    """A step may give a cell in several parts, which an experiment merges."""
    parts = defaultdict(list)
    for cell in found:
        parts[cell[:4]].append(cell)
    assert parts.keys() == wanted.keys()
    for key, cells in parts.items():
        units = sum(cell.units for cell in cells)
        y = sum(Fraction(cell.mean) * cell.units for cell in cells) / units
        x = sum(Fraction(cell.auxiliary_mean) * cell.units for cell in cells) / units
        gaps = [(c, Fraction(c.mean) - y, Fraction(c.auxiliary_mean) - x) for c in cells]
        merged = [
            *(units, sum(cell.above_zero for cell in cells), float(y)),
            *(sum(c.squares + c.units * dy * dy for c, dy, _ in gaps), float(x)),
            sum(c.auxiliary_squares + c.units * dx * dx for c, _, dx in gaps),
            sum(c.products + c.units * dx * dy for c, dy, dx in gaps),
        ]
        # A double near 1e9 is exact to 1e-7, and so are the parts' means.
        assert merged == pytest.approx(wanted[key], rel=1e-12, abs=1e-6), (key, merged, wanted[key])
