"""A session under the paper's rules or the stepwise rule, one look at a time."""

import math
from collections import Counter, deque

from tests.support.reference.data import Arm
from tests.support.reference.models import held, llr, log_ratio, parameters
from tests.support.reference.stepwise import Side
from tests.support.reference.thresholds import rescale, signal_range, thresholds

INF = math.inf


class Reference:
    """A session. `post` takes the body of a request with data; `{}` closes."""

    def __init__(self, design):
        self.design = design
        self.procedure = design.get("procedure", {})
        listed = design["hypotheses"]
        self.ids = [h["id"] for h in listed]
        self.models = [h.get("model") or design["model"] for h in listed]
        self.reads = [
            [h.get("stream", h["id"]), *([h["control"]] if "control" in h else [])] for h in listed
        ]
        readers = Counter(name for names in self.reads for name in names)
        self.arms = {name: Arm() for name in readers}
        self.model_of = {
            name: model
            for names, model in zip(self.reads, self.models, strict=True)
            for name in names
        }
        self.queues = {name: deque() for name in readers}
        weights = [h.get("weight", 1) for h in listed]
        self.log_weights = [math.log(weight) for weight in rescale(weights)]
        self.low, self.high = signal_range(self.procedure, len(listed))
        two_sided = any(isinstance(model.get("alternative"), list) for model in self.models)
        self.thresholds = thresholds(self.procedure, weights, two_sided, max(readers.values()) > 1)
        self.lockstep = design.get("sampling") == "lockstep"
        self.f = [held] * len(listed)
        self.llr = [0.0] * len(listed)
        self.verdicts = ["undecided"] * len(listed)
        self.decided_at = [None] * len(listed)
        self.observations = self.rounds = self.requests = self.looks = 0
        self.reason = None
        self.changed = set()

    def post(self, body):
        """Apply one request, and return how many of its values entered the evidence."""
        self.requests += 1
        if self.reason:
            return 0
        if "summaries" in body or "subjects" in body:
            return self.summarize(body.get("summaries", []), body.get("subjects", []))
        if "events" in body:
            steps = [[(event["stream"], event)] for event in body["events"]]
        elif "by_stream" in body:
            lists = body["by_stream"]
            steps = [
                [(name, {"value": values[i]}) for name, values in lists.items() if i < len(values)]
                for i in range(max(map(len, lists.values())))
            ]
        else:
            self.end("closed")
            return 0
        return self.in_lockstep(steps) if self.lockstep else self.as_arrived(steps)

    def as_arrived(self, steps):
        before = self.observations
        for step in steps:
            for name, event in step:
                self.use(name, event)
            self.look()
            if self.reason:
                break
        return self.observations - before

    def in_lockstep(self, steps):
        for step in steps:
            for name, event in step:
                self.queues[name].append((event, self.requests))
        used = 0
        while not self.reason:
            active = {name for j in self.undecided() for name in self.reads[j]}
            if not all(self.queues[name] for name in active):
                break
            for name in active:
                event, request = self.queues[name].popleft()
                self.use(name, event)
                used += request == self.requests
            self.rounds += 1
            self.look()
        return used

    def summarize(self, summaries, subjects):
        before = self.known()
        for summary in summaries:
            self.arms[summary["stream"]].replace(summary)
        for name in {each["stream"] for each in subjects}:
            self.arms[name].cut([each for each in subjects if each["stream"] == name])
        self.changed.update(each["stream"] for each in summaries + subjects)
        self.looks += self.known() != before
        self.observations = sum(arm.n for arm in self.arms.values())
        self.look()
        return len(summaries + subjects)

    def known(self):
        return [(arm.n, sorted(map(str, arm.subjects))) for arm in self.arms.values()]

    def use(self, name, event):
        self.arms[name].add(event, self.model_of[name])
        self.changed.add(name)
        self.observations += 1

    def undecided(self):
        return [j for j, verdict in enumerate(self.verdicts) if verdict == "undecided"]

    def decide(self, j, verdict):
        self.verdicts[j], self.decided_at[j] = verdict, self.observations

    def ranked(self):
        """x, and x sorted downwards with x(0) = +inf and x(J+1) = -inf."""
        x = [value + shift for value, shift in zip(self.llr, self.log_weights, strict=True)]
        return x, [INF, *sorted(x, reverse=True), -INF]

    def too_early(self):
        return self.observations < self.design.get("min_observations", 0)

    def look(self):
        for j, names in enumerate(self.reads):
            if self.changed.intersection(names):
                self.evaluate(j, [self.arms[name] for name in names])
        self.changed.clear()
        if not self.too_early():
            self.apply_rule()
        if not self.reason and self.deadline():
            self.end(self.deadline())

    def evaluate(self, j, arms):
        self.f[j] = log_ratio(self.models[j], *arms)
        self.llr[j] = llr(self.models[j], self.f[j])

    def deadline(self):
        if self.observations >= self.design.get("max_observations", INF):
            return "max_observations"
        return "max_looks" if self.looks >= self.design.get("max_looks", INF) else None

    def apply_rule(self):
        if self.design.get("decisions") == "per_stream":
            self.apply_table()
            self.reason = None if self.undecided() else "all_decided"
        else:
            self.apply_joint_rule()

    def apply_joint_rule(self):
        x, top = self.ranked()
        a, b, c, d = (self.thresholds[name] for name in "abcd")
        low, high = self.low, self.high
        positive = sum(value > 0 for value in x)
        if self.procedure.get("type") == "gap":
            self.reason = "gap" if top[low] - top[low + 1] >= c else None
        elif low <= positive <= high and not any(-a < value < b for value in x):
            self.reason = "intersection"
        elif low > 0 and top[low + 1] <= -a and top[low] - top[low + 1] >= c:
            self.reason = "lower_gap"
        elif high < len(x) and top[high] >= b and top[high] - top[high + 1] >= d:
            self.reason = "upper_gap"
        if self.reason:
            for rank, j in enumerate(sorted(range(len(x)), key=lambda j: -x[j])):
                self.decide(j, "rejected" if rank < min(max(positive, low), high) else "accepted")

    def apply_table(self):
        x, top = self.ranked()
        a, b, c, d = (self.thresholds[name] for name in "abcd")
        if self.procedure.get("type") == "gap":
            d = c
        for j in self.undecided():
            if c is not None and x[j] - top[self.low + 1] >= c:
                self.decide(j, "rejected")
            elif d is not None and top[self.high] - x[j] >= d:
                self.decide(j, "accepted")
            elif b is not None and x[j] >= b:
                self.decide(j, "rejected")
            elif a is not None and x[j] <= -a:
                self.decide(j, "accepted")

    def end(self, reason):
        fdr, custom = self.procedure.get("error_rate") == "fdr", "thresholds" in self.procedure
        if not (self.too_early() or fdr or custom):
            self.apply_table()
        self.reason = reason

    def having(self, verdict):
        return [name for name, v in zip(self.ids, self.verdicts, strict=True) if v == verdict]

    def status(self):
        """The fields of the API's status that the method determines."""
        ended = "inconclusive" if self.undecided() else "stopped"
        return {
            "status": ended if self.reason else "running",
            "decision": "stop" if self.reason else "continue",
            "reason": self.reason,
            "rejected": self.having("rejected"),
            "accepted": self.having("accepted"),
            "observations": self.observations,
            "rounds": self.rounds if self.lockstep else None,
            "thresholds": self.thresholds,
        }


