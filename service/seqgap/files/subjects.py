"""A table of times to an event, such as ADaM's ADTTE, as one data cut."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from seqgap.engine.data import subjects
from seqgap.engine.family import Family
from seqgap.engine.models.base import Needs
from seqgap.errors import InvalidInput, some
from seqgap.files.adjustments import Strata
from seqgap.files.cells.numbers import MISSING, Numbers, settle_marks
from seqgap.files.content import Part
from seqgap.files.layout import Header, Layout
from seqgap.files.metric import code_of
from seqgap.files.options import TableOptions, refusal, shown
from seqgap.files.pivot import joined
from seqgap.files.questions import Choice
from seqgap.files.readers.grid import Block, Floats, Ints, fold
from seqgap.files.rows import Rows
from seqgap.files.spool import Records, Spool

ADAM = {"follow_up": "AVAL", "event": "CNSR", "endpoint": "PARAMCD", "id": "USUBJID"}
_POPULATIONS = ("ITTFL", "FASFL", "ANL01FL")
_FIELDS = [("row", "i8"), ("stream", "i4"), ("time", "f8"), ("event", "?"), ("stratum", "i4")]
# Some readers turn a SAS transport file's 0 into 16^-65, which is 5.4e-79.
_ZERO = 1e-70
_MOST_CODES = 6


def is_adam(header: Header) -> bool:
    return all(header.find(ADAM[role]) is not None for role in ("follow_up", "event"))


def place_of(role: str, header: Header, options: TableOptions) -> int | None:
    """The column that a flag names; or else ADaM's, or the one named as in a request."""
    flag = f"--{role.replace('_', '-')}-column"
    if (name := getattr(options, f"{role}_column")) is not None:
        return header.need(name, f"Give {flag} one of these")
    usual = {"follow_up": "time"}.get(role, role)
    place = header.find(ADAM[role] if is_adam(header) else usual)
    if place is None and role in ("follow_up", "event"):
        what = "the time to the event or to censoring" if role == "follow_up" else "the outcome"
        raise header.lacks(f"no column is known to hold {what}", f"Name it with {flag}")
    return place


