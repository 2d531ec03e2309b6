"""An experiment as it is stored: its design, last result and progress, in a numbered format.

A result is stored as it was reached, and never worked out again by a later release. Format 1 is
JSON: the design with its defaults filled in, and the unblinded result.
"""

from typing import Any

import msgspec

from seqgap.design.experiment import ExperimentDesign, parse_experiment
from seqgap.design.experiment_time import DAY, SECOND, stamp
from seqgap.errors import InvalidInput, NotFound, Unavailable
from seqgap.experiments import result as results
from seqgap.storage.experiments import ExperimentRow

FORMAT = 1

Result = dict[str, Any]


def not_found() -> NotFound:
    return NotFound("experiment_not_found", "there is no such experiment; check its key")


def encode(document: dict[str, Any]) -> bytes:
    return msgspec.json.encode(document)


def _unreadable(row: ExperimentRow) -> Unavailable:
    return Unavailable(
        "newer_release",
        f"the experiment {row.key!r} was stored by a newer release of seqgap; upgrade this server",
    )


def _decode(row: ExperimentRow, data: bytes) -> dict[str, Any]:
    if row.format != FORMAT:
        raise _unreadable(row)
    document: dict[str, Any] = msgspec.json.decode(data)
    return document


def design_of(row: ExperimentRow) -> ExperimentDesign:
    try:
        return parse_experiment(_decode(row, row.design), row.created_at)
    except InvalidInput:
        raise _unreadable(row) from None


def result_of(row: ExperimentRow) -> Result:
    """Unblinded, with each warning marked as revealing an outcome or not."""
    result = _decode(row, row.result)
    if row.quiet:
        result["warnings"].append(_quiet_warning(row))
    about = {"step": row.step, "version": row.version, "created_at": stamp(row.created_at)}
    return result | about | {"project": row.project or None, "archived": bool(row.archived)}


def shown(row: ExperimentRow, blinded: bool) -> Result:
    return results.shown(result_of(row), blinded)


def quiet_at(row: ExperimentRow, design: ExperimentDesign) -> int:
    """When an experiment's sync counts as quiet. A day's grace lets it run nightly."""
    expected = max(row.synced_at or row.created_at, design.schedule.start)
    return expected + design.schedule.every + DAY


def _quiet_warning(row: ExperimentRow) -> dict[str, Any]:
    since = stamp((row.synced_at or row.created_at) // SECOND * SECOND)
    return {
        "code": "sync_quiet",
        "message": f"No sync has come since {since}, so this result is out of date. Check the "
        "job that runs `seqgap sync`.",
        "count": 1,
        "revealing": False,
    }
