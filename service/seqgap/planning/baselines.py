"""The baselines of a plan, checked against the models that read each stream."""

import math

import numpy as np

from seqgap.design import Design
from seqgap.engine.arrays import Ints
from seqgap.engine.data.batches import unknown_stream
from seqgap.engine.family import Family
from seqgap.engine.models.base import Needs
from seqgap.errors import invalid, pointer
from seqgap.planning.distributions import Distributions, Shape
from seqgap.planning.request import Baseline, Truth


class Baselines:
    """`laws` is NaN for each stream that has no baseline. A covariate's gain is taken off its sd.

    `event_chances` holds, for the survival controls that have one, the chance of an event.
    """

    def __init__(self, design: Design, family: Family, truth: Truth, shape: Ints) -> None:
        self._shape, self._estimates = shape, family.needs[Needs.ESTIMATES]
        covariates = [getattr(each.model, "covariate", False) for each in design.hypotheses]
        self._covariate = np.isin(np.arange(len(shape)), family.control[covariates])
        mean, sd, self.event_chances = np.full((3, len(shape)), np.nan)
        # Only the ratios of lifetimes matter.
        first = np.setdiff1d(np.flatnonzero(shape == Shape.LIFETIME), family.treatment)
        mean[first] = sd[first] = 1.0
        controls = set(family.control[family.two_arm].tolist())
        for name, given in truth.baselines.items():
            at = pointer("truth", "baselines", name)
            if (stream := family.index.get(name)) is None:
                raise unknown_stream(family, at, name)
            if stream not in controls and not self._estimates[stream]:
                raise invalid(at, "only a control or an estimate has one; state its effect instead")
            lifetime = shape[stream] == Shape.LIFETIME
            if lifetime and design.procedure.type != "group_sequential":
                raise invalid(at, "this plan counts events, so it needs no baseline; remove it")
            baseline = given if isinstance(given, Baseline) else Baseline(mean=given)
            if not self._fits(baseline, stream):
                raise invalid(at, f"give {self.form(stream)}")
            if lifetime:
                self.event_chances[stream] = baseline.mean
            else:
                mean[stream], sd[stream] = baseline.mean, baseline.sd
                sd[stream] *= math.sqrt(1 - (baseline.correlation or 0.0) ** 2)
        self.laws = Distributions.of(shape, mean, sd)

    def form(self, stream: int) -> str:
        """What this stream's baseline must hold, in words."""
        shape = self._shape[stream]
        if self._estimates[stream]:
            return "only its sd, the standard error times the root of the count"
        if shape == Shape.BINARY:
            return "only its rate, above 0 and below 1"
        if shape == Shape.LIFETIME:
            return "only its chance of an event by the final analysis, above 0 and below 1"
        mean = "its mean, above 0," if shape == Shape.GAMMA else "its mean"
        if self._covariate[stream]:
            return f"{mean} its sd, and the correlation of a value with its covariate"
        return f"{mean} and its sd"

    def _fits(self, baseline: Baseline, stream: int) -> bool:
        shape = self._shape[stream]
        chance = shape in (Shape.BINARY, Shape.LIFETIME)
        given = [each is not None for each in (baseline.mean, baseline.sd, baseline.correlation)]
        if given != [not self._estimates[stream], not chance, self._covariate[stream]]:
            return False
        if baseline.mean is None or shape == Shape.NORMAL:
            return True
        return 0 < baseline.mean < (1 if chance else math.inf)
