"""The common design, built from the table: each arm against a control, on each metric."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from seqgap import limits
from seqgap.design import Design, parse_design
from seqgap.files.options import refusal, shown


class Effect(NamedTuple):
    """The smallest change that matters, up or down: a share of the control's mean, or in units.

    For a `guardrail` it is the harm to rule out, on the side that is not `better`.
    """

    size: float
    relative: bool
    better: Literal["higher", "lower"] | None = None
    guardrail: bool = False


class Measure(NamedTuple):
    """What the table showed of a metric. `options` are those of its model, such as a cap."""

    binary: bool
    negative: bool
    options: Mapping[str, Any]


@dataclass(frozen=True)
class Comparison:
    """With a `hazard_ratio`, the table holds times to an event and `effects` is empty."""

    control: str
    effects: Mapping[str, Effect]  # for each metric's column
    alpha: float = 0.05
    beta: float = 0.2
    hazard_ratio: float | None = None
    procedure: Literal["gap_intersection", "stepwise"] = "gap_intersection"
    name: str | None = None

    def streams(self, treatments: Sequence[str], metrics: Sequence[str]) -> list[str]:
        """In the order that the design will have them."""
        arms = [treatments[0], self.control, *treatments[1:]]
        names = [stream_name(arm, metric) for metric in metrics for arm in arms]
        if long := [name for name in names if len(name) > limits.NAME_LENGTH]:
            raise refusal(f"{shown(long[0])} is over {limits.NAME_LENGTH} characters. Shorten it.")
        return names

    def design(self, treatments: Sequence[str], measures: Mapping[str, Measure]) -> Design:
        hypotheses = [
            {
                "id": stream_name(arm, metric),
                "control": stream_name(self.control, metric),
                **self._hypothesis(metric, measure),
            }
            for metric, measure in measures.items()
            for arm in treatments
        ]
        # One user's metrics move together, and the arms share their control.
        procedure = {"type": self.procedure, "dependence": "arbitrary"}
        return parse_design(
            {
                "name": self.name,
                "procedure": procedure | {"alpha": self.alpha, "beta": self.beta},
                "decisions": "per_stream",
                "hypotheses": hypotheses,
            }
        )

    def _hypothesis(self, metric: str, measure: Measure) -> dict[str, Any]:
        if (ratio := self.hazard_ratio) is not None:
            model = {"type": "survival", "alternative": sorted([ratio, 1 / ratio])}
            return {
                "model": model | dict(measure.options),
                "better": "lower" if ratio < 1 else None,
            }
        effect = self.effects[metric]
        fields = {"model": _model(metric, effect, measure), "better": effect.better}
        if effect.guardrail and self.procedure == "stepwise":
            return fields | {"beta": min(self.alpha, self.beta)}  # so that false alarms are rare
        return fields


def stream_name(arm: str, metric: str) -> str:
    """A survival table with one endpoint may have no name for it."""
    return f"{arm}/{metric}" if metric else arm


def _model(metric: str, effect: Effect, measure: Measure) -> dict[str, Any]:
    options, size = dict(measure.options), effect.size
    is_rate = measure.binary and not options.keys() & {"covariate", "denominator"}
    if is_rate:
        options.pop("cap", None)
        if not effect.relative and size >= 1:
            raise refusal(f"{shown(metric)} is a rate, so its --difference must be below 1.")
    if effect.relative and measure.negative:
        raise refusal(
            f"{shown(metric)} has negative values, so a relative lift means nothing. Give the "
            f"smallest change in its own units, with --difference {shown(metric + '=SIZE')}."
        )
    model: dict[str, Any] = {"type": "proportions" if is_rate else "means", **options}
    same, sides = 0.0, [-size, size]
    if effect.relative:
        same, sides = 1.0, [round(1 - size, 15), round(1 + size, 15)]
    else:
        model["scale"] = "difference"
    if effect.guardrail:
        return model | {"null": sides[effect.better == "lower"], "alternative": same}
    return model | {"alternative": sides}
