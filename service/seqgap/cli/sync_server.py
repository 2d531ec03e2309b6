"""Feeding an experiment on a server from a warehouse.

The server alone knows which steps are taken, and skips those that come twice. So a run keeps no
state, and one that is killed or overtaken leaves nothing to clean up.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote

import msgspec

from seqgap import clock
from seqgap.cli.remote import Server
from seqgap.errors import Conflict, SeqgapError
from seqgap.experiments.local import with_warnings
from seqgap.experiments.totals import Totals
from seqgap.warehouse.sync import Sync

_MOST_STEPS, _MOST_CELLS = 500, 20_000  # in a request


def feed(address: str, sync: Sync, to: int | None) -> dict[str, Any]:
    design = sync.design
    path = "/" + quote(design.key, safe="").replace(".", "%2E")
    with Server(address, "/v1/experiments") as server:
        result = _find_or_create(server, path, design.document() | {"source": "warehouse"})
        if result["decision"] == "stop":
            return result
        if to is not None and design.clock == "live":
            to = min(to, clock.microseconds() - design.lateness_us)
        totals, warnings = sync.totals(result["step"], to)
        for part in _parts(totals):
            result = server.post(f"{path}/totals", part.model_dump_json().encode())
            if result["decision"] == "stop":
                break
    return with_warnings(result, warnings)


def _find_or_create(server: Server, path: str, design: dict[str, Any]) -> dict[str, Any]:
    try:
        stored = server.get(f"{path}/design")
    except SeqgapError as error:
        if error.code not in ("experiment_not_found", "experiment_deleted"):
            raise
        try:
            return server.post("", msgspec.json.encode(design))
        except SeqgapError as second:
            if second.code != "experiment_exists":
                raise
        stored = server.get(f"{path}/design")
    if stored["source"] != "warehouse":
        raise Conflict(
            "not_a_warehouse_experiment",
            f"the server's experiment {design['key']!r} runs on posted events. Use another key.",
        )
    if differing := [name for name, value in design.items() if stored.get(name) != value]:
        raise Conflict(
            "design_differs",
            f"the server's experiment {design['key']!r} differs from this design in "
            f"{', '.join(differing)}. A design is fixed once made: restore it, or use another key.",
        )
    return server.get(path)


def _parts(totals: Totals) -> Iterator[Totals]:
    """At least one, as a request with no steps tells the server that the sync still runs."""
    cells = Counter(cell.step for cell in totals.cells)
    after, size = totals.after, 0
    for step in range(totals.after + 1, totals.to):
        size += cells[step]
        if step - after >= _MOST_STEPS or size >= _MOST_CELLS:
            yield totals.part(after, step)
            after, size = step, 0
    yield totals.part(after, totals.to)
