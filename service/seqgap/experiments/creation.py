"""Creating an experiment, together with its session and its first job."""

import re

from seqgap import clock
from seqgap.design.experiment import ExperimentDesign, parse_experiment
from seqgap.errors import Conflict, invalid
from seqgap.experiments import outages, stored
from seqgap.experiments.progress import Progress
from seqgap.experiments.result import result
from seqgap.experiments.transaction import schedule_job
from seqgap.sessions import idempotency
from seqgap.sessions.creation import NewSession
from seqgap.sessions.log.packing import canonical, digest
from seqgap.sessions.transaction import Call, key_reused
from seqgap.storage import experiments
from seqgap.storage.database import Database
from seqgap.storage.experiments import ExperimentRow, Origin

# Clients and proxies drop empty and dotted parts of a path, and the last two name routes.
_NO_ADDRESS = re.compile(r"(^|/)\.{0,2}(/|$)|/(design|history)$")


class _Taken(Exception):
    """The key or the idempotency key is in use. Raising this undoes the session."""


def create(database: Database, call: Call, document: object) -> ExperimentRow:
    """A repeated request gives the first experiment, as it is now."""
    now = clock.microseconds()
    design = parse_experiment(document, now)
    if _NO_ADDRESS.search(design.key):
        raise invalid(
            "/key",
            "would not work in a URL; between slashes use more than dots, and do not end with "
            "/design or /history",
        )
    session = NewSession(call, design.session_design(), design.document())
    progress = Progress(design)
    row = ExperimentRow(
        session_id=session.row.id,
        project=session.row.project,
        key=design.key,
        created_at=now,
        format=stored.FORMAT,
        status=session.row.status,
        archived=False,
        version=session.row.version,
        step=0,
        synced_at=None,
        quiet=False,
        design=stored.encode(design.document()),
        result=stored.encode(result(design, progress, session.state.engine, session.row.id)),
    )
    origin = Origin(
        live=design.clock == "live" and design.source == "events",
        folded_name=f"{design.key}\n{design.name or ''}".casefold(),
        creation_key=call.key and idempotency.stored_key(call.caller, call.key),
        fingerprint=_fingerprint(design, document),
    )
    try:
        with database.writing() as sql:
            session.write(sql)
            if not experiments.add(sql, row, origin, progress.dump()):
                raise _Taken
            schedule_job(sql, row, design)
            if origin.live:
                outages.beat(sql, now)
    except _Taken:
        return _earlier(database, row, origin)
    return row


def _fingerprint(design: ExperimentDesign, document: object) -> str:
    """Without the defaults, which a later release may add to, and a start that is left to now."""
    fields = design.model_dump(mode="json", exclude_defaults=True)
    if isinstance(document, dict) and document.get("starts_at") is None:
        del fields["starts_at"]
    return digest(canonical(fields))


def _earlier(database: Database, row: ExperimentRow, origin: Origin) -> ExperimentRow:
    found = database.read(experiments.created_with, row.project, origin.creation_key)
    if found is None:
        raise Conflict(
            "experiment_exists",
            f"the project already has an experiment {row.key!r}, perhaps archived, and a design "
            "is fixed once made; use another key",
        )
    if found[1] != origin.fingerprint:
        raise key_reused()
    return found[0]
