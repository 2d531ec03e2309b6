"""A session's hypotheses as its page lists them, from a frozen engine. Give it a thread."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Field

from seqgap import limits
from seqgap.engine.arrays import Floats, Ints
from seqgap.engine.engine import Engine
from seqgap.engine.results import reports
from seqgap.engine.verdicts import ACCEPTED, CODES, REJECTED, UNDECIDED
from seqgap.files.export import csv_lines
from seqgap.schema import Name
from seqgap.web.display import outcomes, scorecard
from seqgap.web.display.advice import Answer
from seqgap.web.display.measures import Measure
from seqgap.web.sessions.recommendation import can_recommend, recommendation

ROWS, PRINTED_ROWS = 25, 1_000
_LISTED_AS_REGISTERED = 12
_NAMED, _STREAMS_NAMED = 3, 8
# Intervals are costly, so in a larger family harm is sought among this many at each extreme.
_EXAMINED = 150
_COLUMNS = (
    *("id", "verdict", "estimate", "lower", "upper", "model", "scale", "weight", "llr"),
    *("weighted_llr", "observations", "decided_at", "held", "stream", "control", "needs_data"),
    *("outcome", "treatment_count", "treatment_mean", "control_count", "control_mean"),
    "standard_error",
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
    def __init__(self, engine: Engine) -> None:
        self._engine, self._running = engine, engine.reason is None
        self._family, self._verdict = engine.family, engine.verdicts.verdict
        self._x = engine.evidence.weighted_llr

    def page(self, view: View) -> dict[str, Any]:
        order = self._order(view)
        size = PRINTED_ROWS if view.print else ROWS
        pages = max(math.ceil(len(order) / size), 1)
        start = (min(view.page or 1, pages) - 1) * size
        items = self.items(order[start : start + size])
        return {
            "items": items,
            "panels": scorecard.panels(items),
            "pager": {
                "total": len(order),
                "start": start,
                "page": start // size + 1,
                "pages": pages,
            },
            "findings": self._findings(),
            "needed": self._needed(),
            "answer": self._answer(),
        }

    def items(self, chosen: Ints) -> list[dict[str, Any]]:
        """The API's details of the hypotheses at the indices `chosen`, and how each reads."""
        items = reports.hypotheses(self._engine, chosen)
        for j, item in zip(chosen.tolist(), items, strict=True):
            given, undecided = self._engine.design.hypotheses[j], item["verdict"] == "undecided"
            measure = Measure.of(given.model)
            if item.get("analyses"):
                # A trial's interval and z are those of an analysis, and later data are not in them.
                item["estimate"] = item["analyses"][-1]["estimate"]
            item |= {
                "model": given.model,
                "measure": measure,
                "better": given.better,
                "outcome": outcomes.outcome(item, measure, given.better),
                "side": outcomes.side_shown(item, measure),
                "stream": given.stream,
                "control": given.control,
                "at_verdict": None if undecided else self._at_verdict(j),
                "needs_data": undecided and self._running,
            }
        return items

    def _at_verdict(self, j: int) -> dict[str, float]:
        """The evidence that decided a hypothesis. Its present evidence has moved on since."""
        verdicts, names = self._engine.verdicts, ("weighted_llr", *self._engine.rule.charted)
        values = [float(verdicts.x[j]), *verdicts.scores[:, j].tolist()]
        return dict(zip(names, values, strict=True))

    def csv(self) -> bytes:
        return "".join(csv_lines(_COLUMNS, self._csv_rows())).encode("utf-8-sig")

    def _csv_rows(self) -> Iterator[list[object]]:
        for start in range(0, self._family.size, PRINTED_ROWS):
            for item in self.items(self._family.everyone[start : start + PRINTED_ROWS]):
                model = vars(item["model"])
                item |= item["interval"] | {"model": model["type"], "scale": model.get("scale")}
                for arm, figures in item["arms"].items():
                    item |= {f"{arm}_{name}": value for name, value in (figures or {}).items()}
                yield [item.get(name) for name in _COLUMNS]

    def _answer(self) -> Answer | None:
        design = self._engine.design
        if not (self._engine.observations and can_recommend(design)):
            return None
        return recommendation(self.items(self._family.everyone), self._running)

    def _findings(self) -> dict[str, dict[str, Any]]:
        """For each outcome but "undecided": how many have it, and the first few."""
        examined = self._family.everyone
        if len(examined) > 2 * _EXAMINED:
            order = self._x.argsort(kind="stable")
            examined = np.union1d(order[:_EXAMINED], order[-_EXAMINED:])
        found: dict[str, dict[str, Any]] = defaultdict(lambda: {"named": [], "total": 0})
        for item in self.items(examined):
            found[item["outcome"]]["total"] += 1
            found[item["outcome"]]["named"].append(item)
        others = np.delete(self._verdict, examined)
        for verdict, kinds in (
            (REJECTED, ("found", "better", "within_margin")),
            (ACCEPTED, ("ruled_out", "margin_not_met")),
        ):
            if count := int(np.count_nonzero(others == verdict)):
                alike = [kind for kind in kinds if kind in found]
                found[alike[0] if len(alike) == 1 else kinds[0]]["total"] += count
        found.pop("undecided", None)
        return {kind: each | {"named": each["named"][:_NAMED]} for kind, each in found.items()}

    def _needed(self) -> dict[str, Any]:
        """The streams that undecided hypotheses read."""
        family, chosen = self._family, (self._verdict == UNDECIDED) & self._running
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
        if view.sort or family.size > _LISTED_AS_REGISTERED:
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
        for model, places, arms in self._family.arms(*self._engine.evidence.sample(everyone)):
            estimates[places] = model.estimate(arms)
        return np.where(np.isfinite(estimates), estimates, np.nan)
