"""The use cases, for the event loop. The routes check a caller's scope; these check its project."""

import asyncio
import re
import uuid
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from seqgap import clock
from seqgap.access.keys import Caller
from seqgap.design import Design, Hypothesis
from seqgap.engine.engine import Engine
from seqgap.errors import invalid
from seqgap.sessions import blinding, changes
from seqgap.sessions.cache import Cache
from seqgap.sessions.cached_session import CachedSession
from seqgap.sessions.group_commit import GroupCommit
from seqgap.sessions.log import export, packing
from seqgap.sessions.state import SessionState
from seqgap.sessions.transaction import (
    Call,
    SessionTransaction,
    entry,
    key_reused,
    not_found,
    stored_report,
)
from seqgap.sessions.watch import Watch
from seqgap.storage import log, sessions
from seqgap.storage.database import Database
from seqgap.storage.idempotency import Receipt
from seqgap.storage.sessions import Filter, Row

T = TypeVar("T")
Status = dict[str, Any]

_ID = re.compile("[0-9a-f]{32}")
_CURSOR = re.compile(r"([0-9T:.-]{26}Z)([0-9a-f]{32})")
_REMEMBERED_READS = 20_000


class Results(NamedTuple):
    """One moment of a session. `engine` is a copy, or None while there are no hypotheses."""

    status: Status
    engine: Engine | None