class Cut:
    """The whole table, held in memory. Read it, then `route` its rows to their streams."""

    def __init__(self, rows: Rows, family: Family | None, scratch: Path) -> None:
        self._rows, self.spool = rows, Spool(scratch / "subjects", np.dtype(_FIELDS))
        header, options = rows.header, rows.options
        found = {role: place_of(role, header, options) for role in ADAM}
        found |= {name: header.find(name) for name in (*_POPULATIONS, "AVALU")}
        self._places = {role: place for role, place in found.items() if place is not None}
        self._strata = Strata.of(rows, family)
        self._endpoints = {"": ""}
        if (place := found["endpoint"]) is not None:
            texts = (
                t for block in rows.blocks([place]) for t in block.columns[place].distinct()[0]
            )
            self._endpoints = {fold(text): text.strip() for text in texts if text.strip()}
        elif options.metric:
            raise refusal("--metric picks endpoints, so name their column with --endpoint-column.")
        for name in options.metric:
            if fold(name) not in self._endpoints:
                raise refusal(f"--metric takes one of {some(self.endpoints())}, not {shown(name)}.")
        if options.metric:
            self._endpoints = {fold(name): self._endpoints[fold(name)] for name in options.metric}
        if not self._endpoints:
            raise refusal("no row has an endpoint." if rows.report.rows else "there are no rows.")

    def endpoints(self) -> list[str]:
        """Their names. A table with no column of them has one, with an empty name."""
        return list(self._endpoints.values())

    def layout(self, streams: Sequence[str]) -> Layout:
        """A route for each arm, with the stream of each endpoint."""
        header, options = self._rows.header, self._rows.options
        if options.arm is not None and options.stream_column is not None:
            raise refusal("--arm and --stream-column do the same job here. Leave one out.")
        key = header.need(options.arm or options.column("stream"), "Name the arms' with --arm")
        slots = {endpoint: slot for slot, endpoint in enumerate(self._endpoints)}
        routes: dict[str, list[int]] = {}
        for index, name in enumerate(streams):
            splits = [(name[:at], fold(name[at + 1 :])) for at, c in enumerate(name) if c == "/"]
            ways = [(arm, slots[endpoint]) for arm, endpoint in splits if endpoint in slots]
            if not ways and len(slots) == 1 and ("" in slots or not splits):
                ways = [(name, 0)]
            for arm, slot in ways[:1]:
                routes.setdefault(arm, [-1] * len(slots))[slot] = index
        if not routes:
            raise refusal(
                f"the table has the endpoints {some(self.endpoints())}, and the design the streams "
                f"{some(streams)}. Call the streams <arm>/<endpoint>, or pick one with --metric."
            )
        return Layout("subjects", [key], routes, [], {}, None, None)

    def route(self, layout: Layout) -> None:
        report, places, strata = self._rows.report, self._places, self._strata
        also = [*places.values(), *([strata.place] if strata else [])]
        routed = list(self._rows.routed(layout, also))
        block = joined([each for each, _ in routed], [*also, *layout.keys])
        routes = np.concatenate([np.empty(0, np.int64), *(each for _, each in routed)])
        slots = self._slots(block)
        streams = np.where(slots < 0, -1, layout.streams()[routes, slots])
        report.left_out["of other endpoints"] = int((streams < 0).sum())
        block, streams, slots = block.take(streams >= 0), streams[streams >= 0], slots[streams >= 0]
        times, events = self._follow_up(block), self._events(block)
        for role, values in (("follow_up", times), ("event", events)):
            report.missing[self._name(role)] += int(np.isnan(values).sum())
        kept = ~np.isnan(times + events)
        block = block.take(kept)
        records = np.zeros(len(block.rows), self.spool.dtype)
        records["row"], records["stream"] = block.rows, streams[kept]
        records["time"], records["event"] = times[kept], events[kept] == 1
        if strata is not None:
            records["stratum"] = strata.numbers(block.columns[strata.place], block.rows)
        self.spool.append(records)
        self._check_rows(block, slots[kept])

    def check(self, family: Family) -> list[dict[str, Any]]:
        records, size = self.spool.read(0, self.spool.count), len(family.streams)
        try:
            subjects.check(family, self._subjects(records))
        except InvalidInput as error:
            at, why = error.faults[0]
            raise refusal(f"{why}.", int(records["row"][int(at.split("/")[2])])) from error
        counts = np.bincount(records["stream"], minlength=size)
        for own, other in zip(family.treatment.tolist(), family.control.tolist(), strict=True):
            if bool(counts[own]) != bool(counts[other]) and family.needs[Needs.SUBJECTS][own]:
                empty, full = (own, other) if counts[other] else (other, own)
                raise refusal(
                    f"it has subjects for {shown(family.streams[full])} but none for "
                    f"{shown(family.streams[empty])}. A data cut holds both arms."
                )
        events = np.bincount(records["stream"], records["event"], size).astype(int).tolist()
        pairs = zip(counts.tolist(), events, strict=True)
        return [{"count": count, "mean": None, "events": events} for count, events in pairs]

    def parts(self, size: int | None) -> Iterator[Part]:
        records = self.spool.read(0, self.spool.count)
        yield Part(self._subjects(records), None, int(records["row"][0]))

    def when(self, record: Any) -> str | None:
        return None

    def _subjects(self, records: Records) -> subjects.Subjects:
        """Ids are checked here, and so need not be sent or stored."""
        options = self._rows.options
        return subjects.Subjects(
            records["stream"].astype(np.intp),
            records["time"].copy(),
            records["event"].copy(),
            self._strata.names(records) if self._strata else None,
            restate=options.restate,
            final=options.final,
        )

    def _name(self, role: str) -> str:
        return self._rows.header.names[self._places[role]]

    def _slots(self, block: Block) -> Ints:
        if "endpoint" not in self._places:
            return np.zeros(len(block.rows), np.int64)
        texts, which = block.columns[self._places["endpoint"]].distinct()
        slots = {endpoint: slot for slot, endpoint in enumerate(self._endpoints)}
        return np.array([slots.get(fold(text), -1) for text in texts], np.int64)[which]

    def _numbers(self, role: str, block: Block, outcomes: bool = False) -> Floats:
        rows, cells = self._rows, block.columns[self._places[role]]
        numbers = Numbers(self._name(role), rows.options, rows.grid.point_is_usual, outcomes)
        values = numbers.read(cells, block.rows)
        if settle_marks([numbers]):
            values = numbers.read(cells, block.rows)
        return np.where(np.abs(values) < _ZERO, 0.0, values)

    def _follow_up(self, block: Block) -> Floats:
        times = self._numbers("follow_up", block)
        if (times < 0).any():
            at = int((times < 0).argmax())
            detail = f"{times[at]:g} is a negative time. Follow-up is 0 or more; correct it."
            raise refusal(detail, int(block.rows[at]), self._name("follow_up"))
        return times

    def _events(self, block: Block) -> Floats:
        """1 for an event, 0 for a censored subject, NaN for a blank."""
        name, options = self._name("event"), self._rows.options
        texts, which = block.columns[self._places["event"]].distinct()
        missing = MISSING.union(map(fold, options.missing))
        codes = [_code(text) for text in texts]
        known = sorted({code for code in codes if code not in missing})
        wanted = None if options.event_value is None else _code(options.event_value)
        if fold(name) == "cnsr":
            self._numbers("event", block)
            if wanted not in (None, "0"):
                raise refusal("in ADaM's CNSR, 0 is an event. Leave out --event-value.")
            wanted = "0"
        elif wanted is None and fold(name) == "event":
            usual = {"1": "0", "true": "false", "yes": "no"}
            wanted = next((yes for yes, no in usual.items() if {*known} <= {yes, no}), None)
        if wanted is None or (wanted not in known and len(known) > 1 and fold(name) != "cnsr"):
            choices = [Choice(f"{shown(c)} is an event", {"event_value": c}) for c in known]
            cause = f"it is not known which value of {shown(name)} means an event."
            if wanted is not None:
                cause = f"no row has {shown(wanted)} in {shown(name)}."
            raise refusal(cause, choices=choices[:_MOST_CODES])
        others = [code for code in known if code != wanted]
        self._rows.report.meaning.insert(
            0,
            f"Each row is one subject's follow-up, {shown(self._name('follow_up'))}. In "
            f"{shown(name)}, {shown(wanted)} is an event"
            + (f", and {some(others)} censored." if others else "."),
        )
        marks = [np.nan if code in missing else float(code == wanted) for code in codes]
        return np.array(marks, np.float64)[which]

    def _check_rows(self, block: Block, slots: Ints) -> None:
        report, places = self._rows.report, self._places
        if "id" in places:
            report.unit, seen = self._name("id"), dict[tuple[int, str], int]()
            ids = block.columns[places["id"]].text.to_pylist()
            for slot, text, row in zip(slots.tolist(), ids, block.rows.tolist(), strict=True):
                if text.strip() and (first := seen.setdefault((slot, text.strip()), row)) != row:
                    raise refusal(
                        f"the subject {shown(text)} is also in row {first:,}. Keep one row for "
                        "each subject and endpoint, or name the endpoints with --endpoint-column.",
                        row,
                        report.unit,
                    )
            report.say(f"No {shown(report.unit)} is repeated within an endpoint.")
        if "AVALU" in places:
            texts, which = block.columns[places["AVALU"]].distinct()
            for slot in np.unique(slots).tolist():
                units = {fold(texts[each]) for each in np.unique(which[slots == slot])} - {""}
                if len(units) > 1:
                    raise refusal(f"one endpoint has times in {some(sorted(units))}. Use one unit.")
        for flag in (name for name in _POPULATIONS if name in places):
            texts, which = block.columns[places[flag]].distinct()
            if outside := int(np.array([fold(text) != "y" for text in texts])[which].sum()):
                report.warn(
                    "outside_population",
                    f"{outside:,} rows were analysed though their {flag} is not Y. If the analysis "
                    "is of that population, filter the table first.",
                )


def _code(text: str) -> str:
    try:
        return "0" if abs(float(text)) < _ZERO else code_of(text)
    except ValueError:
        return code_of(text)
