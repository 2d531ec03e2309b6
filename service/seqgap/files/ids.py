"""Event ids. As in a session, a stream takes each id once."""

import re
from hashlib import blake2b
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from seqgap import limits
from seqgap.files.options import Report, refusal, shown
from seqgap.files.readers.grid import Cells, Ints
from seqgap.files.spool import Records, Spool
from seqgap.schema import NAME_PATTERN, NAME_RULE

_NAME = re.compile(NAME_PATTERN)


class Ids:
    """A record holds the place of its id in a file of lines, and a digest to sort by."""

    FIELDS: ClassVar[list[tuple[str, Any]]] = [("id", "i8"), ("digest", "S20"), ("order", "i8")]

    def __init__(self, column: str, path: Path) -> None:
        self._column, self._path = column, path

    def fill(self, records: Records, cells: Cells, rows: Ints, counts: Ints) -> None:
        """Each of `rows` gave `counts` of the records."""
        lines = []
        for cell, row in zip(cells.text.to_pylist(), rows.tolist(), strict=True):
            text = cell.strip()
            if not 0 < len(text) <= limits.NAME_LENGTH or not _NAME.match(text):
                raise refusal(f"{shown(cell)} cannot be an id: {NAME_RULE}.", row, self._column)
            if "\ufffd" in text:
                raise refusal(f"cannot decode {shown(cell)}: give --encoding.", row, self._column)
            lines.append(text.encode() + b"\n")
        sizes = np.array([len(line) for line in lines], np.int64)
        with self._path.open("ab") as file:
            records["id"] = (file.tell() + sizes.cumsum() - sizes).repeat(counts)
            file.writelines(lines)
        digests = np.array([blake2b(line, digest_size=16).digest() for line in lines], "S16")
        both = np.rec.fromarrays([digests.repeat(counts), records["stream"]])
        records["digest"] = np.frombuffer(both.tobytes(), "S20")

    def texts(self, records: Records) -> list[str]:
        texts = []
        with self._path.open("rb") as file:
            for place in records["id"].tolist():
                file.seek(place)
                texts.append(file.readline()[:-1].decode())
        return texts

    def drop_repeats(self, spool: Spool, report: Report) -> None:
        before, seen, last = spool.count, 0, None

        def numbered(records: Records) -> Records:
            nonlocal seen
            records["order"] = np.arange(seen, seen + len(records))
            seen += len(records)
            return records

        def firsts(records: Records) -> Records:
            nonlocal last
            digests = records["digest"]
            new = np.append(digests[0] != last, digests[1:] != digests[:-1])
            last = digests[-1]
            return records.compress(new)

        spool.rewrite(numbered)
        spool.sort("digest")
        spool.rewrite(firsts)
        spool.sort("order")
        if spool.count < before:
            report.warnings["duplicate_ids"] = (
                f"Values left out because their stream already had their {shown(self._column)}: "
                f"{before - spool.count:,}. The first of each was kept."
            )
