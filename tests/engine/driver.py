"""Feed the engine with request bodies, as the server does.

SEQGAP_TEST_EFFORT=50 makes the tests try fifty times as many random designs.
"""

import os

import numpy as np

from seqgap.design import parse_design
from seqgap.engine.data import batches, subjects, summaries
from seqgap.engine.engine import Engine
from seqgap.engine.results import reports

EFFORT = int(os.environ.get("SEQGAP_TEST_EFFORT", "1"))


def start(design, history=True):
    return Engine(parse_design(design), history)


def post(engine, body, recorded=None):
    family = engine.family
    if not body:
        return engine.close(recorded)
    flags = body.get("restate", False), body.get("final", False)
    if "summaries" in body:
        return engine.summarize(summaries.from_rows(family, body["summaries"], *flags), recorded)
    if "subjects" in body:
        return engine.cut(subjects.from_rows(family, body["subjects"], *flags), recorded)
    if "events" in body:
        columns = summaries.columns_of(body["events"])
        extras = ("covariate", "denominator")
        batch = batches.Batch(
            batches.stream_indices(family, columns["stream"], "events"),
            np.array(columns.get("value", []), float),
            False,
            summaries.as_names(columns.get("stratum")),
            *(np.array(columns[name], float) if name in columns else None for name in extras),
        )
    else:
        lists = {name: np.array(values, float) for name, values in body["by_stream"].items()}
        batch = batches.from_streams(family, lists)
    batches.check(family, batch)
    return engine.observe(batch, recorded)


def run(design, *bodies):
    engine = start(design)
    for body in bodies:
        post(engine, body)
    return engine


def events(streams, values):
    return {"events": [{"stream": s, "value": v} for s, v in zip(streams, values, strict=True)]}


def rounds(**lists):
    return {"by_stream": lists}


def totals(**figures):
    """A summaries body from (count, mean[, variance[, skewness]]) for each stream."""
    names = ("count", "mean", "variance", "skewness")
    rows = [dict(zip(names, row, strict=False), stream=name) for name, row in figures.items()]
    return {"summaries": rows}


def single(model, **options):
    """A design with the one hypothesis `t`, against `c` if the model has two arms."""
    control = {"control": "c"} if model["type"] in ("proportions", "means", "survival") else {}
    return {"model": model, "hypotheses": [{"id": "t", **control}], **options}


def increments(size, **options):
    """A design with the `llr` hypotheses h0, h1 and so on."""
    hypotheses = [{"id": f"h{j}"} for j in range(size)]
    return {"model": {"type": "llr"}, "hypotheses": hypotheses, **options}


def first(engine):
    return reports.hypotheses(engine)[0]


def codes(engine):
    return [warning["code"] for warning in reports.status(engine)["warnings"]]
