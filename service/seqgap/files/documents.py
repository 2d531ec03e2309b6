"""Designs and plans, as JSON, YAML or TOML."""

import json
import re
import tomllib
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import yaml

from seqgap.errors import InvalidInput
from seqgap.files.cells.encoding import decode

_TEXT_FIELDS = frozenset(
    {"id", "name", "stream", "control", "key", "variants", "event", "property", "description"}
)
# Their keys are the user's own names, so a key such as `control` says nothing of its value.
_BY_NAME = frozenset({"shares", "where", "passes_to"})
_INTEGER = re.compile(r"[-+]?[0-9]+(_[0-9]+)*")
_REAL = re.compile(r"[-+]?([0-9]+(_[0-9]+)*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_TOML_LINE = re.compile(r"^\s*(\[\[?[\w.]+\]\]?\s*$|[\w.]+\s*=)", re.MULTILINE)


def read_document(path: str | PathLike[str]) -> dict[str, Any]:
    """The fields of a JSON, YAML or TOML file. Raises `InvalidInput` with the cause and line."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InvalidInput("unreadable_file", f"{path}: {error.strerror}.") from error
    return parse_document(data, str(path))


def parse_document(data: bytes, name: str) -> dict[str, Any]:
    """Like `read_document`, for bytes. Unless `name` gives the format, the content does."""
    try:
        text = re.sub(r"\r\n?", "\n", decode(data))
        text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)  # pasted from a page or a chat
        document = _parse(text, Path(name).suffix.lower())
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}."
        cause += json_hint(error) or _space_hint(text)
    except tomllib.TOMLDecodeError as error:
        cause = f"not valid TOML: {error}.{_space_hint(text)}"
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        cause = f"{line}not valid YAML: {error.problem}.{_space_hint(text)}"
        cause += " Indent with spaces, not tabs." if "'\\t'" in cause else ""
    except RecursionError:
        cause = "it is nested too deeply, or contains itself."
    except (yaml.YAMLError, ValueError, InvalidInput) as error:
        cause = str(error)
    else:
        if isinstance(document, dict):
            return document
        cause = "it is empty." if document is None else "it must hold named fields at the top."
    raise InvalidInput("invalid_document", f"{name}: {cause}")


def _parse(text: str, suffix: str) -> Any:
    if not text.strip():
        return None
    if suffix not in (".json", ".toml", ".yaml", ".yml"):
        if text.lstrip().startswith("{"):
            suffix = ".json"
        elif _TOML_LINE.search(text):
            suffix = ".toml"
    if suffix == ".json":
        return json.loads(text, object_pairs_hook=_without_repeats)
    if suffix == ".toml":
        return tomllib.loads(text)
    node = yaml.compose(text, Loader=yaml.SafeLoader)
    return None if node is None else _from_yaml(node, "", {})


def json_hint(error: json.JSONDecodeError) -> str:
    here = error.doc[error.pos : error.pos + 1]
    if here in ("/", "#"):
        return " JSON has no comments: remove them, or use YAML or TOML."
    if here in ("}", "]") and error.doc[: error.pos].rstrip().endswith(","):
        return f" Remove the comma before {here}."
    if here in ("'", "“", "”", "„", "‘"):
        return ' Use straight double quotes (").'
    return ""


def _space_hint(text: str) -> str:
    if "\xa0" in text:
        line = text.count("\n", 0, text.index("\xa0")) + 1
        return f" Line {line} has a no-break space; type a plain one."
    return ""


def _without_repeats(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise ValueError(f"the field {key!r} is given twice; keep one.")
        fields[key] = value
    return fields


def _from_yaml(node: yaml.Node, field: str, done: dict[int, Any]) -> Any:
    """YAML's own typing would make the key `null` None, `1e-3` text and the id `007` seven."""
    if isinstance(node, yaml.ScalarNode):
        return _scalar(node, field)
    if id(node) not in done:  # an alias is converted once, however often it is used
        done[id(node)] = (
            _mapping(node, field, done)
            if isinstance(node, yaml.MappingNode)
            else [_from_yaml(item, field, done) for item in node.value]
        )
    return done[id(node)]


def _mapping(node: yaml.MappingNode, field: str, done: dict[int, Any]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in node.value:
        line = f"line {key.start_mark.line + 1}"
        if not isinstance(key, yaml.ScalarNode):
            raise ValueError(f"{line}: a field's name must be plain text.")
        if key.value in fields:
            raise ValueError(f"{line}: the field {key.value!r} is given twice; keep one.")
        fields[key.value] = _from_yaml(value, "" if field in _BY_NAME else key.value, done)
    merged = fields.pop("<<", [])
    for defaults in merged if isinstance(merged, list) else [merged]:
        if not isinstance(defaults, dict):
            raise ValueError(f"line {node.start_mark.line + 1}: << must refer to named fields.")
        fields = defaults | fields
    return fields


def _scalar(node: yaml.ScalarNode, field: str) -> Any:
    text: str = node.value
    if node.style is not None:
        return text
    if text in ("", "~") or (text.lower() == "null" and field != "id"):
        return None
    if field in _TEXT_FIELDS:
        return text
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _REAL.fullmatch(text) else text
