"""The ids of a table's units, kept on disk."""

from hashlib import blake2b
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from seqgap import limits
from seqgap.files.options import refusal, shown
from seqgap.files.readers.grid import Cells, Ints, as_numpy
from seqgap.files.spool import Records
from seqgap.schema import NAME_RULE

_UNFIT = r"[\x00-\x1f\x7f-\x{9f}\x{fffd}]"


class Ids:
    """A record holds the place of its id in a file of lines, and a digest to sort by."""

    FIELDS: ClassVar[list[tuple[str, Any]]] = [("id", "i8"), ("digest", "S16"), ("order", "i8")]

    def __init__(self, column: str, path: Path) -> None:
        self.column, self._path = column, path

    def fill(self, records: Records, cells: Cells, rows: Ints, counts: Ints) -> None:
        """Each of `rows` gave `counts` of the records."""
        texts = pc.utf8_trim_whitespace(cells.text)
        lengths = as_numpy(pc.utf8_length(texts))
        bad = (lengths == 0) | (lengths > limits.NAME_LENGTH)
        bad |= as_numpy(pc.match_substring_regex(texts, _UNFIT))
        if bad.any():
            cell, row = cells.text[int(bad.argmax())].as_py(), int(rows[bad.argmax()])
            if "\ufffd" in cell:
                raise refusal(f"cannot decode {shown(cell)}: give --encoding.", row, self.column)
            raise refusal(f"{shown(cell)} cannot be an id: {NAME_RULE}.", row, self.column)
        lines: list[bytes] = as_numpy(texts.cast(pa.binary())).tolist()
        sizes = as_numpy(pc.binary_length(texts)).astype(np.int64) + 1
        with self._path.open("ab") as file:
            records["id"] = (file.tell() + sizes.cumsum() - sizes).repeat(counts)
            file.write(b"\n".join([*lines, b""]))
        digests = np.array([blake2b(line, digest_size=16).digest() for line in lines], "S16")
        records["digest"] = digests.repeat(counts)

    def texts(self, records: Records) -> list[str]:
        texts = []
        with self._path.open("rb") as file:
            for place in records["id"].tolist():
                file.seek(place)
                texts.append(file.readline()[:-1].decode())
        return texts
