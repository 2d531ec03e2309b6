"""Whose idempotency key is whose.

Callers who may see results share their keys. A blinded caller's keys are its own: otherwise it
could resend another's key with a guess at the body, and learn from the answer if it was right.
"""

import json
from collections.abc import Iterable
from typing import Any

from seqgap.access.keys import Caller
from seqgap.storage import idempotency, log
from seqgap.storage.database import Database
from seqgap.storage.idempotency import Answer, Receipt

# By the first word of a fingerprint, the kind of entry that the request made.
_DATA_KINDS = {
    "events": "observations",
    "by_stream": "observations",
    "summaries": "summaries",
    "restatement": "summaries",
}


def lineage(caller: Caller) -> str:
    """What a key and its replacements have in common. It is empty on a server without keys."""
    return caller.lineage or caller.id or ""


def stored_key(caller: Caller, key: str) -> str:
    """An Idempotency-Key as it is stored for this caller."""
    return _private(caller, key) if caller.blinded else key


def stored_keys(caller: Caller, key: str) -> tuple[str, ...]:
    """Where a caller's earlier request may be stored. A replaced key may have had other scopes."""
    return (_private(caller, key), key) if caller.id else (key,)


def _private(caller: Caller, key: str) -> str:
    # An Idempotency-Key cannot hold a tab.
    return f"{lineage(caller)}\t{key}"


def is_author(caller: Caller, header: dict[str, Any]) -> bool:
    """Whether the caller made this entry, or may have because the server had no keys then."""
    return header["key"] is None or header["key"]["id"] in (caller.id, lineage(caller))


class Answers:
    """A session's answered requests during one transaction. `new` are yet to be stored."""

    def __init__(self, database: Database, session: str) -> None:
        self._database, self._session = database, session
        self._known: dict[str, Answer | None] = {}
        self.new: dict[str, Answer] = {}

    def has_looked_up(self, key: str) -> bool:
        return key in self._known

    def look_up(self, keys: Iterable[str]) -> None:
        """Read the answers under these stored keys, in one query."""
        if wanted := [key for key in keys if key not in self._known]:
            found = self._database.read(idempotency.answered, self._session, wanted)
            self._known |= dict.fromkeys(wanted) | found

    def find(self, caller: Caller, key: str) -> Answer | None:
        """The answer to this caller's earlier request with this key."""
        keys = stored_keys(caller, key)
        self.look_up(keys)
        for each in keys:
            answer = self._known[each]
            if answer and (not caller.blinded or self._is_own(caller, answer)):
                return answer
        return None

    def add(self, caller: Caller, key: str, fingerprint: str, receipt: Receipt) -> None:
        key = stored_key(caller, key)
        self._known[key] = self.new[key] = Answer(fingerprint, lineage(caller), receipt)

    def _is_own(self, caller: Caller, answer: Answer) -> bool:
        if answer.caller is not None:
            return answer.caller in ("", lineage(caller))
        # Release 0.1.0 did not store the caller. The answer may be this one's only if that
        # release logged such a request from it.
        what, _, content = answer.fingerprint.partition(" ")
        if what not in _DATA_KINDS:
            return True
        after = 0
        while page := self._database.read(log.headers, self._session, after):
            after += len(page)
            for header in (json.loads(text) for text, known in page if known is None):
                if is_author(caller, header) and _fits(header, what, content, answer.receipt):
                    return True
        return False


def _fits(header: dict[str, Any], what: str, content: str, receipt: Receipt) -> bool:
    """Whether the request with this fingerprint and receipt could have made this entry."""
    if header["kind"] != _DATA_KINDS[what] or header["used"] != receipt.used:
        return False
    if what == "by_stream" or "duplicates" in header:
        # The stored data are not the bytes of which the fingerprint was taken.
        return bool(header["count"] + header.get("duplicates", 0) == receipt.received)
    return bool(header["data_sha256"] == content)
