"""A made-up trial with three ranked endpoints."""

import numpy as np

from tests.support.api import create, ok
from tests.support.endpoints import survival_endpoint

SUBJECTS = 350


DESIGN = {
    "name": "Phase III trial",
    "procedure": {"type": "group_sequential"},
    "hypotheses": [
        survival_endpoint("OS", 0.75, planned=520, weight=4, passes_to={"PFS": 1}),
        survival_endpoint("PFS", 0.7, planned=600, weight=1, passes_to={"OS": 0.5, "QoL": 0.5}),
        {"id": "QoL", "model": {"type": "estimate", "alternative": 5}, "planned": 800, "weight": 0},
    ],
}


def cut(month, ratios):
    """Times to the event are the quantiles of an exponential law, and everyone entered at once."""
    quantiles = -np.log1p(-(np.arange(SUBJECTS) + 0.5) / SUBJECTS)
    return [
        {"stream": f"{arm}/{name}", "time": min(time, month), "event": time <= month}
        for name, mean in (("OS", 30), ("PFS", 18))
        for arm, ratio in (("drug", ratios[name]), ("placebo", 1))
        for time in (mean * quantiles / ratio).tolist()
    ]


def trial(http, months=(8, 16, 24), **ratios):
    """The session's path, after an analysis at each of `months`."""
    path = create(http, DESIGN)
    for month in months:
        subjects = cut(month, {"OS": 0.85, "PFS": 0.6} | ratios)
        ok(http.post(f"{path}/subjects", json={"subjects": subjects}))
    return path
