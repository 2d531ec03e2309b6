"""Finds the first look in a window of events at which a hypothesis leaves its safe region.

It goes from running totals to scores, for all events at once, and knows no rule.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from seqgap.engine.arrays import Bools, Floats, Ints
from seqgap.engine.data.events import Events
from seqgap.engine.evidence import Evidence
from seqgap.engine.family import Sample
from seqgap.engine.scan.safe_region import SafeRegion
from seqgap.engine.statistics.reduction import Moves, Sums, reduce
from seqgap.engine.statistics.running_totals import RunningTotals
from seqgap.engine.statistics.totals import CENTRE, COUNT, EXCESS, ROWS

# From this many events, it pays to find the streams that need no look at each.
_MANY_EVENTS = 256
# The most (event, hypothesis) pairs in a window, as a shared control moves all its readers.
_MOST_PAIRS = 65_536

Scores = Callable[[Sample, Floats], Floats]


class Exits(NamedTuple):
    """Hypotheses found outside the region, each at the look after `ends` events."""

    ends: Ints
    scores: Floats
    sample: Sample


class Scanner:
    """For one safe region. `scores` takes a sample and the region's ceilings for it."""

    def __init__(self, evidence: Evidence, region: SafeRegion, scores: Scores) -> None:
        self.region, self._evidence, self._scores = region, evidence, scores
        self._family = family = evidence.family
        self._readers = family.readers.among(region.bounded)
        self._watched: Bools = self._readers.degree > 0
        self._linear = family.exact and not family.any_two_sided
        # The bytes of the streams and the values that `expect` found safe, less those added since.
        self._expected = b"", b""

    def affordable(self, streams: Ints, ends: Ints) -> int:
        """How many of these events one window may hold."""
        if not self._readers.shared:
            return len(streams)
        within = self._readers.degree[streams].cumsum().searchsorted(_MOST_PAIRS)
        return int(ends[min(int(within), len(ends) - 1)])

    def add_within(self, events: Events, ends: Ints) -> Exits | None:
        """Add the events if no look leaves the region. If any does, add none and give those.

        `ends` holds, for each event, the number of events in when its look comes.
        """
        running, exits = (None, None) if self._was_expected(events) else self._scan(events, ends)
        if exits is None:
            self._evidence.add(events, running)
        return exits

    def expect(self, events: Events) -> None:
        """Scan events that may come next. If all are safe, they are not scanned when they do."""
        ends = np.arange(1, len(events.streams) + 1)
        fits = self.affordable(events.streams, ends) == len(ends)
        if fits and self._scan(events, ends)[1] is None:
            self._expected = events.streams.tobytes(), events.values.tobytes()

    def _was_expected(self, events: Events) -> bool:
        (streams, values), self._expected = self._expected, (b"", b"")
        if not streams:
            return False
        next_streams, next_values = events.streams.tobytes(), events.values.tobytes()
        if found := streams.startswith(next_streams) and values.startswith(next_values):
            self._expected = streams[len(next_streams) :], values[len(next_values) :]
        return found

    def _scan(self, events: Events, ends: Ints) -> tuple[RunningTotals | None, Exits | None]:
        """Any exits, and the running totals of all the events if it took those to find them."""
        evidence, streams = self._evidence, events.streams
        watched = self._watched[streams].nonzero()[0]
        many = max(_MANY_EVENTS, len(streams) // 2, 4 * self._family.size)
        if self._linear and len(watched) >= many:
            watched = self._may_leave(events)[streams].nonzero()[0]
        running, exits = None, None
        if len(watched) == len(streams) or (len(watched) and evidence.moments is not None):
            running = evidence.running(events)
            exits = self._exits(events, running, ends, ends)
        elif len(watched):
            part, ends = events.part(watched), ends[watched]
            exits = self._exits(part, evidence.running(part), watched.searchsorted(ends), ends)
        return running, exits

    def _may_leave(self, events: Events) -> Bools:
        """The watched streams whose readers these events might take out of the region.

        λ is linear in the count and the sum, so it stays between its values at their extremes.
        So does the largest of several such λ, from above, and only ceilings bound those scores.
        """
        family, totals, region = self._family, self._evidence.totals, self.region
        streams, size = events.streams, len(family.streams)
        steps = events.values - totals[CENTRE].take(streams)
        corners = totals[:, None].repeat(4, axis=1)
        corners[COUNT, 2:] += np.bincount(streams, minlength=size)
        corners[EXCESS, 0::2] += np.bincount(streams, np.minimum(steps, 0.0), size)
        corners[EXCESS, 1::2] += np.bincount(streams, np.maximum(steps, 0.0), size)
        table = corners.take(family.treatment, axis=2)
        scores = self._scores(Sample(family.everyone, table, table), region.high)
        least, most = scores.min(axis=1), scores.max(axis=1)
        # These sums round differently from the running totals.
        slack = (most - least) / 100
        safe = ((least - slack > region.low) & (most + slack < region.high)).all(axis=0)
        at_risk: Bools = np.bincount(family.treatment[~safe], minlength=size) > 0
        return at_risk & self._watched

    def _exits(
        self, events: Events, running: RunningTotals, within: Ints, ends: Ints
    ) -> Exits | None:
        """`within` is `ends` counted in these `events` alone."""
        family, readers = self._family, self._readers
        columns = self._watched[running.streams].nonzero()[0]
        moved = running.streams[columns]
        hypotheses = readers.of(moved)
        if readers.shared:
            columns = columns.repeat(readers.degree[moved])
        every_column = len(moved) == len(columns) == len(running.streams)
        treatment = control = running.table if every_column else running.table.take(columns, axis=1)
        if family.any_two_arm:
            # A look holds at most one event of a stream, so only the other arm needs looking up.
            moved, first = running.streams[columns], family.treatment[hypotheses]
            partner, places = first + family.control[hypotheses] - moved, running.order[columns]
            own = treatment
            other = running.at(running.table, self._evidence.totals, partner, within[places])
            is_treatment = moved == first
            treatment = np.where(is_treatment, own, other)
            control = np.where(is_treatment, other, own)
            if family.any_adjusted:
                treatment, control = self._reduced(events, places, hypotheses, treatment, control)
        ceilings = self.region.high.take(hypotheses, axis=1)
        scores = self._scores(Sample(hypotheses, treatment, control), ceilings)
        out = self.region.is_left_by(hypotheses, scores, ceilings).nonzero()[0]
        if len(out) == 0:
            return None
        sample = Sample(hypotheses[out], treatment[:, out], control[:, out])
        return Exits(ends[running.order[columns[out]]], scores[:, out], sample)

    def _reduced(
        self, events: Events, places: Ints, hypotheses: Ints, treatment: Floats, control: Floats
    ) -> Floats:
        """The arms of each of `hypotheses`, just after the event at its one of `places`."""
        family = self._family
        tables = np.zeros((2, self._evidence.rows, len(hypotheses)))
        tables[:, :ROWS] = treatment, control
        pairs = family.adjusted[family.treatment[hypotheses]].nonzero()[0]
        if len(pairs):
            pairs = pairs[places[pairs].argsort(kind="stable")]
            chosen = family.adjusted[events.streams].nonzero()[0]
            streams, values, auxiliary, strata = events.part(chosen)
            assert strata is not None, "events of an adjusted family have strata"
            moves = Moves(streams, strata, np.array([values, auxiliary]))
            at = chosen.searchsorted(places[pairs])
            sums = Sums.running(family, self._evidence.cells, moves, at, hypotheses[pairs])
            plain = tables[..., pairs].swapaxes(0, 1)
            tables[..., pairs] = reduce(family, hypotheses[pairs], sums, plain).tables.swapaxes(
                0, 1
            )
        return tables
