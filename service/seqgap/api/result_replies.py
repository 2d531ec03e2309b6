"""The replies that hold results, as the OpenAPI document describes them."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from seqgap.api.inputs import example
from seqgap.api.replies import Thresholds

Verdict = Literal["undecided", "rejected", "accepted"]

_SURVIVAL, _STEPWISE, _TRIAL = "survival", "stepwise", "group_sequential"


def _only(case: str, description: str = "") -> Any:
    """A field that is absent outside its case."""
    # Unlike a default, a factory's value stays out of the schema.
    return Field(
        default_factory=lambda: None, description=f"Only for {case}. {description}".strip()
    )


class Interval(BaseModel):
    """Valid at any look, and simultaneous over the session at level 1−α. Null is unbounded."""

    lower: float | None
    upper: float | None


class Curve(BaseModel):
    """Kaplan–Meier: the share free of the event just after each time, and the number at risk."""

    times: list[float]
    survival: list[float]
    at_risk: list[int]


class Arm(BaseModel):
    count: int
    mean: float | None = Field(description="After any cap. Null for an estimate or for survival.")
    denominator_mean: float | None = _only("a model with a denominator")
    subjects: int = _only(_SURVIVAL)
    events: int = _only(_SURVIVAL)
    median: float | None = _only(_SURVIVAL, "Null until half have had the event.")
    curve: Curve = _only(_SURVIVAL, "Thinned to at most 500 points.")


class Arms(BaseModel):
    treatment: Arm
    control: Arm | None = Field(description="Null for a model of one stream.")


class Adjustment(BaseModel):
    left_out: int = Field(description="Units in strata that the other arm lacks.")
    variance_removed: float | None = Field(description="The share that a covariate removed.")


class Scores(BaseModel):
    effect: float
    no_effect: float


class Analysis(BaseModel):
    observations: int
    information_fraction: float
    estimate: float | None
    z: float
    boundary: float | None = Field(description="Null where almost no α is spent.")
    p_value: float = Field(description="Nominal: it ignores other analyses and hypotheses.")
    final: bool


class ConditionalPower(BaseModel):
    """The chance of a rejection if the next analysis is the final one, at the planned size."""

    alternative: float
    trend: float


class HypothesisResult(BaseModel):
    model_config = example(
        {
            "id": "one-click",
            "weight": 3.0,
            "llr": 3.4,
            "weighted_llr": 3.8,
            "observations": 21000,
            "verdict": "rejected",
            "decided_at": 31500,
            "estimate": 1.12,
            "standard_error": 0.04,
            "interval": {"lower": 1.0, "upper": 1.3},
            "held": None,
            "arms": {
                "treatment": {"count": 10500, "mean": 0.112},
                "control": {"count": 10500, "mean": 0.1},
            },
            "evidence": {"effect": 3.7, "no_effect": -3.5},
            "bars": None,
            "direction": "above",
            "final_look": False,
        }
    )

    id: str
    weight: float
    llr: float
    weighted_llr: float
    observations: int
    verdict: Verdict
    decided_at: int | None = Field(description="The session's observation count at the verdict.")
    estimate: float | None = Field(description="On the model's scale.")
    standard_error: float | None = Field(
        description="Of the log estimate for a ratio, a rate or a hazard; of the logit for "
        "`bernoulli`; otherwise of the estimate itself."
    )
    interval: Interval
    held: str | None = Field(description="Why the evidence is held at 0, if it is.")
    arms: Arms
    adjustment: Adjustment = _only("a model with strata, a covariate or a denominator")
    direction: Literal["above", "below"] | None = _only(
        f"{_STEPWISE} and {_TRIAL}", "A rejection's side of the null."
    )
    evidence: Scores = _only(_STEPWISE)
    bars: Scores | None = _only(_STEPWISE, "What the evidence must reach. Null once decided.")
    final_look: bool = _only(_STEPWISE, "Whether the verdict came from the final look.")
    level: float = _only(_TRIAL, "Its share of α now, or at its rejection.")
    initial_level: float = _only(_TRIAL)
    level_from: dict[str, float] = _only(_TRIAL, "The α that each rejected hypothesis passed on.")
    z: float | None = _only(_TRIAL, "Of the latest analysis, or the one that rejected it.")
    boundary: float | None = _only(_TRIAL, "Of that analysis.")
    p_value: float | None = _only(_TRIAL, "Of that analysis.")
    information_fraction: float | None = _only(_TRIAL, "Of that analysis.")
    analyses: list[Analysis] = _only(_TRIAL, "With the boundaries of its present level.")
    conditional_power: ConditionalPower | None = _only(_TRIAL, "Null unless an analysis is due.")


class HypothesisPage(BaseModel):
    items: list[HypothesisResult]
    next: str | None = Field(description="The `cursor` of the next page.")


class BarSeries(BaseModel):
    effect: list[float]
    no_effect: list[float]


class Series(BaseModel):
    id: str
    verdict: Verdict
    decided_at: int | None
    observations: list[int]
    weighted_llr: list[float]
    effect: list[float] = _only(_STEPWISE)
    no_effect: list[float] = _only(_STEPWISE)
    bars: BarSeries = _only(_STEPWISE, "They step down as other hypotheses are decided.")


class GapSeries(BaseModel):
    """The gap in weighted evidence below `rank`, which the rule compares with `threshold`."""

    threshold: Literal["c", "d"]
    rank: int
    observations: list[int]
    gap: list[float]


class History(BaseModel):
    series: list[Series]
    gaps: list[GapSeries]
    thresholds: Thresholds
