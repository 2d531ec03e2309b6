"""Creating a session: its engine and first entry are made first, and written afterwards."""

import json
import uuid
from typing import Any

from seqgap import clock
from seqgap.design import Design
from seqgap.sessions import idempotency
from seqgap.sessions.log import designs, formats
from seqgap.sessions.log.packing import digest
from seqgap.sessions.state import SessionState
from seqgap.sessions.transaction import Call, entry, key_reused, stored_report
from seqgap.storage import log, sessions
from seqgap.storage.sessions import Row
from seqgap.storage.sql import Sql

# The first format with the steps of an experiment.
_EXPERIMENT_FORMAT = 2


class NewSession:
    """A session that is checked and ready to be written.

    `experiment` is the design of its owner, as a document, for the audit record to show.
    """

    def __init__(
        self, call: Call, design: Design, experiment: dict[str, Any] | None = None
    ) -> None:
        data, needed = designs.stored(design)
        name, project = uuid.uuid4().hex, call.caller.project
        fields: dict[str, Any] = {
            "kind": "design",
            "format": needed,
            "session": name,
            "project": project or None,
        }
        owner = None if experiment is None else experiment["key"]
        if experiment is not None:
            needed = max(needed, _EXPERIMENT_FORMAT)
            fields |= {"format": needed, "experiment": owner, "experiment_design": experiment}
            # The idempotency key is the experiment's.
            call = call._replace(key=None)
        self.state = SessionState(design, formats.codec(needed))
        self._call, self._fingerprint = call, digest(data)
        self._first = entry(name, 1, None, call, fields, data)
        self.row = Row(
            id=name,
            project=project or "",
            name=design.name,
            created_at=clock.now(),
            archived=False,
            version=1,
            seq=1,
            head=digest(self._first.header),
            experiment=owner,
            is_trial=design.procedure.type == "group_sequential",
            **stored_report(self.state),
        )

    def write(self, sql: Sql) -> Row:
        """Store it in the caller's transaction. A repeated request gives the first session."""
        caller, _, key = self._call
        if earlier := self._earlier(sql):
            return earlier
        stored_key = key and idempotency.stored_key(caller, key)
        if not sessions.add(sql, self.row, stored_key, self._fingerprint):
            # Another replica took the same request at the same moment, and has now committed.
            return self.write(sql)
        log.append(sql, [self._first])
        return self.row

    def _earlier(self, sql: Sql) -> Row | None:
        caller, _, key = self._call
        for stored_key in idempotency.stored_keys(caller, key) if key else ():
            if found := sessions.created_with(sql, self.row.project, stored_key):
                row, fingerprint = found
                if caller.blinded and stored_key == key and not self._is_own(sql, row):
                    continue
                if fingerprint != self._fingerprint:
                    raise key_reused()
                return row
        return None

    def _is_own(self, sql: Sql, row: Row) -> bool:
        (header, lineage), *_ = log.headers(sql, row.id, 0)
        caller = self._call.caller
        own = lineage == idempotency.lineage(caller)
        return own or idempotency.is_author(caller, json.loads(header))
