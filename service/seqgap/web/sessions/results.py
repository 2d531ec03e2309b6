"""What an unblinded page shows, picked from a frozen engine. It blocks: give it a thread."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Field

from seqgap import limits
from seqgap.engine.arrays import Bools, Floats, Ints
from seqgap.engine.engine import Engine
from seqgap.engine.results import reports
from seqgap.engine.verdicts import ACCEPTED, CODES, REJECTED, UNDECIDED, VERDICTS
from seqgap.files.export import csv_lines
from seqgap.schema import Name
from seqgap.web.display import charts
from seqgap.web.display.words import Measure

ROWS, PRINTED_ROWS = 25, 1_000
_CHARTED_WHOLE, _CHARTED_ON_EACH_SIDE = 12, 4
_NAMED, _STREAMS_NAMED = 3, 8
_COLUMNS = (
    *("id", "verdict", "estimate", "lower", "upper", "model", "scale", "weight", "llr"),
    *("weighted_llr", "observations", "decided_at", "held", "stream", "control", "needs_data"),
)


class View(BaseModel):
    """The query of a session's page."""

    sort: (
        Literal["name", "verdict", "estimate", "evidence", "weight", "observations", "decided"]
        | None
    ) = None
    reverse: bool = False
    verdict: Literal["rejected", "accepted", "undecided"] | None = None
    find: Name | None = None
    page: Annotated[int, Field(ge=1, le=limits.HYPOTHESES)] | None = None
    chart: Name | None = None
    print: bool = False


