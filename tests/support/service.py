"""The use cases without HTTP, for tests that restart them often or break their store."""

import functools
import json
from contextlib import asynccontextmanager

from seqgap.access.keys import ANYONE
from seqgap.api import observations, subjects
from seqgap.design import parse_design
from seqgap.engine.data import summaries
from seqgap.engine.results import reports
from seqgap.sessions.service import SessionService
from seqgap.sessions.transaction import Call

CALL = Call(ANYONE, "test")


class Service:
    def __init__(self, database):
        self.sessions = SessionService(database, cache_bytes=1 << 30)

    async def create(self, design, key=None, caller=ANYONE):
        return (await self.sessions.create(Call(caller, "test", key), parse_design(design)))["id"]

    async def post(self, session, body, key=None, caller=ANYONE):
        """An empty body closes the session."""
        call = Call(caller, "test", key)
        if not body:
            return await self.sessions.close(session, call)
        if "summaries" in body:
            flags = {name: body.get(name, False) for name in ("restate", "final")}
            read = functools.partial(summaries.from_rows, rows=body["summaries"], **flags)
            return await self.sessions.summarize(session, call, read, 0)
        if "subjects" in body:
            read = subjects.read(json.dumps(body).encode()).checked
            return await self.sessions.cut(session, call, read, 0)
        read = functools.partial(observations.decode, json.dumps(body).encode())
        return await self.sessions.observe(session, call, read, 0)

    async def everything(self, session):
        """All that can be read of it, but for its identity."""
        status, engine = await self.sessions.results(session, CALL, "hypotheses")
        del status["id"], status["created_at"]
        return status, reports.hypotheses(engine), reports.history(engine)

    async def audit(self, session):
        return b"".join(await self.sessions.audit(session, CALL)).decode().split("\n")[:-1]

    async def entries(self, session):
        """The audit record as objects, less this read of it and the end line."""
        return [json.loads(line) for line in (await self.audit(session))[:-2]]


@asynccontextmanager
async def started(database):
    service = Service(database)
    try:
        yield service
    finally:
        service.sessions.group_commit.close()
