"""The curl and SDK lines that feed a given session."""

import json
import shlex
from typing import Any, NamedTuple

from seqgap.design import Design, Hypothesis

_HYPOTHESES_SHOWN = 2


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
    method = {"events": "observe", "summaries": "summarize", "hypotheses": "register"}[field]
    python = [
        "from seqgap_client import Client\n",
        f"client = Client({json.dumps(server)})" + ("  # reads SEQGAP_KEY" if keyed else ""),
        f'session = client.session("{session}")',
        f"status = session.{method}([",
        *(f"    {json.dumps(each, ensure_ascii=False)}," for each in items),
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
        if design.model is None or design.model.type in ("proportions", "means"):
            first["control"] = "control"
        return "hypotheses", "hypotheses", [first]
    shown = design.hypotheses[:_HYPOTHESES_SHOWN]
    if estimates := [each for each in shown if _is_estimate(each)]:
        figures = {"count": 1, "estimate": 0.0, "standard_error": 10.0}
        streams = dict.fromkeys(each.stream for each in estimates)
        return "summaries", "summaries", [{"stream": name, **figures} for name in streams]
    streams = dict.fromkeys(name for each in shown for name in (each.stream, each.control) if name)
    return "observations", "events", [{"stream": name, "value": 0} for name in streams]


def _is_estimate(hypothesis: Hypothesis) -> bool:
    return hypothesis.model is not None and hypothesis.model.type == "estimate"
