"""The upload form's fields, to and from the table reader's options."""

import codecs
import dataclasses
import re
import typing
from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import urlencode

from pydantic import BaseModel
from starlette.datastructures import ImmutableMultiDict

from seqgap.errors import invalid
from seqgap.files.comparison import Comparison, Effect
from seqgap.files.options import TableOptions
from seqgap.files.preview import Preview
from seqgap.files.questions import LABELS, Choice
from seqgap.schema import parse
from seqgap.web import guesses
from seqgap.web.forms import needed, share

Query = ImmutableMultiDict[str, str]

_DEFAULT_LIFT, _DEFAULT_HAZARD_RATIO = "5", "0.75"
_TYPES = typing.get_type_hints(TableOptions)
# The form has its own fields for these.
_NOT_LISTED = ("arm", "metric", "final")
# For each kind of table, the options that are asked outright. The rest are folded away.
_ASKED = {
    "users": ("id_column", "time"),
    "events": ("id_column", "time", "per_unit"),
    "totals": ("time", "count_column", "totals"),
    "survival": ("id_column", "follow_up_column", "event_column", "event_value", "endpoint_column"),
    "streams": ("stream_column", "value_column"),
}


class _Options(BaseModel):
    table: TableOptions


class Field(NamedTuple):
    """One of the reader's options. It is a tick box, a list to choose from, or lines of text."""

    name: str
    label: str
    value: Any
    choices: tuple[str, ...]
    asked: bool


class MetricRow(NamedTuple):
    """A column that could be a metric, and what the form says of it."""

    name: str
    chosen: bool
    role: str
    better: str
    size: str
    scale: str


def table_options(query: Query) -> TableOptions:
    """A later value replaces an earlier one, or joins it if the option can be repeated."""
    given: dict[str, Any] = {}
    for name, kind in _TYPES.items():
        if typing.get_origin(kind) is tuple:
            given[name] = [each for each in query.getlist(name) if each.strip()]
        elif query.get(name):
            given[name] = query[name]
    rows = [row for each in given["skip_row"] for row in each.replace(",", " ").split()]
    if not all(re.fullmatch("[0-9]{1,12}", row) for row in rows):
        raise invalid(LABELS["skip_row"], "give row numbers, such as 2, 15")
    try:
        codecs.lookup(given.get("encoding", "utf-8"))
    except (LookupError, ValueError):
        raise invalid(LABELS["encoding"], "give a name such as utf-8, cp1252 or gbk") from None
    return parse(_Options, {"table": given | {"skip_row": rows}}).table


def as_query(choice: Choice) -> str:
    """What the browser adds to the form's fields to give this answer."""
    return urlencode({name: "on" if x is True else x for name, x in choice.options.items()}, True)


def fields(options: TableOptions, preview: Preview | None) -> Iterator[Field]:
    asked = _ASKED[preview.kind] if preview else ()
    for name, value in dataclasses.asdict(options).items():
        if name in _NOT_LISTED:
            continue
        literals = (typing.get_args(each) for each in typing.get_args(_TYPES[name]))
        choices = next((each for each in literals if each), ())
        if preview and not isinstance(value, tuple) and (name == "time" or "_column" in name):
            choices = tuple(preview.columns)
        if choices and value and value not in choices:
            choices = (*choices, value)
        yield Field(name, LABELS[name], value, choices, name in asked)


def metric_rows(query: Query, options: TableOptions, preview: Preview) -> list[MetricRow]:
    return [
        MetricRow(
            name,
            name in options.metric,
            query.get(f"role.{name}", guesses.role(name, options.metric)),
            query.get(f"better.{name}", guesses.better_side(name)),
            query.get(f"size.{name}", _DEFAULT_LIFT),
            query.get(f"scale.{name}", "percent"),
        )
        for name in dict.fromkeys([*preview.metrics, *options.metric])
    ]


def settings(query: Query, preview: Preview) -> dict[str, str]:
    """The rest of the new test's design, as typed or guessed."""
    control = query.get("control", "")
    return {
        "name": query.get("name", ""),
        "control": control if control in preview.arms else guesses.control(preview.arms),
        "hazard_ratio": query.get("hazard_ratio", _DEFAULT_HAZARD_RATIO),
        "alpha": query.get("alpha", "5"),
        "beta": query.get("beta", "20"),
    }


def comparison(given: dict[str, str], metrics: list[MetricRow], preview: Preview) -> Comparison:
    if not preview.rows:
        raise invalid("", "the table has a header, and no rows below it")
    if not preview.arms:
        raise invalid("", "choose the column that names each row’s variant, and then the control")
    if not given["control"]:
        raise invalid("", "choose the control: the variant that the others are compared with")
    test: dict[str, Any] = {
        "alpha": share(given["alpha"], "Risk of a false finding"),
        "beta": share(given["beta"], "Risk of a missed effect"),
        "name": given["name"].strip() or None,
        "procedure": "stepwise",
    }
    if preview.kind == "survival":
        ratio = float(needed(given["hazard_ratio"], LABELS["hazard_ratio"]))
        if ratio <= 0 or ratio == 1:
            raise invalid(LABELS["hazard_ratio"], "give a number above 0, other than 1")
        return Comparison(given["control"], {}, hazard_ratio=ratio, **test)
    if not (effects := {each.name: _effect(each) for each in metrics if each.chosen}):
        raise invalid("", "tick at least one metric")
    return Comparison(given["control"], effects, **test)


def _effect(metric: MetricRow) -> Effect:
    at, relative = f"The change in {metric.name}", metric.scale == "percent"
    size = share(metric.size, at) if relative else float(needed(metric.size, at))
    if size <= 0:
        raise invalid(at, "give a number above 0")
    is_lower = metric.better == "lower"
    return Effect(size, relative, "lower" if is_lower else "higher", metric.role == "guardrail")
