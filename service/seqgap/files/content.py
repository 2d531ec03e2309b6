"""What a table is read into: events, looks of summaries, or a data cut."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

from seqgap.engine.data.batches import Batch
from seqgap.engine.data.subjects import Subjects
from seqgap.engine.data.summaries import Summaries
from seqgap.engine.family import Family
from seqgap.files.spool import Spool


class Part(NamedTuple):
    """One request's worth. `row` is the file's row of its first value."""

    data: Batch | Summaries | Subjects
    ids: list[str] | None
    row: int


class Content(Protocol):
    spool: Spool  # a record for each value, with its row, in the order of the analysis

    def check(self, family: Family) -> list[dict[str, Any]]:
        """Refuse what a session would. Gives each stream's count and mean in the whole table."""

    def parts(self, size: int | None) -> Iterator[Part]:
        """Each look, or `size` events at a time. Without a size, parts start small and grow."""

    def when(self, record: Any) -> str | None:
        """The time or the look of one of the spool's records."""


def figures_of(count: float, mean: float, binary: bool) -> dict[str, Any]:
    """A stream's entry in the report."""
    found = {"count": int(count), "mean": mean if count and mean == mean else None}
    return found | ({"successes": round(count * mean)} if binary and count else {})
