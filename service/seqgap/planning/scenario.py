"""An assumed truth, worked out into a law and a rate of traffic for every stream."""

from typing import Any

import numpy as np

from seqgap import limits
from seqgap.design import Design
from seqgap.engine.arrays import Bools, Floats, Ints
from seqgap.engine.data.batches import unknown_stream
from seqgap.engine.family import Family
from seqgap.engine.models.base import Needs
from seqgap.engine.rules.thresholds import signal_range
from seqgap.errors import invalid, pointer, some
from seqgap.planning.distributions import Distributions, Shape
from seqgap.planning.request import Baseline, Truth

_SHAPES = {
    "bernoulli": Shape.BINARY,
    "proportions": Shape.BINARY,
    "poisson": Shape.POISSON,
    "exponential": Shape.GAMMA,
}
# Effects closer than this share of the way from null to alternative count as equal.
_TOLERANCE = 1e-4
# The largest mean for which numpy draws a Poisson count.
_LARGEST_POISSON = 1e18


class Scenario:
    """A round is one observation of the busiest stream; `rates` holds what each stream gets.

    `effects` are the true values, and `alternative` is the side of a pair that each lies on.
    """

    def __init__(self, design: Design, family: Family, truth: Truth) -> None:
        self.family = family
        specs: list[Any] = [each.model for each in design.hypotheses]
        types = np.array([spec.type for spec in specs])
        self.opaque: Bools = types == "llr"
        self._ratio = np.array([getattr(spec, "scale", None) == "ratio" for spec in specs])
        self._inverse, self._estimate = types == "exponential", types == "estimate"
        self.rates = _rates(design, family)
        self._places = {name: place for place, name in enumerate(family.ids)}

        stated = np.full(family.size, np.nan)
        for name, value in truth.effects.items():
            stated[self._place(name, pointer("truth", "effects", name))] = value
        upper = np.where(np.isnan(family.second), family.alternative, family.second)
        self.alternative = np.where(stated < family.null, family.alternative, upper)
        self.signals = self._signals(design, truth, stated)
        usual = np.where(self.signals, self.alternative, family.null)
        wanted = np.where(np.isnan(stated), usual, stated)

        shape = np.array([_SHAPES.get(spec.type, Shape.NORMAL) for spec in specs], np.intp)
        shape[self._ratio & (types == "means")] = Shape.GAMMA
        self.laws = self._baselines(truth, _stream_shapes(family, shape))
        self._resolve(wanted, priority=2 * ~np.isnan(stated) + self.signals)
        for values in (family.null, self.alternative):
            self._check(self.law_at(values), values, family.everyone)
        self.effects = self._effects()
        self._tolerance = _TOLERANCE * np.abs(self.alternative - family.null)
        if len(clash := np.flatnonzero(np.abs(self.effects - stated) > self._tolerance)):
            raise invalid(
                pointer("truth", "effects", family.ids[clash[0]]),
                f"the other effects and the baselines make this {self.effects[clash[0]]:g}; "
                "remove it or change them",
            )

    @property
    def uncovered(self) -> Bools:
        """Signals short of their alternative, and nulls past their null: no bound covers them."""
        family = self.family
        toward = np.sign(self.alternative - family.null)
        short = np.where(self.signals, self.alternative - self.effects, self.effects - family.null)
        short = np.where(np.isnan(family.second) | self.signals, short * toward, np.abs(short))
        uncovered: Bools = short > self._tolerance
        return uncovered

    @property
    def warm_up(self) -> Floats:
        """The rounds before each hypothesis has data enough for any evidence."""
        family = self.family
        slower_arm = np.minimum(self.rates[family.treatment], self.rates[family.control])
        rounds: Floats = np.maximum(family.burn_in, 1) / slower_arm
        return rounds

    @property
    def most_rounds(self) -> float:
        """The longest test that can be drawn."""
        rate = float(self.laws.mean[self.laws.shape == Shape.POISSON].max(initial=1.0))
        return min(limits.COUNT, _LARGEST_POISSON / rate)

    def names(self, chosen: Bools) -> list[str]:
        return [self.family.ids[place] for place in np.flatnonzero(chosen)]

    @np.errstate(all="ignore")
    def law_at(self, values: Floats) -> Distributions:
        """For each hypothesis, the law that its own stream has if `values` are the truth."""
        family = self.family
        own, control = self.laws.at(family.treatment), self.laws.at(family.control)
        moved = np.where(self._ratio, control.mean * values, control.mean + values)
        mean = np.where(family.two_arm, moved, np.where(self._inverse, 1 / values, values))
        sd = np.select(
            [self._ratio, family.two_arm, self._inverse, self._estimate],
            [control.sd * values, control.sd, mean, own.sd],
            family.sd,
        )
        return Distributions.of(own.shape, mean, sd)

    def laws_with(self, signals: Bools) -> Distributions:
        """With these exactly at their alternative and the rest at their null. Runs may lead."""
        own = self.law_at(np.where(signals, self.alternative, self.family.null))
        mean, sd = (np.tile(each, (*signals.shape[:-1], 1)) for each in self.laws[1:])
        mean[..., self.family.treatment], sd[..., self.family.treatment] = own.mean, own.sd
        return Distributions(self.laws.shape, mean, sd)

    def _place(self, name: str, at: str) -> int:
        if name not in self._places:
            raise invalid(at, f"no hypothesis has the id {name!r}; use {some(self.family.ids)}")
        return self._places[name]

    def _signals(self, design: Design, truth: Truth, stated: Floats) -> Bools:
        family, signals = self.family, np.zeros(self.family.size, np.bool_)
        if truth.signals is not None:
            for index, name in enumerate(truth.signals):
                signals[self._place(name, pointer("truth", "signals", index))] = True
        elif truth.effects:
            signals = (stated - family.null) * np.sign(self.alternative - family.null) > 0
        else:
            fewest = max(signal_range(design.procedure, family.size)[0], 1)
            signals[(-family.weights).argsort(kind="stable")[:fewest]] = True
        return signals

    def _baselines(self, truth: Truth, shape: Ints) -> Distributions:
        family = self.family
        mean, sd = np.full((2, len(shape)), np.nan)
        controls = set(family.control[family.two_arm].tolist())
        estimates = family.needs[Needs.ESTIMATES]
        for name, given in truth.baselines.items():
            at = pointer("truth", "baselines", name)
            if (stream := family.index.get(name)) is None:
                raise unknown_stream(family, at, name)
            if stream not in controls and not estimates[stream]:
                raise invalid(at, "only a control or an estimate has one; state its effect instead")
            baseline = given if isinstance(given, Baseline) else Baseline(mean=given)
            form = not estimates[stream], shape[stream] != Shape.BINARY
            if (baseline.mean is not None, baseline.sd is not None) != form:
                raise invalid(at, f"give {_form(family, shape, stream)}")
            mean[stream], sd[stream] = baseline.mean, baseline.sd
        laws = Distributions.of(shape, mean, sd)
        if (bad := laws.impossible & ~np.isnan(mean)).any():
            stream = int(bad.argmax())
            at = pointer("truth", "baselines", family.streams[stream])
            raise invalid(at, f"give {_form(family, shape, stream)}")
        return laws

    def _resolve(self, wanted: Floats, priority: Ints) -> None:
        """Where hypotheses share a stream, a stated effect sets its law, or else a signal."""
        family, laws = self.family, self.laws
        order = (-priority).argsort(kind="stable")
        waiting = order[np.unique(family.treatment[order], return_index=True)[1]]
        waiting = waiting[np.isnan(laws.mean[family.treatment[waiting]])]
        while len(waiting):
            # A control may be another hypothesis's treatment, so laws spread from the baselines.
            known = np.where(family.two_arm, laws.mean[family.control], 0.0)
            known[self._estimate] = laws.sd[family.treatment[self._estimate]]
            ready = ~np.isnan(known[waiting])
            if not ready.any():
                controls = family.control[waiting]
                roots = controls[~np.isin(controls, family.treatment[waiting])]
                stream = (roots if len(roots) else controls)[0]
                raise invalid(
                    pointer("truth", "baselines", family.streams[stream]),
                    f"the stream {family.streams[stream]!r} needs a baseline; give "
                    f"{_form(family, laws.shape, stream)}",
                )
            own, chosen = self.law_at(wanted), waiting[ready]
            self._check(own, wanted, chosen)
            streams = family.treatment[chosen]
            laws.mean[streams], laws.sd[streams] = own.mean[chosen], own.sd[chosen]
            waiting = waiting[~ready]

    def _check(self, own: Distributions, values: Floats, among: Ints) -> None:
        if len(bad := among[own.impossible[among]]):
            raise invalid(
                "/truth",
                f"at the value {values[bad[0]]:g}, {self.family.ids[bad[0]]!r} would have the "
                f"mean {own.mean[bad[0]]:g}, which its model rules out; change the effect, the "
                "baseline or the model",
            )

    @np.errstate(all="ignore")
    def _effects(self) -> Floats:
        family = self.family
        own, control = self.laws.mean[family.treatment], self.laws.mean[family.control]
        return np.select(
            [self.opaque, self._ratio, family.two_arm, self._inverse],
            [np.nan, own / control, own - control, 1 / own],
            own,
        )


