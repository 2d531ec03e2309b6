"""A session's status as a caller may see it. Every status that leaves the server is made here."""

from typing import Any

import msgspec

from seqgap.access.keys import Caller
from seqgap.sessions import event_ids
from seqgap.storage.sessions import Row

# Named one by one, so that a field added to the report stays hidden until it is judged. A stored
# report may be from an earlier release, so a field that it lacks is null.
_REVEALING = ("reason", "counts", "rejected", "accepted")
_NEUTRAL = (
    "observations",
    "rounds",
    "looks",
    "max_observations",
    "max_looks",
    "thresholds",
    "guarantee",
    "progress",
)


def status(row: Row, caller: Caller) -> dict[str, Any]:
    report, blinded = msgspec.json.decode(row.report), caller.blinded
    view = {
        "id": row.id,
        "name": row.name,
        "version": row.version,
        "status": row.blinded_status if blinded else row.status,
        "decision": report["decision"],
    }
    for name in _REVEALING:
        view[name] = None if blinded else report.get(name)
    for name in _NEUTRAL:
        view[name] = report.get(name)
    view["warnings"] = [
        {"code": each["code"], "message": each["message"]}
        for each in (*report["warnings"], *event_ids.warnings(row.id_tally))
        if not (blinded and each["revealing"])
    ]
    view["experiment"] = row.experiment
    view["created_at"], view["archived"] = row.created_at, bool(row.archived)
    return view
