"""Small sessions that between them use all that needs format 2: each a design and its bodies."""

import math


def arm(stream, hazard, until, size=60, sites=0):
    """A data cut of one arm at the time `until`. Event times are quantiles of an exponential."""
    rows = []
    for at in range(size):
        time = round(-math.log((at + 0.5) / size) / hazard, 3)
        row = {"stream": stream, "id": f"p{at}", "time": min(time, until), "event": time <= until}
        rows.append(row | {"stratum": at % sites} if sites else row)
    return rows


def cut(endpoint, hazard_ratio, until, **options):
    drug = arm(f"drug/{endpoint}", hazard_ratio, until, **options)
    return {"subjects": drug + arm(f"placebo/{endpoint}", 1, until, **options)}


def endpoint(name, **fields):
    model = {"type": "survival", "alternative": 0.5} | fields.pop("model", {})
    arms = {"stream": f"drug/{name}", "control": f"placebo/{name}"}
    return {"id": name, **arms, "model": model, **fields}


def estimates(count, **values):
    error = count**-0.5
    rows = [{"stream": name, "estimate": value} for name, value in values.items()]
    return {"summaries": [row | {"count": count, "standard_error": error} for row in rows]}


TRIAL = {
    "procedure": {"type": "group_sequential"},
    "hypotheses": [
        endpoint("os", planned=100, weight=4, passes_to={"pfs": 1}),
        endpoint("pfs", planned=100, passes_to={"qol": 1}, model={"stratified": True}),
        {"id": "qol", "model": {"type": "estimate", "alternative": 1}, "planned": 80, "weight": 0},
    ],
}
STEPWISE = {
    "procedure": {"type": "stepwise"},
    "max_looks": 2,
    "model": {"type": "estimate", "alternative": [-0.3, 0.3]},
    "hypotheses": [{"id": "clear"}, {"id": "late"}, {"id": "none", "beta": 0.1}],
}
MEANS = {"type": "means", "alternative": 1.2, "burn_in": 2}
ADJUSTED = {
    "procedure": {"type": "stepwise"},
    "hypotheses": [
        {"id": "spend", "control": "old spend", "model": MEANS | {"stratified": True, "cap": 20}},
        {"id": "visits", "control": "old visits", "model": MEANS | {"covariate": True}},
        {"id": "basket", "control": "old basket", "model": MEANS | {"denominator": True}},
    ],
}
STRATIFIED = {"type": "proportions", "alternative": 1.5, "stratified": True}
ONE_ARM = {"id": "new", "control": "old", "model": STRATIFIED}


def event(stream, value, **fields):
    return {"stream": stream, "value": value, **fields}


def cell(stream, count, mean, **fields):
    return {"stream": stream, "count": count, "mean": mean, "variance": 4, **fields}


MOMENTS = {"mean": 2, "variance": 1, "covariance": 0.5}
ADJUSTED_EVENTS = [
    event("spend", 30, stratum="mån", id="u1"),
    event("spend", 99, stratum="mån", id="u1"),
    event("spend", 4, stratum=2),
    event("old spend", 3, stratum="mån"),
    event("visits", 2, covariate=-1.5),
    event("old basket", 8, denominator=2, id="u2"),
]
ADJUSTED_SUMMARIES = [
    cell("spend", 40, 5, stratum="mån"),
    cell("spend", 7, 9, stratum=2),
    cell("old spend", 50, 4.5, stratum="mån"),
    cell("visits", 30, 3, covariate=MOMENTS),
    cell("old visits", 30, 3.1, covariate=MOMENTS),
    cell("basket", 1, 3, denominator={"mean": 2}),
]

SCRIPTS = {
    "stepwise": (
        STEPWISE,
        [estimates(50, clear=-1, late=0.1, none=0), estimates(100, clear=-1, late=0.27, none=0)],
    ),
    "adjusted_events": (ADJUSTED, [{"events": ADJUSTED_EVENTS}, {"events": ADJUSTED_EVENTS[2:]}]),
    "adjusted_summaries": (
        ADJUSTED,
        [{"summaries": ADJUSTED_SUMMARIES}, {"summaries": [cell("spend", 9, 8, stratum="2")]}],
    ),
    "adjusted_queue": (
        {"sampling": "lockstep", "hypotheses": [ONE_ARM]},
        [
            {"events": [event("new", 1, stratum="a"), event("new", 0, stratum="b")]},
            {"events": [event("old", True, stratum="a")]},
        ],
    ),
    "survival": (
        {"hypotheses": [endpoint("os")]},
        [cut("os", 0.7, 1, size=4), cut("os", 0.7, 0.5, size=4) | {"restate": True}],
    ),
    "trial": (
        TRIAL,
        [
            cut("os", 0.3, 0.4),
            cut("pfs", 0.9, 0.7, sites=2),
            cut("os", 0.3, 1.5),
            estimates(40, qol=0.1) | {"final": True},
            cut("pfs", 0.9, 0.7, sites=2) | {"final": True},
        ],
    ),
}
