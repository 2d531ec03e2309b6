"""A table run through the engine, with the row at which each verdict came."""

from typing import Any

import numpy as np

from seqgap.engine.data.batches import Batch
from seqgap.engine.data.subjects import Subjects
from seqgap.engine.engine import Engine
from seqgap.engine.results import reports
from seqgap.engine.statistics.running_totals import Runs
from seqgap.files.options import Progress
from seqgap.files.readers.grid import Ints
from seqgap.files.table import Table


def analyze(table: Table, engine: Engine, close: bool, progress: Progress) -> dict[str, Any]:
    """The status, with the hypotheses and the table. `close` ends a test that is still running."""
    positions = np.zeros(engine.family.size, np.int64)  # values read when each verdict came
    read, events = 0, False
    for data, _, _ in table.parts():
        if isinstance(data, Batch):
            step, events = engine.observe(data), True
        else:
            step = engine.cut(data) if isinstance(data, Subjects) else engine.summarize(data)
        read += len(data.streams)
        positions[step.outcome.hypotheses] = read
        progress(read / table.report.values)
        if engine.reason is not None:
            break
    stopped = engine.reason is not None
    if events:  # a verdict may come in the middle of a part
        moments = np.append(engine.verdicts.decided_at, engine.observations)
        exact = moments if engine.queue is None else _in_lockstep(table, engine, moments)
        positions, read = exact[:-1], int(exact[-1]) if stopped else read
    if close:
        positions[engine.close().outcome.hypotheses] = read

    places = {at: table.place(at - 1) for at in {read, *positions.tolist()} if at}
    hypotheses = reports.hypotheses(engine)
    for item, at in zip(hypotheses, positions.tolist(), strict=True):
        item["row"], item["time"] = places.get(at, (None, None))
    stop = None
    if stopped:
        stop = {
            "row": places[read][0],
            "time": places[read][1],
            "rows_used": table.rows_among(read),
            "observations_not_needed": max(table.report.observations - engine.observations, 0),
        }
    status = {"id": None, "name": table.design.name, "version": None, **reports.status(engine)}
    return status | {"hypotheses": hypotheses, "stop": stop}


def _in_lockstep(table: Table, engine: Engine, moments: Ints) -> Ints:
    """How many values had been read at each observation count. A round waits for its last value."""
    family, verdicts = engine.family, engine.verdicts
    until = np.where(verdicts.verdict != 0, verdicts.decided_at, engine.observations)
    leaves = np.zeros(len(family.streams), np.int64)
    for streams in (family.treatment, family.control):
        np.maximum.at(leaves, streams, until)
    counts = np.unique(np.append(moments, 0))
    widths = len(leaves) - np.sort(leaves).searchsorted(counts)
    rounds = (np.diff(counts, prepend=0) // widths).cumsum()
    last_round = rounds[counts.searchsorted(leaves)]

    reached = np.zeros(len(counts), np.int64)
    seen, start = np.zeros(len(leaves), np.int64), 0
    for records in table.spool.chunks():
        runs = Runs(records["stream"].astype(np.intp), len(leaves))
        streams = runs.touched.repeat(runs.lengths)
        turn = seen[streams] + np.arange(1, len(streams) + 1) - runs.first.repeat(runs.lengths)
        played = turn <= last_round[streams]
        np.maximum.at(reached, rounds.searchsorted(turn[played]), start + runs.order[played] + 1)
        seen[runs.touched] += runs.lengths
        start += len(records)
        if (seen >= last_round).all():
            break
    return np.maximum.accumulate(reached)[counts.searchsorted(moments)]
