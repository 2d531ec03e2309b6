"""Events as readable messages, for Slack's incoming webhooks."""

from collections.abc import Callable
from html import escape
from typing import Any

from seqgap.webhooks.events import TEST, Document, Event

_MOST_LINES = 40
_RECOMMENDATIONS = {
    "ship": "ship it",
    "roll_back": "roll it back",
    "no_gain": "no gain",
    "inconclusive": "inconclusive",
    "continue": "keep it running",
}
_OUTCOMES = {
    "no_change": "no change of the stated size",
    "passed": "guardrail passed",
    "failed": "guardrail failed",
}


def message(event: Event) -> dict[str, Any]:
    """The body of a Slack message.

    Slack reads `<…>` as a link or a mention, and `*`, `_` and the like as formatting. The first
    is escaped and the second turned off for the whole text, so that users' names stay text.
    """
    lines = _WRITERS[event.type](event)
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = ["… and more, which the dashboard shows."]
    return {"text": escape("\n".join(lines), quote=False), "mrkdwn": False, "parse": "none"}


def _session(status: Document) -> str:
    kind = "Experiment" if status["experiment"] else "Session"
    return f"{kind} “{status['name']}”" if status["name"] else f"{kind} {status['id']}"


def _experiment(result: Document) -> str:
    return f"Experiment “{result['name'] or result['key']}”"


def _findings(event: Event) -> list[str]:
    """The verdicts in words, and the counts if they do not tell the whole story."""
    lines, counts = [f"• {id}: {words}" for id, words in event.findings], event.data["counts"]
    decided = counts["rejected"] + counts["accepted"]
    if counts["undecided"] or decided > len(lines):
        lines.append(f"In all, {decided:,} decided and {counts['undecided']:,} undecided.")
    return lines


def _stopped(event: Event) -> list[str]:
    status = event.data
    line = f"{_session(status)} has stopped, after {status['observations']:,} observations."
    if status["counts"] is None:
        return [line, "This message is blinded, so it holds no results."]
    return [line, *_findings(event)]


def _verdicts(event: Event) -> list[str]:
    status = event.data
    line = f"{_session(status)} has new verdicts, at {status['observations']:,} observations."
    return [line, *_findings(event)]


def _recommendation(event: Event) -> list[str]:
    result = event.data
    state = "has ended" if result["decision"] == "stop" else "is still running"
    lines = [f"{_experiment(result)} has a recommendation, and {state}."]
    for variant in result["changed"]:
        lines.append(f"{variant}: {_RECOMMENDATIONS[result['recommendations'][variant]]}.")
        lines += [_metric(each) for each in result["results"] if each["variant"] == variant]
    return lines


def _metric(result: Document) -> str:
    line = f"• {result['metric']}: {_OUTCOMES.get(result['outcome'], result['outcome'])}"
    if result["estimate"] is None:
        return line
    lower, upper = (result["interval"][end] for end in ("lower", "upper"))
    interval = "" if None in (lower, upper) else f" ({lower - 1:+.1%} to {upper - 1:+.1%})"
    return f"{line}, {result['estimate'] - 1:+.1%}{interval}"


def _warning(event: Event) -> list[str]:
    return [f"{_experiment(event.data)} has a warning.", event.data["warning"]["message"]]


_WRITERS: dict[str, Callable[[Event], list[str]]] = {
    "session.stopped": _stopped,
    "session.verdict": _verdicts,
    "experiment.recommendation": _recommendation,
    "experiment.warning": _warning,
    TEST: lambda _: ["This is a test message from seqgap. The webhook works."],
}