class SessionService:
    def __init__(self, database: Database, cache_bytes: int) -> None:
        self.database = database
        self.cache = Cache(cache_bytes)
        self.watch = watch = Watch(database)
        self.group_commit = GroupCommit(
            database, self.cache, lambda row: watch.notify(row.id, row.version)
        )
        self.values_received = 0
        self._logged: OrderedDict[tuple[str, str | None, str, int], None] = OrderedDict()

    async def create(self, call: Call, design: Design) -> Status:
        row = await asyncio.to_thread(self._create, call, design)
        if row.seq > 1:
            await self._log_status(row, call)
        return blinding.status(row, call.caller)

    def _create(self, call: Call, design: Design) -> Row:
        state, data = SessionState(design), packing.canonical(design.document(draft=True))
        name, project, fingerprint = (
            uuid.uuid4().hex,
            call.caller.project or "",
            packing.digest(data),
        )
        report = stored_report(state)
        fields = {"kind": "design", "format": packing.FORMAT, "session": name}
        first = entry(name, 1, None, call, fields | {"project": project or None}, data)
        head = packing.digest(first.header)
        start = {"archived": False, "version": 1, "seq": 1, "head": head, **report}
        row = Row(name, project, design.name, clock.now(), **start)
        with self.database.writing() as sql:
            if sessions.add(sql, row, call.key, fingerprint):
                log.append(sql, [first])
            else:
                row, known = sessions.created_with(sql, project, call.key)
                if known != fingerprint:
                    raise key_reused()
        if row.id == name:
            self.cache.put(name, CachedSession(state, head))
        return row

    async def register(self, session: str, call: Call, hypotheses: list[Hypothesis]) -> Status:
        return await self._change(session, call, lambda s: changes.register(s, call, hypotheses))

    async def observe(
        self, session: str, call: Call, read: changes.ReadObservations, size: int
    ) -> Status:
        """`size` is about the bytes that `read` will go through."""
        return await self._record(session, call, lambda s: changes.observe(s, call, read), size)

    async def summarize(
        self, session: str, call: Call, read: changes.ReadSummaries, size: int
    ) -> Status:
        return await self._record(session, call, lambda s: changes.summarize(s, call, read), size)

    async def close(self, session: str, call: Call) -> Status:
        return await self._change(session, call, lambda s: changes.close(s, call))

    async def archive(self, session: str, call: Call) -> Status:
        status = await self._change(session, call, lambda s: changes.archive(s, call))
        self.cache.take(session)
        return status

    async def _change(
        self, session: str, call: Call, work: Callable[[SessionTransaction], object]
    ) -> Status:
        _, row = await self.group_commit.run(_checked(session), call, _shown(call, work))
        return blinding.status(row, call.caller)

    async def _record(
        self, session: str, call: Call, work: Callable[[SessionTransaction], Receipt], size: int
    ) -> Status:
        receipt, row = await self.group_commit.run(
            _checked(session), call, _shown(call, work), size
        )
        self.values_received += receipt.received
        status = blinding.status(row, call.caller)
        status["receipt"] = receipt._asdict()
        return status

    async def find(self, session: str, caller: Caller) -> Row:
        row = await self.database.fetch(sessions.find, _checked(session))
        if row is None or not caller.sees(row.project):
            raise not_found()
        return row

    async def status(self, row: Row, call: Call) -> Status:
        """With the whole lists of verdicts, and so perhaps newer than `row`."""
        status = blinding.status(row, call.caller)
        if call.caller.blinded or None not in (status["rejected"], status["accepted"]):
            await self._log_status(row, call)
            return status

        def whole(session: SessionTransaction) -> Status:
            report = session.state.report()
            lists = {name: report[name] for name in ("rejected", "accepted")}
            return blinding.status(session.row, call.caller) | lists

        if call.caller.id is None:
            return (await self.group_commit.run(row.id, call, whole))[0]
        return await self._reveal(row.id, call, "status", whole)

    async def newest(
        self, call: Call, wanted: Filter, cursor: str | None, most: int
    ) -> tuple[list[Status], str | None]:
        """A page of statuses, and the next page's cursor."""
        before = None
        if cursor is not None:
            if not (match := _CURSOR.fullmatch(cursor)):
                raise invalid("/query/cursor", "use the `next` of an earlier page")
            before = match[1], match[2]
        rows = await asyncio.to_thread(
            self.database.read, sessions.newest, call.caller.project, wanted, before, most + 1
        )
        page = rows[:most]
        await asyncio.gather(*(self._log_status(row, call) for row in page))
        following = page[-1].created_at + page[-1].id if len(rows) > most else None
        return [blinding.status(row, call.caller) for row in page], following

    async def design(self, session: str, call: Call) -> tuple[Design, bool]:
        """And whether it is still a draft."""
        run = self.group_commit.run(
            _checked(session), call, lambda s: (s.state.design, s.state.draft)
        )
        return (await run)[0]

    async def results(self, session: str, call: Call, what: str) -> Results:
        """`what` names the read in the audit log."""

        def look(locked: SessionTransaction) -> Results:
            return Results(blinding.status(locked.row, call.caller), locked.state.frozen())

        return await self._reveal(session, call, what, look)

    async def audit(self, session: str, call: Call) -> Iterator[bytes]:
        """The record up to and including this read. The iterator blocks, so give it a thread."""

        def start(locked: SessionTransaction) -> Iterator[bytes]:
            locked.log_read(call, "audit")
            return export.export(self.database, locked.row, locked.state)

        call.caller.require("results")
        return (await self.group_commit.run(_checked(session), call, start))[0]

    async def _reveal(
        self, session: str, call: Call, what: str, look: Callable[[SessionTransaction], T]
    ) -> T:
        """Results leave only after their reading is durably logged."""

        def work(locked: SessionTransaction) -> tuple[T, int]:
            seen = look(locked)
            if (session, call.caller.id, what, locked.version) not in self._logged:
                locked.log_read(call, what)
            return seen, locked.version

        call.caller.require("results")
        (seen, version), _ = await self.group_commit.run(_checked(session), call, work)
        self._remember((session, call.caller.id, what, version))
        return seen

    async def _log_status(self, row: Row, call: Call) -> None:
        """Without keys nobody is blinded, so there is nothing to prove about a status."""
        read = row.id, call.caller.id, "status", row.version
        if _is_accountable(call) and read not in self._logged:
            await self.group_commit.run(
                row.id, call, lambda s: s.log_read(call, "status", row.version)
            )
            self._remember(read)

    def _remember(self, read: tuple[str, str | None, str, int]) -> None:
        """A key's second look at the same version shows nothing new, and is not logged again."""
        self._logged[read] = None
        if len(self._logged) > _REMEMBERED_READS:
            self._logged.popitem(last=False)


def _checked(session: str) -> str:
    if not _ID.fullmatch(session):
        raise not_found()
    return session


def _is_accountable(call: Call) -> bool:
    return call.caller.id is not None and not call.caller.blinded


def _shown(
    call: Call, work: Callable[[SessionTransaction], T]
) -> Callable[[SessionTransaction], T]:
    """A POST's reply holds the status, which is a read unless its own entry accounts for it."""
    if not _is_accountable(call):
        return work

    def logged(session: SessionTransaction) -> T:
        seq, result = session.seq, work(session)
        session.will_show(call, logged=session.seq != seq)
        return result

    return logged
