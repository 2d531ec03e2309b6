"""The use cases for raw events: add them, see what has arrived, and erase a unit's."""

import asyncio
from collections import defaultdict
from typing import Any

import msgspec

from seqgap.experiments.events import Batch, time_text
from seqgap.experiments.ingest import Ingest
from seqgap.sessions.transaction import Call
from seqgap.storage import event_names, events
from seqgap.storage.database import Database
from seqgap.storage.sql import Sql

_LISTED_NAMES, _LISTED_DETAILS = 500, 5_000


def project_of(call: Call) -> str:
    """A key without a project works in the default one, whose name is empty."""
    return call.caller.project or ""


class EventService:
    """For the event loop. The routes check a caller's scope."""

    def __init__(self, database: Database) -> None:
        self._database, self._ingest = database, Ingest(database)

    def start(self) -> None:
        pass

    def close(self) -> None:
        self._ingest.close()

    async def add(self, call: Call, batch: Batch) -> dict[str, int]:
        """The receipt, once the events are durable."""
        key = call.key
        if key is not None and call.caller.blinded:
            key = f"{call.caller.lineage}\n{key}"
        stored = await self._ingest.add(project_of(call), batch, key)
        return {"received": batch.size, "stored": stored, "duplicates": batch.size - stored}

    async def names(self, call: Call) -> dict[str, list[dict[str, Any]]]:
        """The events, experiments and causes of skipping that have been seen, commonest first."""
        found = await asyncio.to_thread(self._database.read, _names, project_of(call))
        if call.caller.blinded:
            # Watching a count move shows the outcomes of units that others post.
            for each in found["events"]:
                each.update(count=None, last_seen=None)
                each["properties"].sort(key=lambda named: named["name"])
            found["events"].sort(key=lambda named: named["name"])
        return found

    async def latest(self, call: Call, most: int) -> list[dict[str, Any]]:
        """The last events to arrive, newest first."""
        call.caller.require("results")
        rows = await asyncio.to_thread(self._database.read, events.latest, project_of(call), most)
        return [
            event._asdict()
            | {
                "time": time_text(event.time or 0),
                "properties": msgspec.json.decode(event.properties or "{}"),
                "arrived": time_text(arrived),
            }
            for arrived, event in rows
        ]

    async def erase(self, call: Call, ids: dict[str, str]) -> int:
        """Delete the events that have one of `ids`, given by field. Gives their number."""

        def erase() -> int:
            with self._database.writing() as sql:
                return sum(events.erase(sql, project_of(call), *each) for each in ids.items())

        return await asyncio.to_thread(erase)


def _names(sql: Sql, project: str) -> dict[str, list[dict[str, Any]]]:
    def tally(kind: event_names.Kind, most: int = _LISTED_DETAILS) -> list[event_names.Tally]:
        return event_names.commonest(sql, project, kind, most)

    def seen(*parts: event_names.Tally) -> dict[str, Any]:
        last = max(each.last_arrived for each in parts)
        return {"count": sum(each.events for each in parts), "last_seen": time_text(last)}

    numbers = {(each.name, each.detail) for each in tally("number")}
    properties, exposures = defaultdict(list), defaultdict(list)
    for event, name, _, _ in tally("property"):
        properties[event].append({"name": name, "numeric": (event, name) in numbers})
    for each in tally("exposure"):
        exposures[each.name].append(each)
    return {
        "events": [
            {"name": each.name, **seen(each), "properties": properties[each.name]}
            for each in tally("event", _LISTED_NAMES)
        ],
        "experiments": [
            {"name": key, **seen(*parts), "variants": {each.detail: each.events for each in parts}}
            for key, parts in exposures.items()
        ],
        "skipped": [{"reason": each.name, **seen(each)} for each in tally("skipped")],
    }