class Results:
    def __init__(self, engine: Engine, running: bool) -> None:
        self._engine, self._running = engine, running
        self._family, self._verdict = engine.family, engine.verdicts.verdict
        self._x, rule = engine.evidence.weighted_llr, engine.rule
        # A joint gap-intersection test stops on its gaps as a whole, and those have their own
        # charts. Otherwise the gaps move the boundaries that each hypothesis must cross.
        fixed = not (engine.per_stream or rule.is_gap)
        self._rule = dataclasses.replace(rule, c=None, d=None) if fixed else rule
        self._stops_on_gap = rule.is_gap and not engine.per_stream
        self._leaning = self._rule.verdicts(self._x)

    def page(self, view: View) -> dict[str, Any]:
        order = self._order(view)
        size = PRINTED_ROWS if view.print else ROWS
        pages = max(math.ceil(len(order) / size), 1)
        start = (min(view.page or 1, pages) - 1) * size
        undecided = self._verdict == UNDECIDED
        between = undecided & (self._leaning == UNDECIDED)
        table = {"items": self._items(order[start : start + size]), "total": len(order)}
        return {
            "table": table | {"start": start, "page": start // size + 1, "pages": pages},
            "found": self._items(np.flatnonzero(self._verdict == REJECTED)[:_NAMED]),
            "ruled_out": self._items(np.flatnonzero(self._verdict == ACCEPTED)[:_NAMED]),
            "past": int(np.count_nonzero(undecided & ~between)),
            "needed": self._streams(undecided & self._running),
            "awaited": self._streams(between & self._running),
            "charts": self._charts(view.chart) if self._engine.observations else None,
        }

    def csv(self) -> bytes:
        return "".join(csv_lines(_COLUMNS, self._csv_rows())).encode("utf-8-sig")

    def _csv_rows(self) -> Iterator[list[object]]:
        for start in range(0, self._family.size, PRINTED_ROWS):
            for item in self._items(self._family.everyone[start : start + PRINTED_ROWS]):
                model = vars(item["model"])
                item |= item["interval"] | {"model": model["type"], "scale": model.get("scale")}
                yield [item[name] for name in _COLUMNS]

    def _items(self, chosen: Ints) -> list[dict[str, Any]]:
        items = reports.hypotheses(self._engine, chosen)
        for j, item in zip(chosen.tolist(), items, strict=True):
            given, undecided = self._engine.design.hypotheses[j], item["verdict"] == "undecided"
            leaning = int(self._leaning[j]) if undecided and self._running else UNDECIDED
            item |= {
                "model": given.model,
                "measure": Measure.of(given.model),
                "stream": given.stream,
                "control": given.control,
                "at_verdict": None if undecided else float(self._engine.verdicts.x[j]),
                "needs_data": undecided and self._running,
                "leaning": VERDICTS[leaning] if leaning else None,
            }
        return items

    def _streams(self, chosen: Bools) -> dict[str, Any]:
        family = self._family
        streams = np.union1d(family.treatment[chosen], family.control[chosen])
        names = [family.streams[each] for each in streams[:_STREAMS_NAMED].tolist()]
        return {"names": names, "total": len(streams)}

    def _order(self, view: View) -> Ints:
        family, order = self._family, self._family.everyone
        if view.verdict:
            order = order[self._verdict == CODES[view.verdict]]
        if view.find:
            part = view.find.casefold()
            order = order[[part in family.ids[j].casefold() for j in order.tolist()]]
        if view.sort == "name":
            names = sorted(order.tolist(), key=lambda j: family.ids[j].casefold())
            return np.array(names[::-1] if view.reverse else names, np.intp)
        if view.sort or family.size > _CHARTED_WHOLE:
            # Largest first, ties by evidence, and those without a value last either way.
            sign, key = 1 if view.reverse else -1, self._key(view.sort or "verdict")
            order = order[np.lexsort((sign * self._x[order], sign * key[order]))]
        return order

    def _key(self, sort: str) -> Floats:
        engine, family = self._engine, self._family
        if sort == "estimate":
            return self._estimates()
        if sort == "observations":
            return engine.evidence.observations
        if sort == "decided":
            return np.where(self._verdict == UNDECIDED, np.nan, engine.verdicts.decided_at)
        if sort == "verdict":
            return np.select([self._verdict == REJECTED, self._verdict == ACCEPTED], [1.0, -1.0])
        return family.weights if sort == "weight" else self._x

    @np.errstate(all="ignore")
    def _estimates(self) -> Floats:
        """Without their intervals, which take far longer."""
        everyone, estimates = self._family.everyone, np.empty(self._family.size)
        tables = self._engine.evidence.tables(everyone)
        for model, places, arms in self._family.arms(everyone, *tables):
            estimates[places] = model.estimate(arms)
        return np.where(np.isfinite(estimates), estimates, np.nan)

    def _charts(self, extra: str | None) -> dict[str, Any]:
        engine, ids = self._engine, self._family.ids
        chosen = self._family.everyone if len(ids) <= _CHARTED_WHOLE else self._nearest()
        nearest = len(chosen)
        if extra in ids:
            chosen = np.union1d(chosen, [ids.index(extra)])
        history = reports.history(engine, [ids[j] for j in chosen.tolist()])
        thresholds, bounds = history["thresholds"], self._boundaries()
        return {
            "count": len(chosen),
            "added": len(chosen) - nearest,
            "near": "the gap" if self._stops_on_gap else "a boundary",
            "weighted": bool(np.ptp(self._family.weights)),
            "moving": self._rule.has_count_prior,
            "evidence": charts.evidence(history["series"], bounds, engine.design.min_observations),
            "gaps": [charts.gap(each, thresholds[each["threshold"]]) for each in history["gaps"]],
            "estimates": charts.estimates(self._items(chosen)),
        }

    def _nearest(self) -> Ints:
        """Some for each boundary: of thousands, the very nearest would all lie on one point."""
        if self._stops_on_gap:
            cut, side = self._rule.lower, _CHARTED_ON_EACH_SIDE
            return np.sort((-self._x).argsort(kind="stable")[max(cut - side, 0) : cut + side])
        decided = self._verdict != UNDECIDED
        sides = [
            np.lexsort((np.abs(self._x - boundary), decided))[:_CHARTED_ON_EACH_SIDE]
            for boundary in self._rule.boundaries(self._x)
        ]
        return np.union1d(*sides)

    def _boundaries(self) -> charts.Boundaries:
        times, x = reports.looks(self._engine)
        accept, reject = self._rule.boundaries(x)
        return charts.Boundaries(times, accept.tolist(), reject.tolist())
