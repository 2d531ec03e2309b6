"""A checked table, recorded in a session of this server."""

import asyncio
from typing import Any, NamedTuple

from seqgap.engine.data.batches import Batch
from seqgap.engine.data.subjects import Subjects
from seqgap.errors import SeqgapError
from seqgap.files.content import Part
from seqgap.files.questions import Notice, plain
from seqgap.files.table import Table
from seqgap.files.uploads import Upload
from seqgap.sessions.log.packing import Observations
from seqgap.sessions.service import SessionService
from seqgap.sessions.transaction import Call


class Recorded(NamedTuple):
    """How many values were new and known, whether the new ones stopped the test, and warnings."""

    new: int
    already_there: int
    stopped: bool
    notices: list[Notice]


async def record(
    table: Table, sessions: SessionService, session: str, call: Call, name: str = ""
) -> Recorded:
    """Recording a table again, or a longer copy of it, adds only what is new."""
    upload = Upload(table, name, (await sessions.find(session, call.caller)).version)
    while keyed := await asyncio.to_thread(upload.next):
        try:
            upload.accepted(
                await _send(sessions, session, call._replace(key=keyed.key), keyed.part)
            )
        except SeqgapError as error:
            if why := upload.refused(keyed, error, "upload the same file again"):
                raise type(error)(error.code, plain(why)) from None
    upload.finish()
    return Recorded(upload.new, upload.already_there, upload.stopped, table.report.notices())


async def _send(sessions: SessionService, session: str, call: Call, part: Part) -> dict[str, Any]:
    data, size = part.data, 2 * part.data.streams.nbytes
    if isinstance(data, Batch):
        observations = Observations(data, list(part.ids) if part.ids else None)
        return await sessions.observe(session, call, lambda _: observations, size)
    if isinstance(data, Subjects):
        return await sessions.cut(session, call, lambda _: data, size)
    return await sessions.summarize(session, call, lambda _: data, size)
