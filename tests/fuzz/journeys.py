"""Valid sequences of requests, one for each kind of test, for the fuzzers to start from.

A journey is a list of bodies. The first is the design, and each of the others is posted to the
route that `route_of` names.
"""

import random

from tests.support import experiments

_ARMS = {"a": 1.6, "b": 1.0, "c": 1.0}
_PROCEDURES = {
    "stepwise": {"procedure": {"type": "stepwise", "alpha": 0.05, "beta": 0.2}},
    "deadline": {"procedure": {"type": "stepwise", "final_look": True}, "max_looks": 2},
    "gap": {"procedure": {"type": "gap", "signals": 1, "alpha": 0.05}},
    "gap_intersection": {"decisions": "per_stream", "max_observations": 300},
    "trial": {"procedure": {"type": "group_sequential", "alpha": 0.025}},
}
_MEANS = {"type": "means", "null": 1, "alternative": [0.8, 1.25], "burn_in": 4}
_MODELS = {
    "normal": {"type": "normal", "null": 1, "alternative": [0.5, 1.5], "sd": 1},
    "poisson": {"type": "poisson", "null": 1, "alternative": 2},
    "estimate": {"type": "estimate", "null": 0, "alternative": 1},
    "proportions": {"type": "proportions", "null": 1, "alternative": 1.5, "stratified": True},
    "covariate": _MEANS | {"covariate": True, "stratified": True},
    "denominator": _MEANS | {"denominator": True},
    "difference": _MEANS | {"scale": "difference", "null": 0, "alternative": 0.5},
    "capped": _MEANS | {"cap": 3},
    "survival": {"type": "survival", "null": 1, "alternative": 0.6, "stratified": True},
}


def route_of(body):
    routes = {"summaries": "summaries", "subjects": "subjects", "cells": "totals", "to": "advance"}
    return next((route for field, route in routes.items() if field in body), "observations")


def _design(model, procedure):
    control = {"control": "c"} if model["type"] in ("proportions", "means", "survival") else {}
    hypotheses = [{"id": "a", "weight": 2, **control}, {"id": "b", "weight": 1, **control}]
    if procedure == "trial":
        for each, other in zip(hypotheses, "ba", strict=True):
            each |= {"planned": 100, "passes_to": {other: 1}}
    return {"model": model, "hypotheses": hypotheses, **_PROCEDURES[procedure]}


def _rows(design):
    """The fields that say which stream and stratum a row is in."""
    streams = "abc" if "control" in design["hypotheses"][0] else "ab"
    strata = [{"stratum": 1}, {"stratum": "two"}] if design["model"].get("stratified") else [{}]
    return [{"stream": stream, **stratum} for stratum in strata for stream in streams]


def _adjustments(model):
    return [name for name in ("covariate", "denominator") if model.get(name)]


def _events(design, rng):
    model, events = design["model"], []
    for row in _rows(design) * 6:
        value = round(rng.expovariate(1) * _ARMS[row["stream"]], 2)
        value = {"proportions": int(value > 1), "poisson": int(value)}.get(model["type"], value)
        extra = {name: round(1 + rng.random(), 2) for name in _adjustments(model)}
        events.append(row | extra | {"value": value, "id": f"{rng.random()}"})
    return {"events": events}


def _summaries(design, count):
    model, summaries = design["model"], []
    for row in _rows(design):
        mean = _ARMS[row["stream"]]
        figures = {
            "estimate": {"estimate": mean - 1, "standard_error": 2 / count**0.5},
            "proportions": {"mean": round(mean * count / 4) / count},
            "poisson": {"mean": round(mean * count) / count},
            "means": {"mean": mean, "variance": 2.0},
        }.get(model["type"], {"mean": mean})
        if model.get("scale") == "difference":
            figures["skewness"] = 1.0
        moments = {"mean": 1.5, "variance": 0.5, "covariance": 0.4}
        extra = dict.fromkeys(_adjustments(model), moments)
        summaries.append(row | figures | extra | {"count": count})
    return {"summaries": summaries}


