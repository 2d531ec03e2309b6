"""The use cases, for the event loop. The routes check a caller's scope; these check its project."""

import asyncio
import re
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from seqgap.access.keys import Caller
from seqgap.design import Design, Hypothesis
from seqgap.engine.engine import Engine
from seqgap.errors import Conflict, NotFound, invalid
from seqgap.sessions import blinding, changes
from seqgap.sessions.cache import Cache
from seqgap.sessions.cached_session import CachedSession
from seqgap.sessions.creation import NewSession
from seqgap.sessions.group_commit import LONGEST_WAIT_SECONDS, GroupCommit, overloaded
from seqgap.sessions.log import export
from seqgap.sessions.look_ahead import SMALL_BYTES, SmallRequest
from seqgap.sessions.transaction import Call, SessionTransaction, absent, not_found
from seqgap.sessions.watch import Watch
from seqgap.storage import deleted, sessions
from seqgap.storage.database import Database
from seqgap.storage.deleted import Tombstone
from seqgap.storage.idempotency import Receipt
from seqgap.storage.sessions import Filter, Row

T = TypeVar("T")
Status = dict[str, Any]

_ID = re.compile("[0-9a-f]{32}")
_CURSOR = re.compile(r"([0-9T:.-]{26}Z)([0-9a-f]{32})")
_REMEMBERED_READS = 20_000
_LARGE_DESIGN = 1_000


class Results(NamedTuple):
    """One moment of a session. `engine` is a copy, or None while there are no hypotheses."""

    status: Status
    engine: Engine | None


class StoredDesign(NamedTuple):
    """A session's design. While it `is_draft`, it has not been checked as a whole."""

    design: Design
    is_draft: bool


