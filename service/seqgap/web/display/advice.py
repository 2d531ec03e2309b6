"""Recommendations for variants, each with one sentence of why."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from markupsafe import Markup

from seqgap.web.display import words
from seqgap.web.display.outcomes import RECOMMENDATIONS, side_named

Row = Mapping[str, Any]

# In the order that they lead a headline: harm comes first.
_HEADLINES = {
    "roll_back": "roll back {}",
    "ship": "ship {}",
    "no_gain": "no gain from {}",
    "inconclusive": "inconclusive for {}",
    "continue": "keep running {}",
}
_MOST_NAMED = 3


class Advice(NamedTuple):
    variant: str
    recommendation: str
    why: Markup


class Answer(NamedTuple):
    """A `headline` such as "Roll back video; ship one-click", and the advice, harm first."""

    headline: Markup
    tone: str
    advice: list[Advice]


def answer(recommendations: Mapping[str, str], rows: Sequence[Row], running: bool) -> Answer:
    """A row is as in an experiment's `results`, with its `measure` and its `better` side."""
    variants = {
        kind: names
        for kind in _HEADLINES
        if (names := [name for name, given in recommendations.items() if given == kind])
    }
    advice = [
        Advice(name, kind, _why(kind, [row for row in rows if row["variant"] == name], running))
        for kind, names in variants.items()
        for name in names
    ]
    mixed = {"ship", "roll_back"} <= variants.keys()
    tone = "found" if mixed else RECOMMENDATIONS[advice[0].recommendation].tone
    return Answer(_headline(variants), tone, advice)


def _headline(variants: Mapping[str, list[str]]) -> Markup:
    if list(variants) in (["continue"], ["inconclusive"]):
        return Markup(RECOMMENDATIONS[next(iter(variants))].word)
    parts = []
    for kind, names in variants.items():
        # Each was compared with the control alone, so nothing ranks those that may ship.
        named = _listed(map(_name, names), " or " if kind == "ship" else " and ")
        many = len(names) > _MOST_NAMED
        parts.append(Markup(_HEADLINES[kind]).format(f"{len(names)} variants" if many else named))
    text = Markup("; ").join(parts)
    return text[:1].upper() + text[1:]


def _name(text: str) -> Markup:
    return Markup('<bdi class="name">{}</bdi>').format(text)


def _listed(parts: Iterable[Markup], last: str = " and ") -> Markup:
    *first, final = parts
    return Markup(last).join([Markup(", ").join(first), final]) if first else final


def _metrics(rows: Sequence[Row], one: str, many: str) -> Markup:
    """The metrics' names as the subject of a verb."""
    return _listed(_name(row["metric"]) for row in rows) + f" {one if len(rows) == 1 else many}"


def _moved(row: Row) -> Markup:
    """Such as "latency is up 31.0%"."""
    name, estimate = _name(row["metric"]), row["estimate"]
    if estimate is None:
        return name + f" is {'better' if row['outcome'] == 'better' else 'worse'}"
    size = row["measure"].text(estimate).lstrip("+−")
    return name + f" is {'up' if estimate >= row['measure'].neutral else 'down'} {size}"


def _failed(row: Row) -> Markup:
    """A guardrail fails on evidence of any harm, so its estimate may be inside its margin."""
    measure, estimate = row["measure"], row["estimate"]
    margin = measure.stated(measure.margin)
    if estimate is None or measure.tested_side * (estimate - measure.margin) <= 0:
        return _moved(row) + f", so its guardrail of {margin} failed"
    return _name(row["metric"]) + (
        f" showed harm, which fails its guardrail, though the estimate of {measure.text(estimate)}"
        f" is inside the margin of {margin}"
    )


def _sought(row: Row) -> str:
    """The size of the good change that a goal looks for."""
    measure = row["measure"]
    side = max if side_named(row["better"]) > 0 else min
    return str(measure.stated(side(measure.alternatives)).lstrip("+−"))


def _why(recommendation: str, rows: Sequence[Row], running: bool) -> Markup:
    def having(outcome: str, role: str | None = None) -> list[Row]:
        return [row for row in rows if row["outcome"] == outcome and role in (None, row["role"])]

    waiting = having("undecided")
    clauses = [_moved(row) for row in having("better")]
    if recommendation == "roll_back":
        worse = having("worse")
        clauses = [_listed(map(_moved, worse)) + ", which is worse"] if worse else []
        clauses += map(_failed, having("failed"))
    elif recommendation == "ship":
        if passed := having("passed"):
            clauses.append(_metrics(passed, "is within its margin", "are within their margins"))
        if waiting and running:
            return _sentence(clauses, _metrics(waiting, "is", "are") + " still open")
    elif recommendation == "no_gain":
        clauses = [
            _name(row["metric"]) + f" did not change by the {_sought(row)} looked for"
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
    parts = [_listed(clauses, ", and ") if clauses else None, reservation]
    return Markup(", but ").join(filter(None, parts)) + "."
