"""An assumed truth, worked out into a distribution and a rate of traffic for every stream."""

from typing import Any

import numpy as np

from seqgap import limits
from seqgap.design import Design, Hypothesis
from seqgap.design.models import ADJUSTMENTS, Means
from seqgap.engine.arrays import Bools, Floats, Ints
from seqgap.engine.data.batches import unknown_stream
from seqgap.engine.family import Family
from seqgap.errors import invalid, pointer, some
from seqgap.planning.baselines import Baselines
from seqgap.planning.distributions import Distributions, Shape
from seqgap.planning.levels import allowed_signals
from seqgap.planning.request import Truth

_SHAPES = {
    "bernoulli": Shape.BINARY,
    "proportions": Shape.BINARY,
    "poisson": Shape.POISSON,
    "exponential": Shape.GAMMA,
    "survival": Shape.LIFETIME,
}
# Effects closer than this share of the way from null to alternative count as equal.
_TOLERANCE = 1e-4
# The largest mean for which numpy draws a Poisson count.
_LARGEST_POISSON = 1e18


class Scenario:
    """What every stream of a design is drawn from, and how fast.

    A round is one observation of the busiest stream; `rates` holds what each stream gets.
    `effects` are the true values, and `alternative` is the side of a pair that each lies on.
    `family` has the plain models that stand in for adjusted and survival ones.
    """

    def __init__(self, design: Design, truth: Truth) -> None:
        self.family = family = Family(list(map(_plain, design.hypotheses)))
        specs: list[Any] = [each.model for each in design.hypotheses]
        types = np.array([spec.type for spec in specs])
        self.opaque: Bools = types == "llr"
        self._ratio = np.array([getattr(spec, "scale", None) == "ratio" for spec in specs])
        self.survival: Bools = types == "survival"
        self._ratio |= self.survival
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
        self.baselines = Baselines(design, family, truth, _stream_shapes(family, shape))
        self.laws = self.baselines.laws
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
        elif design.procedure.type == "group_sequential":
            signals[:] = True
        else:
            fewest = max(allowed_signals(design, family.size)[0], 1)
            signals[(-family.weights).argsort(kind="stable")[:fewest]] = True
        return signals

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
                    f"{self.baselines.form(stream)}",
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


def _plain(hypothesis: Hypothesis) -> Hypothesis:
    """With a model that is simulated from totals alone, and has the same large-sample law.

    An adjusted model applies the plain one to reduced arms, which the baselines describe. A ratio
    of mean exponential lifetimes has Schoenfeld's information for a hazard ratio, event for event.
    """
    model: Any = hypothesis.model
    if model.type == "survival":
        model = Means(type="means", null=model.null, alternative=model.alternative, burn_in=2)
    elif model.type in ("means", "proportions"):
        unused = {name: value for name, value in ADJUSTMENTS.items() if hasattr(model, name)}
        model = model.model_copy(update=unused)
    else:
        return hypothesis
    return hypothesis.model_copy(update={"model": model})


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
