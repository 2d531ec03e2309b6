"""The form for a new experiment, turned into a design."""

import json
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

from starlette.datastructures import MultiDict

from seqgap.errors import invalid
from seqgap.web.forms import needed, number, pasted, rows, share

# The last part of a pointer, and the label of the field that it comes from.
LABELS = {
    "name": "Name",
    "key": "Key",
    "control": "Control",
    "variants": "Variants",
    "shares": "Split",
    "starts_at": "Start",
    "ends_at": "Days to run",
    "alpha": "Risk of a false finding",
    "beta": "Risk of a missed effect",
    "min_duration": "Days of traffic before good news",
    "look_every": "Hours between looks",
    "stratify_every": "Days to run",
    "lateness": "Hours to wait for late events",
    "metrics": "Metrics",
    "id": "Name on the scorecard",
    "event": "Event",
    "property": "Property",
    "lift": "Change that matters",
    "margin": "Harm to rule out",
    "window": "Days counted",
    "after": "Days skipped first",
    "cap": "Cap",
    "lookback": "Days of history",
    "where": "Only where",
    "per": "Per event",
    "weight": "Weight",
    "baselines": "Today’s figures",
    "units_per_day": "New users a day",
}
_COLUMNS = (
    *("event", "role", "kind", "property", "per", "size", "direction", "id", "window", "after"),
    *("cap", "lookback", "where", "equals", "weight"),
    *("baseline_rate", "baseline_mean", "baseline_sd"),
)
_SECONDS = {"D": 86_400, "H": 3_600}
_LONGEST_DAYS = 3_660


def design_document(form: MultiDict, now: datetime) -> Any:
    """As the API takes it, and not yet checked."""
    if (document := pasted(form)) is not None:
        return document
    control = form.get("control", "").strip()
    others = [name for name in _parts(form.get("variants", "")) if name != control]
    if not (key := form.get("key", "").strip()):
        raise invalid("/key", "fill this in")
    return {
        "key": key,
        "name": form.get("name", "").strip() or None,
        "control": control,
        "variants": [control, *others],
        "shares": _shares(form, [control, *others]),
        **_calendar(form, now),
        "metrics": _metrics(form),
        **{name: share(form[name], f"/{name}") for name in ("alpha", "beta") if name in form},
        **{name: form[name] for name in ("unit", "clock") if name in form},
        **_duration(form.get("min_duration", ""), "/min_duration", "D"),
        **_duration(form.get("look_every", ""), "/look_every", "H"),
        **_duration(form.get("lateness", ""), "/lateness", "H"),
    }


def baselines(form: MultiDict, document: dict[str, Any]) -> dict[str, Any]:
    """Each metric's figures today, as the planner takes them."""
    found: dict[str, Any] = {}
    for (at, row), metric in zip(_metric_rows(form), document["metrics"], strict=True):
        at += "/baselines"
        if metric["kind"] == "any":
            found[metric["id"]] = share(row["baseline_rate"], at)
        else:
            figures = ("mean", "sd")
            found[metric["id"]] = {x: float(needed(row[f"baseline_{x}"], at)) for x in figures}
    return found


def _parts(text: str) -> list[str]:
    return [part for each in text.split(",") if (part := each.strip())]


def _shares(form: MultiDict, variants: list[str]) -> dict[str, float] | None:
    if form.get("split") != "uneven":
        return dict.fromkeys(variants, 1.0) if form.get("split") == "even" else None
    given = [float(needed(each, "/shares")) for each in _parts(form.get("shares", ""))]
    if len(given) != len(variants):
        raise invalid("/shares", f"give {len(variants)} numbers, the control’s first")
    return dict(zip(variants, given, strict=True))


