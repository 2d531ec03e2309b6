"""The group-sequential rule: a few analyses, spending boundaries and α passed between endpoints.

Lan and DeMets (1983) for the boundaries, and Maurer and Bretz (2013) for the graph.
"""

import copy
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from seqgap.engine.arrays import Bools, Codes, Floats, Ints, State, number
from seqgap.engine.data.sources import Arrival
from seqgap.engine.evidence import Evidence
from seqgap.engine.family import Family, Sample
from seqgap.engine.look import ORDINARY, Look
from seqgap.engine.models.base import Needs
from seqgap.engine.models.one_stream import Normal
from seqgap.engine.rules.analyses import MOST_ANALYSES, Analyses
from seqgap.engine.rules.base import REASONS, Decision, Rule
from seqgap.engine.rules.graph import Graph
from seqgap.engine.scan.safe_region import SafeRegion
from seqgap.engine.statistics.risk_sets import RiskSets
from seqgap.engine.statistics.totals import COUNT, UNITS, VARIANCE
from seqgap.engine.verdicts import DIRECTIONS, REJECTED, Verdicts
from seqgap.errors import Conflict, invalid

if TYPE_CHECKING:
    from seqgap.design import GroupSequential, Hypothesis


class GroupSequentialRule(Rule):
    """Its one score is z, signed so that the alternative, or the upper one, is positive.

    `shown` has each hypothesis's analyses up to its rejection, and `sample` the data of the last
    of those. `analyses` goes on after a rejection, so that no refusal can betray one.
    """

    takes_events = False
    tells_direction = True

    def __init__(
        self, procedure: "GroupSequential", hypotheses: Sequence["Hypothesis"], family: Family
    ) -> None:
        self.family, size = family, family.size
        self.graph = Graph.of(hypotheses, procedure.alpha)
        self.initial_levels, self.reachable = self.graph.levels, self.graph.reachable()
        two_sided = ~np.isnan(family.second)
        self._sign = np.where(two_sided, 1.0, np.sign(family.alternative - family.null))
        self.analyses = [
            Analyses(each.planned or 1, 1 + both, procedure.spending)
            for each, both in zip(hypotheses, two_sided.tolist(), strict=True)
        ]
        self.shown = list(self.analyses)
        # A level stays as it was at a rejection. `gained[j, k]` is what j got from k.
        self.levels, self.gained = self.graph.levels.copy(), np.zeros((size, size))
        self.rejected = np.zeros(size, np.bool_)
        self._tables = np.zeros((2, UNITS + 1, size))
        self._risk_sets = np.full(size, RiskSets(np.zeros((4, 0))), object)
        exact = all(isinstance(model, Normal) for model in family.models)
        self.guarantee = {
            "kind": "exact" if exact else "asymptotic",
            "error_rate": "fwer",
            "type_1": procedure.alpha,
            "type_2": 1.0,
        }

    def thresholds(self) -> dict[str, float | None]:
        return dict.fromkeys("abcd")

    def sample(self, hypotheses: Ints) -> Sample:
        treatment, control = self._tables[..., hypotheses]
        return Sample(hypotheses, treatment, control, self._risk_sets[hypotheses])

    @np.errstate(all="ignore")
    def scores(self, sample: Sample, ceiling: Floats | None = None) -> Floats:
        z = np.empty(sample.treatment.shape[1:])
        for model, places, arms in self.family.arms(*sample):
            z[..., places] = model.z(arms, self.family.null[sample.hypotheses[places]])
        return (z * self._sign[sample.hypotheses])[None]

    def current_scores(self, evidence: Evidence) -> Floats:
        return np.array([[each.z[-1] if each.z else 0.0 for each in self.shown]])

    def directions(self, scores: Floats) -> Codes:
        return np.asarray(np.where(scores[0] < 0, -self._sign, self._sign), np.int8)

    def admit(self, arrival: Arrival, evidence: Evidence) -> None:
        family = self.family
        own, other = (np.isin(arm, arrival.streams) for arm in (family.treatment, family.control))
        if (own != other).any():
            j = int((own != other).argmax())
            absent = family.streams[family.control[j] if own[j] else family.treatment[j]]
            raise invalid(
                f"/{arrival.field}",
                f"an analysis of {family.ids[j]!r} needs both its arms, and the stream {absent!r} "
                "is missing; send them in one request",
                "missing_arm",
            )
        totals = evidence.totals.copy()
        totals[:, arrival.streams] = arrival.totals
        for j, _, _ in self._growing(arrival, totals):
            if len(self.analyses[j].z) >= MOST_ANALYSES:
                raise Conflict(
                    "too_many_analyses",
                    f"{family.ids[j]!r} has had {MOST_ANALYSES} analyses, the most that a trial "
                    'allows. To make the last one final, send its data again with "final": true',
                )

    @np.errstate(all="ignore")
    def analyse(self, arrival: Arrival, evidence: Evidence) -> None:
        for j, observations, information in self._growing(arrival, evidence.totals):
            if evidence.held[j]:
                continue
            sample = evidence.sample(np.array([j]))
            z = float(self.scores(sample)[0, 0])
            model, _, arms = next(self.family.arms(*sample))
            estimate = float(model.estimate(arms)[0])
            self.analyses[j] = self.analyses[j].adding(observations, information, z, estimate)
            if not self.rejected[j]:
                self._tables[:, : len(sample.treatment), [j]] = sample.treatment, sample.control
                if sample.risk_sets is not None and sample.risk_sets[0] is not None:
                    self._risk_sets[j] = sample.risk_sets[0]
        for j in self._named(arrival):
            if arrival.final:
                self.analyses[j] = self.analyses[j]._replace(ended=True)
            if not self.rejected[j]:
                self.shown[j] = self.analyses[j]

    def _named(self, arrival: Arrival) -> list[int]:
        return np.flatnonzero(np.isin(self.family.treatment, arrival.streams)).tolist()

    def _growing(self, arrival: Arrival, totals: Floats) -> Iterator[tuple[int, float, float]]:
        """The hypotheses whose observations and information are higher in `totals`, with those."""
        family = self.family
        for j in self._named(arrival):
            own, other = family.treatment[j], family.control[j]
            n = information = float(totals[COUNT, own] + totals[COUNT, other] * (own != other))
            if n and family.needs[Needs.ESTIMATES][own]:
                information = float(1 / totals[VARIANCE, own])
            if self.analyses[j].would_add(n, information):
                yield j, n, information

    def decide(
        self, scores: Floats, verdicts: Codes, look: Look = ORDINARY, sample: Sample | None = None
    ) -> Decision:
        """From the analyses that this rule has noted, so for one trial at a time."""
        graph, new = self.graph, np.zeros(len(verdicts), np.bool_)
        while (crossing := self._crossing(graph, ~self.rejected & ~new)).any():
            new |= crossing
            for j in np.flatnonzero(crossing).tolist():
                graph = graph.without(j)
        done, reason = self.rejected | new, None
        if (done | [each.ended for each in self.analyses]).all():
            reason = "all_decided" if done.all() else "final_analysis"
        code = np.array(REASONS.index(reason), np.int8)
        return Decision(new * np.int8(REJECTED), code, self.directions(scores) * new)

    def _crossing(self, graph: Graph, among: Bools) -> Bools:
        pairs = zip(among.tolist(), self.shown, graph.levels.tolist(), strict=True)
        return np.array([chosen and each.crosses(level) for chosen, each, level in pairs])

    def note_verdicts(self, hypotheses: Ints) -> None:
        """Pass the levels on in the order of crossing, which fixes the level at rejection."""
        waiting = np.isin(self.family.everyone, hypotheses)
        while waiting.any():
            crossing = self._crossing(self.graph, waiting)
            # A recorded verdict stands even if today's arithmetic would not give it.
            crossing = crossing if crossing.any() else waiting
            self.rejected |= crossing
            for j in np.flatnonzero(crossing).tolist():
                before, self.graph = self.graph.levels, self.graph.without(j)
                self.gained[:, j] = (self.graph.levels - before) * ~self.rejected
            self.levels = np.where(self.rejected, self.levels, self.graph.levels)
            waiting = waiting & ~crossing

    def latest_boundaries(self) -> Floats:
        """Of each hypothesis's last shown analysis; infinite where there is none."""
        pairs = zip(self.shown, self.levels.tolist(), strict=True)
        return np.array([each.boundaries(level)[-1] if each.z else np.inf for each, level in pairs])

    def safe_region(self, scores: Floats, verdicts: Codes) -> SafeRegion:
        # A trial takes no events, so nothing is ever checked against this.
        return SafeRegion(*scores.shape)

    def distances(self, scores: Floats, verdicts: Codes) -> Floats:
        distances: Floats = np.abs(self.latest_boundaries() - np.abs(scores[0]))
        return distances

    def details(self, evidence: Evidence, verdicts: Verdicts, chosen: Ints) -> list[dict[str, Any]]:
        return [
            self._details(j) | {"direction": DIRECTIONS[verdicts.direction[j]]}
            for j in chosen.tolist()
        ]

    def _details(self, j: int) -> dict[str, Any]:
        shown, level = self.shown[j], float(self.levels[j])
        boundaries = shown.boundaries(level).tolist()
        columns = shown.observations, shown.fractions, shown.estimates, shown.z, boundaries
        analyses = [
            {
                "observations": int(n),
                "information_fraction": fraction,
                "estimate": number(estimate),
                "z": z,
                "boundary": number(boundary),
                "p_value": shown.p_value(z),
                "final": shown.ended and n == shown.observations[-1],
            }
            for n, fraction, estimate, z, boundary in zip(*columns, strict=True)
        ]
        latest = analyses[-1] if analyses else {}
        sources = np.flatnonzero(self.gained[j] > 0).tolist()
        return {name: latest.get(name) for name in _LATEST} | {
            "level": level,
            "initial_level": float(self.initial_levels[j]),
            "level_from": {self.family.ids[k]: float(self.gained[j, k]) for k in sources},
            "analyses": analyses,
            "conditional_power": self._conditional_power(j),
        }

    @np.errstate(all="ignore")
    def _conditional_power(self, j: int) -> dict[str, float] | None:
        family, shown, level = self.family, self.shown[j], float(self.levels[j])
        if self.rejected[j] or shown.ended or not shown.z:
            return None
        z, alternative = shown.z[-1], family.alternative[[j]]
        if shown.sides == 2:
            z, alternative = abs(z), family.second[[j]] if z >= 0 else alternative
        model, _, arms = next(family.arms(*self.sample(np.array([j]))))
        variance = model.information(arms, family.null[[j]], alternative)
        return {
            "alternative": shown.conditional_power(level, float(np.sqrt(np.fmax(variance[0], 0)))),
            "trend": shown.conditional_power(level, z),
        }

    def state(self) -> State:
        rows = [
            np.array([each.observations, each.information, each.z, each.estimates])
            for each in self.analyses
        ]
        counts = [each.counts for each in self._risk_sets]
        sizes = [
            (len(every.z), every.ended, len(shown.z), shown.ended, risk.shape[1], rejected)
            for every, shown, risk, rejected in zip(
                self.analyses, self.shown, counts, self.rejected, strict=True
            )
        ]
        return {
            "trial_analyses": np.hstack(rows),
            "trial_sizes": np.array(sizes, np.intp),
            "trial_levels": np.array([self.levels, self.graph.levels]),
            "trial_graph": np.array([self.graph.shares, self.gained]),
            "trial_tables": self._tables,
            "trial_risk_sets": np.hstack(counts),
        }

    def restore(self, state: State) -> None:
        self.levels, levels = state["trial_levels"].copy()
        shares, self.gained = state["trial_graph"].copy()
        self.graph, self._tables = Graph(levels, shares), state["trial_tables"].copy()
        sizes = state["trial_sizes"]
        self.rejected = sizes[:, 5] > 0
        rows = np.split(state["trial_analyses"], sizes[:-1, 0].cumsum(), axis=1)
        counts = np.split(state["trial_risk_sets"], sizes[:-1, 4].cumsum(), axis=1)
        for j, (size, ended, shown, shown_ended, _, _) in enumerate(sizes.tolist()):
            for kept, end, final in (self.analyses, size, ended), (self.shown, shown, shown_ended):
                n, information, z, estimates = map(tuple, rows[j][:, :end].tolist())
                kept[j] = kept[j]._replace(
                    observations=n,
                    information=information,
                    z=z,
                    estimates=estimates,
                    ended=bool(final),
                )
            self._risk_sets[j] = RiskSets(counts[j])

    def frozen(self) -> Rule:
        frozen = copy.copy(self)
        for name in ("analyses", "shown", "gained", "rejected", "_tables", "_risk_sets"):
            setattr(frozen, name, getattr(self, name).copy())
        return frozen


_LATEST = ("z", "boundary", "p_value", "information_fraction")
