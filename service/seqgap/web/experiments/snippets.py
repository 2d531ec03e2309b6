"""The lines that send exposures and events, for each kind of client."""

import json
import shlex
from typing import Any, NamedTuple

from seqgap.design.experiment import ExperimentDesign
from seqgap.web.display.words import python_literal

_USER = "user-17"


class Snippet(NamedTuple):
    name: str
    title: str
    note: str
    code: str


class _Example(NamedTuple):
    """One user's exposure, and their events with the properties that metrics read."""

    experiment: str
    variant: str
    events: dict[str, dict[str, Any]]


def for_events(design: ExperimentDesign | None, server: str, keyed: bool) -> list[Snippet]:
    example = _example(design)
    host = _text(server)
    python_key = 'os.environ["SEQGAP_KEY"]' if keyed else '"none"'
    node_key = "process.env.SEQGAP_KEY" if keyed else '"none"'
    imports = ["import os"] * keyed
    viewed = _calls(example, "Experiment Viewed", "experiment_id", "variation_name")
    flagged = _calls(example, "$feature_flag_called", "$feature_flag", "$feature_flag_response")
    tracks = [
        f'analytics.track("{_USER}", {_text(name)}, {python_literal(each)})'
        for name, each in viewed
    ]
    changed = "Change the host and the key, and keep your own calls."
    no_flags = (
        "seqgap serves no feature flags, so keep your present client for those, and add this one."
    )
    return [
        Snippet("curl", "curl", "Any language can post JSON.", _curl(example, server, keyed)),
        Snippet(
            "python", "Python", "Its calls are buffered, and never raise.", _sdk(example, host)
        ),
        Snippet(
            "segment-python",
            "Segment, Python",
            changed,
            _lines(
                *imports,
                "from segment.analytics import Client\n",
                f"analytics = Client({python_key}, host={host})",
                *tracks,
                "analytics.flush()",
            ),
        ),
        Snippet(
            "segment-node",
            "Segment, Node",
            changed,
            _lines(
                'import { Analytics } from "@segment/analytics-node";\n',
                f"const analytics = new Analytics({{ writeKey: {node_key}, host: {host} }});",
                *(f"analytics.track({_node('userId', *each)});" for each in viewed),
                "await analytics.closeAndFlush();",
            ),
        ),
        Snippet(
            "rudderstack",
            "RudderStack",
            changed,
            _lines(
                *imports,
                "from rudderstack.analytics import Client\n",
                f"analytics = Client({python_key}, host={host})",
                *tracks,
                "analytics.flush()",
            ),
        ),
        Snippet(
            "posthog-python",
            "PostHog, Python",
            no_flags,
            _lines(
                *imports,
                "from posthog import Posthog\n",
                f"posthog = Posthog({python_key}, host={host})",
                *(
                    f'posthog.capture({_text(name)}, distinct_id="{_USER}", '
                    f"properties={python_literal(each)})"
                    for name, each in flagged
                ),
                "posthog.shutdown()",
            ),
        ),
        Snippet(
            "posthog-node",
            "PostHog, Node",
            no_flags,
            _lines(
                'import { PostHog } from "posthog-node";\n',
                f"const posthog = new PostHog({node_key}, {{ host: {host} }});",
                *(f"posthog.capture({_node('distinctId', *each)});" for each in flagged),
                "await posthog.shutdown();",
            ),
        ),
    ]


def _example(design: ExperimentDesign | None) -> _Example:
    if design is None:
        return _Example("checkout", "one-click", {"order": {"revenue": 42.5}})
    events: dict[str, dict[str, Any]] = {}
    for amount in (each for metric in design.metrics for each in metric.amounts):
        read = {amount.property: 42.5} if amount.property else {}
        events[amount.event] = events.get(amount.event, {}) | amount.where | read
    return _Example(design.key, design.treatments[0], events)


def _calls(
    example: _Example, exposure: str, experiment: str, variant: str
) -> list[tuple[str, dict[str, Any]]]:
    """Names and properties, for a client to which an exposure is one more event."""
    seen = {experiment: example.experiment, variant: example.variant}
    return [(exposure, seen), *example.events.items()]


def _lines(*lines: str) -> str:
    return "\n".join(lines)


def _text(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _node(id_field: str, name: str, properties: dict[str, Any]) -> str:
    return f'{{ {id_field}: "{_USER}", event: {_text(name)}, properties: {_text(properties)} }}'


def _curl(example: _Example, server: str, keyed: bool) -> str:
    events: list[dict[str, Any]] = [{"experiment": example.experiment, "variant": example.variant}]
    events += [{"event": name, "properties": each} for name, each in example.events.items()]
    listed = ",\n".join(f"    {_text({'unit': _USER} | each)}" for each in events)
    lines = [
        f"curl {shlex.quote(f'{server}/v1/events')}",
        *['-H "Authorization: Bearer $SEQGAP_KEY"'] * keyed,
        "-H 'Content-Type: application/json'",
        "-d " + shlex.quote(f'{{"events": [\n{listed}]}}'),
    ]
    return " \\\n  ".join(lines)


def _sdk(example: _Example, host: str) -> str:
    return _lines(
        "from seqgap_client import Client\n",
        f"client = Client({host})  # reads SEQGAP_KEY, if the server has keys",
        f'client.expose("{_USER}", {_text(example.experiment)}, {_text(example.variant)})',
        *(
            f'client.track("{_USER}", {_text(name)}, {python_literal(each)})'
            for name, each in example.events.items()
        ),
        "client.close()",
    )
