"""Event ids: skipping the repeats, and warning when the ids show that units are miscounted."""

import itertools
from typing import Any, NamedTuple

import msgspec
import numpy as np

from seqgap.engine.arrays import Bools, Ints
from seqgap.engine.family import Family
from seqgap.storage import idempotency
from seqgap.storage.database import Database

# A few repeats are the ordinary cost of delivering at least once.
_FEWEST_REPEATS, _LARGEST_SHARE = 20, 0.1
# A control may be shared by thousands, so the search of other arms is cut off at this many
# look-ups for each event of a request, and this many more.
_LOOKUPS_EACH, _SPARE_LOOKUPS = 2, 1_000


class Tally(NamedTuple):
    """Counts of the events with an id, of those skipped, and of those found in both arms."""

    given: int = 0
    repeated: int = 0
    in_both_arms: int = 0


def _tally(stored: bytes | None) -> Tally:
    return Tally(*msgspec.json.decode(stored)) if stored else Tally()


def warnings(stored: bytes | None) -> list[dict[str, Any]]:
    """The warnings of a stored tally. They name no unit and give no count."""
    if stored is None:
        return []
    tally, found = _tally(stored), []
    if tally.repeated >= max(_FEWEST_REPEATS, _LARGEST_SHARE * tally.given):
        message = (
            f"At least {_LARGEST_SHARE:.0%} of the events with an id were skipped, as their stream "
            "already had that id. That is harmless if they were sent twice. If a unit has several "
            "events, only its first was used: send one finished value for each unit, or use an "
            "experiment, which works those out from raw events."
        )
        found.append({"code": "repeated_ids", "message": message, "revealing": False})
    if tally.in_both_arms:
        message = (
            "Some event ids are in both arms of a hypothesis. If ids name units, those units saw "
            "both variants, and the arms are not independent: check the assignment. If each "
            "stream numbers its own events, put the stream's name in its ids."
        )
        # By posting an id to one arm, a blinded key could learn that the unit is in the other.
        found.append({"code": "ids_in_both_arms", "message": message, "revealing": True})
    return found


class EventIds:
    """A session's event ids during one transaction. `new` holds those that are yet to be stored."""

    def __init__(self, database: Database, session: str, stored_tally: bytes | None) -> None:
        self._database, self._session = database, session
        self.stored_tally = stored_tally
        self.new: dict[str, None] = {}

    def sift(self, streams: Ints, ids: list[str | None]) -> tuple[Bools, list[str]]:
        """Which events to keep, and the stored form of the ids that are new."""
        events = [id_ and f"{at}:{id_}" for at, id_ in zip(streams.tolist(), ids, strict=True)]
        seen = self._seen([event for event in events if event])
        keep, new = np.ones(len(events), np.bool_), []
        for place, event in enumerate(events):
            if event in seen:
                keep[place] = False
            elif event:
                seen.add(event)
                new.append(event)
        return keep, new

    def add(self, family: Family, new: list[str], repeated: int, running: bool) -> bool:
        """Take a request's new ids and its number of repeats. True if the warnings change."""
        self.new.update(zip(new, itertools.repeat(None)))
        if not running:
            return False
        before, old = self.stored_tally, _tally(self.stored_tally)
        # One such id is enough for the warning.
        in_both = old.in_both_arms or (family.any_two_arm and self._in_other_arm(family, new))
        tally = Tally(old.given + len(new) + repeated, old.repeated + repeated, int(in_both))
        self.stored_tally = msgspec.json.encode(tally)
        return warnings(before) != warnings(self.stored_tally)

    def _in_other_arm(self, family: Family, new: list[str]) -> int:
        others: dict[str, list[int]] = {}
        wanted: list[str] = []
        most = _LOOKUPS_EACH * len(new) + _SPARE_LOOKUPS
        for event in new:
            stream, _, id_ = event.partition(":")
            if stream not in others:
                others[stream] = _other_arms(family, int(stream))[:most].tolist()
            wanted += [f"{other}:{id_}" for other in others[stream]]
            if len(wanted) >= most:
                break
        return len(self._seen(wanted))

    def _seen(self, events: list[str]) -> set[str]:
        if not events:
            return set()
        seen = self._database.read(idempotency.seen_events, self._session, events)
        return seen.union(filter(self.new.__contains__, events))


def _other_arms(family: Family, stream: int) -> Ints:
    """The streams that some hypothesis compares with this one."""
    readers = family.readers.of(np.array([stream]))
    readers = readers[family.two_arm[readers]]
    return np.unique(family.treatment[readers] + family.control[readers] - stream)
