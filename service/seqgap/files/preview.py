"""A table's first rows, with a guess at which column is which."""

from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal, NamedTuple

import numpy as np

from seqgap.design import Design
from seqgap.engine.family import Family
from seqgap.engine.models.base import Needs
from seqgap.files.hidden_totals import likely_counts
from seqgap.files.layout import expected_names
from seqgap.files.names import NO_ARM, SUBTOTAL, suggests, unit_columns
from seqgap.files.options import Report, TableOptions
from seqgap.files.readers.grid import fold
from seqgap.files.readers.source import Source, open_grid
from seqgap.files.rows import Rows
from seqgap.files.sample import Sample
from seqgap.files.subjects import ADAM, is_adam

Kind = Literal["users", "events", "totals", "survival", "streams"]

_SHOWN_ROWS = 8
_MOST_ARMS = 20
_MOST_CHOSEN = 5  # metrics
_REPEATED = 0.95  # distinct ids for each row, below which a table is a log


class Preview(NamedTuple):
    """`options` are the given ones, with a guess for each that was left open.

    `arms` are the values of the arm's column, and `metrics` the columns that could be tested.
    """

    kind: Kind
    columns: list[str]
    rows: list[list[str]]
    options: TableOptions
    arms: list[str]
    control: str | None
    metrics: list[str]


def preview(
    source: Source, options: TableOptions, design: Design | None, max_bytes: int | None = None
) -> Preview:
    """Reads only the first rows, so the whole table may still be refused."""
    family = Family(design.hypotheses) if design and design.hypotheses else None
    names = expected_names(family.streams if family else [], options)
    with TemporaryDirectory(prefix="seqgap-") as scratch:
        report = Report()
        grid = open_grid(source, names, options, Path(scratch), report, max_bytes)
        return _Guesses(Rows(grid, options, report, lambda _: None), family).preview()


