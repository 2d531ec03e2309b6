"""Records wait on disk, so that memory does not grow with the table."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Records = NDArray[Any]

IN_MEMORY = 1 << 18  # records


class Spool:
    def __init__(self, path: Path, dtype: np.dtype[Any]) -> None:
        self._path, self.dtype = path, dtype
        self.clear()

    def clear(self) -> None:
        self._path.write_bytes(b"")
        self.count = 0

    def append(self, records: Records) -> None:
        with self._path.open("ab") as file:
            file.write(records.tobytes())
        self.count += len(records)

    def read(self, start: int, count: int) -> Records:
        count = max(min(count, self.count - start), 0)
        return np.fromfile(self._path, self.dtype, count, offset=start * self.dtype.itemsize)

    def chunks(self, first: int | None = None, most: int | None = None) -> Iterator[Records]:
        """Their size starts at `first` and doubles up to `most`."""
        most = most or IN_MEMORY
        start, size = 0, min(first or most, most)
        while start < self.count:
            yield self.read(start, size)
            start, size = start + size, min(2 * size, most)

    def groups(self, key: str) -> Iterator[Records]:
        """Chunks that never part a run of records with the same key."""
        rest = self.read(0, 0)
        for chunk in self.chunks():
            records = _joined([rest, chunk])
            starts = np.flatnonzero(records[key][1:] != records[key][:-1])
            end = int(starts[-1]) + 1 if len(starts) else 0
            if end:
                yield records[:end]
            rest = records[end:]
        if len(rest):
            yield rest

    def rewrite(self, change: Callable[[Records], Records], key: str | None = None) -> None:
        """Replace each chunk with `change` of it. With a `key`, the chunks are its `groups`."""
        changed = Spool(self._path.with_suffix(".next"), self.dtype)
        for records in self.chunks() if key is None else self.groups(key):
            changed.append(change(records))
        changed._path.replace(self._path)
        self.count = changed.count

    def sort(self, key: str) -> None:
        """A merge sort on disk. Equal keys keep their order."""
        runs = Spool(self._path.with_suffix(".runs"), self.dtype)
        ends = []
        for records in self.chunks():
            runs.append(records.take(np.argsort(records[key], kind="stable")))
            ends.append(runs.count)
        self.clear()
        starts, size = [0, *ends[:-1]], max(IN_MEMORY // max(len(ends), 1), 2)
        while self.count < runs.count:
            heads = [runs.read(a, min(size, b - a)) for a, b in zip(starts, ends, strict=True)]
            # Nothing still on disk can precede the least of the heads' last records.
            bound, bounding = min((h[key][-1], run) for run, h in enumerate(heads) if len(h))
            for run, head in enumerate(heads):
                safe = np.searchsorted(head[key], bound, "right" if run <= bounding else "left")
                heads[run] = head[:safe]
                starts[run] += int(safe)
            records = _joined(heads)
            self.append(records.take(np.argsort(records[key], kind="stable")))
        runs._path.unlink()


def _joined(parts: list[Records]) -> Records:
    """As bytes, since numpy copies records field by field."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)
