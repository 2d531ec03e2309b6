"""The curl and SDK lines that feed a given session."""

import json
import shlex
from typing import Any, NamedTuple

from seqgap.design import Design, Hypothesis
from seqgap.web.display.words import python_literal

_HYPOTHESES_SHOWN = 2
_METHODS = {"events": "observe", "summaries": "summarize", "hypotheses": "register"}


class Snippets(NamedTuple):
    server: str
    curl: str
    python: str


def for_session(design: Design, session: str, server: str, keyed: bool) -> Snippets:
    route, field, items = _request(design)
    body = json.dumps({field: items}, ensure_ascii=False)
    curl = [
        f"curl {shlex.quote(f'{server}/v1/sessions/{session}/{route}')}",
        *(['-H "Authorization: Bearer $SEQGAP_KEY"'] if keyed else []),
        "-H 'Content-Type: application/json'",
        f"-d {shlex.quote(body)}",
    ]
    method = _METHODS.get(field, field)
    python = [
        "from seqgap_client import Client\n",
        f"client = Client({json.dumps(server)})" + ("  # reads SEQGAP_KEY" if keyed else ""),
        f'session = client.session("{session}")',
        f"status = session.{method}([",
        *(f"    {python_literal(each)}," for each in items),
        "])",
        "print(status.decision)",
    ]
    return Snippets(server, " \\\n  ".join(curl), "\n".join(python))


def _request(design: Design) -> tuple[str, str, list[dict[str, Any]]]:
    """The route, the body's one field, and its items."""
    if not design.hypotheses:
        first: dict[str, Any] = {"id": "variant"}
        if design.model is None:
            first["model"] = {"type": "proportions", "alternative": 1.1}
        if design.model is None or design.model.type in ("proportions", "means", "survival"):
            first["control"] = "control"
        return "hypotheses", "hypotheses", [first]
    shown = design.hypotheses[:_HYPOTHESES_SHOWN]
    routes = [_route(design, each) for each in shown]
    items = {
        name: {"stream": name, **_item(routes[0], vars(each.model))}
        for each, route in zip(shown, routes, strict=True)
        for name in (each.stream, each.control)
        if name and route == routes[0]
    }
    return routes[0], "events" if routes[0] == "observations" else routes[0], list(items.values())


def _route(design: Design, hypothesis: Hypothesis) -> str:
    model = vars(hypothesis.model)["type"]
    if model == "survival":
        return "subjects"
    planned_looks = design.max_looks or design.procedure.type == "group_sequential"
    return "summaries" if planned_looks or model == "estimate" else "observations"


def _item(route: str, model: dict[str, Any]) -> dict[str, Any]:
    """One stream's example, with the fields that its model needs."""
    item: dict[str, Any] = {"stratum": "site 1"} if model.get("stratified") else {}
    auxiliary = [name for name in ("covariate", "denominator") if model.get(name)]
    if route == "subjects":
        return item | {"time": 30, "event": False}
    if route == "observations":
        return item | {"value": 0} | dict.fromkeys(auxiliary, 1)
    if model["type"] == "estimate":
        return {"count": 1, "estimate": 0.0, "standard_error": 10.0}
    item |= {"count": 1, "mean": 1} | ({"variance": 0} if model["type"] == "means" else {})
    return item | {name: {"mean": 1, "variance": 0, "covariance": 0} for name in auxiliary}