def _subjects(design, until):
    rng, subjects = random.Random(0), []
    for index, row in enumerate(_rows(design) * 8):
        time = round(rng.expovariate(1) * _ARMS[row["stream"]], 2)
        subjects.append(row | {"id": index, "time": min(time, until), "event": time <= until})
    return {"subjects": subjects}


def _sessions():
    for procedure in _PROCEDURES:
        for name, model in _MODELS.items():
            design, rng = _design(model, procedure), random.Random(0)
            if name == "survival":
                bodies = {"cuts": [_subjects(design, until) for until in (0.5, 2)]}
            elif name == "capped":
                bodies = {}
            else:
                bodies = {"summaries": [_summaries(design, count) for count in (20, 40)]}
            if name not in ("survival", "estimate") and procedure not in ("deadline", "trial"):
                bodies["events"] = [_events(design, rng), _events(design, rng)]
            for kind, (first, last) in bodies.items():
                final = {"final": True} if procedure == "trial" else {}
                yield f"{procedure} {name} {kind}", [design, first, last | final]


SESSIONS = dict(_sessions())


def _plans():
    baselines = {
        "normal": {},
        "proportions": {"c": 0.5},
        "covariate": {"c": {"mean": 2, "sd": 1, "correlation": 0.5}},
        "survival": {},
    }
    for procedure in ("stepwise", "gap", "trial"):
        more = {"analyses": [0.5, 1]} if procedure == "trial" else {"observations_per_day": 100}
        for name, baseline in baselines.items():
            truth = {"signals": ["a"], "baselines": baseline}
            request = {"design": _design(_MODELS[name], procedure), "truth": truth, **more}
            yield f"{procedure} {name}", [request]


PLANS = dict(_plans())

_SUM = {"event": "order", "kind": "sum", "property": "revenue", "window": "PT1H", "burn_in": 2}
EXPERIMENT = experiments.design(
    key="fuzzed",
    ends_at=experiments.at(3),
    shares={"control": 1, "new": 1},
    alpha=0.05,
    beta=0.2,
    look_every="PT1H",
    stratify_every="PT1H",
    metrics=[
        experiments.CONVERSION | {"where": {"country": "FR"}, "after": "PT0S", "weight": 2},
        _SUM | {"id": "revenue", "cap": 500, "lookback": "P1D", "lift": 0.1},
        _SUM
        | {"id": "basket", "per": {"event": "order", "kind": "count"}}
        | {"role": "guardrail", "margin": 0.05},
    ],
)


def _raw_events():
    events = experiments.traffic("fuzzed", hours=range(2), users=5, control=2, new=4)
    for index, each in enumerate(events):
        if "event" in each:
            each |= {"id": index, "properties": {"revenue": 10 + index, "country": "FR"}}
    return {"events": events}


def _totals(step):
    figures = {"conversion": [8, 0.4, 4.8, 0, 0, 0], "revenue": [8, 9.5, 900, 3, 200, 100]}
    figures["basket"] = [8, 9.5, 900, 0.5, 9, 60]
    return {
        "after": step - 1 if step > 2 else 0,
        "to": step,
        "earliest": int(experiments.START.timestamp()) * 10**6,
        "cells": [
            [step, variant, metric, int(experiments.START.timestamp()) // 3600, 20, *row]
            for variant in EXPERIMENT["variants"]
            for metric, row in figures.items()
        ],
        "tallies": [[step, "exposed", "new", 20], [step, "late", "", 1]],
        "sightings": [[step, "event", "order"]],
    }


EXPERIMENTS = {
    "posted": [EXPERIMENT, _raw_events(), {"to": experiments.at(2)}, {"to": experiments.at(4)}],
    "synced": [EXPERIMENT | {"source": "warehouse"}, _totals(2), _totals(3)],
}
