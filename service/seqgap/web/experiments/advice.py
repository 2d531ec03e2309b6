"""An experiment's recommendations, each with one sentence of why."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from markupsafe import Markup

from seqgap.web.display import words

Row = Mapping[str, Any]

# In the order that they lead a headline: harm comes first.
_HEADLINES = {
    "roll_back": "roll back {}",
    "ship": "ship {}",
    "no_gain": "no gain from {}",
    "inconclusive": "inconclusive for {}",
    "continue": "keep running {}",
}


class Advice(NamedTuple):
    variant: str
    recommendation: str
    why: Markup


def advice(recommendations: Mapping[str, str], rows: Sequence[Row], running: bool) -> list[Advice]:
    """For each variant, the most pressing first. A row is a result with its `measure`."""
    return [
        Advice(
            variant, kind, _why(kind, [row for row in rows if row["variant"] == variant], running)
        )
        for kind in _HEADLINES
        for variant, recommended in recommendations.items()
        if recommended == kind
    ]


def headline(each: Sequence[Advice]) -> Markup:
    """Such as "Roll back video, and ship one-click"."""
    variants = {kind: [a.variant for a in each if a.recommendation == kind] for kind in _HEADLINES}
    if len(variants["continue"]) == len(each):
        return Markup("Keep running")
    if len(variants["inconclusive"]) == len(each):
        return Markup("Inconclusive")
    # Each was compared with the control alone, so nothing ranks those that may ship.
    parts = [
        Markup(_HEADLINES[kind]).format(
            _listed(map(_name, names), "or" if kind == "ship" else "and")
        )
        for kind, names in variants.items()
        if names
    ]
    text = Markup("; ").join(parts)
    return text[:1].upper() + text[1:]


def _name(text: str) -> Markup:
    return Markup('<bdi class="name">{}</bdi>').format(text)


def _listed(parts: Iterable[Markup], last: str = "and") -> Markup:
    *first, final = parts
    return Markup(f" {last} ").join([Markup(", ").join(first), final]) if first else final


def _metrics(rows: Sequence[Row], one: str, many: str) -> Markup:
    """The metrics' names as the subject of a verb."""
    return _listed(_name(row["metric"]) for row in rows) + f" {one if len(rows) == 1 else many}"


def _moved(row: Row) -> Markup:
    """Such as "latency is up 31.0%"."""
    name, estimate = _name(row["metric"]), row["estimate"]
    if estimate is None:
        return name + f" is {'better' if row['outcome'] == 'better' else 'worse'}"
    size = row["measure"].text(estimate).lstrip("+−")
    return name + f" is {'up' if estimate >= 1 else 'down'} {size}"


def _why(recommendation: str, rows: Sequence[Row], running: bool) -> Markup:
    def having(outcome: str, role: str | None = None) -> list[Row]:
        return [row for row in rows if row["outcome"] == outcome and role in (None, row["role"])]

    waiting = having("undecided")
    clauses = [_moved(row) for row in having("better")]
    if recommendation == "roll_back":
        clauses = [_moved(row) + ", which is worse" for row in having("worse")]
        clauses += [
            _moved(row)
            + f", so its guardrail of {row['measure'].stated(row['measure'].margin)} failed"
            for row in having("failed")
        ]
    elif recommendation == "ship":
        if passed := having("passed"):
            clauses.append(_metrics(passed, "is within its margin", "are within their margins"))
        if waiting and running:
            return _sentence(clauses, _metrics(waiting, "is", "are") + " still open")
    elif recommendation == "no_gain":
        clauses = [
            _name(row["metric"]) + f" did not change by the {words.percent(row['lift'])} looked for"
            for row in having("no_change")
        ]
        return _sentence(clauses, Markup("a smaller change may exist"))
    elif recommendation == "inconclusive":
        return _sentence(clauses, _metrics(waiting, "was", "were") + " undecided at the end")
    else:
        return _sentence(clauses, _awaited(waiting))
    return _sentence(clauses)


def _awaited(waiting: Sequence[Row]) -> Markup:
    if all(row["young_until"] for row in waiting):
        when = words.day(min((row["young_until"] for row in waiting), key=words.instant))
        return _metrics(waiting, "needs", "need") + f" traffic until at least {when}"
    return _metrics(waiting, "needs", "need") + " more data"


def _sentence(clauses: Sequence[Markup], reservation: Markup | None = None) -> Markup:
    """It starts with a metric's own name, whose case is left alone."""
    parts = [Markup(", and ").join(clauses), reservation]
    return Markup(", but ").join(filter(None, parts)) + "."
