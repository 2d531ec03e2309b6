"""The engine for use in one's own process, with no server and no store."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from seqgap.design import parse_design
from seqgap.engine.data import batches, subjects, summaries
from seqgap.engine.engine import Engine
from seqgap.engine.results import reports
from seqgap.errors import invalid, pointer
from seqgap.library import inputs


class SequentialTest:
    """One test. Designs and results have the shapes of the HTTP API.

    Methods that take data give the number of values used. They raise InvalidInput or Conflict,
    and then record nothing.
    """

    def __init__(self, design: Mapping[str, Any]) -> None:
        self._engine = Engine(parse_design(dict(design)))

    @property
    def streams(self) -> list[str]:
        """The streams' names. `observe` also takes positions in this list, which is quicker."""
        return list(self._engine.family.streams)

    @property
    def stopped(self) -> bool:
        return self._engine.reason is not None

    def observe(
        self,
        streams: Sequence[str] | ArrayLike,
        values: ArrayLike,
        *,
        strata: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
        denominators: ArrayLike | None = None,
    ) -> int:
        """Events in order, with a look after each: `values[i]` belongs to `streams[i]`.

        The other columns are for the models that need them. An event of another model has None
        as its stratum, and NaN as its covariate or denominator.
        """
        indices = inputs.stream_indices(self._engine.family, streams)
        read = inputs.numbers(values, "/events")
        names = None if strata is None else inputs.names(strata, "events", "stratum")
        extras = [
            None if column is None else inputs.numbers(column, "/events", what)
            for what, column in (("covariates", covariates), ("denominators", denominators))
        ]
        if any(each is not None and len(each) != len(read) for each in (indices, names, *extras)):
            raise invalid("/events", "give as many streams as values, and as many of any other")
        return self._observe(
            batches.Batch(indices, read, False, summaries.as_names(names), *extras)
        )

    def observe_rounds(self, by_stream: Mapping[str, ArrayLike]) -> int:
        """Values for each stream, with a look after each round: the first of each, and so on."""
        arrays = {
            name: inputs.numbers(values, pointer("by_stream", name))
            for name, values in by_stream.items()
        }
        return self._observe(batches.from_streams(self._engine.family, arrays))

    def summarize(
        self, rows: Sequence[Mapping[str, Any]], restate: bool = False, *, final: bool = False
    ) -> int:
        """Cumulative summaries, with one look after them all. `final` ends a trial's analyses."""
        columns = inputs.summary_columns(rows)
        read = summaries.from_columns(self._engine.family, columns, restate, final)
        return self._engine.summarize(read).used

    def subjects(self, table: Any, *, restate: bool = False, final: bool = False) -> int:
        """A data cut of survival streams, as mappings or as columns, with one look after it."""
        columns = inputs.subject_columns(table)
        cut = subjects.from_columns(self._engine.family, columns, restate, final)
        return self._engine.cut(cut).used

    def close(self) -> None:
        """End the test now, with the verdicts that the evidence supports."""
        self._engine.close()

    def status(self) -> dict[str, Any]:
        return reports.status(self._engine)

    def hypotheses(self) -> list[dict[str, Any]]:
        """Each hypothesis's evidence, verdict, estimate and interval."""
        return reports.hypotheses(self._engine)

    def _observe(self, batch: batches.Batch) -> int:
        batches.check(self._engine.family, batch)
        return self._engine.observe(batch).used
