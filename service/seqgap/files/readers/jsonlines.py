"""JSON Lines, or one JSON array of objects. The keys are the columns.

The keys of a nested object follow their parent's after a point, as in "properties.amount".
"""

import json
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from seqgap.files.documents import json_hint
from seqgap.files.options import refusal, shown
from seqgap.files.readers.grid import Block, typed_cells

_BLOCK_CELLS = 200_000
_DEEPEST = 4


class JsonLines:
    point_is_usual = True

    def __init__(self, path: Path) -> None:
        self._path = path
        keys: dict[str, Any] = {}
        self._count = 0
        for _, record in self._records():  # a key may first appear on the last line
            keys.update(record)
            self._count += 1
        if not keys:
            raise refusal("the file is empty.")
        self.header = list(keys)

    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        records, done = self._records(), 0
        while part := list(islice(records, 1 + _BLOCK_CELLS // (len(self.header) + 4))):
            done += len(part)
            cells = {
                index: typed_cells([record.get(self.header[index]) for _, record in part])
                for index in columns
            }
            yield Block(np.array([row for row, _ in part]), cells, done / self._count)

    def _records(self) -> Iterator[tuple[int, dict[str, Any]]]:
        for row, record in self._values():
            if not isinstance(record, dict):
                raise refusal('expected an object such as {"stream": "a", "value": 1}.', row)
            if record:
                yield row, _flat(record) if dict in map(type, record.values()) else record

    def _values(self) -> Iterator[tuple[int, Any]]:
        with self._path.open(encoding="utf-8-sig", newline="\n") as file:
            started = False
            for row, line in enumerate(file, 1):
                text = line.strip()
                if not text or text.startswith(("//", "#", "```")):
                    continue
                if not started and text.startswith("["):
                    yield from enumerate(_parse(line + file.read(), row), 1)
                    return
                started = True
                yield row, _parse(text.removesuffix(","), row)


def _flat(record: dict[str, Any], depth: int = _DEEPEST) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth:
            flat |= {f"{key}.{name}": cell for name, cell in _flat(value, depth - 1).items()}
        else:
            flat[key] = value
    return flat


def _parse(text: str, row: int) -> Any:
    try:
        try:
            return msgspec.json.decode(text)
        except msgspec.DecodeError:
            return json.loads(text)  # slower, but takes the NaN that Python's exporters write
    except json.JSONDecodeError as error:
        near = shown(text[max(error.pos - 20, 0) :].split("\n")[0])
        mend = json_hint(error) or " Each line must hold one object."
        detail = f"not valid JSON: {error.msg}, near {near}.{mend}"
        raise refusal(detail, row + error.lineno - 1) from error
    except (ValueError, RecursionError) as error:
        raise refusal("the JSON is nested too deeply, or has an endless number.", row) from error