def _calendar(form: MultiDict, now: datetime) -> dict[str, str]:
    start = now.replace(microsecond=0)
    if text := form.get("starts_at", "").strip():
        try:
            start = datetime.fromisoformat(text).replace(tzinfo=UTC)
        except ValueError:
            raise invalid("/starts_at", "give a date, such as 2026-03-02") from None
    calendar = {"starts_at": start.isoformat()}
    if (days := number(form.get("days", ""), "/ends_at")) is not None:
        if not 0 < days <= _LONGEST_DAYS or start.year > 9_000:
            raise invalid("/ends_at", f"give a number above 0 and at most {_LONGEST_DAYS:,}")
        calendar["ends_at"] = (start + timedelta(days=float(days))).isoformat()
    return calendar


def _duration(text: str, at: str, unit: str) -> dict[str, str]:
    """The field at the end of the pointer `at`, in ISO 8601, or nothing if it is blank."""
    if (value := number(text, at)) is None:
        return {}
    if not 0 <= (seconds := round(value * _SECONDS[unit])) <= _LONGEST_DAYS * _SECONDS["D"]:
        raise invalid(at, f"give a length of time from 0 to {_LONGEST_DAYS:,} days")
    whole = f"P{'T' * (unit == 'H')}{int(value)}{unit}"
    return {at.rpartition("/")[2]: whole if value == int(value) else f"PT{seconds}S"}


def _metric_rows(form: MultiDict) -> Iterator[tuple[str, dict[str, str]]]:
    """Each with its pointer. A row with neither an event nor a size is unused."""
    used = (row for row in rows(form, _COLUMNS) if row["event"] or row["size"])
    return ((f"/metrics/{place}", row) for place, row in enumerate(used))


def _metrics(form: MultiDict) -> list[dict[str, Any]]:
    metrics: list[dict[str, Any]] = []
    for at, row in _metric_rows(form):
        metric = _amount(row, at) | _test(row, at)
        name = metric.get("property", metric["event"])
        if any(each["id"] == name for each in metrics):
            name += f" {len(metrics) + 1}"
        metrics.append(metric | {"id": row["id"] or name})
    if not metrics:
        raise invalid("/metrics", "add at least one")
    return metrics


def _amount(row: dict[str, str], at: str) -> dict[str, Any]:
    """What a user's events add up to. Fields that the form hides for this kind are passed over."""
    kind = row["kind"] or "any"
    reads_property = kind in ("sum", "average")
    for field, is_needed in (("event", True), ("property", reads_property), ("per", kind == "per")):
        if is_needed and not row[field]:
            raise invalid(f"{at}/{field}", "fill this in")
    amount: dict[str, Any] = {"event": row["event"]}
    if row["where"] or row["equals"]:
        if not (row["where"] and row["equals"]):
            raise invalid(f"{at}/where", "give both the property and its value")
        amount["where"] = {row["where"]: _value(row["equals"])}
    if kind == "average":
        amount["per"] = amount | {"kind": "count"}
    elif kind == "per":
        amount["per"] = {"event": row["per"], "kind": "count"}
    else:
        amount |= _duration(row["lookback"], f"{at}/lookback", "D")
    if kind != "any" and (cap := number(row["cap"], f"{at}/cap")) is not None:
        amount["cap"] = float(cap)
    if reads_property:
        return amount | {"kind": "sum", "property": row["property"]}
    return amount | {"kind": "count" if kind == "per" else kind}


def _value(text: str) -> Any:
    """A number, true, false or "quoted text" as in JSON, and otherwise the text itself."""
    with suppress(ValueError, RecursionError):
        if isinstance(value := json.loads(text, parse_constant=str), str | int | float):
            return value
    return text


def _test(row: dict[str, str], at: str) -> dict[str, Any]:
    role = row["role"] or "goal"
    size = "lift" if role == "goal" else "margin"
    weight = number(row["weight"], f"{at}/weight")
    return {
        "role": role,
        size: share(row["size"], f"{at}/{size}"),
        "direction": row["direction"] or "up",
        "weight": 1.0 if weight is None else float(weight),
        **_duration(row["window"], f"{at}/window", "D"),
        **_duration(row["after"], f"{at}/after", "D"),
    }