class StepwiseReference(Reference):
    def __init__(self, design):
        super().__init__(design)
        size = len(self.ids)
        self.alpha, beta = self.procedure.get("alpha", 0.05), self.procedure.get("beta", 0.2)
        self.betas = [each.get("beta", beta) for each in design["hypotheses"]]
        a, b = math.log(size / beta), math.log(size / self.alpha)
        self.thresholds = {"a": a, "b": b, "c": None, "d": None}
        self.sides, self.directions = [None] * size, [None] * size
        self.by_final_look = [False] * size
        for j, names in enumerate(self.reads):
            self.evaluate(j, [self.arms[name] for name in names])

    def evaluate(self, j, arms):
        super().evaluate(j, arms)
        model = self.models[j]
        self.sides[j] = [Side(model, self.f[j], arms, each) for each in parameters(model)[1]]

    def evidence(self, j):
        effect = max(side.r for side in self.sides[j]) + self.log_weights[j]
        return {"effect": effect, "no_effect": min(side.s for side in self.sides[j])}

    def apply_rule(self):
        if self.procedure.get("error_rate") == "fdr":
            self.step_up("rejected", "effect", self.alpha)
            self.step_up("accepted", "no_effect", self.betas[0])
        else:
            before = self.verdicts.copy(), self.decided_at.copy(), self.directions.copy()
            self.step_down(final=False)
            if self.deadline() and self.procedure.get("final_look", True):
                ordinary, (self.verdicts, self.decided_at, self.directions) = self.verdicts, before
                self.step_down(final=True)
                self.by_final_look = [a != b for a, b in zip(ordinary, self.verdicts, strict=True)]
        self.reason = None if self.undecided() else "all_decided"

    def step_down(self, final):
        def rejects(j):
            pairs = zip(self.log_weights, self.verdicts, strict=True)
            weight = math.fsum(math.exp(w) for w, verdict in pairs if verdict != "rejected")
            bar = math.log(weight / self.alpha) - self.log_weights[j]
            return any(side.rejects(bar, final) for side in self.sides[j])

        def accepts(j):
            bar = math.log((len(self.ids) - len(self.having("accepted"))) / self.betas[j])
            return all(side.accepts(bar, final) for side in self.sides[j])

        for verdict, crosses in (("rejected", rejects), ("accepted", accepts)):
            while crossing := list(filter(crosses, self.undecided())):
                for j in crossing:
                    self.decide(j, verdict)

    def step_up(self, verdict, name, level):
        ranked = sorted(self.undecided(), key=lambda j: -self.evidence(j)[name])
        done = len(self.having(verdict))
        reached = [
            k
            for k, j in enumerate(ranked, 1)
            if self.evidence(j)[name] >= math.log(len(self.ids) / (level * (k + done)))
        ]
        for j in ranked[: max(reached, default=0)]:
            self.decide(j, verdict)

    def decide(self, j, verdict):
        super().decide(j, verdict)
        if verdict == "rejected":
            self.directions[j] = max(self.sides[j], key=lambda side: side.r).direction

    def end(self, reason):
        self.reason = reason


def start(design):
    stepwise = design.get("procedure", {}).get("type") == "stepwise"
    return (StepwiseReference if stepwise else Reference)(design)


def run(design, bodies):
    session = start(design)
    for body in bodies:
        session.post(body)
    return session
