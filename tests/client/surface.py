"""What programs rely on in an SDK. At a release, keep it: `python -m tests.client.surface`."""

import inspect
import json

from pydantic import BaseModel

import seqgap_client as sdk


def calls():
    """Each public class's methods and properties, and their parameters."""
    found = {}
    for name in sdk.__all__:
        kind = getattr(sdk, name)
        found[name] = []
        if issubclass(kind, BaseModel):
            found |= {f"{name}.{field}": [] for field in kind.model_fields}
            continue
        for member, value in inspect.getmembers_static(kind):
            value = getattr(value, "__wrapped__", value)
            is_public = member == "__init__" or not member.startswith("_")
            if is_public and (inspect.isfunction(value) or isinstance(value, property)):
                given = inspect.signature(getattr(value, "fget", value)).parameters.values()
                found[f"{name}.{member}"] = [_parameter(each) for each in given]
    return found


def _parameter(given):
    text = str(given.replace(annotation=given.empty))
    return f"*, {text}" if given.kind is given.KEYWORD_ONLY else text


def _plain(schema):
    if not isinstance(schema, dict):
        return [_plain(each) for each in schema] if isinstance(schema, list) else schema
    prose = ("title", "description")
    return {k: _plain(v) for k, v in schema.items() if not (k in prose and isinstance(v, str))}


def replies():
    """The JSON Schema that each reply must meet to be parsed."""
    kinds = sdk.Status, sdk.Recorded, sdk.Hypothesis, sdk.History, sdk.Plan
    return {kind.__name__: _plain(kind.model_json_schema()) for kind in kinds}


if __name__ == "__main__":
    print(json.dumps({"calls": calls(), "replies": replies()}, separators=(",", ":")))
