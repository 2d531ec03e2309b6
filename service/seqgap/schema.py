"""What all input schemas share: strict field types, and errors that name the field and the mend."""

import difflib
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from seqgap import limits
from seqgap.errors import Fault, InvalidInput, pointer

NAME_PATTERN = r"^[^\x00-\x1f\x7f-\x9f]*$"
NAME_RULE = f"use text of 1 to {limits.NAME_LENGTH} characters, with no control characters"
_MOST_FAULTS = 20
_MOST_FIELDS = 30

Name = Annotated[
    str, Field(strict=True, min_length=1, max_length=limits.NAME_LENGTH, pattern=NAME_PATTERN)
]
Real = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Number = Annotated[Real, Field(ge=-limits.LARGEST, le=limits.LARGEST)]
Scale = Annotated[Real, Field(ge=limits.SMALLEST, le=limits.LARGEST)]
Count = Annotated[int, Field(strict=True, ge=0, le=limits.COUNT)]


class Strict(BaseModel):
    """Refuses unknown fields, so that a misspelt one cannot pass for a default."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _bounded(cls, data: Any) -> Any:
        # Each unknown field costs an error object, so a flood of them is refused as one.
        if isinstance(data, dict) and len(data) > _MOST_FIELDS:
            raise ValueError(f"has unknown fields; use only {', '.join(cls.model_fields)}")
        return data


def optional(unused: Any, description: str) -> Any:
    """A field that a document leaves out while it has the value `unused`.

    So a design that does not use the field reads as it did before the field existed.
    """
    return Field(default=unused, description=description, exclude_if=lambda value: value is unused)


def refuse(field: str, message: str) -> PydanticCustomError:
    """For a model's validator to raise: an error about one of its fields."""
    return PydanticCustomError("field", "{message}", {"field": field, "message": message})


def unique_fields(pairs: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    """An `object_pairs_hook` for `json.loads`, which would keep the last of a repeated field."""
    fields = dict(pairs)
    if len(fields) < len(pairs):
        name = Counter(name for name, _ in pairs).most_common(1)[0][0][: limits.NAME_LENGTH]
        raise ValueError(f"the field {name!r} is given twice; keep one")
    return fields


Schema = TypeVar("Schema", bound=BaseModel)


def parse(schema: type[Schema], data: object) -> Schema:
    """`data` as a `schema`, or InvalidInput with a pointer to each bad field."""
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        found = error.errors(include_url=False, include_input=False)[:_MOST_FAULTS]
        faults = [Fault(_locate(each, data), _explain(each, schema)) for each in found]
        raise report(faults) from None


def report(faults: Sequence[Fault]) -> InvalidInput:
    """One error for several bad fields."""
    detail = "; ".join(f"{at or 'the document'}: {what}" for at, what in faults[:3])
    return InvalidInput("invalid_input", detail, faults)


def _locate(error: ErrorDetails, data: object) -> str:
    """The error's place in `data`. Pydantic's also holds union tags, which are left out."""
    parts: list[str | int] = []
    for depth, part in enumerate(error["loc"], 1):
        in_object = isinstance(data, Mapping) and part in data
        if in_object or (isinstance(data, list | tuple) and isinstance(part, int)):
            data = data[part]  # type: ignore[index]
        elif not (error["type"] == "missing" and depth == len(error["loc"])):
            continue
        parts.append(part[: limits.NAME_LENGTH] if isinstance(part, str) else part)
    if error["type"] == "field":
        parts.append(error["ctx"]["field"])
    if error["type"].startswith("union_tag") and isinstance(data, Mapping):
        parts.append("type")
    return pointer(*parts)


_MESSAGES = {
    "missing": "this field is required; add it",
    "finite_number": "send a finite number, not NaN or Infinity",
    "float_type": "send a JSON number, without quotes",
    "int_type": "send a whole JSON number, without quotes or a decimal point",
    "model_type": "send a JSON object",
    "model_attributes_type": "send a JSON object",
    "string_pattern_mismatch": NAME_RULE,
    "string_unicode": NAME_RULE,
    "string_too_short": NAME_RULE,
    "string_too_long": NAME_RULE,
    "union_tag_not_found": "say which `type` this is",
}
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


def _explain(error: ErrorDetails, schema: type[BaseModel]) -> str:
    kind, context = error["type"], error.get("ctx", {})
    if kind == "extra_forbidden":
        name = str(error["loc"][-1])[: limits.NAME_LENGTH]
        close = difflib.get_close_matches(name, _field_names(schema), n=1)
        if close and close != [name]:
            return f"unknown field; did you mean {close[0]!r}?"
        return "unknown field here; remove it"
    if kind == "union_tag_invalid":
        return f"use one of {context['expected_tags']}"
    for key, words in _BOUNDS.items():
        if key in context:
            return f"use a number {words} {float(context[key]):g}"
    return _MESSAGES.get(kind) or error["msg"].removeprefix("Value error, ")


def _field_names(schema: type[BaseModel]) -> list[str]:
    if schema not in _FIELD_NAMES:
        document = schema.model_json_schema()
        parts = [document, *document.get("$defs", {}).values()]
        _FIELD_NAMES[schema] = [name for part in parts for name in part.get("properties", ())]
    return _FIELD_NAMES[schema]


_FIELD_NAMES: dict[type[BaseModel], list[str]] = {}