def _form(family: Family, shape: Ints, stream: int) -> str:
    if family.needs[Needs.ESTIMATES][stream]:
        return "only its sd, the standard error times the root of the count"
    if shape[stream] == Shape.BINARY:
        return "only its rate, above 0 and below 1"
    return "its mean, above 0, and its sd" if shape[stream] == Shape.GAMMA else "its mean and sd"


def _stream_shapes(family: Family, asked: Ints) -> Ints:
    shape = np.zeros(len(family.streams), np.intp)
    shape[family.control] = shape[family.treatment] = asked
    if (mixed := (shape[family.treatment] != asked) | (shape[family.control] != asked)).any():
        raise invalid(
            pointer("design", "hypotheses", int(mixed.argmax()), "model"),
            "this shares a stream with a model of another kind, so the stream has no one "
            "distribution to draw from; plan the two on separate streams",
        )
    return shape


def _rates(design: Design, family: Family) -> Floats:
    if not design.shares:
        return np.ones(len(family.streams))
    for name in design.shares:
        if name not in family.index:
            raise unknown_stream(family, pointer("design", "shares", name), name)
    if missing := [name for name in family.streams if name not in design.shares]:
        raise invalid("/design/shares", f"a plan needs every stream's share; add {some(missing)}")
    shares = np.array([design.shares[name] for name in family.streams])
    rates: Floats = shares / shares.max()
    return rates
