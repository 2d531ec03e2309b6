"""What the server answers about each hypothesis, as typed objects.

A field that belongs to another procedure or model is None.
"""

from ._results import Interval, Result, Thresholds


class Curve(Result):
    """Kaplan–Meier: the share free of the event just after each time, and the subjects at risk."""

    times: list[float]
    survival: list[float]
    at_risk: list[int]


class Arm(Result):
    """One arm's size and plain mean. A ratio metric adds `denominator_mean`; survival, the rest."""

    count: int
    mean: float | None
    denominator_mean: float | None = None
    subjects: int | None = None
    events: int | None = None
    median: float | None = None
    curve: Curve | None = None


class Arms(Result):
    """The arms that a hypothesis compares. `control` is None if it reads one stream."""

    treatment: Arm
    control: Arm | None


class Adjustment(Result):
    """The units in strata that the other arm lacks, and the share of variance a covariate took."""

    left_out: int
    variance_removed: float | None


class Evidence(Result):
    """The stepwise procedure's scores for and against an effect, or the bars they must reach."""

    effect: float
    no_effect: float


class Analysis(Result):
    """One analysis of a trial's endpoint, with its boundary at the endpoint's present level."""

    observations: int
    information_fraction: float
    estimate: float | None
    z: float
    boundary: float | None
    p_value: float
    final: bool


class ConditionalPower(Result):
    """The chance of a rejection by the final analysis, at the alternative and on today's trend."""

    alternative: float
    trend: float


class Hypothesis(Result):
    """One hypothesis's evidence and verdict. `held` says why its evidence is held at 0.

    `direction` is the side of the null, `above` or `below`, on which an effect was found.
    """

    id: str
    weight: float
    llr: float
    weighted_llr: float
    observations: int
    verdict: str
    decided_at: int | None
    estimate: float | None
    interval: Interval
    held: str | None
    standard_error: float | None = None
    arms: Arms | None = None
    adjustment: Adjustment | None = None
    direction: str | None = None

    # The stepwise procedure's. `final_look` says whether the verdict came from that look.
    evidence: Evidence | None = None
    bars: Evidence | None = None
    final_look: bool | None = None

    # A group-sequential trial's. `level_from` holds the α that each rejection passed to it.
    z: float | None = None
    boundary: float | None = None
    p_value: float | None = None
    information_fraction: float | None = None
    level: float | None = None
    initial_level: float | None = None
    level_from: dict[str, float] | None = None
    analyses: list[Analysis] | None = None
    conditional_power: ConditionalPower | None = None


class BarSeries(Result):
    effect: list[float]
    no_effect: list[float]


class Series(Result):
    """One hypothesis's evidence against the session's observation count.

    The stepwise procedure adds its two scores, and the `bars` that were in force.
    """

    id: str
    verdict: str
    decided_at: int | None
    observations: list[int]
    weighted_llr: list[float]
    effect: list[float] | None = None
    no_effect: list[float] | None = None
    bars: BarSeries | None = None


class GapSeries(Result):
    """The gap below `rank` over time, which the rule compares with threshold `c` or `d`."""

    threshold: str
    rank: int
    observations: list[int]
    gap: list[float]


class History(Result):
    """Evidence over time, thinned to a bounded number of points."""

    series: list[Series]
    gaps: list[GapSeries]
    thresholds: Thresholds
