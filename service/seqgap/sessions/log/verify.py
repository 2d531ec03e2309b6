"""Checking an audit file offline: its hash chain, and every decision against the rule."""

import itertools
import json
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from seqgap.errors import InvalidInput, SeqgapError
from seqgap.schema import unique_fields
from seqgap.sessions.log import entries, export, formats, packing
from seqgap.sessions.log.facts import CLOSE, EXACT, Facts
from seqgap.sessions.state import SessionState

_EDITED = "the entry's data do not match their hash; they were edited"


class Verified(NamedTuple):
    session: str
    name: str | None
    reads: int
    trailer: dict[str, Any]


class _Broken(Exception):
    pass


def verify(lines: Iterable[str], known_head: str | None = None) -> Verified:
    """Check an audit file, and raise InvalidInput at the first line that does not hold.

    A forger can recompute a whole chain. `known_head`, a hash kept elsewhere, shows that none did
    up to its entry.
    """
    replay = _Replay(known_head)
    for number, text in enumerate(lines, 1):
        if not text.strip():
            continue
        try:
            replay.take(json.loads(text, object_pairs_hook=unique_fields))
        except _Broken as error:
            raise _failed(f"line {number}: {error}") from None
        except formats.FromNewerRelease as error:
            why = f"has {error.what}, which is from a newer release; upgrade seqgap"
            raise _failed(f"line {number} {why}") from None
        except SeqgapError as error:
            raise _failed(f"line {number} was edited, as it cannot be replayed: {error}") from None
        except json.JSONDecodeError:
            why = "is not JSON; the file is cut short, edited, or not an audit file"
            raise _failed(f"line {number} {why}") from None
        except (
            ArithmeticError,
            AttributeError,
            LookupError,
            RecursionError,
            TypeError,
            ValueError,
        ):
            why = "is not an audit entry; it was edited, or this is not an audit file"
            raise _failed(f"line {number} {why}") from None
    if replay.verified is None:
        raise _failed(f"the file ends after {replay.seq} entries with no end line; it is cut short")
    if replay.awaited is not None:
        raise _failed("no entry has the expected hash; the record was rewritten or cut short")
    return replay.verified


def _failed(why: str) -> InvalidInput:
    return InvalidInput("audit_failed", why)


class _Replay:
    state: SessionState
    session: str

    def __init__(self, awaited: str | None) -> None:
        self.awaited = awaited
        self.seq = self.reads = 0
        self.head: str | None = None
        self.verified: Verified | None = None

    def take(self, line: dict[str, Any]) -> None:
        if self.verified is not None:
            raise _Broken("something follows the end line; it was added or reordered")
        if line["kind"] == "end":
            self._end(line)
            return
        claimed, shown = line.pop("hash"), line.pop("data", None)
        # A later format may hash its entries in another way.
        formats.codec(line.get("format", 1))
        if packing.digest(packing.canonical(line)) != claimed:
            raise _Broken("the entry does not match its hash; it was edited")
        if line["seq"] != self.seq + 1:
            raise _Broken(
                f"entry {line['seq']} stands where entry {self.seq + 1} should; entries were "
                "dropped, repeated or reordered"
            )
        if line["previous"] != self.head:
            raise _Broken("the chain breaks here; this entry or the one before was replaced")
        if self.seq == 0:
            data = _intact(line, packing.canonical(shown))
            self.state, self.session = entries.opened(line, data), line["session"]
        else:
            kind = entries.kind_of(self.state.codec, line)
            data = self._packed(kind, line, shown)
            _compare(line, kind.replay(self.state, line, data, decide=True))
        self.seq, self.head = line["seq"], claimed
        self.reads += line["kind"] == "read"
        if claimed == self.awaited:
            self.awaited = None

    def _packed(self, kind: type[entries.Entry], header: dict[str, Any], shown: Any) -> bytes:
        """The entry's data as they were stored."""
        if shown is None and "data_sha256" not in header:
            return b""
        state = self.state
        data = _intact(header, kind.packed(state, shown))
        streams = state.engine.family.streams if issubclass(kind, entries.DataEntry) else []
        # This catches what packing ignores, such as a number written as text.
        if kind.shown(state.codec, header, data, streams) != shown:
            raise _Broken(_EDITED)
        return data

    def _end(self, line: dict[str, Any]) -> None:
        if (line["entries"], line["head"]) != (self.seq, self.head):
            raise _Broken(
                f"the end line does not follow entry {self.seq}; it was edited, or entries were "
                "dropped or reordered"
            )
        if line != export.trailer(self.seq, self.head, self.state):
            raise _Broken("the end line is not the result of the entries; it was edited")
        self.verified = Verified(self.session, self.state.design.name, self.reads, line)


def _intact(header: dict[str, Any], data: bytes) -> bytes:
    if packing.digest(data) != header.get("data_sha256"):
        raise _Broken(_EDITED)
    return data


def _compare(recorded: dict[str, Any], replayed: Facts) -> None:
    for name in EXACT:
        if recorded.get(name) != replayed.get(name):
            raise _Broken(f"the recorded {name!r} is not what the design and the data give")
    for name, tolerance in CLOSE.items():
        if not _close(recorded.get(name), replayed.get(name), tolerance):
            raise _Broken(f"the recorded {name!r} are not what the design and the data give")


def _close(recorded: Any, replayed: Any, tolerance: dict[str, float]) -> bool:
    if isinstance(recorded, dict) and isinstance(replayed, dict):
        return all(_close(recorded.get(name), each, tolerance) for name, each in replayed.items())
    if isinstance(recorded, list) and isinstance(replayed, list):
        pairs = itertools.zip_longest(recorded, replayed)
        return all(_close(*pair, tolerance) for pair in pairs)
    if isinstance(recorded, int | float) and isinstance(replayed, float):
        return math.isclose(recorded, replayed, **tolerance)
    return bool(recorded == replayed)
