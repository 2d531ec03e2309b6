"""Designs and hypotheses as they are stored, and the lowest format that can hold them.

The fields below are always written, so a later change of default cannot alter a stored design.
Any other field is written only when it is used, and then needs format 2. So adding an optional
field changes neither the bytes nor the idempotency fingerprint of a design that does not use it.
"""

from typing import Any, NamedTuple

from pydantic import BaseModel

from seqgap.design import Design, Hypothesis
from seqgap.sessions.log.packing import canonical_in_slices

_PROCEDURE = ("type", "alpha", "error_rate", "dependence", "thresholds")
_MODEL = ("type", "null", "alternative")
# By the part's `type`, or else by the field that holds it. Never edit a line: add one.
_FORMAT_1 = {
    "design": (
        *("name", "procedure", "sampling", "decisions", "min_observations", "max_observations"),
        *("model", "hypotheses", "shares"),
    ),
    "hypotheses": ("id", "weight", "model", "stream", "control"),
    "thresholds": ("a", "b", "c", "d"),
    "gap": (*_PROCEDURE, "signals"),
    "gap_intersection": (*_PROCEDURE, "min_signals", "max_signals", "beta"),
    "normal": (*_MODEL, "sd"),
    "bernoulli": _MODEL,
    "poisson": _MODEL,
    "exponential": _MODEL,
    "estimate": _MODEL,
    "llr": ("type",),
    "proportions": (*_MODEL, "scale"),
    "means": (*_MODEL, "scale", "burn_in"),
}
_FORMAT_2 = {
    "stepwise": ("type", "alpha", "beta", "error_rate", "final_look"),
    "group_sequential": ("type", "alpha", "spending"),
    "survival": _MODEL,
}


class Stored(NamedTuple):
    data: bytes
    format: int


def stored(part: Design | list[Hypothesis]) -> Stored:
    writer = _Writer()
    document = writer.write("design" if isinstance(part, Design) else "hypotheses", part)
    return Stored(canonical_in_slices(document), writer.format)


class _Writer:
    def __init__(self) -> None:
        self.format = 1
        # Most hypotheses share the design's model.
        self._models: dict[int, dict[str, Any]] = {}

    def write(self, field: str, value: Any) -> Any:
        if isinstance(value, list):
            return [self.write(field, each) for each in value]
        if not isinstance(value, BaseModel):
            return value
        if field != "model":
            return self._object(field, value)
        if id(value) not in self._models:
            self._models[id(value)] = self._object(field, value)
        return self._models[id(value)]

    def _object(self, field: str, part: BaseModel) -> dict[str, Any]:
        values, declared = vars(part), type(part).model_fields
        kind = values.get("type", field)
        always = _FORMAT_1.get(kind) or _FORMAT_2[kind]
        used = [k for k in values if k not in always and values[k] != declared[k].default]
        if used or kind not in _FORMAT_1:
            self.format = 2
        return {name: self.write(name, values[name]) for name in (*always, *used)}