class SessionService:
    """Creates, feeds, reads and ends sessions. `listeners` hear of each verdict and stop."""

    def __init__(self, database: Database, cache_bytes: int) -> None:
        self.database = database
        self.cache = Cache(cache_bytes)
        self.watch = watch = Watch(database)
        self.group_commit = GroupCommit(
            database, self.cache, lambda row: watch.notify(row.id, row.version)
        )
        self.listeners = self.group_commit.listeners
        self.values_received = 0
        self._last_status: tuple[Row | None, bool, Status] = None, False, {}
        # Creations take few of the shared threads, and small ones never wait behind large ones.
        self._small_creations, self._large_creations = asyncio.Semaphore(2), asyncio.Semaphore(1)
        self._logged: OrderedDict[tuple[str, str | None, str, int], None] = OrderedDict()

    async def create(self, call: Call, design: Design) -> Status:
        large = len(design.hypotheses) > _LARGE_DESIGN
        creations = self._large_creations if large else self._small_creations
        try:
            await asyncio.wait_for(creations.acquire(), LONGEST_WAIT_SECONDS)
        except TimeoutError:
            raise overloaded() from None
        try:
            row = await asyncio.to_thread(self._create, call, design)
        finally:
            creations.release()
        if row.seq > 1:
            await self.log_read(row, call, "status")
        return blinding.status(row, call.caller)

    def _create(self, call: Call, design: Design) -> Row:
        new = NewSession(call, design)
        with self.database.writing() as sql:
            row = new.write(sql)
        if row is new.row:
            self.cache.put(row.id, CachedSession(new.state, row.head))
        return row

    async def register(self, session: str, call: Call, hypotheses: list[Hypothesis]) -> Status:
        return await self._change(session, call, lambda s: changes.register(s, call, hypotheses))

    async def observe(
        self, session: str, call: Call, read: changes.ReadObservations, size: int
    ) -> Status:
        """Record observations. `size` is about the bytes that `read` will go through."""
        small = SmallRequest(read) if size <= SMALL_BYTES else None
        return await self._record(
            session, call, lambda s: changes.observe(s, call, small or read), size, small
        )

    async def summarize(
        self, session: str, call: Call, read: changes.ReadSummaries, size: int
    ) -> Status:
        return await self._record(session, call, lambda s: changes.summarize(s, call, read), size)

    async def cut(self, session: str, call: Call, read: changes.ReadSubjects, size: int) -> Status:
        """Record a data cut of survival streams."""
        return await self._record(session, call, lambda s: changes.cut(s, call, read), size)

    async def close(self, session: str, call: Call) -> Status:
        return await self._change(session, call, lambda s: changes.close(s, call))

    async def archive(self, session: str, call: Call) -> Status:
        status = await self._change(session, call, lambda s: changes.archive(s, call))
        self.cache.take(session)
        return status

    async def delete(self, session: str, call: Call) -> Tombstone:
        """Delete an archived session for good. A repeat gives the same tombstone."""
        try:
            tombstone, _ = await self.change(
                session, call, _direct(lambda s: changes.delete(s, call))
            )
        except NotFound:
            found = await self.database.fetch(deleted.find, _checked(session))
            if found is None or not call.caller.sees(found.project):
                raise
            tombstone = found
        await self.purge()
        return tombstone

    async def purge(self) -> None:
        """Remove the data of deleted sessions, in short transactions that let others through."""

        def some(session: str) -> bool:
            with self.database.writing() as sql:
                return deleted.purge_some(sql, session)

        for session in await asyncio.to_thread(self.database.read, deleted.unpurged):
            while await asyncio.to_thread(some, session):
                pass

    async def change(
        self, session: str, call: Call, work: Callable[[SessionTransaction], T]
    ) -> tuple[T, Row]:
        """Run `work` in a turn and a commit of its own, as an experiment does with its session.

        `work` runs outside any lock, and again if another replica writes first. It can add SQL to
        the commit with `SessionTransaction.also`.
        """
        return await self.group_commit.run(_checked(session), call, work, alone=True)

    async def _change(
        self, session: str, call: Call, work: Callable[[SessionTransaction], object]
    ) -> Status:
        _, row = await self.group_commit.run(_checked(session), call, _shown(call, _direct(work)))
        return blinding.status(row, call.caller)

    async def _record(
        self,
        session: str,
        call: Call,
        work: Callable[[SessionTransaction], Receipt],
        size: int,
        small: SmallRequest | None = None,
    ) -> Status:
        receipt, row = await self.group_commit.run(
            _checked(session), call, _shown(call, _direct(work)), size, small=small
        )
        self.values_received += receipt.received
        # The requests that shared a turn are answered one after another, with the same status.
        last_row, blinded, status = self._last_status
        if last_row is not row or blinded != call.caller.blinded:
            status = blinding.status(row, call.caller)
            self._last_status = row, call.caller.blinded, status
        received, used, duplicates = receipt
        return {**status, "receipt": {"received": received, "used": used, "duplicates": duplicates}}

    async def find(self, session: str, caller: Caller) -> Row:
        row = await self.database.fetch(sessions.find, _checked(session))
        if row is None or not caller.sees(row.project):
            raise await self.database.fetch(absent, session, caller)
        return row

    async def status(self, row: Row, call: Call) -> Status:
        """The status with its whole lists of verdicts, which may be newer than `row`."""
        status = blinding.status(row, call.caller)
        if call.caller.blinded or None not in (status["rejected"], status["accepted"]):
            await self.log_read(row, call, "status")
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
        before, wanted = None, wanted._replace(blinded=call.caller.blinded)
        if cursor is not None:
            if not (match := _CURSOR.fullmatch(cursor)):
                raise invalid("/query/cursor", "use the `next` of an earlier page")
            before = match[1], match[2]
        rows = await asyncio.to_thread(
            self.database.read, sessions.newest, call.caller.project, wanted, before, most + 1
        )
        page = rows[:most]
        await asyncio.gather(*(self.log_read(row, call, "status") for row in page))
        following = page[-1].created_at + page[-1].id if len(rows) > most else None
        return [blinding.status(row, call.caller) for row in page], following

    async def get_design(self, session: str, call: Call) -> StoredDesign:
        def read(found: SessionTransaction) -> StoredDesign:
            return StoredDesign(found.state.design, found.state.draft)

        return (await self.group_commit.run(_checked(session), call, read))[0]

    async def results(self, session: str, call: Call, what: str) -> Results:
        """The status and the evidence at one moment. `what` names the read in the audit log."""

        def look(found: SessionTransaction) -> Results:
            return Results(blinding.status(found.row, call.caller), found.state.frozen())

        return await self._reveal(session, call, what, look)

    async def audit(self, session: str, call: Call) -> Iterator[bytes]:
        """The record up to and including this read. The iterator blocks, so give it a thread."""

        def start(found: SessionTransaction) -> Iterator[bytes]:
            found.log_read(call, "audit")
            return export.export(self.database, found.row, found.state)

        call.caller.require("results")
        return (await self.group_commit.run(_checked(session), call, start))[0]

    async def _reveal(
        self, session: str, call: Call, what: str, look: Callable[[SessionTransaction], T]
    ) -> T:
        """Results leave only after their reading is durably logged."""

        def work(found: SessionTransaction) -> tuple[T, int]:
            seen = look(found)
            if (session, call.caller.id, what, found.version) not in self._logged:
                found.log_read(call, what)
            return seen, found.version

        call.caller.require("results")
        (seen, version), _ = await self.group_commit.run(_checked(session), call, work)
        self._remember((session, call.caller.id, what, version))
        return seen

    async def log_read(self, row: Row, call: Call, what: str) -> None:
        """Record that the caller is about to see results as of `row`.

        Without keys nobody is blinded, so there is nothing to prove and nothing is recorded.
        """
        read = row.id, call.caller.id, what, row.version
        if _is_accountable(call) and read not in self._logged:
            await self.group_commit.run(row.id, call, lambda s: s.log_read(call, what, row.version))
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


def _direct(work: Callable[[SessionTransaction], T]) -> Callable[[SessionTransaction], T]:
    """`work` as a session's own route asks for it, which an experiment's session refuses."""

    def unowned(session: SessionTransaction) -> T:
        if (experiment := session.before.experiment) is not None:
            raise Conflict(
                "owned_by_experiment",
                f"this session belongs to the experiment {experiment!r}; post events to "
                "/v1/events, and close, archive or delete the experiment instead",
            )
        return work(session)

    return unowned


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
