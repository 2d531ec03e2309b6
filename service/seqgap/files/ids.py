"""The ids of a table's units, kept on disk."""

import re
from hashlib import blake2b
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from seqgap import limits
from seqgap.files.options import refusal, shown
from seqgap.files.readers.grid import Cells, Ints
from seqgap.files.spool import Records
from seqgap.schema import NAME_PATTERN, NAME_RULE

_NAME = re.compile(NAME_PATTERN)


class Ids:
    """A record holds the place of its id in a file of lines, and a digest to sort by."""

    FIELDS: ClassVar[list[tuple[str, Any]]] = [("id", "i8"), ("digest", "S16"), ("order", "i8")]

    def __init__(self, column: str, path: Path) -> None:
        self.column, self._path = column, path

    def fill(self, records: Records, cells: Cells, rows: Ints, counts: Ints) -> None:
        """Each of `rows` gave `counts` of the records."""
        lines = []
        for cell, row in zip(cells.text.to_pylist(), rows.tolist(), strict=True):
            text = cell.strip()
            if not 0 < len(text) <= limits.NAME_LENGTH or not _NAME.match(text):
                raise refusal(f"{shown(cell)} cannot be an id: {NAME_RULE}.", row, self.column)
            if "\ufffd" in text:
                raise refusal(f"cannot decode {shown(cell)}: give --encoding.", row, self.column)
            lines.append(text.encode() + b"\n")
        sizes = np.array([len(line) for line in lines], np.int64)
        with self._path.open("ab") as file:
            records["id"] = (file.tell() + sizes.cumsum() - sizes).repeat(counts)
            file.writelines(lines)
        digests = np.array([blake2b(line, digest_size=16).digest() for line in lines], "S16")
        records["digest"] = digests.repeat(counts)

    def texts(self, records: Records) -> list[str]:
        texts = []
        with self._path.open("rb") as file:
            for place in records["id"].tolist():
                file.seek(place)
                texts.append(file.readline()[:-1].decode())
        return texts
