"""Chooses how a table is read, from its header, the options and the design."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from seqgap.design import Design
from seqgap.engine.family import Family
from seqgap.engine.models.base import Needs
from seqgap.files import unused
from seqgap.files.arms import treatments_of
from seqgap.files.comparison import Comparison, Measure
from seqgap.files.content import Content
from seqgap.files.events import Events
from seqgap.files.hidden_totals import question_rows
from seqgap.files.layout import Layout, choose_layout, kind_of
from seqgap.files.looks import Looks
from seqgap.files.options import refusal, shown
from seqgap.files.pivot import PlainGrid
from seqgap.files.pooling import SUMMARY, blank_summaries, cells_of, pooled
from seqgap.files.readers.grid import fold
from seqgap.files.rows import Rows
from seqgap.files.sample import Sample
from seqgap.files.spool import Spool
from seqgap.files.subjects import Cut, is_adam
from seqgap.files.summary_table import SummaryTable
from seqgap.files.totals import Totals


class Reading:
    """A table's checked `content`, with the design, which a `Comparison` builds on the way.

    `arms` names each stream's arm, and `figures` gives its size and mean.
    """

    def __init__(self, rows: Rows, plan: Design | Comparison, scratch: Path) -> None:
        self._rows, self._plan, self._scratch = rows, plan, scratch
        self._given = Family(plan.hypotheses) if isinstance(plan, Design) else None
        self.streams = self._given.streams if self._given else []
        self.totals: Totals | None = None
        self.kind = self._kind()
        unused.check_layout(self.kind, rows.options)
        unused.check_design(self.kind, plan, rows.options)
        read = {"subjects": self._subjects, "totals": self._totals, "summaries": self._summaries}
        self.content, layout, measures = read.get(self.kind, self._events)()
        if isinstance(plan, Comparison):
            plan = plan.design(self._treatments, dict(zip(self._metrics, measures, strict=True)))
        self.design, self.family = plan, self._given or Family(plan.hypotheses)
        self.figures = self.content.check(self.family)
        if isinstance(self.content, Events) and unused.takes_no_events(plan):
            self.content = self._as_one_look(self.content)
            self.content.check(self.family)
        self.arms = [name.rpartition("/")[0] or name for name in self.streams]
        if len(layout.keys) == 1 and rows.options.arm is not None:
            for arm, streams in layout.routes.items():
                for stream in (each for each in streams if each >= 0):
                    self.arms[stream] = arm

    def _kind(self) -> str:
        header, options, plan = self._rows.header, self._rows.options, self._plan
        if isinstance(plan, Comparison):
            if options.layout not in (None, "arms"):
                raise refusal(f"--layout {options.layout} needs a design file. Leave it out.")
            if plan.hazard_ratio is not None:
                return "subjects"
            if is_adam(header) and not options.layout and "aval" in map(fold, options.metric):
                raise refusal(
                    "this is a table of times to an event, and the mean of 'AVAL' would ignore "
                    "who is censored. Give --hazard-ratio in place of the metric and its size."
                )
            return "totals" if options.count_column or options.totals else "arms"
        survival = self._given.needs[Needs.SUBJECTS] if self._given else np.zeros(1, np.bool_)
        named = options.follow_up_column or options.event_column or is_adam(header)
        plain = header.find("time") is not None and header.find("event") is not None
        if not options.layout and (survival.all() or (survival.any() and (named or plain))):
            return "subjects"
        return kind_of(header, self.streams, options)

    def _name_streams(self, metrics: list[str], counts: int | None = None) -> None:
        """With no design, the table's arms give the streams."""
        if isinstance(self._plan, Comparison):
            self._treatments = treatments_of(self._rows, self._plan.control, counts)
            self._metrics, self.streams = metrics, self._plan.streams(self._treatments, metrics)

    def _layout(self) -> Layout:
        return choose_layout(self._rows.header, self.streams, self._rows.options, self.kind)

    def _events(self) -> tuple[Content, Layout, list[Measure]]:
        rows = self._rows
        self._name_streams(list(rows.options.metric))
        layout, sample = self._layout(), Sample(rows)
        if self.kind != "wide" and not (rows.options.layout or rows.options.id_column):
            question_rows(sample, layout, rows.report)
        events = Events(rows, layout, sample, self.streams, self._given, self._scratch)
        return events, layout, [] if self._given else events.measures()

    def _summaries(self) -> tuple[Content, Layout, list[Measure]]:
        layout, family = self._layout(), self._given
        assert family is not None  # a comparison never has this layout
        return SummaryTable(self._rows, layout, family, self._scratch).looks(), layout, []

    def _totals(self) -> tuple[Content, Layout, list[Measure]]:
        rows, sample = self._rows, Sample(self._rows)
        header, options = rows.header, rows.options
        count = header.need(options.column("count"), "Name the count with --count-column")
        named = (options.arm, options.column("stream"), options.time, options.look_column)
        labels = {place for name in named if name and (place := header.find(name)) is not None}
        metrics = {header.find(name) for name in options.metric}
        labels |= set(sample.labels({count, *metrics}))
        names = {fold(part) for each in self.streams for part in (each, *each.split("/"))}
        if isinstance(self._plan, Comparison):
            names = set(map(fold, (self._plan.control, *options.treatment)))
        grid = PlainGrid(rows, range(len(header.names)), labels, names)
        self._rows = rows = Rows(grid, replace(options, skip_row=()), rows.report, lambda _: None)
        self._name_streams(list(options.metric), count)
        layout = self._layout()
        if layout.time is None:
            taken = {*layout.keys, *layout.values, *layout.figures.values()}
            layout = layout._replace(time=Sample(rows).period_column(taken))
        self.totals = Totals(rows, layout, self._given)
        return self.totals.looks(self._scratch), layout, self.totals.measures()

    def _subjects(self) -> tuple[Content, Layout, list[Measure]]:
        cut = Cut(self._rows, self._given, self._scratch)
        self._name_streams(cut.endpoints())
        layout = cut.layout(self.streams)
        cut.route(layout)
        measure = Measure(False, False, {"stratified": bool(self._rows.options.stratum_column)})
        return cut, layout, [measure] * len(cut.endpoints())

    def _as_one_look(self, events: Events) -> Looks:
        """A design that counts its looks takes a table of single values as one of them."""
        total = blank_summaries(0)
        for records in events.spool.chunks():
            batch, units = events.batch(records), blank_summaries(len(records))
            units["row"], units["stream"], units["count"] = records["row"], batch.streams, 1
            units["mean"] = np.fmin(batch.values, self.family.cap[batch.streams])
            for column in (batch.covariates, batch.denominators):
                if column is not None:
                    units["x_mean"] = np.fmax(units["x_mean"], column)
            if events.strata is not None:
                units["stratum"] = events.strata.for_streams(records["stratum"], batch.streams)
            both = np.concatenate([total, units])
            total = pooled(both, cells_of(both))
        spool = Spool(self._scratch / "look", SUMMARY)
        spool.append(total[np.argsort(total["row"], kind="stable")])
        name = shown(self.design.procedure.type)
        counts = "has max_looks" if self.design.max_looks else f"is {name}"
        self._rows.report.say(f"The whole table is one look, as the design {counts}.")
        return Looks(spool, [], events.strata, self._rows.options)