class _Guesses:
    def __init__(self, rows: Rows, family: Family | None) -> None:
        self._header, self._options, self._family = rows.header, rows.options, family
        self._sample, self._metrics = Sample(rows), list[int]()
        streams = family.streams if family else []
        self._arms = {fold(name.rpartition("/")[0] or name) for name in streams}
        self._read = {self._place(name.rpartition("/")[2]) for name in streams if "/" in name}

    def preview(self) -> Preview:
        sample, kind = self._sample, self._kind()
        arm = self._place(self._options.arm)
        sizes = Counter[str]() if arm is None else self._values(arm)
        arms = sorted(sizes)[: 10 * _MOST_ARMS]
        named = [name for name in arms if suggests(name, "control")]
        # "control" is a surer sign than "A".
        control = (
            max(named, key=lambda name: (len(name) > 2, sizes[name]))
            if named
            else next(iter(arms), None)
        )
        cells = [sample.texts(place)[:_SHOWN_ROWS] for place in sample.places]
        rows = [list(row) for row in zip(*cells, strict=True)]
        metrics = [sample.names[place] for place in self._metrics]
        return Preview(kind, sample.names, rows, self._options, arms, control, metrics)

    def _place(self, name: str | None) -> int | None:
        return None if name is None else self._header.find(name)

    def _guess(self, **guesses: Any) -> None:
        """Fill in the options that are still open. An integer stands for that column's name."""
        for option, guess in guesses.items():
            if guess is not None and not getattr(self._options, option):
                value: Any = self._sample.names[guess] if isinstance(guess, int) else guess
                self._options = replace(self._options, **{option: value})

    def _values(self, place: int) -> Counter[str]:
        counts = self._sample.counts(place)
        no_arm = NO_ARM.union(map(fold, self._options.missing))
        real = (t for t in counts if fold(t) not in no_arm and not SUBTOTAL.fullmatch(fold(t)))
        return Counter({text: counts[text] for text in real})

    def _kind(self) -> Kind:
        options, family, sample = self._options, self._family, self._sample
        survival = family is not None and Needs.SUBJECTS in family.any_needs
        if family and not options.arm:
            named = (options.column("stream"), *family.streams)
            if any(self._place(name) is not None for name in named):
                return "survival" if survival and self._place("event") is not None else "streams"
        self._guess(arm=self._arm())
        arm = self._place(self._options.arm)
        if is_adam(self._header) or options.follow_up_column or survival or self._has_follow_up():
            return self._survival(arm)
        time = self._place(options.time) if options.time else sample.time_column({arm, *self._read})
        unit = self._place(options.id_column) if options.id_column else sample.unit({arm, time})
        outcomes = [at for at in sample.places if at != arm and sample.is_binary(at)]
        grouped, counts = likely_counts(sample, [] if arm is None else [arm], outcomes)
        if options.count_column or (grouped and counts and not options.layout):
            self._guess(count_column=next(iter(counts), None), time=time)
            self._choose_metrics({arm, time, self._place(self._options.count_column)}, totals=True)
            return "totals"
        self._guess(id_column=unit, time=time if self._is_filled(time) else None)
        self._choose_metrics({arm, time, unit}, totals=False)
        ids = sample.counts(unit) if unit is not None else Counter()
        if unit is None or len(ids) >= _REPEATED * ids.total():
            return "users"
        self._combine_rows(unit)
        return "events"

    def _is_filled(self, place: int | None) -> bool:
        return place is not None and all(self._sample.texts(place))

    def _arm(self) -> int | None:
        """The column with the design's arms, or else with a few values and a telling name."""
        ranks = {}
        for place, name in enumerate(self._sample.names):
            values = self._values(place)
            if not 2 <= len(values) <= _MOST_ARMS or self._sample.is_time(place):
                continue
            is_text = self._sample.numbers(place) is None
            has_control = any(suggests(value, "control") for value in values)
            ranks[place] = (
                len(self._arms.intersection(map(fold, values))),
                suggests(name, "arm") + (has_control and is_text and not suggests(name, "visit")),
                is_text,
                fold(name) == "trtp",
                -len(values),
            )
        best = max(ranks, key=lambda place: ranks[place], default=None)
        return best if best is not None and any(ranks[best][:3]) else None

    def _named(self, kind: str) -> int | None:
        return next(
            (at for at, name in enumerate(self._sample.names) if suggests(name, kind)), None
        )

    def _has_follow_up(self) -> bool:
        follow_up, status = self._named("follow_up"), self._named("status")
        if follow_up is None or status is None or self._family is not None:
            return False
        times = self._sample.numbers(follow_up)
        is_duration = times is not None and np.nanmax(times) < 1e6
        return bool(is_duration) and self._sample.numbers(status) is not None

    def _survival(self, arm: int | None) -> Kind:
        if is_adam(self._header):
            self._guess(**{f"{role}_column": self._place(name) for role, name in ADAM.items()})
        else:
            self._guess(
                follow_up_column=self._named("follow_up"), event_column=self._named("status")
            )
            self._guess(id_column=self._sample.unit({arm}))
        return "survival"

    def _choose_metrics(self, taken: set[int | None], totals: bool) -> None:
        sample, names = self._sample, self._sample.names
        taken |= {place for place, _ in unit_columns(names) if not sample.is_binary(place)}
        free = [at for at in sample.places if at not in taken and not suggests(names[at], "key")]
        numeric = [at for at in free if sample.numbers(at) is not None and not sample.is_time(at)]
        words = [
            at for at in free if at not in numeric and 2 <= len(sample.counts(at)) <= _MOST_ARMS
        ]
        self._metrics = numeric + words
        if totals:
            spreads = {kind: self._named(kind) for kind in ("variance", "sd")}
            numeric = [at for at in numeric if at not in spreads.values()]
            # A rate beside its successes is the same metric again, and amounts need a variance.
            plain = [at for at in numeric if not suggests(names[at], "rate")]
            numeric = [at for at in plain if not suggests(names[at], "amount")] or numeric
        if self._family is not None:
            if any(place is not None for place in self._read):
                return
            numeric = numeric[:1]
        likely = [
            at for at in numeric if any(suggests(names[at], k) for k in ("outcome", "amount"))
        ]
        likely = [at for at in likely if not suggests(names[at], "before")]
        numeric = [at for at in numeric if len(sample.counts(at)) > 1] or numeric
        chosen = (likely or numeric)[:_MOST_CHOSEN] or [
            at for at in words if suggests(names[at], "event") or suggests(names[at], "outcome")
        ]
        self._guess(metric=tuple(names[place] for place in chosen))

    def _combine_rows(self, unit: int) -> None:
        """A rule for each metric that varies within a unit, where its kind suggests one."""
        sample, rules, zeros = self._sample, [], []
        for place in {self._place(name) for name in self._options.metric} | self._read:
            if place is None or place not in sample.places:
                continue
            seen, name = defaultdict(set), sample.names[place]
            for key, text in zip(sample.texts(unit), sample.texts(place), strict=True):
                seen[key].add(text)
            if all(len(texts) == 1 for texts in seen.values()):
                continue
            if sample.is_binary(place) or sample.numbers(place) is None:
                rules.append(f"{name}=any")
            elif suggests(name, "additive"):
                rules.append(f"{name}=sum")
            else:
                continue
            # In a log, a blank is an event of another kind.
            values = sample.numbers(place)
            zeros += [f"{name}=zero"] * (values is not None and bool(np.isnan(values).any()))
        self._guess(per_unit=tuple(sorted(rules)), blank=tuple(sorted(zeros)))
