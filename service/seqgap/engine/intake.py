"""Takes each kind of request into the evidence. Every refusal comes before any change."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from seqgap.engine.arrays import Floats, Ints
from seqgap.engine.data.batches import Batch
from seqgap.engine.data.events import Events
from seqgap.engine.data.sources import Arrival, Sources
from seqgap.engine.data.subjects import Subjects
from seqgap.engine.data.summaries import Summaries
from seqgap.engine.evidence import Evidence
from seqgap.engine.models.base import Needs
from seqgap.engine.statistics.strata import CELL_ROWS, GIVEN_SKEWNESS, MOST_STRATA, N
from seqgap.engine.statistics.totals import CENTRE, COUNT, ROWS, SKEWNESS
from seqgap.errors import invalid, some

Admit = Callable[[Arrival], None]


class Taken(NamedTuple):
    """`unchanged` counts the rows that repeated what was known. `restated` lists streams."""

    arrival: Arrival
    unchanged: int
    restated: Ints


def events_of(evidence: Evidence, batch: Batch) -> Events:
    """The batch as the statistics take it. Any cell that it needs is made ready, still empty."""
    family, streams, values = evidence.family, batch.streams, batch.values
    if family.any_cap:
        values = np.fmin(values, family.cap[streams])
    if not family.any_adjusted:
        return Events(streams, values)
    cells, adjusted = evidence.cells, family.adjusted[streams]
    strata = cells.names.preview(batch.strata, len(streams))
    _check_strata(evidence, "events", streams[adjusted], strata[adjusted])
    cells.names.register(batch.strata)
    cells.create(streams[adjusted], strata[adjusted])
    auxiliary = np.zeros(len(streams))
    for column in (batch.covariates, batch.denominators):
        if column is not None:
            auxiliary += np.nan_to_num(column)
    return Events(streams, values, auxiliary, strata)


def take_summaries(evidence: Evidence, sources: Sources, new: Summaries, admit: Admit) -> Taken:
    table = new.table(evidence.family)
    if evidence.family.adjusted[new.streams].any():
        return _take_cells(evidence, sources, new, table, admit)
    arrival = Arrival("summaries", new.streams, table, new.final)
    admit(arrival)
    unchanged, restated = sources.take_summaries(new, table, evidence.totals)
    evidence.replace(new.streams, table)
    return Taken(arrival, unchanged, restated)


def _take_cells(
    evidence: Evidence, sources: Sources, new: Summaries, table: Floats, admit: Admit
) -> Taken:
    """For summaries of which some are cells. Those streams' totals pool their cells."""
    family, cells, size = evidence.family, evidence.cells, len(new.streams)
    adjusted = family.adjusted[new.streams]
    cell = new.streams[adjusted], cells.names.preview(new.strata, size)[adjusted]
    _check_strata(evidence, "summaries", *cell)
    figures, last = np.zeros((2, CELL_ROWS, size))
    figures[:ROWS], last[:ROWS] = table, evidence.totals[:, new.streams]
    figures[:, adjusted] = new.cells(table)[:, adjusted]
    last[:, adjusted] = cells.table[:, cells.find(*cell)]

    streams, first, owner = np.unique(new.streams, return_index=True, return_inverse=True)
    totals = table[:, first]
    totals[COUNT] = evidence.totals[COUNT, streams] + np.bincount(owner, figures[N] - last[N])
    arrival = Arrival("summaries", streams, totals, new.final)
    admit(arrival)
    unchanged, restated = sources.take_summaries(new, figures, evidence.totals, last)

    cells.names.register(new.strata)
    cells.create(*cell)
    cells.table[:, cells.find(*cell)] = figures[:, adjusted]
    pooled = family.adjusted[streams]
    totals[1:, pooled] = 0.0
    totals[CENTRE, pooled] = cells.pooled(streams[pooled])[1][0]
    totals[SKEWNESS, pooled] = figures[GIVEN_SKEWNESS, first[pooled]]
    totals[SKEWNESS, (family.needs[Needs.STRATA] & family.needs[Needs.SKEWNESS])[streams]] = np.nan
    evidence.replace(streams, totals)
    return Taken(arrival, unchanged, restated)


def take_subjects(evidence: Evidence, sources: Sources, cut: Subjects, admit: Admit) -> Taken:
    rows = np.bincount(cut.streams)
    streams = np.flatnonzero(rows)
    totals = np.zeros((ROWS, len(streams)))
    totals[COUNT] = np.bincount(cut.streams, cut.events)[streams]
    arrival = Arrival("subjects", streams, totals, cut.final)
    admit(arrival)
    restated = sources.take_cut(arrival, evidence.totals, cut.restate)
    changed = np.isin(streams, evidence.cuts.replace(cut))
    evidence.replace(streams[changed], totals[:, changed])
    return Taken(arrival, int(rows[streams[~changed]].sum()), restated)


def _check_strata(evidence: Evidence, field: str, streams: Ints, strata: Ints) -> None:
    if len(full := evidence.cells.overfull(streams, strata)):
        names = some([evidence.family.streams[each] for each in full.tolist()])
        raise invalid(
            f"/{field}",
            f"the stream {names} would have over {MOST_STRATA:,} strata; use wider ones, such as "
            "days in place of hours",
            "too_many_strata",
        )
