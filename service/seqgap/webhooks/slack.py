"""Events as readable messages, for Slack's incoming webhooks."""

from collections.abc import Callable, Sequence
from html import escape
from typing import Any

from seqgap.webhooks.events import TEST, Document, Event

_MOST_LINES = 40
_MOST_NAMES = 10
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
    lines = _WRITERS[event.type](event.data)
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = ["… and more, which the dashboard shows."]
    return {"text": escape("\n".join(lines), quote=False), "mrkdwn": False, "parse": "none"}


def _session(status: Document) -> str:
    return f"Session “{status['name']}”" if status["name"] else f"Session {status['id']}"


def _experiment(result: Document) -> str:
    return f"Experiment “{result['name'] or result['key']}”"


def _some(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more:,} more" if more > 0 else "")


def _stopped(status: Document) -> list[str]:
    lines = [f"{_session(status)} has stopped, after {status['observations']:,} observations."]
    if (counts := status["counts"]) is None:
        return [*lines, "This message is blinded, so it holds no results."]
    for verdict, words in (("rejected", "Effect found"), ("accepted", "Stated effect ruled out")):
        if counts[verdict]:
            names = status[verdict]
            lines.append(f"{words}: {_some(names) if names else f'{counts[verdict]:,} hypotheses'}")
    if counts["undecided"]:
        lines.append(f"Undecided: {counts['undecided']:,}")
    return lines


def _verdicts(status: Document) -> list[str]:
    lines = [f"{_session(status)} has new verdicts, at {status['observations']:,} observations."]
    for each in status["verdicts"] or ():
        words = "effect found" if each["verdict"] == "rejected" else "stated effect ruled out"
        side = f", {each['direction']} the null" if each.get("direction") else ""
        lines.append(f"• {each['id']}: {words}{side}")
    return lines


def _recommendation(result: Document) -> list[str]:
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


def _warning(data: Document) -> list[str]:
    return [f"{_experiment(data)} has a warning.", data["warning"]["message"]]


_WRITERS: dict[str, Callable[[Document], list[str]]] = {
    "session.stopped": _stopped,
    "session.verdict": _verdicts,
    "experiment.recommendation": _recommendation,
    "experiment.warning": _warning,
    TEST: lambda _: ["This is a test message from seqgap. The webhook works."],
}
